// The primal-dual iteration's two updates, each in one pass over memory. `engine/primal_dual/` has
// them in NumPy, for every function. These serve the common ones.
#pragma once

#include "../linear/numbers.h"

constexpr int CHUNK = 256;  // groups at a time, which stay in the nearest cache

// An array, or one number for all of it, read a chunk at a time.
class Field {
   public:
    Field(In data, bool is_uniform, int most = CHUNK)
        : data_(data), copies_(is_uniform ? most : 0, *data) {}

    In from(size_t start) const { return copies_.empty() ? data_ + start : copies_.data(); }
    bool is_zero() const { return !copies_.empty() && *data_ == 0; }

   private:
    In data_;
    Vec copies_;
};

// x moves toward its prox within bounds. `ahead` gets the reflection, and `pull` starts anew.
inline void primal_pass(size_t n, double relaxation, const Field& steps, const Field& linear,
                        const Field& ridge, const Field& center, const Field& lower,
                        const Field& upper, Out __restrict x, Out __restrict pull,
                        Out __restrict ahead) {
    for (size_t start = 0; start < n; start += CHUNK, x += CHUNK, pull += CHUNK, ahead += CHUNK) {
        In step = steps.from(start), cost = linear.from(start), weight = ridge.from(start),
           middle = center.from(start), low = lower.from(start), high = upper.from(start);
        for (int i = 0, count = int(min<size_t>(CHUNK, n - start)); i < count; ++i) {
            double v = x[i] - step[i] * (pull[i] + weight[i] * (x[i] - middle[i]));
            v = v < low[i] ? low[i] : v;
            v = v > high[i] ? high[i] : v;
            double move = v - x[i];
            ahead[i] = v + move, x[i] += relaxation * move, pull[i] = cost[i];
        }
    }
}

// The prox of a conjugate function: y / (1 + σ · softness) within bounds, or for groups the
// projection on a ball whose radius is `upper`.
struct Conjugate {
    Field shift, softness, lower, upper;
};

// The product, the dual step and the adjoint, for a CSR matrix whose rows come in groups.
class DualPass {
   public:
    DualPass(int height, int group, const int* starts, const int* columns, In values)
        : group_(group), starts_(starts), columns_(columns), values_(values) {
        for (int first = 0, groups = height / group; first < groups;) {
            Chunk own{first, 1, first + 1 < groups ? stride_after(first) : 0};
            while (own.stride && own.count < CHUNK && first + own.count < groups &&
                   stride_after(first + own.count - 1) == own.stride)
                ++own.count;
            if (own.count < SHORTEST_RUN) own.count = 1, own.stride = 0;
            first += own.count;
            if (!own.stride && !chunks_.empty() && takes_more(chunks_.back()))
                ++chunks_.back().count;
            else
                chunks_.push_back(own);
        }
    }

    void run(double relaxation, const Conjugate& f, const Field& penalties, In ahead, Out duals,
             Out pull) const {
        Vec planes(group_ * CHUNK);  // row r of group k is at r · CHUNK + k
        for (const Chunk& chunk : chunks_) {
            gather(chunk, ahead, planes.data());
            auto update = group_ == 1   ? &DualPass::clipped
                          : group_ == 2 ? &DualPass::projected<2>
                          : group_ == 3 ? &DualPass::projected<3>
                                        : &DualPass::projected<0>;
            size_t row = size_t(chunk.first) * group_;
            (this->*update)(chunk, relaxation, f, penalties.from(row), duals + row, planes.data());
            scatter(chunk, planes.data(), pull);
        }
    }

   private:
    static constexpr int SHORTEST_RUN = 8, MOST_ENTRIES = 2048;

    // With a stride it is a stencil: each group is the first, moved on by so many columns.
    struct Chunk {
        int first, count, stride;
    };

    int group_;
    const int *starts_, *columns_;
    In values_;
    std::vector<Chunk> chunks_;

    // How far the next group lies from this one, if it is otherwise the same; else zero.
    int stride_after(int group) const {
        const int* own = starts_ + size_t(group) * group_;
        int count = own[group_] - own[0];
        for (int r = 1; r <= group_; ++r)
            if (own[group_ + r] - own[r] != count) return 0;
        int stride = count ? columns_[own[0] + count] - columns_[own[0]] : 0;
        for (int e = own[0]; e < own[group_]; ++e)
            if (columns_[e + count] - columns_[e] != stride || values_[e + count] != values_[e])
                return 0;
        return stride;
    }

