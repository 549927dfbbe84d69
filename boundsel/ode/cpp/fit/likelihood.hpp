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

    // Over some of the plan's series. `column` gives each parameter's place in the point, or -1.
    Status assemble(const Ints& series, const Ints& column, const double* theta, const View& view,
                    Point& point) {
        const int width = point.width();
        point.gradient.assign(width, Vec{}), point.hessian.assign(point.size() * width, Vec{});
        point.nll = plan_.constant, loss_ = 0;
        for (const int number : series)
            if (const Status status = add_series(plan_.series[number], column, view, point))
                return status;
        point.nll += loss_;
        for (size_t k = 0; view.with_priors && k < plan_.priors.size(); ++k) {
            const Prior& prior = plan_.priors[k];
            const Cost cost = prior_cost(prior, theta[prior.parameter], view.rounding);
            point.nll += cost.value;
            if (const int i = column[prior.parameter]; i >= 0)
                point.add(i, cost.slope, cost.curvature);
        }
        double everything = point.nll;
        for (int i = 0; i < point.size(); ++i) everything += point.slope(i) + point.curvature(i, i);
        return std::isfinite(everything) ? FINE : NOT_FINITE;
    }

    double loss() const { return loss_; }

private:
    // A derivative of the readout: by a state, or by the argument at a place in `row_`.
    struct Term {
        int slope, by;
    };

    // A series depends on few of the parameters, so it is summed over those alone.
    Status add_series(const Ints& cells, const Ints& column, const View& view, Point& point) {
        lay_out(plan_.cells[cells[0]], column);
        double noise = 1, log_noise = 0;
        for (const int index : cells) {
            const Cell& cell = plan_.cells[index];
            if (cell.time > view.horizon) break;
            const double* reading = simulator_.reading(index);
            if (cell.base != 0 && reading[0] <= 0) return LOG_OF_ZERO;
            if (reading[1] <= 0) return NO_NOISE;
            const Misfit fit = of(index, view);
            loss_ += fit.loss;
            add(index, 0, fit.weight * fit.residual * fit.slope,
                fit.weight * fit.slope * fit.slope);
            if (view.relative) continue;
            if (reading[1] != noise) noise = reading[1], log_noise = std::log(noise);
            point.nll += cell.count * log_noise;
            shares[index] = fit.loss + cell.count * log_noise;
            // The mean of the expected and the observed curvature never overshoots log noise.
            add(index, 1, (cell.count - fit.strain) / noise,
                (cell.count + fit.strain) / (1 + cell.laplace) / (noise * noise));
        }
        scatter(point);
        return FINE;
    }

    // `row_` holds the stage's lanes, and then the free arguments.
    void lay_out(const Cell& cell, const Ints& column) {
        const Function& readout = simulator_.readout(cell);
        trajectory_ = &simulator_.trajectory(cell);
        const auto& seats = trajectory_->lanes.seen_by(cell.readout);
        const bool moves = !seats.empty() && column[seats[0].parameter] >= 0;
        blocks_ = moves ? trajectory_->state.blocks : 0;
        used_.clear(), places_.clear();
        for (size_t i = 0; moves && i < seats.size(); ++i)
            used_.push_back(seats[i].lane), places_.push_back(column[seats[i].parameter]);
        int size = blocks_ * LANES;
        for (const int what : {0, 1}) by_state_[what].clear(), by_argument_[what].clear();
        for (int k = 0; k < readout.n_derivatives(); ++k) {
            if (const int by = readout.column[k]; by >= 0) {
                if (moves) by_state_[readout.row[k]].push_back({k, by});
            } else if (const int source = cell.arguments.source[-1 - by];
                       source >= 0 && column[source] >= 0) {
                by_argument_[readout.row[k]].push_back({k, size});
                used_.push_back(size++), places_.push_back(column[source]);
            }
        }
        width_ = blocks_for(size);
        row_.resize(width_), gradient_.assign(width_, Vec{}), upper_.assign(size * width_, Vec{});
    }

    // The derivatives of a cell's observable (0) or noise (1).
    void add(int index, int what, double slope, double curvature) {
        const auto &by_state = by_state_[what], &by_argument = by_argument_[what];
        if (by_state.empty() && by_argument.empty()) return;
        const double* d = simulator_.reading(index) + 2;
        const Vec* s = trajectory_->s.data() + plan_.cells[index].time_index * blocks_ * n_;
        double* row = scalars(row_);
        for (int w = 0; w < width_; ++w) {
            Vec sum;
            if (w < blocks_)
                for (const Term& term : by_state) sum += d[term.slope] * s[w * n_ + term.by];
            row_[w] = sum;
        }
        for (const Term& term : by_argument) row[term.by] = d[term.slope];
        for (int w = by_state.empty() ? blocks_ : 0; w < width_; ++w)
            gradient_[w] += slope * row_[w];
        for (const int i : used_)
            if (const double factor = curvature * row[i]; factor != 0)
                for (int w = i / LANES; w < width_; ++w) upper_[i * width_ + w] += factor * row_[w];
    }

    void scatter(Point& point) const {
        const double *own_gradient = scalars(gradient_), *upper = scalars(upper_);
        double *gradient = scalars(point.gradient), *hessian = scalars(point.hessian);
        const int stride = point.width() * LANES, own_stride = width_ * LANES;
        for (size_t a = 0; a < used_.size(); ++a) {
            gradient[places_[a]] += own_gradient[used_[a]];
            for (size_t b = 0; b < used_.size(); ++b) {
                const auto [i, j] = std::minmax(used_[a], used_[b]);
                hessian[places_[a] * stride + places_[b]] += upper[i * own_stride + j];
            }
        }
    }

    const Plan& plan_;
    const Simulator& simulator_;
    const int n_;
    double loss_ = 0;
    // Of the series in hand:
    const Trajectory* trajectory_ = nullptr;
    std::vector<Term> by_state_[2], by_argument_[2];
    Ints used_, places_;  // the entries of `row_` that count, and where each goes in the point
    Vecs row_, gradient_, upper_;
    int blocks_ = 0, width_ = 0;
};
