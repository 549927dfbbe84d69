// One stage's time course, from its start through every jump to its end or its steady state.
#pragma once
#include <functional>

#include "solver/bdf.hpp"
#include "jumps/inputs.hpp"
#include "solver/linear.hpp"
#include "model/sharing.hpp"
#include "solver/steady.hpp"
#include "jumps/switching.hpp"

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
    Doubles steady_scale;   // also remembers how large a state was in earlier stages
    Doubles input_offsets;  // per input: a change that is surely no longer small
};

class Course {
public:
    struct Controls {
        double rtol;
        double horizon;   // later times are not needed
        long steps;       // what is left
        long most_steps;  // of those, for one stage
        bool with_lanes;
    };
    // Hears of each finished time, and says whether to go on.
    using Listener = std::function<bool(int)>;

    Course(const Model& model, const Plan& plan)
        : model_(model),
          plan_(plan),
          n_(model.n_states),
          tape_(model),
          sliding_(model),
          bdf_(model, sliding_),
          linear_(model),
          finder_(model, tape_),
          smooth_inputs_(model, tape_),
          switching_(model, tape_, sliding_),
          steady_(model, plan, sliding_),
          rates_(model.rates().size()) {}

    int restless_state() const { return steady_.restless; }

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
        for (int k = 0; state.blocks && k < constants.n_derivatives(); ++k)
            if (const int lane = out.input_lane[-1 - constants.column[k]]; lane >= 0)
                state.block(lane / LANES)[model_.first_constant + constants.row[k]].add(
                    lane % LANES, buffer_[constants.n_values + k]);
        for (size_t k = 0; state.blocks && k < inputs_.size(); ++k)
            if (const int lane = out.input_lane[k]; lane >= 0) {
                Vec& least = state.negligible[lane / LANES];
                const double natural_step = std::abs(inputs_[k]) + out.input_offsets[k];
                least.lanes[lane % LANES] =
                    std::min(least[lane % LANES], NEGLIGIBLE / natural_step);
            }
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

    Status run(const Stage& stage, Trajectory& out, Controls& controls, const Listener& listener) {
        stage_ = &stage, out_ = &out, controls_ = &controls, listener_ = &listener, next_ = 0;
        State& state = out.state;
        double& now = state.values[model_.time];
        const double end = stage.continued ? stage.end : last_needed(stage, controls.horizon);
        switching_.adopt(state, blur(now));
        steady_.restless = -1;
        while (true) {
            if (!switching_.jump(state, Switching::AT, out.triggered)) return ENDLESS_EVENTS;
            while (due(now + blur(now)))
                if (!record_state()) return HOPELESS;
            if (now + blur(now) >= end) return FINE;
            if (!switching_.jump(state, Switching::AFTER, out.triggered)) return ENDLESS_EVENTS;
            double stop = next_moment(end);
            if (stop == INF && stage.times.size() > 1 && stage.times.end()[-2] > now + blur(now))
                stop = stage.times.end()[-2];
            if (const Status status = advance(stop)) return status;
            note_peaks();
            if (now == INF) return !due(now) || record_state() ? FINE : HOPELESS;
            if (now >= end && stage.continued) {  // the next stage's changes come first
                while (due(now))
                    if (!record_state()) return HOPELESS;
                return FINE;
            }
            switching_.arrive(state, blur(now), crossing_);
        }
    }

private:
    static constexpr double NEVER = 1e13, LATEST = 1e25;
    static constexpr double LATE_INPUT = 1e6;   // how long an input that never rests is waited for
    static constexpr double SAME_TIME = 1e-12;  // times that differ by this share are one moment
    static constexpr double NEGLIGIBLE = 0.1;   // a share of a state, per natural step
    static constexpr int BISECTIONS = 50, RESTART_COST = 5, SLIDING_LOOKS = 16;

    double blur(double time) const {
        if (time == INF) return 0;
        return SAME_TIME * (std::abs(time) + 1e-3 * (plan_.last_time > 0 ? plan_.last_time : 1));
    }

    // The time of a measurement, or the `end`, if that is the same moment.
    double snapped(double time, double end) const {
        const auto& times = stage_->times;
        const auto near = std::lower_bound(times.begin(), times.end(), time - blur(time));
        if (near != times.end() && *near <= time + blur(time)) return *near;
        return time + blur(time) >= end ? end : time;
    }

    // The next at which the time alone causes a jump, or else the `end`.
    double next_moment(double end) {
        State& state = out_->state;
        const double now = state.values[model_.time], from = now + Switching::CLEAR * blur(now);
        tape_.find_needed(state);
        watched_.clear();
        if (model_.surfaces.empty()) return end;
        finder_.begin(state, blur(now) / 10);
        auto path = [&](double time, double* values) { values[model_.time] = time; };
        double next = end;
        for (int r = 0; r < static_cast<int>(model_.surfaces.size()); ++r) {
            const Surface& surface = model_.surfaces[r];
            if (!tape_.needed(surface.operation) || sliding_.along(r)) continue;
            const double to = next < INF ? next : NEVER;
            if (!surface.clock)
                watched_.push_back(r);
            else if (from < to)
                if (const auto found = finder_.first(r, path, from, to, controls_->steps))
                    next = found->time;
        }
        return next < end ? snapped(next, end) : end;
    }

