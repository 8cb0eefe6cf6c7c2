// The compiled version of `engine/anderson.py`.
#pragma once

#include "../linear/square.h"

class Anderson {
   public:
    bool rejected = false;

    explicit Anderson(int memory)
        : memory_(memory), gram_(memory), overlaps_(memory), mix_(memory) {}

    void reset(Vec weights) {
        lengths_ = std::move(weights);
        for (double& own : lengths_) own = sqrt(own);
        residuals_.reserve(memory_ * lengths_.size()), images_.reserve(memory_ * lengths_.size());
        forget();
    }

    // The plain step's next z becomes the proposal. Its residual is used up.
    void advance(Vec& z, Vec& residual) {
        int n = int(z.size());
        for (int i : range(n)) residual[i] *= lengths_[i];
        double size = dot(residual, residual);
        if (count_ && !(size <= size_)) {
            z = last_image_, forget(), rejected = true;
            return;
        }
        bool has_last = std::exchange(has_last_, true);
        int slot = count_ % memory_;
        if (size_t needed = size_t(slot + 1) * n; images_.size() < needed)
            images_.resize(needed), residuals_.resize(needed);
        if (has_last)
            for (int i : range(n)) {
                images_[size_t(slot) * n + i] = z[i] - last_image_[i];
                residuals_[size_t(slot) * n + i] = residual[i] - last_residual_[i];
            }
        last_image_ = z, last_residual_.swap(residual), size_ = size, rejected = false;
        if (!has_last || !n) return;
        int used = min(++count_, memory_);
        extend_gram(slot, used, n);
        if (!find_mix(used)) {
            count_ = 0;
            return;
        }
        blas::gemv("N", n, used, -1, images_.data(), n, mix_.data(), 1, z.data());
    }

   private:
    static inline Tuned REGULARIZATION{"anderson.REGULARIZATION"}, LONGEST{"anderson.LONGEST"};

    int memory_, count_ = 0;
    bool has_last_ = false;
    double size_ = INF;
    Square gram_, system_;
    Vec overlaps_, mix_, lengths_, residuals_, images_, last_residual_, last_image_;

    void forget() { count_ = 0, has_last_ = rejected = false, size_ = INF; }

    void extend_gram(int slot, int used, int n) {
        blas::gemv("T", n, used, 1, residuals_.data(), n, last_residual_.data(), 0, mix_.data());
        for (int k : range(used))
            gram_.at(slot, k) = gram_.at(k, slot) = mix_[k] - std::exchange(overlaps_[k], mix_[k]);
        In change = &residuals_[size_t(slot) * n];
        gram_.at(slot, slot) = dot(change, change, n);
    }

    bool find_mix(int used) {
        system_.side = used, system_.entries.resize(used * used);
        for (int j : range(used)) {
            std::copy_n(&gram_.at(0, j), used, &system_.at(0, j));
            system_.at(j, j) += REGULARIZATION * (gram_.at(j, j) + size_);
        }
        if (!cholesky(system_)) return false;
        for (int j : range(used)) {
            mix_[j] /= system_.at(j, j);
            for (int i : range(j + 1, used)) mix_[i] -= system_.at(i, j) * mix_[j];
        }
        for (int j = used - 1; j >= 0; --j) {
            for (int i : range(j + 1, used)) mix_[j] -= system_.at(i, j) * mix_[i];
            if (!(abs(mix_[j] /= system_.at(j, j)) < LONGEST)) return false;
        }
        return true;
    }
};
