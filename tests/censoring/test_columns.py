"""Columns as people have them give the same fit as clean ones, or a message."""

import decimal
import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import survfit as sf
from tests.estimators.lives import lives

DATA = lives(40)[["t", "e", "x", "g", "w"]]
FORMULA = "Surv(t, e) ~ g + x + log(w)"


def fit(data, formula=FORMULA):
    return sf.WeibullAFT(formula).fit(data)


CLEAN = fit(DATA)


def coded(failed, censored):
    return DATA.assign(e=[failed if e else censored for e in DATA.e])


@pytest.mark.parametrize(
    "words",
    [
        *((1, 0), (1.0, 0.0), ("1", "0 "), ("Failed ", " SUSPENDED"), ("F", "s"), ("yes", "No")),
        *(("TRUE", "false"), ("T", "F"), ("dead", "Alive"), ("failed\xa0", "censored"), ("Y", "N")),
    ],
    ids=str,
)
@pytest.mark.parametrize("dtype", [None, "category"])
def test_event_codings(words, dtype):
    data = coded(*words)
    assert_allclose(fit(data.astype({"e": dtype or data.e.dtype})).params_, CLEAN.params_)


@pytest.mark.parametrize("words", [(2, 1), ("2", "1")])
def test_one_and_two_are_read_as_r_reads_them(words):
    with pytest.warns(sf.SurvfitWarning, match="1 = censored, 2 = failed") as caught:
        assert_allclose(fit(coded(*words)).params_, CLEAN.params_)
    assert caught[0].filename == __file__


def test_scored_rows_that_hold_only_ones_are_not_taken_for_failures():
    data = coded(2, 1)
    with pytest.warns(sf.SurvfitWarning, match="1/2"):
        model = fit(data)
    with pytest.raises(sf.DataError, match=r"Surv\(t, e == 2\)"):
        model.score(data[data.e == 1])


@pytest.mark.parametrize(
    "words", [("broken", "ok"), ("F", "F"), (2, 0), (1, -1), (0.5, 0), ("2", "no")], ids=str
)
def test_ambiguous_events_are_refused_with_the_form_to_use(words):
    with pytest.raises(sf.DataError, match=r"Surv\(t, e == "):
        fit(coded(*words))


def test_a_comparison_names_the_failures_and_a_gap_in_it_is_no_survivor():
    data = coded("broken", "ok")
    assert_allclose(fit(data, FORMULA.replace("e)", "e == 'broken')")).params_, CLEAN.params_)
    data.loc[0, "e"] = None
    with pytest.warns(sf.SurvfitWarning, match="'e': 1"):
        assert fit(data, "Surv(t, e == 'broken') ~ x").n_units_ == 39


@pytest.mark.parametrize(
    ("words", "advice"), [((0, 1), "0"), ((False, True), "0"), (("No", "Yes"), "'No'")]
)
def test_a_column_called_censored_gets_a_warning_with_a_cure(words, advice):
    data = coded(*words).rename(columns={"e": "censored"})
    with pytest.warns(sf.SurvfitWarning, match=f"survivors, write Surv.t, censored == {advice}"):
        fit(data, "Surv(t, censored) ~ x")
    assert fit(data, f"Surv(t, censored == {advice}) ~ x").n_events_ == CLEAN.n_events_


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(object),
        lambda d: d.assign(x=d.x.map(decimal.Decimal), w=d.w.map(decimal.Decimal)),
        lambda d: d.assign(t=d.t.map(" {!r} ".format)),
        lambda d: d.assign(g=pd.Categorical(d.g, ["a", "never", "b", "c"])),
        lambda d: d.set_axis([7] * len(d)),
        lambda d: d.set_index(["g", "w"], drop=False),
        lambda d: d.assign(notes=None, other=[{}] * len(d)),
        lambda d: d.to_dict("list"),
        lambda d: d.to_dict("series"),
        lambda d: d.to_dict("records"),
        lambda d: d.to_records(),
        lambda d: pl.DataFrame(d.to_dict("list")),
        lambda d: pa.table(d.to_dict("list")),
    ],
    ids=[
        *("nullable", "arrow", "objects", "decimals", "padded times", "unused level"),
        *("duplicate index", "multi-index", "unused columns", "lists", "series", "records"),
        *("structured", "polars", "arrow table"),
    ],
)
def test_kinds_of_frame(convert):
    model = fit(convert(DATA))
    pd.testing.assert_series_equal(model.params_, CLEAN.params_)
    assert_allclose(model.predict(convert(DATA)), CLEAN.predict(DATA))


def test_a_polars_enum_keeps_its_order():
    data = pl.DataFrame(DATA.to_dict("list"), schema_overrides={"g": pl.Enum(["c", "b", "a"])})
    assert list(fit(data).params_.index[1:3]) == ["g[T.b]", "g[T.a]"]


