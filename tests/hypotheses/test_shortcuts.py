"""The default p-values of large samples, against full simulations and published limits."""

import numpy as np
import pytest
from scipy import integrate, special, stats
from sklearn.base import clone

import survfit as sf
from survfit.hypotheses.goodness.limit import limit_pvalue, quadratic_form_tail

pytestmark = pytest.mark.filterwarnings("ignore:.*simulated samples had")


def censored(rng, n, reach):
    life, stop = rng.weibull(2, n), rng.uniform(0, reach, n)
    return sf.Surv(np.minimum(life, stop), life < stop)


def agrees(test, samples, method, n_resamples=500):
    """Check the default against a simulation in full, and return it."""
    quick = test.test(*samples)
    full = clone(test).set_params(n_resamples=n_resamples, random_state=0).test(*samples)
    assert (quick.method, quick.statistic) == (method, pytest.approx(full.statistic))
    assert full.n_resamples > 0.9 * n_resamples
    assert abs(quick.pvalue - full.pvalue) < 4 * np.hypot(quick.pvalue_se or 0, full.pvalue_se)
    return quick


@pytest.mark.parametrize("value", [0.5, 4.0, 9.5, 60.0])
def test_the_saddlepoint_tail(value):
    tail = quadratic_form_tail(np.full(4, 3.0), 3 * value)
    assert tail == pytest.approx(stats.chi2.sf(value, 4), rel=0.03)


@pytest.mark.parametrize(
    ("family", "statistic", "point"),
    [  # the upper 5% points of Stephens (1974, 1977)
        ("normal", "ad", 0.752),
        ("normal", "cvm", 0.126),
        ("exponential", "ad", 1.321),
        ("weibull", "ad", 0.757),
        ("exponential", "ks", 1.094 / np.sqrt(2_000)),
    ],
)
def test_the_limit_law_has_the_published_points(family, statistic, point):
    test = sf.EDFTest(family, statistic)
    tested = test._read({1: sf.Surv(many_lives(family))})
    found = limit_pvalue(
        tested.null, tested.sample, test._observed(tested)[1], point, test._simulator()
    )
    assert found["pvalue"] == pytest.approx(0.05, abs=0.006)


def many_lives(family):
    rng = np.random.default_rng(0)
    return rng.normal(1e6, 1e3, 2_000) if family == "normal" else rng.exponential(size=2_000)


@pytest.mark.parametrize("statistic", ["ad", "ks"])
def test_the_limit_law_under_random_censoring(statistic):
    sample = censored(np.random.default_rng(1), 1_000, 2)
    assert "large-sample" in str(agrees(sf.EDFTest("weibull", statistic), [sample], "asymptotic"))


def test_a_wrong_family_is_rejected_at_a_large_size():
    assert sf.EDFTest("lognormal").test(censored(np.random.default_rng(1), 5_000, 2)).pvalue < 1e-9


def test_few_failures_among_many_units():
    sample = censored(np.random.default_rng(2), 1_000, 0.3)
    assert agrees(sf.EDFTest(), [sample], "bootstrap").n_resamples >= 999


def test_time_censoring_is_simulated_unless_the_failures_are_many():
    life = np.random.default_rng(0).weibull(2, 4_000)
    small, large = (sf.Surv(np.minimum(t, 0.39), t < 0.39, limit=0.39) for t in (life[:900], life))
    assert agrees(sf.EDFTest(), [small], "bootstrap", 200).n_resamples >= 999
    assert sf.EDFTest().test(large).method == "asymptotic"


def test_simulated_generalized_gammas_get_the_statistics_of_a_full_search():
    rng = np.random.default_rng(1)
    groups = {i: censored(rng, 60, 3) for i in range(2)}
    with np.errstate(all="ignore"):
        statistic = sf.HomogeneityTest("generalized_gamma")._procedure(groups).statistic
        statistic.start = statistic.null_parameters
        batch = statistic.draw(statistic.start, 12, rng)
        wide, narrow = (statistic._maximise(batch, free)[1] for free in (1, 0))
        np.testing.assert_allclose(statistic.values(batch), 2 * (wide - narrow), atol=1e-5)


@pytest.mark.parametrize("sizes", [(150,) * 3, (8, 600)])
def test_large_groups_are_simulated_whole(sizes):
    rng = np.random.default_rng(4)
    samples = [censored(rng, n, 2) for n in sizes]
    quick = sf.HomogeneityTest("weibull", random_state=1).test(*samples)
    full = sf.HomogeneityTest("weibull", n_resamples=quick.n_resamples, random_state=1)
    assert (quick.pvalue, quick.n_resamples >= 999) == (full.test(*samples).pvalue, True)


def test_normal_variances_against_bartlett():
    samples = np.random.default_rng(5).normal(size=(6, 60))
    result = sf.HomogeneityTest("normal", "sigma").test(*samples)
    assert abs(result.pvalue - stats.bartlett(*samples).pvalue) < 3 * result.pvalue_se


def test_spacings_and_precedence_take_the_normal_law():
    x, y = np.random.default_rng(6).weibull(2, (2, 3_000))
    agrees(sf.SpacingsTest("weibull"), [x], "asymptotic")
    result = sf.PrecedenceTest().test(x, y)
    assert result.method == "normal"
    assert result.pvalue == pytest.approx(stats.mannwhitneyu(x, y, alternative="less").pvalue)


def test_only_the_default_is_shortened_and_it_is_repeatable():
    lives = np.random.default_rng(7).weibull(2, 90)
    first, again = (clone(sf.EDFTest()).test(each) for each in (lives, 60 * lives[::-1]))
    assert (first.pvalue, first.n_resamples < 9999) == (again.pvalue, True)
    for options in ({"n_resamples": 9999}, {"method": "monte_carlo"}):
        assert clone(sf.EDFTest(**options)).test(lives).n_resamples == 9999


def test_the_marginal_ratio_of_weibull_scales_against_quadrature():
    rng = np.random.default_rng(8)
    a, b = np.sort(rng.weibull(2, 40))[:8], 2 * rng.weibull(2, 12)
    y, units = np.log(np.r_[a, b]), np.r_[np.ones(7), 33, np.ones(12)]
    rates = np.linspace(0.01, 12, 600)[:, None]

    def loglik(difference):
        z = rates * y - difference * (np.arange(20) >= 8)
        terms = 18 * np.log(rates[:, 0]) + z.sum(1) - 20 * special.logsumexp(z, 1, units)
        return np.log(integrate.trapezoid(np.exp(terms)))

    exact = 2 * (max(map(loglik, np.linspace(-3, 5, 200))) - loglik(0))
    result = sf.HomogeneityTest("weibull", n_resamples=19).test(sf.TypeII(a, n=40), b)
    assert result.statistic_name == "marginal_lr"
    assert result.statistic == pytest.approx(exact, abs=0.1)


def test_the_default_for_weibull_scales_has_power_on_both_sides():
    def power(scale, statistic=None):
        test = sf.HomogeneityTest("weibull", statistic=statistic, n_resamples=5_000, random_state=0)
        return test.power(3, 25, dist=[stats.expon(0, scale), stats.expon()]).power

    assert power(0.6, "adjusted_score") < 0.05 < min(power(0.6), power(1 / 0.6))
