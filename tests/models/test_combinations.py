"""Wrappers together, and further formulas, each against a likelihood written out with scipy."""

import pickle
from functools import cache

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

import survfit as sf

START, X, END = np.array([0.0, 0.5, 0.9]), np.array([0.0, 0.7, 1.5]), 1.2
PROFILE = sf.StressProfile(START, x=X)
STEPS = "Surv(start, stop, event, id=id) ~ x"
INSPECTED = 'Surv(lower, upper, type="interval2", entry=start, id=id) ~ x'
NODES = np.linspace(-8, 8, 401)  # the trapezoid rule for a batch's shift
WEIGHTS = stats.norm.pdf(NODES)


def exposure(t, b0, b1):
    spent = np.clip(np.subtract.outer(t, START), 0, np.diff(START, append=np.inf))
    return spent @ np.exp(-b0 - b1 * X)


def survival(t, b0, b1, sigma, shift=0.0):
    return np.exp(-((exposure(t, b0, b1) * np.exp(-shift)) ** (1 / sigma)))


def hazard(t, b0, b1, sigma, shift=0.0):
    rate = np.exp(-b0 - b1 * X[np.searchsorted(START, t) - 1] - shift)
    return (exposure(t, b0, b1) * np.exp(-shift)) ** (1 / sigma - 1) * rate / sigma


def lives(rng, n, b0, b1, sigma, shift=0.0):
    grid = np.r_[START, 1e6]
    return np.interp(rng.exponential(size=n) ** sigma * np.exp(shift), exposure(grid, b0, b1), grid)


def units_of(name, n=90):
    rng, lot = np.random.default_rng(3), np.arange(n) % 6
    life = lives(rng, n, 0.2, -1.0, 0.5, 0.4 * rng.normal(size=6)[lot] * ("batches" in name))
    other = lives(rng, n, 1.0, -0.6, 0.9) if "modes" in name else np.inf + life
    if "limited" in name:
        life = np.where(rng.random(n) < 0.6, life / 1.5, np.inf)
    t, cause = np.minimum(life, other), np.where(life < other, "gear", "seal").astype(object)
    if "unknown" in name:
        cause[::4] = None
    upper = np.where(t < END, np.ceil(t / 0.2) * 0.2, np.inf)
    bounds = {"lower": np.where(t < END, np.round(upper - 0.2, 9), END), "upper": upper}
    return pd.DataFrame(
        {"t": np.minimum(t, END), "e": t < END, "lot": lot, "cause": cause, **bounds}
    )


def direct(name, u, p):
    """Return the log-likelihood of one row a unit, in the order of `params_`."""
    t, e = u.t.to_numpy(), u.e.to_numpy()

    def chance(*own, share=1.0):
        if "inspected" in name:
            return share * (
                survival(u.lower.to_numpy(), *own) - e * survival(u.upper.to_numpy(), *own)
            ) + ~e * (1 - share)
        return share * survival(t, *own) * np.where(e, hazard(t, *own), 1) + ~e * (1 - share)

    if "limited" in name:
        return np.log(chance(*p[:3], share=p[3])).sum()
    if "batches" in name:
        logs = np.log(chance(*p[:3], p[3] * NODES[:, None]) + 1e-300) @ np.eye(6)[u.lot]
        return special.logsumexp(logs, 0, WEIGHTS[:, None] / WEIGHTS.sum()).sum()
    rate = hazard(t, *p[:3]) * (u.cause != "seal") + hazard(t, *p[3:]) * (u.cause != "gear")
    return np.log(np.where(e, rate, 1) * survival(t, *p[:3]) * survival(t, *p[3:])).sum()


@cache
def stepped(name):
    u = units_of(name)
    if "inspected" in name:
        rows, formula = PROFILE.expand(u.lower, u.upper, type="interval2"), INSPECTED
    else:
        rows, formula = PROFILE.expand(u.t, u.e), STEPS
    rows = rows.join(u[["lot", "cause"]], on="id")
    estimator = {
        "limited": sf.LimitedFailure(formula),
        "batches": sf.WeibullAFT(formula + " + (1 | lot)"),
        "modes": sf.CompetingModes(formula, "cause"),
    }[name.split(",")[0]]
    return estimator.fit(rows), u, rows


