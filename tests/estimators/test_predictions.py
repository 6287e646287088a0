"""Predictions against scipy's distributions, and their layout."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import survfit as sf
from survfit.estimators import quantity
from tests.estimators.lives import ALL, LOG_TIME, law_of, lives

DATA = lives()
NEW = pd.DataFrame({"x": [-1.0, 0.5, 2.0], "t": [6.0, 9.0, 30.0]}, index=["u", "v", "u"])
WALD = {"level": 0.9, "method": "wald"}


@pytest.fixture(scope="module", params=ALL)
def model(request):
    return request.param("Surv(t, e) ~ x").fit(DATA)


@pytest.fixture(scope="module")
def weibull():
    return sf.WeibullAFT("Surv(t, e) ~ x").fit(DATA)


@pytest.mark.parametrize("age", [None, 5.0])
def test_estimates_match_scipy(model, age):
    law, t = law_of(type(model), model.params_, NEW.x), NEW.t.to_numpy()
    alive = 1.0 if age is None else law.sf(age)
    assert_allclose(model.predict(NEW, age=age), law.isf(0.5 * alive))
    assert_allclose(model.predict_quantile(NEW, 0.1, age=age)["estimate"], law.isf(0.9 * alive))
    assert_allclose(model.predict_survival(NEW, "t", age=age)["estimate"], law.sf(t) / alive)
    assert_allclose(model.predict_hazard(NEW, "t", age=age)["estimate"], law.pdf(t) / law.sf(t))
    assert_allclose(model.distribution(NEW).cdf(t), law.cdf(t))
    mean = law.mean()
    if age is not None:
        laws = [law_of(type(model), model.params_, x) for x in NEW.x]
        with np.errstate(all="ignore"):
            mean = (
                age
                + np.array([integrate.tanhsinh(f.sf, age, np.inf).integral for f in laws]) / alive
            )
    assert_allclose(model.predict_mean(NEW, age=age)["estimate"], mean, rtol=1e-6)


@pytest.mark.parametrize("kind", ["quantile", "hazard", "mean"])
def test_wald_bounds_match_the_delta_method(model, kind):
    t = NEW.t.to_numpy()
    link = np.log if model.family.log_time or kind == "hazard" else np.asarray

    def value(params):
        law = law_of(type(model), params, NEW.x)
        if kind == "mean":
            return link(law.mean())
        return link(law.ppf(0.1) if kind == "quantile" else law.pdf(t) / law.sf(t))

    params = model.params_.to_numpy()
    slopes = np.array([value(params + h) - value(params - h) for h in 1e-5 * np.eye(len(params))])
    se = np.sqrt(np.diag(slopes.T @ model.cov_.to_numpy() @ slopes)) / 2e-5
    at = {"quantile": [0.1], "hazard": ["t"], "mean": []}[kind]
    found = getattr(model, f"predict_{kind}")(NEW, *at, **WALD)
    expected = value(params)[:, None] + np.outer(se, stats.norm.ppf([0.05, 0.95]))
    assert_allclose(link(found[["lower", "upper"]]), expected, rtol=1e-5)


@pytest.mark.parametrize("age", [None, 5.0, 300.0])
def test_survival_bounds_stay_ordered_inside_zero_and_one(model, age):
    times = [0, 1e-300, 1e-9, 5, 8, 301, 1e6, np.inf]
    found = model.predict_survival(NEW[:1], times, age=age, **WALD)
    ends = np.c_[np.zeros(8), found[["lower", "estimate", "upper"]], np.ones(8)]
    assert (np.diff(ends) >= 0).all()
    assert (np.diff(found["estimate"]) <= 0).all()
    assert found["estimate"].iloc[-1] == 0


@pytest.mark.parametrize("cls", LOG_TIME)
def test_age_zero_is_no_condition(cls):
    model = cls("Surv(t, e) ~ x").fit(DATA)
    found = model.predict_mean(NEW, age=[0, 0, 3])["estimate"]
    assert_allclose(found[:2], model.predict_mean(NEW)["estimate"][:2], rtol=1e-6)


def test_an_age_at_which_survival_underflows():
    model = sf.ExponentialAFT().fit(None, [1.0, 3.0])
    assert model.predict_survival(t=10_002, age=10_000)["estimate"][0] == pytest.approx(np.exp(-1))
    assert model.predict(age=10_000)[0] == pytest.approx(10_000 + 2 * np.log(2), abs=1e-6)


def test_an_infinite_mean_gets_a_warning():
    model = sf.LogLogisticAFT().fit(None, np.exp(np.linspace(-6, 6, 20)))
    with pytest.warns(sf.SurvfitWarning, match="mean is infinite"):
        assert model.predict_mean()["estimate"][0] == np.inf


def test_offsets_and_scale_formulas_reach_predictions():
    model = sf.LogNormalAFT("Surv(t, e) ~ offset(x)", scale_formula="~ x").fit(DATA)
    b0, c0, c1 = model.params_
    law = stats.lognorm(np.exp(c0 + c1 * NEW.x), scale=np.exp(b0 + NEW.x))
    assert_allclose(model.predict_quantile(NEW, 0.2)["estimate"], law.ppf(0.2))


def test_a_list_is_crossed_with_the_rows_and_a_series_is_not(weibull):
    crossed = weibull.predict_survival(NEW, NEW.t.tolist())
    assert crossed.index.tolist() == list("uuuvvvuuu")
    paired = weibull.predict_survival(NEW, NEW.t)
    pd.testing.assert_frame_equal(paired, crossed.iloc[[0, 4, 8]])


def test_one_row_of_a_frame_can_be_predicted(weibull):
    assert_allclose(weibull.predict(DATA.iloc[5]), weibull.predict(DATA)[5])


def test_rows_with_missing_values_stay_in_place(weibull):
    with pytest.warns(sf.SurvfitWarning, match=r"NaN for 1 row .*'x': 1"):
        found = weibull.predict_survival(NEW.assign(x=[-1, None, 2]), "t", **WALD)
    assert found.iloc[1, 1:].isna().all()
    whole = weibull.predict_survival(NEW, "t", **WALD)
    pd.testing.assert_frame_equal(found.iloc[[0, 2]], whole.iloc[[0, 2]])
    with pytest.warns(sf.SurvfitWarning, match="NaN for 3 rows"):
        assert np.isnan(weibull.predict(NEW.assign(x=np.nan))).all()
    assert weibull.predict_quantile(NEW[:0], **WALD).empty


def test_chunks_of_rows_give_the_same_predictions(weibull, monkeypatch):
    whole = weibull.predict_quantile(DATA[:7], [0.1, 0.5, 0.9], age="entry", **WALD)
    monkeypatch.setattr(quantity, "_CELLS", 40)
    parts = weibull.predict_quantile(DATA[:7], [0.1, 0.5, 0.9], age="entry", **WALD)
    pd.testing.assert_frame_equal(parts, whole)


def test_a_one_sided_bound_is_the_end_of_a_wider_interval(weibull):
    bound = weibull.predict_survival(NEW, 8, level=0.95, method="wald", alternative="greater")
    assert_allclose(bound["lower"], weibull.predict_survival(NEW, 8, **WALD)["lower"])
    assert (bound["upper"] == 1).all()
