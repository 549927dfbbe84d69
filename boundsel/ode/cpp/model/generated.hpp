// What generated code provides, and the little that it needs. It includes nothing else, so that a
// model compiles in about a second.
#pragma once
#include "model/lanes.hpp"

// Writes a function's values, followed by its non-zero derivatives. `errors` holds how far
// integration error may have moved each state, and then any state as a share of its value.
using Evaluate = void (*)(const double* variables, const double* arguments, const double* errors,
                          double* out);

// `d` holds the derivatives of the rates. J is those by the states, and F those by the constants.
struct Generated {
    const Evaluate* functions;
    // The LU factors of shift - J. Returns the largest reciprocal of a pivot.
    double (*factor)(const double* d, double shift, double* lu);
    void (*solve)(const double* lu, double* x);
    // s <- (shift - J)^-1 s, for each of so many blocks
    void (*sweep)(const double* lu, int blocks, Vec* s);
    // out <- J s + F tangents; only for linear kinetics
    void (*push)(const double* d, const Vec* tangents, const Vec* s, Vec* out);
};

inline double finite_or_zero(double x) { return __builtin_fabs(x) < INF ? x : 0; }

// Integration error can take an amount below zero by some `slack`, where its root would be NaN.
inline double power(double base, double exponent, double slack) {
    const bool forgiven = base < 0 && exponent != __builtin_rint(exponent) && base >= -slack;
    return __builtin_pow(forgiven ? 0 : base, exponent);
}

inline double root(double x, double slack) { return __builtin_sqrt(x < 0 && x >= -slack ? 0 : x); }

inline double power_slope(double base, double exponent, double value) {
    return base != 0 ? exponent * value / base : exponent == 1;
}

inline double largest_magnitude(double largest, double x) {
    return __builtin_fabs(x) > largest ? __builtin_fabs(x) : largest;
}
