"""Limits where the likelihood has several branches, or a parameter runs to infinity."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import survfit as sf
from tests.identities.checks import ends, same

FORMULA, EDGE = "Surv(t, e) ~ 1", stats.chi2.ppf(0.95, 1)


def seen(life, stop):
    return pd.DataFrame({"t": np.minimum(life, stop), "e": life <= stop})


def loglik(law, data):
    return np.where(data.e, law.logpdf(data.t), law.logsf(data.t)).sum()


@np.errstate(all="ignore")
def highest(function, starts):
    """Maximise by brute force."""

    def minus(z):
        return np.nan_to_num(-function(z), nan=1e9, posinf=1e9)

    return -min(optimize.minimize(minus, z, method="Nelder-Mead").fun for z in starts)


@pytest.mark.parametrize("seed", [7, 101])
def test_a_mixtures_median_crosses_the_gap(seed):
    rng = np.random.default_rng(seed)
    lives = np.where(rng.random(60) < 0.5, 100 * rng.weibull(1.8, 60), 600 * rng.weibull(6, 60))
    model = sf.Mixture().fit(None, lives)
    upper = model.predict_quantile(level=0.95, method="profile")["upper"].item()

    def held(z):
        a, b = (stats.weibull_min(np.exp(z[i + 1]), scale=np.exp(z[i])) for i in (0, 2))
        weight = (0.5 - b.cdf(upper)) / (a.cdf(upper) - b.cdf(upper))
        return np.log(weight * a.pdf(lives) + (1 - weight) * b.pdf(lives)).sum()

    best = highest(held, [np.log([100, 1.8, 600, 6])])
    assert 2 * (model.loglik_ - best) == pytest.approx(EDGE, abs=0.01)


def test_burr_limits_where_a_shape_runs_to_infinity():
    data = seen(stats.burr12(3, 1.5).rvs(80, random_state=np.random.default_rng([19, 8])), 2.0)
    hours, seconds = (sf.AFT(FORMULA, "burr12").fit(data.assign(t=k * data.t)) for k in (1, 1000))
    found = [ends(each.predict_quantile(p=[0.1, 0.5], level=0.95)) for each in (hours, seconds)]
    assert np.isfinite(found).all()
    assert same(found[1] / 1000, found[0], 1e-3)
    # The law is then a Weibull.
    lower = hours.predict_quantile(p=0.1, level=0.95, method="profile")["lower"].item()

    def held(z):
        shape = np.exp(z[0])
        return loglik(stats.weibull_min(shape, scale=lower / (-np.log(0.9)) ** (1 / shape)), data)

    assert 2 * (hours.loglik_ - highest(held, [[1.0]])) == pytest.approx(EDGE, abs=0.01)


@pytest.mark.parametrize(
    ("estimator", "life", "stop", "p", "side"),
    [
        (sf.GeneralizedGammaAFT, np.random.default_rng([19, 0]).weibull(2, 50), 1.3, 0.5, "upper"),
        (
            sf.BirnbaumSaunders,
            stats.fatiguelife(0.8).rvs(20, random_state=np.random.default_rng([19, 1])),
            *(0.65, 0.02, "lower"),
        ),
    ],
)
def test_one_statement_next_to_an_infinite_parameter(estimator, life, stop, p, side):
    model = estimator(FORMULA).fit(seen(life, stop))
    limit = model.predict_quantile(p=p, level=0.95)[side].item()
    assert model.predict_survival(t=limit, level=0.95)[side].item() == pytest.approx(1 - p, 1e-4)


class Fatigue(sf.LifeModel):
    parameters = dict.fromkeys(["b0", "b1", "limit", "s"], "identity") | {"sigma": "log"}

    def log_density(self, t, b0, b1, limit, s, sigma):
        return stats.norm.logpdf(np.log(t), b0 + b1 * np.log(s - limit), sigma) - np.log(t)

    def log_survivor(self, t, b0, b1, limit, s, sigma):
        return stats.norm.logsf(np.log(t), b0 + b1 * np.log(s - limit), sigma)

    def start(self, times):
        return {"b0": 30.0, "b1": -5.0, "sigma": 0.5, "limit": 200.0, "s": 350.0}


def test_an_own_model_along_a_curved_ridge():
    mpa = np.repeat([270, 280, 300, 340, 380.0], 25)
    y = 31.5 - 5.3 * np.log(mpa - 210) + 0.5 * np.random.default_rng(0).standard_normal(125)
    model = Fatigue("t ~ 1", formulas={"s": "~ 0 + mpa"}, fixed={"s:mpa": 1})
    model.fit({"mpa": mpa, "t": np.exp(y)})
    upper = model.predict_quantile({"mpa": [300]}, 0.05, level=0.95, method="profile")["upper"]

    def held(z):
        mu = np.log(upper.item()) - z[2] * special.ndtri(0.05)
        mu += z[0] * np.log((mpa - z[1]) / (300 - z[1]))
        return (stats.norm.logpdf(y, mu, z[2]) - y).sum()

    best = highest(held, [[-5.3, 210, 0.5]])
    assert 2 * (model.loglik_ - best) == pytest.approx(EDGE, abs=0.01)
    assert "b0 = c0" in " ".join(str(model.summary(method="wald")).split())


def test_a_crossing_that_only_rounding_could_make_is_left_open():
    """With late entry, the likelihood levels off as sigma grows, and then loses its digits."""
    rng = np.random.default_rng(148)
    start = rng.uniform(0, 0.3, 7)
    for unit in (1, 7, 1e3):
        life = unit * np.sqrt(start**2 + np.array([0.1, 0.4, 0.2, 0.9, 1.5, 0.05, 0.6]))
        y = sf.Surv(unit * start, life, [1, 1, 0, 1, 0, 1, 1])
        limits = ends(sf.WeibullAFT().fit(None, y).confint("sigma", level=0.999))
        assert limits[0, 1] == np.inf


def defective(share, stop, n=300):
    rng = np.random.default_rng(4)
    life = np.where(rng.random(n) < share, 100 * rng.weibull(1.5, n), np.inf)
    return seen(life, stop)


@pytest.mark.filterwarnings("ignore:.*mean is infinite")
def test_the_mean_is_infinite_for_certain_when_many_units_never_fail():
    model = sf.LimitedFailure(FORMULA).fit(defective(0.2, 400))
    assert (ends(model.predict_mean(level=0.95)) == np.inf).all()


@pytest.mark.filterwarnings("ignore:.*mean is infinite")
def test_the_least_mean_of_limited_failure_is_where_all_can_fail():
    data = defective(0.7, 110)
    model = sf.LimitedFailure(FORMULA).fit(data)
    lower, upper = ends(model.predict_mean(level=0.95, method="profile"))[0]

    def held(z):
        return loglik(stats.weibull_min(z[0], scale=lower / special.gamma(1 + 1 / z[0])), data)

    assert (model.params_["fraction"] < 1, upper) == (True, np.inf)
    assert 2 * (model.loglik_ - highest(held, [[1.5]])) == pytest.approx(EDGE, abs=0.01)


@pytest.mark.filterwarnings("ignore:.*mean is infinite")
@pytest.mark.parametrize("sigma", [0.75, 1.15])
@pytest.mark.parametrize("family", ["loglogistic", "fisk"])
def test_the_mean_of_a_long_tail(family, sigma):
    data = seen(np.exp(sigma * stats.logistic.ppf((np.arange(30) + 0.5) / 30)), np.inf)
    model = sf.AFT(FORMULA, family).fit(data)
    lower, upper = ends(model.predict_mean(level=0.95, method="profile"))[0]

    def held(z):
        return loglik(stats.fisk(1 / z[0], scale=lower * np.sinc(z[0])), data)

    assert upper == np.inf
    # An infinite mean has the limit of a restricted one, which is a little lower.
    excess = 2 * (model.loglik_ - highest(held, [[0.7]])) - EDGE
    assert -0.001 < excess < (0.001 if sigma < 1 else 0.1)


def test_the_mean_of_a_lognormal_sample_has_lands_exact_limits():
    """Land's (1971) test of mu + sigma^2 / 2, by quadrature of its conditional law."""
    y = 1.5 * stats.norm.ppf((np.arange(8) + 0.5) / 8)
    limits = np.log(ends(sf.LogNormalAFT().fit(None, np.exp(y)).predict_mean(level=0.9))[0])
    u = np.linspace(-1, 1, 200_001)[1:-1]
    for limit, tail in zip(limits, (0.95, 0.05), strict=True):
        radius = np.sqrt(8 * ((y - limit) ** 2).sum())
        weights = special.softmax(2.5 * np.log1p(-u * u) - radius * u / 2)
        assert weights @ (u < (y - limit).sum() / radius) == pytest.approx(tail, abs=0.004)


def test_a_thresholds_far_p_value_is_no_less_than_the_likelihood_ratios():
    data = {"t": (93 + 93 * np.random.default_rng(1).weibull(1.4, 70)).round(1)}
    three, two = (sf.WeibullAFT("t ~ 1", threshold=on).fit(data) for on in (True, False))
    printed = three.summary().tables["Parameters"].loc["threshold", "pvalue"]
    assert printed == pytest.approx(stats.chi2.sf(2 * (three.loglik_ - two.loglik_), 1), rel=1e-3)
