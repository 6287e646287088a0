import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import survfit as sf
from tests.diagnostics.reference import DATA


@pytest.mark.parametrize("estimator", [sf.WeibullAFT, sf.GammaAFT, sf.NormalProgressive])
def test_the_estimate_adds_up_conditional_chances(estimator):
    model = estimator("Surv(time, event, count=count) ~ x + lot").fit(DATA)
    alive = DATA[DATA["event"] == 0]
    law = model.distribution(alive)
    expected = [
        alive["count"] @ (1 - law.sf(alive["time"] + h) / law.sf(alive["time"])) for h in (2, 9)
    ]
    own = model.forecast([2, 9], n_resamples=199, random_state=0)
    assert_allclose(own["estimate"], expected)
    assert (own["at_risk"] == alive["count"].sum()).all()
    given = model.forecast(
        [2, 9], alive[::-1], age="time", count="count", n_resamples=199, random_state=0
    )
    pd.testing.assert_frame_equal(own, given)


def test_exponential_limits_match_the_exact_predictive_law():
    # Given total time T and m failures, the rate is Gamma(m) / T.
    model = sf.ExponentialAFT().fit(None, sf.TypeII([1.0, 2.0, 4.0, 5.0], n=200))
    chance = -np.expm1(-10 * stats.gamma.ppf((np.arange(2000) + 0.5) / 2000, 4) / (12 + 196 * 5))
    cdf = stats.binom.cdf(np.arange(60)[:, None], 196, chance).mean(axis=1)
    found = model.forecast(10, level=0.9, n_resamples=50_000, random_state=0)
    assert found.attrs["method"] == "likelihood"
    assert [found["lower"][0], found["upper"][0]] == list(np.searchsorted(cdf, [0.05, 0.95]))


@pytest.mark.parametrize("method", ["likelihood", "asymptotic"])
def test_limits_cover_the_count_where_the_fitted_binomial_does_not(method):
    rng, covered, naive = np.random.default_rng(0), [], []
    for _ in range(200):
        life = rng.weibull(2, 1000)
        seen = life[life <= 0.14]
        counts = np.r_[np.ones(len(seen)), 1000 - len(seen)]
        response = sf.Surv(
            np.r_[seen, 0.14], np.r_[np.ones(len(seen)), 0], count=counts, limit=0.14
        )
        model = sf.WeibullAFT().fit(None, response)
        row = model.forecast(0.2, level=0.9, method=method, n_resamples=199, random_state=rng).iloc[
            0
        ]
        future = ((life > 0.14) & (life <= 0.34)).sum()
        low, high = stats.binom.interval(0.9, counts[-1], row["estimate"] / counts[-1])
        covered.append(row["lower"] <= future <= row["upper"])
        naive.append(low <= future <= high)
    assert np.mean(covered) == pytest.approx(0.9, abs=0.055)  # 2.5 standard errors
    assert np.mean(naive) < 0.5


def test_many_ages_get_the_limits_of_a_few():
    model = sf.WeibullAFT("Surv(time, event, count=count) ~ 1").fit(DATA)
    ages, options = np.linspace(0, 30, 20), {"method": "asymptotic", "random_state": 0}
    few = model.forecast(1, age=ages, count=100, **options)
    many = model.forecast(1, age=np.repeat(ages, 100) + np.arange(2000) * 1e-6, **options)
    assert_allclose(many, few, rtol=0.02)


