// One descent, by damped Gauss-Newton steps within the bounds.
//
// Parameters may sit exactly on a bound and leave it again, so none crawls towards one. A log-scale
// parameter moves in log(value + offset), where the offset is the change that the data just notice.
// The damping is proportional to the gradient, which makes it independent of the objective's scale.
//
// A step that disappoints gets a second one from where it landed, back to the valley's floor.
#pragma once
#include <chrono>
#include <functional>

#include "fit/box_step.hpp"
#include "fit/valley.hpp"

class Optimiser {
public:
    enum Trial { VALUE, FAR_WORSE, FAILURE };
    // As `End` in contract.py. A BLOCKED descent stopped at points that cannot be simulated.
    enum End { UNFINISHED, CONVERGED, BLOCKED };

    struct Objective {
        std::function<Trial(Point&)> evaluate;  // may improve the point
        std::function<void()> accept;           // the last point evaluated is the new position
    };
    struct Settings {
        double tolerance;
        double rival = INF;  // a descent that will not reach this value is given up
        int most_steps = 400;
        double damping = 0.1;
        double longest_step = 3;  // in natural units
        bool straight = false;    // log-scale parameters begin by moving along straight lines
        double seconds = INF;
    };

    std::vector<Range> ranges;

    // From a point that has been evaluated.
    End minimise(const Objective& objective, Point& here, Settings settings) {
        last_failure_ = 0, refusals_ = 0, holds_bounds_ = false;
        valley_.begin(ranges, settings.straight);
        const bool converged = descend(objective, here, settings);
        if (last_failure_ && history_.size() - last_failure_ <= PATIENCE) {
            valley_.forget_curvature();
            const double ridge = SETTLED_DAMPING * measure(here) + SMALLEST_RIDGE;
            const double forgone = propose(here, ridge, settings, trial_).gain;
            if (forgone > std::max({WORTH_HAVING, settings.tolerance, here.solver_error}))
                return BLOCKED;
        }
        return converged ? CONVERGED : UNFINISHED;
    }

private:
    static constexpr int PATIENCE = 8;     // steps over which progress is judged
    static constexpr double HORIZON = 10;  // how many times that progress is still hoped for
    static constexpr double SMALLEST_RIDGE = 1e-12, LEVEL = 1e-9, LEAST_DAMPING = 1e-8;
    static constexpr double SETTLED_DAMPING = 0.1, AT_BOUND = 1e-10, ROUNDING = 1e-13;
    static constexpr double WORTH_HAVING = 0.01;  // a gain that lies beyond failing points
    static constexpr int MOST_REFUSALS = 5;

    struct Step {
        double gain, length;
    };

    bool has_value(const Objective& objective, Point& point) {
        const Trial trial = objective.evaluate(point);
        if (trial == FAILURE) last_failure_ = history_.size();
        return trial == VALUE;
    }

    // A rate that only just leaves zero can make a steady state endlessly slow, or quite another
    // one, so that ever shorter steps are refused too. The descent goes on with such rates held.
    bool holds_bounds_anew(const Point& point) {
        if (holds_bounds_ || refusals_ < MOST_REFUSALS) return false;
        for (int i = 0; i < point.size(); ++i) holds_bounds_ |= loose_[i] && is_off(point, i);
        return holds_bounds_;
    }
    bool is_off(const Point& point, int i) const { return point.x[i] == 0 && ranges[i].low == 0; }

