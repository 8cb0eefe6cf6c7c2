// The compiled version of `engine/verdicts/stopping.py`, and of `engine/verdicts/foresight.py`.
#pragma once

#include <deque>

#include "tolerances.h"

struct Trial {
    Candidate point;
    double objective = 0, primal = 0, dual = 0, gap = 0, allowed = 0, spread = 0, level = 0;
    Vec residual, violations;
};

class Judge {
   public:
    Judge(const Program& program, const Scales& scales, double eps_abs, double eps_rel)
        : program_(program),
          scales_(scales),
          spread_(program, scales),
          tolerances_(program, scales, eps_abs, eps_rel) {
        has_objective_ = !program.smooth.empty() || any(program.ridge) || any(program.linear);
        for (const Term& term : program.proximal) {
            has_objective_ |= !term.function->indicator;
            if (term.is_plain) placing_order_.push_back(&term);
        }
        std::stable_sort(placing_order_.begin(), placing_order_.end(), [](auto* a, auto* b) {
            auto key = [](const Function& f) { return 2 * !f.finite + (f.group > 1); };
            return key(*a->function) < key(*b->function);
        });
    }

    Trial test(Candidate candidate) {
        const Program& p = program_;
        Trial trial{std::move(candidate)};
        Candidate& point = trial.point;
        Scratch arguments(arguments_, p.rows.height()), work(work_, p.rows.height());
        place(point);
        if (!has_objective_) std::fill(point.duals.begin(), point.duals.end(), point.slack = 0);
        p.arguments(p.rows.rows(), point.x.data(), arguments_.data());
        Vec pulls = smooth_part(trial);
        p.rows.add_adjoint(range(p.copies), point.duals.data(), trial.residual.data());
        for (const Term& term : p.proximal) improve(term, trial);
        double gap = point.slack;
        trial.violations.resize(p.copies);
        for (const Term& term : p.proximal) gap += proximal_part(term, trial);

        Sizes sizes(p, scales_, point.x, spread_.at(point, arguments_, trial.violations));
        trial.spread = sizes.spread, trial.level = sizes.level;
        trial.primal = tolerances_.primal_error(point, sizes, trial.violations);
        bound_the_rest(tolerances_.allowance(point, sizes, trial.objective, std::move(pulls)), gap,
                       trial);
        if (!std::isfinite(trial.objective + trial.gap)) trial.gap = INF;
        trial.objective += p.constant;
        return trial;
    }

    void forget() { recent_.clear(); }

    // Hold against a first-order point that it is still moving.
    void foresee(Trial& trial) {
        const Candidate& point = trial.point;
        double priced = 0, drift = 0;
        for (const Term& term : program_.proximal) {
            auto price = [&](auto dual) {
                return sum(term.rows, [&](int i) {
                    return trial.violations[i] != 0 ? abs(dual(i)) * trial.violations[i] : 0;
                });
            };
            double own = price([&](int i) { return point.duals[i]; });
            double moved = recent_.empty() ? own : 0;
            for (const Candidate& old : recent_)
                moved = worse(moved, price([&](int i) { return point.duals[i] - old.duals[i]; }));
            priced += own, drift += moved;
        }
        double descent = sum(program_.columns(), [&](int j) {
            double move = point.x[j] - (recent_.empty() ? 0 : recent_.back().x[j]);
            return program_.ridge[j] == 0 ? -trial.residual[j] * move : 0;
        });
        double ahead = DUAL_FORESIGHT * drift + PRIMAL_FORESIGHT * max(descent, 0.0);
        trial.primal =
            worse(0, trial.primal * clip(drift / (SETTLED * priced + TINY), 1, DISTRUST));
        trial.gap = worse(-INF, trial.gap + ahead / trial.allowed);
        recent_.push_back({point.x, {}, point.duals});
        if (recent_.size() > REMEMBERED) recent_.pop_front();
    }

   private:
    static inline Tuned EXCUSED_FROM{"stopping.EXCUSED_FROM"}, SETTLED{"foresight.SETTLED"},
        DUAL_FORESIGHT{"foresight.DUAL_FORESIGHT"}, PRIMAL_FORESIGHT{"foresight.PRIMAL_FORESIGHT"},
        DISTRUST{"foresight.DISTRUST"}, REMEMBERED{"foresight.REMEMBERED"};

    const Program& program_;
    const Scales& scales_;
    Spread spread_;
    Tolerances tolerances_;
    bool has_objective_;
    std::vector<const Term*> placing_order_;
    std::deque<Candidate> recent_;
    Vec arguments_, work_;

    void place(Candidate& point) const {
        const Program& p = program_;
        for (const Term* term : placing_order_)
            for (int i : term->rows)
                point.x[p.column_of(i)] = (point.points[i] - p.offset[i]) / p.scale_of(i);
        for (int j : p.columns()) point.x[j] = clip(point.x[j], p.lower[j], p.upper[j]);
    }

