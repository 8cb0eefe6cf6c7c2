// The compiled version of `engine/magnitudes.py`.
#pragma once

#include "scales.h"

inline bool binds_columns(const Term& term) {
    return !(term.is_selection && term.function->separable);
}

// The size of each variable's cost, with the slopes of the plain terms on it.
inline Vec cost_sizes(const Program& program) {
    Vec costs = program.linear;
    for (double& cost : costs) cost = abs(cost);
    for (const Term& term : program.proximal)
        for (int k : range(binds_columns(term) ? 0 : term.function->slope.size())) {
            int i = term.rows.first + k;
            costs[program.column_of(i)] += abs(program.scale_of(i) * term.function->slope[k]);
        }
    return costs;
}

// Equations u[a] + sign · u[b] + log(size) = 0, each with a weight.
class Fit {
   public:
    void add(int a, int b, double sign, double size, double weight) {
        if (size != 0) equations_.push_back({a, b, sign, std::log(abs(size)), weight});
    }

    Vec solve(int unknowns) {
        Vec u(unknowns);
        for (bool again : {true, false}) {
            Vec rhs(unknowns), diagonal(unknowns, RIDGE);
            for (const Equation& e : equations_) {
                rhs[e.a] -= e.weight * e.log, rhs[e.b] -= e.weight * e.sign * e.log;
                diagonal[e.a] += e.weight, diagonal[e.b] += e.weight;
            }
            unknowns <= DIRECT ? factorize(diagonal, u = rhs) : iterate(diagonal, rhs, u);
            bool odd = false;
            const double far = std::log(NOISE);
            for (Equation& e : equations_)
                if (abs(u[e.a] + e.sign * u[e.b] + e.log) > far) e.weight *= DOUBTED, odd = true;
            if (!(again && odd)) break;
        }
        return u;
    }

   private:
    static inline Tuned DIRECT{"magnitudes.DIRECT"}, NOISE{"magnitudes.NOISE"},
        RIDGE{"magnitudes.RIDGE"}, DOUBTED{"magnitudes.DOUBTED"}, ROUGHLY{"magnitudes.ROUGHLY"},
        MOST_STEPS{"magnitudes.MOST_STEPS"};

    struct Equation {
        int a, b;
        double sign, log, weight;
    };

    std::vector<Equation> equations_;

    void factorize(const Vec& diagonal, Vec& u) const {
        Ints a(u.size());
        std::iota(a.begin(), a.end(), 0);
        Ints b = a;
        for (const Equation& e : equations_) a.push_back(e.a), b.push_back(e.b);
        Supernodes pattern(int(u.size()), a, b, true, INF);
        LDL factor(pattern, int(u.size()));
        const int* position = pattern.positions.data();
        for (double value : diagonal) factor.values[*position++] += value;
        for (const Equation& e : equations_) factor.values[*position++] += e.sign * e.weight;
        factor.factorize(), factor.solve(u.data());
    }

    // Conjugate gradients.
    void iterate(const Vec& diagonal, Vec left, Vec& u) const {
        range all(u.size());
        Vec direction(u.size()), image(u.size());
        auto multiply = [&](const Vec& v) {
            for (int k : all) image[k] = diagonal[k] * v[k];
            for (const Equation& e : equations_)
                image[e.a] += e.sign * e.weight * v[e.b], image[e.b] += e.sign * e.weight * v[e.a];
        };
        double goal = square(ROUGHLY) * dot(left, left), before = INF;
        multiply(u), add_multiple(left, -1, image);
        for (int step = 0; step < MOST_STEPS && dot(left, left) > goal; ++step) {
            double size = sum(all, [&](int k) { return square(left[k]) / diagonal[k]; });
            for (int k : all) direction[k] = left[k] / diagonal[k] + size / before * direction[k];
            multiply(direction), before = size;
            double length = size / dot(direction, image);
            add_multiple(u, length, direction), add_multiple(left, -length, image);
        }
    }
};

inline Tuned HINT("magnitudes.HINT"), MOST_FITTED("magnitudes.MOST_ENTRIES");

// Squared units of the variables, or nothing where the data are too many.
inline Vec starting_scaling(const Program& program, const Vec& curvature) {
    const int n = program.size(), objective = n, bend = n + 1, reach = n + 2;
    const Matrix& rows = program.rows;
    double entries = n;
    for (const Term& term : program.proximal)
        if (binds_columns(term))
            entries += rows.starts[term.rows.last] - rows.starts[term.rows.first];
    if (entries > MOST_FITTED) return {};
    Fit fit;
    Vec costs = cost_sizes(program), sizes = data_sizes(program);
    for (int j : program.columns()) {
        fit.add(j, objective, 1, costs[j], HINT), fit.add(j, bend, 1, sqrt(curvature[j]), 1);
        fit.add(reach, j, -1, program.center[j], HINT);
    }
    int first = n + 3;
    for (const Term& term : program.proximal) {
        const Function& function = *term.function;
        if (!binds_columns(term)) {
            for (int i : term.rows)
                if (program.scale_of(i) != 0)
                    fit.add(reach, program.column_of(i), -1, sizes[i] / program.scale_of(i), HINT);
            continue;
        }
        Vec owners(function.size);
        std::iota(owners.begin(), owners.end(), first), function.tie_to_largest(owners.data());
        for (int k : function.rows()) {
            int i = term.rows.first + k, own = int(owners[k]);
            for (int p : rows.row(i)) fit.add(own, rows.columns[p], 1, rows.values[p], 1);
            fit.add(own, reach, 1, sizes[i], HINT);
            if (!function.slope.empty()) fit.add(objective, own, -1, function.slope[k], HINT);
        }
        first += function.size;
    }
    Vec scaling = fit.solve(first);
    scaling.resize(n);
    double mean = std::accumulate(scaling.begin(), scaling.end(), 0.0) / n;
    for (double& own : scaling) own = std::exp(2 * clip(own - mean, -100, 100));
    return scaling;
}
