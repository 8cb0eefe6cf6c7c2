// The compiled version of `engine/interior/iterate.py`: x, and every slot's barrier.
#pragma once

#include "barriers/choice.h"
#include "newton.h"

class Iterate {
   public:
    Layout layout;
    Vec x, arguments, row_lengths, dx, dy;
    Barriers barriers;
    int degree = 0;
    double primal_size, dual_size;  // at the start, in the units of the equilibration

    Iterate(const Program& program, const Candidate& start, double room)
        : layout(program),
          x(start.x),
          arguments(layout.height()),
          row_lengths(arguments),
          dx(layout.width()),
          dy(arguments) {
        x.resize(layout.width()), start_thresholds(), layout.arguments(x, arguments);
        Vec points = arguments, duals(layout.height());
        guess(start, points, duals), primal_size *= room;
        Vec reach = reaches();
        Start whole{arguments.data(), points.data(), duals.data(), reach.data(),
                    primal_size * dual_size};
        for (const Slot& slot : layout.slots) {
            Barrier& barrier =
                *barriers.emplace_back(barrier_for(slot, whole.from(slot.rows.first)));
            barrier.rows = slot.rows, degree += barrier.degree;
            if (barrier.reads_rows) dr_.resize(layout.height());
        }
        for (auto& barrier : barriers)
            if (auto* own = dynamic_cast<Corners*>(barrier.get())) corners_.push_back(own);
        auto pairs = [&](int k) { return corners_[k]->degree; };
        falls_.spared = size_t(SPARED * sum(range(corners_.size()), pairs));
        for (Corners* own : corners_) own->overshoots = falls_.spared;
    }

    template <class Part>
    double total(Part part) const {
        return sum(range(barriers.size()), [&](int k) { return part(*barriers[k]); });
    }

    void aim(const Aim& aim, Vec& target) {
        for (auto& barrier : barriers) barrier->target(aim, &target[barrier->rows.first]);
    }

    void follow() {
        for (auto& barrier : barriers) {
            if (barrier->reads_rows) layout.rows().apply(barrier->rows, dx.data(), dr_.data());
            int first = barrier->rows.first;
            barrier->follow(barrier->reads_rows ? &dr_[first] : nullptr, &dy[first]);
        }
    }

    double longest(double most) {
        falls_.steepest = 0, falls_.steep.clear();
        for (Corners* own : corners_) own->note_falls(falls_);
        most = min(falls_.longest(), most);
        for (auto& barrier : barriers) most = min(barrier->longest(most), most);
        return most;
    }

    void move(double length) {
        add_multiple(x, length, dx), layout.arguments(x, arguments);
        for (auto& barrier : barriers) barrier->move(length);
    }

    Candidate candidate() const {
        const Program& program = layout.program;
        Candidate found{Vec(x.begin(), x.begin() + program.size()), arguments,
                        Vec(layout.height())};
        for (auto& barrier : barriers)
            found.slack += barrier->graph(&found.points[barrier->rows.first],
                                          &found.duals[barrier->rows.first]);
        for (const Slot& slot : layout.slots)
            if (slot.rows.first != slot.term->rows.first && !slot.is_floor)
                add_second_copy(slot, found);
        for (const Term& term : program.proximal)
            if (term.as<SumLargest>()) make_whole(term, found);
        found.points.resize(program.copies), found.duals.resize(program.copies);
        return found;
    }

   private:
    static inline Tuned INSIDE{"iterate.INSIDE"};

    Vec dr_;
    std::vector<Corners*> corners_;
    Falls falls_;

    // At the last entry that counts.
    void start_thresholds() {
        for (const Slot& slot : layout.slots) {
            if (slot.thresholds < 0 || slot.sign != 1) continue;
            auto& top = *slot.term->as<SumLargest>();
            layout.program.arguments(slot.rows, x.data(), arguments.data());
            for (int g : top.groups()) {
                Vec ordered =
                    descending(slot.term->of(arguments) + g * top.group, top.group, top.absolute);
                x[slot.thresholds + g] = ordered[int(std::ceil(top.count)) - 1];
            }
        }
    }

