"""Random batches, against brute-force integrals and the closed forms of balanced normal data."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import survfit as sf
from tests.models.direct import assert_is_the_maximum

W, L = sf.WeibullAFT, sf.LogNormalAFT
FORMULA, USE = "Surv(t, e) ~ x + (1 | lot)", {"x": 0.0}


def batches(sizes, sd=0.6, sigma=0.4, failing=0.75, seed=0):
    rng, lot = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    x = rng.uniform(-1, 1, len(lot))
    y = 3 + 0.5 * x + sd * rng.standard_normal(len(sizes))[lot]
    t = np.exp(y + sigma * np.log(rng.exponential(size=len(lot))))
    stop = np.quantile(t, failing)
    data = pd.DataFrame({"t": np.minimum(t, stop), "e": t <= stop, "x": x, "lot": lot})
    return data.sample(frac=1, random_state=0)


DATA = batches([1, 2, 4, 5, 6, 9], seed=8)
FIT = W(FORMULA).fit(DATA)
U = np.linspace(-8, 8, 161)[:, None]


def integrated(log_terms, u=U):
    """Return the log-likelihood, given each row's at every u."""
    sums = log_terms @ np.eye(6)[DATA.lot] + stats.norm.logpdf(u)
    return special.logsumexp(sums, axis=0).sum() + 6 * np.log(u[1, 0] - u[0, 0])


@pytest.mark.parametrize(
    ("cls", "law"),
    [
        (W, lambda s, scale: (stats.weibull_min, 1 / s[0], 0, scale)),
        (L, lambda s, scale: (stats.lognorm, s[0], 0, scale)),
        (sf.GammaAFT, lambda s, scale: (stats.gamma, s[0], 0, scale)),
        (sf.ExponentialAFT, lambda s, scale: (stats.expon, 0, scale)),
    ],
)
def test_the_fit_is_the_maximum_of_the_integrated_likelihood(cls, law):
    data = DATA.assign(t=DATA.t * 2.0 ** (DATA.lot % 2), n=1 + (DATA.x > 0))
    t, e, x, n = (data[name].to_numpy() for name in "texn")

    def loglik(p):
        family, *given = law(p[2:-1], np.exp(p[0] + p[1] * x + p[-1] * U))
        terms = family.logpdf(t, *given)
        terms[:, ~e] = np.log(family.sf(t[~e], *given[:-1], given[-1][:, ~e]) + 1e-300)
        return integrated(n * terms)

    assert_is_the_maximum(cls("Surv(t, e, count=n) ~ x + (1 | lot)").fit(data), loglik)


def test_intervals_truncation_and_a_scale_formula_are_conditional_on_the_batch():
    low = np.floor(DATA.t.to_numpy() / 2) * 2
    high, entry, x = np.where(DATA.e, low + 2, 400), low / 4, DATA.x.to_numpy()
    response = sf.Surv(low, high, type="interval2", entry=entry, right_truncation=400 + 0 * low)
    model = sf.LogLogisticAFT("~ x + (1 | lot)", scale_formula="~ x").fit(DATA, response)
    u = np.linspace(-7, 7, 141)[:, None]

    def loglik(p):
        def cdf(t):
            z = (np.log(t + 1e-300) - p[0] - p[1] * x - p[4] * u) / np.exp(p[2] + p[3] * x)
            return special.expit(z)

        return integrated(np.log((cdf(high) - cdf(low) + 1e-300) / (cdf(400) - cdf(entry))), u)

    assert_is_the_maximum(model, loglik)


@pytest.mark.parametrize(("cls", "law"), [(W, stats.gumbel_l), (L, stats.norm)])
def test_the_integral_is_exact_for_any_size_and_for_survivors_alone(cls, law):
    data = batches([1, 1000, 3, 2, 40, 1, 6], sd=4, sigma=0.02, failing=1, seed=3)
    data["e"] &= data.lot < 4
    data["t"] /= np.exp(0.5 * data.x)
    model = cls("Surv(t, e) ~ (1 | lot)").fit(data)
    (mu, sigma, sd), total = model.params_, -np.log(data.t[data.e]).sum()
    assert sd > 50 * sigma
    for label, lot in data.groupby("lot"):
        y, failed = np.log(lot.t.to_numpy()), lot.e.all()
        reach = 40 * sigma / np.sqrt(len(y))
        ends = y.mean() + np.array([-reach, reach] if failed else [-20 * sigma, 14 * sd])
        b = np.linspace(*ends, 401 if failed else 20_001) - mu
        z = (y - mu - b[:, None]) / sigma
        logs = (law.logpdf(z) - np.log(sigma) if failed else law.logsf(z)).sum(axis=1)
        logs += stats.norm.logpdf(b, 0, sd)
        total += special.logsumexp(logs) + np.log(b[1] - b[0])
        assert model.random_effects_[label] == pytest.approx(b @ special.softmax(logs), abs=1e-6)
    assert model.loglik_ == pytest.approx(total, abs=1e-7)


