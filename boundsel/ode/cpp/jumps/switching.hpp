// Jumps: surfaces whose side changes in the rates, and events.
//
// A jump at a time that depends on the parameters moves the sensitivities. With `delay` the
// derivative of that time, they gain (old rates - new rates) * delay. An event's assignments are
// differentiated in the frame that moves with the jump.
#pragma once
#include "solver/sliding.hpp"
#include "jumps/surfaces.hpp"

class Switching {
public:
    // `time >= 5` flips AT 5, before a measurement; `time > 5` AFTER it. Every root that is zero
    // within the moment's `blur` is zero AT it, so rounding cannot put a sample before its dose.
    enum Phase { BEFORE, AT, AFTER };
    static constexpr double CLEAR = 3;  // BEFORE and AFTER lie this many blurs away

    Switching(const Model& model, Tape& tape, Sliding& sliding)
        : model_(model),
          tape_(tape),
          sliding_(sliding),
          n_(static_cast<int>(model.surfaces.size())),
          roots_(model.functions[Model::ROOTS].size()),
          rates_(model.rates().size()),
          before_(rates_),
          triggers_(model.functions[Model::TRIGGERS].size()),
          flipped_(n_) {}

    bool any() const { return n_ || !model_.events.empty(); }

    // At the start of a stage, with no jump.
    void adopt(State& state, double blur) {
        sliding_.clear(), left_.clear(), crossing_.reset();
        blur_ = blur, at_start_ = true;
        velocity_.assign(model_.n_states, 0);
        for (int r = 0; r < n_; ++r) side(state, r) = side_in(BEFORE, state, r);
    }

    // At the end of a stretch. Surfaces that nothing needed were not followed, and catch up.
    void arrive(State& state, double blur, std::optional<Crossing> crossing) {
        blur_ = blur, at_start_ = false, crossing_ = crossing;
        left_.clear();
        if (!any()) return;
        sliding_.release(state, left_);
        note_velocity(state);
        for (int r = 0; r < n_; ++r)
            if (!tape_.needed(model_.surfaces[r].operation))
                side(state, r) = side_in(BEFORE, state, r);
    }

    // Flips what is due and fires the events. `triggered` is each trigger's last value.
    bool jump(State& state, Phase phase, Ints& triggered) {
        if (!any() || (phase == AT && model_.events.empty())) return true;
        note_velocity(state);
        if (phase == AT && !triggers_change(state, triggered)) return true;
        delays_.assign((n_ + 1) * state.blocks, Vec{});
        std::fill(flipped_.begin(), flipped_.end(), false);
        int cause = n_, changed = count_changed(state, triggered);
        for (int r = 0; r < n_; ++r) {
            if (!flip(state, phase, r)) continue;
            if (const int now = count_changed(state, triggered); now != changed)
                cause = r, changed = now;
        }
        if (!changed) return true;
        shift(state, rates_, cause, 1);
        for (int b = 0; b < state.blocks; ++b)
            state.block(b)[model_.time] = delays_[cause * state.blocks + b];
        const bool ended = fire(state, phase, triggered);
        for (int b = 0; b < state.blocks; ++b) state.block(b)[model_.time] = Vec{};
        evaluate_rates(state);
        shift(state, rates_, cause, -1);
        return ended;
    }

private:
    static constexpr int LONGEST_CASCADE = 1000;

    double& side(State& state, int r) const { return state.values[model_.first_side + r]; }
    bool is_crossing(int r) const { return crossing_ && crossing_->surface == r; }

    void evaluate_rates(State& state) { sliding_.rates(state.values.data(), rates_.data()); }

    void note_velocity(State& state) {
        evaluate_rates(state);
        for (int i = 0; i < model_.n_states; ++i) velocity_[i] = finite_or_zero(rates_[i]);
    }

    const double* moved(const State& state, double time, Doubles& out) const {
        out = state.values;
        out[model_.time] += time;
        for (int i = 0; i < model_.n_states; ++i) out[i] += time * velocity_[i];
        return out.data();
    }

    double side_in(Phase phase, State& state, int r) {
        const Surface& surface = model_.surfaces[r];
        if (sliding_.along(r) || std::count(left_.begin(), left_.end(), r)) return side(state, r);
        if (is_crossing(r) && phase == AT)
            return surface.is_floor ? std::max(side(state, r), crossing_->side) : 0;
        if (is_crossing(r) && (surface.is_floor || crossing_->side != 0)) return crossing_->side;
        if (phase != AT) {
            const double* there = moved(state, (phase == AFTER ? CLEAR : -CLEAR) * blur_, last_);
            return surface.side_of(tape_.evaluate(surface.part, there));
        }
        const Enclosure& root =
            tape_.enclose(surface.part, moved(state, -blur_, first_), moved(state, blur_, last_));
        if (!(root.range.width() < INF))
            return surface.side_of(tape_.evaluate(surface.part, state.values.data()));
        return !surface.is_floor && root.range.contains(0) ? 0 : surface.side_of(root.range.high);
    }

    // Otherwise nothing happens AT the moment, and a measurement there sees the earlier rates.
    bool triggers_change(State& state, const Ints& triggered) {
        saved_ = state.values;
        for (int r = 0; r < n_; ++r) side(state, r) = side_in(AT, state, r);
        const bool change = count_changed(state, triggered);
        state.values = saved_;
        return change;
    }

