"""The numbers that shape a start. They trade its cost against its chance of the best optimum."""

from dataclasses import dataclass


@dataclass(frozen=True)
class StartTuning:
    roundings: tuple[float, ...] = (1e-2, 1e-4, 1e-7)  # a Laplace kink is sharpened in stages
    worth_a_look: float = 0.5  # a rough end this near the best is polished; nearer saves time
    pass_steps: int = 25  # in one pass of polishing
    own_passes: int = 12  # of a start that only polishes; more follow longer valleys
    settled: float = 2e-4  # a pass that gains less has converged, unless it was blocked
    nudges: tuple[float, ...] = (1e-3, -1e-3, 1e-2, -1e-2)  # e-folds, from an end that now fails
    draws: int = 30  # of a point that can be simulated, before a start fails
    first_steps: int = 1000  # of the solver; a point that needs more is drawn again, with more
    relative_errors: float = 0.5  # of the independent starts fit those first
    short_horizon: float = 0.25  # of them fit the early times first
    gain: float = 0.1  # a hop that gains less has found nothing new
    pulled_hops: float = 0.5  # the others draw parameters anew
    pulls: tuple[float, float] = (0.02, 0.5)  # NLL per e-fold squared; a stiffer one keeps less
    pull_steps: int = 12
    fresh_hops: float = 0.4  # of those others draw all parameters, which finds a lone optimum
    flat_hops: float = 0.4  # draw parameters that the data do not notice,
    flat_share: float = 0.6  # this share of them
    few: int = 3  # parameters of any kind, that the rest draw
    relative_hops: float = 0.5  # of the hops that draw fit relative errors first
    seconds: float = 900.0  # after this long, a start ends where it stands


STARTS = StartTuning()
