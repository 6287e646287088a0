import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import survfit as sf

PLANS = pd.read_csv(Path(__file__).with_name("sampling_plans.csv"), comment="#")
GOOD, BAD = 0.00284, 0.0311


def asymptotic(withdrawals, *arguments, **options):
    arguments = arguments or (GOOD, BAD)
    return sf.sampling_plan(*arguments, withdrawals=withdrawals, method="asymptotic", **options)


@pytest.mark.parametrize(
    "row", list(PLANS.itertuples()), ids=lambda r: f"{r.source} {r.withdrawals}"
)
def test_published_plans(row):
    shares = {int(j): float(q) for j, q in (each.split(":") for each in row.withdrawals.split())}
    plan = asymptotic(shares, row.good, row.bad, row.producer_risk, row.consumer_risk)
    assert plan.n == row.n
    assert plan.constant == pytest.approx(row.constant, abs=1e-4)
    assert plan.risks[0] <= row.producer_risk
    assert plan.risks[1] <= row.consumer_risk


def test_test_time_of_example_8_3():
    plan, mu, sigma = asymptotic({4: 0.58}), 2.22196, 1.02638
    assert plan.scheme == sf.Scheme([0, 0, 0, 19] + [0] * 10)
    mean_log = mu + sigma * plan.scheme.moments("weibull")[0][-1]
    assert np.exp(mean_log) == pytest.approx(26.814, abs=1e-3)  # as printed
    dist = stats.weibull_min(1 / sigma, scale=np.exp(mu))
    assert plan.duration(dist) == pytest.approx(29.098, abs=1e-3)


def test_asymptotic_plan_misses_its_risk_as_in_table_8_8():
    plan = asymptotic({1: 0.12, -1: 0.08}, 0.00041, 0.0184)
    good, bad = plan.oc([plan.good, plan.bad], method="monte_carlo", random_state=0)
    assert_allclose([1 - good, bad], [0.0409, 0.1309], atol=0.01)
    assert "true risk can be much higher" in repr(plan)


def run_unit_by_unit(scheme, dist, size, rng):
    """Return log failure times, with the survivors kept in random order."""
    lives, seen = np.log(dist.rvs((size, scheme.n), random_state=rng)), []
    for removed in scheme.removals:
        seen.append(lives.min(axis=1))
        lives = lives[lives != seen[-1][:, None]].reshape(size, -1)[:, removed:]
    return np.transpose(seen)


def weibull_fits(y, removed):
    """Solve the profile equation by bisection."""
    low, high = np.full((2, len(y), 1), [[[0.05]], [[50.0]]])
    for _ in range(20):
        shape = np.sqrt(low * high)
        w = (removed + 1) * np.exp(shape * y)
        over = ((w * y).sum(axis=1) / w.sum(axis=1) - y.mean(axis=1))[:, None] > 1 / shape
        low, high = np.where(over, low, shape), np.where(over, shape, high)
    return np.log(w.mean(axis=1)) / shape[:, 0], 1 / shape[:, 0]


@pytest.fixture(scope="module")
def calibrated():
    return sf.sampling_plan(GOOD, BAD, withdrawals={4: 0.58}, n_resamples=40_000, random_state=0)


def test_independent_simulation_confirms_both_risks(calibrated):
    plan, dist, size = calibrated, stats.weibull_min(1.7, scale=3), 60_000
    y = run_unit_by_unit(plan.scheme, dist, size, np.random.default_rng(1))
    mu, sigma = weibull_fits(y, np.array(plan.scheme.removals))
    good, bad = (mu - plan.constant * sigma > np.log(dist.ppf(p)) for p in (GOOD, BAD))
    risks = [1 - good.mean(), bad.mean()]
    assert risks[0] <= 0.05
    assert risks[1] <= 0.10
    assert (np.abs(np.subtract(risks, plan.risks)) < 4 * np.array(plan.risks_se)).all()
    assert asymptotic({4: 0.58}).n < plan.n <= 39
    decisions = [plan.accepts(np.exp(each), dist.ppf(BAD)) for each in y[:60]]
    assert decisions == bad[:60].tolist()
    assert any(decisions)


