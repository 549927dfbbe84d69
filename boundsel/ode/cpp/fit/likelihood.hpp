// The negative log-likelihood of the last simulation, its gradient and its Gauss-Newton matrix.
#pragma once
#include "fit/densities.hpp"
#include "fit/optimiser.hpp"
#include "solver/simulator.hpp"

// Which likelihood is meant.
struct View {
    double rounding;
    double horizon;  // later measurements are left out
    bool relative, with_priors;
};

class Likelihood {
public:
    Likelihood(const Plan& plan, const Simulator& simulator, int n_states)
        : shares(plan.cells.size()), plan_(plan), simulator_(simulator), n_(n_states) {}

    Doubles shares;  // each cell's part of the last value, but for a constant

    Misfit of(int index, const View& view) const {
        const double* reading = simulator_.reading(index);
        const Cell& cell = plan_.cells[index];
        return view.relative ? relative_misfit(cell, reading[0])
                             : misfit(cell, reading[0], reading[1], view.rounding);
    }

    double priors(const double* theta, const View& view) const {
        double sum = 0;
        for (const Prior& prior : plan_.priors)
            sum += prior_cost(prior, theta[prior.parameter], view.rounding).value;
        return view.with_priors ? sum : 0;
    }

    // Over some cells. `column` gives each parameter's place in the point, or -1.
    Status assemble(const Ints& cells, const Ints& column, const double* theta, const View& view,
                    Point& point) {
        const int width = point.width();
        point.gradient.assign(width, Vec{}), point.hessian.assign(point.size() * width, Vec{});
        point.nll = plan_.constant, loss_ = 0;
        double noise = 1, log_noise = 0;
        for (const int index : cells) {
            const Cell& cell = plan_.cells[index];
            if (cell.time > view.horizon) continue;
            const double* reading = simulator_.reading(index);
            if (cell.base != 0 && reading[0] <= 0) return LOG_OF_ZERO;
            if (reading[1] <= 0) return NO_NOISE;
            const Misfit fit = of(index, view);
            loss_ += fit.loss;
            if (gather(index, 0, column, width))
                add(point, fit.weight * fit.residual * fit.slope,
                    fit.weight * fit.slope * fit.slope);
            if (view.relative) continue;
            if (reading[1] != noise) noise = reading[1], log_noise = std::log(noise);
            point.nll += cell.count * log_noise;
            shares[index] = fit.loss + cell.count * log_noise;
            // The mean of the expected and the observed curvature never overshoots log noise.
            if (gather(index, 1, column, width))
                add(point, (cell.count - fit.pull) / noise,
                    (cell.count + fit.pull) / (1 + cell.laplace) / (noise * noise));
        }
        point.nll += loss_;
        for (size_t k = 0; view.with_priors && k < plan_.priors.size(); ++k) {
            const Prior& prior = plan_.priors[k];
            const Cost cost = prior_cost(prior, theta[prior.parameter], view.rounding);
            point.nll += cost.value;
            if (const int i = column[prior.parameter]; i >= 0) {
                point.gradient[i / LANES].add(i % LANES, cost.slope);
                point.hessian[i * width + i / LANES].add(i % LANES, cost.curvature);
            }
        }
        double everything = point.nll;
        for (int i = 0; i < point.size(); ++i) everything += point.slope(i) + point.curvature(i, i);
        return std::isfinite(everything) ? FINE : NOT_FINITE;
    }

    double loss() const { return loss_; }

private:
    // The derivatives of a cell's observable (0) or noise (1), into `row_`. Says if there are any.
    bool gather(int index, int what, const Ints& column, int width) {
        const Cell& cell = plan_.cells[index];
        const Function& readout = simulator_.readout(cell);
        const Trajectory& trajectory = simulator_.trajectory(cell);
        const double* d = simulator_.reading(index) + 2;
        const auto& seats = trajectory.lanes.seen_by(cell.readout);
        const bool moves = !seats.empty() && column[seats[0].parameter] >= 0;
        const int blocks = moves ? trajectory.state.blocks : 0;
        const Vec* s = trajectory.s.data() + cell.time_index * blocks * n_;
        bool through_states = false;
        places_.clear();
        auto put = [&](int place, double value) {
            if (value == 0) return;
            if (places_.empty()) row_.assign(width * LANES, 0);
            if (row_[place] == 0) places_.push_back(place);
            row_[place] += value;
        };
        for (int k = 0; k < readout.n_derivatives(); ++k) {
            if (readout.row[k] != what) continue;
            if (const int by = readout.column[k]; by >= 0) {
                if (!through_states) sums_.assign(blocks, Vec{}), through_states = true;
                for (int b = 0; b < blocks; ++b) sums_[b] += d[k] * s[b * n_ + by];
            } else if (const int source = cell.arguments.source[-1 - by];
                       source >= 0 && column[source] >= 0) {
                put(column[source], d[k]);
            }
        }
        if (through_states && moves)
            for (const auto& [lane, parameter] : seats)
                put(column[parameter], sums_[lane / LANES][lane % LANES]);
        return !places_.empty();
    }

    void add(Point& point, double slope, double curvature) {
        const int width = point.width();
        for (int w = 0; w < width; ++w) {
            Vec part;
            __builtin_memcpy(&part.lanes, &row_[w * LANES], sizeof part);
            point.gradient[w] += slope * part;
            for (const int i : places_) point.hessian[i * width + w] += curvature * row_[i] * part;
        }
    }

    const Plan& plan_;
    const Simulator& simulator_;
    const int n_;
    Doubles row_;
    Vecs sums_;
    Ints places_;
    double loss_ = 0;
};
