"""The search against brute force, on seeded random problems."""

import math
import random

import numpy as np
import pytest
from support import seeds
from toy import Toy, ended, masks, unreliable

from boundsel.fitting.records import IMPROVEMENT, Outcome, Survey
from boundsel.problem.settings import Famos, Settings
from boundsel.search.bounds import weight
from boundsel.search.bounds.fit_table import FitTable
from boundsel.search.bounds.index import FitIndex, pack, unpack, unpack_words
from boundsel.search.bounds.lower_bound import Tally, first_open, lower_bound
from boundsel.search.branch_and_bound.sample import renewed
from boundsel.search.engine import Search
from boundsel.space.counting import Census
from boundsel.space.criteria import Criterion
from boundsel.space.model_space import Dataset, Space, Switch

VARIANTS = [
    {"local": ("backward",)},
    {"local": ("famos", "backward")},
    {"local": ("forward",)},
    {"local": ("backward", "famos")},
    {"method": "brute-force"},
]


@pytest.mark.parametrize("batch", range(8))
def test_probes_find_exactly_the_plausible_set(batch):
    for seed in seeds(60, batch * 60):
        toy = Toy(seed)
        search = toy.search(workers=[1, 2, 7, 40][seed % 4])
        assert search.status() == "optimal", seed
        assert masks(search.table.plausible()) == toy.plausible(), seed
        assert search.table.best_value == pytest.approx(min(toy.truth().values()))


@pytest.mark.parametrize("variant", VARIANTS, ids=str)
def test_every_exhaustive_variant_equals_brute_force(variant):
    for seed in seeds(60, 1000):
        toy = Toy(seed)
        search = toy.search(workers=1 + seed % 3, **variant)
        assert search.status() == "optimal", seed
        assert masks(search.table.plausible()) == toy.plausible(), seed


def test_the_tree_equals_brute_force():
    for seed in seeds(150):
        toy = Toy(seed, simple=True)
        assert masks(toy.search(cheap=True).table.plausible()) == toy.plausible(), seed


@pytest.mark.parametrize("method", ["forward", "backward", "famos"])
def test_a_local_method_ends_at_the_same_model_with_and_without_the_bound(method):
    saved = 0
    for seed in seeds(150):
        toy = Toy(seed, simple=seed % 2)
        options = {"method": method, "famos": Famos(restarts=seed % 3)}
        plain, bounded = (
            toy.search(bound=False, **options),
            toy.search(workers=1 + seed % 4, **options),
        )
        assert bounded.table.best_value == pytest.approx(plain.table.best_value), seed
        assert bounded.table.plausible()[:1] == [] or (
            bounded.table.plausible()[0].key == plain.table.plausible()[0].key
        ), seed
        if bounded.status() == "optimal":
            assert masks(bounded.table.plausible()) == toy.plausible(), seed
        saved += len(plain.table.fitted) - len(bounded.table.fitted)
    assert saved > 0 or method == "forward"


def test_a_stopped_search_has_a_valid_lower_bound_and_counts():
    for seed in seeds(120):
        toy = Toy(seed)
        table, census = toy.search(most=1 + seed % 12).table, Census(toy.space)
        assert lower_bound(table, census) <= min(toy.truth().values()) + 1e-6, seed
        still = [m for m in toy.models() if not table.settled(m) and not table.excluded(m)]
        unfitted = set(still) - table.fitted
        assert sum(level.open for level in Tally(table, census).count()) == len(unfitted), seed
        counted = Tally(table, census).count(missed=first_open(table, census))
        assert sum(level.open for level in counted) == len(still), seed
        assert not any(map(table.excluded, toy.plausible())), seed


def test_no_contradicted_bound_survives_and_no_failed_fit_excludes():
    repairs = 0
    for seed in seeds(200):
        toy = Toy(seed)
        search = toy.search(unreliable(toy, 0.25, 0.4), workers=1 + seed % 3, starts=2)
        table, space = search.table, toy.space
        fitted = [fit for fit in toy.told if fit.outcome == Outcome.FITTED]
        for bound in table.bounds():
            assert any(fit.key == bound.key and fit.confirmed for fit in toy.told), seed
            nested = [fit.nll for fit in fitted if not fit.key.mask & ~space.cover(bound.key.mask)]
            assert min(nested) >= bound.nll - IMPROVEMENT, seed
        undecided = [m for m in toy.models() if not table.settled(m) and not table.excluded(m)]
        assert search.status() == ("unresolved" if undecided else "optimal"), seed
        replayed = FitTable(table.criterion, table.delta)
        replayed.replay(toy.told)
        replayed.set_reserve(table.reserve)
        assert {e.key for e in replayed.bounds()} == {e.key for e in table.bounds()}, seed
        repairs += sum(entry.repairs for entry in table.rows)
    assert repairs > len(seeds(100))


