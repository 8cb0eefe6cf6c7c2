// A Program and its points, from Python's and back.
#pragma once

#include "../engine/equilibration.h"
#include "../engine/scales.h"
#include "functions.h"

class HeldProgram : public Program {
   public:
    std::unique_ptr<Scales> scales;

    // `entries` is about how many its rows have. With no `given` units it finds its own.
    HeldProgram(py::object program, size_t entries, std::shared_ptr<Analyses> known,
                const py::object& given) {
        analyses = known, take_vectors(program), rows.width = size();
        rows.reserve(entries);
        for (py::handle term : FIELD(program, "proximal")) read(proximal, term);
        for (py::handle term : FIELD(program, "smooth")) read(smooth, term);
        rows.find_blocks(), list_forms();
        given.is_none() ? void(Equilibration(*this)) : take_scaling(given);
        scales = std::make_unique<Scales>(*this);
    }

    // Reads what `program` does not share with the `old` one, which this holds. Says whether that
    // kept to the structure, without which this is of no further use, and whether it has new units.
    std::pair<bool, bool> update(const py::object& old, const py::object& program) {
        Vec old_ridge = ridge;
        take_vectors(program);
        Changes changes{size() != rows.width, ridge != old_ridge};
        renew(proximal, FIELD(old, "proximal"), FIELD(program, "proximal"), changes);
        renew(smooth, FIELD(old, "smooth"), FIELD(program, "smooth"), changes);
        if (changes.forms && !changes.structure) {
            Forms before = std::move(forms);
            list_forms();
            changes.structure = forms.rows != before.rows || forms.columns != before.columns;
            changes.matrices |= forms.values != before.values;
        }
        if (changes.structure) return {false, true};
        if (changes.matrices) scaling = {}, void(Equilibration(*this));
        scales = std::make_unique<Scales>(*this);
        return {true, changes.matrices};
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

    py::tuple scaling_fields() const {
        py::list curvatures;
        for (const Vec& own : scaling.curvatures) curvatures.append(to_numpy(own));
        return py::make_tuple(to_numpy(scaling.columns), by_term(scaling.rows), curvatures,
                              to_numpy(scaling.coupled_curvature));
    }

   private:
    // Only these: the collector cannot see what we hold, and a term leads back to the problem.
    py::list original_functions_;

    struct Changes {
        bool structure, matrices, forms = false;
    };

    void take_vectors(const py::object& program) {
        constant = FIELD(program, "constant").cast<double>();
        linear = vector_of(FIELD(program, "linear"));
        ridge = vector_of(FIELD(program, "ridge"), size());
        center = vector_of(FIELD(program, "center"), size());
        lower = vector_of(FIELD(program, "lower"), size());
        upper = vector_of(FIELD(program, "upper"), size());
        py::object own = FIELD(program, "origin");
        origin = own.is_none() ? Vec() : vector_of(own, size());
    }

    Matrix take_map(Term& term, const py::object& map) const {
        Matrix entries = listed(map);
        if (entries.width != size()) throw std::invalid_argument("a map has the wrong width");
        term.is_selection = class_name(map) == "Selection";
        term.is_plain = term.is_selection && FIELD(map, "invertible").cast<bool>();
        entries.pad();
        return entries;
    }

    void read(std::vector<Term>& terms, py::handle given) {
        py::object function = FIELD(given, "function");
        original_functions_.append(function);
        Term term;
        Matrix entries = take_map(term, FIELD(given, "map"));
        term.function = compiled(function, entries.height());
        describe(*term.function, function, &terms == &smooth);
        add(terms, std::move(term), entries, vector_of(FIELD(given, "offset"), entries.height()));
    }

    void renew(std::vector<Term>& terms, py::tuple old, py::tuple given, Changes& changes) {
        changes.structure |= given.size() != terms.size();
        for (size_t k = 0; k < terms.size() && !changes.structure; ++k) {
            py::object was = old[k], now = given[k];
            if (now.is(was)) continue;
            Term& term = terms[k];
            if (py::object map = FIELD(now, "map"); !map.is(FIELD(was, "map"))) {
                Matrix entries = take_map(term, map);
                if ((changes.structure = !rows.has_pattern(term.rows, entries))) return;
                changes.matrices |= rows.overwrite(term.rows, entries);
            }
            Vec own = vector_of(FIELD(now, "offset"), term.rows.size());
            std::copy(own.begin(), own.end(), term.of(offset));
            changes.forms |= bool(term.as<QuadForm>());
            py::object function = FIELD(now, "function");
            if (function.is(FIELD(was, "function"))) continue;
            changes.structure = class_name(function) != class_name(FIELD(was, "function"));
            original_functions_[&terms == &smooth ? proximal.size() + k : k] = function;
            renew_function(term, function, &terms == &smooth, changes);
        }
    }

    void renew_function(Term& term, const py::object& function, bool is_smooth, Changes& changes) {
        Made made = compiled(function, term.rows.size());
        describe(*made, function, is_smooth);
        changes.structure |=
            made->group != term.function->group || made->polyhedral != term.function->polyhedral;
        changes.matrices |= made->curvature != term.function->curvature;
        for (int i : term.rows) {
            char before = std::exchange(pinned[i], made->is_pinned(i - term.rows.first));
            changes.structure |= before != pinned[i] && rows.row(i).size() != 1;
        }
        term.function = std::move(made);
    }

    void take_scaling(const py::object& given) {
        scaling.columns = vector_of(FIELD(given, "columns"), size()),
        scaling.rows = joined(FIELD(given, "rows"));
        for (py::handle own : FIELD(given, "curvatures"))
            scaling.curvatures.push_back(
                vector_of(py::reinterpret_borrow<py::object>(own), size()));
        scaling.coupled_curvature = vector_of(FIELD(given, "coupled_curvature"), size());
    }
};
