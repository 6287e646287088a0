"""A likelihood of the user's, or a scipy distribution, gets all of the inference."""

import math
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

import survfit as sf
from benchmarks.gompertz import Gompertz
from tests.estimators.lives import MIXED, lives
from tests.models.direct import assert_is_the_maximum, loglik

DATA, NEW = lives(), {"x": [0.0, 1.0], "g": "a"}
TIMES = np.array([2.1, 3.9, 5.0, 5.8, 6.6, 7.7, 8.3, 9.6, 11.2, 14.5])


class OwnWeibull(sf.LifeModel):
    parameters = {"scale": "log", "shape": "log"}

    def log_density(self, t, scale, shape):
        return np.log(shape / t) + shape * np.log(t / scale) - (t / scale) ** shape

    def log_survivor(self, t, scale, shape):
        return -((t / scale) ** shape)


class Cured(sf.LifeModel):
    parameters = {"share": "logit", "mean": "log"}

    def log_density(self, t, share, mean):
        return np.log(share / mean) - t / mean

    def log_survivor(self, t, share, mean):
        return np.log1p(share * np.expm1(-t / mean))


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e7])
def test_gompertz_against_a_direct_likelihood_in_any_unit(unit):
    data = DATA.assign(lo=DATA.lo * unit, hi=DATA.hi * unit, entry=DATA.entry * unit)
    left = 'Surv(lo, hi, type="interval2", entry=entry, count=w)'
    model = Gompertz(f"{left} ~ x", formulas={"growth": "~ I(g == 'a')"}).fit(data)
    assert list(model.params_.index)[2:] == ["growth:Intercept", "growth:I(g == 'a')[T.True]"]

    def direct(p):
        rate, growth = np.exp(p[0] + p[1] * data.x), p[2] + p[3] * (data.g == "a")
        law = stats.gompertz(rate / growth, scale=1 / growth)
        return loglik(law, data.lo, data.hi, data.entry, count=data.w)

    assert_is_the_maximum(model, direct)


@pytest.mark.parametrize(
    ("family", "shapes"),
    [
        *((stats.invgauss, [0.4]), (stats.gompertz, [0.2]), (stats.burr12, [3, 0.8])),
        *((stats.invweibull, [2.5]), (stats.rayleigh, []), (stats.exponweib, [2, 1.5])),
        (stats.genpareto, [0.3]),
    ],
)
def test_scipy_families_against_direct_likelihoods(family, shapes):
    rng = np.random.default_rng(1)
    x = rng.normal(size=200)
    life = family(*shapes, scale=np.exp(7 + 1.5 * x)).rvs(random_state=rng)
    stop = rng.exponential(8 * np.median(life), 200)
    rounded, failed = np.arange(200) % 4 == 0, life <= stop
    lo = np.where(failed, np.where(rounded, 0.7 * life, life), stop)
    hi = np.where(failed, np.where(rounded, 1.2 * life, life), np.nan)
    model = sf.AFT(f"{MIXED} ~ x", family=family).fit({"lo": lo, "hi": hi, "x": x})
    assert list(model.params_.index[2:]) == (family.shapes.split(", ") if shapes else [])
    assert_is_the_maximum(
        model, lambda p: loglik(family(*p[2:], scale=np.exp(p[0] + p[1] * x)), lo, hi)
    )
    law = model.distribution({"x": 0.3})
    for method, argument, right in (("quantile", [0.1], law.ppf(0.1)), ("mean", [], law.mean())):
        found = getattr(model, f"predict_{method}")({"x": 0.3}, *argument, level=0.9).iloc[0]
        assert found["lower"] < found["estimate"] == pytest.approx(right, rel=1e-5)
        assert right < found["upper"]


@pytest.mark.parametrize(
    ("formula", "X", "y"),
    [
        ("Surv(t, e) ~ x + g", DATA[:40], None),
        ("t ~ x", DATA[:15], None),
        (f"{MIXED} ~ x", DATA[:40], None),
        ("Surv(entry, t, e) ~ x", DATA[:40], None),
        (None, None, sf.TypeII(TIMES[:5], 12)),
        (None, None, sf.MultiplyTypeII(TIMES[:5], [2, 3, 6, 7, 9], 12)),
    ],
)
@pytest.mark.parametrize(
    "own", [sf.AFT(family=stats.weibull_min), OwnWeibull()], ids=["AFT", "own"]
)
def test_a_weibull_by_another_route_has_the_same_default_limits(own, formula, X, y):
    models = clone(own).set_params(formula=formula).fit(X, y), sf.WeibullAFT(formula).fit(X, y)
    new = None if X is None else NEW
    assert models[0].loglik_ == pytest.approx(models[1].loglik_, abs=1e-8)
    assert_allclose(models[0].confint()[:-1], models[1].confint()[:-1], rtol=1e-3, atol=1e-4)
    assert_allclose(models[0].confint()[-1:], models[1].confint("shape"), rtol=1e-3)
    for call in (
        lambda m: m.predict_quantile(new, 0.1, level=0.95),
        lambda m: m.predict_survival(new, 5, age=2, level=0.95),
        lambda m: m.predict_hazard(new, 5, level=0.95),
        lambda m: m.predict_mean(new, level=0.95),
    ):
        assert_allclose(*map(call, models), rtol=1e-3)


