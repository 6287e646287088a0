import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import survfit as sf
from survfit.distribution_free.turnbull import turnbull
from survfit.distribution_free.turnbull_limits import effective_units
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


def test_turnbulls_limits_on_shared_inspections_are_clopper_and_pearsons():
    count = np.array([3, 7, 1, 5, 4])
    for last in (None, 5):
        response = sf.Surv([0, 1, 2, 3, 4], [1, 2, 3, 4, last], type="interval2", count=count)
        table = sf.nonparametric(response, level=0.9)
        tests = [stats.binomtest(20 - failed, 20) for failed in count.cumsum()[: len(table)]]
        expected = [each.proportion_ci(0.9) for each in tests]
        assert_allclose(table[["lower", "upper"]], expected, atol=1e-6)


def test_turnbulls_variance_is_the_inverse_information():
    lower, upper = np.array([0, 1, 2, 0, 1, 3, 2, 1]), np.array([1, 2, 3, 2, 3, 9, 9, 9])
    count, entry = np.array([4, 6, 5, 7, 3, 8, 2, 3]), np.array([0, 1, 0, 0, 0, 2, 1, 0])
    ends = np.where(upper < 9, upper, np.inf)
    sample = sf.Surv(lower, ends, type="interval2", entry=entry, count=count).sample()
    steps = turnbull(sample, 1e-12)

    def loglik(survival):
        at = np.r_[1.0, survival, np.zeros(6)]
        return count @ np.log((at[lower] - at[upper]) / at[entry])

    moves, best = 1e-4 * np.eye(3), steps.survival
    signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    hessian = [
        [sum(i * j * loglik(best + i * a + j * b) for i, j in signs) / 4e-8 for a in moves]
        for b in moves
    ]
    heaviest = best**2 * [0, 1 / 22**2 - 1 / 23**2, 0]  # 22, 23 and 16 units are at risk
    expected = best * (1 - best) / (np.diag(np.linalg.inv(-np.array(hessian))) + heaviest)
    assert_allclose(effective_units(sample, steps), [expected] * 2, rtol=1e-4)


def test_the_variance_of_many_steps_is_greenwoods():
    rng = np.random.default_rng(0)
    life, stop = rng.exponential(size=(2, 4000))
    response = sf.Surv(np.minimum(life, stop), life < stop)
    table = sf.nonparametric(response).query("failed > 0 and survival > 0")
    units = effective_units(response.sample(), turnbull(response.sample()))[0, : len(table)]
    assert_allclose(units, table.eval("survival * (1 - survival) / se**2"), rtol=0.02)


def test_turnbulls_limits_cover_with_single_inspections():
    rng, missed = np.random.default_rng(1), []
    for _ in range(200):
        seen = rng.uniform(0, 2, 150)
        failed = rng.exponential(size=150) < seen
        bounds = np.where(failed, 0, seen), np.where(failed, seen, np.inf)
        table = sf.nonparametric(sf.Surv(*bounds, type="interval2"), level=0.8)
        assert (np.diff(table[["lower", "survival", "upper"]], axis=1) >= 0).all()
        row = table[table["time"] <= 1].iloc[-1]
        missed.append([row["lower"] > np.exp(-1), row["upper"] < np.exp(-1)])
    assert np.mean(missed, axis=0).max() < 0.1
    assert np.mean(missed) > 0.01


def test_right_truncation_gives_lynden_bells_estimate():
    rng = np.random.default_rng(0)
    life, age = rng.integers(1, 12, (2, 300))
    life, age = life[life <= age], age[life <= age]
    table = sf.nonparametric(sf.Surv(life, right_truncation=age))
    times = np.unique(life)
    factors = [1 - np.sum(life == t) / np.sum((life <= t) & (t <= age)) for t in times]
    assert_allclose(table[["after", "time"]], np.c_[times, times])
    assert_allclose(1 - table["survival"], [np.prod(factors[i + 1 :]) for i in range(len(times))])
    binned = sf.nonparametric(sf.Surv(life - 1, life, type="interval2", right_truncation=age))
    assert_allclose(binned, table.assign(after=times - 1), atol=1e-6)


def test_truncated_limits_allow_for_a_failure_where_few_are_at_risk():
    # In reverse time, 1 of 10 fails at 9 and 20 of 49 at 3.
    life, age = np.repeat([9, 3, 1, 3, 1], [1, 4, 5, 16, 24]), np.repeat([10, 4], [10, 40])
    row = sf.nonparametric(sf.Surv(life, right_truncation=age)).iloc[0]
    failed = 0.9 * 29 / 49
    units = (1 / failed - 1) / (1 / 90 + 20 / 49 / 29 + 1 / 10**2 - 1 / 49**2)
    upper = stats.beta.ppf(0.975, units * (1 - failed) + 1, units * failed)
    assert_allclose(row[["survival", "upper"]], [1 - failed, upper], rtol=1e-5)


def test_truncation_of_some_units_only():
    bounds, ages = ([0, 1, 4, 6, 2], [2, 3, 5, None, 2]), [np.inf, np.inf, 5.5, np.inf, np.inf]
    table = sf.nonparametric(sf.Surv(*bounds, type="interval2", right_truncation=ages))
    # The likelihood is a^3 b / (a + b) c, which is highest at c = 1/4 and a = 3 b.
    assert_allclose(table[["after", "time", "survival"]], [[2, 2, 7 / 16], [4, 5, 1 / 4]])


def test_truncation_that_leaves_the_estimate_undetermined():
    with pytest.warns(sf.SurvfitWarning, match="no failure before 5"):
        sf.nonparametric(sf.Surv([1, 2, 5, 6], right_truncation=[2.5, 2.5, 8, 8]))
    with pytest.raises(sf.DataError, match="not both"):
        sf.nonparametric(sf.Surv([1, 2], entry=0.5, right_truncation=3))
