"""Limits at the edges: time 0, great ages, few draws, and what the notes must say."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import survfit as sf
from survfit.inference import base
from survfit.inference import limits as dispatch
from survfit.inference.methods import adjusted
from tests.intervals.examples import FLUID, ends

SAMPLE = sf.TypeII(FLUID[:10], 19)


def joint(power=1.0):
    sample = sf.JointProgressive(FLUID[:10] ** power, list("ab") * 5, [0] * 9, n=19)
    return sf.JointWeibull().fit(None, sample)


@pytest.mark.parametrize(
    ("power", "expected"), [(1, [0, np.inf]), (0.2, [0, 0]), (5, [np.inf, np.inf])]
)
def test_the_hazard_at_time_zero_follows_the_limits_of_the_shape(power, expected):
    sample = sf.TypeII(FLUID[:10] ** power, 19)
    for model in (sf.WeibullAFT().fit(None, sample), sf.GammaAFT().fit(None, sample), joint(power)):
        for method in ("auto", "wald"):
            found = ends(model.predict_hazard(t=[0, 1], level=0.95, method=method))
            assert_array_equal(found[0], expected)
            assert 0 < found[1, 0] < found[1, 1] < np.inf


@pytest.mark.parametrize("estimator", [sf.LogNormalAFT, sf.BirnbaumSaunders])
def test_a_hazard_that_always_starts_at_zero_has_no_width(estimator):
    found = estimator().fit(None, SAMPLE).predict_hazard(t=0, level=0.95)
    assert_array_equal(ends(found), [[0, 0]])


def test_a_life_beyond_a_great_age_ends_at_once():
    model = sf.WeibullAFT().fit(None, FLUID**0.003)
    found = model.predict_quantile(p=0.5, age=50, level=0.95, method="wald")
    assert_allclose(found[["estimate", "lower", "upper"]], 50)
    assert_allclose(model.predict_mean(age=50)["estimate"], 50)


def test_a_tiny_share_beyond_an_age_has_the_limits_of_the_hazard():
    model = sf.WeibullAFT().fit(None, SAMPLE)
    life = ends(model.predict_quantile(p=1e-10, age=4, level=0.95))
    hazard = ends(model.predict_hazard(t=4, level=0.95))
    assert_allclose(life - 4, 1e-10 / hazard[:, ::-1], rtol=1e-4)


def test_an_infinite_mean_is_no_less_than_any_restricted_one():
    model = sf.LogLogisticAFT().fit(None, FLUID**3)
    with pytest.warns(sf.SurvfitWarning, match="mean is infinite"):
        found = ends(model.predict_mean(age=7, level=0.9))[0]
    assert 7 < ends(model.predict_mean(until=1e9, age=7, level=0.9))[0, 0] < found[0]
    assert found[1] == np.inf


def test_a_limit_that_cannot_be_computed_is_open_and_says_so():
    sigma = sf.LogLogisticAFT().fit(None, FLUID).params_["sigma"]
    model = sf.LogLogisticAFT().fit(None, FLUID ** (0.99999 / sigma))
    with pytest.warns(sf.SurvfitWarning, match="left open"):
        found = model.predict_mean(level=0.9, method="wald")
    assert "left open" in found.attrs["note"]
    assert_array_equal(ends(found), [[0, np.inf]])


def test_the_exact_p_value_of_a_constant_column():
    data = {"t": FLUID / 10, "c": np.full(19, -2.0), "one": 1.0 + 0 * FLUID}
    column, intercept = (sf.ExponentialAFT(f"t ~ {x}").fit(data) for x in ("0 + c", "0 + one"))
    found = column.summary(alternative="less").to_frame()
    assert found.attrs["method"] == "exact"
    expected = intercept.summary(alternative="greater").to_frame()
    assert_allclose(found["pvalue"].iloc[0], expected["pvalue"].iloc[0])


def test_one_note_does_not_hide_another():
    model = sf.WeibullAFT(cov_type="robust").fit(None, sf.Surv([1.0, 2.0], [1, 0]))
    note = model.confint(method="empirical").attrs["note"]
    assert "too few distinct" in note
    assert "robust" in note


def test_an_estimate_outside_its_limits_gets_a_note():
    model = sf.WeibullAFT().fit(None, sf.TypeII(FLUID[:3], 19))
    assert "of 'sigma' lies outside" in model.confint("sigma", level=0.3).attrs["note"]
    assert model.confint("sigma").attrs["note"] == ""
    model = sf.TwoParameterExponential().fit(None, SAMPLE)
    assert "of 'location' lies outside" in str(model.summary())
    assert "lies outside" in model.predict_quantile(p=1e-6, level=0.9).attrs["note"]


def test_a_default_is_repeatable_without_a_seed():
    gaps = sf.MultiplyTypeII(FLUID[[1, 2, 6, 7, 10]], [2, 3, 7, 8, 11], n=19)
    model = sf.TwoParameterExponential().fit(None, gaps)
    calls = [
        model.confint,
        lambda **k: model.predict_mean(level=0.9, **k),
        lambda **k: model.predict_mean(level=0.9, method="conditional", **k),
        sf.WeibullAFT().fit(None, SAMPLE).predict_interval,
    ]
    for call in calls:
        first = ends(call(n_resamples=199))
        assert_array_equal(ends(call(n_resamples=199)), first)
        assert (ends(call(n_resamples=199, random_state=1)) != first).all()
    named = [ends(model.confint(method="pivotal", n_resamples=199)) for _ in range(2)]
    assert (named[0] != named[1]).all()


@pytest.mark.filterwarnings("ignore:.*a line had no failures")
@pytest.mark.parametrize(
    ("level", "advice"), [(0.99, "at least 200\\."), (1 - 1e-8, "0.99999999; use a method")]
)
def test_too_few_draws_are_refused_by_every_estimator(level, advice):
    for model in (joint(), sf.TwoParameterExponential().fit(None, SAMPLE)):
        with pytest.raises(sf.DataError, match=advice):
            model.confint(level=level, method="bootstrap", n_resamples=99, random_state=0)


def test_a_scale_limit_of_zero_carries_over_to_predictions():
    model = sf.TwoParameterExponential(location=0).fit(None, sf.TypeII([2.0], 10))
    options = {"level": 0.95, "method": "asymptotic"}
    assert model.predict_hazard(t=0, **options)["upper"].iloc[0] == np.inf
    assert_array_equal(ends(model.predict_survival(t=3, age=3, **options)), [[1, 1]])


def test_a_fraction_of_a_second_failure_is_not_enough():
    model = sf.TwoParameterExponential().fit(None, FLUID[:10], sample_weight=np.full(10, 0.13))
    assert model.confint().attrs["method"] == "profile"


@pytest.mark.filterwarnings("ignore:Some limits are left open")
def test_a_trial_next_to_the_estimate_does_not_mislead_the_search(monkeypatch):
    monkeypatch.setattr(adjusted, "needs_tangent", lambda *_: False)  # whose limit is near it
    times = np.random.default_rng(0).weibull(1, 10) ** 0.8
    model = sf.LogLogisticAFT().fit(None, times)  # sigma is near 1, so the mean is very skew
    options = {"level": 0.975, "alternative": "greater"}
    found, other = (model.predict_mean(method=m, **options) for m in ("adjusted", "score"))
    assert_allclose(found["lower"], other["lower"], rtol=0.05)


def test_searches_can_be_sent_to_other_processes(monkeypatch):
    model, p = sf.WeibullAFT().fit(None, SAMPLE), [0.1, 0.5]
    alone = model.predict_quantile(p=p, level=0.9)
    monkeypatch.setattr(dispatch, "_CELLS", 1)
    assert_allclose(model.predict_quantile(p=p, level=0.9, n_jobs=2), alone)


def test_the_score_refuses_more_rows_than_it_can_hold(monkeypatch):
    monkeypatch.setattr(base, "MOST_SCORE_ROWS", 18)
    with pytest.raises(sf.DataError, match="at most 18 rows, and there are 19.*'adjusted'"):
        sf.WeibullAFT().fit(None, FLUID).confint(method="score")


def test_an_open_prediction_interval_says_so():
    model = sf.WeibullAFT().fit(None, sf.TypeII(FLUID[:2], 10))
    found = model.predict_interval(level=1 - 1e-6, n_resamples=999)
    assert found["upper"].iloc[0] == np.inf
    assert "left open" in found.attrs["note"]
