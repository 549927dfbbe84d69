"""Looking for a better model while a long proof goes on.

A descent ends where no single change helps. An excursion takes a good model, rebuilds a part of
it without some of the switches that it had there, and descends again.
"""

from boundsel.fits import Origin, Start
from boundsel.search.descent import prune
from boundsel.search.scheduler import Task
from boundsel.search.steps import Steps
from boundsel.space import bits

FROM_BEST, ELITE = 0.5, 30  # the other excursions begin at one of this many best models
MOST_BANNED = 3
KICKS = 2


def excursion(steps: Steps) -> Task[None]:
    """The part is one block if the problem has blocks, and else any switches."""
    ledger, space, rng = steps.ledger, steps.space, steps.rng
    base = ledger.best if rng.random() < FROM_BEST else rng.choice(ledger.leaders(ELITE))
    assert base is not None
    mask, part = base.key.mask, rng.choice(steps.blocks or [space.stated])
    on, share = list(bits(mask & part)), rng.uniform(0.2, 1)
    mask = space.switch_on(mask, sum(1 << i for i in bits(part & ~mask) if rng.random() < share))
    for index in rng.sample(on, min(rng.randint(1, MOST_BANNED), len(on))):
        mask = space.switch_off(mask, index, space.nearest_option(index, base.point))
    entry = yield from steps.quick(space.completed(mask), True, "descent", base)
    if entry.point:
        number = entry.next_number
        kicks = tuple(Start(Origin.KICK, number + i, entry.point) for i in range(KICKS))
        yield steps.request(entry.key, kicks, "descent", scores=True, confirm=entry.confirmed)
        yield from prune(steps, entry)
