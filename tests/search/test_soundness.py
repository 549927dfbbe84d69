"""Everything that an answer rests on, against definitions that are written out again here.

These are quick, because `make mutants` runs them for each small change to the search.
"""

import math
import random
from dataclasses import replace
from types import SimpleNamespace

import pytest
from toy import Toy, ended, masks

from boundsel.fitting.records import Fit, Key, Origin, Outcome, Request, Start
from boundsel.problem.record import Problem
from boundsel.problem.settings import Settings
from boundsel.search.bounds import weight
from boundsel.search.bounds.fit_table import FitTable
from boundsel.search.bounds.lower_bound import Tally, first_open, lower_bound, settled_switches
from boundsel.search.bounds.sat import Formula
from boundsel.search.engine import Search
from boundsel.search.multistart.reliability import Grade, grade, premises
from boundsel.search.switch_support import Question
from boundsel.space.counting import Census
from boundsel.space.criteria import Criterion
from boundsel.space.model_space import Dataset, Space, Switch
from boundsel.space.rules import Implies, Needs
from boundsel.storage.journal import fit_to_record
from boundsel.workflows import coverage

TOYS = [toy for toy in map(Toy, range(5000, 5090)) if len(toy.models()) <= 64]


def two_datasets(toy):
    chooser = Switch("data", (), ((), ()), estimable=False)
    datasets = (Dataset(1, 30), Dataset(2, 9, max_estimated=5))
    return Space((*toy.space.switches, chooser), datasets)


class History:
    """Random fits in random order, right or wrong, and what must follow from them."""

    def __init__(self, seed):
        rng, toy = random.Random(seed), TOYS[seed % len(TOYS)]
        self.space = space = two_datasets(toy) if seed % 5 == 4 else toy.space
        self.criterion, self.delta = Criterion(toy.settings.criterion, space), toy.settings.delta
        everything = Toy.models(SimpleNamespace(space=replace(space, rules=())))
        self.models = [m for m in everything if space.allows(m)]
        worth, self.fits = [rng.choice([0, 0.5, 1.2, 4]) for _ in space.switches], []
        pool = [*rng.choices(everything, k=9), space.superset(0), *rng.choices(self.models, k=3)]
        for mask in rng.choices(pool, k=rng.randint(3, 30)):
            key = Key(mask, rng.random() < 0.5 and bool(mask & space.outside))
            nll = sum(w for i, w in enumerate(worth) if not mask >> i & 1) + rng.choice(
                [0] * 5 + [0.0003, 0.001, 3]
            )
            outcome = rng.choice([Outcome.FITTED] * 12 + [Outcome.FAILED, Outcome.IMPOSSIBLE])
            nll = nll if outcome == Outcome.FITTED else math.inf
            self.fits.append(
                Fit(
                    key, outcome, nll, confirmed=outcome == Outcome.IMPOSSIBLE or rng.random() < 0.8
                )
            )

    def follow(self, count):
        space, self.nll, sure = self.space, {}, set()
        for fit in self.fits[:count]:
            if fit.nll < self.nll.get(fit.key, math.inf) - 0.0005:
                sure.discard(fit.key)
            if fit.outcome != Outcome.FAILED or fit.key in self.nll:
                self.nll[fit.key] = min(fit.nll, self.nll.get(fit.key, math.inf))
                sure |= {fit.key} if fit.confirmed else set()

        def within(inner, outer):
            kept = 0 if outer.relaxed else outer.mask & space.outside
            return not inner.mask & ~space.cover(outer.mask) and not (
                kept and (inner.relaxed or kept & ~inner.mask)
            )

        sure = {
            k
            for k in sure
            if not any(v < self.nll[k] - 0.0005 and within(o, k) for o, v in self.nll.items())
        }
        self.settled = {key.mask for key in sure if not key.relaxed}
        self.bounds = {k: self.nll[k] for k in sure if k.relaxed or not k.mask & space.outside}
        self.values = {
            k.mask: self.criterion.value(v, k.mask)
            for k, v in self.nll.items()
            if not k.relaxed and space.allows(k.mask)
        }
        self.best = min(self.values.values(), default=math.inf)
        self.edge = min(self.best + max(self.delta, 0.001) + 0.002, 1e300)
        self.open = [m for m in self.models if m not in self.settled and self.floor(m) <= self.edge]

    def floor(self, mask):
        nlls = [nll for key, nll in self.bounds.items() if not mask & ~self.space.cover(key.mask)]
        penalty = self.criterion.penalty(mask)
        return math.inf if penalty == math.inf else 2 * max(nlls, default=-math.inf) + penalty

    def table(self, space=None, delta=None, ceiling=math.inf):
        table = FitTable(
            Criterion(self.criterion.name, space or self.space),
            self.delta if delta is None else delta,
            ceiling=ceiling,
        )
        table.replay(self.fits)
        self.follow(len(self.fits))
        return table


