// The primal-dual passes on NumPy's own arrays, which here are too large to copy.
#pragma once

#include "../engine/passes.h"
#include "arrays.h"

using Strided = py::array_t<double>;
using Writable = py::array_t<double, py::array::c_style>;

// A broadcast array has no stride.
inline Field field_of(const Strided& array, py::ssize_t size, int group = 1) {
    bool is_uniform = array.ndim() == 1 && (array.strides(0) == 0 || size == 1);
    if (array.size() != size || !(is_uniform || array.flags() & py::array::c_style))
        throw std::invalid_argument("an array has the wrong size or layout");
    return Field(array.data(), is_uniform, group * CHUNK);
}

inline Out entries_of(Writable& array, py::ssize_t size) {
    if (array.size() != size) throw std::invalid_argument("an array has the wrong size");
    return array.mutable_data();
}

class HeldPass {
   public:
    HeldPass(const py::object& matrix, int group, Strided shift, Strided softness, Strided lower,
             Strided upper)
        : starts_(as_array<int>(matrix.attr("indptr"))),
          columns_(as_array<int>(matrix.attr("indices"))),
          values_(as_array(matrix.attr("data"))),
          held_{shift, softness, lower, upper},
          height_(int(starts_.size()) - 1),
          width_(py::tuple(matrix.attr("shape"))[1].cast<int>()),
          group_(group),
          conjugate_{field_of(shift, height_, group), field_of(softness, height_ / group),
                     field_of(lower, height_ / group), field_of(upper, height_ / group)},
          pass_(height_, group, starts_.data(), columns_.data(), values_.data()) {}

    void run(double relaxation, Strided penalties, Writable ahead, Writable duals, Writable pull) {
        Field steps = field_of(penalties, height_, group_);
        Out x = entries_of(ahead, width_), y = entries_of(duals, height_),
            total = entries_of(pull, width_);
        without_gil([&] { pass_.run(relaxation, conjugate_, steps, x, y, total); });
    }

   private:
    Array<int> starts_, columns_;
    Array<double> values_;
    std::vector<Strided> held_;
    int height_, width_, group_;
    Conjugate conjugate_;
    DualPass pass_;
};

inline void add_passes(py::module_& module) {
    auto written = py::arg().noconvert();
    py::class_<HeldPass>(module, "DualPass")
        .def(py::init<const py::object&, int, Strided, Strided, Strided, Strided>())
        .def("run", &HeldPass::run, py::arg(), py::arg(), written, written, written);
    module.def(
        "primal_pass",
        [](double relaxation, Strided steps, Strided linear, Strided ridge, Strided center,
           Strided lower, Strided upper, Writable x, Writable pull, Writable ahead) {
            py::ssize_t n = x.size();
            auto of = [&](const Strided& array) { return field_of(array, n); };
            Field read[] = {of(steps), of(linear), of(ridge), of(center), of(lower), of(upper)};
            Out changed[] = {entries_of(x, n), entries_of(pull, n), entries_of(ahead, n)};
            without_gil([&] {
                primal_pass(n, relaxation, read[0], read[1], read[2], read[3], read[4], read[5],
                            changed[0], changed[1], changed[2]);
            });
        },
        py::arg(), py::arg(), py::arg(), py::arg(), py::arg(), py::arg(), py::arg(), written,
        written, written);
}
