"""Every family's terms against finite differences and scipy, and its far tails against mpmath."""

import pickle

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import survfit as sf
from survfit.families import FAMILIES, get_family, pairs
from survfit.models.location_scale.model import LocationScale

SHAPES = {
    "weibull": [[-0.4]],
    "lognormal": [[0.3]],
    "loglogistic": [[-0.2]],
    "exponential": [[]],
    "gamma": [[-1.5], [0.7], [3.0]],
    "generalized_gamma": [[-0.2, q] for q in (-1.2, -0.0101, 0.0, 0.004, 0.0099, 0.3, 2.0)],
    "birnbaum_saunders": [[-0.7], [1.0]],
    "normal": [[0.3]],
    "extreme_value": [[-0.4]],
}
every_shape = pytest.mark.parametrize(
    ("family", "shape"),
    [(FAMILIES[name], shape) for name, shapes in SHAPES.items() for shape in shapes],
    ids=str,
)
CHANCES = np.array([1e-6, 0.02, 0.4, 0.9, 1 - 1e-6])


def log_between(family, lower, upper, *shape):
    return LocationScale(family).log_within(upper - lower, upper, 0.0, *shape)


@pytest.fixture(autouse=True)
def _quiet():
    with np.errstate(all="ignore"):
        yield


def points(family, shape):
    return family.quantile(-np.log1p(-CHANCES), shape)


@every_shape
@pytest.mark.parametrize("kind", ["density", "survivor", "cdf", "wide", "narrow", "point"])
def test_derivatives_match_finite_differences(family, shape, kind):
    y, counts = points(family, shape), np.arange(5.0)

    def terms(theta):
        r, rest = y - theta[0], theta[1:]
        if kind == "point":
            return np.array(family.point(r, rest, counts, counts[::-1]))
        if kind in ("wide", "narrow"):
            return np.array(log_between(family, r, r + (0.3 if kind == "wide" else 2**-20), *rest))
        return np.array(getattr(family, f"log_{kind}")(r, *rest))

    theta, k, step = np.r_[0.0, shape], family.size, 2**-9

    def slope(move):
        near, far = (terms(theta + n * move) - terms(theta - n * move) for n in (1, 2))
        return (8 * near - far) / (12 * step)

    found, slopes = terms(theta), [slope(step * each) for each in np.eye(k)]
    # The shape derivatives of the gamma tails are themselves differences.
    tolerance = 1e-4 if "gamma" in family.name and kind != "density" else 1e-6
    assert_allclose(found[1 : 1 + k], [each[0] for each in slopes], tolerance, tolerance)
    second = [slopes[j][1 + i] for i, j in pairs(k)]
    assert_allclose(found[1 + k :], second, 10 * tolerance, 10 * tolerance)


@every_shape
def test_values_match_the_frozen_scipy_law(family, shape):
    r = points(family, shape)
    law, t = family.frozen(0.0, *shape), family.to_time(r)
    assert_allclose(law.cdf(t), CHANCES, rtol=1e-8)
    assert_allclose(law.ppf(CHANCES), t, rtol=1e-8)
    assert_allclose(family.log_cdf(r, *shape)[0], np.log(CHANCES), rtol=1e-8)
    assert_allclose(family.log_survivor(r, *shape)[0], np.log1p(-CHANCES), rtol=1e-8)
    density = law.logpdf(t) + family.log_time * r
    assert_allclose(family.log_density(r, *shape)[0], density, rtol=1e-9)
    assert_allclose(family.log_hazard(r, shape), density - np.log1p(-CHANCES), rtol=1e-8)
    assert_allclose(log_between(family, r[:-1], r[1:], *shape)[0], np.log(np.diff(CHANCES)), 1e-8)
    assert_allclose(family.to_time(family.mean(shape)), law.mean(), rtol=1e-9, atol=1e-15)


