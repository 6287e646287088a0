"""Likelihood ratio tests between fitted models, after checking that they are nested."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from survfit.estimators.likelihood import LikelihoodEstimator
from survfit.exceptions import DataError
from survfit.inference.anova import check_testable, ratio_table
from survfit.inference.null_law import NestedFit
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood
from survfit.utils.keywords import checked_keywords
from survfit.utils.options import N_RESAMPLES
from survfit.utils.types import Array, RandomState

_NOT_NESTED = "A likelihood ratio test doesn't apply; compare their aic_, or use sf.compare."


def _name(fit: Fit) -> str:
    sides = [" + ".join(design.terms).replace("Intercept + ", "") for design in fit.formulas]
    sides = ["1" if side == "Intercept" else side for side in sides]
    sides[0] = " + ".join(filter(None, [sides[0], *fit.formulas[0].offsets]))
    fixed = [
        f", {name} = {value:g}" for name, value in (fit.source.options.get("fixed") or {}).items()
    ]
    # Each further formula goes by the first parameter that it drives.
    owners = [fit.model.parameters[fit.designs.index(design)] for design in fit.formulas[1:]]
    names = [p.prefix[:-1] if p.driven else "scale" if p.link == "log" else p.name for p in owners]
    further = [f", {name} ~ {side}" for name, side in zip(names, sides[1:], strict=True)]
    first = f", {fit.model.parameters[0].prefix[:-1]}" if any(p.driven for p in owners) else ""
    return f"{fit.model.name}{first} ~ {sides[0]}" + "".join(further + fixed)


def _outcomes(likelihood: Likelihood) -> Array:
    """Return all that the likelihood knows of each row's response."""
    model, sample = likelihood.model, likelihood.sample
    if model.positive and not model.log_time:  # as the families within a threshold model see it
        sample = sample.log()
    arrays = replace(sample, limit=None, row=None, width=None, unit=None, batch=None).arrays()
    return np.array([arrays[name] for name in sorted(arrays)])


def _order(fit: Fit, names: list[str]) -> Array:
    """Sort the rows by their response, and then by some columns of the design."""
    p = len(fit.likelihood.x)
    columns = np.linalg.inv(fit.coordinates.transform[fit.coordinates.free][:p, :p])
    chosen = columns[:, [fit.coordinates.free_names.index(name) for name in names]]
    values = (chosen / np.linalg.norm(chosen, axis=0)).T @ fit.likelihood.x
    return np.lexsort([*np.round(values, 8), *_outcomes(fit.likelihood)])


def _on_rows_of(fit: Fit, last: Fit) -> Likelihood:
    """Return a fit's likelihood with its rows in the order of another's, or refuse other rows."""
    likelihood, wanted = fit.likelihood, _outcomes(last.likelihood)
    if np.array_equal(_outcomes(likelihood), wanted):
        return likelihood
    if len(fit.sample) == len(last.sample):
        own, other = (each.coordinates.free_names[: len(each.likelihood.x)] for each in (fit, last))
        shared = [name for name in own if name in other]
        likelihood = likelihood.rows(_order(fit, shared)[np.argsort(_order(last, shared))])
        if np.array_equal(_outcomes(likelihood), wanted):
            return likelihood
        problem = "their times, events or counts differ"
    else:
        problem = f"one used {len(fit.sample):,} rows and another {len(last.sample):,}"
    advice = "Fit them all to the rows that have no missing value in any of the models."
    tests = [each.likelihood.tests for each in (fit, last)]
    if tests[0] is not None and tests[1] is not None and tests[0].max() != tests[1].max():
        advice = (
            "Rows with equal covariates form one life test, so these formulas read the data as "
            "different tests. Label the tests with test=, or use the larger model's anova()."
        )
    raise DataError(f"The models were fitted to different rows: {problem}. {advice}")


def _spans(large: Array, small: Array) -> bool:
    """Whether every row of `small` is a combination of the rows of a standardised design."""
    rest = small - np.linalg.solve(large @ large.T, large @ small.T).T @ large
    return bool((np.linalg.norm(rest, axis=1) <= 1e-6 * np.linalg.norm(small, axis=1)).all())


