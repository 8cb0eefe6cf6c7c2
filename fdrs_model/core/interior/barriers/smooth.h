// Compiled versions of `engine/interior/barriers/smooth.py`.
#pragma once

#include "barrier.h"

inline Tuned MODEL_ERROR("smooth.MODEL_ERROR");

// Armijo's test, for a step of `length` · dp along which the model bends by `bend`.
inline double armijo(const Function& function, In p, In slope, In dp, double length, double bend) {
    Vec moved(p, p + function.size);
    add_multiple(moved.data(), length, dp, function.size);
    double before = function.value(p), after = function.value(moved.data());
    double size = abs(before) + sum(function.rows(), [&](int i) { return abs(slope[i] * p[i]); });
    return after - before - length * dot(slope, dp, function.size) - MODEL_ERROR * bend -
           ROUNDING * size;
}

class Bend : public Barrier {
   public:
    Bend(const Function& function, Start start)
        : function_(function),
          p_(start.points, start.points + function.size),
          y_(p_.size()),
          dp_(y_),
          dy_(y_),
          surplus_(y_),
          target_(y_) {
        function.gradient(p_.data(), y_.data());
        if (!is_a<LogSumExp>(function)) return;
        shape(function.size, {function.group, true, 0, true});
        lean.assign(function.size, 1.0);
    }

    void duals(Out y) const override { std::copy(y_.begin(), y_.end(), y); }

    void weigh(In arguments, In, Out diagonal) override {
        for (int i : function_.rows()) surplus_[i] = p_[i] - arguments[i];
        pattern.lean ? duals(diagonal) : function_.hessian(p_.data(), diagonal);
    }

    void target(const Aim& aim, Out found) override {
        for (int i : function_.rows()) found[i] = target_[i] = aim.shrink * surplus_[i];
    }

    void follow(In dr, In dy) override {
        for (int i : function_.rows()) dp_[i] = dr[i] - target_[i], dy_[i] = dy[i];
    }

    double longest(double) override { return INF; }
    double work() const override { return -dot(dy_, surplus_); }
    double predicted() override { return 0; }

    double remainder(double length) const override {
        if (function_.quadratic) return 0;
        return armijo(function_, p_.data(), y_.data(), dp_.data(), length, length * dot(dp_, dy_));
    }

    void move(double length) override {
        add_multiple(p_, length, dp_), function_.gradient(p_.data(), y_.data());
    }

    double graph(Out points, Out y) const override {
        std::copy(p_.begin(), p_.end(), points), duals(y);
        return 0;
    }

   private:
    const Function& function_;
    Vec p_, y_, dp_, dy_, surplus_, target_;
};

// The slacks of `pairs_` are the arms, one after the other.
class Arms : public Barrier {
   public:
    Arms(const Function& function, Start start, bool both)
        : function_(function),
          size_(function.size),
          arms_(1 + both),
          y_(size_),
          dy_(size_),
          surplus_(size_) {
        reads_rows = false, degree = size_ * arms_, pairs_.resize(degree);
        for (Vec* own : {&slopes_, &lag_, &hessians_, &compliances_, &force_, &pushed_})
            own->resize(degree);
        each([&](int i, int k, double sign) {
            pairs_.s[k] = max(sign * start.points[i], 0.0) + start.reach[i];
            pairs_.z[k] = start.mu / pairs_.s[k];
        });
        evaluate();
        each(
            [&](int i, int k, double sign) { y_[i] += sign * (slopes_[k] - pairs_.z[k]) / arms_; });
    }

    void duals(Out y) const override { std::copy(y_.begin(), y_.end(), y); }

    void weigh(In arguments, In, Out diagonal) override {
        Complementary& p = pairs_;
        for (int i : range(size_)) surplus_[i] = joined(p.s, i) - arguments[i];
        each([&](int i, int k, double sign) {
            p.products[k] = p.s[k] * p.z[k], p.ratio[k] = p.z[k] / p.s[k];
            lag_[k] = slopes_[k] - p.z[k] - sign * y_[i];
        });
        excess = dot(p.s, p.z), find_weights(diagonal);
    }

    void target(const Aim& aim, Out found) override {
        Complementary& p = pairs_;
        for (int k : p.all()) {
            p.alone[k] = aim.change(p.products[k], p.crossed[k]) / p.s[k];
            pushed_[k] = force_[k] = p.alone[k] - aim.shrink * lag_[k];
        }
        yield(pushed_);
        for (int i : range(size_)) found[i] = joined(pushed_, i) + aim.shrink * surplus_[i];
    }

    void follow(In, In dy) override {
        Complementary& p = pairs_;
        each([&](int i, int k, double sign) { p.ds[k] = force_[k] + sign * (dy_[i] = dy[i]); });
        yield(p.ds);
        for (int k : p.all()) p.dz[k] = p.alone[k] - p.ratio[k] * p.ds[k];
    }

    double longest(double) override { return pairs_.longest(); }
    double work() const override { return -dot(dy_, surplus_) - dot(pairs_.ds, lag_); }
    double predicted() override { return pairs_.predicted(); }

    double remainder(double length) const override {
        return sum(range(arms_), [&](int arm) {
            int at = arm * size_;
            return armijo(function_, &pairs_.s[at], &slopes_[at], &pairs_.ds[at], length,
                          length * bend({at, at + size_}));
        });
    }

    void move(double length) override {
        pairs_.move(length), add_multiple(y_, length, dy_), evaluate();
    }

    double graph(Out points, Out y) const override {
        // Only a power above one has a slope at zero that a multiplier can balance.
        auto* power = is_a<Power>(function_);
        bool lands = power && power->exponent > 1 && arms_ == 1;
        for (int i : range(size_)) {
            y[i] = clip(y_[i], arms_ > 1 ? -slopes_[size_ + i] : -INF, slopes_[i]);
            points[i] = lands && pairs_.vanishing[i] ? 0 : joined(pairs_.s, i);
        }
        double gap = 0;
        each([&](int i, int k, double sign) { gap += pairs_.s[k] * (slopes_[k] - sign * y[i]); });
        return gap;
    }

   private:
    const Function& function_;
    Complementary pairs_;
    int size_, arms_;
    Vec y_, dy_, surplus_, slopes_, lag_, hessians_, compliances_, force_, pushed_;

    void find_weights(Out diagonal) {
        for (int arm : range(arms_))
            function_.hessian(&pairs_.s[arm * size_], &hessians_[arm * size_]);
        for (int k : pairs_.all()) compliances_[k] = 1 / (hessians_[k] + pairs_.ratio[k]);
        for (int i : range(size_))
            diagonal[i] = 1 / (compliances_[i] + (arms_ > 1 ? compliances_[size_ + i] : 0));
    }

    // Forces become the moves that they cause.
    void yield(Vec& forces) const {
        for (int k : pairs_.all()) forces[k] *= compliances_[k];
    }

    double bend(range arm) const {
        return sum(arm, [&](int k) { return hessians_[k] * square(pairs_.ds[k]); });
    }

    template <class Visit>
    void each(Visit visit) const {
        for (int arm : range(arms_))
            for (int i : range(size_)) visit(i, arm * size_ + i, arm ? -1.0 : 1.0);
    }

    double joined(const Vec& arms, int i) const {
        return arms[i] - (arms_ > 1 ? arms[size_ + i] : 0);
    }

    void evaluate() {
        for (int arm : range(arms_))
            function_.gradient(&pairs_.s[arm * size_], &slopes_[arm * size_]);
    }
};
