// The compiled version of the sweep in `functions/chain.py`, which explains it.
#pragma once

#include "../linear/numbers.h"

class Sweep {
   public:
    Sweep(int n, In v, In weights)
        : n_(n), v_(v), weights_(weights), sums_(n + 1), pieces_(new Piece[2 * n + 1]) {
        for (int i : range(n))
            sums_[i + 1] = {sums_[i].weight.plus(weights[i]),
                            sums_[i].pull.plus(weights[i] * v[i])};
    }

    void run(In down, In up, Out x) {
        Vec ceilings(n_);
        int first = n_, last = n_;
        pieces_[n_] = {0, 0, 0};
        for (int i : range(n_)) {
            int now = i + 1;
            double least = now < n_ ? -down[i] : 0, most = now < n_ ? up[i] : 0, passed = -INF;
            while (first < last && above(first, now, least) < 0) passed = pieces_[first++].knot;
            double floor = max(crossing(first, now, least), passed);
            if (first < last) floor = min(floor, pieces_[first].knot);

            passed = INF;
            while (first < last && above(last - 1, now, most) > 0) passed = pieces_[--last].knot;
            double ceiling = min(crossing(last, now, most), passed);
            ceiling = max(ceiling, first < last ? pieces_[last - 1].knot : floor);

            x[i] = floor, ceilings[i] = ceiling;
            pieces_[--first] = {floor, least, now};
            pieces_[last].knot = ceiling, pieces_[++last] = {0, most, now};
        }
        for (int i = n_ - 2; i >= 0; --i) x[i] = clip(x[i + 1], x[i], ceilings[i]);
    }

   private:
    // A sum beside its rounding error.
    struct Exact {
        double coarse = 0, fine = 0;

        Exact plus(double term) const {
            double total = coarse + term, added = total - coarse;
            double error = (coarse - (total - added)) + (term - added) + fine,
                   whole = total + error;
            return {whole, error - (whole - total)};
        }

        double since(Exact before) const { return (coarse - before.coarse) + (fine - before.fine); }
    };

    struct Sums {
        Exact weight, pull;
    };

    struct Piece {
        double knot, level;
        int birth;
    };

    int n_;
    In v_, weights_;
    std::vector<Sums> sums_;
    std::unique_ptr<Piece[]> pieces_;  // left unset, as a sweep touches few of them

    double weight(const Piece& piece, int now) const {
        return sums_[now].weight.since(sums_[piece.birth].weight);
    }
    double pull(const Piece& piece, int now) const {
        return sums_[now].pull.since(sums_[piece.birth].pull);
    }

    double above(int knot, int now, double target) const {
        const Piece& piece = pieces_[knot + (pieces_[knot].birth < pieces_[knot + 1].birth)];
        return piece.level - target + (weight(piece, now) * pieces_[knot].knot - pull(piece, now));
    }

    double crossing(int index, int now, double target) const {
        const Piece& piece = pieces_[index];
        if (piece.birth == now - 1) return v_[now - 1] + (target - piece.level) / weights_[now - 1];
        return (target - piece.level + pull(piece, now)) / weight(piece, now);
    }
};
