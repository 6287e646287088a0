"""Likelihood ratio tests along a chain of nested models, and the chain of one model's terms.

With few failures the statistic is too large for the chi-squared law, by nearly a constant factor.
The default estimates that factor, Bartlett's, by running the test again under the smaller model.

References
----------
Bartlett (1937), Proceedings of the Royal Society A 160, 268-282.
Rocke (1989), Journal of the American Statistical Association 84, 598-601.
Self and Liang (1987), Journal of the American Statistical Association 82, 605-610.
Wilks (1938), Annals of Mathematical Statistics 9, 60-62.
Davison and Hinkley (1997), Bootstrap Methods and their Application, section 4.2.
"""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy import special

from survfit.censoring.sample import Sample
from survfit.exceptions import DataError, NoMaximumError, held_warnings, warn
from survfit.formula import Design
from survfit.intervals.batches.matched import MATCHED, matched_pvalue
from survfit.intervals.choice import can_simulate
from survfit.intervals.large_data import too_large
from survfit.intervals.options import join_notes
from survfit.likelihood import rules
from survfit.likelihood.batch import Refits, fit_batch, simulate_fits, simulated_rows
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood
from survfit.likelihood.model import Model
from survfit.models.effort import refit_effort, search_effort
from survfit.models.limited_failure import LimitedPopulation
from survfit.optimize.newton import Maximum
from survfit.utils.options import Unset, choose
from survfit.utils.parallel import generator, one_blas_thread
from survfit.utils.types import Array, RandomState

# With so many failures a parameter, Bartlett's factor is within about 2% of 1.
_FAILURES_PER_PARAMETER = 80
# A simulated factor that would get less weight than this isn't worth its time.
_LEAST_WEIGHT = 0.1
# What the default may simulate: rows times parameters times samples.
_CELLS = 2_000_000
# And for a bootstrap: rows times their cost times samples. It starts with so many of the samples.
_SEARCHED, _FIRST_STAGE = 600_000, 16
_FAR_BEYOND = (
    "The statistic of {!r} is so far beyond its first {} simulated values that no more were drawn. "
    "Its p-value is the least that {} could give."
)
_UNCORRECTED = (
    "The test can't be simulated, or not quickly, so the p-value is the chi-squared law's. It may "
    "be too small for a term that rests on few failures."
)


class NestedFit(NamedTuple):
    """One model of a chain, at its maximum. All the chain's models have the same rows."""

    name: str
    likelihood: Likelihood
    theta: Array
    value: float

    @property
    def loglik(self) -> float:
        """The log-likelihood on the time scale."""
        return self.value - self.likelihood.summary.log_jacobian


def check_testable(fit: Fit) -> None:
    """Refuse a penalised fit, and warn that the test ignores a robust covariance."""
    if fit.likelihood.penalty is not None:
        raise DataError("A likelihood ratio test needs fits without a penalty; refit with 0.")
    if fit.robust:
        warn(
            f'A likelihood ratio test takes no account of cov_type="{fit.cov_type}". For '
            "tests that do, use results_.wald_test_terms()."
        )


def _in_order(design: Design) -> list[str]:
    """Return the terms as R orders them: by degree, then as the formula first names them."""
    codes = list(design.factors)

    def key(name: str) -> tuple[int, list[int]]:
        places = [i for i, code in enumerate(codes) if f":{code}:" in f":{name}:"]
        return len(places), sorted(places, reverse=True)

    return sorted(design.terms, key=key)


def term_chain(fit: Fit) -> Iterator[NestedFit]:
    """Refit with the terms added one at a time: those of the main formula, then of the others."""
    full, coordinates, formulas = fit.likelihood, fit.coordinates, fit.formulas
    columns = np.linalg.inv(coordinates.transform[coordinates.free])
    place = np.cumsum(coordinates.free) - 1
    users = [[i for i, each in enumerate(fit.designs) if each is design] for design in formulas]

    def free(i: int, name: str) -> list[int]:
        start, stop = coordinates.spans[i].start + np.array(
            cast(Design, fit.designs[i]).terms[name]
        )
        return [place[j] for j in range(start, stop) if coordinates.free[j]]

    orders = [_in_order(design) for design in formulas]
    steps = [(n, name) for n, order in enumerate(orders) for name in order[1:]]
    steps = [(n, name) for n, name in steps if any(free(i, name) for i in users[n])]
    if not steps:
        raise DataError(
            "The model has no term to test. To compare it with another, use sf.anova(a, b)."
        )
    used = [order[:1] for order in orders]

    def combinations(n: int, i: int) -> Array:
        chosen = [j for name in used[n] for j in free(i, name)]
        return np.linalg.qr(columns[full.slices[i]][:, chosen])[0].T

    label = next(iter(used[0]), "offset")
    for n, name in steps:
        smaller = full.within({i: combinations(m, i) for m, each in enumerate(users) for i in each})
        likelihood, found = full.model.maximise(smaller)
        if not found.converged[0]:
            raise NoMaximumError(f"The model with the terms up to {label!r} has no maximum.")
        yield NestedFit(label, likelihood, found.theta[0], float(found.value[0]))
        used[n].append(name)
        label = fit.model.parameters[users[n][0]].label + name if n else name
    yield NestedFit(label, full, fit.theta, fit.value)