@pytest.mark.parametrize(
    ("q", "expected"),
    [
        (0.0, stats.lognorm(0.5)),
        (1.0, stats.weibull_min(2)),
        (0.5, stats.gamma(4, scale=0.25)),
        (-1.0, stats.invweibull(2)),
    ],
)
def test_the_generalized_gamma_holds_its_special_cases(q, expected):
    law, t = FAMILIES["generalized_gamma"].frozen(0.0, np.log(0.5), q), [0.2, 1.0, 3.0]
    for name in ("pdf", "cdf", "sf"):
        assert_allclose(getattr(law, name)(t), getattr(expected, name)(t), rtol=1e-10)
    assert law.mean() == pytest.approx(expected.mean())


def _gamma_tails(k, x):
    return mp.gammainc(k, 0, x, regularized=True), mp.gammainc(k, x, mp.inf, regularized=True)


def exact_tails(name, z, a):
    """Return F and 1 - F of the standard error law."""
    if name == "weibull":
        return -mp.expm1(-mp.exp(z)), mp.exp(-mp.exp(z))
    if name == "loglogistic":
        return 1 / (1 + mp.exp(-z)), 1 / (1 + mp.exp(z))
    if name == "gamma":
        return _gamma_tails(mp.exp(a), mp.exp(z))
    if name == "generalized_gamma":
        return _gamma_tails(a**-2, mp.exp(a * z) / a**2)[:: 1 if a > 0 else -1]
    w = z if name == "lognormal" else 2 * mp.sinh(z / 2) / mp.exp(a)
    return mp.ncdf(w), mp.ncdf(-w)


@pytest.mark.parametrize(
    ("name", "a", "ends"),
    [
        ("weibull", None, [-900, -40, -20, 4, 12]),
        ("lognormal", None, [-300, -40, 40, 300]),
        ("loglogistic", None, [-900, -40, 40, 900]),
        ("birnbaum_saunders", -1.0, [-12, -5, 5, 12]),
        ("gamma", -2.3, [-9000, -800, -30, 4, 6.5, 10]),
        ("gamma", 5.3, [-800, 0.5, 4, 6.5, 7.2, 10]),
        ("gamma", 7.0, [5.0, 7.95]),
        ("generalized_gamma", 0.6, [-2000, -30, 6, 12]),
        ("generalized_gamma", -1.5, [-6, -3, 30, 900]),
        ("generalized_gamma", 0.009, [-45, -8, 8]),
    ],
)
def test_far_tails_match_mpmath(name, a, ends):
    family = FAMILIES[name]
    shape = [0.0] * family.has_sigma + [a] * (a is not None)
    for z in ends:
        side, r = int(z > (a if name == "gamma" else 0)), np.array([float(z)])

        def exact(z, side=side):
            return mp.log(exact_tails(name, mp.mpf(z), mp.mpf(a or 0))[side])

        with mp.workdps(40):
            value, step = exact(z), mp.mpf("1e-12")
            slope = (exact(z + step) - value) / step
            between = mp.log(abs(mp.exp(exact(z + 0.125)) - mp.exp(value)))
        terms = (family.log_survivor if side else family.log_cdf)(r, *shape)
        assert terms[0][0] == pytest.approx(float(value), rel=1e-10)
        assert -terms[1][0] == pytest.approx(float(slope), rel=1e-7)
        interval = log_between(family, r, r + 0.125, *shape)
        assert interval[0][0] == pytest.approx(float(between), rel=1e-10)
        assert np.isfinite([terms, interval]).all()
        if side:
            assert family.quantile(-float(value), shape) == pytest.approx(z, rel=1e-8)


def test_families_are_found_and_pickled_by_name():
    assert set(SHAPES) <= set(FAMILIES)
    assert pickle.loads(pickle.dumps(get_family("gamma"))) is FAMILIES["gamma"]
    with pytest.raises(sf.DataError, match="Did you mean 'weibull'"):
        get_family("Weibul")
