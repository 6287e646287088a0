"""A user's function, hazard ratios, replacement ages and stress against strength."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats

import survfit as sf

pytestmark = pytest.mark.filterwarnings("ignore:.*never pays:survfit.SurvfitWarning")
RNG = np.random.default_rng(24)
X = np.repeat([0.0, 1.0], 12)
LIVES = 100 * RNG.weibull(2.5, 24) * np.exp(-0.5 * X)
DATA = pd.DataFrame({"t": np.minimum(LIVES, 100), "e": LIVES < 100, "x": X})
SLOPE = sf.WeibullAFT("Surv(t, e) ~ x").fit(DATA)
ONE = sf.WeibullAFT("Surv(t, e) ~ 1").fit(DATA[:12])


def weibull_loglik(data, shape, scale):
    law = stats.weibull_min(shape, scale=scale)
    return np.where(data.e, law.logpdf(data.t), law.logsf(data.t)).sum()


def deviance(loglik, start, top):
    """Return twice the drop from `top` to the maximum of a function."""
    found = optimize.minimize(lambda v: -loglik(*v), start, method="BFGS", options={"gtol": 1e-4})
    return 2 * (top + found.fun)


def ends(frame):
    return frame[["lower", "upper"]].to_numpy().ravel()


CUTOFF = stats.chi2.ppf(0.95, 1)


def test_a_hazard_ratio_has_the_limits_of_a_direct_profile():
    found = SLOPE.hazard_ratio({"x": 1}, {"x": 0}, method="profile")
    assert found["estimate"].item() == pytest.approx(
        np.exp(-SLOPE.coef_[0] / SLOPE.params_["sigma"])
    )
    for ratio in ends(found):

        def loglik(mu, log_shape, ratio=ratio):
            shape = np.exp(log_shape)
            return weibull_loglik(DATA, shape, np.exp(mu) * ratio ** (-X / shape))

        assert deviance(loglik, [4.5, 1], SLOPE.loglik_) == pytest.approx(CUTOFF, abs=1e-3)


@pytest.mark.parametrize("size", [1e-12, 1, 1e9])
def test_a_function_has_the_limits_of_the_same_quantity_by_another_name(size):
    functions = {
        "ratio": lambda p: size * np.exp(-p["x"] * p["shape"]),
        "B10": lambda p: size * np.exp(p["Intercept"] + p["sigma"] * np.log(-np.log(0.9))),
        "shape": lambda p: size / p["sigma"],
    }
    wanted = [
        SLOPE.hazard_ratio({"x": 1}, {"x": 0}),
        SLOPE.predict_quantile({"x": 0}, 0.1, level=0.95),
    ]
    wanted = pd.concat([*wanted, SLOPE.confint("shape")])
    found = SLOPE.confint(functions)
    assert list(found.index) == list(functions)
    assert found.to_numpy() / size == pytest.approx(wanted[found.columns].to_numpy(), rel=1e-4)


def test_walds_limits_of_a_function_are_the_delta_methods():
    _, b, sigma = SLOPE.params_
    gradient = np.array([0, 1 / sigma, -b / sigma**2])
    reach = special.ndtri(0.95) * np.sqrt(gradient @ SLOPE.cov_ @ gradient)
    found = SLOPE.confint({"f": lambda p: p["x"] / p["sigma"]}, method="wald", alternative="less")
    assert ends(found) == pytest.approx([-np.inf, b / sigma + reach])


def test_a_function_of_one_parameter_follows_it_to_a_boundary():
    model = sf.LimitedFailure("t ~ 1").fit(DATA[DATA.e])
    lower = model.confint("fraction")["lower"].item()
    assert lower < model.params_["fraction"] == 1
    assert ends(model.confint({"sound": lambda p: 1 - p["fraction"]})) == pytest.approx(
        [0, 1 - lower]
    )


def test_a_function_that_turns_takes_in_its_least_value():
    lower, upper = ends(ONE.confint("shape"))
    found = ONE.confint({"f": lambda p: (p["shape"] - lower - 0.2) ** 2})
    assert ends(found) == pytest.approx([0, (upper - lower - 0.2) ** 2], abs=1e-5)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (3, "must be a function"),
        (lambda p: p["sigam"], "no parameter. Did you mean 'sigma'"),
        (lambda p: math.exp(p["x"]), "failed with TypeError"),
        (lambda p: np.sum(p["x"]), "one number for each element"),
        (lambda p: 1.0, "reads no parameter"),
        (lambda p: np.log(p["x"]) * p["sigma"], "it is nan at x = -0"),
        (lambda p: p["sigma"] / (p["x"] - SLOPE.coef_[0] - 0.05), "passes through infinity"),
        (lambda p: 1 / (p["x"] - SLOPE.coef_[0] - 0.05), "passes through infinity"),
        (lambda p: 1.0 * (p["x"] + p["sigma"] > SLOPE.params_[1:].sum() + 0.1), "has no slope"),
    ],
)
def test_a_function_that_cannot_be_used_is_refused(function, words):
    with pytest.raises(sf.DataError, match=words):
        SLOPE.confint({"f": function})


def test_a_hazard_ratio_that_changes_needs_a_time():
    for estimator in (sf.LogNormalAFT, lambda f: sf.WeibullAFT(f, scale_formula="~ x")):
        model = estimator("Surv(t, e) ~ x").fit(DATA)
        with pytest.raises(sf.DataError, match="changes with time"):
            model.hazard_ratio({"x": 1}, {"x": 0})
        first, second = (model.predict_hazard({"x": x}, [30, 90])["estimate"] for x in (1, 0))
        found = model.hazard_ratio({"x": 1}, {"x": 0}, t=[30, 90], level=None)
        assert found["estimate"].to_numpy() == pytest.approx(first.to_numpy() / second.to_numpy())
    with pytest.raises(sf.DataError, match="no hazard ratio at this t"):
        model.hazard_ratio({"x": 1}, {"x": 0}, t=0)


def least_cost(law, ratio):
    """Return the best age and its cost rate, from a fine grid."""
    ages = np.linspace(0, law.ppf(1 - 1e-6), 400_001)
    costs = (1 + (ratio - 1) * law.cdf(ages[1:])) / integrate.cumulative_trapezoid(
        law.sf(ages), ages
    )
    return ages[1 + costs.argmin()], costs.min()


@pytest.mark.parametrize("estimator", [sf.WeibullAFT, sf.LogNormalAFT, sf.GammaAFT])
def test_the_replacement_age_is_the_cheapest(estimator):
    model = estimator("Surv(t, e) ~ x").fit(DATA)
    law, found = (
        model.distribution({"x": 1}),
        model.replacement_age({"x": 1}, 8, level=None).iloc[0],
    )
    age, cost = least_cost(law, 8)
    wanted = [age, cost, 1 - cost * law.mean() / 8]
    assert found[["estimate", "cost_rate", "saving"]].tolist() == pytest.approx(wanted, rel=1e-4)


def test_a_replacement_age_has_the_limits_of_a_direct_profile():
    def standard_age(shape):
        def rise(a):
            served = special.gamma(1 + 1 / shape) * special.gammainc(1 / shape, a**shape)
            return shape * a ** (shape - 1) * served + np.expm1(-(a**shape)) - 1 / 7

        return optimize.brentq(rise, 1e-3, 1e3)

    for age in ends(ONE.replacement_age(cost_ratio=8, method="profile")):
        found = optimize.minimize_scalar(
            lambda k, age=age: -weibull_loglik(DATA[:12], k, age / standard_age(k)), bounds=(1.1, 9)
        )
        assert 2 * (ONE.loglik_ + found.fun) == pytest.approx(CUTOFF, abs=1e-3)


@pytest.mark.parametrize(("shape", "seed"), [(1.3, 0), (1.3, 3), (0.9, 2), (0.5, 0), (4, 0)])
def test_a_limit_of_the_age_is_infinite_where_that_of_the_shape_is_under_one(shape, seed):
    model = sf.WeibullAFT().fit(None, np.random.default_rng(seed).weibull(shape, 15))
    found = model.replacement_age(cost_ratio=8)[["lower", "estimate", "upper"]].iloc[0]
    shapes = model.confint("shape")[["upper", "estimate", "lower"]].iloc[0]
    assert np.isinf(found).tolist() == (shapes < 1).tolist()


def test_a_root_that_is_worse_than_never_replacing_is_not_the_answer():
    model = sf.LogNormalAFT(fixed={"sigma": 0.8}).fit(None, LIVES)
    law = model.distribution()
    ages = law.ppf(np.linspace(0.01, 0.9, 50))
    costs = (1 + 4 * law.cdf(ages)) / [integrate.quad(law.sf, 0, age)[0] for age in ages]
    assert 0 < costs.argmin() < 49
    assert costs.min() > 5 / law.mean()
    with pytest.warns(sf.SurvfitWarning, match="never pays"):
        found = model.replacement_age(cost_ratio=5)
    assert found[["estimate", "upper", "saving"]].iloc[0].tolist() == [np.inf, np.inf, 0]
    assert found["cost_rate"].item() == pytest.approx(5 / law.mean())
    assert "never pays" in found.attrs["note"]


@pytest.mark.parametrize("ratio", [None, 1, 0.2, np.inf])
def test_a_cost_ratio_must_be_above_one(ratio):
    with pytest.raises(sf.DataError, match="cost_ratio"):
        ONE.replacement_age(cost_ratio=ratio)


def test_the_plot_of_costs_has_its_lowest_point_at_the_best_age():
    plt = pytest.importorskip("matplotlib.pyplot")
    ax, best = ONE.plot_replacement(cost_ratio=8), ONE.replacement_age(cost_ratio=8).iloc[0]
    ages, costs = ax.lines[0].get_data()
    assert ages[costs.argmin()] == pytest.approx(best["estimate"], rel=0.03)
    assert f"to {best['upper']:.4g}" in ax.texts[0].get_text()
    plt.close(ax.figure)


def test_exponential_stress_and_strength_have_the_limits_of_the_f_law():
    stress, strength = RNG.exponential(1, 6), RNG.exponential(20, 9)
    found = sf.stress_strength(
        *(sf.ExponentialAFT().fit(None, each) for each in (stress, strength))
    )
    odds = strength.mean() / stress.mean() / np.r_[1, stats.f.ppf([0.975, 0.025], 18, 12)]
    assert special.logit(found.to_numpy()[0]) == pytest.approx(np.log(odds), abs=2e-3)


def test_two_groups_of_one_normal_fit_have_the_limits_of_the_noncentral_t_law():
    model = sf.NormalProgressive("y ~ x").fit({"y": 4 * X + RNG.normal(size=24), "x": X})
    found = sf.stress_strength((model, {"x": 0}), (model, {"x": 1}))
    t = model.coef_[0] / (model.params_["sigma"] * np.sqrt(24 / 22 / 6))
    shifts = [
        optimize.brentq(lambda d, q=q: stats.nct.cdf(t, 22, d) - q, t / 2, 1.5 * t)
        for q in (0.975, 0.025)
    ]
    assert special.ndtri(ends(found)) == pytest.approx(np.array(shifts) / np.sqrt(12), rel=2e-3)


@pytest.mark.parametrize(("gap", "spread"), [(1, 1), (-9, 0.001), (30, 2), (3, 300)])
def test_the_smaller_chance_keeps_its_digits(gap, spread):
    def known(mu, sigma):
        return sf.NormalProgressive(fixed={"mu": mu, "sigma": sigma}).fit(None, [mu])

    found = sf.stress_strength(known(gap, spread), known(0, 1)).to_numpy()
    assert found == pytest.approx(special.ndtr(-gap / np.hypot(1, spread)), rel=1e-6, abs=0)


@pytest.mark.parametrize("estimator", [sf.WeibullAFT(), sf.GammaAFT(), sf.AFT(family="fisk")])
def test_a_normal_stress_meets_a_positive_strength(estimator):
    stress, strength = (
        sf.NormalProgressive().fit(None, RNG.normal(10, 15, 9)),
        estimator.fit(None, LIVES),
    )
    load, own = stress.distribution(), strength.distribution()
    fails = integrate.quad(lambda v: load.pdf(v) * own.cdf(v), 0, 300)[0]
    assert 1 - sf.stress_strength(stress, strength, level=None)["estimate"].item() == pytest.approx(
        fails
    )


def test_all_the_failures_to_come_are_those_of_the_weak_survivors():
    model = sf.LimitedFailure().fit(
        None, sf.Surv([*LIVES[:12], 110], [1] * 12 + [0], count=[1] * 12 + [80])
    )
    weak = model.membership()["can fail"].iloc[-1]
    found = model.forecast([100, np.inf])
    assert found["estimate"].iloc[1] == pytest.approx(80 * weak)
    assert (found.iloc[1] >= found.iloc[0]).all()
    assert ONE.forecast(np.inf, age=5, count=7).iloc[0].tolist() == [np.inf, 7, 7, 7, 7]


@pytest.mark.parametrize("ratio", [8, 1e4])
def test_a_replacement_ages_limits_are_its_extremes_over_the_likelihood_region(ratio):
    """Given the shape, the age is proportional to the scale, whose range is in Lambert's W."""
    hours = 100 * np.random.default_rng(3).weibull(3.5, 15)
    k = np.geomspace(1.2, 12, 4000)
    total = (hours ** k[:, None]).sum(axis=1)
    profile = 15 * np.log(k / total) + k * np.log(hours).sum()
    spare = profile - profile.max() + CUTOFF / 2
    k, total, spare = k[spare > 0], total[spare > 0], spare[spare > 0]

    def condition(age):
        served = special.gamma(1 + 1 / k) * special.gammainc(1 / k, age**k)
        return k * age ** (k - 1) * served + np.expm1(-(age**k)) - 1 / (ratio - 1)

    ages = optimize.newton(condition, ((k - 1) * (ratio - 1)) ** (-1 / k), tol=1e-12)
    low, high = (
        ages * (-total / 15 / special.lambertw(-np.exp(-1 - spare / 15), branch).real) ** (1 / k)
        for branch in (-1, 0)
    )
    found = sf.WeibullAFT().fit(None, hours).replacement_age(cost_ratio=ratio, method="profile")
    assert ends(found) == pytest.approx([low.min(), high.max()], rel=1e-3)


def test_a_function_that_mixes_its_elements_is_refused():
    with pytest.raises(sf.DataError, match="element"):
        ONE.confint({"f": lambda p: p["scale"] * np.mean(p["shape"])})


def test_a_function_that_is_a_tail_probability_has_the_predictions_limits():
    found = ONE.confint({"F": lambda p: -np.expm1(-((1 / p["scale"]) ** p["shape"]))})
    own = ONE.predict_survival(t=1, level=0.95)
    assert ends(found) == pytest.approx(1 - ends(own)[::-1], rel=0.01)