def test_the_ledger_says_after_each_fit_what_follows_from_the_fits():
    for seed in range(50):
        history, closed, revision = History(seed), set(), 0
        table = FitTable(history.criterion, history.delta)
        for count, fit in enumerate(history.fits, 1):
            withdrawals = table.withdrawals
            table.add(fit)
            history.follow(count)
            assert table.best_value == history.best, seed
            assert [m for m in history.models if table.is_open(m)] == history.open, seed
            if closed & set(history.open):
                assert table.revision != revision and table.withdrawals != withdrawals, seed
            closed, revision = set(history.models) - set(history.open), table.revision
        assert [table.floor(m) for m in history.models] == [
            history.floor(m) for m in history.models
        ], seed
        wanted = [
            m
            for m, v in history.values.items()
            if v <= history.best + max(history.delta + 1e-5, 0.001) < math.inf
        ]
        assert masks(table.plausible()) == set(wanted), seed
        assert [table.value(e) for e in table.plausible()] == pytest.approx(
            sorted(history.values[m] for m in wanted)
        ), seed
        table.set_delta(history.delta + 5)
        history.delta += 5
        history.follow(len(history.fits))
        assert ([m for m in history.models if table.is_open(m)], table.revision != revision) == (
            history.open,
            True,
        ), seed


def test_where_a_ledger_stands_is_what_enumeration_finds():
    for seed in range(100):
        history = History(seed)
        table, census, space = history.table(), Census(history.space), history.space
        assert (found := first_open(table, census)) in (history.open or [None]), seed
        lowest = min(
            [history.best, *(history.floor(m) for m in history.models if m not in history.settled)]
        )
        assert lower_bound(table, census) == pytest.approx(lowest), seed
        assert (
            lower_bound(table, census, budget=0)
            <= lower_bound(table, census, budget=1)
            <= lowest + 1e-9
        ), seed
        assert sum(level.open for level in Tally(table, census).count(missed=found)) == len(
            history.open
        ), seed
        alive = [*history.open, *masks(table.plausible())] if table.best else []
        ways = {
            i: {bool(m >> i & 1) for m in alive}
            for i, s in enumerate(space.switches)
            if s.estimable
        }
        assert settled_switches(table, census, ()) == {
            i: w.pop() for i, w in ways.items() if len(w) == 1
        }, seed
        needed = {s.entry.key: s for s in premises(table)}
        history.bounds = {k: nll for k, nll in history.bounds.items() if k in needed}
        history.settled &= {key.mask for key in needed}
        assert [
            m
            for m in history.models
            if m not in history.settled and history.floor(m) <= history.edge
        ] == history.open, seed
        assert table.best is None or table.best.key in needed, seed


def test_the_check_of_coverage_is_what_enumeration_finds():
    for seed in range(150):
        history = History(seed)
        table, space = history.table(), history.space
        run = SimpleNamespace(
            problem=Problem("toy", "custom", space),
            settings=Settings(history.criterion.name, history.delta),
            valid_fits=lambda h=history: list(map(fit_to_record, h.fits)),
        )
        claimed = {(entry.cover, entry.nll) for entry in table.rows}
        founded = {(space.cover(key.mask), nll) for key, nll in history.bounds.items()}
        found = coverage.check_coverage(run, list(claimed))
        assert found.unfounded == len(claimed - founded), seed
        still = [m for m in history.open if history.floor(m) <= history.edge - 0.002]
        assert found.skipped in (still or [None]), seed


def test_the_formula_holds_exactly_the_allowed_models():
    for seed in range(40):
        history = History(seed)
        formula, space = Formula(history.space), history.space
        for level in [
            (d, size) for d in range(len(space.datasets)) for size in range(space.max_size + 1)
        ]:
            wanted = sorted(m for m in history.models if (space.dataset(m), space.size(m)) == level)
            assert sorted(formula.between(level, 0, -1)) == wanted, seed


@pytest.mark.parametrize("name", ["AIC", "AICc", "BIC", "Cp"])
def test_the_criteria_are_the_textbook_ones(name):
    space = Space(
        tuple(Switch(str(i), (str(i),), ((0.0,),)) for i in range(6)), (Dataset(2, 8, 7),)
    )
    criterion, rss, n = Criterion(name, space, variance=1.7), 13.0, 8
    nll = n / 2 * (math.log(2 * math.pi * rss / n) + 1)
    for size, k in enumerate(range(2, 9)):
        wanted = {
            "AIC": 2 * nll + 2 * k,
            "BIC": 2 * nll + k * math.log(n),
            "Cp": rss / 1.7 - n + 2 * (k - 1),
        }
        wanted["AICc"] = wanted["AIC"] + 2 * k * (k + 1) / (n - k - 1) if k < n - 1 else math.inf
        value = criterion.value(nll, (1 << size) - 1)
        assert value == pytest.approx(wanted[name] if k <= 7 else math.inf)
        if value < math.inf:
            assert [criterion.first_excluded(nll, 0, value + d) for d in (-1e-6, 1e-6)] == [
                size,
                size + 1,
            ]
    assert criterion.nll_at(criterion.term(nll)) == pytest.approx(nll)
    assert criterion.first_excluded(math.inf, 0, math.inf) == 0


