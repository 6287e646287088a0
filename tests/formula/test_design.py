"""Design matrices against patsy's own, and the places where survfit is stricter than patsy."""

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

import survfit as sf
from survfit.formula import Table, select_rows, split_samples
from tests.estimators.lives import lives

DATA = lives(60).assign(
    h=lambda d: pd.Categorical(np.resize(["low", "mid", "high"], 60), ["low", "mid", "high"]),
    flag=lambda d: d.x > 0,
)


def learn(right, data=DATA, **context):
    return select_rows(f"Surv(t, e) ~ {right}", data, context=context).learn(context)[0]


@pytest.mark.parametrize(
    "right",
    [
        *("1", "x", "0 + x", "x + g", "g - 1", "g * x", "x:g", "g:h", "0 + g:h", "g * h * x"),
        *("g / x", "(x + w + g) ** 2", "x * w - x", "x:w + entry", "flag * h", "C(w)", "h + g:h"),
        *("C(g, Treatment('b'))", "C(g, Sum) * x", "C(h, Poly)", "C(g, Helmert)", "C(g, Diff)"),
        *("C(g, levels=['c', 'a', 'b'])", "I(x ** 2) + np.log(w)", "Q('x')", "I(x > 1)"),
        *("bs(x, df=5)", "bs(x, df=4):g", "cr(x, df=4) - 1", "cc(x, df=3, constraints='center')"),
        *("center(x) * standardize(w)", "bs(center(x), df=4)", "bs(x, df=3):bs(entry, df=3)"),
        "te(cr(x, df=3), cr(entry, df=3), constraints='center')",
    ],
)
def test_matrices_and_names_match_patsy(right):
    design, built = learn(right)
    expected = patsy.dmatrix(right, DATA)
    info = expected.design_info
    assert design.names == info.column_names
    assert design.terms == {k: (v.start, v.stop) for k, v in info.term_name_slices.items()}
    assert_allclose(built.matrix.T, expected, atol=1e-12)
    # A few rows, with only some of the levels, are coded as they were in the fit.
    assert_allclose(design.build(Table(DATA[7:9]), {}).matrix.T, expected[7:9], atol=1e-12)


def test_a_dot_is_every_other_column():
    data = DATA[["t", "e", "x", "g", "w"]].rename(columns={"x": "load (kN)"})
    assert learn(". - w", data)[0].names == ["Intercept", "g[T.b]", "g[T.c]", "Q('load (kN)')"]
    model = sf.WeibullAFT("Surv(t, e) ~ .").fit(data, sample_weight="w")
    assert "w" not in model.params_


def test_offsets_add_up_and_get_no_column():
    design, built = learn("x + offset(log(w)) + offset(entry)")
    assert design.names == ["Intercept", "x"]
    assert_allclose(built.offset, np.log(DATA.w) + DATA.entry)


def test_arrhenius_is_one_over_kt_in_electron_volts():
    _, built = learn("0 + arrhenius(c)", DATA.assign(c=26.85))
    assert_allclose(built.matrix, 1 / (8.617333262e-5 * 300))


def test_context_gives_names_and_columns_come_first():
    _, built = learn("0 + f(x, k) + w", f=np.multiply, k=3, w=0)
    assert_allclose(built.matrix, [3 * DATA.x, DATA.w])


@pytest.mark.parametrize("code", ["x - x.mean()", "x / np.std(x) + center(x)", "w / w.max()"])
def test_a_summary_of_a_column_keeps_its_fitted_value(code):
    design, built = learn(f"I({code})")
    assert_allclose(design.build(Table(DATA[:2]), {}).matrix, built.matrix[:, :2])


@pytest.mark.parametrize("dtype", ["int8", "uint8", "Int8", "float16", "int8[pyarrow]", object])
def test_arithmetic_does_not_depend_on_how_numbers_are_stored(dtype):
    v = 40.0 * DATA.w
    right = "0 + I(v ** 2) + I(v - 100) + I(v + v) + log(v)"
    _, built = learn(right, DATA.assign(v=v.astype(int).astype(dtype)))
    assert_allclose(built.matrix, [v**2, v - 100, 2 * v, np.log(v)], rtol=1e-14)


def test_a_power_of_epoch_seconds_does_not_wrap_round():
    _, built = learn("0 + I(s ** 3)", DATA.assign(s=1_700_000_000 + DATA.w))
    assert_allclose(built.matrix, 1.7e9**3, rtol=1e-7)


def test_booleans_with_gaps_can_be_negated():
    data = DATA.assign(out=(~DATA.e).astype(object).mask(DATA.index == 2))
    with pytest.warns(sf.SurvfitWarning, match="Dropped 1 row"):
        rows = select_rows("Surv(t, ~out) ~ 1", data)
    assert_allclose(rows.sample()[0].failed, DATA.e.drop(2))


def test_columns_may_be_called_like_functions_and_parameters():
    data = DATA.assign(C=DATA.x, log=DATA.w, sigma=DATA.entry)
    model = sf.WeibullAFT("Surv(t, e) ~ C(g) + C + log(log) + sigma").fit(data)
    assert list(model.params_.index[3:]) == ["C", "log(log)", "Q('sigma')", "sigma"]


def test_column_names_are_never_evaluated():
    name = "x') + I(1 / 0) + Q('x"
    design, built = learn(". + 0", DATA[["t", "e", "x"]].rename(columns={"x": name}))
    assert design.columns == [name]
    assert_allclose(built.matrix[0], DATA.x)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("t ~ I(w^2)", r"\^ is not a power"),
        ("t ~ x + w^2", r"\^ is not a power"),
        ("t ~ x + x**2", r"write I\(x\*\*2\)"),
        ("t + e ~ x", r"is a sum.*Surv\(time, event\)"),
        ("t ~ x + strata(g)", "scale_formula"),
        ("t ~ factor(g)", r"C\(x\)"),
        ("surv(t, e) ~ x", "Did you mean 'Surv'"),
        ("Surv(t, e)", "has no ~"),
        ("Surv(t, e ~ x", "brackets"),
        ("t ~ x ~ g", "one ~"),
        ("t ~ load kN", "backticks"),
        ("t ~ offset(x):g", "term of its own"),
        ("t ~ offset(g)", "one column of numbers"),
        ("t ~ log(x)", r"'log\(x\)' is infinite or undefined.* rows 1, 4"),
        ("t ~ arrhenius(x - 300)", "absolute zero"),
        ("t ~ C(x):C(entry)", "3,600 levels: if it is an ID"),
    ],
)
def test_a_formula_that_would_not_mean_what_it_says_is_refused(formula, message):
    with pytest.raises(sf.DataError, match=message):
        sf.WeibullAFT(formula).fit(DATA)


def test_samples_are_split_in_the_order_of_their_levels():
    samples = split_samples("Surv(t, e) ~ h", DATA)
    assert list(samples) == ["low", "mid", "high"]
    assert_allclose(samples["mid"].time, DATA.t[DATA.h == "mid"])
    assert list(split_samples("t ~ flag + w", DATA))[:2] == [(False, 1), (False, 2)]
    assert list(split_samples("t ~ 1", DATA)) == ["all"]
