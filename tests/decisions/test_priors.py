"""Posteriors against closed forms and grids, and what a fit with a prior says and refuses."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from sklearn.base import clone

import survfit as sf
from tests.identities.cases import CASES, row

RNG = np.random.default_rng(14)
LIVES = np.sort(100 * RNG.weibull(2, 20))
THREE = sf.Surv(np.minimum(LIVES, LIVES[2]), np.arange(20) < 3)
NONE = sf.Surv([50.0], [0], count=[10])
MODEL = sf.WeibullAFT(prior={"shape": (1.5, 3)}).fit(None, THREE)
SHARES = [0.5, 0.025, 0.975]
RANGE = stats.lognorm(np.log(2) / 2 / special.ndtri(0.995), scale=np.sqrt(4.5))


def numbers(frame):
    return frame[["estimate", "lower", "upper"]].to_numpy().ravel()


def grid_quantiles(values, log_density):
    order = np.argsort(values, axis=None)
    weights = special.softmax(log_density).ravel()[order]
    return np.interp(SHARES, np.cumsum(weights) - weights / 2, values.ravel()[order])


@pytest.mark.parametrize(
    ("given", "law"),
    [((1.5, 3), RANGE), *((law, law) for law in (stats.uniform(1, 3), stats.triang(0.3, 0.8, 4)))],
)
def test_one_weibull_sample_has_its_closed_form(given, law):
    """Given the shape k, the sum of t^k over scale^k is gamma, on the number of failures."""
    model, k = sf.WeibullAFT(prior={"shape": given}).fit(None, THREE), np.linspace(0.8, 4.8, 4001)
    total = (np.minimum(LIVES, LIVES[2]) ** k[:, None]).sum(axis=1)
    log_density = law.logpdf(k) + 2 * np.log(k) + k * np.log(LIVES[:3]).sum() - 3 * np.log(total)
    assert numbers(model.confint("shape")) == pytest.approx(
        grid_quantiles(k, log_density), rel=2e-3
    )
    weights = special.softmax(log_density)

    def below(b10):
        return weights @ special.gammaincc(3, -np.log(0.9) * total / b10**k)

    wanted = [optimize.brentq(lambda t, q=q: below(t) - q, 1, 1e3) for q in SHARES]
    assert numbers(model.predict_quantile(p=0.1, level=0.95)) == pytest.approx(wanted, rel=3e-3)
    # A unit outlives a further hazard with the chance that is the gamma law's Laplace transform.
    further = ((LIVES[2] + 30) ** k - LIVES[2] ** k) / total
    expected = 17 * (1 - weights @ (1 + further) ** -3)
    assert model.forecast(30)["estimate"].item() == pytest.approx(expected, rel=3e-3)
    lower, upper = model.predict_interval()[["lower", "upper"]].iloc[0]
    tails = [weights @ (1 + t**k / total) ** -3 for t in (lower, upper)]
    assert tails == pytest.approx([0.975, 0.025], abs=1e-3)


def test_a_gamma_prior_of_a_rate_is_conjugate_even_with_no_failures():
    prior = {"scale": stats.invgamma(2, scale=300)}
    model = sf.Weibayes(shape=1, prior=prior).fit(None, NONE)
    wanted = stats.invgamma(2, scale=800).ppf(SHARES)
    assert numbers(model.confint("scale")) == pytest.approx(wanted, rel=1e-3)


def test_a_prior_on_the_activation_energy_makes_one_oven_fit():
    """The log life at use is Student's t about the oven's, plus the prior's normal."""
    y, formula = RNG.normal(6, 0.4, 8), "hours ~ arrhenius(celsius)"
    data = {"hours": np.exp(y), "celsius": [150] * 8}
    with pytest.raises(sf.DataError, match="is constant"):
        sf.LogNormalAFT(formula).fit(data)
    model = sf.LogNormalAFT(formula, prior={"arrhenius(celsius)": (0.6, 1.0)}).fit(data)
    energy = stats.norm(0.8, 0.2 / special.ndtri(0.995))
    assert numbers(model.confint("arrhenius(celsius)")) == pytest.approx(
        energy.ppf(SHARES), rel=1e-3
    )
    gap, shares = 11604.518 * (1 / 353.15 - 1 / 423.15), (np.arange(1000) + 0.5) / 1000
    lives = np.add.outer(stats.t.ppf(shares, 7, y.mean(), stats.sem(y)), gap * energy.ppf(shares))
    found = model.predict_quantile({"celsius": 80}, 0.5, level=0.95)
    assert numbers(found) == pytest.approx(np.exp(np.quantile(lives, SHARES)), rel=5e-3)
    factor = model.acceleration_factor({"celsius": 150}, {"celsius": 80}, level=0.95)
    assert numbers(factor) == pytest.approx(np.exp(gap * energy.ppf(SHARES)), rel=3e-3)


