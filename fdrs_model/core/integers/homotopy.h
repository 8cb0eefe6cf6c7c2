// A parametric active-set method for convex quadratic programs (Best; Ferreau, Bock and Diehl).
//
// Any point is the solution of a program with shifted bounds and costs. The shifts are taken back
// along a line, and the solution follows, with one pivot wherever its active set changes. After a
// branch that is a few pivots. Nothing here is trusted: `bound` proves what it can from the data.
#pragma once

#include "tableau.h"

// Index i is a variable if i < n, and else a row. It has a value w, which for a row is its
// multiplier, and g = K w + cost: a reduced cost, or a row's activity.
class Homotopy {
   public:
    // A parked variable is held where it is. A hinge is beyond its end once it pays to pass it.
    enum Place : char { LOW, BETWEEN, HIGH, PARKED, BEYOND };
    enum Ending { SOLVED, INFEASIBLE, FAILED };

    struct State {
        Tableau tableau;
        std::vector<Place> places;
        Vec w;
    };

    Conditions K;
    const int n, size;
    Vec cost, lower, upper, g;
    Vec rises;  // what passing a row's upper end costs, which caps its multiplier; or infinite
    double constant = 0, work = 0;
    long pivots = 0;
    State state;
    // A dormant variable stays on its bound whatever its cost, until one that `wakes` it moves.
    Flags dormant;
    Ints wakes;

    Homotopy(Conditions matrix, int n, Vec costs, Vec lows, Vec highs)
        : K(std::move(matrix)),
          n(n),
          size(int(costs.size())),
          cost(std::move(costs)),
          lower(std::move(lows)),
          upper(std::move(highs)),
          g(size),
          rises(size, INF),
          dormant(n),
          wakes(n, -1),
          sizes_(size),
          below_(size),
          above_(size),
          tilt_(size),
          dg_(size) {
        reset();
    }

    void reset() {
        state = {Tableau(size), std::vector<Place>(size, BETWEEN), Vec(size)};
        for (int j : range(n)) {
            double x = state.w[j] = clip(0.0, lower[j], upper[j]);
            state.places[j] = x == lower[j] ? LOW : x == upper[j] ? HIGH : PARKED;
        }
    }

    // It may stop early, once the bound passes the cutoff.
    Ending solve(double cutoff) {
        refresh();
        for (int attempt : range(ATTEMPTS)) {
            if (attempt > 1) refactor(), refresh();
            Ending ending = follow(cutoff);
            if (ending == INFEASIBLE) return ending;
            refresh();
            if (bound() >= cutoff || (ending == SOLVED && is_accurate())) return SOLVED;
        }
        return FAILED;
    }

    // The Lagrangian's least value within the bounds, or less. It holds for any w.
    double bound() const {
        const Vec& w = state.w;
        double total = constant, terms = abs(constant);
        for (int i : range(size)) {
            double own = 0.5 * w[i] * (g[i] + cost[i]);
            total += own, terms += abs(w[i]) * sizes_[i];
            if (w[i] > rises[i]) return -INF;
            if (i >= n && w[i] != 0) total -= w[i] * (w[i] > 0 ? upper[i] : lower[i]);
            if (i >= n || g[i] == 0) continue;
            double reach = g[i] > 0 ? w[i] - lower[i] : upper[i] - w[i];
            // A slope that is all rounding says nothing about a bound far away.
            if (abs(g[i]) <= EXACT * sizes_[i] + FLOOR) reach = min(reach, FAR * (1 + abs(w[i])));
            total -= abs(g[i]) * reach;
        }
        return total == total ? total - 4 * EPSILON * terms : -INF;
    }

    double objective() const {
        double total = constant;
        for (int i : range(size))
            total += state.w[i] * (i < n ? 0.5 * (g[i] + cost[i]) : -0.5 * g[i]);
        for (int i = n; i < size; ++i)
            if (rises[i] < INF) total += rises[i] * max(g[i] - upper[i], 0.0);
        return total;
    }

