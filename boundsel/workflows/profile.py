"""`profile`: both sides of each estimate's profile likelihood, stored in the run as they finish."""

import math
from collections.abc import Callable

from boundsel.errors import InputError
from boundsel.execution.batches import Part
from boundsel.execution.jobs import Done
from boundsel.fitting.profile_likelihood import Profile, Side
from boundsel.fitting.records import Key, Origin, Point, Start
from boundsel.report.data.stored_answers import stored_sides
from boundsel.search.context import request_for
from boundsel.search.multistart.starts import Planner
from boundsel.workflows.session import Session
from boundsel.workflows.support import StepProgress


def find_profiles(
    session: Session, mask: int, level: float, on_progress: Callable[[StepProgress], None] | None
) -> bool:
    """Says whether all are stored. A better optimum is journalled, and ends the profiles."""
    key, table, dispatcher = Key(mask, False), session.table, session.dispatcher
    if not table.settled(mask):
        _fit(session, key, None)
    if not (entry := table.entries.get(key)) or not entry.confirmed or entry.nll == math.inf:
        if not dispatcher.in_time():
            return False
        reason = entry.note if entry else "no start has finished"
        raise InputError(f"Model {table.space.model_id(mask)} has no fit to profile: {reason}.")
    known = stored_sides(session.run, entry, level)
    sides = [(name, direction) for name in entry.point for direction in (-1, 1)]
    jobs = [
        Profile(key, entry.point, entry.nll, *side, level) for side in sides if side not in known
    ]
    done, better = len(sides) - len(jobs), None
    for finished in dispatcher.run_all(jobs, limited=True):
        assert isinstance(finished, Done) and isinstance(job := finished.job, Profile)
        side: Side | None = finished.result
        if side is None:
            session.notify(f"The profile of {job.name} is missing: {finished.lost}.")
        elif better := side.better:
            break
        else:
            done += 1
            record = {"type": "profile", "mask": f"{mask:x}", "nll": entry.nll, "level": level}
            record |= {"name": job.name, "direction": job.direction, "end": side.end}
            record |= {"outcome": side.outcome.value}
            session.recorder.append(record | {"values": side.values, "rises": side.rises})
        if on_progress:
            on_progress(
                StepProgress(job.name, done, len(sides), len(table.fitted), dispatcher.seconds)
            )
    if better:
        session.notify("A profile found a better optimum; the run is repaired first.")
        _fit(session, key, better)
    return done == len(sides)


def _fit(session: Session, key: Key, point: Point | None) -> None:
    table, settings = session.table, session.settings
    starts = Planner(table, session.problem.exact).plan_starts(key, settings.starts)
    starts = (Start(Origin.OWN, 1, point),) if point else starts
    request = request_for(table, settings.seed, key, starts, "profile", confirm=True)
    for part in session.dispatcher.run_all([request], limited=point is None):
        assert isinstance(part, Part)
        table.add(part.fit)
