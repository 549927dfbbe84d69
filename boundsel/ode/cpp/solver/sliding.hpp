// A state that is pushed against its own switching limit from both sides slides along it
// (Filippov, Differential Equations with Discontinuous Righthand Sides).
//
// The rates are then a blend of those on the two sides, with the share of the far side that keeps
// the state on the surface. Each step solves for that share as for a Lagrange multiplier, so the
// states and their sensitivities stay on the surface exactly. Sliding ends when a share leaves
// [0, 1]. Meanwhile the surface's side is 0.
#pragma once
#include "model/model.hpp"

class Sliding {
public:
    explicit Sliding(const Model& model)
        : model_(model),
          roots_(model.functions[Model::ROOTS]),
          n_(model.n_states),
          size_(model.rates().size()),
          gaps_(roots_.size()),
          scratch_(size_) {}

    bool any() const { return !limits_.empty(); }
    bool along(int surface) const { return place_of(surface) >= 0; }
    void clear() { limits_.clear(); }

    // The rates and their derivatives.
    void rates(double* variables, double* out) {
        if (limits_.empty()) return model_.rates().evaluate(variables, nullptr, out);
        blend(variables, out);
    }

    // For a state that is on the surface. Says whether it stays there.
    bool enter(State& state, int surface) {
        double& side = state.values[model_.first_side + surface];
        const double before = side;
        limits_.push_back({surface, before > 0 ? 1. : -1., {}, {}});
        blend(state.values.data(), scratch_.data());
        if (holds(limits_.size() - 1)) return true;
        limits_.pop_back(), side = before;
        return false;
    }

    void leave(int surface) { limits_.erase(limits_.begin() + place_of(surface)); }

    bool goes_on(double* variables) {
        blend(variables, scratch_.data());
        for (size_t j = 0; j < limits_.size(); ++j)
            if (!holds(j)) return false;
        return true;
    }

    // Leaves each surface that no longer holds the state, and adds it to `left`.
    void release(State& state, Ints& left) {
        while (any() && !goes_on(state.values.data())) {
            size_t j = 0;
            while (holds(j)) ++j;
            const Limit& limit = limits_[j];
            const double away = !attracts(j)      ? limit.speed
                                : limit.share < 0 ? limit.near
                                                  : -limit.near;
            state.values[model_.first_side + limit.surface] = (away > 0) - (away < 0);
            left.push_back(limit.surface);
            leave(limit.surface);
        }
    }

    // After `rates`. Corrections follow from the factors of a step, or are instant without any.
    void prepare(const double* lu) {
        for (Limit& limit : limits_) {
            limit.response.assign(limit.change.begin(), limit.change.begin() + n_);
            if (lu) model_.code.solve(lu, limit.response.data());
        }
        couple();
    }

    // Makes a change of the states end on the surfaces.
    void correct(double* change) {
        misses_.clear();
        for (const Limit& limit : limits_)
            misses_.push_back(gaps_[limit.surface] + across(limit.surface, change));
        remove(misses_, change);
    }

    void correct(const Vec* tangents, Vec* s) {
        lane_misses_.assign(limits_.size(), Vec{});
        for (int k = 0; k < roots_.n_derivatives(); ++k)
            if (const int j = place_of(roots_.row[k]), by = roots_.column[k]; j >= 0)
                lane_misses_[j] += gaps_[roots_.n_values + k] * (by < n_ ? s[by] : tangents[by]);
        remove(lane_misses_, s);
    }

private:
    static constexpr double ROUNDING = 1e-12;

    struct Limit {
        int surface;
        double near;                  // the side that the state came from
        Doubles change, response;     // of the rates on the far side; of a step's end to that
        double speed = 0, share = 0;  // across the surface on the near side; of the far side
    };

    int place_of(int surface) const {
        for (size_t j = 0; j < limits_.size(); ++j)
            if (limits_[j].surface == surface) return static_cast<int>(j);
        return -1;
    }

    bool attracts(size_t j) const {
        return limits_[j].near * across(limits_[j].surface, limits_[j].change.data()) > 0;
    }
    bool holds(size_t j) const {
        return attracts(j) && -ROUNDING <= limits_[j].share && limits_[j].share <= 1 + ROUNDING;
    }

    // How a root changes with the states, and with some time.
    double across(int surface, const double* change, double time = 0) const {
        double sum = 0;
        for (int k = 0; k < roots_.n_derivatives(); ++k)
            if (const int by = roots_.column[k]; roots_.row[k] == surface)
                sum += gaps_[roots_.n_values + k] * (by < n_             ? change[by]
                                                     : by == model_.time ? time
                                                                         : 0);
        return sum;
    }

    void blend(double* variables, double* out) {
        double* sides = variables + model_.first_side;
        for (const Limit& limit : limits_) sides[limit.surface] = limit.near;
        model_.rates().evaluate(variables, nullptr, out);
        roots_.evaluate(variables, nullptr, gaps_.data());
        misses_.clear();
        for (Limit& limit : limits_) {
            limit.change.resize(size_);
            sides[limit.surface] = -limit.near;
            model_.rates().evaluate(variables, nullptr, limit.change.data());
            sides[limit.surface] = limit.near;
            for (int k = 0; k < size_; ++k) limit.change[k] -= out[k];
            limit.speed = across(limit.surface, out, 1);
            misses_.push_back(-limit.speed);
        }
        prepare(nullptr);
        solve(misses_);
        for (size_t j = 0; j < limits_.size(); ++j) {
            limits_[j].share = misses_[j], sides[limits_[j].surface] = 0;
            for (int k = 0; k < size_; ++k) out[k] += misses_[j] * limits_[j].change[k];
        }
    }

    // The LU factors of how each share moves each root. One that moves nothing is left at 0.
    void couple() {
        const size_t m = limits_.size();
        coupling_.clear();
        for (const Limit& row : limits_)
            for (const Limit& column : limits_)
                coupling_.push_back(across(row.surface, column.response.data()));
        for (size_t k = 0; k < m; ++k) {
            const double inverse = coupling_[k * m + k] = finite_or_zero(1 / coupling_[k * m + k]);
            for (size_t i = k + 1; i < m; ++i) {
                const double factor = coupling_[i * m + k] *= inverse;
                for (size_t j = k + 1; j < m; ++j)
                    coupling_[i * m + j] -= factor * coupling_[k * m + j];
            }
        }
    }

    template <class T>
    void solve(std::vector<T>& x) const {
        const size_t m = limits_.size();
        for (size_t i = 0; i < m; ++i)
            for (size_t j = 0; j < i; ++j) x[i] -= coupling_[i * m + j] * x[j];
        for (size_t i = m; i-- > 0;) {
            for (size_t j = i + 1; j < m; ++j) x[i] -= coupling_[i * m + j] * x[j];
            x[i] *= coupling_[i * m + i];
        }
    }

    template <class T>
    void remove(std::vector<T>& misses, T* from) const {
        solve(misses);
        for (size_t j = 0; j < limits_.size(); ++j)
            for (int i = 0; i < n_; ++i) from[i] -= limits_[j].response[i] * misses[j];
    }

    const Model& model_;
    const Function& roots_;
    const int n_, size_;
    std::vector<Limit> limits_;
    Doubles gaps_, scratch_, misses_, coupling_;
    Vecs lane_misses_;
};
