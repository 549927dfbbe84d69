"""Only independent starts are evidence."""

import pytest

from boundsel.fitting.records import Ending, Fit, Key, Origin, Outcome
from boundsel.search.bounds.entry import Entry
from boundsel.search.multistart.reliability import Doubt, assess, effort


def entry(*groups, converged=True):
    """Each group is an origin, an NLL and a count."""
    found = Entry(Key(0, False), 0, 0, True, True)
    for origin, nll, count in groups:
        endings = tuple(Ending(origin, number, nll) for number in range(count))
        found.absorb(Fit(found.key, Outcome.FITTED, nll, {"p": nll}, endings, converged, True))
    return found


NEW = Origin.INDEPENDENT


@pytest.mark.parametrize(
    ("fit", "doubt"),
    [
        (entry((NEW, 1, 20)), None),
        (entry((NEW, 1, 19)), Doubt.HASTY),
        (entry((NEW, 1, 20), converged=False), Doubt.UNCONVERGED),
        (
            entry(
                (NEW, 5, 500), (Origin.WARM, 1, 50), (Origin.PERTURBED, 1, 50), (Origin.OWN, 1, 9)
            ),
            Doubt.RARE,
        ),
        (entry((NEW, 5, 500), (NEW, 1, 2)), Doubt.RARE),
        (entry((NEW, 1, 4), (NEW, 5, 196)), Doubt.HASTY),
        (entry((NEW, 5, 195), (NEW, 1.01, 2), (NEW, 1, 3)), None),
    ],
)
def test_a_fit_is_judged_by_its_independent_starts(fit, doubt):
    assert assess(fit, effort([fit]), exact=False) == doubt


def test_the_narrowest_optimum_of_the_run_sets_the_effort_for_every_fit():
    easy, narrow = entry((NEW, 1, 100)), entry((NEW, 1, 1), (NEW, 9, 79))
    assert effort([easy, narrow]) == (1 / 80, 369)
    assert assess(easy, effort([easy, narrow]), exact=False) == Doubt.HASTY
    assert effort([entry((NEW, 9, 40), (Origin.WARM, 1, 1))]).share < 1 / 40
