"""Competing modes against direct likelihoods, scipy's quadrature and separate regressions."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import survfit as sf
from tests.estimators.test_storage import reopened
from tests.models.direct import assert_is_the_maximum

EXACT, INSPECTED = "Surv(t, e)", 'Surv(lower, upper, type="interval2")'
MIXED = {"seal": "weibull", "wear": "lognormal"}


def pumps(n=70, seed=0, unknown=0.0):
    rng = np.random.default_rng(seed)
    x = rng.integers(2, size=n).astype(float)
    both = np.array([200 * rng.weibull(1.2, n) * np.exp(-0.5 * x), 110 * rng.weibull(3.5, n)])
    life, cause = both.min(axis=0), np.array(["seal", "wear"], dtype=object)[both.argmin(axis=0)]
    cause[rng.random(n) < unknown], e = None, life < 125
    lower = np.minimum(life // 25 * 25, 125)
    data = {"t": np.minimum(life, 125), "e": e, "x": x, "cause": np.where(e, cause, "Suspended")}
    data |= {"lower": lower, "upper": np.where(e, lower + 25, np.inf)}
    return pd.DataFrame(
        data | {"entry": (life > 3) * (np.arange(n) % 3 * 1.5), "n": rng.integers(1, 4, n)}
    )


DATA, MASKED = pumps(), pumps(unknown=0.3)


def fitted(data=DATA, formula=f"{EXACT} ~ 1", **options):
    return sf.CompetingModes(formula, "cause", **options).fit(data)


def laws(p, x):
    """Return the survivor function and the density of a Weibull mode and a lognormal one."""

    def seal(t):
        hazard = (t / np.exp(p[0] + p[1] * x)) ** (1 / p[2])
        return np.exp(-hazard), hazard / p[2] / t * np.exp(-hazard)

    def wear(t):
        z = (np.log(t) - p[3] - p[4] * x) / p[5]
        return stats.norm._sf(z), stats.norm._pdf(z) / p[5] / t

    return seal, wear


def direct(p, data, inspected=False, truncation=None):
    seal, wear = laws(p, data.x.to_numpy())
    may = [(data.cause != other).to_numpy() for other in ("wear", "seal")]

    def density(t):
        (s1, f1), (s2, f2) = seal(t), wear(t)
        return may[0] * f1 * s2 + may[1] * f2 * s1

    def survival(t):
        return seal(t)[0] * wear(t)[0]

    with np.errstate(all="ignore"):
        t, lower = data.t.to_numpy(), np.maximum(data.lower, data.entry).to_numpy()
        width = data.lower.to_numpy() + 25 - lower
        failing = density(t)
        if inspected:  # the eighth power takes the singularity at 0 away
            failing = integrate.fixed_quad(
                lambda u: (width * density(lower + width * u[:, None] ** 8)).T * 8 * u**7,
                0,
                1,
                n=60,
            )[0]
        seen = survival(data.entry.to_numpy()) - (survival(truncation) if truncation else 0)
        return data.n.to_numpy() @ np.log(np.where(data.e, failing, survival(t)) / seen)


@pytest.mark.parametrize("data", [DATA, MASKED])
@pytest.mark.parametrize("inspected", [False, True])
def test_the_fit_maximises_a_direct_likelihood(data, inspected):
    left = INSPECTED if inspected else EXACT
    model = fitted(data, f"{left[:-1]}, entry=entry, count=n) ~ x", family=MIXED)
    names = [f"{mode}:{name}" for mode in MIXED for name in ("Intercept", "x", "sigma")]
    assert model.params_.index.tolist() == names
    assert_is_the_maximum(model, lambda p: direct(p, data, inspected))
    assert model.loglik_ == pytest.approx(
        direct(model.params_.to_numpy(), data, inspected), abs=1e-8
    )
    assert model.score(data) * model.n_units_ == pytest.approx(model.loglik_)


def test_right_truncation():
    data = pumps(150, 1, 0.2).query("e").assign(entry=0.0)
    model = fitted(data, "Surv(t, e, count=n, right_truncation=125) ~ x", family=MIXED)
    assert_is_the_maximum(model, lambda p: direct(p, data, truncation=125.0))


@pytest.mark.filterwarnings("ignore:.*too few failures")
@pytest.mark.parametrize("seed", range(4))
def test_no_other_start_finds_a_higher_peak(seed):
    data, rng = pumps(30, seed, 0.6).assign(x=0.0, entry=0.0, n=1), np.random.default_rng(seed)

    def drop(q):
        p = [q[0], 0, np.exp(q[1]), q[2], 0, np.exp(q[3])]
        return np.nan_to_num(-direct(p, data), nan=1e10, posinf=1e10)

    starts = rng.normal([5, -0.5, 4.7, -0.8], 0.5, (3, 4))
    best = min(optimize.minimize(drop, start).fun for start in starts)
    assert fitted(data, family=MIXED).loglik_ == pytest.approx(-best, abs=1e-5)


def test_known_modes_are_regressions_with_the_other_failures_censored():
    model = fitted(formula=f"{EXACT} ~ x", family=MIXED, fixed={"seal:shape": 1.2})
    alone = {
        "seal": sf.WeibullAFT('Surv(t, cause == "seal") ~ x', fixed={"shape": 1.2}).fit(DATA),
        "wear": sf.LogNormalAFT('Surv(t, cause == "wear") ~ x').fit(DATA),
    }
    assert model.loglik_ == pytest.approx(sum(each.loglik_ for each in alone.values()))
    for label, own in model.modes_.items():
        assert reopened(own).loglik_ == pytest.approx(alone[label].loglik_)
        assert_allclose(own.confint(), alone[label].confint(), 1e-5)
        assert_allclose(model.confint(f"{label}:x"), alone[label].confint("x"), 1e-5)
        options = {"X": {"x": [1.0]}, "p": 0.1, "level": 0.9, "method": "profile"}
        left = model.predict_quantile(modes=[label], **options)
        assert_allclose(left, alone[label].predict_quantile(**options), 1e-4)
        assert "can't check" in left.attrs["note"]
    assert_allclose(model.coef_, [each.coef_ for each in alone.values()], 1e-6)


def test_predictions_of_the_system():
    model, new = reopened(fitted(MASKED, f"{EXACT} ~ x", family=MIXED)), {"x": [1.0]}
    seal, wear = laws(model.params_.to_numpy(), 1.0)

    def area(function, low, high):
        return integrate.quad(function, low, high, epsabs=1e-12, epsrel=1e-12)[0]

    def survival(t):
        return seal(t)[0] * wear(t)[0]

    def estimates(frame):
        return frame["estimate"].to_numpy()

    assert_allclose(survival(estimates(model.predict_quantile(new, [0.1, 0.99]))), [0.9, 0.01])
    assert_allclose(estimates(model.predict_mean(new)), area(survival, 0, 2000))
    assert_allclose(
        estimates(model.predict_hazard(new, 60)), sum(f / s for s, f in (seal(60), wear(60)))
    )
    by_mode = [lambda t: seal(t)[1] * wear(t)[0], lambda t: wear(t)[1] * seal(t)[0]]
    expected = [area(each, 30, 90) / survival(30) for each in by_mode]
    assert_allclose(estimates(model.predict_incidence(new, 90, age=30)), expected, 1e-8)
    table = model.predict_incidence(new, [0, np.inf])
    assert table["mode"].tolist() == ["seal", "wear"] * 2
    assert_allclose(estimates(table), [0, 0, *(area(each, 0, 2000) for each in by_mode)], 1e-8)
    assert_allclose(estimates(model.predict_incidence(new, 90, modes="wear")), 1 - wear(90)[0])
    forecast = model.forecast(90, new, age=0, count=100, level=None, modes=["wear"])
    assert_allclose(estimates(forecast), 100 * (1 - wear(90)[0]))
    assert "can't check" in forecast.attrs["note"]
    own = pickle.loads(pickle.dumps(model.modes_["wear"]))
    assert_allclose(own.predict_survival(new, 90)["estimate"], wear(90)[0])
    assert_allclose(own.confint("x"), model.confint("wear:x"))
    assert_allclose(own.bse_, model.bse_[3:])


@pytest.mark.parametrize("shapes", [(40, 0.3), (0.3, 40), (8, 8)])
def test_the_incidence_of_steep_and_flat_modes(shapes):
    fixed = {"seal:scale": 100, "wear:scale": 90, "seal:shape": shapes[0], "wear:shape": shapes[1]}
    model = fitted(fixed=fixed)
    seal, wear = (stats.weibull_min(k, scale=s) for k, s in zip(shapes, (100, 90), strict=True))
    found = model.predict_incidence(t=105)["estimate"].to_numpy()
    expected = integrate.quad(lambda u: wear.sf(seal.ppf(u)), 0, seal.cdf(105), epsabs=1e-11)[0]
    assert_allclose(found, [expected, 1 - seal.sf(105) * wear.sf(105) - expected], 1e-8)


def test_the_limits_of_incidence_for_exponential_modes_are_binomial():
    model, seals = fitted(family="exponential"), (DATA.cause == "seal").sum()
    row = model.predict_incidence(t=np.inf, level=0.9, method="profile").iloc[0]
    logs = stats.binom.logpmf(seals, DATA.e.sum(), [row.estimate, row.lower, row.upper])
    assert_allclose(2 * (logs[0] - logs[1:]), stats.chi2.ppf(0.9, 1), 1e-4)


def test_the_limits_of_a_quantile_and_of_reliability_agree():
    model = fitted(MASKED)
    life = model.predict_quantile(p=0.1, level=0.9).iloc[0]
    found = model.predict_survival(t=[life.lower, life.upper], level=0.9)
    assert_allclose([found["lower"].iloc[0], found["upper"].iloc[1]], 0.9, 1e-4)


@pytest.mark.parametrize("left", [EXACT, INSPECTED])
def test_simulation_draws_modes_and_hides_some(left):
    model = fitted(MASKED, f"{left} ~ 1")
    samples, unknown = (
        model.simulate(400, random_state=0),
        MASKED.cause.isna().sum() / MASKED.e.sum(),
    )
    expected = model.predict_incidence(t=125)["estimate"] * (1 - unknown)
    assert_allclose([(samples.modes == mode).mean() for mode in MIXED], expected, atol=0.012)
    assert set(samples[:2].to_frame()["mode"].dropna()) == set(MIXED)
    again = sf.CompetingModes(mode=samples.modes[0]).fit(None, samples[0])
    assert (abs(again.params_ - model.params_) < 4 * model.bse_).all()


@pytest.mark.parametrize("data", [pumps(200), pumps(200, unknown=0.3)])
def test_refits_scatter_as_the_standard_errors_say(data):
    model = fitted(data)
    assert_allclose(model.simulate_fits(300, random_state=0).std(), model.bse_, 0.2)
    life = model.predict_interval(level=0.8, modes=["wear"], n_resamples=99)
    plain = model.predict_quantile(p=[0.1, 0.9], modes=["wear"])["estimate"]
    assert_allclose(life[["lower", "upper"]].iloc[0], plain, 0.03)


def test_a_type_two_test_is_its_survivors_written_out():
    first = DATA.nsmallest(45, "t")
    rest = pd.DataFrame({"t": [first.t.max()] * 25, "e": False})
    model = fitted(first, "TypeII(t, 70) ~ 1")
    assert_allclose(model.params_, fitted(pd.concat([first, rest])).params_, 1e-7)
    assert model.predict_survival(t=50, level=0.9).attrs["method"] == "empirical"
    assert model.simulate(3, random_state=0).modes.shape == (3, 45)


def test_nested_models():
    small, large = fitted(MASKED), fitted(MASKED, f"{EXACT} ~ x")
    for table in (sf.anova(small, large, method="asymptotic"), large.anova("asymptotic")):
        assert table["df"].iloc[1] == 2
        assert table["statistic"].iloc[1] == pytest.approx(2 * (large.loglik_ - small.loglik_))
    assert (
        sf.anova(fitted(MASKED, family="exponential"), small, method="asymptotic").df.iloc[1] == 2
    )


def test_a_scipy_family_and_a_scale_formula():
    model = reopened(fitted(MASKED, family={"seal": "weibull_min", "wear": "weibull"}))
    assert model.loglik_ == pytest.approx(fitted(MASKED).loglik_)
    both = fitted(formula=f"{EXACT} ~ x", scale_formula="~ x")
    assert both.loglik_ == pytest.approx(sum(fitted(part).loglik_ for _, part in DATA.groupby("x")))


def test_labels():
    expected = fitted(MASKED).params_
    for cause in (MASKED.cause.fillna(" "), MASKED.cause.astype("category")):
        assert fitted(MASKED.assign(cause=cause)).params_.equals(expected)
    model = fitted(MASKED.assign(cause=MASKED.cause.map({"seal": 2, "wear": 10})))
    assert list(model.modes_) == [2, 10]
    assert_allclose(model.params_[["2:sigma", "10:sigma"]], expected.iloc[[1, 3]])
    with pytest.warns(sf.SurvfitWarning, match="'Suspended' in 'cause' is fitted as a mode"):
        fitted(formula="t ~ 1", family="exponential")


def test_a_mode_with_too_few_failures_is_named():
    def with_crack(t):
        return pd.concat([DATA, pd.DataFrame({"t": [t], "e": True, "cause": "crack"})])

    with pytest.raises(sf.NoMaximumError, match=r"'crack'.*1 failure\..*crack:shape.*Weibayes"):
        fitted(with_crack(130.0))
    with pytest.warns(sf.SurvfitWarning, match="'crack' has too few failures"):
        assert "'crack' has too few" in fitted(with_crack(60.0)).confint("seal:shape").attrs["note"]
    data = with_crack(130.0)
    scale = fitted(data, fixed={"crack:shape": 2}).textbook_params_["crack:scale"]
    assert scale**2 == pytest.approx((data.t**2).sum())


def test_the_plot_has_the_system_and_each_mode():
    model = fitted(MASKED, f"{EXACT} ~ x")
    lines = {each.get_label(): each for each in model.plot_probability(MASKED, level=None).lines}
    for name, modes in (("System", None), ("seal", "seal"), ("wear", "wear")):
        time, share = lines[f"{name}, x = 1"].get_data()
        survival = model.predict_survival({"x": [1.0]}, time, modes=modes)["estimate"]
        assert_allclose(1 - survival, share)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sf.CompetingModes("t ~ 1").fit(DATA), 'mode="cause"'),
        (lambda: fitted(DATA.assign(cause=np.arange(70) % 13)), "13 modes, and the limit is 12"),
        (lambda: fitted(DATA.assign(cause=None)), "no mode is known"),
        (lambda: fitted(DATA.assign(e=False)), "no failures.*Weibayes"),
        (lambda: fitted(family={"seal": "weibull"}), "no entry for the mode 'wear'"),
        (lambda: fitted(family=MIXED | {"crack": "weibull"}), "of mode 'crack'.*Weibayes"),
        (lambda: fitted(family=MIXED | {"seal": "normal"}), "can't compete"),
        (lambda: fitted(cov_type="expected"), "no cov_type"),
        (lambda: fitted().predict(modes=["seel"]), "Did you mean 'seal'"),
        (lambda: fitted().predict(modes=[]), "modes is empty"),
        (lambda: fitted().confint(method="adjusted"), "no account of the modes"),
        (lambda: fitted().score(DATA.replace("seal", "leak")), "'leak' was not in the fitted"),
        (
            lambda: fitted(DATA.assign(x=DATA.cause == "seal"), f"{EXACT} ~ x"),
            "Mode '(seal|wear)' can't be fitted.*x",
        ),
        (
            lambda: fitted(
                DATA.nsmallest(4, "t").assign(r=[1, 2, 4, 5]), "MultiplyTypeII(t, r, 9) ~ 1"
            ),
            "went unseen",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sf.DataError, match=message):
        call()


def test_a_mode_forecasts_only_for_the_units_in_service():
    mode = fitted().modes_["wear"]
    law, alive = mode.distribution(), (~DATA["e"]).sum()
    for each in (mode, pickle.loads(pickle.dumps(mode))):
        found = each.forecast(20, level=None).iloc[0]
        assert found["at_risk"] == alive
        assert_allclose(found["estimate"], alive * (1 - law.sf(145) / law.sf(125)))


def test_a_mode_of_a_joint_fit_does_not_pass_off_the_systems_test_of_fit():
    with pytest.raises(sf.DataError, match="no test of fit of its own"):
        fitted(MASKED).modes_["wear"].goodness_of_fit()
