"""Which parameter can change which measurement, from the equations and the experiments alone.

The answer may name too many cells, never too few. Sets of cells and of states are bitmasks.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import reduce
from operator import or_
from typing import NamedTuple

from boundsel.ode.model.plan import Plan
from boundsel.ode.symbolic.expression import Expr, walk
from boundsel.space.model_space import bits


class Block(NamedTuple):
    """Parameters that act on these cells alone. Only the *common* parameters act there too."""

    parameters: list[int]
    cells: int


class Structure:
    def __init__(self, plan: Plan) -> None:
        system = plan.system
        self._place = {state: 1 << index for index, state in enumerate(system.states)}
        downstream = self._downstream(plan)
        jumps = [node for node in walk(system.rates) if node.op in (">", ">=", "floor")]
        jumps += [event.trigger for event in system.events]
        watched, timers = self._states(jumps), {s for jump in jumps for s in jump.symbols}
        self.timing: set[int] = set()  # the parameters that can shift a jump in time
        moved: list[dict[int, int]] = []  # by stage and parameter
        for stage in plan.stages:
            moved.append(own := dict(moved[stage.parent]) if stage.parent >= 0 else {})
            for symbol, source in zip(plan.inputs, stage.inputs.source, strict=True):
                if source >= 0:
                    own[source] = own.get(source, 0) | downstream[symbol]
                    if symbol in timers or downstream[symbol] & watched:
                        self.timing.add(source)
        read = {name: self._states(readout[:2]) for name, readout in system.readouts.items()}
        self.through_states = [0] * plan.n_parameters
        self.reach = [0] * plan.n_parameters
        for series in plan.series:
            cell, cells = plan.cells[series[0]], sum(1 << index for index in series)
            for source in (source for source in cell.arguments.source if source >= 0):
                self.reach[source] |= cells
            for source, states in moved[cell.stage].items():
                if states & read[cell.observable]:
                    self.through_states[source] |= cells
                    self.reach[source] |= cells

    def blocks(self) -> list[Block]:
        """The split into the most blocks, with the widest-reaching parameters as the common ones.

        A block needs two parameters that move states. There are at least two blocks, or none.
        """
        groups: list[Block] = []
        best: list[Block] = []
        widths = [cells.bit_count() for cells in self.reach]
        for width in sorted(set(widths) - {0}):
            for index in (index for index, own in enumerate(widths) if own == width):
                joined = [Block([index], self.reach[index])]
                joined += [group for group in groups if group.cells & self.reach[index]]
                groups = [group for group in groups if not group.cells & self.reach[index]]
                members = sorted(p for group in joined for p in group.parameters)
                groups.append(Block(members, reduce(or_, (group.cells for group in joined))))
            found = [g for g in groups if sum(self.through_states[p] > 0 for p in g.parameters) > 1]
            best = found if len(found) >= max(len(best), 2) else best
        return sorted(best)

    def _states(self, expressions: Iterable[Expr]) -> int:
        return reduce(or_, (self._place.get(s, 0) for e in expressions for s in e.symbols), 0)

    def _downstream(self, plan: Plan) -> dict[Expr, int]:
        """The states that each input moves, directly or through others."""
        system, direct = plan.system, defaultdict[Expr, int](int)
        own = zip(system.initial, system.rates, system.resets, strict=True)
        effects = list(zip(self._place.values(), map(list, own), strict=True))
        effects += [(self._states(event.updates), event.formulas) for event in system.events]
        for targets, formulas in effects:
            for symbol in (symbol for formula in formulas for symbol in formula.symbols):
                direct[symbol] |= targets
        result = {}
        for symbol in plan.inputs:
            reached, fresh = 0, direct[symbol]
            while fresh:
                reached |= fresh
                fresh = reduce(or_, (direct[system.states[i]] for i in bits(fresh))) & ~reached
            result[symbol] = reached
        return result
