"""The fit of a Dask frame is that of the same rows in pandas."""

import gc
import pickle
import weakref

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import survfit as sf
from tests.estimators.lives import ALL, MIXED
from tests.out_of_core.frames import (
    DATA,
    assert_same,
    check_fit,
    from_parts,
    in_parts,
    with_warnings,
)

FORMULA = "Surv(t, e) ~ x + g"


@pytest.mark.parametrize("cls", ALL)
def test_every_family(cls):
    check_fit(FORMULA, cls=cls)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (f"{MIXED} ~ x * g", {"cov_type": "robust", "weight": "w"}),
        ("Surv(t / 3, t, e, count=w) ~ x + offset(log(u))", {"cls": sf.LogNormalAFT}),
        ('Surv(t, e, type="left") ~ 0 + C(g, Sum) + C(w, levels=[3, 2, 1, 0]):x', {}),
        (FORMULA, {"scale_formula": "~ g + u"}),
        (FORMULA + " + I(2 * x)", {"penalty": 3.0, "weight": "w", "cov_type": "robust"}),
        ("Surv(t + 1e6, e) ~ I(x + 1e4)", {"penalty": 3.0, "cls": sf.NormalProgressive}),
        ("Surv(np.minimum(t, 9), t < 9, limit=9) ~ x", {"cov_type": "expected"}),
        ("t ~ 1", {"cls": sf.GammaAFT}),
        ("t ~ bs(u, knots=[2], lower_bound=1, upper_bound=3) + g.isin(['a'])", {}),
        ("t ~ inverse(u, by=2)", {"context": {"inverse": lambda v, by: by / v}}),
    ],
)
def test_responses_terms_and_options(formula, options):
    check_fit(formula, **options)


@pytest.mark.parametrize("by", ["g", "t", "e", "x"])
def test_partitions_that_are_unlike_the_whole(by):
    data = DATA.sort_values(by)
    check_fit(FORMULA, data, in_parts(data, 0, 1, 40, 40, 90, 120, 150, 180, 210, 240))


def test_far_outlier():
    check_fit("t ~ x", DATA.assign(t=DATA.t.where(DATA.index != 7, 1e9)), cls=sf.ExtremeValue)


def test_dot_leaves_out_the_response_and_weights():
    check_fit("Surv(t, e) ~ .", DATA[["t", "e", "x", "g", "w"]], weight="w")


def test_categories_keep_their_order_and_unused_ones_go():
    data = DATA.astype({"g": pd.CategoricalDtype(["c", "z", "a", "b"])}).sort_values("g")
    check_fit(FORMULA, data, in_parts(data).assign(g=lambda d: d.g.cat.as_unknown()))


def test_unknown_categories_are_sorted_as_by_pandas():
    data = DATA.sort_values("g", ascending=False)
    parts = dd.from_pandas(data, 4, sort=False).astype({"g": "category"})
    assert not parts.g.cat.known
    check_fit(FORMULA, data.astype({"g": "category"}), parts)


@pytest.mark.parametrize(
    ("censored", "failed", "warned"),
    [(0, 1, 0), (1, 2, 1), ("1", "2", 1), ("S", "F", 0), ("F", "T", 0)],
)
def test_events_are_coded_by_the_whole_column(censored, failed, warned):
    data = DATA.sort_values("e")
    data = data.assign(e=np.where(data.e, failed, censored))
    assert len(check_fit(FORMULA, data, in_parts(data, 10, 200))) == warned


def test_a_survivor_at_zero_coded_one_is_no_failure_at_zero():
    data = DATA.sort_values("e").assign(e=lambda d: d.e + 1)
    data.iloc[0, data.columns.get_loc("t")] = 0
    check_fit(FORMULA, data, in_parts(data, 10))


def test_missing_values_are_added_up_and_warned_of_once():
    data = DATA.copy()
    data.loc[[1, 100, 200], "x"], data.loc[[2, 100], "t"] = np.nan, np.nan
    data.loc[230:, "g"] = None
    data.loc[1, "g"] = "only in a dropped row"
    (message,) = check_fit(FORMULA, data, in_parts(data, 80, 160, 230))
    assert message == "Dropped 14 rows with missing values ('x': 3, 'g': 10, 't': 2)."


