"""Limited failure and mixtures. The default's widening was chosen on other designs than these."""

import numpy as np
import pandas as pd
from error_rates import Limits, Size, future_life, with_chi_squared
from scipy import optimize, stats

import survfit as sf


def _observed(life, stop, **columns):
    return pd.DataFrame({"t": np.minimum(life, stop), "e": life <= stop, **columns})


def limited(label, n, fraction, sigma, stops, p):
    """Weibull lives of scale 100, censored uniformly between `stops`."""

    def fit(rng):
        life = np.where(rng.random(n) < fraction, 100 * rng.weibull(1 / sigma, n), np.inf)
        return sf.LimitedFailure("Surv(t, e) ~ 1").fit(_observed(life, rng.uniform(*stops, n)))

    def limits(model, method):
        life = model.predict_quantile(None, p, level=0.95, method=method)
        return [model.confint(method=method), life]

    truth = {"Intercept": np.log(100), "sigma": sigma, "fraction": fraction}
    truth[f"B{100 * p:g}"] = 100 * (-np.log1p(-p / fraction)) ** sigma
    return Limits(label, fit, limits, truth, regular=False)


def _two_plants(rng):
    x, plant = rng.standard_normal(120), np.arange(120) % 2
    life = np.exp(4 + 0.4 * x + 0.6 * rng.standard_normal(120))
    life[rng.random(120) > stats.logistic.cdf(plant - 1.2)] = np.inf
    model = sf.LimitedFailure("Surv(t, e) ~ x", "lognormal", fraction_formula="~ plant")
    return model.fit(_observed(life, rng.uniform(100, 500, 120), x=x, plant=plant))


def mixture(label, n, family, first, second, weight, stop):
    """Two components, each given by its mu and sigma, in a time-censored test."""
    error = {"weibull": stats.gumbel_l, "lognormal": stats.norm}[family]

    def fit(rng):
        mu, sigma = np.where(rng.random((n, 1)) < weight, first, second).T
        life = np.exp(mu + sigma * error.ppf(rng.random(n)))
        return sf.Mixture("Surv(t, e) ~ 1", family).fit(_observed(life, stop))

    def limits(model, method):
        life = model.predict_quantile(None, 0.1, level=0.95, method=method)
        return [model.confint(method=method), life]

    def excess(y):
        return weight * error.cdf(y, *first) + (1 - weight) * error.cdf(y, *second) - 0.1

    names = ["1:Intercept", "1:sigma", "2:Intercept", "2:sigma", "1:weight", "B10"]
    truth = [*first, *second, weight, np.exp(optimize.brentq(excess, -10, 10))]
    return Limits(label, fit, limits, dict(zip(names, truth, strict=True)), False, 2_000)


def _one_weibull(label, larger, n, stop):
    def pvalues(rng):
        data = _observed(100 * rng.weibull(1.5, n), stop)
        fits = [each("Surv(t, e) ~ 1").fit(data) for each in (sf.WeibullAFT, larger)]
        return with_chi_squared(sf.anova(*fits))

    return Size(f"anova of a Weibull within {label}", pvalues)


DESIGNS = [
    limited("Limited failure, 15% of 100, followed to the end", 100, 0.15, 0.9, (400, 900), 0.05),
    limited("Limited failure, 70% of 50, short follow-up", 50, 0.7, 0.6, (60, 200), 0.1),
    Limits(
        "Limited failure, lognormal, 120 units, both formulas",
        _two_plants,
        lambda model, method: [model.confint(method=method)],
        {"Intercept": 4, "x": 0.4, "sigma": 0.6, "logit intercept": -1.2, "logit slope": 1},
        regular=False,
    ),
    mixture("Mixture, Weibull, 80 units", 80, "weibull", (3.5, 0.8), (6, 0.25), 0.25, 500),
    mixture(
        "Mixture, lognormal, 100 overlapping", 100, "lognormal", (4, 0.7), (5.3, 0.35), 0.35, 350
    ),
    mixture("Mixture, Weibull, 60 barely apart", 60, "weibull", (4.4, 0.6), (5.1, 0.35), 0.4, 300),
]
DESIGNS += [
    future_life(DESIGNS[1], lambda t: 0.7 * stats.weibull_min.cdf(t, 1 / 0.6, scale=100)),
    future_life(
        limited("Limited failure, 93% of 40, followed to the end", 40, 0.93, 0.5, (250, 400), 0.1),
        lambda t: 0.93 * stats.weibull_min.cdf(t, 2, scale=100),
    ),
    future_life(
        DESIGNS[3], lambda t: stats.gumbel_l.cdf(np.log(t), [3.5, 6], [0.8, 0.25]) @ [0.25, 0.75]
    ),
    _one_weibull("limited failure, 50 units", sf.LimitedFailure, 50, 160),
    _one_weibull("a mixture, 50 units", sf.Mixture, 50, 160),
]
