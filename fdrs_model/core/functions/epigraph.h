// Sets above a function.
#pragma once

#include "groups.h"
#include "roots.h"

struct Paraboloid : Proximable {
    void prox(In v, In step, Out x) const override {
        for (int at = 0; at < size; at += group) {
            double t = v[at], tail = length(v + at + 1, group - 1);
            std::copy_n(v + at, group, x + at);
            if (tail * tail <= t) continue;
            double ratio = 0.5 * step[at] / step[at + group - 1];
            double radius = cubic_root(ratio - t, ratio * tail);
            scale_into(x + at, std::fmin(radius / tail, 1.0), v + at, group),
                x[at] = radius * radius;
        }
    }
};

struct Epigraph : Function {
    std::unique_ptr<Function> inner;
    double level = 0;

    bool has_prox() const override { return inner->separable && inner->has_prox(); }

    void prox(In v, In step, Out x) const override {
        if (!has_prox() || !(dot(v, v, size) < INF)) return original_prox(v, step, x);
        std::copy_n(v, size, x);
        for (int i : range(inner->lower.size()))
            x[i + 1] = clip(x[i + 1], inner->lower[i], inner->upper[i]);
        double violation = inner->value(x + 1) - level - v[0], most = 0;
        if (violation <= 0) return;
        Vec steps(inner->size);
        auto excess = [&](double rise) {
            scale_into(steps.data(), rise / step[0], step + 1, inner->size);
            inner->prox(v + 1, steps.data(), x + 1), x[0] = v[0] + rise;
            return std::fmax(std::fmin(inner->value(x + 1) - level - v[0] - rise, HUGEST), -HUGEST);
        };
        for (int i : rows()) most = max(most, abs(v[i]));
        excess(root(excess, std::fmin(violation, most > 0 ? most : 1)));
    }

   private:
    static inline Tuned WIDTH{"epigraph.WIDTH"}, SPAN{"epigraph.SPAN"}, HUGEST{"epigraph.HUGE"};

    // Of a decreasing function: a bracket, then false position with the Illinois rule.
    template <class Excess>
    static double root(Excess excess, double guess) {
        double low = guess, high = guess, above = excess(guess), below = above, factor = WIDTH;
        for (; below > 0; factor *= factor) {
            if (high / guess > SPAN || high > HUGEST) return high;
            low = high, above = below, below = excess(high *= factor);
        }
        for (; above < 0; factor *= factor) {
            if (guess / low > SPAN || low < 1 / HUGEST) return low;
            high = low, below = above, above = excess(low /= factor);
        }
        for (int count = 0, last = 0; high - low > 4 * EPSILON * high && above != 0 && below != 0;
             ++count) {
            double middle = low + (high - low) * (above / (above - below));
            if (high > WIDTH * low || count > NEWTON_STEPS / 2) middle = sqrt(low) * sqrt(high);
            middle = clip(middle, low * (1 + 2 * EPSILON), high * (1 - 2 * EPSILON));
            double own = excess(middle);
            int side = own > 0 ? 1 : -1;
            (side > 0 ? low : high) = middle, (side > 0 ? above : below) = own;
            if (std::exchange(last, side) == side) (side > 0 ? below : above) /= 2;
        }
        return above == 0 ? low : high;
    }
};
