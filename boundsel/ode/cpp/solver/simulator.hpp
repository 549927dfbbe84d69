// Every stage's trajectory at one point, and each cell's observable and noise with derivatives.
//
// Absolute tolerances follow the solution. A state's scale is a small share of its peak, and no
// more than the change that would alter an observable by its own size. Amounts of 1e-20, and a
// decay over many decades on a log scale, are thus resolved like any others.
#pragma once
#include "solver/course.hpp"

class Simulator {
public:
    using Listener = std::function<bool(int cell)>;

    Simulator(const Model& model, const Plan& plan)
        : model_(model),
          plan_(plan),
          n_(model.n_states),
          course_(model, plan),
          trajectories_(plan.stages.size()),
          first_cell_(plan.stages.size() + 1) {
        size_t size = 0;
        for (const Cell& cell : plan.cells) {
            offsets_.push_back(size), size += readout(cell).size();
            ++first_cell_[cell.stage + 1];
            smallest_level_ =
                cell.level > 0 ? std::min(smallest_level_, cell.level) : smallest_level_;
        }
        for (size_t i = 1; i < first_cell_.size(); ++i) first_cell_[i] += first_cell_[i - 1];
        readings_.resize(size);
    }

    // Gives a lane to each free parameter that moves a stage. `column` is -1 for the others.
    void bind(const Ints& column, const Doubles& offsets) {
        const Lanes none(plan_.n_parameters, model_.functions.size() - model_.first_readout);
        for (size_t i = 0; i < trajectories_.size(); ++i) {
            const Stage& stage = plan_.stages[i];
            Trajectory& out = trajectories_[i];
            out.lanes = stage.parent < 0 ? none : trajectories_[stage.parent].lanes;
            out.input_lane.clear(), out.input_offsets.clear();
            for (size_t k = 0; k < stage.acts.size(); ++k) {
                const int source = stage.inputs.source[k];
                const bool free = source >= 0 && column[source] >= 0 && stage.acts[k];
                out.input_lane.push_back(
                    free ? out.lanes.give(source, plan_.influences[source], stage.settles()) : -1);
                out.input_offsets.push_back(free ? offsets[column[source]] : 0);
            }
            out.x.resize(stage.times.size() * n_);
            out.s.resize(out.x.size() * blocks_for(out.lanes.count()));
        }
    }

    void forget_scales() {
        for (Trajectory& out : trajectories_) out.scale.clear();
    }

    // `share` of a state's size is its scale, until a trajectory says more.
    Status simulate(const double* theta, Course::Controls& controls, double share,
                    const Listener& listener) {
        std::fill(model_.errors.begin(), model_.errors.end(), 0);
        const double error = model_.errors[n_] = LARGEST_ERROR * controls.rtol;
        for (size_t i = 0; i < trajectories_.size(); ++i) {
            const Stage& stage = plan_.stages[i];
            Trajectory& out = trajectories_[i];
            out.state.blocks = controls.with_lanes ? blocks_for(out.lanes.count()) : 0;
            course_.begin(stage, theta, stage.parent < 0 ? nullptr : &trajectories_[stage.parent],
                          out);
            if (out.scale.empty()) guess_scale(out, share);
            for (int k = 0; k < n_; ++k)
                model_.errors[k] = std::max(model_.errors[k], error * out.scale[k] / share);
            inherit_scales(stage, out);
            int cell = first_cell_[i];
            const long withheld = std::max(controls.steps - controls.most_steps, 0L);
            controls.steps -= withheld;
            const Status status = course_.run(stage, out, controls, [&](int time_index) {
                for (; cell < first_cell_[i + 1] && plan_.cells[cell].time_index == time_index;
                     ++cell) {
                    observe(cell, theta);
                    if (!listener(cell)) return false;
                }
                return true;
            });
            controls.steps += withheld;
            if (status) return status;
        }
        return FINE;
    }

