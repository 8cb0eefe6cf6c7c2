// NumPy's arrays, in and out. They are always copied, so nothing of the user's is held.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include "../linear/numbers.h"
#include "gil.h"

// An attribute by a name that is interned once.
#define FIELD(owner, name)                                             \
    from_python([&] {                                                  \
        static py::handle interned = PyUnicode_InternFromString(name); \
        return PyObject_GetAttr((owner).ptr(), interned.ptr());        \
    })

template <class Entry>
using Array = py::array_t<Entry, py::array::c_style | py::array::forcecast>;

template <class Entry = double>
Array<Entry> as_array(const py::object& given) {
    return Array<Entry>::check_(given) ? py::reinterpret_borrow<Array<Entry>>(given)
                                       : Array<Entry>(given);
}

inline Vec vector_of(const py::object& given) {
    auto array = as_array(given);
    return Vec(array.data(), array.data() + array.size());
}

// A number stands for `size` of itself.
inline Vec vector_of(const py::object& given, size_t size) {
    Vec values = vector_of(given);
    if (values.size() == 1) values.resize(size, values[0]);
    if (values.size() != size) throw std::invalid_argument("an array has the wrong size");
    return values;
}

inline Ints indices_of(const py::object& given) {
    if (Array<int>::check_(given)) {
        auto array = as_array<int>(given);
        return Ints(array.data(), array.data() + array.size());
    }
    auto array = as_array<py::ssize_t>(given);
    return Ints(array.data(), array.data() + array.size());
}

inline py::array_t<double> to_numpy(In values, size_t size) {
    py::array_t<double> array(size);
    std::copy_n(values, size, array.mutable_data());
    return array;
}

inline py::array_t<double> to_numpy(const Vec& values) {
    return to_numpy(values.data(), values.size());
}

inline std::string_view class_name(py::handle object) { return Py_TYPE(object.ptr())->tp_name; }
