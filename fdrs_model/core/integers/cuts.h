// Mixed-integer rounding cuts (Marchand and Wolsey 2001). A few rows are added up, each continuous
// variable is measured from a bound or from its switch, and the sum is scaled and rounded.
#pragma once

#include "../linear/numbers.h"

using Entries = std::vector<std::pair<int, double>>;

struct Inequality {  // Σ entries ≤ end
    Entries entries;
    double end = 0, depth = 0;  // how far it cuts off the point
};

// constant + slope · x[column], where the column is binary or −1.
struct End {
    int column;
    double constant, slope;

    double at(const Vec& x) const { return constant + (column < 0 ? 0 : slope * x[column]); }
};

class Cuts {
   public:
    std::vector<Inequality> rows;
    Vec x, lower, upper, units;
    Flags is_integer;
    std::vector<End> switched[2];  // below and above

    std::vector<Inequality> separate() {
        int n = int(x.size());
        sum_.assign(n, 0), readers_.assign(n, {}), slacks_.clear();
        for (int i : range(rows.size())) {
            double slack = rows[i].end, length = TINY;
            for (auto [j, value] : rows[i].entries)
                slack -= value * x[j], length += square(value * units[j]),
                    readers_[j].emplace_back(i, value);
            slacks_.push_back(slack / sqrt(length));
        }
        std::vector<Inequality> found;
        for (int i : range(rows.size())) {
            if (slacks_[i] > LOOSE || is_link(i)) continue;
            Inequality total = rows[i], best;
            Ints used{i};
            do {
                for (int rule : range(3))
                    if (Inequality own = rounded(total, rule); own.depth > best.depth)
                        best = std::move(own);
            } while (best.depth < DEEP && used.size() < MOST_ROWS && aggregate(total, used));
            if (best.depth > SHALLOW) found.push_back(std::move(best));
        }
        return found;
    }

   private:
    static constexpr size_t MOST_ROWS = 10, MOST_SCALES = 8;
    static constexpr double LOOSE = 0.1;  // a row with more slack takes no part
    static constexpr double DEEP = 0.05, SHALLOW = 1e-3;
    static constexpr double NEARLY_WHOLE = 0.02,
                            WIDEST = 1e5;  // beyond these a cut is ill-conditioned

    Vec sum_, slacks_;
    std::vector<Entries> readers_;

    bool is_link(int i) const {
        const Entries& own = rows[i].entries;
        auto links = [&](int a, int b) { return switched[0][own[a].first].column == own[b].first; };
        return own.size() == 2 && (links(0, 1) || links(1, 0));
    }

    Entries merged(const Entries& entries) {
        Entries own;
        double largest = 0;
        for (auto [j, value] : entries)
            sum_[j] += value, largest = max(largest, abs(value * units[j]));
        for (auto [j, value] : entries) {
            if (abs(sum_[j] * units[j]) > 1e-14 * largest) own.emplace_back(j, sum_[j]);
            sum_[j] = 0;
        }
        return own;
    }

    End end_of(int j, bool is_upper, bool is_switched) const {
        const End& own = switched[is_upper][j];
        if (is_switched && own.column >= 0 && std::isfinite(own.slope)) return own;
        return {-1, is_upper ? upper[j] : lower[j], 0};
    }

    // Removes the continuous variable that is farthest from its ends, by the tightest row that can.
    bool aggregate(Inequality& total, Ints& used) {
        int chosen = -1;
        double best = 0, times = 0;
        for (auto [j, value] : total.entries) {
            double far =
                min(x[j] - end_of(j, false, true).at(x), end_of(j, true, true).at(x) - x[j]) /
                units[j];
            if (is_integer[j] || !(far > 1e-4)) continue;
            for (auto [i, other] : readers_[j]) {
                double score =
                    min(far, 1.0) / (1e-4 + max(slacks_[i], 0.0)) / rows[i].entries.size();
                bool fits = other * value < 0 && slacks_[i] < LOOSE && !is_link(i) &&
                            !std::count(used.begin(), used.end(), i);
                if (fits && score > best && !is_reverse(i, used))
                    chosen = i, best = score, times = -value / other;
            }
        }
        if (chosen < 0) return false;
        for (auto [j, value] : rows[chosen].entries) total.entries.emplace_back(j, times * value);
        total.entries = merged(total.entries), total.end += times * rows[chosen].end;
        return used.push_back(chosen), true;
    }

    bool is_reverse(int i, const Ints& used) const {
        auto opposite = [](auto a, auto b) { return a.first == b.first && a.second == -b.second; };
        const Entries& own = rows[i].entries;
        return std::any_of(used.begin(), used.end(), [&](int k) {
            return std::equal(own.begin(), own.end(), rows[k].entries.begin(),
                              rows[k].entries.end(), opposite);
        });
    }

