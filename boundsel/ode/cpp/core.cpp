// The C interface that Python loads. It is compiled once per machine, and serves every model.
#include "fit/kernel.hpp"

namespace {
// Subnormal numbers are many times slower on some processors, and mean nothing here.
struct FlushToZero {
#if defined(__SSE2__)
    static constexpr unsigned FLAGS = 0x8040;
    const unsigned before = __builtin_ia32_stmxcsr();
    FlushToZero() { __builtin_ia32_ldmxcsr(before | FLAGS); }
    ~FlushToZero() { __builtin_ia32_ldmxcsr(before); }
#endif
};
}  // namespace

extern "C" {

Kernel* kernel_open(const double* description, const Generated* code) {
    return new Kernel(Reader(description), *code);
}

void kernel_close(Kernel* kernel) { delete kernel; }

void kernel_bind(Kernel* kernel, const double* domain) { kernel->bind(Reader(domain)); }

void kernel_pull_to(Kernel* kernel, const double* values) { kernel->pull_to(values); }

long kernel_evaluations(const Kernel* kernel) { return kernel->evaluations; }

int kernel_restless_state(const Kernel* kernel) { return kernel->restless_state(); }

// `out` gets the value, the gradient and the Gauss-Newton matrix.
int kernel_evaluate(Kernel* kernel, double* theta, const Options* options, double* out) {
    [[maybe_unused]] const FlushToZero guard;
    if (const Status status = kernel->evaluate(theta, *options)) return status;
    const Point& point = kernel->point;
    *out++ = point.nll;
    for (int i = 0; i < point.size(); ++i) *out++ = point.slope(i);
    for (int i = 0; i < point.size(); ++i)
        for (int j = 0; j < point.size(); ++j) *out++ = point.curvature(i, j);
    return FINE;
}

// `out` gets each cell's observable and noise, whether or not they give a likelihood.
int kernel_predict(Kernel* kernel, double* theta, const Options* options, double* out) {
    [[maybe_unused]] const FlushToZero guard;
    const long before = kernel->simulations;
    const Status status = kernel->evaluate(theta, *options);
    kernel->read(out);
    return kernel->simulations > before ? FINE : status;
}

// `out` gets each cell's part of the value.
int kernel_shares(Kernel* kernel, double* theta, const Options* options, double* out) {
    [[maybe_unused]] const FlushToZero guard;
    const Status status = kernel->evaluate(theta, *options);
    std::copy(kernel->shares().begin(), kernel->shares().end(), out);
    return status;
}

// `out` gets the value, and how the descent ended.
int kernel_descend(Kernel* kernel, double* theta, const Options* options, double* out) {
    [[maybe_unused]] const FlushToZero guard;
    Optimiser::End end = Optimiser::UNFINISHED;
    const Status status = kernel->descend(theta, *options, end);
    out[0] = kernel->point.nll, out[1] = end;
    return status;
}
}