def is_the_maximum(model, loglik):
    params = model.params_.to_numpy()
    assert model.loglik_ == pytest.approx(loglik(params), abs=1e-6)
    assert_allclose(approx_fprime(params, loglik, centered=True) * model.bse_, 0, atol=1e-4)
    errors = np.sqrt(np.diag(np.linalg.inv(-approx_hess3(params, loglik, 1e-4))))
    assert_allclose(model.bse_, errors, rtol=1e-3)


KINDS = ["limited", "batches", "modes"]
ALL = [*KINDS, "limited, inspected", "batches, inspected", "modes, some unknown"]


@pytest.mark.parametrize("name", ALL)
def test_steps_with_a_wrapper_maximise_the_direct_likelihood(name):
    model, u, rows = stepped(name)
    is_the_maximum(model, lambda p: direct(name, u, p))
    assert model.n_units_ == len(u)
    assert model.score(rows) == pytest.approx(model.loglik_ / len(u))
    opened = pickle.loads(pickle.dumps(model))
    assert str(opened.summary(method="wald")) == str(model.summary(method="wald"))
    assert "cumulative exposure" in str(opened.summary(method="wald"))


@pytest.mark.parametrize("name", KINDS)
def test_a_profile_limit_is_where_the_direct_likelihood_has_fallen(name):
    model, u, _ = stepped(name)
    start = np.delete(model.params_.to_numpy(), 1)
    slope = model.confint(model.params_.index[1], method="profile")["upper"].item()
    with np.errstate(all="ignore"):
        best = optimize.minimize(
            lambda p: -direct(name, u, np.insert(p, 1, slope)), start, method="Nelder-Mead"
        )
    assert 2 * (model.loglik_ + best.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=5e-3)


def system_survival(name, t, p):
    if name == "batches":
        return WEIGHTS @ survival(t, *p[:3], p[3] * NODES[:, None]) / WEIGHTS.sum()
    return (
        1 - p[3] + p[3] * survival(t, *p[:3])
        if name == "limited"
        else survival(t, *p[:3]) * survival(t, *p[3:])
    )


@pytest.mark.parametrize("name", KINDS)
def test_predictions_forecasts_and_simulated_tests_follow_the_profile(name):
    model, u, _ = stepped(name)
    p, t = model.params_.to_numpy(), np.array([0.3, 0.7, 1.0, END])
    expected = system_survival(name, t, p)
    assert_allclose(model.predict_survival(PROFILE, t)["estimate"], expected, rtol=1e-6)
    life = model.predict_quantile(PROFILE, 1 - expected[1], level=0.9)
    assert life["estimate"].item() == pytest.approx(0.7, rel=1e-5)
    bound = model.predict_survival(PROFILE, life["lower"].item(), level=0.9)["lower"].item()
    assert bound == pytest.approx(expected[1], abs=2e-3)
    count = model.forecast(0.7, PROFILE, age=0, count=1000)
    assert count["estimate"].item() == pytest.approx(1000 * (1 - expected[1]), rel=1e-4)
    assert count["lower"].item() < count["estimate"].item() < count["upper"].item()
    future = model.predict_interval(PROFILE, level=0.8, alternative="greater", n_resamples=300)
    assert system_survival(name, future["lower"].to_numpy(), p)[0] == pytest.approx(0.8, abs=0.04)
    simulated = model.simulate(300, random_state=0).to_frame()
    assert simulated["failed"].sum() / (300 * len(u)) == pytest.approx(1 - expected[-1], abs=0.015)


def test_a_modes_incidence_under_a_profile_is_the_integral_of_its_density():
    model = stepped("modes")[0]
    p = model.params_.to_numpy()
    expected = integrate.quad(
        lambda t: hazard(t, *p[:3]) * system_survival("modes", t, p), 0, 1.1, points=START
    )
    assert model.predict_incidence(PROFILE, 1.1)["estimate"].iloc[0] == pytest.approx(
        expected[0], 1e-6
    )
    alone = model.predict_survival(PROFILE, 1.1, modes=["seal"])["estimate"].item()
    assert alone == pytest.approx(survival(1.1, *p[3:]))
    assert model.modes_["seal"].predict_survival(PROFILE, 1.1)["estimate"].item() == pytest.approx(
        alone
    )


