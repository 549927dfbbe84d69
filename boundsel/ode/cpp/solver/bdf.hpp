// A stiff solver: backward differentiation formulas of order 1 to 6 with variable coefficients
// (Hairer, Norsett and Wanner, Solving Ordinary Differential Equations I, III.5).
//
// Each step takes a fresh Jacobian at the predictor and makes one linearly implicit solve. The
// sensitivity equations are linear, so the same factors solve them exactly. Their error is
// controlled too, since a switch that is off leaves the states at rest while their sensitivities
// move. Times count from the last restart.
#pragma once
#include <array>

#include "solver/sliding.hpp"

class Bdf {
public:
    Bdf(const Model& model, Sliding& sliding)
        : model_(model),
          sliding_(sliding),
          n_(model.n_states),
          width_(blocks_for(n_)),
          rates_(model.rates().size() + 8),
          lu_(model.lu_size),
          predicted_(width_),
          residual_(width_),
          weights_(width_),
          scale_(width_),
          peak_(width_),
          units_(width_) {
        for (Node& node : nodes_) node.x.resize(width_);
    }

    // No step is longer than `first` + `growth` * time, so that no mode is damped away that is
    // still too small for the error test to see.
    struct Caps {
        double first, growth;
    };

    // If the system is `forced` by an input, that can move the sensitivities alone.
    bool restart(State& state, const Tolerance& tolerance, Caps caps, bool forced) {
        state_ = &state, caps_ = caps, rtol_ = tolerance.rtol, forced_ = forced;
        if (sliding_.any()) project(state);
        origin_ = state.values[model_.time];
        for (int i = 0; i < HISTORY; ++i) {
            past_[i] = &nodes_[i];
            past_[i]->s.resize(state.blocks * n_);
        }
        Node &now = *past_[0], &before = *past_[1];
        load(now.x, state.values.data());
        std::fill(scale_.begin(), scale_.end(), Vec{Vec{}.lanes + 1});
        std::copy_n(tolerance.scale, n_, scalars(scale_));
        peak_ = now.x;
        for (int b = 0; b < state.blocks; ++b) std::copy_n(state.block(b), n_, &now.s[b * n_]);
        lane_peaks_.assign(state.blocks * n_, Vec{});
        sliding_.rates(state.values.data(), rates_.data());
        double speed = 0;
        for (int i = 0; i < n_; ++i) {
            if (!std::isfinite(rates_[i] + state.values[i])) return false;
            speed = std::max(
                speed, std::abs(rates_[i]) / (std::abs(state.values[i]) + tolerance.scale[i]));
        }
        h_ = std::min(caps.first, std::sqrt(rtol_) / (speed + 1e-300));
        // An invented earlier point on the tangent gives the first step its predictor.
        load(before.x, rates_.data());
        for (int w = 0; w < width_; ++w) before.x[w] = now.x[w] - h_ * before.x[w];
        find_forcing();
        invent_lanes(now, before);
        now.t = 0, before.t = -h_;
        order_ = used_order_ = 1, since_choice_ = 0, stored_ = 1, watches_lanes_ = state.blocks;
        return h_ > 0;
    }

    double time() const { return past_[0]->t; }
    double peak(int i) const { return std::abs(peak_[i / LANES][i % LANES]); }

    // One accepted step, which does not pass `stop`. Each attempt costs one of the budget.
    bool step(double stop, long& budget) {
        for (int refusals = 0; --budget >= 0 && refusals < MOST_REFUSALS; ++refusals) {
            const double now = time(), left = stop - now;
            const double target = h_ * 1.05 >= left ? stop : now + (h_ * 2 > left ? left / 2 : h_);
            if (!(target > now)) return false;
            h_ = target - now;
            watches_lanes_ |= forced_ && FEW_STEPS * h_ > left;
            double error = attempt(target);
            if (error <= 1 && refusals < MOST_LANE_REFUSALS && h_ > LANE_SHORTEST * now)
                error = std::max(error, lane_error_);
            if (error <= 1) {
                accept(error);
                return true;
            }
            h_ *= error < INF ? std::max(SAFETY * root_of(1 / error, order_ + 1), 0.1) : 0.1;
            order_ -= refusals > 0 && order_ > 1;
            since_choice_ = 0;
        }
        return false;
    }

    // A state that has decayed to nothing can overshoot within the tolerance. If it decays as its
    // square, it would then run away below zero.
    void lift_overshoots() {
        for (int i = 0; i < n_; ++i) {
            const double x = scalars(past_[0]->x)[i], scale = scalars(scale_)[i];
            if (x < 0 && -x < OVERSHOOT * rtol_ * scale && peak(i) > DECAYED * scale)
                for (Node& node : nodes_) scalars(node.x)[i] -= x;
        }
    }

