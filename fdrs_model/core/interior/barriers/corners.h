// The compiled version of `engine/interior/barriers/corners.py`, for one slot.
#pragma once

#include "barrier.h"

struct Corner {
    double place, low, high, softness = 0, floor = 0;

    // Equalities, then corners with a high end only, with both, and with a low end only.
    int kind() const { return low > -INF ? 3 - (high < INF) : high < INF; }
};

// Visits each corner with its row, row by row.
template <class Visit>
void each_corner(const Function& function, Visit visit) {
    const Function& inner = unbounded(function);
    bool boxed = &inner != &function || is_a<Box>(function);
    auto* pieces = is_a<PiecewiseLinear>(inner);
    auto* huber = is_a<Huber>(inner);
    auto* logarithm = is_a<NegLog>(inner);
    for (int i : function.rows()) {
        if (boxed) {
            // A smooth function keeps to its own domain, which needs no second barrier.
            double own = &inner == &function || inner.lower.empty() ? -INF : inner.lower[i];
            double lower = function.lower[i], upper = function.upper[i];
            if (!(lower < upper)) visit(i, Corner{lower, -INF, INF});
            if (lower < upper && lower > own) visit(i, Corner{lower, -INF, 0});
            if (lower < upper && upper < INF) visit(i, Corner{upper, 0, INF});
        }
        for (int k : range(pieces ? pieces->count : 0))
            if (double jump = pieces->slopes_of(i)[k + 1] - pieces->slopes_of(i)[k]; jump > 0)
                visit(i, Corner{pieces->kinks_of(i)[k], 0, jump});
        if (huber && huber->low[i] < huber->high[i]) {
            double weight = huber->weight[i];
            visit(i, Corner{0, weight * huber->low[i], weight * huber->high[i], 1 / weight});
        }
        if (logarithm) visit(i, Corner{0, -INF, 0, 0, logarithm->weight[i]});
    }
}

inline Tuned SPARED("corners.SPARED"), OVERSHOOT("corners.OVERSHOOT"), CROWDED("corners.CROWDED"),
    HELD("corners.HELD");

// How quickly the pairs of all slots near their boundary.
struct Falls {
    size_t spared = 0;
    double steepest = 0;
    Vec steep;  // all that may be within the overshoot of that

    double longest() {
        double fall = spared ? steepest / OVERSHOOT : steepest;
        if (spared && steep.size() > spared)
            fall = max(fall, ranked(steep, steep.size() - 1 - spared));
        return 1 / fall;
    }
};

// Sorted by kind, the corners with a high end are consecutive, and so are those with a low end.
class Corners : public Barrier {
   public:
    bool overshoots = false;

    Corners(const Function& function, Start start)
        : function_(function), pieces_(is_a<PiecewiseLinear>(unbounded(function))) {
        reads_rows = false;
        int last = -1;
        each_corner(function, [&](int i, const Corner& corner) {
            for (int kind : range(corner.kind() + 1, 5)) ++starts_[kind];
            shared_ |= std::exchange(last, i) == i;
        });
        high_ = {starts_[1], starts_[3]}, low_ = {starts_[2], starts_[4]};
        degree = high_.size() + low_.size(), rows_.resize(starts_[4]);
        for (Vec* own : {&s_, &z_, &ratio_, &alone_, &crossed_}) own->resize(degree);
        for (Vec* own : {&places_, &y_, &dy_, &surplus_}) own->resize(rows_.size());
        if (shared_)
            weights_.resize(rows_.size()), compliances_.resize(function.size),
                row_targets_.resize(function.size);
        vanishing_.resize(degree), falling_.resize(degree);
        each([&](int c, int i, const Corner& corner) { begin(c, i, corner, start.from(i)); });
    }

    void duals(Out y) const override {
        for (int i : function_.rows()) y[i] = base(i);
        for (int c : all()) y[rows_[c]] += y_[c];
    }

