// The formulas that read the time or a jump, as a list of operations that can be bounded.
//
// A solver sees the rates only where it steps. From the tape we know what they do in between: each
// operation's range over a stretch of time, and the range of its slope.
#pragma once
#include "jumps/interval.hpp"
#include "model/model.hpp"

// What an operation does over a stretch. The slope is per length of that stretch.
struct Enclosure {
    double first, last;
    Interval range, slope;
};

class Tape {
public:
    explicit Tape(const Model& model)
        : operations_(model.operations),
          values_(operations_.size()),
          enclosures_(operations_.size()),
          fixed_(operations_.size()),
          needed_(operations_.size()) {}

    double value(int index) const { return values_[index]; }
    const Enclosure& enclosure(int index) const { return enclosures_[index]; }

    // `part` lists operations, each after its operands. The result is that of the last.
    double evaluate(const Ints& part, const double* variables) {
        for (const int index : part) evaluate(index, variables);
        return values_[part.back()];
    }

    // While each variable moves along a straight line from its `first` to its `last` value.
    const Enclosure& enclose(const Ints& part, const double* first, const double* last) {
        for (const int index : part) {
            const Operation& op = operations_[index];
            Enclosure& out = enclosures_[index];
            if (op.is_leaf()) {
                out.first = leaf(op, first), out.last = leaf(op, last);
                out.slope = exactly(op.moves ? out.last - out.first : 0);
            } else {
                const Enclosure &a = enclosures_[op.a], &b = enclosures_[op.b],
                                &c = enclosures_[op.c];
                out.first = result(op.code, a.first, b.first, c.first);
                out.last = op.moves ? result(op.code, a.last, b.last, c.last) : out.first;
                out.slope = exactly(0);
                if (op.moves) bound(op, a, b, c, out);
            }
            tighten(out);
        }
        return enclosures_[part.back()];
    }

    // Finds what can change the rates, their derivatives or a trigger until the next jump. A branch
    // that is not taken cannot, nor can what is multiplied by a dose of 0 or a closed window.
    void find_needed(State& state) {
        const int count = static_cast<int>(operations_.size());
        for (int index = 0; index < count; ++index) {
            evaluate(index, state.values.data());
            fixed_[index] = is_fixed(index, state);
            needed_[index] = operations_[index].output;
        }
        for (int index = count; index-- > 0;)
            if (needed_[index]) each_needed_operand(index, [&](int k) { needed_[k] = true; });
    }

    bool needed(int index) const { return needed_[index]; }

    template <class Visit>
    void each_needed_operand(int index, Visit visit) const {
        const Operation& op = operations_[index];
        if (op.code == Op::JUMP) return visit(op.b);
        if (op.is_leaf()) return;
        if (op.code == Op::IF && !operations_[op.a].moves)
            return visit(op.a), visit(values_[op.a] != 0 ? op.b : op.c);
        for (const int operand : {op.a, op.b})
            if (decides(op.code, operand)) return visit(operand);
        visit(op.a), visit(op.b), visit(op.c);
    }

private:
    static double leaf(const Operation& op, const double* variables) {
        return op.code == Op::NUMBER ? op.number : variables[op.a];
    }

    void evaluate(int index, const double* variables) {
        const Operation& op = operations_[index];
        values_[index] = op.is_leaf()
                             ? leaf(op, variables)
                             : result(op.code, values_[op.a], values_[op.b], values_[op.c]);
    }

    // Whether this operand alone gives the result, until the next jump.
    bool decides(Op code, int operand) const {
        if (code == Op::TIMES) return vanishes(operand);
        if (operations_[operand].moves) return false;
        return code == Op::AND ? values_[operand] == 0 : code == Op::OR && values_[operand] != 0;
    }

    bool vanishes(int index) const { return fixed_[index] && values_[index] == 0; }

    // Whether it stays as it is, and has no sensitivities.
    bool is_fixed(int index, State& state) const {
        const Operation& op = operations_[index];
        for (int b = 0; op.code == Op::VARIABLE && !op.moves && b < state.blocks; ++b)
            if (largest(absolute(state.block(b)[op.a])) != 0) return false;
        if (op.is_leaf() || op.is_logical()) return !op.moves;
        if (op.code == Op::IF)
            return !operations_[op.a].moves && fixed_[values_[op.a] != 0 ? op.b : op.c];
        if (op.code == Op::TIMES && (vanishes(op.a) || vanishes(op.b))) return true;
        return (op.code == Op::DIVIDE && vanishes(op.a)) || (fixed_[op.a] && fixed_[op.b]);
    }

    static double result(Op code, double a, double b, double c) {
        // clang-format off
        switch (code) {
            case Op::PLUS: return a + b;
            case Op::MINUS: return a - b;
            case Op::TIMES: return a * b;
            case Op::DIVIDE: return a / b;
            case Op::POWER: return power(a, b, INF);
            case Op::MIN: return std::fmin(a, b);
            case Op::MAX: return std::fmax(a, b);
            case Op::IF: return a != 0 ? b : c;
            case Op::IF_PRESENT: return a != 0 ? b : 0;
            case Op::GREATER: return a > b;
            case Op::NOT_LESS: return a >= b;
            case Op::AND: return a != 0 && b != 0;
            case Op::OR: return a != 0 || b != 0;
            case Op::NOT: return a == 0;
            case Op::EXP: return std::exp(a);
            case Op::LOG: return std::log(a);
            case Op::SQRT: return root(a, INF);
            case Op::SIN: return std::sin(a);
            case Op::COS: return std::cos(a);
            case Op::TAN: return std::tan(a);
            case Op::ASIN: return std::asin(a);
            case Op::ACOS: return std::acos(a);
            case Op::ATAN: return std::atan(a);
            case Op::SINH: return std::sinh(a);
            case Op::COSH: return std::cosh(a);
            case Op::TANH: return std::tanh(a);
            case Op::ASINH: return std::asinh(a);
            case Op::ACOSH: return std::acosh(a);
            case Op::ATANH: return std::atanh(a);
            case Op::ABS: return std::abs(a);
            case Op::FLOOR: return std::floor(a);
            default: return NAN;
        }
        // clang-format on
    }

