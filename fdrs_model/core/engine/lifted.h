// The compiled version of `engine/lifted.py` and `engine/metric.py`, with every smooth term in the
// metric.
#pragma once

#include "anderson.h"
#include "balance.h"

class Lifted {
   public:
    System system;
    Balance balance;
    int factorizations = 0;

    Lifted(const Program& program, Candidate start, double level, int memory, int revision)
        : system(program.rows, program.pinned, program.forms, *program.analyses),
          balance(program, level, revision),
          program_(program),
          anderson_(memory),
          start_(std::move(start)),
          copies_(program.copies),
          heard_(copies_),
          fixed_rhs_(program.size()),
          target_(program.rows.height()),
          y_(target_.size()) {
        for (int j : program.columns())
            fixed_rhs_[j] = program.ridge[j] * program.center[j] - program.linear[j];
        for (const Term& term : program.smooth)
            if (!term.function->quadratic) heard_ = term.rows.last;
        for (const Term& term : program.smooth) {
            if (!term.as<QuadForm>()) {
                const Vec& curvature = term.function->curvature;
                std::copy(curvature.begin(), curvature.end(), term.of(system.weights));
            }
            if (!term.function->quadratic) continue;
            term.function->gradient(term.of(program.offset), term.of(y_));
            for (int i : term.rows) y_[i] = -y_[i];
            program.rows.add_adjoint(term.rows, y_.data(), fixed_rhs_.data());
        }
        relaxation_ = heard_ == copies_ ? RELAXATION : FORWARD_RELAXATION;
    }

    void advance() {
        if (!std::exchange(started_, true)) restart(std::exchange(start_, {}));
        Step& step = step_;
        project(z_, step);
        step.x_f.resize(z_.size()), work_.resize(z_.size()), step.z = z_;
        for (int i : range(z_.size())) step.x_f[i] = work_[i] = step.reflected(i);
        for (const Term& term : program_.proximal)
            term.function->prox(term.of(work_), term.of(steps_), term.of(step.x_f));
        for (int i : range(z_.size())) z_[i] += relaxation_ * (work_[i] = step.residual(i));
        anderson_.advance(z_, work_);
        if (anderson_.rejected) return;
        std::swap(kept_, step_);
        if (std::exchange(revised_, false)) old_penalties_ = Vec();
        if (balance.due() &&
            balance.revise(kept_.x_f.data(), duals(), kept_.x_h.data(), penalties_))
            restart(reached());
    }

    Candidate candidate() const {
        Candidate found = reached();
        for (const Term& term : program_.proximal) {
            if (!term.function->polyhedral) {
                found.slack += blur(term);
                continue;
            }
            for (int i : term.rows)
                found.duals[i] = kept_penalties()[i] * (kept_.x_h[i] - kept_.z[i]);
            term.function->subgradient(term.of(found.points), term.of(found.duals),
                                       term.of(found.duals));
        }
        return found;
    }

    // Where x and the duals are heading.
    Candidate drift() {
        Candidate found{Vec(program_.size()), {}, Vec(copies_)};
        for (int i : range(copies_)) found.duals[i] = -kept_penalties()[i] * kept_.residual(i);
        for (int j : range(anchor_.size())) found.x[j] = kept_.residual(copies_ + j);
        if (!anchor_.empty() || revised_) return found;
        work_.resize(z_.size());
        for (int i : range(copies_)) work_[i] = kept_.z[i] + kept_.residual(i);
        project(work_, step_);
        for (int j : program_.columns()) found.x[j] = step_.x[j] - kept_.x[j];
        return found;
    }

   private:
    static inline Tuned RELAXATION{"lifted.RELAXATION"},
        FORWARD_RELAXATION{"lifted.FORWARD_RELAXATION"}, DAMPING{"projectors.DAMPING"},
        FIRMER{"metric.FIRMER"}, MOST_DAMPING{"metric.MOST_DAMPING"};

    struct Step {
        Vec x, z, x_h, x_f;

        double reflected(int i) const { return 2 * x_h[i] - z[i]; }
        double residual(int i) const { return x_f[i] - x_h[i]; }
    };

    const Program& program_;
    Anderson anderson_;
    Candidate start_;
    bool started_ = false, revised_ = false;
    int copies_, heard_;  // the rows after `heard_` are of quadratics, whose targets never change
    double relaxation_, firmness_ = 1;
    Vec fixed_rhs_, target_, y_, rhs_, z_, work_, penalties_, old_penalties_, steps_;
    Vec anchor_;  // the weight of x's own last value, if z carries it
    Step step_, kept_;

