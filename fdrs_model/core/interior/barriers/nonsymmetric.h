// The compiled version of `engine/interior/barriers/nonsymmetric.py`.
#pragma once

#include "cone_shapes.h"

inline Tuned CENTRED("nonsymmetric.CENTRED"), BACKTRACK("nonsymmetric.BACKTRACK"),
    HALVINGS("nonsymmetric.HALVINGS"), SHORTEST_INSIDE("nonsymmetric.SHORTEST");

// R, with RᵀR the barrier's Hessian, and the coordinates in which that is the identity.
struct Triangle {
    Triple r[3] = {};

    Triangle() = default;

    explicit Triangle(std::array<Triple, 5> roots) {
        for (int j : range(3)) {
            auto overlap = [&](int k) {
                return sum(range(5), [&](int i) { return roots[i][j] * roots[i][k]; });
            };
            r[j][j] = sqrt(overlap(j));
            for (Triple& root : roots) root[j] /= r[j][j];
            for (int k : range(j + 1, 3)) {
                r[j][k] = overlap(k);
                for (Triple& root : roots) root[k] -= r[j][k] * root[j];
            }
        }
    }

    Triple primal(Triple s) const { return {dot(r[0], s), dot(r[1], s), dot(r[2], s)}; }
    Triple from_dual(Triple local) const {
        return local[0] * r[0] + local[1] * r[1] + local[2] * r[2];
    }

    Triple dual(Triple z) const {
        double first = z[0] / r[0][0], second = (z[1] - r[0][1] * first) / r[1][1];
        return {first, second, (z[2] - r[0][2] * first - r[1][2] * second) / r[2][2]};
    }

    Triple from_primal(Triple local) const {
        double third = local[2] / r[2][2], second = (local[1] - r[1][2] * third) / r[1][1];
        return {(local[0] - r[0][1] * second - r[0][2] * third) / r[0][0], second, third};
    }
};

template <class Shape>
class Nonsymmetric : public Barrier {
   public:
    Nonsymmetric(const std::vector<Shape>& shapes, Start start) : cones_(shapes.size()) {
        degree = 3 * int(shapes.size()), shape(degree, written_out(3));
        for (int g : all()) {
            Cone& cone = cones_[g];
            cone.shape = shapes[g];
            cone.s = cone.shape.inside(Triple::at(start.points + 3 * g),
                                       Triple::at(start.reach + 3 * g));
            cone.z = start.mu * cone.shape.at(cone.s).slope();
        }
    }

    void duals(Out y) const override {
        for (int g : all()) (-1 * cones_[g].z).put(y + 3 * g);
    }

    void weigh(In arguments, In, Out) override {
        excess = products();
        for (int g : all()) {
            cones_[g].surplus = cones_[g].s - Triple::at(arguments + 3 * g);
            find_scaling(cones_[g], &plus[9 * g]);
        }
    }

    void target(const Aim& aim, Out found) override {
        shrink_ = aim.shrink;
        for (int g : all()) {
            const Cone& cone = cones_[g];
            Triple alone = aim.centre * cone.shadow - aim.drop * cone.s;
            if (aim.corrected != 0) alone = alone - aim.corrected * cone.crossed;
            (alone + shrink_ * cone.surplus).put(found + 3 * g);
        }
    }

    void follow(In dr, In dy) override {
        for (int g : all()) {
            cones_[g].ds = Triple::at(dr + 3 * g) - shrink_ * cones_[g].surplus;
            cones_[g].dz = -1 * Triple::at(dy + 3 * g);
        }
    }

    double longest(double most) override {
        double inside = most, outside = most;
        while (!allows(inside)) {
            if (!(inside >= SHORTEST_INSIDE)) return 0;
            outside = std::exchange(inside, inside * min<double>(BACKTRACK, inside / most + 0.1));
        }
        for (int halving = 0; inside < most && halving < HALVINGS; ++halving) {
            double middle = (inside + outside) / 2;
            (allows(middle) ? inside : outside) = middle;
        }
        return inside;
    }

    double work() const override {
        return sum(all(), [&](int g) { return dot(cones_[g].dz, cones_[g].surplus); });
    }

    double predicted() override {
        return sum(all(), [&](int g) {
            Cone& cone = cones_[g];
            const Triangle& upper = cone.upper;
            Triple bent =
                upper.dual(cone.local.third(cone.ds, upper.from_primal(upper.dual(cone.dz))));
            Triple total{};
            for (Triple root : cone.inverse_roots) total = total + dot(root, bent) * root;
            cone.crossed = upper.from_primal(total);
            return dot(cone.ds, cone.dz);
        });
    }

    void move(double length) override {
        for (Cone& cone : cones_)
            cone.s = cone.s + length * cone.ds, cone.z = cone.z + length * cone.dz;
    }

    double graph(Out points, Out y) const override {
        for (int g : all()) cones_[g].s.put(points + 3 * g);
        duals(y);
        return products();
    }

   private:
    struct Cone {
        Shape shape;
        Triple s, z, ds, dz, surplus, shadow, crossed, inverse_roots[3];
        Local local;
        Triangle upper;
    };

    std::vector<Cone> cones_;
    double shrink_ = 0;

    range all() const { return range(cones_.size()); }

    double products() const {
        return sum(all(), [&](int g) { return dot(cones_[g].s, cones_[g].z); });
    }

    bool allows(double length) const {
        return std::all_of(cones_.begin(), cones_.end(), [&](const Cone& cone) {
            return cone.shape.contains(cone.s + length * cone.ds) &&
                   cone.shape.dual_margin(cone.z + length * cone.dz) > 0;
        });
    }

    // W takes s to z, and the shadow of z to that of s.
    static void find_scaling(Cone& cone, Out written) {
        cone.local = cone.shape.at(cone.s), cone.upper = Triangle(cone.local.roots());
        cone.shadow = cone.shape.shadow(cone.z);
        double mu = dot(cone.s, cone.z) / 3;
        Triple s = cone.upper.primal(cone.s), z = cone.upper.dual(cone.z);
        Triple off_s = s - mu * cone.upper.primal(cone.shadow), off_z = z - mu * s;
        double secant = dot(off_s, off_z);
        if (!(secant > CENTRED * mu)) {
            Triple axis{};
            axis[std::min_element(s.begin(), s.end(),
                                  [](double a, double b) { return abs(a) < abs(b); }) -
                 s.begin()] = 1;
            off_s = off_z = cross(s, axis), secant = dot(off_z, off_z) / mu;
        }
        Triple third = cross(s, off_s);
        Triple roots[3] = {1 / sqrt(3 * mu) * z, 1 / sqrt(secant) * off_z,
                           sqrt(mu / dot(third, third)) * third};
        double volume = dot(roots[0], cross(roots[1], roots[2]));
        for (int k : range(3)) {
            cone.inverse_roots[k] = 1 / volume * cross(roots[(k + 1) % 3], roots[(k + 2) % 3]);
            cone.upper.from_dual(roots[k]).put(written + 3 * k);
        }
    }
};
