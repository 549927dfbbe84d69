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

// Rows, each with its terms: a place in `factors`, and one in `values`. Returns the table's end.
template <int Sign = 1, class T>
const int* add_by(const int* terms, const double* factors, const T* values, T* x) {
    for (int rows = *terms++; rows > 0; --rows) {
        T &target = x[*terms++], sum{};
        for (int count = *terms++; count > 0; --count, terms += 2)
            sum += factors[terms[0]] * values[terms[1]];
        target = Sign > 0 ? target + sum : target - sum;
    }
    return terms;
}

// The rows of L, as for `add_by`. Then those of U, last first: its pivot's place and its columns.
template <class T>
void solve_by(const int* steps, const double* lu, T* x) {
    steps = add_by<-1>(steps, lu, x, x);
    for (int rows = *steps++; rows > 0; --rows) {
        T &target = x[*steps++], sum{};
        const double* row = lu + *steps++;
        const int count = *steps++;
        for (int j = 0; j < count; ++j) sum += row[1 + j] * x[*steps++];
        target = row[0] * (target - sum);
    }
}
