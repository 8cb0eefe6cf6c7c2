// Functions with a gradient, on the inside of their domains at least.
#pragma once

#include "function.h"

inline Tuned STEEPEST("exponential.STEEPEST");

// A weighted sum of one formula, which `Own` gives for an entry and its place.
template <class Own, class Base = Function>
struct Entrywise : Base {
    Vec weight;

    const Own& own() const { return static_cast<const Own&>(*this); }

    double value(In x) const override {
        return sum(this->rows(), [&](int i) { return weight[i] * own().at(x[i], i); });
    }

    void gradient(In x, Out found) const override {
        for (int i : this->rows()) found[i] = weight[i] * own().first(x[i], i);
    }

    void hessian(In x, Out found) const override {
        for (int i : this->rows()) found[i] = weight[i] * own().second(x[i], i);
    }
};

struct Squares : Entrywise<Squares, Proximable> {
    double at(double x, int) const { return 0.5 * x * x; }
    double first(double x, int) const { return x; }
    double second(double, int) const { return 1; }

    void prox(In v, In step, Out x) const override {
        for (int i : rows()) x[i] = v[i] / (1 + step[i] * weight[i]);
    }
};

struct Huber : Entrywise<Huber, Proximable> {
    Vec low, high;  // the ends of the quadratic part

    double at(double x, int i) const { return first(x, i) * (x - 0.5 * first(x, i)); }
    double first(double x, int i) const { return clip(x, low[i], high[i]); }
    double second(double x, int i) const { return low[i] <= x && x <= high[i]; }

    void prox(In v, In step, Out x) const override {
        for (int i : rows()) {
            double pull = step[i] * weight[i], inside = v[i] / (1 + pull), end = first(inside, i);
            x[i] = end == inside ? inside : v[i] - pull * end;
        }
    }
};

struct NegLog : Entrywise<NegLog, Proximable> {
    double at(double x, int) const { return -std::log(max(x, 0.0)); }
    double first(double x, int) const { return -1 / max(x, 1 / sqrt(STEEPEST)); }
    double second(double x, int i) const { return square(first(x, i)); }

    void prox(In v, In step, Out x) const override {
        for (int i : rows()) x[i] = positive_root(v[i], step[i] * weight[i]);
    }
};

struct Logistic : Entrywise<Logistic> {
    double at(double x, int) const { return max(x, 0.0) + std::log1p(std::exp(-abs(x))); }
    double first(double x, int) const { return 1 / (1 + std::exp(-x)); }

    double second(double x, int) const {
        double odds = std::exp(-abs(x));
        return odds / square(1 + odds);
    }
};

struct Exp : Entrywise<Exp> {
    double at(double x, int) const { return std::exp(x); }
    double first(double x, int) const { return min<double>(std::exp(x), STEEPEST); }
    double second(double x, int i) const { return first(x, i); }
};

struct Entropy : Entrywise<Entropy> {
    double at(double x, int) const { return max(x, 0.0) * std::log(max(x, TINY)); }
    double first(double x, int) const { return 1 + std::log(max(x, TINY)); }
    double second(double x, int) const { return 1 / max(x, 1 / STEEPEST); }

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

    void gradient(In x, Out found) const override {
        for (int g : groups()) {
            double ratio = x[2 * g] / x[2 * g + 1];
            found[2 * g] = weight[g] * (1 + std::log(ratio)), found[2 * g + 1] = -weight[g] * ratio;
        }
    }
};
