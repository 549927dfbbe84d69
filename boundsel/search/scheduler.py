"""Runs a search method's tasks side by side, without threads.

A task is a generator. It yields a `Request` or `Survey` and is resumed once one of that key is
answered, or it yields `Parallel` and is resumed once all those tasks have ended. New tasks are
drawn only when a worker is free, so each is chosen with the latest knowledge.
"""

from collections import deque
from collections.abc import Generator, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

from boundsel.fitting.records import Key, Request, Survey

T = TypeVar("T")
Task: TypeAlias = Generator["Request | Survey | Parallel", None, T]


class Parallel:
    """Tasks that may run together. The source yields None for "nothing yet, ask again"."""

    def __init__(self, tasks: Iterable[Task[Any] | None]) -> None:
        self.tasks = iter(tasks)
        self.running = 0
        self.drained = False


@dataclass
class _Frame:
    task: Task[Any]
    group: Parallel | None


class Scheduler:
    def __init__(self, root: Task[Any]) -> None:
        self.done = False
        self._ready = deque([_Frame(root, None)])
        self._waiting: dict[Key, list[_Frame]] = {}
        self._owners: dict[Parallel, _Frame] = {}

    def ask(self) -> Request | Survey | None:
        """The next request, or None if there is none for now. A key is never in flight twice."""
        while self._ready or self._spawn():
            frame = self._ready.popleft()
            step = next(frame.task, None)
            if isinstance(step, Parallel):
                self._owners[step] = frame
            elif step is not None:
                self._waiting.setdefault(step.key, []).append(frame)
                if len(self._waiting[step.key]) == 1:
                    return step
            elif frame.group is None:
                self.done = True
            else:
                frame.group.running -= 1
                self._close(frame.group)
        return None

    def tell(self, key: Key) -> None:
        self._ready.extend(self._waiting.pop(key, ()))

    def _spawn(self) -> bool:
        for group in reversed([group for group in self._owners if not group.drained]):
            try:
                task = next(group.tasks)
            except StopIteration:
                group.drained = True
                self._close(group)
            else:
                if task is not None:
                    group.running += 1
                    self._ready.append(_Frame(task, group))
            if self._ready:
                return True
        return False

    def _close(self, group: Parallel) -> None:
        if group.drained and not group.running:
            self._ready.append(self._owners.pop(group))