    // The states alone. The ends of a step are asked for again and again.
    void states_at(double t, double* x) const {
        for (const Node* node : {past_[0], past_[1]})
            if (t == node->t) {
                std::copy_n(scalars(node->x), n_, x);
                return;
            }
        interpolate(t, x, nullptr, 0);
    }

    // The solution at a time within the last step. Blocks of `s` lie `stride` apart.
    void interpolate(double t, double* x, Vec* s, int stride) const {
        double weights[HISTORY];
        const int count = used_order_ + 1;
        lagrange(past_.data(), count, t, weights);
        for (int i = 0; i < n_; ++i) {
            const double newest = scalars(past_[0]->x)[i];
            double sum = 0;
            for (int j = 1; j < count; ++j) sum += weights[j] * (scalars(past_[j]->x)[i] - newest);
            x[i] = newest + sum;
        }
        for (int b = 0; s && b < state_->blocks; ++b)
            for (int i = 0; i < n_; ++i) {
                Vec sum;
                for (int j = 0; j < count; ++j) sum += weights[j] * past_[j]->s[b * n_ + i];
                s[b * stride + i] = sum;
            }
    }

private:
    static constexpr int MOST_ORDER = 6, HISTORY = MOST_ORDER + 2, MOST_REFUSALS = 40;
    static constexpr double SAFETY = 0.87;
    static constexpr double OVERSHOOT = 10, DECAYED = 100;  // in tolerances; in scales
    // Sensitivities only steer, so their tolerance is wider, and they cannot end a simulation.
    static constexpr double LANE_TOLERANCE = 1000;
    static constexpr int MOST_LANE_REFUSALS = 12;
    static constexpr double LANE_SHORTEST = 1e-9;  // a step, as a share of the time
    // They are looked at now and then while the states' error exceeds theirs by this factor.
    static constexpr double LANE_MARGIN = 3;
    // Always, if an input changes within this many steps.
    static constexpr double FEW_STEPS = 4;
    static constexpr double SMALLEST_PIVOT = 1e-9;  // of I - hJ; a shorter step cures it
    // Each order stays stable while steps grow by about this factor.
    static constexpr double MOST_GROWTH[MOST_ORDER + 1] = {0, 10, 2.4, 1.62, 1.3, 1.15, 1.08};

    struct Node {
        double t = 0;
        Vecs x, s;
    };

    // One term by which the constants drive the sensitivities.
    struct Push {
        const Vec* tangent;
        int slope, target;
    };

    void load(Vecs& x, const double* values) const {
        if (width_) x.back() = Vec{};
        std::copy_n(values, n_, scalars(x));
    }

    // Within a few percent, from the bits of the exponent; a step size needs no more.
    static double root_of(double x, int degree) {
        constexpr long long ONE = 0x3ff0000000000000;
        static constexpr double SHARE[] = {0, 1, 1. / 2, 1. / 3, 1. / 4, 1. / 5, 1. / 6, 1. / 7};
        long long bits;
        __builtin_memcpy(&bits, &x, sizeof bits);
        bits = static_cast<long long>(static_cast<double>(bits - ONE) * SHARE[degree]) + ONE;
        __builtin_memcpy(&x, &bits, sizeof bits);
        return x;
    }

    static void lagrange(Node* const* nodes, int count, double t, double* weights) {
        for (int j = 0; j < count; ++j) {
            double above = 1, below = 1;
            const double unit = 1 / (nodes[0]->t - nodes[count - 1]->t);
            for (int m = 0; m < count; ++m)
                if (m != j)
                    above *= (t - nodes[m]->t) * unit, below *= (nodes[j]->t - nodes[m]->t) * unit;
            weights[j] = above / below;
        }
    }

    double norm(const Vecs& errors) const {
        Vec largest, sum;
        for (int w = 0; w < width_; ++w) {
            const Vec ratio{absolute(errors[w]).lanes * weights_[w].lanes};
            largest = larger(largest, ratio), sum += ratio;
        }
        double result = 0, any = 0;
#pragma GCC unroll 8
        for (int lane = 0; lane < LANES; ++lane)
            result = std::max(result, largest[lane]), any += sum[lane];
        return any < INF ? result : INF;
    }

