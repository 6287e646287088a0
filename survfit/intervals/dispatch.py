"""Run an interval method on any number of estimands, and bring its limits to the user's scale."""

from collections.abc import Callable
from functools import partial

import numpy as np

from survfit.censoring.responses.columns import number_rows
from survfit.exceptions import warn
from survfit.intervals.choice import choose_method
from survfit.intervals.estimand import Estimand
from survfit.intervals.integral import Integral
from survfit.intervals.interpolation import TOLERANCE, expansion, interpolated
from survfit.intervals.inversion import profile
from survfit.intervals.large_data import rests_on_few_failures, too_large
from survfit.intervals.methods.adjusted import adjusted
from survfit.intervals.methods.empirical import averaged, empirical
from survfit.intervals.methods.exact import exact
from survfit.intervals.methods.jackknife import jackknife
from survfit.intervals.methods.score import score
from survfit.intervals.methods.simulated import bootstrap, pivotal
from survfit.intervals.methods.wald import asymptotic, wald
from survfit.intervals.methods.widened import widened
from survfit.intervals.options import IntervalOptions, Limits, join_notes
from survfit.likelihood.fit import Fit
from survfit.models.effort import refit_effort
from survfit.utils.parallel import one_blas_thread, run_all
from survfit.utils.types import Array

Method = Callable[[Fit, Estimand, IntervalOptions], Limits]
_METHODS: dict[str, Method] = {
    each.__name__: each
    for each in (
        *(wald, asymptotic, profile, score, adjusted, empirical, averaged, widened),
        *(pivotal, bootstrap, exact, jackknife),
    )
}
# For the methods that search: the rows that they work on, for each row of the data.
_SEARCHES = {"profile": 1, "adjusted": 1, "empirical": 2, "widened": 2, "averaged": 30, "score": 60}
_CELLS = 2**20
_ARRAYS = ("lower", "upper", "pvalue_greater", "pvalue_less")
# Estimands times rows of data, past which the default interpolates.
_MOST_SEARCHED = 200_000
# The fewest estimands that are interpolated, and the fewest for a model dearer than the Weibull.
_FEWEST, _FEWEST_COSTLY = 150, 40
# An integral takes as long as so many rows of data.
_INTEGRAL = 1000
# Quantiles of draws are too rough to be interpolated more closely, and too quick to be worth it
# for fewer estimands.
_ROUGH, _FEWEST_DRAWN = 0.05, 2000
_INTERPOLATED = (
    "Most limits are interpolated, to about {} standard errors. To search for each one, ask for "
    "method={!r}."
)
_FEW_FAILURES = (
    "Some of these Wald limits rest on few failures, as a rare level's do, and may be far too "
    "narrow. For limits from the likelihood, {}."
)
_LEFT_OPEN = "Some limits are left open: they lie too far outside the data to be computed."


def _run(method: str, fit: Fit, estimand: Estimand, request: IntervalOptions) -> Limits:
    with np.errstate(all="ignore"):  # a worker process doesn't inherit the caller's
        return _METHODS[method](fit, estimand, request)


