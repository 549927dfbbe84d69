// What a descent works on: the ranges of the free parameters, and points within them.
#pragma once
#include "model/model.hpp"

// Of one free parameter. See objective/domain.py.
struct Range {
    double low, high, logarithmic, smallest_offset, largest_offset;
};

// A point with its quadratic model. Rows of the Hessian are padded to whole vectors.
struct Point {
    Doubles x;
    double nll = INF;
    double solver_error = 0;  // a smaller gain may be an error of the integration
    Vecs gradient, hessian;

    int size() const { return static_cast<int>(x.size()); }
    int width() const { return blocks_for(size()); }
    double slope(int i) const { return gradient[i / LANES][i % LANES]; }
    double curvature(int i, int j) const { return hessian[i * width() + j / LANES][j % LANES]; }

    // The derivatives of a term that reads one parameter.
    void add(int i, double slope, double curvature) {
        gradient[i / LANES].add(i % LANES, slope);
        hessian[i * width() + i / LANES].add(i % LANES, curvature);
    }
};