@pytest.mark.parametrize(("m", "n"), [(5, 6), (6, 80)])
def test_balanced_lognormal_data_have_the_closed_forms(m, n):
    data = batches([n] * m, sd=1.5, failing=1, seed=1)
    y, model = np.log(data.t), L("t ~ (1 | lot)").fit(data)
    means = y.groupby(data.lot).mean()
    within = ((y - means[data.lot].to_numpy()) ** 2).sum() / (m * n - m)
    between = n * means.var(ddof=0)
    assert_allclose(model.params_, [y.mean(), within**0.5, ((between - within) / n) ** 0.5], 1e-7)
    logs = m * n * np.log(2 * np.pi * np.e * within) + m * np.log(between / within)
    assert model.loglik_ == pytest.approx(-logs / 2 - y.sum(), abs=1e-8)
    assert_allclose(model.random_effects_, (means - y.mean()) * (1 - within / between), 1e-6)

    table = model.summary().to_frame()
    ours = table[["lower", "upper"]].to_numpy()
    assert_allclose(ours[0] - y.mean(), stats.t.interval(0.95, m - 1, 0, means.sem()), 0.01)
    chi2 = stats.chi2.ppf([[0.975, 0.025]], [[m * n - m], [m - 1]])
    assert_allclose(ours[1], np.sqrt(within * (m * n - m) / chi2[0]), 0.01)
    assert_allclose(ours[2], np.sqrt((m * between / chi2[1] - within) / n), 0.01)
    exact = stats.f.sf(m * between / (m - 1) / within, m - 1, m * n - m)
    assert_allclose(table.loc["sd(lot)", "pvalue"], exact, 1e-3)


def test_no_batch_effect_is_a_fit_whose_limits_allow_for_one():
    data = batches([5] * 6, sd=0, seed=4)
    model, pooled = W(FORMULA).fit(data), W("Surv(t, e) ~ x").fit(data)
    assert_allclose(model.params_, [*pooled.params_, 0], 1e-6)
    assert model.loglik_ == pytest.approx(pooled.loglik_, abs=1e-9)
    assert not model.random_effects_.any()
    summary = model.summary()
    assert "estimated as 0" in str(summary)
    sd = summary.to_frame().loc["sd(lot)"]
    assert (sd["lower"], sd["pvalue"]) == (0, 1)
    assert 0 < sd["upper"] < np.inf
    ours, theirs = (m.predict_quantile(USE, p=0.1, level=0.95)["lower"] for m in (model, pooled))
    assert ours.item() < theirs.item()
    for name, limit in model.confint(level=0.999, method="profile")["upper"].items():
        held = W(FORMULA, fixed={name: limit}).fit(data)
        assert 2 * (model.loglik_ - held.loglik_) == pytest.approx(10.8276, abs=1e-3)


def test_the_profile_limits_of_sd_are_where_fixing_it_costs_the_cutoff():
    for limit in FIT.confint("sd(lot)", 0.8, "profile").iloc[0, 1:]:
        held = W(FORMULA, fixed={"sd(lot)": limit}).fit(DATA)
        assert 2 * (FIT.loglik_ - held.loglik_) == pytest.approx(1.6424, abs=1e-3)
    none = W(FORMULA, fixed={"sd(lot)": 0}).fit(DATA)
    assert none.loglik_ == pytest.approx(W("Surv(t, e) ~ x").fit(DATA).loglik_, abs=1e-9)


@pytest.mark.parametrize("sd", [0.3, 30.0])
def test_predictions_are_for_a_unit_of_a_new_batch(sd):
    model = L(FORMULA, fixed={"sd(lot)": sd, "sigma": 0.4}).fit(DATA)
    law = stats.lognorm(np.hypot(sd, 0.4), scale=np.exp(model.intercept_))
    p = np.array([1e-12, 0.1, 0.5, 1 - 1e-9])
    t = law.ppf(p)
    assert_allclose(model.predict_quantile(USE, p=p)["estimate"], t, 1e-5)
    assert_allclose(model.predict_survival(USE, t=t)["estimate"], law.sf(t), 1e-7)
    assert_allclose(model.predict_hazard(USE, t=t)["estimate"], law.pdf(t) / law.sf(t), 1e-7)
    assert_allclose(
        model.predict_mean(USE)["estimate"], np.exp(model.intercept_ + sd**2 / 2 + 0.08)
    )


def test_the_weibull_b10_is_that_of_the_mixture():
    mu, _, sigma, sd = FIT.params_

    def excess(y):
        def part(u):
            return -np.expm1(-np.exp((y - mu - sd * u) / sigma)) * np.exp(-u * u / 2)

        return integrate.quad(part, -9, 9)[0] / np.sqrt(2 * np.pi) - 0.1

    assert FIT.distribution(USE).ppf(0.1) == pytest.approx(np.exp(optimize.brentq(excess, 0, 4)))


def test_each_batch_of_a_life_test_is_a_test_of_its_own():
    data = batches([4] * 5, failing=1).sort_values("t")
    model = W("TypeII(t, 7) ~ (1 | lot)").fit(data)
    rows = pd.concat([data.assign(n=1), data.groupby("lot").tail(1).assign(e=False, n=3)])
    assert_allclose(model.params_, W("Surv(t, e, count=n) ~ (1 | lot)").fit(rows).params_, 1e-7)


