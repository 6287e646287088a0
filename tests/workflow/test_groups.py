import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survfit as sf

MODEL = sf.WeibullAFT("Surv(t, failed) ~ 1")


@pytest.fixture
def parts():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"part": np.repeat(np.arange(70), 8), "t": rng.weibull(2, 560)})
    return data.assign(failed=1, w=rng.integers(1, 3, 560)).sample(frac=1, random_state=0)


def test_each_group_has_its_own_fit(parts):
    before = parts.copy()
    table = sf.fit_groups(MODEL, parts, "part", sample_weight="w", level=0.9, method="wald")
    assert list(table["part"]) == list(np.repeat(np.arange(70), 4))
    for part in (0, 33, 69):
        model = sf.WeibullAFT(MODEL.formula).fit(parts[parts["part"] == part], sample_weight="w")
        expected = model.summary(0.9, "wald").to_frame()[["estimate", "se", "lower", "upper"]]
        own = table[table["part"] == part].set_index("parameter")
        assert_allclose(own.loc[expected.index, expected.columns], expected)
        assert_allclose(own[["n_units", "loglik"]], [[model.n_units_, model.loglik_]] * 4)
    assert parts.equals(before)
    assert not hasattr(MODEL, "params_")


def test_failures_and_warnings_are_reported_by_group(parts):
    parts.loc[parts["part"] == 3, "failed"] = 0
    parts.loc[40, "t"], parts.loc[48, "t"] = -1.0, np.nan
    with pytest.warns(sf.SurvfitWarning, match="2 of 70 groups failed.* 1 of 70") as caught:
        table = sf.fit_groups(MODEL, parts, "part")
    assert len(caught) == 1
    failed = table[table["error"] != ""].set_index("part")
    assert list(failed.index) == [3, 5]
    assert "no failures" in failed["error"][3]
    assert "negative in row 40" in failed["error"][5]
    assert failed["estimate"].isna().all()
    assert set(table.loc[table["warning"].str.contains("Dropped"), "part"]) == {6}


def test_n_jobs_and_progress_change_nothing(parts, capsys):
    options = {"level": 0.9, "method": "pivotal", "n_resamples": 99, "random_state": 0}
    few = parts[parts["part"] < 4]
    table = sf.fit_groups(MODEL, few, "part", progress=True, **options)
    assert "Fitting groups" in capsys.readouterr().err
    pd.testing.assert_frame_equal(table, sf.fit_groups(MODEL, few, "part", n_jobs=2, **options))


def test_several_labels_missing_labels_and_a_dot():
    data = {"a": ["x"] * 6 + [None] * 3, "b": [1, 1, 1, 2, 2, 2, 2, 2, 2], "t": np.arange(1.0, 10)}
    table = sf.fit_groups(sf.ExponentialAFT("t ~ ."), data, ["a", "b"]).query(
        "parameter == 'scale'"
    )
    assert_allclose(table["estimate"], [2, 5, 8])
    assert list(table["a"].isna()) == [False, False, True]


@pytest.mark.parametrize(
    ("estimator", "by", "message"),
    [
        (MODEL, "prat", "Did you mean 'part'"),
        (MODEL, [], "no groups"),
        (sf.WeibullAFT, "part", "takes an estimator"),
        (sf.WeibullAFT(), "part", "names the response"),
        (sf.WeibullAFT("hours ~ 1"), "part", "no column 'hours'"),
    ],
)
def test_mistakes_in_the_call_are_raised(parts, estimator, by, message):
    with pytest.raises(sf.DataError, match=message):
        sf.fit_groups(estimator, parts, by)


def test_an_estimator_without_covariates():
    data = {"g": [1, 1, 1, 2, 2], "t": [10.0, 12.0, 17.0, 1.0, 5.0]}
    table = sf.fit_groups(sf.TwoParameterExponential("t ~ 1"), data, "g")
    assert_allclose(table["estimate"], [10, 3, 1, 2])