    struct Whole {  // a variable as its distance from one of its bounds
        int column;
        double value, sign, distance, range;
    };

    // The rule says which end a continuous variable is measured from: the nearest, by its switch
    // where that is as near; the nearest, by plain bounds where those are; or the one that frees
    // the cut of it.
    Inequality rounded(const Inequality& total, int rule) {
        Entries integers, kept;
        double end = total.end, kept_end = 0, kept_value = 0, kept_squares = 0;
        for (auto [j, value] : total.entries) {
            if (is_integer[j]) {
                integers.emplace_back(j, value);
                continue;
            }
            End ends[2] = {end_of(j, false, true), end_of(j, true, true)};
            double far[2] = {x[j] - ends[0].at(x), ends[1].at(x) - x[j]}, tie = 1e-5 * units[j];
            bool is_upper =
                abs(far[0] - far[1]) < tie || (rule == 2 && std::isfinite(far[value < 0]))
                    ? value < 0
                    : far[1] < far[0];
            End own = ends[is_upper], plain = end_of(j, is_upper, false);
            if (rule == 1 && abs(plain.at(x) - own.at(x)) < tie) own = plain;
            if (!std::isfinite(own.constant)) return {};
            end -= value * own.constant;
            if (own.column >= 0) integers.emplace_back(own.column, value * own.slope);
            if ((value < 0) == is_upper) continue;  // its distance only adds to the row
            kept.emplace_back(j, value), kept_end += value * own.constant;
            if (own.column >= 0) kept.emplace_back(own.column, -value * own.slope);
            kept_value += value * (x[j] - own.at(x)), kept_squares += square(value * units[j]);
        }
        std::vector<Whole> wholes;
        Vec scales;
        for (auto [j, value] : merged(integers)) {
            bool is_upper = upper[j] - x[j] < x[j] - lower[j];
            double from = is_upper ? upper[j] : lower[j], sign = is_upper ? -1 : 1;
            if (!std::isfinite(from)) return {};
            wholes.push_back({j, sign * value, sign, sign * (x[j] - from), upper[j] - lower[j]});
            end -= value * from;
            if (wholes.back().distance > 1e-4 && scales.size() < MOST_SCALES)
                scales.push_back(abs(value));
        }
        auto round = [](double value, double share) {
            double whole = std::floor(value);
            return whole + max(value - whole - share, 0.0) / (1 - share);
        };
        auto depth = [&](double scale) {
            double share = end / scale - std::floor(end / scale);
            if (share < NEARLY_WHOLE || share > 1 - NEARLY_WHOLE || abs(end) > WIDEST * scale)
                return 0.0;
            double excess = kept_value / (scale * (1 - share)) - std::floor(end / scale);
            double squares = kept_squares / square(scale * (1 - share)) + TINY;
            for (const Whole& own : wholes) {
                double value = round(own.value / scale, share);
                excess += value * own.distance, squares += value * value;
            }
            return excess / sqrt(squares);
        };
        double scale = 0, best = 0;
        auto consider = [&](double own) {
            double found = depth(own);
            return found > best + 1e-9 ? (best = found, scale = own, true) : false;
        };
        for (double own : scales) consider(own);
        if (!scale) return {};
        for (double first = scale, part = 2; part <= 8; part *= 2) consider(first / part);
        auto turn = [&](Whole& own) {
            end -= own.value * own.range;
            own = {own.column, -own.value, -own.sign, own.range - own.distance, own.range};
        };
        for (Whole& own : wholes)
            if (own.distance > 1e-4 && own.range < WIDEST && (turn(own), !consider(scale)))
                turn(own);

        double share = end / scale - std::floor(end / scale), factor = 1 / (scale * (1 - share));
        Inequality cut{{}, std::floor(end / scale) + factor * kept_end, best};
        for (auto [j, value] : kept) cut.entries.emplace_back(j, factor * value);
        for (const Whole& own : wholes) {
            double value = own.sign * round(own.value / scale, share);
            cut.entries.emplace_back(own.column, value);
            cut.end += value * (own.sign < 0 ? upper : lower)[own.column];
        }
        cut.entries = merged(cut.entries);
        double least = INF, most = 0;
        for (auto [j, value] : cut.entries)
            least = min(least, abs(value * units[j])), most = max(most, abs(value * units[j]));
        cut.end += 1e-9 * (abs(cut.end) + most);
        return most < WIDEST * least && abs(cut.end) < WIDEST * most ? cut : Inequality{};
    }
};
