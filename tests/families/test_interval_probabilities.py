"""The probability of an interval is exact at any size and width, and smooth where rules switch."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import survfit as sf
from survfit.families import FAMILIES
from survfit.families.incomplete_gamma import log_gamma_tail
from survfit.models.location_scale.model import LocationScale

SHAPES = {
    "weibull": [[-1.0], [1.0]],
    "lognormal": [[0.3]],
    "loglogistic": [[-0.5]],
    "exponential": [[]],
    "gamma": [[-2.0], [3.0]],
    "birnbaum_saunders": [[-1.0], [4.0]],
    "generalized_gamma": [[0.0, 2.0], [-1.0, -0.7], [0.0, 0.1]],
    "normal": [[2.0]],
    "extreme_value": [[0.0]],
}
CASES = [(name, shape) for name, shapes in SHAPES.items() for shape in shapes]
SHARES = np.r_[10.0 ** -np.array([12, 8, 4, 2.9, 2]), 0.3, 0.499, 0.6, 0.99, 1 - 1e-6, 1 - 1e-12]
MONTHS = np.arange(13.0), np.r_[np.arange(1.0, 13), np.inf]


def cdf(name, r, shape):
    z = r / mp.exp(shape[0]) if FAMILIES[name].has_sigma else r
    if name == "gamma":
        return mp.gammainc(mp.exp(shape[0]), 0, mp.exp(z), regularized=True)
    if name == "generalized_gamma":
        q = mp.mpf(shape[1])
        share = mp.gammainc(q**-2, 0, mp.exp(q * z) / q**2, regularized=True)
        return share if q > 0 else 1 - share
    if name == "birnbaum_saunders":
        return mp.ncdf(2 * mp.sinh(z / 2) / mp.exp(shape[0]))
    if "normal" in name:
        return mp.ncdf(z)
    return 1 / (1 + mp.exp(-z)) if name == "loglogistic" else -mp.expm1(-mp.exp(z))


@pytest.mark.parametrize(("name", "shape"), CASES)
@np.errstate(all="ignore")
@mp.workdps(50)
def test_against_mpmath(name, shape):
    family, widths = FAMILIES[name], 10.0 ** np.array([-10, -7, -4, -3, -2, -1, 0, 0.5])
    ends = family.quantile(-np.log1p(-SHARES), shape)
    upper, width = (each.ravel() for each in np.meshgrid(ends, widths))
    expected = [
        float(mp.log(cdf(name, mp.mpf(u), shape) - cdf(name, mp.mpf(u) - mp.mpf(w), shape)))
        for u, w in zip(upper, width, strict=True)
    ]
    assert_allclose(
        LocationScale(family).log_within(width, upper, 0.0, *shape)[0], expected, rtol=0, atol=2e-9
    )


@pytest.mark.parametrize(("name", "shape"), CASES)
@pytest.mark.parametrize("width", [1e-6, 1e-3, 0.01, 0.1])
@np.errstate(all="ignore")
def test_the_likelihood_never_jumps(name, shape, width):
    """Along the location, each step's change is the integral of the slopes at its ends."""
    family = FAMILIES[name]
    r = np.linspace(*family.quantile(np.array([1e-6, 12.0]), shape), 4001)
    terms, step = (
        LocationScale(family).log_within(np.full(len(r), width), r, 0.0, *shape),
        r[1] - r[0],
    )
    value, slope, curvature = terms[0], -terms[1], terms[1 + family.size]
    change = step / 2 * (slope[1:] + slope[:-1]) - step**2 / 12 * np.diff(curvature)
    assert_allclose(np.diff(value), change, rtol=1e-7, atol=1e-8)


def test_a_warranty_table_with_few_returns():
    returns = [3, 2, 2, 2, 4, 0, 3, 3, 2, 1, 4, 0, 19974]
    model = sf.WeibullAFT().fit(None, sf.Surv(*MONTHS, type="interval2", count=returns))
    assert_allclose(model.params_, [9.9755468, 1.1273046], rtol=1e-6)  # R's survreg


@pytest.mark.parametrize("cls", [sf.WeibullAFT, sf.LogNormalAFT, sf.GammaAFT, sf.LogLogisticAFT])
@pytest.mark.parametrize("units", [20_000, 5_000_000, 10**10])
def test_loglik_is_that_of_the_fitted_distribution(cls, units):
    returns = np.array([450] * 12 + [units - 5400])
    model = cls().fit(None, sf.Surv(*MONTHS, type="interval2", count=returns))
    law = model.distribution()
    shares = np.r_[np.log(np.diff(law.cdf(MONTHS[0]))), np.log1p(-law.cdf(12))]
    assert model.loglik_ == pytest.approx(returns @ shares, abs=1e-5)


def test_very_narrow_intervals_are_exact_times():
    times = 1000 * np.random.default_rng(0).weibull(2, 30)
    upper = times * (1 + 1e-13)
    narrow = sf.WeibullAFT().fit(None, sf.Surv(times, upper, type="interval2"))
    exact = sf.WeibullAFT().fit(None, times)
    assert narrow.loglik_ == pytest.approx(exact.loglik_ + np.log(upper - times).sum(), abs=1e-8)


def test_a_generalized_gamma_peak_below_its_limit_is_no_maximum():
    times = [2, 150, 240, 300, 350, 370, 390, 400, 430, 450, 9e4, 1.25e5, 1.6e5]
    y = sf.Surv(times, [1] * 10 + [0] * 3, count=[1] * 10 + [900, 1500, 1600])
    with pytest.raises(sf.NoMaximumError, match="q goes to -infinity"):
        sf.GeneralizedGammaAFT().fit(None, y)


def limit_at_infinite_q(y, failed):
    """Return the best log-likelihood of an exponential law of y, or of its mirror image."""
    excess, r = np.maximum(y - y[failed].min(), 0).sum(), failed.sum()

    def mirrored(point):
        w = (y.max() + np.exp(point[0]) - y) / np.exp(point[1])
        return np.where(failed, w + point[1], -np.log(-np.expm1(-w))).sum()

    best = optimize.minimize(mirrored, [-3.0, 0.0], bounds=[(-25, 5), (-5, 5)])
    return max(-r * np.log(excess / r) - r, -best.fun) - y[failed].sum()


def test_every_generalized_gamma_fit_beats_both_limits():
    rng, fitted = np.random.default_rng(1), 0
    for _ in range(40):
        life, stop = rng.weibull(1.5, 14), rng.uniform(0.3, 4, 14)
        time, failed = np.minimum(life, stop), life <= stop
        try:
            model = sf.GeneralizedGammaAFT().fit(None, sf.Surv(time, failed))
        except sf.NoMaximumError:
            continue
        fitted += 1
        assert model.loglik_ > limit_at_infinite_q(np.log(time), failed) - 1e-4
    assert fitted > 5


@pytest.mark.parametrize("k", [1e-3, 1e-5])
@np.errstate(all="ignore")
@mp.workdps(50)
def test_the_tails_of_a_gamma_whose_median_underflows(k):
    log_x = np.array([-5000, -720, -650, -600, -10, 1.0])
    upper = [float(mp.log(1 - mp.gammainc(k, 0, mp.exp(x), regularized=True))) for x in log_x]
    assert_allclose(log_gamma_tail(k, log_x, True), upper, rtol=1e-10)
