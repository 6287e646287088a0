"""Cumulative exposure, against a likelihood and integrals that are written out directly."""

import pickle
from functools import cache
from itertools import pairwise
from types import SimpleNamespace

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn.model_selection import GroupKFold, cross_val_score

import survfit as sf
from tests.models.direct import assert_is_the_maximum

W = sf.WeibullAFT
LEFT = "Surv(start, stop, event, id=id)"
BOUNDS = 'Surv(lower, upper, type="interval2", entry=start, id=id)'
FORMULA = f"{LEFT} ~ log(volts)"
STEPS = sf.StressProfile(start=[0, 100, 160, 200], volts=[10, 14, 18, 24])


def law_of(dist, *shapes, **scale):
    """Return a scipy law with its parameters bound, as freezing one is slow."""
    names = ("pdf", "logpdf", "cdf", "sf", "logsf")
    return SimpleNamespace(
        **{n: lambda w, n=n: getattr(dist, n)(w, *shapes, **scale) for n in names}
    )


#: The law of exposure, given the parameters that follow the coefficients.
LAWS = {
    W: lambda sigma: law_of(stats.weibull_min, 1 / sigma),
    sf.LogNormalAFT: lambda sigma: law_of(stats.lognorm, sigma),
    sf.LogLogisticAFT: lambda sigma: law_of(stats.fisk, 1 / sigma),
    sf.ExponentialAFT: lambda: law_of(stats.expon),
    sf.GammaAFT: lambda shape: law_of(stats.gamma, shape),
    sf.BirnbaumSaunders: lambda alpha: law_of(stats.fatiguelife, alpha),
    sf.GeneralizedGammaAFT: lambda s, q: law_of(
        stats.gengamma, q**-2, q / s, scale=(q * q) ** (s / q)
    ),
}


@cache
def steps_of(profile):
    return profile.to_frame()[["start", "volts"]].to_numpy().T


def exposure(profile, t, b0=12.5, b1=-2.8):
    start, volts = steps_of(profile)
    spent = np.clip(np.subtract.outer(t, start), 0, np.diff(start, append=np.inf))
    return spent @ np.exp(-b0 - b1 * np.log(volts))


def lives(n, seed=0, profile=STEPS):
    grid = np.r_[profile.to_frame()["start"], 1e6]
    return np.interp(np.random.default_rng(seed).weibull(2, n), exposure(profile, grid), grid)


def censored(n=60, seed=0):
    life = lives(n, seed)
    return STEPS.expand(np.minimum(life, 215), life <= 215)


def inspected(n=80):
    looks = np.array([0, 60, 90, 130, 150, 205, 215, np.inf])  # one interval holds two steps
    cell = np.searchsorted(looks, lives(n, 1))
    return looks[cell - 1], looks[cell]


@pytest.fixture(scope="module")
def rows():
    return censored()


@pytest.fixture(scope="module")
def model(rows):
    return W(FORMULA).fit(rows)


@pytest.fixture(scope="module")
def own_profiles():
    """Units with their own steps, two stresses, a lot and a count, in shuffled rows."""
    rng, parts = np.random.default_rng(3), []
    for unit in range(70):
        k, lot = rng.integers(1, 7), unit % 2
        start = np.r_[0, np.cumsum(rng.uniform(10, 60, k - 1))]
        volts, heat = rng.uniform(10, 25, k), rng.normal(size=k)
        rate, grid = np.exp(-12.5 + 2.8 * np.log(volts) + 0.4 * heat - 0.3 * lot), np.r_[start, 1e6]
        life = np.interp(rng.gamma(3) / 3, np.r_[0, np.cumsum(rate * np.diff(grid))], grid)
        profile = sf.StressProfile(start, volts=volts, heat=heat, lot=lot)
        parts.append(
            profile.expand([min(life, 200)], [life < 200], count=1 + unit % 3, id=[f"u{unit}"])
        )
    return pd.concat(parts, ignore_index=True).sample(frac=1, random_state=0)


