// The linear system of both the lifted route and the finish, for rows E with weights w:
//
//     (diagonal + forms) x + Eᵀ y = rhs        y = w (E x − target)
//
// Short rows and tall blocks are eliminated at once. Other rows are nodes of the factor.
#pragma once

#include <map>
#include <string_view>

#include "analysis.h"
#include "ldl.h"

constexpr double DEAR_GRAM = 1e5;  // flops, from which one is kept
constexpr int GRAM_ROWS = 512;     // scaled at a time, which then stay in cache

// A factor that one solve leaves for the next, which may have the same matrix.
struct Spare {
    std::shared_ptr<Analysis> analysis;
    std::unique_ptr<LDL> factor;
    Vec roots;
    size_t fingerprint;
};

class System {
   public:
    const Matrix& rows;
    const Forms& forms;
    const std::shared_ptr<Analysis> analysis;
    Vec diagonal, weights;
    bool has_fixed_rows = true;  // their entries stay the same between factorizations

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
        if (!analysis->pattern.fits) throw std::bad_alloc();
        if (!factor_) factor_ = std::make_unique<LDL>(analysis->pattern, rows.width);
        std::fill(factor_->values.begin(), factor_->values.end(), 0.0);
        Out values = factor_->values.data();
        const int* position = analysis->pattern.positions.data();
        std::copy(diagonal.begin(), diagonal.end(), nodes_.begin());
        for (range part : analysis->singles)
            rows.add_squares_adjoint(part, [&](int i) { return weights[i]; }, nodes_.data());
        for (int j : range(rows.width)) values[*position++] += nodes_[j];
        for (double value : forms.values) values[*position++] += value;
        if (!analysis->gathered.empty()) position = add_gathered(values, position);
        for (range run : analysis->runs) {
            int at = rows.starts[run.first];
            if (rows.starts[run.last] - at != 2) {
                position = add_gram(run, values, position);
                continue;
            }
            double weight = weights[run.first], a = rows.values[at], b = rows.values[at + 1];
            for (double product : {weight * a * a, weight * a * b, weight * b * b})
                values[*position++] += product;  // a row of two is by far the commonest
        }
        for (int k : range(roots_.size())) {
            int i = analysis->kept[k];
            roots_[k] = sqrt(weights[i]);
            for (int p : rows.row(i)) values[*position++] = roots_[k] * rows.values[p];
            values[*position++] = -1;
        }
        return factor_->factorize();
    }

    void leave_factor(Analyses& known) {
        if (factor_)
            known.spare.reset(new Spare{analysis, std::move(factor_), roots_, fingerprint()});
    }

    // In place of `factorize`, if the spare is of this very matrix.
    bool take_factor(Analyses& known) {
        std::shared_ptr<Spare> spare = std::move(known.spare);
        if (!spare || spare->analysis != analysis || spare->fingerprint != fingerprint())
            return false;
        factor_ = std::move(spare->factor), roots_ = spare->roots;
        return true;
    }

    // Rows from `heard` on have a target of zero, and get no y.
    void solve(In rhs, In target, Out x, Out y, int heard) {
        if (!factor_) throw Breakdown();
        const Ints& kept = analysis->kept;
        int width = rows.width;
        std::copy_n(rhs, width, nodes_.data());
        for (range part : analysis->eliminated) {
            part.last = min(part.last, heard);
            for (int i : part) y[i] = weights[i] * target[i];
            rows.add_adjoint(part, y, nodes_.data());
        }
        for (int k : range(kept.size()))
            nodes_[width + k] = kept[k] < heard ? roots_[k] * target[kept[k]] : 0;
        factor_->solve(nodes_.data());
        std::copy_n(nodes_.data(), width, x);
        for (range part : analysis->eliminated) {
            part.last = min(part.last, heard);
            rows.apply(part, x, y);
            for (int i : part) y[i] = weights[i] * (y[i] - target[i]);
        }
        for (int k : range(kept.size()))
            if (kept[k] < heard) y[kept[k]] = roots_[k] * nodes_[width + k];
    }

   private:
    struct Known {
        Vec weights, gram;
    };

    Vec roots_, nodes_, scaled_, gram_;
    std::map<int, Known> known_;  // by its first row
    std::unique_ptr<LDL> factor_;
    Heedful pauses_;

    size_t fingerprint() const {
        size_t found = 0;
        for (const Vec* part : {&diagonal, &weights, &rows.values, &forms.values}) {
            std::string_view bytes(reinterpret_cast<const char*>(part->data()),
                                   sizeof(double) * part->size());
            found = 31 * found + std::hash<std::string_view>()(bytes);
        }
        return found;
    }

    const int* add_gathered(Out values, const int* position) {
        size_t width = rows.width;
        gram_.assign(width * width, 0.0);
        for (range part : analysis->gathered)
            for (int i : part) {
                pauses_.after(BLAS_GAIN * square(rows.row(i).size()));
                for (int p : rows.row(i)) {
                    Out column = &gram_[rows.columns[p] * width];
                    double pull = weights[i] * rows.values[p];
                    for (int q : range(p, rows.starts[i + 1]))
                        column[rows.columns[q]] += pull * rows.values[q];
                }
            }
        return add_triangle(rows.width, 1, gram_, values, position);
    }

    static const int* add_triangle(int size, double factor, const Vec& gram, Out values,
                                   const int* position) {
        for (int p : range(size))
            for (int q : range(p, size)) values[*position++] += factor * gram[size_t(p) * size + q];
        return position;
    }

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
            return position + size_t(size) * (size + 1) / 2;
        }
        bool dear = has_fixed_rows && run.size() * square(size) >= DEAR_GRAM && run.size() >= size;
        if (double factor = dear ? multiple_of_known(run) : 0; factor > 0)
            return add_triangle(size, factor, known_[run.first].gram, values, position);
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
            pauses_.after(square(size) * part.size());
        }
        if (dear)
            known_[run.first] = {Vec(&weights[run.first], &weights[run.first] + run.size()),
                                 Vec(gram_.begin(), gram_.begin() + size_t(size) * size)};
        return add_triangle(size, 1, gram_, values, position);
    }

    // New penalties mostly change a run's weights by one factor. Zero if they did not.
    double multiple_of_known(range run) const {
        auto known = known_.find(run.first);
        if (known == known_.end()) return 0;
        In before = known->second.weights.data(), now = &weights[run.first];
        double factor = now[0] / before[0];
        for (int i : range(run.size()))
            if (!(abs(factor * before[i] - now[i]) <= 4 * EPSILON * now[i])) return 0;
        return factor;
    }
};
