// The perspectives of switched squares, each by a quadratic below it that is exact at whole points.
//
// For 0 ≤ s ≤ 1 and any p, e² / s ≥ (e − p s)² + 2 p e − p² s, with equality where e = p s
// (Frangioni, Furini and Gentile 2016). So a node stays a quadratic program, and p follows its
// duals.
#pragma once

#include "homotopy.h"

// The excess is e = Σ parts + least · s, and the state is s = base + slope · x[column].
struct Switch {
    int parts[2];     // the second is −1 unless the variable has two sides
    int column, row;  // the row, if any, is Σ parts / room ≤ s
    double base, least, most, weight;

    double slope() const { return 1 - 2 * base; }
    double state(const Vec& w) const { return base + slope() * w[column]; }
    double beyond(const Vec& w) const { return w[parts[0]] + (parts[1] < 0 ? 0 : w[parts[1]]); }
};

class Perspectives {
   public:
    Vec tangents;  // the p of each

    Perspectives(std::vector<Switch> switches, Homotopy& program)
        : switches_(std::move(switches)),
          program_(program),
          cost_(program.cost),
          constant_(program.constant) {
        for (const Switch& own : switches_) {
            tangents.push_back(clip(FIRST_TANGENT, own.least, own.most));
            for (int part : own.parts)
                if (part >= 0) program.wakes[part] = own.column;
        }
        for (int pass : range(2))  // the first makes room for the entries
            each_entry([&](int i, int j, double) {
                double& entry = program_.K.entry(i, j);
                if (pass) entries_.push_back(&entry), bare_.push_back(entry);
            });
        impose();
    }

    bool empty() const { return switches_.empty(); }

    void impose() {
        Vec& cost = program_.cost = cost_;
        program_.constant = constant_;
        size_t k = 0;
        for (size_t e = 0; e < entries_.size(); ++e) *entries_[e] = bare_[e];
        each_entry([&](int, int, double value) { *entries_[k++] += value; });
        for (int k : range(int(switches_.size()))) {
            const Switch& own = switches_[k];
            double p = tangents[k], q = p - own.least, d = own.weight;
            double on_state = d * p * (own.least - p / 2);
            for (int part : own.parts)
                if (part >= 0) cost[part] += d * (p - q * own.base);
            cost[own.column] += own.slope() * (on_state + d * q * q * own.base);
            program_.constant += own.base * (on_state + d * q * q / 2);
        }
        program_.work += 30 * switches_.size();
    }

    // What the true perspectives would add to the objective here, which bounds what a revision
    // gains.
    double shortfall() const {
        double total = 0;
        for (int k : range(int(switches_.size()))) {
            const Switch& own = switches_[k];
            double s = own.state(program_.state.w),
                   miss = own.beyond(program_.state.w) - (tangents[k] - own.least) * s;
            total += own.weight / 2 * miss * miss * (1 / max(s, 1e-3) - 1);
        }
        return total;
    }

    // A switch that is off, with all that it switches, need not be priced at its present p.
    void lull(bool only_costly = false) {
        const auto& [T, places, w] = program_.state;
        for (const Switch& own : switches_) {
            int j = own.column;
            program_.dormant[j] = T.slots[j] < 0 && own.state(w) == 0 &&
                                  w[j] == (own.base ? program_.upper : program_.lower)[j] &&
                                  places[j] == (own.base ? Homotopy::HIGH : Homotopy::LOW) &&
                                  !(only_costly && own.slope() * program_.g[j] < 0);
        }
        for (const Switch& own : switches_)
            for (int part : own.parts)
                if (part >= 0 && (T.slots[part] >= 0 || w[part] != 0))
                    program_.dormant[own.column] = false;
    }

    // A p that is too large pays a switch to be on for nothing, and fills the factor with them.
    void turn_off_idle() {
        auto& [T, places, w] = program_.state;
        Flags is_busy(program_.n);
        for (const Switch& own : switches_)
            is_busy[own.column] |= own.least > 0 || own.beyond(w) != 0;
        for (const Switch& own : switches_) {
            int j = own.column;
            if (is_busy[j] || T.slots[j] < 0) continue;
            T.remove(j), w[j] = own.base, places[j] = own.base ? Homotopy::HIGH : Homotopy::LOW;
        }
    }

    // At the best p, what being on costs a switch pays for the squares that it switches. That of a
    // dormant one is in no factor and moves no point, so it can be exact at every node.
    void revise(bool only_dormant) {
        Homotopy& program = program_;
        const Vec& w = program.state.w;
        Vec slopes(program.g), squares(program.n), wanted(switches_.size());
        for (int k : range(int(switches_.size()))) {
            const Switch& own = switches_[k];
            double p = tangents[k], q = p - own.least, d = own.weight;
            double miss = own.beyond(w) - q * own.state(w), pull = INF;
            double y = own.row < 0 ? 0 : w[own.row];
            for (int part : own.parts)
                if (part >= 0)
                    pull = min(pull, program.g[part] - d * (miss + p) -
                                         (y ? y * program.K.entry(own.row, part) : 0));
            double on_state = d * (p * (own.least - p / 2) - q * miss) + own.least * pull;
            slopes[own.column] -=
                own.slope() * on_state + (y ? y * program.K.entry(own.row, own.column) : 0);
            wanted[k] = clip(-pull / d, max(own.least, 1e-3 * min(own.most, 1.0)), own.most);
            squares[own.column] += d * square(wanted[k]) / 2;
        }
        for (int k : range(int(switches_.size()))) {
            const Switch& own = switches_[k];
            int j = own.column;
            if (program.lower[j] == program.upper[j] || (only_dormant && !program.dormant[j]))
                continue;
            double price = max(own.slope() * slopes[own.column], 0.0);
            double best = wanted[k] * sqrt(price / (squares[j] + TINY)) * SHADE;
            best = program.dormant[j]
                       ? best
                       : max(best, 0.1 * tangents[k]);  // from zero it would never rise
            best = clip(best, own.least, own.most);
            if (program.dormant[j]) {
                const double before = tangents[k], d = own.weight;
                for (int part : own.parts)
                    if (part >= 0) program.g[part] += d * (best - before);
                program.g[j] += own.slope() * d *
                                (best * (own.least - best / 2) - before * (own.least - before / 2));
            }
            tangents[k] = best;
        }
        impose();
    }

   private:
    static constexpr double FIRST_TANGENT = 0.5;  // of the largest excess at the root
    static constexpr double SHADE = 1 - 1e-7;     // leaves an idle switch a positive reduced cost

    std::vector<Switch> switches_;
    Homotopy& program_;
    Vec cost_, bare_;  // without the perspectives
    double constant_;
    std::vector<double*> entries_;

    template <class Visit>
    void each_entry(Visit visit) const {
        for (int k : range(int(switches_.size()))) {
            const Switch& own = switches_[k];
            double across = -(tangents[k] - own.least) * own.slope();
            for (int a : own.parts) {
                if (a < 0) continue;
                for (int b : own.parts)
                    if (b >= 0) visit(a, b, own.weight);
                visit(a, own.column, own.weight * across),
                    visit(own.column, a, own.weight * across);
            }
            visit(own.column, own.column, own.weight * across * across);
        }
    }
};
