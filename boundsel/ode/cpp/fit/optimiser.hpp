// One descent, by damped Gauss-Newton steps within the bounds.
//
// Parameters may sit exactly on a bound and leave it again, so none crawls towards one. A log-scale
// parameter moves in log(value + offset), where the offset is the change that the data just notice.
// The damping is proportional to the gradient, which makes it independent of the objective's scale.
//
// Two things keep steps long in curved valleys. A step that disappoints gets a second one from
// where it landed, back to the valley's floor. If that fails too, log-scale parameters change
// between moving by factors and along straight lines: the first suits products, the second sums.
#pragma once
#include <chrono>
#include <functional>

#include "model/model.hpp"

// Of one free parameter. See objective/domain.py.
struct Range {
    double low, high, logarithmic, smallest_offset, largest_offset;
};

// A point with its quadratic model. Rows of the Hessian are padded to whole vectors.
struct Point {
    Doubles x;
    double nll = INF;
    Vecs gradient, hessian;

    int size() const { return static_cast<int>(x.size()); }
    int width() const { return blocks_for(size()); }
    double slope(int i) const { return gradient[i / LANES][i % LANES]; }
    double curvature(int i, int j) const { return hessian[i * width() + j / LANES][j % LANES]; }
};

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
        bool straight = false;
        double seconds = INF;
    };

    std::vector<Range> ranges;

    // From a point that has been evaluated.
    End minimise(const Objective& objective, Point& here, Settings settings) {
        last_failure_ = 0, failures_ = 0, holds_bounds_ = false;
        const bool converged = descend(objective, here, settings);
        if (last_failure_ && history_.size() - last_failure_ <= PATIENCE) {
            const double ridge = SETTLED_DAMPING * survey(here) + SMALLEST_RIDGE;
            const double forgone = propose(here, ridge, settings, trial_).gain;
            if (forgone > std::max(WORTH_HAVING, settings.tolerance)) return BLOCKED;
        }
        return converged ? CONVERGED : UNFINISHED;
    }

