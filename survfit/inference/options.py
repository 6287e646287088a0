"""What was asked of an interval, and what a method answers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from survfit.exceptions import DataError
from survfit.utils.limits import MAX_RESAMPLES
from survfit.utils.options import N_RESAMPLES, choose, listing, probability, whole
from survfit.utils.types import Array, RandomState

_CORRECTED = "likelihood limits, corrected for a small sample"
#: Each interval method in plain words. A model's package adds those that are its own.
METHODS = {
    "auto": "the model's default",
    "wald": "large-sample limits, from the standard errors",
    "asymptotic": "large-sample limits, from the expected information",
    "profile": "likelihood limits, with no correction for a small sample",
    "score": "score limits, corrected for bias and skewness",
    **dict.fromkeys(["adjusted", "empirical", "averaged"], _CORRECTED),
    "widened": "likelihood limits, widened because the likelihood is far from quadratic",
    "conditional": "limits given the configuration of the sample",
    "cube_root": "normal limits for the cube root of the rate",
    "pivotal": "limits from simulated pivots",
    "bootstrap": "limits from refits of the simulated test",
    "exact": "limits from the exact law of the estimate",
    "jackknife": "limits from leaving out each cluster or unit in turn",
    "combined": "likelihood limits from several fits, corrected for small samples",
    "drawn": "quantiles over draws of each fit's parameters",
    "posterior": "quantiles of the posterior, which rest on the prior as well as on the data",
}
#: The methods whose limits lie about the estimate, on a scale on which it is taken to be normal.
SYMMETRIC = ("wald", "asymptotic", "jackknife")
ALTERNATIVES = ("two-sided", "greater", "less")


@dataclass(frozen=True)
class IntervalOptions:
    """The options of `confint`, `summary` and the predictions.

    As in scipy, alternative="greater" asks for a lower bound, and "less" for an upper bound.
    """

    level: float = 0.95
    method: str = "auto"
    alternative: str = "two-sided"
    n_resamples: int = N_RESAMPLES
    random_state: RandomState = None
    n_jobs: int | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        probability("level", self.level)
        choose("method", self.method, METHODS)
        choose("alternative", self.alternative, ALTERNATIVES)
        whole("n_resamples", self.n_resamples, most=MAX_RESAMPLES)

    @classmethod
    def of(cls, level: float | None, *options: Any) -> Self:
        """Check the options of a call in which a level of None asks for no limits."""
        return cls(0.95 if level is None else level, *options)

    @property
    def tail(self) -> float:
        """The chance of missing on each side that has a limit."""
        return (1 - self.level) / (2 if self.alternative == "two-sided" else 1)

    @property
    def z(self) -> float:
        """The normal point that cuts off `tail`."""
        return float(-special.ndtri(self.tail))

    @property
    def seed(self) -> RandomState:
        """`random_state`. Unless a simulation was asked for by name, None stands for 0."""
        unasked = self.random_state is None and self.method not in ("pivotal", "bootstrap")
        return 0 if unasked else self.random_state

    @property
    def simulation(self) -> dict[str, Any]:
        """The options that `run_blocks` takes."""
        return {"random_state": self.seed, "n_jobs": self.n_jobs, "progress": self.progress}

    @property
    def lower_bound(self) -> "IntervalOptions":
        """The request for this one's lower limit alone."""
        return replace(self, level=1 - self.tail, alternative="greater")

    def check_method(self, obstacle: Callable[[str], str]) -> None:
        """Refuse a method that doesn't apply, and name those that do.

        `obstacle` says why one doesn't, as the end of a sentence, and is empty if it does.
        """
        if self.method != "auto" and (reason := obstacle(self.method)):
            usable = [each for each in METHODS if each == "auto" or not obstacle(each)]
            raise DataError(
                f"method={self.method!r} {reason}. The methods that apply are {listing(usable)}."
            )

    def sided(self, lower: Any, upper: Any, least: Any, most: Any) -> tuple[Array, Array]:
        """Return the limits, with the end of the quantity's range on a side that is left open."""
        return (
            np.where(self.alternative == "less", least, lower),
            np.where(self.alternative == "greater", most, upper),
        )

    def describe(self, credible: bool = False) -> str:
        """Name the limits, as in "95% lower bounds"."""
        kind = {"two-sided": "intervals", "greater": "lower bounds", "less": "upper bounds"}
        return f"{100 * self.level:.12g}% {'credible ' if credible else ''}{kind[self.alternative]}"


@dataclass(frozen=True)
class Limits:
    """Limits for some quantities, each missing on its side with chance `IntervalOptions.tail`."""

    lower: Array
    upper: Array
    method: str
    #: What the user should know, such as why another method was used.
    note: str = ""
    #: Where a null value was given: the one-sided p-value against values above it.
    pvalue_greater: Array | None = None
    #: And against values below it. Both are kept, since a tiny one is lost in 1 - p.
    pvalue_less: Array | None = None
    #: A further note from a search, which unlike `note` is no cause for a warning.
    remark: str = ""

    def noted(self, *notes: str) -> "Limits":
        """Return the limits with further notes."""
        return replace(self, note=join_notes(self.note, *notes))


def join_notes(*notes: str) -> str:
    """Return one note from several, without the empty and the repeated ones."""
    return " ".join(dict.fromkeys(note for note in notes if note))


def gathered(count: int, parts: Sequence[tuple[Any, Limits]]) -> Limits:
    """Return the limits of so many quantities, from those at some places among them."""
    values, found = np.full((4, count), np.nan), [each for _, each in parts]
    for places, each in parts:
        values[:2, places] = each.lower, each.upper
        if each.pvalue_greater is not None:
            values[2:, places] = each.pvalue_greater, each.pvalue_less
    method = " and ".join(dict.fromkeys(each.method for each in found))
    note, remark = join_notes(*(e.note for e in found)), join_notes(*(e.remark for e in found))
    return Limits(values[0], values[1], method, note, values[2], values[3], remark)
