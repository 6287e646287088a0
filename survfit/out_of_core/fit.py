"""The fit and the score of a model on a Dask frame."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from survfit.censoring.sample import Sample
from survfit.exceptions import DataError
from survfit.formula import Design
from survfit.formula.design import distinct
from survfit.formula.model_data import Source
from survfit.formula.parse import split
from survfit.likelihood.covariance import covariance
from survfit.likelihood.existence import check_counts, check_levels, check_maximum
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood
from survfit.likelihood.model import Model
from survfit.likelihood.objective import Detached
from survfit.models.location_scale.existence import check_data
from survfit.models.location_scale.model import LocationScale
from survfit.optimize.newton import Ascent, Maximum, maximise, newton
from survfit.out_of_core.first_pass import FirstPass, first_pass
from survfit.out_of_core.objective import PartitionedLikelihood, PartitionedRows
from survfit.out_of_core.partition_statistics import merge_statistics, partition_statistics
from survfit.out_of_core.partitions import Partitions, Reader
from survfit.utils.options import only_mle
from survfit.utils.types import Array

# Multiples of the least squares spread to start from. A far outlier needs a wide one.
_WIDTHS = (1.0, 4.0, 30.0, 1000.0)
# Passes of Newton's method, after each run of which it is asked whether there can be a maximum.
_STAGES = (12, 28, 60, 100)
# With so many rows, a last step of under 1e-4 spreads is taken without a pass to confirm it. The
# estimates are still exact, and the covariance is within that share.
_HUGE = 2_000_000


class Estimator(Protocol):
    """The hooks through which an unfitted estimator reads rows. Workers get a copy of it."""

    def _labels(self, options: dict[str, Any]) -> dict[str, Any]: ...

    def _model_of_parts(self, options: dict[str, Any], partitions: Partitions) -> Model: ...

    def _estimate(self, mle: Fit) -> Fit: ...


def _first_pass(
    estimator: Estimator,
    model: Model,
    options: dict[str, Any],
    X: Any,
    y: Any,
    sample_weight: Any,
    formulas: Mapping[str, Any],
    designs: list[Design] | None = None,
) -> FirstPass:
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
    labels = estimator._labels(options)
    for name, column in (labels | {"sample_weight": sample_weight}).items():
        if not isinstance(column, str | None):
            raise DataError(f"With a Dask frame, {name} must be the name of one of its columns.")
    reading = options["missing"], options["context"] or {}, model.positive
    reader = Reader(formula, formulas, sample_weight, *reading, designs, labels)
    return first_pass(X, reader)


def _least_squares_starts(objective: PartitionedLikelihood) -> Array:
    """Return trial thetas: the least squares fit of all rows, with ever wider spreads."""
    model, coordinates, r = objective.model, objective.coordinates, objective.triangle(0)

    def solved(i: int, wanted: Array) -> tuple[Array, Array]:
        span, columns = coordinates.spans[i], objective.triangle(i)[:, :-2]
        design = columns @ coordinates.transform[span, objective.slices[i]]
        rest = wanted.T - columns @ coordinates.origin[span]
        beta = np.linalg.lstsq(design, rest.T, 1e-8)[0]
        return beta.T, rest - beta.T @ design.T

    sd = np.linalg.norm(solved(0, r[:, -1])[1]) / np.sqrt(objective.rows)
    residuals = np.outer(_WIDTHS, [-1, 1]) * (sd if sd > 1e-13 * objective.whole.largest else 1.0)
    designs = [np.ones((1, 2)) if each.driven else None for each in model.parameters]
    plain = model.start(Likelihood(model, Sample(residuals, np.ones(2)), designs))
    plain = plain[np.isfinite(plain).all(axis=1)]  # the widest spreads can overflow
    wanted = [np.outer(objective.triangle(i)[:, -2], value) for i, value in enumerate(plain.T)]
    for i, each in enumerate(model.parameters):
        wanted[i] += each.driven * objective.triangle(i)[:, -1:]
    return np.hstack([solved(i, each)[0] for i, each in enumerate(wanted)])


def _start(objective: PartitionedLikelihood) -> Array:
    """Start from the fit of the partition with most failures, unless it is unlike the whole."""
    events, place = objective.whole.events, int(np.argmax(objective.whole.events))
    share = None if objective.penalty is None else objective.penalty * (events[place] / sum(events))

    def pilot(part: Likelihood) -> list[Array]:
        found = part.model.maximise(replace(part, penalty=share))[1]
        return [part.model.restart(part, found.theta)] if found.converged[0] else []

    trials = objective.model.restart(objective, _least_squares_starts(objective))
    for theta in objective.source.only(place).fold(objective.coordinates, pilot):
        ascent, sums = Ascent(objective), objective.evaluate(theta)
        if np.isfinite(sums.hessian).all():
            step, definite = ascent.step(theta, sums)
            if definite[0] and ascent.step_size(theta, step)[0][0] < 0.3:
                return theta
        trials = np.vstack([trials, theta])
    sums = objective.evaluate(trials)
    values = sums.value + 0 * sums.hessian.sum(axis=(1, 2))
    return trials[[np.argmax(np.where(np.isfinite(values), values, -np.inf))]]


def _maximise(objective: PartitionedLikelihood) -> Maximum:
    """Return where Newton's method ends, and stop it early if the data rule out a maximum."""
    model, tolerance = objective.model, objective.tolerance
    theta = _start(objective) if objective.size else np.empty((1, 0))
    for most in _STAGES:
        if objective.rows < _HUGE:
            found = maximise(objective, theta, tolerance, most)
        else:
            found = newton(Ascent(objective), theta, 1e-8 * objective.summary.n_events, most)
        theta = found.theta
        if found.converged[0] or model.degenerate(objective, theta)[0]:
            break
        if most == _STAGES[0] and isinstance(model, LocationScale):
            check_data(model.family, objective, objective.coordinates)
    return found


