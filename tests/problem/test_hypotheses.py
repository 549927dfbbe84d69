"""Differences and candidate reactions, against models that are written out one by one."""

import itertools
import math
import random
import re
import shutil
from pathlib import Path

import numpy as np
import petab.v1
import pytest
from odes import PARAMETERS, model, nominal, source, write
from support import CASES, PROBLEMS, cli, edit

import boundsel
from boundsel.fitters import registry
from boundsel.fitting.records import Key, Origin, Request, Start
from boundsel.ode.referee.simulation import CARES
from boundsel.problem.load import load

CORE = (
    "species A = a0, B = 0; a0 = 1; dose = 0; k = 1; out = 1\n-> A; 0.3 + dose\n"
    "A -> B; k * A\nB -> ; out * B\n"
)
CANDIDATES = {
    "own": ("B -> A; r1 * B", ["r1"]),
    "shares": ("A -> ; r2 * A", ["r2"]),
    "shares_too": ("2 B -> ; r2 * B^2", ["r2"]),
    "bare": (" -> B; 0.15", []),
    "borrows": ("A + B -> B; k * A * B", []),
    "never_off": ("B -> ; B / (r3 + B)", ["r3"]),
    "saturates": ("A -> B; r4 * A / (r5 + A)", ["r4", "r5"]),
}
DOSES = {"rest": 0, "w": 1, "m": 1, "t": 2, "mt": 2}
GROUPS = {"mutant": ["m", "mt"], "treated": ["t", "mt"], "resting": ["rest"]}


class Question:
    """A random small problem, with a function that writes out any one of its models."""

    def __init__(self, seed):
        rng = self.rng = random.Random(seed)
        self.settles = seed % 2 == 0
        self.reactions = [
            ["shares", "shares_too", "bare"],
            ["never_off", "borrows"],
            ["own", "saturates"],
            [],
        ][seed % 4]
        groups = [["treated"], ["mutant", "treated"], ["resting", "mutant"], ["mutant", "treated"]][
            seed % 4
        ]
        names = rng.sample(["k", "out", "a0", "scale", "dose", "sd"], 2 if seed % 4 == 3 else 1)
        self.groups, self.names = groups, names
        self.folds = [(name, group) for group in groups for name in names]
        self.switches = [*self.reactions, *(f"{name}_fold_{group}" for name, group in self.folds)]
        self.data = [1.0] * 16
        truth = source(self.written("truth", {s for s in self.switches if rng.random() < 0.5}))
        theta = nominal(truth) * [rng.uniform(0.6, 1.6) for _ in truth.names]
        self.data = [round(y + rng.gauss(0, 0.05), 4) for y in truth.kernel.predict(theta)[:, 0]]

    def written(self, folder, on, spec=""):
        """Each condition gets its own copy of every value, as a formula of the table."""
        reactions = [CANDIDATES[name] for name in self.reactions if name in on]
        own = list(dict.fromkeys(p for _, parameters in reactions for p in parameters))
        folds = [f"{n}_fold_{g}" for n, g in self.folds if f"{n}_fold_{g}" in on]

        def value(name, condition):
            own = [
                f
                for f in folds
                if f.startswith(f"{name}_fold") and condition in GROUPS[f.split("_")[-1]]
            ]
            return "*".join([str(DOSES[condition]) if name == "dose" else f"{name}_base", *own])

        rows = [
            f"obs {'rest' if self.settles else '_'} {c} {t}"
            for c in list(DOSES)[1:]
            for t in (0.3, 1, 2, 5)
        ]
        text = CORE + "".join(f"{p} = 1\n" for p in own) + "\n".join(r for r, _ in reactions)
        columns, base = (
            (["dose"], "") if spec else (["dose", "k", "out", "a0", "scale", "sd"], "_base")
        )
        return write(
            folder,
            model(text + "\nscale = 1; sd = 1" * (not spec)),
            spec,
            parameter=PARAMETERS
            + "".join(f"\n{p} log10 0.2 5 1 1" for p in [f"k{base}", f"out{base}", *own, *folds])
            + f"\na0{base} lin 0 9 1 0\nscale{base} lin 0 9 1 0\nsd{base} lin 0 9 0.05 0",
            observable="observableId observableFormula noiseFormula\nobs "
            + ("observableParameter1_obs*B+A/3 sd" if spec else "scale*B+A/3 sd"),
            condition=" ".join(["conditionId", *columns])
            + "".join(f"\n{c} {' '.join(value(name, c) for name in columns)}" for c in DOSES),
            measurement=(
                "observableId preequilibrationConditionId simulationConditionId time "
                "measurement observableParameters\n"
            )
            + "\n".join(
                f"{row} {y} {'scale' if spec else '_'}"
                for row, y in zip(rows, self.data, strict=True)
            ),
        )

    def spec(self):
        own = dict.fromkeys(p for name in self.reactions for p in CANDIDATES[name][1])
        groups = list(self.groups)
        lines = [
            "differences:",
            f"  groups: { ({g: GROUPS[g] for g in groups}) }",
            f"  parameters: {self.names}",
            "  fold: [0.2, 5]",
        ]
        lines += [
            f"reactions: { ({name: CANDIDATES[name][0] for name in self.reactions}) }"
        ] * bool(self.reactions)
        lines += [f"parameters: { ({p: {'bounds': [0.2, 5]} for p in own}) }"] * bool(own)
        return self.written("question", set(), "\n".join(lines))

    def brute_force(self):
        values = {}
        for number, flags in enumerate(itertools.product([0, 1], repeat=len(self.switches))):
            on = frozenset(itertools.compress(self.switches, flags))
            problem = load(self.written(f"model{number}", on) / "petab.yaml", None, True, bare=True)
            starts = tuple(Start(Origin.INDEPENDENT, i) for i in range(12))
            fit = registry.build(problem).fit(Request(Key(0, False), starts, 0, "", confirm=True))
            values[on] = 2 * fit.nll + 2 * len(fit.point)
        return values


