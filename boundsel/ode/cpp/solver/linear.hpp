// Linear kinetics need no integrator: a Taylor series gives their time course, and one linear
// solve their steady state. Each declines where it would be slow or unsafe.
#pragma once
#include "model/plan.hpp"

class Linear {
public:
    explicit Linear(const Model& model)
        : model_(model),
          rates_(model.rates()),
          n_(model.n_states),
          offset_(rates_.size()),
          out_(rates_.size()),
          sums_(n_) {}

    // Reads the system's matrix. Says whether a series is the quickest way across this span.
    bool prepare(const State& state, double span) {
        variables_ = state.values;
        std::fill_n(variables_.begin(), n_, 0);
        rates_.evaluate(variables_.data(), nullptr, offset_.data());
        std::fill(sums_.begin(), sums_.end(), 0);
        decay_ = size_ = 0;
        for (int k = 0; k < rates_.n_derivatives(); ++k) {
            if (rates_.column[k] >= n_) continue;
            const double entry = std::abs(offset_[n_ + k]);
            size_ = std::max(size_, sums_[rates_.row[k]] += entry);
            if (rates_.row[k] == rates_.column[k]) decay_ = std::max(decay_, entry);
        }
        return decay_ * span <= STIFF && size_ * span <= LONGEST_SPAN;
    }

    void advance(State& state, double span, const Tolerance& tolerance) {
        const double needed = std::max(size_ / LONGEST_STEP, decay_ / LONGEST_DECAY) * span;
        const int steps = 1 + static_cast<int>(needed);
        for (int i = 0; i < steps && span > 0; ++i) step(state, span / steps, tolerance);
    }

    // The equations that the conservation laws make redundant give way to those laws. A state that
    // is not awaited has the law that it stays as it is.
    bool settle(State& state, const Stage& stage) {
        prepare(state, 0);
        matrix_.assign(n_ * n_, 0);
        awaited_.assign(n_, false);
        for (const int i : stage.awaited) awaited_[i] = true;
        for (int k = 0; k < rates_.n_derivatives(); ++k)
            if (rates_.column[k] < n_ && awaited_[rates_.row[k]])
                at(rates_.row[k], rates_.column[k]) = -offset_[n_ + k];
        if (!creates_no_mass()) return false;
        const int n_laws = static_cast<int>(stage.law_rows.size());
        for (int law = 0; law < n_laws; ++law)
            std::copy_n(&stage.laws[law * n_], n_, &at(stage.law_rows[law], 0));
        if (!factor()) return false;
        auto conserve = [&](const auto* before, auto* right) {
            for (int law = 0; law < n_laws; ++law) {
                right[stage.law_rows[law]] = {};
                for (int i = 0; i < n_; ++i)
                    right[stage.law_rows[law]] += stage.laws[law * n_ + i] * before[i];
            }
        };
        conserve(state.values.data(), offset_.data());
        solve(offset_.data(), state.values.data());
        rates_.evaluate(state.values.data(), nullptr, out_.data());
        term_.assign(n_, Vec{}), next_.resize(n_);
        for (int b = 0; b < state.blocks; ++b) {
            model_.code.push(out_.data() + n_, state.block(b), term_.data(), next_.data());
            conserve(state.block(b), next_.data());
            solve(next_.data(), state.block(b));
        }
        return true;
    }

private:
    // All in units of the matrix's norm, or of its largest diagonal entry for a decay.
    static constexpr double STIFF = 100, LONGEST_SPAN = 1e5, LONGEST_STEP = 10, LONGEST_DECAY = 3;
    static constexpr double SMALLEST_PIVOT = 1e-13, ROUNDING = 1e-12;
    static constexpr int MOST_TERMS = 150;