def test_warnings_of_threads_come_once_and_see_the_whole_column():
    data = DATA.assign(
        t=pd.to_timedelta(DATA.t, "D"),
        g=DATA.g.where(DATA.index < 200, "A"),
        s=np.where(DATA.e, "F", np.where(DATA.index < 160, "S", "s")),
    )
    with dask.config.set(scheduler="threads"):
        assert len(check_fit("Surv(t, s == 'F') ~ g", data)) == 3


def test_the_advice_on_a_reversed_flag_quotes_the_whole_column():
    data = DATA.sort_values("e").assign(censored=lambda d: np.where(d.e, "Yes", "No"))
    (message,) = check_fit("Surv(t, censored) ~ x", data)
    assert "censored == 'No'" in message


def test_digits_in_one_partition_are_levels_of_a_column_of_words():
    check_fit(FORMULA, DATA.assign(g=DATA.g.where(DATA.index >= 80, "7")))


def test_predictions_score_tests_and_pickles():
    expected, parts = sf.WeibullAFT(FORMULA).fit(DATA), in_parts(DATA)
    stored = pickle.dumps(sf.WeibullAFT(FORMULA).fit(parts))
    assert b"dask" not in stored
    assert len(stored) < 4000
    model = pickle.loads(stored)
    assert_same(model, expected)
    assert list(model.feature_names_in_) == list(DATA.columns)
    with pytest.warns(sf.SurvfitWarning, match="rest on few failures"):
        found = model.predict_survival(DATA[:5], t=[3, 9], level=0.9)
    wanted = expected.predict_survival(DATA[:5], t=[3, 9], level=0.9, method="wald")
    pd.testing.assert_frame_equal(found, wanted)
    assert "Dask" in found.attrs["note"]
    lazy = parts.map_partitions(model.predict_quantile, p=0.1, meta={"p": float, "estimate": float})
    pd.testing.assert_frame_equal(lazy.compute(), expected.predict_quantile(DATA, 0.1))
    for each in (model, expected):
        scores = each.score(parts, sample_weight="w"), each.score(DATA, sample_weight="w")
        assert scores == pytest.approx([expected.score(DATA, sample_weight="w")] * 2)
    tables = [each.results_.wald_test_terms().table for each in (model, expected)]
    pd.testing.assert_frame_equal(*tables, rtol=1e-4)


def test_forecast_for_units_that_are_described():
    units = {"X": DATA[:20], "age": 2.0, "count": 50, "random_state": 0, "n_resamples": 500}
    with pytest.warns(sf.SurvfitWarning, match="rest on few failures"):
        found = sf.WeibullAFT(FORMULA).fit(in_parts(DATA)).forecast(3, **units)
    expected = sf.WeibullAFT(FORMULA).fit(DATA).forecast(3, method="asymptotic", **units)
    pd.testing.assert_frame_equal(found, expected, rtol=0.01)


def test_score_uses_what_a_fit_in_memory_learnt():
    model = sf.WeibullAFT("t ~ center(x) + I(u - u.mean())").fit(DATA)
    assert model.score(in_parts(DATA[:90])) == pytest.approx(model.score(DATA[:90]))


def test_passes_are_few_and_nothing_is_kept_between_them():
    rng, reads, frames = np.random.default_rng(0), [], []
    x = rng.normal(size=40_000)
    data = pd.DataFrame({"x": x, "t": np.exp(x) * rng.weibull(2, len(x))})

    def read(first):
        reads.append(first)
        frame = data[first : first + 10_000].copy()
        frames.append(weakref.ref(frame))
        return frame

    parts = dd.from_map(read, range(0, len(x), 10_000), meta=data[:0])
    gc.disable()  # partitions must go at once, not when the cycle collector next runs
    try:
        model = sf.WeibullAFT("t ~ x").fit(parts)
        assert not any(frame() is not None for frame in frames)
    finally:
        gc.enable()
    assert_same(model, sf.WeibullAFT("t ~ x").fit(data))
    assert 4 <= reads.count(30_000) <= 6


def test_text_of_any_dtype_has_the_same_levels():
    parts = [DATA[:100].astype({"g": object}), DATA[100:].astype({"g": "category"})]
    found, messages = with_warnings(sf.WeibullAFT(FORMULA).fit, from_parts(parts))
    assert_same(found, sf.WeibullAFT(FORMULA).fit(DATA))
    assert not messages
