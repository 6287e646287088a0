"""Random batches: limits with few batches and with more, and the test of no batch effect."""

from functools import partial

import numpy as np
import pandas as pd
from error_rates import Future, Limits, Size, outside, with_chi_squared
from scipy import optimize, stats

import survfit as sf

FORMULA = "Surv(time, event) ~ within + between + (1 | lot)"
TRUTH = {"Intercept": 3.0, "within": 0.5, "between": 0.3}
SIGMA = 0.5
LAWS = {sf.WeibullAFT: stats.gumbel_l, sf.LogNormalAFT: stats.norm}


def fit(estimator, sizes: list[int], sd: float, stop: float, rng, formula: str = FORMULA):
    """Fit one test, which is stopped at the log time `stop`."""
    lot = np.repeat(np.arange(len(sizes)), sizes)
    within, between = np.resize([-1.0, 1.0], len(lot)), np.linspace(-1, 1, len(sizes))[lot]
    y = np.dot([*TRUTH.values()], [np.ones(len(lot)), within, between])
    y += sd * rng.standard_normal(len(sizes))[lot]
    y += SIGMA * LAWS[estimator].ppf(rng.random(len(lot)))
    columns = {"within": within, "between": between, "lot": lot}
    data = pd.DataFrame({"time": np.exp(np.minimum(y, stop)), "event": y <= stop, **columns})
    model = estimator(formula).fit(data)
    model.log_lives = y
    return model


def limits(model, method: str) -> list[pd.DataFrame]:
    use = {"within": 0.0, "between": 0.0}
    return [
        model.confint([*TRUTH, "sd(lot)"], method=method),
        model.predict_quantile(use, p=0.1, level=0.95, method=method),
    ]


def design(label: str, estimator, sizes: list[int], sd: float, stop: float) -> Limits:
    u, weights = np.polynomial.hermite_e.hermegauss(80)

    def excess(r: float) -> float:
        return weights @ LAWS[estimator].cdf((r - sd * u) / SIGMA) / weights.sum() - 0.1

    b10 = np.exp(TRUTH["Intercept"] + optimize.brentq(excess, -10, 10))
    truth = TRUTH | {"sd(lot)": sd, "B10": b10}
    return Limits(label, partial(fit, estimator, sizes, sd, stop), limits, truth, False, 2_000)


def future(label: str, sizes: list[int], sd: float, stop: float) -> Future:
    horizon, use = np.exp(stop) / 2, {"within": 0.0, "between": 0.0}

    def misses(rng: np.random.Generator) -> dict[str, tuple[float, float]]:
        model = fit(sf.WeibullAFT, sizes, sd, stop, rng)
        later = (model.log_lives > stop) & (model.log_lives <= stop + np.log(1.5))
        shifts = TRUTH["Intercept"] + sd * rng.standard_normal()
        lives = np.exp(shifts) * rng.weibull(1 / SIGMA, 200)
        new = model.forecast(horizon, use, age=0, count=200)
        return {
            "a count of the survivors": outside(model.forecast(horizon), later.sum()),
            "a count of 200 in a new batch": outside(new, (lives <= horizon).sum()),
            "a life in a new batch": outside(model.predict_interval(use), lives[0]),
        }

    return Future(label, misses)


def no_effect(label: str, estimator, sizes: list[int], stop: float) -> Size:
    def pvalues(rng: np.random.Generator) -> dict[str, float]:
        table = fit(estimator, sizes, 0.0, stop, rng).summary().to_frame()
        return {"default": table.loc["sd(lot)", "pvalue"]}

    return Size(f"No batch effect: {label}", pvalues, 2_000)


def no_term(label: str, sizes: list[int], sd: float, stop: float) -> Size:
    def pvalues(rng: np.random.Generator) -> dict[str, float]:
        formula = "Surv(time, event) ~ within + offset(0.3 * between) + between + (1 | lot)"
        model = fit(sf.WeibullAFT, sizes, sd, stop, rng, formula)
        return with_chi_squared(model.anova())

    return Size(f"anova of a term between batches: {label}", pvalues, 2_000)


DESIGNS = [
    design("Weibull, 5 batches of 6, sd = sigma", sf.WeibullAFT, [6] * 5, 0.5, np.inf),
    design("Weibull, 8 of 2 to 12, censored", sf.WeibullAFT, [2, 12, 6, 4] * 2, 0.3, 3.3),
    design("Weibull, 8 of 6, censored, sd = 0", sf.WeibullAFT, [6] * 8, 0.0, 3.3),
    design("Weibull, 30 of 4, censored", sf.WeibullAFT, [4] * 30, 0.5, 3.3)._replace(samples=5_000),
    design("Lognormal, 6 of 80, censored", sf.LogNormalAFT, [80] * 6, 0.2, 3.6),
    future("Weibull, 8 batches of 20, a third failed", [20] * 8, 0.3, 2.5),
    no_effect("Weibull, 5 batches of 6", sf.WeibullAFT, [6] * 5, np.inf),
    no_effect("Weibull, 8 of 2 to 12, censored", sf.WeibullAFT, [2, 12, 6, 4] * 2, 3.3),
    no_effect("Weibull, 30 of 4, censored", sf.WeibullAFT, [4] * 30, 3.3),
    no_term("Weibull, 8 of 2 to 12, censored", [2, 12, 6, 4] * 2, 0.3, 3.3),
    no_term("Weibull, 5 batches of 6, sd = sigma", [6] * 5, 0.5, np.inf),
    no_term("Weibull, 8 of 6, censored, sd = 0", [6] * 8, 0.0, 3.3),
]
