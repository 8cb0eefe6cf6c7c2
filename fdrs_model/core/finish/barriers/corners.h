// A twin of `engine/finish/barriers/corners.py`, for one slot.
#pragma once

#include "barrier.h"

class Corners : public Barrier {
   public:
    Corners(const Function& function, Start start)
        : base_(function.size), row_targets_(function.size) {
        reads_rows = false;
        add_corners(function), pairs_.resize(degree);
        each([&](int i, Corner& corner) { begin(corner, start.from(i), base_[i]); });
    }

    void duals(Out y) const override {
        for (int i : range(base_.size()))
            y[i] = base_[i] + sum(of(i), [&](int c) { return corners_[c].y; });
    }

    void weigh(In arguments, In least_give, Out diagonal) override {
        Pairs& p = pairs_;
        for (int k : p.all()) p.ratio[k] = p.s[k] / p.z[k], p.products[k] = p.s[k] * p.z[k];
        for (int i : range(base_.size())) {
            double total = 0;
            for (int c : of(i)) {
                Corner& own = corners_[c];
                double compliance = least_give[i] + own.softness;
                own.surplus = own.place - arguments[i] + own.softness * own.y;
                if (own.up >= 0) own.surplus += p.s[own.up], compliance += p.ratio[own.up];
                if (own.down >= 0) own.surplus -= p.s[own.down], compliance += p.ratio[own.down];
                if (own.floor != 0) p.products[own.up] -= own.floor;
                total += own.weight = 1 / compliance;
            }
            diagonal[i] = total;
            if (of(i).size() > 1)
                for (int c : of(i)) corners_[c].share = corners_[c].weight / total;
        }
        excess = sum(p.all(), [&](int k) { return abs(p.products[k]); });
    }

    void target(const Aim& aim, Out found) override {
        Pairs& p = pairs_;
        for (int k : p.all()) p.alone[k] = aim.change(p.products[k], p.crossed[k]) / p.z[k];
        for (int i : range(base_.size()))
            found[i] = row_targets_[i] = sum(of(i), [&](int c) {
                Corner& own = corners_[c];
                own.target = aim.shrink * own.surplus + (own.up >= 0 ? p.alone[own.up] : 0) -
                             (own.down >= 0 ? p.alone[own.down] : 0);
                return own.share * own.target;
            });
    }

    void follow(In, In dy) override {
        Pairs& p = pairs_;
        each([&](int i, Corner& own) {
            own.dy = own.share * dy[i] + own.weight * (row_targets_[i] - own.target);
            if (own.up >= 0) p.dz[own.up] = -own.dy;
            if (own.down >= 0) p.dz[own.down] = own.dy;
        });
        for (int k : p.all()) p.ds[k] = p.alone[k] - p.ratio[k] * p.dz[k];
    }

    double longest(double) override { return pairs_.longest(); }
    double predicted() override { return pairs_.predicted(); }

    double work() const override {
        return -sum(range(corners_.size()),
                    [&](int c) { return corners_[c].dy * corners_[c].surplus; });
    }

    void move(double length) override {
        pairs_.move(length);
        for (Corner& own : corners_) own.y += length * own.dy;
    }

    double graph(Out points, Out y) const override {
        double gap = 0;
        for (int i : range(base_.size())) {
            y[i] = base_[i];
            for (int c : of(i)) {
                const Corner& own = corners_[c];
                y[i] += clip(own.y, own.low, own.high);
                if (own.softness == 0 && own.down < 0) points[i] = max(points[i], own.place);
                if (own.softness == 0 && own.up < 0) points[i] = min(points[i], own.place);
            }
            for (int c : of(i)) gap += gap_at(corners_[c], points[i]);
            for (int c : of(i))
                if (is_resting(corners_[c])) points[i] = corners_[c].place;
        }
        return gap;
    }

   private:
    struct Corner {
        double place, low, high, softness, floor;
        int up, down;  // the pairs of its high and its low end, if those are finite
        double y = 0, dy = 0, surplus = 0, weight = 0, share = 1, target = 0;
    };

    Vec base_, row_targets_;
    std::vector<Corner> corners_;
    Ints ends_{0};
    Pairs pairs_;

    range of(int row) const { return {ends_[row], ends_[row + 1]}; }

    template <class Visit>
    void each(Visit visit) {
        for (int i : range(base_.size()))
            for (int c : of(i)) visit(i, corners_[c]);
    }

    void add(double place, double low, double high, double softness = 0, double floor = 0) {
        int up = high < INF ? degree++ : -1, down = low > -INF ? degree++ : -1;
        corners_.push_back({place, low, high, softness, floor, up, down});
    }

    void add_corners(const Function& function) {
        const Function& inner = unbounded(function);
        bool boxed = &inner != &function || is_a<Box>(function);
        auto* pieces = is_a<PiecewiseLinear>(inner);
        auto* huber = is_a<Huber>(inner);
        auto* logarithm = is_a<NegLog>(inner);
        corners_.reserve(function.size);
        for (int i : function.rows()) {
            // A smooth function keeps to its own domain, which needs no second barrier.
            double own = &inner == &function || inner.lower.empty() ? -INF : inner.lower[i];
            if (boxed) add_bounds(function.lower[i], function.upper[i], own);
            if (pieces) add_kinks(*pieces, i);
            if (huber && huber->low[i] < huber->high[i]) {
                double weight = huber->weight[i];
                add(0, weight * huber->low[i], weight * huber->high[i], 1 / weight);
            }
            if (logarithm) add(0, -INF, 0, 0, logarithm->weight[i]);
            ends_.push_back(int(corners_.size()));
        }
    }

    void add_bounds(double lower, double upper, double implied) {
        if (!(lower < upper)) return add(lower, -INF, INF);
        if (lower > implied) add(lower, -INF, 0);
        if (upper < INF) add(upper, 0, INF);
    }

    void add_kinks(const PiecewiseLinear& pieces, int i) {
        In slopes = pieces.slopes_of(i);
        base_[i] = slopes[0];
        for (int k : range(pieces.count))
            if (slopes[k + 1] > slopes[k]) add(pieces.kinks_of(i)[k], 0, slopes[k + 1] - slopes[k]);
    }

    // A kink can be centred where it is. A bound moves inside by the row's reach.
    void begin(Corner& own, Start start, double base) {
        double smoothing = 2 * start.mu / (own.high - own.low);
        auto place_pair = [&](int k, double away) {
            pairs_.s[k] = smoothing > 0 ? 0.5 * smoothing +
                                              positive_root(away, 0.25 * square(smoothing) + TINY)
                                        : max(away, 0.0) + *start.reach;
            return pairs_.z[k] = (start.mu + own.floor) / pairs_.s[k];
        };
        own.y = *start.duals - base;
        if (own.up >= 0) own.y = own.high - place_pair(own.up, *start.rows - own.place);
        if (own.down >= 0) own.y = own.low + place_pair(own.down, own.place - *start.rows);
    }

    double gap_at(const Corner& own, double point) const {
        double away = point - own.place - own.softness * own.y;
        double above = own.up >= 0 ? max(away, 0.0) * pairs_.z[own.up] : 0;
        double below = own.down >= 0 ? max(-away, 0.0) * pairs_.z[own.down] : 0;
        return own.floor > 0 ? log_gap(above, own.floor) : above + below;
    }

    bool is_resting(const Corner& own) const {
        return own.softness + own.floor == 0 && (own.up < 0 || pairs_.vanishing[own.up]) &&
               (own.down < 0 || pairs_.vanishing[own.down]);
    }
};
