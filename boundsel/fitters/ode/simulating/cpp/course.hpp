// One stage's time course, from its start through every jump to its end or its steady state.
#pragma once
#include <functional>

#include "bdf.hpp"
#include "linear.hpp"
#include "sharing.hpp"
#include "switching.hpp"

enum Status {
    FINE,
    TOO_MANY_STEPS,
    NOT_INTEGRABLE,
    NO_STEADY_STATE,
    ENDLESS_EVENTS,
    NOT_FINITE,
    LOG_OF_ZERO,
    NO_NOISE,
    HOPELESS
};

// A stage's results. Its lanes begin with those of its parent.
struct Trajectory {
    Lanes lanes;
    Ints input_lane;  // per input, or -1
    State state;      // at the end
    Ints triggered;
    Doubles x;  // by time, then state
    Vecs s;     // by time, block and state
    Doubles start, peak, scale;
};

class Course {
public:
    struct Effort {
        double rtol;
        double horizon;  // later times are not needed
        long steps;      // what is left
    };
    // Hears of each finished time, and says whether to go on.
    using Listener = std::function<bool(int)>;

    Course(const Model& model, const Plan& plan)
        : model_(model),
          plan_(plan),
          n_(model.n_states),
          bdf_(model),
          linear_(model),
          switching_(model) {}

    // The constants, and the states before any event.
    void begin(const Stage& stage, const double* theta, const Trajectory* parent, Trajectory& out) {
        State& state = out.state;
        const Function& constants = model_.functions[Model::CONSTANTS];
        state.resize(model_, state.blocks);
        stage.inputs.fill(theta, inputs_);
        buffer_.resize(constants.size());
        constants.evaluate(nullptr, inputs_.data(), buffer_.data());
        std::copy_n(buffer_.begin(), constants.n_values,
                    state.values.begin() + model_.first_constant);
        for (int k = 0; k < constants.n_derivatives(); ++k)
            if (const int lane = out.input_lane[-1 - constants.column[k]]; lane >= 0)
                state.block(lane / LANES)[model_.first_constant + constants.row[k]].add(
                    lane % LANES, buffer_[constants.n_values + k]);
        state.values[model_.time] = stage.start;
        out.triggered.resize(model_.events.size());
        for (size_t e = 0; e < model_.events.size(); ++e) {
            const Event& event = model_.events[e];
            out.triggered[e] =
                parent && !event.restarts ? parent->triggered[e] : event.initially_true;
        }
        if (parent) {
            std::copy_n(parent->state.values.begin(), n_, state.values.begin());
            for (int b = 0; b < parent->state.blocks; ++b)
                std::copy_n(&parent->state.tangents[b * model_.n_variables], n_, state.block(b));
        }
        assign_(model_.functions[parent ? Model::RESETS : Model::INITIAL], state,
                [](int i) { return i; });
        out.start.assign(state.values.begin(), state.values.begin() + n_);
        out.peak.assign(n_, 0);
    }

    Status run(const Stage& stage, Trajectory& out, Effort& effort, const Listener& listener) {
        stage_ = &stage, out_ = &out, effort_ = &effort, listener_ = &listener, next_ = 0;
        State& state = out.state;
        double& now = state.values[model_.time];
        const double end = stage.continued ? stage.end : last_needed(stage, effort.horizon);
        switching_.adopt(state, Switching::AT);
        while (true) {
            if (!switching_.jump(state, Switching::AT, out.triggered)) return ENDLESS_EVENTS;
            if (due(now) && !record_state()) return HOPELESS;
            if (now >= end) return FINE;
            if (!switching_.jump(state, Switching::AFTER, out.triggered)) return ENDLESS_EVENTS;
            const double moment = switching_.next_moment(now);
            double stop = std::min(end, moment < NEVER ? moment : INF);
            if (stop == INF && stage.times.size() > 1 && stage.times.end()[-2] > now)
                stop = stage.times.end()[-2];
            if (const Status status = advance(stop)) return status;
            note_peaks();
            if (now == INF && due(now)) return record_state() ? FINE : HOPELESS;
            if (now >= end && stage.continued) return FINE;  // the next stage's changes come first
        }
    }

private:
    static constexpr double NEVER = 1e13, LATEST = 1e20;
    static constexpr double STEADY = 100;         // a drift, in units of the tolerance
    static constexpr double STEADY_LANES = 1e-4;  // a drift of sensitivities, of their size
    static constexpr double LATE_INPUT = 1e6;     // how long a smooth input is waited for
    static constexpr int BISECTIONS = 50, RESTART_COST = 5;

    static double last_needed(const Stage& stage, double horizon) {
        const auto beyond = std::upper_bound(stage.times.begin(), stage.times.end(), horizon);
        return beyond == stage.times.begin() ? stage.start : beyond[-1];
    }

    bool due(double time) const {
        return next_ < stage_->times.size() && stage_->times[next_] <= time;
    }
    bool due_before(double time) const { return due(time) && stage_->times[next_] < time; }
    double* stored_x() { return out_->x.data() + next_ * n_; }
    Vec* stored_s() { return out_->s.data() + next_ * out_->state.blocks * n_; }

    void note_peaks() {
        for (int i = 0; i < n_; ++i)
            out_->peak[i] = std::max(out_->peak[i], std::abs(out_->state.values[i]));
    }

