"""A plan is how a test was run, with the data taken out: it can be run again under any law."""

from abc import ABC, abstractmethod
from typing import Any, NoReturn

import numpy as np

from survfit.censoring.plans.laws import Laws
from survfit.censoring.responses.response import Response
from survfit.censoring.sample import Sample
from survfit.exceptions import DataError
from survfit.utils.lazy import needs_rows
from survfit.utils.types import Array

_WORDS = {
    "complete": "none",
    "time": "by time, at known limits",
    "random": "right, with no plan given",
    "interval": "left or interval",
}
_SCHEMES = {
    "JointProgressive": "balanced joint progressive",
    "TypeII": "Type-II",
    "Progressive": "progressive",
    "MultiplyTypeII": "multiply Type-II",
}


class Plan(ABC):
    """Works on whichever scale its sample and laws share. Results say their `row`s."""

    #: "complete", "failure", "time", "random" or "interval".
    kind: str
    #: Whether units had to outlive an age, and whether they had to fail by one, to be seen.
    late_entry = False
    right_truncated = False

    @property
    def stops_at_failures(self) -> bool:
        """Whether the number of failures was fixed beforehand, as in a complete sample too."""
        return self.kind in ("complete", "failure") and not self.right_truncated

    @property
    def has_pivots(self) -> bool:
        """Whether the plan is the same on any location and scale of time."""
        return self.stops_at_failures and not self.late_entry

    @property
    def known(self) -> bool:
        """Whether the plan is stated in full, so that it has an expected information."""
        return self.kind in ("complete", "failure", "time") and not self.right_truncated

    @property
    def censored(self) -> bool:
        return self.kind != "complete"

    @property
    def inspected(self) -> bool:
        """Whether independent units were found failed at inspections."""
        return self.kind == "interval"

    def describe(self, response: str) -> str:
        """Put the censoring into words, given the name of the response's class."""
        words = _WORDS.get(self.kind) or _SCHEMES.get(response, "at failures")
        truncation = {"late entry": self.late_entry, "right truncation": self.right_truncated}
        return "; ".join([words, *(name for name, present in truncation.items() if present)])

    @abstractmethod
    def width(self, laws: Laws) -> int:
        """Return about how many numbers one simulated sample holds."""

    @abstractmethod
    def simulate(
        self, laws: Laws, size: int, rng: np.random.Generator, *, by_unit: bool = False
    ) -> Sample:
        """Return a batch of `size` samples.

        The rows may differ from batch to batch, and a row may hold no units, unless `by_unit`.
        """

    @abstractmethod
    def expected(self, laws: Laws) -> Sample:
        """Return quadrature nodes as weighted rows: any sum over them is that sum's expectation."""

    @abstractmethod
    def response(self, sample: Sample, like: str) -> Response:
        """Turn one sample simulated `by_unit`, on the time scale, into a response."""


class UnseenPlan(Plan):
    """The kind of plan of rows that are not at hand. It can't be run again."""

    def __init__(self, kind: str, late_entry: bool, right_truncated: bool) -> None:
        self.kind, self.late_entry, self.right_truncated = kind, late_entry, right_truncated

    def _refuse(self, *args: Any, **options: Any) -> NoReturn:
        raise needs_rows()

    width = simulate = expected = response = _refuse


def whole_counts(counts: Array) -> Array:
    """Return counts of units as integers, or refuse to simulate fractions of a unit."""
    if (counts != np.floor(counts)).any():
        raise DataError(
            "This needs the test to be simulated, which can't be done with weights that are not "
            "whole numbers of units."
        )
    return counts.astype(np.int64)


def positions(counts: Array) -> tuple[Array, Array]:
    """Expand counts: return each item's owner, and its place among that owner's items."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def join(parts: list[Sample]) -> Sample:
    """Put samples side by side. A field that a part lacks is filled with what adds nothing."""
    if len(parts) == 1:
        return parts[0]
    fields = {}
    for name in {name for part in parts for name in part.arrays()}:
        fill = {"lower": -np.inf, "entry": -np.inf, "limit": np.inf, "truncation": np.inf}.get(
            name, 0.0
        )
        pieces = [part.arrays().get(name, np.full(len(part), fill)) for part in parts]
        lead = np.broadcast_shapes(*(piece.shape[:-1] for piece in pieces))
        pieces = [np.broadcast_to(piece, (*lead, piece.shape[-1])) for piece in pieces]
        fields[name] = np.concatenate(pieces, axis=-1)
    return Sample(**fields)
