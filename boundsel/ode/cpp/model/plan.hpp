// What to simulate and what was measured. See model/plan.py for the meaning of each field.
#pragma once
#include "model/model.hpp"

// Numbers, of which those with a source are taken from the parameter vector.
struct Values {
    Doubles fixed;
    Ints source;

    explicit Values(Reader& in) : fixed(in.numbers()), source(in.wholes()) {}
    void fill(const double* theta, Doubles& out) const {
        out.resize(fixed.size());
        for (size_t i = 0; i < fixed.size(); ++i)
            out[i] = source[i] < 0 ? fixed[i] : theta[source[i]];
    }
};

struct Stage {
    int parent;
    double start, end;
    bool continued;
    Values inputs;
    Ints acts;  // per input: whether it can move a state here
    Doubles times;
    Ints awaited;  // the states whose steady state some measurement depends on
    Ints law_rows;
    Doubles laws;

    explicit Stage(Reader& in)
        : parent(in.whole()),
          start(in.number()),
          end(in.number()),
          continued(in.flag()),
          inputs(in),
          acts(in.wholes()),
          times(in.numbers()),
          awaited(in.wholes()),
          law_rows(in.wholes()),
          laws(in.numbers()) {}
    bool settles() const { return end == INF || (!times.empty() && times.back() == INF); }
};

struct Cell {
    int stage, time_index, readout;
    double time, count, mean, scatter;
    double base;  // of the logarithm, as ln(base); 0 on a linear scale
    bool laplace;
    double level;  // the size of the measurements, on a linear scale
    double knee;   // where a fit of relative errors goes from absolute to relative errors
    Values arguments;

    explicit Cell(Reader& in)
        : stage(in.whole()),
          time_index(in.whole()),
          readout(in.whole()),
          time(in.number()),
          count(in.number()),
          mean(in.number()),
          scatter(in.number()),
          base(in.number()),
          laplace(in.flag()),
          level(in.number()),
          knee(in.number()),
          arguments(in) {}
};

struct Prior {
    int parameter, family;
    bool of_log;  // a density of the logarithm, with its Jacobian
    double base;  // of the parameter's scale, as in `Cell`
    double a, b;

    explicit Prior(Reader& in)
        : parameter(in.whole()),
          family(in.whole()),
          of_log(in.flag()),
          base(in.number()),
          a(in.number()),
          b(in.number()) {}
};

// What a parameter can change through the states.
struct Influence {
    Ints readouts;
    bool timing;  // it can shift a jump in time

    explicit Influence(Reader& in) : readouts(in.wholes()), timing(in.flag()) {}
};

struct Plan {
    int n_parameters;
    double constant;            // of the negative log-likelihood
    double last_time;           // of a measurement, unless that is of a steady state
    double patience;            // a steady state must not drift noticeably in this time
    std::vector<Stage> stages;  // parents first
    std::vector<Cell> cells;    // by stage and time
    std::vector<Prior> priors;
    std::vector<Influence> influences;  // by parameter
    std::vector<Ints>
        series;  // cells of one stage and readout, whose arguments have the same sources

    explicit Plan(Reader& in)
        : n_parameters(in.whole()),
          constant(in.number()),
          last_time(in.number()),
          patience(in.number()),
          stages(in.records<Stage>()),
          cells(in.records<Cell>()),
          priors(in.records<Prior>()),
          influences(in.records<Influence>()),
          series(in.whole()) {
        for (Ints& own : series) own = in.wholes();
    }
};
