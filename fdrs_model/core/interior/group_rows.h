// The rows of a Newton system with groups, as rows of diagonal weight alone. A group's lean is one
// more column, and each of its weights of rank one is one more row: a sum of its own rows.
#pragma once

#include "barriers/barrier.h"

constexpr double LEAST_REGULARIZATION =
    1e-8;  // of its load, so that a lean can be a pivot before its rows
constexpr int SMALL_GROUP = 8;

using Barriers = std::vector<std::unique_ptr<Barrier>>;

class GroupRows {
   public:
    Matrix rows;
    Flags pinned;

    GroupRows(const Layout& layout, const Barriers& barriers)
        : rows(layout.width()), layout_(layout), given_(layout.rows()) {
        Flags taken(given_.height());
        for (auto& barrier : barriers)
            for (int i : barrier->rows) taken[i] = barrier->pattern.is_grouped();
        for (int i : given_.rows())
            if (!taken[i]) rows.add_row_of(given_, i), end_row(i);
        for (auto& barrier : barriers)
            if (barrier->pattern.is_grouped()) list(*barrier);
        rows.find_blocks();
    }

    void weigh(const Vec& weights, System& system) {
        for (int e : rows.rows()) system.weights[e] = sources_[e] >= 0 ? weights[sources_[e]] : 1;
        for (const Group& group : groups_) {
            if (group.pattern().lean) fill_lean(group, system);
            if (group.is_triangular()) triangulate(group);
            if (group.pattern().plus) fill_sums(group);
        }
    }

    // From a vector over the layout's rows. `combine` gives a sum's entry from its factors.
    template <class Combine>
    void to_own(const Vec& values, Vec& own, Combine combine) const {
        for (int e : rows.rows())
            if (sources_[e] >= 0) own[e] = values[sources_[e]];
        for (const Group& group : groups_)
            for (int k : range(group.pattern().plus))
                own[group.first_sum + k] =
                    combine(group.factors(k), &values[group.rows.first], group.rows.size());
    }

    void from_own(In y, Vec& dy) const {
        std::fill(dy.begin(), dy.end(), 0.0);
        for (int e : rows.rows())
            if (sources_[e] >= 0) dy[sources_[e]] = y[e];
        for (const Group& group : groups_)
            for (int k : range(group.pattern().plus))
                add_multiple(&dy[group.rows.first], y[group.first_sum + k], group.factors(k),
                             group.rows.size());
    }

   private:
    struct Group {
        Barrier* barrier;
        int index;
        range rows;
        int first_row = 0, first_sum = 0;  // among our own rows
        int column = 0;                    // of its lean
        size_t places = 0;                 // where the list begins of each entry's place in a sum
        char order[SMALL_GROUP] = {};      // of its rows, longest first

        const Pattern& pattern() const { return barrier->pattern; }
        Out factors(int k) const {
            return &barrier->plus[(size_t(index) * pattern().plus + k) * rows.size()];
        }

        // Sum k then leaves out the k longest rows, so that a dense row is in one sum alone.
        bool is_triangular() const { return !pattern().diagonal && rows.size() <= SMALL_GROUP; }

        template <class Visit>
        void each_row_of_sum(int k, Visit visit) const {
            for (int i : range(is_triangular() ? k : 0, rows.size()))
                visit(is_triangular() ? int(order[i]) : i);
        }
    };

    const Layout& layout_;
    const Matrix& given_;
    std::vector<Group> groups_;
    Ints sources_, places_;  // the layout's row for each of ours, if it has one

    void end_row(int source) {
        rows.end_row(), sources_.push_back(source);
        pinned.push_back(source >= 0 && layout_.pinned[source]);
    }

    void list(Barrier& barrier) {
        int before = int(groups_.size()), size = barrier.pattern.group;
        for (int g : range(barrier.rows.size() / size)) {
            int first = barrier.rows.first + g * size;
            groups_.push_back({&barrier, g, {first, first + size}});
            if (barrier.pattern.diagonal) list_diagonal(groups_.back());
        }
        if (barrier.pattern.plus)
            for (int g : range(before, int(groups_.size()))) list_sums(groups_[g]);
    }