    // What it costs at least to move a free variable by one.
    double stiffness(int j) const {
        int slot = state.tableau.slots[j];
        double give = slot < 0 ? 0 : -state.tableau.row(slot)[slot];
        return give > SINGULAR ? 0.5 / give : 0;
    }

    bool is_solved() {
        std::fill(dormant.begin(), dormant.end(), false);
        return is_accurate();
    }

    void refresh() {
        for (int i : range(size)) g[i] = cost[i], sizes_[i] = abs(cost[i]);
        for (int i : range(size))
            if (state.w[i] != 0)
                K.add_row(i, state.w[i], g.data(), sizes_.data()), work += K.length(i);
        work += 6 * size;
    }

    // After K has changed. What would make it singular is parked or let go.
    void refactor() {
        Tableau& T = state.tableau;
        Ints wanted = T.members;
        T.clear();
        for (int i : wanted) T.append(i, K);
        work += 0.4 * T.size() * square(T.size());
        for (bool moved = true; moved;) {
            moved = false;
            for (int p : range(T.size())) {
                if (T.swept[p]) continue;
                int q = -1;
                In own = T.row(p);
                for (int a : range(T.size()))
                    if (!T.swept[a] && a != p && (q < 0 || abs(own[a]) > abs(own[q]))) q = a;
                double across = q < 0 ? 0 : abs(own[q]);
                if (max(abs(own[p]), across) <= SINGULAR) continue;
                if (abs(own[p]) >= 0.1 * across)
                    T.pivot(T.members[p]);
                else if (abs(T.row(q)[q]) >= across)
                    T.pivot(T.members[q]);
                else
                    T.pivot(T.members[p], T.members[q]);
                moved = true;
            }
        }
        for (int i : wanted)
            if (!T.swept[T.slots[i]]) T.remove(i), state.places[i] = i < n ? PARKED : BETWEEN;
    }

   private:
    static constexpr int ATTEMPTS = 4;
    // The program is scaled, so that values and slopes are of order one.
    static constexpr double SLIP = 1e-11;  // by which a step may pass a bound
    static constexpr double EXACT = 1e-9, FLOOR = 1e-10, FAR = 10;
    static constexpr double SINGULAR = 1e-10, LEAST_PIVOT = 1e-8;
    static constexpr double MARGIN = 1e-5;  // of a shift, which keeps ties apart

    struct Block {
        int index = -1;
        double length = INF, speed = 0;
        bool is_rising = false;
    };

    Vec sizes_;                 // of the terms of each g
    Vec below_, above_, tilt_;  // the shifts of the bounds, and of the costs
    double left_ = 0;           // the share of them that remains
    Vec dg_, rhs_;
    std::vector<std::pair<int, double>> dw_;
    unsigned seed_ = 1;

    bool is_swept(int i) const {
        Place place = state.places[i];
        return i < n ? place == BETWEEN : place == LOW || place == HIGH;
    }
    double end(int i) const { return state.places[i] == LOW ? lower[i] : upper[i]; }

    double margin() {
        return MARGIN * (1 + ((seed_ = seed_ * 1664525u + 1013904223u) >> 8) * 0x1p-24);
    }

    bool is_accurate() const {
        for (int i : range(size)) {
            Place place = state.places[i];
            double x = i < n ? state.w[i] : g[i], y = i < n ? -g[i] : state.w[i];
            double slip = EXACT * (i < n ? abs(x) : sizes_[i]) + FLOOR;
            if (!(x >= lower[i] - slip && (x <= upper[i] + slip || place == BEYOND))) return false;
            double allowed = i < n ? EXACT * sizes_[i] + FLOOR : 0;
            if (i < n && dormant[i]) continue;
            if (y > allowed && x < upper[i] - slip) return false;
            if (y < -allowed && x > lower[i] + slip) return false;
            if (place == PARKED && abs(y) > allowed) return false;
        }
        return true;
    }

