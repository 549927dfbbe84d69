// Scalings, offsets and noise: parameters that move no state are solved for on the stored states.
//
// A factor of the noise has a closed form. So has whatever enters the observables linearly: it is
// the first step of the inner descent, undamped and along straight lines. Further steps serve the
// rest, such as an offset under a logarithm. All stay within their bounds.
#pragma once
#include "fit/likelihood.hpp"

class Hierarchy {
public:
    Hierarchy(const Plan& plan, Simulator& simulator, Likelihood& likelihood)
        : plan_(plan), simulator_(simulator), likelihood_(likelihood) {}

    // `column` places the free parameters among the `ranges`.
    void bind(const Ints& column, const std::vector<Range>& ranges) {
        enum Use { NONE, NOISE, OTHER, STATES };
        std::vector<Use> use(column.size(), NONE);
        std::vector<Ints> cells(column.size());
        for (int index = 0; index < static_cast<int>(plan_.cells.size()); ++index)
            each_argument(index, [&](int parameter, int row, double) {
                use[parameter] = std::max(use[parameter], row == 1 ? NOISE : OTHER);
                if (cells[parameter].empty() || cells[parameter].back() != index)
                    cells[parameter].push_back(index);
            });
        for (const Prior& prior : plan_.priors)
            use[prior.parameter] = use[prior.parameter] ? OTHER : NONE;
        for (const Stage& stage : plan_.stages)
            for (const int source : stage.inputs.source)
                if (source >= 0) use[source] = STATES;
        noises_.clear(), parameters_.clear(), cells_.clear(), inner_.ranges.clear();
        column_.assign(column.size(), -1);
        for (int parameter = 0; parameter < static_cast<int>(column.size()); ++parameter) {
            if (column[parameter] < 0 || use[parameter] == NONE || use[parameter] == STATES)
                continue;
            if (use[parameter] == NOISE) {
                noises_.push_back({parameter, ranges[column[parameter]], cells[parameter]});
                continue;
            }
            column_[parameter] = static_cast<int>(parameters_.size());
            parameters_.push_back(parameter), inner_.ranges.push_back(ranges[column[parameter]]);
            cells_.insert(cells_.end(), cells[parameter].begin(), cells[parameter].end());
        }
        std::sort(cells_.begin(), cells_.end());
        cells_.erase(std::unique(cells_.begin(), cells_.end()), cells_.end());
        straight_ = std::none_of(cells_.begin(), cells_.end(),
                                 [&](int c) { return plan_.cells[c].base != 0; });
    }

    bool any() const { return !noises_.empty() || !parameters_.empty(); }

    void solve(double* theta, const View& view, double tolerance, int most_steps) {
        solve_noise(theta, view);
        if (parameters_.empty()) return;
        auto adopt = [&](const Point& point) {
            for (int i = 0; i < point.size(); ++i) theta[parameters_[i]] = point.x[i];
            observe(cells_, theta, view);
        };
        auto evaluate = [&](Point& point) {
            adopt(point);
            const Status status = likelihood_.assemble(cells_, column_, theta, view, point);
            return status == FINE ? Optimiser::VALUE : Optimiser::FAILURE;
        };
        point_.x.clear();
        for (const int parameter : parameters_) point_.x.push_back(theta[parameter]);
        if (likelihood_.assemble(cells_, column_, theta, view, point_) != FINE) return;
        inner_.minimise({evaluate, [] {}}, point_,
                        {tolerance, INF, most_steps, UNDAMPED, LONGEST_STEP, straight_});
        adopt(point_);
        solve_noise(theta, view);
    }

private:
    static constexpr double UNDAMPED = 1e-8, LONGEST_STEP = 30;

    struct Noise {
        int parameter;
        Range range;
        Ints cells;
    };

    template <class Visit>
    void each_argument(int index, Visit visit) const {
        const Cell& cell = plan_.cells[index];
        const Function& readout = simulator_.readout(cell);
        for (int k = 0; k < readout.n_derivatives(); ++k)
            if (readout.column[k] < 0)
                if (const int source = cell.arguments.source[-1 - readout.column[k]]; source >= 0)
                    visit(source, readout.row[k], simulator_.reading(index)[2 + k]);
    }

    void observe(const Ints& cells, const double* theta, const View& view) {
        for (const int index : cells)
            if (plan_.cells[index].time <= view.horizon) simulator_.observe(index, theta);
    }

    // A term of a sum, or a factor of both kinds of noise, is left to the outer descent.
    void solve_noise(double* theta, const View& view) {
        for (size_t i = 0; !view.relative && i < noises_.size(); ++i) {
            const Noise& noise = noises_[i];
            const bool laplace = plan_.cells[noise.cells[0]].laplace;
            double& value = theta[noise.parameter];
            double count = 0, pull = 0;
            bool factor = true;
            for (const int index : noise.cells) {
                if (plan_.cells[index].time > view.horizon) continue;
                const double sigma = simulator_.reading(index)[1];
                double slope = 0;
                each_argument(index, [&](int parameter, int, double d) {
                    slope += parameter == noise.parameter ? d : 0;
                });
                factor &= std::abs(slope * value - sigma) <= 1e-12 * sigma &&
                          plan_.cells[index].laplace == laplace;
                count += plan_.cells[index].count, pull += likelihood_.of(index, view).pull;
            }
            const double best = value * (laplace ? pull / count : std::sqrt(pull / count));
            if (!factor || !(best > 0)) continue;
            value = std::clamp(best, noise.range.low, noise.range.high);
            observe(noise.cells, theta, view);
        }
    }

    const Plan& plan_;
    Simulator& simulator_;
    Likelihood& likelihood_;
    std::vector<Noise> noises_;
    Ints parameters_, column_, cells_;
    bool straight_ = true;
    Optimiser inner_;
    Point point_;
};
