"""Fixed parameters and right truncation, for every regression."""

import pickle

import dask.dataframe as dd
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import survfit as sf
from tests.estimators.lives import ALL, LOG_TIME, MIXED, law_of, lives
from tests.models.direct import assert_is_the_maximum, loglik

DATA, W = lives(), sf.WeibullAFT
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:scipy")


@pytest.mark.parametrize("cls", ALL)
def test_any_parameter_can_be_fixed(cls):
    free = cls("Surv(t, e) ~ x").fit(DATA)
    for name, limits in free.confint(method="profile").iterrows():
        model = cls("Surv(t, e) ~ x", fixed={name: limits["upper"]}).fit(DATA)
        assert (model.params_[name], model.bse_[name]) == (pytest.approx(limits["upper"]), 0)
        assert model.aic_ == pytest.approx(2 * len(free.params_) - 2 - 2 * model.loglik_)
        assert sf.anova(model, free, method="asymptotic")["pvalue"].iloc[1] == pytest.approx(
            0.05, rel=1e-3
        )
        row = model.summary().to_frame().loc[name]
        assert row["lower"] == row["estimate"] == row["upper"]
        law = law_of(cls, model.params_, DATA.x[:3])
        assert_allclose(pickle.loads(pickle.dumps(model)).predict(DATA[:3]), law.median())


@pytest.mark.parametrize("fixed", [{"shape": 2}, {"x": 0.2}, {"Intercept": 2, "sigma": 0.6}])
def test_against_a_direct_likelihood_in_memory_and_on_dask(fixed):
    model = W(f"{MIXED} ~ x", fixed=fixed).fit(DATA)
    assert_is_the_maximum(model, lambda p: loglik(law_of(W, p, DATA.x), DATA.lo, DATA.hi))
    lazy = W(f"{MIXED} ~ x", fixed=fixed).fit(dd.from_pandas(DATA, 3))
    assert_allclose(lazy.cov_, model.cov_, rtol=1e-6, atol=1e-6 * model.bse_.max() ** 2)
    assert_allclose(model.results_.bse, model.bse_)
    assert model.results_.aic == pytest.approx(model.aic_) == lazy.aic_


@pytest.mark.parametrize("y", [sf.TypeII([12, 31, 40, 58], 9), sf.Surv(DATA.t, DATA.e)])
def test_a_weibull_of_shape_1_is_the_exponential(y):
    models = W(fixed={"shape": 1}).fit(None, y), sf.ExponentialAFT().fit(None, y)
    assert_allclose(*(each.predict_quantile(p=0.1, level=0.9) for each in models), rtol=1e-6)
    assert_allclose(*(each.predict_interval(n_resamples=99) for each in models), rtol=1e-5)


def test_a_known_shape_has_exact_limits():
    times = np.array([12.0, 31, 40, 58])
    limits = W(fixed={"shape": 2}).fit(None, sf.TypeII(times, 9)).confint("scale")
    total = (times**2).sum() + 5 * 58**2
    assert_allclose(limits.iloc[0, 1:], np.sqrt(2 * total / stats.chi2(8).ppf([0.975, 0.025])))


def test_a_fixed_slope_is_an_offset():
    fixed, offset = W("Surv(t, e) ~ x + g", fixed={"x": 0.5}), W("Surv(t, e) ~ g + offset(x / 2)")
    models = fixed.fit(DATA), offset.fit(DATA)
    assert_allclose(*(each.predict_survival(DATA[:3], 5, level=0.9) for each in models), rtol=1e-6)
    assert_allclose(*(each.anova("asymptotic") for each in models), rtol=1e-6)


def test_every_parameter_can_be_fixed_at_once():
    model = W(fixed={"shape": 2, "scale": 9}).fit(None, DATA.t)
    assert model.loglik_ == pytest.approx(stats.weibull_min(2, scale=9).logpdf(DATA.t).sum())
    assert sf.anova(model, W().fit(None, DATA.t), method="asymptotic")["df"].iloc[1] == 2
    assert model.summary().to_frame()["se"].tolist() == [0] * 4
    assert model.forecast(9, age=0, count=100)["estimate"][0] == pytest.approx(63.212, abs=1e-3)


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        *(({"shpe": 2}, "Did you mean 'shape'"), ({"shape": 0}, "above 0"), ({"x": "1"}, "number")),
        *(({"shape": 2, "sigma": 0.5}, "twice"), ({"scale": 2}, "depends on covariates")),
        (["shape"], "must be a dict"),
    ],
)
def test_a_bad_fixed_value_is_refused(fixed, message):
    with pytest.raises(sf.DataError, match=message):
        W("Surv(t, e) ~ x", fixed=fixed).fit(DATA)