def _on_scale(sample: Sample, source: Model, to: Model) -> Sample:
    if source.log_time == to.log_time:
        return sample
    return sample.map_times(lambda y: np.where(np.isneginf(y), y, to.to_y(source.to_time(y))))


def _simulated(
    small: NestedFit, large: NestedFit, fit: Fit, count: int, evident: bool, options: dict[str, Any]
) -> Refits:
    """Return the statistics of tests run under the smaller fit."""
    larger, inner = large.likelihood, small.likelihood.model
    irregular = larger.model.irregular(inner) and not larger.model.needs_peak

    def ratios(batch: Likelihood, null: Maximum) -> tuple[Array, Array]:
        sample = batch.sample
        other = fit_batch(larger.on(_on_scale(sample, inner, larger.model)))
        jacobian = (inner.log_time - larger.model.log_time) * (sample.failed * sample.time).sum(
            axis=-1
        )
        ratio = 2 * (other.value - null.value + jacobian)
        if irregular:  # the larger model's supremum often lies on its boundary
            return np.fmax(ratio, 0.0), null.converged
        return ratio, null.converged & other.converged

    plan = fit.evident_plan if evident else fit.plan
    if inner.log_time != fit.model.log_time:
        plan = small.likelihood.plan
    return simulate_fits(small.likelihood, small.theta, count, ratios, plan, **options)


def _far_beyond(values: Array, statistic: float, count: int) -> bool:
    """Whether none of `count` values would reach the statistic, even with an exponential tail."""
    return bool(statistic > values.max() + 1.5 * max(values.std(), 2.0) * np.log(count + 1))


def _in_stages(simulate: Callable[[int], Refits], statistic: float, count: int) -> Refits:
    """Simulate until the p-value is plainly above 0.1, or plainly the least that it can be."""
    values, exists = np.empty(0), np.empty(0, dtype=bool)
    while len(values) < count:
        (more,), found = simulate(min(max(_FIRST_STAGE, len(values)), count - len(values)))
        values, exists = np.r_[values, more], np.r_[exists, found]
        kept = values[exists]
        if len(kept) >= _FIRST_STAGE and (
            special.bdtrc((kept >= statistic - 1e-7).sum() - 1, len(kept), 0.1) < 1e-3
            or _far_beyond(kept, statistic, count)
        ):
            break
    return Refits([values], exists)


def _rough_factor(fit: Fit, size: int, df: int, count: int) -> tuple[float, float]:
    """Return about Bartlett's factor of a normal regression with a row for each failure.

    The second result is the weight due against it to the factor from `count` simulated tests. The
    rough factor is as uncertain as it is far from 1, or as the failures behind any row are few.
    """
    factor = 1 + (size - df / 2) / fit.n_events
    # Bartlett's factor is several times further from 1 for a rare level's spread than its location.
    parameters = fit.model.parameters
    rare = [rules.RARE_LEVEL_DOUBT[not parameters[i].driven] / r for i, r in fit.support.items()]
    doubt = max([factor - 1, *rare]) ** 2 * df * count
    return factor, doubt / (doubt + 2 * factor**2)


