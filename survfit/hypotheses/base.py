"""What all tests share: options held by the object, and samples given directly or by formula."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any

from sklearn.base import BaseEstimator

from survfit.censoring import Response
from survfit.exceptions import DataError
from survfit.formula import select_rows, split_samples
from survfit.hypotheses.results import HypothesisResult
from survfit.utils.keywords import CheckedKeywords


def read_samples(samples: Sequence[Any], data: Any = None) -> dict[Hashable, Response]:
    """Return labelled responses, with no missing value, from samples or from a formula.

    Samples given one by one are labelled 1, 2, ...; a dict of them keeps its labels.
    """
    if len(samples) in (1, 2) and isinstance(samples[0], str):
        return split_samples(samples[0], samples[1] if samples[1:] else data)
    if data is not None:
        raise DataError('data= goes with a formula, as in test("time ~ group", data=frame).')
    given = samples[0] if len(samples) == 1 and isinstance(samples[0], dict) else None
    responses: dict[Hashable, Response] = {}
    for label, sample in enumerate(samples, start=1) if given is None else given.items():
        try:
            responses[label] = select_rows(None, None, sample).response
        except DataError as error:
            raise DataError(f"Sample {label!r}: {error}") from None
    return responses


class HypothesisTest(CheckedKeywords, BaseEstimator, ABC):
    """Base of the tests. The constructor checks and stores options; nothing else is kept."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        # scikit-learn's diagram would call a test "not fitted".
        return {"text/plain": repr(self)}

    @abstractmethod
    def test(self, *samples: Any, data: Any = None) -> HypothesisResult:
        """Test samples, or the groups of ``"response ~ group"`` in `data`."""
