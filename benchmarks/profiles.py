"""Boehm's profile likelihoods beside pyPESTO's: `python -m benchmarks profiles FOLDER`.

Both start from our optimum, on one core. Ends are compared on the log scale on which they are
fitted, as a share of the interval's width.
"""

import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pypesto.optimize
import pypesto.profile
from scipy.stats import chi2

from benchmarks import blind, stock
from benchmarks.measure import output, table, timed
from boundsel.ode.amici.quiet import quiet


def main(quick: bool, folders: Sequence[Path]) -> None:
    path = dict(blind.problems(folders))["Boehm"]
    path.with_name("problem.yaml").write_text("petab: petab.yaml\nswitches: {k_phos: 1}\n")
    with tempfile.TemporaryDirectory() as out:
        timed("run", path.parent, "--out", out)
        ours = timed("profile", out, "--workers", 1)["wall"]
        estimates = output("report", out)["estimates"]
    problem, ratio = stock.whole_problem(path, "Boehm"), np.exp(-chi2.ppf(0.95, 1) / 2)
    optimizer = pypesto.optimize.FidesOptimizer(verbose=0)
    guess = problem.get_full_vector(np.log10([item["value"] for item in estimates]))
    problem.set_x_guesses([np.clip(guess, problem.lb_full + 1e-9, problem.ub_full - 1e-9)])
    with quiet():
        result = pypesto.optimize.minimize(problem, optimizer, n_starts=1, progress_bar=False)
        began = time.perf_counter()
        pypesto.profile.parameter_profile(problem, result, optimizer, progress_bar=False)
        theirs = time.perf_counter() - began
    rows = []
    for item, index in zip(estimates, problem.x_free_indices, strict=True):
        found, bounds = (
            result.profile_result.list[0][index],
            (problem.lb_full[index], problem.ub_full[index]),
        )
        other = pypesto.profile.calculate_approximate_ci(
            found.x_path[index], found.ratio_path, ratio
        )
        own = [
            b if end is None else np.log10(end)
            for end, b in zip(item["interval"], bounds, strict=True)
        ]
        apart = np.abs(np.subtract(own, other)).max() / (own[1] - own[0])
        rows.append(
            [item["name"], *(f"{a:.3f} to {b:.3f}" for a, b in (own, other)), f"{apart:.1%}"]
        )
    table("95% intervals, as log10", ["Parameter", "boundsel", "pyPESTO", "Apart"], rows)
    table("Seconds on the clock", ["boundsel", "pyPESTO", "Ratio"], [[ours, theirs, theirs / ours]])
