// Compiled versions of `functions/roots.py`, for one unknown.
#pragma once

#include "../linear/numbers.h"

inline Tuned NEWTON_STEPS("roots.NEWTON_STEPS"), SETTLED_ROOT("roots.SETTLED"),
    LOG_TINY("roots.LOG_TINY");

// `step` takes one of Newton's, and returns its relative size. A NaN never asks for more.
template <class Step>
void settle(Step step) {
    for (int count = 0; count < NEWTON_STEPS && abs(step()) > SETTLED_ROOT;) ++count;
}

// The ω with ω + log ω = z.
inline double wright_omega(double z) {
    z = max<double>(z, LOG_TINY);
    double soft = max(std::log1p(std::exp(min(z, -LOG_TINY))), z);
    double omega = soft * (1 - std::log1p(soft) / (2 + soft));
    double residual = z - omega - std::log(omega), newton = residual / (1 + omega);
    omega *= 1 + newton * (1 + 0.5 * newton / (1 + omega + residual * (2.0 / 3) - newton));
    return omega * (1 + (z - omega - std::log(omega)) / (1 + omega));
}

// The x with x + pull · exp x = v.
inline double exp_root(double v, double pull) {
    double moved = wright_omega(v + std::log(pull));
    return moved > 1 ? std::log(moved / pull) : v - moved;
}

// The x ≥ 0 with x + pull · x^q = v, for v ≥ 0 and q > 0.
inline double pulled_down(double v, double pull, double q) {
    if (q == 1) return v / (1 + pull);
    if (q == 2) return v / (0.5 + std::hypot(0.5, sqrt(pull) * sqrt(v)));
    if (q == 0.5) return square(v / (0.5 * pull + std::hypot(0.5 * pull, sqrt(v))));
    double x = min(v, std::pow(v / pull, 1 / q));
    settle([&] {
        double force = pull * std::pow(x, q), total = x + force;
        double change = x > TINY ? std::log(total / v) * (total / (x + q * force)) : 0;
        x *= std::exp(-change);
        return change * max(q, 1.0);
    });
    return x;
}

// The x > 0 with x − pull · x^q = v, for q < 0.
inline double pushed_up(double v, double pull, double q) {
    double above = max(v, 0.0), below = max(-v, 0.0), balanced = std::pow(pull, 1 / (1 - q));
    double x = v >= 0 ? max(v, balanced) : min(balanced, std::pow(below / pull, 1 / q));
    settle([&] {
        double force = pull * std::pow(x, q), left = x + below, right = force + above;
        double change = x > TINY ? std::log(left / right) / (x / left - q * (force / right)) : 0;
        x *= std::exp(-change);
        return change * max(-q, 1.0);
    });
    return x;
}

// The largest r with r³ + p r = q, for q ≥ 0.
inline double cubic_root(double p, double q) {
    double r = sqrt(max(-p, 0.0)) + std::fmin(std::cbrt(q), q / abs(p));
    settle([&] {
        double change = r > 0 ? (r * r + p - q / r) / (3 * r * r + p) : 0;
        r *= 1 - change;
        return change;
    });
    return r;
}
