"""What the equations say about which parameter can change which measurement."""

from itertools import compress

import numpy as np
import pytest
from odes import PARAMETERS, differences, gradient, model, nominal, source, write
from support import records

import boundsel
from boundsel.fitters.registry import build
from boundsel.fitting.records import Key, Origin, Request, Start
from boundsel.ode.model.activity import acting_inputs
from boundsel.ode.model.structure import Structure
from boundsel.space.model_space import bits

TIMES = np.arange(1, 13) / 2


def reporters(count, rate, table, extra="", data=lambda i, t: 1 + t / 9, spec=""):
    """One signal, and reporters that each have their own copy of the parameters in `table`."""
    lines = ["species u = 1; k = 1; u' = -k * u"]
    rows = ["k log10 0.01 10 0.3 1"]
    for i in range(count):
        lines += [f"species x{i} = 0; x{i}' = {rate.format(i=i)}", *(f"{p}{i} = 1" for p in table)]
        rows += [f"{p}{i} {row} 1" for p, row in table.items()]
    measured = [f"y{i} c {t} {data(i, t)}" for i in range(count) for t in TIMES]
    return write(
        "reporters",
        model("\n".join([*lines, extra])),
        spec,
        parameter="\n".join([PARAMETERS, *rows]),
        observable="observableId observableFormula noiseFormula\nsignal u 0.01\n"
        + "\n".join(f"y{i} x{i} 0.05" for i in range(count)),
        condition="conditionId\nc",
        measurement="observableId simulationConditionId time measurement\n"
        + "\n".join(measured + [f"signal c {t} {np.exp(-0.3 * t)}" for t in TIMES]),
    )


DECAY = ("a{i} * u - b{i} * x{i}^2", {"a": "log10 0.1 10 1.2", "b": "log10 0.1 10 0.7"})
LINKS = {
    "": [[0], [1], [2], [3]],
    "at x0 > 0.5: x1 = 2 * x1": [[0, 1], [2], [3]],
    "at time > a2: x3 = x3 + 1": [[0], [1], [2, 3]],
    "species z = 0; z' = x0 + x1": [[0], [1], [2], [3]],
}


@pytest.mark.parametrize("link", LINKS)
def test_reach_holds_all_that_moves_and_shared_lanes_keep_the_gradient(link):
    problem = source(reporters(4, *DECAY, link))
    theta = nominal(problem) * np.random.default_rng(0).uniform(0.8, 1.2, len(problem.names))
    slopes = gradient(problem.kernel, problem, theta)[1]
    assert slopes == pytest.approx(differences(problem, theta), rel=1e-3, abs=1e-2)
    base, cells = problem.kernel.predict(theta), problem.plan.cells
    for index, reach in enumerate(Structure(problem.plan).reach):
        moved = problem.kernel.predict(theta * (1 + 0.1 * (np.arange(len(theta)) == index)))
        rows = set(np.flatnonzero(np.abs(moved - base)[:, 0] > 1e-5).tolist())
        assert rows and rows <= {m.row for cell in bits(reach) for m in cells[cell].measurements}
    found = [{int(problem.names[p][1:]) for p in block.parameters} for block in problem.blocks]
    assert all(any(block <= set(group) for group in LINKS[link]) for block in found)
    assert len(found) == len(LINKS[link])


def test_starts_find_the_optimum_of_many_rugged_blocks(kernel_only):
    """Each reporter has a frequency to find, which a start does less than half of the time."""
    table = {"a": "lin 0.5 2 1", "w": "lin 0.5 5 4.9"}
    folder = reporters(
        8, "a{i} * w{i} * cos(w{i} * time)", table, data=lambda i, t: np.sin((1 + i / 3) * t)
    )
    problem = boundsel.load(spec_of(folder, "{a0: 1}"))
    fitter, starts = build(problem), [Start(Origin.INDEPENDENT, n) for n in range(12)]

    def hits():
        fits = (fitter.fit(Request(Key(1, False), (start,), 0, "")) for start in starts)
        return sum(fit.nll < -240 for fit in fits)

    assert hits() >= 6
    fitter.source(1).blocks = []
    assert hits() <= 2


def spec_of(folder, switches):
    (folder / "problem.yaml").write_text(f"petab: petab.yaml\nswitches: {switches}\n")
    return folder


def test_a_run_learns_the_blocks_of_its_switches(kernel_only):
    folder = spec_of(reporters(4, *DECAY), "{a0: 1, b0: 0, b1: 0, k: 0}")
    boundsel.select(folder, max_fits=1)
    assert records("boundsel-run", "settings")[0]["blocks"] == [["a0", "b0"], ["b1"]]


def test_switches_whose_source_is_empty_cost_hardly_a_fit(kernel_only):
    """Ten routes lead from a species that only `feed` makes, and the data speak against that."""
    routes = [f"r{i}" for i in range(10)]
    flows = " + ".join(f"{r} * x^{1 + i / 4}" for i, r in enumerate(routes))
    names = ["feed", *routes]
    folder = write(
        "empty",
        model(
            f"species x = 0, y = 0; x' = feed; y' = {flows}\n"
            + "\n".join(f"{n} = 1" for n in names)
        ),
        parameter=PARAMETERS + "".join(f"\n{n} lin 0 5 1 1" for n in names),
        observable="observableId observableFormula noiseFormula\nox x 0.1\noy y 0.1",
        condition="conditionId\nc",
        measurement="observableId simulationConditionId time measurement\n"
        + "\n".join(f"ox c {t} {t}\noy c {t} {t * t / 2}" for t in TIMES),
    )
    result = boundsel.select(spec_of(folder, dict.fromkeys(names, 0)), starts=3)
    assert (result.status, set(result.best.switches)) == ("optimal", {"feed", "r0"})
    assert len({r["mask"] for r in records("boundsel-run") if not int(r["mask"], 16) & 1}) <= 15


def dosed(rate):
    """A drug acts on x. It is given in two of three conditions, once before the experiment."""
    lines = ["species x = 1; species d = 0; dose = 0; k = 1; b = 1; e = 1"]
    lines.append(f"d' = dose - e * d; x' = k * (1 - x) - {rate}")
    rows = [f"{name} log10 0.1 10 0.7 1" for name in "kbe"]
    experiments = ("none none", "none given", "given none")
    return source(
        write(
            "dosed",
            model("\n".join(lines)),
            parameter="\n".join([PARAMETERS, *rows]),
            observable="observableId observableFormula noiseFormula\ny x 0.1",
            condition="conditionId dose\nnone 0\ngiven 2",
            measurement="observableId preequilibrationConditionId simulationConditionId time "
            "measurement\n" + "\n".join(f"y {e} {t} 0.5" for e in experiments for t in (1, 2)),
        )
    )


@pytest.mark.parametrize(
    ("rate", "undosed"),
    [("b * d * x / (1 + d)", "k"), ("b * exp(d) * x", "bk"), ("b * x + d", "bk")],
)
def test_a_parameter_has_no_lane_where_it_cannot_act_and_the_gradient_stays(rate, undosed):
    problem = dosed(rate)
    plan = problem.plan
    names = [name.value[1] for name in plan.inputs]
    acting = [set(compress(names, own)) & set("kbe") for own in acting_inputs(plan)]
    assert ["".join(sorted(own)) for own in acting] == [undosed, undosed, "bek", "bek", "bek"]
    slopes = gradient(problem.kernel, problem, nominal(problem))[1]
    assert slopes == pytest.approx(differences(problem, nominal(problem)), rel=1e-3, abs=1e-3)