def _fully_coded(design: Design) -> bool:
    """Whether each level can move by itself, which a contrast of the user's may not allow."""
    codings = [coding for block in design.blocks for _, coding in block if coding is not None]
    return all(coding.shape[1] >= len(coding) - 1 for coding in codings)


def _needs_memory(model: Model) -> DataError:
    return DataError(
        f"The {model.label} model needs all the rows in memory, and X is a Dask "
        "frame. Call .compute() on it, or on a sample of it."
    )


@np.errstate(all="ignore")
def fit_dask(
    estimator: Estimator,
    model: Model,
    options: dict[str, Any],
    formulas: dict[str, tuple[str, Any]],
    X: Any,
    y: Any,
    sample_weight: Any,
) -> Fit:
    """Return what `fit_sample` would for all the rows together, but without the rows."""
    if not model.out_of_core:
        raise _needs_memory(model)
    reason = "needs all the rows in memory, and X is a Dask frame. Call .compute() on it, or use"
    only_mle(options, ["observed", "expected", "robust"], reason)
    found = _first_pass(estimator, model, options, X, y, sample_weight, dict(formulas.values()))
    model = estimator._model_of_parts(options, found.partitions)
    designs, penalty = model.designs(found.designs, list(formulas)), options["penalty"]
    locations = {id(d) for d, p in zip(designs, model.parameters, strict=True) if p.driven}
    if penalty and len(locations) > 1:
        raise DataError("penalty= with a formula for each mode needs all the rows in memory.")
    rows = PartitionedRows(found.partitions, model, designs)
    statistics = partial(partition_statistics, distinct(designs)[0], bool(penalty))
    whole = rows.fold_samples(statistics, merge_statistics)
    check_counts(whole.tally)
    objective = PartitionedLikelihood(rows, whole, penalty, options.get("fixed"))
    coordinates = objective.coordinates

    def levels(i: int) -> dict[str, dict]:
        place, free = objective.places[i], coordinates.free[coordinates.spans[i]].all()
        return whole.levels[place] if place is not None and free else {}

    if not penalty and _fully_coded(found.designs[0]):  # Newton would take dozens of passes to fail
        check_levels(levels(0))
    top = _maximise(objective)
    check_maximum(objective, coordinates, top, levels)
    theta, value, hessian = top.theta[0], float(top.value[0]), top.hessian[0]
    cov = covariance(objective, theta, hessian, options["cov_type"])
    value += 0.0 if objective.penalty is None else theta @ objective.penalty @ theta / 2
    kept = Detached(model, objective.widths, objective.summary, objective.plan)
    read = found.missing, found.n_missing, found.coded_one_two
    source = Source(options, "Surv", found.title, found.unit, list(X.columns), None, *read)
    maximum = theta, value, hessian, theta, cov, options["cov_type"]
    fit = estimator._estimate(Fit(objective, coordinates, designs, source, *maximum))
    return replace(fit, objective=kept)


def score_dask(estimator: Estimator, fit: Fit, X: Any, y: Any, sample_weight: Any) -> float:
    """Return the mean log-likelihood per unit of a Dask frame, on the time scale."""
    if not fit.model.out_of_core:
        raise _needs_memory(fit.model)
    given: Any = X, y, sample_weight, {}, fit.formulas
    found = _first_pass(estimator, fit.model, fit.source.options, *given)
    fit.source.check_coding(found.coded_one_two, found.event)
    rows, theta = PartitionedRows(found.partitions, fit.model, fit.designs), fit.estimate
    total, units = rows.fold(fit.coordinates, lambda part: part.total(theta))
    return float(total / units)
