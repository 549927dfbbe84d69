"""`support`: one more proof for each switch, stored in the run."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from boundsel.execution.dispatcher import Dispatcher
from boundsel.search.bounds.fit_table import FitTable
from boundsel.search.engine import Search
from boundsel.search.switch_support import Question
from boundsel.space.criteria import TIE
from boundsel.workflows.session import Session

TICK_SECONDS = 0.25


@dataclass(frozen=True)
class StepProgress:
    """A running `support` or `profile`, as `on_progress` sees it."""

    subject: str
    """The switch or parameter in hand."""
    done: int
    total: int
    fitted: int
    seconds: float


def find_support(
    session: Session, up_to: float, on_progress: Callable[[StepProgress], None] | None
) -> bool:
    """For a proven run. Says whether every switch has its answer, unless the proof was upset."""
    whole, problem, dispatcher = session.table, session.problem, session.dispatcher
    settings = replace(
        session.settings, method="exhaustive", local=(), bound=True, delta=0, weight=None
    )
    order, complete = list(whole.space.hypotheses), True
    for done, name in enumerate(order):
        question = Question(whole, name, up_to, session.new_table)
        table = question.table
        if on_progress:
            dispatcher.on_tick = _ticker(
                on_progress, dispatcher, table, StepProgress(name, done, len(order), 0, 0)
            )
            dispatcher.on_tick()
        if question.census.total:
            search = Search(
                table,
                question.census,
                settings,
                problem.exact,
                problem.abilities.closed_form,
                question.targets,
            )
            if not dispatcher.serve(search, table.fitted):
                return False
            if search.status() != "optimal":
                session.notify(f"{name} has no support value: some models could not be fitted.")
                complete = False
                continue
        if table.best_value < whole.best_value - TIE:
            return False
        facts = {"criterion": settings.criterion, "best": whole.best_value, "up_to": up_to}
        facts["setbacks"] = table.withdrawals
        session.recorder.append({"type": "support"} | facts | question.answer(problem.exact))
    return complete


def _ticker(
    on_progress: Callable[[StepProgress], None],
    dispatcher: Dispatcher,
    table: FitTable,
    step: StepProgress,
) -> Callable[[], None]:
    def tick() -> None:
        nonlocal step
        if not step.seconds or dispatcher.seconds >= step.seconds + TICK_SECONDS:
            on_progress(step := replace(step, fitted=len(table.fitted), seconds=dispatcher.seconds))

    return tick
