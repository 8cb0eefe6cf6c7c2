// The pattern of a sparse factor, as runs of columns that are stored as dense blocks.
#pragma once

#include "ordering.h"

constexpr int WIDEST = 192;        // columns of a block, whose upper triangle is stored in vain
constexpr int BLOCKED_HEIGHT = 8;  // shorter columns gain nothing from being joined
constexpr int MANY = 16;
constexpr double ZEROS = 0.2;  // the share of a block that may be stored zeros
constexpr double FILLED = 2;   // times the matrix's entries, from which a better order is sought
constexpr double MOST_ENTRIES = 1e9;

struct Supernode {
    int first, width, height;  // its rows are its own columns, then those below
    int rows, values;          // where they begin
    int updates;               // where its list of them ends

    // One short column, whose products go straight to positions that are listed.
    bool is_thin() const { return width == 1 && height <= BLOCKED_HEIGHT; }
};

// Rows [first, last) of a source block are columns of the block that it updates.
struct Update {
    int source, first, last;
};

class Supernodes {
   public:
    bool fits = true;
    Ints order, place;  // from a pivot to its node, and back
    std::vector<Supernode> blocks;
    std::vector<Update> updates;
    Ints rows;
    Ints positions;  // of each given entry among the factor's values
    Ints targets;    // of the thin columns' products, in the order of their factorization
    int stored = 0;
    double entries = 0, thin_flops = 0, blocked_flops = 0;

    Supernodes() = default;

    // For a symmetric matrix with entries at (a, b). A `full` one is not worth ordering.
    Supernodes(int size, const Ints& a, const Ints& b, bool full, double most_entries) {
        if (full && size <= WIDEST) {
            as_one_block(size, a, b);
        } else {
            Graph graph(size, a, b);
            most_entries = min(most_entries, MOST_ENTRIES / 2);
            Tree found = best_order(graph, most_entries);
            if (!(fits = found.entries <= most_entries)) return;
            Ints owners = join_columns(found.parents, found.counts);
            if (!(fits = list_rows(graph, owners))) return;
            blocks.shrink_to_fit(), rows.shrink_to_fit();
            list_updates(owners), list_targets(owners);
            positions = locate(range(a.size()), owners,
                               [&](int k) { return std::minmax({place[a[k]], place[b[k]]}); });
        }
        count_work();
    }

   private:
    struct Tree {
        Ints parents, counts;
        double entries = INF;
    };

    Tree ordered(const Graph& graph, double crowded, double most_entries) {
        take_order(MinimumDegree(graph, crowded, most_entries).order, graph.size());
        if (!fits) return {};
        Tree found{postordered(tree(graph))};
        found.counts = column_counts(graph, found.parents);
        found.entries = std::accumulate(found.counts.begin(), found.counts.end(), 0.0);
        return found;
    }

    // To set busy nodes aside is quick, but blind to the fill that reaches them along a chain.
    Tree best_order(const Graph& graph, double most_entries) {
        double busy = busy_degree(graph), crowded = crowded_degree(graph);
        Tree quick = ordered(graph, min(busy, crowded), most_entries);
        if (busy == INF || quick.entries <= FILLED * graph.neighbours.size() || !fits) return quick;
        Ints first = order;
        Tree careful = ordered(graph, crowded, min(quick.entries, most_entries));
        if (careful.entries < quick.entries) return careful;
        take_order(first, graph.size());
        return quick;
    }

    void take_order(const Ints& found, size_t size) {
        order = found, place.resize(size), fits = found.size() == size;
        for (int k : range(order.size())) place[order[k]] = k;
    }

    void as_one_block(int size, const Ints& a, const Ints& b) {
        rows.resize(size), std::iota(rows.begin(), rows.end(), 0);
        take_order(rows, size);
        blocks = {{0, size, size, 0, 0, 0}}, stored = size * size;
        positions.resize(a.size());
        for (int k : range(a.size())) positions[k] = min(a[k], b[k]) * size + max(a[k], b[k]);
    }

    // Each column's parent is the first row below its diagonal.
    Ints tree(const Graph& graph) const {
        Ints parents(graph.size(), -1), tops(graph.size(), -1);
        for (int k : range(graph.size()))
            for (int p : graph.of(order[k]))
                for (int i = place[graph.neighbours[p]]; i != -1 && i < k;) {
                    int top = std::exchange(tops[i], k);
                    if (top == -1) parents[i] = k;
                    i = top;
                }
        return parents;
    }

    // Renumber so that each subtree is consecutive, and return the new parents. But the roots of
    // many small subtrees stand together before their parent, where they can share a block.
    Ints postordered(const Ints& parents) {
        int size = int(parents.size()), free = size;
        Ints sizes(size, 1), small(size), renamed(size), ends(size), nodes(size), result(size);
        for (int k : range(size))
            if (parents[k] != -1)
                sizes[parents[k]] += sizes[k], small[parents[k]] += sizes[k] < MANY;
        for (int& count : small) count = count < MANY ? 0 : count;
        for (int k = size - 1; k >= 0; --k) {
            int parent = parents[k], &end = parent == -1 ? free : ends[parent];
            bool apart = parent != -1 && small[parent] && sizes[k] < MANY;
            renamed[k] = apart ? renamed[parent] - small[parent]-- : --end;
            ends[k] = end - small[k], end -= sizes[k] - 1;
            nodes[renamed[k]] = order[k];
            result[renamed[k]] = parents[k] == -1 ? -1 : renamed[parents[k]];
        }
        take_order(nodes, size);
        return result;
    }

