"""A fit is judged by the decision that it supports, and only independent starts are evidence."""

import pytest

from boundsel.fitting.records import Ending, Fit, Key, Origin, Outcome
from boundsel.search.bounds.fit_table import FitTable
from boundsel.search.multistart.reliability import Assessment, Doubt, Premise
from boundsel.space.criteria import Criterion
from boundsel.space.model_space import Dataset, Space, Switch
from boundsel.storage.journal import fit_to_record, record_to_fit

NEW, WARM = Origin.INDEPENDENT, Origin.WARM


def fitted(*models, converged=True):
    """Each model is a list of groups: an origin, an NLL and a count. None is nested in another."""
    switches = tuple(Switch(str(i), (str(i),), ((0.0,),)) for i in range(len(models)))
    table = FitTable(Criterion("AIC", Space(switches, (Dataset(0, 9),))), 0)
    for index, groups in enumerate(models):
        for origin, nll, count in groups:
            endings = tuple(Ending(origin, number, nll) for number in range(count))
            key = Key(1 << index, False)
            table.add(Fit(key, Outcome.FITTED, nll, {"p": nll}, endings, converged, True))
    return table


def assessed(table, margin=0.0):
    return Assessment(table, False, [Premise(table.rows[0], 0, margin)])


def doubt(table, margin=0.0):
    return assessed(table, margin).doubts.get(table.rows[0])


@pytest.mark.parametrize(
    ("groups", "expected"),
    [
        ([(WARM, 1, 1), (NEW, 1, 19)], None),
        ([(WARM, 1, 1), (NEW, 1, 5)], Doubt.HASTY),
        ([(NEW, 5, 500), (WARM, 1, 50), (Origin.PERTURBED, 1, 50), (Origin.OWN, 1, 9)], Doubt.RARE),
        ([(NEW, 5, 500), (NEW, 1, 2)], Doubt.RARE),
        ([(NEW, 5, 160), (NEW, 1.01, 20), (NEW, 1, 20)], None),
        ([(WARM, 1, 1), (NEW, float("inf"), 50)], Doubt.FAILED),
    ],
)
def test_a_fit_is_judged_by_its_independent_starts(groups, expected):
    assert doubt(fitted(groups)) == expected


def test_a_fit_that_has_not_converged_is_weak():
    assert doubt(fitted([(NEW, 1, 200)], converged=False)) == Doubt.UNCONVERGED


@pytest.mark.parametrize(
    ("polished", "margin", "expected"),
    [
        ([1.02, 1.01], 10, None),
        ([1.02, 1.01], 1, Doubt.UNCONVERGED),
        ([1.02], 10, Doubt.UNCONVERGED),
        ([1.02, 1.02], 10, Doubt.UNCONVERGED),
    ],
)
def test_a_slow_creep_says_nothing_against_a_wide_margin(polished, margin, expected):
    groups = [(NEW, 1.03, 200), *((Origin.OWN, nll, 1) for nll in polished)]
    assert doubt(fitted(groups, converged=False), margin) == expected


def test_a_small_shortfall_says_nothing_against_a_wide_margin():
    table = fitted([(WARM, 1, 1), (NEW, 1.1, 40)])
    assert (doubt(table, margin=0), doubt(table, margin=3)) == (Doubt.RARE, None)


def test_a_refutation_in_one_model_raises_the_effort_for_margins_of_its_size():
    easy, refuted = [(WARM, 1, 1), (NEW, 1, 100)], [(WARM, 5, 1), (NEW, 5, 79), (NEW, 1, 1)]
    assert doubt(fitted(easy)) is None
    table = fitted(easy, refuted)
    assert (doubt(table, margin=2), doubt(table, margin=20)) == (Doubt.HASTY, None)


def test_more_starts_lower_the_risk_and_the_miss_that_is_allowed_for():
    tables = [fitted([(NEW, 1, n), (NEW, 2, 3 * n), (NEW, 9, 16 * n)]) for n in (4, 8, 30)]
    risks = [assessed(table).risk for table in tables]
    firm = [assessed(table).firm_table().rows[0].nll for table in tables[1:]]
    assert risks == sorted(risks, reverse=True)
    assert firm[0] < firm[1] == 1


def test_a_miss_that_would_be_one_of_the_largest_bound_is_left_to_that():
    easy, refuted = [(WARM, 1, 1), (NEW, 1, 100)], [(WARM, 40, 1), (NEW, 40, 79), (NEW, 20, 1)]
    table = fitted(easy, refuted)
    endings = tuple(Ending(NEW, number, 0.5) for number in range(2000))
    table.add(Fit(Key(3, False), Outcome.FITTED, 0.5, {"p": 0}, endings, True, True))
    own, top = Premise(table.rows[0], 0, 0), Premise(table.rows[2], 2, 1)
    assert Assessment(table, False, [own]).grade == "weak"
    assert Assessment(table, False, [own, top]).grade == "strong"
    table.add(Fit(Key(3, False), Outcome.FITTED, -30, {"p": 0}, endings[:0], True, True))
    assert table.rows[0] in Assessment(table, False, [own, top]).doubts


def test_hops_count_as_looking_for_an_unseen_optimum():
    def risk(hops):
        table = fitted([(NEW, 9, 20)])
        endings = tuple(Ending(NEW, number, 1, hops) for number in range(30))
        fit = Fit(Key(1, False), Outcome.FITTED, 1, {"p": 1}, endings, True, True)
        table.add(record_to_fit(fit_to_record(fit)))
        return assessed(table).risk

    assert risk(20) < 0.05 < risk(0)