def test_different_fixed_values_are_not_nested():
    small, large = W("t ~ 1", fixed={"shape": 2}), W("t ~ x", fixed={"shape": 3})
    with pytest.raises(sf.DataError, match="not a special case"):
        sf.anova(small.fit(DATA), large.fit(DATA))


def truncated():
    data = lives(400)
    data["age"] = np.where(data.w == 1, np.inf, np.random.default_rng(0).uniform(6, 25, 400))
    return data[data.t < data.age]


@pytest.mark.parametrize("entry", ["", ", entry=entry"])
@pytest.mark.parametrize("cls", LOG_TIME)
def test_right_truncation_with_every_censoring(cls, entry):
    data = truncated()
    formula = f'Surv(lo, hi, type="interval2", right_truncation=age{entry}) ~ x'
    model, start = cls(formula).fit(data), data.entry if entry else 0.0
    assert_is_the_maximum(
        model, lambda p: loglik(law_of(cls, p, data.x), data.lo, data.hi, start, data.age)
    )
    assert_allclose(cls(formula).fit(dd.from_pandas(data, 2)).params_, model.params_, rtol=1e-5)


def test_a_truncated_sample_is_simulated_checked_and_drawn_as_one():
    life = 10 * np.random.default_rng(0).weibull(2, 3000)
    y = sf.Surv(life[(life > 2) & (life < 12)], entry=2, right_truncation=12)
    model = W().fit(None, y)
    assert model.confint().attrs["method"] in ("empirical", "wald")
    assert "right truncation" in model.summary().facts["Censoring"]
    assert stats.ks_2samp(model.simulate(random_state=0).time, y.time).pvalue > 0.05
    assert stats.kstest(model.residuals("cox_snell"), "expon").pvalue > 0.05
    points = next(
        each for each in model.plot_probability(level=None).lines if each.get_ls() == "None"
    )
    assert_allclose(points.get_ydata(), model.distribution().cdf(points.get_xdata()), atol=0.02)
    for call in (
        sf.plotting_positions,
        sf.EDFTest().test,
        lambda y: sf.TwoParameterExponential().fit(None, y),
    ):
        with pytest.raises(sf.DataError, match="right truncation"):
            call(sf.Surv(y.time, right_truncation=12))


def test_truncated_data_that_leave_the_scale_free():
    with pytest.raises(sf.NoMaximumError, match="right truncation"):
        W().fit(None, sf.Surv([5.0, 8.0, 9.0, 9.5, 9.9], right_truncation=10))
    with pytest.raises(sf.DataError, match="working at its right truncation"):
        sf.Surv([5, 10], [1, 0], right_truncation=10)


@pytest.mark.parametrize("cls", [W, sf.GammaAFT, sf.BirnbaumSaunders])
def test_the_limits_say_how_many_lives_truncation_hides(cls):
    life = stats.weibull_min(3).ppf(np.linspace(0.02, 0.8, 30))
    ages = np.where(np.arange(30) % 10, 1.18, np.inf)
    hidden = cls().fit(None, sf.Surv(life, right_truncation=ages))
    share = 0.9 * np.ravel(hidden.predict_survival(t=1.18)["estimate"])[0]
    assert f"{share:.0%} of lives end past" in hidden.confint().attrs["note"]
    assert "of lives end past" in str(hidden.summary())
    model = cls().fit(None, sf.Surv(life, right_truncation=5.0))
    assert "of lives end past" not in model.confint().attrs["note"]


def test_a_truncated_residual_is_the_hazard_given_that_the_unit_would_be_seen():
    life = 10 * np.random.default_rng(0).weibull(2, 400)
    seen = life[life < 11]
    model = W().fit(None, sf.Surv(seen, right_truncation=11))
    cdf = stats.weibull_min(
        model.textbook_params_["shape"], scale=model.textbook_params_["scale"]
    ).cdf
    assert_allclose(model.residuals("cox_snell"), -np.log1p(-cdf(seen) / cdf(11)))
