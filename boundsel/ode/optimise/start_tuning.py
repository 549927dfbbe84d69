"""The numbers that shape a start. They trade its cost against its chance of the best optimum."""

from dataclasses import dataclass


@dataclass(frozen=True)
class StartTuning:
    roundings: tuple[float, ...] = (1e-2, 1e-4, 1e-7)  # a Laplace kink is sharpened in stages
    worth_a_look: float = 0.5  # a rough end this near the best is polished; nearer saves time
    pass_steps: int = 25  # in one pass of polishing
    own_passes: int = 12  # of a start that only polishes; more follow longer valleys
    settled: float = 2e-4  # a pass that gains less has converged, unless it was blocked
    draws: int = 30  # of a point that can be simulated, before a start fails
    first_steps: int = 1000  # of the solver; a point that needs more is drawn again, with more
    relative_errors: float = 0.5  # of the independent starts fit those first
    short_horizon: float = 0.25  # of them fit the early times first
    hopping: float = 0.2  # of them hop on from their end, which costs several descents
    hops: int = 6  # in a row that gain nothing
    late: int = 120  # from this number on, starts are dearer but reach the optimum more often:
    late_hopping: float = 0.8  # of them hop,
    late_hops: int = 4  # until this many gain nothing,
    on_bound: float = 0.25  # and put this share of the rates that they draw anew on their bound
    seconds: float = 900.0  # after this long, a start ends where it stands


STARTS = StartTuning()
