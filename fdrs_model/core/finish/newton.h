// The Newton system as rows of diagonal weight alone. A group's lean is one more column, and each
// of its weights of rank one is one more row.
#pragma once

#include "barriers/barrier.h"

constexpr double LEAST_GIVE = 1e-8;  // of its load, so that a lean can be a pivot before its rows

using Barriers = std::vector<std::unique_ptr<Barrier>>;

// The error that each column's and each row's equation may keep, in root mean square.
struct Needed {
    Vec columns, rows;
    double worst = 0;  // what the solves left, in those units
};

class Newton {
   public:
    Newton(const Layout& layout, const Barriers& barriers) : layout_(layout) {
        for (auto& barrier : barriers)
            if (barrier->pattern.group > 1 || barrier->pattern.plus || barrier->pattern.lean)
                grouped_.push_back(barrier.get());
        if (!grouped_.empty()) list_rows();
        const Program& program = layout.program;
        system_ = grouped_.empty()
                      ? std::make_unique<System>(layout.rows(), layout.pinned, program.forms,
                                                 *program.analyses)
                      : std::make_unique<System>(rows_, pinned_, program.forms, *program.analyses);
        width_ = system_->rows.width, height_ = system_->rows.height();
        rhs_.resize(width_), target_.resize(height_), found_.resize(width_ + height_);
    }

    const System& system() const { return *system_; }

    bool factorize(const Vec& diagonal, const Vec& weights) {
        std::copy(diagonal.begin(), diagonal.end(), system_->diagonal.begin());
        if (grouped_.empty()) system_->weights = weights;
        for (int e : range(sources_.size()))
            system_->weights[e] = sources_[e] >= 0 ? weights[sources_[e]] : 1;
        for (const Group& group : groups_) fill(group);
        return system_->factorize();
    }

    void solve(const Vec& rhs, const Vec& target, Needed* needed, Vec& dx, Vec& dy) {
        std::copy(rhs.begin(), rhs.end(), rhs_.begin());
        to_own_rows(target, target_, [](In a, In b, int n) { return dot(a, b, n); });
        system_->solve(rhs_.data(), target_.data(), found_.data(), found_.data() + width_, height_);
        if (needed) refine(*needed);
        std::copy_n(found_.begin(), dx.size(), dx.begin());
        In y = found_.data() + width_;
        if (grouped_.empty()) return void(std::copy_n(y, height_, dy.begin()));
        std::fill(dy.begin(), dy.end(), 0.0);
        for (int e : range(height_))
            if (sources_[e] >= 0) dy[sources_[e]] = y[e];
        for (const Group& group : groups_)
            for (int k : range(group.pattern().plus))
                add_multiple(&dy[group.rows.first], y[group.first_sum + k], group.factors(k),
                             group.rows.size());
    }

   private:
    static inline Tuned REFINEMENTS{"systems.REFINEMENTS"}, GAIN{"systems.GAIN"},
        SLOW_STEPS{"systems.SLOW_STEPS"};

    struct Group {
        const Barrier* barrier;
        int index;
        range rows;
        int first_row = 0, first_sum = 0;  // among our own rows
        int column = 0;                    // of its lean
        size_t places = 0;                 // where the list begins of each entry's place in a sum

        const Pattern& pattern() const { return barrier->pattern; }
        In factors(int k) const {
            return &barrier->plus[(size_t(index) * pattern().plus + k) * rows.size()];
        }
    };

    const Layout& layout_;
    std::vector<const Barrier*> grouped_;
    std::vector<Group> groups_;
    Matrix rows_;
    Flags pinned_;
    Ints sources_, places_;  // the layout's row for each of ours, if it has one
    std::unique_ptr<System> system_;
    int width_, height_;
    Vec rhs_, target_, found_, units_, left_, trial_, zeros_;

    void end_row(int source) {
        rows_.end_row(), sources_.push_back(source);
        pinned_.push_back(source >= 0 && layout_.pinned[source]);
    }

    void list_rows() {
        const Matrix& given = layout_.rows();
        Flags taken(given.height());
        rows_.width = given.width;
        for (const Barrier* barrier : grouped_)
            for (int i : barrier->rows) taken[i] = true;
        for (int i : given.rows())
            if (!taken[i]) rows_.add_row_of(given, i), end_row(i);
        for (const Barrier* barrier : grouped_) {
            size_t before = groups_.size();
            int size = barrier->pattern.group;
            for (int g : range(barrier->rows.size() / size)) {
                int first = barrier->rows.first + g * size;
                list_diagonal(groups_.emplace_back(Group{barrier, g, {first, first + size}}));
            }
            for (size_t g = before; barrier->pattern.plus && g < groups_.size(); ++g)
                list_sums(groups_[g]);
        }
        rows_.find_blocks();
    }

    void list_diagonal(Group& group) {
        if (!group.pattern().diagonal) return;
        group.first_row = rows_.height(), group.column = rows_.width,
        rows_.width += group.pattern().lean;
        for (int i : group.rows) {
            rows_.add_row_of(layout_.rows(), i);
            if (group.pattern().lean) rows_.add(group.column, 0);
            end_row(i);
        }
    }

