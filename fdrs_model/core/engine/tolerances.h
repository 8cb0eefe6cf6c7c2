// The compiled version of `engine/verdicts/tolerances.py`.
#pragma once

#include "spread.h"

// How large each variable is, for the purposes of a tolerance.
struct Sizes {
    double spread, level = 0, extent;
    Vec trusted, counted, whole;

    Sizes(const Program& program, const Scales& scales, const Vec& x, double spread)
        : spread(spread), trusted(x), counted(x), whole(x) {
        for (int j : program.columns()) level = max(level, abs(x[j]) / scales.lengths[j]);
        extent = extent_of(spread, level);
        for (int j : program.columns()) {
            trusted[j] = scales.trusted(x[j], j);
            counted[j] = min(trusted[j], extent * scales.lengths[j]);
            whole[j] = abs(program.origin.empty() ? x[j] : program.origin[j] + x[j]);
        }
    }
};

struct Allowance {
    Vec columns;
    double gap, hidden;

    template <class Entry>
    double dual_error(Entry residual) const {
        double worst = 0, squares = 0, count = double(columns.size());
        for (int j : range(columns.size())) {
            double ratio = residual(j) / columns[j];
            worst = max(worst, ratio), squares += ratio * ratio;
        }
        return worse(worst / clip(sqrt(count / CROWD), 1, MOST_LEEWAY), sqrt(squares / count));
    }

    static inline Tuned CROWD{"tolerances.CROWD"}, MOST_LEEWAY{"tolerances.MOST_LEEWAY"};
};

class Tolerances {
   public:
    Tolerances(const Program& program, const Scales& scales, double eps_abs, double eps_rel)
        : program_(program), scales_(scales), eps_abs_(eps_abs), eps_rel_(eps_rel) {}

    double primal_error(const Candidate& point, const Sizes& sizes, const Vec& violations) const {
        const Program& p = program_;
        double typical =
            rms(p.columns(), [&](int j) { return sizes.trusted[j] / scales_.lengths[j]; });
        typical = max(typical, VANISHED * scales_.size);
        double rounded = min(ROUNDING / (eps_rel_ + TINY), 1.0), worst = 0;
        Vec squares(p.size()), terms, misses;
        for (int j : p.columns())
            squares[j] = square(max(sizes.counted[j], rounded * sizes.whole[j]));
        for (const Term& term : p.proximal) {
            const Function& function = *term.function;
            if (function.finite) continue;
            auto own = [&](int i) {
                return function.group > 1 ? p.offset[i] : point.points[i] - p.offset[i];
            };
            auto terms_of = [&](int i) {
                return sqrt(p.rows.row_squares(i, squares.data()) +
                            square(min(abs(own(i)), sizes.extent * scales_.row_lengths[i])));
            };
            const bool is_cone = function.group > 1;  // which is violated as a whole
            if (is_cone) {
                terms.resize(function.size), misses.resize(function.size);
                for (int k : function.rows())
                    terms[k] = terms_of(term.rows.first + k),
                    misses[k] = square(term.of(violations)[k]);
                function.tie_to_largest(terms.data()), function.tie_to_mean(misses.data());
                for (double& miss : misses) miss = sqrt(miss * max(function.group / 9.0, 1.0));
            }
            for (int i : term.rows) {
                int k = i - term.rows.first;
                double miss = is_cone ? misses[k] : violations[i];
                if (miss == 0) continue;
                double length = scales_.row_lengths[i],
                       natural = min(typical, sizes.extent) * length;
                double floor = (own(i) == 0 ? FLOOR : OWN_FLOOR) * eps_rel_ * min(natural, 1.0);
                double allowed = (eps_rel_ + ROUNDING) * (is_cone ? terms[k] : terms_of(i)) +
                                 floor + eps_abs_ * min(typical * length, 1.0);
                worst = worse(worst, miss / (allowed + ROUNDING * natural + TINY));
            }
        }
        return worst;
    }

