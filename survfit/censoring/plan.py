"""A plan is how a test was run, with the data taken out: it can be run again under any law."""

from abc import ABC, abstractmethod

import numpy as np

from survfit.censoring.laws import Laws
from survfit.censoring.response import Response
from survfit.censoring.sample import Sample
from survfit.exceptions import DataError
from survfit.utils.types import Array


class Plan(ABC):
    """Works on whichever scale its sample and laws share. Results say their `row`s."""

    #: "complete", "failure", "time", "random" or "interval".
    kind: str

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
        fill = {"lower": -np.inf, "entry": -np.inf, "limit": np.inf}.get(name, 0.0)
        pieces = [part.arrays().get(name, np.full(len(part), fill)) for part in parts]
        lead = np.broadcast_shapes(*(piece.shape[:-1] for piece in pieces))
        pieces = [np.broadcast_to(piece, (*lead, piece.shape[-1])) for piece in pieces]
        fields[name] = np.concatenate(pieces, axis=-1)
    return Sample(**fields)
