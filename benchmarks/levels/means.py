"""Limits of the mean life, where the tail is long."""

import numpy as np
from error_rates import Limits
from scipy import stats

import survfit as sf


def complete(label, estimator, law, n, regular=True):
    def fit(rng):
        return estimator().fit(None, law.rvs(n, random_state=rng))

    def limits(model, method):
        return [model.predict_mean(level=0.95, method=method)]

    return Limits(label, fit, limits, {"mean": np.float64(law.mean())}, regular, 2_000)


DESIGNS = [
    complete("Lognormal, sigma 1.5, 8 units", sf.LogNormalAFT, stats.lognorm(1.5), 8),
    complete("Weibull, shape 0.5, 8 units", sf.WeibullAFT, stats.weibull_min(0.5), 8),
    complete(
        "Log-logistic, sigma 0.7, 20 units", sf.LogLogisticAFT, stats.fisk(1 / 0.7), 20, False
    ),
]
