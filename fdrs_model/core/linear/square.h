// Small square matrices, for semidefinite blocks.
#pragma once

#include "blas.h"

struct Square {
    int side;
    Vec entries;  // by columns

    explicit Square(int side = 0) : side(side), entries(as_position(square(side))) {}

    // From the packing of `functions/spectral.py`.
    Square(int side, In packed) : Square(side) {
        for (int i : range(side))
            for (int j : range(i, side))
                at(i, j) = at(j, i) = *packed++ / (i == j ? 1.0 : sqrt(2.0));
    }

    double& at(int i, int j) { return entries[i + j * side]; }
    double at(int i, int j) const { return entries[i + j * side]; }

    void pack(Out packed) const {
        for (int i : range(side))
            for (int j : range(i, side)) *packed++ = at(j, i) * (i == j ? 1.0 : sqrt(2.0));
    }

    template <class Entry>
    static Square of(int side, Entry entry) {
        Square made(side);
        for (int j : range(side))
            for (int i : range(side)) made.at(i, j) = entry(i, j);
        return made;
    }
};

// `ops` says which factors are transposed, as in "NT".
inline Square product(blas::Letter ops, const Square& a, const Square& b) {
    int n = a.side;
    Square c(n);
    blas::gemm(ops, n, n, n, 1, a.entries.data(), n, b.entries.data(), n, 0, c.entries.data(), n);
    return c;
}

// outer · inner · outerᵀ, or with the outer one transposed. It is exactly symmetric.
inline Square between(const Square& outer, const Square& inner, bool transposed = false) {
    Square c =
        product(transposed ? "NN" : "NT", product(transposed ? "TN" : "NN", outer, inner), outer);
    return Square::of(c.side, [&](int i, int j) { return 0.5 * (c.at(i, j) + c.at(j, i)); });
}

// Ascending. With `vectors`, the matrix is replaced by its eigenvectors.
inline Vec eigenvalues(Square& matrix, bool vectors) {
    int n = matrix.side, room = as_position(1 + 6.0 * n + 2 * square(n)), counts = 3 + 5 * n,
        failed = 0;
    if (!(dot(matrix.entries, matrix.entries) < INF)) throw Breakdown();
    Vec values(n), work(room);
    Ints integers(counts);
    blas::dsyevd(vectors ? "V" : "N", "L", &n, matrix.entries.data(), &n, values.data(),
                 work.data(), &room, integers.data(), &counts, &failed);
    if (failed) throw Breakdown();
    return values;
}

// The lower factor, in place. False unless the matrix is positive definite.
inline bool cholesky(Square& matrix) {
    int n = matrix.side;
    for (int j : range(n)) {
        for (int k : range(j))
            add_multiple(&matrix.at(j, j), -matrix.at(j, k), &matrix.at(j, k), n - j);
        if (!(matrix.at(j, j) > 0)) return false;
        double inverse = 1 / sqrt(matrix.at(j, j));
        for (int i : range(n)) matrix.at(i, j) = i < j ? 0 : matrix.at(i, j) * inverse;
    }
    return true;
}
