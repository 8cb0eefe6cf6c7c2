// A depth-first search below one node of a quadratic program, for a limited amount of work.
// What it leaves open goes back to the tree in `integers/tree.py`.
#pragma once

#include "propagation.h"
#include "switches.h"

class Dive {
   public:
    struct Start {
        Homotopy::State state;
        Vec tangents;
    };

    struct Node {
        Vec lower, upper;  // of the integers
        double bound = -INF;
        int variable = -1;  // of its branch
        bool is_up = false, is_awkward = false;
        double distance = 0, sure = 0;  // from its parent's solution, and the gain known from there
        std::shared_ptr<const Start> start;
    };

    std::vector<Node> open;
    Vec best;  // the integers of the best whole point of this dive
    double floor = INF;
    long nodes = 0;

    Dive(Homotopy program, Propagation propagation, Ints integers, std::vector<Link> links,
         std::vector<Switch> switches, double memory)
        : program_(std::move(program)),
          perspectives_(std::move(switches), program_),
          propagation_(std::move(propagation)),
          integers_(std::move(integers)),
          links_(std::move(links)),
          uppers_(program_.upper),
          memory_(memory),
          places_(program_.n),
          gains_{Vec(integers_.size()), Vec(integers_.size())},
          counts_{gains_[0], gains_[0]} {
        for (int k : range(int(integers_.size()))) places_[integers_[k]] = k;
    }

    long pivots() const { return program_.pivots; }

    // A whole point of value v lowers the cutoff to v − max(relative · |v|, absolute).
    void run(Node root, double cutoff, double relative, double absolute, double work, double most) {
        cutoff_ = cutoff, relative_ = relative, absolute_ = absolute;
        floor = INF, nodes = 0, best.clear(), open.clear(), awkward_.clear();
        open.push_back(std::move(root));
        for (work += program_.work; !open.empty() && nodes < most;) {
            if (nodes && program_.work > work) break;
            Node node = std::move(open.back());
            open.pop_back();
            if (node.bound >= cutoff_)
                floor = min(floor, node.bound);
            else
                ++nodes, explore(node);
        }
        open.insert(open.begin(), awkward_.begin(), awkward_.end());
    }

   private:
    static inline Tuned FRACTIONAL{"branching.FRACTIONAL"}, LEAST_GAIN{"branching.LEAST_GAIN"},
        TRIED{"dives.TRIED"}, RELIABLE{"dives.RELIABLE"}, TRIAL_WORK{"dives.TRIAL_WORK"},
        WORTH_REVISING{"dives.WORTH_REVISING"}, REVISION_WORK{"dives.REVISION_WORK"};
    static constexpr int ROOT_REVISIONS = 30, PRICINGS = 4;

    Homotopy program_;
    Perspectives perspectives_;
    Propagation propagation_;
    Ints integers_;
    std::vector<Link> links_;
    Vec uppers_;
    double memory_;
    Ints places_;  // of each integer column, among the integers
    Vec gains_[2], counts_[2];
    std::vector<Node> awkward_;
    double cutoff_ = INF, relative_ = 0, absolute_ = 0, trial_work_ = 0, revision_work_ = 0;
    bool is_first_ = true;

    // Imposes the node's bounds, and tightens them.
    bool enter(Node& node) {
        Vec &lower = program_.lower, &upper = program_.upper;
        for (const Link& link : links_) upper[link.part] = uppers_[link.part];
        for (int k : range(int(integers_.size()))) {
            int j = integers_[k];
            lower[j] = node.lower[k], upper[j] = node.upper[k];
            if (lower[j] > upper[j]) return false;
            propagation_.close_links(j, lower, upper);
        }
        if (!propagation_.run(node.variable < 0 ? integers_ : Ints{integers_[node.variable]}, lower,
                              upper))
            return false;
        for (int k : range(int(integers_.size())))
            node.lower[k] = lower[integers_[k]], node.upper[k] = upper[integers_[k]];
        program_.work += 10 * integers_.size() + 300;
        return true;
    }

    void restore(const Start& start) {
        program_.state = start.state, program_.work += start.state.tableau.bytes() / 30;
        if (perspectives_.tangents != start.tangents)
            perspectives_.tangents = start.tangents, perspectives_.impose();
    }

