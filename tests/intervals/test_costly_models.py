"""The shortcuts that the defaults take for costly models, against the work that they stand for."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survfit as sf
from survfit.formula.table import Table
from survfit.inference import quantities
from survfit.inference.estimand import Estimand
from survfit.inference.integral import Integral
from survfit.inference.interpolation import interpolated

FORMULA = "Surv(t, e) ~ x"


def units(rows, stop, weak=0.0, seed=0):
    rng = np.random.default_rng(seed)
    x, early = rng.normal(size=rows), rng.random(rows) < weak
    life = np.exp(0.2 * x) * rng.weibull(3, rows) * np.where(early, 0.1, 1)
    return pd.DataFrame({"t": np.minimum(life, stop), "e": life < stop, "x": x})


@pytest.mark.parametrize("on_a_line", [True, False])
@np.errstate(all="ignore")
def test_tabulated_integrals_are_those_of_each_row(on_a_line):
    data = units(300, 1.3)
    fit = sf.GammaAFT(FORMULA).fit(data)._fitted
    until = np.zeros(300) if on_a_line else np.linspace(-1, 0, 300)
    fields = vars(quantities.restricted_mean(fit.distributions(Table(data)), until, None))
    tabulated, plain = Integral(**fields), Estimand(**fields)
    assert_allclose(tabulated.value(fit.theta), plain.value(fit.theta), atol=1e-8)
    both = (each.derivatives(fit.theta, True) for each in (tabulated, plain))
    for found, wanted, tolerance in zip(*both, (1e-8, 1e-6, 1e-3), strict=True):
        assert_allclose(found, wanted, atol=tolerance)


def test_values_that_the_features_do_not_foretell_are_each_computed_once():
    values, asked = np.random.default_rng(0).normal(size=(2, 200)), []

    def exact(rows):
        asked.extend(rows)
        return values[:, rows]

    assert (interpolated(exact, np.arange(200.0)[:, None], 0.01, costly=True) == values).all()
    assert sorted(asked) == list(range(200))


def test_a_few_centred_refits_predict_as_many_plain_ones_do():
    model, new = sf.GammaAFT(FORMULA).fit(units(500, 0.55)), pd.DataFrame({"x": [0.0, 2.0]})
    few, many = model.predict_interval(new), model.predict_interval(new, n_resamples=400)
    chances = [1 - model.predict_survival(new, each["lower"])["estimate"] for each in (few, many)]
    assert_allclose(*chances, rtol=0.05)


def test_a_life_has_no_upper_limit_where_many_units_never_fail():
    data = units(400, 0.4, weak=0.3)
    life = sf.LimitedFailure(FORMULA).fit(data).predict_interval(data)
    assert np.isposinf(life["upper"]).all()
    assert ((life["lower"] > 0) & (life["lower"] < 0.1)).all()


def test_many_failures_take_the_law_of_a_boundary():
    data = units(500, 1.3)
    data.loc[0, ["t", "e"]] = 1.75, False
    fits = [each("Surv(t, e) ~ 1").fit(data) for each in (sf.WeibullAFT, sf.LimitedFailure)]
    default = sf.anova(*fits)
    simulated = sf.anova(*fits, method="bootstrap", n_resamples=299, random_state=0).iloc[1]
    assert default.attrs["method"] == "boundary"
    assert 0.001 < simulated["pvalue"] < 0.5
    assert abs(default["pvalue"].iloc[1] - simulated["pvalue"]) < 3 * simulated["pvalue_se"]


@pytest.mark.parametrize("weak", [0.0, 0.3])
def test_a_bootstrap_that_stops_early_decides_as_the_whole_one_does(weak):
    data = units(60, 1.3, weak)
    fits = [each("Surv(t, e) ~ 1").fit(data) for each in (sf.WeibullAFT, sf.Mixture)]
    default, whole = (sf.anova(*fits, **o).iloc[1] for o in ({}, {"n_resamples": 199}))
    assert abs(default["pvalue"] - whole["pvalue"]) <= 3 * default["pvalue_se"]
    assert (default["pvalue"] < 0.01) == bool(weak)