    bool record_state() {
        State& state = out_->state;
        note_peaks();
        std::copy_n(state.values.begin(), n_, stored_x());
        for (int b = 0; b < state.blocks; ++b) std::copy_n(state.block(b), n_, stored_s() + b * n_);
        return (*listener_)(static_cast<int>(next_++));
    }

    // To `stop`, or to an earlier crossing. Records the times on the way.
    Status advance(double stop) {
        State& state = out_->state;
        double& now = state.values[model_.time];
        const Tolerance tolerance{effort_->rtol, out_->scale.data()};
        const bool linear = model_.linear && !switching_.watches_states();
        if ((effort_->steps -= RESTART_COST) < 0) return TOO_MANY_STEPS;
        note_peaks();
        if (linear && stop == INF && !switching_.any() && linear_.settle(state, *stage_)) {
            now = INF;
            return FINE;
        }
        if (!linear || stop == INF || !linear_.prepare(state, stop - now))
            return integrate(stop, tolerance);
        while (now < stop) {
            const bool measured = due_before(stop);
            const double target = measured ? stage_->times[next_] : stop;
            linear_.advance(state, target - now, tolerance);
            now = target;
            if (measured && !record_state()) return HOPELESS;
        }
        return FINE;
    }

    Status integrate(double stop, const Tolerance& tolerance) {
        State& state = out_->state;
        const double origin = state.values[model_.time], span = stop - origin;
        const bool watchful = model_.reads_time || switching_.watches_states();
        const Bdf::Caps caps = stop == INF
                                   ? Bdf::Caps{plan_.patience * 1e-6, watchful ? 0.25 : 1, INF}
                                   : Bdf::Caps{span / 200, 0.25, watchful ? span / 50 : INF};
        if (!bdf_.restart(state, tolerance, caps)) return NOT_FINITE;
        earlier_.clear();
        for (double checked = 0;;) {
            const double from = bdf_.time();
            if (!bdf_.step(span, effort_->steps))
                return effort_->steps < 0 ? TOO_MANY_STEPS : NOT_INTEGRABLE;
            double reached = bdf_.time();
            bool ends = reached == span;
            if (switching_.watches_states() && crossed_at(origin, reached))
                ends = true, reached = crossing(origin, from, reached);
            double now = reached == span ? stop : origin + reached;
            while (due_before(now)) {
                bdf_.interpolate(stage_->times[next_] - origin, stored_x(), stored_s(), n_);
                if (!(*listener_)(static_cast<int>(next_++))) return HOPELESS;
            }
            const bool checks = stop == INF && reached > 2 * checked;
            if (!ends && !checks) continue;
            bdf_.interpolate(reached, state.values.data(), state.tangents.data(),
                             model_.n_variables);
            if (!ends && steady(reached, tolerance)) ends = true, now = INF;
            if (ends) {
                state.values[model_.time] = now;
                for (int i = 0; i < n_; ++i) out_->peak[i] = std::max(out_->peak[i], bdf_.peak(i));
                return FINE;
            }
            if ((checked = reached) > LATEST) return NO_STEADY_STATE;
        }
    }

    bool crossed_at(double origin, double time) {
        Doubles& values = out_->state.values;
        bdf_.interpolate(time, values.data(), nullptr, 0);
        values[model_.time] = origin + time;
        return switching_.crossed(values.data());
    }

    double crossing(double origin, double before, double after) {
        for (int i = 0; i < BISECTIONS; ++i) {
            const double middle = (before + after) / 2;
            (crossed_at(origin, middle) ? after : before) = middle;
        }
        return after;
    }

    // Compares with the last call, which was at half the time or less.
    bool steady(double time, const Tolerance& tolerance) {
        State& state = out_->state;
        const double reach = std::max(1.0, plan_.patience / time);
        bool calm = !earlier_.empty() && (!model_.reads_time || time > LATE_INPUT + plan_.patience);
        for (int i = 0; calm && i < n_; ++i) {
            const double size = std::abs(state.values[i]) + tolerance.scale[i];
            calm =
                std::abs(state.values[i] - earlier_[i]) * reach <= STEADY * tolerance.rtol * size;
        }
        if (earlier_.empty())
            lane_peaks_.assign(state.blocks, Vec{}), earlier_lanes_ = state.tangents;
        for (int b = 0; b < state.blocks; ++b) {
            Vec drift;
            for (int i = 0; i < n_; ++i) {
                const Vec& s = state.block(b)[i];
                drift = larger(drift, absolute(s - earlier_lanes_[b * model_.n_variables + i]));
                lane_peaks_[b] = larger(lane_peaks_[b], absolute(s));
            }
            for (int lane = 0; time < plan_.patience && lane < LANES; ++lane)
                calm &= drift[lane] <= STEADY_LANES * lane_peaks_[b][lane];
        }
        earlier_ = state.values, earlier_lanes_ = state.tangents;
        return calm;
    }

    const Model& model_;
    const Plan& plan_;
    const int n_;
    Bdf bdf_;
    Linear linear_;
    Switching switching_;
    Assigner assign_;
    Doubles inputs_, buffer_, earlier_;
    Vecs earlier_lanes_, lane_peaks_;
    const Stage* stage_ = nullptr;
    Trajectory* out_ = nullptr;
    Effort* effort_ = nullptr;
    const Listener* listener_ = nullptr;
    size_t next_ = 0;  // the next time to record
};