    // Its bound; NaN if the steps fail.
    double solved() {
        perspectives_.lull();
        for (int round = 0;; ++round) {
            Homotopy::Ending ending = program_.solve(cutoff_);
            if (ending == Homotopy::INFEASIBLE) return INF;
            if (ending == Homotopy::FAILED) return program_.reset(), NAN;
            if (perspectives_.empty() || round > PRICINGS || program_.bound() >= cutoff_)
                return program_.bound();
            perspectives_.lull(), perspectives_.revise(true);
            if (double bound = program_.bound(); program_.is_solved() || bound >= cutoff_)
                return bound;
            if (round < PRICINGS) perspectives_.lull(true);
        }
    }

    double revised(double bound) {
        for (int round = 0; round < (is_first_ ? ROOT_REVISIONS : 2) && bound < cutoff_; ++round) {
            double room = cutoff_ < INF ? cutoff_ - bound : 0.01 * abs(bound),
                   before = program_.work;
            if (!is_first_ && revision_work_ > REVISION_WORK * program_.work) break;
            if (!(perspectives_.shortfall() > (is_first_ ? 0.01 : 1) * WORTH_REVISING * room))
                break;
            perspectives_.lull(), perspectives_.revise(false), perspectives_.turn_off_idle(),
                program_.refactor();
            double own = solved();
            revision_work_ += program_.work - before;
            if (own != own) return own;
            bound = max(bound, own);
        }
        is_first_ = false;
        return bound;
    }

    void explore(Node& node) {
        if (node.start) restore(*node.start), node.start.reset();
        if (!enter(node)) return;
        double bound = solved();
        if (bound == bound) learn(node, bound), bound = revised(bound);
        if (bound != bound) return give_up(node);
        node.bound = max(node.bound, bound), node.variable = -1;
        if (node.bound >= cutoff_) return void(floor = min(floor, node.bound));
        fix_by_costs(node);
        branch(node);
    }

    void give_up(Node& node) { node.is_awkward = true, awkward_.push_back(node); }

    void fix_by_costs(Node& node) {
        double bound = cutoff_ < INF ? program_.bound() : -INF;
        for (int k : range(bound > -INF ? int(integers_.size()) : 0)) {
            double pull = program_.g[integers_[k]], x = program_.state.w[integers_[k]];
            if (pull == 0 || x != (pull > 0 ? node.lower[k] : node.upper[k])) continue;
            double reach = std::floor((cutoff_ - bound) / abs(pull));
            if (!(reach < node.upper[k] - node.lower[k])) continue;
            floor = min(floor, bound + abs(pull) * (reach + 1));
            (pull > 0 ? node.upper[k] : node.lower[k]) = pull > 0 ? x + reach : x - reach;
        }
    }

    struct Candidate {
        int k;
        double split, distances[2], sure[2], score = 0, bounds[2] = {-INF, -INF};
    };

    // A switch that lets much through is far from off, however small a big M makes it.
    std::vector<Candidate> candidates(const Node& node) const {
        const Vec& w = program_.state.w;
        double busiest = TINY;
        Vec leaks[2] = {Vec(integers_.size()), Vec(integers_.size())};
        for (const Link& link : links_) busiest = max(busiest, w[link.part]);
        for (const Link& link : links_) {
            double& leak = leaks[1 - link.on][places_[link.column]];
            if (abs(w[link.column] - (1 - link.on)) < sqrt(FRACTIONAL) && w[link.part] > 1e-9)
                leak = max(leak, w[link.part] / busiest / 2);
        }
        std::vector<Candidate> found;
        for (int k : range(int(integers_.size()))) {
            if (node.lower[k] == node.upper[k]) continue;
            double x = w[integers_[k]],
                   split = clip(std::floor(x + 1e-9), node.lower[k], node.upper[k] - 1);
            double down = max(x - split, 0.0), up = max(split + 1 - x, 0.0),
                   stiffness = program_.stiffness(integers_[k]);
            found.push_back({k,
                             split,
                             {max(down, leaks[0][k]), max(up, leaks[1][k])},
                             {stiffness * down * down, stiffness * up * up}});
        }
        return found;
    }

    Node child(const Node& node, const Candidate& own, bool is_up) const {
        Node made{node.lower, node.upper,           node.bound,      own.k, is_up,
                  false,      own.distances[is_up], own.sure[is_up], {}};
        (is_up ? made.lower : made.upper)[own.k] = own.split + is_up;
        return made;
    }

