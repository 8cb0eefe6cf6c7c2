// One of `functions/`, compiled. What it does not implement, it asks of Python.
#pragma once

#include <functional>

#include "../linear/matrix.h"

struct Function {
    int size = 0, group = 1;
    bool finite = true, indicator = false, quadratic = false;
    bool separable = false, polyhedral = false;
    Vec lower, upper;  // of a separable function's domain, unless that is everything
    Vec slope;         // empty if the data fix none
    Vec curvature;     // of a smooth function's rows
    Ints ties;         // equal for the rows that share a step; empty if none do
    std::function<double(In)> original_value;
    std::function<void(In, In, Out)> original_prox;

    virtual ~Function() = default;
    range rows() const { return range(size); }
    range groups() const { return range(size / group); }

    virtual double value(In x) const { return indicator ? 0 : original_value(x); }
    virtual bool has_prox() const { return false; }
    virtual void prox(In v, In step, Out x) const { original_prox(v, step, x); }
    virtual void gradient(In, Out) const { throw std::logic_error("it has no gradient"); }
    virtual void hessian(In, Out) const { throw std::logic_error("it has no diagonal Hessian"); }

    // The subgradient at x that is nearest to `near`, which `found` may be.
    virtual void subgradient(In x, In, Out found) const { gradient(x, found); }

    bool is_pinned(int i) const { return !lower.empty() && lower[i] == upper[i]; }

    template <class Visit>
    void each_tie(Visit visit) const {
        for (int i = 0, end; i < int(ties.size()); i = end) {
            for (end = i + 1; end < size && ties[end] == ties[i];) ++end;
            visit(range(i, end));
        }
    }

    void tie_to_mean(Out values) const {
        each_tie([&](range tie) {
            double mean = sum(tie, [&](int i) { return values[i]; }) / tie.size();
            std::fill_n(values + tie.first, tie.size(), mean);
        });
    }

    void tie_to_largest(Out values) const {
        each_tie([&](range tie) {
            std::fill_n(values + tie.first, tie.size(), largest(values + tie.first, tie.size()));
        });
    }
};

template <class Kind>
const Kind* is_a(const Function& function) {
    return dynamic_cast<const Kind*>(&function);
}

// One whose prox is compiled.
struct Proximable : Function {
    bool has_prox() const override { return true; }
};