    // Below the diagonal.
    Ints column_counts(const Graph& graph, const Ints& parents) const {
        Ints counts(graph.size()), seen(graph.size(), -1);
        Heedful pauses;
        for (int k : range(graph.size())) {
            int walked = 0;
            for (int p : graph.of(order[k]))
                for (int i = place[graph.neighbours[p]]; i < k && seen[i] != k; i = parents[i])
                    seen[i] = k, ++counts[i], ++walked;
            pauses.after(100.0 * walked);
        }
        return counts;
    }

    // A column joins its child or its sibling if that stores few zeros. Returns each one's block.
    Ints join_columns(const Ints& parents, const Ints& counts) {
        Ints owners(parents.size());
        double real = 0;
        for (int j : range(parents.size())) {
            bool joins = false;
            if (j && parents[j - 1] != -1 &&
                (parents[j - 1] == j || parents[j - 1] == parents[j])) {
                double below = parents[j - 1] == j ? counts[j] : counts[parents[j]] + 1;
                double width = blocks.back().width + 1, height = width + below;
                double all = width * (below + (width + 1) / 2);
                joins = width <= WIDEST && height >= BLOCKED_HEIGHT &&
                        real + counts[j] + 1 >= (1 - ZEROS) * all;
            }
            if (!joins) blocks.push_back({j, 0, 0, 0, 0, 0}), real = 0;
            ++blocks.back().width, real += counts[j] + 1, owners[j] = int(blocks.size()) - 1;
        }
        return owners;
    }

    bool list_rows(const Graph& graph, const Ints& owners) {
        Ints seen(graph.size(), -1), child(blocks.size(), -1), sibling(blocks.size());
        for (int s : range(blocks.size())) {
            Supernode& block = blocks[s];
            range own(block.first, block.first + block.width);
            block.rows = int(rows.size());
            auto take = [&](int i) {
                if (i >= own.last && seen[i] != s) seen[i] = s, rows.push_back(i);
            };
            for (int j : own) rows.push_back(j);
            for (int j : own)
                for (int p : graph.of(order[j])) take(place[graph.neighbours[p]]);
            for (int c = child[s]; c != -1; c = sibling[c])
                for (int k : range(blocks[c].width, blocks[c].height))
                    take(rows[blocks[c].rows + k]);
            std::sort(rows.begin() + block.rows + block.width, rows.end());
            block.height = int(rows.size()) - block.rows, block.values = stored;
            if (stored + double(block.height) * block.width > MOST_ENTRIES) return false;
            stored += block.height * block.width;
            if (block.height > block.width)
                sibling[s] = std::exchange(child[owners[rows[block.rows + block.width]]], s);
        }
        return true;
    }

    void list_updates(const Ints& owners) {
        auto each_update = [&](auto visit) {
            for (int s : range(blocks.size())) {
                if (blocks[s].is_thin()) continue;
                const int* own = &rows[blocks[s].rows];
                for (int k = blocks[s].width, end; k < blocks[s].height; k = end) {
                    for (end = k + 1; end < blocks[s].height;)
                        if (owners[own[end]] == owners[own[k]])
                            ++end;
                        else
                            break;
                    visit(blocks[owners[own[k]]], Update{s, k, end});
                }
            }
        };
        each_update([](Supernode& target, Update) { ++target.updates; });
        int total = 0;
        for (Supernode& block : blocks) total += std::exchange(block.updates, total);
        updates.resize(total);
        each_update([&](Supernode& target, Update update) { updates[target.updates++] = update; });
    }

    void list_targets(const Ints& owners) {
        std::vector<std::pair<int, int>> cells;
        for (const Supernode& block : blocks)
            for (int j : range(1, block.is_thin() ? block.height : 0))
                for (int i : range(j, block.height))
                    cells.emplace_back(rows[block.rows + j], rows[block.rows + i]);
        targets = locate(range(cells.size()), owners, [&](int k) { return cells[k]; });
    }

    // Where each cell, a column and a row of the factor, is among its values.
    template <class Cell>
    Ints locate(range cells, const Ints& owners, Cell cell) const {
        Ints first(blocks.size(), -1), within(order.size());
        Ints found(cells.size());  // until each is known, the next cell of the same block
        for (int k : cells) found[k] = std::exchange(first[owners[cell(k).first]], k);
        for (int s : range(blocks.size())) {
            const Supernode& block = blocks[s];
            for (int k : range(block.height)) within[rows[block.rows + k]] = k;
            for (int k = first[s]; k != -1;) {
                auto [j, i] = cell(k);
                k = std::exchange(found[k], block.values + within[j] * block.height + within[i]);
            }
        }
        return found;
    }

    void count_work() {
        for (const Supernode& block : blocks)
            for (int k : range(block.width)) {
                entries += block.height - k;
                (block.width < 4 ? thin_flops : blocked_flops) += square(block.height - k);
            }
    }
};
