"""What was asked of an interval, and what a method answers."""

from dataclasses import dataclass
from typing import Any

from scipy import special

from survfit.utils.limits import MAX_RESAMPLES
from survfit.utils.options import choose, probability, whole
from survfit.utils.types import Array, RandomState

METHODS = (
    *("auto", "wald", "asymptotic", "profile", "score", "adjusted", "empirical"),
    *("conditional", "cube_root", "pivotal", "bootstrap", "exact"),
)
ALTERNATIVES = ("two-sided", "greater", "less")


@dataclass(frozen=True)
class Request:
    """The options of `confint`, `summary` and the predictions.

    As in scipy, alternative="greater" asks for a lower bound, and "less" for an upper bound.
    """

    level: float = 0.95
    method: str = "auto"
    alternative: str = "two-sided"
    n_resamples: int = 9999
    random_state: RandomState = None
    n_jobs: int | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        probability("level", self.level)
        choose("method", self.method, METHODS)
        choose("alternative", self.alternative, ALTERNATIVES)
        whole("n_resamples", self.n_resamples, most=MAX_RESAMPLES)

    @property
    def tail(self) -> float:
        """The chance of missing on each side that has a limit."""
        return (1 - self.level) / (2 if self.alternative == "two-sided" else 1)

    @property
    def z(self) -> float:
        """The normal point that cuts off `tail`."""
        return float(-special.ndtri(self.tail))

    @property
    def simulation(self) -> dict[str, Any]:
        """The options that `run_blocks` takes."""
        return {"random_state": self.random_state, "n_jobs": self.n_jobs, "progress": self.progress}

    def describe(self) -> str:
        """Name the limits, as in "95% lower bounds"."""
        kind = {"two-sided": "intervals", "greater": "lower bounds", "less": "upper bounds"}
        return f"{100 * self.level:.6g}% {kind[self.alternative]}"


@dataclass(frozen=True)
class Limits:
    """Limits for some quantities, each missing on its side with chance `Request.tail`."""

    lower: Array
    upper: Array
    method: str
    #: What the user should know, such as why another method was used.
    note: str = ""
    #: Where a null value was given: the one-sided p-value against values above it.
    pvalue_greater: Array | None = None
    #: And against values below it. Both are kept, since a tiny one is lost in 1 - p.
    pvalue_less: Array | None = None
