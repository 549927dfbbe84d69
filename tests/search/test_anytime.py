"""A long search is useful whenever it is stopped. Here every search counts as long."""

import math
import random
from dataclasses import replace
from itertools import islice

import pytest
from support import LeastSquares, answer, records, rewrite, seeds
from toy import Toy, ended, masks, unreliable

import boundsel
from boundsel.fitting.records import Origin, Start, Survey
from boundsel.problem.settings import Settings
from boundsel.search import allocation, context, engine, shares
from boundsel.search.bounds.certificate import Certificate
from boundsel.search.bounds.fit_table import FitTable
from boundsel.search.bounds.lower_bound import lower_bound
from boundsel.search.branch_and_bound import thresholds
from boundsel.search.engine import Search
from boundsel.search.incumbent import perturbation
from boundsel.search.multistart.reliability import Assessment, premises
from boundsel.space.counting import Census
from boundsel.space.criteria import Criterion
from boundsel.space.model_space import Dataset, Space, Switch


@pytest.fixture
def tuned(monkeypatch):
    def tune(**changes):
        for module in (engine, shares, thresholds):
            monkeypatch.setattr(module, "SEARCH", replace(module.SEARCH, **changes))

    return tune


@pytest.fixture(autouse=True)
def _every_search_is_long(tuned):
    tuned(long=0, far=1, spare_above=0)


def test_a_long_search_ends_at_the_plausible_set():
    for seed in seeds(40):
        toy = Toy(seed)

        def fit(request, toy=toy):
            exact = toy.fit(request)
            return replace(ended(request, exact.nll), point=exact.point, scores=exact.scores)

        search = toy.search(fit, workers=[1, 2, 7][seed % 3], starts=4)
        assert search.status() == "optimal", seed
        assert masks(search.table.plausible()) == toy.plausible(), seed
        assert search.table.certificate is None, seed


def test_a_seed_repeats_a_search_however_long_its_fits_take():
    def history(seed, seconds):
        toy = Toy(seed)
        fit = unreliable(toy, 0, 0)
        toy.search(lambda request: replace(fit(request), cpu_seconds=seconds), starts=4)
        return [(told.key, told.endings) for told in toy.told]

    for seed in seeds(20):
        assert history(seed, 0.001) == history(seed, 1000), seed


def test_spare_workers_fit_more_models_and_change_no_answer():
    fitted = {0: 0, 12: 0}
    for seed in seeds(40):
        for spare in fitted:
            toy = Toy(seed)
            search = toy.search(unreliable(toy, 0, 0), workers=12, spare=spare, starts=4)
            assert search.status() == "optimal", seed
            assert masks(search.table.plausible()) == toy.plausible(), seed
            fitted[spare] += len(search.table.fitted)
    assert fitted[12] > fitted[0]


def test_a_certificate_answers_for_every_model_and_never_overstates():
    certified = 0
    for seed in seeds(300):
        toy = Toy(seed)
        table = toy.search(most=6 + seed % 14, workers=1 + seed % 3).table
        if certificate := table.certificate:
            certified, space = certified + 1, toy.space
            assert Certificate.from_json(certificate.to_json()) == certificate
            for mask in set(toy.truth()) - set(certificate.models):
                assert any(
                    not mask & ~space.cover(key.mask) and space.size(mask) >= first
                    for key, first in certificate.bounds
                ), seed
            assert table.certified <= min(toy.truth().values()) + 1e-6, seed
            assert table.certified >= min(certificate.threshold, table.best_value), seed
    assert certified > len(seeds(40))


def test_refuted_bounds_lower_the_certificate_and_reopen_their_models():
    lowered = 0
    for seed in range(200):
        toy = Toy(seed)
        fit = unreliable(toy, 0.1, 0.4)
        search = toy.search(fit, workers=1 + seed % 3, starts=1, most=10 + seed % 40)
        table, unsettled = search.table, []
        for mask in toy.models():
            unsettled += [table.floor(mask)] * (not table.settled(mask))
            assert not (table.is_open(mask) and (0, toy.space.size(mask)) in search.closed), seed
        assert table.certified <= min([table.best_value, *unsettled]) + 1e-9, seed
        if certificate := table.certificate:
            lowered += table.certified < min(certificate.threshold, table.best_value)
            listed = {support.entry for support in premises(table)}
            assert {table.answering(key) for key, _ in certificate.bounds} <= listed | {None}, seed
    assert lowered


