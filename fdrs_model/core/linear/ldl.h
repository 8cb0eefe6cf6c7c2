// LDLᵀ of a quasi-definite matrix by supernodes, each updated from those on its left.
#pragma once

#include "blas.h"
#include "supernodes.h"

constexpr int UNBLOCKED_WIDTH = 6;  // a block is halved until it is this narrow
constexpr int BLAS_PRODUCTS = 250;  // from which an update goes through BLAS
constexpr int BLAS_ENTRIES = 400;   // and a block's part in a solve
constexpr int PANEL = 64;           // narrow sources that update a block in one product
constexpr double BLAS_GAIN = 16;    // how much quicker a product is there than scattered
constexpr int LANES = 16;           // right-hand sides that are solved for together

class LDL {
   public:
    Vec values;  // the matrix, at the pattern's positions, and then its factor

    // The first `positive` nodes have positive pivots, and the others negative ones.
    LDL(const Supernodes& pattern, int positive)
        : values(pattern.stored),
          pattern_(pattern),
          positive_(positive),
          pivots_(pattern.order.size()),
          x_(pivots_.size()),
          column_(pivots_.size()),
          within_(pivots_.size()) {}

    // False if it met numbers that are not finite. A pivot that is all rounding is used
    // as it is, whatever its sign: refinement mends that sooner than any number put in its place.
    bool factorize() {
        for (const Supernode& block : pattern_.blocks)
            for (int k : range(block.width))
                pivots_[block.first + k] = abs(values[block.values + k * block.height + k]);
        int next = 0;
        const int* target = pattern_.targets.data();
        Heedful pauses;
        for (const Supernode& block : pattern_.blocks) {
            const int* rows = &pattern_.rows[block.rows];
            for (int k : range(next < block.updates ? block.height : 0)) within_[rows[k]] = k;
            for (; next < block.updates; ++next) subtract(pattern_.updates[next], block);
            if (gathered_) subtract_gathered(block);
            if (!(block.is_thin() ? factorize_thin(block, target)
                                  : factorize_columns(block, {0, block.width})))
                return false;
            pauses.after(square(block.height) * block.width);
        }
        return true;
    }

    void solve(Out vector) {
        const Ints& order = pattern_.order;
        for (int k : range(order.size())) x_[k] = vector[order[k]];
        Out x = x_.data();
        for (const Supernode& block : pattern_.blocks) {
            if (block.width > 1) {
                forward(block);
                for (int k : range(block.first, block.first + block.width)) x[k] /= pivots_[k];
                continue;
            }
            const int* rows = &pattern_.rows[block.rows];
            const double *own = &values[block.values], known = x[block.first];
            for (int i : range(1, block.height)) x[rows[i]] -= known * own[i];
            x[block.first] = known / pivots_[block.first];
        }
        for (int s = int(pattern_.blocks.size()) - 1; s >= 0; --s) {
            const Supernode& block = pattern_.blocks[s];
            if (block.width > 1) {
                backward(block);
                continue;
            }
            const int* rows = &pattern_.rows[block.rows];
            In own = &values[block.values];
            double found = x[block.first];
            for (int i = block.height - 1; i > 0; --i) found -= own[i] * x[rows[i]];  // newest last
            x[block.first] = found;
        }
        for (int k : range(order.size())) vector[order[k]] = x_[k];
    }

    // The inverse's block on some nodes, times a matrix with `count` entries for each of them.
    void times_inverse(const Ints& nodes, In given, int count, Out found) const {
        Vec x(pivots_.size() * LANES);
        auto lanes = [&](int k) { return &x[size_t(k) * LANES]; };
        auto eliminate = [&](const Supernode& block, int j, bool down) {
            const int* rows = &pattern_.rows[block.rows];
            In column = &values[block.values + j * block.height];
            double own[LANES], inverse = down ? 1 / pivots_[block.first + j] : 1;
            std::copy_n(lanes(block.first + j), LANES, own);
            for (int i : range(j + 1, block.height))
                down ? add_multiple(lanes(rows[i]), -column[i], own, LANES)
                     : add_multiple(own, -column[i], lanes(rows[i]), LANES);
            for (int k : range(LANES)) lanes(block.first + j)[k] = inverse * own[k];
        };
        Heedful pauses;
        for (int first = 0; first < count; first += LANES) {
            int used = min(LANES, count - first);
            std::fill(x.begin(), x.end(), 0.0);
            for (size_t k : range(nodes.size()))
                std::copy_n(given + k * count + first, used, lanes(pattern_.place[nodes[k]]));
            for (const Supernode& block : pattern_.blocks)
                for (int j : range(block.width)) eliminate(block, j, true);
            for (auto block = pattern_.blocks.rbegin(); block != pattern_.blocks.rend(); ++block)
                for (int j = block->width - 1; j >= 0; --j) eliminate(*block, j, false);
            for (size_t k : range(nodes.size()))
                std::copy_n(lanes(pattern_.place[nodes[k]]), used, found + k * count + first);
            pauses.after(BLAS_GAIN * LANES * pattern_.entries);
        }
    }

