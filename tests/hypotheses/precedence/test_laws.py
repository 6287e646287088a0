"""Null distributions, p-values and critical values, against independent calculations."""

import itertools
import math

import numpy as np
import pytest
from joblib import parallel_config
from scipy import stats

import survfit as sf
from survfit.hypotheses.precedence.alternatives import NULL
from survfit.hypotheses.precedence.laws import takes_exact
from survfit.hypotheses.precedence.statistics import make_statistic
from tests.hypotheses.precedence import brute_force as brute

SIDES = ["less", "greater", "two-sided"]


def random_design(seed):
    rng = np.random.default_rng(seed)
    n1, n2 = rng.integers(1, 6), rng.integers(1 + 3 * (seed % 2), 7)
    r = rng.integers(1 + seed % 2, n2 + 1 - seed % 2)
    shares = np.full(r, 1 / r) if seed % 2 else np.eye(r)[-1]
    return int(n1), rng.multinomial(n2 - r, shares).tolist()


def tail_pvalue(name, side, observed, values, chances):
    early, late = chances[values >= observed].sum(), chances[values <= observed].sum()
    if name.startswith("rank_sum"):
        early, late = late, early
    return {"less": early, "greater": late, "two-sided": min(1, 2 * early, 2 * late)}[side]


@pytest.mark.parametrize("seed", range(10))
def test_recursion_equals_enumeration(seed):
    n1, removals = random_design(seed)
    rng, scheme = np.random.default_rng(seed), sf.Scheme(removals)
    options = [{"lehmann": rng.uniform(0.3, 4)}, {"hazard_ratio": rng.uniform(0.3, 4)}]
    null, *others = (brute.gap_law(n1, removals, **each) for each in [{}, *options])
    for name in brute.names_for(removals):
        values, chances = brute.value_law(name, null, n1, removals)
        table = sf.PrecedenceTest(name).null_distribution(n1, scheme)
        expected = np.c_[values, chances, chances.cumsum(), chances[::-1].cumsum()[::-1]]
        np.testing.assert_allclose(table, expected, rtol=1e-11)
        gaps = list(null)[rng.integers(len(null))]
        observed = brute.value(name, gaps, n1, removals)
        for side in SIDES:
            result = sf.PrecedenceTest(name, alternative=side).test(
                *brute.samples_with(gaps, n1, removals)
            )
            assert result.statistic == observed
            assert result.pvalue == pytest.approx(
                tail_pvalue(name, side, observed, values, chances)
            )
        for side, (option, law) in itertools.product(SIDES[:2], zip(options, others, strict=True)):
            test = sf.PrecedenceTest(name, alternative=side)
            expected = tail_pvalue(name, side, observed, *brute.value_law(name, law, n1, removals))
            found = test.power(n1, scheme, cutoff=observed, **option)
            assert found.power == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("name", ["rank_sum_min", "rank_sum_max", "rank_sum_expected", "weighted"])
def test_complete_samples_give_mann_whitney(name, side):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=17), rng.normal(0.6, size=23)
    for method in ("exact", "asymptotic"):
        expected = stats.mannwhitneyu(x, y, alternative=side, method=method)
        result = sf.PrecedenceTest(name, alternative=side, method=method).test(x, y)
        assert result.pvalue == pytest.approx(expected.pvalue, rel=1e-10)
    if name != "weighted":
        assert result.statistic == expected.statistic + 17 * 18 / 2


@pytest.mark.parametrize("name", ["rank_sum_min", "weighted", "maximal", "weighted_maximal"])
def test_far_tails_keep_their_digits(name):
    x, y = np.arange(60), 100 + np.arange(60)
    expected = (60 if name == "maximal" else 1) / math.comb(120, 60)
    assert sf.PrecedenceTest(name).test(x, y).pvalue == pytest.approx(expected, rel=1e-10, abs=0)
    reverse = sf.PrecedenceTest(name, alternative="greater").test(y, x)
    assert reverse.pvalue == pytest.approx(1 / math.comb(120, 60), rel=1e-10, abs=0)


@pytest.mark.parametrize("seed", range(6))
def test_range_over_tie_orders_equals_enumeration(seed):
    rng = np.random.default_rng(seed)
    x, y = rng.integers(0, 4, 7), np.sort(rng.integers(0, 4, 3))
    removals = [[0, 0, 2], [1, 1, 1]][seed % 2]
    options = [range((x < t).sum(), (x <= t).sum() + 1) for t in y]
    orders = [np.diff([0, *each]) for each in itertools.product(*options)]
    orders = [gaps.tolist() for gaps in orders if (gaps >= 0).all()]
    for name, side in itertools.product(brute.names_for(removals), SIDES):
        test = sf.PrecedenceTest(name, alternative=side)
        values, chances = test.null_distribution(7, removals).to_numpy().T[:2]
        scores = [brute.value(name, gaps, 7, removals) for gaps in orders]
        pvalues = [tail_pvalue(name, side, score, values, chances) for score in scores]
        result = test.test(x, sf.Progressive(y, removals))
        assert result.pvalue == result.pvalue_range[1]
        assert result.pvalue_range[0] == pytest.approx(min(pvalues))
        assert result.statistic in scores
        if side != "two-sided" or result.pvalue < 1:
            assert result.pvalue == pytest.approx(max(pvalues))


