// The Newton system of a Layout, and the refinement of its solutions.
#pragma once

#include "group_rows.h"

// The error that each column's and each row's equation may keep, in root mean square.
struct Needed {
    Vec columns;
    const Vec& row_lengths;
    double of_rows = 0;  // the share of those
    double worst = 0;    // what the solves left, in those units
};

class Newton {
   public:
    Newton(const Layout& layout, const Barriers& barriers) {
        auto is_grouped = [](auto& barrier) { return barrier->pattern.is_grouped(); };
        if (std::any_of(barriers.begin(), barriers.end(), is_grouped))
            groups_ = std::make_unique<GroupRows>(layout, barriers);
        system_ = std::make_unique<System>(groups_ ? groups_->rows : layout.rows(),
                                           groups_ ? groups_->pinned : layout.pinned,
                                           layout.program.forms, *layout.program.analyses);
        system_->has_fixed_rows = !groups_;
        width_ = system_->rows.width, height_ = system_->rows.height();
        if (!groups_) return;
        own_rhs_.resize(width_), own_target_.resize(height_), found_.resize(width_ + height_);
        weights_.resize(layout.height());
    }

    const System& system() const { return *system_; }

    // The caller fills these in, for the layout's columns and rows, before it factorizes.
    Vec& diagonal() { return system_->diagonal; }
    Vec& weights() { return groups_ ? weights_ : system_->weights; }

    bool factorize() {
        if (groups_) groups_->weigh(weights_, *system_);
        return system_->factorize();
    }

    void solve(const Vec& rhs, const Vec& target, Needed* needed, Vec& dx, Vec& dy) {
        Out x = dx.data(), y = dy.data();
        rhs_ = rhs.data(), target_ = target.data();
        if (groups_) {
            std::copy(rhs.begin(), rhs.end(), own_rhs_.begin());
            groups_->to_own(target, own_target_, [](In a, In b, int n) { return dot(a, b, n); });
            rhs_ = own_rhs_.data(), target_ = own_target_.data();
            x = found_.data(), y = x + width_;
        }
        system_->solve(rhs_, target_, x, y, height_);
        if (needed) refine(*needed, x, y);
        if (groups_) std::copy_n(x, dx.size(), dx.begin()), groups_->from_own(y, dy);
    }

   private:
    static inline Tuned REFINEMENTS{"systems.REFINEMENTS"}, GAIN{"systems.GAIN"},
        SLOW_STEPS{"systems.SLOW_STEPS"};

    std::unique_ptr<GroupRows> groups_;
    std::unique_ptr<System> system_;
    int width_, height_;
    In rhs_ = nullptr, target_ = nullptr;
    Vec weights_, own_rhs_, own_target_, found_, units_, left_, trial_, zeros_;

    // The residuals of the columns' equations, then of the kept rows'. The others hold as they are.
    void missed(In x, In y, Vec& left) const {
        const System& system = *system_;
        const Ints& kept = system.analysis->kept;
        left.resize(width_ + kept.size());
        for (int j : range(width_)) left[j] = system.diagonal[j] * x[j] - rhs_[j];
        system.rows.add_adjoint(range(height_), y, left.data()),
            system.forms.add_product(x, left.data());
        for (int j : range(width_)) left[j] = -left[j];
        for (int k : range(kept.size())) {
            int i = kept[k];
            double weight = system.weights[i];
            left[width_ + k] =
                weight > 0 ? target_[i] - system.rows.row_times(i, x) + y[i] / weight : 0;
        }
    }

    // The inverse units of those residuals. A lean's column has none, and does not count.
    void measure(const Needed& needed) {
        const Ints& kept = system_->analysis->kept;
        units_.resize(width_ + kept.size()), trial_.resize(width_ + height_);
        double columns = sqrt(needed.columns.size()), rows = needed.of_rows * sqrt(kept.size());
        for (int j : range(needed.columns.size())) units_[j] = 1 / (needed.columns[j] * columns);
        if (groups_)
            groups_->to_own(needed.row_lengths, trial_, [](In a, In b, int n) {
                return sqrt(sum(range(n), [&](int i) { return square(a[i] * b[i]); }));
            });
        const Vec& own = groups_ ? trial_ : needed.row_lengths;
        for (int k : range(kept.size())) units_[width_ + k] = 1 / (own[kept[k]] * rows + TINY);
    }

    double overlap(const Vec& a, const Vec& b) const {
        return sum(range(a.size()), [&](int k) { return (units_[k] * a[k]) * (units_[k] * b[k]); });
    }

    // By conjugate residuals, which also mend a factor that is far off in a few directions.
    void refine(Needed& needed, Out x, Out y) {
        const Ints& kept = system_->analysis->kept;
        std::vector<std::pair<Vec, Vec>> earlier;
        measure(needed), missed(x, y, left_), zeros_.resize(height_);
        double error = sqrt(overlap(left_, left_));
        for (int slow = 0; error > 1 && earlier.size() < REFINEMENTS && slow < SLOW_STEPS;) {
            Vec step(width_ + height_), image;
            for (int k : range(kept.size())) zeros_[kept[k]] = left_[width_ + k];
            system_->solve(left_.data(), zeros_.data(), step.data(), step.data() + width_, height_);
            for (int j : range(width_)) trial_[j] = x[j] + step[j];
            for (int i : range(height_)) trial_[width_ + i] = y[i] + step[width_ + i];
            missed(trial_.data(), trial_.data() + width_, image);
            for (int k : range(image.size())) image[k] = left_[k] - image[k];
            for (auto& [old_step, old_image] : earlier) {
                double share = overlap(image, old_image) / overlap(old_image, old_image);
                add_multiple(step, -share, old_step), add_multiple(image, -share, old_image);
            }
            double size = overlap(image, image), length = overlap(left_, image) / size;
            if (!(0 < size && size < INF)) break;
            add_multiple(x, length, step.data(), width_),
                add_multiple(y, length, step.data() + width_, height_);
            add_multiple(left_, -length, image);
            earlier.emplace_back(std::move(step), std::move(image));
            double before = std::exchange(error, sqrt(overlap(left_, left_)));
            slow += error > GAIN * before;
        }
        needed.worst = worse(needed.worst, error);
    }
};
