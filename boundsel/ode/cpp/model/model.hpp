// A model's generated functions with their sparsity, and a state with its sensitivities.
#pragma once
#include <algorithm>
#include <cmath>
#include <vector>

#include "model/generated.hpp"

using Doubles = std::vector<double>;
using Ints = std::vector<int>;
using Vecs = std::vector<Vec>;

inline double* scalars(Vecs& x) { return reinterpret_cast<double*>(x.data()); }
inline const double* scalars(const Vecs& x) { return reinterpret_cast<const double*>(x.data()); }

// Reads the flat array of numbers in which Python describes a problem.
class Reader {
public:
    explicit Reader(const double* numbers) : next_(numbers) {}
    double number() { return *next_++; }
    int whole() { return static_cast<int>(number()); }
    bool flag() { return number() != 0; }
    Doubles numbers() {
        const int count = whole();
        const double* first = next_;
        next_ += count;
        return Doubles(first, next_);
    }
    Ints wholes() {
        const Doubles items = numbers();
        return Ints(items.begin(), items.end());
    }
    template <class T>
    std::vector<T> records() {
        std::vector<T> result;
        for (int count = whole(); count > 0; --count) result.emplace_back(*this);
        return result;
    }

private:
    const double* next_;
};

// Derivative k is that of value `row[k]` by variable `column[k]`, or by argument -1 - column[k].
struct Function {
    int n_values;
    Ints row, column;
    Evaluate code = nullptr;
    const double* errors = nullptr;

    explicit Function(Reader& in) : n_values(in.whole()), row(in.wholes()), column(in.wholes()) {}
    void evaluate(const double* variables, const double* arguments, double* out) const {
        code(variables, arguments, errors, out);
    }
    int n_derivatives() const { return static_cast<int>(row.size()); }
    int size() const { return n_values + n_derivatives(); }
};

// In the order of `CODES` in tape.py. A JUMP is the side of a surface.
// clang-format off
enum class Op {
    NUMBER, VARIABLE, JUMP, GREATER, NOT_LESS, AND, OR, NOT,
    PLUS, MINUS, TIMES, DIVIDE, POWER, MIN, MAX, IF, IF_PRESENT,
    EXP, LOG, SQRT, SIN, COS, TAN, ASIN, ACOS, ATAN, SINH, COSH, TANH, ASINH, ACOSH, ATANH, ABS, FLOOR
};
// clang-format on

// One entry of the tape. A leaf's `a` is its variable, and a jump's `b` is its surface's root.
struct Operation {
    Op code;
    int a, b, c;  // the operands; the last is repeated where there are fewer
    double number;
    bool moves;   // between jumps
    bool curved;  // a function of time, in a rate, that is not linear in its operands
    bool output;  // a rate or a trigger

    explicit Operation(Reader& in)
        : code(static_cast<Op>(in.whole())),
          a(in.whole()),
          b(in.whole()),
          c(in.whole()),
          number(in.number()),
          moves(in.flag()),
          curved(in.flag()),
          output(in.flag()) {}
    bool is_leaf() const { return code <= Op::JUMP; }
    bool is_logical() const { return Op::GREATER <= code && code <= Op::NOT; }
};

// Where a formula jumps. Its side, which is held while the solver runs, is the sign or the floor of
// a root function.
struct Surface {
    bool clock;  // the root reads no state that moves, so its crossings are known beforehand
    bool is_floor;
    int operation;  // that reads the side
    Ints part;      // of the tape, ending in the root

    explicit Surface(Reader& in)
        : clock(in.flag()), is_floor(in.flag()), operation(in.whole()), part(in.wholes()) {}
    double side_of(double root) const {
        return is_floor ? std::floor(root) : root > 0 ? 1 : root < 0 ? -1 : root;
    }
};

struct Event {
    bool initially_true, persistent, values_from_trigger_time, restarts;
    int values, updates;  // functions
    Ints held, states;    // where their results go

    explicit Event(Reader& in)
        : initially_true(in.flag()),
          persistent(in.flag()),
          values_from_trigger_time(in.flag()),
          restarts(in.flag()),
          values(in.whole()),
          updates(in.whole()),
          held(in.wholes()),
          states(in.wholes()) {}
};

// Variables are ordered: states (padded), constants, sides, time, held values.
struct Model {
    enum { CONSTANTS, INITIAL, RESETS, RATES, ROOTS, TRIGGERS };
    int n_states, first_constant, first_side, time, n_variables, lu_size, first_readout;
    bool linear, reads_time;
    std::vector<Function> functions;
    std::vector<Operation> operations;
    std::vector<Surface> surfaces;
    Ints timers;  // the states whose rates are constant between jumps
    std::vector<Event> events;
    const Generated& code;
    mutable Doubles errors;  // as `Evaluate` takes them, for the simulation in hand

    Model(Reader& in, const Generated& generated)
        : n_states(in.whole()),
          first_constant(in.whole()),
          first_side(in.whole()),
          time(in.whole()),
          n_variables(in.whole()),
          lu_size(in.whole()),
          first_readout(in.whole()),
          linear(in.flag()),
          reads_time(in.flag()),
          functions(in.records<Function>()),
          operations(in.records<Operation>()),
          surfaces(in.records<Surface>()),
          timers(in.wholes()),
          events(in.records<Event>()),
          code(generated),
          errors(n_states + 1) {
        for (size_t i = 0; i < functions.size(); ++i)
            functions[i].code = code.functions[i], functions[i].errors = errors.data();
    }
    const Function& rates() const { return functions[RATES]; }
};

// Every variable's value, and its derivative by each lane's parameter.
struct State {
    Doubles values;
    Vecs tangents;
    Vecs negligible;  // by block: a sensitivity, as a share of its state, that needs no resolving
    int blocks = 0;

    void resize(const Model& model, int n_blocks) {
        blocks = n_blocks;
        values.assign(model.n_variables, 0);
        tangents.assign(blocks * values.size(), Vec{});
        negligible.assign(blocks, Vec{Vec{}.lanes + 1e300});
    }
    Vec* block(int index) { return tangents.data() + index * values.size(); }
};

// Evaluates a function with the chain rule, and assigns its values to variables all at once.
class Assigner {
public:
    template <class Target>
    void operator()(const Function& function, State& state, Target target) {
        out_.resize(function.size());
        function.evaluate(state.values.data(), nullptr, out_.data());
        const double* d = out_.data() + function.n_values;
        for (int b = 0; b < state.blocks; ++b) {
            Vec* tangents = state.block(b);
            sums_.assign(function.n_values, Vec{});
            for (int k = 0; k < function.n_derivatives(); ++k)
                sums_[function.row[k]] += d[k] * tangents[function.column[k]];
            for (int i = 0; i < function.n_values; ++i) tangents[target(i)] = sums_[i];
        }
        for (int i = 0; i < function.n_values; ++i) state.values[target(i)] = out_[i];
    }

private:
    Doubles out_;
    Vecs sums_;
};

// The error that a step may make in a state is rtol * (|state| + its scale).
struct Tolerance {
    double rtol;
    const double* scale;
};
