// One problem's objective, and descents on it.
#pragma once
#include <numeric>

#include "fit/hierarchy.hpp"

// As `Options` in objective/contract.py.
struct Options {
    double rtol, share, steps, rounding, horizon, relative, with_priors, hierarchical;
    double tolerance, rival, iterations, seconds, pull;
};

class Kernel {
public:
    Kernel(Reader in, const Generated& code)
        : model_(in, code),
          plan_(in),
          simulator_(model_, plan_),
          likelihood_(plan_, simulator_, model_.n_states),
          hierarchy_(plan_, simulator_, likelihood_),
          series_(plan_.series.size()) {
        std::iota(series_.begin(), series_.end(), 0);
        for (const Cell& cell : plan_.cells) n_measured_ += cell.count;
    }

    long simulations = 0;  // points that were simulated to the end
    long evaluations = 0;  // those of them with sensitivities
    Point point;

    void bind(Reader in) {
        free_ = in.wholes();
        column_.assign(plan_.n_parameters, -1);
        optimiser_.ranges.clear();
        for (size_t i = 0; i < free_.size(); ++i) {
            column_[free_[i]] = static_cast<int>(i);
            optimiser_.ranges.push_back(
                {in.number(), in.number(), in.number(), in.number(), in.number()});
        }
        Doubles offsets;
        for (const Range& range : optimiser_.ranges) offsets.push_back(range.largest_offset);
        simulator_.bind(column_, offsets);
        hierarchy_.bind(column_, optimiser_.ranges);
        fixed_noise_ = true;
        for (const Ints& cells : plan_.series) {
            const Cell& cell = plan_.cells[cells[0]];
            const Function& readout = simulator_.readout(cell);
            for (int k = 0; k < readout.n_derivatives(); ++k) {
                const int by = readout.column[k],
                          source = by < 0 ? cell.arguments.source[-1 - by] : -1;
                fixed_noise_ &=
                    readout.row[k] == 0 || (by < 0 && (source < 0 || column_[source] < 0));
            }
        }
    }

    // The values of the free parameters that `Options::pull` draws them to.
    void pull_to(const double* values) { towards_.assign(values, values + free_.size()); }

    // Owes nothing to earlier calls. Simulates again for as long as the tolerances prove coarse.
    Status evaluate(double* theta, const Options& options) {
        options_ = options, theta_ = theta;
        view_ = {options.rounding, options.horizon, options.relative != 0,
                 options.with_priors != 0};
        point.x.clear();
        for (const int parameter : free_) point.x.push_back(theta[parameter]);
        const auto budget =
            static_cast<long>(options.steps * static_cast<double>(plan_.stages.size()));
        // The scales are found more cheaply by rough passes without sensitivities.
        const Course::Controls full = controls(budget);
        Course::Controls scouting = full;
        scouting.rtol = std::max(options.rtol, SCOUTING_RTOL), scouting.with_lanes = false;
        if (!free_.empty() && !find_scales(scouting, MOST_PASSES).status && !simulate(full, INF) &&
            !simulator_.adapt_scales(options.share, options.horizon))
            return finish(point, FIRST_INNER_STEPS);
        Passes passes = find_scales(full, MOST_PASSES);
        while (passes.status && passes.good)  // with fewer, if the finer tolerances cannot be met
            passes = find_scales(full, passes.good);
        return passes.status ? passes.status : finish(point, FIRST_INNER_STEPS);
    }

    // `theta` becomes the best point found.
    Status descend(double* theta, const Options& options, Optimiser::End& end) {
        if (const Status status = evaluate(theta, options)) return status;
        long budget = 0;
        double ceiling = INF;
        const bool bounded =
            (fixed_noise_ || view_.relative) && !(options.hierarchical != 0 && hierarchy_.any());
        auto accept = [&] {
            simulator_.adapt_scales(options.share, options.horizon);
            budget = STEP_ALLOWANCE * steps_ + SPARE_STEPS * static_cast<long>(plan_.stages.size());
            ceiling = bounded ? HOPELESS_LOSS * likelihood_.loss() + SPARE_LOSS : INF;
        };
        auto try_point = [&](Point& trial) {
            place(trial);
            Status status = simulate(controls(budget), ceiling);
            if (!status) status = finish(trial, INNER_STEPS);
            return status == FINE       ? Optimiser::VALUE
                   : status == HOPELESS ? Optimiser::FAR_WORSE
                                        : Optimiser::FAILURE;
        };
        accept();
        Optimiser::Settings settings{options.tolerance, options.rival,
                                     static_cast<int>(options.iterations)};
        settings.seconds = options.seconds;
        end = optimiser_.minimise({try_point, accept}, point, settings);
        place(point);
        return FINE;
    }