    // Shifts under which the present point is a solution, with no ties.
    void shift() {
        auto& [T, places, w] = state;
        for (int i : range(size)) {
            Place& place = places[i];
            bool is_pinned = lower[i] == upper[i];
            if (i < n && place != BETWEEN) {
                if (place == PARKED && is_pinned) place = LOW;
                // A variable that was fixed may have to change sides, or be between them now.
                if (w[i] == lower[i] || w[i] == upper[i])
                    place = w[i] == lower[i] ? LOW : HIGH;
                else if (!is_pinned && w[i] > lower[i] && w[i] < upper[i])
                    place = PARKED;
                else
                    place = w[i] < lower[i] ? LOW : HIGH;
            }
            if (i < n || is_pinned || place == BEYOND) continue;
            double sign = place == LOW ? -1 : place == HIGH ? 1 : 0;
            if (sign == 0 ? w[i] != 0 : sign * w[i] < SLIP || w[i] > rises[i] - SLIP) {
                double inside = min(margin(), rises[i] / 2);
                double y = sign > 0 && w[i] > rises[i] / 2 ? rises[i] - inside : sign * inside;
                K.add_row(i, y - w[i], g.data()), w[i] = y;
            }
        }
        for (int i : range(size)) {
            Place place = places[i];
            double x = i < n ? w[i] : g[i];
            below_[i] = place == LOW          ? x - lower[i]
                        : x > lower[i] + SLIP ? 0
                                              : x - lower[i] - margin();
            above_[i] = place == HIGH         ? x - upper[i]
                        : x < upper[i] - SLIP ? 0
                                              : x - upper[i] + margin();
            if (place == BEYOND) above_[i] = x > upper[i] + SLIP ? 0 : x - upper[i] - margin();
            if (i >= n) continue;
            double sign = place == LOW ? 1 : place == HIGH ? -1 : 0;
            tilt_[i] =
                sign * g[i] > SLIP || (sign && lower[i] == upper[i]) ? 0 : g[i] - sign * margin();
        }
        left_ = 1, work += 4 * size;
    }

    // The moves of the swept indices that change their g by `rhs_`, added to `dw_` and `dg_`.
    void complete() {
        const Tableau& T = state.tableau;
        int k = T.size();
        Vec moves(k);
        Out __restrict total = moves.data();
        for (int a : range(k)) {
            if (!T.swept[a] || abs(rhs_[a]) < 1e-15) continue;
            In own = T.row(a);
            double times = rhs_[a];
            for (int b = 0; b < k; ++b) total[b] -= times * own[b];
            work += 0.3 * k;
        }
        for (int a : range(k)) {
            if (!T.swept[a] || abs(moves[a]) < 1e-16) continue;
            dw_.emplace_back(T.members[a], moves[a]);
            K.add_row(T.members[a], moves[a], dg_.data()), work += K.length(T.members[a]);
        }
        work += 3 * size;
    }

    // To the solution of the present active set, with no shifts.
    void aim() {
        const auto& [T, places, w] = state;
        std::fill(dg_.begin(), dg_.end(), 0.0), dw_.clear();
        for (int j : range(n))
            if ((places[j] == LOW || places[j] == HIGH) && w[j] != end(j))
                dw_.emplace_back(j, end(j) - w[j]), K.add_row(j, end(j) - w[j], dg_.data());
        rhs_.resize(T.size());
        for (int a : range(T.size())) {
            int i = T.members[a];
            rhs_[a] = (i < n ? 0 : end(i)) - g[i] - dg_[i];
        }
        complete();
    }

    // Along which what index i holds fixed changes by `sign`, and all else that is held stays.
    void aim_ray(int i, double sign) {
        const Tableau& T = state.tableau;
        std::fill(dg_.begin(), dg_.end(), 0.0), dw_.clear();
        if (!is_swept(i)) dw_.emplace_back(i, sign), K.add_row(i, sign, dg_.data());
        rhs_.resize(T.size());
        for (int a : range(T.size())) rhs_[a] = T.members[a] == i ? sign : -dg_[T.members[a]];
        complete();
    }

