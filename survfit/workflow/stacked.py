"""Fit the small groups of a frame together, as one batch of samples with a design each.

This is only a faster way to the results of fitting them one by one. A group about which anything
would have to be said, such as that it has no maximum or lost rows, is left to that slower way.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from survfit.censoring.plans.failure_plan import stopped_at_failures
from survfit.censoring.sample import Sample
from survfit.estimators.regression import Regression
from survfit.formula.model_data import select_rows
from survfit.inference.base import Inference
from survfit.inference.estimand import Estimand
from survfit.inference.inversion import signed_root
from survfit.inference.methods.adjusted import adjusted_root, needs_tangent
from survfit.inference.methods.empirical import empirical_root
from survfit.inference.options import IntervalOptions
from survfit.inference.profile import Profile
from survfit.inference.search import find_crossings
from survfit.likelihood.existence import curvatures
from survfit.likelihood.loglik import Likelihood, VaryingDesigns
from survfit.likelihood.model import Model
from survfit.models.location_scale.model import LocationScale
from survfit.optimize.newton import Ascent, Maximum, newton
from survfit.utils.types import Array

# Rows of one group, and numbers in the designs of one batch.
_MOST_ROWS, _CELLS = 1000, 2**17
_PLAIN = {"method": "mle", "cov_type": "observed"}
_UNUSED = ("penalty", "fixed", "prior", "scale_formula", "bias_correction", "threshold", "formulas")


class Stacked(VaryingDesigns):
    """A batch whose first design has shape (samples, columns, rows), with an intercept first.

    Rows without units pad the shorter samples, and all the units of a row share one outcome.
    """

    @property
    def x(self) -> Array:
        return cast(Array, self.designs[0])[0]

    def samples(self, index: Any) -> Self:
        designs = [None if each is None else each[index] for each in self.designs]
        return replace(self, sample=self.sample.samples(index), designs=designs)

    def predictors(self, theta: Array) -> list[Array]:
        location = (theta[:, None, : self.n_location] @ self.designs[0])[:, 0]
        return [location, *(theta[:, part] for part in self.slices[1:])]

    def typical(self, theta: Array) -> list[Array]:
        return [theta[:, part.start] for part in self.slices]

    def by_outcome(self) -> Self:
        return self


def _stack(
    model: Model, sample: Sample, x: Array, first: Array, sizes: Array
) -> tuple[Stacked, Array]:
    """Stack runs of rows. Return also the maps from theta to the working parameters."""
    steps, width = np.arange(sizes.max()), len(x)
    index = first[:, None] + np.minimum(steps, sizes[:, None] - 1)
    x, shapes = x.T[index], len(model.parameters) - 1
    r = np.linalg.qr(x, "r") / np.sqrt(len(steps))
    diagonal = np.einsum("gii->gi", r)
    aliased = (np.abs(diagonal) <= 1e-7 * np.abs(r).max(axis=1)).any(axis=1)
    r = np.where(aliased[:, None, None], np.eye(width), r * np.sign(diagonal)[..., None])
    transform = np.tile(np.eye(width + shapes), (len(x), 1, 1))
    transform[:, :width, :width] = np.where(aliased[:, None, None], np.nan, np.linalg.inv(r))
    designs = [(x @ transform[:, :width, :width]).mT.copy(), *[None] * shapes]
    return Stacked(model, sample.rows(index).weighted(steps < sizes[:, None]), designs), transform


def _maxima(batch: Stacked) -> tuple[Maximum, Array]:
    """Fit each sample, and mark those whose maximum is sharp beyond doubt."""
    model, width = batch.model, batch.n_location
    alone = [np.ones((1, len(batch.sample))), *batch.designs[1:]]
    start = np.insert(model.start(Likelihood(model, batch.sample, alone)), [1] * (width - 1), 0, 1)
    found = newton(Ascent(batch), start, 1e-9, 40)
    found = newton(Ascent(batch), found.theta, 1e-9, 1)  # for the Hessian at the maximum itself
    sharp = curvatures(batch, found)[:, 0] > 0.01
    return found, found.converged & sharp & ~model.degenerate(batch, found.theta)


def _defaults(inference: Inference, batch: Stacked, found: Maximum) -> Array:
    """Return the method that "auto" takes for each sample, or "" if it has to be asked alone."""
    sample, model, size = batch.sample, batch.model, batch.size
    events, survived = sample.events.sum(axis=1), sample.units > sample.events
    complete, at_failures = np.zeros((2, len(events)), dtype=bool)
    if sample.limit is None:
        exact = (sample.events == sample.failed).all(axis=1)
        if sample.entry is not None:
            exact &= np.isneginf(sample.entry).all(axis=1)
        order = np.lexsort([survived, np.where(sample.units > 0, sample.time, np.inf)])
        time, left = (np.take_along_axis(v, order, 1) for v in (sample.time, survived))
        apart = (left & (np.diff(time, prepend=np.nan) != 0)).any(axis=1)
        complete = exact & ~survived.any(axis=1)
        for i in np.flatnonzero(exact & ~apart & ~complete):
            at_failures[i] = stopped_at_failures(sample.samples(i).pruned(), model.to_time)
    methods = inference.correction(events, complete, complete | at_failures).astype(object)
    methods[(methods == "averaged") | (complete & (size == 1))] = ""  # the latter may be exact
    scores = batch.contributions(found.theta)[1]
    spread = np.linalg.eigvals(np.linalg.solve(-found.hessian, scores @ scores.mT)).real.min(axis=1)
    methods[(methods == "empirical") & (spread < 1e-4)] = ""
    return methods


def _crossings(profile: Profile, method: str, goals: Array) -> Array:
    """Return the limits of psi; NaN where the search would have something to report."""
    if method == "wald":
        return profile.psi + goals * profile.se
    batch = profile.likelihood
    plain = replace(batch, sample=batch.sample.pruned())
    adjusted = partial(adjusted_root, tangent=needs_tangent(plain))
    statistics: Any = {"profile": signed_root, "empirical": empirical_root, "adjusted": adjusted}
    found = find_crossings(replace(profile, likelihood=plain), statistics[method], goals)
    return np.where(found.lost | found.ambiguous, np.nan, found.psi)


def _working(
    inference: Inference,
    batch: Stacked,
    transform: Array,
    found: Maximum,
    request: IntervalOptions | None,
) -> tuple[Array, Array, Array, Array]:
    """Return the working parameters, their standard errors and limits, and the methods."""
    count, size = found.theta.shape
    each = np.repeat(np.arange(count), size)
    estimand = Estimand(transform.reshape(-1, 1, size), np.positive)
    profile = Profile.about(batch.samples(each), estimand, found.take(each))
    methods, ends = np.full(count, request and request.method, object), np.zeros((2, len(each)))
    if request is not None:
        if request.method == "auto":
            methods = _defaults(inference, batch, found)
        ends[:] = np.nan
        for method in set(methods) - {""}:
            some = np.flatnonzero(methods[each] == method)
            goals = np.repeat([-request.z, request.z], len(some))
            ends[:, some] = _crossings(profile.take(np.tile(some, 2)), method, goals).reshape(2, -1)
    psi, se = profile.psi.reshape(-1, size), profile.se.reshape(-1, size)
    return psi, se, ends.reshape(2, -1, size), methods


def _batches(sizes: Array, usable: Array, width: int) -> Iterator[Array]:
    """Yield groups of about one size, so that little of a batch is padding."""
    kinds = np.ceil(2 * np.log2(np.maximum(sizes, 1)))
    for kind in np.unique(kinds[usable]):
        groups = np.flatnonzero(usable & (kinds == kind))
        yield from np.array_split(groups, 1 + sizes[groups].sum() * width**2 // _CELLS)


def stackable(estimator: Any, request: IntervalOptions | None) -> bool:
    """Whether the groups can be fitted together, as far as the options tell."""
    options = estimator.get_params()
    return (
        isinstance(estimator, Regression)
        and all(options.get(name, value) == value for name, value in _PLAIN.items())
        and not any(options.get(name) for name in _UNUSED)
        and (request is None or request.method in ("auto", "wald", "profile"))
    )


@np.errstate(all="ignore")
def fit_stacked(
    fitted: Regression,
    names: list[str],
    frame: pd.DataFrame,
    sizes: Array,
    weight: str | None,
    request: IntervalOptions | None,
) -> dict[int, dict[str, Any]]:
    """Return the columns of `fit_groups` for as many runs of rows as can be fitted together.

    `fitted` is the estimator after a fit to one of the groups, and `names` are its parameters.
    """
    model, context = fitted._fitted.model, fitted.context or {}
    options: Any = {"sample_weight": weight, "missing": fitted.missing, "context": context}
    rows = select_rows(fitted.formula, frame, log_time=model.positive, quiet=True, **options)
    (design, built), *_ = rows.learn(context)
    own = all(each["rowwise"] and not each["learnt"] for each in design.factors.values())
    plain = type(model) is LocationScale and len(model.parameters) <= 2
    same = plain and design.names == fitted._fitted.formulas[0].names
    if not (own and same and design.intercept) or design.offsets or rows.response.failure_censored:
        return {}
    sample = model.read(rows)[0].by_outcome()
    group = np.repeat(np.arange(len(sizes)), sizes)[slice(None) if rows.kept is None else rows.kept]
    whole = np.bincount(group, minlength=len(sizes)) == sizes
    source = cast(Array, sample.row)
    order = np.argsort(group[source], kind="stable")
    sample, x = replace(sample, row=None).rows(order), built.matrix[:, source[order]]
    lengths = np.bincount(group[source], minlength=len(sizes))
    first, results = np.cumsum(lengths) - lengths, {}
    usable = whole & (sizes > len(x)) & (sizes <= _MOST_ROWS) & (sample.truncation is None)

    estimand = fitted._estimand(names, False)
    reported = replace(estimand, args=(0 * estimand.args[0], *estimand.args[1:])).reported
    places, inference = [fitted._fitted.named[name].source for name in names], fitted._inference()
    for groups in _batches(lengths, usable, len(x) + 1):
        batch, transform = _stack(model, sample, x, first[groups], lengths[groups])
        found, sharp = _maxima(batch)
        if not sharp.any():
            continue
        groups, batch, found = groups[sharp], batch.samples(sharp), found.take(sharp)
        psi, se, ends, methods = _working(inference, batch, transform[sharp], found, request)
        estimates = reported(psi[:, places])
        slopes = np.where(estimand.args[2] > 0, estimates, 1.0)
        columns = {"estimate": estimates, "se": se[:, places] * np.abs(slopes)}
        if request is not None:
            limits = np.sort(reported(ends[..., places]), axis=0)
            edges = np.broadcast_to(np.sort(estimand.edges(), axis=0)[:, None], limits.shape)
            lower, upper = request.sided(*limits, *edges)
            columns |= {"lower": lower, "upper": upper, "method": methods}
        columns |= {"n_units": batch.sample.units.sum(1), "n_events": batch.sample.events.sum(1)}
        columns["loglik"] = found.value - model.log_time * batch.sample.failure_total
        for i in np.flatnonzero(~np.isnan(ends).any(axis=(0, 2))):
            results[groups[i]] = {"parameter": names} | {k: v[i] for k, v in columns.items()}
    return results