private:
    static constexpr int PATIENCE = 8;     // steps over which progress is judged
    static constexpr double HORIZON = 10;  // how many times that progress is still hoped for
    static constexpr double SMALLEST_RIDGE = 1e-12, NO_PULL = 1e-9, LEAST_DAMPING = 1e-8;
    static constexpr double SETTLED_DAMPING = 0.1, AT_BOUND = 1e-10;
    static constexpr double WORTH_HAVING = 0.01;  // a gain that lies beyond failing points
    static constexpr int MOST_CLIPS = 4, MOST_FAILURES = 5;

    struct Step {
        double gain, length;
    };

    bool has_value(const Objective& objective, Point& point) {
        const Trial trial = objective.evaluate(point);
        if (trial == FAILURE) last_failure_ = history_.size();
        failures_ = trial == FAILURE ? failures_ + 1 : 0;
        return trial == VALUE;
    }

    // A rate that only just leaves zero can make a steady state endlessly slow, so that ever
    // shorter steps fail too. The descent then goes on with such rates held.
    bool holds_bounds_anew(const Point& point) {
        if (holds_bounds_ || failures_ < MOST_FAILURES) return false;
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
        bool retried = false;
        int calm = 0;
        history_.assign(1, here.nll);
        while (static_cast<int>(history_.size()) <= settings.most_steps && in_time()) {
            const double pull = survey(here), ridge = damping * pull + SMALLEST_RIDGE;
            const Step step = propose(here, ridge, settings, trial_);
            if (pull < NO_PULL) return true;
            if (0 <= step.gain && step.gain < settings.tolerance / 10) {
                if (damping <= SETTLED_DAMPING || ++calm > 2) return true;
                damping = SETTLED_DAMPING;  // a long, flat valley may still lead somewhere
                continue;
            }
            const bool valid = step.gain > 0 && has_value(objective, trial_);
            if (valid && trial_.nll < here.nll) objective.accept();
            if (valid && here.nll - trial_.nll < step.gain / 4) {
                const double hope =
                    propose(trial_, ridge + survey(trial_) * 0.1, settings, second_).gain;
                if (trial_.nll - hope < here.nll - step.gain / 4 && has_value(objective, second_) &&
                    second_.nll < trial_.nll) {
                    std::swap(trial_, second_);
                    if (trial_.nll < here.nll) objective.accept();
                }
            }
            if (holds_bounds_anew(here)) {
                damping = SETTLED_DAMPING, last_failure_ = 0;
                continue;
            }
            const double gain = valid ? here.nll - trial_.nll : -INF;
            if (gain < std::abs(step.gain) / 4) {
                settings.straight = !settings.straight, retried = !retried;
                if (!retried || !valid)
                    damping = gain > 0 ? 3 * damping
                                       : std::max(4 * damping, 0.02 / std::max(step.length, 1e-3));
            } else {
                retried = false;
                if (gain > 0.7 * step.gain) damping = std::max(damping / 4, LEAST_DAMPING);
            }
            if (gain > 0) {
                std::swap(here, trial_);
                calm = gain < settings.tolerance ? calm + 1 : 0;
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
    double survey(const Point& point) {
        const int n = point.size();
        units_.resize(n), slope_.resize(n), loose_.resize(n);
        double pull = 0;
        for (int i = 0; i < n; ++i) {
            const Range& range = ranges[i];
            const double noticed = 1 / std::sqrt(std::abs(point.curvature(i, i)) + 1e-300);
            const double offset =
                std::min(std::max(noticed, range.smallest_offset), range.largest_offset);
            units_[i] = std::abs(point.x[i]) + offset;
            slope_[i] = point.slope(i) * units_[i];
            const double room = slope_[i] > 0 ? point.x[i] - range.low : range.high - point.x[i];
            loose_[i] = room > AT_BOUND * units_[i] && !(holds_bounds_ && is_off(point, i));
            pull += loose_[i] ? slope_[i] * slope_[i] : 0;
        }
        return std::sqrt(pull);
    }

    // The damped Newton step from the surveyed point. Coordinates stop at the edge of the box.
    Step propose(const Point& point, double ridge, const Settings& settings, Point& target) {
        const int n = point.size();
        auto by_factors = [&](int i) { return ranges[i].logarithmic != 0 && !settings.straight; };
        auto curvature = [&](int i, int j) {
            return point.curvature(i, j) * units_[i] * units_[j];
        };
        step_.assign(n, 0), free_.clear(), stopped_.clear();
        for (int i = 0; i < n; ++i)
            if (loose_[i]) free_.push_back(i);
        for (int clips = 0; clips < MOST_CLIPS && !free_.empty(); ++clips) {
            const int m = static_cast<int>(free_.size()), width = blocks_for(m + 1);
            system_.assign(m * width, Vec{});
            for (int a = 0; a < m; ++a) {
                double* row = reinterpret_cast<double*>(&system_[a * width]);
                for (int b = a; b < m; ++b) row[b] = curvature(free_[a], free_[b]);
                row[a] += ridge + 1e-14 * row[a];
                row[m] = -slope_[free_[a]];
                for (const int j : stopped_) row[m] -= curvature(free_[a], j) * step_[j];
            }
            solve(m, width);
            const size_t before = stopped_.size();
            int kept = 0;
            for (int a = 0; a < m; ++a) {
                const int i = free_[a];
                const double wanted = solution_[a];
                double room =
                    ((wanted < 0 ? ranges[i].low : ranges[i].high) - point.x[i]) / units_[i];
                if (by_factors(i)) room = std::log(std::max(1 + room, 1e-300));
                const double limit = std::min(std::abs(room), settings.longest_step);
                step_[i] = std::clamp(wanted, -limit, limit);
                step_[i] == wanted ? void(free_[kept++] = i) : stopped_.push_back(i);
            }
            free_.resize(kept);
            if (stopped_.size() == before) break;
        }
        target.x.resize(n);
        moved_.assign(point.width(), Vec{});
        Step result{0, 0};
        for (int i = 0; i < n; ++i) {
            const double change = units_[i] * (by_factors(i) ? std::expm1(step_[i]) : step_[i]);
            target.x[i] = std::clamp(point.x[i] + change, ranges[i].low, ranges[i].high);
            for (int w = 0; w < point.width(); ++w)
                moved_[w] += step_[i] * units_[i] * point.hessian[i * point.width() + w];
        }
        for (int i = 0; i < n; ++i) {
            result.gain -= step_[i] * (slope_[i] + units_[i] * moved_[i / LANES][i % LANES] / 2);
            result.length += step_[i] * step_[i];
        }
        result.length = std::sqrt(result.length);
        return result;
    }

    // Symmetric elimination on the upper triangle, with the right-hand side as the last column.
    // A coordinate whose pivot is lost to rounding stays where it is.
    void solve(int m, int width) {
        auto at = [&](int a, int b) { return system_[a * width + b / LANES][b % LANES]; };
        solution_.resize(m);
        for (int k = 0; k < m; ++k) {
            const double inverse = solution_[k] = at(k, k) > 0 ? 1 / at(k, k) : 0;
            for (int a = k + 1; a < m; ++a)
                if (const double share = at(k, a) * inverse; share != 0)
                    for (int w = a / LANES; w < width; ++w)
                        system_[a * width + w] -= share * system_[k * width + w];
        }
        for (int k = m - 1; k >= 0; --k) {
            double sum = at(k, m);
            for (int b = k + 1; b < m; ++b) sum -= at(k, b) * solution_[b];
            solution_[k] = finite_or_zero(solution_[k] * sum);
        }
    }

    size_t last_failure_ = 0;  // the step, counted from 1
    int failures_ = 0;         // in a row
    bool holds_bounds_ = false;
    Point trial_, second_;
    Doubles units_, slope_, step_, solution_, history_;
    Ints loose_, free_, stopped_;
    Vecs system_, moved_;
};
