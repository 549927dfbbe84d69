// Whether a time course has reached its steady state, from looks at it as the time doubles.
//
// A small drift is not enough, since a slow process drifts little for a long time. The drift must
// also be dying away, or be no more than rounding while each rate is balanced by its opposite.
// Only the states that later measurements depend on are waited for.
#pragma once
#include "model/plan.hpp"
#include "solver/sliding.hpp"

class SteadyState {
public:
    SteadyState(const Model& model, const Plan& plan, Sliding& sliding)
        : model_(model),
          plan_(plan),
          sliding_(sliding),
          n_(model.n_states),
          rates_(model.rates().size()) {}

    int restless = -1;  // a state that was not steady at the last look

    void begin(const Stage& stage, const Tolerance& tolerance) {
        awaited_ = &stage.awaited, tolerance_ = tolerance, earlier_time_ = 0;
        paces_.assign(n_, 0), falls_.assign(n_, 0), relaxations_.assign(n_, 0);
    }

    // `time` counts from the last jump.
    bool reached(State& state, double time) {
        bool steady = false;
        if (earlier_time_ > 0)
            steady = hardly_drifts(state, time) && has_settled(state, time);
        else
            lane_peaks_.assign(state.blocks, Vec{});
        earlier_ = state, earlier_time_ = time;
        return steady;
    }

private:
    static constexpr double DRIFT = 100;        // in units of the tolerance
    static constexpr double ROUNDING = 1e-6;    // likewise
    static constexpr double LANE_DRIFT = 1e-4;  // of the sensitivities' size
    static constexpr double FALLING = 0.9;      // a share of the last look's value
    static constexpr int FALLS = 3;             // in a row, that show a drift to be dying away
    static constexpr double RELAXED = 100;      // relaxation times

    double size(const State& state, int i) const {
        return std::abs(state.values[i]) + tolerance_.scale[i];
    }
    double drift(const State& state, int i) const {
        return std::abs(state.values[i] - earlier_.values[i]) / size(state, i);
    }

    bool hardly_drifts(const State& state, double time) {
        const double reach = std::max(1.0, plan_.patience / time);
        const double e_folds = std::log(time / earlier_time_);
        restless = -1;
        for (const int i : *awaited_) {
            const double pace = drift(state, i) / e_folds;
            const bool small = drift(state, i) * reach <= DRIFT * tolerance_.rtol;
            falls_[i] = small && pace > 0 && pace < FALLING * paces_[i] ? falls_[i] + 1 : 0;
            paces_[i] = small ? pace : 0;
            if (!small) restless = i;
        }
        return restless < 0;
    }

    bool has_settled(State& state, double time) {
        const Function& rates = model_.rates();
        sliding_.rates(state.values.data(), rates_.data());
        earlier_relaxations_ = relaxations_;
        turnovers_.assign(n_, 0), relaxations_.assign(n_, 0);
        for (int k = 0; k < rates.n_derivatives(); ++k) {
            const int i = rates.row[k], by = rates.column[k];
            if (by < n_) turnovers_[i] += std::abs(rates_[n_ + k]) * size(state, by);
            if (by == i) relaxations_[i] = std::abs(rates_[n_ + k]);
        }
        double fastest = 0;
        for (const int i : *awaited_) fastest = std::max(fastest, relaxations_[i]);
        const double noise = ROUNDING * tolerance_.rtol * (10 + fastest * (time - earlier_time_));
        for (const int i : *awaited_) {
            const bool balanced = std::abs(rates_[i]) <= DRIFT * tolerance_.rtol * turnovers_[i];
            const bool resting = balanced || (sliding_.any() && drift(state, i) <= 1e-15);
            if (falls_[i] < FALLS && !(resting && drift(state, i) <= noise)) restless = i;
        }
        return lanes_have_settled(state, time) && restless < 0;
    }

    // A sensitivity can grow for ever, as that to a leak which is off. So it is waited for only
    // while its state may still be relaxing.
    bool lanes_have_settled(State& state, double time) {
        bool settled = true;
        for (int b = 0; b < state.blocks; ++b) {
            Vec drift;
            for (const int i : *awaited_) {
                const Vec& s = state.block(b)[i];
                lane_peaks_[b] = larger(lane_peaks_[b], absolute(s));
                const double rate = relaxations_[i];
                const bool relaxing =
                    rate > FALLING * earlier_relaxations_[i] && rate * time < RELAXED;
                if (time < plan_.patience || relaxing)
                    drift = larger(drift, absolute(s - earlier_.block(b)[i]));
            }
            settled &= largest(drift - LANE_DRIFT * lane_peaks_[b]) <= 0;
        }
        return settled;
    }

    const Model& model_;
    const Plan& plan_;
    Sliding& sliding_;
    const int n_;
    const Ints* awaited_ = nullptr;
    Tolerance tolerance_{};
    State earlier_;
    double earlier_time_ = 0;
    Doubles rates_, paces_, turnovers_, relaxations_, earlier_relaxations_;
    Ints falls_;
    Vecs lane_peaks_;
};
