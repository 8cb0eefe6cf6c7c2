// Compiled versions of `engine/interior/barriers/rotated.py`.
#pragma once

#include "second_order.h"

class AboveSquares : public Lorentz {
   public:
    AboveSquares(const Function& set, Start start)
        : Lorentz(set, set.group + 1, {set.group, true, 1}) {
        begin(start, [&](int, Start own, Out s) {
            double squares = dot(own.points + 1, own.points + 1, size_ - 1);
            double room = own.reach[0] + square(largest(own.reach + 1, size_ - 1)) + 0.1 * squares;
            s[0] = sqrt(max(own.points[0], squares) + room), s[1] = 0;
            std::copy_n(own.points + 1, size_ - 1, s + 2);
        });
    }

    void move(double length) override {
        Vec before(degree);
        for (int g : cones()) before[g] = s(g)[0];
        Lorentz::move(length);
        for (int g : cones()) {
            Out s = of(s_, g), z = of(z_, g);
            double change = sqrt((s[0] + s[1]) / before[g]);
            double total = (z[0] + z[1]) * change, apart = (z[0] - z[1]) / change;
            s[0] = before[g] * change, s[1] = 0, z[0] = (total + apart) / 2,
            z[1] = (total - apart) / 2;
        }
    }

   private:
    double rise(int g) const { return w(g)[0] + w(g)[1]; }
    double tilt_squared(int g) const { return square(length(w(g) + 2, n_ - 2) / rise(g)); }

    void points(int g, Out found) const override {
        Lorentz::points(g, found), found[0] = square(s(g)[0]);
    }

    void on_rows(int g, In z, Out found) const override {
        Lorentz::on_rows(g, z, found), found[0] = (z[0] + z[1]) / (2 * s(g)[0]);
    }

    void find_weights(int g, Out diagonal) override {
        std::fill_n(diagonal, size_, square(etas_[g])), diagonal[0] = 0;
        Out own = &plus[g * size_];
        on_rows(g, w(g), own), scale_into(own, sqrt(2.0) * etas_[g], own, size_);
    }

    void row_target(int g, Out found) const override {
        In own = alone(g);
        double held = own[0] - own[1];
        found[0] = s(g)[0] * (own[0] + own[1] - held * tilt_squared(g));
        for (int i : range(2, n_)) found[i - 1] = own[i] + held * w(g)[i] / rise(g);
    }

    void complete(int g, Out ds, Out dz) const override {
        double c = s(g)[0], total = 2 * c * dz[1];
        double held = (alone(g)[0] - alone(g)[1]) * square(etas_[g] / rise(g));
        double apart = held + 2 * dot(w(g) + 2, dz + 2, n_ - 2) / rise(g) - tilt_squared(g) * total;
        ds[0] = ds[1] /= 2 * c, dz[0] = (total + apart) / 2, dz[1] = (total - apart) / 2;
    }
};

class Rotated : public Lorentz {
   public:
    Rotated(const Function& cone, Start start)
        : Lorentz(cone, cone.group, written_out(cone.group)), c_(degree), unit_(n_) {
        begin(start, [&](int g, Start own, Out s) {
            double u = max(own.points[0], 0.0) + own.reach[0],
                   v = max(own.points[1], 0.0) + own.reach[1];
            std::copy_n(own.points, n_, s), c_[g] = sqrt(u / v);
            s[0] = max(sqrt(u * v), length(s + 2, n_ - 2) + largest(own.reach + 2, n_ - 2)),
            s[1] = 0;
        });
    }

    void move(double length) override {
        Lorentz::move(length);
        for (int g : cones()) {
            Out s = of(s_, g), z = of(z_, g);
            double change = sqrt((s[0] + s[1]) / (s[0] - s[1]));
            c_[g] *= change;
            unturn(s, 1, 1), turn(s, 0.5 / change, 0.5 * change);
            unturn(z, 1, 1), turn(z, 0.5 * change, 0.5 / change);
        }
    }

   private:
    Vec c_, unit_;

    static void turn(Out pair, double first, double second) {
        double u = first * pair[0], v = second * pair[1];
        pair[0] = u + v, pair[1] = u - v;
    }

    static void unturn(Out cone, double first, double second) {
        turn(cone, 1, 1), cone[0] *= first, cone[1] *= second;
    }

    void points(int g, Out found) const override {
        Lorentz::points(g, found), unturn(found, c_[g], 1 / c_[g]);
    }

    void on_rows(int g, In z, Out found) const override {
        Lorentz::on_rows(g, z, found), unturn(found, 0.5 / c_[g], 0.5 * c_[g]);
    }

    void row_target(int g, Out found) const override {
        Lorentz::row_target(g, found), unturn(found, c_[g], 1 / c_[g]);
    }

    void find_weights(int g, Out) override {
        for (int k : range(n_)) {
            Out root = &plus[(g * n_ + k) * n_];
            unit_[k] = 1, boost(w(g), unit_.data(), 1, etas_[g], n_, root), unit_[k] = 0;
            unturn(root, 0.5 / c_[g], 0.5 * c_[g]);
        }
    }

    void complete(int g, Out ds, Out dz) const override {
        turn(ds, 0.5 / c_[g], 0.5 * c_[g]), turn(dz, c_[g], 1 / c_[g]);
    }
};
