// The compiled version of `engine/verdicts/scales.py`.
#pragma once

#include "program.h"

inline Tuned UNBOUNDED("balance.UNBOUNDED");

// From each entry to the nearest end or outer kink that it is not on; zero if there is none.
inline void distances(const Function& function, In point, Out found) {
    auto* pieces = is_a<PiecewiseLinear>(function);
    for (int i : function.rows()) {
        found[i] = abs(point[i]);
        if (!pieces && function.lower.empty()) continue;
        double low = abs((pieces ? pieces->kinks_of(i)[0] : function.lower[i]) - point[i]);
        double high =
            abs((pieces ? pieces->kinks_of(i)[pieces->count - 1] : function.upper[i]) - point[i]);
        low = low < UNBOUNDED ? low : 0, high = high < UNBOUNDED ? high : 0;
        found[i] = low > 0 && high > 0 ? min(low, high) : low + high;
    }
}

// The size of the number that each proximal row is compared with; zero where there is none.
inline Vec data_sizes(const Program& program) {
    Vec sizes(program.copies);
    for (const Term& term : program.proximal)
        distances(*term.function, term.of(program.offset), term.of(sizes));
    return sizes;
}

class Scales {
   public:
    Vec lengths, row_lengths, compared;
    double size, slope;

    explicit Scales(const Program& program)
        : lengths(program.scaling.columns),
          row_lengths(program.scaling.rows),
          compared(data_sizes(program)),
          program_(program) {
        for (double& own : lengths) own = sqrt(own);
        for (double& own : row_lengths) own = 1 / sqrt(own);
        from_numbers(), from_curvature();
    }

    double trusted(double x, int j) const { return min(abs(x), TRUSTED * size * lengths[j]); }

    bool is_far(const Vec& x) const {
        return !(rms(program_.columns(), [&](int j) { return x[j] / lengths[j]; }) <= FAR * size);
    }

    bool has_prohibitive_costs() const {
        for (int j : program_.columns())
            if (abs(program_.linear[j]) > PROHIBITIVE * slope / lengths[j]) return true;
        return false;
    }

   private:
    static inline Tuned TRUSTED{"scales.TRUSTED"}, FAR{"scales.FAR"},
        PROHIBITIVE{"scales.PROHIBITIVE"};

    const Program& program_;

    void from_numbers() {
        Vec sizes, slopes;
        auto keep = [](Vec& kept, double value) {
            if (value != 0) kept.push_back(abs(value));
        };
        for (int j : program_.columns()) {
            keep(sizes, program_.center[j] / lengths[j]);
            keep(slopes, program_.linear[j] * lengths[j]);
        }
        for (int i : range(program_.copies)) keep(sizes, compared[i] / row_lengths[i]);
        for (const Term& term : program_.proximal)
            for (int i : range(term.function->slope.size()))
                keep(slopes, term.function->slope[i] * term.of(row_lengths)[i]);
        size = rms(range(sizes.size()), [&](int k) { return sizes[k]; });
        slope = slopes.empty() ? 0 : ranked(slopes, slopes.size() / 4);
    }

    void from_curvature() {
        const Program& p = program_;
        const Scaling& scaling = p.scaling;
        double pull =
            rms(p.columns(), [&](int j) { return p.ridge[j] * p.center[j] * lengths[j]; });
        for (int k : range(p.smooth.size())) {
            const Term& term = p.smooth[k];
            if (term.as<QuadForm>()) continue;
            double energy = sum(term.function->rows(), [&](int i) {
                return term.function->curvature[i] * square(term.of(p.offset)[i]);
            });
            double bend = dot(scaling.curvatures[k], scaling.columns) + TINY;
            size = max(size, sqrt(energy / bend)), pull = max(pull, sqrt(energy * bend) / p.size());
        }
        double bend = rms(p.columns(), [&](int j) {
            return (p.ridge[j] + scaling.coupled_curvature[j]) * scaling.columns[j];
        });
        size = max(size, bend != 0 ? slope / bend : 0);
        if (size == 0) size = 1 / rms(p.columns(), [&](int j) { return lengths[j]; });
        slope = max(slope, pull);
        if (slope == 0) slope = bend * size;
    }
};
