// Compiled versions of `engine/interior/barriers/second_order.py`.
#pragma once

#include "barrier.h"

// The root of 2 w wᵀ − J, or with a negative sign its inverse, times v and a factor.
template <class Size>
void boost(In w, In v, double sign, double factor, Size n, Out result) {
    double along = dot(w + 1, v + 1, n - 1), share = sign * v[0] + along / (1 + w[0]);
    result[0] = factor * (w[0] * v[0] + sign * along);
    for (int i : range(1, n)) result[i] = factor * (v[i] + share * w[i]);
}

template <class Size>
double determinant(In a, Size n) {
    double tail = length(a + 1, n - 1);
    return (a[0] - tail) * (a[0] + tail);
}

// What all forms of the cone share. A form says how a group's rows sit in the cone.
class Lorentz : public Barrier {
   public:
    void duals(Out y) const override {
        for (int g : cones()) on_rows(g, z(g), y + g * size_);
        for (int i : range(surplus_.size())) y[i] = -y[i];
    }

    void weigh(In arguments, In, Out diagonal) override {
        excess = 0;
        each([&](int g, auto n) {
            In s = this->s(g), z = this->z(g);
            Out w = of(w_, g);
            double primal = sqrt(determinant(s, n)), dual = sqrt(determinant(z, n)),
                   product = dot(s, z, n);
            excess += product, squares_[g] = primal * dual, etas_[g] = sqrt(dual / primal);
            double factor = 1 / sqrt(2 + 2 * product / squares_[g]);
            for (int i : range(n)) w[i] = factor * (z[i] / dual + (i ? -s[i] : s[i]) / primal);
            boost(w, s, 1, etas_[g], n, of(scaled_, g));
            points(g, &surplus_[g * size_]), find_weights(g, diagonal + g * size_);
        });
        add_multiple(surplus_.data(), -1, arguments, int(surplus_.size()));
    }

    void target(const Aim& aim, Out found) override {
        Out wanted = work_.data();
        each([&](int g, auto n) {
            In scaled = of(scaled_, g), crossed = of(crossed_, g);
            for (int i : range(n)) wanted[i] = aim.corrected != 0 ? -aim.corrected * crossed[i] : 0;
            wanted[0] += aim.centre;
            double head =
                (scaled[0] * wanted[0] - dot(scaled + 1, wanted + 1, n - 1)) / squares_[g];
            for (int i : range(n))
                wanted[i] = i ? (wanted[i] - head * scaled[i]) / scaled[0] : head;
            boost(w(g), wanted, -1, 1 / etas_[g], n, of(alone_, g));
            add_multiple(of(alone_, g), -aim.drop, s(g), n);
            row_target(g, found + g * size_);
        });
        add_multiple(found, shrink_ = aim.shrink, surplus_.data(), int(surplus_.size()));
    }

    void follow(In dr, In dy) override {
        std::copy_n(dy, dy_.size(), dy_.begin());
        each([&](int g, auto n) {
            Out ds = of(ds_, g), dz = of(dz_, g);
            for (int i : range(size_)) {
                int row = g * size_ + i;
                ds[n - size_ + i] = dr[row] - shrink_ * surplus_[row], dz[n - size_ + i] = -dy[row];
            }
            complete(g, ds, dz);
        });
        has_scaled_steps_ = false;
    }

    double longest(double) override {
        scale_steps();
        double fall = 0;
        Out unit = work_.data(), relative = unit + n_;
        each([&](int g, auto n) {
            double inverse = 1 / sqrt(squares_[g]);
            scale_into(unit, inverse, of(scaled_, g), n);
            for (Vec* steps : {&scaled_ds_, &scaled_dz_}) {
                boost(unit, of(*steps, g), -1, inverse, n, relative);
                fall = worse(fall, length(relative + 1, n - 1) - relative[0]);
            }
        });
        return 1 / fall;
    }

    double work() const override { return -dot(dy_, surplus_); }

    double predicted() override {
        scale_steps();
        double total = 0;
        each([&](int g, auto n) {
            In ds = of(scaled_ds_, g), dz = of(scaled_dz_, g);
            for (int i : range(1, n)) of(crossed_, g)[i] = ds[0] * dz[i] + dz[0] * ds[i];
            vanishing_[g] = of(ds_, g)[0] < VANISHING * s(g)[0];
            total += of(crossed_, g)[0] = dot(ds, dz, n);
        });
        return total;
    }

    void move(double length) override {
        add_multiple(s_, length, ds_), add_multiple(z_, length, dz_);
    }

    double graph(Out found, Out y) const override {
        for (int g : cones()) points(g, found + g * size_);
        duals(y);
        return dot(s_, z_);
    }

   protected:
    int size_, n_;  // of a group, and of its cone
    Vec s_, z_, w_, alone_, etas_;
    Flags vanishing_;

    Lorentz(const Function& function, int cone, Pattern own)
        : size_(function.group), n_(cone), work_(2 * cone) {
        degree = function.groups().size(), shape(function.size, own);
        for (Vec* each :
             {&s_, &z_, &w_, &alone_, &scaled_, &crossed_, &ds_, &dz_, &scaled_ds_, &scaled_dz_})
            each->resize(size_t(degree) * cone);
        etas_.resize(degree), squares_.resize(degree), vanishing_.resize(degree);
        surplus_.resize(function.size), dy_.resize(function.size);
    }

