// Solves of one program after another, with no word from Python: the attempts "lifted" and
// "interior point" of `solving/schedule.py`. What they cannot settle is left to that schedule.
#pragma once

#include <chrono>

#include "../interior/steps.h"
#include "judge.h"
#include "lifted.h"

struct Plan {
    double eps_abs, eps_rel;
    double aim;        // tolerances, down to which a point that has passed is improved
    double rival;      // the finish's cost, in iterations; infinite if there is none
    double factor;     // and that of a new factor
    int most, memory;  // iterations, and Anderson's steps
};

class Runs {
   public:
    Trial best;
    double error = INF;  // of the best point
    int iterations = 0, steps = 0;

    // Each solve starts from the last one's solution, and with what that one learned.
    Runs(const Program& program, const Plan& plan, std::function<bool()> is_late)
        : program_(program), plan_(plan), is_late_(std::move(is_late)) {}

    bool solve(const Scales& scales) {
        Judge judge(program_, scales, plan_.eps_abs, plan_.eps_rel);
        bool warm = error <= 1 && !scales.is_far(best.point.x);
        Candidate start = warm ? best.point : at_zero();
        bool doubted = trials_ >= CHANCES && spent_ > WORTH * plan_.rival;
        doubted = doubted && ++doubts_ % int(RETRIAL);
        error = INF, iterations = steps = 0;
        try {
            iterate(judge, start, warm, doubted);
        } catch (const Breakdown&) {
        }
        if (double own = iterations + (error <= 1 ? 0 : plan_.rival); !doubted && own < INF)
            spent_ += (own - spent_) / min(++trials_, int(CHANCES) + 1);
        try {
            if (!(error <= 1) && plan_.rival < INF) finish(judge, error < INF ? best.point : start);
        } catch (const Breakdown&) {
        }
        return error <= 1;
    }

   private:
    static inline Tuned FIRST_TEST{"runs.FIRST_TEST"}, WORTH{"runs.WORTH"},
        PATIENCE{"runs.PATIENCE"}, TRIAL{"runs.TRIAL"}, RETRIAL{"runs.RETRIAL"},
        CHANCES{"runs.CHANCES"}, MOST_STEPS{"runs.MOST_STEPS"}, SPARE_STEPS{"runs.SPARE_STEPS"},
        FIRST_ERROR{"stage.FIRST_ERROR"}, LOST{"stage.LOST"};

    const Program& program_;
    const Plan plan_;
    std::function<bool()> is_late_;
    double level_ = 0, usual_ = 0;  // of the penalties, and the iterations that a solve takes
    double spent_ = 0;              // in a full trial of FDRS, with any finish, as a running mean
    int trials_ = 0, doubts_ = 0;

    Candidate at_zero() const {
        Vec points(program_.offset.begin(), program_.offset.begin() + program_.copies);
        return {Vec(program_.size()), points, Vec(program_.copies)};
    }

    double test(Judge& judge, Candidate point, bool settled) {
        Trial trial = judge.test(std::move(point));
        if (!settled) judge.foresee(trial);
        double own = worse(worse(trial.primal, trial.dual), trial.gap);
        if (own <= error) error = own, best = std::move(trial);
        return own;
    }

    void iterate(Judge& judge, const Candidate& start, bool warm, bool doubted) {
        Lifted stage(program_, start, level_, plan_.memory, warm ? int(FIRST_TEST) : 1);
        double most = min<double>(plan_.most, doubted ? FIRST_TEST : PATIENCE * plan_.rival);
        double due = min(max<double>(FIRST_TEST, 0.6 * usual_), most), first_error = INF;
        for (int first_count = 0;;) {
            do stage.advance();
            while (++iterations < due);
            bool had_passed = error <= 1;
            test(judge, stage.candidate(), false);
            if (error <= 1 && !had_passed) most = min(plan_.most, 3 * iterations + 20);
            if (error <= plan_.aim || iterations >= most || is_late_()) break;
            double left = FIRST_TEST;
            if (first_count) {
                double rate = std::log(first_error / error) / (iterations - first_count);
                left = rate > 0 ? std::log(error / plan_.aim) / rate + 1 : INF;
                double spent = iterations + plan_.factor * stage.factorizations;
                if (error > 1 && spent > TRIAL * plan_.rival && left > PATIENCE * plan_.rival)
                    break;
            }
            if (!first_count || iterations > 3 * first_count)
                first_count = iterations, first_error = error;
            due = min(iterations + clip(left, 3, FIRST_TEST + 0.3 * iterations), most);
        }
        level_ = stage.balance.level;
        if (error <= 1) usual_ = usual_ ? 0.7 * usual_ + 0.3 * iterations : iterations;
        stage.system.leave_factor(*program_.analyses);
    }

    void finish(Judge& judge, const Candidate& start) {
        Interior stage(program_, start);
        double goal = plan_.aim / FIRST_ERROR;
        int most = min(int(MOST_STEPS), plan_.most - iterations);
        while (steps < most && stage.growth < LOST && !is_late_()) {
            try {
                stage.advance(), ++steps;
            } catch (const Breakdown&) {
                most = steps;
            }
            if (stage.progress > goal && steps < most) continue;
            bool had_passed = error <= 1;
            double own = test(judge, stage.point.candidate(), true);
            if (error <= plan_.aim) return;
            if (error <= 1 && !had_passed) most = min(most, steps + int(SPARE_STEPS));
            goal = plan_.aim * (stage.progress + TINY) / (own + TINY);
        }
    }
};
