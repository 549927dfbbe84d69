"""Problems whose predictions have a closed form, each written in several ways.

The observable is x unless stated. `decay` is 0.5 and `gain` is 2; tables override the model's 9s.
"""

from dataclasses import dataclass, field
from math import exp, inf, sin

from odes import model, write

TIMES = (0, 1, 2, 3.5, 6)
REACTIONS = "species x = 0; -> x; gain * u\nx -> ; decay * x\n"
RULE = "x = 0; x' = gain * u - decay * x\n"


def rise(t, since=0.0):
    return 4 * (1 - exp(-0.5 * (t - since))) if t > since else 0.0


def pulse(t, start, end):
    return rise(t, start) - rise(t, end)


@dataclass
class Spelling:
    text: str
    expected: object
    changes: dict = field(default_factory=dict)
    before: dict | None = None  # the changes of a pre-equilibration
    table: dict = field(default_factory=dict)
    times: tuple = TIMES
    formula: str = "x"
    noise: str = "0.1"
    sigma: object = lambda t, y: 0.1
    log: bool = False
    versions: tuple = (1, 2)

    def write(self, folder, version, estimate=True):
        table = {"gain": 2, "decay": 0.5} | self.table
        yes = ("0", "1")[estimate] if version == 1 else str(estimate).lower()
        scale = ("parameterScale", "lin") if version == 1 else ("", "")
        parameter = (
            f"parameterId {scale[0]} lowerBound upperBound nominalValue estimate\n"
            + "\n".join(
                f"{name} {scale[1]} 0 {10 * value or 1} {value} {yes}"
                for name, value in table.items()
            )
        )
        slots = "noiseParameter1_obs" in self.noise
        data = [
            f"{t} {1.05 * self.expected(t) + 0.01 * (not self.log)} {(1 + i) * slots or '_'}"
            for i, t in enumerate(self.times)
        ]
        periods = {"c": self.changes} | ({} if self.before is None else {"rest": self.before})
        if version == 1:
            targets = list({target: 0 for changes in periods.values() for target in changes})
            rows = [
                [name, *(changes.get(t, "_") for t in targets)] for name, changes in periods.items()
            ]
            before = "_" if self.before is None else "rest"
            tables = {
                "condition": "\n".join(
                    " ".join(map(str, row)) for row in [["conditionId", *targets], *rows]
                ),
                "observable": "observableId observableFormula noiseFormula "
                "observableTransformation\n"
                f"obs {self.formula} {self.noise} {'log' if self.log else 'lin'}",
                "measurement": "observableId preequilibrationConditionId "
                "simulationConditionId time "
                "measurement noiseParameters\n"
                + "\n".join(f"obs {before} c {row}" for row in data),
            }
        else:
            rows = [
                f"{name} {t} {value}"
                for name, changes in periods.items()
                for t, value in changes.items()
            ]
            steps = [
                f"e {0 if name == 'c' else -inf} {name if changes else '_'}"
                for name, changes in periods.items()
            ]
            tables = {
                "experiment": "\n".join(["experimentId time conditionId", *steps]),
                "observable": "observableId observableFormula noiseFormula noiseDistribution "
                "noisePlaceholders\n"
                f"obs {self.formula} {self.noise} {'log-' * self.log}normal "
                f"{'noiseParameter1_obs' * slots or '_'}",
                "measurement": "observableId experimentId time measurement noiseParameters\n"
                + "\n".join(f"obs e {row}" for row in data),
            } | (
                {"condition": "\n".join(["conditionId targetId targetValue", *rows])}
                if rows
                else {}
            )
        sbml = model(f"gain = 9; decay = 9\n{self.text}")
        return write(folder, sbml, version=version, parameter=parameter, **tables)


