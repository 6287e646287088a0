"""A newcomer's slips are answered with the call that was meant."""

import pytest

import survfit as sf

TIMES = [12.0, 31.0, 40.0, 58.0]


def test_a_share_in_the_place_of_the_covariates():
    with pytest.raises(sf.DataError, match="write p= or t="):
        sf.WeibullAFT().fit(None, TIMES).predict_quantile(0.1)


def test_times_and_events_given_as_in_lifelines():
    with pytest.raises(sf.DataError, match=r"fit\(None, sf.Surv\(time, event\)\)"):
        sf.WeibullAFT().fit(TIMES, [1, 1, 0, 1])


def test_the_scale_of_a_regression_is_not_taken_for_a_misspelt_shape():
    model = sf.WeibullAFT("minutes ~ log(kv)").fit(sf.datasets.load("insulating_fluid"))
    with pytest.raises(sf.DataError, match="no single 'scale'.*predict_quantile"):
        model.confint("scale")