def rigged(nll_of, count, most, blocks=(), workers=1):
    """A search whose fitter gives no scores, and takes a second per start."""
    switches = tuple(Switch(f"s{i}", (f"p{i}",), ((0.0,),)) for i in range(count))
    space = Space(switches, (Dataset(0, 99),))
    table, census = FitTable(Criterion("AIC", space), 0), Census(space)
    search, floors = Search(table, census, Settings(), exact=False, blocks=blocks), []
    while not search.done and len(floors) < most:
        for request in [search.ask() for _ in range(workers)]:
            if isinstance(request, Survey):
                search.tell_scores(request, None)
            elif request:
                search.tell(request, ended(request, nll_of(request.key.mask)))
                floors.append(lower_bound(table, census, search.closed, budget=0))
    return search, floors


def test_the_lower_bound_rises_sooner_by_interim_thresholds_and_never_falls(tuned):
    worth = [random.Random(i).uniform(0.6, 1.6) for i in range(18)]

    def nll(mask):
        return sum(value for i, value in enumerate(worth) if not mask >> i & 1)

    floors = rigged(nll, 18, 900)[1]
    tuned(long=math.inf)
    assert floors == sorted(floors)
    assert floors[-1] > rigged(nll, 18, 900)[1][-1] + 1


def test_interim_thresholds_begin_once_a_refuted_superset_is_repaired():
    worth = [random.Random(i).uniform(0.6, 1.6) for i in range(18)]
    errors = iter([3.0])

    def nll(mask):
        missed = next(errors, 0) if mask.bit_count() == 18 else 0
        return missed + sum(value for i, value in enumerate(worth) if not mask >> i & 1)

    search, floors = rigged(nll, 18, 300, workers=3)
    assert -math.inf in floors[1:]
    assert search.table.certificate.threshold < search.table.threshold


def test_perturbations_find_what_no_single_move_leads_to():
    """In each block, three switches together do what two that are cheaper together do as well."""

    def nll(mask):
        return sum(0 if (m := mask >> 5 * b) & 7 == 7 or m & 24 == 24 else 30 for b in range(5))

    blocks = [31 << 5 * b for b in range(5)]
    assert rigged(nll, 25, 4000, blocks)[0].table.best_value == 20


def explored(good, nll, goal):
    """The best model that perturbations find from two good ones. `nll` is of a request."""
    switches = tuple(Switch(f"s{i}", (f"p{i}",), ((0.0,),)) for i in range(16))
    space = Space(switches, (Dataset(0, 99),))
    table = FitTable(Criterion("AIC", space), 0)
    view = context.Context(table, Census(space), Settings(), False, ())
    for key in (table.key(mask, False) for mask in good):
        request = view.request(key, (Start(Origin.INDEPENDENT, 0),), "descent")
        table.add(ended(request, nll(request)))
    search = perturbation.Perturbation(view)
    for step in (step for _ in range(100) for step in search.task()):
        if table.best_value <= goal:
            break
        if isinstance(step, Survey):
            view.note_scores(step.key, None)
        else:
            view.receive(step, ended(step, nll(step)), True)
    return table.best.key.mask, table.best_value


def test_crossing_joins_the_good_halves_of_two_models(monkeypatch):
    """In each half, four switches together fit better than four others together."""

    def nll(request):
        halves = (request.key.mask & 255, request.key.mask >> 8)
        return sum(0 if m & 15 == 15 else 5 if m >> 4 == 15 else 30 for m in halves)

    tuning = replace(perturbation.SEARCH, restarts=0, crossings=1)
    monkeypatch.setattr(perturbation, "SEARCH", tuning)
    assert explored((0x0FF0, 0xF00F), nll, 16) == (0x0F0F, 16)