def unit_logliks(rows):
    """Return each unit's last row, and a function of mu and the law that gives its likelihood."""
    unit, span = pd.factorize(rows["id"])[0], (rows["stop"] - rows["start"]).to_numpy()
    last = np.lexsort((rows["start"], unit))[np.cumsum(np.bincount(unit)) - 1]
    event = rows["event"].to_numpy()[last]

    def each(mu, law):
        w = np.bincount(unit, span * np.exp(-mu))
        return np.where(event, law.logpdf(w) - mu[last], law.logsf(w))

    return rows.iloc[last], each


@pytest.mark.parametrize("estimator", LAWS)
def test_every_family_with_a_profile_for_each_unit(estimator, own_profiles):
    data = own_profiles
    fitted = estimator("Surv(start, stop, event, id=id, count=count) ~ log(volts) + heat + lot")
    x = np.c_[np.ones(len(data)), np.log(data["volts"]), data["heat"], data["lot"]]
    last, each = unit_logliks(data)
    count, event = last[["count", "event"]].to_numpy().T
    assert_is_the_maximum(
        fitted.fit(data), lambda b: count @ each(x @ b[:4], LAWS[estimator](*b[4:]))
    )
    assert (fitted.n_units_, fitted.n_events_) == (count.sum(), count @ event)


def test_a_spread_for_each_lot_an_offset_and_a_fixed_slope(own_profiles):
    data = own_profiles.drop(columns="count")
    formula = f"{LEFT} ~ log(volts) + lot + offset(-0.4 * heat)"
    fitted = W(formula, scale_formula="~ lot", fixed={"lot": 0.3}).fit(data)

    (last, each), (volts, lot, heat) = (
        unit_logliks(data),
        data[["volts", "lot", "heat"]].to_numpy().T,
    )
    lots = last["lot"].to_numpy()

    def direct(b):
        mu = b[0] + b[1] * np.log(volts) + b[2] * lot - 0.4 * heat
        return each(mu, LAWS[W](np.exp(b[3] + b[4] * lots))).sum()

    assert_is_the_maximum(fitted, direct)
    with pytest.raises(sf.DataError, match="scale_formula.*change within a unit"):
        W(formula, scale_formula="~ heat").fit(data)


@pytest.mark.parametrize("estimator", [W, sf.GammaAFT, sf.ExponentialAFT])
def test_inspections_that_span_steps(estimator):
    lower, upper = inspected()
    exact = lives(10, 2)
    lower, upper = np.r_[lower, exact, 0], np.r_[upper, exact, 130]
    fitted = estimator(f"{BOUNDS} ~ log(volts)").fit(STEPS.expand(lower, upper, type="interval2"))

    def direct(b):
        law, (low, high) = LAWS[estimator](*b[2:]), exposure(STEPS, [lower, upper], *b[:2])
        rate = exposure(STEPS, upper + 1e-3, *b[:2]) - exposure(STEPS, upper - 1e-3, *b[:2])
        return np.log(
            np.where(low == high, law.pdf(low) * rate / 2e-3, law.sf(low) - law.sf(high))
        ).sum()

    with np.errstate(invalid="ignore"):
        assert_is_the_maximum(fitted, direct)


def test_the_bounds_of_a_failure_may_be_repeated_in_its_steps():
    lower, upper = inspected()
    data = STEPS.expand(lower, upper, type="interval2")
    reached = np.isfinite(upper[data["id"]]) & (data["lower"] > lower[data["id"]])
    again = data.copy()
    again.loc[reached, ["lower", "upper"]] = np.c_[lower, upper][data["id"][reached]]
    first, second = (W(f"{BOUNDS} ~ log(volts)").fit(each) for each in (data, again))
    assert reached.any()
    assert_allclose(first.params_, second.params_)
    assert second.n_events_ == np.isfinite(upper).sum()