def test_failures_alone_never_change_the_answer():
    for seed in seeds(100):
        toy = Toy(seed)
        search = toy.search(unreliable(toy, 0.3, 0), starts=1)
        if search.status() == "optimal":
            assert masks(search.table.plausible()) == toy.plausible(), seed


@pytest.mark.parametrize("exact_up_to", [weight.EXACT_UP_TO, 0], ids=["models", "blocks"])
def test_the_proven_weight_is_never_above_the_true_weight(exact_up_to, monkeypatch):
    monkeypatch.setattr(weight, "EXACT_UP_TO", exact_up_to)
    for seed in seeds(60):
        toy, target = Toy(seed), [0.5, 0.9, 0.99][seed % 3]
        weights = {mask: math.exp(-value / 2) for mask, value in toy.truth().items()}
        for most in (None, 6):
            search, census = toy.search(weight=target, most=most), Census(toy.space)
            table = search.table
            floor = table.threshold if search.done else lower_bound(table, census)
            true = sum(weights[mask] for mask in masks(table.plausible())) / sum(weights.values())
            proven = weight.proven_share(table, census, floor)
            assert proven <= true + 1e-9, seed
            assert proven >= target or not search.done, seed


def test_a_renewed_sample_holds_only_allowed_and_uncovered_models_of_the_seeds_size():
    found = 0
    for seed in seeds(150):
        toy = Toy(seed)
        space, models = toy.space, toy.models()
        first, *covers = map(toy.rng.choice, [models] * 4)
        covers = [space.cover(mask) for mask in covers]
        wanted = {
            mask
            for mask in models
            if space.size(mask) == space.size(first) and all(mask & ~cover for cover in covers)
        }
        sample = renewed(space, first, models[:5], covers, np.random.default_rng(seed))
        assert len(set(sample)) == len(sample) and set(sample) <= wanted, seed
        found += len(sample) >= min(len(wanted), 20) / 2
    assert found > len(seeds(120))


@pytest.mark.parametrize("n_bits", [5, 64, 65, 200])
def test_the_index_of_fits_answers_as_the_masks_do(n_bits):
    rng, index = random.Random(0), FitIndex(n_bits)
    whole = rng.getrandbits(n_bits) | 1 << n_bits - 1
    masks = [whole] + [
        combine(whole, rng.getrandbits(n_bits)) for combine in [int.__and__, int.__or__] * 40
    ]
    for row, mask in enumerate(masks):
        index.append(mask, mask)
        index.nll[row] = row
    assert pack(unpack(masks, n_bits)) == masks
    assert pack(unpack_words(index.below(3), n_bits)) == masks[:3]
    assert list(index.within(whole)) == [i for i, m in enumerate(masks) if not m & ~whole]
    assert list(index.around(whole)) == [i for i, m in enumerate(masks) if not whole & ~m]
    assert list(index.beyond(whole)) == [(m & ~whole).bit_count() for m in masks]


def test_a_refuted_probe_grows_again():
    """One start misses what s0 and s1 do together, so every probe that has both is refuted."""
    space = Space(
        tuple(Switch(f"s{i}", (f"p{i}",), ((0.0,),)) for i in range(14)), (Dataset(0, 99),)
    )
    table = FitTable(Criterion("AIC", space), 0)
    search = Search(table, Census(space), Settings(), exact=False)
    while not search.done:
        if isinstance(request := search.ask(), Survey):
            search.tell_scores(request, None)
        elif request:
            mask = request.key.mask
            nll = 50.0 - 50 * (request.confirm and mask & 3 == 3)
            search.tell(request, ended(request, nll))
    assert (search.status(), table.best.key.mask) == ("optimal", 3)
    assert len(table.fitted) < 80


def test_the_census_counts_and_lists_the_allowed_models():
    for seed in seeds(200):
        toy = Toy(seed)
        census = Census(toy.space)
        listed = [(level[1], mask) for level in census.counts for mask in census.models(level)]
        assert sorted(listed) == sorted((toy.space.size(mask), mask) for mask in toy.models())
        assert all(toy.space.parse(toy.space.model_id(mask)) == mask for _, mask in listed)
