// Many instances of one program, for `parametric/in_core.py`.
#pragma once

#include "../engine/runs.h"
#include "programs.h"

// A row for each instance, or one that they share.
class ByInstance {
   public:
    ByInstance(const py::object& given, int count, size_t width) : array_(as_array(given)) {
        if (array_.ndim() != 2 || size_t(array_.shape(1)) != width ||
            (array_.shape(0) != 1 && array_.shape(0) != count))
            throw std::invalid_argument("an array has the wrong size");
        first_ = array_.data(), stride_ = array_.shape(0) == 1 ? 0 : width;
    }

    In operator[](int k) const { return first_ + k * stride_; }

    // Says whether that changed anything.
    bool copy(int k, Vec& own) const {
        if (std::equal(own.begin(), own.end(), (*this)[k])) return false;
        return std::copy_n((*this)[k], own.size(), own.begin()), true;
    }

   private:
    Array<double> array_;
    In first_;
    size_t stride_;
};

// Arrays with a row for each instance, which are filled without the GIL.
struct Table {
    py::array_t<double> array;
    Out first;
    size_t width;

    Table(size_t count, size_t width)
        : array({count, width}), first(array.mutable_data()), width(width) {}

    Out operator[](int k) { return first + k * width; }
    void clear(int k) { std::fill_n((*this)[k], width, 0.0); }
    void set(int k, const Vec& values) { std::copy_n(values.begin(), width, (*this)[k]); }
};

template <class... Kinds>
Vec* weight_among(Function& function) {
    Vec* found = nullptr;
    auto look = [&](auto* own) { found = own ? &own->weight : found; };
    (look(dynamic_cast<Kinds*>(&function)), ...);
    return found;
}

// What a parameter multiplies: a function's weights, or a ball's radii. See
// `parametric/scaling.py`.
inline std::vector<Vec*> scaled_fields(Function& function) {
    if (auto* own = dynamic_cast<Ball1*>(&function)) return {&own->radius};
    if (auto* own = dynamic_cast<Ball2*>(&function)) return {&own->radius};
    if (auto* own = dynamic_cast<PiecewiseLinear*>(&function))
        return {&own->slopes, &own->level, &own->slope};
    if (auto* own = dynamic_cast<QuadForm*>(&function))
        return {&own->matrix.values, &own->curvature};
    Vec* weight = weight_among<Squares, Huber, NegLog, Logistic, Exp, Entropy, Power, LogSumExp,
                               Norm2, SumLargest>(function);
    if (!weight) throw std::invalid_argument("this function cannot be scaled in the core");
    return {weight, &function.slope, &function.curvature};
}

class Instances {
   public:
    // Parameters set the entries at (rows, columns), shift the terms `moved` and scale the terms
    // `scaled`, which are counted over the proximal terms and then the smooth ones.
    Instances(std::shared_ptr<HeldProgram> held, const py::object& rows, const py::object& columns,
              const py::list& moved, const py::list& scaled)
        : held_(held), offset_(held->offset) {
        const Matrix& matrix = held->rows;
        Ints own_rows = indices_of(rows), own_columns = indices_of(columns);
        for (int k : range(own_rows.size())) {
            range row(matrix.starts.at(own_rows[k]), matrix.starts.at(own_rows[k] + 1));
            auto begin = matrix.columns.begin(), end = begin + row.last;
            auto found = std::lower_bound(begin + row.first, end, own_columns.at(k));
            if (found == end || *found != own_columns[k])
                throw std::invalid_argument("an entry is not in the pattern");
            places_.push_back(int(found - begin));
        }
        for (py::handle k : moved) {
            Term& own = term(k.cast<size_t>());
            moved_.push_back({&own, shifts_, own.function->lower, own.function->upper});
            shifts_ += own.rows.size();
        }
        for (py::handle k : scaled) {
            Function& function = *term(k.cast<size_t>()).function;
            int groups = function.groups().size();
            for (Vec* field : scaled_fields(function))
                scaled_.push_back({field, *field, factors_, groups});
            if (!function.curvature.empty()) scales_curvature_ = true;
            factors_ += groups;
        }
    }

