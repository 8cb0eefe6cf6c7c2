// A Hermitian matrix R + iI is read as [[R, −I], [I, R]], whose eigenvalues come in pairs. Those of
// the complex matrix, of half the side, are quicker to find.
#pragma once

#include <complex>

#include "../linear/square.h"

inline Tuned LEAST_HERMITIAN("spectral.LEAST_HERMITIAN");

class Hermitian {
   public:
    Vec values;  // ascending

    // Up to the rounding that an iteration gathers.
    static bool is_in(const Square& both) {
        int n = both.side / 2;
        if (both.side % 2 || both.side < LEAST_HERMITIAN) return false;
        double allowed = NEGLIGIBLE * length(both.entries.data(), 4 * n * n);
        for (int j : range(n))
            for (int i : range(j, n))
                if (!(abs(both.at(i, j) - both.at(n + i, n + j)) <= allowed &&
                      abs(both.at(n + i, j) + both.at(i, n + j)) <= allowed))
                    return false;
        return allowed < INF;
    }

    // Householder's reflections make it tridiagonal, and a phase on each row makes that real.
    explicit Hermitian(const Square& both)
        : n_(both.side / 2),
          real_(Square::of(n_, [&](int i, int j) { return both.at(i, j); })),
          imaginary_(Square::of(n_, [&](int i, int j) { return both.at(n_ + i, j); })),
          vectors_(n_),
          phases_(n_, 1.0) {
        Vec work(2 * n_);
        for (int k : range(n_ - 1)) {
            Complex below = reflect(k, {work.data(), work.data() + n_});
            double size = vectors_.at(k + 1, k) = abs(below);
            phases_[k + 1] = size > 0 ? phases_[k] * below / size : 1.0;
        }
        for (int k : range(n_)) vectors_.at(k, k) = real_.at(k, k);
        values = eigenvalues(vectors_, true);
    }

    // The two real eigenvectors of values[j], times `scale`, as the columns j and n + j.
    void write_pair(int j, double scale, Square& both) {
        Column x{&both.at(0, j), &both.at(n_, j)};
        for (int i : range(n_)) {
            Complex own = scale * vectors_.at(i, j) * phases_[i];
            x.real[i] = own.real(), x.imaginary[i] = own.imag();
        }
        for (int k = n_ - 2; k >= 0; --k) {
            Column u = column(k + 1, k), tail{x.real + k + 1, x.imaginary + k + 1};
            tail.add(-u.dot(tail, n_ - k - 1), u, n_ - k - 1);
        }
        for (int i : range(n_))
            both.at(i, n_ + j) = -x.imaginary[i], both.at(n_ + i, n_ + j) = x.real[i];
    }

   private:
    using Complex = std::complex<double>;

    struct Column {
        Out real, imaginary;

        Complex operator[](int i) const { return {real[i], imaginary[i]}; }

        // With this one conjugated.
        Complex dot(Column x, int n) const {
            return {::dot(real, x.real, n) + ::dot(imaginary, x.imaginary, n),
                    ::dot(real, x.imaginary, n) - ::dot(imaginary, x.real, n)};
        }

        void add(Complex factor, Column x, int n) const {
            Out __restrict a = real;
            Out __restrict b = imaginary;
            for (int i = 0; i < n; ++i) {
                double p = x.real[i], q = x.imaginary[i];
                a[i] += factor.real() * p - factor.imag() * q;
                b[i] += factor.real() * q + factor.imag() * p;
            }
        }
    };

    int n_;
    Square real_, imaginary_, vectors_;
    std::vector<Complex> phases_;

    Column column(int i, int j) { return {&real_.at(i, j), &imaginary_.at(i, j)}; }

    // By I − u u*, which leaves one entry below the diagonal in column k. That is returned, and u
    // takes the column's place.
    Complex reflect(int k, Column w) {
        int m = n_ - k - 1;
        Column u = column(k + 1, k);
        double size = sqrt(u.dot(u, m).real()), first = abs(u[0]);
        if (!(size > sqrt(TINY))) return 0;
        Complex below = first > TINY ? -size * (u[0] / first) : -size;
        u.real[0] -= below.real(), u.imaginary[0] -= below.imag();
        double scale = 1 / (sqrt(size) * sqrt(size + first));
        for (int i : range(m))
            u.real[i] *= scale, u.imaginary[i] *= scale, w.real[i] = w.imaginary[i] = 0;
        for (int j : range(m)) w.add(u[j], column(k + 1, k + 1 + j), m);
        w.add(-u.dot(w, m).real() / 2, u, m);
        for (int j : range(m)) {
            Column own = column(k + 1, k + 1 + j);
            own.add(-conj(w[j]), u, m), own.add(-conj(u[j]), w, m);
        }
        return below;
    }
};