    bool takes_more(const Chunk& chunk) const {
        int entries = starts_[(chunk.first + chunk.count) * group_] - starts_[chunk.first * group_];
        return !chunk.stride && chunk.count < CHUNK && entries < MOST_ENTRIES;
    }

    void gather(const Chunk& chunk, In x, Out planes) const {
        const int* start = starts_ + size_t(chunk.first) * group_;
        const int count = chunk.count;
        const ptrdiff_t stride = chunk.stride;
        for (int r = 0; r < group_; ++r) {
            Out __restrict plane = planes + r * CHUNK;
            if (!stride) {
                for (int k = 0; k < count; ++k) plane[k] = row_times(start + k * group_ + r, x);
                continue;
            }
            int e = start[r];
            if (start[r + 1] - e >= 2) {  // most rows are one difference
                In first = x + columns_[e], second = x + columns_[e + 1];
                double a = values_[e], b = values_[e + 1];
                for (int k = 0; k < count; ++k)
                    plane[k] = a * first[k * stride] + b * second[k * stride];
                e += 2;
            } else {
                std::fill_n(plane, count, 0.0);
            }
            for (; e < start[r + 1]; ++e) {
                In own = x + columns_[e];
                double value = values_[e];
                for (int k = 0; k < count; ++k) plane[k] += value * own[k * stride];
            }
        }
    }

    double row_times(const int* start, In x) const {
        double sums[4] = {};
        int e = start[0];
        for (; e + 4 <= start[1]; e += 4)
            for (int lane = 0; lane < 4; ++lane)
                sums[lane] += values_[e + lane] * x[columns_[e + lane]];
        for (; e < start[1]; ++e) sums[0] += values_[e] * x[columns_[e]];
        return (sums[0] + sums[1]) + (sums[2] + sums[3]);
    }

    void scatter(const Chunk& chunk, In planes, Out __restrict pull) const {
        const int* start = starts_ + size_t(chunk.first) * group_;
        const int count = chunk.count;
        const ptrdiff_t stride = chunk.stride;
        for (int r = 0; r < group_; ++r) {
            In plane = planes + r * CHUNK;
            for (int k = 0; k < count && !stride; ++k) {
                const int* own = start + k * group_ + r;
                if (double dual = plane[k]; dual != 0)
                    for (int e = own[0], end = own[1]; e < end; ++e)
                        pull[columns_[e]] += values_[e] * dual;
            }
            for (int e = start[r]; e < start[r + 1] && stride; ++e) {
                Out own = pull + columns_[e];
                double value = values_[e];
                for (int k = 0; k < count; ++k) own[k * stride] += value * plane[k];
            }
        }
    }

    // These two take the products in `planes`, and leave the new duals there.
    void clipped(const Chunk& chunk, double relaxation, const Conjugate& f, In penalty,
                 Out __restrict y, Out __restrict plane) const {
        In shift = f.shift.from(chunk.first), softness = f.softness.from(chunk.first),
           low = f.lower.from(chunk.first), high = f.upper.from(chunk.first);
        const int count = chunk.count;
        for (int k = 0; k < count; ++k) plane[k] = y[k] + penalty[k] * (plane[k] + shift[k]);
        if (!f.softness.is_zero())
            for (int k = 0; k < count; ++k) plane[k] /= 1 + penalty[k] * softness[k];
        for (int k = 0; k < count; ++k) {
            double v = plane[k] < low[k] ? low[k] : plane[k];
            v = v > high[k] ? high[k] : v;
            plane[k] = y[k] += relaxation * (v - y[k]);
        }
    }

    template <int KNOWN>  // the size of a group, where the compiler should unroll it
    void projected(const Chunk& chunk, double relaxation, const Conjugate& f, In penalty,
                   Out __restrict y, Out __restrict planes) const {
        const int size = KNOWN ? KNOWN : group_, count = chunk.count;
        In shift = f.shift.from(size_t(chunk.first) * size), radius = f.upper.from(chunk.first);
        double kept[CHUNK];
        for (int k = 0; k < count; ++k) {
            double squares = TINY;
            for (int r = 0; r < size; ++r) {
                double& v = planes[r * CHUNK + k];
                v = y[k * size + r] + penalty[k * size] * (v + shift[k * size + r]);
                squares += v * v;
            }
            kept[k] = squares;
        }
        for (int k = 0; k < count; ++k) {
            double share = radius[k] / sqrt(kept[k]);
            kept[k] = share > 1 ? 1 : share;
        }
        for (int k = 0; k < count; ++k)
            for (int r = 0; r < size; ++r) {
                double &v = planes[r * CHUNK + k], &own = y[k * size + r];
                v = own += relaxation * (kept[k] * v - own);
            }
    }
};