    void weigh(In arguments, In least_give, Out diagonal) override {
        Out weights = shared_ ? weights_.data() : dy_.data();
        std::fill_n(diagonal, function_.size, 0.0);
        each_with_pairs([&](int c, auto each_own) {
            int i = rows_[c];
            double surplus = places_[c] - arguments[i], compliance = least_give[i];
            if (!softness_.empty()) surplus += softness_[c] * y_[c], compliance += softness_[c];
            each_own([&](int k, double sign) {
                surplus += sign * s_[k], compliance += ratio_[k] = s_[k] / z_[k];
            });
            surplus_[c] = surplus, diagonal[i] += weights[c] = 1 / compliance;
        });
        excess = floors_.empty()
                     ? dot(s_, z_)
                     : sum(range(degree), [&](int k) { return abs(s_[k] * z_[k] - floors_[k]); });
        if (shared_)
            for (int i : function_.rows()) compliances_[i] = diagonal[i] > 0 ? 1 / diagonal[i] : 0;
    }

    // Until `follow`, `dy_` holds the targets of corners that share rows.
    void target(const Aim& aim, Out found) override {
        const Aim own = aim;  // a copy, which the stores below cannot change
        const bool shared = shared_, floored = !floors_.empty();
        std::fill_n(found, function_.size, 0.0);
        each_with_pairs([&](int c, auto each_own) {
            double target = own.shrink * surplus_[c];
            each_own([&](int k, double sign) {
                double change = own.centre + (floored ? own.drop * floors_[k] : 0);
                if (own.corrected != 0) change -= own.corrected * crossed_[k];
                target += sign * (alone_[k] = change / z_[k] - own.drop * s_[k]);
            });
            if (shared) dy_[c] = target;
            found[rows_[c]] += shared ? weights_[c] * target : target;
        });
        if (shared)
            for (int i : function_.rows()) row_targets_[i] = found[i] *= compliances_[i];
    }

    void follow(In, In dy) override {
        for (int c : all()) {
            int i = rows_[c];
            dy_[c] = shared_ ? weights_[c] * (compliances_[i] * dy[i] + (row_targets_[i] - dy_[c]))
                             : dy[i];
        }
    }

    // The corners of all slots limit a step together, by `note_falls`.
    double longest(double most) override { return most; }

    void note_falls(Falls& falls) const {
        const double share = overshoots ? 1 / OVERSHOOT : 1;
        double least = share * falls.steepest;
        each_step([&](int k, double ds, double dz) {
            if (ds >= -least * s_[k] && dz >= -least * z_[k]) return;
            falls.steep.push_back(worse(-ds / s_[k], -dz / z_[k]));
            least = share * (falls.steepest = max(falls.steepest, falls.steep.back()));
        });
    }

    double predicted() override {
        const double fall = VANISHING;
        double total = 0;
        each_step([&](int k, double ds, double dz) {
            total += crossed_[k] = ds * dz, falling_[k] = ds < fall * s_[k];
        });
        return total;
    }

    double work() const override { return -dot(dy_, surplus_); }

    void move(double length) override {
        const double crowded = overshoots ? CROWDED - 1 : -INF, held = HELD - 1;
        vanishing_ = falling_;
        each_with_pairs([&](int c, auto each_own) {
            double dy = length * dy_[c];
            each_own([&](int k, double sign) {
                double ds = length * (alone_[k] + sign * ratio_[k] * dy_[c]);
                s_[k] += ds < crowded * s_[k] ? held * s_[k] : ds;
                if (-sign * dy < crowded * z_[k]) dy = -sign * held * z_[k];
            });
            each_own([&](int k, double sign) { z_[k] -= sign * dy; });
            y_[c] += dy;
        });
    }

