// The linear systems of many instances, which share a pattern, for `derivatives/systems.py`.
#pragma once

#include <deque>

#include "instances.h"

struct Outline {
    Matrix rows;
    Flags pinned;
    Forms forms;
    Analyses analyses;
    std::shared_ptr<Analysis> analysis;

    // The forms' entries are those of the lower triangle.
    Outline(const py::object& matrix, const py::object& equalities, const py::object& form_rows,
            const py::object& form_columns, double most_entries)
        : rows(from_sparse(matrix)), analyses(most_entries) {
        for (double own : vector_of(equalities, rows.height())) pinned.push_back(own != 0);
        forms.rows = indices_of(form_rows), forms.columns = indices_of(form_columns);
        forms.values.resize(forms.rows.size());
        rows.find_blocks();
        analysis = analyses.of(rows, pinned, forms);
    }
};

class Systems {
   public:
    Systems(const Outline& outline, int count, const py::object& entries,
            const py::object& curvatures, const py::object& diagonal, const py::object& weights)
        : width_(outline.rows.width), height_(outline.rows.height()) {
        ByInstance own_entries(entries, count, outline.rows.values.size()),
            own_curvatures(curvatures, count, outline.forms.values.size()),
            own_diagonal(diagonal, count, width_), own_weights(weights, count, height_);
        without_gil([&] {
            Analyses analyses = outline.analyses;  // other threads read the outline too
            for (int k : range(count)) {
                if (!k || own_entries[k] != own_entries[0])
                    own_entries.copy(k, rows_.emplace_back(outline.rows).values);
                if (!k || own_curvatures[k] != own_curvatures[0])
                    own_curvatures.copy(k, forms_.emplace_back(outline.forms).values);
                System& system =
                    systems_.emplace_back(rows_.back(), outline.pinned, forms_.back(), analyses);
                system.has_fixed_rows = false;
                own_diagonal.copy(k, system.diagonal), own_weights.copy(k, system.weights);
                system.factorize();  // one that fails gives NaN, which the residual shows
            }
        });
    }

    py::tuple solve(const py::object& rhs, const py::object& target) {
        int count = int(systems_.size());
        ByInstance own_rhs(rhs, count, width_), own_target(target, count, height_);
        Table x(count, width_), y(count, height_);
        without_gil([&] {
            auto is_zero = [](In values, int n) {
                return std::count(values, values + n, 0.0) == n;
            };
            for (int k : range(count))
                if (is_zero(own_rhs[k], width_) && is_zero(own_target[k], height_))
                    x.clear(k), y.clear(k);  // as for an instance that has converged
                else
                    systems_[k].solve(own_rhs[k], own_target[k], x[k], y[k], height_);
        });
        return py::make_tuple(x.array, y.array);
    }

   private:
    int width_, height_;
    std::deque<Matrix> rows_;
    std::deque<Forms> forms_;
    std::deque<System> systems_;
};

inline void add_systems(py::module_& module) {
    py::class_<Outline>(module, "Outline")
        .def(py::init<const py::object&, const py::object&, const py::object&, const py::object&,
                      double>())
        .def_property_readonly("fits", [](Outline& own) { return own.analysis->pattern.fits; })
        .def_property_readonly("filled",
                               [](Outline& own) { return own.analysis->pattern.entries; });
    py::class_<Systems>(module, "Systems")
        .def(py::init<const Outline&, int, const py::object&, const py::object&, const py::object&,
                      const py::object&>())
        .def("solve", &Systems::solve);
}