def test_simulated_units_share_their_batch_and_refits_are_fits():
    data = batches([4] * 6, failing=1).sort_values("lot")
    model = L("t ~ (1 | lot)").fit(data)
    y, (_, sigma, sd) = np.log(model.simulate(4000, random_state=0).time), model.params_
    expected = sigma**2 * np.eye(24) + sd**2 * np.equal.outer(*[data.lot.to_numpy()] * 2)
    assert_allclose(np.cov(y.T), expected, atol=0.1 * (sigma**2 + sd**2))
    fits = model.simulate_fits(200, random_state=0)
    total = (fits["sd(lot)"] ** 2 + fits["sigma"] ** 2 / 4).mean()
    assert total == pytest.approx((sd**2 + sigma**2 / 4) * 5 / 6, rel=0.15)


def test_anova_by_simulation_agrees_with_the_summary():
    data = batches([5] * 6, sd=0.2, failing=1, seed=2)
    model, pooled = W(FORMULA).fit(data), W("Surv(t, e) ~ x").fit(data)
    table = sf.anova(pooled, model, method="bootstrap", n_resamples=999, random_state=0)
    ours = model.summary().to_frame().loc["sd(lot)", "pvalue"]
    assert 0.005 < ours < 0.3
    assert abs(table["pvalue"].iloc[1] - ours) < 3 * table["pvalue_se"].iloc[1]


def test_labels_storage_and_score():
    data = DATA.rename(columns={"lot": "oven load"})
    data["oven load"] = data["oven load"].map(dict(enumerate("fedcba")))
    model = pickle.loads(pickle.dumps(W("Surv(t, e) ~ (1|`oven load`) + .").fit(data)))
    assert list(model.params_.index) == ["Intercept", "x", "sigma", "sd(oven load)"]
    assert_allclose(model.random_effects_[[*"fedcba"]], FIT.random_effects_, 1e-6)
    assert_allclose(model.confint(), FIT.confint(), 1e-4)
    parts = DATA[DATA.lot < 3], DATA[DATA.lot >= 3]
    assert sum(FIT.score(part) * len(part) for part in parts) == pytest.approx(FIT.loglik_)
    with pytest.warns(sf.SurvfitWarning, match="'lot': 1"):
        assert (
            len(W(FORMULA).fit(DATA.assign(lot=DATA.lot.where(DATA.lot > 0))).random_effects_) == 5
        )
    assert not hasattr(W("t ~ x").fit(DATA), "random_effects_")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: W("t ~ (1 + x | lot)").fit(DATA), "random slopes"),
        (lambda: W("t ~ (x | lot)").fit(DATA), "random slopes"),
        (lambda: W("t ~ (1 | lot/e)").fit(DATA), "Nested"),
        (lambda: W("t ~ (1 | lot) + (1 | e)").fit(DATA), "second grouping"),
        (lambda: W("t ~ x:(1 | lot)").fit(DATA), "random effect"),
        (lambda: W("t ~ x", scale_formula="~ (1 | lot)").fit(DATA), "random effect"),
        (lambda: W(FORMULA).fit(dd.from_pandas(DATA, 2)), "random effect"),
        (lambda: FIT.score(dd.from_pandas(DATA, 2)), "in memory"),
        (lambda: sf.AFT(FORMULA, family=stats.invgauss).fit(DATA), "batch.*own families"),
        (lambda: sf.TwoParameterExponential("t ~ (1 | lot)").fit(DATA), "random effect"),
        (lambda: sf.HomogeneityTest("weibull").test("t ~ (1 | lot)", data=DATA), "random effect"),
        (lambda: sf.nonparametric("t ~ (1 | lot)", data=DATA), "random effect"),
        (lambda: W("t ~ (1 | lot)", method="em").fit(DATA), "method='em'"),
        (lambda: W(FORMULA, cov_type="cluster", cluster="lot").fit(DATA), "cov_type='cluster'"),
        (lambda: W(FORMULA, fixed={"sd(lot)": -1}).fit(DATA), "from 0 on"),
        (lambda: W(FORMULA).fit(DATA.assign(lot=1)), "one batch"),
        (lambda: W("t ~ C(lot) + (1 | lot)").fit(DATA), "a location of its own"),
        (lambda: L("t ~ (1 | x)").fit(DATA), "one unit"),
        (lambda: W("t ~ (1 | t)").fit({"t": np.arange(1.0, 200_002)}), "limit is 200,000"),
        (lambda: W("t ~ (1 | lot)").fit(DATA.assign(t=1.0 + DATA.lot)), "within the batches"),
        (lambda: W("Surv(t, e) ~ e + (1 | lot)").fit(DATA), "no failures at level"),
        (lambda: FIT.confint(method="adjusted"), "only the batches"),
        (FIT.influence, "influence of its own"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(call, words):
    with pytest.raises(sf.DataError, match=words):
        call()
