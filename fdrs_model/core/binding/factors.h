// The sparse LDLᵀ by itself, for `linear/ldl.py`.
#pragma once

#include "../linear/ldl.h"
#include "arrays.h"
#include "gil.h"

class SparseFactor {
   public:
    Supernodes pattern;

    // For the entries of a triangle at (a, b).
    SparseFactor(int size, int positive, const py::object& a, const py::object& b,
                 double most_entries)
        : positive_(positive) {
        Ints rows = indices_of(a), columns = indices_of(b);
        without_gil([&] { pattern = Supernodes(size, rows, columns, false, most_entries); });
    }

    bool factorize(const py::object& given) {
        auto values = as_array(given);
        if (!pattern.fits || size_t(values.size()) != pattern.positions.size())
            throw std::invalid_argument("these are not the pattern's entries");
        In entries = values.data();
        bool succeeded = false;
        without_gil([&] {
            if (!factor_) factor_ = std::make_unique<LDL>(pattern, positive_);
            std::fill(factor_->values.begin(), factor_->values.end(), 0.0);
            for (int position : pattern.positions) factor_->values[position] += *entries++;
            succeeded = factor_->factorize();
        });
        return succeeded;
    }

    py::array_t<double> solve(const py::object& rhs) {
        auto given = as_array(rhs);
        if (!factor_ || size_t(given.size()) != pattern.order.size())
            throw std::invalid_argument("there is no factor of this size");
        auto found = to_numpy(given.data(), given.size());
        factor_->solve(found.mutable_data());
        return found;
    }

    py::array_t<double> times_inverse(const py::object& which, const py::object& columns) {
        Ints nodes = indices_of(which);
        auto given = as_array(columns);
        auto is_known = [&](int node) { return size_t(node) < pattern.order.size(); };
        if (!factor_ || given.ndim() != 2 || size_t(given.shape(0)) != nodes.size() ||
            !std::all_of(nodes.begin(), nodes.end(), is_known))
            throw std::invalid_argument("there is no factor with these nodes");
        int count = int(given.shape(1));
        py::array_t<double> found({given.shape(0), given.shape(1)});
        In from = given.data();
        Out to = found.mutable_data();
        without_gil([&] { factor_->times_inverse(nodes, from, count, to); });
        return found;
    }

    py::array_t<double> pivots() const { return to_numpy(factor().pivots()); }

    // The compressed columns of L, with its unit diagonal and its rows in their given order.
    py::tuple lower() const {
        py::array_t<double> values(py::ssize_t(pattern.entries));
        py::array_t<int> nodes(values.size()), starts(pattern.order.size() + 1);
        Out value = values.mutable_data();
        int *node = nodes.mutable_data(), *start = starts.mutable_data(), count = *start = 0;
        factor().list_columns([&](int i, double own) { node[count] = i, value[count++] = own; },
                              [&] { *++start = count; });
        return py::make_tuple(values, nodes, starts);
    }

   private:
    int positive_;
    std::unique_ptr<LDL> factor_;

    const LDL& factor() const {
        if (!factor_) throw std::invalid_argument("there is no factor");
        return *factor_;
    }
};
