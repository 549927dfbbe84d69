"""The choices that shape a run, checked once."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from boundsel.errors import InputError, choose
from boundsel.problem.job_settings import read_job_settings
from boundsel.space.criteria import CRITERIA
from boundsel.space.model_space import MAX_SWITCHES

LOCAL_METHODS = ("backward", "forward", "famos")
METHODS = ("exhaustive", *LOCAL_METHODS, "brute-force")
OPTIMIZERS = ("auto", "fides")
HUNG_SECONDS = 3600.0
MAX_BRUTE_FORCE = 1_000_000

# After the moves on the left, the last of which failed, FAMoS turns to the move on the right.
FAMOS_SCHEME = {
    "backward forward": "lateral",
    "forward backward": "lateral",
    "backward lateral": "",
    "forward lateral": "",
    "forward": "backward",
    "backward": "forward",
    "lateral": "forward",
    "most_distant": "forward",
    "": "forward",
}


@dataclass(frozen=True)
class Famos:
    """FAMoS's arguments. The sets are masks of switches; no swap sets means any swap."""

    critical: tuple[int, ...] = ()
    swap: tuple[int, ...] = ()
    restarts: int = 0
    consecutive_swaps: bool = False
    scheme: dict[str, str] = field(default_factory=FAMOS_SCHEME.copy)


@dataclass(frozen=True)
class Settings:
    """What is searched for, and how. Stored with the run."""

    criterion: str = "AIC"
    delta: float = 0.0
    weight: float | None = None
    method: str = "exhaustive"
    local: tuple[str, ...] = ()
    bound: bool = True
    start_model: str | None = None
    starts: int = 20
    seed: int = 0
    optimizer: str = "auto"
    force: bool = False
    famos: Famos = field(default_factory=Famos)

    def updated(self, **changes: Any) -> "Settings":
        """These settings with the changes that are not None, checked and spelt our way."""
        new = replace(self, **{name: value for name, value in changes.items() if value is not None})
        new = replace(
            new,
            criterion=choose(new.criterion, CRITERIA, "The criterion"),
            method=choose(new.method, METHODS, "The method"),
            local=tuple(choose(name, LOCAL_METHODS, "The local method") for name in new.local),
            optimizer=choose(new.optimizer, OPTIMIZERS, "The optimizer"),
        )
        require(0 <= new.delta < math.inf, "delta", new.delta, "a number from 0 up")
        require(new.starts >= 1, "starts", new.starts, "1 or more")
        require(new.seed >= 0, "seed", new.seed, "a whole number from 0 up")
        require(new.famos.restarts >= 0, "restarts", new.famos.restarts, "0 or more")
        share = new.weight is None or 0 < new.weight < 1
        require(share, "weight", new.weight, "a share between 0 and 1, such as 0.95")
        if new.local and new.method != "exhaustive":
            raise InputError(f"--local belongs to --method exhaustive, not to {new.method}.")
        if not new.bound and new.method == "exhaustive":
            raise InputError(
                "--no-bound belongs to the local methods. "
                "To fit every model, use --method brute-force."
            )
        if new.weight is not None and new.method in LOCAL_METHODS:
            raise InputError(
                f"--weight needs a proof, which {new.method} does not give. "
                "Add --method exhaustive."
            )
        return new


@dataclass(frozen=True)
class Limits:
    """The resources of one call of `run` or `resume`. Not stored."""

    workers: int | None = None
    scheduler: str | None = None
    slurm: str | None = None
    max_time: float | None = None
    max_fits: int | None = None
    fit_timeout: float | None = None

    def __post_init__(self) -> None:
        for name in ("workers", "max_time", "max_fits", "fit_timeout"):
            value = getattr(self, name)
            require(value is None or value > 0, name, value, "a number above 0")
        if self.slurm is not None:
            require(not self.scheduler, "scheduler", self.scheduler, "either it or --slurm")
            read_job_settings(self.slurm)

    @property
    def hung_after(self) -> float:
        """A worker reports after each start, so the default leaves room for the slowest one."""
        return self.fit_timeout or HUNG_SECONDS


def require(holds: bool, name: str, value: object, wanted: str) -> None:
    if not holds:
        raise InputError(f"{name.replace('_', '-')} is {value}; give {wanted}.")


def check_switch_count(count: int, place: str) -> None:
    if not count:
        raise InputError(f"{place}: there are no switches. List at least one.")
    if count > MAX_SWITCHES:
        raise InputError(
            f"{place}: {count} switches; the limit is {MAX_SWITCHES}. Group or drop some."
        )