@pytest.mark.parametrize("estimator", [W, sf.GammaAFT])
def test_a_constant_profile_is_the_plain_regression(estimator):
    units = sf.datasets.load("motorette")
    first = units.assign(start=0.0, hours=units["hours"] / 3, failed=0)
    data = pd.concat([units.assign(start=first["hours"]), first]).rename_axis("id").reset_index()
    plain = estimator("Surv(hours, failed) ~ arrhenius(celsius)").fit(units)
    split = estimator("Surv(start, hours, failed, id=id) ~ arrhenius(celsius)").fit(data)
    assert_allclose([split.loglik_, split.bic_], [plain.loglik_, plain.bic_])
    assert_allclose(split.confint(), plain.confint(), rtol=1e-5)
    profile = sf.StressProfile([0, 500], celsius=150)
    assert_allclose(split.predict_mean(profile), plain.predict_mean({"celsius": 150}))


def test_a_second_peak_is_found_and_reported():
    profile = sf.StressProfile([0, 20], volts=[20, 10])
    later = [26.6, 31.4, 35.8, 54.5, 56.1, 65.5, 73.9, 75.8, 81.9, 90.7, 111.9, 125.3, 137.3, 179.2]
    with pytest.warns(sf.SurvfitWarning, match="highest peak"):
        fitted = W(FORMULA).fit(profile.expand([19.8, *later]))
    for slope in (-9, -7, -5, -3, -1):
        held = W(FORMULA, fixed={"log(volts)": slope}).fit(profile.expand([19.8, *later]))
        assert held.loglik_ < fitted.loglik_


def changed(data, row, **values):
    data = data.astype(dict.fromkeys(values, float))
    data.loc[row, list(values)] = list(values.values())
    return data


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize(
    ("row", "values", "message"),
    [
        (2, {"start": 101}, "gap .* 'id' = 1, in row 2"),
        (2, {"start": 99}, "overlaps"),
        (2, {"start": 0}, "start together"),
        (1, {"event": 1}, "after its failure"),
        (1, {"start": 5}, "doesn't start at 0"),
        *((3, {name: np.nan}, "left out") for name in ("volts", "stop", "event")),
        (3, {"n": 0}, "left out"),
        (3, {"n": 2}, "count or weight changes"),
        (3, {"id": np.nan}, "'id' is missing"),
    ],
)
def test_rows_that_make_no_life_are_refused(row, values, message):
    data = STEPS.expand([80, 170, 120, 210, 150]).assign(n=1)
    with pytest.raises(sf.DataError, match=message):
        W(FORMULA).fit(changed(data, row, **values), sample_weight="n")


def test_a_whole_unit_may_be_dropped(rows):
    data = rows.assign(volts=rows["volts"].where(rows["id"] != 0))
    with pytest.warns(sf.SurvfitWarning, match="Dropped"):
        fitted = W(FORMULA).fit(data)
    others = rows[rows["id"] != 0]
    assert_allclose(
        fitted.residuals(data=data).iloc[:, 1:], W(FORMULA).fit(others).residuals().iloc[:, 1:]
    )
    assert fitted.residuals().index.tolist() == others.groupby("id").tail(1).index.tolist()


def test_too_many_steps():
    start = np.arange(10_001.0)
    with pytest.raises(sf.DataError, match="10,000"):
        W("~ 1").fit(None, sf.Surv(start, start + 1, start == 10_000, id=1))
    with pytest.raises(sf.DataError, match="10,000"):
        sf.StressProfile(start, volts=1)


def test_what_would_take_rows_for_units_refuses(rows, model):
    response = sf.Surv(rows["start"], rows["stop"], rows["event"], id=rows["id"])
    for call in (
        lambda: sf.nonparametric(response),
        lambda: sf.EDFTest("weibull").test(response),
        lambda: sf.AFT(FORMULA, family=stats.invgauss).fit(rows),
        lambda: sf.ExtremeValue(FORMULA).fit(rows),
        lambda: sf.TwoParameterExponential().fit(None, response),
        lambda: sf.concordance_scorer(model, rows),
        lambda: W(FORMULA).fit(dd.from_pandas(rows, 2)),
    ):
        with pytest.raises(sf.DataError, match=r"id=|late entry"):
            call()
    with pytest.raises(sf.DataError, match="StressProfile"):
        W("~ volts").fit(STEPS, [1, 2, 3, 4])


