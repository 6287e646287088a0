"""The table of the further methods of estimation for one sample, and where each applies."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from survfit.censoring import Sample
from survfit.exceptions import DataError
from survfit.families.extreme_value import SmallestExtremeValue
from survfit.families.family import Family
from survfit.families.normal import Normal
from survfit.families.sinh_normal import SinhNormal
from survfit.formula import Design
from survfit.likelihood.fit import Fit
from survfit.models.birnbaum_saunders.estimates import by_monte_carlo_em, in_closed_form
from survfit.models.location_scale.estimates import by_amle, by_em, by_ranks, unrankable
from survfit.utils.options import listing
from survfit.utils.types import Array

#: Each layout of data, in the words of a refusal.
LAYOUTS = {
    "complete": "complete",
    "type2": "Type-II censored",
    "left_type2": "Type-II censored on the left",
    "progressive": "progressively censored",
    "weighted": "complete with weights that are not whole numbers",
    "right": "right-censored by time or at random",
    "several": "from several separate life tests",
    "interval": "left-, interval- or multiply censored",
    "late": "truncated by late entry or on the right",
    "grouped": "in batches, or of several rows a unit",
    "covariates": "modelled with covariates, an offset or a scale_formula",
}

_PLANNED = ("complete", "type2", "progressive")


class Estimation(NamedTuple):
    """A method of estimation other than maximum likelihood."""

    serves: Callable[[Family], bool]
    #: The `LAYOUTS` for which it is defined.
    layouts: Collection[str]
    #: Turns the maximum likelihood fit into its own. It may keep a "history" (columns by name),
    #: and "facts" for the summary, among the extras.
    estimate: Callable[[Fit], Fit]
    #: Whether it has standard errors of its own.
    own_covariance: bool = False
    #: Says why it can't take a sample, as the end of a sentence.
    obstacle: Callable[[Sample, Family], str] = lambda sample, family: ""


def _of_laws(*laws: type) -> Callable[[Family], bool]:
    return lambda family: type(family.law) in laws and family.size == 2


def _by_ranks(ranks: str) -> Estimation:
    layouts, estimate = (*_PLANNED, "right", "several"), partial(by_ranks, ranks)
    return Estimation(lambda family: family.location_scale, layouts, estimate, False, unrankable)


ESTIMATIONS = {
    "em": Estimation(
        _of_laws(Normal, SmallestExtremeValue), (*_PLANNED, "weighted", "right", "several"), by_em
    ),
    "amle": Estimation(_of_laws(Normal), _PLANNED, by_amle, True),
    "rank_regression": _by_ranks("exact"),
    "rank_regression_benard": _by_ranks("Benard's"),
    "modified_moments": Estimation(
        _of_laws(SinhNormal), ("complete", "weighted"), in_closed_form, True
    ),
    "mcem": Estimation(_of_laws(SinhNormal), ("complete", "type2"), by_monte_carlo_em),
}


def layout_of(sample: Sample, designs: Sequence[Design | None], tests: Array | None) -> str:
    """Return the key in `LAYOUTS` that describes some data."""
    if designs[0] is None or any(designs[1:]) or not designs[0].constant:
        return "covariates"
    if sample.unit is not None or sample.batch is not None:
        return "grouped"
    if sample.truncated:
        return "late"
    planned = tests is not None and not np.ptp(tests)
    if sample.between is not None and sample.lower is not None:
        early = np.isneginf(sample.lower[sample.between > 0]).all()
        return "left_type2" if planned and early and sample.survived is None else "interval"
    whole = not (sample.units % 1).any()
    if sample.survived is None:
        return "complete" if whole else "weighted"
    if tests is None or not whole:
        return "right"
    if not planned:
        return "several"
    return "type2" if sample.time[sample.survived > 0].min() == sample.time.max() else "progressive"


def require(option: str, value: Any, layout: str, domains: Mapping[Any, Collection[str]]) -> None:
    """Refuse the value of an option if `layout` is outside its domain, and name the others."""
    if layout in domains[value]:
        return
    advice = ""
    if layout == "right" and "type2" in domains[value]:
        advice = ' If the survivors left at failures by plan, say Surv(..., censoring="failure").'
    others = listing(name for name, domain in domains.items() if layout in domain)
    raise DataError(
        f"{option}={value!r} is not defined for data that are {LAYOUTS[layout]}. "
        f"For these data, {option} can be: {others}.{advice}"
    )


def refuse_options(estimator: Any, asked: str, own_covariance: bool) -> None:
    """Refuse the options that only maximum likelihood has."""
    if estimator.fixed or estimator.threshold:
        raise DataError(f"{asked} takes no fixed values or threshold. Leave one of them out.")
    if estimator.penalty:
        raise DataError(f"{asked} takes no penalty. Leave one of them out.")
    if own_covariance and estimator.cov_type != "observed":
        raise DataError(
            f"{asked} has standard errors of its own, so it can't go with "
            f"cov_type={estimator.cov_type!r}. Leave one of them out."
        )
