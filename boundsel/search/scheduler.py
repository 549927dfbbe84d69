"""Runs a search method's tasks side by side, without threads.

A task is a generator. It yields a `Request` or `Survey` and is resumed once one of that key is
answered, or it yields `Parallel` and is resumed once all those tasks have ended. New tasks are
drawn only when a worker is free, so each is chosen with the latest knowledge. A *spare* task runs
only on workers that the method has no use for, and nothing waits for its end.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable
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
    is_spare: bool = False


class Scheduler:
    def __init__(self, root: Task[Any]) -> None:
        self.done = False
        self._ready = deque([_Frame(root, None)])
        self._spare: deque[_Frame] = deque()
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
                if self._is_first(frame, step.key):
                    return step
            elif frame.group is None:
                self.done = True
            else:
                frame.group.running -= 1
                self._close(frame.group)
        return None

    def ask_spare(self, new_task: Callable[[], Task[Any] | None]) -> Request | Survey | None:
        """The next request of a spare task. At most one new task is drawn."""
        is_new = False
        while self._spare or not is_new:
            if not self._spare:
                if (task := new_task()) is None:
                    break
                self._spare.append(_Frame(task, None, is_spare=True))
                is_new = True
            frame = self._spare.popleft()
            step = next(frame.task, None)
            assert not isinstance(step, Parallel)
            if step is not None and self._is_first(frame, step.key):
                return step
        return None

    @property
    def spare_tasks(self) -> int:
        waiting = (frame for frames in self._waiting.values() for frame in frames)
        return len(self._spare) + sum(frame.is_spare for frame in waiting)

    def tell(self, key: Key) -> None:
        for frame in self._waiting.pop(key, ()):
            (self._spare if frame.is_spare else self._ready).append(frame)

    def _is_first(self, frame: _Frame, key: Key) -> bool:
        """Makes the frame wait for the key."""
        self._waiting.setdefault(key, []).append(frame)
        return len(self._waiting[key]) == 1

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