    const Vec& pivots() const { return pivots_; }

    // Each column of L in turn, as its nonzeros by ascending node.
    template <class Entry, class End>
    void list_columns(Entry entry, End end_column) const {
        Ints sorted;
        Heedful pauses;
        for (const Supernode& block : pattern_.blocks) {
            auto node = [&](int i) { return pattern_.order[pattern_.rows[block.rows + i]]; };
            sorted.resize(block.height), std::iota(sorted.begin(), sorted.end(), 0);
            std::sort(sorted.begin(), sorted.end(),
                      [&](int i, int k) { return node(i) < node(k); });
            for (int j : range(block.width)) {
                In column = &values[block.values + j * block.height];
                for (int i : sorted)
                    if (i == j || (i > j && column[i] != 0)) entry(node(i), i == j ? 1 : column[i]);
                end_column();
            }
            pauses.after(100.0 * block.height * block.width);
        }
    }

   private:
    const Supernodes& pattern_;
    int positive_, gathered_ = 0;
    Vec pivots_, x_, column_, scaled_, product_, panel_, scaled_panel_;
    Ints within_, targets_;

    // Rows of some columns of a factorized block, times their pivots.
    In scaled(const Supernode& block, range rows, range columns) {
        scaled_.resize(max(scaled_.size(), size_t(rows.size()) * columns.size()));
        Out to = scaled_.data();
        for (int k : columns) {
            In from = &values[block.values + k * block.height];
            for (int i : rows) *to++ = from[i] * pivots_[block.first + k];
        }
        return scaled_.data();
    }

    void subtract(Update update, const Supernode& block) {
        const Supernode& source = pattern_.blocks[update.source];
        const int* rows = &pattern_.rows[source.rows + update.first];
        In from = &values[source.values + update.first];
        int height = source.height - update.first, width = update.last - update.first;
        auto column = [&](int j) {
            return &values[block.values + (rows[j] - block.first) * block.height];
        };
        double dense = 1.0 * block.height * (block.width + BLAS_GAIN) * source.width;
        if (source.width <= UNBLOCKED_WIDTH &&
            dense < (BLAS_GAIN + source.width) * (height - width / 2.0) * width - BLAS_PRODUCTS) {
            for (int k = 0; k < source.width; ++k, from += source.height)
                gather(rows, from, height, pivots_[source.first + k], block);
            return;
        }
        if (source.width == 1 || 1.0 * height * width * source.width < BLAS_PRODUCTS) {
            for (int k = 0; k < source.width; ++k, from += source.height)
                for (int j : range(width)) {
                    Out to = column(j);
                    double factor = from[j] * pivots_[source.first + k];
                    for (int i : range(j, height)) to[within_[rows[i]]] -= factor * from[i];
                }
            return;
        }
        In right = scaled(source, {update.first, update.last}, {0, source.width});
        int top = within_[rows[0]];
        if (within_[rows[height - 1]] - top == height - 1)  // no gaps, so nothing to scatter
            return blas::gemm("NT", height, width, source.width, -1, from, source.height, right,
                              width, 1, column(0) + top, block.height);
        product_.resize(max(product_.size(), size_t(height) * width)), targets_.resize(height);
        blas::gemm("NT", height, width, source.width, 1, from, source.height, right, width, 0,
                   product_.data(), height);
        for (int i : range(height)) targets_[i] = within_[rows[i]];
        for (int j : range(width)) {
            Out to = column(j);
            In own = &product_[size_t(j) * height];
            for (int i : range(j, height)) to[targets_[i]] -= own[i];
        }
    }

    void gather(const int* rows, In column, int height, double pivot, const Supernode& block) {
        panel_.resize(max(panel_.size(), size_t(PANEL) * block.height));
        scaled_panel_.resize(max(scaled_panel_.size(), size_t(PANEL) * block.width));
        Out own = &panel_[size_t(gathered_) * block.height];
        std::fill_n(own, block.height, 0.0);
        for (int i : range(height)) own[within_[rows[i]]] = column[i];
        for (int j : range(block.width))
            scaled_panel_[gathered_ * block.width + j] = pivot * own[j];
        if (++gathered_ == PANEL) subtract_gathered(block);
    }

    void subtract_gathered(const Supernode& block) {
        blas::gemm("NT", block.height, block.width, std::exchange(gathered_, 0), -1, panel_.data(),
                   block.height, scaled_panel_.data(), block.width, 1, &values[block.values],
                   block.height);
    }