def test_complete_lognormal_plan_against_the_noncentral_t():
    def acceptance(n, constant, p):
        return stats.nct.sf(constant * np.sqrt(n - 1), n - 1, np.sqrt(n) * stats.norm.isf(p))

    def feasible(n):
        most = stats.nct.ppf(0.05, n - 1, np.sqrt(n) * stats.norm.isf(0.01)) / np.sqrt(n - 1)
        return acceptance(n, most, 0.15) <= 0.10

    plan = sf.sampling_plan(0.01, 0.15, family="lognormal", random_state=0)
    assert plan.n - next(n for n in range(3, 50) if feasible(n)) in (0, 1)
    shares = np.array([0.01, 0.05, 0.15])
    exact = acceptance(plan.n, plan.constant, shares)
    assert_allclose(plan.oc(shares), exact, atol=0.005)
    assert exact[0] >= 0.95
    assert exact[2] <= 0.10


def test_asymptotic_lognormal_plan_is_the_textbook_one():
    plan = asymptotic(None, 0.01, 0.05, family="lognormal")
    z, u = stats.norm.isf([0.05, 0.10]), stats.norm.isf([0.01, 0.05])
    constant = (u[0] * z[1] + u[1] * z[0]) / z.sum()
    assert plan.constant == pytest.approx(constant)
    assert plan.n == np.ceil((1 + constant**2 / 2) * (z.sum() / (u[0] - u[1])) ** 2)


def test_oc_curve_runs_from_one_to_zero(calibrated):
    for plan in (calibrated, asymptotic({4: 0.58})):
        curve = pickle.loads(pickle.dumps(plan)).oc(np.linspace(0, 1, 201))
        assert (curve[0], curve[-1]) == (1, 0)
        assert (np.diff(curve) <= 0).all()
        with pytest.raises(sf.DataError, match="from 0 to 1"):
            plan.oc(5)


def test_a_seed_gives_one_plan():
    plans = [sf.sampling_plan(0.01, 0.2, n_resamples=2000, random_state=3) for _ in range(2)]
    assert repr(plans[0]) == repr(plans[1])


def test_accepts_checks_the_scheme():
    plan = asymptotic({4: 0.58})
    hours = plan.scheme.sample(stats.weibull_min(2, scale=1000), random_state=0)
    response = sf.Progressive(hours[::-1], plan.scheme.removals[::-1])
    mu, sigma = sf.WeibullAFT().fit(None, response).params_
    edge = np.exp(mu - plan.constant * sigma)
    for sample in (response, hours, hours[::-1]):
        assert plan.accepts(sample, edge * 0.9999)
        assert not plan.accepts(sample, edge * 1.0001)
    for sample in (hours[1:], sf.TypeII(hours, plan.n)):
        with pytest.raises(sf.DataError, match="doesn't follow the plan"):
            plan.accepts(sample, edge)
    with pytest.raises(sf.NoMaximumError, match="equal"):
        plan.accepts(np.ones(plan.scheme.m), edge)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"good": 0.1}, "must be below bad"),
        ({"bad": 0.0101}, "would need about"),
        ({"withdrawals": {1: 0.7, 2: 0.2, -1: 0.1}}, "sum to 1"),
        ({"withdrawals": {0: 0.5}}, "numbered from 1"),
        ({"withdrawals": {1: -0.5}}, "0 or more"),
        ({"withdrawals": {5000: 0.5}}, "limit is 2,000"),
        ({"withdrawals": [0.5]}, "must be a dict"),
        ({"producer_risk": 0.95}, "below 0.5"),
        ({"family": "gamma"}, "'weibull', 'lognormal'"),
        ({"n_resamples": 100}, "1000 or more"),
    ],
)
def test_impossible_requests_are_refused(options, message):
    with pytest.raises(sf.DataError, match=message):
        sf.sampling_plan(**{"good": 0.01, "bad": 0.1, **options})


def test_a_limit_may_be_a_timedelta():
    plan = sf.sampling_plan(0.01, 0.1, method="asymptotic")
    hours = plan.scheme.sample(stats.weibull_min(2, scale=1000), random_state=0)
    sample = sf.Surv(pd.to_timedelta(hours, unit="h"), unit="minutes")
    assert [plan.accepts(sample, pd.Timedelta(hours=each)) for each in (20, 600)] == [True, False]
    with pytest.raises(sf.DataError, match="timedeltas"):
        plan.accepts(hours, pd.Timedelta(hours=20))


def test_auto_simulates_and_the_search_shows_progress(capsys):
    plan = sf.sampling_plan(
        0.01, 0.3, method="auto", n_resamples=1000, random_state=0, progress=True
    )
    assert plan.method == "monte_carlo"
    assert "Searching the sizes" in capsys.readouterr().err
