"""Credible limits, where the truth is drawn from the prior anew for each sample.

Under proper priors on all the parameters they hold their level exactly, whatever the censoring. So
they do with a flat prior on the location, if the test stops at a failure. The one oven has a flat
prior on log sigma too, whose true value is not drawn, so its level is not exact.
"""

import numpy as np
from error_rates import Future, outside
from scipy import stats

import survfit as sf

B10 = -np.log(0.9)


def within(low: float, high: float, rng: np.random.Generator, log: bool = True) -> float:
    """Draw from the lognormal or normal law that has 99% between two ends."""
    ends = np.log([low, high]) if log else np.array([low, high])
    value = rng.normal(ends.mean(), np.ptp(ends) / (2 * stats.norm.ppf(0.995)))
    return np.exp(value) if log else value


def stopped(lives: np.ndarray, end: float) -> sf.Surv:
    return sf.Surv(np.minimum(lives, end), lives <= end)


def three_failures(rng: np.random.Generator) -> dict:
    shape = within(1.5, 3, rng)
    lives = rng.weibull(shape, 20)
    model = sf.WeibullAFT(prior={"shape": (1.5, 3)}).fit(None, stopped(lives, np.sort(lives)[2]))
    life = model.predict_quantile(p=0.1, level=0.95)
    lower, upper = model.predict_interval()[["lower", "upper"]].iloc[0]
    return {
        "shape": outside(model.confint("shape"), shape),
        "B10": outside(life, B10 ** (1 / shape)),
        "a life": (-np.expm1(-(lower**shape)), np.exp(-(upper**shape))),
        "a conflict is declared": (float("conflict" in life.attrs["note"]), 0.0),
    }


def in_series(rng: np.random.Generator) -> dict:
    prior, parts = {"shape": stats.uniform(1, 3), "scale": (0.5, 10)}, []
    shapes, scales = 1 + 3 * rng.random(2), [within(0.5, 10, rng) for _ in range(2)]
    for shape, scale in zip(shapes, scales, strict=True):
        data = stopped(scale * rng.weibull(shape, 10), 0.8)
        parts.append(sf.WeibullAFT(prior=prior).fit(None, data))
    hazards = (1 / np.array(scales)) ** shapes
    one, both = (m.predict_survival(t=1, level=0.95) for m in (parts[0], sf.series(*parts)))
    return {
        "a part's reliability": outside(one, np.exp(-hazards[0])),
        "that of two in series": outside(both, np.exp(-hazards.sum())),
    }


def one_oven(rng: np.random.Generator) -> dict:
    energy = within(0.6, 1, rng, False)
    lives = rng.lognormal(0, 0.5, 10)
    model = sf.LogNormalAFT("~ arrhenius(celsius)", prior={"arrhenius(celsius)": (0.6, 1)})
    model.fit({"celsius": np.full(10, 150.0)}, stopped(lives, np.sort(lives)[4]))
    factor = np.exp(energy * 11604.518 * (1 / 353.15 - 1 / 423.15))
    life = model.predict_quantile({"celsius": 80}, 0.1, level=0.95)
    return {"B10 at 80 degrees": outside(life, factor * stats.lognorm(0.5).ppf(0.1))}


def limited(rng: np.random.Generator) -> dict:
    fraction, shape, scale = rng.beta(2, 18), within(1, 3, rng), within(0.2, 2, rng)
    lives = np.where(rng.random(60) < fraction, scale * rng.weibull(shape, 60), np.inf)
    prior = {"fraction": stats.beta(2, 18), "shape": (1, 3), "scale": (0.2, 2)}
    model = sf.LimitedFailure(prior=prior).fit(None, stopped(lives, 1.0))
    return {
        name: outside(model.confint(name), v)
        for name, v in (("fraction", fraction), ("scale", scale))
    }


DESIGNS = [
    Future("Weibull, 3 of 20, a prior on the shape", three_failures),
    Future(
        "Weibull, 10 units by time, often no failure, priors on both parameters", in_series, 1000
    ),
    Future("Lognormal, one oven, 5 of 10, a prior on the activation energy", one_oven),
    Future("Limited failure, 60 units, priors on all three parameters", limited, 1000),
]
