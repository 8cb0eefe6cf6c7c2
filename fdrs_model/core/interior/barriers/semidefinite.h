// The compiled version of `engine/interior/barriers/semidefinite.py`, with its weights written out.
#pragma once

#include "barrier.h"

inline Tuned FLOORED("semidefinite.FLOORED");

class Semidefinite : public Barrier {
   public:
    // `floors` has the weight of each block's −log det, or nothing.
    Semidefinite(const Function& function, int side, const Vec& floors, Start start)
        : side_(side),
          size_(function.group),
          blocks_(function.groups().size()),
          y_(function.size),
          dy_(y_),
          surplus_(y_),
          work_(y_) {
        shape(function.size, written_out(size_)), degree = side * int(blocks_.size());
        each([&](Block& block, int at) {
            block.floor = floors.empty() ? 0 : floors[at / size_];
            begin(block, start.from(at)), factored_duals(block, &y_[at]);
        });
    }

    void duals(Out y) const override { std::copy(y_.begin(), y_.end(), y); }

    void weigh(In arguments, In, Out) override {
        excess = 0;
        each([&](Block& block, int at) {
            for (double own : block.lambda) excess += abs(own * own - block.floor);
            points(block, &surplus_[at]), write_out(block.inverse, &plus[size_t(at) * size_]);
        });
        add_multiple(surplus_.data(), -1, arguments, int(surplus_.size()));
    }

    void target(const Aim& aim, Out found) override {
        each([&](Block& block, int at) {
            Square wanted = Square::of(side_, [&](int i, int j) {
                double own =
                    i == j ? aim.change(square(block.lambda[i]) - block.floor, 0) / block.lambda[i]
                           : 0;
                return aim.corrected != 0 ? own - aim.corrected * block.crossed.at(i, j) : own;
            });
            between(block.root, wanted).pack(found + at);
        });
        add_multiple(found, shrink_ = aim.shrink, surplus_.data(), int(surplus_.size()));
    }

    void follow(In dr, In dy) override {
        for (int i : range(y_.size())) work_[i] = dr[i] - shrink_ * surplus_[i], dy_[i] = dy[i];
        each([&](Block& block, int at) {
            block.ds = between(block.inverse, Square(side_, &work_[at]));
            block.dz = between(block.root, Square(side_, dy + at), true);
            for (double& entry : block.dz.entries) entry = -entry;
        });
    }

    double longest(double most) override {
        each([&](Block& block, int) {
            double share = block.floor > 0 ? FLOORED : 1.0;
            for (const Square* step : {&block.ds, &block.dz}) {
                if (Square there = moved(block, *step, most / share); cholesky(there)) continue;
                Square relative = Square::of(side_, [&](int i, int j) {
                    return step->at(i, j) / sqrt(block.lambda[i] * block.lambda[j]);
                });
                if (double fall = -eigenvalues(relative, false)[0]; fall > 0)
                    most = min(most, share / fall);
            }
        });
        return most;
    }

    double work() const override { return -dot(dy_, surplus_); }

    double predicted() override {
        double total = 0;
        each([&](Block& block, int) {
            Square both = product("NN", block.ds, block.dz);
            block.crossed = Square::of(side_, [&](int i, int j) {
                return (both.at(i, j) + both.at(j, i)) / (block.lambda[i] + block.lambda[j]);
            });
            total += dot(block.ds.entries, block.dz.entries);
        });
        return total;
    }

    void move(double length) override {
        add_multiple(y_, length, dy_);
        each([&](Block& block, int) {
            Square lower = moved(block, block.ds, length), z = moved(block, block.dz, length);
            if (!cholesky(lower)) throw Breakdown();
            Square vectors = between(lower, z, true);
            block.lambda = eigenvalues(vectors, true);
            for (double& own : block.lambda) own = sqrt(own);
            Square turn = product("NN", lower, vectors);
            turn = Square::of(side_,
                              [&](int i, int j) { return turn.at(i, j) / sqrt(block.lambda[j]); });
            Square back = product("TN", turn, z);
            back = Square::of(side_, [&](int i, int j) { return back.at(i, j) / block.lambda[i]; });
            block.root = product("NN", block.root, turn),
            block.inverse = product("NN", back, block.inverse);
        });
    }

    double graph(Out found, Out y) const override {
        double gap = 0;
        for (int g : range(blocks_.size())) {
            const Block& block = blocks_[g];
            points(block, found + g * size_), factored_duals(block, y + g * size_);
            for (double own : block.lambda)
                gap += block.floor > 0 ? log_gap(own * own, block.floor) : own * own;
        }
        gap += sum(range(y_.size()), [&](int i) { return abs((y_[i] - y[i]) * found[i]); });
        duals(y);
        return gap;
    }

   private:
    struct Block {
        double floor;
        Vec lambda;
        Square root, inverse, ds, dz, crossed;
    };

    int side_, size_;
    std::vector<Block> blocks_;
    Vec y_, dy_, surplus_, work_;
    double shrink_ = 0;

    template <class Visit>
    void each(Visit visit) {
        for (int g : range(blocks_.size())) visit(blocks_[g], g * size_);
    }

    void begin(Block& block, Start start) const {
        Square reach(side_, start.reach), near(side_, start.points);
        auto unit = [&](int i) { return sqrt(reach.at(i, i)); };
        Square vectors =
            Square::of(side_, [&](int i, int j) { return near.at(i, j) / (unit(i) * unit(j)); });
        Vec roots = eigenvalues(vectors, true);
        block.lambda.assign(side_, sqrt(start.mu + block.floor));
        for (double& own : roots) own = sqrt((max(own, 0.0) + 1) / block.lambda[0]);
        block.root =
            Square::of(side_, [&](int i, int j) { return unit(i) * vectors.at(i, j) * roots[j]; });
        block.inverse = Square::of(
            side_, [&](int j, int i) { return vectors.at(i, j) / (unit(i) * roots[j]); });
    }

    Square diagonal(const Block& block, double sign) const {
        return Square::of(side_, [&](int i, int j) { return i == j ? sign * block.lambda[i] : 0; });
    }

    Square moved(const Block& block, const Square& step, double length) const {
        Square there = diagonal(block, 1);
        add_multiple(there.entries, length, step.entries);
        return there;
    }

    void points(const Block& block, Out found) const {
        between(block.root, diagonal(block, 1)).pack(found);
    }

    void factored_duals(const Block& block, Out y) const {
        between(block.inverse, diagonal(block, -1), true).pack(y);
    }

    // X ↦ root X rootᵀ, as a matrix on packed entries.
    void write_out(const Square& root, Out __restrict entries) const {
        const double half = sqrt(0.5);
        Square rows = Square::of(side_, [&](int i, int a) { return root.at(a, i); });
        for (int a : range(side_))
            for (int b : range(a, side_)) {
                In first = &rows.at(0, a), second = &rows.at(0, b);
                double scale = a == b ? half : 1;
                for (int i : range(side_)) {
                    double p = scale * first[i], q = scale * second[i];
                    for (int j = i; j < side_; ++j) entries[j - i] = p * second[j] + q * first[j];
                    entries[0] *= half, entries += side_ - i;
                }
            }
    }
};