@pytest.mark.parametrize(
    "variant",
    [{}, {"local": ("backward",)}, {"method": "brute-force"}, {"method": "forward"}],
    ids=str,
)
def test_a_search_calls_optimal_only_what_is(variant):
    for seed, toy in enumerate(TOYS[:14]):
        rng, never = random.Random(seed), random.Random(seed).choice(toy.models())

        def fit(request, toy=toy, rng=rng, never=never, seed=seed):
            """Guiding starts often end badly; and in some problems, one model always fails."""
            nll = toy.solve(request.key)[0] + (not request.confirm) * rng.choice([0, 2, 40])
            return ended(request, math.inf if seed % 3 == 0 and request.key.mask == never else nll)

        search = toy.search(fit, workers=1 + seed % 4, starts=1, **variant)
        table = search.table
        complete = not any(map(table.is_open, toy.models()))
        assert (search.status() == "optimal") == complete, seed
        assert not any(
            table.is_open(m) for m in toy.models() if (0, toy.space.size(m)) in search.closed
        ), seed
        assert complete or seed % 3 == 0 or variant == {"method": "forward"}, seed
        if complete:
            assert (masks(table.plausible()), grade(table, False)) == (
                toy.plausible(),
                Grade.STRONG,
            ), seed


def test_the_tree_and_the_weight_equal_brute_force(monkeypatch):
    for seed in range(16):
        toy = Toy(seed, simple=True)
        monkeypatch.setattr(weight, "EXACT_UP_TO", 999 * (seed % 2))
        table, truth = toy.search(cheap=True).table, toy.truth()
        assert masks(table.plausible()) == toy.plausible(), seed
        weights = {m: math.exp((table.best_value - value) / 2) for m, value in truth.items()}
        held = sum(weights[m] for m in toy.plausible()) / sum(weights.values())
        assert 0 < weight.proven_share(table, Census(toy.space), table.threshold) <= held + 1e-9, (
            seed
        )


def test_a_support_is_answered_only_when_no_rival_is_open():
    for seed in range(40):
        history = History(seed)
        whole = history.table()
        for index in range(2 * (whole.best is not None)):
            question, on = (
                Question(whole, history.space.switches[index].name, 3, history.table),
                whole.best.key.mask >> index & 1,
            )
            rivals = [m for m in history.models if m >> index & 1 != on]
            value = min([history.best + 3, *(history.values.get(m, math.inf) for m in rivals)])
            still = [
                m for m in rivals if m not in history.settled and history.floor(m) <= value + 0.003
            ]
            assert question.answered == (not still), seed
            found = question.answer(False)
            assert found["value"] == pytest.approx((value - history.best) * (2 * on - 1)), seed
            assert (found["exact"], found["forced"]) == (value < history.best + 3, not rivals), seed


def test_a_result_is_not_strong_before_its_fits_have_had_their_starts():
    space = Space((Switch("a", ("a",), ((0.0,),)),), (Dataset(0, 9),))
    table = FitTable(Criterion("AIC", space), 0)
    assert grade(table, True) == Grade.WEAK
    for mask in (0, 1):
        table.add(
            ended(
                Request(Key(mask, False), (Start(Origin.INDEPENDENT, 0),), 0, "", True),
                5.0 - 5 * mask,
            )
        )
    assert (grade(table, True), grade(table, False)) == (Grade.EXACT, Grade.WEAK)
    search = Search(table, Census(space), Settings(starts=1), exact=False)
    while not search.done:
        if request := search.ask():
            search.tell(request, ended(request, 5.0 - 5 * request.key.mask))
    assert grade(table, False) == Grade.STRONG
    assert [(entry.independent, entry.next_number) for entry in table.rows] == [(20, 20)] * 2


def test_the_check_of_coverage_knows_every_kind_of_switch_and_rule():
    switches = (
        Switch("a", ("a",), ((0.0,),)),
        Switch("pair", ("b", "c"), ((0.0, 0.0),)),
        Switch("never", ("d",), ((0.0,),), estimable=False),
        Switch("gated", ("e", "gate"), ((0.0, 0.0),), indicators=1),
        Switch("f", ("f",), ((0.0,),)),
    )
    space = Space(switches, (Dataset(0, 50),), (Implies(16, 1), Needs(1, 10)))
    for size in range(6):
        found = []
        while (mask := coverage._uncovered(space, 0, size, [], found)) is not None:
            assert mask not in found
            found.append(mask)
        assert sorted(found) == [
            m for m in range(32) if space.allows(m) and space.size(m) == size and not m & 4
        ]


@pytest.mark.parametrize(
    ("mask", "relaxed", "within", "beaten"),
    [(1, True, 0, True), (1, True, 1, False), (1, False, 1, True), (2, False, 1, False)],
)
def test_only_a_fit_within_a_candidates_own_bounds_beats_it(mask, relaxed, within, beaten):
    assert coverage._beaten(3, 5.0, [(1.0, mask, relaxed)], within) is beaten
