"""The test of fit that every model has, and the sequential p-value that it shares with anova."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone

import survfit as sf
from survfit.inference.null_law import sequential_pvalue
from survfit.likelihood.batch import Refits
from tests.identities.cases import CASES, SLOPE, at_random


def by_hand(law, lower, upper, counts):
    """The statistic, with a unit's life in (lower, upper], one quantile and one unit at a time."""
    # On the scale of the fitted cdf, a life is uniform.
    low, high = np.repeat(law.cdf(lower), counts), np.repeat(law.cdf(upper), counts)
    failures = np.sort(((low + high) / 2)[np.repeat(np.isfinite(upper), counts)])
    terms = []
    for share in (np.arange(24) + 0.5) / 24:
        u = failures[int(np.ceil(share * len(failures))) - 1]
        gaps = [
            (np.heaviside(u - a, 0.5) if a == b else stats.uniform(a, b - a).cdf(u)) - u
            for a, b in zip(low, high, strict=True)
        ]
        terms.append(np.sum(gaps) ** 2 / np.sum(np.square(gaps)))
    return np.mean(terms)


@pytest.mark.parametrize("inspected", [False, True])
def test_the_statistic_is_as_the_manual_defines_it(inspected):
    data = at_random(stats.weibull_min(2), 0.4)(np.random.default_rng(1), 31)
    data["lo"], data["hi"] = data.t, np.where(data.e, data.t, np.inf)
    if inspected:
        data["lo"] = np.minimum(data.t // 0.25 * 0.25, 1.5)
        data["hi"] = np.where(data.lo < 1.5, data.lo + 0.25, np.inf)
    model = sf.LogNormalAFT('Surv(lo, hi, type="interval2", count=n) ~ x').fit(data)
    b0, b1, sigma = model.params_
    expected = by_hand(
        stats.lognorm(sigma, scale=np.exp(b0 + b1 * data.x)), data.lo, data.hi, data.n
    )
    assert_allclose(model.goodness_of_fit(n_resamples=9).statistic, expected, rtol=1e-8)


@pytest.mark.filterwarnings("ignore::survfit.SurvfitWarning")
@pytest.mark.parametrize("name", [name for name in CASES if name != "a prior"])
def test_every_model_is_tested_the_same_however_its_rows_are_ordered(name):
    data = CASES[name].draw(2)
    orders = data, data if name == "joint Weibull" else data[::-1]
    first, second = (
        clone(CASES[name].estimator).fit(each).goodness_of_fit(n_resamples=19, random_state=1)
        for each in orders
    )
    assert 0 < first.statistic < 10
    assert_allclose(second.statistic, first.statistic, rtol=1e-4)
    assert 1 / 20 <= first.pvalue <= 1
    assert 10 <= first.n_resamples <= 19


def test_the_p_value_is_uniform_under_the_model_and_small_under_another():
    rng, lives = np.random.default_rng(4), at_random(stats.weibull_min(2), 0.4)
    pvalues = [
        sf.WeibullAFT(SLOPE).fit(lives(rng, 30).assign(n=1)).goodness_of_fit(n_resamples=39).pvalue
        for _ in range(200)
    ]
    assert stats.kstest(pvalues, "uniform").statistic < 0.11
    wrong = sf.WeibullAFT(SLOPE).fit(at_random(stats.lognorm(1), 0.4)(rng, 400))
    assert wrong.goodness_of_fit().pvalue < 0.01


def test_the_default_repeats_and_says_what_it_did():
    model = sf.WeibullAFT().fit(None, sf.datasets.load("bearings")["hours"])
    first, second = model.goodness_of_fit(), model.goodness_of_fit(n_jobs=2)
    assert (first.pvalue, first.n_resamples) == (second.pvalue, second.n_resamples)
    assert first.method == "bootstrap"
    assert model.goodness_of_fit(n_resamples=250).n_resamples == 250


def test_what_cannot_be_tested_is_refused():
    with pytest.raises(sf.DataError, match="more failures than the model's 2 parameters"):
        sf.WeibullAFT().fit(None, sf.Surv([1, 2, 3, 3], [1, 1, 0, 0])).goodness_of_fit()
    frame = dd.from_pandas(pd.DataFrame({"t": np.arange(1.0, 30)}), 2)
    with pytest.raises(sf.DataError, match="goodness_of_fit needs all the rows in memory"):
        sf.WeibullAFT("t ~ 1").fit(frame).goodness_of_fit()


def test_the_sequential_p_value_is_exact_and_stops_early():
    rng = np.random.default_rng(0)

    def simulate(count):
        return Refits([rng.random(count)], np.ones(count, dtype=bool))

    found = [
        sequential_pvalue(simulate, u, 199, True, "")[0] for u in (np.arange(4000) + 0.5) / 4000
    ]
    pvalues, counts = (np.array([each[key] for each in found]) for key in ("pvalue", "n_resamples"))
    for level in (0.01, 0.05, 0.1, 0.25, 0.5):
        assert abs(np.mean(pvalues <= level) - level) < 3 * np.sqrt(level * (1 - level) / 4000)
    assert (counts[pvalues < 0.1] == 199).all()
    assert_allclose(pvalues[pvalues > 0.101], 20 / counts[pvalues > 0.101])


def test_a_penalty_is_not_counted_as_misfit():
    data = CASES["Weibull"].draw(0)
    plain, shrunk = (sf.WeibullAFT(SLOPE, penalty=size).fit(data) for size in (0, 1000))
    found, wanted = (each.goodness_of_fit(random_state=0) for each in (shrunk, plain))
    assert_allclose([found.statistic, found.pvalue], [wanted.statistic, wanted.pvalue], rtol=1e-5)
