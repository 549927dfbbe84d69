// Which lane carries which parameter's sensitivities.
//
// The sensitivity equations are linear, so a lane can carry the sum of several parameters'. If no
// readout depends on two of them, each readout still sees its own. A hundred parameters that each
// move one reporter then cost as much as a few.
#pragma once
#include "model/plan.hpp"

class Lanes {
public:
    struct Seat {
        int lane, parameter;
    };

    Lanes() = default;
    Lanes(size_t n_parameters, size_t n_readouts) : lane_(n_parameters, -1), seats_(n_readouts) {}

    int count() const { return static_cast<int>(open_.size()); }
    const std::vector<Seat>& seen_by(int readout) const { return seats_[readout]; }

    // The shift of a jump, and whether a state has settled, are judged lane by lane. Where they
    // matter, a parameter gets a lane to itself.
    int give(int parameter, const Influence& influence, bool settles) {
        int& lane = lane_[parameter];
        if (lane >= 0) return lane;
        const bool alone = influence.timing || settles;
        Ints open = alone ? Ints(open_.size()) : open_;
        for (const int readout : influence.readouts)
            for (const Seat& seat : seats_[readout]) open[seat.lane] = false;
        lane = static_cast<int>(std::find(open.begin(), open.end(), true) - open.begin());
        if (lane == count()) open_.push_back(!alone);
        for (const int readout : influence.readouts) seats_[readout].push_back({lane, parameter});
        return lane;
    }

private:
    Ints lane_, open_;
    std::vector<std::vector<Seat>> seats_;
};
