"""Likelihood ratio tests with few batches, referred to normal data with the same information.

References
----------
Crainiceanu and Ruppert (2004), Journal of the Royal Statistical Society B 66, 165-185.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from survfit.inference import rules
from survfit.inference.null_law import bartlett_factor
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood, projection
from survfit.models.batches.likelihood import BatchLikelihood
from survfit.models.batches.spread import calibrated
from survfit.models.batches.strata import Strata
from survfit.utils.types import Array

_SAMPLES, _GRID, _MOST_SIMULATED = 9999, 40, 200
_FEWEST = 50

#: With fewer batches than this, the likelihood ratio of any term may be far from chi-squared.
MANY_BATCHES = 50
MATCHED = (
    "With random batches, the statistic is referred to its law in normal data with the same "
    "information. If the batches hardly differ, the p-value of a term that varies only between "
    'them errs on the large side. To run the test itself again, ask for method="bootstrap".'
)


def _simulated(strata: Strata, kept: Array, rng: np.random.Generator) -> Array:
    """Return statistics of the normal model, for the test that only some combinations matter.

    Its data are the batches' means, the contrasts within batches and the residual sum of squares.
    Given sd / sigma the fit is by least squares, so one grid of that ratio serves all samples.
    """
    likelihood, count, sd = strata.likelihood, len(strata.information), strata.sd
    values, vectors = np.linalg.eigh(strata.within)
    design = np.vstack([strata.means.T, (vectors * np.sqrt(np.abs(values))).T])
    own = np.r_[1 / strata.information, np.ones(len(values))]
    shared = np.arange(len(own)) < count
    if likelihood.free_sd:
        # The estimate of sd^2 + v is too small by the degrees of freedom that the smaller model
        # spends between batches. One more, set by simulation, allows for its error.
        scaled = design @ kept / np.sqrt(own + sd * sd * shared)[:, None]
        spent = (np.linalg.qr(scaled)[0][:count] ** 2).sum()
        growth = (count + rules.BATCH_TEST_DF) / max(count - spent, 1)
        sd = np.sqrt(growth * (sd * sd + strata.variance) - strata.variance)
    y = rng.standard_normal((_SAMPLES, len(own))) * np.sqrt(own + sd * sd * shared)
    # A coefficient that is estimated between batches has no contrast within them.
    contrasts = values > 1e-6 * strata.information.sum()
    y[:, count:] *= contrasts
    df = max(likelihood.summary.n_events - count - contrasts.sum(), count / 2)
    residual, total = rng.chisquare(df, _SAMPLES), df + count + contrasts.sum()
    squares = np.array([sd * sd])
    if likelihood.free_sd:
        top = np.log1p(sd * sd / strata.variance)
        squares = strata.variance * np.expm1(np.linspace(max(top - 6, 0), top + 4, _GRID))
    least = np.full((2, _SAMPLES), np.inf)
    for square in squares:
        variances = own + square * shared
        whole = (y * y) @ (1 / variances)
        for best, x in zip(least, (design @ kept, design), strict=True):
            scale = variances[:, None] ** -0.5
            rest = whole - ((y @ (np.linalg.qr(x * scale)[0] * scale)) ** 2).sum(axis=1)
            if strata.spread_slope.any():
                rest = total * np.log(rest + residual)
            np.minimum(best, rest + np.log(variances).sum(), out=best)
    return least[0] - least[1]


def matched_pvalue(
    fit: Fit, small: tuple[Likelihood, Array], large: tuple[Likelihood, Array], statistic: float
) -> float | None:
    """Return the p-value for the batch term or for terms of the location; None for any other test.

    `small` and `large` are each a likelihood and its maximum, on the rows of `fit`.
    """
    (inner, null), (outer, theta) = small, large
    if not isinstance(outer, BatchLikelihood):
        return None
    if isinstance(inner, BatchLikelihood) and not inner.model.absent:
        if not outer.model.same_as(inner.model) or inner.widths[1:] != outer.widths[1:]:
            return None
        df, count = len(theta) - len(null), min(len(outer.layout.sizes), fit.n_events)
        if len(outer.layout.sizes) >= MANY_BATCHES and count > 2 * len(theta):
            size = len(outer.x) + 1  # each batch is an observation, less those that are spent
            factor = bartlett_factor(size, df, count - size + df / 2)
            return float(special.chdtrc(df, statistic / factor))
        if len(outer.layout.sizes) > _MOST_SIMULATED:
            return None
        kept, p = projection(outer.x) @ inner.x.T, len(inner.x)
        moved = projection(outer.x) @ (inner.predictors(null)[0] - outer.offsets.get(0, 0.0))
        strata = Strata(replace(fit, objective=outer, theta=np.r_[moved, null[p:]]))
        values = _simulated(strata, kept, np.random.default_rng(0))
        beyond = (values >= statistic).sum()
        if beyond >= _FEWEST:
            return float((1 + beyond) / (1 + len(values)))
        # Past the samples' reach, a scaled chi-squared law continues from their tail.
        scale = np.sort(values)[-_FEWEST] / special.chdtri(df, _FEWEST / len(values))
        return float(special.chdtrc(df, statistic / scale))
    plain = inner.model.base if isinstance(inner, BatchLikelihood) else inner.model
    if not (outer.free_sd and len(theta) == len(null) + 1 and outer.model.base.same_as(plain)):
        return None
    if not theta[-1]:
        return 1.0
    strata = Strata(replace(fit, objective=outer, theta=theta))
    return float(special.ndtr(-calibrated(strata, np.sqrt([statistic]), np.zeros(1))[0]))
