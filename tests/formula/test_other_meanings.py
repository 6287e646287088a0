"""Input that means something else than it seems to is read rightly, or queried."""

import io

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survfit as sf
from survfit.formula import parse

W = sf.WeibullAFT


@pytest.fixture(params=["pandas", "dask"])
def held(request, units):
    frame = units.assign(text=units.e.astype(str), state=np.where(units.e, "worn", "ok"))
    frame = frame.assign(word=np.where(units.e, "False", "True"), flag=units.w > 2)
    return (
        frame
        if request.param == "pandas"
        else dd.from_pandas(frame.sort_values("e", ignore_index=True), 4)
    )


@pytest.mark.parametrize(
    "event",
    [
        *("text != 0", "e != '0'", "word != True", "state != 'OK'", "'ok ' != state", "state != 0"),
        *("~state.isin(['OK', 'idle'])", "state.ne('Ok')", "state.str.upper() != 'ok'"),
    ],
)
def test_a_comparison_that_cannot_match_is_refused(held, event):
    with pytest.raises(sf.DataError, match="The response compares"):
        W(f"Surv(t, {event}) ~ x").fit(held)


@pytest.mark.parametrize("event", ["state != 'running'", "k != 0"])
def test_a_comparison_that_does_not_match_is_queried(held, event):
    with pytest.warns(sf.SurvfitWarning, match="no row matches"):
        W(f"Surv(t, {event}) ~ x").fit(held)


@pytest.mark.parametrize("event", ["state != 'ok'", "state.isin(['worn', 'cracked'])", "e == True"])
def test_a_comparison_that_matches_passes(held, units, event):
    assert W(f"Surv(t, {event}) ~ x").fit(held).n_events_ == units.e.sum()


@pytest.mark.parametrize("term", ["(x | k)", "(flag | k)", "w | k", "(1 + x | g)"])
def test_a_bar_is_not_a_bitwise_or(held, term):
    with pytest.raises(sf.DataError, match=r"\|"):
        W(f"Surv(t, e) ~ {term}").fit(held)


def test_a_bar_between_conditions_is_a_logical_or(units):
    formulas = ["x.gt(1) | k.gt(20)", "I(~((x <= 1) & (k <= 20)))"]
    assert_allclose(*(W(f"Surv(t, e) ~ {each}").fit(units).params_ for each in formulas))


def test_the_interval_codes_of_r():
    time, end = np.array([3.0, 5, 2, 6, 9, 4, 7]), [None, None, None, 8, 1, 11, None]
    coded = W().fit(None, sf.Surv(time, end, [0, 1, 2, 3, 1, 3, 0], type="interval"))
    bounds = [3, 5, None, 6, 9, 4, 7], [None, 5, 2, 8, 9, 11, None]
    assert_allclose(coded.params_, W().fit(None, sf.Surv(*bounds, type="interval2")).params_)
    with pytest.raises(sf.DataError, match="not one of R's codes"):
        sf.Surv(time, time, [4] * 7, type="interval")
    assert list(sf.Surv(time, end, [3] + [1] * 6, type="interval").missing()) == ["time2"]


@pytest.mark.parametrize(
    ("name", "shift", "factor", "unit"),
    [("temp", 273.15, 1, "kelvin"), ("oven_K", 273.15, 1, "K"), ("degF", 32, 1.8, "fahrenheit")],
)
def test_other_temperature_scales(units, name, shift, factor, unit):
    frame = units.assign(c=90 + units.k, **{name: shift + factor * (90 + units.k)})
    with pytest.warns(sf.SurvfitWarning, match="looks like"):
        W(f"Surv(t, e) ~ arrhenius({name})").fit(frame)
    told, right = (W(f"Surv(t, e) ~ arrhenius({x})") for x in (f"{name}, unit='{unit}'", "c"))
    assert_allclose(told.fit(frame).params_, right.fit(frame).params_)
    assert told.plot_life_stress(frame, level=None).get_xscale() == "function"
    assert right.predict({"c": 400}) > 0


