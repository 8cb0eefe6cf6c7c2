// Bounds and kinks.
#pragma once

#include "function.h"

inline double normal(double x, double near, double lower, double upper) {
    return (near > 0 ? x >= upper : x <= lower) ? near : 0 * near;
}

struct Box : Proximable {
    void prox(In v, In, Out x) const override {
        for (int i : rows()) x[i] = clip(v[i], lower[i], upper[i]);
    }

    void subgradient(In x, In near, Out found) const override {
        for (int i : rows()) found[i] = normal(x[i], near[i], lower[i], upper[i]);
    }
};

struct Bounded : Function {
    std::unique_ptr<Function> inner;

    double value(In x) const override { return inner->value(x); }
    bool has_prox() const override { return inner->has_prox(); }

    void prox(In v, In step, Out x) const override {
        inner->prox(v, step, x);
        for (int i : rows()) x[i] = clip(x[i], lower[i], upper[i]);
    }

    void subgradient(In x, In near, Out found) const override {
        Vec own(size);
        inner->subgradient(x, near, own.data());
        for (int i : rows()) found[i] = own[i] + normal(x[i], near[i] - own[i], lower[i], upper[i]);
    }
};

inline const Function& unbounded(const Function& function) {
    auto* bounded = is_a<Bounded>(function);
    return bounded ? *bounded->inner : function;
}

struct PiecewiseLinear : Proximable {
    int count = 0;  // of each row's kinks
    Vec kinks, slopes, level;

    In kinks_of(int i) const { return &kinks[size_t(i) * count]; }
    In slopes_of(int i) const { return &slopes[size_t(i) * (count + 1)]; }

    double value(In x) const override {
        return sum(rows(), [&](int i) {
            In at = kinks_of(i), rates = slopes_of(i);
            double total = level[i] + rates[0] * min(x[i] - at[0], 0.0);
            for (int k : range(count))
                total +=
                    rates[k + 1] * clip(x[i] - at[k], 0, k + 1 < count ? at[k + 1] - at[k] : INF);
            return total;
        });
    }

    void prox(In v, In step, Out x) const override {
        for (int i : rows()) {
            In at = kinks_of(i), rates = slopes_of(i);
            double found = v[i] - step[i] * rates[0];
            for (int k : range(count))
                found = min(found, max(v[i] - step[i] * rates[k + 1], at[k]));
            x[i] = found;
        }
    }

    void subgradient(In x, In near, Out found) const override {
        for (int i : rows()) {
            In at = kinks_of(i), rates = slopes_of(i);
            int left = 0, right = 0;
            for (int k : range(count)) left += x[i] > at[k], right += x[i] >= at[k];
            found[i] = clip(near[i], rates[left], rates[right]);
        }
    }
};