    void guess(const Candidate& start, Vec& points, Vec& duals) {
        const Program& program = layout.program;
        for (const Slot& slot : layout.slots) {
            const Function& function = *slot.function;
            int first = slot.rows.first, source = slot.term->rows.first;
            if (source >= program.copies) {
                slot.term->function->gradient(&arguments[first], &duals[first]);
                for (int i : slot.rows)
                    row_lengths[i] =
                        sqrt(program.rows.row_squares(i, program.scaling.columns.data()));
                continue;
            }
            for (int i : function.rows()) {
                bool floor = slot.is_floor;
                row_lengths[first + i] = floor ? layout.lengths[slot.thresholds + i]
                                               : 1 / sqrt(program.scaling.rows[source + i]);
                duals[first + i] = slot.sign * start.duals[source + i];
                if (!slot.term->as<SumLargest>()) points[first + i] = start.points[source + i];
            }
        }
        range rows(layout.height()), columns(layout.width());
        double usual = geometric_mean(rows, [&](int i) { return row_lengths[i]; });
        for (double& own : row_lengths) own = own > 0 ? own : usual;
        Vec gradient;
        layout.gradient(x, arguments, gradient);
        const Vec& lengths = layout.lengths;
        double unit = rms(columns, [&](int j) { return lengths[j]; });
        double primal =
            max(rms(columns, [&](int j) { return x[j] / lengths[j]; }),
                rms(rows, [&](int i) { return (arguments[i] - points[i]) / row_lengths[i]; }));
        double dual = max(rms(rows, [&](int i) { return duals[i] * row_lengths[i]; }),
                          rms(columns, [&](int j) { return gradient[j] * lengths[j]; }));
        primal_size = INSIDE * (primal != 0 ? primal : 1 / unit),
        dual_size = INSIDE * (dual != 0 ? dual : unit);
    }

    // How far each row may still have to move.
    Vec reaches() const {
        const Program& program = layout.program;
        Vec reach = row_lengths;
        for (double& own : reach) own *= primal_size;
        for (const Slot& slot : layout.slots) {
            const Function& f = *slot.function;
            if (slot.is_corners || f.separable) continue;
            bool apart = is_a<PSDCone>(f) || is_a<NegLogDet>(f) || is_a<RotatedCone>(f);
            for (int i : slot.rows) {
                double own =
                    primal_size * sqrt(program.rows.row_squares(i, program.scaling.columns.data()));
                if (own > 0 && !apart) continue;  // its entries share one unit
                own = own > 0 ? own : abs(program.offset[i]);
                if (own > 0) reach[i] = own;
            }
        }
        return reach;
    }

    // The box of a smooth function, or the other sign of a sum of largest sizes.
    void add_second_copy(const Slot& slot, Candidate& found) const {
        const Function& function = *slot.term->function;
        for (int i : function.rows()) {
            slot.term->of(found.duals)[i] += slot.sign * found.duals[slot.rows.first + i];
            if (slot.thresholds >= 0) continue;
            double own = found.points[slot.rows.first + i], &point = slot.term->of(found.points)[i];
            double lower = function.lower[i], upper = function.upper[i];
            point = clip(own == lower || own == upper ? own : point, lower, upper);
        }
    }

    // It is homogeneous, so its subgradients are those at zero.
    void make_whole(const Term& term, Candidate& found) const {
        const Function& function = *term.function;
        Vec beyond(function.size);
        layout.program.arguments(term.rows, x.data(), found.points.data());
        function.prox(term.of(found.duals), Vec(function.size, 1.0).data(), beyond.data());
        add_multiple(term.of(found.duals), -1, beyond.data(), function.size);
        In point = term.of(found.points);
        found.slack += abs(function.value(point) - dot(term.of(found.duals), point, function.size));
    }
};