    // Sets the scales from the last simulation. Says whether that had used far too coarse a one.
    bool adapt_scales(double share, double horizon) {
        bool coarse = false;
        resolution_.assign(trajectories_.size() * n_, INF);
        for (size_t i = trajectories_.size(); i-- > 0;) {
            Trajectory& out = trajectories_[i];
            double* resolution = resolution_.data() + i * n_;
            for (int c = first_cell_[i]; c < first_cell_[i + 1]; ++c)
                if (plan_.cells[c].time <= horizon) resolve(c, resolution);
            double largest = 0;
            for (const double peak : out.peak) largest = std::max(largest, peak);
            for (int k = 0; k < n_; ++k) {
                if (const int parent = plan_.stages[i].parent; parent >= 0)
                    resolution_[parent * n_ + k] =
                        std::min(resolution_[parent * n_ + k], resolution[k]);
                if (out.peak[k] == 0) continue;
                // A state that arises from rounding alone must not be resolved.
                const double size =
                    std::max(out.peak[k], out.start[k] == 0 ? ROUNDING * largest : 0);
                // A small inoculum that grows would carry its first errors along.
                const bool given = plan_.stages[i].parent < 0 && out.start[k] != 0;
                const double inoculum = given ? std::abs(out.start[k]) : INF;
                const double wanted =
                    std::max(std::min({share * size, resolution[k], inoculum}), TINIEST);
                coarse |= out.scale[k] > FAR * wanted;
                out.scale[k] = wanted;
            }
        }
        return coarse;
    }

    // From the stored states, so that parameters which move none can change without a simulation.
    void observe(int index, const double* theta) {
        const Cell& cell = plan_.cells[index];
        cell.arguments.fill(theta, arguments_);
        const double* x = trajectories_[cell.stage].x.data() + cell.time_index * n_;
        readout(cell).evaluate(x, arguments_.data(), &readings_[offsets_[index]]);
    }

    // One that kept the last simulation from a steady state, or -1.
    int restless_state() const { return course_.restless_state(); }

    const Function& readout(const Cell& cell) const {
        return model_.functions[model_.first_readout + cell.readout];
    }
    // The observable, the noise, and the derivatives that `readout` lists.
    const double* reading(int cell) const { return &readings_[offsets_[cell]]; }
    const Trajectory& trajectory(const Cell& cell) const { return trajectories_[cell.stage]; }

private:
    static constexpr double FAR = 1000, ROUNDING = 1e-10, TINIEST = 1e-250;
    static constexpr double DEEPEST = 1e-8;        // below the data, on a log scale
    static constexpr double LARGEST_ERROR = 1000;  // over a time course, in tolerances of a step

    void inherit_scales(const Stage& stage, Trajectory& out) const {
        out.steady_scale = out.scale;
        if (stage.parent < 0) return;
        const Trajectory& parent = trajectories_[stage.parent];
        for (int k = 0; k < n_; ++k)
            if (out.start[k] == parent.state.values[k])
                out.steady_scale[k] = std::max(out.scale[k], parent.steady_scale[k]);
    }

    void guess_scale(Trajectory& out, double share) const {
        double smallest = INF;
        for (const double x : out.start)
            smallest = x != 0 ? std::min(smallest, std::abs(x)) : smallest;
        if (smallest == INF) smallest = std::min(smallest_level_, 1.0);
        for (const double x : out.start)
            out.scale.push_back(std::max(share * (x != 0 ? std::abs(x) : smallest), TINIEST));
    }

    void resolve(int index, double* resolution) const {
        const Cell& cell = plan_.cells[index];
        const Function& function = readout(cell);
        const double* out = reading(index);
        const double size = std::abs(out[0]) +
                            (cell.base != 0 ? DEEPEST * cell.level : cell.level + std::abs(out[1]));
        for (int k = 0; k < function.n_derivatives(); ++k)
            if (const int state = function.column[k];
                state >= 0 && function.row[k] == 0 && size > 0)
                resolution[state] = std::min(resolution[state], size / std::abs(out[2 + k]));
    }

    const Model& model_;
    const Plan& plan_;
    const int n_;
    Course course_;
    std::vector<Trajectory> trajectories_;
    Ints first_cell_;
    std::vector<size_t> offsets_;
    Doubles readings_, arguments_, resolution_;
    double smallest_level_ = INF;
};