def _check_nested(small: NestedFit, large: NestedFit) -> None:
    inner, outer = small.likelihood, large.likelihood
    if len(small.theta) == len(large.theta):
        raise DataError(
            f"{small.name!r} and {large.name!r} have the same number of parameters. {_NOT_NESTED}"
        )
    ones, nested = np.ones((1, len(inner.sample))), True

    def predictor(likelihood: Likelihood, i: int) -> tuple[Array, Array]:
        design = likelihood.designs[i]
        return ones if design is None else design, likelihood.offsets.get(i, 0.0) * ones

    places = outer.model.contains(inner.model) or []
    for i, place in enumerate(places):
        x, offset = predictor(inner, i)
        if place is None:
            nested &= _spans(ones, x) and _spans(outer.x, ones)
        else:
            wider, other = predictor(outer, place)
            nested &= _spans(wider, x) and _spans(wider, np.round(offset - other, 12))
    # The parameters that the smaller model lacks must be free to take the values that give it.
    for place in set(range(len(outer.designs))) - set(places):
        nested &= _spans(predictor(outer, place)[0], ones)
    if not nested:
        raise DataError(f"{small.name!r} is not a special case of {large.name!r}. {_NOT_NESTED}")


@checked_keywords
def anova(
    *models: Any,
    method: str = "auto",
    n_resamples: int = N_RESAMPLES,
    random_state: RandomState = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Test nested models against one another by likelihood ratio.

    Parameters
    ----------
    *models : fitted estimators
        Fits to the same rows, in any order, each a special case of the next larger. They may
        differ in terms, offsets, `scale_formula`, `fixed` values or family: the exponential lies
        within the Weibull and the gamma, and these and the lognormal within the generalized gamma.
        A family lies within its threshold, limited failure, mixture and random batch models.
        A single model is tested term by term, as by its own `anova`.
    method : {"auto", "asymptotic", "bartlett", "bootstrap"}
        The chi-squared law, "asymptotic", rejects too often when failures are few. The others run
        the test again under each smaller model, with its own censoring: "bartlett" to scale the
        statistic by its mean there, and "bootstrap" to count. "auto" takes "bartlett" unless
        failures are many, and "bootstrap" where the chi-squared law doesn't apply at all. Batches,
        and a fraction of 1 in large samples, have laws of their own.
    n_resamples, random_state, n_jobs, progress
        For the simulation. "auto" uses fewer samples, and without a `random_state` a fixed seed.

    Returns
    -------
    DataFrame
        One row a model, smallest first, with ``n_params``, ``loglik`` (at the maximum), and the
        ``df``, ``statistic`` and ``pvalue`` of its test against the row above. The bootstrap adds
        ``pvalue_se``.

    Examples
    --------
    Does a power law in the voltage fit as well as a scale for each voltage?

    >>> import survfit as sf
    >>> fluid = sf.datasets.load("insulating_fluid")
    >>> power_law = sf.WeibullAFT("minutes ~ log(kv)").fit(fluid)
    >>> free = sf.WeibullAFT("minutes ~ C(kv)").fit(fluid)
    >>> sf.anova(power_law, free, method="asymptotic").round(2)
                       n_params  loglik   df  statistic  pvalue
    weibull ~ log(kv)         3 -300.82  NaN        NaN     NaN
    weibull ~ C(kv)           8 -299.65  5.0       2.34     0.8
    """
    if not models or not all(isinstance(model, LikelihoodEstimator) for model in models):
        got = ", ".join(type(model).__name__ for model in models) or "none"
        raise DataError(
            f"anova takes fitted regressions such as WeibullAFT, as in anova(a, b); got {got}."
        )
    options: dict[str, Any] = {
        "random_state": random_state,
        "n_jobs": n_jobs,
        "progress": progress,
    }
    if len(models) == 1:
        return models[0].anova(method, n_resamples=n_resamples, **options)
    if len({getattr(model, "_likelihood_of", "times") for model in models}) > 1:
        raise DataError(
            "A likelihood of times and failure modes can't be tested against one of times alone."
        )
    fits = sorted((model._fitted for model in models), key=lambda each: len(each.theta))
    for each in fits:
        each.refuse_prior("A likelihood ratio test")
    for small, large in pairwise(fits):
        if large.model.contains(small.model) is None:
            inner, outer = small.model.name, large.model.name
            raise DataError(f"The {inner} family is no special case of the {outer}. {_NOT_NESTED}")
    last, chain = fits[-1], []
    for each in fits:
        check_testable(each)
        chain.append(NestedFit(_name(each), _on_rows_of(each, last), each.theta, each.value))
    for pair in pairwise(chain):
        _check_nested(*pair)
    return ratio_table(iter(chain), last, method, n_resamples, **options)