    bool flip(State& state, Phase phase, int r) {
        const Surface& surface = model_.surfaces[r];
        const double wanted = side_in(phase, state, r);
        const bool may_slide = phase == AFTER && !surface.clock && !surface.is_floor &&
                               !sliding_.along(r) && side_in(AT, state, r) == 0;
        if (!(may_slide && sliding_.enter(state, r))) {
            if (same_side(side(state, r), wanted)) return false;
            side(state, r) = wanted;
        }
        find_delay(state, r);
        flipped_[r] = true;
        before_ = rates_;
        sliding_.release(state, left_);
        evaluate_rates(state);
        for (int i = 0; i < model_.n_states; ++i) before_[i] -= rates_[i];
        shift(state, before_, r, 1);
        return true;
    }

    void find_delay(State& state, int r) {
        const Surface& surface = model_.surfaces[r];
        Vec* delay = delays_.data() + r * state.blocks;
        for (const int index : surface.part)  // a root that jumps does so when its cause does
            if (const Operation& op = model_.operations[index]; op.code == Op::JUMP)
                if (const int cause = op.a - model_.first_side; flipped_[cause])
                    return void(
                        std::copy_n(delay + (cause - r) * state.blocks, state.blocks, delay));
        if (at_start_ && !surface.clock) return;  // it did not come from anywhere
        const Function& roots = model_.functions[Model::ROOTS];
        roots.evaluate(state.values.data(), nullptr, roots_.data());
        double speed = 0;
        for (int k = 0; k < roots.n_derivatives(); ++k) {
            if (roots.row[k] != r) continue;
            const int by = roots.column[k];
            speed += roots_[n_ + k] * (by == model_.time      ? 1
                                       : by < model_.n_states ? rates_[by]
                                                              : 0);
            for (int b = 0; b < state.blocks; ++b) delay[b] += roots_[n_ + k] * state.block(b)[by];
        }
        for (int b = 0; b < state.blocks; ++b) delay[b] *= finite_or_zero(-1 / speed);
    }

    void shift(State& state, const Doubles& rates, int r, double sign) {
        for (int b = 0; b < state.blocks; ++b) {
            const Vec& delay = delays_[r * state.blocks + b];
            for (int i = 0; i < model_.n_states; ++i)
                state.block(b)[i] += sign * finite_or_zero(rates[i]) * delay;
        }
    }

    int count_changed(State& state, const Ints& triggered) {
        model_.functions[Model::TRIGGERS].evaluate(state.values.data(), nullptr, triggers_.data());
        int count = 0;
        for (size_t e = 0; e < triggered.size(); ++e) count += (triggers_[e] != 0) != triggered[e];
        return count;
    }

    bool fire(State& state, Phase phase, Ints& triggered) {
        const int n_events = static_cast<int>(triggered.size());
        auto work_out = [&](const Event& event) {
            assign_(model_.functions[event.values], state, [&](int i) { return event.held[i]; });
        };
        pending_.clear();
        for (int fired = 0; fired < LONGEST_CASCADE; ++fired) {
            count_changed(state, triggered);
            for (int e = 0; e < n_events; ++e) {
                const Event& event = model_.events[e];
                const bool now = triggers_[e] != 0;
                if (now && !triggered[e]) {
                    pending_.push_back(e);
                    if (event.values_from_trigger_time) work_out(event);
                } else if (!now && !event.persistent) {
                    pending_.erase(std::remove(pending_.begin(), pending_.end(), e),
                                   pending_.end());
                }
                triggered[e] = now;
            }
            if (pending_.empty()) return true;
            const auto first = std::max_element(
                pending_.begin(), pending_.end(),
                [&](int a, int b) { return triggers_[n_events + a] < triggers_[n_events + b]; });
            const Event& event = model_.events[*first];
            pending_.erase(first);
            if (!event.values_from_trigger_time) work_out(event);
            saved_ = state.values;
            assign_(model_.functions[event.updates], state, [&](int i) { return event.states[i]; });
            follow_event(state, phase);
        }
        return false;
    }

    // The surfaces whose roots an event has moved get their new sides.
    void follow_event(State& state, Phase phase) {
        for (int r = 0; r < n_; ++r) {
            const Surface& surface = model_.surfaces[r];
            const double root = tape_.evaluate(surface.part, state.values.data());
            if (root == tape_.evaluate(surface.part, saved_.data())) continue;
            if (sliding_.along(r)) sliding_.leave(r);
            if (is_crossing(r)) crossing_.reset();
            left_.erase(std::remove(left_.begin(), left_.end(), r), left_.end());
            side(state, r) = surface.clock ? side_in(phase, state, r) : surface.side_of(root);
        }
        sliding_.release(state, left_);
    }

    const Model& model_;
    Tape& tape_;
    Sliding& sliding_;
    const int n_;
    Doubles roots_, rates_, before_, triggers_, velocity_, first_, last_, saved_;
    Vecs delays_;  // by surface, and a last one that is zero
    Ints flipped_, pending_;
    Ints left_;                         // the surfaces on which sliding has just ended
    std::optional<Crossing> crossing_;  // of a state, which ended the last stretch
    double blur_ = 0;
    bool at_start_ = false;
    Assigner assign_;
};
