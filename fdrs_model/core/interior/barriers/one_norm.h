// The compiled version of `engine/interior/barriers/one_norm.py`.
#pragma once

#include "barrier.h"

class OneNormBall : public Barrier {
   public:
    OneNormBall(const Ball1& ball, Start start)
        : ball_(ball),
          count_(2 * ball.group + 1),
          surplus_(ball.size),
          dy_(ball.size),
          spent_(ball.radius.size()),
          total_(spent_),
          rise_(spent_) {
        reads_rows = false, degree = count_ * ball.groups().size();
        shape(ball.size, {ball.group, true, 1}), pairs_.resize(degree);
        Complementary& p = pairs_;
        for (int g : ball.groups()) {
            each(g, [&](int i, int k) {
                p.s[k] = max(start.points[i], 0.0) / 2, p.s[k + 1] = max(-start.points[i], 0.0) / 2;
            });
            double spare = (ball.radius[g] - total(p.s, g)) / count_;
            for (int k : of(g)) p.s[k] += spare, p.z[k] = start.mu * count_ / ball.radius[g];
        }
    }

    void duals(Out y) const override {
        for (int g : ball_.groups()) each(g, [&](int i, int k) { y[i] = -apart(pairs_.z, k) / 2; });
    }

    void weigh(In arguments, In, Out diagonal) override {
        Complementary& p = pairs_;
        for (int k : p.all()) p.products[k] = p.s[k] * p.z[k], p.ratio[k] = p.s[k] / p.z[k];
        excess = dot(p.s, p.z);
        for (int g : ball_.groups()) {
            spent_[g] = total(p.s, g) - ball_.radius[g], total_[g] = total(p.ratio, g);
            double rest = p.ratio[last(g)];
            each(g, [&](int i, int k) {
                surplus_[i] = apart(p.s, k) - arguments[i];
                diagonal[i] = 1 / (p.ratio[k] + p.ratio[k + 1]);
                rest += 4 * p.ratio[k] * p.ratio[k + 1] * diagonal[i];
            });
            each(g, [&](int i, int k) { plus[i] = apart(p.ratio, k) * diagonal[i] / sqrt(rest); });
        }
    }

    void target(const Aim& aim, Out found) override {
        Complementary& p = pairs_;
        for (int k : p.all()) p.alone[k] = aim.change(p.products[k], p.crossed[k]) / p.z[k];
        for (int g : ball_.groups()) {
            rise_[g] = (total(p.alone, g) + aim.shrink * spent_[g]) / total_[g];
            each(g, [&](int i, int k) {
                found[i] =
                    apart(p.alone, k) + aim.shrink * surplus_[i] - apart(p.ratio, k) * rise_[g];
            });
        }
    }

    void follow(In, In dy) override {
        Complementary& p = pairs_;
        for (int g : ball_.groups()) {
            double leaning = 0;
            each(g, [&](int i, int k) { leaning += apart(p.ratio, k) * (dy_[i] = dy[i]); });
            double slope = p.dz[last(g)] = rise_[g] + leaning / total_[g];
            each(g, [&](int i, int k) { p.dz[k] = slope - dy[i], p.dz[k + 1] = slope + dy[i]; });
        }
        for (int k : p.all()) p.ds[k] = p.alone[k] - p.ratio[k] * p.dz[k];
    }

    double longest(double) override { return pairs_.longest(); }
    double predicted() override { return pairs_.predicted(); }
    void move(double length) override { pairs_.move(length); }

    double work() const override {
        return sum(ball_.groups(), [&](int g) { return pairs_.dz[last(g)] * spent_[g]; }) -
               dot(dy_, surplus_);
    }

    double graph(Out points, Out y) const override {
        duals(y);
        return abs(sum(ball_.groups(), [&](int g) {
            double used = sum({of(g).first, last(g)}, [&](int k) { return pairs_.s[k]; });
            double inside = min(ball_.radius[g] / used, 1.0), slope = 0, paid = 0;
            each(g, [&](int i, int k) {
                points[i] = apart(pairs_.s, k) * inside;
                slope = max(slope, abs(y[i])), paid += points[i] * y[i];
                if (pairs_.vanishing[k] && pairs_.vanishing[k + 1]) points[i] = 0;
            });
            return ball_.radius[g] * slope - paid;
        }));
    }

   private:
    const Ball1& ball_;
    int count_;  // of a group's pairs: two for each row, then that of their sum
    Vec surplus_, dy_, spent_, total_, rise_;
    Complementary pairs_;

    range of(int g) const { return {g * count_, (g + 1) * count_}; }
    int last(int g) const { return of(g).last - 1; }
    static double apart(const Vec& values, int k) { return values[k] - values[k + 1]; }

    double total(const Vec& values, int g) const {
        return sum(of(g), [&](int k) { return values[k]; });
    }

    template <class Visit>
    void each(int g, Visit visit) const {
        for (int i : range(ball_.group)) visit(g * ball_.group + i, g * count_ + 2 * i);
    }
};
