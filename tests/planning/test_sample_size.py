import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import survfit as sf

Z = stats.norm.ppf(0.975)
SIZES = np.arange(2, 200)


def test_large_sample_sizes_have_closed_forms():
    x = np.log(-np.log(0.9))
    variance = 1 + 6 * (x - 1 + np.euler_gamma) ** 2 / np.pi**2
    gamma = 1 / (3 * (3 * special.polygamma(1, 3) - 1))
    cases = [
        ({"p": 0.1, "shape": 2}, variance / 4),
        ({"target": "shape"}, 6 / np.pi**2),
        ({"target": "shape", "family": "gamma", "shape": 3}, gamma),
        ({"target": "shape", "family": "birnbaum_saunders", "shape": 0.3}, 1 / 2),
        ({"p": 0.5, "family": "lognormal", "shape": 0.8}, 0.64),
    ]
    for options, unit_variance in cases:
        found = sf.sample_size(1.2, method="asymptotic", **options)
        assert found.n == np.ceil(unit_variance * (Z / np.log(1.2)) ** 2)
        assert found.precision == pytest.approx(np.exp(Z * np.sqrt(unit_variance / found.n)))


def test_exponential_failures_against_the_chi_square():
    found = sf.sample_size(2, p=0.1, family="exponential", withdrawals={-1: 0.5}, random_state=0)
    factors = np.sqrt(stats.chi2.ppf(0.975, 2 * SIZES) / stats.chi2.ppf(0.025, 2 * SIZES))
    assert found.scheme.m == SIZES[factors <= 2][0]
    assert found.n == 2 * found.scheme.m


def test_lognormal_sigma_against_the_chi_square():
    found = sf.sample_size(1.6, "shape", family="lognormal", random_state=0)
    factors = (stats.chi2.ppf(0.975, SIZES - 1) / stats.chi2.ppf(0.025, SIZES - 1)) ** 0.25
    assert found.n == SIZES[factors <= 1.6][0]


def test_assurance_against_the_t_interval():
    # The target lies midway between two sizes, so simulation error does not decide between them.
    found = sf.sample_size(2.85, p=0.5, family="normal", scale=3, assurance=0.9, random_state=0)
    sd = 3 * np.sqrt(stats.chi2.ppf(0.9, SIZES - 1) / (SIZES - 1))
    widths = stats.t.ppf(0.975, SIZES - 1) * sd / np.sqrt(SIZES)
    assert found.n == SIZES[widths <= 2.85][0]
    assert found.precision == pytest.approx(widths[widths <= 2.85][0], rel=0.02)
    assert "plus or minus" in repr(found)


@pytest.mark.parametrize(
    ("precision", "options", "message"),
    [
        (0.2, {"target": "shape"}, "write 1.2"),
        (1.5, {}, "go together"),
        (1.5, {"p": 0.1}, "planning value"),
        (1.001, {"target": "shape"}, "would need about"),
        (1.5, {"target": "shape", "family": "exponential"}, "no shape"),
        (1.5, {"p": 0.1, "family": "gamma", "shape": 2, "method": "monte_carlo"}, "no pivots"),
        (1.5, {"target": "shape", "method": "asymptotic", "assurance": 0.9}, "assurance needs"),
    ],
)
def test_impossible_sizes_are_refused(precision, options, message):
    with pytest.raises(sf.DataError, match=message):
        sf.sample_size(precision, **options)


@pytest.mark.parametrize(
    ("reliability", "confidence", "failures", "n"),
    [
        (0.9, 0.9, 0, 22),
        (0.95, 0.95, 0, 59),
        (0.99, 0.95, 0, 299),
        (0.9, 0.9, 1, 38),
        (0.95, 0.95, 2, 124),
    ],
)
def test_success_runs(reliability, confidence, failures, n):
    assert sf.demonstration_test(reliability, confidence, failures=failures).n == n
    assert stats.binom.sf(failures, n - 1, 1 - reliability) < confidence


def test_weibull_test_time_has_a_closed_form():
    test = sf.demonstration_test(0.99, 0.9, life=500, shape=2.5, n=7)
    table = test.tradeoff([1, 7, 1000])
    assert_allclose(table["time"], 500 * (np.log(0.1) / (table["n"] * np.log(0.99))) ** 0.4)
    assert test.time == pytest.approx(table["time"][1])
    assert test.confidence == pytest.approx(0.9)


@pytest.mark.parametrize(
    ("family", "law"),
    [
        ("weibull", stats.weibull_min),
        ("lognormal", stats.lognorm),
        ("loglogistic", stats.fisk),
        ("gamma", stats.gamma),
        ("birnbaum_saunders", stats.fatiguelife),
    ],
)
def test_units_and_time_agree_with_scipy(family, law):
    options = {"life": 100, "shape": 1.5, "failures": 2, "family": family}
    for n in (3, 12, 500):
        test = sf.demonstration_test(0.95, 0.8, n=n, **options)
        failing = [law.cdf(test.time / 100 * law.isf(r, 1.5), 1.5) for r in (0.95, 0.99)]
        assert stats.binom.cdf(2, n, failing[0]) == pytest.approx(0.2)
        assert test.pass_probability(0.99) == pytest.approx(stats.binom.cdf(2, n, failing[1]))
        assert sf.demonstration_test(0.95, 0.8, time=test.time, **options).n == n
        assert sf.demonstration_test(0.95, 0.8, time=test.time * 0.9999, **options).n == n + 1


def test_a_very_long_test_needs_the_fewest_units():
    assert sf.demonstration_test(0.9, shape=5, time=100, failures=1).n == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 5, "time": 2, "shape": 2}, "not both"),
        ({"time": 2}, "planning value"),
        ({"n": 5}, "planning value"),
        ({"n": 2, "failures": 2, "shape": 2}, "must exceed failures"),
        ({"time": 1e-6, "shape": 3}, "more than"),
        ({"family": "normal"}, "positive lives"),
        ({"confidence": 90}, "write 0.9"),
    ],
)
def test_impossible_demonstrations_are_refused(options, message):
    with pytest.raises(sf.DataError, match=message):
        sf.demonstration_test(0.9, **options)


def test_a_demonstration_says_that_its_numbers_are_times():
    facts = sf.demonstration_test(0.9, 0.9).summary().facts
    assert facts["Claim"] == "90% outlive a time of 1"
    assert facts["Test"] == "22 units, each run for a time of 1"