def test_one_sided_limits_and_fallbacks():
    model = sf.WeibullAFT("Surv(time, event) ~ x", cov_type="robust").fit(DATA)
    upper = model.forecast(5, alternative="less", n_resamples=999, random_state=0)
    both = model.forecast(5, level=0.9, n_resamples=999, random_state=0)
    assert (upper["lower"][0], upper["upper"][0]) == (0, both["upper"][0])
    assert upper.attrs["method"] == "asymptotic"
    assert "robust" in upper.attrs["note"]
    with pytest.raises(sf.DataError, match="robust"):
        model.forecast(5, method="likelihood")
    life = np.random.default_rng(0).gamma(2, size=101)
    weighted = sf.GeneralizedGammaAFT().fit(None, sf.Surv(life, np.arange(101) > 0, count=0.5))
    assert "simulated" in weighted.forecast(5, age=0, count=50, n_resamples=99).attrs["note"]
    assert list(weighted.forecast(5, level=None)) == ["horizon", "at_risk", "estimate"]
    with pytest.raises(sf.DataError, match="whole numbers"):
        weighted.forecast(5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "No unit survived"),
        ({"horizon": -1}, "horizon must"),
        ({"X": {"x": 1}}, "ages with age="),
        ({"age": 0}, "no column 'x'"),
        ({"X": {"x": [1, None]}, "age": 0}, "'x' is missing or infinite in row 1"),
        ({"X": {"x": [1, 2]}, "age": [0, 1, 2]}, "age has 3 values"),
        ({"X": {"x": 1}, "age": 0, "warranty": -1}, "warranty .* must be above 0"),
        ({"X": {"x": 1}, "age": 0, "n_resamples": 9}, "too few"),
        ({"method": "wald"}, "method must be one of"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(sf.DataError, match=message):
        sf.WeibullAFT("time ~ x").fit(DATA).forecast(**{"horizon": 1, **options})


def test_limits_for_new_normal_units_follow_students_law():
    # Of very many new units, the share failed is Phi((h - mu) / sigma), which has exact limits.
    y = np.array([9.0, 10.5, 11.0, 12.5, 14.0, 15.0])
    model = sf.NormalProgressive().fit(None, y)
    row = model.forecast(1010, age=-1000, count=10**7, level=0.8, random_state=0).iloc[0]
    t = (10 - y.mean()) / stats.sem(y)
    chances = stats.nct.cdf(t, 5, np.sqrt(6) * stats.norm.ppf(row[["lower", "upper"]] / 1e7))
    assert_allclose(chances, [0.9, 0.1], atol=0.012)


def test_the_bootstrap_agrees_with_the_likelihood_given_many_failures():
    life = np.random.default_rng(0).gamma(2, size=150)
    model = sf.GammaAFT().fit(None, sf.Surv(np.minimum(life, 2), life < 2, limit=2))
    options = {"age": 1, "count": 1000, "n_resamples": 999, "random_state": 0}
    default, other = (model.forecast(1, method=each, **options) for each in ("auto", "bootstrap"))
    assert default.attrs["method"] == "likelihood"
    assert_allclose(default, other, rtol=0.05)


FLEET = pd.DataFrame(
    {"age": [-7, -2, 0, 3, 10, 12, 15], "n": [50, 60, 70, 80, 90, 100, 110], "x": 0.5}
).assign(line=list("abababa"), cover=[12, 3, 12, 4, 12, 20, 12])


@pytest.fixture(scope="module")
def fitted():
    return sf.WeibullAFT("Surv(time, event, count=count) ~ x").fit(DATA)


def direct(model, since, until, warranty):
    """Return each row's expected returns between two times from now."""
    law = model.distribution({"x": 0.5})
    start, end = (np.clip(FLEET["age"] + each, 0, warranty) for each in (since, until))
    return FLEET["n"] * (law.sf(start) - law.sf(end)) / law.sf(FLEET["age"])


@pytest.mark.parametrize("warranty", [None, 12, "cover"])
def test_a_warranty_and_later_shipments_cut_the_time_at_risk(fitted, warranty):
    cover = {None: np.inf, "cover": FLEET["cover"]}.get(warranty, warranty)
    options = {"age": "age", "count": "n", "warranty": warranty, "level": None}
    found = fitted.forecast([1, 6], FLEET, by="age", **options)
    assert_allclose(
        found["estimate"], np.c_[[direct(fitted, 0, h, cover) for h in (1, 6)]].T.ravel()
    )
    covered = FLEET["n"] * (FLEET["age"] < cover) * (FLEET["age"] > -6)
    assert found["at_risk"][1::2].tolist() == covered.tolist()
    periods = fitted.forecast([1, 6, 9], FLEET, cumulative=False, **options)
    expected = [direct(fitted, *each, cover).sum() for each in [(0, 1), (1, 6), (6, 9)]]
    assert_allclose(periods["estimate"], expected)


def test_all_the_returns_to_come_and_none(fitted):
    options = {"age": "age", "count": "n", "warranty": 12}
    found = fitted.forecast(np.inf, FLEET, by="age", **options).set_index("age")
    assert_allclose(found["estimate"], direct(fitted, 0, 99, 12))
    assert (found.loc[[12, 15], ["at_risk", "estimate", "lower", "upper"]] == 0).all(axis=None)
    assert (found["upper"] <= found["at_risk"]).all()


def test_a_group_gets_what_it_would_get_alone(fitted):
    options = {"age": "age", "count": "n", "warranty": 12, "random_state": 1}
    both = fitted.forecast([3, 6], FLEET, by="line", **options)
    alone = fitted.forecast([3, 6], FLEET.query("line == 'b'"), **options)
    assert both["line"].tolist() == list("aabb")
    assert_allclose(both[2:].drop(columns="line"), alone)
    unknown = FLEET.assign(line=FLEET["line"].where(FLEET["age"] != 3))
    found = fitted.forecast(6, unknown, by=["line", "x"], **options)
    assert found["estimate"].sum() == pytest.approx(both["estimate"][1::2].sum())
    assert found["line"].isna().tolist() == [False, False, True]


@pytest.mark.parametrize("by", ["lot", "x", ["lot", "age"]])
@pytest.mark.parametrize("right", ["x + lot", "x * C(lot, Sum)"])
def test_the_fitted_survivors_are_split_without_their_frame(by, right):
    model = sf.WeibullAFT(f"Surv(time, event, count=count) ~ {right}").fit(DATA)
    options = {"warranty": 12, "by": by, "level": None}
    given = model.forecast(6, DATA.query("event == 0"), age="time", count="count", **options)
    for data in (None, DATA):
        found = model.forecast(6, data=data, **options)
        pd.testing.assert_frame_equal(found, given, check_dtype=False, check_categorical=False)


def test_a_split_by_another_column_needs_the_fitted_data():
    model = sf.WeibullAFT("Surv(time, event) ~ 1").fit(DATA)
    with pytest.raises(sf.DataError, match="doesn't keep the column 'lot'.*data=frame"):
        model.forecast(6, by="lot")
    with pytest.raises(sf.DataError, match="its times differ"):
        model.forecast(6, by="lot", data=DATA[::-1])
    found = model.forecast(6, by="lot", data=DATA, level=None)
    alive = DATA.query("event == 0").groupby("lot", sort=False).size()
    assert found[["lot", "at_risk"]].to_numpy().tolist() == alive.reset_index().to_numpy().tolist()


def test_limits_from_a_few_of_many_rows_match_the_exact_law():
    # With a known shape the rate is Gamma(m + c / 2) / W, where c is the share censored.
    rng = np.random.default_rng(0)
    life, age = 90 * rng.weibull(2, 5000), rng.uniform(0, 12, 5000)
    time, failed = np.minimum(life, age), life <= age
    model = sf.WeibullAFT(fixed={"shape": 2}).fit(None, sf.Surv(time, failed))
    gain = (np.minimum(age + 12, 18) ** 2 - age**2)[~failed]
    shape = failed.sum() + (~failed).mean() / 2
    rate = stats.gamma.ppf((np.arange(300) + 0.5) / 300, shape) / (time**2).sum()
    chance = -np.expm1(-rate[:, None] * gain).mean(axis=1)
    cdf = stats.binom.cdf(np.arange(400)[:, None], len(gain), chance).mean(axis=1)
    found = model.forecast(12, warranty=18)[["lower", "upper"]].iloc[0]
    assert_allclose(found, np.searchsorted(cdf, [0.025, 0.975]), atol=2)


def test_draws_along_the_profile_give_widened_profile_limits_of_a_share():
    # Of very many new units, the count is the share failed, whose profile limits are found apart.
    life = np.random.default_rng(1).gamma(2, size=300)
    model = sf.GeneralizedGammaAFT().fit(None, sf.Surv(np.minimum(life, 3), life < 3, limit=3))
    found = model.forecast(5, age=0, count=10**7, level=0.9)
    level = 2 * stats.norm.cdf(stats.norm.ppf(0.95) * (1 + (life < 3).sum() ** -0.5)) - 1
    share = 1 - model.predict_survival(None, 5, level=level, method="profile")[["upper", "lower"]]
    assert (found.attrs["method"], found.attrs["note"]) == ("profile", "")
    assert_allclose(found[["lower", "upper"]] / 1e7, share, atol=0.005)
    few = sf.GeneralizedGammaAFT().fit(None, life[:25]).forecast(5, age=0, count=100)
    assert "not assured" in few.attrs["note"]


def test_limits_from_counts_in_periods_match_a_grid():
    failed, left, edges = np.array([5, 7, 8]), 980, np.arange(4.0)
    lower, upper = edges, np.r_[edges[1:], np.inf]
    y = sf.Surv(lower, upper, type="interval2", count=np.r_[failed, left])
    found = sf.WeibullAFT().fit(None, y).forecast(9, age=0, count=10**7, level=0.9)
    # The grid is even in log shape and in log H(3), which is b / sigma less a function of sigma.
    shape, last = (each.ravel() for each in np.exp(np.mgrid[-2:2:300j, -5.5:-2.5:200j]))
    hazard = last[:, None] * (edges / 3) ** shape[:, None]
    logs = np.log(-np.diff(np.exp(-hazard))) @ failed - left * last
    later = (hazard - hazard[:, [1]])[:, 1:] @ (failed + np.array([0, 0, left]))
    weights = np.exp(0.9 * (logs + 0.98 * np.log(np.sqrt(later) * shape))) / shape
    share = -np.expm1(-last * 3**shape)
    wanted = np.quantile(share, [0.05, 0.95], weights=weights, method="inverted_cdf")
    assert_allclose(found[["lower", "upper"]].iloc[0] / 1e7, wanted, rtol=0.04)


@pytest.mark.parametrize("cumulative", [True, False])
def test_the_plot_shows_the_forecast(fitted, cumulative):
    ax = pytest.importorskip("matplotlib.figure").Figure().subplots()
    options = {"age": "age", "count": "n", "warranty": 12, "by": "line", "cumulative": cumulative}
    fitted.plot_forecast(4, FLEET, ax=ax, **options)
    table = fitted.forecast([1, 2, 3, 4], FLEET, **options).query("line == 'b'")
    assert [line.get_label() for line in ax.lines] == ["line = a", "line = b"]
    assert_allclose(ax.lines[1].get_xydata()[1:], table[["horizon", "estimate"]])
    assert ax.collections[1].get_paths()[0].vertices[:, 1].max() == table["upper"].max()
    with pytest.raises(sf.DataError, match="more than 12 groups"):
        fitted.plot_forecast(4, {"x": 0}, age=range(13), by="age")


def test_a_rare_level_is_drawn_from_its_skewed_posterior_along_a_ridge():
    rng, rare = np.random.default_rng(3), np.arange(4000) < 10
    life = np.where(rng.random(4000) < 0.5, rng.weibull(2, 4000), np.inf)
    data = pd.DataFrame({"t": np.minimum(life, 3), "e": life < 3, "rare": 1.0 * rare})
    model = sf.LimitedFailure("Surv(t, e) ~ rare").fit(data)
    found = model.forecast(0.2, {"rare": [1.0]}, age=0, count=10**6)

    # All else is as good as known, so the posterior of the level's scale lies on one grid.
    shape, share, units = 1 / model.params_["sigma"], model.params_["fraction"], data[rare]
    law = stats.weibull_min(shape, scale=np.geomspace(0.2, 8, 4001)[:, None])
    survival = 1 - share * law.cdf(units.t)
    likelihood = np.where(units.e, share * law.pdf(units.t), survival).prod(axis=1)
    prior = (-np.log(survival).sum(axis=1)) ** (0.5 * (1 - data.e.mean()))
    beyond = np.cumsum(likelihood * prior) / (likelihood @ prior)
    expected = np.interp([0.975, 0.025], beyond, 10**6 * share * law.cdf(0.2)[:, 0])
    assert_allclose(found[["lower", "upper"]].iloc[0], expected, rtol=0.1)


@pytest.mark.parametrize("unknown", [0.0, 0.3])
def test_each_mode_has_jeffreys_prior(unknown):
    # Half a failure is added to each mode, so the sum of the rates is Gamma(r + 1) / T.
    rng = np.random.default_rng(2)
    cause = np.where(rng.random(9) < unknown, None, [*"aabababab"])
    data = {
        "t": [*rng.random(9), 1],
        "e": [1] * 9 + [0],
        "n": [1] * 9 + [5000],
        "m": [*cause, None],
    }
    model = sf.CompetingModes("Surv(t, e, count=n) ~ 1", "m", "exponential").fit(data)
    found = model.forecast(1, age=0, count=10**8, n_resamples=39_999)[["lower", "upper"]]
    rates = stats.gamma.ppf([0.025, 0.975], 10) / np.dot(data["t"], data["n"])
    assert_allclose(found.iloc[0], -1e8 * np.expm1(-rates), rtol=0.025)


@pytest.mark.parametrize("unknown", [0, 100])
def test_the_labels_of_rare_modes_do_not_move_a_forecast(unknown):
    rng, x = np.random.default_rng(4), np.arange(400) % 3
    lives = rng.weibull(1, 400) * 18 * np.exp(0.3 * x), rng.weibull(3, 400) * 2.7 * np.exp(0.1 * x)
    life, found = np.minimum(*lives), []
    for seed, labels in enumerate(["ab", "ba", "ab", "ba"]):
        cause = np.where(np.arange(400) < unknown, None, np.where(np.less(*lives), *labels))
        data = {"t": np.minimum(life, 1), "e": life < 1, "x": x, "m": cause}
        model = sf.CompetingModes("Surv(t, e) ~ x", "m").fit(data)
        asked = {"age": 1, "count": 10_000, "n_resamples": 49_999, "random_state": seed}
        found.append(model.forecast(0.3, {"x": [2]}, **asked)[["lower", "upper"]].iloc[0])
    assert_allclose(found[1:], [found[0]] * 3, rtol=0.08)


def test_a_type_ii_test_forecasts_alike_whether_stated_or_evident():
    times = np.array([12.0, 31, 40, 58, 71])
    plain = sf.Surv(np.r_[times, [71] * 25], np.arange(30) < 5)
    fits = (sf.WeibullAFT().fit(None, y) for y in (plain, sf.TypeII(times, 30)))
    found, wanted = (each.forecast(100, age=0, count=1000)[["lower", "upper"]] for each in fits)
    assert_allclose(found, wanted, rtol=0.02)


def test_a_future_life_says_that_it_ignores_a_robust_covariance():
    model = sf.WeibullAFT("Surv(time, event) ~ 1", cov_type="robust").fit(DATA)
    assert "trust the model" in model.predict_interval(n_resamples=199).attrs["note"]
