// The search of a quadratic program's nodes. `integers/quadratic/` drives it.
#pragma once

#include "../integers/cuts.h"
#include "../integers/dive.h"
#include "arrays.h"

inline Dive* made_dive(const py::object& matrix, int n, int dense, py::object cost, double constant,
                       py::object lower, py::object upper, py::object rises, py::object integers,
                       Array<int> links, Array<double> switches, double memory) {
    Ints starts = indices_of(matrix.attr("indptr")), columns = indices_of(matrix.attr("indices"));
    Vec values = vector_of(matrix.attr("data"));
    int size = int(starts.size()) - 1;
    Homotopy program(Conditions(size, starts.data(), columns.data(), values.data(), dense), n,
                     vector_of(cost, size), vector_of(lower, size), vector_of(upper, size));
    program.constant = constant, program.rises = vector_of(rises, size);
    std::vector<Link> linked;
    for (const int* own = links.data(); own < links.data() + links.size(); own += 3)
        linked.push_back({own[0], own[1], own[2]});
    std::vector<Switch> switched;
    for (In own = switches.data(); own < switches.data() + switches.size(); own += 8)
        switched.push_back(
            {{int(own[0]), int(own[1])}, int(own[2]), int(own[3]), own[4], own[5], own[6], own[7]});
    Ints whole = indices_of(integers);
    Propagation propagation(n, size, starts.data(), columns.data(), values.data(), program.rises,
                            whole, linked);
    return new Dive(std::move(program), std::move(propagation), whole, linked, switched, memory);
}

// The rows of a CSR matrix, with their ends and their depths.
inline py::tuple cuts_of(const py::object& matrix, py::object ends, py::object x, py::object lower,
                         py::object upper, py::object units, py::object integers,
                         Array<double> switched) {
    Ints starts = indices_of(matrix.attr("indptr")), columns = indices_of(matrix.attr("indices"));
    Vec values = vector_of(matrix.attr("data")), limits = vector_of(ends);
    Cuts cuts;
    cuts.x = vector_of(x);
    size_t n = cuts.x.size();
    cuts.lower = vector_of(lower, n), cuts.upper = vector_of(upper, n),
    cuts.units = vector_of(units, n);
    cuts.is_integer.resize(n), cuts.rows.resize(limits.size());
    for (int j : indices_of(integers)) cuts.is_integer.at(j) = true;
    for (int i : range(limits.size())) {
        cuts.rows[i].end = limits[i];
        for (int e : range(starts[i], starts[i + 1]))
            cuts.rows[i].entries.emplace_back(columns[e], values[e]);
    }
    for (In own = switched.data(); own < switched.data() + switched.size(); own += 5)
        for (int side : range(2))
            cuts.switched[side].push_back({int(own[0]), own[1 + 2 * side], own[2 + 2 * side]});
    Vec entries, places, firsts{0}, found_ends, depths;
    for (const Inequality& cut : cuts.separate()) {
        for (auto [j, value] : cut.entries) entries.push_back(value), places.push_back(j);
        firsts.push_back(double(entries.size())), found_ends.push_back(cut.end),
            depths.push_back(cut.depth);
    }
    return py::make_tuple(to_numpy(entries), to_numpy(places), to_numpy(firsts),
                          to_numpy(found_ends), to_numpy(depths));
}

inline void add_dives(py::module_& module) {
    module.def("cuts", &cuts_of);
    py::class_<Dive>(module, "Dive")
        .def(py::init(&made_dive))
        .def("run", [](Dive& dive, py::object lower, py::object upper, double bound, double cutoff,
                       double relative, double absolute, double work, double most) {
            Dive::Node root;
            root.lower = vector_of(lower), root.upper = vector_of(upper), root.bound = bound;
            long before = dive.pivots();
            without_gil([&] { dive.run(root, cutoff, relative, absolute, work, most); });
            py::list open;
            for (const Dive::Node& node : dive.open)
                open.append(py::make_tuple(to_numpy(node.lower), to_numpy(node.upper), node.bound,
                                           node.is_awkward));
            dive.open.clear();
            return py::make_tuple(open, dive.floor, to_numpy(dive.best), dive.nodes,
                                  dive.pivots() - before);
        });
}