def test_a_maximum_can_be_least_when_tied_failures_are_shared_out():
    result = sf.PrecedenceTest("maximal").test([1, 1, 1, 1, 2, 2], [1, 3])
    assert result.statistic == 3
    assert "tied" in result.notes[0]


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("name", brute.NAMES)
def test_conservative_cutoff_rejects_just_the_small_pvalues(name, side):
    test, scheme = sf.PrecedenceTest(name, alternative=side), sf.Scheme.type2(14, 8)
    values, chances = test.null_distribution(12, scheme).to_numpy().T[:2]
    rejected = np.array([tail_pvalue(name, side, v, values, chances) <= 0.25 for v in values])
    found = test.critical_value(12, scheme, alpha=0.25)
    assert found.size == pytest.approx(chances[rejected].sum())
    if side == "two-sided":
        assert ((values <= found.value[0]) | (values >= found.value[1]) == rejected).all()
    else:
        assert found.value in (values[rejected][0], values[rejected][-1])


def test_a_size_equal_to_alpha_is_allowed():
    found = sf.PrecedenceTest().critical_value(3, sf.Scheme.complete(3), alpha=0.05)
    assert (found.value, found.size) == (6, pytest.approx(0.05))


def test_a_design_that_cannot_reject_says_so():
    with pytest.warns(sf.SurvfitWarning, match="can never reject"):
        found = sf.PrecedenceTest().critical_value(2, sf.Scheme.complete(2))
    assert (found.value, found.size) == (-math.inf, 0)


@pytest.mark.parametrize("name", brute.NAMES)
def test_monte_carlo_agrees_with_exact(name):
    removals = [0, 0, 0, 8] if name in brute.TYPE2_ONLY else [3, 0, 2, 3]
    samples = brute.samples_with([2, 0, 3, 1], 9, removals)
    for side in ("less", "two-sided"):
        test = sf.PrecedenceTest(name, alternative=side, method="monte_carlo", random_state=0)
        result, exact = test.test(*samples), sf.PrecedenceTest(name, alternative=side)
        assert (result.method, result.n_resamples) == ("monte_carlo", 9999)
        assert result.pvalue == pytest.approx(exact.test(*samples).pvalue, abs=4 * result.pvalue_se)
        cutoff = test.critical_value(9, removals, alpha=0.2)
        true_size = exact.power(9, removals, hazard_ratio=1, cutoff=cutoff.value).size
        assert cutoff.size == pytest.approx(true_size, abs=4 * cutoff.size_se)


def test_a_seed_gives_one_result_for_any_n_jobs():
    x, y = np.arange(30) - 0.5, np.arange(30)
    test = sf.PrecedenceTest(method="monte_carlo", random_state=3)
    with parallel_config("threading"):
        assert test.test(x, y).pvalue == test.set_params(n_jobs=2).test(x, y).pvalue


def test_approximate_cutoffs_are_near_the_exact_one():
    scheme = sf.Scheme.type2(40, 20)
    exact, normal, edgeworth = (
        sf.PrecedenceTest(method=method).critical_value(40, scheme).value
        for method in ("exact", "normal", "edgeworth")
    )
    assert abs(edgeworth - exact) <= 1 < abs(normal - exact) < 10


def test_edgeworth_outside_the_unit_interval_is_reported():
    with pytest.warns(sf.SurvfitWarning, match="no probability"):
        result = sf.PrecedenceTest(method="edgeworth").test(np.arange(10), 10 + np.arange(10))
    assert result.pvalue == 0


def test_large_designs_are_simulated_or_refused():
    x, y = np.random.default_rng(0).normal(size=(2, 3000))
    test = sf.PrecedenceTest(n_resamples=499, random_state=0)
    result = test.test(x, y, r=1000)
    assert result.method == "monte_carlo"
    assert "not exact" in str(result)
    normal = sf.PrecedenceTest(n_resamples=10**6).test(x, y, r=1000)
    assert normal.method == "normal"
    assert result.pvalue == pytest.approx(normal.pvalue, abs=4 * result.pvalue_se)
    with pytest.warns(sf.SurvfitWarning, match="not exact"):
        assert test.null_distribution(3000, sf.Scheme.type2(3000, 1000)).attrs["method"] != "exact"
    with pytest.raises(sf.DataError, match="limit is 1 GiB.*monte_carlo"):
        sf.PrecedenceTest(method="exact").test(x, y, r=1000)
    with pytest.raises(sf.DataError, match="steps.*monte_carlo"):
        sf.PrecedenceTest("maximal", method="exact").critical_value(10**5, [0] * 100)


@pytest.mark.parametrize("name", brute.NAMES)
def test_auto_is_exact_up_to_200_units_a_sample(name):
    worst = [[0] * 200] if name in brute.TYPE2_ONLY else [[0] * 200, [60] + [0] * 139]
    assert all(takes_exact(make_statistic(name, 200, sf.Scheme(r)), NULL, "auto") for r in worst)


def test_options_that_do_not_apply_are_refused():
    x, y = brute.samples_with([1, 1], 5, [2, 1])
    assert sf.PrecedenceTest().test(x, y).statistic_name == "weighted"
    with pytest.raises(sf.DataError, match="Type-II.*'kaplan_meier'"):
        sf.PrecedenceTest("rank_sum_min").test(x, y)
    with pytest.raises(sf.DataError, match="'exact' and 'monte_carlo'"):
        sf.PrecedenceTest(method="normal").test(x, y)
    with pytest.raises(sf.DataError, match="Did you mean 'maximal'"):
        sf.PrecedenceTest("maximum")
    with pytest.raises(sf.DataError, match="Did you mean 'two-sided'"):
        sf.PrecedenceTest().set_params(alternative="two_sided").test(x, y)
    with pytest.raises(sf.DataError, match="Scheme.type2"):
        sf.PrecedenceTest().critical_value(10, sf.TypeII([1.0], 5))
