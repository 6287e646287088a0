"""Run an interval method on any number of estimands, and bring its limits to the user's scale."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from survfit.exceptions import warn
from survfit.inference.estimand import Estimand
from survfit.inference.integral import Integral
from survfit.inference.interpolation import TOLERANCE, expansion, interpolated
from survfit.inference.inversion import profile
from survfit.inference.large_samples import caution
from survfit.inference.methods.adjusted import adjusted
from survfit.inference.methods.empirical import averaged, empirical
from survfit.inference.methods.jackknife import jackknife
from survfit.inference.methods.score import score
from survfit.inference.methods.simulated import bootstrap, pivotal
from survfit.inference.methods.wald import asymptotic, wald
from survfit.inference.methods.widened import widened
from survfit.inference.options import IntervalOptions, Limits, gathered, join_notes
from survfit.likelihood.fit import Fit
from survfit.utils.arrays import slices
from survfit.utils.parallel import one_blas_thread, run_all
from survfit.utils.types import Array


class Method(NamedTuple):
    """An interval method, and how it is run on many estimands."""

    find: Callable[[Fit, Estimand, IntervalOptions], Limits]
    #: For a method that searches: the rows that it works on, for each row of the data.
    work: int = 0
    #: As a default it may be interpolated to so many standard errors; 0 means never.
    tolerance: float = TOLERANCE
    #: The fewest estimands in closed form for which that is worth while.
    fewest: int = 0


#: The methods of the regular theory.
REGULAR = {
    **{f.__name__: Method(f, 0, 0) for f in (wald, asymptotic, pivotal, bootstrap, jackknife)},
    **{f.__name__: Method(f, 1) for f in (profile, adjusted)},
    **{f.__name__: Method(f, 2) for f in (empirical, widened)},
    "averaged": Method(averaged, 30),
    "score": Method(score, 60),
}
_CELLS = 2**20
# Estimands times rows of data, past which the default interpolates.
_MOST_SEARCHED = 200_000
# The fewest estimands that are interpolated, and the fewest for a model dearer than the Weibull.
_FEWEST, _FEWEST_COSTLY = 150, 40
# An integral takes as long as so many rows of data.
_INTEGRAL = 1000
_INTERPOLATED = (
    "Most limits are interpolated, to about {} standard errors. To search for each one, ask for "
    "method={!r}."
)
_LEFT_OPEN = "Some limits are left open: they lie too far outside the data to be computed."


def _run(method: Method, fit: Fit, estimand: Estimand, request: IntervalOptions) -> Limits:
    with np.errstate(all="ignore"):  # a worker process doesn't inherit the caller's
        return method.find(fit, estimand, request)


def _in_parts(method: Method, fit: Fit, estimand: Estimand, request: IntervalOptions) -> Limits:
    """Run a method on as many estimands at a time as memory allows."""
    if not method.work:
        return method.find(fit, estimand, request)
    size = len(fit.estimate)
    parts = slices(len(estimand), _CELLS // (size * max(size, len(fit.sample) * method.work)))
    jobs = [(method, fit, estimand.take(part), request) for part in parts]
    options: Any = {"n_jobs": request.n_jobs, "progress": request.progress}
    found = run_all(_run, jobs, label="Finding limits", **options)
    return gathered(len(estimand), list(zip(parts, found, strict=True)))


def _many(method: Method, fit: Fit, estimand: Estimand) -> bool:
    """Whether there are so many estimands that interpolation pays."""
    effort, integral = fit.likelihood.effort, isinstance(estimand, Integral)
    work = len(estimand) * effort * (len(fit.sample) + _INTEGRAL * integral)
    fewest = max(_FEWEST if effort == 1 else _FEWEST_COSTLY, 0 if integral else method.fewest)
    return estimand.null is None and len(estimand) > fewest and work > _MOST_SEARCHED


def _interpolate(method: Method, fit: Fit, estimand: Estimand, request: IntervalOptions) -> Limits:
    """Find the limits of some estimands, and carry them over to the rest."""
    psi, se, features = expansion(fit, estimand)
    sides, found = np.array([[-1.0], [1.0]]), list[Limits]()
    rising = np.less(*estimand.edges()) == (request.alternative == "less")
    wanted = ((sides > 0) == rising) | (request.alternative == "two-sided")

    def exact_limits(rows: Array) -> Array:
        found.append(part := _in_parts(method, fit, estimand.take(rows), request))
        return np.where(wanted[:, rows], ([part.lower, part.upper] - psi[rows]) / se[rows], 0.0)

    costly = fit.likelihood.effort > 1
    lower, upper = psi + se * interpolated(exact_limits, features, method.tolerance, costly)
    name, remarks = found[0].method, [part.remark for part in found]
    if sum(len(part.lower) for part in found) < len(estimand):
        remarks.insert(0, _INTERPOLATED.format(method.tolerance, name))
    notes = join_notes(*(part.note for part in found))
    return Limits(lower, upper, name, notes, remark=join_notes(*remarks))


@one_blas_thread
@np.errstate(all="ignore")
def find_limits(
    name: str, method: Method, fit: Fit, estimand: Estimand, request: IntervalOptions
) -> Limits:
    """Return limits on the user's scale. A one-sided request gets the range's end opposite."""
    psi, gradient, _ = estimand.derivatives(fit.estimate)
    # Some values, such as the chance of outliving time 0, are the same for every theta.
    free = np.flatnonzero(np.isfinite(psi) & gradient.any(axis=1))
    values, notes = np.array([psi, psi, np.nan * psi, np.nan * psi]), []
    if len(free):
        some = estimand if len(free) == len(psi) else estimand.take(free)
        back, default = np.arange(len(free)), request.method == "auto"
        if name != "wald" and len(free) > 50 and some.null is None:
            some, back = some.distinct()
        if default and name == "wald":
            notes.append(caution(fit, 'ask for method="profile"', some))
        many = default and method.tolerance and _many(method, fit, some)
        found = (_interpolate if many else _in_parts)(method, fit, some, request)
        values[:2, free] = found.lower[back], found.upper[back]
        if found.pvalue_greater is not None:
            values[2:, free] = np.array([found.pvalue_greater, found.pvalue_less])[:, back]
        if found.note and method.work:
            warn(found.note)
        notes += [found.note, found.remark]
    if np.isnan(values[:2, free]).any():
        warn(_LEFT_OPEN)
        notes.append(_LEFT_OPEN)
    pvalues = () if estimand.null is None else values[2:]
    found = Limits(values[0], values[1], name, join_notes(*notes), *pvalues)
    return on_reported_scale(found, estimand, request)


def on_reported_scale(found: Limits, estimand: Estimand, request: IntervalOptions) -> Limits:
    """Take limits of psi to the user's scale. One that is NaN is left open."""
    ends = np.array([found.lower, found.upper])
    ends = np.where(np.isnan(ends), [[-np.inf], [np.inf]], ends)
    (low, high), edges = map(estimand.reported, ends), estimand.edges()
    in_order = np.where(edges[0] < edges[1], (low, high), (high, low))
    lower, upper = request.sided(*in_order, *np.sort(edges, axis=0))
    return replace(found, lower=lower, upper=upper)
