// The compiled version of `engine/program.py`, with the rows of all terms as one matrix.
#pragma once

#include "../functions/epigraph.h"
#include "../functions/exponential_cone.h"
#include "../functions/polyhedral.h"
#include "../functions/smooth.h"
#include "../linear/system.h"

struct Term {
    std::unique_ptr<Function> function;
    range rows{0, 0};
    bool is_selection = false;  // one entry a row
    bool is_plain = false;      // and they determine the variables that they read

    template <class Kind>
    const Kind* as() const {
        return is_a<Kind>(*function);
    }

    // Its part of a vector over all rows.
    In of(const Vec& values) const { return values.data() + rows.first; }
    const char* of(const Flags& values) const { return values.data() + rows.first; }
    Out of(Vec& values) const { return values.data() + rows.first; }
};

struct Candidate {
    Vec x, points, duals;  // the last two over the proximal terms' rows
    double slack = 0;
};

struct Scaling {
    Vec columns, rows;
    std::vector<Vec> curvatures;
    Vec coupled_curvature;
};

struct Program {
    double constant = 0;
    Vec linear, ridge, center, lower, upper;
    Vec origin;  // empty unless it was recentred
    std::vector<Term> proximal, smooth;
    Matrix rows;  // the proximal terms' come first
    Vec offset;
    Flags pinned;
    int copies = 0;  // how many those are
    Forms forms;
    Scaling scaling;
    std::shared_ptr<Analyses> analyses;

    int size() const { return int(linear.size()); }
    range columns() const { return range(linear.size()); }

    void add(std::vector<Term>& terms, Term term, const Matrix& map, const Vec& own_offset) {
        term.rows = {rows.height(), rows.height() + map.height()};
        offset.insert(offset.end(), own_offset.begin(), own_offset.end());
        for (int i : map.rows()) pinned.push_back(term.function->is_pinned(i));
        rows.append(map);
        if (&terms == &proximal) copies = rows.height();
        terms.push_back(std::move(term));
    }

    void list_forms() {
        forms = {};
        for (const Term& term : smooth)
            if (auto* form = term.as<QuadForm>()) add_form(*form, term.rows.first);
    }

    void arguments(range over, In x, Out found) const {
        rows.apply(over, x, found);
        for (int i : over) found[i] += offset[i];
    }

    // The variable that a selection's row reads, and its factor.
    int column_of(int row) const { return rows.columns[rows.starts[row]]; }
    double scale_of(int row) const { return rows.values[rows.starts[row]]; }

   private:
    void add_form(const QuadForm& form, int first) {
        for (int i : form.matrix.rows())
            for (int p : form.matrix.row(i)) {
                int a = first + i, b = first + form.matrix.columns[p];
                if (column_of(a) < column_of(b)) continue;
                forms.rows.push_back(column_of(a)), forms.columns.push_back(column_of(b));
                forms.values.push_back(form.scale * scale_of(a) * scale_of(b) *
                                       form.matrix.values[p]);
            }
    }
};
