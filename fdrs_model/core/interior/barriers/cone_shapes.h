// Compiled versions of `engine/interior/barriers/cone_shapes.py`, for one cone.
#pragma once

#include <array>

#include "barrier.h"

struct Triple : std::array<double, 3> {
    static Triple at(In entries) { return {entries[0], entries[1], entries[2]}; }
    void put(Out entries) const { std::copy(begin(), end(), entries); }
};

inline Triple operator*(double c, Triple a) { return {c * a[0], c * a[1], c * a[2]}; }
inline Triple operator+(Triple a, Triple b) { return {a[0] + b[0], a[1] + b[1], a[2] + b[2]}; }
inline Triple operator-(Triple a, Triple b) { return a + -1 * b; }
inline double dot(Triple a, Triple b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

inline Triple cross(Triple a, Triple b) {
    return {a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]};
}

// The barrier at a point. The exponential cone has one ψ, so its second normal is zero.
struct Local {
    int first;  // of the two positive entries
    double p[2], shares[2];
    Triple normals[2];
    double bends[2], growth[2];

    Triple on_positive(double a, double b) const {
        return first ? Triple{0, a / p[0], b / p[1]} : Triple{a / p[0], b / p[1], 0};
    }

    Triple slope() const { return normals[0] + normals[1] + on_positive(shares[0], shares[1]); }

    std::array<Triple, 5> roots() const {
        return {normals[0], normals[1], sqrt(bends[0] + bends[1]) * on_positive(1, -1),
                on_positive(sqrt(shares[0]), 0), on_positive(0, sqrt(shares[1]))};
    }

    Triple third(Triple u, Triple v) const {
        double a[2] = {u[first] / p[0], u[first + 1] / p[1]},
               b[2] = {v[first] / p[0], v[first + 1] / p[1]};
        double turn_u = a[0] - a[1], turn_v = b[0] - b[1];
        auto own = [&](int k, double sign) {
            double change = growth[k] * turn_u * turn_v - sign * (a[k] * turn_v + b[k] * turn_u);
            return shares[k] * a[k] * b[k] - 0.5 * (bends[0] + bends[1]) * change;
        };
        Triple result = on_positive(own(0, 1), own(1, -1));
        for (int k : range(2)) {
            double along_u = dot(normals[k], u), along_v = dot(normals[k], v);
            result = result + (along_u * along_v + 0.5 * bends[k] * turn_u * turn_v) * normals[k] +
                     0.5 * bends[k] * (along_u * turn_v + along_v * turn_u) * on_positive(1, -1);
        }
        return result;
    }
};

inline Tuned SHADOW_STEPS("cone_shapes.NEWTON_STEPS_TO_SHADOW"), DEEPEST("cone_shapes.DEEPEST");

struct ExponentialShape {
    Triple inside(Triple point, Triple reach) const {
        return point + largest(reach.data(), 3) * Triple{-0.83, 0.81, 1.29};
    }

    bool contains(Triple s) const { return s[1] > 0 && s[1] * std::log(s[2] / s[1]) > s[0]; }
    double dual_margin(Triple z) const {
        return z[0] < 0 ? 1 - z[1] / z[0] + std::log(-z[2] / z[0]) : -1;
    }

    Local at(Triple s) const {
        double rise = std::log(s[2] / s[1]), psi = s[1] * rise - s[0];
        Triple normal = 1 / psi * Triple{-1, rise - 1, s[1] / s[2]};
        return {1, {s[1], s[2]}, {1, 1}, {normal, {}}, {s[1] / psi, 0}, {1, 0}};
    }

    // By Newton's method on q + log(1 + q) = margin, whose slope stays between one and two.
    Triple shadow(Triple dual) const {
        double margin = dual_margin(dual), a = -dual[0],
               q = max(margin / 2, margin - std::log1p(margin));
        for (int step = 0; step < SHADOW_STEPS; ++step) {
            double change = (q + std::log1p(q) - margin) / (1 + 1 / (1 + q));
            q -= change;
            if (square(change) < EPSILON * q * q) break;
        }
        double y = 1 / (a * q), z = (1 + 1 / q) / dual[2];
        return {y * std::log(z / y) - 1 / a, y, z};
    }
};

struct PowerShape {
    double alpha[2];

    double log_mean(double x, double y) const {
        return alpha[0] * std::log(x) + alpha[1] * std::log(y);
    }
    double mean(Triple s) const { return std::exp(log_mean(s[0], s[1])); }

    Triple inside(Triple point, Triple reach) const {
        Triple s{max(point[0], 0.0) + reach[0], max(point[1], 0.0) + reach[1], point[2]};
        double growth = max((abs(s[2]) + reach[2]) / mean(s), 1.0);
        return {growth * s[0], growth * s[1], s[2]};
    }

    bool contains(Triple s) const { return mean(s) > abs(s[2]); }

    double dual_margin(Triple z) const {
        return log_mean(z[0] / alpha[0], z[1] / alpha[1]) - std::log(abs(z[2]) + TINY);
    }

    Local at(Triple s) const {
        Local local{0, {s[0], s[1]}, {alpha[1], alpha[0]}, {}, {}, {alpha[0], alpha[1]}};
        double own = mean(s);
        for (int k : range(2)) {
            double sign = k ? -1 : 1, psi = own + sign * s[2];
            local.normals[k] = 1 / psi * Triple{alpha[0] * own / s[0], alpha[1] * own / s[1], sign};
            local.bends[k] = alpha[0] * alpha[1] * own / psi;
        }
        return local;
    }

    Triple shadow(Triple dual) const {
        double goal = 2 * min<double>(dual_margin(dual), DEEPEST), level = goal / 2;
        for (int step = 0; step < SHADOW_STEPS; ++step) {
            double value = -level, slope = -1, rise = std::expm1(level);
            for (double share : alpha) {
                double rate = (1 + share) / (2 * share);
                value += 2 * share * std::log1p(rate * rise);
                slope += 2 * (1 + rise) * share * rate / (1 + rate * rise);
            }
            level -= (value - goal) / slope;
        }
        Triple s{};
        for (int k : range(2)) s[k] = (2 * alpha[k] / std::expm1(level) + 1 + alpha[k]) / dual[k];
        s[2] = ((dual[2] < 0) - (dual[2] > 0)) * mean(s) * std::exp(-level / 2);
        return s;
    }
};
