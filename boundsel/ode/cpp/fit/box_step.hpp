// A step that lowers a convex quadratic as far as a box allows.
//
// It walks towards the minimum, holds the first coordinate that meets the box, and aims anew. The
// matrix is factorised once, so each coordinate that is held costs one more solve.
#pragma once
#include "model/model.hpp"

class BoxStep {
public:
    Doubles slope, low, high, step;

    void resize(int size) {
        size_ = size, width_ = blocks_for(size);
        matrix_.assign(size * width_, Vec{});
        slope.resize(size), low.resize(size), high.resize(size);
    }
    // Only the upper triangle is read.
    double* row(int a) { return scalars(matrix_) + a * width_ * LANES; }

    void solve() {
        factor();
        step.assign(size_, 0), held_.clear();
        aim_.resize(size_), responses_.resize(size_ * size_);
        for (int a = 0; a < size_; ++a) aim_[a] = -slope[a];
        substitute(aim_.data(), 0);
        while (true) {
            int first = -1;
            double share = 1;
            for (int a = 0; a < size_; ++a) {
                const double inside = std::clamp(aim_[a], low[a], high[a]);
                if (inside != aim_[a] && (inside - step[a]) / (aim_[a] - step[a]) < share)
                    first = a, share = (inside - step[a]) / (aim_[a] - step[a]);
            }
            for (int a = 0; a < size_; ++a)
                step[a] = std::clamp(step[a] + share * (aim_[a] - step[a]), low[a], high[a]);
            if (first < 0) return;
            hold(first);
        }
    }

private:
    // The other coordinates respond as the inverse's column does, given those held before.
    void hold(int a) {
        step[a] = std::clamp(aim_[a], low[a], high[a]);
        double* response = &responses_[held_.size() * size_];
        std::fill_n(response, size_, 0);
        response[a] = 1;
        substitute(response, a);
        for (size_t k = 0; k < held_.size(); ++k) {
            const double *earlier = &responses_[k * size_], moved = response[held_[k]];
            for (int b = 0; b < size_; ++b) response[b] -= moved * earlier[b];
        }
        const double unit = response[a] > 0 ? 1 / response[a] : 0, back = step[a] - aim_[a];
        for (int b = 0; b < size_; ++b) aim_[b] += back * (response[b] *= unit);
        held_.push_back(a);
        for (const int b : held_) aim_[b] = step[b];
    }

    // Symmetric elimination. A coordinate whose pivot is lost to rounding stays where it is.
    void factor() {
        inverses_.resize(size_);
        for (int k = 0; k < size_; ++k) {
            inverses_[k] = row(k)[k] > 0 ? 1 / row(k)[k] : 0;
            for (int a = k + 1; a < size_; ++a)
                if (const double share = row(k)[a] * inverses_[k]; share != 0)
                    for (int w = a / LANES; w < width_; ++w)
                        matrix_[a * width_ + w] -= share * matrix_[k * width_ + w];
        }
    }

    // In place. The right-hand side is zero before `first`.
    void substitute(double* x, int first) {
        for (int k = first; k < size_; ++k) {
            const double *upper = row(k), share = x[k] * inverses_[k];
            for (int b = k + 1; b < size_; ++b) x[b] -= share * upper[b];
        }
        for (int k = size_ - 1; k >= 0; --k) {
            x[k] = finite_or_zero(inverses_[k] * x[k]);
            for (int a = 0; a < k; ++a) x[a] -= row(a)[k] * x[k];
        }
    }

    int size_ = 0, width_ = 0;
    Vecs matrix_;
    Doubles inverses_, aim_, responses_;
    Ints held_;
};