S = Spelling
SPELLINGS = {
    # An input that begins at time 0, or after a lag of 0.
    "step by >": S(REACTIONS + "u := piecewise(1, time > 0, 0)", rise),
    "step by <=": S(RULE + "u := piecewise(0, time <= 0, 1)", rise),
    "step by not": S(RULE + "u := piecewise(1, !(0 >= 2 * time), 0)", rise),
    "step by a function": S(
        "function on(t)\npiecewise(1, t > 0, 0)\nend\n" + RULE + "u := on(time)", rise
    ),
    "step by an event": S(REACTIONS + "u = 0; at time > 0: u = 1", rise),
    "step by an initial event": S(RULE + "u = 0; at time >= 0, t0 = false: u = 1", rise),
    "event at the start alone": S(RULE + "u = 0; at time == 0, t0 = false: u = 1", rise),
    "no initial event": S(RULE + "u = 1; at time >= 0, t0 = true: u = 0", rise),
    "lag of 0 by a condition": S(
        RULE + "lag = 9; u := piecewise(1, time - lag > 0, 0)", rise, {"lag": 0}
    ),
    "estimated lag": S(
        REACTIONS + "lag = 9; u := piecewise(0, time < lag, 1)",
        lambda t: rise(t, 1.3),
        table={"lag": 1.3},
    ),
    "estimated event time": S(
        RULE + "lag = 9; u = 0; at time >= 2 * lag: u = 1",
        lambda t: rise(t, 1.4),
        table={"lag": 0.7},
    ),
    "short late pulse": S(
        RULE + "u := piecewise(1, time > 3 && time < 3.001, 0)", lambda t: pulse(t, 3, 3.001)
    ),
    "periodic input": S(
        RULE + "u := piecewise(1, time - 2.5 * floor(time / 2.5) < 0.5, 0)",
        lambda t: sum(pulse(t, s, s + 0.5) for s in (0, 2.5, 5)),
    ),
    "threshold on a state": S(
        RULE + "u = 1; top = 9; at x > top: u = 0",
        lambda t: pulse(t, 0, 1.38629436112),
        table={"top": 2},
    ),
    # A parameter that both an event and a table set.
    "washout": S(
        REACTIONS + "u = 9; at time >= 2.5: u = 0", lambda t: 3 * pulse(t, 0, 2.5), {"u": 3}
    ),
    "washout of an estimate": S(
        RULE + "u = 9; at time >= 2.5: u = u / 2",
        lambda t: 3 * rise(t) - 1.5 * rise(t, 2.5),
        table={"u": 3},
    ),
    "bolus at a measurement": S(
        RULE + "u = 0; d = 9; at time >= 2: x = x + d",
        lambda t: (t >= 2) * 3 * exp(1 - t / 2),
        table={"d": 3},
    ),
    "bolus just after one": S(
        RULE + "u = 0; d = 9; at time > 2: x = x + d",
        lambda t: (t > 2) * 3 * exp(1 - t / 2),
        table={"d": 3},
    ),
    "repeated doses": S(
        RULE + "u = 0; due = 1.5; gap = 9; at time >= due: x = x + gain, due = due + gap",
        lambda t: sum(2 * exp((s - t) / 2) for s in (1.5, 3.2, 4.9) if s <= t),
        table={"gap": 1.7},
    ),
    # Initial assignments and their chains.
    "chain of assignments": S(
        "x = b; b = 2 * a; a = gain + 1; x' = -decay * x", lambda t: 6 * exp(-t / 2)
    ),
    "table over an assignment": S(
        "x = b; b = 7 * gain; x' = -decay * x", lambda t: 3 * exp(-t / 2), table={"b": 3}
    ),
    "condition over an assignment": S(
        "x = 2 * b; b = 7 * gain; x' = -decay * x", lambda t: 6 * exp(-t / 2), {"b": 3}
    ),
    "constant from a species": S(
        "species x = gain; k = decay * x / 2; x -> ; k * x", lambda t: 5 * exp(-1.25 * t), {"x": 5}
    ),
    "assignment through a rule": S(
        "r := gain * (1 + time); x = r; x' = -decay * x", lambda t: 2 * exp(-t / 2)
    ),
    "sized compartment": S(
        "compartment v = 2 * w; w = 9; species x in v = gain; x -> ; decay * x",
        lambda t: 2 * exp(-t / 6),
        {"w": 1.5},
    ),
    # A steady state that precedes a late stimulus.
    "late step": S(
        REACTIONS + "u := piecewise(1, time > 5e4, 0)", lambda t: 4.0 * (t == inf), times=(1, inf)
    ),
    "late event": S(RULE + "u = 0; at time >= 300: u = 1", lambda t: 4.0, times=(inf,)),
    "late smooth rise": S(RULE + "u := 1 / (1 + exp(200 - time))", lambda t: 4.0, times=(inf,)),
    "late step while settling": S(
        RULE + "u := piecewise(1, time > 50, 0)", lambda t: 4 * exp(-t / 2), before={}
    ),
    # Noise formulas.
    "numeric placeholder": S(
        RULE + "u = 1",
        rise,
        noise="0.1*noiseParameter1_obs+0.05",
        sigma=lambda t, y: 0.15 + 0.1 * TIMES.index(t),
    ),
    "own ID": S(
        RULE + "u = 1",
        lambda t: 2 * rise(t),
        formula="gain*x",
        noise="0.05+0.1*obs",
        sigma=lambda t, y: 0.05 + 0.1 * y,
    ),
    "state and time in the noise": S(
        RULE + "u = 1", rise, noise="sqrt(1+x^2)+time", sigma=lambda t, y: (1 + y * y) ** 0.5 + t
    ),
    # Pre-equilibration.
    "settling with no changes": S(
        RULE + "u := 1 + exp(-time)", lambda t: 4 + 4 * (exp(-t / 2) - exp(-t)), before={}
    ),
    "settling that sets a species": S(
        REACTIONS + "species u = 9", lambda t: 4 + 2 * rise(t), {"u": 3}, before={"u": 1}
    ),
    "reset to an estimate": S(
        REACTIONS + "u = 1", lambda t: 4 + 3 * exp(-t / 2), {"x": "a"}, before={}, table={"a": 7}
    ),
    "another estimate while settling": S(
        RULE + "u = 9",
        lambda t: 12 - 8 * rise(t) / 4,
        {"u": "b"},
        before={"u": "a"},
        table={"a": 3, "b": 1},
    ),
    "conserved total": S(
        "species x = 3, y = 0; u = 9; x -> y; u * x\ny -> x; decay * y; z = gain",
        lambda t: 1.5 - 0.9 * exp(-t),
        {"u": 0.5},
        before={"u": 2},
    ),
    "reset that reads the state": S(
        RULE + "u = 1", lambda t: 4 + 6 * exp(-t / 2), {"x": "2*x+gain"}, before={}, versions=(2,)
    ),
    # Very small amounts.
    "tiny amounts": S(
        "species x = 0; -> x; 1e-22 * gain\nx -> ; 2e22 * decay * x^2 / 2",
        lambda t: 2e-22 * (1 - 2 / (exp(2 * t) + 1)),
        times=TIMES[1:],
        log=True,
    ),
    "deep decay": S(
        "x = gain; x' = -20 * decay * x * (1 + cos(time))",
        lambda t: 2 * exp(-10 * (t + sin(t))),
        log=True,
    ),
    # A Hill term at 0.
    "Hill term of a state": S(
        RULE + "u = 1; n = 9",
        lambda t: rise(t) ** 1.5 / (1 + rise(t) ** 1.5),
        table={"n": 1.5},
        formula="x^n/(1+x^n)",
    ),
    "Hill term upside down": S(
        RULE + "s = 0; s' = 0; n = 9; u := 1 + 1 / (1 + (gain / s)^n)", rise, table={"n": 0.5}
    ),
    "Hill term of no dose": S(
        RULE + "d = 9; n = 9; u := 1 + d^n / (1 + d^n)", rise, {"d": 0}, table={"n": 2.5}
    ),
}