@pytest.mark.parametrize("shuffle", [False, True])
def test_chained_rows_without_an_id_are_queried(rows, own_profiles, shuffle):
    for data in (rows, own_profiles.sort_index()):
        with pytest.warns(sf.SurvfitWarning, match="id="):
            W("Surv(start, stop, event) ~ volts").fit(
                data.sample(frac=1, random_state=1) if shuffle else data
            )


@pytest.mark.parametrize("digits", [-1, 0, 1, 9])
@pytest.mark.parametrize("new", [0, 0.7])
def test_real_late_entry_is_not_queried(digits, new):
    rng = np.random.default_rng(4)
    for n in (30, 300, 3000):
        entry = (rng.uniform(0, 60, n) * (rng.random(n) > new)).round(digits)
        stop = (entry + rng.exponential(40, n)).round(digits) + 10.0**-digits
        assert W().fit(None, sf.Surv(entry, stop, rng.random(n) < 0.3)).n_units_ == n


def test_residuals_scores_and_covariances_are_by_unit(rows, model):
    b, last = model.params_.to_numpy(), rows.groupby("id").tail(1)
    w = exposure(STEPS, last["stop"].to_numpy(), *b[:2])
    found, plain = model.residuals(data=rows), W("~ 1", fixed={"Intercept": 0})
    plain.fit(None, sf.Surv(w, last["event"]))
    assert found.index.equals(last.index)
    assert_allclose(found["cox_snell"], w ** (1 / b[2]))
    assert_allclose(found.iloc[:, 1:], plain.residuals().iloc[:, 1:], atol=1e-6)

    def each(b):
        return unit_logliks(rows)[1](b[0] + b[1] * np.log(rows["volts"].to_numpy()), LAWS[W](b[2]))

    scores = np.transpose([(each(b + h) - each(b - h)) / 2e-6 for h in 1e-6 * np.eye(3)])
    moves = scores @ model.cov_.to_numpy()
    assert_allclose(model.influence(), moves, atol=1e-6)
    assert_allclose(W(FORMULA, cov_type="robust").fit(rows).cov_, moves.T @ moves, rtol=1e-5)
    data = rows.assign(oven=rows["id"] % 10).sample(frac=1, random_state=2)
    ovens = moves.reshape(-1, 10, 3).sum(axis=0)
    clustered = W(FORMULA, cov_type="cluster", cluster="oven")
    assert_allclose(clustered.fit(data).cov_, ovens.T @ ovens, rtol=1e-5)
    with pytest.raises(sf.DataError, match="cluster changes"):
        clustered.fit(data.assign(oven=data["volts"]))
    assert_allclose(model.score(rows), each(b).mean())
    assert np.isfinite(cross_val_score(W(FORMULA), rows, groups=rows["id"], cv=GroupKFold(3))).all()


