"""Checking from the stored files that no model was skipped.

On purpose this shares no code with `boundsel.search`: it merges the journal's records itself, and
puts the question to another SAT solver in another encoding.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from pysat.card import CardEnc, EncType
from pysat.formula import IDPool
from pysat.solvers import Solver

from boundsel.fitting.records import IMPROVEMENT
from boundsel.space.criteria import TIE
from boundsel.space.model_space import Space, bits
from boundsel.space.rules import AnyRow, Count, Implies, Needs
from boundsel.storage.directory import StoredRun


@dataclass(frozen=True)
class Coverage:
    skipped: int | None  # a model that is neither fitted nor excluded
    unfounded: int  # records of the bitmask file that the journal does not bear out


def check_coverage(
    run: StoredRun, stored: list[tuple[int, float]], floor: float = math.inf
) -> Coverage:
    """Only those of the `stored` bounds count that the journal bears out.

    With a `floor`, it is enough that they keep a model above that.
    """
    space, criterion = run.problem.space, run.problem.criterion(run.settings.criterion)
    fits = _merged(run)
    own = {mask: fit for (mask, relaxed), fit in fits.items() if not relaxed and space.allows(mask)}
    best = min((criterion.value(nll, mask) for mask, (nll, _) in own.items()), default=math.inf)
    edge = min(best + max(run.settings.delta, TIE), floor, 1e300)
    alone = {int(r["mask"], 16) for r in run.valid_fits() if r["outcome"] == "undefined alone"}
    confirmed = {
        (space.cover(mask), nll)
        for (mask, relaxed), (nll, sure) in fits.items()
        if sure and (relaxed or not mask & space.outside) and mask not in alone
    }
    by_fit = (
        []
        if run.problem.abilities.closed_form
        else sorted((nll, *key) for key, (nll, _) in fits.items())
    )
    founded = [
        (cover, nll)
        for cover, nll in stored
        if (cover, nll) in confirmed and not _beaten(cover, nll, by_fit)
    ]
    settled = [
        mask
        for mask, (nll, sure) in own.items()
        if mask in alone
        or (sure and not _beaten(space.cover(mask), nll, by_fit, mask & space.outside))
    ]
    skipped = None
    for dataset, penalties in enumerate(criterion.penalties):
        for size, penalty in enumerate(penalties):
            if skipped is None and penalty < math.inf:
                covers = [c for c, nll in founded if criterion.term(nll) + penalty > edge]
                skipped = _uncovered(space, dataset, size, covers, settled)
    return Coverage(skipped, len(stored) - len(founded))


def _merged(run: StoredRun) -> dict[tuple[int, bool], tuple[float, bool]]:
    """Each model's lowest NLL, and whether a multi-start stands behind it."""
    fits: dict[tuple[int, bool], tuple[float, bool]] = {}
    for record in run.valid_fits():
        key = (int(record["mask"], 16), record["hull"])
        if record["outcome"] != "failed" or key in fits:
            nll = math.inf if record["nll"] is None else record["nll"]
            before, sure = fits.get(key, (math.inf, False))
            still = sure and nll >= before - IMPROVEMENT
            fits[key] = (min(nll, before), record["confirmed"] or still)
    return fits


def _beaten(cover: int, nll: float, by_fit: list[tuple[float, int, bool]], within: int = 0) -> bool:
    """By a nested fit that keeps the switches `within` their own bounds."""
    for other, mask, relaxed in by_fit:
        if other >= nll - IMPROVEMENT:
            break
        if not mask & ~cover and not (within and (relaxed or within & ~mask)):
            return True
    return False


def _uncovered(
    space: Space, dataset: int, size: int, covers: list[int], settled: list[int]
) -> int | None:
    everything = (1 << space.n_bits) - 1
    if everything in covers:
        return None
    ids = IDPool(start_from=space.n_bits + 1)
    with Solver(name="minisat22") as solver:
        for clause in _allowed(space, dataset, size, ids):
            solver.add_clause(clause)
        for cover in covers:
            solver.add_clause([bit + 1 for bit in bits(everything & ~cover)])
        for mask in settled:
            if space.size(mask) == size:
                solver.add_clause([-b - 1 if mask >> b & 1 else b + 1 for b in range(space.n_bits)])
        while (found := _turn(solver)) is None:
            pass
        if not found:
            return None
        return sum(1 << v - 1 for v in solver.get_model() if 0 < v <= space.n_bits)


def _turn(solver: Solver) -> bool | None:
    """Short, and without the solver's own handler, so that Ctrl-C stays Python's."""
    solver.conf_budget(20_000)
    return solver.solve_limited(expect_interrupt=True)


def _allowed(space: Space, dataset: int, size: int, ids: IDPool) -> Iterator[list[int]]:
    def between(literals: list[int], low: int, high: int) -> Iterator[list[int]]:
        if low > min(high, len(literals)):
            yield []
            return
        if low > 0:
            yield from CardEnc.atleast(literals, low, vpool=ids, encoding=EncType.totalizer).clauses
        if high < len(literals):
            yield from CardEnc.atmost(literals, high, vpool=ids, encoding=EncType.totalizer).clauses

    yield from ([bit + 1] for bit in bits(space.dataset_bits(dataset)))
    parameters = []
    for index, switch in enumerate(space.switches):
        if not switch.estimable:
            yield [-index - 1]
        if len(switch.fixed) > 1:
            yield from between([bit + 1 for bit in bits(space.scopes[index])], 1, 1)
        for name in switch.counted if switch.estimable else ():
            parameters.append(ids.id((index, name)))
            yield from ([-parameters[-1], index + 1], [parameters[-1], -index - 1])
    yield from between(parameters, size, size)
    for rule in space.rules:
        if isinstance(rule, Count):
            yield from between([bit + 1 for bit in bits(rule.scope)], rule.low, rule.high)
        elif isinstance(rule, Implies):
            yield from ([-rule.cause.bit_length(), bit + 1] for bit in bits(rule.effects))
        elif isinstance(rule, Needs):
            yield [bit + 1 for bit in bits(rule.options)] + [-bit - 1 for bit in bits(rule.cause)]
        elif isinstance(rule, AnyRow):
            yield [ids.id(row) for row in rule.rows]
            for row in rule.rows:
                forbidden = (1 << space.n_bits) - 1 & ~row.permitted
                yield from ([-ids.id(row), -bit - 1] for bit in bits(forbidden))
                yield from ([-ids.id(row), bit + 1] for bit in bits(row.required))
