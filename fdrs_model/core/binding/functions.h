// The compiled version of each class in `functions/`, made from its fields.
#pragma once

#include <unordered_map>

#include "../engine/program.h"
#include "maps.h"

using Made = std::unique_ptr<Function>;

inline Made compiled(const py::object& function, int size);

template <class Kind>
std::unique_ptr<Kind> weighted(const py::object& function) {
    auto own = std::make_unique<Kind>();
    own->weight = vector_of(FIELD(function, "weight"));
    return own;
}

template <class Kind>
Made with_weight(const py::object& function, int) {
    return weighted<Kind>(function);
}

template <class Kind>
Made with_radius(const py::object& function, int) {
    auto own = std::make_unique<Kind>();
    own->radius = vector_of(FIELD(function, "radius"));
    return own;
}

template <class Kind>
Made bare(const py::object&, int) {
    return std::make_unique<Kind>();
}

inline const std::unordered_map<std::string_view, Made (*)(const py::object&, int)> COMPILED = {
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
         auto own = std::make_unique<Bounded>();
         own->inner = compiled(FIELD(f, "inner"), size);
         return own;
     }},
    {"Epigraph",
     [](const py::object& f, int size) -> Made {
         auto own = std::make_unique<Epigraph>();
         own->inner = compiled(FIELD(f, "inner"), size - 1),
         own->level = FIELD(f, "level").cast<double>();
         return own;
     }},
    {"PiecewiseLinear",
     [](const py::object& f, int size) -> Made {
         auto own = std::make_unique<PiecewiseLinear>();
         own->kinks = vector_of(FIELD(f, "kinks")), own->level = vector_of(FIELD(f, "level"), size);
         own->count = int(own->kinks.size()) / max(size, 1);
         own->slopes = vector_of(FIELD(f, "slopes"), own->kinks.size() + size);
         return own;
     }},
    {"Huber",
     [](const py::object& f, int size) -> Made {
         auto own = weighted<Huber>(f);
         own->low = vector_of(FIELD(f, "lower"), size),
         own->high = vector_of(FIELD(f, "upper"), size);
         return own;
     }},
    {"Power",
     [](const py::object& f, int) -> Made {
         auto own = weighted<Power>(f);
         own->exponent = FIELD(f, "exponent").cast<double>(),
         own->is_signed = FIELD(f, "signed").cast<bool>();
         return own;
     }},
    {"SumLargest",
     [](const py::object& f, int) -> Made {
         auto own = weighted<SumLargest>(f);
         own->count = FIELD(f, "count").cast<double>(),
         own->absolute = FIELD(f, "absolute").cast<bool>();
         return own;
     }},
    {"QuadForm",
     [](const py::object& f, int) -> Made {
         auto own = std::make_unique<QuadForm>();
         own->matrix = from_matrix(FIELD(f, "matrix")),
         own->scale = FIELD(f, "scale").cast<double>();
         own->matrix.pad(), own->matrix.find_blocks();
         return own;
     }},
    {"PSDCone",
     [](const py::object& f, int) -> Made {
         auto own = std::make_unique<PSDCone>();
         own->side = FIELD(f, "side").cast<int>();
         return own;
     }},
    {"NegLogDet",
     [](const py::object& f, int) -> Made {
         auto own = weighted<NegLogDet>(f);
         own->side = FIELD(f, "side").cast<int>();
         return own;
     }},
    {"PowerCone",
     [](const py::object& f, int) -> Made {
         auto own = std::make_unique<PowerCone>();
         own->alpha = vector_of(FIELD(f, "alpha"));
         return own;
     }},
};

// The held program keeps the Python object alive, so a plain handle will do.
inline void refer_to_original(Function& own, py::handle function) {
    size_t size = own.size;
    own.original_value = [=](In x) {
        double value = 0;
        with_gil([&] { value = call(FIELD(function, "value"), to_numpy(x, size)).cast<double>(); });
        return value;
    };
    own.original_prox = [=](In v, In step, Out x) {
        with_gil([&] {
            py::object found =
                call(FIELD(function, "prox"), to_numpy(v, size), to_numpy(step, size));
            std::copy_n(vector_of(found, size).begin(), size, x);
        });
    };
}

inline Vec curvature_of(const py::object& function, const Function& own) {
    auto* form = is_a<QuadForm>(own);
    if (!form) return vector_of(call(FIELD(function, "curvature")), own.size);
    Vec diagonal(own.size);
    for (int i : own.rows())
        for (int p : form->matrix.row(i))
            if (form->matrix.columns[p] == i)
                diagonal[i] = max(form->scale * form->matrix.values[p], 0.0);
    return diagonal;
}

inline Made compiled(const py::object& function, int size) {
    auto known = COMPILED.find(class_name(function));
    Made made =
        known == COMPILED.end() ? std::make_unique<Function>() : known->second(function, size);
    Function& own = *made;
    own.size = size, own.group = FIELD(function, "group").cast<int>();
    own.finite = FIELD(function, "finite").cast<bool>(),
    own.indicator = FIELD(function, "indicator").cast<bool>();
    own.quadratic = FIELD(function, "quadratic").cast<bool>();
    own.separable = py::hasattr(function, "interval");
    own.polyhedral = is_a<Box>(own) || is_a<PiecewiseLinear>(unbounded(own));
    refer_to_original(own, function);
    if (own.separable && !own.finite) {
        py::tuple ends = call(FIELD(function, "interval"));
        own.lower = vector_of(ends[0], size), own.upper = vector_of(ends[1], size);
    }
    return made;
}

// What only a term's outermost function is asked for.
inline void describe(Function& own, const py::object& function, bool smooth) {
    if (smooth) {
        own.curvature = curvature_of(function, own);
        return;
    }
    if (py::object slope = call(FIELD(function, "slope")); !slope.is_none())
        own.slope = vector_of(slope, own.size);
    if (own.group == 1) return;
    if (own.has_prox() && !is_a<Paraboloid>(own) && !is_a<Epigraph>(own)) {  // one step a group
        for (int i : own.rows()) own.ties.push_back(i / own.group);
        return;
    }
    Vec places(own.size);
    std::iota(places.begin(), places.end(), 0.0);
    for (double tie : vector_of(call(FIELD(function, "tie"), to_numpy(places)), own.size))
        own.ties.push_back(int(2 * tie));
}
