"""Limits for a threshold, the shape and B10. Samples with no interior maximum are counted apart."""

import numpy as np
import pandas as pd
from error_rates import Future, Limits, Size, future_life, with_chi_squared
from scipy import stats

import survfit as sf

THRESHOLD, SCALE = 40.0, 100.0


def _design(label, estimator, shape, distribution, observe, slope=None):
    """`shape` is a name and a value. `observe(law, rng)` returns the arguments of `fit`."""
    law = distribution(shape[1], THRESHOLD, SCALE)
    truth = {"threshold": THRESHOLD, shape[0]: shape[1]} | ({"x": slope} if slope else {})
    names, at = list(truth), {"x": [0.0]} if slope else None

    def limits(model, method):
        b10 = model.predict_quantile(at, p=0.1, level=0.95, method=method)
        return [model.confint(names, method=method), b10]

    def fit(rng):
        return estimator(threshold=True).fit(*observe(law, rng))

    return Limits(label, fit, limits, truth | {"B10": law.ppf(0.1)}, False)


def _stopped(n, share=1.0):
    def observe(law, rng):
        life, stop = law.rvs(n, random_state=rng), law.ppf(share)
        return None, sf.Surv(np.minimum(life, stop), life <= stop)

    return observe


def _type_two(law, rng):
    return None, sf.TypeII(np.sort(law.rvs(30, random_state=rng))[:24], n=30)


def _three_stresses(law, rng):
    x = np.repeat([0.0, 1.0, 2.0], 15)
    life = THRESHOLD + (law.rvs(45, random_state=rng) - THRESHOLD) * np.exp(-0.4 * x)
    stop = rng.uniform(20, 400, 45)
    return pd.DataFrame({"x": x}), sf.Surv(np.minimum(life, stop), life <= stop)


def _inspected(law, rng):
    edges = np.r_[np.arange(0.0, 226, 15), np.inf]
    counts = rng.multinomial(100, np.diff(law.cdf(edges)))
    some = counts > 0
    return None, sf.Surv(edges[:-1][some], edges[1:][some], type="interval2"), counts[some]


def _weibull(label, shape, observe, slope=None):
    label = f"Weibull threshold, shape {shape}, {label}"
    return _design(label, sf.WeibullAFT, ("shape", shape), stats.weibull_min, observe, slope)


def _no_threshold(rng):
    life = SCALE * rng.weibull(2, 40)
    fits = [sf.WeibullAFT(threshold=each).fit(None, life) for each in (False, True)]
    return with_chi_squared(sf.anova(*fits))


DESIGNS = [
    _weibull("40 units", 2, _stopped(40)),
    _weibull("60 units, 60% fail by the stop", 1.5, _stopped(60, 0.6)),
    _weibull("3 stresses of 15, random censoring", 3, _three_stresses, -0.4),
    _weibull("100 units, 15 inspections", 2.5, _inspected),
    _weibull("1,000 units, 5% fail by the stop", 2, _stopped(1000, 0.05)),
    _design(
        "Lognormal threshold, 24 of 30", sf.LogNormalAFT, ("sigma", 0.6), stats.lognorm, _type_two
    ),
    _design("Gamma threshold, 50 units", sf.GammaAFT, ("shape", 3), stats.gamma, _stopped(50)),
    Size("anova for a threshold, Weibull shape 2, 40 units", _no_threshold),
]
DESIGNS += [
    future_life(DESIGNS[0], stats.weibull_min(2, THRESHOLD, SCALE).cdf),
    future_life(DESIGNS[5], stats.lognorm(0.6, THRESHOLD, SCALE).cdf),
]


def count_misses(rng):
    """Forecast the failures among 1,000 new units by the time at which 30% have failed."""
    law = stats.weibull_min(2, 100, 50)
    limits = (
        sf.WeibullAFT(threshold=True)
        .fit(None, law.rvs(40, rng))
        .forecast(law.ppf(0.3), age=0, count=1000)
    )
    count = stats.binom(1000, 0.3)
    return {"a count": (count.cdf(limits["lower"].item() - 1), count.sf(limits["upper"].item()))}


DESIGNS.append(Future("Weibull threshold, shape 2, 40 units, 1,000 new ones", count_misses))
