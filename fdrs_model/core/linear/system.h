// The linear system of both the lifted route and the finish, for rows E with weights w:
//
//     (diagonal + forms) x + Eᵀ y = rhs        y = w (E x − target)
//
// Short rows and tall blocks are eliminated at once. Other rows are nodes of the factor.
#pragma once

#include <list>

#include "ldl.h"
#include "matrix.h"

constexpr int SHORT_ROW = 4;
constexpr int TINY_SYSTEM = 24;  // nodes, up to which a dense factor is as quick as any
constexpr int GRAM_ROWS = 512;   // scaled at a time, which then stay in cache
constexpr size_t KEPT_ANALYSES = 3;

// The lower triangle of a symmetric matrix.
struct Forms {
    Ints rows, columns;
    Vec values;

    void add_product(In x, Out total) const {
        for (int k : range(values.size())) {
            total[rows[k]] += values[k] * x[columns[k]];
            if (rows[k] != columns[k]) total[columns[k]] += values[k] * x[rows[k]];
        }
    }
};

// What depends on the pattern alone.
class Analysis {
   public:
    std::vector<range> eliminated;  // runs of rows that share their columns
    std::vector<range> stretches;   // the same rows, in as few ranges as can be
    Ints kept;
    Supernodes pattern;
    double thin_flops = 0, gram_flops = 0;

    // Equalities are kept, as their weights would swamp the others.
    Analysis(const Matrix& rows, const Flags& pinned, const Forms& forms, double most_flops)
        : width_(rows.width),
          starts_(rows.starts),
          columns_(rows.columns),
          pinned_(pinned),
          form_rows_(forms.rows),
          form_columns_(forms.columns) {
        Ints a(width_);
        std::iota(a.begin(), a.end(), 0);
        Ints b = a;
        a.insert(a.end(), forms.rows.begin(), forms.rows.end());
        b.insert(b.end(), forms.columns.begin(), forms.columns.end());
        double densest = double(forms.rows.size());
        divide_rows(rows);
        for (range run : eliminated) {
            range own = rows.row(run.first);
            for (int p : own)
                for (int q : range(p, own.last)) a.push_back(columns_[q]), b.push_back(columns_[p]);
            double pairs = square(own.size()) / 2;
            (own.size() > SHORT_ROW ? gram_flops : thin_flops) += 2 * pairs * run.size();
            densest = max(densest, pairs);
        }
        int nodes = width_;
        for (int i : kept) {
            for (int p : rows.row(i)) a.push_back(nodes), b.push_back(columns_[p]);
            a.push_back(nodes), b.push_back(nodes++);
        }
        bool full = nodes <= TINY_SYSTEM || 4 * densest >= square(nodes);
        pattern = Supernodes(nodes, a, b, full, most_flops);
    }

    bool is_for(const Matrix& rows, const Flags& pinned, const Forms& forms) const {
        return width_ == rows.width && starts_ == rows.starts && columns_ == rows.columns &&
               pinned_ == pinned && form_rows_ == forms.rows && form_columns_ == forms.columns;
    }

   private:
    int width_;
    Ints starts_, columns_;
    Flags pinned_;
    Ints form_rows_, form_columns_;

    void divide_rows(const Matrix& rows) {
        for (int i = 0, end; i < rows.height(); i = end) {
            int size = rows.row(i).size(), same = rows.run_end(i, rows.height());
            for (end = i + 1; end < same && pinned_[end] == pinned_[i];) ++end;
            if (size > 1 && (pinned_[i] || (size > SHORT_ROW && size > 2 * (end - i)))) {
                for (int k : range(i, end)) kept.push_back(k);
                continue;
            }
            eliminated.emplace_back(i, end);
            if (stretches.empty() || stretches.back().last != i) stretches.emplace_back(i, i);
            stretches.back().last = end;
        }
    }
};

// The analyses of one problem, which its later solves find again whatever their numbers are.
class Analyses {
   public:
    double most_flops = INF;  // of a factor that is worth having
    int made = 0;