    range cones() const { return range(degree); }
    In of(const Vec& values, int g) const { return values.data() + g * n_; }
    Out of(Vec& values, int g) const { return values.data() + g * n_; }
    In s(int g) const { return of(s_, g); }
    In z(int g) const { return of(z_, g); }
    In w(int g) const { return of(w_, g); }
    In alone(int g) const { return of(alone_, g); }
    double corner(int g) const { return 2 * square(w(g)[0]) - 1; }

    // `inside` gives each cone's s from its group's start. Then z is centred.
    template <class Inside>
    void begin(Start start, Inside inside) {
        for (int g : cones()) {
            inside(g, start.from(g * size_), of(s_, g));
            scale_into(of(z_, g), -start.mu / determinant(s(g), n_), s(g), n_);
            of(z_, g)[0] *= -1;
        }
    }

    virtual void points(int g, Out found) const { std::copy_n(s(g) + n_ - size_, size_, found); }
    virtual void on_rows(int, In z, Out found) const { std::copy_n(z + n_ - size_, size_, found); }
    virtual void row_target(int g, Out found) const {
        std::copy_n(alone(g) + n_ - size_, size_, found);
    }
    virtual void find_weights(int g, Out diagonal) = 0;

    // The rows' changes are at the end of ds and dz, which become the cone's.
    virtual void complete(int, Out, Out) const {}

   private:
    Vec scaled_, crossed_, ds_, dz_, scaled_ds_, scaled_dz_, squares_, surplus_, dy_, work_;
    double shrink_ = 0;
    bool has_scaled_steps_ = false;

    // Loops over the entries of a short cone are far quicker when their length is a constant.
    template <class Visit>
    void each(Visit visit) {
        auto with = [&](auto n) {
            for (int g : cones()) visit(g, n);
        };
        n_ == 3   ? with(std::integral_constant<int, 3>())
        : n_ == 4 ? with(std::integral_constant<int, 4>())
                  : with(n_);
    }

    void scale_steps() {
        if (std::exchange(has_scaled_steps_, true)) return;
        each([&](int g, auto n) {
            boost(w(g), of(ds_, g), 1, etas_[g], n, of(scaled_ds_, g));
            boost(w(g), of(dz_, g), -1, 1 / etas_[g], n, of(scaled_dz_, g));
        });
    }
};

class SecondOrder : public Lorentz {
   public:
    SecondOrder(const Function& cone, Start start)
        : Lorentz(cone, cone.group, {cone.group, true, 1, true}) {
        begin(start, [&](int, Start own, Out s) {
            std::copy_n(own.points, n_, s);
            s[0] = max(s[0], length(s + 1, n_ - 1)) + largest(own.reach, n_);
        });
    }

   private:
    void find_weights(int g, Out diagonal) override {
        double eta = etas_[g], root = sqrt(corner(g));
        for (int i : range(n_)) {
            diagonal[i] = i ? eta * eta : 0, lean[g * n_ + i] = i ? w(g)[i] : 0;
            plus[g * n_ + i] = i ? w(g)[i] * (2 * eta * w(g)[0] / root) : eta * root;
        }
        regularization[g] = eta * eta / 2;
    }
};

class Length : public Lorentz {
   public:
    Length(const Norm2& norm, Start start)
        : Lorentz(norm, norm.group + 1, {norm.group, true, 0, true}) {
        begin(start, [&](int g, Start own, Out s) {
            double half = start.mu / (2 * norm.weight[g]), tail = length(own.rows, size_);
            s[0] = max(std::hypot(half, tail) + half, (1 + 1e-8) * tail);
            std::copy_n(own.rows, size_, s + 1);
        });
        for (int g : cones()) scale_into(of(z_, g), norm.weight[g] / z(g)[0], z(g), n_);
    }

    double graph(Out found, Out y) const override {
        double gap = Lorentz::graph(found, y);
        for (int g : cones())
            if (vanishing_[g]) std::fill_n(found + g * size_, size_, 0.0);
        return gap;
    }

   private:
    void find_weights(int g, Out diagonal) override {
        std::fill_n(diagonal, size_, square(etas_[g])),
            std::copy_n(w(g) + 1, size_, &lean[g * size_]);
        regularization[g] = square(etas_[g]) / 2;
    }

    void complete(int g, Out ds, Out dz) const override {
        double along = sum({1, n_}, [&](int i) { return w(g)[i] * (ds[i] - alone(g)[i]); });
        ds[0] = alone(g)[0] - 2 * w(g)[0] * along / corner(g), dz[0] = 0;
    }
};

class Ball : public Lorentz {
   public:
    Ball(const Ball2& ball, Start start) : Lorentz(ball, ball.group + 1, {ball.group, true, 1}) {
        begin(start, [&](int g, Start own, Out s) {
            s[0] = ball.radius[g];
            scale_into(s + 1, clip(1 - largest(own.reach, size_) / s[0], 0, 0.9), own.points,
                       size_);
        });
    }

   private:
    void find_weights(int g, Out diagonal) override {
        std::fill_n(diagonal, size_, square(etas_[g]));
        scale_into(&plus[g * size_], sqrt(2.0) * etas_[g], w(g) + 1, size_);
    }

    void row_target(int g, Out found) const override {
        Lorentz::row_target(g, found);
        add_multiple(found, 2 * w(g)[0] * alone(g)[0] / corner(g), w(g) + 1, size_);
    }

    void complete(int g, Out ds, Out dz) const override {
        double along = dot(w(g) + 1, dz + 1, size_);
        ds[0] = 0, dz[0] = (square(etas_[g]) * alone(g)[0] + 2 * w(g)[0] * along) / corner(g);
    }
};