    // The rounding of the terms that cancelled. Until it is known, a pivot holds the size of its
    // entry and of what thin columns took from that.
    double in_place_of_zero(const Supernode& block, int j) const {
        int node = block.first + j;
        auto terms = [&](const Supernode& source, int row, int columns) {
            return sum(range(columns), [&](int k) {
                return square(values[source.values + k * source.height + row]) *
                       abs(pivots_[source.first + k]);
            });
        };
        double size = pivots_[node] + terms(block, j, j);
        for (int u : range(block.first ? (&block - 1)->updates : 0, block.updates)) {
            const Supernode& source = pattern_.blocks[pattern_.updates[u].source];
            for (int row : range(pattern_.updates[u].first, pattern_.updates[u].last))
                if (pattern_.rows[source.rows + row] == node)
                    size += terms(source, row, source.width);
        }
        return (pattern_.order[node] < positive_ ? 1 : -1) * EPSILON * size;
    }

    bool factorize_thin(const Supernode& block, const int*& target) {
        Out column = &values[block.values];
        const int* rows = &pattern_.rows[block.rows];
        double pivot = column[0] != 0 ? column[0] : in_place_of_zero(block, 0), inverse = 1 / pivot;
        pivots_[block.first] = pivot;
        for (int j : range(1, block.height)) {
            double factor = column[j] * inverse;
            pivots_[rows[j]] += abs(factor * column[j]);
            for (int i : range(j, block.height)) values[*target++] -= factor * column[i];
            column[j] = factor;
        }
        return std::isfinite(pivot * inverse);
    }

    bool factorize_columns(const Supernode& block, range columns) {
        Out own = &values[block.values];
        int height = block.height;
        if (columns.size() > UNBLOCKED_WIDTH) {
            int middle = (columns.first + columns.last) / 2;
            range left(columns.first, middle), right(middle, columns.last);
            if (!factorize_columns(block, left)) return false;
            blas::gemm("NT", height - middle, right.size(), left.size(), -1,
                       own + left.first * height + middle, height, scaled(block, right, left),
                       right.size(), 1, own + middle * height + middle, height);
            return factorize_columns(block, right);
        }
        for (int j : columns) {
            Out column = own + j * height;
            for (int k : range(columns.first, j)) {
                In left = own + k * height + j;
                add_multiple(column + j, -left[0] * pivots_[block.first + k], left, height - j);
            }
            double pivot = column[j] != 0 ? column[j] : in_place_of_zero(block, j),
                   inverse = 1 / pivot;
            if (!std::isfinite(pivot * inverse)) return false;
            pivots_[block.first + j] = pivot;
            for (int i : range(j + 1, height)) column[i] *= inverse;
        }
        return true;
    }

    void forward(const Supernode& block) {
        const int* rows = &pattern_.rows[block.rows];
        In own = &values[block.values];
        Out x = &x_[block.first], sums = column_.data();
        int width = block.width, height = block.height, below = height - width;
        for (int j : range(width))
            add_multiple(x + j + 1, -x[j], own + j * height + j + 1, width - j - 1);
        if (below * width >= BLAS_ENTRIES) {
            blas::gemv("N", below, width, 1, own + width, height, x, 0, sums);
            for (int i : range(below)) x_[rows[width + i]] -= sums[i];
            return;
        }
        each_strip(width, [&](int first, auto count) {
            double known[decltype(count)::value];
            std::copy_n(x + first, count(), known);
            In strip = own + first * height;
            for (int i : range(width, height)) {
                double total = 0;
                for (int k = 0; k < count; ++k) total += known[k] * strip[k * height + i];
                x_[rows[i]] -= total;
            }
        });
    }

    void backward(const Supernode& block) {
        const int* rows = &pattern_.rows[block.rows];
        In own = &values[block.values];
        Out x = &x_[block.first];
        int width = block.width, height = block.height, below = height - width;
        if (below * width >= BLAS_ENTRIES) {
            for (int i : range(below)) column_[i] = x_[rows[width + i]];
            blas::gemv("T", below, width, -1, own + width, height, column_.data(), 1, x);
        } else {
            each_strip(width, [&](int first, auto count) {
                double totals[decltype(count)::value] = {};
                In strip = own + first * height;
                for (int i : range(width, height))
                    for (int k = 0; k < count; ++k)
                        totals[k] += strip[k * height + i] * x_[rows[i]];
                for (int k = 0; k < count; ++k) x[first + k] -= totals[k];
            });
        }
        for (int j = width - 2; j >= 0; --j)
            x[j] -= dot(own + j * height + j + 1, x + j + 1, width - j - 1);
    }

    // Up to four columns at a time, which share each scattered entry of x.
    template <class Visit>
    static void each_strip(int width, Visit visit) {
        int first = 0;
        for (; first + 4 <= width; first += 4) visit(first, std::integral_constant<int, 4>());
        if (width - first == 3) visit(first, std::integral_constant<int, 3>());
        if (width - first == 2) visit(first, std::integral_constant<int, 2>());
        if (width - first == 1) visit(first, std::integral_constant<int, 1>());
    }
};
