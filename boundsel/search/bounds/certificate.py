"""The grounds for a lower bound on every model's score.

A certificate says only which fits answer for which models. Its value is worked out from those fits
as they stand, so a fit that is improved on lowers it by itself.
"""

from dataclasses import dataclass
from typing import Any

from boundsel.fitting.records import Key


@dataclass(frozen=True)
class Certificate:
    """Each allowed model is among `models`, or is nested in a bound and not below its size."""

    criterion: str
    threshold: float  # at which it was made
    bounds: tuple[tuple[Key, int], ...]
    models: tuple[int, ...]

    def to_json(self) -> dict[str, Any]:
        return {
            "criterion": self.criterion,
            "threshold": self.threshold,
            "bounds": [[f"{key.mask:x}", key.relaxed, first] for key, first in self.bounds],
            "models": [f"{mask:x}" for mask in self.models],
        }

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> "Certificate":
        return cls(
            record["criterion"],
            record["threshold"],
            tuple(
                (Key(int(mask, 16), relaxed), first) for mask, relaxed, first in record["bounds"]
            ),
            tuple(int(mask, 16) for mask in record["models"]),
        )