def _default(small: NestedFit, large: NestedFit, fit: Fit, most: int) -> tuple[str, int, str]:
    """Return the method of "auto" for one test, its number of simulated samples, and a note."""
    size, model = len(large.theta), large.likelihood.model
    usual = isinstance(most, Unset)
    if model.irregular(small.likelihood.model):
        many = fit.n_events >= _FAILURES_PER_PARAMETER * size and size == len(small.theta) + 1
        if (
            usual
            and many
            and isinstance(model, LimitedPopulation)
            and model.folded(large.likelihood)
        ):
            return "boundary", 0, ""
        rows = simulated_rows(fit.likelihood, fit.theta, fit.plan)
        count = _SEARCHED // (rows * (max(6, search_effort(large.likelihood)) if usual else 6))
        return "bootstrap", min(most, int(np.clip(count // 100 * 100, 200, 1000)) - 1), ""
    if fit.n_events >= _FAILURES_PER_PARAMETER * size and fit.well_supported:
        return "asymptotic", 0, ""
    if too_large(fit) or not can_simulate(fit):
        return "asymptotic", 0, _UNCORRECTED
    rows = simulated_rows(fit.likelihood, fit.theta, fit.plan)
    cells = _CELLS // (1 if model.pivotal else max(8, usual * refit_effort(large.likelihood)))
    count = min(most, int(np.clip(cells // (rows * size), 100, 2000)))
    weight = _rough_factor(fit, size, size - len(small.theta), count)[1]
    return "bartlett", count * (weight > _LEAST_WEIGHT), ""


def _test(
    small: NestedFit, large: NestedFit, fit: Fit, method: str, count: int, options: dict[str, Any]
) -> tuple[dict[str, float], str, str]:
    """Return one row's test, the method that it used, and a note."""
    df, statistic = len(large.theta) - len(small.theta), 2 * (large.loglik - small.loglik)
    if statistic < -1e-6 - 1e-11 * abs(large.value):
        raise NoMaximumError(
            f"{large.name!r} fits worse than {small.name!r}, which it contains, so its fit is "
            "only a local maximum."
        )
    statistic, note, default = max(statistic, 0.0), "", method == "auto"
    test = {"df": df, "statistic": statistic, "pvalue": special.chdtrc(df, statistic)}
    if default and (matched := matched_pvalue(fit, small[1:3], large[1:3], statistic)) is not None:
        return test | {"pvalue": matched}, "auto", MATCHED
    staged = default and isinstance(count, Unset)
    if default:
        method, count, note = _default(small, large, fit, count)
    elif method == "asymptotic" and large.likelihood.model.irregular(small.likelihood.model):
        warn(note := f"The chi-squared law doesn't hold for {small.name!r} within {large.name!r}.")
    if method == "boundary" and statistic > 1e-7:  # half of the samples have a statistic of 0
        test["pvalue"] /= 2
    if method in ("asymptotic", "boundary"):
        return test, method, note
    rough, weight = 0.0, 1.0
    if default and method == "bartlett":
        rough, weight = _rough_factor(fit, len(large.theta), df, count)
        if not count:
            return test | {"pvalue": special.chdtrc(df, statistic / rough)}, method, note
    if options["random_state"] is None:
        # With one seed for all data, every test of a design would share its simulation error.
        options = options | {"random_state": generator(round(100 * statistic))}
    simulate = partial(_simulated, small, large, fit, evident=default, options=options)
    with held_warnings() if default else nullcontext():
        staged &= method == "bootstrap"
        refits = _in_stages(simulate, statistic, count) if staged else simulate(count)
        (values,), note = refits.kept(f"are left out of the test of {large.name!r}")
    if len(refits.exists) < count and _far_beyond(values, statistic, count):
        note = join_notes(note, _FAR_BEYOND.format(large.name, len(values), count))
        values = np.zeros(count)
    if method == "bartlett":
        test["pvalue"] = special.chdtrc(
            df, statistic / (rough + weight * (values.mean() / df - rough))
        )
    else:
        test["pvalue"] = pvalue = (1 + (values >= statistic - 1e-7).sum()) / (1 + len(values))
        test["pvalue_se"] = np.sqrt(pvalue * (1 - pvalue) / len(values))
    return test, method, note


@one_blas_thread
@np.errstate(all="ignore")
def ratio_table(
    chain: Iterator[NestedFit],
    fit: Fit,
    method: str,
    n_resamples: int,
    random_state: RandomState,
    **options: Any,
) -> pd.DataFrame:
    """Test each model against the one before it. `fit` is the last, whose plan is simulated."""
    choose("method", method, ("auto", "asymptotic", "bartlett", "bootstrap"))
    fixed = random_state is None and method != "bootstrap"
    options["random_state"], fits = None if fixed else generator(random_state), list(chain)
    if fixed and method != "asymptotic" and not too_large(fit):
        kinds = fit.likelihood.kinds()
        fit = replace(fit, objective=fit.likelihood.merged(kinds))
        fits = [each._replace(likelihood=each.likelihood.merged(kinds)) for each in fits]
    found = [_test(*pair, fit, method, n_resamples, options) for pair in pairwise(fits)]
    tests, methods, notes = zip(*found, strict=True)
    table = pd.DataFrame([{}, *tests], [each.name for each in fits])
    table.insert(0, "loglik", [each.loglik for each in fits])
    table.insert(0, "n_params", [len(each.theta) for each in fits])
    table.attrs.update(method=", ".join(dict.fromkeys(methods)), note=join_notes(*notes))
    return table