def test_membership_under_steps_is_bayes_rule():
    model, u, rows = stepped("limited")
    p = model.params_.to_numpy()
    expected = np.where(u.e, 1, p[3] * survival(END, *p[:3]) / system_survival("limited", END, p))
    for found in (model.membership(), model.membership(rows)):
        assert_allclose(found["can fail"], expected[rows["id"][found.index]])


def test_a_batchs_shift_and_its_survivors_forecast_are_posterior_means():
    model, u, _ = stepped("batches")
    (*p, sd), shifts, failures = model.params_, [], 0.0
    for _, own in u.groupby("lot"):
        given = *p, sd * NODES[:, None]
        t = own.t.to_numpy()
        weights = WEIGHTS * (survival(t, *given) * np.where(own.e, hazard(t, *given), 1)).prod(
            axis=1
        )
        shifts.append(np.average(sd * NODES, weights=weights))
        later, now = (
            (exposure(each, *p[:2]) * np.exp(-sd * NODES)) ** (1 / p[2])
            for each in (END + 0.1, END)
        )
        failures += (~own.e).sum() * np.average(-np.expm1(now - later), weights=weights)
    assert_allclose(model.random_effects_, shifts, atol=1e-5)
    assert model.forecast(0.1)["estimate"].item() == pytest.approx(failures, rel=1e-3)


@pytest.mark.parametrize("name", KINDS)
def test_terms_are_tested_and_residuals_drawn_under_steps(name):
    model, u, rows = stepped(name)
    smaller = sf.CompetingModes if name == "modes" else type(model)
    constant = smaller(model.formula.replace("~ x", "~ 1"), *["cause"] * (name == "modes")).fit(
        rows
    )
    expected = 2 * (model.loglik_ - constant.loglik_)
    for table in (model.anova(n_resamples=20), sf.anova(constant, model, n_resamples=20)):
        assert table["statistic"].iloc[-1] == pytest.approx(expected, abs=1e-5)
    hazards = -np.log(system_survival(name, u.t.to_numpy(), model.params_.to_numpy()))
    assert_allclose(model.residuals("cox_snell"), hazards, rtol=1e-5)
    assert model.plot_probability(rows, band=False).lines
    plt.close("all")


def test_what_has_no_meaning_or_is_not_offered_is_refused_by_name():
    _, _, rows = stepped("limited")
    for estimator, data, words in (
        (
            sf.WeibullAFT(STEPS, threshold=True),
            rows,
            "threshold=True and Surv.*can't be used together",
        ),
        (sf.Mixture(STEPS), rows, "Mixture.*id="),
        (sf.AFT(STEPS, "invgauss"), rows, "id=.*own families"),
        (sf.LimitedFailure(STEPS, fraction_formula="~ x"), rows, "fraction_formula change within"),
        (sf.WeibullAFT(STEPS + " + (1 | x)"), rows, "batch changes within a unit"),
        (sf.LimitedFailure(STEPS + " + (1 | lot)"), rows, "random effect"),
        (sf.CompetingModes(INSPECTED, "cause"), stepped("limited, inspected")[2], "every failure"),
    ):
        with pytest.raises(sf.DataError, match=words):
            estimator.fit(data)


def constant_stress():
    rng, g = np.random.default_rng(5), np.arange(240) % 2
    x, u, weak = rng.normal(size=240), rng.normal(size=240), rng.random(240) < 0.5
    first = np.exp(0.4 * x) * rng.exponential(size=240) ** (0.4 + 0.2 * g)
    second = np.exp(0.3 + 0.5 * u) * rng.exponential(size=240) ** 0.8
    return pd.DataFrame(
        {
            "x": x,
            "u": u,
            "g": g,
            "lot": np.arange(240) % 8,
            "life": first,
            "two": first * np.where(weak, 1, 9),
        }
        | {"t": np.where(weak, np.minimum(first, 4), 4), "e": weak & (first < 4)}
        | {"least": np.minimum(first, second), "cause": np.where(first < second, "gear", "seal")}
    )


DATA = constant_stress()


def weibull(b0, b1, log_sigma, x=DATA.x):
    return stats.weibull_min(np.exp(-log_sigma), scale=np.exp(b0 + b1 * x))


