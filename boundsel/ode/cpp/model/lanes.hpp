// Vectors of doubles, as wide as the processor's registers. Lanes hold parameters.
#pragma once

#if defined(__AVX512F__)
constexpr int LANES = 8;
#elif defined(__AVX__)
constexpr int LANES = 4;
#else
constexpr int LANES = 2;
#endif
constexpr double INF = __builtin_inf(), PI = 3.14159265358979323846;

// A struct, because containers would drop the attributes of a bare vector type.
struct Vec {
    typedef double Raw __attribute__((vector_size(LANES * sizeof(double))));
    Raw lanes = {};

    double operator[](int lane) const { return lanes[lane]; }
    void add(int lane, double value) { lanes[lane] += value; }
    Vec& operator+=(const Vec& other) {
        lanes += other.lanes;
        return *this;
    }
    Vec& operator-=(const Vec& other) {
        lanes -= other.lanes;
        return *this;
    }
    Vec& operator*=(double factor) {
        lanes *= factor;
        return *this;
    }
};

inline Vec operator*(double factor, const Vec& vector) { return {factor * vector.lanes}; }
inline Vec operator+(const Vec& a, const Vec& b) { return {a.lanes + b.lanes}; }
inline Vec operator-(const Vec& a, const Vec& b) { return {a.lanes - b.lanes}; }
inline Vec absolute(const Vec& a) {
    using Bits = decltype(a.lanes < 0);
    return {(Vec::Raw)((Bits)a.lanes & ~(Bits)(-Vec{}.lanes))};
}
inline Vec larger(const Vec& a, const Vec& b) { return {a.lanes > b.lanes ? a.lanes : b.lanes}; }
inline double largest(const Vec& a) {
    double result = a[0];
#pragma GCC unroll 8
    for (int lane = 1; lane < LANES; ++lane) result = a[lane] > result ? a[lane] : result;
    return result;
}
inline bool is_zero(const Vec& a) { return largest(absolute(a)) == 0; }
constexpr int blocks_for(int count) { return (count + LANES - 1) / LANES; }