def test_a_threshold_stays_under_the_first_failure():
    t, prior = 50 + LIVES[:, None, None], {"threshold": stats.uniform(0, 200)}
    model = sf.WeibullAFT(threshold=True, fixed={"shape": 1.5}, prior=prior).fit(None, t.ravel())
    c, mu = np.meshgrid(np.linspace(0, t.min(), 800)[:-1], np.linspace(3.5, 5.7, 120))
    wanted = grid_quantiles(c, stats.weibull_min.logpdf(t, 1.5, c, np.exp(mu)).sum(axis=0))
    assert numbers(model.confint("threshold")) == pytest.approx(wanted, rel=3e-3)


def test_a_fraction_is_uniform_unless_it_has_a_prior():
    data = sf.Surv([*LIVES[:6], 80], [1] * 6 + [0], count=[1] * 6 + [30])
    p, mu = np.meshgrid(np.linspace(0, 1, 1001)[1:], np.linspace(2, 7, 150))
    law, scale = stats.weibull_min(2, scale=np.exp(mu)), stats.lognorm(0.3, scale=60)
    loglik = (
        6 * np.log(p) + sum(map(law.logpdf, LIVES[:6])) + 30 * np.log1p(-p + p * law.sf(80) + 1e-15)
    )
    loglik += scale.logpdf(np.exp(mu)) + mu
    for own in ({}, {"fraction": stats.beta(2, 5)}):
        model = sf.LimitedFailure(fixed={"shape": 2}, prior={"scale": scale} | own).fit(None, data)
        wanted = grid_quantiles(p, loglik + own.get("fraction", stats.uniform).logpdf(p))
        assert numbers(model.confint("fraction")) == pytest.approx(wanted, rel=1e-2)


@pytest.mark.filterwarnings("ignore::survfit.SurvfitWarning")
@pytest.mark.parametrize(
    "name",
    [
        "gamma",
        "Birnbaum-Saunders",
        "an own model",
        "mixture",
        "competing modes",
        "batches",
        "stepped stress",
    ],
)
def test_a_tight_prior_on_all_but_one_parameter_is_like_fixing_them(name):
    """The one that is left has a flat prior, and so the quantiles of its likelihood."""
    data = CASES[name].draw(2)
    first, *others = (values := clone(CASES[name].estimator).fit(data).params_).index
    prior = {k: tuple(np.sort(values[k] * np.array([0.9999, 1.0001]))) for k in others}
    model = clone(CASES[name].estimator).set_params(prior=prior).fit(data)
    results = (
        clone(CASES[name].estimator).set_params(fixed=values[others].to_dict()).fit(data).results_
    )
    grid = values[first] + results.bse[0] * np.linspace(-6, 6, 81)
    loglik = np.array([results.model.loglike(np.r_[each, values[others]]) for each in grid])
    wanted = grid_quantiles(grid, loglik)
    assert numbers(model.confint(first)) == pytest.approx(wanted, abs=0.03 * results.bse[0])
    opened = pickle.loads(pickle.dumps(model))
    assert opened.forecast(1, row(data), age=0, count=50).equals(
        model.forecast(1, row(data), age=0, count=50)
    )


def test_the_numbers_are_the_same_on_every_run_and_by_every_route():
    again = clone(MODEL).fit(None, THREE)
    assert again.summary().to_frame().equals(MODEL.summary().to_frame())
    b10 = MODEL.confint({"B10": lambda p: p["scale"] * (-np.log(0.9)) ** p["sigma"]})
    life = MODEL.predict_quantile(p=0.1, level=0.95)
    assert numbers(b10) == pytest.approx(numbers(life), rel=1e-5)
    system = sf.series(MODEL).predict_quantile(p=0.1, level=0.95)
    assert numbers(system) == pytest.approx(numbers(life), rel=1e-5)


