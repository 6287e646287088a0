"""The log-rank test, against R's survival package and against enumeration."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone

import survfit as sf

CAPACITOR = sf.datasets.load("capacitor")
VOLTS = "Surv(hours, failed) ~ volts"


def chi_squared(*samples, rho=0, **options):
    return sf.LogRankTest(rho, method="asymptotic").test(*samples, **options)


@pytest.mark.parametrize(
    ("rho", "strata", "statistic", "expected"),
    [
        (0, None, 11.594899805, 14.670676213),
        (0, "celsius", 13.061659242, 15.054909859),
        (1, None, 11.487306387, 9.5286998886),
        (1, "celsius", 12.114918413, 9.9355552342),
    ],
)
def test_survdiff(rho, strata, statistic, expected):
    result = chi_squared(VOLTS, data=CAPACITOR, rho=rho, strata=strata)
    assert result.statistic == pytest.approx(statistic, rel=1e-8)
    assert result.expected[200] == pytest.approx(expected, rel=1e-8)
    assert result.observed.sum() == pytest.approx(result.expected.sum())
    assert result.pvalue == pytest.approx(stats.chi2.sf(statistic, 3))


def test_late_entry_gives_the_score_test_of_coxph():
    data = CAPACITOR.assign(entry=CAPACITOR["hours"] // 400 * 250)
    result = chi_squared("Surv(entry, hours, failed) ~ volts", data=data, strata="celsius")
    assert result.statistic == pytest.approx(1.6838299192, rel=1e-8)  # ties="exact"


def test_counts_and_split_rows_change_nothing():
    counted = CAPACITOR.value_counts().reset_index()
    half = CAPACITOR["hours"] / 2
    split = pd.concat([CAPACITOR.assign(a=0, hours=half, failed=0), CAPACITOR.assign(a=half)])
    test = sf.LogRankTest(1, n_resamples=200)
    whole = test.test(VOLTS, CAPACITOR)
    found = test.test("Surv(hours, failed, count=count) ~ volts", counted)
    assert (found.statistic, found.pvalue) == pytest.approx((whole.statistic, whole.pvalue))
    found = test.test("Surv(a, hours, failed) ~ volts", split)
    assert found.statistic == pytest.approx(whole.statistic)


@pytest.mark.parametrize("rho", [0, 1])
def test_under_one_stop_it_is_the_permutation_test(rho):
    time = np.array([1, 2, 3, 5, 2, 4, 6, 6.0])

    def pair(first):
        return [sf.Surv(t, t < 6) for t in (time[first], np.delete(time, first))]

    every = [list(each) for each in itertools.combinations(range(8), 3)]
    values = np.array([chi_squared(*pair(each), rho=rho).statistic for each in every])
    result = sf.LogRankTest(rho, n_resamples=40_000).test(*pair(every[1]))
    assert abs(result.pvalue - (values >= values[1] - 1e-9).mean()) < 4 * result.pvalue_se


def test_matched_pairs_give_the_sign_test():
    first = np.r_[np.ones(8), 3, 3]
    data = {"t": np.r_[first, np.full(10, 2)], "g": np.repeat([0, 1], 10), "s": [*range(10)] * 2}
    result = sf.LogRankTest().test("t ~ g", data=data, strata="s")
    assert result.statistic == pytest.approx(6**2 / 10)
    assert abs(result.pvalue - stats.binomtest(8, 10).pvalue) < 4 * result.pvalue_se


def test_the_default_is_repeatable_and_large_groups_take_chi_squared():
    rng, test = np.random.default_rng(0), pickle.loads(pickle.dumps(clone(sf.LogRankTest())))
    small = rng.weibull(2, 5), rng.weibull(2, 9)
    assert test.test(*small).pvalue == test.test(*small).pvalue
    assert test.test(*rng.weibull(2, (2, 200))).method == "asymptotic"


def test_the_default_permutes_every_failure():
    rng = np.random.default_rng(1)
    life = rng.weibull(2, 900)
    samples = [0.2, 0.4, 0.5, 0.9], sf.Surv(life, rng.random(900) < 0.7)
    quick, full = (sf.LogRankTest(**o).test(*samples) for o in ({}, {"n_resamples": 5_000}))
    assert quick.notes == full.notes == ()
    assert abs(quick.pvalue - full.pvalue) < 4 * np.hypot(quick.pvalue_se, full.pvalue_se)


def test_a_group_never_at_risk_costs_a_degree_of_freedom():
    result = sf.LogRankTest().test([2, 3, 5], [4, 6, 7], sf.Surv([1, 1], [0, 0]))
    assert result.df == 1
    assert result.statistic == pytest.approx(chi_squared([2, 3, 5], [4, 6, 7]).statistic)
    assert "only 1 degree of freedom" in result.notes[0]


def test_fractions_of_units_are_not_permuted():
    samples = sf.Surv([1, 2, 5], count=1.5), [3, 4, 6]
    with pytest.warns(sf.SurvfitWarning, match="whole units"):
        assert sf.LogRankTest().test(*samples).method == "asymptotic"
    with pytest.raises(sf.DataError, match="whole units"):
        sf.LogRankTest(method="permutation").test(*samples)


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (([1, 2], sf.Surv([1, 2], [2, 3], type="interval2")), {}, "group 2 has left- or interval"),
        (([1, 2], sf.Surv([1, 2], right_truncation=3)), {}, "right truncation"),
        (([1, 2],), {}, "from 2 to 200 groups"),
        ([sf.Surv([1, 2], [0, 0])] * 2, {}, "every unit is censored"),
        (([1, 2], sf.Surv([5, 6], entry=3)), {}, "can't be compared"),
        (([1, 2], [3, 4]), {"strata": "site"}, "names columns"),
        ((VOLTS, CAPACITOR), {"strata": "site"}, "no column 'site'"),
        ((VOLTS + " + strata(celsius)", CAPACITOR), {}, "strata by name"),
    ],
)
def test_refusals(samples, options, message):
    with pytest.raises(sf.DataError, match=message):
        sf.LogRankTest().test(*samples, **options)


def test_weights_need_a_number_and_a_positive_estimate():
    with pytest.raises(sf.DataError, match="rho must"):
        sf.LogRankTest("peto")
    with pytest.raises(sf.DataError, match="falls to 0"):
        sf.LogRankTest(1).test(sf.Surv([1, 5], entry=[0, 3]), sf.Surv([2, 6], entry=[0, 3]))