    void list_sums(Group& group) {
        const Matrix& given = layout_.rows();
        Ints used = given.touched(group.rows);
        group.first_sum = rows_.height(), group.places = places_.size();
        for (int p : range(given.starts[group.rows.first], given.starts[group.rows.last]))
            places_.push_back(
                int(std::lower_bound(used.begin(), used.end(), given.columns[p]) - used.begin()));
        for (int k = 0; k < group.pattern().plus; ++k) {
            for (int j : used) rows_.add(j, 0);
            end_row(-1);
        }
    }

    void fill(const Group& group) {
        const Matrix& given = layout_.rows();
        int size = group.rows.size(), count = group.pattern().plus;
        if (group.pattern().lean) {
            double load = 0, give = group.barrier->give[group.index];
            for (int i : range(size)) {
                double lean = group.barrier->lean[group.index * size + i];
                rows_.values[rows_.starts[group.first_row + i + 1] - 1] = -lean;
                load += system_->weights[group.first_row + i] * square(lean);
            }
            system_->diagonal[group.column] = give > 0 ? give : LEAST_GIVE * load;
        }
        if (!count) return;
        int width = rows_.row(group.first_sum).size(), first = given.starts[group.rows.first];
        Out sums = rows_.values.data() + rows_.starts[group.first_sum];
        bool is_block = given.starts[group.rows.last] - first == 1.0 * width * size;
        if (is_block && 1.0 * width * size * count >= BLAS_PRODUCTS)
            return blas::gemm("NN", width, count, size, 1, &given.values[first], width,
                              group.factors(0), size, 0, sums, width);
        std::fill_n(sums, size_t(width) * count, 0.0);
        const int* places = places_.data() + group.places;
        for (int k = 0; k < count; ++k, sums += width)
            for (int i : range(size))
                for (int p : given.row(group.rows.first + i))
                    sums[places[p - first]] += group.factors(k)[i] * given.values[p];
    }

    template <class Combine>
    void to_own_rows(const Vec& values, Vec& own, Combine combine) const {
        if (grouped_.empty()) own = values;
        for (int e : range(sources_.size()))
            if (sources_[e] >= 0) own[e] = values[sources_[e]];
        for (const Group& group : groups_)
            for (int k : range(group.pattern().plus))
                own[group.first_sum + k] =
                    combine(group.factors(k), &values[group.rows.first], group.rows.size());
    }

    // The residuals of the columns' equations, then of the kept rows'. The others hold as they are.
    void missed(const Vec& point, Vec& left) const {
        const System& system = *system_;
        const Ints& kept = system.analysis->kept;
        In x = point.data(), y = x + width_;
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
        units_.assign(width_ + kept.size(), 0.0), trial_.resize(height_);
        double columns = sqrt(needed.columns.size()), rows = sqrt(kept.size());
        for (int j : range(needed.columns.size())) units_[j] = 1 / (needed.columns[j] * columns);
        to_own_rows(needed.rows, trial_, [](In a, In b, int n) {
            return sqrt(sum(range(n), [&](int i) { return square(a[i] * b[i]); }));
        });
        for (int k : range(kept.size())) units_[width_ + k] = 1 / (trial_[kept[k]] * rows + TINY);
    }

    double overlap(const Vec& a, const Vec& b) const {
        return sum(range(a.size()), [&](int k) { return (units_[k] * a[k]) * (units_[k] * b[k]); });
    }

    // By conjugate residuals, which also mend a factor that is far off in a few directions.
    void refine(Needed& needed) {
        const Ints& kept = system_->analysis->kept;
        std::vector<std::pair<Vec, Vec>> earlier;
        measure(needed), missed(found_, left_), zeros_.resize(height_);
        double error = sqrt(overlap(left_, left_));
        for (int slow = 0; error > 1 && earlier.size() < REFINEMENTS && slow < SLOW_STEPS;) {
            Vec step(found_.size()), image;
            for (int k : range(kept.size())) zeros_[kept[k]] = left_[width_ + k];
            system_->solve(left_.data(), zeros_.data(), step.data(), step.data() + width_, height_);
            trial_ = found_, add_multiple(trial_, 1, step), missed(trial_, image);
            for (int k : range(image.size())) image[k] = left_[k] - image[k];
            for (auto& [old_step, old_image] : earlier) {
                double share = overlap(image, old_image) / overlap(old_image, old_image);
                add_multiple(step, -share, old_step), add_multiple(image, -share, old_image);
            }
            double size = overlap(image, image), length = overlap(left_, image) / size;
            if (!(0 < size && size < INF)) break;
            add_multiple(found_, length, step), add_multiple(left_, -length, image);
            earlier.emplace_back(std::move(step), std::move(image));
            double before = std::exchange(error, sqrt(overlap(left_, left_)));
            slow += error > GAIN * before;
        }
        needed.worst = worse(needed.worst, error);
    }
};
