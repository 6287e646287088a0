"""The log-likelihood of a fit on other data."""

from typing import Any

import numpy as np

from survfit.censoring.responses.columns import number_rows
from survfit.exceptions import DataError
from survfit.formula.model_data import Rows, select_rows
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood


def _splits_a_test(fitted: Likelihood, scored: Likelihood) -> bool:
    """Whether some covariates occur in both sets of rows, but with other failure times."""
    both = np.round(np.concatenate([fitted.x, scored.x], axis=1), 9)
    old, new = np.split(number_rows(both, both.shape[1]), [len(fitted.sample)])
    for group in np.intersect1d(old, new):
        before, now = fitted.sample.time[old == group], scored.sample.time[new == group]
        if not np.array_equal(np.sort(before), np.sort(now)):
            return True
    return False


def scored_rows(
    fit: Fit, X: Any, y: Any, sample_weight: Any, positive: bool, **labels: Any
) -> Rows:
    """Read other data as the fit read its own."""
    source = fit.source
    rows = select_rows(
        source.options["formula"],
        X,
        y,
        sample_weight=sample_weight,
        labels=labels,
        missing=source.options["missing"],
        context=source.context,
        log_time=positive,
        designs=fit.formulas,
        names=source.columns,
    )
    if y is None:
        source.check_coding(rows.response.coded_one_two, rows.response.names.get("event", ""))
    return rows


@np.errstate(all="ignore")
def mean_loglik(fit: Fit, rows: Rows, likelihood: Likelihood, from_frame: bool) -> float:
    """Return the mean log-likelihood per unit, on the time scale."""
    # A response object refuses to be split, but a frame can be split without a formula knowing.
    if from_frame and not rows.response.independent and _splits_a_test(fit.likelihood, likelihood):
        raise DataError(
            f"These rows of {rows.response.kind} have the covariates of a test that the model was "
            "fitted to, so they may be part of it, and part of a test can't be scored. For "
            "cross-validation, hold out whole tests with GroupKFold, or write the data as Surv "
            "rows with count=."
        )
    total, units = likelihood.total(fit.estimate)
    return float(total / units)
