// The compiled version of `engine/interior/barriers/base.py`, which says what each method is for.
// Vectors over rows are passed from the barrier's own first row on.
#pragma once

#include "../layout.h"

inline Tuned VANISHING("barrier.VANISHING");

struct Start {
    In rows, points, duals, reach;
    double mu;

    Start from(int first) const {
        return {rows + first, points + first, duals + first, reach + first, mu};
    }
};

struct Aim {
    double shrink, centre, drop, corrected = 0;

    double change(double product, double crossed) const {
        return centre - drop * product - (corrected != 0 ? corrected * crossed : 0);
    }
};

// Which parts of `linear/weights.py` a barrier's weights have.
struct Pattern {
    int group = 1;
    bool diagonal = true;
    int plus = 0;
    bool lean = false;

    bool is_grouped() const { return plus || lean; }
};

inline Pattern written_out(int size) { return {size, false, size}; }

class Barrier {
   public:
    range rows{0, 0};
    Pattern pattern;
    bool reads_rows = true;
    int degree = 0;
    double excess = 0;
    Vec plus;                  // for each group, its vectors end to end
    Vec lean, regularization;  // for each row, and for each group

    virtual ~Barrier() = default;
    virtual void duals(Out y) const = 0;
    virtual void weigh(In arguments, In least_give, Out diagonal) = 0;
    virtual void target(const Aim& aim, Out found) = 0;
    virtual void follow(In dr, In dy) = 0;
    virtual double longest(double most) = 0;
    virtual double work() const = 0;
    virtual double predicted() = 0;
    virtual double remainder(double) const { return 0; }
    virtual void move(double length) = 0;

    // The arguments become points of the domain, with those whose slacks vanish on their corners.
    virtual double graph(Out points, Out y) const = 0;

   protected:
    void shape(int size, Pattern own) {
        pattern = own, plus.resize(size_t(size) * own.plus);
        if (own.lean) lean.resize(size), regularization.resize(size / own.group);
    }
};

// The step at which the first of some positive values reaches zero.
inline double to_boundary(const Vec& values, const Vec& changes) {
    double fall = 0;
    for (int k : range(values.size()))
        if (!(changes[k] >= -fall * values[k])) fall = worse(fall, -changes[k] / values[k]);
    return 1 / fall;
}

inline double log_gap(double product, double floor) {
    return floor * (product / floor - 1 - std::log(product / floor));
}

// Slacks and multipliers whose products tend to zero.
struct Complementary {
    Vec s, z, ds, dz, products, ratio, alone, crossed;
    Flags vanishing;

    range all() const { return range(s.size()); }

    void resize(size_t size) {
        for (Vec* own : {&s, &z, &ds, &dz, &products, &ratio, &alone, &crossed}) own->resize(size);
        vanishing.resize(size);
    }

    double longest() const { return min(to_boundary(s, ds), to_boundary(z, dz)); }

    double predicted() {
        const double fall = VANISHING;
        for (int k : all()) crossed[k] = ds[k] * dz[k];
        for (int k : all()) vanishing[k] = ds[k] < fall * s[k];
        return dot(ds, dz);
    }

    void move(double length) { add_multiple(s, length, ds), add_multiple(z, length, dz); }
};
