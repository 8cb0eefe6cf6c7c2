// The perspectives of switched squares, each by a quadratic below it that is exact at whole points.
//
// For 0 ≤ s ≤ 1 and any p, e² / s ≥ (e − p s)² + 2 p e − p² s, with equality where e = p s
// (Frangioni, Furini and Gentile 2016). So a node stays a quadratic program, and p follows its duals.
#pragma once

#include "homotopy.h"

// The excess is e = Σ parts + least · s, and the state is s = base + slope · x[column].
struct Switch {
    int parts[2];  // the second is −1 unless the variable has two sides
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
        : switches_(std::move(switches)), program_(program), cost_(program.cost), constant_(program.constant) {
        for (const Switch& own : switches_) tangents.push_back(own.least);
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

    // What the true perspectives would add to the objective here, which bounds what a revision gains.
    double shortfall() const {
        double total = 0;
        for (int k : range(int(switches_.size()))) {
            const Switch& own = switches_[k];
            double s = own.state(program_.state.w), miss = own.beyond(program_.state.w) - (tangents[k] - own.least) * s;
            total += own.weight / 2 * miss * miss * (1 / max(s, 1e-3) - 1);
        }
        return total;
    }

    // At the best p, what being on costs a switch pays for the squares that it switches.
    void revise() {
        Homotopy& program = program_;
        const Vec& w = program.state.w;
        Vec slopes(program.g), squares(program.n), wanted(switches_.size());
        for (int k : range(int(switches_.size()))) {
            const Switch& own = switches_[k];
            double p = tangents[k], q = p - own.least, d = own.weight;
            double miss = own.beyond(w) - q * own.state(w), pull = INF;
            double y = own.row < 0 ? 0 : w[own.row];
            for (int part : own.parts)
                if (part >= 0) pull = min(pull, program.g[part] - d * (miss + p) - (y ? y * program.K.entry(own.row, part) : 0));
            double on_state = d * (p * (own.least - p / 2) - q * miss) + own.least * pull;
            slopes[own.column] -= own.slope() * on_state + (y ? y * program.K.entry(own.row, own.column) : 0);
            wanted[k] = clip(-pull / d, max(own.least, 1e-3 * min(own.most, 1.0)), own.most);
            squares[own.column] += d * square(wanted[k]) / 2;
        }
        for (int k : range(int(switches_.size()))) {
            const Switch& own = switches_[k];
            if (program.lower[own.column] == program.upper[own.column]) continue;
            double price = max(own.slope() * slopes[own.column], 0.0);
            tangents[k] = clip(wanted[k] * sqrt(price / (squares[own.column] + TINY)), own.least, own.most);
        }
        impose();
    }

   private:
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
                visit(a, own.column, own.weight * across), visit(own.column, a, own.weight * across);
            }
            visit(own.column, own.column, own.weight * across * across);
        }
    }
};