    const Vec& kept_penalties() const { return revised_ ? old_penalties_ : penalties_; }

    Vec duals() const {
        Vec found(copies_);
        for (int i : range(copies_))
            found[i] = kept_penalties()[i] * (kept_.reflected(i) - kept_.x_f[i]);
        return found;
    }

    Candidate reached() const {
        return {kept_.x, Vec(kept_.x_f.begin(), kept_.x_f.begin() + copies_), duals()};
    }

    bool needs_anchor() const {
        Vec diagonal = program_.ridge;
        for (auto* terms : {&program_.proximal, &program_.smooth})
            for (const Term& term : *terms)
                if (term.is_selection)
                    program_.rows.add_squares_adjoint(
                        term.rows, [&](int i) { return system.weights[i]; }, diagonal.data());
        return heard_ > copies_ || !program_.forms.values.empty() ||
               std::count(diagonal.begin(), diagonal.end(), 0.0);
    }

    void restart(Candidate from) {
        const Scaling& scaling = program_.scaling;
        old_penalties_.swap(penalties_);
        for (Vec* own : {&penalties_, &steps_, &z_}) own->resize(copies_);
        for (int i : range(copies_)) {
            system.weights[i] = penalties_[i] = balance.penalty(i), steps_[i] = 1 / penalties_[i];
            z_[i] = from.points[i] - steps_[i] * from.duals[i];
        }
        revised_ = true, from.points = Vec(), from.duals = Vec();
        while (!factorize())
            if ((firmness_ *= FIRMER) > MOST_DAMPING) throw Breakdown();
        Vec weights = penalties_;
        if (!anchor_.empty()) {
            z_.insert(z_.end(), from.x.begin(), from.x.end());
            weights.insert(weights.end(), anchor_.begin(), anchor_.end());
            for (int k : range(program_.smooth.size()))
                if (!program_.smooth[k].function->quadratic)
                    add_multiple(&weights[copies_], 1, scaling.curvatures[k].data(),
                                 program_.size());
        }
        anderson_.reset(std::move(weights));
    }

    bool factorize() {
        const Scaling& scaling = program_.scaling;
        system.diagonal = program_.ridge;
        if (firmness_ > 1 || needs_anchor()) {
            double damping = std::pow(DAMPING, copies_ ? 1.0 : 1.5) * balance.level;
            anchor_.resize(program_.size());
            for (int j : program_.columns())
                anchor_[j] = firmness_ * (damping / scaling.columns[j] +
                                          NEGLIGIBLE * scaling.coupled_curvature[j]);
            add_multiple(system.diagonal, 1, anchor_);
        }
        return system.take_factor(*program_.analyses) || (++factorizations, system.factorize());
    }

    // The forward step is a target for the rows of each smooth term.
    void aim_forward(const Term& term, In x) {
        program_.arguments(term.rows, x, target_.data());
        term.function->gradient(term.of(target_), term.of(y_));
        for (int i : term.rows)
            target_[i] -=
                program_.offset[i] + (system.weights[i] > 0 ? y_[i] / system.weights[i] : 0);
    }

    void project(const Vec& z, Step& step) {
        In last = z.data() + copies_;
        rhs_ = fixed_rhs_;
        for (int j : range(anchor_.size())) rhs_[j] += anchor_[j] * last[j];
        for (int i : range(copies_)) target_[i] = z[i] - program_.offset[i];
        for (const Term& term : program_.smooth)
            if (!term.function->quadratic) aim_forward(term, last);
        step.x.resize(program_.size()), step.x_h.resize(z.size());
        system.solve(rhs_.data(), target_.data(), step.x.data(), y_.data(), heard_);
        for (int i : range(copies_)) step.x_h[i] = z[i] + steps_[i] * y_[i];
        std::copy_n(step.x.begin(), anchor_.size(), step.x_h.begin() + copies_);
    }

    // What the rounding of ρ (v − prox v) may hide of the gap.
    double blur(const Term& term) const {
        const Function& function = *term.function;
        int group = function.indicator ? function.group : 1;
        double total = 0;
        for (int first = term.rows.first; first < term.rows.last; first += group) {
            double before = 0, after = 0;
            bool counts = !function.indicator;
            for (int i : range(first, first + group)) {
                double root = sqrt(kept_penalties()[i]);
                before = max(before, root * abs(kept_.reflected(i)));
                after = max(after, root * abs(kept_.x_f[i]));
                counts |= kept_.reflected(i) != kept_.x_f[i];
            }
            if (counts) total += before * after;
        }
        return 0.5 * EPSILON * total;
    }
};