    static double last_needed(const Stage& stage, double horizon) {
        const auto beyond = std::upper_bound(stage.times.begin(), stage.times.end(), horizon);
        return beyond == stage.times.begin() ? stage.start : beyond[-1];
    }

    bool due(double time) const {
        return next_ < stage_->times.size() && stage_->times[next_] <= time;
    }
    bool due_before(double time) const { return due(time - blur(time)); }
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
        const Tolerance tolerance{controls_->rtol, out_->scale.data()};
        const bool linear = model_.linear && watched_.empty() && !sliding_.any();
        crossing_.reset();
        if ((controls_->steps -= RESTART_COST) < 0) return TOO_MANY_STEPS;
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
        const bool settling = stop == INF;
        if (!model_.timers.empty()) sliding_.rates(state.values.data(), rates_.data());
        if (!smooth_inputs_.scan(state, rates_.data(), settling ? NEVER : span, controls_->steps))
            return settling ? NO_STEADY_STATE : TOO_MANY_STEPS;
        const Bdf::Caps caps =
            settling ? Bdf::Caps{plan_.patience * 1e-6, 1} : Bdf::Caps{span / 200, 0.25};
        if (!bdf_.restart(state, tolerance, caps, smooth_inputs_.any())) return NOT_FINITE;
        if (settling) steady_.begin(*stage_, {tolerance.rtol, out_->steady_scale.data()});
        for (double looked = 0;;) {
            const double from = bdf_.time();
            if (!bdf_.step(std::min(span, smooth_inputs_.limit(from)), controls_->steps))
                return controls_->steps < 0 ? TOO_MANY_STEPS : NOT_INTEGRABLE;
            const double jump = first_jump(origin, from, bdf_.time());
            const double reached = std::min(jump, bdf_.time());
            bool ends = jump < INF || reached == span;
            double now = reached == span ? stop : origin + reached;
            if (jump < INF) now = snapped(now, stop);
            while (due_before(now)) {
                bdf_.interpolate(stage_->times[next_] - origin, stored_x(), stored_s(), n_);
                if (!(*listener_)(static_cast<int>(next_++))) return HOPELESS;
            }
            if (settling && !ends) bdf_.lift_overshoots();
            if (!ends && !(settling && reached > 2 * looked)) continue;
            bdf_.interpolate(reached, state.values.data(), state.tangents.data(),
                             model_.n_variables);
            if (!ends && steady_.reached(state, reached) && reached > last_input())
                ends = true, now = INF;
            if (ends) {
                state.values[model_.time] = now;
                for (int i = 0; i < n_; ++i) out_->peak[i] = std::max(out_->peak[i], bdf_.peak(i));
                return FINE;
            }
            if ((looked = reached) > LATEST) return NO_STEADY_STATE;
        }
    }

    // No steady state is declared before this.
    double last_input() const {
        const double last = smooth_inputs_.last_change();
        if (smooth_inputs_.any() && last < NEVER / 10) return last;
        return model_.reads_time ? LATE_INPUT + plan_.patience : 0;
    }

    // Within the last step: where a state crosses a surface, or ceases to slide along one.
    double first_jump(double origin, double from, double to) {
        if (watched_.empty() && !sliding_.any()) return INF;
        auto path = [&](double time, double* values) {
            bdf_.states_at(time, values);
            values[model_.time] = origin + time;
        };
        from = std::max(from, Switching::CLEAR * blur(origin));
        if (from >= to) return INF;
        double jump = sliding_.any() ? end_of_sliding(path, from, to) : INF;
        for (const int r : watched_)
            if (const auto found =
                    finder_.first(r, path, from, std::min(jump, to), controls_->steps))
                jump = found->time, crossing_ = found;
        return jump;
    }

    // A state that slides may rest while an input moves, so one look per step is then too few.
    template <class Path>
    double end_of_sliding(const Path& path, double from, double to) {
        double* values = out_->state.values.data();
        auto slides = [&](double time) { return path(time, values), sliding_.goes_on(values); };
        const int looks = smooth_inputs_.any() ? SLIDING_LOOKS : 1;
        for (int look = 1; look <= looks; ++look) {
            double before = from, after = look == looks ? to : from + (to - from) * look / looks;
            if (slides(after)) continue;
            for (int i = 0; i < BISECTIONS; ++i) {
                const double middle = (before + after) / 2;
                (slides(middle) ? before : after) = middle;
            }
            return after;
        }
        return INF;
    }

    const Model& model_;
    const Plan& plan_;
    const int n_;
    Tape tape_;
    Sliding sliding_;
    Bdf bdf_;
    Linear linear_;
    SurfaceFinder finder_;
    SmoothInputs smooth_inputs_;
    Switching switching_;
    SteadyState steady_;
    Assigner assign_;
    Doubles rates_, inputs_, buffer_;
    Ints watched_;                      // the surfaces that a state may cross in this stretch
    std::optional<Crossing> crossing_;  // the one that ended it
    const Stage* stage_ = nullptr;
    Trajectory* out_ = nullptr;
    Controls* controls_ = nullptr;
    const Listener* listener_ = nullptr;
    size_t next_ = 0;  // the next time to record
};
