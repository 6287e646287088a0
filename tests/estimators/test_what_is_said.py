"""Warnings, errors and labels name the true cause, level or cure."""

import numpy as np
import pandas as pd
import pytest

import survfit as sf


@pytest.fixture
def twins(units):
    return units.assign(g=units.g.where(units.index % 5 > 0, units.g.str.upper() + " "))


@pytest.mark.parametrize(
    "call",
    [
        lambda d: sf.WeibullAFT("Surv(t, e) ~ x + (1 | g)").fit(d),
        lambda d: sf.WeibullAFT("Surv(t, e) ~ x", cov_type="cluster", cluster="g").fit(d),
        lambda d: sf.fit_groups(sf.WeibullAFT("Surv(t, e) ~ 1"), d, "g"),
        lambda d: sf.WeibullAFT("Surv(t, e) ~ 1").fit(d).forecast(1, d, age=0, by="g", level=None),
        lambda d: sf.Surv([0, 0], [1, 2], [1, 1], id=["a1", "A1"]),
        lambda d: sf.TypeII(d.t, n=200, test=d.g),
    ],
)
def test_twin_labels(call, twins):
    with pytest.warns(sf.SurvfitWarning, match="differ only by case, padding"):
        call(twins)


def test_a_level_without_failures_of_one_mode_is_named(units):
    data = units.assign(cause=np.where((units.g == "high") | (units.index % 2), "gear", "seal"))
    with pytest.raises(sf.NoMaximumError, match="'seal'.*no failures at level 'high'"):
        sf.CompetingModes("Surv(t, e) ~ g", "cause").fit(data)


@pytest.mark.parametrize("name", ["load.kn", "load-kn"])
def test_a_name_with_a_symbol_points_to_backticks(name, units):
    with pytest.raises(sf.DataError, match=f"backticks: `{name}`"):
        sf.WeibullAFT(f"Surv(t, e) ~ {name}").fit(units.rename(columns={"x": name}))


def test_kinds_of_censoring_by_name():
    def response(codes):
        return sf.Surv([1, 1, 2, 3], [1, 2, 3, 3], codes, type="interval", count=[1, 2, 2, 95])

    by_name, by_code = response(["Left", "Interval", "interval ", "Right"]), response([2, 3, 3, 0])
    assert sf.WeibullAFT().fit(None, by_name).loglik_ == sf.WeibullAFT().fit(None, by_code).loglik_
    with pytest.raises(sf.DataError, match="or the words 'right'"):
        response(["Left", "Between", "Between", "Right"])


@pytest.mark.parametrize("method", ["averaged", "widened", "jackknife", "fiducial", "integrated"])
def test_the_two_parameter_exponential_refuses_the_regressions_methods(method):
    model = sf.TwoParameterExponential().fit(None, sf.TypeII([112.0, 131, 140, 158, 203], n=10))
    with pytest.raises(sf.DataError, match="methods that apply"):
        model.confint(method=method)


def test_a_summary_without_failures_gives_the_level_of_its_bound():
    model = sf.Weibayes(shape=2).fit(None, sf.Surv([1000], [0], count=[10]))
    assert "one-sided 97.5% bound" in " ".join(str(model.summary()).split())


def test_life_under_steps_is_not_called_stop():
    profile = sf.StressProfile(start=[0, 250, 350, 370], volts=[2, 3, 4, 5])
    rows = profile.expand([280, 310, 330, 352, 360, 366, 371, 374, 378, 381, 385])
    model = sf.WeibullAFT("Surv(start, stop, event, id=id) ~ log(volts)").fit(rows)
    assert "log(time) =" in str(model.summary(method="wald"))


def test_a_tested_condition_that_is_asked_for_has_a_label_of_its_own(units):
    ax = sf.WeibullAFT("Surv(t, e) ~ k").fit(units).plot_probability(units, at={"k": 10})
    labels = [text.get_text() for text in (ax.get_legend() or ax.figure.legends[0]).get_texts()]
    assert {"k = 10", "k = 10 (asked for)"} <= set(labels)


def partly_defective(intercept):
    rng = np.random.default_rng(0)
    load, age = rng.normal(size=300), rng.uniform(300, 600, 300)
    life = np.where(rng.logistic(size=300) < intercept + load, 100 * rng.weibull(1.5, 300), np.inf)
    return pd.DataFrame({"load": load, "days": np.minimum(life, age), "failed": life <= age})


def marks(ax):
    points = [line.get_xydata() for line in ax.lines if line.get_linestyle() == "None"]
    points += [np.asarray(each.get_offsets()) for each in ax.collections]
    return sum(int(np.isfinite(each).all(axis=1).sum()) for each in points)


def test_plots_keep_their_units_and_their_span_when_lives_are_infinite():
    data = partly_defective(-1)
    model = sf.LimitedFailure("Surv(days, failed) ~ 1", fraction_formula="~ load").fit(data)
    assert model.plot_survival(data, level=None).get_xlim()[1] > data["days"].max()
    assert marks(model.plot_probability(data, level=None)) >= data["failed"].sum()
    assert marks(model.plot_residuals(data)) == len(data)
    model = sf.LimitedFailure("Surv(days, failed) ~ load").fit(data)
    assert marks(model.plot_residuals(data)) == len(data)
    assert marks(model.plot_life_stress(data, level=None)) == len(data)