def test_names_with_spaces_and_accents():
    data = DATA.set_axis(["durée (h)", "état", "\u00b5m", "lot no.", "class"], axis=1)
    model = fit(data, "Surv(`durée (h)`, état) ~ Q('lot no.') + \u00b5m + log(`class`)")
    assert_allclose(model.params_, CLEAN.params_)


@pytest.mark.parametrize("dtype", ["timedelta64[ns]", "duration[ns][pyarrow]"])
def test_timedeltas_say_their_unit(dtype):
    data = DATA.assign(t=pd.to_timedelta(DATA.t, "h").astype(dtype))
    with pytest.warns(sf.SurvfitWarning, match="read in days"):
        assert_allclose(fit(data).predict(DATA), CLEAN.predict(DATA) / 24)
    model = fit(data, FORMULA.replace("e)", "e, unit='hours')"))
    assert model.summary(method="wald").facts["Time unit"] == "hours"
    assert_allclose(
        model.predict_survival(DATA, pd.Timedelta("3h")), CLEAN.predict_survival(DATA, 3)
    )


@pytest.mark.parametrize(
    "values",
    [["1,5", "2,5"], ["1 200", "900"], ["12 ", "13"], ["5%", "7%"], [*"11111", "?", "n.a.", "-"]],
    ids=str,
)
@pytest.mark.parametrize("right", ["x", "log(x)", "."])
def test_numbers_as_text_are_never_taken_for_a_factor(values, right):
    with pytest.raises(sf.DataError, match=r"'x' holds numbers.*pd.to_numeric.*C\(x\)"):
        fit(DATA.assign(x=np.resize(values, 40)), f"Surv(t, e) ~ {right}")


def test_numbers_as_text_may_be_declared_a_factor():
    assert "C(w)[T.2]" in fit(DATA.astype({"w": str}), "Surv(t, e) ~ C(w)").params_


@pytest.mark.parametrize("twin", ["KÖLN", "Köln ", "Ko\u0308ln", "Köln\u200b"])
def test_levels_that_look_alike_get_a_warning(twin):
    with pytest.warns(sf.SurvfitWarning, match="'g' has levels that differ only by case"):
        fit(DATA.assign(g=DATA.g.replace({"a": "Köln", "b": twin})))


@pytest.mark.parametrize("kind", [float, repr])
def test_numbers_beside_blanks_keep_every_digit(kind):
    response = sf.Surv([*DATA.t, 1.0], [*map(kind, DATA.t), " "], type="interval2")
    assert response.upper.tolist() == [*DATA.t, np.inf]


@pytest.mark.parametrize("backend", [None, "numpy_nullable", "pyarrow"])
def test_missing_values_are_dropped_counted_and_shown(backend):
    data = DATA.astype(object).assign(unused=None)
    data.loc[[0, 1], "x"], data.loc[1, "t"], data.loc[2, "g"], data.loc[3, "e"] = (
        None,
        None,
        " ",
        None,
    )
    options = {"dtype_backend": backend} if backend else {}
    data = pd.read_csv(io.StringIO(data.to_csv(index=False)), **options)
    with pytest.warns(sf.SurvfitWarning, match="Dropped 4 rows") as caught:
        model = fit(data)
    assert_allclose(model.params_, fit(DATA[4:]).params_)
    for count in ("'x': 2", "'t': 1", "'g': 1", "'e': 1"):
        assert count in str(caught[0].message)
        assert count in model.summary(method="wald").facts["Dropped"]


@pytest.mark.parametrize(
    "call",
    [
        lambda d: sf.Surv(DATA.t, d.e),
        lambda d: sf.WeibullAFT("~ x").fit(d, sf.Surv(DATA.t, DATA.e)),
        lambda d: sf.WeibullAFT(FORMULA).fit(DATA, sample_weight=d.w),
        lambda d: fit({"t": DATA.t, "x": d.x}, "t ~ x"),
        lambda d: CLEAN.predict_survival(DATA, d.t),
    ],
)
def test_series_in_another_order_get_a_warning(call):
    with pytest.warns(sf.SurvfitWarning, match="matched by position"):
        call(DATA.sort_values("x"))


def test_the_forms_of_surv():
    inf = np.inf
    for response, lower, upper in [
        (sf.Surv([1, 2]), [1, 2], [1, 2]),
        (sf.Surv([1, 2], event=[1, 0]), [1, 2], [1, inf]),
        (sf.Surv([1, 2], [1, 0], type="left"), [1, -inf], [1, 2]),
        (sf.Surv([0, 1], [1, 2], [1, 0]), [1, 2], [1, inf]),
        (sf.Surv([None, 1, 2], [3, 4, inf], type="interval2"), [-inf, 1, 2], [3, 4, inf]),
    ]:
        assert (response.lower.tolist(), response.upper.tolist()) == (lower, upper)
        assert response[::-1].lower.tolist() == lower[::-1]
