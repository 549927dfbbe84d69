// What a descent learns about its valley from the points that it tries, accepted or not.
//
// How it bends. A rate in a sum should move along a straight line, and one in a product by factors.
// So each log-scale parameter moves evenly in some power of itself between 1 and 0: the one that
// would have kept its effect per step the same.
//
// How it is curved beyond the Gauss-Newton matrix. A step zigzags wherever that matrix is too flat,
// and damping it would slow all other directions too. So the missing curvature is collected from
// the gradients' changes (a structured secant update; Dennis, Gay and Welsch 1981), and is kept
// positive.
//
// Steps are in natural units: each parameter's size, with its offset.
#pragma once
#include "fit/point.hpp"

class Valley {
public:
    void begin(const std::vector<Range>& ranges, bool straight) {
        n_ = static_cast<int>(ranges.size());
        powers_.clear(), bends_.clear(), missing_.assign(n_ * n_, 0);
        for (const Range& range : ranges) {
            bends_.push_back(range.logarithmic != 0);
            powers_.push_back(bends_.back() && !straight ? 0 : 1);
        }
    }

    double missing(int i, int j) const { return missing_[i * n_ + j]; }

    // Says whether any had been learnt.
    bool forget_curvature() {
        const bool any = std::any_of(missing_.begin(), missing_.end(), [](double x) { return x; });
        std::fill(missing_.begin(), missing_.end(), 0);
        return any;
    }

    // The change that a step makes.
    double change(int i, double step) const {
        const double power = powers_[i];
        if (power == 1) return step;
        return std::expm1(power < FLAT ? step : std::log1p(std::max(power * step, -1.0)) / power);
    }
    // The step that makes a change.
    double step(int i, double change) const {
        const double power = powers_[i];
        if (power == 1) return change;
        const double e_folds = std::log1p(std::max(change, ALL_BUT));
        return power < FLAT ? e_folds : std::expm1(power * e_folds) / power;
    }

    // `units` are those at `from`. `success` is the step's gain, as a share of the predicted one.
    void learn(const Point& from, const Point& to, const Doubles& units, double success) {
        changes_.resize(n_), steps_.resize(n_);
        double squares = 0;
        for (int i = 0; i < n_; ++i) {
            changes_[i] = (to.x[i] - from.x[i]) / units[i];
            steps_[i] = step(i, changes_[i]), squares += steps_[i] * steps_[i];
        }
        const double length = std::sqrt(squares);
        if (success > WORST_SECANT && length < LONGEST_SECANT)
            learn_curvature(from, to, units, length);
        const double kept = success > 0 ? std::exp(-FADING * length) : 1;
        for (double& entry : missing_) entry *= kept;
        learn_powers(from, to);
    }

private:
    static constexpr double FLAT = 1e-3;  // a lower power counts as a logarithm
    static constexpr double ALL_BUT = -1 + 1e-15;
    // A step that is longer or fares worse has left the floor, which swamps what is to be learnt.
    static constexpr double LONGEST_SECANT = 1, WORST_SECANT = -3;
    static constexpr double FADING = 0.5;        // e-folds of the missing curvature, per unit moved
    static constexpr double LEAST_COSINE = 0.1;  // between a step and the surprise that it met
    static constexpr double UNLEARNT = 0.9;      // of a curvature that turns out too large
    // A move says little of a power if its square is below this share of the longest, plus this.
    static constexpr double MINOR = 0.1, TINY = 1e-3;

    void learn_curvature(const Point& from, const Point& to, const Doubles& units, double length) {
        paces_.resize(n_), known_.assign(n_, 0), surprise_.resize(n_);
        for (int i = 0; i < n_; ++i)
            paces_[i] = units[i] * std::pow(1 + changes_[i], 1 - powers_[i]);
        double seen = 0, expected = 0, squares = 0;  // the first two are along the step
        for (int i = 0; i < n_; ++i) {
            double before = 0, after = 0;
            for (int j = 0; j < n_; ++j) {
                before += from.curvature(i, j) * units[j] * steps_[j];
                after += to.curvature(i, j) * paces_[j] * steps_[j];
                known_[i] += missing(i, j) * steps_[j];
            }
            const double beyond =
                (to.slope(i) - after / 2) * paces_[i] - (from.slope(i) + before / 2) * units[i];
            seen += steps_[i] * beyond, expected += steps_[i] * known_[i];
            surprise_[i] = steps_[i] != 0 ? beyond - known_[i] : 0;
            squares += surprise_[i] * surprise_[i];
        }
        if (seen > expected)
            add(surprise_,
                1 / std::max(seen - expected, LEAST_COSINE * length * std::sqrt(squares)));
        else if (expected > 0)
            add(known_, UNLEARNT * (std::max(seen, 0.0) / expected - 1) / expected);
    }

    void add(const Doubles& direction, double weight) {
        for (int i = 0; i < n_; ++i)
            for (int j = 0; j < n_; ++j)
                missing_[i * n_ + j] += finite_or_zero(weight * direction[i] * direction[j]);
    }

    // A parameter's effect on the predictions is the root of its own curvature.
    void learn_powers(const Point& from, const Point& to) {
        auto e_folds = [&](int i) {
            return bends_[i] ? finite_or_zero(std::log1p(changes_[i])) : 0;
        };
        double longest = 0;
        for (int i = 0; i < n_; ++i) longest = std::max(longest, std::abs(e_folds(i)));
        for (int i = 0; i < n_; ++i) {
            const double moved = e_folds(i);
            if (moved == 0) continue;
            const double growth = std::log(to.curvature(i, i) / from.curvature(i, i)) / 2;
            const double seen = std::clamp(1 + finite_or_zero(growth) / moved, 0.0, 1.0);
            const double trust = moved * moved / (moved * moved + MINOR * longest * longest + TINY);
            powers_[i] += trust * (seen - powers_[i]);
        }
    }

    int n_ = 0;
    Ints bends_;
    Doubles powers_, missing_, changes_, steps_, paces_, known_, surprise_;
};
