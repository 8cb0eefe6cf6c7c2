// Exact steps along one or two coordinates of a dense quadratic: see `engine/compiled/smo.py`.
//
// A pair moves along the plane ⟨a, x⟩ = b. The first of it has the steepest descent, and the second
// gains most beside it (Fan, Chen and Lin, 2005). Slopes are per unit of aᵢxᵢ.
#pragma once

#include "../linear/numbers.h"

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define WIDE_REGISTERS __attribute__((target_clones("avx2", "default")))
#else
#define WIDE_REGISTERS
#endif

// Each variable's bounds, and its one kink with the slope on either side.
struct Intervals {
    Vec lower, upper, kinks, left, right;
};

class SMO {
   public:
    double violation = INF;  // of the optimality conditions

    // With no `normal` there is no plane, and each step moves one variable.
    SMO(In matrix, double scale, Vec ridge, Intervals ends, const Vec& normal, Vec start,
        Vec gradient)
        : x(std::move(start)),
          matrix_(matrix),
          scale_(scale),
          n_(int(x.size())),
          paired_(!normal.empty()),
          ridge_(std::move(ridge)),
          ends_(std::move(ends)),
          units_(n_, 1.0),
          slopes_(std::move(gradient)),
          bends_(n_),
          rising_(n_),
          falling_(n_),
          scores_(n_) {
        for (int i : range(n_)) {
            if (paired_) units_[i] = 1 / normal[i];
            slopes_[i] *= units_[i];
            bends_[i] = (scale * row(i)[i] + ridge_[i]) * square(units_[i]);
            price_moves(i);
        }
    }

    void advance(int steps, double goal) {
        if (part_) {
            bool moving = part_->move(steps, goal);
            violation = part_->violation;
            if (moving) return;
            take_back_part();
        }
        if (move(steps, goal) && violation > FAR * goal) shrink();
    }

    const Vec& point() {
        take_back_part();
        return x;
    }

    // The plane's: it cancels the mean slope of the variables that are free both ways.
    double multiplier() {
        take_back_part();
        double total = 0, count = 0, least = INF, most = -INF;
        for (int i : range(n_)) {
            least = min(least, slopes_[i] + rising_[i]), most = max(most, slopes_[i] + falling_[i]);
            if (rising_[i] == falling_[i]) total += slopes_[i] + rising_[i], ++count;
        }
        return -(count ? total / count : clip(0, min(least, most), max(least, most)));
    }

   private:
    static constexpr double FLAT = 1e-12;  // of their own bends, which a pair has at least
    static inline Tuned SHRUNK{"smo.SHRUNK"}, FAR{"smo.FAR"};

    Vec x;
    In matrix_;
    double scale_;
    int n_;
    bool paired_;
    Vec ridge_;
    Intervals ends_;
    Vec units_, slopes_, bends_;
    Vec rising_, falling_;  // what the kink or a bound adds to the slope, each way
    Vec scores_;

    // Those that may still move, with their own block of the matrix.
    std::unique_ptr<SMO> part_;
    Ints active_;
    Vec block_;

    // False once the goal is met.
    bool move(int steps, double goal) {
        for (int step = 0; step < steps; ++step)
            if (!(paired_ ? move_pair(goal) : move_one(goal))) return false;
        return true;
    }

    // A variable rests if no other's slope would move it either way.
    void shrink() {
        double least = paired_ ? INF : -violation, most = -least;
        for (int i : range(paired_ ? n_ : 0))
            least = min(least, slopes_[i] + rising_[i]), most = max(most, slopes_[i] + falling_[i]);
        active_.clear();
        for (int i : range(n_))
            if (slopes_[i] + rising_[i] <= most || slopes_[i] + falling_[i] >= least)
                active_.push_back(i);
        if (active_.empty() || active_.size() > SHRUNK * n_) return;
        auto of_active = [&](auto entry) {
            Vec own;
            for (int i : active_) own.push_back(entry(i));
            return own;
        };
        auto taken = [&](const Vec& values) { return of_active([&](int i) { return values[i]; }); };
        block_.clear(), block_.reserve(active_.size() * active_.size());
        for (int i : active_)
            for (int j : active_) block_.push_back(row(i)[j]);
        Intervals ends{taken(ends_.lower), taken(ends_.upper), taken(ends_.kinks),
                       taken(ends_.left), taken(ends_.right)};
        Vec normal = paired_ ? of_active([&](int i) { return 1 / units_[i]; }) : Vec();
        part_ = std::make_unique<SMO>(block_.data(), scale_, taken(ridge_), std::move(ends), normal,
                                      taken(x),
                                      of_active([&](int i) { return slopes_[i] / units_[i]; }));
    }

    void take_back_part() {
        if (!part_) return;
        for (int k : range(active_.size())) {
            int i = active_[k];
            double change = part_->x[k] - std::exchange(x[i], part_->x[k]);
            slopes_[i] += ridge_[i] * change * units_[i], price_moves(i);
            if (change != 0) update(i, scale_ * change, i, 0);
        }
        part_.reset(), scored_ = false;
    }

