"""Weibayes against the chi-square formulas, written out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import survfit as sf
from tests.estimators.test_storage import reopened
from tests.models.direct import assert_is_the_maximum, loglik

DATA = pd.DataFrame(
    {
        "t": [120.0, 300, 410, 500, 640, 700],
        "e": [1, 0, 1, 0, 1, 0],
        "n": [1, 20, 1, 9, 1, 4],
        "entry": [0, 100, 50, 0, 600, 0],
        "x": [0.0, 1, 1, 0, 0, 1],
    }
)
NONE, FORMULA = DATA.assign(e=0), "Surv(t, e, count=n) ~ 1"


def scales(total, shape, lower, upper, tail=0.05):
    points = [stats.chi2.isf(tail, lower), stats.chi2.ppf(tail, upper) if upper else 0.0]
    with np.errstate(divide="ignore"):
        return (2 * total / np.array(points)) ** (1 / shape)


def ends(frame):
    return frame[["lower", "upper"]].to_numpy()[0]


@pytest.mark.parametrize("data", [DATA, NONE])
@pytest.mark.parametrize("shape", [0.6, 1, 3])
def test_every_limit_is_carried_over_from_chi_square(data, shape):
    model, r = sf.Weibayes(FORMULA, shape).fit(data), data.e.sum()
    scale = scales(data.n @ data.t**shape, shape, 2 * r + 2, 2 * r)
    assert_allclose(ends(model.confint("scale", 0.9)), scale)
    assert_allclose(ends(model.confint("Intercept", 0.9)), np.log(scale))
    for found, expected in [
        (model.predict_quantile(p=0.1, level=0.9), scale * (-np.log(0.9)) ** (1 / shape)),
        (model.predict_mean(level=0.9), scale * special.gamma(1 + 1 / shape)),
        (model.predict_hazard(t=50, level=0.9), (shape / 50 * (50 / scale) ** shape)[::-1]),
        (
            model.predict_survival(t=400, age=100, level=0.9),
            np.exp((100 / scale) ** shape - (400 / scale) ** shape),
        ),
    ]:
        assert_allclose(ends(found), expected)
        assert found.attrs["method"] == "exact"


def test_a_test_that_stopped_at_a_failure_has_two_degrees_fewer():
    model = sf.Weibayes(shape=2).fit(None, sf.TypeII([3.0, 4.0], 10))
    assert_allclose(ends(model.confint("scale", 0.9)), scales(9 + 9 * 16, 2, 4, 4))
    future = np.sqrt(153 / 2 * stats.f.ppf([0.05, 0.95], 2, 4))
    assert_allclose(ends(model.predict_interval(level=0.9)), future)


@pytest.mark.parametrize("data", [DATA, NONE])
def test_late_entry_and_known_acceleration_change_the_total_time(data):
    total, r = data.n @ ((data.t**2 - data.entry**2) * np.exp(-2 * data.x)), data.e.sum()
    for right, fixed in (("offset(x)", None), ("x", {"x": 1.0})):
        model = sf.Weibayes(f"Surv(entry, t, e, count=n) ~ {right}", 2, fixed=fixed).fit(data)
        limits = np.exp(ends(model.confint("Intercept", 0.9)))
        assert_allclose(limits, scales(total, 2, 2 * r + 2, 2 * r))


def test_the_p_value_agrees_with_the_bound():
    for data in (DATA, NONE):
        model = sf.Weibayes(FORMULA).fit(data)
        bound = model.confint("scale", alternative="greater")["lower"].item()
        model = sf.Weibayes(FORMULA.replace("~ 1", "~ 0 + one"))  # an intercept gets no p-value
        model.fit(data.assign(t=data.t / bound, one=1.0))
        table = model.summary(alternative="greater").to_frame()
        assert table["pvalue"].iloc[0] == pytest.approx(0.05)


def test_covariates_and_intervals_are_a_weibull_regression():
    data = DATA.assign(lower=DATA.t - 100 * DATA.e, upper=DATA.t.where(DATA.e == 1))
    formula = 'Surv(lower, upper, type="interval2", count=n) ~ x'
    model = sf.Weibayes(formula, 1.5).fit(data)

    def direct(p):
        law = stats.weibull_min(1.5, scale=np.exp(p[0] + p[1] * data.x))
        return loglik(law, data.lower, data.upper, count=data.n)

    assert_is_the_maximum(model, direct)
    assert_allclose(
        model.confint(), sf.WeibullAFT(formula, fixed={"shape": 1.5}).fit(data).confint()
    )


def test_with_no_failures_the_estimate_is_infinite_and_the_bound_stands():
    model = reopened(sf.Weibayes(FORMULA).fit(NONE))
    assert model.loglik_ == model.score(NONE) == 0
    assert model.score(DATA) == -np.inf
    assert model.params_.tolist() == [np.inf, 0.5]
    assert model.bse_.tolist() == [np.inf, 0.0]
    assert model.predict()[0] == model.textbook_params_["scale"] == np.inf
    assert model.predict_survival(t=1e9)["estimate"].item() == 1
    assert "no failures" in " ".join(str(model.summary()).split())
    total = NONE.n @ NONE.t**2
    # One new unit is the first to fail with a chance of its share of the total time.
    life = model.predict_interval(level=0.9, alternative="greater")["lower"].item()
    assert life**2 / (life**2 + total) == pytest.approx(0.1)
    time, share = model.plot_probability(level=0.9).lines[0].get_data()
    assert_allclose(share, -np.expm1(-(time**2) / scales(total, 2, 2, 0, 0.1)[0] ** 2))
    time, rate = model.plot_hazard(level=None).lines[0].get_data()
    assert_allclose(rate, 2 * time / total)


def test_groups_with_and_without_failures():
    both = pd.concat([DATA.assign(part="a"), NONE.assign(part="b")])
    table = sf.fit_groups(sf.Weibayes(FORMULA, 1), both, "part", level=0.9)
    table, total = table[table["parameter"] == "scale"], DATA.n @ DATA.t
    assert_allclose(table["estimate"], [total / 3, np.inf])
    assert_allclose(table[["lower", "upper"]], [scales(total, 1, 8, 6), scales(total, 1, 2, 0)])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.forecast(10), "forecast needs a finite estimate"),
        (lambda m: m.results_, "results_ needs a finite estimate"),
        (lambda m: m.confint(method="wald"), "needs a failure"),
        (lambda m: m.set_params(formula="Surv(t, e) ~ x").fit(NONE), "covariates' effects"),
        (lambda m: m.set_params(shape=0).fit(DATA), "shape must be"),
        (lambda m: m.set_params(fixed={"sigma": 1}).fit(DATA), "from shape="),
        (lambda m: sf.WeibullAFT(FORMULA).fit(NONE), "Weibayes"),
        (lambda m: sf.BirnbaumSaunders(FORMULA).fit(NONE), "Weibayes"),
        (lambda m: sf.TwoParameterExponential(FORMULA).fit(NONE), "Weibayes"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sf.DataError, match=message):
        call(sf.Weibayes(FORMULA).fit(NONE))


@pytest.mark.parametrize("formula", ["Surv(start, t, e, id=id) ~ 1", "Surv(t, e) ~ 1 + (1 | id)"])
def test_steps_and_batches_need_a_failure(formula):
    data = {"start": [0, 5, 0, 5], "t": [5, 9, 5, 8], "e": [0] * 4, "id": [1, 1, 2, 2]}
    with pytest.raises(sf.NoMaximumError, match="Weibayes needs a failure"):
        sf.Weibayes(formula).fit(data)
