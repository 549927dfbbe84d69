"""Each kind of problem's fitter. Only what that kind needs is imported."""

from collections.abc import Generator
from importlib import import_module

from boundsel.fitting.abilities import Abilities
from boundsel.fitting.interface import Fitter, Notify, Setup
from boundsel.problem.record import Problem


def prepare(problem: Problem, notify: Notify) -> Setup:
    """Do the slow, shared set-up (compiling and checking), and say what it found."""
    *_, setup = preparing(problem, notify)
    return setup


def preparing(problem: Problem, notify: Notify) -> Generator[Setup, None, None]:
    return fitter_class(problem.abilities).preparing(problem, notify)


def build(problem: Problem) -> Fitter:
    return fitter_class(problem.abilities)(problem)


def fitter_class(abilities: Abilities) -> type[Fitter]:
    module, _, name = abilities.fitter.partition(":")
    return getattr(import_module(module), name)
