// The matrix of a quadratic program's optimality conditions, and the inverse of a part of it.
#pragma once

#include "../linear/numbers.h"

// [H Aᵀ; A 0]. A row is a dense run, as in a covariance, and a list of other entries.
class Conditions {
   public:
    Conditions(int size, const int* starts, const int* columns, In values, int dense)
        : rows_(size), dense_(dense) {
        for (int i : range(size)) {
            const int *first = columns + starts[i], *last = columns + starts[i + 1];
            if (3 * (std::lower_bound(first, last, dense) - first) > dense && dense)
                rows_[i].run.resize(dense);
            for (int e = starts[i]; e < starts[i + 1]; ++e) add(i, columns[e], values[e]);
        }
    }

    // The entry's place stays its own once all entries have been added.
    double& entry(int i, int j) {
        Row& row = rows_[i];
        if (j < int(row.run.size())) return row.run[j];
        for (auto& [column, value] : row.listed)
            if (column == j) return value;
        return row.listed.emplace_back(j, 0.0).second;
    }

    void add_row(int i, double times, Out __restrict total) const {
        const Row& row = rows_[i];
        In run = row.run.data();
        for (int j = 0, end = int(row.run.size()); j < end; ++j) total[j] += times * run[j];
        for (auto [j, value] : row.listed) total[j] += times * value;
    }

    // And the sizes of what is added.
    void add_row(int i, double times, Out __restrict total, Out __restrict sizes) const {
        const Row& row = rows_[i];
        In run = row.run.data();
        for (int j = 0, end = int(row.run.size()); j < end; ++j)
            total[j] += times * run[j], sizes[j] += abs(times * run[j]);
        for (auto [j, value] : row.listed)
            total[j] += times * value, sizes[j] += abs(times * value);
    }

    // The entries of row i in the `wanted` columns, whose places are `slots`.
    template <class Visit>
    void among(int i, const Ints& wanted, const Ints& slots, Visit visit) const {
        const Row& row = rows_[i];
        for (int slot : range(row.run.empty() ? 0 : int(wanted.size())))
            if (wanted[slot] < dense_ && row.run[wanted[slot]] != 0)
                visit(slot, row.run[wanted[slot]]);
        for (auto [j, value] : row.listed)
            if (slots[j] >= 0) visit(slots[j], value);
    }

    int length(int i) const { return int(rows_[i].run.size() / 3 + rows_[i].listed.size()); }

   private:
    struct Row {
        Vec run;
        std::vector<std::pair<int, double>> listed;
    };
    std::vector<Row> rows_;
    int dense_;

    void add(int i, int j, double value) {
        if (j < int(rows_[i].run.size()))
            rows_[i].run[j] = value;
        else
            rows_[i].listed.emplace_back(j, value);
    }
};

// Goodnight's sweep on the indices that it holds. With S swept, it has −K_SS⁻¹ there, and the Schur
// complement on the others. An index joins unswept, and is let go once it is unswept again.
class Tableau {
   public:
    Ints members, slots;  // the index in each slot, and each index's slot or −1
    Flags swept;          // by slot

    explicit Tableau(int size = 0) : slots(size, -1) {}

    int size() const { return int(members.size()); }
    Out row(int slot) { return cells_.data() + size_t(slot) * stride_; }
    In row(int slot) const { return cells_.data() + size_t(slot) * stride_; }
    size_t bytes() const { return 8 * cells_.size() + 4 * slots.size(); }

    // Returns the size of the terms that its diagonal entry is the sum of.
    double append(int index, const Conditions& K) {
        int last = size();
        if (last == stride_) widen(last + 8 + last / 8);
        cells_.resize(size_t(last + 1) * stride_);
        members.push_back(index), swept.push_back(false), slots[index] = last;
        Out __restrict own = row(last);
        std::fill_n(own, last + 1, 0.0);
        K.among(index, members, slots, [&](int slot, double value) {
            if (!swept[slot]) return void(own[slot] += value);
            In other = row(slot);
            for (int a = 0; a < last; ++a) own[a] -= value * other[a];
        });
        double terms = abs(own[last]);
        K.among(index, members, slots, [&](int slot, double value) {
            if (swept[slot]) own[last] -= value * own[slot], terms += abs(value * own[slot]);
        });
        for (int a : range(last)) row(a)[last] = own[a];
        return terms;
    }

    void remove(int index) {
        int slot = slots[index], last = size() - 1;
        if (slot != last) {
            std::copy_n(row(last), last + 1, row(slot));
            for (int a : range(last)) row(a)[slot] = row(a)[last];
            slots[members[slot] = members[last]] = slot, swept[slot] = swept[last];
        }
        members.pop_back(), swept.pop_back(), slots[index] = -1;
        cells_.resize(size_t(last) * stride_);
    }

    void clear() {
        for (int index : members) slots[index] = -1;
        members.clear(), swept.clear(), cells_.clear();
    }

    // Sweeps an index in, or out and away.
    void pivot(int index) {
        int p = slots[index], k = size();
        Vec column(row(p), row(p) + k);
        double inverse = 1 / column[p];
        for (int a : range(k)) {
            double times = column[a] * inverse;
            Out __restrict own = row(a);
            if (abs(times) < FAINT) continue;
            for (int b = 0; b < k; ++b) own[b] -= times * column[b];
        }
        for (int a : range(k)) row(a)[p] = row(p)[a] = column[a] * inverse;
        row(p)[p] = -inverse;
        settle(index);
    }

    // Two at once, where neither can go alone.
    void pivot(int first, int second) {
        int p = slots[first], q = slots[second], k = size();
        Vec u(row(p), row(p) + k), v(row(q), row(q) + k);
        double determinant = u[p] * v[q] - u[q] * u[q];
        double pp = v[q] / determinant, pq = -u[q] / determinant, qq = u[p] / determinant;
        for (int a : range(k)) {
            double s = u[a] * pp + v[a] * pq, t = u[a] * pq + v[a] * qq;
            Out __restrict own = row(a);
            if (abs(s) + abs(t) < FAINT) continue;
            for (int b = 0; b < k; ++b) own[b] -= s * u[b] + t * v[b];
        }
        for (int a : range(k)) {
            row(a)[p] = row(p)[a] = u[a] * pp + v[a] * pq;
            row(a)[q] = row(q)[a] = u[a] * pq + v[a] * qq;
        }
        row(p)[p] = -pp, row(q)[q] = -qq, row(p)[q] = row(q)[p] = -pq;
        settle(first), settle(second);
    }

   private:
    static constexpr double FAINT = 1e-17;  // the rounding left of a zero, in a scaled program
    Vec cells_;
    int stride_ = 0;

    void settle(int index) {
        if (swept[slots[index]])
            remove(index);
        else
            swept[slots[index]] = true;
    }

    void widen(int stride) {
        Vec wider(size_t(size()) * stride);
        for (int a : range(size())) std::copy_n(row(a), size(), wider.data() + size_t(a) * stride);
        cells_ = std::move(wider), stride_ = stride;
    }
};
