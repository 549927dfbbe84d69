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
        std::vector<Ints> series(column.size());
        for (int index = 0; index < static_cast<int>(plan_.series.size()); ++index)
            each_argument(index, [&](int parameter, int row, int) {
                use[parameter] = std::max(use[parameter], row == 1 ? NOISE : OTHER);
                if (series[parameter].empty() || series[parameter].back() != index)
                    series[parameter].push_back(index);
            });
        for (const Prior& prior : plan_.priors)
            use[prior.parameter] = use[prior.parameter] ? OTHER : NONE;
        for (const Stage& stage : plan_.stages)
            for (const int source : stage.inputs.source)
                if (source >= 0) use[source] = STATES;
        noises_.clear(), parameters_.clear(), series_.clear(), inner_.ranges.clear();
        column_.assign(column.size(), -1);
        for (int parameter = 0; parameter < static_cast<int>(column.size()); ++parameter) {
            if (column[parameter] < 0 || use[parameter] == NONE || use[parameter] == STATES)
                continue;
            if (use[parameter] == NOISE) {
                noises_.push_back({parameter, ranges[column[parameter]], series[parameter]});
                continue;
            }
            column_[parameter] = static_cast<int>(parameters_.size());
            parameters_.push_back(parameter), inner_.ranges.push_back(ranges[column[parameter]]);
            series_.insert(series_.end(), series[parameter].begin(), series[parameter].end());
        }
        std::sort(series_.begin(), series_.end());
        series_.erase(std::unique(series_.begin(), series_.end()), series_.end());
        straight_ = std::none_of(series_.begin(), series_.end(),
                                 [&](int number) { return first_of(number).base != 0; });
    }

    bool any() const { return !noises_.empty() || !parameters_.empty(); }

    bool solves(int parameter) const {
        auto is_it = [&](const Noise& noise) { return noise.parameter == parameter; };
        return column_[parameter] >= 0 || std::any_of(noises_.begin(), noises_.end(), is_it);
    }

    void solve(double* theta, const View& view, double tolerance, int most_steps) {
        solve_noise(theta, view);
        if (parameters_.empty()) return;
        auto adopt = [&](const Point& point) {
            for (int i = 0; i < point.size(); ++i) theta[parameters_[i]] = point.x[i];
            observe(series_, theta, view);
        };
        auto evaluate = [&](Point& point) {
            adopt(point);
            const Status status = likelihood_.assemble(series_, column_, theta, view, point);
            return status == FINE ? Optimiser::VALUE : Optimiser::FAILURE;
        };
        point_.x.clear();
        for (const int parameter : parameters_) point_.x.push_back(theta[parameter]);
        if (likelihood_.assemble(series_, column_, theta, view, point_) != FINE) return;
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
        Ints series;
    };

    const Cell& first_of(int series) const { return plan_.cells[plan_.series[series][0]]; }

    // Each parameter that a series reads, with the row and the number of that derivative.
    template <class Visit>
    void each_argument(int series, Visit visit) const {
        const Cell& cell = first_of(series);
        const Function& readout = simulator_.readout(cell);
        for (int k = 0; k < readout.n_derivatives(); ++k)
            if (readout.column[k] < 0)
                if (const int source = cell.arguments.source[-1 - readout.column[k]]; source >= 0)
                    visit(source, readout.row[k], k);
    }

    void observe(const Ints& series, const double* theta, const View& view) {
        for (const int number : series)
            for (const int index : plan_.series[number])
                if (plan_.cells[index].time <= view.horizon) simulator_.observe(index, theta);
    }

    // A term of a sum, or a factor of both kinds of noise, is left to the outer descent.
    void solve_noise(double* theta, const View& view) {
        for (size_t i = 0; !view.relative && i < noises_.size(); ++i) {
            const Noise& noise = noises_[i];
            const bool laplace = first_of(noise.series[0]).laplace;
            double& value = theta[noise.parameter];
            double count = 0, strain = 0;
            bool factor = true;
            for (const int number : noise.series) {
                slopes_.clear();
                each_argument(number, [&](int parameter, int, int k) {
                    if (parameter == noise.parameter) slopes_.push_back(k);
                });
                for (const int index : plan_.series[number]) {
                    const Cell& cell = plan_.cells[index];
                    if (cell.time > view.horizon) break;
                    const double *reading = simulator_.reading(index), sigma = reading[1];
                    double slope = 0;
                    for (const int k : slopes_) slope += reading[2 + k];
                    factor &=
                        std::abs(slope * value - sigma) <= 1e-12 * sigma && cell.laplace == laplace;
                    count += cell.count, strain += likelihood_.of(index, view).strain;
                }
            }
            const double best = value * (laplace ? strain / count : std::sqrt(strain / count));
            if (!factor || !(best > 0)) continue;
            value = std::clamp(best, noise.range.low, noise.range.high);
            observe(noise.series, theta, view);
        }
    }

    const Plan& plan_;
    Simulator& simulator_;
    Likelihood& likelihood_;
    std::vector<Noise> noises_;
    Ints parameters_, column_, series_, slopes_;
    bool straight_ = true;
    Optimiser inner_;
    Point point_;
};
