// Which barrier each slot gets.
#pragma once

#include "corners.h"
#include "nonsymmetric.h"
#include "one_norm.h"
#include "rotated.h"
#include "semidefinite.h"
#include "smooth.h"

inline std::unique_ptr<Barrier> barrier_for(const Slot& slot, Start start) {
    using std::make_unique;
    const Function& f = *slot.function;
    if (slot.is_corners) return make_unique<Corners>(f, start);
    if (auto* power = is_a<Power>(f); power && !(power->is_signed && power->exponent >= 2))
        return make_unique<Arms>(f, start, power->is_signed);
    if (is_a<Entropy>(f)) return make_unique<Arms>(f, start, false);
    if (auto* own = is_a<Norm2>(f)) return make_unique<Length>(*own, start);
    if (auto* own = is_a<Ball2>(f)) return make_unique<Ball>(*own, start);
    if (auto* own = is_a<Ball1>(f)) return make_unique<OneNormBall>(*own, start);
    if (is_a<SecondOrderCone>(f)) return make_unique<SecondOrder>(f, start);
    if (is_a<Paraboloid>(f)) return make_unique<AboveSquares>(f, start);
    if (is_a<RotatedCone>(f)) return make_unique<Rotated>(f, start);
    if (auto* own = is_a<PSDCone>(f)) return make_unique<Semidefinite>(f, own->side, Vec(), start);
    if (auto* own = is_a<NegLogDet>(f))
        return make_unique<Semidefinite>(f, own->side, own->weight, start);
    if (is_a<ExponentialCone>(f))
        return make_unique<Nonsymmetric<ExponentialShape>>(
            std::vector<ExponentialShape>(f.size / 3), start);
    if (auto* own = is_a<PowerCone>(f)) {
        std::vector<PowerShape> shapes;
        for (int g : f.groups()) shapes.push_back({{own->alpha[2 * g], own->alpha[2 * g + 1]}});
        return make_unique<Nonsymmetric<PowerShape>>(shapes, start);
    }
    return make_unique<Bend>(f, start);
}
