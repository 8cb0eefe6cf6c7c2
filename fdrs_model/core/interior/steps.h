// The compiled version of `engine/interior/steps.py`.
#pragma once

#include "iterate.h"

class Interior {
   public:
    Iterate point;
    Newton newton;
    double progress = 1, length = 0, growth = 1;

    // For `room`, see `engine/interior/chains.py`.
    Interior(const Program& program, const Candidate& start, double room = 1)
        : point(program, start, room),
          newton(point.layout, point.barriers),
          layout_(point.layout),
          rows_(layout_.height()),
          columns_(layout_.width()),
          kappa_(point.primal_size * point.dual_size),
          first_mu_(kappa_),
          needed_{Vec(columns_.size()), point.row_lengths} {
        for (Vec* own : {&target_, &scratch_}) own->resize(rows_.size());
        for (Vec* own : {&rhs_, &damping_}) own->resize(columns_.size());
        for (int i : rows_)
            if (layout_.pinned[i]) pinned_.push_back(i);
        for (int k : range(layout_.slots.size())) {
            const Slot& slot = layout_.slots[k];
            const Pattern& pattern = point.barriers[k]->pattern;
            bool is_direct =
                slot.term->is_selection && slot.thresholds < 0 && !pattern.is_grouped();
            if (!is_direct && !slot.is_floor)
                for (int i : slot.rows) coupled_.push_back(i);
        }
    }

    void advance() {
        factorize();
        double excess = point.total([](Barrier& barrier) { return barrier.excess; });
        double mu = excess / max(point.degree, 1), relative = mu / (primal_ * dual_);
        share_ =
            max(PRECISION * min({left_ / max(growth, 1.0), relative != 0 ? relative : 1, 0.01}),
                EPSILON);
        for (int j : columns_)
            needed_.columns[j] = share_ * dual_ / layout_.lengths[j] + ROUNDING * abs(gradient_[j]);
        needed_.of_rows = share_ * primal_, needed_.worst = 0;
        aim(PREDICTOR, !point.degree);
        Stride step = point.degree ? corrected(excess) : Stride{1, 1, 0};
        double before = min(regularization_[0], regularization_[1]);
        step.length > SHORTEST ? adapt() : stiffen(10);
        bool stiffer = min(regularization_[0], regularization_[1]) > before;
        if (stiffer && (needed_.worst > SPOILT / PRECISION || !(step.length > SHORTEST))) {
            length = 0;
            return;
        }
        auto remainder = [&](Barrier& barrier) { return barrier.remainder(step.length); };
        while (step.length > SHORTEST && !(point.total(remainder) <= SLOPPY * step.length * excess))
            step.length /= 2;
        if (!(step.length > SHORTEST)) throw Breakdown();
        point.move(length = step.length);
        kappa_ += length * step.dkappa, left_ *= abs(1 - length * step.shrink);
        progress = max({left_, mu / first_mu_ * abs(1 - length * step.shrink), TINY});
        growth = max(size_of(point.x) / point.primal_size, dual_ / point.dual_size);
    }

    // Whether the next step can follow with no word from `engine/interior/stage.py`.
    bool goes_well(double goal) const {
        return progress > goal && length > LONG_STEP && growth <= DIVERGING;
    }

    // The last direction, less its part along which anything bends or binds.
    Vec ray() {
        Vec dx(columns_.size()), dy(rows_.size());
        for (int j : columns_) rhs_[j] = damping_[j] * point.dx[j];
        newton.solve(rhs_, Vec(rows_.size()), nullptr, dx, dy);
        return dx;
    }

   private:
    static inline Tuned LONG{"steps.LONG"}, STEADY{"steps.STEADY"}, REST{"steps.REST"},
        SHORT{"steps.SHORT"}, TRUSTED{"steps.TRUSTED"}, NEAREST{"steps.NEAREST"},
        CAUTION{"steps.CAUTION"}, LEAST_CENTRING{"steps.LEAST_CENTRING"},
        SHORTEST{"steps.SHORTEST"}, SLOPPY{"steps.SLOPPY"}, PRECISION{"steps.PRECISION"},
        FIRST_REGULARIZATION{"steps.FIRST_REGULARIZATION"},
        MOST_REGULARIZATION{"steps.MOST_REGULARIZATION"}, INEQUALITY{"steps.INEQUALITY"},
        EASING{"steps.EASING"}, SPOILT{"steps.SPOILT"}, LONG_STEP{"stage.LONG_STEP"},
        DIVERGING{"stage.DIVERGING"};
    static constexpr Aim PREDICTOR{1, 0, 1}, RESCALING{1, 0, 2};

    // A step's length, and for each unit of it the residuals' fall and the change of κ.
    struct Stride {
        double length, shrink, dkappa;
    };

    const Layout& layout_;
    range rows_, columns_;
    double left_ = 1, kappa_, first_mu_, primal_ = 0, dual_ = 0, share_ = 0;
    double regularization_[2] = {FIRST_REGULARIZATION, FIRST_REGULARIZATION};  // columns, rows
    int rest_ = 0, steady_ = 0;
    Ints pinned_, coupled_;
    Vec target_, scratch_, gradient_, residual_, rhs_, damping_;
    Needed needed_;

    double size_of(const Vec& x) const {
        return rms(columns_, [&](int j) { return x[j] / layout_.lengths[j]; });
    }

    double dual_size_of(const Vec& y, const Ints& rows) const {
        return rms(range(rows.size()),
                   [&](int k) { return y[rows[k]] * point.row_lengths[rows[k]]; });
    }