def refereed(folder):
    assert not petab.v1.lint_problem(petab.v1.Problem.from_yaml(str(folder / "petab.yaml")))
    problem = source(folder)
    return problem.referee.nll(problem.referee.predict(problem.nominal, CARES[0])[:, 1])


@pytest.mark.parametrize("seed", range(8))
def test_the_result_and_its_support_equal_brute_force(seed, kernel_only, monkeypatch):
    monkeypatch.setattr("boundsel.ode.fitter.TURN_SECONDS", math.inf)
    question = Question(seed)
    truth = question.brute_force()
    result, lowest = boundsel.select(question.spec(), delta=3), min(truth.values())
    wanted = {on: value for on, value in truth.items() if value <= lowest + 3}
    assert {frozenset(m.switches): m.value for m in result.plausible} == pytest.approx(
        wanted, abs=0.01
    )
    assert len(result.best.id) == len(question.switches)
    assert result.counts["space"] == len(truth)
    for item in boundsel.support(up_to=6).to_dict()["switches"]:
        without, having = (
            min(v for on, v in truth.items() if (item["name"] in on) == way)
            for way in (False, True)
        )
        assert item["support"]["value"] == pytest.approx(np.clip(without - having, -6, 6), abs=0.01)
    for rival in result.plausible[:2]:
        folder = result.export(rival.id, model=rival.id).parent
        assert refereed(folder) == pytest.approx(rival.nll, abs=1e-3)
        ids = set(re.findall(r'<reaction[^>]* id="(\w+)"', (folder / "model.xml").read_text()))
        assert ids & set(question.reactions) == set(rival.switches) & set(question.reactions)
        assert sum(p.estimate for p in source(folder).parameters) == rival.n_estimated


@pytest.mark.parametrize("version", [1, 2])
def test_a_fold_reaches_a_parameter_that_a_condition_names(version, kernel_only):
    """x starts at `start` and decays at `rate`, and both differ in b."""
    data = [
        (c, t, a * math.exp(-r * t))
        for c, a, r in [("a", 2, 0.5), ("b", 6, 0.25)]
        for t in (0, 1, 3)
    ]
    tables = {
        "parameter": f"{PARAMETERS}\nstart log10 0.1 10 1 1\nrate log10 0.1 10 0.5 0",
        "condition": "conditionId x k\na start rate\nb start rate",
        "measurement": "observableId simulationConditionId time measurement",
    }
    if version == 2:
        tables = {
            "parameter": (
                "parameterId lowerBound upperBound nominalValue estimate\n"
                "start 0.1 10 1 true\nrate _ _ 0.5 false"
            ),
            "condition": "conditionId targetId targetValue\nset x start\nset k rate\na u 1\nb u 1",
            "experiment": "experimentId time conditionId\na 0 a\na 0 set\nb 0 b\nb 0 set",
            "measurement": "observableId experimentId time measurement",
        }
    tables["measurement"] += "".join(f"\nobs {c} {t} {y}" for c, t, y in data)
    folder = write(
        "named",
        model("species x = 1; k = 9; u = 1; x -> ; u * k * x"),
        "differences: {groups: {second: b}, parameters: [start, rate]}",
        version,
        observable="observableId observableFormula noiseFormula\nobs x 0.01",
        **tables,
    )
    before = {path: path.read_bytes() for path in folder.iterdir()}
    result = boundsel.select(folder)
    assert result.best.parameters == pytest.approx(
        {"start": 2, "start_fold_second": 3, "rate_fold_second": 0.5}, rel=1e-3
    )
    text = " ".join(result.report().split())
    assert "start is 3.0 times higher in second" in text
    assert re.search(r"rate is 2.00? times lower in second", text)
    assert boundsel.check(result.export("best"))["nominal_nll"] == pytest.approx(
        result.best.nll, abs=1e-3
    )
    assert before == {path: path.read_bytes() for path in folder.iterdir()}


