"""The log-likelihood of a fitted regression on other data."""

from typing import Any

import numpy as np

from survfit.censoring.columns import number_rows
from survfit.estimators.fitted import Fitted
from survfit.exceptions import DataError
from survfit.formula import select_rows
from survfit.likelihood import Likelihood
from survfit.likelihood.solve import standardised
from survfit.utils.types import Array


def _splits_a_test(fitted: Likelihood, scored: Likelihood) -> bool:
    """Whether some covariates occur in both sets of rows, but with other failure times."""
    both = np.round(np.concatenate([fitted.x, scored.x], axis=1), 9)
    old, new = np.split(number_rows(both, both.shape[1]), [len(fitted.sample)])
    for group in np.intersect1d(old, new):
        before, now = fitted.sample.time[old == group], scored.sample.time[new == group]
        if not np.array_equal(np.sort(before), np.sort(now)):
            return True
    return False


def check_event_coding(fitted: Fitted, coded_one_two: bool, name: str) -> None:
    """Refuse events coded unlike the fit's: a fold of only 1s would be read as all failures."""
    if fitted.coded_one_two != coded_one_two:
        raise DataError(
            f"{name!r} is coded 1/2 in just one of the fitted and the scored data, so a 1 would "
            f"mean a survivor in one and a failure in the other. Write Surv(t, {name} == 2)."
        )


def total_loglik(likelihood: Likelihood, theta: Array) -> Array:
    """Return the log-likelihood on the time scale, and the number of units."""
    sample, total = likelihood.sample, likelihood.unpenalised(theta[None]).value[0]
    total -= likelihood.family.log_time * (sample.failed @ sample.time)
    return np.array([total, sample.units.sum()])


@np.errstate(all="ignore")
def mean_loglik(fitted: Fitted, X: Any, y: Any, sample_weight: Any) -> float:
    """Return the mean log-likelihood per unit, on the time scale."""
    family, options = fitted.family, fitted.options
    rows = select_rows(
        options["formula"],
        X,
        y,
        sample_weight=sample_weight,
        missing=options["missing"],
        context=fitted.context,
        log_time=family.log_time,
        designs=fitted.designs,
        names=fitted.columns,
    )
    if y is None:
        response = rows.response
        check_event_coding(fitted, response.coded_one_two, response.names.get("event", ""))
    sample, _ = rows.sample_for(family)
    built = [design.build(rows.table, fitted.context) for design in fitted.designs]
    likelihood = standardised(fitted.fit.coordinates, family, sample, built)
    # A response object refuses to be split, but a frame can be split without a formula knowing.
    from_frame = y is None and not rows.response.independent
    if from_frame and _splits_a_test(fitted.fit.likelihood, likelihood):
        raise DataError(
            f"These rows of {rows.response.kind} have the covariates of a test that the model was "
            "fitted to, so they may be part of it, and part of a test can't be scored. For "
            "cross-validation, hold out whole tests with GroupKFold, or write the data as Surv "
            "rows with count=."
        )
    total, units = total_loglik(likelihood, fitted.estimate.theta)
    return float(total / units)
