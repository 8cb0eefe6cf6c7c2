// The compiled version of `engine/equilibration.py`.
#pragma once

#include "magnitudes.h"

class Equilibration {
   public:
    explicit Equilibration(Program& program)
        : program_(program),
          units_(program.scaling),
          curvature_(program.ridge),
          stuck_(program.size()) {
        find_curvatures();
        units_.rows.assign(program.copies, 1.0);
        Vec flat = load(), &columns = units_.columns;
        columns = is_wild(flat) ? starting_scaling(program, curvature_) : Vec();
        if (columns.empty())
            columns = balanced(Vec(program.size(), 1.0), flat, Vec(program.size(), INF));
        weigh_rows();
        Vec most = most_loads(), hoped(program.size()), change(program.size(), 1.0);
        bool binding = std::any_of(program.proximal.begin(), program.proximal.end(), binds_columns);
        for (int round = 0; binding && round < ROUNDS; ++round) {
            Vec loads = load();
            for (int j : program.columns())
                stuck_[j] |=
                    loads[j] * columns[j] < hoped[j] ? change[j] > SAME : change[j] < 1 / SAME;
            Vec next = balanced(columns, loads, most);
            for (int j : program.columns())
                change[j] = next[j] / columns[j], hoped[j] = loads[j] * sqrt(next[j] * columns[j]);
            double moved = spread(change);
            if (moved > SAME) columns = next, weigh_rows();
            if (moved <= SETTLED) break;
        }
    }

   private:
    static inline Tuned ROUNDS{"equilibration.ROUNDS"}, SAME{"equilibration.SAME"},
        SETTLED{"equilibration.SETTLED"}, HELD{"equilibration.HELD"}, EVEN{"equilibration.EVEN"},
        WILD{"magnitudes.WILD"};

    const Program& program_;
    Scaling& units_;
    Vec curvature_;
    Flags stuck_;

    static double spread(const Vec& sizes) {
        double low = INF, high = 0;
        for (double size : sizes)
            if (size > 0) low = min(low, size), high = max(high, size);
        return high > 0 ? high / low : 1;
    }

    static void even_out(Out values, int n) {
        if (!n) return;
        auto [low, high] = std::minmax_element(values, values + n);
        if (*high <= EVEN * *low) std::fill_n(values, n, sqrt(*low) * sqrt(*high));
    }

    void find_curvatures() {
        units_.coupled_curvature.assign(program_.size(), 0.0);
        for (const Term& term : program_.smooth) {
            Vec& own = units_.curvatures.emplace_back(program_.size());
            auto bend = [&](int i) { return term.function->curvature[i - term.rows.first]; };
            program_.rows.add_squares_adjoint(term.rows, bend, own.data());
            add_multiple(units_.coupled_curvature, 1, own);
        }
        add_multiple(curvature_, 1, units_.coupled_curvature);
    }

    bool is_wild(const Vec& column_lengths) const {
        Vec costs = cost_sizes(program_), lengths, ones(program_.size(), 1.0);
        for (const Term& term : program_.proximal)
            if (binds_columns(term))
                for (int i : term.rows)
                    lengths.push_back(program_.rows.row_squares(i, ones.data()));
        return spread(costs) > WILD * program_.size() ||
               max({spread(lengths), spread(column_lengths), spread(curvature_)}) > square(WILD);
    }

    Vec load() const {
        Vec total(program_.size());
        for (const Term& term : program_.proximal)
            if (binds_columns(term))
                program_.rows.add_squares_adjoint(
                    term.rows, [&](int i) { return units_.rows[i]; }, total.data());
        return total;
    }

    Vec most_loads() const {
        Vec most(program_.size());
        const Matrix& rows = program_.rows;
        for (const Term& term : program_.proximal)
            if (binds_columns(term))
                for (int p : range(rows.starts[term.rows.first], rows.starts[term.rows.last]))
                    most[rows.columns[p]] += rows.values[p] != 0;
        for (double& count : most) count = max(count, 1.0) / 2;
        return most;
    }

    void weigh_rows() {
        for (const Term& term : program_.proximal) {
            const Function& function = *term.function;
            if (!function.size) continue;
            for (int i : term.rows)
                units_.rows[i] = program_.rows.row_squares(i, units_.columns.data());
            Out own = term.of(units_.rows);
            bool held = term.as<Epigraph>() && function.size > 1 && own[0] == 0;
            function.tie_to_mean(own);
            if (std::count(own, own + function.size, 0.0)) {
                double usual = geometric_mean(function.rows(), [&](int i) { return own[i]; });
                std::replace(own, own + function.size, 0.0, usual);
                if (held) own[0] *= HELD;
            }
            for (int i : function.rows()) own[i] = 1 / own[i];
            if (binds_columns(term)) even_out(own, function.size);
        }
    }

    Vec balanced(const Vec& columns, const Vec& load, const Vec& most) const {
        Vec found = columns;
        range all = program_.columns();
        double usual_load = geometric_mean(all, [&](int j) { return load[j] * columns[j]; });
        double usual_bend = geometric_mean(all, [&](int j) { return curvature_[j] * columns[j]; });
        bool moved = false;
        for (int j : all) {
            double aim = stuck_[j] && load[j] > 0 ? load[j] * columns[j] : min(usual_load, most[j]);
            double total = load[j] / aim + curvature_[j] / usual_bend;
            if (total > 0) found[j] = ((load[j] > 0) + (curvature_[j] > 0)) / total, moved = true;
        }
        if (moved) even_out(found.data(), all.size());
        return found;
    }
};