    void list_diagonal(Group& group) {
        group.first_row = rows.height(), group.column = rows.width,
        rows.width += group.pattern().lean;
        for (int i : group.rows) {
            rows.add_row_of(given_, i);
            if (group.pattern().lean) rows.add(group.column, 0);
            end_row(i);
        }
    }

    void list_sums(Group& group) {
        group.first_sum = rows.height(), group.places = places_.size();
        auto row = [&](int i) { return given_.row(group.rows.first + i); };
        if (group.is_triangular()) {
            char* end = group.order + group.rows.size();
            std::iota(group.order, end, 0);
            std::stable_sort(group.order, end,
                             [&](int a, int b) { return row(a).size() > row(b).size(); });
        }
        Ints used;
        for (int k : range(group.pattern().plus)) {
            if (!k || group.is_triangular()) {
                used.clear();
                group.each_row_of_sum(k, [&](int i) {
                    for (int p : row(i)) used.push_back(given_.columns[p]);
                });
                size_t before = places_.size();
                places_.insert(places_.end(), used.begin(), used.end());
                used = distinct(std::move(used), given_.width);
                for (size_t p = before; p < places_.size(); ++p)
                    places_[p] =
                        int(std::lower_bound(used.begin(), used.end(), places_[p]) - used.begin());
            }
            as_position(rows.values.size() + used.size());
            for (int j : used) rows.add(j, 0);
            end_row(-1);
        }
    }

    void fill_lean(const Group& group, System& system) {
        double load = 0, regularization = group.barrier->regularization[group.index];
        for (int i : range(group.rows.size())) {
            double lean = group.barrier->lean[group.index * group.rows.size() + i];
            rows.values[rows.starts[group.first_row + i + 1] - 1] = -lean;
            load += system.weights[group.first_row + i] * square(lean);
        }
        system.diagonal[group.column] =
            regularization > 0 ? regularization : LEAST_REGULARIZATION * load;
    }

    // Rotations of the barrier's vectors, which keep the sum of their outer products.
    static void triangulate(const Group& group) {
        int size = group.rows.size();
        for (int k : range(size))
            for (int other : range(k + 1, size)) {
                Out a = group.factors(k), b = group.factors(other);
                int pivot = group.order[k];
                double both = sqrt(square(a[pivot]) + square(b[pivot]));
                if (both == 0) continue;
                double c = a[pivot] / both, s = b[pivot] / both;
                for (int i : range(size)) {
                    double first = a[i];
                    a[i] = c * first + s * b[i], b[i] = c * b[i] - s * first;
                }
                b[pivot] = 0;
            }
    }

    void fill_sums(const Group& group) {
        int size = group.rows.size(), count = group.pattern().plus;
        int width = rows.row(group.first_sum).size(), first = given_.starts[group.rows.first];
        Out sums = rows.values.data() + rows.starts[group.first_sum];
        bool is_block =
            !group.is_triangular() && given_.starts[group.rows.last] - first == 1.0 * width * size;
        if (is_block && 1.0 * width * size * count >= BLAS_PRODUCTS)
            return blas::gemm("NN", width, count, size, 1, &given_.values[first], width,
                              group.factors(0), size, 0, sums, width);
        std::fill(sums, rows.values.data() + rows.starts[group.first_sum + count], 0.0);
        const int* place = places_.data() + group.places;
        for (int k : range(count)) {
            sums = rows.values.data() + rows.starts[group.first_sum + k];
            if (!group.is_triangular()) place = places_.data() + group.places;
            group.each_row_of_sum(k, [&](int i) {
                double factor = group.factors(k)[i];
                for (int p : given_.row(group.rows.first + i))
                    sums[*place++] += factor * given_.values[p];
            });
        }
    }
};