    // Sets g and its gradient. Returns the squared sizes of what the gradient adds up.
    Vec smooth_part(Trial& trial) {
        const Program& p = program_;
        Vec pulls(p.size());
        trial.residual.resize(p.size());
        for (int j : p.columns()) {
            double away = trial.point.x[j] - p.center[j], pull = p.ridge[j] * away;
            trial.objective += p.linear[j] * trial.point.x[j] + 0.5 * pull * away;
            trial.residual[j] = p.linear[j] + pull, pulls[j] = square(p.linear[j]) + square(pull);
        }
        for (int k : range(p.smooth.size())) {
            const Term& term = p.smooth[k];
            const Function& function = *term.function;
            In argument = term.of(arguments_);
            Out slope = term.of(work_);
            function.gradient(argument, slope);
            trial.objective += function.quadratic ? 0.5 * dot(argument, slope, function.size)
                                                  : function.value(argument);
            p.rows.add_adjoint(term.rows, work_.data(), trial.residual.data());
            if (term.is_plain || term.as<QuadForm>()) {
                p.rows.add_squares_adjoint(
                    term.rows, [&](int i) { return square(work_[i]); }, pulls.data());
                continue;
            }
            double total = sum(function.rows(), [&](int i) {
                return slope[i] * (slope[i] / (function.curvature[i] + TINY));
            });
            add_multiple(pulls, total / function.size, p.scaling.curvatures[k]);
        }
        return pulls;
    }

    // Give each kink and bound on a plain variable the subgradient of least residual.
    void improve(const Term& term, Trial& trial) {
        const Program& p = program_;
        const Function& function = *term.function;
        bool is_norm = term.as<Norm2>();
        if (!term.is_plain || !(is_norm || function.polyhedral || term.as<Bounded>())) return;
        for (int i : term.rows)
            work_[i] = trial.point.duals[i] - trial.residual[p.column_of(i)] / p.scale_of(i);
        In points = term.of(trial.point.points), wanted = term.of(work_);
        Out duals = term.of(trial.point.duals);
        Vec found(function.size);
        if (is_norm) {
            function.prox(wanted, Vec(function.size, 1.0).data(), found.data());
            for (int g : function.groups()) {
                range own(g * function.group, (g + 1) * function.group);
                if (std::count(points + own.first, points + own.last, 0.0) == own.size())
                    for (int i : own) duals[i] = wanted[i] - found[i];
            }
        } else {
            function.subgradient(points, wanted, found.data());
            for (int i : function.rows())
                duals[i] =
                    clip(wanted[i], std::fmin(found[i], duals[i]), std::fmax(found[i], duals[i]));
        }
        for (int i : term.rows)
            trial.residual[p.column_of(i)] = p.scale_of(i) * (trial.point.duals[i] - work_[i]);
    }

    // Adds the term's value, sets its violations, and returns its share of the gap.
    double proximal_part(const Term& term, Trial& trial) {
        const Function& function = *term.function;
        In argument = term.of(arguments_), point = term.of(trial.point.points);
        In dual = term.of(trial.point.duals), nearest = function.finite ? argument : point;
        if (!function.finite && function.separable) {
            for (int i : function.rows())
                term.of(work_)[i] = clip(argument[i], function.lower[i], function.upper[i]);
            nearest = term.of(work_);
        }
        double value = function.value(nearest), gap = 0;
        trial.objective += value;
        if (nearest != point && !std::equal(point, point + function.size, nearest)) {
            double rise =
                sum(function.rows(), [&](int i) { return dual[i] * (nearest[i] - point[i]); });
            gap = abs(value - function.value(point) - rise);
        }
        if (function.finite) return gap;
        for (int g : function.groups())
            gap += abs(sum({g * function.group, (g + 1) * function.group}, [&](int i) {
                term.of(trial.violations)[i] = abs(argument[i] - nearest[i]);
                return dual[i] * (argument[i] - nearest[i]);
            }));
        return gap;
    }

    // Bound ⟨residual, x − x*⟩ by the size of x, or by strong convexity.
    void bound_the_rest(const Allowance& allowance, double gap, Trial& trial) const {
        const Vec &ridge = program_.ridge, &residual = trial.residual;
        double least = 0, certain = 0;
        for (int j : program_.columns()) {
            double share = abs(residual[j] * trial.point.x[j]);
            double own = ridge[j] > 0 ? square(residual[j]) / (2 * ridge[j]) : share;
            least += min(share, own), certain += own;
        }
        trial.allowed = allowance.gap;
        trial.dual = allowance.dual_error([&](int j) { return abs(residual[j]); });
        trial.gap = (gap + least + allowance.hidden) / allowance.gap;
        if (program_.size() < EXCUSED_FROM || !any(ridge)) return;
        double dual =
            allowance.dual_error([&](int j) { return abs(residual[j]) * (ridge[j] == 0); });
        double total = (gap + certain + allowance.hidden) / allowance.gap;
        if (worse(dual, total) < worse(trial.dual, trial.gap)) trial.dual = dual, trial.gap = total;
    }
};
