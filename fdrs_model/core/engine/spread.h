// The compiled version of `engine/verdicts/spread.py`.
#pragma once

#include <cstdint>
#include <cstring>

#include "scales.h"

inline Tuned EXTENT("spread.EXTENT"), LEAST_EXTENT("spread.LEAST_EXTENT"), LEVEL("spread.LEVEL");

inline double extent_of(double spread, double level) {
    if (!(0 < spread && EXTENT * spread < level)) return INF;
    return spread * max<double>(EXTENT * min(LEVEL * spread / level, 1.0), LEAST_EXTENT);
}

class Spread {
   public:
    Spread(const Program& program, const Scales& scales) : program_(program), scales_(scales) {}

    double at(const Candidate& point, const Vec& arguments, const Vec& violations) {
        Scratch squares(squares_, program_.size()), ends(far_, program_.copies);
        has_small_ = false;
        double first = measured(point, arguments, violations, true);
        double second = has_small_ ? measured(point, arguments, violations, false) : 0;
        return second > 0 ? min(first, second) : first;
    }

   private:
    double measured(const Candidate& point, const Vec& arguments, const Vec& violations,
                    bool with_constants) {
        const Program& p = program_;
        for (int j : p.columns()) squares_[j] = square(point.x[j]);
        for (const Term& term : p.proximal) add_rows(term, point, with_constants);
        double left =
            sum(p.columns(), [&](int j) { return p.ridge[j] * square(point.x[j] - p.center[j]); });
        add_rms(left, dot(p.ridge, squares_), dot(p.ridge, p.scaling.columns),
                p.size() - std::count(p.ridge.begin(), p.ridge.end(), 0.0));
        for (int k : range(p.smooth.size())) {
            const Term& term = p.smooth[k];
            const Vec& diagonal = p.scaling.curvatures[k];
            left = sum(term.function->rows(), [&](int i) {
                return term.function->curvature[i] * square(term.of(arguments)[i]);
            });
            add_rms(left, dot(diagonal, squares_), dot(diagonal, p.scaling.columns),
                    term.rows.size());
        }
        if (double found = take_quantile()) return found;
        double worst = 0;
        for (int i : range(p.copies)) worst = max(worst, violations[i] / scales_.row_lengths[i]);
        double typical = rms(p.columns(), [&](int j) { return point.x[j] / scales_.lengths[j]; });
        return worst > ROUNDING * typical ? worst : 0;
    }

    static inline Tuned QUANTILE{"spread.QUANTILE"};
    static constexpr int EXPONENTS = 2048, BIAS = 1022;

    const Program& program_;
    const Scales& scales_;
    Vec squares_, far_, totals_ = Vec(EXPONENTS);  // the last holds the weights, by exponent
    int lowest_ = EXPONENTS, highest_ = 0;
    bool has_small_ = false;

    void add(double distance, double weight) {
        if (!(distance > 0)) return;
        std::uint64_t bits;
        std::memcpy(&bits, &distance, sizeof bits);
        int exponent = int(bits >> 52);
        totals_[exponent] += weight;
        lowest_ = min(lowest_, exponent), highest_ = max(highest_, exponent);
    }

    void add_rms(double left, double terms, double unit, double count) {
        if (left > square(ROUNDING) * terms)
            add(sqrt(left / (unit + TINY)), count * sqrt(terms / (unit + TINY)));
    }

    void add_rows(const Term& term, const Candidate& point, bool with_constants) {
        const Vec& lengths = scales_.row_lengths;
        auto terms_of = [&](int i) { return sqrt(program_.rows.row_squares(i, squares_.data())); };
        if (!term.function->polyhedral) {
            double left = 0, terms = 0;
            for (int i : term.rows)
                if (double own = terms_of(i); own > 0)
                    left += square(point.points[i] / lengths[i]), terms += square(own / lengths[i]);
            return add_rms(left, terms, term.rows.size(), term.rows.size());
        }
        distances(*term.function, term.of(point.points), term.of(far_));
        for (int i : term.rows) {
            double own = far_[i],
                   constant = term.is_plain || !with_constants ? 0 : scales_.compared[i];
            if (own == 0 && constant == 0) continue;
            double terms = terms_of(i);
            bool small = constant > NEGLIGIBLE * terms && EXTENT * constant < terms;
            if (small && (own == 0 || constant < own)) own = constant, has_small_ = true;
            if (own > ROUNDING * terms) add(own / lengths[i], terms / lengths[i]);
        }
    }

    // It leaves no weights behind.
    double take_quantile() {
        range used(std::exchange(lowest_, EXPONENTS), std::exchange(highest_, 0) + 1);
        double whole = sum(used, [&](int e) { return totals_[e]; }), below = 0, found = 0;
        for (int e : used) {
            below += std::exchange(totals_[e], 0.0);
            if (found == 0 && below >= QUANTILE * whole) found = std::ldexp(1.0, e - BIAS);
        }
        return 0 < whole && whole < INF ? found : 0;
    }
};
