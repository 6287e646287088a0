"""The base class of the tests, with their common options and the names of their methods."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from sklearn.base import BaseEstimator

from survfit.exceptions import DataError
from survfit.hypotheses.results import HypothesisResult
from survfit.hypotheses.simulator import Simulator
from survfit.utils.keywords import CheckedKeywords
from survfit.utils.limits import MAX_RESAMPLES
from survfit.utils.options import Unset, choose, listing, whole
from survfit.utils.parallel import generator
from survfit.utils.types import RandomState

METHODS = ("auto", "exact", "monte_carlo", "bootstrap", "asymptotic")
BOOTSTRAP_NOTE = (
    "The null law depends on unknown parameters, so the p-value is a parametric bootstrap under "
    "the null estimates: approximate, not exact."
)
# Tests pickled with 1e0a344 name the class of their default `n_resamples` here.
_Unset = Unset


def check_method(method: str, offered: Sequence[str], subject: str) -> None:
    """Refuse a known method that doesn't apply to `subject`, naming those that do."""
    if method != "auto" and method not in offered:
        raise DataError(
            f"There is no {method} p-value for {subject}. The methods that apply are "
            f"{listing(offered)}."
        )


class HypothesisTest(CheckedKeywords, BaseEstimator, ABC):
    """Base of the tests. The constructor checks and stores options; nothing else is kept."""

    method: str
    n_resamples: int
    random_state: RandomState
    n_jobs: int | None
    progress: bool | None

    _methods: tuple[str, ...] = METHODS

    def _check(self) -> None:
        """Check the options. Every call does, since `set_params` may have changed them."""
        choose("method", self.method, self._methods)
        whole("n_resamples", self.n_resamples, least=2, most=MAX_RESAMPLES)

    def _simulator(self) -> Simulator:
        self._check()
        rng = generator(self.random_state)
        budgeted = self.method == "auto" and isinstance(self.n_resamples, Unset)
        seeded = self.random_state is not None or not budgeted
        return Simulator(int(self.n_resamples), rng, self.n_jobs, self.progress, budgeted, seeded)

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        # scikit-learn's diagram would call a test "not fitted".
        return {"text/plain": repr(self)}

    @abstractmethod
    def test(self, *samples: Any, data: Any = None) -> HypothesisResult:
        """Test samples, or the groups of ``"response ~ group"`` in `data`."""
