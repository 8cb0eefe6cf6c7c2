// What the factor of a System depends on, but for its numbers.
#pragma once

#include <bitset>
#include <list>
#include <random>

#include "matrix.h"
#include "supernodes.h"

constexpr int SHORT_ROW = 4;
constexpr int TINY_SYSTEM = 24;  // nodes, up to which a dense factor is as quick as any
constexpr size_t KEPT_ANALYSES = 3;
constexpr int SAMPLED_COLUMNS = 64;

inline Tuned BORDER_SHARE("fill.BORDER_SHARE"), FULL_GRAM("fill.FULL_GRAM");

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

class Analysis {
   public:
    // Each row is one of four kinds.
    std::vector<range> singles;   // it reads one column, and adds to the diagonal
    std::vector<range> runs;      // it shares its columns with its run, whose Gram matrix is listed
    std::vector<range> gathered;  // it adds to the Gram matrix of all columns
    Ints kept;                    // it is a node of the factor
    std::vector<range> eliminated;  // all but those
    Supernodes pattern;
    double thin_flops = 0, gram_flops = 0;

    Analysis(const Matrix& rows, const Flags& pinned, const Forms& forms, double most_entries)
        : width_(rows.width),
          starts_(rows.starts),
          columns_(rows.columns),
          pinned_(coupling(rows, pinned)),
          form_rows_(forms.rows),
          form_columns_(forms.columns) {
        divide_rows(rows);
        auto triangle = [](double side) { return side * (side + 1) / 2; };
        double densest = max<double>(forms.rows.size(), gathered.empty() ? 0 : square(width_) / 2);
        double listed = width_ + forms.rows.size() + (gathered.empty() ? 0 : triangle(width_));
        for (range run : runs) {
            int size = rows.row(run.first).size();
            listed += triangle(size), densest = max(densest, square(size) / 2);
            (size > SHORT_ROW ? gram_flops : thin_flops) += square(size) * run.size();
        }
        for (int i : kept) listed += rows.row(i).size() + 1;
        if (!(pattern.fits = listed <= min(most_entries, MOST_ENTRIES / 2))) return;

        Ints a, b;
        a.reserve(size_t(listed)), b.reserve(size_t(listed));
        for (int j : range(width_)) a.push_back(j), b.push_back(j);
        a.insert(a.end(), forms.rows.begin(), forms.rows.end());
        b.insert(b.end(), forms.columns.begin(), forms.columns.end());
        auto add_clique = [&](range over, auto column) {
            for (int p : over)
                for (int q : range(p, over.last)) a.push_back(column(q)), b.push_back(column(p));
        };
        if (!gathered.empty()) add_clique(range(width_), [](int j) { return j; });
        for (range run : runs) add_clique(rows.row(run.first), [&](int p) { return columns_[p]; });
        int nodes = width_;
        for (int i : kept) {
            for (int p : rows.row(i)) a.push_back(nodes), b.push_back(columns_[p]);
            a.push_back(nodes), b.push_back(nodes++);
        }
        bool full = nodes <= TINY_SYSTEM || 4 * densest >= square(nodes);
        pattern = Supernodes(nodes, a, b, full, most_entries);
    }

    bool is_for(const Matrix& rows, const Flags& pinned, const Forms& forms) const {
        return width_ == rows.width && starts_ == rows.starts && columns_ == rows.columns &&
               pinned_ == coupling(rows, pinned) && form_rows_ == forms.rows &&
               form_columns_ == forms.columns;
    }

   private:
    int width_;
    Ints starts_, columns_;
    Flags pinned_;
    Ints form_rows_, form_columns_;

    // A row that fixes one variable adds to the diagonal like any other, and needs no new ordering.
    static Flags coupling(const Matrix& rows, Flags pinned) {
        for (int i : rows.rows()) pinned[i] &= rows.row(i).size() != 1;
        return pinned;
    }

