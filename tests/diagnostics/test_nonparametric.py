import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import survfit as sf
from survfit.diagnostics.turnbull import turnbull
from tests.diagnostics.reference import DATA, R

SCHEME = sf.Scheme([5, 0, 0, 3, 0, 3, 0, 1])


def test_kaplan_meier_with_entry_and_counts_matches_r():
    table = sf.nonparametric("Surv(entry, time, event, count=count) ~ 1", DATA)
    assert table.attrs["method"] == "kaplan_meier"
    for name, values in R["kaplan_meier"].items():
        expected = np.nan_to_num(np.array(values, dtype=float))
        assert_allclose(table.loc[table["failed"] > 0, name], expected, rtol=1e-7)


@pytest.mark.parametrize("n", [7, 3000])
def test_limits_without_censoring_are_clopper_and_pearsons(n):
    table, failed = sf.nonparametric(np.arange(n), level=0.9), np.arange(1, n + 1)
    assert_allclose(table["upper"], stats.beta.ppf(0.95, n - failed + 1, failed), rtol=2e-5)
    lower = np.r_[stats.beta.ppf(0.05, n - failed[:-1], failed[:-1] + 1), 0]
    assert_allclose(table["lower"], lower, rtol=2e-5)


def test_limits_and_positions_follow_the_law_of_a_progressive_test():
    shares = SCHEME.sample(stats.uniform(), 100_000, random_state=0)
    response = sf.Progressive(np.arange(8.0), SCHEME.removals)
    assert_allclose(sf.plotting_positions(response, method="mean")["p"], shares.mean(0), atol=2e-3)
    below = (shares < sf.plotting_positions(response)["p"].to_numpy()).mean(axis=0)
    assert_allclose(below, 0.5, atol=0.02)  # after withdrawals, the beta law is a two-moment match
    missed = (1 - shares > sf.nonparametric(response)["upper"].to_numpy()).mean(axis=0)
    assert_allclose(missed, 0.025, atol=0.006)


def test_positions_of_known_ranks():
    rank = np.array([2, 3, 7, 8])
    response = sf.MultiplyTypeII([1.0, 2.0, 3.0, 4.0], rank, 10)
    expected = {
        "median": stats.beta.median(rank, 11 - rank),
        "mean": rank / 11,
        "midpoint": (rank - 0.5) / 10,
    }
    for method, p in expected.items():
        assert_allclose(sf.plotting_positions(response, method=method)["p"], p)
    assert_allclose(sf.nonparametric(response)["survival"], 1 - rank / 10)


def test_ties_take_the_middle_rank_and_counts_are_repeated_rows():
    counted = sf.plotting_positions(sf.Surv([1, 2, 3], count=[1, 3, 1]), method="mean")
    assert_allclose(counted["p"], [1 / 6, 3 / 6, 5 / 6])
    assert counted.equals(sf.plotting_positions([2, 3, 2, 1, 2], method="mean"))


def test_groups_are_estimated_apart():
    table = sf.nonparametric(
        "TypeII(hours, n) ~ type", data := sf.datasets.load("cable_insulation")
    )
    second = sf.nonparametric(sf.TypeII(data["hours"][data["type"] == "II"], 10))
    assert_allclose(table.loc[table["group"] == "II", "survival"], second["survival"])
    pairs = sf.plotting_positions(
        "Surv(hours, failed) ~ volts + celsius", sf.datasets.load("capacitor")
    )
    assert pairs["group"][0] == (200, 170)


def test_turnbull_is_kaplan_meier_for_right_censoring():
    response = sf.Surv(DATA["entry"], DATA["time"], DATA["event"], count=DATA["count"])
    steps = turnbull(response.sample())
    assert_allclose(steps.time, R["kaplan_meier"]["time"])
    assert_allclose(steps.survival, R["kaplan_meier"]["survival"], atol=1e-6)


def test_turnbull_is_isotonic_regression_for_current_status_data():
    rng = np.random.default_rng(0)
    seen = np.sort(rng.exponential(size=2000))
    failed = rng.exponential(size=2000) < seen
    bounds = np.where(failed, np.nan, seen), np.where(failed, seen, np.nan)
    table = sf.nonparametric(sf.Surv(*bounds, type="interval2"))
    expected = optimize.isotonic_regression(failed).x[np.searchsorted(seen, table["time"])]
    assert table.attrs["method"] == "turnbull"
    assert_allclose(1 - table["survival"], expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_turnbull_with_late_entry_is_not_beaten_by_a_general_search(seed):
    rng = np.random.default_rng(seed)
    entry = rng.integers(0, 3, 40) * rng.integers(0, 2, 40)
    lower = entry + rng.integers(0, 6, 40)
    upper = np.where(rng.random(40) < 0.2, np.inf, lower + rng.integers(1, 4, 40))
    count, cells = rng.integers(1, 4, 40), np.arange(12) + 0.5

    def loglik(mass):
        inside = (cells > lower[:, None]) & (cells < upper[:, None])
        return count @ np.log(inside @ mass / ((cells > entry[:, None]) @ mass))

    table = sf.nonparametric(sf.Surv(lower, upper, type="interval2", entry=entry, count=count))
    mass = np.bincount(table["time"].astype(int) - 1, -np.diff(table["survival"], prepend=1), 12)
    mass[-1] += table["survival"].iloc[-1]
    best = optimize.minimize(lambda m: -loglik(m), np.ones(12), bounds=[(1e-9, 10)] * 12)
    assert -best.fun - 1e-7 <= loglik(mass) <= -best.fun + 1e-2


def test_a_gap_in_the_risk_set_is_warned_of():
    with pytest.warns(sf.SurvfitWarning, match="falls to 0 at 1"):
        sf.nonparametric(sf.Surv([0, 2, 2], [1, 3, 4], [1, 1, 0]))
    with pytest.warns(sf.SurvfitWarning, match="falls to 0 at 1"):
        sf.nonparametric(sf.Surv([0.5, 3, 4], [1, 4, 6], type="interval2", entry=[0, 2, 2]))


def test_no_failures_and_bad_input():
    table = sf.nonparametric(sf.Surv([5.0], [0], count=29), level=0.9)
    assert table["lower"][0] == pytest.approx(0.05 ** (1 / 29))
    assert sf.plotting_positions(sf.Surv([5.0], [0])).empty
    with pytest.warns(sf.SurvfitWarning, match="Dropped 1 row"):
        assert len(sf.nonparametric([1.0, np.nan])) == 1
    with pytest.raises(sf.DataError, match="needs data="):
        sf.nonparametric("Surv(t) ~ 1")
    with pytest.raises(sf.DataError, match="Did you mean 'median'"):
        sf.plotting_positions([1.0], method="medain")