    // The first index whose free quantity meets its end. On a ray the shifts stay as they are.
    Block blocking(bool is_ray, int driven = -1) const {
        const auto& T = state.tableau;  // C++17 lets no lambda capture a structured binding
        const auto& places = state.places;
        const auto& w = state.w;
        Block first;
        double fade = is_ray ? 0 : left_;
        auto meet = [&](int i, double room, double speed, bool is_rising) {
            if (is_ray ? speed < LEAST_PIVOT : speed - room <= SLIP || speed <= 0) return;
            // Of near ties, the largest pivot wins.
            double length = (max(room, 0.0) + SLIP) / speed;
            if (length < first.length) first = {i, length, speed, is_rising};
        };
        auto bounded = [&](int i, double x, double dx) {
            if (upper[i] < INF)
                meet(i, upper[i] + left_ * above_[i] - x, dx + fade * above_[i], true);
            if (lower[i] > -INF)
                meet(i, x - lower[i] - left_ * below_[i], -dx - fade * below_[i], false);
        };
        auto signed_ = [&](int i, double y, double dy) {  // y is negative at a lower bound
            if (lower[i] == upper[i] || i == driven) return;
            if (places[i] != HIGH) meet(i, -y, dy, true);
            if (places[i] != LOW) meet(i, y, -dy, false);
        };
        Flags& is_moving = moving_;
        is_moving.assign(T.size(), false);
        for (auto [i, move] : dw_) {
            if (T.slots[i] >= 0) is_moving[T.slots[i]] = true;
            if (i < n && (places[i] == BETWEEN) != (i == driven)) bounded(i, w[i], move);
            if (i < n || (!is_swept(i) && i != driven)) continue;
            signed_(i, w[i], move);
            if (rises[i] < INF) meet(i, rises[i] - w[i], move, true);
            if (i == driven && places[i] == BEYOND) meet(i, w[i], -move, false);
        }
        for (int a : range(T.size()))
            if (int i = T.members[a]; !is_moving[a] && i < n && places[i] == BETWEEN && i != driven)
                bounded(i, w[i], 0);
        for (int j : range(n))
            if (places[j] != BETWEEN && !dormant[j] && (dg_[j] != 0 || tilt_[j] != 0))
                signed_(j, left_ * tilt_[j] - g[j], -dg_[j] - fade * tilt_[j]);
        for (int i = n; i < size; ++i) {
            if (places[i] == BEYOND && i != driven)
                meet(i, g[i] - upper[i] - left_ * above_[i], -dg_[i] - fade * above_[i], false);
            else if (i != driven ? places[i] == BETWEEN : is_swept(i) && rises[i] == INF)
                bounded(i, g[i], dg_[i]);
            else if (i == driven && is_swept(i) && dg_[i] < 0)
                bounded(i, g[i], dg_[i]);
        }
        if (first.index >= 0) first.length = max(first.length - SLIP / first.speed, 0.0);
        return first;
    }
    mutable Flags moving_;

    void move(double length) {
        for (auto [i, own] : dw_) state.w[i] += length * own;
        for (int i : range(size)) g[i] += length * dg_[i];
    }

    void wake(int j) {
        if (!dormant[j]) return;
        double sign = state.places[j] == LOW ? 1 : -1;
        dormant[j] = false;
        if (sign * (g[j] - left_ * tilt_[j]) < SLIP)
            tilt_[j] = (g[j] - sign * margin() * left_) / max(left_, 1e-12);
    }

    void flip(const Block& block) {
        int i = block.index;
        Place& place = state.places[i];
        if (i >= n && rises[i] < INF && place != BETWEEN)
            place = place == BEYOND ? HIGH : block.is_rising ? BEYOND : BETWEEN;
        else
            place = place != BETWEEN ? BETWEEN : block.is_rising ? HIGH : LOW;
        if (i < n && wakes[i] >= 0) wake(wakes[i]);
        if (i >= n && !is_swept(i)) release(i);
    }

