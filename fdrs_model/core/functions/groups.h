// Norms, balls and cones.
#pragma once

#include "../linear/square.h"
#include "function.h"
#include "hermitian.h"

inline void scale_into(Out x, double factor, In v, int n) {
    for (int i : range(n)) x[i] = factor * v[i];
}

struct Norm2 : Proximable {
    Vec weight;

    double value(In x) const override {
        return sum(groups(), [&](int g) { return weight[g] * length(x + g * group, group); });
    }

    void prox(In v, In step, Out x) const override {
        for (int g : groups()) {
            int at = g * group;
            double kept = 1 - step[at] * weight[g] / length(v + at, group);
            scale_into(x + at, kept > 0 ? kept : 0, v + at, group);
        }
    }
};

struct Ball2 : Proximable {
    Vec radius;

    void prox(In v, In, Out x) const override {
        for (int g : groups()) {
            int at = g * group;
            double kept = radius[g] / length(v + at, group);
            scale_into(x + at, kept < 1 ? kept : 1, v + at, group);
        }
    }
};

struct SecondOrderCone : Proximable {
    void prox(In v, In, Out x) const override {
        for (int g : groups()) {
            int at = g * group;
            double tail = length(v + at + 1, group - 1), height = max(0.5 * (v[at] + tail), 0.0);
            scale_into(x + at, height < tail ? height / tail : 1, v + at, group);
            x[at] = max(height, v[at]);
        }
    }
};

// Of the entries, or of their sizes. A NaN has no order, so it counts as infinite.
inline Vec descending(In x, int n, bool absolute) {
    Vec ordered(n);
    for (int i : range(n)) ordered[i] = x[i] != x[i] ? INF : absolute ? abs(x[i]) : x[i];
    std::sort(ordered.begin(), ordered.end(), std::greater<double>());
    return ordered;
}

struct Ball1 : Proximable {
    Vec radius;

    void prox(In v, In, Out x) const override {
        for (int g : groups()) {
            Vec ordered = descending(v + g * group, group, true);
            double top = ordered[0], level = -INF, total = -radius[g];
            for (int i : range(group)) level = max(level, (total += ordered[i] - top) / (i + 1));
            for (int i : range(g * group, (g + 1) * group)) {
                double kept = clip(abs(v[i]) - top - level, 0, abs(v[i]));
                x[i] = top + level > 0 ? std::copysign(kept, v[i]) : v[i];
            }
        }
    }
};

struct SumLargest : Proximable {
    Vec weight;
    double count = 1;
    bool absolute = false;

    double value(In x) const override {
        return sum(groups(), [&](int g) {
            Vec ordered = descending(x + g * group, group, absolute);
            range top(min(int(std::ceil(count)), group));
            return weight[g] * sum(top, [&](int i) { return min(count - i, 1.0) * ordered[i]; });
        });
    }

    void prox(In v, In step, Out x) const override {
        for (int g : groups()) {
            double pull = step[g * group] * weight[g];
            double level = pooled_level(descending(v + g * group, group, absolute), pull);
            for (int i : range(g * group, (g + 1) * group)) {
                double own = absolute ? abs(v[i]) : v[i];
                own = max(own - pull, min(own, absolute ? max(level, 0.0) : level));
                x[i] = absolute ? std::copysign(own, v[i]) : own;
            }
        }
    }

   private:
    // The mean of the run around the last entry that counts, which grows while it is out of order.
    double pooled_level(const Vec& ordered, double pull) const {
        double counted = min<double>(count, group);
        int first = int(std::ceil(counted)) - 1, last = first + 1;
        double pivot = ordered[first], total = -(counted - first) * pull;
        while (true) {
            double level = total / (last - first);
            if (last < group && ordered[last] - pivot > level)
                total += ordered[last++] - pivot;
            else if (first && ordered[first - 1] - pivot - pull < level)
                total += ordered[--first] - pivot - pull;
            else
                return pivot + level;
        }
    }
};

struct PSDCone : Proximable {
    int side = 0;

    void prox(In v, In, Out x) const override {
        for (int g : groups()) {
            Square vectors(side, v + g * group);
            double sign = Hermitian::is_in(vectors) ? paired_root(vectors) : root(vectors);
            product("NT", vectors, vectors).pack(x + g * group);
            if (sign < 0) add_multiple(x + g * group, 1, v + g * group, group);
        }
    }

    // The matrix becomes a root of its positive or negative part, whose sign is returned. It is the
    // smaller part, so that a point inside stays exactly where it is.
    double root(Square& matrix) const {
        Vec values = eigenvalues(matrix, true);
        double sign = values[side / 2] > 0 ? -1 : 1;
        for (int j : range(side))
            scale_into(&matrix.at(0, j), sqrt(max(sign * values[j], 0.0)), &matrix.at(0, j), side);
        return sign;
    }

    double paired_root(Square& matrix) const {
        Hermitian half(matrix);
        double sign = half.values[side / 4] > 0 ? -1 : 1;
        std::fill(matrix.entries.begin(), matrix.entries.end(), 0.0);
        for (int j : range(side / 2))
            if (double own = sign * half.values[j]; own > 0) half.write_pair(j, sqrt(own), matrix);
        return sign;
    }
};

// These have a barrier here, and Python's prox.

struct NegLogDet : Function {
    Vec weight;
    int side = 0;
};

struct RotatedCone : Function {};
struct PowerCone : Function {
    Vec alpha;
};