def _search(method: str, fit: Fit, estimand: Estimand, request: IntervalOptions) -> list[Limits]:
    """Run a searching method on as many estimands at a time as memory allows."""
    size = len(fit.estimate)
    step = max(1, _CELLS // (size * max(size, len(fit.sample) * _SEARCHES[method])))
    parts = [estimand.take(slice(first, first + step)) for first in range(0, len(estimand), step)]
    return run_all(
        _run,
        [(method, fit, part, request) for part in parts],
        n_jobs=request.n_jobs,
        progress=request.progress,
        label="Finding limits",
    )


def _many(fit: Fit, estimand: Estimand) -> bool:
    effort, rows = refit_effort(fit.likelihood), len(fit.sample)
    work = len(estimand) * effort * (rows + _INTEGRAL * isinstance(estimand, Integral))
    fewest = _FEWEST if effort == 1 else _FEWEST_COSTLY
    return estimand.null is None and len(estimand) > fewest and work > _MOST_SEARCHED


def _interpolate(
    name: str,
    find: Callable[[Fit, Estimand, IntervalOptions], list[Limits]],
    fit: Fit,
    estimand: Estimand,
    request: IntervalOptions,
    tolerance: float = TOLERANCE,
) -> Limits:
    """Find the limits of some estimands, and carry them over to the rest."""
    psi, se, features = expansion(fit, estimand)
    sides, found = np.array([[-1.0], [1.0]]), list[Limits]()
    rising = np.less(*estimand.edges()) == (request.alternative == "less")
    wanted = ((sides > 0) == rising) | (request.alternative == "two-sided")

    def exact_limits(rows: Array) -> Array:
        parts = find(fit, estimand.take(rows), request)
        found.extend(parts)
        ends = np.hstack([[part.lower, part.upper] for part in parts])
        return np.where(wanted[:, rows], (ends - psi[rows]) / se[rows], 0.0)

    costly = refit_effort(fit.likelihood) > 1
    lower, upper = psi + se * interpolated(exact_limits, features, tolerance, costly)
    searched = sum(len(part.lower) for part in found)
    remark = _INTERPOLATED.format(tolerance, name) * (searched < len(estimand))
    notes = join_notes(*(part.note for part in found))
    return Limits(lower, upper, name, notes, remark=join_notes(remark, *(p.remark for p in found)))


@one_blas_thread
@np.errstate(all="ignore")
def find_limits(
    fit: Fit,
    estimand: Estimand,
    request: IntervalOptions,
    special: tuple[str, Method] | None = None,
    default: str = "",
) -> Limits:
    """Return limits on the user's scale. A one-sided request gets the range's end opposite.

    `special` is the name and the function of a model's own method, to use in place of the usual.
    If the request only stands in for a model's `default` method, that is its name.
    """
    method, note = choose_method(fit, request) if special is None else (special[0], "")
    note = join_notes(note, *fit.model.caveats(fit))
    default = method if request.method == "auto" else default
    psi, gradient, _ = estimand.derivatives(fit.estimate)
    # Some values, such as the chance of outliving time 0, are the same for every theta.
    free = np.flatnonzero(np.isfinite(psi) & gradient.any(axis=1))
    values = {name: psi.copy() if name in ("lower", "upper") else np.nan * psi for name in _ARRAYS}
    if len(free):
        some = estimand if len(free) == len(estimand) else estimand.take(free)
        back = np.arange(len(free))
        if method != "wald" and len(free) > 50 and some.null is None:  # equal rows are solved once
            columns = [*some.loading.reshape(len(free), -1).T, *some.args]
            columns += [] if some.base is None else [*some.base.T]
            _, first, back = np.unique(number_rows(columns, len(free)), True, True)
            some = some.take(first)
        large = not fit.objective.in_memory or too_large(fit)
        if default == "wald" and large and rests_on_few_failures(fit, some):
            cure = 'ask for method="profile"' if fit.objective.in_memory else "fit a pandas frame"
            warn(_FEW_FAILURES.format(cure))
            note = join_notes(note, _FEW_FAILURES.format(cure))
        drawn = default == "fiducial" and (isinstance(some, Integral) or len(some) > _FEWEST_DRAWN)
        if special is not None and drawn and _many(fit, some):
            parts = [_interpolate(default, lambda *a: [special[1](*a)], fit, some, request, _ROUGH)]
        elif special is not None:
            parts = [special[1](fit, some, request)]
        elif method in _SEARCHES and default and _many(fit, some):
            parts = [_interpolate(default, partial(_search, method), fit, some, request)]
        elif method in _SEARCHES:
            parts = _search(method, fit, some, request)
        else:
            parts = [_METHODS[method](fit, some, request)]
        for name in _ARRAYS:
            pieces = [getattr(part, name) for part in parts]
            filled = [
                np.nan * part.lower if v is None else v
                for part, v in zip(parts, pieces, strict=True)
            ]
            values[name][free] = np.concatenate(filled)[back]
        remarks = join_notes(*(part.note for part in parts))
        if remarks and method in _SEARCHES:
            warn(remarks)
        note = join_notes(note, remarks, *(part.remark for part in parts))

    if np.isnan([values["lower"][free], values["upper"][free]]).any():
        warn(_LEFT_OPEN)
        note = join_notes(note, _LEFT_OPEN)
    low, high = (
        estimand.reported(np.where(np.isnan(values[name]), end, values[name]))
        for name, end in (("lower", -np.inf), ("upper", np.inf))
    )
    edges = estimand.edges()
    lower, upper = request.sided(
        *np.where(edges[0] < edges[1], (low, high), (high, low)), *np.sort(edges, axis=0)
    )
    pvalues = () if estimand.null is None else (values["pvalue_greater"], values["pvalue_less"])
    return Limits(lower, upper, method, note, *pvalues)
