// The bounds of a node: what its rows imply for the integers, and its links for the others.
#pragma once

#include "../linear/numbers.h"

// A column that is zero unless a binary one has the value `on`.
struct Link {
    int part, column, on;
};

class Propagation {
   public:
    // The rows are those from n on, of the matrix of the optimality conditions.
    Propagation(int n, int size, const int* starts, const int* columns, In values, const Vec& rises,
                const Ints& integers, const std::vector<Link>& links)
        : n_(n), rows_(size - n), readers_(n), links_(n), is_integer_(n), is_due_(size - n) {
        for (int j : integers) is_integer_[j] = true;
        for (const Link& link : links) links_[link.column].push_back(link);
        for (int i : range(size - n)) {
            bool has_integer = false;
            for (int e = starts[n + i]; e < starts[n + i + 1]; ++e)
                has_integer |= is_integer_[columns[e]];
            for (int e = starts[n + i]; e < starts[n + i + 1] && has_integer && rises[n + i] == INF;
                 ++e)
                rows_[i].emplace_back(columns[e], values[e]), readers_[columns[e]].push_back(i);
        }
    }

    void close_links(int j, Vec& lower, Vec& upper) {
        for (const Link& link : links_[j])
            if (lower[j] == upper[j] && lower[j] != link.on) upper[link.part] = 0;
    }

    // From the columns that have `changed`. False if a row cannot hold.
    bool run(const Ints& changed, Vec& lower, Vec& upper) {
        for (int j : changed) note(j, lower, upper);
        bool holds = true;
        for (size_t k = 0; k < due_.size(); ++k) {
            int i = due_[k];
            is_due_[i] = false;
            if (holds && k < 10 * rows_.size())
                holds = tighten(i, 1, upper[n_ + i], lower, upper) &&
                        tighten(i, -1, -lower[n_ + i], lower, upper);
        }
        due_.clear();
        return holds;
    }

   private:
    static inline Tuned ROUNDED{"rows.ROUNDED"}, INEXACT{"rows.INEXACT"}, WHOLE{"rows.WHOLE"};

    int n_;
    std::vector<std::vector<std::pair<int, double>>> rows_;
    std::vector<Ints> readers_;
    std::vector<std::vector<Link>> links_;
    Flags is_integer_, is_due_;
    Ints due_;

    void note(int j, Vec& lower, Vec& upper) {
        close_links(j, lower, upper);
        for (int i : readers_[j])
            if (!is_due_[i]) is_due_[i] = true, due_.push_back(i);
    }

    // sign · row ≤ end.
    bool tighten(int i, double sign, double end, Vec& lower, Vec& upper) {
        if (end == INF) return true;
        double slack = end + ROUNDED * abs(end);
        for (auto [j, value] : rows_[i]) {
            double term = sign * value * (sign * value > 0 ? lower[j] : upper[j]);
            slack += (is_integer_[j] ? ROUNDED : INEXACT) * abs(term) - term;
        }
        if (slack < 0) return false;
        for (auto [j, value] : rows_[i]) {
            if (!is_integer_[j] || !(slack < abs(value) * (upper[j] - lower[j]))) continue;
            double reach = std::floor(slack / abs(value) + WHOLE);
            if (reach >= upper[j] - lower[j]) continue;
            if (sign * value > 0)
                upper[j] = lower[j] + reach;
            else
                lower[j] = upper[j] - reach;
            note(j, lower, upper);
        }
        return true;
    }
};