    In row(int i) const { return matrix_ + size_t(i) * n_; }

    void price_moves(int i) {
        double up = x[i] >= ends_.upper[i]   ? INF
                    : x[i] >= ends_.kinks[i] ? ends_.right[i]
                                             : ends_.left[i];
        double down = x[i] <= ends_.lower[i]  ? -INF
                      : x[i] > ends_.kinks[i] ? ends_.right[i]
                                              : ends_.left[i];
        rising_[i] = (units_[i] > 0 ? up : down) * units_[i],
        falling_[i] = (units_[i] > 0 ? down : up) * units_[i];
    }

    // The next kink or bound as aᵢxᵢ goes this way.
    double stop(int i, double way) const {
        double kink = ends_.kinks[i];
        if (way * units_[i] > 0) return x[i] < kink ? min(kink, ends_.upper[i]) : ends_.upper[i];
        return x[i] > kink ? max(kink, ends_.lower[i]) : ends_.lower[i];
    }

    double room(int i, double way) const { return abs((stop(i, way) - x[i]) / units_[i]); }

    // Returns what the matrix's row then adds to the gradient.
    double shift(int i, double way, double length) {
        if (!(length < INF)) throw Breakdown();
        double before = x[i];
        x[i] = length >= room(i, way) ? stop(i, way) : x[i] + way * length * units_[i];
        slopes_[i] += ridge_[i] * (x[i] - before) * units_[i], price_moves(i);
        return scale_ * (x[i] - before);
    }

    // Where the scores are highest. The search is by blocks, so that most of it has no branch.
    int best() const {
        constexpr int BLOCK = 64;
        int found = 0;
        double top = -INF;
        for (int first = 0; first < n_; first += BLOCK) {
            range block(first, min(first + BLOCK, n_));
            if (!any_above(&scores_[first], block.size(), top)) continue;
            for (int k : block)
                if (scores_[k] > top) top = scores_[k], found = k;
        }
        return found;
    }

    WIDE_REGISTERS static bool any_above(In values, int n, double top) {
        long long count = 0;
        for (int k = 0; k < n; ++k) count += values[k] > top;
        return count;
    }

    WIDE_REGISTERS static void add_rows(int n, Out __restrict slopes, In scaling, double a,
                                        In first, double b, In second, In rising,
                                        Out __restrict descents) {
        for (int k = 0; k < n; ++k) {
            slopes[k] += scaling[k] * (a * first[k] + b * second[k]);
            descents[k] = -(slopes[k] + rising[k]);
        }
    }

    WIDE_REGISTERS static void find_gains(int n, Out __restrict gains, In slopes, In falling,
                                          double least, In bends, double bend, In scaling,
                                          double factor, In row) {
        for (int k = 0; k < n; ++k) {
            double gap = slopes[k] + falling[k] - least, both = bend + bends[k];
            gains[k] =
                gap * abs(gap) / (abs(both - factor * scaling[k] * row[k]) + FLAT * both + TINY);
        }
    }

    void update(int i, double a, int j, double b) {
        add_rows(n_, slopes_.data(), units_.data(), a, row(i), b, row(j), rising_.data(),
                 scores_.data());
    }

    bool move_pair(double goal) {
        if (!std::exchange(scored_, true)) update(0, 0, 0, 0);
        int i = best();
        double least = -scores_[i], factor = 2 * scale_ * units_[i];
        find_gains(n_, scores_.data(), slopes_.data(), falling_.data(), least, bends_.data(),
                   bends_[i], units_.data(), factor, row(i));
        int j = best();
        violation = max(slopes_[j] + falling_[j] - least, 0.0);
        if (!(violation > goal)) {
            for (int k : range(n_))  // the pair of most gain is not the one furthest apart
                if (double gap = slopes_[k] + falling_[k] - least; gap > violation)
                    violation = gap, j = k;
            if (!(violation > goal)) return scored_ = false;
        }
        double bend = max(bends_[i] + bends_[j] - factor * units_[j] * row(i)[j], 0.0);
        double length = min({violation / bend, room(i, 1), room(j, -1)});
        double first = shift(i, 1, length);
        update(i, first, j, shift(j, -1, length));
        return true;
    }

    bool move_one(double goal) {
        auto descent = [&](int k) {
            return max(-slopes_[k] - rising_[k], slopes_[k] + falling_[k]);
        };
        for (int k : range(n_)) scores_[k] = descent(k) * abs(descent(k)) / (bends_[k] + TINY);
        int i = best();
        if (!((violation = max(descent(i), 0.0)) > goal)) return false;
        double way = slopes_[i] + rising_[i] < 0 ? 1 : -1;
        update(i, shift(i, way, min(violation / bends_[i], room(i, way))), i, 0);
        return true;
    }

    bool scored_ = false;  // the scores are the descents
};