def test_a_replacement_age_has_the_quantiles_of_its_posterior():
    model = sf.WeibullAFT(fixed={"shape": 3}, prior={"scale": (50, 200)}).fit(None, THREE)
    unit = sf.WeibullAFT(fixed={"shape": 3, "scale": 1}).fit(None, [1.0])
    wanted = unit.replacement_age(cost_ratio=8)["estimate"].item() * numbers(model.confint("scale"))
    assert numbers(model.replacement_age(cost_ratio=8)) == pytest.approx(wanted, rel=3e-3)


def test_the_summary_and_the_plots_say_that_the_limits_are_credible():
    facts = MODEL.summary().facts
    assert facts["Prior of shape"] == "lognormal, 99% from 1.5 to 3"
    assert facts["Limits"].startswith("95% credible intervals")
    assert "AIC" not in str(MODEL.summary())
    plt = pytest.importorskip("matplotlib.pyplot")
    assert "credible" in MODEL.plot_survival().get_title("left")
    lines = {
        line.get_label().split(",")[0]: line.get_data()
        for line in MODEL.plot_profile("shape").lines
    }
    assert lines["Prior"][1] == pytest.approx(RANGE.pdf(lines["Prior"][0]), abs=0.01)
    assert np.trapezoid(*lines["Posterior"][::-1]) == pytest.approx(1, abs=0.01)
    plt.close("all")


@pytest.mark.parametrize(
    ("prior", "data", "words"),
    [
        ({"shape": (6, 9)}, LIVES, "put 'shape' at 2"),
        ({"shape": stats.uniform(5, 2)}, LIVES, "put 'shape' at 2"),
        ({"shape": (1.9, 2.1), "scale": (5, 10)}, NONE, "pull 's"),
    ],
)
def test_a_conflict_of_prior_and_data_is_a_warning_and_stays_in_the_notes(prior, data, words):
    with pytest.warns(sf.SurvfitWarning, match=f"conflict.*{words}"):
        model = sf.WeibullAFT(prior=prior).fit(None, data)
    assert "conflict" in pickle.loads(pickle.dumps(model)).confint().attrs["note"]


@pytest.mark.parametrize(
    ("estimator", "data", "words"),
    [
        (sf.WeibullAFT("~ 1", prior={"shape": (1, 3)}), NONE, "there are no failures"),
        (sf.WeibullAFT("~ 1", prior={"scale": (1, 300)}), NONE, "there are no failures"),
        (sf.WeibullAFT("~ x", prior={"x": (1, 3)}), sf.Surv([3, 5], [1, 0]), "as 'sigma' runs"),
        (sf.GeneralizedGammaAFT("~ 1", prior={"Intercept": (3, 6)}), LIVES[::2], "as 'q' runs"),
    ],
)
def test_an_improper_posterior_is_refused(estimator, data, words):
    with pytest.raises(sf.NoMaximumError, match=f"improper.*{words}"):
        estimator.fit(pd.DataFrame({"x": np.ones(len(data))}), data)


@pytest.mark.parametrize(
    "call",
    [
        lambda m: m.anova(),
        lambda m: sf.anova(sf.ExponentialAFT().fit(None, THREE), m),
        lambda m: sf.compare(None, None, ["weibull", clone(m)], y=THREE),
        lambda m: m.aic_,
        lambda m: m.results_,
        lambda m: m.goodness_of_fit(),
        lambda m: m.influence(),
        lambda m: m.simulate_fits(10),
        lambda m: m.plot_contours(),
        lambda m: m.confint(method="wald"),
        lambda m: m.forecast(1, method="bootstrap"),
    ],
)
def test_what_rests_on_a_maximum_is_refused(call):
    with pytest.raises(sf.DataError, match="prior"):
        call(MODEL)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"prior": (1, 3)}, "must be a dict"),
        ({"prior": {"shpae": (1, 3)}}, "Did you mean 'shape'"),
        ({"prior": {"shape": 2}}, "use fixed="),
        ({"prior": {"shape": (3, 1)}}, "low < high"),
        ({"prior": {"shape": (0, 3)}}, "both above 0"),
        ({"prior": {"shape": stats.poisson(2)}}, "frozen continuous"),
        ({"prior": {"shape": stats.norm([1, 2])}}, "one law"),
        ({"prior": {"shape": stats.norm(-3)}}, "only 0% of its prior"),
        ({"prior": {"shape": (1, 3), "sigma": (1, 2)}}, "twice"),
        ({"prior": {"shape": (1, 3)}, "fixed": {"sigma": 1}}, "can't have a prior too"),
        ({"prior": {"shape": (1, 3)}, "penalty": 1}, "one or the other"),
        ({"prior": {"shape": (1, 3)}, "cov_type": "robust"}, "can't go with a prior"),
        ({"prior": {"shape": (1, 3)}, "method": "em"}, "can't go with a prior"),
        ({"prior": {"threshold": stats.uniform(900, 1)}, "threshold": True}, "has no weight"),
    ],
)
def test_a_prior_that_cannot_be_used_is_refused(options, words):
    with pytest.raises(sf.DataError, match=words):
        sf.WeibullAFT(**options).fit(None, LIVES)


