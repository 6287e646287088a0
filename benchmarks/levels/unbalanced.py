"""Mid-sized data in which some quantity rests on little: a rare level, or a few large lots."""

import numpy as np
import pandas as pd
from error_rates import Future, Limits, outside
from scipy import stats

import survfit as sf

SCALE, SHAPE = 150, 2
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(60)


def observed(life, stop, **columns):
    return pd.DataFrame({"t": np.minimum(life, stop), "e": life <= stop, **columns})


def lots(label, sizes, sd, stop):
    lot = np.repeat(np.arange(len(sizes)), sizes)

    def fit(rng):
        life = SCALE * rng.weibull(SHAPE, len(lot)) * np.exp(rng.normal(0, sd, len(sizes)))[lot]
        return sf.WeibullAFT("Surv(t, e) ~ 1 + (1 | lot)").fit(observed(life, stop, lot=lot))

    def limits(model, method):
        return [model.predict_survival(t=[stop / 2, stop], level=0.95, method=method)]

    def survival(t):
        return WEIGHTS @ np.exp(-((t / SCALE / np.exp(sd * NODES)) ** SHAPE)) / WEIGHTS.sum()

    truth = {"survival halfway": survival(stop / 2), "survival at the stop": survival(stop)}
    return Limits(label, fit, limits, truth, False, 2_000)


def rare(label, estimator, n, units, stop, fraction=1.0, sd=0.0):
    """Forecast 5,000 new units of a level that has so many `units` among n, all of one law."""
    g = np.where(np.arange(n) < units, "rare", np.resize(["a", "b"], n))
    lot, at = np.arange(n) % 10, {"g": ["rare"], "x": [0]}

    def misses(rng):
        x, shifts = rng.choice([-1.0, 0, 1], n), rng.normal(0, sd, 11)
        life = SCALE * np.exp(0.2 * x + shifts[lot]) * rng.weibull(SHAPE, n)
        life[rng.random(n) > fraction] = np.inf
        model = estimator.fit(observed(life, stop, g=g, x=x, lot=lot))
        chance = fraction * stats.weibull_min.cdf(40, SHAPE, scale=SCALE * np.exp(shifts[-1]))
        forecast = model.forecast(40, at, age=0, count=5_000, random_state=rng)
        return {"a count": outside(forecast, rng.binomial(5_000, chance))}

    return Future(label, misses, samples=4_000 if fraction == 1 and not sd else 2_000)


FORMULA = "Surv(t, e) ~ g + x"
PLAIN, BATCHES = sf.WeibullAFT(FORMULA), sf.WeibullAFT(f"{FORMULA} + (1 | lot)")
DESIGNS = [
    lots("Six lots of 300, 10% fail", [300] * 6, 0.4, 42),
    lots("Six lots of 300, 60% fail", [300] * 6, 0.3, 150),
    lots("A lot of 600 and seven of 15, 30% fail", [600, *[15] * 7], 0.3, 90),
    rare("A level of 14 units among 1,000, 30% fail", PLAIN, 1_000, 14, 90),
    rare("A level of 6 units among 300, 80% fail", PLAIN, 300, 6, 190),
    rare("Limited failure, a level of 14 among 500", sf.LimitedFailure(FORMULA), 500, 14, 300, 0.5),
    rare("Ten lots, a level of 14 among 500, 30% fail", BATCHES, 500, 14, 90, sd=0.2),
]