@pytest.mark.parametrize("name", ["censor", "Cens", "is_censored", "censor_flag", "Suspension"])
def test_an_event_column_named_for_the_survivors_is_queried(units, name):
    frame = units.assign(**{name: 1 - units.e})
    with pytest.warns(sf.SurvfitWarning, match="read as a failure"):
        W(f"Surv(t, {name}) ~ x").fit(frame)
    with pytest.warns(sf.SurvfitWarning, match="read as a failure"):
        W("~ x").fit(frame, sf.Surv(frame.t, frame[name]))
    assert W("~ x").fit(frame, sf.Surv(frame.t, 1 - frame[name])).n_events_ == units.e.sum()


@pytest.mark.parametrize("digits", [0, 9])
def test_start_stop_rows_are_not_counted_as_units_in_silence(units, digits):
    t = (2 * units.t + 2).round(digits)
    first = pd.DataFrame({"start": 0.0, "stop": (t / 2).round(digits), "e": 0})
    rows = pd.concat([first, first.assign(start=first.stop, stop=t, e=units.e)])
    with pytest.warns(sf.SurvfitWarning, match="id="):
        model = W("Surv(start, stop, e) ~ 1").fit(rows)
    with pytest.warns(sf.SurvfitWarning, match="several rows"):
        model.forecast(8, level=None)
    late = W("Surv(start, stop, e) ~ 1").fit(rows[len(first) :])
    assert late.forecast(8, level=None)["at_risk"][0] == (units.e == 0).sum()


def test_a_column_of_horizons(units):
    model = W("Surv(t, e) ~ 1").fit(units)
    fleet = pd.DataFrame({"age": [3, 3, 9, 12], "units": 1000, "left": [9, 2, 3, 0]})
    law, options = model.distribution(), {"age": "age", "count": "units"}
    right = (1000 * (1 - law.sf(fleet.age + fleet.left) / law.sf(fleet.age))).sum()
    found = model.forecast("left", fleet, **options).iloc[0]
    assert found["lower"] < found["estimate"] == pytest.approx(right)
    assert right < found["upper"] < 1.5 * right
    with pytest.warns(sf.SurvfitWarning, match="column's name"):
        assert len(model.forecast(fleet["age"], fleet, level=None, **options)) == 4


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ("t;e\n3;1\n5;0\n", "sep=';'"),
        ("t\te\n3\t1\n5\t0\n", r"sep='\\t'"),
        ("t;e\n3,5;1\n5,5;0\n", "sep=';'"),
        ("t e\n3 1\n5 0\n", "sep="),
        ("e, t\n1, 3\n0, 5\n", "skipinitialspace"),
        ("Field report,\nt,e\n3,1\n5,0\n", "header="),
        ("Field report\nt,e\n3,1\n5,0\n", "header="),
        ("sep=;\nt;e\n3;1\n", "skiprows=1"),
        ("3,1\n5,0\n", "header=None"),
        ("ï»¿t,e\n3,1\n", "utf-8-sig"),
    ],
)
def test_a_misread_file_is_named_as_the_cause(text, option):
    with pytest.raises(sf.DataError, match=option):
        W("Surv(t, e) ~ 1").fit(pd.read_csv(io.StringIO(text)))


@pytest.mark.parametrize(
    "right",
    [
        " * ".join(f"x{i}" for i in range(40)),
        "({})**4".format(" + ".join(f"x{i}" for i in range(60))),
        ":".join(f"(a{i} + b{i})" for i in range(30)),
    ],
)
def test_too_many_terms_are_refused_before_they_are_listed(units, right, monkeypatch):
    monkeypatch.delattr(parse.patsy, "ModelDesc")
    with pytest.raises(sf.DataError, match="more than 2,000 terms"):
        W(f"Surv(t, e) ~ {right}").fit(units)


def test_a_high_power_of_few_terms_is_no_expansion(units):
    assert len(W("Surv(t, e) ~ (x + w + k)**30").fit(units).coef_) == 7
