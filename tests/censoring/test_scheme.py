import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import survfit as sf

FLUID = sf.Scheme([0, 0, 3, 0, 3, 0, 0, 5])


def alternating_moments(scheme, j):
    """Mean and variance of extreme value failure j, by (8.2.4) of Ng (2002) in 400 digits."""
    with mp.workdps(400):
        risk = scheme.at_risk[: j + 1].tolist()
        first = second = 0
        for g in risk:
            weight = mp.fprod(mp.mpf(h) / (h - g) for h in risk if h != g)
            mean = -mp.euler - mp.log(g)
            first, second = first + weight * mean, second + weight * (mean**2 + mp.pi**2 / 6)
        return float(first), float(second - first**2)


@pytest.mark.parametrize(
    "removals", [[9] * 100, [900] + [0] * 99, [0] * 99 + [900], [0, 500, 0, 490] + [0] * 6]
)
def test_extreme_value_moments_at_n_1000(removals):
    scheme = sf.Scheme(removals)
    assert scheme.n == 1000
    moments = np.transpose(scheme.moments("weibull"))
    for j in (0, 3, scheme.m - 1):
        assert_allclose(moments[j], alternating_moments(scheme, j), rtol=1e-11)


def test_a_complete_sample_of_1000_has_the_known_moments_and_information():
    scheme, k, c = sf.Scheme.complete(1000), np.arange(1, 1001), 1 - np.euler_gamma
    means, variances = scheme.moments("loglogistic")
    assert_allclose(means, special.digamma(k) - special.digamma(1001 - k), atol=1e-11)
    assert_allclose(variances, special.polygamma(1, k) + special.polygamma(1, 1001 - k), rtol=1e-11)
    for family, each in [
        ("normal", [[1, 0], [0, 2]]),
        ("extreme_value", [[1, c], [c, np.pi**2 / 6 + c**2]]),
        ("loglogistic", [[1 / 3, 0], [0, (3 + np.pi**2) / 9]]),
    ]:
        assert_allclose(scheme.information(family) / 1000, each, atol=1e-12)


def test_information_at_n_1000_follows_from_the_moments():
    scheme = sf.Scheme([3] * 250)
    means, variances = scheme.moments("extreme_value")
    mixed, last = (1 + means).sum(), ((1 + means) ** 2 + variances).sum()
    assert_allclose(scheme.information("weibull"), [[250, mixed], [mixed, last]], rtol=1e-11)


def test_normal_values_from_high_precision_quadrature():
    scheme = sf.Scheme([100] + [0] * 99)
    information = [[103.401590553003, -9.791062285151], [-9.791062285151, 224.463590520851]]
    assert_allclose(scheme.information("lognormal"), information, rtol=1e-11)
    means, variances = scheme.moments("normal")
    assert_allclose(means[[0, -1]], [-2.746042447451154, 2.5057974923237247], rtol=1e-11)
    assert variances[-1] == pytest.approx(0.1845972907818112, rel=1e-11)


@pytest.mark.parametrize(
    ("removals", "expected"),
    [
        ([0, 11, 0, 0, 0, 0, 0, 0], [0.176956, 0.006489, 19.270694]),
        ([11, 0, 0, 0, 0, 0, 0, 0], [0.182561, 0.006924, 18.366109]),
        (FLUID.removals, [0.239820, 0.010806, 14.191945]),  # the trace is misprinted as 0.239682
    ],
)
def test_ng_table_8_5(removals, expected):
    information = sf.Scheme(removals).information("extreme_value")
    cov = np.linalg.inv(information)
    assert_allclose([np.trace(cov), np.linalg.det(cov), information[1, 1]], expected, atol=1e-6)


def test_ng_example_8_3():
    scheme, mu, sigma = sf.Scheme([0, 0, 0, 19] + [0] * 10), 2.22196, 1.02638
    assert np.exp(mu + sigma * scheme.moments("weibull")[0][-1]) == pytest.approx(26.814, abs=1e-3)
    life = stats.weibull_min(1 / sigma, scale=np.exp(mu))
    assert scheme.duration(life) == pytest.approx(29.0979025741, rel=1e-10)


@pytest.mark.parametrize("scheme", [FLUID, sf.Scheme([2]), sf.Scheme([33] * 29 + [13])])
def test_durations_with_closed_forms(scheme):
    risk = scheme.at_risk
    assert scheme.duration(stats.expon(-9, 3)) == pytest.approx(3 * sum(1 / risk) - 9, rel=1e-11)
    assert scheme.duration(stats.uniform()) == pytest.approx(1 - np.prod(risk / (risk + 1)), 1e-11)
    for tail in (3, 1.01):
        index = tail / risk[-1]
        expected = np.prod(risk / (risk - 1 / index))
        assert scheme.duration(stats.pareto(index)) == pytest.approx(expected, rel=1e-9)
    assert scheme.duration(stats.pareto(1 / risk[-1])) == np.inf
    assert_allclose(scheme.moments("two_parameter_exponential")[0], np.cumsum(1 / risk))


def test_sampling_matches_a_test_run_unit_by_unit():
    rng, size = np.random.default_rng(0), 4000
    lives, failures = rng.normal(size=(size, FLUID.n)), []
    for removed in FLUID.removals:
        lives = np.sort(lives, axis=1)
        failures.append(lives[:, 0])
        lives = rng.permuted(lives[:, 1:], axis=1)[:, removed:]
    sampled = FLUID.sample(stats.norm(), size, random_state=1)
    assert stats.ks_2samp(sampled, np.transpose(failures), method="asymp").pvalue.min() > 1e-3
    means, variances = FLUID.moments("normal")
    assert (np.abs(np.mean(failures, axis=1) - means) < 4 * np.sqrt(variances / size)).all()
    assert_allclose(FLUID.sample(stats.norm(), random_state=1), sampled[0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sf.Scheme([]), "at least one failure"),
        (lambda: sf.Scheme([0, -1]), "failure 2 has -1"),
        (lambda: sf.Scheme([0.5]), "whole numbers"),
        (lambda: sf.Scheme([1e30]), "too many"),
        (lambda: sf.Scheme(5), "Scheme.type2"),
        (lambda: sf.Scheme({3: 2}), "one removal for each failure"),
        (lambda: sf.Scheme.type2(5, 6), "more failures"),
        (lambda: sf.Scheme.type2(n=5, r=3), "no option 'r'"),
        (lambda: FLUID.moments("gamma"), "not a location-scale"),
        (lambda: FLUID.information("weibul"), "Did you mean 'weibull'"),
        (lambda: FLUID.information("two_parameter_exponential"), "no Fisher information"),
        (lambda: FLUID.sample(stats.norm), "frozen"),
        (lambda: FLUID.sample(stats.norm([0, 1])), "frozen"),
        (lambda: FLUID.sample(stats.poisson(3)), "continuous"),
        (lambda: FLUID.sample(stats.norm(), 10**9), "the limit"),
        (lambda: FLUID.sample(stats.norm(), seed=1), "no option 'seed'"),
        (lambda: sf.Scheme([5]).duration(stats.cauchy()), "lower tail"),
        (lambda: sf.Scheme.complete(10**4).moments("normal"), "the limit is 5,000"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sf.DataError, match=message):
        call()
