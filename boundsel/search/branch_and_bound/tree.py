"""Classic branch and bound, for fits so cheap that choosing a probe would cost more.

A node holds the models between `inside` and `top`. Its undecided switches are ranked by
importance; child i drops the i-th and keeps all before it. The large children thus lack an
important switch and fit badly, and the small ones carry a large penalty.
"""

import math

import numpy as np

from boundsel.fitting.records import Purpose
from boundsel.search.context import Context
from boundsel.search.scheduler import Task
from boundsel.space.model_space import bits


def branch_and_bound(context: Context) -> Task[None]:
    """For exact fitters on spaces in which each switch has one fixed value."""
    space, table, criterion = context.space, context.table, context.criterion
    stack = [(0, space.estimable, -math.inf)]
    while stack:
        inside, top, nll = stack.pop()
        if _hopeless(context, nll, inside) or not all(r.possible(inside, top) for r in space.rules):
            continue
        entry = yield from context.confirm(top, False, Purpose.BOUND, scores=True)
        nll = entry.nll if entry.is_bound else nll
        if inside == top or _hopeless(context, nll, inside):
            continue
        importance: np.ndarray = np.zeros(len(space.switches))
        if scores := (yield from context.scores(entry)):
            ridged = scores.hessian + np.diag(1e-10 * scores.hessian.diagonal() + 1e-12)
            wald = scores.off**2 / np.linalg.inv(ridged).diagonal()
            importance = np.bincount(scores.owner, wald, len(space.switches))
        for switch in sorted(
            bits(top & ~inside), key=importance.tolist().__getitem__, reverse=True
        ):
            if criterion.value(nll, inside) > table.threshold:
                break
            stack.append((inside, top & ~(1 << switch), nll))
            inside |= 1 << switch
    context.proven = True


def _hopeless(context: Context, nll: float, inside: int) -> bool:
    """Whether every model that has the switches `inside` and fits no better is excluded."""
    criterion = context.criterion
    return criterion.penalty(inside) == math.inf or (
        criterion.value(nll, inside) > context.table.threshold
    )