def test_a_good_model_at_a_poor_optimum_tries_that_of_another():
    def nll(request):
        if request.key.mask == 0x00FF:
            return 2 if request.starts[0].origin == Origin.INDEPENDENT else 0
        return 1 if request.key.mask == 0xFF00 else 30

    assert explored((0x00FF, 0xFF00), nll, 16) == (0x00FF, 16)


def test_a_very_long_search_explores_even_with_few_thresholds_ahead(tuned):
    def effort(very_long):
        tuned(far=1000, very_long=very_long)
        search = rigged(lambda mask: 1.1 * (18 - mask.bit_count()), 18, 350)[0]
        return search._context.effort["descent"]

    assert effort(1) > 1.2 * effort(math.inf)


def test_starts_for_the_bounds_that_firming_names_close_the_firm_gap():
    view = rigged(lambda mask: 1.5 * (24 - mask.bit_count()), 24, 500)[0]._context
    spender = allocation.Allocation(view)

    def firm():
        return lower_bound(Assessment(view.table, False).firm_table(), view.census)

    before = firm()
    for entry, goal in islice(iter(spender.firming, None), 100):
        for request in spender.examine(entry, goal):
            view.receive(request, ended(request, entry.nll), True)
    assert -math.inf < before < firm() == pytest.approx(view.table.certified)


def test_blocks_raise_the_lower_bound_sooner():
    def nll(mask):
        return sum(20 * (not mask >> 4 * b & 3) + 20 * (not mask >> 4 * b & 12) for b in range(8))

    blocks = [15 << 4 * b for b in range(8)]
    with_blocks, without = (rigged(nll, 32, 650, given)[1] for given in (blocks, ()))
    assert without[-1] < with_blocks[-1] == 32


def test_the_bound_with_the_thinnest_margin_is_examined_first():
    space = Space(
        tuple(Switch(f"s{i}", (f"p{i}",), ((0.0,),)) for i in range(12)), (Dataset(0, 9),)
    )
    table = FitTable(Criterion("AIC", space), 0)
    view = context.Context(table, Census(space), Settings(), False, ())
    for mask, nll, count in [(0xFFF, 0, 200), (0x7FF, 7.2, 3), (0x83F, 7.9, 3)]:
        key = table.key(mask, True)
        request = view.request(key, view.planner.plan_starts(key, count), "bound", confirm=True)
        table.add(ended(request, nll))
    assert [entry.key.mask for entry in allocation.Allocation(view).goals()][0] == 0x7FF


def stopped_run():
    fitter = LeastSquares(16, seed=3)
    for limit in range(40, 400, 10):
        start = boundsel.resume if limit > 40 else boundsel.select
        result = start(problem=fitter.problem(), max_fits=10)
        if records("boundsel-run", "certificate"):
            assert result.status == "stopped"
            return fitter, result
    raise AssertionError("no interim threshold was reached")


def test_a_stopped_run_keeps_its_certificate_and_verify_checks_it():
    fitter, result = stopped_run()
    threshold = records("boundsel-run", "certificate")[-1]["threshold"]
    truth = boundsel.select(fitter.problem(), "truth")
    assert threshold < result.to_dict()["lower_bound"] <= truth.best.value
    assert boundsel.verify(problem=fitter.problem(), starts=1, sample=0).passed
    assert answer(boundsel.resume(problem=fitter.problem())) == answer(truth)
    assert boundsel.Result().to_dict()["evidence"]["grade"] == "exact"


def test_verify_withdraws_a_certificate_that_skips_models():
    fitter, honest = stopped_run()
    rewrite(lambda r: r | {"bounds": [], "models": []} if r["type"] == "certificate" else r)
    assert boundsel.Result().to_dict()["gap"] == 0
    found = boundsel.verify(problem=fitter.problem(), starts=1, sample=0)
    assert "No bound keeps model" in found.faults[0]
    assert boundsel.Result().to_dict()["gap"] >= honest.to_dict()["gap"] - 1e-9 > 0