    void project(State& state) {
        sliding_.rates(state.values.data(), rates_.data());
        std::fill(residual_.begin(), residual_.end(), Vec{});
        sliding_.correct(scalars(residual_));
        for (int i = 0; i < n_; ++i) state.values[i] += scalars(residual_)[i];
        for (int b = 0; b < state.blocks; ++b) sliding_.correct(state.block(b), state.block(b));
    }

    // A constant depends on few parameters, so most blocks of its tangent are zero.
    void find_forcing() {
        const Function& rates = model_.rates();
        forcing_.clear();
        for (int k = 0; k < rates.n_derivatives(); ++k)
            for (int b = 0; rates.column[k] >= n_ && b < state_->blocks; ++b)
                if (const Vec& tangent = state_->block(b)[rates.column[k]]; !is_zero(tangent))
                    forcing_.push_back({&tangent, k, b * n_ + rates.row[k]});
    }

    void invent_lanes(const Node& now, Node& before) {
        const Function& rates = model_.rates();
        const double* d = rates_.data() + n_;
        before.s = now.s;
        for (const Push& push : forcing_)
            before.s[push.target] -= h_ * d[push.slope] * *push.tangent;
        for (int k = 0; k < rates.n_derivatives(); ++k)
            for (int b = 0; rates.column[k] < n_ && b < state_->blocks; ++b)
                before.s[b * n_ + rates.row[k]] -= h_ * d[k] * now.s[b * n_ + rates.column[k]];
        correct_lanes(before.s.data());
    }

    void correct_lanes(Vec* s) {
        for (int b = 0; sliding_.any() && b < state_->blocks; ++b)
            sliding_.correct(state_->block(b), s + b * n_);
    }

    // How far the sensitivities of `node` lie from a weighted sum of earlier ones, in units of
    // their tolerance. Each lane has one scale: its largest sensitivity so far, as a share of the
    // state.
    template <int Count = 0>
    double lane_distance(const Node& node, Node* const* earlier, const double* weights,
                         int count = Count) {
        for (int w = 0; w < width_; ++w)
            units_[w].lanes = 1 / (absolute(peak_[w]) + scale_[w]).lanes;
        const Vec* past[HISTORY];
        for (int j = 0; j < count; ++j) past[j] = earlier[j]->s.data();
        Vec worst;
        for (int b = 0, k = 0; b < state_->blocks; ++b) {
            Vec error, size = state_->negligible[b];
            for (int i = 0; i < n_; ++i, ++k) {
                Vec miss = node.s[k];
                lane_peaks_[k] = larger(absolute(past[0][k]), lane_peaks_[k]);
                size = larger(scalars(units_)[i] * larger(absolute(miss), lane_peaks_[k]), size);
#pragma GCC unroll 7
                for (int j = 0; j < (Count ? Count : count); ++j) miss -= weights[j] * past[j][k];
                error = larger(scalars(units_)[i] * absolute(miss), error);
            }
            worst = larger(Vec{error.lanes / size.lanes}, worst);
        }
        return largest(worst) / (LANE_TOLERANCE * rtol_);
    }

    double attempt(double target) {
        static constexpr std::array BY_ORDER{&Bdf::attempt<1>, &Bdf::attempt<2>, &Bdf::attempt<3>,
                                             &Bdf::attempt<4>, &Bdf::attempt<5>, &Bdf::attempt<6>};
        return (this->*BY_ORDER[order_ - 1])(target);
    }