    std::shared_ptr<Analysis> of(const Matrix& rows, const Flags& pinned, const Forms& forms) {
        auto found = std::find_if(recent_.begin(), recent_.end(),
                                  [&](auto& known) { return known->is_for(rows, pinned, forms); });
        if (found != recent_.end()) {
            recent_.splice(recent_.begin(), recent_, found);
        } else {
            recent_.push_front(std::make_shared<Analysis>(rows, pinned, forms, most_flops)), ++made;
            if (recent_.size() > KEPT_ANALYSES) recent_.pop_back();
        }
        return recent_.front();
    }

   private:
    std::list<std::shared_ptr<Analysis>> recent_;
};

class System {
   public:
    const Matrix& rows;
    const Forms& forms;
    const std::shared_ptr<Analysis> analysis;
    Vec diagonal, weights;

    System(const Matrix& rows, const Flags& pinned, const Forms& forms, Analyses& known)
        : rows(rows),
          forms(forms),
          analysis(known.of(rows, pinned, forms)),
          diagonal(rows.width),
          weights(rows.height()),
          roots_(analysis->kept.size()),
          nodes_(rows.width + roots_.size()) {}

    // A kept row enters times the root of its weight, which may then be zero.
    bool factorize() {
        if (!analysis->pattern.fits) throw Breakdown();
        if (!factor_) factor_ = std::make_unique<LDL>(analysis->pattern, rows.width);
        std::fill(factor_->values.begin(), factor_->values.end(), 0.0);
        Out values = factor_->values.data();
        const int* position = analysis->pattern.positions.data();
        for (double value : diagonal) values[*position++] += value;
        for (double value : forms.values) values[*position++] += value;
        for (range run : analysis->eliminated) position = add_gram(run, values, position);
        for (int k : range(roots_.size())) {
            int i = analysis->kept[k];
            roots_[k] = sqrt(weights[i]);
            for (int p : rows.row(i)) values[*position++] = roots_[k] * rows.values[p];
            values[*position++] = -1;
        }
        return factor_->factorize();
    }

    // Rows from `heard` on have a target of zero, and get no y.
    void solve(In rhs, In target, Out x, Out y, int heard) {
        const Ints& kept = analysis->kept;
        int width = rows.width;
        std::copy_n(rhs, width, nodes_.data());
        for (range part : analysis->stretches) {
            part.last = min(part.last, heard);
            for (int i : part) y[i] = weights[i] * target[i];
            rows.add_adjoint(part, y, nodes_.data());
        }
        for (int k : range(kept.size()))
            nodes_[width + k] = kept[k] < heard ? roots_[k] * target[kept[k]] : 0;
        factor_->solve(nodes_.data());
        std::copy_n(nodes_.data(), width, x);
        for (range part : analysis->stretches) {
            part.last = min(part.last, heard);
            rows.apply(part, x, y);
            for (int i : part) y[i] = weights[i] * (y[i] - target[i]);
        }
        for (int k : range(kept.size()))
            if (kept[k] < heard) y[kept[k]] = roots_[k] * nodes_[width + k];
    }

   private:
    Vec roots_, nodes_, scaled_, gram_;
    std::unique_ptr<LDL> factor_;

    const int* add_gram(range run, Out values, const int* position) {
        int size = rows.row(run.first).size();
        In entries = rows.values.data() + rows.starts[run.first];
        if (size <= SHORT_ROW || run.size() * square(size) < BLAS_PRODUCTS) {
            for (int i : run) {
                const int* own = position;
                for (int p : range(size)) {
                    double pull = weights[i] * entries[p];
                    for (int q : range(p, size)) values[*own++] += pull * entries[q];
                }
                entries += size;
            }
            return position + size * (size + 1) / 2;
        }
        gram_.resize(max(gram_.size(), size_t(size) * size));
        scaled_.resize(max(scaled_.size(), size_t(size) * min(run.size(), GRAM_ROWS)));
        for (int first = run.first; first < run.last; first += GRAM_ROWS) {
            range part(first, min(first + GRAM_ROWS, run.last));
            Out to = scaled_.data();
            for (int i : part) {
                double root = sqrt(weights[i]);
                for (int p : range(size)) to[p] = root * entries[p];
                to += size, entries += size;
            }
            blas::gram(size, part.size(), scaled_.data(), first > run.first, gram_.data());
        }
        for (int p : range(size))
            for (int q : range(p, size)) values[*position++] += gram_[size_t(p) * size + q];
        return position;
    }
};
