"""`support`: one more proof for each switch, stored in the run."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from boundsel.search.engine import Search
from boundsel.search.switch_support import Question
from boundsel.space.criteria import TIE
from boundsel.workflows.session import Session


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
    exact, cheap = problem.exact, problem.abilities.closed_form
    order, complete = list(whole.space.hypotheses), True
    for done, name in enumerate(order):
        question = Question(whole, name, up_to, session.new_table)
        table = question.table

        def show(name: str = name, done: int = done, fitted: set[int] = table.fitted) -> None:
            if on_progress:
                on_progress(StepProgress(name, done, len(order), len(fitted), dispatcher.seconds))

        dispatcher.on_tick = show
        show()
        if question.census.total:
            search = Search(table, question.census, settings, exact, cheap, question.targets)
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
        session.recorder.append({"type": "support"} | facts | question.answer(exact))
    return complete
