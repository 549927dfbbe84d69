// The linear algebra of a large model, as loops over the tables that kernel/sparse_lu.py writes.
#pragma once
#include "model/generated.hpp"

// The size of `lu`; the entries of J, each with its place there and in `d`; and for each pivot the
// lengths of its row and its column, and the places that their products are taken from.
inline double factor_by(const int* steps, const double* d, double shift, double* lu) {
    __builtin_memset(lu, 0, *steps++ * sizeof(double));
    for (int entries = *steps++; entries > 0; --entries, steps += 2) lu[steps[0]] = -d[steps[1]];
    double largest = 0, *pivot = lu;
    for (int pivots = *steps++; pivots > 0; --pivots) {
        const int width = *steps++, height = *steps++;
        const double inverse = *pivot = 1 / (*pivot + shift), *row = pivot + 1;
        double* column = pivot + 1 + width;
        largest = largest_magnitude(largest, inverse);
        for (int i = 0; i < height; ++i, steps += width) {
            const double share = column[i] *= inverse;
            for (int j = 0; j < width; ++j) lu[steps[j]] -= share * row[j];
        }
        pivot = column + height;
    }
    return largest;
}

// Solves `Count` systems at once, which lie `stride` apart. The table has the rows of L, each with
// its terms: a place in `lu`, and one in `x`. Then those of U, last first: its pivot's place and
// its columns.
template <int Count, class T>
void solve_by(const int* steps, const double* __restrict lu, T* __restrict x, int stride = 0) {
    for (int rows = *steps++; rows > 0; --rows) {
        T *target = x + *steps++, sums[Count]{};
        for (int count = *steps++; count > 0; --count, steps += 2)
#pragma GCC unroll 8
            for (int b = 0; b < Count; ++b) sums[b] += lu[steps[0]] * x[b * stride + steps[1]];
#pragma GCC unroll 8
        for (int b = 0; b < Count; ++b) target[b * stride] -= sums[b];
    }
    for (int rows = *steps++; rows > 0; --rows) {
        T *target = x + *steps++, sums[Count]{};
        const double* row = lu + *steps++;
        for (int count = *steps++, j = 1; j <= count; ++j, ++steps)
#pragma GCC unroll 8
            for (int b = 0; b < Count; ++b) sums[b] += row[j] * x[b * stride + *steps];
#pragma GCC unroll 8
        for (int b = 0; b < Count; ++b)
            target[b * stride] = row[0] * (target[b * stride] - sums[b]);
    }
}

// Several blocks at a time read the table once, and do not wait for each other's sums.
template <int Count = 8>
void sweep_by(const int* steps, const double* lu, int blocks, Vec* x, int n) {
    for (; blocks >= Count; blocks -= Count, x += Count * n) solve_by<Count>(steps, lu, x, n);
    if constexpr (Count > 1) sweep_by<Count - 1>(steps, lu, blocks, x, n);
}
