// Matrices by compressed rows. Rows that share their columns are then a dense block for BLAS,
// and rows that each read the next column are a diagonal block.
#pragma once

#include "blas.h"

constexpr int BLOCK_ENTRIES = 300, BLOCK_WIDTH = 6;  // from which BLAS repays its call
constexpr double FULL = 0.3;  // a map this dense on the columns that it reads is stored as a block

// Ascending, for columns below `width`.
inline Ints distinct(Ints columns, int width) {
    if (columns.size() * 8 < size_t(width)) {
        std::sort(columns.begin(), columns.end());
        columns.erase(std::unique(columns.begin(), columns.end()), columns.end());
        return columns;
    }
    Flags read(width);
    for (int j : columns) read[j] = true;
    columns.clear();
    for (int j : range(width))
        if (read[j]) columns.push_back(j);
    return columns;
}

class Matrix {
   public:
    int width = 0;
    Ints starts{0}, columns;  // ascending within a row
    Vec values;

    explicit Matrix(int width = 0) : width(width) {}

    int height() const { return int(starts.size()) - 1; }
    range rows() const { return range(height()); }
    range row(int i) const { return {starts[i], starts[i + 1]}; }

    void add(int column, double value) { columns.push_back(column), values.push_back(value); }
    void reserve(size_t entries) { columns.reserve(as_position(entries)), values.reserve(entries); }
    void end_row() { starts.push_back(as_position(columns.size())); }

    void add_row_of(const Matrix& other, int i, double factor = 1) {
        for (int p : other.row(i)) add(other.columns[p], factor * other.values[p]);
    }

    void append(const Matrix& other) {
        int before = int(columns.size());
        as_position(columns.size() + other.columns.size());
        columns.insert(columns.end(), other.columns.begin(), other.columns.end());
        values.insert(values.end(), other.values.begin(), other.values.end());
        for (int i : other.rows()) starts.push_back(before + other.starts[i + 1]);
    }

    // Whether these rows read the columns that the other's do.
    bool has_pattern(range over, const Matrix& other) const {
        int first = starts[over.first];
        auto is_moved = [&](int own, int theirs) { return own == first + theirs; };
        return other.height() == over.size() &&
               std::equal(&starts[over.first], &starts[over.last] + 1, other.starts.begin(),
                          is_moved) &&
               std::equal(other.columns.begin(), other.columns.end(), columns.begin() + first);
    }

    // Takes the values of a matrix of that pattern, and says whether any differed.
    bool overwrite(range over, const Matrix& other) {
        auto own = values.begin() + starts[over.first];
        if (std::equal(other.values.begin(), other.values.end(), own)) return false;
        return std::copy(other.values.begin(), other.values.end(), own), true;
    }

    // The end of the run of rows from `first` that have its columns.
    int run_end(int first, int most) const {
        int size = row(first).size(), i = first + 1;
        auto own = columns.begin() + starts[first];
        while (i < most && row(i).size() == size &&
               std::equal(own, own + size, columns.begin() + starts[i]))
            ++i;
        return i;
    }

    // Called once the pattern is whole.
    void find_blocks() {
        blocks_.clear();
        for (int i = 0, end; i < height(); i = end) {
            int size = row(i).size();
            end = size < BLOCK_WIDTH ? i + 1 : run_end(i, height());
            while (size == 1 && end < height() && row(end).size() == 1 &&
                   columns[starts[end]] == columns[starts[end - 1]] + 1)
                ++end;
            if (double(end - i) * size >= BLOCK_ENTRIES) blocks_.emplace_back(i, end);
        }
    }

    // Store zeros too, if that makes one block of a nearly full matrix.
    void pad() {
        if (values.size() < size_t(BLOCK_WIDTH) * height() || run_end(0, height()) >= height())
            return;
        Ints used = distinct(columns, width), place(width);
        if (values.size() < FULL * used.size() * height()) return;
        for (int k : range(used.size())) place[used[k]] = k;
        Vec block(as_position(used.size() * height()));
        for (int i : rows())
            for (int p : row(i)) block[i * used.size() + place[columns[p]]] = values[p];
        values.swap(block), columns.clear();
        for (int i : rows()) {
            columns.insert(columns.end(), used.begin(), used.end());
            starts[i + 1] = int(columns.size());
        }
    }

