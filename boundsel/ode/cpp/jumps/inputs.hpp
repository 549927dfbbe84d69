// How far a step may go without passing over what a smooth input does.
//
// A system at rest takes long steps, and a pulse between two of them would never happen. So time is
// cut into pieces on which no curved function of it can hide anything, and no step skips a piece.
// Each function is judged on its own scale, since a small pulse may be added to a large trend.
#pragma once
#include "jumps/tape.hpp"

class SmoothInputs {
public:
    SmoothInputs(const Model& model, Tape& tape)
        : model_(model), tape_(tape), seen_(model.operations.size()), open_(seen_.size()) {}

    // Cuts up the `span` that lies ahead. Each piece that is tried costs one of the budget.
    bool scan(const State& state, const double* rates, double span, long& budget) {
        ends_.clear(), next_ = 0, last_change_ = 0;
        if (!list_operations()) return true;
        first_ = last_ = state.values;
        const double now = state.values[model_.time];
        auto move = [&](Doubles& values, double elapsed) {
            values[model_.time] = now + elapsed;
            for (const int i : model_.timers) values[i] = state.values[i] + rates[i] * elapsed;
        };
        // Coarse pieces come first, so that each function's scale is known before its tails are
        // cut.
        waiting_.assign(1, {0, span});
        for (size_t i = 0; i < waiting_.size(); ++i) {
            if (--budget < 0) return false;
            const auto [from, to] = waiting_[i];
            move(first_, from), move(last_, to);
            tape_.enclose(part_, first_.data(), last_.data());
            if (resolved(to) || to - from < SHORTEST * (std::abs(now) + to) || to < EARLIEST * span)
                ends_.push_back(to);
            else
                waiting_.push_back({from, (from + to) / 2}),
                    waiting_.push_back({(from + to) / 2, to});
        }
        std::sort(ends_.begin(), ends_.end());
        return true;
    }

    bool any() const { return !ends_.empty(); }

    // When the last piece ends in which an input still changes.
    double last_change() const { return last_change_; }

    // For a step that begins this long after the scan: the end of the next piece.
    double limit(double elapsed) {
        while (next_ < ends_.size() && ends_[next_] <= elapsed) ++next_;
        return next_ + 2 < ends_.size() ? ends_[next_ + 1] : INF;
    }

private:
    // Shares of a function's scale.
    static constexpr double NEGLIGIBLE = 1e-9, NOTICEABLE = 1e-6, COARSEST = 0.25;
    // The shortest piece, as a share of the time, and as a share of the span at its start.
    static constexpr double SHORTEST = 1e-11, EARLIEST = 1e-22;

    enum Use { UNUSED, INNER, OUTER };  // an inner function feeds another that is curved

    // The curved functions of time that the rates need now, with their operands.
    bool list_operations() {
        part_.clear();
        std::fill(open_.begin(), open_.end(), UNUSED);
        for (int index = static_cast<int>(open_.size()); index-- > 0;) {
            const Operation& op = model_.operations[index];
            if (!open_[index] && !(op.curved && tape_.needed(index))) continue;
            part_.push_back(index), seen_[index] = {INF, -INF};
            if (!op.is_leaf()) open_[op.a] = open_[op.b] = open_[op.c] = INNER;
        }
        std::reverse(part_.begin(), part_.end());
        outermost_.clear();
        for (const int index : part_)
            if (model_.operations[index].curved && !open_[index]) outermost_.push_back(index);
        return !part_.empty();
    }

    // Where a function is flat, what its operands do is of no interest.
    bool resolved(double end) {
        for (const int index : part_) open_[index] = UNUSED;
        for (const int index : outermost_) open_[index] = OUTER;
        bool fine = true, changes = false;
        for (auto place = part_.rbegin(); place != part_.rend(); ++place) {
            const Operation& op = model_.operations[*place];
            if (!open_[*place] || op.is_leaf()) continue;
            const Enclosure& function = tape_.enclosure(*place);
            if (op.curved && std::isfinite(function.first + function.last)) {
                const Interval ends = between(function.first, function.last);
                const double scale = (seen_[*place] = joined(seen_[*place], ends)).width();
                if (function.range.width() < NEGLIGIBLE * scale) continue;
                fine &= is_plain(function, ends, scale);
                changes |= open_[*place] == OUTER && ends.width() > NOTICEABLE * scale;
            }
            tape_.each_needed_operand(*place, [&](int operand) { open_[operand] = INNER; });
        }
        if (fine && changes) last_change_ = std::max(last_change_, end);
        return fine;
    }

    static bool is_plain(const Enclosure& function, Interval ends, double scale) {
        if (function.range.width() <= NEGLIGIBLE * ends.magnitude()) return true;
        if (function.range.magnitude() > (1 + COARSEST) * ends.magnitude()) return false;
        const bool straight = function.slope.width() <= COARSEST * scale;
        return straight || (function.slope.keeps_sign() && ends.width() <= COARSEST * scale);
    }

    const Model& model_;
    Tape& tape_;
    std::vector<Interval> seen_, waiting_;
    Ints open_, part_, outermost_;
    Doubles ends_, first_, last_;
    size_t next_ = 0;
    double last_change_ = 0;
};