@pytest.mark.parametrize("estimator", [W, sf.LogLogisticAFT, sf.GammaAFT])
def test_life_under_a_mission(estimator, rows):
    fitted = estimator(FORMULA).fit(rows)
    mission = sf.StressProfile(np.arange(12) * 40, volts=np.tile([3, 16, 9], 4))
    b, t = fitted.params_.to_numpy(), np.array([30.0, 70, 333, 900])
    law, starts = LAWS[estimator](*b[2:]), np.r_[mission.to_frame()["start"], 1e3, 1e4, np.inf]

    def sf_(t):
        return law.sf(exposure(mission, t, *b[:2]))

    def area(ends):
        return (
            sum(integrate.fixed_quad(sf_, *pair, n=60)[0] for pair in pairwise(ends[:-1]))
            + integrate.quad(sf_, *ends[-2:])[0]
        )

    assert_allclose(fitted.predict_survival(mission, t)["estimate"], sf_(t))
    assert_allclose(fitted.distribution(mission).sf(t), sf_(t))
    assert_allclose(
        sf_(fitted.predict_quantile(mission, [0.01, 0.9])["estimate"].to_numpy()), [0.99, 0.1]
    )
    assert_allclose(sf_(fitted.predict(mission, age=100)), sf_(100) / 2)
    hazard = np.log(sf_(t - 1e-3) / sf_(t + 1e-3)) / 2e-3
    assert_allclose(fitted.predict_hazard(mission, t)["estimate"], hazard, rtol=1e-4)
    assert_allclose(fitted.predict_mean(mission)["estimate"], area(starts), rtol=1e-6)
    assert_allclose(
        fitted.predict_mean(mission, age=80)["estimate"], 80 + area(starts[2:]) / sf_(80), rtol=1e-6
    )
    ages = np.array([0.0, 70])
    expected = 10 * (1 - sf_(ages + 100) / sf_(ages)).sum()
    assert_allclose(
        fitted.forecast(100, mission, age=ages, count=10, level=None)["estimate"], expected
    )


@pytest.mark.parametrize("age", [None, 65])
def test_limits_under_a_mission_agree_with_each_other(model, age):
    mission = sf.StressProfile(np.arange(60) * 10, volts=np.tile([16, 0.5], 30))
    life = model.predict_quantile(mission, 0.3, level=0.9, age=age).iloc[0]
    found = model.predict_survival(mission, [life["lower"], life["upper"]], level=0.9, age=age)
    assert_allclose([found["lower"].iloc[0], found["upper"].iloc[1]], 0.7, atol=1e-5)
    early = sf.StressProfile([0, 5000], volts=[16, 10])
    for method in ("auto", "wald"):
        both = (
            model.predict_quantile(X, 0.1, level=0.9, method=method) for X in (early, {"volts": 16})
        )
        assert_allclose(*both, rtol=1e-5)


def test_a_mission_for_a_fit_to_constant_stresses():
    fitted = W("minutes ~ log(kv)").fit(sf.datasets.load("insulating_fluid"))
    mission, factor = sf.StressProfile([0, 20], kv=[30, 34]), (34 / 30) ** -fitted.coef_[0]
    same = fitted.predict_survival({"kv": 30}, 20 + 5 * factor)["estimate"]
    assert_allclose(fitted.predict_survival(mission, 25)["estimate"], same)
    one = fitted.predict_interval(mission, n_resamples=199).iloc[0]
    assert one["lower"] < fitted.predict_quantile(mission, 0.1)["estimate"][0] < one["upper"]
    with pytest.raises(sf.DataError, match="log time"):
        sf.ExtremeValue("minutes ~ kv").fit(sf.datasets.load("insulating_fluid")).predict(mission)


def test_the_survivors_are_forecast_at_their_last_stress():
    """The two profiles give one exposure by the end, and differ in the stress that is left on."""
    profiles = [sf.StressProfile([0, 50], volts=each) for each in ([10, 18], [18, 10])]
    life = [lives(40, i, each) for i, each in enumerate(profiles)]
    parts = [
        p.expand(np.minimum(t, 100), t < 100, id=np.arange(40) + 40 * i)
        for i, (p, t) in enumerate(zip(profiles, life, strict=True))
    ]
    fitted = W(FORMULA).fit(pd.concat(parts))
    b, found = fitted.params_.to_numpy(), fitted.forecast(30, n_resamples=999).iloc[0]
    spent = np.array([exposure(p, np.array([100, 130]), *b[:2]) for p in profiles]) ** (1 / b[2])
    alive = np.array([(t >= 100).sum() for t in life])
    assert found["at_risk"] == alive.sum()
    assert_allclose(found["estimate"], alive @ -np.expm1(spent[:, 0] - spent[:, 1]))
    assert abs(found["lower"] + found["upper"] - 2 * found["estimate"]) < 5


