// Negative log densities of measurements and priors, with slopes and Gauss-Newton curvatures.
// A Laplace density is reweighted least squares, with its kink rounded over `rounding`.
#pragma once
#include "model/plan.hpp"

// Of one cell. The residual is in units of the noise.
struct Misfit {
    double loss;  // without the noise's logarithm, so never negative
    double residual;
    double slope;   // of the residual by the observable
    double weight;  // the curvature by the residual
    double strain;  // minus the derivative of the loss by log noise
};

inline Misfit misfit(const Cell& cell, double y, double noise, double rounding) {
    const double unit = 1 / noise;
    const double slope = cell.base != 0 ? unit / (y * cell.base) : unit;
    const double residual = ((cell.base != 0 ? std::log(y) / cell.base : y) - cell.mean) * unit;
    if (!cell.laplace) {
        const double loss = (cell.count * residual * residual + cell.scatter * unit * unit) / 2;
        return {loss, residual, slope, cell.count, 2 * loss};
    }
    const double width = std::max(std::abs(residual), rounding), weight = cell.count / width;
    const double strain = weight * residual * residual;
    return {(strain + cell.count * width) / 2, residual, slope, weight, strain};
}

// Relative errors in place of the noise model. Far from the data this has fewer local optima.
inline Misfit relative_misfit(const Cell& cell, double y) {
    constexpr double SPREAD = 0.2;
    Misfit result = misfit(cell, y, cell.base != 0 ? SPREAD / cell.base : 1, INF);
    if (cell.base == 0) {
        result.residual = (std::asinh(y / cell.knee) - std::asinh(cell.mean / cell.knee)) / SPREAD;
        result.slope = 1 / (SPREAD * std::hypot(y, cell.knee));
    }
    return {cell.count * result.residual * result.residual / 2, result.residual, result.slope,
            cell.count, 0};
}

struct Cost {
    double value, slope, curvature;
};

// In the order of `FAMILIES` in kernel/binding.py.
enum Family { FLAT, UNIFORM, NORMAL, LAPLACE, CAUCHY, GAMMA, RAYLEIGH };

inline Cost density_cost(int family, double a, double b, double x, double rounding) {
    const double z = (x - a) / b;
    const Cost no_mass{INF, 0, 0};
    switch (family) {
        case UNIFORM:
            return a <= x && x <= b ? Cost{std::log(b - a), 0, 0} : no_mass;
        case NORMAL:
            return {std::log(b * std::sqrt(2 * PI)) + z * z / 2, z / b, 1 / (b * b)};
        case LAPLACE: {
            const double width = std::max(std::abs(z), rounding);
            return {std::log(2 * b) + (z * z / width + width) / 2, z / (width * b),
                    1 / (width * b * b)};
        }
        case CAUCHY:
            return {std::log(PI * b * (1 + z * z)), 2 * z / (b + b * z * z),
                    2 / (b * b * (1 + z * z))};
        case GAMMA:
            if (a == 1 && x >= 0) return {std::log(b) + x / b, 1 / b, 0};
            if (x <= 0) return no_mass;
            return {std::lgamma(a) + a * std::log(b) - (a - 1) * std::log(x) + x / b,
                    1 / b - (a - 1) / x, std::max(a - 1, 0.0) / (x * x)};
        case RAYLEIGH:
            if (x <= 0) return no_mass;
            return {x * x / (2 * a * a) - std::log(x / (a * a)), x / (a * a) - 1 / x,
                    1 / (a * a) + 1 / (x * x)};
        default:
            return {0, 0, 0};
    }
}

inline Cost prior_cost(const Prior& prior, double x, double rounding) {
    const double base = prior.of_log ? 1 : prior.base;
    if (base == 0) return density_cost(prior.family, prior.a, prior.b, x, rounding);
    if (x <= 0) return {INF, 0, 0};
    const Cost inner = density_cost(prior.family, prior.a, prior.b, std::log(x) / base, rounding);
    const double unit = 1 / (x * base), jacobian = prior.of_log;
    return {inner.value + jacobian * std::log(x), (inner.slope + jacobian) * unit,
            inner.curvature * unit * unit};
}
