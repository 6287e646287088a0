"""The decisions and a fit with a prior, on 100 units; and systems of many parts."""

from functools import partial

import numpy as np
import pandas as pd
from speed import against_budget

import survfit as sf


def calls():
    """Yield each call's label, its rows and the call."""
    rng = np.random.default_rng(0)
    x, at = np.arange(100) % 2, {"x": 1}
    life = np.exp(-0.3 * x) * rng.weibull(2.5, 100)
    data = pd.DataFrame(
        {"time": np.minimum(life, 0.9), "event": life <= 0.9, "x": x, "lot": np.arange(100) // 10}
    )
    other, formula = sf.WeibullAFT().fit(None, 2 * rng.weibull(3, 100)), "Surv(time, event) ~ x"
    estimators = {
        "Weibull": sf.WeibullAFT(formula),
        "Weibull with a prior": sf.WeibullAFT(formula, prior={"shape": (1.5, 4)}),
        "Lognormal": sf.LogNormalAFT(formula),
        "Birnbaum-Saunders": sf.BirnbaumSaunders(formula),
        "Gamma": sf.GammaAFT(formula),
        "Generalized gamma": sf.GeneralizedGammaAFT(formula),
        "Threshold": sf.WeibullAFT(formula, threshold=True),
        "Batches": sf.WeibullAFT(f"{formula} + (1 | lot)"),
    }
    for name, estimator in estimators.items():
        model = estimator.fit(data)
        system = sf.series((model, at), sf.parallel(other, other))
        each = {
            "fit": partial(estimator.fit, data),
            "function": partial(model.confint, {"f": lambda p: p["x"] / np.exp(p["Intercept"])}),
            "hazard ratio": partial(model.hazard_ratio, at, {"x": 0}, 0.5),
            "replacement": partial(model.replacement_age, at, 8),
            "strength": partial(sf.stress_strength, (model, at), other),
            "system, B10": partial(system.predict_quantile, p=0.1, level=0.95),
            "system, mean": partial(system.predict_mean, level=0.95),
        }
        yield from ((f"{name}: {label}", 100, call) for label, call in each.items())
    for count in (5, 20):
        system = sf.series(*(sf.WeibullAFT().fit(None, rng.weibull(2, 100)) for _ in range(count)))
        yield f"{count} parts: B10", 100, partial(system.predict_quantile, p=0.1, level=0.95)
        yield f"{count} parts: mean", 100, partial(system.predict_mean, level=0.95)


def run(peers_python) -> list[pd.DataFrame]:
    return [pd.DataFrame([against_budget(*each) for each in calls()])]
