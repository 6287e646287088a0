"""The null law of a likelihood ratio statistic.

With few failures the statistic is too large for the chi-squared law, by nearly a constant factor.
The default estimates that factor, Bartlett's, by running the test again under the smaller model.

References
----------
Bartlett (1937), Proceedings of the Royal Society A 160, 268-282.
Besag and Clifford (1991), Biometrika 78, 301-304.
Rocke (1989), Journal of the American Statistical Association 84, 598-601.
Self and Liang (1987), Journal of the American Statistical Association 82, 605-610.
Wilks (1938), Annals of Mathematical Statistics 9, 60-62.
Davison and Hinkley (1997), Bootstrap Methods and their Application, section 4.2.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from survfit.censoring.plans.plan import Plan
from survfit.censoring.sample import Sample
from survfit.exceptions import DataError
from survfit.inference import rules
from survfit.inference.large_samples import ample, too_large
from survfit.likelihood.batch import Refits, fit_batch, simulate_fits, simulated_rows
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood
from survfit.likelihood.model import Model
from survfit.optimize.newton import Maximum
from survfit.utils.options import Unset
from survfit.utils.parallel import generator
from survfit.utils.types import Array

# A simulated factor that would get less weight than this isn't worth its time.
_LEAST_WEIGHT = 0.1
# What the default may simulate: rows times parameters times samples.
_CELLS = 2_000_000
# And for a bootstrap: rows times their cost times samples.
_SEARCHED = 600_000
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


class NullLaw(NamedTuple):
    """What a statistic is referred to."""

    method: str
    #: The most tests to simulate. With none, the p-value is given, or else is Bartlett's.
    samples: int = 0
    pvalue: float | None = None
    note: str = ""
    #: Bartlett's factor by theory, and the weight against it of the one from the simulated tests.
    factor: float = 1.0
    weight: float = 1.0


def bartlett_factor(size: float, df: int, observations: float) -> float:
    """Return Bartlett's factor for `df` of `size` parameters in a normal regression."""
    return 1 + (size - df / 2) / observations


def sequential_pvalue(
    simulate: Callable[[int], Refits], statistic: float, most: int, early: bool, fate: str
) -> tuple[dict[str, Any], str]:
    """Return a Monte Carlo `pvalue`, its `pvalue_se` and `n_resamples`; and a note on lost samples.

    If `early`, it stops at the sample L that makes h = (most + 1) / 10 reach the statistic, and is
    then h / L (Besag and Clifford, 1991). That is exact, and a p-value under 0.1 uses every sample.
    """
    h, values, exists = (most + 1) // 10 if early else most + 1, np.empty(0), np.empty(0, bool)
    while len(values) < most and (values[exists] >= statistic - 1e-7).sum() < h:
        (more,), found = simulate(min(max(2 * h, len(values)), most - len(values)))
        values, exists = np.r_[values, more], np.r_[exists, found]
    (values,), note = Refits([values], exists).kept(fate)
    beyond = np.flatnonzero(values >= statistic - 1e-7)
    count = int(beyond[h - 1]) + 1 if len(beyond) >= h else len(values)
    pvalue = h / count if len(beyond) >= h else (1 + len(beyond)) / (1 + count)
    se = float(np.sqrt(pvalue * (1 - pvalue) / count))
    return {"pvalue": pvalue, "pvalue_se": se, "n_resamples": count}, note


def bootstrap_size(cost: float) -> int:
    """Return how many tests a default bootstrap simulates, given one's rows times their cost.

    One short of a round number makes the usual levels exact.
    """
    return int(np.clip(_SEARCHED // cost // 100 * 100, 200, 1000)) - 1


def _on_scale(sample: Sample, source: Model, to: Model) -> Sample:
    if source.log_time == to.log_time:
        return sample
    return sample.map_times(lambda y: np.where(np.isneginf(y), y, to.to_y(source.to_time(y))))


def simulated_ratios(
    small: NestedFit,
    large: NestedFit,
    plan: Plan,
    irregular: bool,
    options: dict[str, Any],
    count: int,
) -> Refits:
    """Return the statistics of tests run under the smaller fit."""
    larger, inner = large.likelihood, small.likelihood.model

    def ratios(batch: Likelihood, null: Maximum) -> tuple[Array, Array]:
        sample = batch.sample
        other = fit_batch(larger.on(_on_scale(sample, inner, larger.model)))
        jacobian = (inner.log_time - larger.model.log_time) * sample.failure_total
        ratio = 2 * (other.value - null.value + jacobian)
        if irregular and not larger.model.needs_peak:  # its supremum often lies on its boundary
            return np.fmax(ratio, 0.0), null.converged
        return ratio, null.converged & other.converged

    return simulate_fits(small.likelihood, small.theta, count, ratios, plan, **options)


def can_simulate(fit: Fit) -> bool:
    try:
        fit.likelihood.simulate(fit.plan, fit.theta, 1, generator(0))
    except DataError:
        return False
    return True


def default_law(fit: Fit, large: NestedFit, df: int, irregular: bool, most: int) -> NullLaw:
    """Return the law of "auto" for one test. The plan that is simulated is that of `fit`."""
    size, likelihood, usual = len(large.theta), large.likelihood, isinstance(most, Unset)
    if not irregular and ample(fit, size):
        return NullLaw("asymptotic")
    if not irregular and (too_large(fit) or not can_simulate(fit)):
        return NullLaw("asymptotic", note=_UNCORRECTED)
    rows = simulated_rows(fit.likelihood, fit.theta, fit.plan)
    if irregular:
        effort = max(6, usual * likelihood.effort * likelihood.model.search_effort)
        return NullLaw("bootstrap", min(most, bootstrap_size(rows * effort)))
    cells = _CELLS // (1 if likelihood.model.pivotal else max(8, usual * likelihood.effort))
    count = min(most, int(np.clip(cells // (rows * size), 100, 2000)))
    # The factor of a normal regression with a row for each failure, and that from simulation, are
    # weighted by their precisions. The first is as uncertain as it is far from 1, or as the
    # failures behind any row are few; several times more so for a spread than for a location.
    factor, parameters = bartlett_factor(size, df, fit.n_events), fit.model.parameters
    rare = [rules.RARE_LEVEL_DOUBT[not parameters[i].driven] / r for i, r in fit.support.items()]
    doubt = max([factor - 1, *rare]) ** 2 * df * count
    weight = doubt / (doubt + 2 * factor**2)
    return NullLaw("bartlett", count * (weight > _LEAST_WEIGHT), factor=factor, weight=weight)
