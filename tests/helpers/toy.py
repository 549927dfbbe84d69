"""Random small selection problems with an exact fitter, and their answers by brute force."""

import functools
import itertools
import math
import random
from dataclasses import replace

import numpy as np
from scipy.optimize import lsq_linear

from boundsel.fitting.records import Ending, Fit, Key, Outcome, Scores, Survey
from boundsel.problem.settings import Settings
from boundsel.search.bounds.fit_table import FitTable
from boundsel.search.engine import Search
from boundsel.space.counting import Census
from boundsel.space.criteria import Criterion
from boundsel.space.model_space import Dataset, Space, Switch
from boundsel.space.rules import AnyRow, Count, Implies, Needs, Row


class Toy:
    """Bounded least squares with groups, several fixed values, rules, ties and hulls."""

    def __init__(self, seed, simple=False):
        self.rng = rng = random.Random(seed)
        self.solve = functools.cache(self._solve)
        numbers = np.random.default_rng(seed)
        self.bounds, switches = {}, []
        for index in range(rng.randint(2, 6 if not simple else 7)):
            names = tuple(f"p{index}{letter}" for letter in "ab"[: rng.choice([1, 1, 1, 2])])
            values = [0.0] if simple else rng.choice([[0.0]] * 4 + [[0.0, 0.5], [1.0, -1.0, 0.2]])
            low, high = (-9, 9) if simple else rng.choice([(-9, 9), (-9, 9), (0, 9), (0.4, 9)])
            self.bounds |= dict.fromkeys(names, (low, high))
            fixed = tuple((value,) * len(names) for value in values)
            switches.append(Switch(f"s{index}", names, fixed, nested=low <= min(values)))
        self.names = list(self.bounds)
        self.n = n = rng.choice([6, 9, 15, 40])
        self.x = numbers.normal(size=(n, len(self.names))) + rng.choice([0, 1]) * numbers.normal(
            size=(n, 1)
        )
        if rng.random() < 0.3:
            self.x[:, -1] = self.x[:, 0]
        truth = [rng.choice([0, 0, 0.3, 0.6, 1.5]) for _ in self.names]
        self.y = self.x @ truth + numbers.normal(size=n)
        self.guided = rng.random() < 0.7
        self.base = rng.randint(0, 2)
        self.space = Space(tuple(switches), (Dataset(self.base, n),))
        self.space = replace(self.space, rules=self._rules())
        if not Census(self.space).total:
            self.space = replace(self.space, rules=())
        self.settings = Settings(
            criterion=rng.choice(["AIC", "AICc", "BIC"]),
            delta=rng.choice([0, 0, 1.3, 4.1]),
            seed=seed,
        )
        if not self.truth():
            self.settings = replace(self.settings, criterion="AIC")

    def _rules(self):
        rng, space = self.rng, self.space
        count = len(space.switches)

        def some():
            return sum(1 << i for i in rng.sample(range(count), rng.randint(1, min(3, count))))

        def row(name):
            options = [
                rng.sample(o, rng.randint(1, len(o))) for o in map(space.options, range(count))
            ]
            required = sum(1 << i for i, o in enumerate(options) if o == [1 << i])
            return Row(name, sum(map(sum, options)), required)

        choices = [
            Implies(1 << rng.randrange(count), some()),
            Needs(1 << rng.randrange(count), some()),
            Count(some(), 0, 1),
            Count(some(), 1, count),
            Count((1 << count) - 1, 0, rng.randint(1, count)),
            AnyRow(tuple(row(str(i)) for i in range(rng.randint(1, 5)))),
        ]
        return tuple(rng.sample(choices, rng.choice([0, 0, 1, 2])))

    def models(self):
        options = map(self.space.options, range(len(self.space.switches)))
        return [m for m in map(sum, itertools.product(*options)) if self.space.allows(m)]

    def _solve(self, key):
        fixed = self.space.fixed(key.mask)
        theta = np.array([fixed.get(name, 0.0) for name in self.names])
        free = [i for i, name in enumerate(self.names) if name not in fixed]
        if free:
            spans = [[*self.bounds[self.names[i]], *self._values(i) * key.relaxed] for i in free]
            box = ([min(span) for span in spans], [max(span) for span in spans])
            target = self.y - self.x @ theta
            theta[free] = lsq_linear(self.x[:, free], target, box, "bvls", max_iter=500).x
        return float(np.sum((self.y - self.x @ theta) ** 2) / 2), theta, free

    def _values(self, column):
        switch = next(s for s in self.space.switches if self.names[column] in s.parameters)
        return [row[0] for row in switch.fixed]

    def fit(self, request):
        nll, theta, free = self.solve(request.key)
        point = {self.names[i]: theta[i] for i in free}
        scores = self.scores(request.key) if request.scores else None
        return replace(ended(request, nll), point=point, confirmed=True, scores=scores)

    def scores(self, key):
        theta = self.solve(key)[1]
        owner = np.repeat(range(len(self.space.switches)), self.space.weights)
        gradient, wide = self.x.T @ (self.x @ theta - self.y), np.full(len(theta), 9.0)
        return (
            Scores(owner, gradient, self.x.T @ self.x, -wide, wide, -theta) if self.guided else None
        )

    def truth(self):
        """Every allowed model's criterion, from the textbook formulas."""
        values = {}
        for mask in self.models():
            nll, _, free = self.solve(Key(mask, False))
            k, n, name = self.base + len(free), self.n, self.settings.criterion
            if name == "BIC":
                values[mask] = 2 * nll + k * math.log(n)
            elif name == "AIC" or n - k - 1 > 0:
                values[mask] = 2 * nll + 2 * k + (name == "AICc" and 2 * k * (k + 1) / (n - k - 1))
        return values

    def plausible(self):
        values = self.truth()
        edge = min(values.values()) + max(self.settings.delta + 1e-5, 0.001)
        return {mask for mask, value in values.items() if value <= edge}

    def search(self, fit=None, workers=1, most=None, cheap=False, spare=0, **changes):
        """Drive a search; fits in flight finish in random order."""
        settings = replace(self.settings, **changes)
        table = FitTable(Criterion(settings.criterion, self.space), settings.delta)
        search = Search(table, Census(self.space), settings, exact=fit is None, cheap=cheap)
        flying, self.told = [], []
        while not search.done and len(self.told) != most:
            while len(flying) < workers and (request := search.ask()):
                flying.append(request)
            while 0 < len(flying) < spare and not search.done and (request := search.ask_spare()):
                flying.append(request)
            assert len({request.key for request in flying}) == len(flying)
            assert flying or search.done, "the search is stuck"
            if not search.done:
                request = flying.pop(self.rng.randrange(len(flying)))
                if isinstance(request, Survey):
                    search.tell_scores(request, self.scores(request.key))
                    continue
                result = (fit or self.fit)(request)
                if request.callback and self.rng.random() < 0.8:  # else the search runs it
                    plan = request.callback(result.nll, result.point, result.scores)
                    result = replace(result, plan=plan)
                self.told.append(result)
                search.tell(request, result)
        return search


def ended(request, nll):
    """The fit of a request whose starts all end at one value."""
    endings = tuple(Ending(origin, number, nll) for origin, number, *_ in request.starts)
    outcome = Outcome.FITTED if nll < math.inf else Outcome.FAILED
    return Fit(request.key, outcome, nll, {}, endings, converged=True, confirmed=request.confirm)


def masks(entries):
    return {entry.key.mask for entry in entries}


def unreliable(toy, failing, poor):
    """A fitter that fails or stops short at random, unless it is started from a better point."""
    rng = random.Random(0)

    def fit(request):
        if rng.random() < failing:
            return ended(request, math.inf)
        exact = toy.fit(request)
        stuck = rng.random() < (poor / 4 if request.purpose == "repair" else poor)
        nll = exact.nll + rng.choice([0.3, 5, 50]) * stuck
        return replace(ended(request, nll), point=exact.point, scores=exact.scores)

    return fit