    py::tuple solve(int count, const py::object& numbers, const Plan& plan, double seconds) {
        HeldProgram& held = *held_;
        size_t n = held.size();
        auto given = [&](const char* name, size_t width) {
            return ByInstance(numbers.attr(name), count, width);
        };
        ByInstance constant = given("constant", 1), linear = given("linear", n),
                   ridge = given("ridge", n), center = given("center", n),
                   lower = given("lower", n), upper = given("upper", n),
                   entries = given("entries", places_.size()), shifts = given("shifts", shifts_),
                   factors = given("factors", factors_);
        Table x(count, n), points(count, held.copies), duals(count, held.copies), units(count, n),
            summary(count, 3);
        auto begun = std::chrono::steady_clock::now();
        auto is_late = [&] {
            return std::chrono::duration<double>(std::chrono::steady_clock::now() - begun).count() >
                   seconds;
        };
        without_gil([&] {
            Runs runs(held, plan, is_late);
            for (int k : range(count)) {
                x.clear(k), points.clear(k), duals.clear(k), units.clear(k);
                summary.set(k, {INF, 0, 0});
                if (is_late()) continue;
                held.constant = *constant[k];
                linear.copy(k, held.linear), center.copy(k, held.center);
                lower.copy(k, held.lower), upper.copy(k, held.upper), shift(shifts[k]);
                // No `||`, as each of them must run.
                if (int(ridge.copy(k, held.ridge)) + enter(entries[k]) + scale(factors[k]))
                    held.scaling = {}, void(Equilibration(held));
                held.scales = std::make_unique<Scales>(held);
                if (!runs.solve(*held.scales)) continue;
                const Trial& best = runs.best;
                x.set(k, best.point.x), points.set(k, best.point.points);
                duals.set(k, best.point.duals), units.set(k, held.scaling.columns);
                summary.set(k, {runs.error, best.objective, best.allowed});
            }
        });
        return py::make_tuple(x.array, points.array, duals.array, units.array, summary.array);
    }

   private:
    struct Moved {
        Term* term;
        size_t first;
        Vec lower, upper;
    };

    struct Scaled {
        Vec* field;
        Vec original;
        size_t first;
        int groups;
    };

    std::shared_ptr<HeldProgram> held_;
    Vec offset_;
    Ints places_;
    std::vector<Moved> moved_;
    std::vector<Scaled> scaled_;
    size_t shifts_ = 0, factors_ = 0;
    bool scales_curvature_ = false;

    Term& term(size_t k) {
        size_t count = held_->proximal.size();
        return k < count ? held_->proximal[k] : held_->smooth.at(k - count);
    }

    // A box's ends take its shift, which may then be infinite.
    void shift(In shifts) {
        for (Moved& own : moved_) {
            Function& function = *own.term->function;
            In by = shifts + own.first;
            auto moved = [&](double end, int i) { return abs(end) < INF ? end - by[i] : end; };
            if (own.term->as<Box>())
                for (int i : function.rows())
                    function.lower[i] = moved(own.lower[i], i),
                    function.upper[i] = moved(own.upper[i], i);
            else
                for (int i : function.rows())
                    own.term->of(held_->offset)[i] = own.term->of(offset_)[i] + by[i];
        }
    }

    // These two say whether a matrix has changed.
    bool enter(In entries) {
        bool changed = false;
        for (int place : places_)
            changed |= std::exchange(held_->rows.values[place], *entries) != *entries, ++entries;
        return changed;
    }

    bool scale(In factors) {
        bool changed = false;
        for (Scaled& own : scaled_) {
            size_t each = own.original.size() / own.groups;
            for (size_t i = 0; i < own.original.size(); ++i) {
                double value = own.original[i] * factors[own.first + i / each];
                changed |= std::exchange((*own.field)[i], value) != value;
            }
        }
        if (changed && scales_curvature_) held_->list_forms();
        return changed && scales_curvature_;
    }
};

inline void add_instances(py::module_& module) {
    py::class_<Plan>(module, "Plan")
        .def(py::init<double, double, double, double, double, int, int>());
    py::class_<Instances>(module, "Instances")
        .def(py::init<std::shared_ptr<HeldProgram>, const py::object&, const py::object&,
                      const py::list&, const py::list&>())
        .def("solve", &Instances::solve);
}