def test_limited_failure_takes_a_scale_formula():
    def loglik(p):
        law = weibull(p[0], p[1], p[2] + p[3] * DATA.g)
        return np.log(np.where(DATA.e, p[4] * law.pdf(DATA.t), 1 - p[4] * law.cdf(DATA.t))).sum()

    model = sf.LimitedFailure("Surv(t, e) ~ x", scale_formula="~ g").fit(DATA)
    is_the_maximum(model, loglik)
    assert list(model.anova(method="asymptotic").index) == ["Intercept", "x", "log_sigma:g"]
    both = sf.LimitedFailure("Surv(t, e) ~ x", fraction_formula="~ u", scale_formula="~ g").fit(
        DATA
    )
    assert (
        sf.anova(model.set_params(fraction_formula="~ 1").fit(DATA), both, method="asymptotic")
        .index[-1]
        .endswith("scale ~ g, fraction ~ u")
    )


def test_a_mixture_takes_a_scale_formula():
    def loglik(p):
        first, second = (
            weibull(q[0], q[1], q[2] + q[3] * DATA.g).pdf(DATA.two) for q in (p, p[4:])
        )
        return np.log(p[8] * first + (1 - p[8]) * second).sum()

    model = sf.Mixture("two ~ x", scale_formula="~ g").fit(DATA)
    is_the_maximum(model, loglik)
    assert "2:log_sigma:g" in model.confint().index


def test_each_mode_takes_its_own_formula():
    def loglik(p):
        gear, seal = weibull(p[0], p[1], np.log(p[2])), weibull(p[3], p[4], np.log(p[5]), DATA.u)
        t, own = DATA.least, DATA.cause == "gear"
        return np.where(own, gear.logpdf(t) + seal.logsf(t), seal.logpdf(t) + gear.logsf(t)).sum()

    estimator = sf.CompetingModes("least ~ x", "cause", formulas={"seal": "~ u"})
    model = pickle.loads(pickle.dumps(estimator.fit(DATA)))
    is_the_maximum(model, loglik)
    assert_allclose(model.coef_, np.diag(model.params_[["gear:x", "seal:u"]]))
    assert list(model.anova(method="asymptotic").index) == ["Intercept", "gear:x", "seal:u"]
    alone = sf.WeibullAFT('Surv(least, cause == "seal") ~ u').fit(DATA)
    assert_allclose(model.modes_["seal"].confint(), alone.confint(), rtol=1e-5)
    assert model.modes_["seal"].formula == "~ u"
    assert_allclose(estimator.fit(dd.from_pandas(DATA, 3)).params_, model.params_, rtol=1e-6)
    with pytest.raises(sf.DataError, match="formulas has 'seel'.*Did you mean 'seal'"):
        estimator.set_params(formulas={"seel": "~ u"}).fit(DATA)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("life ~ x", {"scale_formula": "~ g"}),
        ("I(life + 2) ~ 1", {"threshold": True}),
        ("life ~ x + (1 | lot)", {}),
        ("life ~ 1", {"method": "rank_regression"}),
        ("Surv(t, e) ~ 1", {"method": "em"}),
        (STEPS, {}),
    ],
)
def test_aft_takes_all_that_the_familys_own_estimator_takes(formula, options):
    data = stepped("batches")[2] if formula == STEPS else DATA[:80]
    models = (
        sf.AFT(formula, "weibull", **options).fit(data),
        sf.WeibullAFT(formula, **options).fit(data),
    )
    assert str(models[0].summary()) == str(models[1].summary())
    assert set(models[1].get_params()) <= set(models[0].get_params())


def test_an_estimator_has_few_ancestors():
    assert sum(each.__module__.startswith("survfit") for each in sf.WeibullAFT.__mro__[1:]) <= 9


def test_survivors_on_the_plateau_of_stepped_limited_failure_keep_their_times_in_a_plot():
    rng = np.random.default_rng(0)
    life = np.where(rng.random(100) < 0.6, lives(rng, 100, -0.3, -1.0, 0.4), np.inf)
    rows = PROFILE.expand(np.minimum(life, 3), life < 3)
    ax = sf.LimitedFailure(STEPS).fit(rows).plot_survival(rows, level=None)
    assert ax.get_xlim()[1] >= 3
    assert all(np.isfinite(line.get_xdata()).all() for line in ax.lines)
    assert not any("djusted" in text.get_text() for text in ax.get_legend().get_texts())
    plt.close(ax.figure)