    double graph(Out points, Out y) const override {
        double gap = 0;
        for (int i : function_.rows()) y[i] = base(i);
        each([&](int c, int i, const Corner& own) {
            y[i] += clip(y_[c], own.low, own.high);
            if (own.softness == 0 && own.low == -INF) points[i] = max(points[i], own.place);
            if (own.softness == 0 && own.high == INF) points[i] = min(points[i], own.place);
        });
        Flags moving(rows_.size());
        each_pair([&](int c, int k, double sign) {
            double softness = softness_.empty() ? 0 : softness_[c],
                   floor = floors_.empty() ? 0 : floors_[k];
            double product =
                max(sign * (points[rows_[c]] - places_[c] - softness * y_[c]), 0.0) * z_[k];
            gap += floor > 0 ? log_gap(product, floor) : product;
            moving[c] |= softness + floor > 0 || !vanishing_[k];
        });
        for (int c : all())
            if (!moving[c]) points[rows_[c]] = places_[c];
        return gap;
    }

   private:
    const Function& function_;
    const PiecewiseLinear* pieces_;
    int starts_[5] = {};  // of each kind
    range high_{0, 0}, low_{0, 0};
    bool shared_ = false;  // some row has several corners
    Ints rows_;
    Vec places_, softness_, y_, dy_, surplus_, weights_;  // for each corner
    Vec s_, z_, floors_, ratio_, alone_, crossed_;        // for each pair: high ends, then low
    Vec compliances_, row_targets_;                       // for each row
    Flags falling_, vanishing_;  // by the last predictor, and by that of the last step taken

    range all() const { return range(rows_.size()); }
    double base(int i) const { return pieces_ ? pieces_->slopes_of(i)[0] : 0; }
    int high_pair(int c) const { return c - high_.first; }
    int low_pair(int c) const { return c - low_.first + high_.size(); }

    template <class Visit>
    void each(Visit visit) const {
        int next[4] = {starts_[0], starts_[1], starts_[2], starts_[3]};
        each_corner(function_,
                    [&](int i, const Corner& own) { visit(next[own.kind()]++, i, own); });
    }

    template <class Visit>
    void each_pair(Visit visit) const {
        const int high = high_pair(0), low = low_pair(0);
        for (int c : high_) visit(c, c + high, 1.0);
        for (int c : low_) visit(c, c + low, -1.0);
    }

    // Each corner, with a way to visit its own pairs.
    template <class Visit>
    void each_with_pairs(Visit visit) const {
        const int high = high_pair(0), low = low_pair(0);
        for (int c : range(starts_[0], starts_[1])) visit(c, [](auto) {});
        for (int c : range(starts_[1], starts_[2])) visit(c, [&](auto own) { own(c + high, 1.0); });
        for (int c : range(starts_[2], starts_[3]))
            visit(c, [&](auto own) { own(c + high, 1.0), own(c + low, -1.0); });
        for (int c : range(starts_[3], starts_[4])) visit(c, [&](auto own) { own(c + low, -1.0); });
    }

    // The steps of s and z are not stored, as the passes over memory cost more than they do.
    template <class Visit>
    void each_step(Visit visit) const {
        each_pair([&](int c, int k, double sign) {
            visit(k, alone_[k] + sign * ratio_[k] * dy_[c], -sign * dy_[c]);
        });
    }

    // A kink can be centred where it is. A bound moves inside by the row's reach.
    void begin(int c, int i, const Corner& own, Start start) {
        rows_[c] = i, places_[c] = own.place, y_[c] = *start.duals - base(i);
        if (own.softness != 0) softness_.resize(rows_.size()), softness_[c] = own.softness;
        if (own.floor != 0) floors_.resize(degree), floors_[high_pair(c)] = own.floor;
        double smoothing = 2 * start.mu / (own.high - own.low);
        auto place_pair = [&](int k, double away) {
            s_[k] = smoothing > 0
                        ? 0.5 * smoothing + positive_root(away, 0.25 * square(smoothing) + TINY)
                        : max(away, 0.0) + *start.reach;
            return z_[k] = (start.mu + own.floor) / s_[k];
        };
        if (own.high < INF) y_[c] = own.high - place_pair(high_pair(c), *start.rows - own.place);
        if (own.low > -INF) y_[c] = own.low + place_pair(low_pair(c), own.place - *start.rows);
    }
};