    void learn(const Node& node, double bound) {
        double gain = min(bound, cutoff_ + (cutoff_ - node.bound)) - node.bound - node.sure;
        if (node.variable < 0 || !std::isfinite(gain) || node.distance <= FRACTIONAL) return;
        gains_[node.is_up][node.variable] += max(gain, 0.0) / node.distance;
        counts_[node.is_up][node.variable] += 1;
    }

    void rate(std::vector<Candidate>& found, double bound) const {
        double usual[2], largest = 0;
        for (int side : range(2))
            usual[side] = std::accumulate(gains_[side].begin(), gains_[side].end(), 1e-9) /
                          std::accumulate(counts_[side].begin(), counts_[side].end(), 1.0);
        auto gain = [&](const Candidate& own, int side) {
            if (own.bounds[side] > -INF) return min(own.bounds[side] - bound, 1e50);
            double count = counts_[side][own.k];
            return own.sure[side] +
                   own.distances[side] * (count ? gains_[side][own.k] / count : usual[side]);
        };
        for (const Candidate& own : found) largest = max(largest, min(gain(own, 0), gain(own, 1)));
        double least = LEAST_GAIN * largest + 1e-30;
        for (Candidate& own : found)
            own.score = max(gain(own, 0), least) * max(gain(own, 1), least);
        std::stable_sort(found.begin(), found.end(),
                         [](auto& a, auto& b) { return a.score > b.score; });
    }

    // The point looks whole, so it is solved again with the integers fixed.
    void try_whole(const Node& node) {
        Node fixed = node;
        for (int k : range(int(integers_.size())))
            fixed.lower[k] = fixed.upper[k] =
                clip(std::round(program_.state.w[integers_[k]]), node.lower[k], node.upper[k]);
        if (!enter(fixed) || !(solved() < cutoff_)) return;
        double value = program_.objective(),
               cutoff = value - max(relative_ * abs(value), absolute_);
        if (cutoff < cutoff_) cutoff_ = cutoff, best = fixed.lower;
    }

    void branch(Node& node) {
        std::vector<Candidate> every = candidates(node), found;
        auto nearest = [](const Candidate& own) { return min(own.distances[0], own.distances[1]); };
        for (const Candidate& own : every)
            if (nearest(own) > FRACTIONAL) found.push_back(own);
        if (found.empty()) {
            try_whole(node);
            if (node.bound >= cutoff_) return void(floor = min(floor, node.bound));
            auto farthest = std::max_element(every.begin(), every.end(), [&](auto& a, auto& b) {
                return nearest(a) < nearest(b);
            });
            if (every.empty() || nearest(*farthest) == 0) return give_up(node);
            found.push_back(*farthest);
        }
        std::shared_ptr<const Start> start;
        auto saved = [&] {
            program_.work += program_.state.tableau.bytes() / 30;
            return start
                       ? start
                       : start =
                             std::make_shared<Start>(Start{program_.state, perspectives_.tangents});
        };
        rate(found, node.bound);
        int tried = 0;
        for (Candidate& own : found) {
            if (found.size() == 1 || tried++ >= TRIED || trial_work_ > TRIAL_WORK * program_.work)
                break;
            if (min(counts_[0][own.k], counts_[1][own.k]) >= RELIABLE) continue;
            double before = program_.work;
            for (int side : range(2)) {
                saved();
                Node trial = child(node, own, side);
                double bound = enter(trial) ? solved() : INF;
                if (bound == bound) learn(trial, bound), own.bounds[side] = max(bound, node.bound);
                restore(*start);
            }
            trial_work_ += program_.work - before;
            if (max(own.bounds[0], own.bounds[1]) >= cutoff_) {
                found = {Candidate(own)};
                break;
            }
        }
        rate(found, node.bound);
        const Candidate& own = found[0];
        // Switching on settles more than switching off does, and so finds a whole point sooner.
        bool is_up_first = own.distances[1] < own.distances[0];
        for (const Link& link : links_) is_up_first |= link.on && link.column == integers_[own.k];
        for (bool is_up : {!is_up_first, is_up_first}) {
            Node made = child(node, own, is_up);
            if (own.bounds[is_up] > -INF) made.bound = own.bounds[is_up], made.distance = 0;
            if (is_up != is_up_first && open.size() * program_.state.tableau.bytes() < memory_)
                made.start = saved();
            open.push_back(std::move(made));
        }
    }
};