    void measure() {
        Vec& y = scratch_;
        std::fill(y.begin(), y.end(), 0.0);  // the rows of a quadratic form have no barrier
        for (auto& barrier : point.barriers) barrier->duals(&y[barrier->rows.first]);
        layout_.gradient(point.x, point.arguments, gradient_);
        residual_ = gradient_, layout_.rows().add_adjoint(rows_, y.data(), residual_.data());
        primal_ = max(size_of(point.x), 1e-3 * point.primal_size);
        double slope =
            sum(columns_, [&](int j) { return abs(gradient_[j] * point.x[j]); }) /
            (sum(columns_, [&](int j) { return abs(point.x[j]) / layout_.lengths[j]; }) + TINY);
        dual_ = max({dual_size_of(y, coupled_), slope, kappa_ / primal_, sqrt(TINY)});
    }

    void factorize() {
        for (measure(); !try_factor(); stiffen(EASING))
            if (min(regularization_[0], regularization_[1]) >= MOST_REGULARIZATION)
                throw Breakdown();
    }

    void stiffen(double factor) {
        for (double& own : regularization_) own = min<double>(factor * own, MOST_REGULARIZATION);
    }

    bool try_factor() {
        double regularization = regularization_[1] * primal_ / dual_, slack = INEQUALITY;
        Vec &least_give = scratch_, &weights = newton.weights(), &diagonal = newton.diagonal();
        for (int i : rows_)
            least_give[i] =
                regularization * square(point.row_lengths[i]) * (layout_.pinned[i] ? 1 : slack);
        for (auto& barrier : point.barriers) {
            int first = barrier->rows.first;
            barrier->weigh(&point.arguments[first], &least_give[first], &weights[first]);
        }
        double damping = regularization_[0] * dual_ / primal_;
        for (int j : columns_) diagonal[j] = damping_[j] = damping / square(layout_.lengths[j]);
        add_multiple(diagonal.data(), 1, layout_.program.ridge.data(), layout_.program.size());
        return newton.factorize();
    }

    // Regularize more where rounding spoils the direction, and less where regularizing does.
    void adapt() {
        auto missed = [&](int k) { return target_[pinned_[k]] / point.row_lengths[pinned_[k]]; };
        double lags[2] = {
            rms(columns_, [&](int j) { return residual_[j] * layout_.lengths[j]; }) / dual_,
            rms(range(pinned_.size()), missed) / primal_};
        double harms[2] = {regularization_[0] * size_of(point.dx) / primal_,
                           regularization_[1] * dual_size_of(point.dy, pinned_) / dual_};
        double noise = share_ * needed_.worst;
        bool noisy = noise > max({0.1 * (lags[0] + lags[1]), harms[0] + harms[1],
                                  share_ / PRECISION / 10, 100 * ROUNDING});
        if (noisy) return stiffen(10);
        for (int side : range(2))
            if (harms[side] > max({0.1 * lags[side], share_, noise}))
                regularization_[side] /= EASING;
    }

    void aim(const Aim& aim, bool precise) {
        point.aim(aim, target_);
        scale_into(rhs_.data(), -aim.shrink, residual_.data(), columns_.size());
        newton.solve(rhs_, target_, precise ? &needed_ : nullptr, point.dx, point.dy);
        point.follow();
    }

    double predicted() {
        return point.total([](Barrier& barrier) { return barrier.predicted(); });
    }

    double work() const {
        return dot(point.dx, residual_) -
               point.total([](Barrier& barrier) { return barrier.work(); });
    }

    static double centring(double first) {
        return max<double>(std::pow(1 - min(first, 1.0), 3), LEAST_CENTRING);
    }

    static double inside(double longest) {
        return min(longest * (NEAREST - CAUTION * (1 - min(longest, 1.0))), 1.0);
    }

    Stride corrected(double excess) {
        double first = point.longest(1);
        if (first < (--rest_ < 0 ? LONG : SHORT / steady_)) return embedded(excess);
        predicted();
        double sigma = centring(first);
        aim({1 - sigma, sigma * excess / point.degree, 1, min(first / TRUSTED, 1.0)}, true);
        return {inside(point.longest(1 / NEAREST)), 1 - sigma, (sigma - 1) * kappa_};
    }

    Stride embedded(double excess) {
        double gap = excess + kappa_, first_work = work(), theta = 0, dkappa = 0;
        Vec dx = point.dx, dy = point.dy;
        aim(RESCALING, true);
        double resistance = gap - work();
        point.dx.swap(dx), point.dy.swap(dy);  // the predictor is the point's again

        // Adds θ's direction to the point's, and returns the step in x and τ themselves.
        auto with_theta = [&](Aim whole, double own_work) {
            theta = own_work / resistance, whole.shrink += theta, whole.drop += 2 * theta;
            point.aim(whole, scratch_);
            add_multiple(point.dx, theta, dx), add_multiple(point.dy, theta, dy), point.follow();
            dkappa = whole.centre - whole.drop * kappa_;
            double most = 1 / max(NEAREST + theta, 1e-3);
            double reach = point.longest(dkappa < 0 ? min(most, kappa_ / -dkappa) : most);
            return reach / (1 - reach * theta);
        };

        double first = with_theta(PREDICTOR, first_work);
        double sigma = centring(first), share = min(first / TRUSTED, 1.0),
               bend = share * theta * (1 + theta);
        double crossed = share * predicted() - bend * gap;
        Aim corrector{1 - sigma, sigma * gap / (point.degree + 1), 1 - bend, share};
        aim(corrector, true);
        double step = inside(with_theta(corrector, work() - crossed));
        steady_ = abs(theta) < STEADY ? steady_ + 1 : 0, rest_ = int(REST) * steady_;
        return {step / (1 + step * theta), corrector.shrink + theta, dkappa};
    }
};