OVEN = {"hours": [410, 620, 700, 850, 900], "celsius": [150] * 5}


@pytest.mark.parametrize(
    "law", [stats.cauchy(0.7, 0.05), stats.laplace(0.7, 0.05), stats.triang(0.3, 0.5, 0.4)]
)
def test_what_the_data_say_nothing_of_keeps_its_prior_whatever_its_tails_or_corners(law):
    model = sf.WeibullAFT("hours ~ arrhenius(celsius)", prior={"arrhenius(celsius)": law}).fit(OVEN)
    assert law.cdf(numbers(model.confint("arrhenius(celsius)"))) == pytest.approx(SHARES, abs=2e-3)


@pytest.mark.parametrize("law", [stats.t(3, 0, 2.5), stats.norm(0, 100), stats.uniform(-10, 20)])
def test_a_level_with_no_failures_has_the_posterior_of_a_grid(law):
    hours = np.r_[30, 45, 55, 70, 80, 95, [100] * 14]
    data = {"hours": hours, "failed": hours < 100, "x": np.repeat([0, 1], 10)}
    model = sf.WeibullAFT("Surv(hours, failed) ~ x", prior={"x": law}).fit(data)
    b, k = law.ppf((np.arange(3000) + 0.5) / 3000)[:, None], np.geomspace(0.02, 12, 300)
    first = special.logsumexp(k[:, None] * np.log(hours[:10]), axis=1)
    total = np.logaddexp(first, np.log(10) + k * (np.log(100) - b))
    joint = 5 * np.log(k) + k * np.log(hours[:6]).sum() - 6 * total
    wanted = grid_quantiles(b[:, 0], special.logsumexp(joint, axis=1))
    assert numbers(model.confint("x")) == pytest.approx(wanted, rel=0.02)


def test_a_margin_that_stays_level_is_improper():
    one = sf.Surv([55, 100], [1, 0], count=[1, 9])
    with pytest.raises(sf.DataError, match=r"improper.*'threshold'"):
        sf.WeibullAFT(threshold=True, prior={"shape": (1.9, 2.1)}).fit(None, one)
    lots = {"hours": [95, 120, 108, 210, 180, 240], "lot": [*"aaabbb"]}
    with pytest.raises(sf.DataError, match=r"improper.*'sd\(lot\)'"):
        sf.LogNormalAFT("hours ~ 1 + (1 | lot)", prior={"sigma": (0.05, 0.5)}).fit(lots)


def test_a_conflict_names_the_prior_that_the_data_lie_outside():
    data = sf.Surv([30, 55, 80, 100], [1, 1, 1, 0], count=[1, 1, 1, 7])
    with pytest.warns(sf.SurvfitWarning, match="alone put 'Intercept'"):
        sf.WeibullAFT(prior={"shape": (1.5, 3), "Intercept": stats.norm(9, 0.3)}).fit(None, data)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("law", [stats.uniform(0, 1e4), stats.gamma(0.001, scale=1000)])
def test_a_vague_prior_is_in_no_conflict(law):
    model = sf.WeibullAFT(prior={"shape": law}).fit(None, LIVES)
    assert model.confint("shape")["estimate"].item() == pytest.approx(
        stats.weibull_min.fit(LIVES, floc=0)[0], rel=0.05
    )


def test_what_is_refused_does_not_stop_a_notebook_from_looking_at_the_fit():
    assert "confint" in dir(MODEL)
    assert not hasattr(MODEL, "aic_")
