// An order of elimination that keeps a factor sparse: approximate minimum degree, after Amestoy,
// Davis and Duff (1996). An eliminated node becomes an element, which stands for its clique.
#pragma once

#include "numbers.h"

// Each node's neighbours, with none twice and itself left out.
struct Graph {
    Ints starts, neighbours;

    // From pairs of nodes in any order.
    Graph(int size, const Ints& a, const Ints& b) : starts(size + 2) {
        as_position(2.0 * a.size());
        for (int k : range(a.size()))
            if (a[k] != b[k]) ++starts[a[k] + 2], ++starts[b[k] + 2];
        std::partial_sum(starts.begin(), starts.end(), starts.begin());
        neighbours.resize(starts.back());
        for (int k : range(a.size()))
            if (a[k] != b[k])
                neighbours[starts[a[k] + 1]++] = b[k], neighbours[starts[b[k] + 1]++] = a[k];
        starts.pop_back();
        Ints seen(size, -1);
        int kept = 0;
        for (int i : range(size)) {
            range listed = of(i);
            starts[i] = kept;
            for (int p : listed)
                if (int j = neighbours[p]; seen[j] != i) seen[j] = i, neighbours[kept++] = j;
        }
        starts[size] = kept, neighbours.resize(kept);
    }

    int size() const { return int(starts.size()) - 1; }
    range of(int i) const { return {starts[i], starts[i + 1]}; }
};

// A node that meets very many others would be scanned at most steps, and comes last anyway.
inline double crowded_degree(const Graph& graph) { return max(16.0, 10 * sqrt(graph.size())); }

// Far above the mean may be enough, if a full block of all such is cheap. Infinite if that sets no
// more nodes aside.
inline double busy_degree(const Graph& graph) {
    double entries = double(graph.neighbours.size());
    double above = max(100.0, 20 * entries / max(graph.size(), 1));
    auto count = [&](double degree) {
        return sum(range(graph.size()), [&](int i) { return graph.of(i).size() > degree; });
    };
    double busy = count(above);
    return busy * busy <= 2 * entries && busy > count(crowded_degree(graph)) ? above : INF;
}

class MinimumDegree {
   public:
    Ints order;
    double entries = 0;  // of the factor, about

    // Nodes of more than the `crowded` degree come last.
    // It gives up, with an order that is too short, once the factor would pass `most_entries`.
    MinimumDegree(const Graph& graph, double crowded, double most_entries)
        : size_(graph.size()),
          lists_(graph.neighbours),
          nodes_(size_),
          by_degree_(size_ + 1, NONE),
          by_hash_(size_, NONE) {
        Ints last;
        for (int i : range(size_)) {
            Node& node = nodes_[i];
            node.start = graph.starts[i], node.length = node.degree = graph.of(i).size();
            node.last_twin = i;
            if (node.degree > crowded) node.weight = 0, last.push_back(i);
        }
        left_ = size_ - int(last.size());
        for (int i = size_ - 1; i >= 0; --i)
            if (nodes_[i].weight) link(i);
        order.reserve(size_);
        Heedful pauses;
        while (left_ && entries <= most_entries) {
            while (by_degree_[least_] == NONE) ++least_;
            eliminate(by_degree_[least_]);
            pauses.after(1000.0 * clique_.size() + 100 * std::exchange(scanned_, 0));
        }
        if (!left_) order.insert(order.end(), last.begin(), last.end());
    }

   private:
    static constexpr int NONE = -1;

    struct Node {
        size_t start;
        int length, elements = 0;  // a variable's list has its elements first
        int weight = 1;            // how many variables it stands for; none once it is gone
        int degree;                // of an element, the weight of its clique
        int outside = 0;           // of an element, the weight beyond the pivot's clique
        int visit = 0;             // the last step whose clique met it
        long long mark = 0;
        int next = NONE, previous = NONE;  // of the same degree, or of the same hash
        int twin = NONE, last_twin;        // the chain of variables that it stands for
        int hash = 0;
        bool is_element = false;
    };

    int size_, left_, least_ = 0, step_ = 0;
    long long mark_ = 0;
    double scanned_ = 0;  // entries of lists, since the last pause
    Ints lists_, clique_;
    std::vector<Node> nodes_;
    Ints by_degree_, by_hash_;

    int* list(const Node& node) { return lists_.data() + node.start; }

