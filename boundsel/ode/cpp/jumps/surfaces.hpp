// Where the rates or a trigger can jump: the first time at which a surface's side changes.
//
// A stretch whose enclosure does not decide that is bisected. So a window is found however narrow
// it is, and however it is written.
#pragma once
#include <optional>

#include "jumps/tape.hpp"

struct Crossing {
    double time;
    int surface;
    double side;  // that is reached
};

inline bool same_side(double a, double b) { return a == b || (std::isnan(a) && std::isnan(b)); }

class SurfaceFinder {
public:
    SurfaceFinder(const Model& model, Tape& tape)
        : model_(model), tape_(tape), origins_(model.surfaces.size()) {}

    // Crossings are of the sides that this state holds. None is told apart within `resolution`.
    void begin(const State& state, double resolution) {
        first_ = last_ = state.values, resolution_ = resolution;
        for (size_t r = 0; r < origins_.size(); ++r)
            if (!model_.surfaces[r].clock)
                origins_[r] = tape_.evaluate(model_.surfaces[r].part, first_.data());
    }

    // `path` writes the variables that move, for a time. Each bisection costs one of the budget.
    template <class Path>
    std::optional<Crossing> first(int r, const Path& path, double from, double to, long& budget) {
        const Surface& surface = model_.surfaces[r];
        path(from, first_.data()), path(to, last_.data());
        const Enclosure root = tape_.enclose(surface.part, first_.data(), last_.data());
        const bool undefined = std::isnan(root.first) && std::isnan(root.last);
        const bool decided = root.slope.keeps_sign() || undefined ||
                             surface.side_of(root.range.low) == surface.side_of(root.range.high);
        if (decided || to - from <= std::max(resolution_, SHORTEST * std::abs(to))) {
            if (has_crossed(r, last_.data())) return narrowed(r, path, from, to);
            if (decided || !surface.clock) return std::nullopt;
            return Crossing{to, r, held(r)};  // it touches the surface, and turns back
        }
        if (--budget < 0) return std::nullopt;
        const double middle = (from + to) / 2;
        const auto early = first(r, path, from, middle, budget);
        return early ? early : first(r, path, middle, to, budget);
    }

private:
    static constexpr double SHORTEST = 1e-13, ROUNDING = 2e-15;

    double held(int r) const { return first_[model_.first_side + r]; }

    // A state that has just left a surface may seem to be back on it by rounding alone.
    bool has_crossed(int r, const double* variables) {
        const Surface& surface = model_.surfaces[r];
        const double root = tape_.evaluate(surface.part, variables);
        if (same_side(surface.side_of(root), held(r))) return false;
        const Operation& op = model_.operations[surface.part.back()];
        if (surface.clock || op.code != Op::MINUS) return true;
        return !(std::abs(root - origins_[r]) < ROUNDING * std::abs(tape_.value(op.a)));
    }

    template <class Path>
    Crossing narrowed(int r, const Path& path, double before, double after) {
        while (after - before > resolution_ * 1e-3) {
            const double middle = (before + after) / 2;
            if (middle == before || middle == after) break;
            path(middle, last_.data());
            (has_crossed(r, last_.data()) ? after : before) = middle;
        }
        const Surface& surface = model_.surfaces[r];
        path(after, last_.data());
        return {after, r, surface.side_of(tape_.evaluate(surface.part, last_.data()))};
    }

    const Model& model_;
    Tape& tape_;
    Doubles origins_, first_, last_;
    double resolution_ = 0;
};
