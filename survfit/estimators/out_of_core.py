"""The fit and the score of a regression on a Dask frame."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from survfit.estimators.fitted import Fitted
from survfit.estimators.scoring import check_event_coding, total_loglik
from survfit.exceptions import DataError
from survfit.families import Family
from survfit.formula import Design
from survfit.formula.parse import split
from survfit.formula.partitions import Reader
from survfit.formula.survey import Survey, survey
from survfit.intervals import Estimate
from survfit.likelihood.partitioned import PartitionedRows, fit_partitions
from survfit.likelihood.solve import check_designs


def _survey(
    family: Family,
    options: Mapping[str, Any],
    X: Any,
    y: Any,
    sample_weight: Any,
    designs: list[Design] | None = None,
) -> Survey:
    formula = options["formula"]
    if not hasattr(type(X), "columns") or np.ndim(X) != 2:
        raise DataError(
            f"X is a Dask {type(X).__name__}. Make it a Dask DataFrame that holds the response "
            "too, or call .compute() on it."
        )
    if y is not None or formula is None or split(formula)[0] is None:
        raise DataError(
            "With a Dask frame the response must be among its columns, as in the formula "
            '"Surv(time, event) ~ x", and y must be left out.'
        )
    if not isinstance(sample_weight, str | None):
        raise DataError("With a Dask frame, sample_weight must be the name of one of its columns.")
    scale, missing, context = options["scale_formula"], options["missing"], options["context"] or {}
    reader = Reader(formula, scale, sample_weight, missing, context, family.log_time, designs)
    return survey(X, reader)


def fit_dask(family: Family, options: dict[str, Any], X: Any, y: Any, sample_weight: Any) -> Fitted:
    """Fit a Dask frame, given the estimator's checked options."""
    for name, allowed in (
        ("method", ["mle"]),
        ("bias_correction", [None]),
        ("cov_type", ["observed", "expected", "robust"]),
    ):
        if options.get(name) not in allowed:
            raise DataError(
                f"{name}={options[name]!r} needs all the rows in memory, and X is a Dask frame. "
                f"Call .compute() on it, or use {name}={' or '.join(map(repr, allowed))}."
            )
    found = _survey(family, options, X, y, sample_weight)
    check_designs(family, found.designs)
    source = PartitionedRows(found.partitions, family, found.designs)
    fit, cov = fit_partitions(source, options["penalty"], options["cov_type"])
    return Fitted(
        Estimate(fit, fit.theta, cov, options["cov_type"]),
        found.designs,
        options,
        "Surv",
        found.title,
        found.unit,
        list(X.columns),
        True,
        None,
        found.missing,
        found.n_missing,
        coded_one_two=found.coded_one_two,
    )


def score_dask(fitted: Fitted, X: Any, y: Any, sample_weight: Any) -> float:
    """Return the mean log-likelihood per unit of a Dask frame, on the time scale."""
    found = _survey(fitted.family, fitted.options, X, y, sample_weight, fitted.designs)
    check_event_coding(fitted, found.coded_one_two, found.event)
    source = PartitionedRows(found.partitions, fitted.family, fitted.designs)
    theta = fitted.estimate.theta
    total, units = source.fold(fitted.fit.coordinates, lambda part: total_loglik(part, theta))
    return float(total / units)
