"""Check a sample for the two-parameter exponential, fit it, and keep the result."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from survfit.censoring import FailurePlan, Sample
from survfit.censoring.unit_plan import censoring_kind
from survfit.exceptions import DataError, NoMaximumError
from survfit.formula import Rows, select_rows
from survfit.intervals.exponential.scale import ExponentialData
from survfit.solvers.exponential import totals
from survfit.solvers.exponential_spacings import SpacingEstimators
from survfit.utils.options import listing
from survfit.utils.types import Array


@dataclass(frozen=True, eq=False)
class FittedExponential:
    """All that `fit` found. Changing the estimator's options later doesn't change this."""

    sample: Sample
    #: Each row's life test, for complete and failure-censored data; otherwise None.
    tests: Array | None
    #: The location and the scale, and their covariance in units of the scale.
    params: Array
    standard_cov: Array
    #: The estimator's options when it was fitted.
    options: dict[str, Any]
    #: The response's class, the name of its time column, and the unit of its timedeltas.
    response: str
    failure_censored: bool
    time_name: str
    unit: str | None
    #: The positions of the rows used, or None for all; and what was dropped as missing.
    kept: Array | None
    missing: dict[str, int]
    n_missing: int

    @property
    def known(self) -> bool:
        """Whether the location was given."""
        return isinstance(self.options["location"], float)

    @property
    def errors(self) -> Array:
        return self.params[1] * np.sqrt(np.diag(self.standard_cov))

    @cached_property
    def data(self) -> ExponentialData:
        location = self.options["location"] if self.known else None
        return ExponentialData(self.sample, self.tests, location, self.params[1], self.errors[1])

    def state(self) -> dict[str, Any]:
        """Return all this as built-in values and arrays."""
        fields = {name: value for name, value in vars(self).items() if name != "data"}
        return {**fields, "sample": self.sample.arrays()}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """Rebuild from `state()`."""
        return cls(**{**state, "sample": Sample(**state["sample"])})


def read_rows(options: dict[str, Any], X: Any, y: Any, sample_weight: Any) -> Rows:
    """Read the response, and refuse covariates and late entry."""
    rows = select_rows(
        options["formula"],
        X,
        y,
        sample_weight=sample_weight,
        missing=options["missing"],
        context=options["context"],
    )
    (right,) = rows.rights
    terms = [":".join(term) for term in right.terms if term] + list(right.offsets)
    if terms:
        raise DataError(
            f"TwoParameterExponential takes no covariates, but got {listing(terms)}. Use "
            'fit(None, y) or a formula that ends in "~ 1"; ExponentialAFT takes covariates.'
        )
    if rows.response.kind == "JointProgressive":
        raise DataError("JointProgressive describes several lines. Fit it with JointWeibull.")
    if np.isfinite(rows.response.columns.get("entry", np.nan)).any():
        raise DataError(
            "TwoParameterExponential doesn't take late entry, which can hide the location. "
            "ExponentialAFT and the other regression estimators do."
        )
    return rows


def _check(sample: Sample, location: Any) -> None:
    if not sample.events.any():
        raise NoMaximumError("There are no failures, so the scale has no finite estimate.")
    if isinstance(location, float):
        early = (sample.events > 0) & (sample.time < location)
        if sample.between is not None:
            early |= (sample.between > 0) & (sample.time == location)
        if early.any():
            raise DataError(
                f"No unit can fail before location={location:g}, but one had failed by "
                f"{sample.time[early].min():g}. Lower the location, or let it be estimated."
            )
    elif sample.between is not None and sample.lower is not None:
        first = sample.time[sample.failed > 0].min(initial=np.inf)
        early = (sample.between > 0) & (sample.lower < first)
        regular = np.isneginf(sample.lower[early]) & (sample.time[early] == first)
        if early.any() and not (regular.all() and sample.time.min() == first):
            raise DataError(
                "To estimate the location, failures that precede the first one seen must be "
                "left-censored at that very time, as in a single MultiplyTypeII test. Give the "
                "location as a number, or use a family such as WeibullAFT."
            )


def _closed_form(
    sample: Sample, tests: Array | None, method: str, location: Any
) -> tuple[Array, Array]:
    if tests is None or tests.any():
        asked = f"method={method!r}" if method != "mle" else f"location={location!r}"
        raise DataError(
            f"{asked} is defined for one complete, Type-II, progressive or multiply censored "
            "test. For these data use method='mle', with the location left out or a number."
        )
    plan = FailurePlan(sample)
    time, estimators = sample.time[plan.row[plan.seen]], SpacingEstimators(plan)
    if len(time) < 2 and not isinstance(location, float):
        raise DataError("Two failure times are needed to estimate both location and scale.")
    params = np.array(estimators.estimate(time, method, location))
    return params, estimators.covariance(method, location)


@np.errstate(all="ignore")
def fit_rows(rows: Rows, options: dict[str, Any]) -> FittedExponential:
    """Estimate by the options' `method` and `location`."""
    method, location, response = options["method"], options["location"], rows.response
    sample, tests = rows.sample()
    _check(sample, location)
    if tests is None and censoring_kind(sample) == "complete":
        tests = np.zeros(len(sample), dtype=np.intp)
    known = isinstance(location, float)
    found = totals(sample, location if known else None)
    scale = found.scale()
    if not np.isfinite(scale):
        raise NoMaximumError(
            f"No unit is known to have outlived {found.origin:g}, so the likelihood grows without "
            "end as the scale shrinks to 0. At least two distinct times are needed."
        )
    if method == "mle" and (
        known or location is None or (location == "minimum" and not found.before)
    ):
        params = np.array([found.origin - found.lead * scale, scale])
        along = np.array([-found.lead, 1.0])
        cov = np.outer(along, along) / found.information(1 / scale) + 0.0
        cov[0, 0] += 0.0 if known else found.lead_moments[1]
    else:
        params, cov = _closed_form(sample, tests, method, location)
    about = response.kind, response.failure_censored, response.names["time"], response.unit
    return FittedExponential(
        sample, tests, params, cov, options, *about, rows.kept, rows.missing, rows.n_missing
    )