    void link(int i) {
        Node& node = nodes_[i];
        node.previous = NONE, node.next = by_degree_[node.degree];
        if (node.next != NONE) nodes_[node.next].previous = i;
        by_degree_[node.degree] = i, least_ = min(least_, node.degree);
    }

    void unlink(const Node& node) {
        if (node.next != NONE) nodes_[node.next].previous = node.previous;
        (node.previous == NONE ? by_degree_[node.degree] : nodes_[node.previous].next) = node.next;
    }

    void emit(int i) {
        left_ -= nodes_[i].weight, nodes_[i].weight = 0;
        for (; i != NONE; i = nodes_[i].twin) order.push_back(i);
    }

    void eliminate(int p) {
        Node& pivot = nodes_[p];
        size_t before = order.size();
        ++step_, unlink(pivot), emit(p), gather_clique(pivot);
        measure_elements();
        for (int i : clique_) update(i, p);
        merge_twins();

        pivot.is_element = true, pivot.start = lists_.size(), pivot.degree = 0;
        for (int i : clique_)
            if (nodes_[i].weight) lists_.push_back(i), pivot.degree += nodes_[i].weight;
        pivot.length = int(lists_.size() - pivot.start);
        for (int k : range(pivot.length)) {
            Node& node = nodes_[list(pivot)[k]];
            node.degree = min(node.degree + pivot.degree, left_) - node.weight;
            link(list(pivot)[k]);
        }
        for (int k : range(order.size() - before)) entries += pivot.degree + k;
    }

    void gather_clique(const Node& pivot) {
        clique_.clear();
        auto take = [&](int i) {
            Node& node = nodes_[i];
            if (node.weight && node.visit != step_)
                node.visit = step_, unlink(node), clique_.push_back(i);
        };
        for (int k : range(pivot.elements)) {
            Node& element = nodes_[list(pivot)[k]];
            if (!element.is_element) continue;
            for (int q : range(element.length)) take(list(element)[q]);
            element.is_element = false;  // the new one covers it
        }
        for (int k : range(pivot.elements, pivot.length)) take(list(pivot)[k]);
    }

    void measure_elements() {
        for (int i : clique_) {
            const Node& node = nodes_[i];
            for (int k : range(node.elements)) {
                Node& element = nodes_[list(node)[k]];
                if (!element.is_element) continue;
                if (element.visit != step_) element.visit = step_, element.outside = element.degree;
                element.outside -= node.weight;
            }
        }
    }

    // Drop what the new element covers from a variable's list, and bound its degree beyond that.
    void update(int i, int p) {
        Node& node = nodes_[i];
        int *own = list(node), kept = 0;
        scanned_ += node.length;
        long long degree = 0;
        size_t hash = 0;
        for (int k : range(node.elements)) {
            Node& element = nodes_[own[k]];
            if (element.is_element && element.outside <= 0) element.is_element = false;
            if (element.is_element) degree += element.outside, hash += own[kept++] = own[k];
        }
        int elements = kept;
        for (int k : range(node.elements, node.length)) {
            const Node& other = nodes_[own[k]];
            if (other.weight && other.visit != step_)
                degree += other.weight, hash += own[kept++] = own[k];
        }
        if (!kept) return emit(i);  // it meets the clique alone, so it adds no fill
        own[kept] = own[elements], own[elements] = p;  // the pivot or an element has made room
        node.elements = elements + 1, node.length = kept + 1;
        node.degree = int(min<long long>(node.degree, degree));
        node.hash = int(hash % size_);
        node.next = by_hash_[node.hash], by_hash_[node.hash] = i;
    }

    // Variables with the same list are eliminated together.
    void merge_twins() {
        for (int member : clique_) {
            if (!nodes_[member].weight) continue;
            int i = std::exchange(by_hash_[nodes_[member].hash], NONE);
            for (; i != NONE && nodes_[i].next != NONE; i = nodes_[i].next) {
                Node& node = nodes_[i];
                if (!node.weight) continue;
                ++mark_;
                for (int k : range(node.length)) nodes_[list(node)[k]].mark = mark_;
                auto is_marked = [&](int j) { return nodes_[j].mark == mark_; };
                for (int j = node.next; j != NONE; j = nodes_[j].next) {
                    Node& other = nodes_[j];
                    if (!other.weight || other.length != node.length ||
                        !std::all_of(list(other), list(other) + other.length, is_marked))
                        continue;
                    node.weight += std::exchange(other.weight, 0);
                    nodes_[node.last_twin].twin = j, node.last_twin = other.last_twin;
                }
            }
        }
    }
};
