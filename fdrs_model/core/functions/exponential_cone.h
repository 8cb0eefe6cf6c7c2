// The projection of `functions/exponential_cone.py`, one cone at a time.
#pragma once

#include "function.h"

struct ExponentialCone : Proximable {
    void prox(In v, In, Out found) const override {
        for (int at = 0; at < size; at += 3) project(v[at], v[at + 1], v[at + 2], found + at);
    }

   private:
    static inline Tuned REACH{"exponential_cone.REACH"}, CELLS{"roots.CELLS"},
        HALLEY_STEPS{"exponential_cone.HALLEY_STEPS"};

    static void project(double x, double y, double z, Out found) {
        auto set = [=](double a, double b, double c) { found[0] = a, found[1] = b, found[2] = c; };
        if (y > 0 && y * std::exp(x / y) <= z) return set(x, y, z);
        set(min(x, 0.0), 0, max(z, 0.0));
        if (!(x > 0 || y > 0) || (x > 0 && x * std::exp(y / x - 1) <= -z)) return;
        double scale = max({abs(x), abs(y), abs(z)}), end = REACH - 2 * REACH / CELLS;
        double rho = ray(x / scale, y / scale, z / scale, end), rise = std::exp(rho);
        if (rho > end) return;
        if (rho < -end) return set(min(x, 0.0), y, y * std::exp(min(x, 0.0) / y));
        double along = max(x / scale * rho + y / scale + z / scale * rise, 0.0);
        along *= scale / (rho * rho + 1 + rise * rise);
        set(along * rho, along, along * rise);
    }

    static double ray(double x, double y, double z, double end) {
        double lowest = x > 0 ? 1 - y / x : -INF, highest = y > 0 ? x / y : INF, rho = 0;
        auto is_below = [&] {
            if (rho < lowest || !(rho < highest)) return rho < lowest;
            double rise = std::exp(rho), less = rho - 1;
            return (less * x + y) * rise - (x - rho * y) / rise < z * (rho * less + 1);
        };
        for (int cells = 2; cells <= CELLS; cells *= 2)
            rho += (is_below() ? 1 : -1) * REACH / cells;
        if (abs(rho) >= end) return rho;
        for (int count = 0; count < HALLEY_STEPS; ++count) {
            double rise = std::exp(rho), less = rho - 1;
            double along = (less * x + y) * rise, normal = (x - rho * y) / rise;
            double gap = along - normal - z * (rho * less + 1);
            double rate = along + normal + x * rise + y / rise - z * (rho + less);
            double bend = along - normal + 2 * (x * rise - y / rise - z);
            rho -= gap / (rate - 0.5 * bend * (gap / rate));
        }
        return rho;
    }
};