def test_simulated_units_follow_the_profile_past_their_failures(rows, model):
    samples, b = model.simulate(200, random_state=0), model.params_.to_numpy()
    long = samples.to_frame()
    for t in (90, 170, 215):
        share = long.loc[long["time"] <= t, "failed"].sum() / 200 / 60
        assert abs(share - LAWS[W](b[2]).cdf(exposure(STEPS, t, *b[:2]))) < 0.015
    refits = model.simulate_fits(200, random_state=0)
    assert abs(refits["log(volts)"].median() - b[1]) < 0.3 * model.bse_.iloc[1]
    again = W("~ log(volts)").fit(rows.iloc[samples.rows], samples[0])
    assert again.n_units_ == 60
    assert (abs(again.params_ - b) < 4 * model.bse_).all()


def test_a_simulated_test_keeps_its_limit_and_its_inspections():
    life = lives(1500)
    timed = STEPS.expand(sf.Surv(np.minimum(life, 180), life <= 180, limit=180))
    looked = STEPS.expand(*inspected(1500), type="interval2")
    for left, data in (("Surv(start, stop, event, id=id, limit=limit)", timed), (BOUNDS, looked)):
        fitted = W(f"{left} ~ log(volts)").fit(data)
        samples = fitted.simulate(1, random_state=0)
        again = W("~ log(volts)").fit(data.iloc[samples.rows], samples[0])
        assert (abs(again.params_ - fitted.params_) < 3 * fitted.bse_).all()
        assert (
            again.summary(method="wald").facts["Censoring"]
            == fitted.summary(method="wald").facts["Censoring"]
        )


def test_a_profile_that_no_other_unit_shared_is_held(own_profiles):
    fitted = W(FORMULA).fit(own_profiles)
    with pytest.warns(sf.SurvfitWarning, match="last stress is held"):
        assert np.isfinite(fitted.simulate_fits(20, random_state=0)).all(axis=None)


def test_anova_and_pickles(own_profiles):
    fits = [W(f"{LEFT} ~ {right}").fit(own_profiles) for right in ("1", "volts", "volts + heat")]
    logliks = [each.loglik_ for each in fits]
    assert_allclose(fits[2].anova("asymptotic")["loglik"], logliks)
    assert_allclose(sf.anova(*fits, method="asymptotic")["loglik"], logliks)
    for each in fits:
        copy = pickle.loads(pickle.dumps(each))
        assert_allclose(copy.confint(), each.confint())
        assert copy.residuals().equals(each.residuals())
        assert_allclose(copy.score(own_profiles) * 70, each.loglik_)


def test_plots_show_the_units_under_their_profile(rows, model):
    ax = model.plot_probability(rows, at={"volts": 6}, level=None)
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels[:2] == ["volts = 10 → 14 → 18 → 24", "volts = 6"]
    failures = np.sort(rows.loc[rows["event"] == 1, "stop"])
    drawn = [line.get_xdata() for line in ax.lines] + [
        c.get_offsets()[:, 0] for c in ax.collections
    ]
    assert any(len(x) == len(failures) and np.allclose(x, failures) for x in drawn)
    ax.figure.clear()


def test_a_future_life_far_from_the_steps_has_a_note():
    profile = sf.StressProfile([0, 120, 200, 250], volts=[10, 13, 17, 22])
    grid = np.r_[0, 120, 200, 250, 1e6]
    exposure = np.r_[0, np.cumsum(np.diff(grid) * np.array([10, 13, 17, 22]) ** 3 / np.exp(13))]
    life = np.interp(np.sqrt(-np.log(np.linspace(0.01, 0.99, 60))), exposure, grid)
    model = sf.WeibullAFT("Surv(start, stop, event, id=id) ~ log(volts)")
    model.fit(profile.expand(life, life > 0))
    far, near = (model.predict_interval({"volts": v}, n_resamples=299) for v in (2, 12))
    assert "only roughly" in far.attrs["note"]
    assert "only roughly" not in near.attrs["note"]