    // Of the last evaluation: each cell's observable and noise.
    void read(double* out) const {
        for (size_t cell = 0; cell < plan_.cells.size(); ++cell)
            std::copy_n(simulator_.reading(cell), 2, out + 2 * cell);
    }

    int restless_state() const { return simulator_.restless_state(); }
    const Doubles& shares() const { return likelihood_.shares; }

private:
    static constexpr double SCOUTING_RTOL = 5e-3;
    static constexpr int MOST_PASSES = 8, FIRST_INNER_STEPS = 20, INNER_STEPS = 4;
    // A trial point is given up when it takes far more steps, or fits far worse, than the position.
    static constexpr long STEP_ALLOWANCE = 4, SPARE_STEPS = 300;
    static constexpr double HOPELESS_LOSS = 100, SPARE_LOSS = 1000;
    // Residuals far beyond the noise magnify the solver's error, by about this share of their loss.
    static constexpr double MAGNIFIED = 0.3;

    Course::Controls controls(long budget) const {
        const long most_steps = STEP_ALLOWANCE * static_cast<long>(options_.steps);
        return {options_.rtol, options_.horizon, budget, most_steps, true};
    }

    void place(const Point& where) {
        for (size_t i = 0; i < free_.size(); ++i) theta_[free_[i]] = where.x[i];
    }

    struct Passes {
        Status status;  // of the last
        int good;
    };
    // Simulates until the scales settle.
    Passes find_scales(const Course::Controls& controls, int most) {
        simulator_.forget_scales();
        for (int good = 0;;) {
            if (const Status status = simulate(controls, INF)) return {status, good};
            if (++good == most || !simulator_.adapt_scales(options_.share, options_.horizon))
                return {FINE, good};
        }
    }

    Status simulate(Course::Controls controls, double ceiling) {
        const long budget = controls.steps;
        double loss = 0;
        const Status status = simulator_.simulate(theta_, controls, options_.share, [&](int cell) {
            return ceiling == INF || !((loss += likelihood_.of(cell, view_).loss) > ceiling);
        });
        steps_ = budget - controls.steps;
        return status;
    }

    Status finish(Point& where, int inner_steps) {
        simulations += 1, evaluations += !free_.empty();
        if (options_.hierarchical != 0)
            hierarchy_.solve(theta_, view_, options_.tolerance, inner_steps);
        for (size_t i = 0; i < free_.size(); ++i) where.x[i] = theta_[free_[i]];
        const Status status = likelihood_.assemble(series_, column_, theta_, view_, where);
        where.solver_error = MAGNIFIED * options_.rtol * (likelihood_.loss() - n_measured_);
        if (options_.pull > 0) add_pull(where);
        return status;
    }

    // As `Domain.pull` in objective/domain.py.
    void add_pull(Point& where) const {
        for (int i = 0; i < where.size(); ++i) {
            if (options_.hierarchical != 0 && hierarchy_.solves(free_[i])) continue;
            const Range& range = optimiser_.ranges[i];
            const double knee =
                range.logarithmic != 0 ? range.low + range.smallest_offset : range.largest_offset;
            const double away = std::asinh(where.x[i] / knee) - std::asinh(towards_[i] / knee);
            const double unit = std::hypot(where.x[i], knee), stiffness = options_.pull;
            where.nll += stiffness * away * away / 2;
            where.add(i, stiffness * away / unit, stiffness / (unit * unit));
        }
    }

    const Model model_;
    const Plan plan_;
    Simulator simulator_;
    Likelihood likelihood_;
    Hierarchy hierarchy_;
    Optimiser optimiser_;
    Ints series_, free_, column_;
    Doubles towards_;
    Options options_{};
    View view_{};
    double* theta_ = nullptr;
    double n_measured_ = 0;
    long steps_ = 0;
    bool fixed_noise_ = false;
};