    double row_times(int i, In x) const {
        double total = 0;
        for (int p : row(i)) total += values[p] * x[columns[p]];
        return total;
    }

    // In these four, y is indexed by the matrix's own rows.
    void apply(range over, In x, Out y) const {
        each_part(
            over, [&](int i) { y[i] = row_times(i, x); },
            [&](range block, int size, const int* at, In entries) {
                if (size == 1) return multiply(y + block.first, entries, x + *at, block.size());
                for (int k : range(size)) packed_[k] = x[at[k]];
                blas::gemv("T", size, block.size(), 1, entries, size, packed_.data(), 0,
                           y + block.first);
            });
    }

    void add_adjoint(range over, In y, Out total) const {
        each_part(
            over,
            [&](int i) {
                double own = y[i];
                for (int p : row(i)) total[columns[p]] += values[p] * own;
            },
            [&](range block, int size, const int* at, In entries) {
                if (size == 1)
                    return add_product(total + *at, entries, y + block.first, block.size());
                blas::gemv("N", size, block.size(), 1, entries, size, y + block.first, 0,
                           packed_.data());
                for (int k : range(size)) total[at[k]] += packed_[k];
            });
    }

    double row_squares(int i, In weights) const {
        double total = 0;
        for (int p : row(i)) total += square(values[p]) * weights[columns[p]];
        return total;
    }

    template <class Weight>
    void add_squares_adjoint(range over, Weight weight, Out total) const {
        for (int i : over)
            if (double own = weight(i); own != 0)
                for (int p : row(i)) total[columns[p]] += square(values[p]) * own;
    }

    // Entries in blocks, whose products are several times quicker.
    double blocked_entries() const {
        double total = 0;
        for (range block : blocks_) total += starts[block.last] - starts[block.first];
        return total;
    }

   private:
    std::vector<range> blocks_;
    mutable Vec packed_;

    static void multiply(Out __restrict found, In a, In b, int n) {
        for (int i : range(n)) found[i] = a[i] * b[i];
    }

    static void add_product(Out __restrict total, In a, In b, int n) {
        for (int i : range(n)) total[i] += a[i] * b[i];
    }

    template <class Row, class Block>
    void each_part(range over, Row on_row, Block on_block) const {
        int done = over.first;
        auto first = std::partition_point(blocks_.begin(), blocks_.end(),
                                          [&](range block) { return block.last <= over.first; });
        for (auto at_block = first; at_block != blocks_.end(); ++at_block) {
            range block = *at_block, part(max(block.first, done), min(block.last, over.last));
            if (part.size() <= 0) break;
            for (int i : range(done, part.first)) on_row(i);
            int size = row(part.first).size(), at = starts[part.first];
            if (int(packed_.size()) < size) packed_.resize(size);
            on_block(part, size, &columns[at], &values[at]);
            done = part.last;
        }
        for (int i : range(done, over.last)) on_row(i);
    }
};

// Rows built from entries in any order, of which those in one column add up.
class RowAdder {
   public:
    Matrix matrix;

    explicit RowAdder(int width) : matrix(width), sums_(width), seen_(width) {}

    void add(int column, double value) {
        if (!seen_[column]) seen_[column] = true, used_.push_back(column);
        sums_[column] += value;
    }

    void add_row_of(const Matrix& other, int i, double factor = 1) {
        for (int p : other.row(i)) add(other.columns[p], factor * other.values[p]);
    }

    void end_row() {
        if (!std::is_sorted(used_.begin(), used_.end())) std::sort(used_.begin(), used_.end());
        for (int j : used_) matrix.add(j, sums_[j]), sums_[j] = 0, seen_[j] = false;
        used_.clear(), matrix.end_row();
    }

   private:
    Vec sums_;
    Flags seen_;
    Ints used_;
};