    // A row that is not active has a multiplier of zero, or its hinge's rise.
    void release(int i) {
        double y = state.places[i] == BEYOND ? rises[i] : 0;
        K.add_row(i, y - state.w[i], g.data()), state.w[i] = y;
    }

    Ending follow(double cutoff) {
        Tableau& T = state.tableau;
        shift();
        for (int count : range(100 + 10 * size)) {
            aim();
            Block block = blocking(false);
            int i = block.index;
            if (i < 0) {
                move(1);
                for (int j : range(n))
                    if (state.places[j] == LOW || state.places[j] == HIGH) state.w[j] = end(j);
                for (int r = n; r < size; ++r)  // rounding may have turned a zero multiplier over
                    if (lower[r] < upper[r] && is_swept(r))
                        state.w[r] = state.places[r] == HIGH ? clip(state.w[r], 0.0, rises[r])
                                                             : min(state.w[r], 0.0);
                return SOLVED;
            }
            move(block.length), left_ *= 1 - block.length;
            if (count % 3 == 2 && cutoff < INF && bound() >= cutoff) return SOLVED;
            ++pivots, work += 0.3 * square(T.size()), heedful_.after(size + square(T.size()));
            double terms = is_swept(i) ? 0 : T.append(i, K), scale = 0;
            In own = T.row(T.slots[i]);
            for (int a : range(T.size())) scale = max(scale, abs(own[a]));
            // A variable adds curvature and a row takes it away; leaving, each undoes that.
            double pivot = own[T.slots[i]] * ((i < n) != is_swept(i) ? 1 : -1);
            if (pivot > SINGULAR * max({terms, scale, 1e-2})) {
                T.pivot(i), flip(block);
            } else if (Ending ending = exchange(block); ending != SOLVED) {
                return ending;
            }
        }
        return FAILED;
    }

    // The active set cannot change by this index alone, so it trades places with another.
    Ending exchange(const Block& block) {
        Tableau& T = state.tableau;
        int i = block.index;
        bool was_swept = is_swept(i), is_dual = was_swept == (i < n);
        aim_ray(i, (block.is_rising ? 1 : -1) * (is_dual && i < n ? -1 : 1));
        Block second = blocking(true, i);
        if (second.index < 0 && is_dual) {  // a dormant one may be all that keeps it feasible
            for (int j : range(n)) wake(j);
            second = blocking(true, i);
        }
        int j = second.index;
        if (j < 0 || j == i) {
            if (!was_swept) T.remove(i);
            if (j < 0) return is_dual && proves_infeasible() ? INFEASIBLE : FAILED;
            move(second.length);
            if (is_dual)  // a hinge's multiplier has crossed its whole range
                state.places[i] = second.is_rising ? BEYOND : BETWEEN, release(i);
            else
                state.places[i] = second.is_rising ? HIGH : LOW;
            return SOLVED;
        }
        move(second.length);
        if (!is_swept(j)) T.append(j, K);
        T.pivot(i, j), flip(block), flip(second);
        work += 0.3 * square(T.size());
        return SOLVED;
    }

    // Whether the ray's multipliers add the rows up to one that no point within the bounds keeps.
    bool proves_infeasible() {
        Vec normal(size), sizes(size);
        double total = 0, terms = 0;
        for (auto [i, y] : dw_) {
            double own = y > 0 ? upper[i] : lower[i];
            if (i < n || abs(y) < FLOOR || std::isinf(own) || rises[i] < INF) continue;
            K.add_row(i, y, normal.data(), sizes.data());
            total -= y * own, terms += abs(y * own);
        }
        for (int j : range(n)) {
            double own = normal[j] > 0 ? lower[j] : upper[j], x = state.w[j];
            if (normal[j] == 0) continue;
            if (abs(normal[j]) <= EXACT * sizes[j])
                own = clip(own, x - FAR * (1 + abs(x)), x + FAR * (1 + abs(x)));
            total += normal[j] * own, terms += sizes[j] * abs(own);
        }
        return total > EXACT * terms + FLOOR;
    }

    Heedful heedful_;
};