    void bound(const Operation& op, const Enclosure& a, const Enclosure& b, const Enclosure& c,
               Enclosure& out) const {
        auto set = [&](Interval range, Interval slope) { out.range = range, out.slope = slope; };
        switch (op.code) {
            case Op::PLUS:
                return set(a.range + b.range, a.slope + b.slope);
            case Op::MINUS:
                return set(a.range - b.range, a.slope - b.slope);
            case Op::TIMES:
                return set(op.a == op.b ? squared(a.range) : a.range * b.range,
                           a.slope * b.range + a.range * b.slope);
            case Op::DIVIDE: {
                const Interval inverse = reciprocal(b.range), range = a.range * inverse;
                return set(range, (a.slope - range * b.slope) * inverse);
            }
            case Op::POWER: {
                if (b.range.width() == 0)
                    return set(raised(a.range, b.first),
                               b.range * raised(a.range, b.first - 1) * a.slope);
                const Interval log = logarithm(a.range), range = image(Op::EXP, b.range * log);
                return set(range,
                           range * (b.slope * log + b.range * a.slope * reciprocal(a.range)));
            }
            case Op::MIN:
            case Op::MAX: {
                const bool a_lower = a.range.high <= b.range.low;
                if (a_lower || b.range.high <= a.range.low) {
                    const Enclosure& chosen = a_lower == (op.code == Op::MIN) ? a : b;
                    return set(chosen.range, chosen.slope);
                }
                return set({result(op.code, a.range.low, b.range.low, 0),
                            result(op.code, a.range.high, b.range.high, 0)},
                           joined(a.slope, b.slope));
            }
            case Op::IF:
                if (a.range.magnitude() == 0) return set(c.range, c.slope);
                if (!a.range.contains(0)) return set(b.range, b.slope);
                return set(joined(b.range, c.range), joined(b.slope, c.slope));
            case Op::IF_PRESENT:
                return a.first != 0 ? set(b.range, b.slope) : set(exactly(0), exactly(0));
            default:
                if (op.is_logical() || op.code == Op::FLOOR) return;  // jumps have replaced these
                out.range = image(op.code, a.range);
                out.slope = derivative(op.code, a.range, out.range) * a.slope;
        }
    }

    static Interval image(Op code, Interval x) {
        if (code == Op::SIN) return wave(x, PI / 2);
        if (code == Op::COS) return wave(x, 0);
        if (code == Op::TAN && wave(x, 0).contains(0)) return ANYTHING;
        if (code == Op::ABS || code == Op::COSH) x = absolute(x);
        if (code == Op::LOG) x = clipped(x, 0, INF);
        if (code == Op::ACOSH) x = clipped(x, 1, INF);
        if (code == Op::ASIN || code == Op::ACOS || code == Op::ATANH) x = clipped(x, -1, 1);
        return monotone([&](double y) { return result(code, y, 0, 0); }, x);
    }

    static Interval derivative(Op code, Interval x, Interval y) {
        const Interval one = exactly(1);
        // clang-format off
        switch (code) {
            case Op::EXP: return y;
            case Op::LOG: return reciprocal(clipped(x, 0, INF));
            case Op::SQRT: return reciprocal(y + y);
            case Op::SIN: return wave(x, 0);
            case Op::COS: return -wave(x, PI / 2);
            case Op::TAN: return y.width() < INF ? one + squared(y) : ANYTHING;
            case Op::ASIN: return reciprocal(square_root(one - squared(x)));
            case Op::ACOS: return -reciprocal(square_root(one - squared(x)));
            case Op::ATAN: return reciprocal(one + squared(x));
            case Op::SINH: return image(Op::COSH, x);
            case Op::COSH: return image(Op::SINH, x);
            case Op::TANH: return one - squared(y);
            case Op::ASINH: return reciprocal(square_root(squared(x) + one));
            case Op::ACOSH: return reciprocal(square_root(squared(x) - one));
            case Op::ATANH: return reciprocal(clipped(one - squared(x), 0, 1));
            default: return {x.low < 0 ? -1. : 1., x.high > 0 ? 1. : -1.};  // of abs
        }
        // clang-format on
    }

    // The ends and the slope bound the range too, and more tightly where a variable occurs twice.
    static void tighten(Enclosure& out) {
        const Interval ends = between(out.first, out.last);
        if (out.slope.keeps_sign()) {
            out.range = ends;
        } else if (ends.width() < INF) {
            const double reach = std::min(-out.slope.low, out.slope.high);
            out.range = joined(ends, clipped(out.range, ends.low - reach, ends.high + reach));
        }
    }

    const std::vector<Operation>& operations_;
    Doubles values_;
    std::vector<Enclosure> enclosures_;
    Ints fixed_, needed_;
};
