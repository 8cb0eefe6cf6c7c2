// The entries of the maps in `linear/`.
#pragma once

#include "../linear/matrix.h"
#include "arrays.h"

inline Matrix from_dense(const py::object& given) {
    py::array_t<double> array(given);
    auto entries = array.unchecked<2>();
    Matrix matrix(int(entries.shape(1)));
    matrix.columns.resize(entries.size() + 1), matrix.values.resize(entries.size() + 1);
    int kept = 0;
    for (int i : range(entries.shape(0))) {
        for (int j : range(matrix.width))
            matrix.columns[kept] = j, kept += (matrix.values[kept] = entries(i, j)) != 0;
        matrix.starts.push_back(kept);
    }
    matrix.columns.resize(kept), matrix.values.resize(kept);
    return matrix;
}

// SciPy's CSR, whose rows may be unsorted.
inline Matrix from_sparse(const py::object& given) {
    Matrix matrix(FIELD(given, "shape")[py::int_(1)].cast<int>());
    matrix.starts = indices_of(FIELD(given, "indptr")),
    matrix.columns = indices_of(FIELD(given, "indices"));
    matrix.values = vector_of(FIELD(given, "data"));
    matrix.columns.resize(matrix.starts.back()), matrix.values.resize(matrix.starts.back());
    bool ascending = true;
    for (int i : matrix.rows())
        for (int p : range(matrix.starts[i] + 1, matrix.starts[i + 1]))
            ascending &= matrix.columns[p - 1] < matrix.columns[p];
    if (ascending) return matrix;
    RowAdder sorted(matrix.width);
    for (int i : matrix.rows()) sorted.add_row_of(matrix, i), sorted.end_row();
    return std::move(sorted.matrix);
}

inline Matrix from_matrix(const py::object& given) {
    return py::isinstance<py::array>(given) ? from_dense(given)
                                            : from_sparse(call(FIELD(given, "tocsr")));
}

inline Matrix listed(const py::object& map);

inline Matrix listed_selection(const py::object& map) {
    Matrix matrix(FIELD(map, "shape")[py::int_(1)].cast<int>());
    matrix.columns = indices_of(FIELD(map, "indices"));
    matrix.values = vector_of(FIELD(map, "scales"), matrix.columns.size());
    matrix.starts.resize(matrix.columns.size() + 1);
    std::iota(matrix.starts.begin(), matrix.starts.end(), 0);
    return matrix;
}

// One entry a row, in ascending columns.
inline bool only_moves_columns(const Matrix& matrix) {
    for (int i : matrix.rows())
        if (matrix.starts[i + 1] != i + 1 || (i && matrix.columns[i] <= matrix.columns[i - 1]))
            return false;
    return true;
}

inline bool is_diagonal(const Matrix& matrix) {
    return matrix.width == matrix.height() && only_moves_columns(matrix);
}

inline Matrix listed_product(const py::object& map) {
    Matrix outer = listed(FIELD(map, "outer")), inner = listed(FIELD(map, "inner"));
    if (only_moves_columns(inner)) {
        for (int p : range(outer.values.size())) {
            int& column = outer.columns[p];
            outer.values[p] *= inner.values[column], column = inner.columns[column];
        }
        outer.width = inner.width;
        return outer;
    }
    if (is_diagonal(outer)) {
        for (int i : inner.rows())
            for (int p : inner.row(i)) inner.values[p] *= outer.values[i];
        return inner;
    }
    RowAdder product(inner.width);
    for (int i : outer.rows()) {
        for (int p : outer.row(i))
            for (int q : inner.row(outer.columns[p]))
                if (double value = outer.values[p] * inner.values[q]; value != 0)
                    product.add(inner.columns[q], value);
        product.end_row();
    }
    return std::move(product.matrix);
}

inline Matrix listed_sum(const py::object& map) {
    std::vector<Matrix> parts;
    for (py::handle part : FIELD(map, "parts"))
        parts.push_back(listed(py::reinterpret_borrow<py::object>(part)));
    RowAdder total(parts[0].width);
    total.matrix.reserve(
        size_t(sum(range(parts.size()), [&](int k) { return parts[k].values.size(); })));
    for (int i : parts[0].rows()) {
        for (const Matrix& part : parts)
            for (int p : part.row(i))
                if (part.values[p] != 0) total.add(part.columns[p], part.values[p]);
        total.end_row();
    }
    return std::move(total.matrix);
}

inline Matrix listed(const py::object& map) {
    std::string_view kind = class_name(map);
    if (kind == "Selection") return listed_selection(map);
    if (kind == "Sparse") return from_sparse(FIELD(map, "matrix"));
    if (kind == "Dense") return from_dense(FIELD(map, "matrix"));
    if (kind == "Product") return listed_product(map);
    if (kind == "Sum") return listed_sum(map);
    return from_sparse(call(FIELD(map, "to_sparse")));
}
