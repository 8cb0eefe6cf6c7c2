// The rows that the barriers read. They are the program's own, followed by a second copy for a
// smooth function on a box. A sum of largest entries becomes kinks above a variable threshold.
#pragma once

#include "../engine/program.h"

struct Slot {
    const Term* term;
    const Function* function;  // on these rows
    range rows;
    bool is_corners;
    double sign = 1;        // of the term's rows in these
    int thresholds = -1;    // the column of the first group's, if they have any
    bool is_floor = false;  // the rows are those thresholds themselves
};

// Python expands the others first, in `engine/interior/expansion.py`.
inline bool has_barrier(const Function& whole) {
    const Function& f = unbounded(whole);
    auto has_inside = [](const Vec& radius) {
        return !std::count(radius.begin(), radius.end(), 0.0);
    };
    if (auto* ball = is_a<Ball1>(f)) return has_inside(ball->radius);
    if (auto* ball = is_a<Ball2>(f)) return has_inside(ball->radius);
    if (is_a<PowerCone>(f)) return f.group == 3;
    return typeid(f) != typeid(Function) && !is_a<Epigraph>(f) && !is_a<RelativeEntropy>(f);
}

class Layout {
   public:
    const Program& program;
    std::vector<Slot> slots;
    Vec lengths;
    Flags pinned;

    explicit Layout(const Program& program)
        : program(program),
          lengths(program.scaling.columns),
          pinned(program.pinned),
          offset_(program.offset),
          linear_(program.linear) {
        for (double& own : lengths) own = sqrt(own);
        for (auto* terms : {&program.proximal, &program.smooth})
            for (const Term& term : *terms) add_slots(term);
        if (height() > program.rows.height() || width() > program.size())
            list_rows();
        else
            offset_ = Vec(), linear_ = Vec();
    }

    int width() const { return int(lengths.size()); }
    int height() const { return int(pinned.size()); }
    const Matrix& rows() const { return own_rows_.width ? own_rows_ : program.rows; }

    void arguments(const Vec& x, Vec& found) const {
        rows().apply(range(height()), x.data(), found.data());
        add_multiple(found, 1, own_rows_.width ? offset_ : program.offset);
    }

    // Of the parts of the objective that have no barrier.
    void gradient(const Vec& x, const Vec& arguments, Vec& found) const {
        found = own_rows_.width ? linear_ : program.linear;
        for (int j : program.columns()) found[j] += program.ridge[j] * (x[j] - program.center[j]);
        for (const Term& term : program.smooth) {
            if (!term.as<QuadForm>()) continue;
            slopes_.resize(height());
            term.function->gradient(term.of(arguments), term.of(slopes_));
            program.rows.add_adjoint(term.rows, slopes_.data(), found.data());
        }
    }

   private:
    Matrix own_rows_;
    Vec offset_, linear_;  // all three are empty if the program's serve
    std::vector<std::unique_ptr<Function>> made_;
    mutable Vec slopes_;

    range more_rows(int count) {
        offset_.resize(as_position(offset_.size() + count)), pinned.resize(offset_.size());
        return {height() - count, height()};
    }

    void add_slots(const Term& term) {
        if (!term.rows.size() || term.as<QuadForm>()) return;
        if (auto* top = term.as<SumLargest>()) return add_largest(term, *top);
        const Function &function = *term.function, &inner = unbounded(function);
        bool cornered = function.polyhedral || is_a<Huber>(inner) || is_a<NegLog>(inner);
        slots.push_back({&term, cornered ? &function : &inner, term.rows, cornered});
        if (cornered || &inner == &function) return;
        slots.push_back({&term, &function, more_rows(function.size), true});
        std::copy_n(term.of(program.pinned), function.size, &pinned[slots.back().rows.first]);
        std::fill_n(&pinned[term.rows.first], function.size, false);
    }

    const Function* box(int size, double lower, double upper) {
        Function& made = *made_.emplace_back(std::make_unique<Box>());
        made.size = size, made.lower.assign(size, lower), made.upper.assign(size, upper);
        return &made;
    }

    // With slopes of `left` and one times each group's weight.
    const Function* kinks(const SumLargest& top, double left) {
        auto made = std::make_unique<PiecewiseLinear>();
        made->size = top.size, made->count = 1, made->kinks.resize(top.size);
        for (int i : top.rows())
            for (double share : {left, 1.0})
                made->slopes.push_back(share * top.weight[i / top.group]);
        return made_.emplace_back(std::move(made)).get();
    }

    // The least over θ of count · θ + Σ pos(r − θ).
    void add_largest(const Term& term, const SumLargest& top) {
        if (top.count >= top.group) {
            slots.push_back({&term, kinks(top, top.absolute ? -1 : 1), term.rows, true});
            return;
        }
        int first = width();
        for (int g : top.groups()) {
            linear_.push_back(top.count * top.weight[g]);
            lengths.push_back(1 / sqrt(term.of(program.scaling.rows)[g * top.group]));
        }
        const Function* above = top.count <= 1 ? box(top.size, -INF, 0) : kinks(top, 0);
        slots.push_back({&term, above, term.rows, true, 1, first});
        if (top.absolute) slots.push_back({&term, above, more_rows(top.size), true, -1, first});
        if (int count = top.groups().size(); top.absolute && top.count > 1)
            slots.push_back({&term, box(count, 0, INF), more_rows(count), true, 0, first, true});
    }

    void list_rows() {
        std::vector<const Slot*> owners(height());
        for (const Slot& slot : slots)
            for (int i : slot.rows) owners[i] = &slot;
        own_rows_.width = width();
        for (int i : range(height())) {
            const Slot* slot = owners[i];
            int place = slot ? i - slot->rows.first : 0;
            if (!slot) {
                own_rows_.add_row_of(program.rows, i);
            } else if (slot->is_floor) {
                own_rows_.add(slot->thresholds + place, 1);
            } else {
                own_rows_.add_row_of(program.rows, slot->term->rows.first + place, slot->sign);
                offset_[i] = slot->sign * slot->term->of(program.offset)[place];
                if (slot->thresholds >= 0)
                    own_rows_.add(slot->thresholds + place / slot->term->function->group, -1);
            }
            own_rows_.end_row();
        }
        own_rows_.find_blocks();
    }
};