    // `slopes` are the squared sizes of the gradient's addends; `objective` has no constant.
    Allowance allowance(const Candidate& point, const Sizes& sizes, double objective,
                        Vec slopes) const {
        const Program& p = program_;
        const Vec &lengths = scales_.lengths, &bends = p.scaling.coupled_curvature;
        const Vec everything = with_duals(point, slopes), &reach = sizes.trusted;
        double along = dot(slopes, reach) /
                       (sum(p.columns(), [&](int j) { return reach[j] / lengths[j]; }) + TINY);
        along = max(along, (p.smooth.empty() ? OWN_FLOOR : VANISHED) * scales_.slope);
        double bent = sum(p.columns(), [&](int j) { return bends[j] * square(reach[j]); });

        Allowance found{Vec(p.size()), 0, 0};
        double parts = 0, blur = 0;
        for (int j : p.columns()) {
            double natural = along / lengths[j], cost = abs(p.linear[j]);
            double size = min(everything[j], LEVERAGE * (slopes[j] + natural));
            double rounding = ROUNDING * (size + p.ridge[j] * reach[j] + sqrt(bends[j] * bent));
            double floor =
                eps_rel_ * (cost > 0 ? OWN_FLOOR : FLOOR) * natural + eps_abs_ * min(natural, 1.0);
            double cap =
                cost > 0 ? COST_FLOOR * cost + LEAST_FLOOR * scales_.slope / lengths[j] : INF;
            found.columns[j] =
                eps_rel_ * size + min(floor + rounding + ROUNDING * everything[j], cap) + TINY;
            parts += size * sizes.counted[j], blur += rounding * sizes.counted[j];
            if (!p.origin.empty()) blur += EPSILON * size * sizes.whole[j];
            found.hidden += EPSILON * everything[j] * abs(point.x[j]);
        }
        double size = min(abs(objective), abs(objective + p.constant));
        if (sizes.extent < INF) {
            double raised =
                sum(p.columns(), [&](int j) { return slopes[j] * (reach[j] - sizes.counted[j]); });
            size = min(size, max(sizes.extent * dot(slopes, lengths), size - raised));
        }
        size = max(size, CANCELLATION * parts);
        double unit = min(1.0, max(scales_.size * scales_.slope * p.size(), abs(objective)));
        found.gap = eps_rel_ * size + eps_abs_ * unit + blur + ROUNDING * abs(objective) + TINY;
        return found;
    }

   private:
    static inline Tuned VANISHED{"tolerances.VANISHED"}, FLOOR{"tolerances.FLOOR"},
        OWN_FLOOR{"tolerances.OWN_FLOOR"}, CANCELLATION{"tolerances.CANCELLATION"},
        LEVERAGE{"tolerances.LEVERAGE"}, COST_FLOOR{"tolerances.COST_FLOOR"},
        LEAST_FLOOR{"tolerances.LEAST_FLOOR"};

    const Program& program_;
    const Scales& scales_;
    double eps_abs_, eps_rel_;

    // `pulls` become the sizes of the objective's addends, and those of all are returned.
    Vec with_duals(const Candidate& point, Vec& pulls) const {
        Vec forces(program_.size());
        for (const Term& term : program_.proximal) {
            const Function& function = *term.function;
            bool on_box = !function.indicator && !function.finite && !function.slope.empty();
            auto whole = [&](int i) { return square(point.duals[i]); };
            auto capped = [&](int i) {
                return min(whole(i), square(function.slope[i - term.rows.first]));
            };
            program_.rows.add_squares_adjoint(
                term.rows, whole, (function.indicator || on_box ? forces : pulls).data());
            if (on_box) program_.rows.add_squares_adjoint(term.rows, capped, pulls.data());
        }
        for (int j : program_.columns())
            forces[j] = sqrt(pulls[j] + forces[j]), pulls[j] = sqrt(pulls[j]);
        return forces;
    }
};