    // Writes the new point over the oldest, and returns its error in units of the tolerance.
    template <int K>
    double attempt(double target) {
        // The new slope is shift * x - sum of beta[j] * past x. Distances are in units of the step.
        double distance[K + 1], beta[K], ahead[K + 1], shift = 0;
        const double rate = 1 / h_;
        for (int j = 0; j <= K; ++j) distance[j] = (target - past_[j]->t) * rate;
        ahead[K] = 1;
#pragma GCC unroll 6
        for (int j = 0; j < K; ++j) {
            double above = 1, below = 1;
#pragma GCC unroll 6
            for (int m = 0; m < K; ++m)
                if (m != j) above *= distance[m], below *= distance[m] - distance[j];
            const double last = distance[K] - distance[j],
                         share = above / (below * distance[j] * last);
            beta[j] = share * last * rate, shift += beta[j];
            ahead[j] = share * distance[j] * distance[K], ahead[K] -= ahead[j];
        }
        Node& next = *past_[HISTORY - 1];
        double* v = state_->values.data();
        for (int w = 0; w < width_; ++w) {
            const Vec newest = past_[0]->x[w];
            Vec change = ahead[K] * (past_[K]->x[w] - newest), memory;
#pragma GCC unroll 6
            for (int j = 1; j < K; ++j) {
                const Vec back = past_[j]->x[w] - newest;
                change += ahead[j] * back, memory += beta[j] * back;
            }
            predicted_[w] = newest + change;
            residual_[w] = memory - shift * change;
            weights_[w].lanes = 1 / (rtol_ * (absolute(newest) + scale_[w])).lanes;
            __builtin_memcpy(v + w * LANES, &predicted_[w], sizeof(Vec));
        }
        v[model_.time] = origin_ + target;
        sliding_.rates(v, rates_.data());
        const double* d = rates_.data() + n_;
        if (!(model_.code.factor(d, shift, lu_.data()) * shift < 1 / SMALLEST_PIVOT)) return INF;
        double* residual = scalars(residual_);
        for (int i = 0; i < n_; ++i) residual[i] += rates_[i];
        model_.code.solve(lu_.data(), residual);
        if (sliding_.any()) sliding_.prepare(lu_.data()), sliding_.correct(residual);
        const double error = norm(residual_) / distance[K];
        if (!(error <= 1)) return error;
        for (int w = 0; w < width_; ++w) next.x[w] = predicted_[w] + residual_[w];
        next.t = target;
        const Vec* past[K];
        for (int j = 0; j < K; ++j) past[j] = past_[j]->s.data();
        Vec* s = next.s.data();
        for (int i = 0, count = state_->blocks * n_; i < count; ++i) {
            Vec sum = beta[0] * past[0][i];
#pragma GCC unroll 6
            for (int j = 1; j < K; ++j) sum += beta[j] * past[j][i];
            s[i] = sum;
        }
        for (const Push& push : forcing_) s[push.target] += d[push.slope] * *push.tangent;
        model_.code.sweep(lu_.data(), state_->blocks, s);
        correct_lanes(s);
        lane_error_ = 0;
        if (state_->blocks && (watches_lanes_ || since_choice_ == K)) {
            lane_error_ = lane_distance<K + 1>(next, past_.data(), ahead) / distance[K];
            watches_lanes_ = LANE_MARGIN * lane_error_ > error;
        }
        return error;
    }

    // The error that another order would have made in the last step.
    double error_of(int order) {
        double weights[HISTORY];
        lagrange(past_.data() + 1, order + 1, time(), weights);
        for (int w = 0; w < width_; ++w) {
            Vec sum;
            for (int j = 0; j <= order; ++j)
                sum += weights[j] * (past_[j + 1]->x[w] - past_[0]->x[w]);
            residual_[w] = sum;
        }
        double error = norm(residual_);
        if (watches_lanes_)
            error = std::max(error, lane_distance(*past_[0], past_.data() + 1, weights, order + 1));
        return error * h_ / (time() - past_[order + 1]->t);
    }

    void accept(double error) {
        std::rotate(past_.begin(), past_.end() - 1, past_.end());
        used_order_ = order_, stored_ += stored_ < HISTORY;
        for (int w = 0; w < width_; ++w)
            peak_[w] = larger(absolute(peak_[w]), absolute(past_[0]->x[w]));
        const double cap = caps_.first + caps_.growth * time();
        auto growth = [&](int order, double estimate) {
            const double wanted = SAFETY * root_of(1 / (estimate + 1e-30), order + 1);
            return std::min({wanted, MOST_GROWTH[order], cap / h_});
        };
        double best = growth(order_, error);
        if (++since_choice_ > order_) {
            const int order = order_;
            since_choice_ = 0;
            if (order > 1)
                if (double lower = growth(order - 1, error_of(order - 1)); lower > 1.05 * best)
                    best = lower, order_ = order - 1;
            if (order < MOST_ORDER && stored_ >= order + 3)
                if (double higher = growth(order + 1, error_of(order + 1)); higher >= best)
                    best = higher, order_ = order + 1;
        }
        h_ *= best;
    }

    const Model& model_;
    Sliding& sliding_;
    const int n_, width_;
    State* state_ = nullptr;
    Caps caps_{};
    Doubles rates_, lu_;
    Vecs predicted_, residual_, weights_, scale_, peak_, units_, lane_peaks_;
    std::vector<Push> forcing_;
    std::array<Node, HISTORY> nodes_;
    std::array<Node*, HISTORY> past_{};  // newest first
    double origin_ = 0, rtol_ = 0, h_ = 0, lane_error_ = 0;
    bool forced_ = false, watches_lanes_ = false;
    int order_ = 1, used_order_ = 1, since_choice_ = 0, stored_ = 0;
};
