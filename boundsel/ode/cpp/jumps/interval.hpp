// Interval arithmetic (Moore, Kearfott and Cloud, Introduction to Interval Analysis).
//
// Rounding is to the nearest, not outwards: the results steer steps, and are never stored.
#pragma once
#include <algorithm>
#include <cmath>

#include "model/lanes.hpp"

struct Interval {
    double low, high;

    bool contains(double x) const { return low <= x && x <= high; }
    bool keeps_sign() const { return low >= 0 || high <= 0; }
    double width() const { return high - low; }
    double magnitude() const { return std::max(std::abs(low), std::abs(high)); }
};

constexpr Interval ANYTHING{-INF, INF};

inline Interval exactly(double x) { return {x, x}; }
inline Interval between(double a, double b) {
    return a <= b ? Interval{a, b} : b < a ? Interval{b, a} : ANYTHING;
}
inline Interval joined(Interval a, Interval b) {
    return {std::min(a.low, b.low), std::max(a.high, b.high)};
}
inline Interval clipped(Interval x, double low, double high) {
    return {std::clamp(x.low, low, high), std::clamp(x.high, low, high)};
}

inline Interval operator+(Interval a, Interval b) {
    return between(a.low + b.low, a.high + b.high);
}
inline Interval operator-(Interval a) { return {-a.high, -a.low}; }
inline Interval operator-(Interval a, Interval b) { return a + -b; }

inline Interval operator*(Interval a, Interval b) {
    auto times = [](double x, double y) { return x == 0 || y == 0 ? 0 : x * y; };
    return joined(between(times(a.low, b.low), times(a.low, b.high)),
                  between(times(a.high, b.low), times(a.high, b.high)));
}

inline Interval reciprocal(Interval x) {
    if (!x.keeps_sign()) return ANYTHING;
    return {x.high == 0 ? -INF : 1 / x.high, x.low == 0 ? INF : 1 / x.low};
}

inline Interval absolute(Interval x) {
    return {x.contains(0) ? 0 : std::min(std::abs(x.low), std::abs(x.high)), x.magnitude()};
}

inline Interval squared(Interval x) { return absolute(x) * absolute(x); }

// Of a function that only rises, or only falls.
template <class F>
Interval monotone(F function, Interval x) {
    return between(function(x.low), function(x.high));
}

inline Interval square_root(Interval x) {
    return monotone([](double y) { return std::sqrt(y); }, clipped(x, 0, INF));
}

inline Interval logarithm(Interval x) {
    return monotone([](double y) { return std::log(y); }, clipped(x, 0, INF));
}

inline Interval raised(Interval base, double exponent) {
    if (exponent < 0) return reciprocal(raised(base, -exponent));
    if (exponent != std::rint(exponent))
        base = clipped(base, 0, INF);
    else if (std::fmod(exponent, 2) == 0)
        base = absolute(base);
    return monotone([&](double y) { return std::pow(y, exponent); }, base);
}

// Of cos(x - phase).
inline Interval wave(Interval x, double phase) {
    constexpr double TURN = 2 * PI;
    if (!(x.width() < TURN)) return {-1, 1};
    auto passes = [&](double angle) {
        return std::ceil((x.low - angle) / TURN) <= (x.high - angle) / TURN;
    };
    const Interval ends = monotone([&](double y) { return std::cos(y - phase); }, x);
    return {passes(phase + PI) ? -1 : ends.low, passes(phase) ? 1 : ends.high};
}
