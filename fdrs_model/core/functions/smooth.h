// Functions with a gradient, on the inside of their domains at least.
#pragma once

#include "function.h"
#include "roots.h"

inline Tuned STEEPEST("exponential.STEEPEST");

// A weighted sum of one formula, which `Own` gives for an entry and its place.
template <class Own>
struct Entrywise : Proximable {
    Vec weight;

    const Own& own() const { return static_cast<const Own&>(*this); }

    double value(In x) const override {
        return sum(rows(), [&](int i) { return weight[i] * own().at(x[i], i); });
    }

    void gradient(In x, Out found) const override {
        for (int i : rows()) found[i] = weight[i] * own().first(x[i], i);
    }

    void prox(In v, In step, Out x) const override {
        for (int i : rows()) x[i] = own().nearest(v[i], step[i] * weight[i], i);
    }

    void hessian(In x, Out found) const override {
        for (int i : rows()) found[i] = weight[i] * own().second(x[i], i);
    }
};

struct Squares : Entrywise<Squares> {
    double at(double x, int) const { return 0.5 * x * x; }
    double first(double x, int) const { return x; }
    double second(double, int) const { return 1; }
    double nearest(double v, double pull, int) const { return v / (1 + pull); }
};

struct Huber : Entrywise<Huber> {
    Vec low, high;  // the ends of the quadratic part

    double at(double x, int i) const { return first(x, i) * (x - 0.5 * first(x, i)); }
    double first(double x, int i) const { return clip(x, low[i], high[i]); }
    double second(double x, int i) const { return low[i] <= x && x <= high[i]; }

    double nearest(double v, double pull, int i) const {
        double inside = v / (1 + pull), end = first(inside, i);
        return end == inside ? inside : v - pull * end;
    }
};

struct NegLog : Entrywise<NegLog> {
    double at(double x, int) const { return -std::log(max(x, 0.0)); }
    double first(double x, int) const { return -1 / max(x, 1 / sqrt(STEEPEST)); }
    double second(double x, int i) const { return square(first(x, i)); }
    double nearest(double v, double pull, int) const { return positive_root(v, pull); }
};

struct Logistic : Entrywise<Logistic> {
    double at(double x, int) const { return max(x, 0.0) + std::log1p(std::exp(-abs(x))); }
    double first(double x, int) const { return 1 / (1 + std::exp(-x)); }

    double second(double x, int) const {
        double odds = std::exp(-abs(x));
        return odds / square(1 + odds);
    }

    double nearest(double v, double pull, int i) const {
        double target = min(v, pull - v), x = min(exp_root(target, 0.5 * pull), 0.0);
        settle([&] {
            double chance = first(x, i), force = pull * chance;
            double change = (x - target + force) / (1 + force * (1 - chance));
            x -= change;
            return change;
        });
        return v > 0.5 * pull ? -x : x;
    }
};

struct Exp : Entrywise<Exp> {
    double at(double x, int) const { return std::exp(x); }
    double first(double x, int) const { return min<double>(std::exp(x), STEEPEST); }
    double second(double x, int i) const { return first(x, i); }
    double nearest(double v, double pull, int) const { return exp_root(v, pull); }
};

struct Entropy : Entrywise<Entropy> {
    double at(double x, int) const { return max(x, 0.0) * std::log(max(x, TINY)); }
    double first(double x, int) const { return 1 + std::log(max(x, TINY)); }
    double second(double x, int) const { return 1 / max(x, 1 / STEEPEST); }

    double nearest(double v, double pull, int) const {
        return pull * wright_omega(v / pull - 1 - std::log(pull));
    }

    void subgradient(In x, In near, Out found) const override {
        for (int i : rows())
            found[i] = x[i] > 1 / STEEPEST ? weight[i] * first(x[i], i)
                                           : min(near[i], weight[i] * (1 - std::log(STEEPEST)));
    }
};

struct Power : Entrywise<Power> {
    double exponent = 2;
    bool is_signed = false;

    double raised(double x, double power) const {
        return std::pow(abs(is_signed ? x : max(x, 0.0)), power);
    }

    double at(double x, int) const {
        return (0 < exponent && exponent < 1 ? -1 : 1) * raised(x, exponent);
    }

    double first(double x, int) const {
        double size = abs(exponent) * min<double>(raised(x, exponent - 1), STEEPEST);
        return exponent > 1 && x > 0 ? size : -size;
    }

    double second(double x, int) const {
        return abs(exponent * (exponent - 1)) * min<double>(raised(x, exponent - 2), STEEPEST);
    }

    double nearest(double v, double pull, int) const {
        if (exponent < 1) return pushed_up(v, abs(exponent) * pull, exponent - 1);
        double x = pulled_down(is_signed ? abs(v) : max(v, 0.0), exponent * pull, exponent - 1);
        return is_signed ? std::copysign(x, v) : x;
    }

    void subgradient(In x, In near, Out found) const override {
        for (int i : rows()) {
            double own = weight[i] * first(x[i], i);
            found[i] = is_signed || x[i] > 0 ? own : min(near[i], own);
        }
    }
};

struct QuadForm : Function {
    Matrix matrix;
    double scale = 1;

    double value(In x) const override {
        Vec pull(size);
        gradient(x, pull.data());
        return 0.5 * dot(x, pull.data(), size);
    }

    void gradient(In x, Out found) const override {
        matrix.apply(rows(), x, found);
        for (int i : rows()) found[i] *= scale;
    }
};

struct LogSumExp : Function {
    Vec weight;

    double value(In x) const override {
        return sum(groups(), [&](int g) {
            In own = x + g * group;
            double top = largest(own, group);
            double odds = sum(range(group), [&](int i) { return std::exp(own[i] - top); });
            return weight[g] * (top + std::log(odds));
        });
    }

    void gradient(In x, Out found) const override {
        for (int g : groups()) {
            range own(g * group, (g + 1) * group);
            double top = largest(x + own.first, group);
            double odds = sum(own, [&](int i) { return found[i] = std::exp(x[i] - top); });
            for (int i : own) found[i] *= weight[g] / odds;
        }
    }
};

struct RelativeEntropy : Function {
    Vec weight;

    double value(In x) const override {
        return sum(groups(), [&](int g) {
            double top = max(x[2 * g], 0.0), bottom = max(x[2 * g + 1], TINY), ratio = top / bottom;
            bool ordinary = TINY < ratio && ratio < INF;
            double rise = ordinary ? std::log(ratio) : std::log(top) - std::log(bottom);
            return top == 0 ? 0 : weight[g] * top * rise;
        });
    }
};
