"""What holds for every method: transforms, sides, p-values, open limits and fallbacks."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import survfit as sf
from tests.intervals.examples import FLUID, ends, example

ALL = ["wald", "asymptotic", "profile", "score", "adjusted", "empirical", "pivotal", "bootstrap"]
SEED = {"n_resamples": 999, "random_state": 3}


@pytest.mark.parametrize("method", ALL)
def test_limits_follow_monotone_transforms(method):
    names = ["Intercept", "scale", "sigma", "shape"]
    u, scale, sigma, shape = ends(example("fluid_type2").confint(names, method=method, **SEED))
    assert_allclose(scale, np.exp(u))
    assert_allclose(shape, 1 / sigma[::-1])


@pytest.mark.parametrize("method", ALL)
def test_a_bound_is_one_end_of_a_wider_interval(method):
    model, new = example("capacitor"), {"celsius": 170, "volts": 200}
    calls = [
        (lambda **k: model.confint(["volts", "shape"], **k), [-np.inf, 0], np.inf),
        (lambda **k: model.predict_survival(new, 500, **k), 0, 1),
    ]
    for call, least, most in calls:
        both = call(level=0.9, method=method, **SEED)
        lower = call(level=0.95, method=method, alternative="greater", **SEED)
        upper = call(level=0.95, method=method, alternative="less", **SEED)
        assert_allclose(np.c_[lower["lower"], upper["upper"]], ends(both), rtol=1e-6)
        assert_array_equal(lower["upper"], most)
        assert_array_equal(upper["lower"], least)


@pytest.mark.parametrize("method", ["profile", "score", "adjusted", "empirical"])
@pytest.mark.parametrize("estimator", [sf.LogNormalAFT, sf.GammaAFT])
def test_bounds_on_a_quantile_and_on_survival_are_one_statement(method, estimator):
    model = example("fluid_time", estimator)
    life = ends(model.predict_quantile(p=0.2, level=0.9, method=method))[0]
    survival = ends(model.predict_survival(t=life, level=0.9, method=method))
    assert_allclose(np.diag(survival), 0.8, atol=2e-5)


@pytest.mark.parametrize("method", ALL)
def test_the_interval_at_the_level_of_the_p_value_ends_at_zero(method):
    model = example("capacitor")
    row = model.summary(method=method, **SEED).to_frame().loc["celsius"]
    assert (row["pvalue"] <= 0.05) == (row["upper"] < 0)
    wider, narrower = (
        model.confint("celsius", 1 - row["pvalue"] * factor, method, **SEED)["upper"].iloc[0]
        for factor in (0.999, 1.001)
    )
    assert narrower < 0 < wider
    less = model.summary(method=method, alternative="less", **SEED).to_frame()
    assert_allclose(less.loc["celsius", "pvalue"], row["pvalue"] / 2)


def test_a_null_at_the_estimate_has_a_p_value_near_one():
    data = pd.DataFrame({"t": np.tile(FLUID, 2), "x": np.repeat([0.0, 1.0], 19)})
    for method in ("profile", "adjusted", "empirical"):
        table = sf.WeibullAFT("t ~ x").fit(data).summary(method=method).to_frame()
        assert_allclose(table.loc["x", "pvalue"], 1, atol=1e-4)


@pytest.mark.parametrize(("r", "bounded"), [(3, False), (4, False), (5, True)])
def test_the_score_interval_for_sigma_is_unbounded_with_few_failures(r, bounded):
    found = (
        sf.WeibullAFT()
        .fit(None, sf.TypeII(FLUID[:r], 10))
        .confint(["sigma", "shape"], method="score")
    )
    assert np.isfinite(found.loc["sigma", "upper"]) == bounded
    assert (found.loc["shape", "lower"] > 0) == bounded
    assert found.attrs["note"] == ""


def test_a_likelihood_that_levels_off_gives_an_infinite_limit():
    model = sf.BirnbaumSaunders().fit(None, sf.TypeII([1.0, 2.0, 10.0], 10))
    found = model.confint(["alpha", "beta"], method="profile")
    assert_array_equal(found["upper"], np.inf)
    assert (found["lower"] > 0).all()


def test_an_asymptotic_limit_below_zero_becomes_zero():
    found = (
        sf.WeibullAFT().fit(None, sf.TypeII(FLUID[:2], 10)).confint("sigma", method="asymptotic")
    )
    assert found["lower"].iloc[0] == 0


@pytest.mark.parametrize("name", ["fluid_type2", "fluid_time", "fluid_random"])
def test_limits_follow_the_time_unit(name):
    response = {
        "fluid_type2": lambda c: sf.TypeII(c * FLUID[:10], 19),
        "fluid_time": lambda c: sf.Surv(c * np.minimum(FLUID, 10), FLUID < 10, limit=10 * c),
        "fluid_random": lambda c: sf.Surv(c * FLUID, np.arange(19) % 3 != 1),
    }[name]
    for estimator in (sf.WeibullAFT, sf.GammaAFT, sf.NormalProgressive):
        one, other = (estimator().fit(None, response(c)) for c in (1.0, 1e9))
        small, large = (ends(m.predict_quantile(p=0.4, level=0.95)) for m in (one, other))
        assert_allclose(large / 1e9, small, rtol=1e-5)


def test_counts_equal_repeated_rows():
    counts, failed = 1 + np.arange(19) % 3, np.arange(19) % 4 > 0
    counted = sf.WeibullAFT().fit(None, sf.Surv(FLUID, failed, count=counts))
    repeated = sf.WeibullAFT().fit(None, sf.Surv(FLUID.repeat(counts), failed.repeat(counts)))
    assert_allclose(counted.confint(), repeated.confint(), rtol=1e-7)


def test_many_rows_get_the_limits_that_each_gets_alone():
    model, celsius = example("motorette"), np.tile(np.linspace(100, 220, 40), 2)
    together = ends(model.predict_quantile({"celsius": celsius}, 0.1, level=0.95))
    for i in (0, 57):
        alone = ends(model.predict_quantile({"celsius": celsius[i]}, 0.1, level=0.95))
        assert_allclose(together[[i]], alone, rtol=1e-7)


def test_values_that_no_parameter_affects_have_no_width():
    found = example("fluid_time").predict_survival(t=[0, 2, 9, np.inf], age=3, level=0.95)
    assert_array_equal(ends(found)[[0, 1, 3]], [[1, 1], [1, 1], [0, 0]])
    assert 0 < found["lower"].iloc[2] < found["upper"].iloc[2] < 1


@pytest.mark.parametrize("method", ["wald", "auto", "bootstrap"])
def test_no_limit_falls_short_of_the_age(method):
    found = example("fluid_type2").predict_quantile(
        p=0.01, age=40, level=0.99, method=method, **SEED
    )
    assert 40 < found["lower"].iloc[0] < found["estimate"].iloc[0]


@pytest.mark.parametrize(
    ("name", "estimator", "method"),
    [
        ("fluid_type2", sf.ExponentialAFT, "exact"),
        ("fluid_type2", sf.WeibullAFT, "adjusted"),
        ("fluid_type2", sf.GammaAFT, "adjusted"),
        ("capacitor", sf.LogNormalAFT, "adjusted"),
        ("fluid_time", sf.WeibullAFT, "empirical"),
        ("fluid_random", sf.BirnbaumSaunders, "empirical"),
    ],
)
def test_what_auto_takes(name, estimator, method):
    model = example(name, estimator)
    assert model.confint().attrs["method"] == method
    assert f"method {method}" in str(model.summary())


def test_auto_says_when_it_falls_back():
    two_cells = sf.Surv([0, 1, 2], [1, 2, None], type="interval2", count=[3, 9, 5])
    cases = [
        (example("motorette", penalty=1.0), "wald", "unpenalised"),
        (example("motorette", cov_type="robust", penalty=1.0), "wald", "robust"),
        (sf.WeibullAFT().fit(None, sf.Surv([1.0, 2.0], [1, 0])), "profile", "too few distinct"),
    ]
    for model, method, words in cases:
        found = model.confint()
        assert found.attrs["method"] == method
        assert words in found.attrs["note"]
        assert words in " ".join(model.summary().notes)
    assert sf.WeibullAFT().fit(None, two_cells).confint().attrs["method"] == "empirical"


@pytest.mark.parametrize(
    ("name", "estimator", "method", "words"),
    [
        ("fluid_time", sf.WeibullAFT, "pivotal", "failure-censored"),
        ("fluid_type2", sf.GammaAFT, "pivotal", "location-scale"),
        ("fluid_random", sf.WeibullAFT, "score", "limit="),
        ("fluid_random", sf.WeibullAFT, "asymptotic", "limit="),
        ("fluid_type2", sf.WeibullAFT, "exact", "exponential"),
        ("fluid_time", sf.ExponentialAFT, "exact", "Type-II"),
        ("fluid_type2", sf.WeibullAFT, "cube_root", "isn't offered"),
    ],
)
def test_a_method_that_does_not_apply_is_refused(name, estimator, method, words):
    with pytest.raises(sf.DataError, match=f"{words}.*The methods that apply are 'auto', 'wald'"):
        example(name, estimator).confint(method=method)


def test_too_few_resamples_are_refused():
    with pytest.raises(sf.DataError, match="too few for level=0.99"):
        example("fluid_type2").confint(level=0.99, method="pivotal", n_resamples=99)


def test_the_bootstrap_reports_samples_without_a_maximum():
    model = sf.WeibullAFT().fit(None, sf.Surv([2.0, 5, 9, 9, 9], [1, 1, 0, 0, 0], limit=9))
    with pytest.warns(sf.SurvfitWarning, match="of 999 simulated samples had no maximum"):
        found = model.confint(method="bootstrap", **SEED)
    assert "had no maximum" in found.attrs["note"]


def test_a_rare_level_in_a_large_fit_does_not_get_wald_limits():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"t": rng.weibull(2, 3000), "rare": np.arange(3000) < 3})
    assert sf.WeibullAFT("t ~ rare").fit(data).confint().attrs["method"] == "adjusted"
