// The twin of each class in `functions/`, made from its fields.
#pragma once

#include <unordered_map>

#include "../engine/program.h"
#include "maps.h"

using Made = std::unique_ptr<Function>;

inline Made twin_of(const py::object& function, int size);

template <class Kind>
std::unique_ptr<Kind> weighted(const py::object& function) {
    auto twin = std::make_unique<Kind>();
    twin->weight = vector_of(FIELD(function, "weight"));
    return twin;
}

template <class Kind>
Made with_weight(const py::object& function, int) {
    return weighted<Kind>(function);
}

template <class Kind>
Made with_radius(const py::object& function, int) {
    auto twin = std::make_unique<Kind>();
    twin->radius = vector_of(FIELD(function, "radius"));
    return twin;
}

template <class Kind>
Made bare(const py::object&, int) {
    return std::make_unique<Kind>();
}

inline const std::unordered_map<std::string_view, Made (*)(const py::object&, int)> TWINS = {
    {"Box", bare<Box>},
    {"SecondOrderCone", bare<SecondOrderCone>},
    {"Paraboloid", bare<Paraboloid>},
    {"RotatedCone", bare<RotatedCone>},
    {"ExponentialCone", bare<ExponentialCone>},
    {"Square", with_weight<Squares>},
    {"NegLog", with_weight<NegLog>},
    {"Logistic", with_weight<Logistic>},
    {"Exp", with_weight<Exp>},
    {"Entropy", with_weight<Entropy>},
    {"LogSumExp", with_weight<LogSumExp>},
    {"RelativeEntropy", with_weight<RelativeEntropy>},
    {"Norm2", with_weight<Norm2>},
    {"Ball1", with_radius<Ball1>},
    {"Ball2", with_radius<Ball2>},
    {"Bounded",
     [](const py::object& f, int size) -> Made {
         auto twin = std::make_unique<Bounded>();
         twin->inner = twin_of(FIELD(f, "inner"), size);
         return twin;
     }},
    {"Epigraph",
     [](const py::object& f, int size) -> Made {
         auto twin = std::make_unique<Epigraph>();
         twin->inner = twin_of(FIELD(f, "inner"), size - 1),
         twin->level = FIELD(f, "level").cast<double>();
         return twin;
     }},
    {"PiecewiseLinear",
     [](const py::object& f, int size) -> Made {
         auto twin = std::make_unique<PiecewiseLinear>();
         twin->kinks = vector_of(FIELD(f, "kinks")),
         twin->level = vector_of(FIELD(f, "level"), size);
         twin->count = int(twin->kinks.size()) / max(size, 1);
         twin->slopes = vector_of(FIELD(f, "slopes"), twin->kinks.size() + size);
         return twin;
     }},
    {"Huber",
     [](const py::object& f, int size) -> Made {
         auto twin = weighted<Huber>(f);
         twin->low = vector_of(FIELD(f, "lower"), size),
         twin->high = vector_of(FIELD(f, "upper"), size);
         return twin;
     }},
    {"Power",
     [](const py::object& f, int) -> Made {
         auto twin = weighted<Power>(f);
         twin->exponent = FIELD(f, "exponent").cast<double>(),
         twin->is_signed = FIELD(f, "signed").cast<bool>();
         return twin;
     }},
    {"SumLargest",
     [](const py::object& f, int) -> Made {
         auto twin = weighted<SumLargest>(f);
         twin->count = FIELD(f, "count").cast<double>(),
         twin->absolute = FIELD(f, "absolute").cast<bool>();
         return twin;
     }},
    {"QuadForm",
     [](const py::object& f, int) -> Made {
         auto twin = std::make_unique<QuadForm>();
         twin->matrix = from_matrix(FIELD(f, "matrix")),
         twin->scale = FIELD(f, "scale").cast<double>();
         twin->matrix.pad(), twin->matrix.find_blocks();
         return twin;
     }},
    {"PSDCone",
     [](const py::object& f, int) -> Made {
         auto twin = std::make_unique<PSDCone>();
         twin->side = FIELD(f, "side").cast<int>();
         return twin;
     }},
    {"NegLogDet",
     [](const py::object& f, int) -> Made {
         auto twin = weighted<NegLogDet>(f);
         twin->side = FIELD(f, "side").cast<int>();
         return twin;
     }},
    {"PowerCone",
     [](const py::object& f, int) -> Made {
         auto twin = std::make_unique<PowerCone>();
         twin->alpha = vector_of(FIELD(f, "alpha"));
         return twin;
     }},
};

// The program's twin keeps the original alive, so a plain handle will do.
inline void refer_to_original(Function& twin, py::handle function) {
    size_t size = twin.size;
    twin.original_value = [=](In x) {
        double value = 0;
        with_gil([&] { value = call(FIELD(function, "value"), to_numpy(x, size)).cast<double>(); });
        return value;
    };
    twin.original_prox = [=](In v, In step, Out x) {
        with_gil([&] {
            py::object found =
                call(FIELD(function, "prox"), to_numpy(v, size), to_numpy(step, size));
            std::copy_n(vector_of(found, size).begin(), size, x);
        });
    };
}

inline Vec curvature_of(const py::object& function, const Function& twin) {
    auto* form = is_a<QuadForm>(twin);
    if (!form) return vector_of(call(FIELD(function, "curvature")), twin.size);
    Vec diagonal(twin.size);
    for (int i : twin.rows())
        for (int p : form->matrix.row(i))
            if (form->matrix.columns[p] == i)
                diagonal[i] = max(form->scale * form->matrix.values[p], 0.0);
    return diagonal;
}

inline Made twin_of(const py::object& function, int size) {
    auto known = TWINS.find(class_name(function));
    Made made = known == TWINS.end() ? std::make_unique<Function>() : known->second(function, size);
    Function& twin = *made;
    twin.size = size, twin.group = FIELD(function, "group").cast<int>();
    twin.finite = FIELD(function, "finite").cast<bool>(),
    twin.indicator = FIELD(function, "indicator").cast<bool>();
    twin.quadratic = FIELD(function, "quadratic").cast<bool>();
    twin.separable = py::hasattr(function, "interval");
    twin.polyhedral = is_a<Box>(twin) || is_a<PiecewiseLinear>(unbounded(twin));
    refer_to_original(twin, function);
    if (twin.separable && !twin.finite) {
        py::tuple ends = call(FIELD(function, "interval"));
        twin.lower = vector_of(ends[0], size), twin.upper = vector_of(ends[1], size);
    }
    return made;
}

// What only a term's outermost function is asked for.
inline void describe(Function& twin, const py::object& function, bool smooth) {
    if (smooth) {
        twin.curvature = curvature_of(function, twin);
        return;
    }
    if (py::object slope = call(FIELD(function, "slope")); !slope.is_none())
        twin.slope = vector_of(slope, twin.size);
    if (twin.group == 1) return;
    if (twin.has_prox() && !is_a<Paraboloid>(twin) && !is_a<Epigraph>(twin)) {  // one step a group
        for (int i : twin.rows()) twin.ties.push_back(i / twin.group);
        return;
    }
    Vec places(twin.size);
    std::iota(places.begin(), places.end(), 0.0);
    for (double tie : vector_of(call(FIELD(function, "tie"), to_numpy(places)), twin.size))
        twin.ties.push_back(int(2 * tie));
}