def test_the_new_hypotheses_are_switches_everywhere(tmp_path, kernel_only):
    folder = shutil.copytree(CASES / "new_reactions", tmp_path / "problem")
    extra = '  again: "C -> A; k_back * C"\n  loss:\n'
    extra += "rules: [{if: pump, then: back}]\nswitches: {k_bc: 0}"
    edit(folder / "problem.yaml", "  loss:", extra)
    facts = boundsel.check(folder)
    assert facts["switches"] == ["k_bc", "back", "pairing", "pump", "again", "loss"]
    assert facts["hypotheses"][2]["statement"] == (
        "the reaction 2 A -> C takes place, at the rate k_pair * A^2"
    )
    assert facts["space"] == 48
    result = boundsel.select(folder, method="forward")
    assert "estimates 2 parameter(s)" in result.explain("back,again")
    result = boundsel.resume(method="exhaustive", delta=2)
    assert (result.status, boundsel.verify(starts=3).passed) == ("optimal", True)
    assert all("pump" not in m.switches or "back" in m.switches for m in result.plausible)
    assert "network.png" in [path.name for path in result.save_plots("plots")]


def test_the_starter_of_each_kind_runs_when_it_is_uncommented():
    folder = boundsel.copy_example("cell-lines").parent
    text = boundsel.write_spec(folder / "petab.yaml").read_text()
    head, _, rest = text.partition("switches:\n")
    for key, names in [("differences", 3), ("reactions", 4)]:
        block = re.search(rf"^# {key}:\n(#.*\n)+", rest, re.M)[0]
        (folder / "model_space.yaml").write_text(head + re.sub(r"^# ", "", block, flags=re.M))
        assert len(boundsel.load(folder / "petab.yaml").space.switches) == names


@pytest.mark.parametrize(
    ("spec", "line", "words"),
    [
        (
            "differences:\n  groups:\n    a: [tumor_*]\n  parameters: [k_on]",
            4,
            "'tumor_*' matches no condition",
        ),
        ("differences:\n  parameters: [k_on]\n  groups:\n    a: ['*']", 4, "none is the reference"),
        (
            "differences:\n  groups: {a: tumour_low}\n  parameters: [k_onn]",
            4,
            "Did you mean 'k_on'",
        ),
        (
            "differences:\n  groups: {a: tumour_low}\n  parameters: [k_on]\n  fold: [2, 9]",
            5,
            "hold 1",
        ),
        ("differences:\n  groups: {a: tumour_low}", 2, "need 'parameters'"),
        (
            "differences:\n  groups: {a b: tumour_low}\n  parameters: [k_on]",
            3,
            "'a b' may hold only",
        ),
        ('reactions:\n  new: "Q -> R; k_on * R"', 3, "no species 'Q'"),
        ('reactions:\n  new: "C -> R; k_new * C"', 3, "Declare it under 'parameters:'"),
        ('reactions:\n  k_on: "C -> R; k_off * C"', 3, "already uses the name 'k_on'"),
        ('reactions:\n  new: "C -> R"', 3, "not one reaction with its rate"),
        ('reactions:\n  new: "C -> R; 1; import \\"x\\""', 3, "not one reaction"),
        ('reactions:\n  new: "C -> R; C * 9^9^9^9"', 3, "limit"),
        ('reactions:\n  new: "C -> R; nothing(C)"', 3, "Antimony cannot read"),
        ("reactions:\n  absent:", 3, "no reaction 'absent'"),
        ("switches: {k_on: 0}\nparameters:\n  R: {bounds: [1, 2]}", 4, "already uses the name 'R'"),
        ("switches: {k_on: 0}\nparameters:\n  k_of: {bounds: [1, 2]}", 4, "Did you mean 'k_off'"),
        ("switches: {k_on: 0}\nparameters:\n  k_off: {bounds: [2, 1]}", 4, "lower end first"),
        (
            "parameters: {k_on_fold_a: 1}\ndifferences:\n  groups: {a: tumour_low}\n"
            "  parameters: [k_on]",
            5,
            "a name that is in use",
        ),
    ],
)
def test_bad_hypotheses_get_file_line_value_and_fix(spec, line, words):
    shutil.copytree(PROBLEMS / "cell-lines", "p")
    Path("p/problem.yaml").write_text(f"petab: petab.yaml\n{spec}\n")
    with pytest.raises(boundsel.InputError) as caught:
        boundsel.load("p")
    assert f"problem.yaml, line {line}:" in str(caught.value)
    assert words in str(caught.value)


def test_check_lists_the_hypotheses_in_words():
    done = cli("check", PROBLEMS / "cell-lines")
    assert "k_out_fold_resistant: k_out differs in resistant" in done.stdout
