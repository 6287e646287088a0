import numpy as np
import pytest

import survfit as sf

BEARINGS = sf.datasets.load("bearings")


def test_likelihoods_are_on_the_time_scale_and_ranked():
    names = ["weibull", "normal", "gamma", "birnbaum_saunders", "extreme_value", "exponential"]
    table = sf.compare("hours ~ 1", BEARINGS, names, criterion="bic")
    assert sorted(table.index) == sorted(names)
    assert table["bic"].is_monotonic_increasing
    for _, row in table.iterrows():
        loglik = row["model"].distribution().logpdf(BEARINGS["hours"]).sum()
        assert row["loglik"] == pytest.approx(loglik)
        assert row["aic"] == pytest.approx(2 * row["n_params"] - 2 * loglik)
        assert row["delta"] == pytest.approx(row["bic"] - table["bic"].iloc[0])


def test_a_family_without_a_maximum_comes_last_with_its_reason():
    table = sf.compare(None, None, y=[5.0, 5.0, 5.0])
    assert table.index[0] == "exponential"
    assert table["error"].iloc[0] == ""
    assert table["error"][1:].str.len().min() > 20
    assert table["aic"][1:].isna().all()
    assert table.loc["weibull", "model"] is None
    assert "loglik" in repr(table)
    assert f"weibull: {table.loc['weibull', 'error'][:40]}" in repr(table)


def test_a_family_that_refuses_the_data_does_not_stop_the_others():
    table = sf.compare(None, None, ["weibull", "normal"], y=[-1.0, 2.0, 4.0])
    assert "negative" in table.loc["weibull", "error"]
    assert np.isfinite(table.loc["normal", "aic"])


def test_a_warning_is_given_once():
    with pytest.warns(sf.SurvfitWarning, match="Dropped 1 row") as caught:
        sf.compare(None, None, ["weibull", "gamma"], y=[1.0, 2.0, 4.0, np.nan])
    assert len(caught) == 1


def test_mistakes_in_the_call_are_raised():
    with pytest.raises(sf.DataError, match="Did you mean 'hours'"):
        sf.compare("hour ~ 1", BEARINGS)
    with pytest.raises(sf.DataError, match="Did you mean 'weibull'"):
        sf.compare("hours ~ 1", BEARINGS, "weibul")


def test_the_two_parameter_exponential_joins_when_asked_for():
    table = sf.compare("hours ~ 1", BEARINGS, ["weibull", "two_parameter_exponential"])
    hours = BEARINGS["hours"]
    expected = -10 * (np.log(hours.mean() - hours.min()) + 1)
    assert table.loc["two_parameter_exponential", "loglik"] == pytest.approx(expected)
