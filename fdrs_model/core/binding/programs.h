// A Program and its points, from Python's and back.
#pragma once

#include "../engine/equilibration.h"
#include "../engine/scales.h"
#include "functions.h"

class Twin : public Program {
   public:
    std::unique_ptr<Scales> scales;

    // `entries` is about how many its rows have. With no `given` units it finds its own.
    Twin(py::object program, size_t entries, std::shared_ptr<Analyses> known,
         const py::object& given) {
        analyses = known, constant = FIELD(program, "constant").cast<double>();
        linear = vector_of(FIELD(program, "linear")), rows.width = size();
        ridge = vector_of(FIELD(program, "ridge"), size()),
        center = vector_of(FIELD(program, "center"), size());
        lower = vector_of(FIELD(program, "lower"), size()),
        upper = vector_of(FIELD(program, "upper"), size());
        rows.reserve(entries);
        for (py::handle term : FIELD(program, "proximal")) read(proximal, term);
        for (py::handle term : FIELD(program, "smooth")) read(smooth, term);
        rows.find_blocks();
        given.is_none() ? void(Equilibration(*this)) : take_units(given);
        scales = std::make_unique<Scales>(*this);
    }

    Vec joined(const py::object& parts) const {
        Vec whole(copies);
        py::list listed = parts;
        for (int k : range(proximal.size())) {
            auto part = as_array(listed[k]);
            if (part.size() != proximal[k].rows.size())
                throw std::invalid_argument("an array has the wrong size");
            std::copy_n(part.data(), part.size(), proximal[k].of(whole));
        }
        return whole;
    }

    py::list by_term(const Vec& values) const {
        py::list parts;
        for (const Term& term : proximal) parts.append(to_numpy(term.of(values), term.rows.size()));
        return parts;
    }

    Candidate candidate(const py::object& point) const {
        return {vector_of(FIELD(point, "x"), size()), joined(FIELD(point, "points")),
                joined(FIELD(point, "duals")), FIELD(point, "slack").cast<double>()};
    }

    py::tuple fields(const Candidate& point) const {
        return py::make_tuple(to_numpy(point.x), by_term(point.points), by_term(point.duals),
                              point.slack);
    }

    py::tuple unit_fields() const {
        py::list curvatures;
        for (const Vec& own : units.curvatures) curvatures.append(to_numpy(own));
        return py::make_tuple(to_numpy(units.columns), by_term(units.rows), curvatures,
                              to_numpy(units.coupled_curvature));
    }

   private:
    // Only these: the collector cannot see what we hold, and a term leads back to the problem.
    py::list original_functions_;

    void read(std::vector<Term>& terms, py::handle given) {
        py::object map = FIELD(given, "map"), function = FIELD(given, "function");
        original_functions_.append(function);
        Matrix entries = listed(map);
        if (entries.width != size()) throw std::invalid_argument("a map has the wrong width");
        Term term{twin_of(function, entries.height())};
        describe(*term.function, function, &terms == &smooth);
        term.is_selection = class_name(map) == "Selection";
        term.is_plain = term.is_selection && FIELD(map, "invertible").cast<bool>();
        entries.pad();
        add(terms, std::move(term), entries, vector_of(FIELD(given, "offset"), entries.height()));
    }

    void take_units(const py::object& given) {
        units.columns = vector_of(FIELD(given, "columns"), size()),
        units.rows = joined(FIELD(given, "rows"));
        for (py::handle own : FIELD(given, "curvatures"))
            units.curvatures.push_back(vector_of(py::reinterpret_borrow<py::object>(own), size()));
        units.coupled_curvature = vector_of(FIELD(given, "coupled_curvature"), size());
    }
};