    static void extend(std::vector<range>& ranges, range more) {
        if (ranges.empty() || ranges.back().last != more.first) ranges.push_back(more);
        ranges.back().last = more.last;
    }

    // Whether these rows give a nearly full Gram matrix even without the longest, which could be
    // a border. It is counted on a sample of the columns, so dense columns count as no more than
    // they are.
    static bool fill_gram(const Matrix& rows, const std::vector<range>& parts) {
        Ints chosen;
        for (range part : parts)
            for (int i : part) chosen.push_back(i);
        double entries =
            sum(range(chosen.size()), [&](int k) { return rows.row(chosen[k]).size(); });
        if (square(rows.width) <= 2 * entries) return true;  // it is no larger than they are
        std::stable_sort(chosen.begin(), chosen.end(),
                         [&](int i, int k) { return rows.row(i).size() < rows.row(k).size(); });
        chosen.resize(chosen.size() - size_t(BORDER_SHARE * rows.width));
        std::vector<std::bitset<SAMPLED_COLUMNS>> sampled(rows.width), met(rows.width);
        std::minstd_rand draw;
        for (int k : range(SAMPLED_COLUMNS)) sampled[draw() % rows.width].set(k);
        for (int i : chosen) {
            std::bitset<SAMPLED_COLUMNS> own;
            for (int p : rows.row(i)) own |= sampled[rows.columns[p]];
            for (int p : rows.row(i)) met[rows.columns[p]] |= own;
        }
        double cells = sum(range(rows.width), [&](int j) { return met[j].count(); });
        return cells >= FULL_GRAM * SAMPLED_COLUMNS * rows.width;
    }

    // Equalities are kept, as their weights would swamp the others.
    void divide_rows(const Matrix& rows) {
        std::vector<range> loose;
        double count = 0, pairs = 0;
        for (int i = 0, end; i < rows.height(); i = end) {
            int size = rows.row(i).size();
            end = i + 1;
            while (end < rows.height() && pinned_[end] == pinned_[i] &&
                   rows.run_end(end - 1, end + 1) > end)
                ++end;
            range run(i, end);
            if (size == 1) {
                extend(singles, run);
            } else if (pinned_[i]) {
                for (int k : run) kept.push_back(k);
            } else if (size <= SHORT_ROW || size <= 2.0 * run.size()) {
                runs.push_back(run);
            } else {
                extend(loose, run), count += run.size(), pairs += square(size) * run.size();
            }
        }
        if (count >= 2.0 * width_ && pairs >= square(width_) && fill_gram(rows, loose))
            gathered.swap(loose), thin_flops += pairs;
        for (range part : loose)
            for (int i : part) kept.push_back(i);
        std::sort(kept.begin(), kept.end()), runs.shrink_to_fit();
        int first = 0;
        for (int i : kept) {
            if (first < i) eliminated.emplace_back(first, i);
            first = i + 1;
        }
        eliminated.emplace_back(first, rows.height());
    }
};

struct Spare;

// The analyses of one problem, which its later solves find again whatever their numbers are.
class Analyses {
   public:
    const double most_entries;  // of a factor
    int made = 0;
    std::shared_ptr<Spare> spare;

    explicit Analyses(double most_entries) : most_entries(most_entries) {}

    std::shared_ptr<Analysis> of(const Matrix& rows, const Flags& pinned, const Forms& forms) {
        auto found = std::find_if(recent_.begin(), recent_.end(),
                                  [&](auto& known) { return known->is_for(rows, pinned, forms); });
        if (found != recent_.end()) {
            recent_.splice(recent_.begin(), recent_, found);
        } else {
            recent_.push_front(std::make_shared<Analysis>(rows, pinned, forms, most_entries)),
                ++made;
            if (recent_.size() > KEPT_ANALYSES) recent_.pop_back();
        }
        return recent_.front();
    }

   private:
    std::list<std::shared_ptr<Analysis>> recent_;
};
