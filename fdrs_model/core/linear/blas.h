// SciPy's BLAS and LAPACK, by the pointers that it publishes. Matrices are stored by columns.
#pragma once

#include "numbers.h"

namespace blas {

using Letter = const char*;
using Count = const int*;

inline void (*dgemv)(Letter, Count, Count, In, In, Count, In, Count, In, Out, Count);
inline void (*dgemm)(Letter, Letter, Count, Count, Count, In, In, Count, In, Count, In, Out, Count);
inline void (*dsyrk)(Letter, Letter, Count, Count, In, In, Count, In, Out, Count);
inline void (*dsyevd)(Letter, Letter, Count, Out, Count, Out, Out, Count, int*, Count, int*);

// y = alpha op(A) x + beta y, for an A of m × n.
inline void gemv(Letter op, int m, int n, double alpha, In a, int lda, In x, double beta, Out y) {
    const int one = 1;
    dgemv(op, &m, &n, &alpha, a, &lda, x, &one, &beta, y, &one);
}

// C = alpha op(A) op(B) + beta C, for a C of m × n and sums of k products.
inline void gemm(Letter ops, int m, int n, int k, double alpha, In a, int lda, In b, int ldb,
                 double beta, Out c, int ldc) {
    dgemm(ops, ops + 1, &m, &n, &k, &alpha, a, &lda, b, &ldb, &beta, c, &ldc);
}

// The lower triangle of C = A Aᵀ + beta C, for an A of n × k.
inline void gram(int n, int k, In a, double beta, Out c) {
    const double one = 1;
    dsyrk("L", "N", &n, &k, &one, a, &n, &beta, c, &n);
}

}  // namespace blas
