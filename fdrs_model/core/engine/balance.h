// The compiled version of `engine/balance.py`: the penalties of the lifted route, and their
// revisions.
#pragma once

#include "scales.h"

class Balance {
   public:
    double level;

    // A positive `known` level is what served a similar program.
    Balance(const Program& program, double known, int revision)
        : program_(program), next_(revision) {
        const Scaling& scaling = program.scaling;
        auto bend = [&](int j) {
            return (program.ridge[j] + scaling.coupled_curvature[j]) * scaling.columns[j];
        };
        double bent = sum(program.columns(), [&](int j) { return bend(j) != 0; });
        curvature_ =
            CURVATURE_SHARE * geometric_mean(program.columns(), bend) * bent / program.size();
        double dual = dual_size(), primal = primal_size();
        level = curvature_ != 0 ? curvature_ : dual != 0 ? dual : 1;
        if (primal != 0 && dual != 0) level = max(curvature_, dual / primal);
        lowest_ = max(level / RANGE, BELOW_CURVATURE * curvature_), highest_ = level * RANGE;
        if (known > 0) level = clip(known, lowest_, highest_);
    }

    double penalty(int row) const {
        double own = program_.pinned[row] ? stiffness_ * max(level, curvature_) : level;
        return own * program_.scaling.rows[row];
    }

    bool due() {
        if (++count_ < next_) return false;
        next_ = max(int(GROWTH * count_), count_ + int(FIRST_REVISION));
        return program_.copies;
    }

    // Whether the penalties have changed.
    bool revise(In points, Vec new_duals, In projected, const Vec& penalties) {
        Vec last_points = std::exchange(points_, Vec(points, points + program_.copies));
        Vec last_duals = std::exchange(duals_, std::move(new_duals));
        if (last_points.empty()) return false;
        double misses[2] = {}, sizes[2] = {}, primal = 0, dual = 0;  // of free rows, and of pinned
        for (int i : range(program_.copies)) {
            bool pinned = program_.pinned[i];
            misses[pinned] += penalties[i] * square(points[i] - projected[i]);
            sizes[pinned] += penalties[i] * square(points[i]);
            if (pinned) continue;
            primal += penalties[i] * square(points[i] - last_points[i]);
            dual += square(duals_[i] - last_duals[i]) / penalties[i];
        }
        if (stiffness_ < MOST_STIFFNESS && count_ > 2 * FIRST_REVISION &&
            misses[1] > square(OFF) * misses[0] &&
            misses[1] > VISIBLE_LAG * (sizes[0] + sizes[1])) {
            stiffness_ *= MOST_CHANGE;
            return true;
        }
        if (!(primal + dual > UNMOVED * sizes[0])) return false;
        double change = clip(primal != 0 ? sqrt(dual / primal) : INF, 1 / MOST_CHANGE, MOST_CHANGE);
        double found = clip(level * change, lowest_, highest_);
        if (!(found / level <= 1 / OFF || found / level >= OFF)) return false;
        level = found;
        return true;
    }

   private:
    static inline Tuned CURVATURE_SHARE{"balance.CURVATURE_SHARE"}, STIFFNESS{"balance.STIFFNESS"},
        MOST_STIFFNESS{"balance.MOST_STIFFNESS"}, FIRST_REVISION{"balance.FIRST_REVISION"},
        GROWTH{"balance.GROWTH"}, OFF{"balance.OFF"}, MOST_CHANGE{"balance.MOST_CHANGE"},
        RANGE{"balance.RANGE"}, BELOW_CURVATURE{"balance.BELOW_CURVATURE"},
        VISIBLE_LAG{"balance.VISIBLE_LAG"}, UNMOVED{"precision.UNMOVED"};

    const Program& program_;
    double stiffness_ = STIFFNESS, curvature_, lowest_, highest_;
    int next_, count_ = 0;  // the iteration of the next revision, and the present one
    Vec points_, duals_;

    double dual_size() const {
        const Program& p = program_;
        double most =
            rms(p.columns(), [&](int j) { return p.linear[j] * sqrt(p.scaling.columns[j]); });
        for (const Term& term : p.proximal) {
            const Vec& slope = term.function->slope;
            auto own = [&](int i) { return slope[i] / sqrt(term.of(p.scaling.rows)[i]); };
            most = max(most, rms(range(slope.size()), own));
        }
        return most;
    }

    // The upper quartile.
    double primal_size() const {
        Vec sizes = data_sizes(program_);
        double most = 0;
        for (int i : range(sizes.size()))
            most = max(most, sizes[i] *= sqrt(program_.scaling.rows[i]));
        auto negligible = [&](double size) { return !(size > NEGLIGIBLE * most); };
        sizes.erase(std::remove_if(sizes.begin(), sizes.end(), negligible), sizes.end());
        return sizes.empty() ? 0 : ranked(sizes, (3 * sizes.size() - 1) / 4);
    }
};