    // Says whether the steps died away.
    bool descend(const Objective& objective, Point& here, Settings settings) {
        const auto began = std::chrono::steady_clock::now();
        auto in_time = [&] {  // for one more step of twice the average length
            if (settings.seconds == INF) return true;
            const std::chrono::duration<double> spent = std::chrono::steady_clock::now() - began;
            return spent.count() * (1 + 2. / history_.size()) < settings.seconds;
        };
        double& damping = settings.damping;
        int calm = 0;
        history_.assign(1, here.nll);
        while (static_cast<int>(history_.size()) <= settings.most_steps && in_time()) {
            const double tolerance = std::max(settings.tolerance, here.solver_error);
            const double steepness = measure(here), ridge = damping * steepness + SMALLEST_RIDGE;
            const Step step = propose(here, ridge, settings, trial_);
            if (steepness < LEVEL) return true;
            if (0 <= step.gain && step.gain < tolerance / 10) {
                // A long, flat valley may still lead somewhere, and a kink can pass for curvature.
                const bool was_held_back = valley_.forget_curvature() || damping > SETTLED_DAMPING;
                if (!was_held_back || ++calm > 2) return true;
                damping = std::min(damping, SETTLED_DAMPING);
                continue;
            }
            const bool valid = step.gain > 0 && has_value(objective, trial_);
            if (valid && trial_.nll < here.nll) objective.accept();
            const double success = valid ? (here.nll - trial_.nll) / step.gain : -INF;
            if (valid) valley_.learn(here, trial_, units_, success);
            if (valid && success < 0.25) {
                const double hope =
                    propose(trial_, ridge + measure(trial_) * 0.1, settings, second_).gain;
                if (trial_.nll - hope < here.nll - step.gain / 4 && has_value(objective, second_) &&
                    second_.nll < trial_.nll) {
                    std::swap(trial_, second_);
                    if (trial_.nll < here.nll) objective.accept();
                }
            }
            const double gain = valid ? here.nll - trial_.nll : -INF;
            refusals_ = gain > 0 ? 0 : refusals_ + 1;
            if (holds_bounds_anew(here)) {
                damping = SETTLED_DAMPING, last_failure_ = 0;
                continue;
            }
            if (gain <= 0)
                damping = std::max(4 * damping, 0.02 / std::max(step.length, 1e-3));
            else if (gain < step.gain / 4)
                damping *= 3;
            else if (success > 0.7)
                damping = std::max(damping / 4, LEAST_DAMPING);
            if (gain > 0) {
                std::swap(here, trial_);
                calm = gain < tolerance ? calm + 1 : 0;
                if (calm >= 2) return true;
            }
            history_.push_back(here.nll);
            const double progress =
                history_.size() > PATIENCE ? history_.end()[-PATIENCE - 1] - here.nll : INF;
            if (HORIZON * progress < here.nll - settings.rival) break;
        }
        return false;
    }

    // Works out natural units, and which parameters can move. Returns the gradient's length.
    double measure(const Point& point) {
        const int n = point.size();
        units_.resize(n), slope_.resize(n), loose_.resize(n);
        double steepness = 0;
        for (int i = 0; i < n; ++i) {
            const Range& range = ranges[i];
            const double noticed = 1 / std::sqrt(std::abs(point.curvature(i, i)) + 1e-300);
            const double offset =
                std::min(std::max(noticed, range.smallest_offset), range.largest_offset);
            units_[i] = std::abs(point.x[i]) + offset;
            slope_[i] = point.slope(i) * units_[i];
            const double room = slope_[i] > 0 ? point.x[i] - range.low : range.high - point.x[i];
            loose_[i] = room > AT_BOUND * units_[i] && !(holds_bounds_ && is_off(point, i));
            steepness += loose_[i] ? slope_[i] * slope_[i] : 0;
        }
        return std::sqrt(steepness);
    }

    // The damped Newton step from the measured point.
    Step propose(const Point& point, double ridge, const Settings& settings, Point& target) {
        auto curvature = [&](int i, int j) {
            return point.curvature(i, j) * units_[i] * units_[j] + valley_.missing(i, j);
        };
        free_.clear();
        for (int i = 0; i < point.size(); ++i)
            if (loose_[i]) free_.push_back(i);
        const int m = static_cast<int>(free_.size());
        box_.resize(m);
        for (int a = 0; a < m; ++a) {
            const int i = free_[a];
            auto towards = [&](double bound) {
                const double step = valley_.step(i, (bound - point.x[i]) / units_[i]);
                return std::clamp(step, -settings.longest_step, settings.longest_step);
            };
            double* row = box_.row(a);
            for (int b = a; b < m; ++b) row[b] = curvature(i, free_[b]);
            row[a] += ridge + 1e-14 * row[a];
            box_.slope[a] = slope_[i];
            box_.low[a] = towards(ranges[i].low), box_.high[a] = towards(ranges[i].high);
        }
        box_.solve();
        target.x = point.x;
        double gain = 0, squares = 0;
        for (int a = 0; a < m; ++a) {
            const int i = free_[a];
            const double step = box_.step[a], x = point.x[i] + units_[i] * valley_.change(i, step);
            const bool on_bound = step < 0 && x - ranges[i].low < ROUNDING * std::abs(point.x[i]);
            target.x[i] = on_bound ? ranges[i].low : std::clamp(x, ranges[i].low, ranges[i].high);
            double rise = curvature(i, i) * step / 2;
            for (int b = 0; b < a; ++b) rise += curvature(i, free_[b]) * box_.step[b];
            gain -= step * (slope_[i] + rise), squares += step * step;
        }
        return {gain, std::sqrt(squares)};
    }

    size_t last_failure_ = 0;  // the step, counted from 1
    int refusals_ = 0;         // in a row
    bool holds_bounds_ = false;
    Point trial_, second_;
    Doubles units_, slope_, history_;
    Ints loose_, free_;
    Valley valley_;
    BoxStep box_;
};