@pytest.mark.parametrize("own", [Gompertz(), sf.AFT(family="invgauss")], ids=["own", "AFT"])
def test_all_of_the_inference(own):
    model = clone(own).set_params(formula="Surv(t, e) ~ x").fit(DATA)
    law, copy = model.distribution({"x": 1}), pickle.loads(pickle.dumps(model))
    assert str(copy.summary()) == str(model.summary())
    assert_allclose(copy.predict_hazard({"x": 1}, 4)["estimate"], law.pdf(4) / law.sf(4))
    assert_allclose(
        model.predict_mean({"x": 1}, age=3)["estimate"],
        law.expect(lb=3, conditional=True),
        rtol=1e-6,
    )
    life = model.predict_interval({"x": 1}, level=0.8, n_resamples=99).iloc[0]
    assert_allclose(law.cdf([life["lower"], life["upper"]]), [0.1, 0.9], atol=0.02)
    count = model.forecast(3, n_resamples=199).iloc[0]
    assert count["lower"] < count["estimate"] < count["upper"]
    assert model.score(DATA) * len(DATA) == pytest.approx(model.results_.llf)
    assert_allclose(model.results_.bse, model.bse_)
    assert model.residuals()["cox_snell"].sum() == pytest.approx(
        -model.distribution(DATA).logsf(DATA.t).sum()
    )
    assert model.anova()["df"].iloc[1] == 1
    assert len(model.simulate(random_state=0)) == len(DATA)
    assert np.isfinite(cross_val_score(own, DATA[["x"]], sf.Surv(DATA.t, DATA.e), cv=2)).all()
    table = sf.compare("Surv(t, e) ~ x", DATA, ["weibull", own])
    assert table["loglik"].drop("weibull").item() == pytest.approx(model.loglik_)
    for plot in ("probability", "survival", "hazard", "life_stress"):
        assert getattr(model, f"plot_{plot}")(DATA, method="wald").has_data()
    assert model.plot_profile("x").has_data()
    with pytest.raises(sf.DataError, match="needs all the rows in memory"):
        clone(model).fit(dd.from_pandas(DATA, 2))


def test_an_infinite_quantile_has_a_finite_lower_limit():
    rng = np.random.default_rng(0)
    life = np.where(rng.random(200) < 0.1, rng.exponential(5, 200), np.inf)
    model = Cured().fit(None, sf.Surv(np.minimum(life, 40), life < 40))
    share = model.confint("share").iloc[0]
    assert share["estimate"] == pytest.approx(special.expit(model.intercept_))
    p = [(share["estimate"] + share["upper"]) / 2, share["upper"] + 0.01]
    found = model.predict_quantile(p=p, level=0.95)
    assert np.isinf(found[["estimate", "upper"]]).all(axis=None)
    least = model.predict_survival(t=found["lower"].iloc[0], level=0.95)["lower"].iloc[0]
    assert least == pytest.approx(1 - p[0], abs=1e-5)
    assert np.isinf(found["lower"].iloc[1])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"log_density": lambda _, t, rate, growth: np.log(rate) + growth * t}, "doesn't match"),
        ({"log_survivor": lambda _, t, rate, growth: np.exp(-rate * t)}, "above 0"),
        (
            {"log_survivor": lambda _, t, rate, growth: np.log(-np.expm1(-rate * t))},
            "rises with time",
        ),
        ({"log_cdf": lambda _, t, rate, growth: np.log(-np.expm1(-rate * t))}, "log_cdf doesn't"),
        ({"log_survivor": lambda _, t, rate, growth: -math.exp(t)}, "takes numpy arrays"),
        ({"log_density": lambda _, t, a, b: t}, r"log_density\(self, t, rate, growth\)"),
        ({"log_density": lambda _, t, rate, growth: t.sum()}, "not their sum"),
        ({"log_density": lambda _, t, rate, growth: np.nan * t}, "undefined"),
        ({"log_density": None}, "It has none"),
        ({"parameters": ["rate", "growth"]}, "by name and link"),
        ({"parameters": {"rate": "exp"}}, "The link of 'rate'"),
        ({"start": lambda _, times: {"rate": -1, "growth": 0}}, "start must return"),
        (
            {"log_survivor": lambda _, t, rate, growth: -rate * np.exp(growth * t) / growth},
            "must be 0 at t = 0|above 0",
        ),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(sf.DataError, match=message):
        type("Mistaken", (Gompertz,), changes)().fit(None, TIMES)


def test_a_start_of_ones_own_may_be_a_removable_singularity():
    started = type("Started", (Gompertz,), {"start": lambda _, times: (1 / times.mean(), 0)})
    assert_allclose(
        started().fit(None, TIMES).params_, Gompertz().fit(None, TIMES).params_, rtol=1e-6
    )


def test_parameters_that_cannot_be_told_apart_are_refused():
    class Redundant(sf.LifeModel):
        parameters = {"a": "log", "b": "log"}

        def log_density(self, t, a, b):
            return np.log(a * b) - a * b * t

        def log_survivor(self, t, a, b):
            return -a * b * t

    with pytest.raises(sf.NoMaximumError):
        Redundant().fit(None, TIMES)


@pytest.mark.parametrize(
    "family", [stats.norm, stats.beta, stats.poisson, stats.gamma(2), "wiebull"]
)
def test_other_families_are_refused(family):
    with pytest.raises(sf.DataError, match="family must be"):
        sf.AFT(family=family).fit(None, pd.Series(TIMES))


def test_a_parameter_can_be_tested_where_its_formula_is_0_over_0():
    model = Gompertz().fit(None, TIMES)
    ratio = 2 * (model.loglik_ - sf.ExponentialAFT().fit(None, TIMES).loglik_)
    pvalue = model.summary(method="profile").to_frame().loc["growth", "pvalue"]
    assert pvalue == pytest.approx(stats.chi2(1).sf(ratio), rel=1e-4)