    void step(State& state, double h, const Tolerance& tolerance) {
        double *x = state.values.data(), *term = variables_.data(), *d = out_.data() + n_;
        std::copy_n(x, n_, term);
        term_.resize(state.blocks * n_), next_.resize(n_);
        for (int b = 0; b < state.blocks; ++b) std::copy_n(state.block(b), n_, &term_[b * n_]);
        double bound = 1;  // on the size of a term, which also holds for the sensitivities
        for (int order = 1; order < MOST_TERMS; ++order) {
            rates_.evaluate(term, nullptr, out_.data());
            if (order > 1) {  // the constant inflow belongs to the first term alone
                for (int i = 0; i < n_; ++i) out_[i] -= offset_[i];
                for (int k = 0; k < rates_.n_derivatives(); ++k)
                    if (rates_.column[k] >= n_) d[k] -= offset_[n_ + k];
            }
            const double factor = h / order;
            for (int b = 0; b < state.blocks; ++b) {
                Vec* s = state.block(b);
                model_.code.push(d, s, &term_[b * n_], next_.data());
                for (int i = 0; i < n_; ++i) s[i] += term_[b * n_ + i] = factor * next_[i];
            }
            for (int i = 0; i < n_; ++i) x[i] += term[i] = factor * out_[i];
            bool done = bound < tolerance.rtol && order > 2;
            for (int i = 0; done && i < n_; ++i)
                done = std::abs(term[i]) <= tolerance.rtol * (std::abs(x[i]) + tolerance.scale[i]);
            if (done) break;
            bound *= size_ * factor;
        }
    }

    double& at(int row, int column) { return matrix_[row * n_ + column]; }

    // Then no mode grows, so the steady state is the one that the system reaches.
    bool creates_no_mass() {
        for (int j = 0; j < n_; ++j) {
            double sum = 0;
            bool moves = false;
            for (int i = 0; i < n_; ++i) sum += std::abs(at(i, j)), moves |= at(j, i) != 0;
            if (moves && !(sum <= (2 + ROUNDING) * at(j, j))) return false;
        }
        return true;
    }

    // Dense LU with scaled rows and partial pivoting.
    bool factor() {
        order_.resize(n_);
        for (int i = 0; i < n_; ++i) {
            double largest = 0;
            for (int j = 0; j < n_; ++j) largest = std::max(largest, std::abs(at(i, j)));
            if (!(largest > 0)) return false;
            sums_[i] = 1 / largest, order_[i] = i;
            for (int j = 0; j < n_; ++j) at(i, j) *= sums_[i];
        }
        for (int k = 0; k < n_; ++k) {
            int pivot = k;
            for (int i = k + 1; i < n_; ++i)
                pivot = std::abs(at(i, k)) > std::abs(at(pivot, k)) ? i : pivot;
            if (!(std::abs(at(pivot, k)) > SMALLEST_PIVOT)) return false;
            if (pivot != k) std::swap_ranges(&at(k, 0), &at(k, 0) + n_, &at(pivot, 0));
            std::swap(order_[k], order_[pivot]);
            at(k, k) = 1 / at(k, k);
            for (int i = k + 1; i < n_; ++i)
                if (const double share = at(i, k) *= at(k, k); share != 0)
                    for (int j = k + 1; j < n_; ++j) at(i, j) -= share * at(k, j);
        }
        return true;
    }

    template <class T>
    void solve(const T* right, T* x) {
        for (int i = 0; i < n_; ++i) {
            T sum = sums_[order_[i]] * right[order_[i]];
            for (int j = 0; j < i; ++j) sum -= at(i, j) * x[j];
            x[i] = sum;
        }
        for (int i = n_ - 1; i >= 0; --i) {
            T sum = x[i];
            for (int j = n_ - 1; j > i; --j) sum -= at(i, j) * x[j];
            x[i] = at(i, i) * sum;
        }
    }

    const Model& model_;
    const Function& rates_;
    const int n_;
    Doubles variables_, offset_, out_, sums_, matrix_;
    Vecs term_, next_;
    Ints order_, awaited_;
    double size_ = 0, decay_ = 0;
};
