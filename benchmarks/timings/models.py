"""The default calls of the models that cost more than a Weibull regression, against the budget."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from gompertz import Gompertz
from scipy import stats
from speed import against_budget

import survfit as sf

EXACT, INSPECTED = "Surv(time, failed)", 'Surv(lower, upper, type="interval2")'
STEPS = sf.StressProfile([0, 40, 80], volts=[10, 13, 17])


def _worn(rng, n):
    return 100 * rng.weibull(2, n)


def _weak(rng, n, rest):
    return np.where(rng.random(n) < 0.3, 20 * rng.weibull(1.5, n), rest)


def _two(rng, n):
    return np.array([200 * rng.weibull(0.9, n), 110 * rng.weibull(3.5, n)])


_MODES = partial(sf.CompetingModes, mode="cause")
#: Each model's estimator, its response, and how to draw lives for it.
MODELS = {
    "LimitedFailure": (sf.LimitedFailure, EXACT, partial(_weak, rest=np.inf)),
    "Mixture": (sf.Mixture, EXACT, lambda rng, n: _weak(rng, n, 100 * rng.weibull(5, n))),
    "CompetingModes": (_MODES, EXACT, _two),
    "CompetingModes, inspected": (_MODES, INSPECTED, _two),
    "Weibayes": (partial(sf.Weibayes, shape=2), EXACT, _worn),
    "Threshold": (partial(sf.WeibullAFT, threshold=True), EXACT, lambda r, n: 20 + _worn(r, n)),
    "Step-stress": (sf.WeibullAFT, "Surv(start, stop, event, id=id)", _worn),
    "GeneralizedGammaAFT": (sf.GeneralizedGammaAFT, EXACT, _worn),
    "GammaAFT": (sf.GammaAFT, EXACT, lambda rng, n: rng.gamma(3, 30, n)),
    "BirnbaumSaunders": (sf.BirnbaumSaunders, EXACT, lambda rng, n: rng.lognormal(4.4, 0.5, n)),
    "AFT, invgauss": (
        partial(sf.AFT, family=stats.invgauss),
        EXACT,
        lambda r, n: r.wald(90, 300, n),
    ),
    "LifeModel": (Gompertz, EXACT, _worn),
}


def make_data(name: str, rows: int, slope: float = 0.2, end: float = 130.0) -> pd.DataFrame:
    """Return units with a continuous covariate, seen until `end` or at five inspections."""
    rng = np.random.default_rng(1)
    x = rng.standard_normal(rows)
    lives = np.atleast_2d(MODELS[name][2](rng, rows)) * np.exp(slope * x)
    life, edges = lives.min(axis=0), np.r_[np.linspace(0, end, 6), np.inf]
    if name == "Step-stress":
        life = np.interp(life, [0, 20, 60, 2e6], [0, 40, 80, 1e6])
        steps = STEPS.expand(np.minimum(life, end), life <= end)
        return steps.assign(x=x[pd.factorize(steps["id"])[0]])
    stop, cell = end * rng.uniform(0.8, 1.2, rows), np.searchsorted(edges, np.minimum(life, 1e9))
    cause = pd.Series(np.array(["seal", "wear"])[lives.argmin(axis=0)])
    failed = life <= (end if MODELS[name][1] == INSPECTED else stop)
    data = {"time": np.minimum(life, stop), "failed": failed, "cause": cause.where(failed), "x": x}
    return pd.DataFrame(data | {"lower": edges[cell - 1], "upper": edges[cell]})


def estimator(name: str, right: str = "x"):
    make, left, _ = MODELS[name]
    return make(f"{left} ~ {'log(volts) + ' * (name == 'Step-stress')}{right}")


def run(_) -> list[pd.DataFrame]:
    lines = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.SurvfitWarning)
        for name in MODELS:
            for rows in (100, 2_000, 20_000):
                data = make_data(name, rows)
                model, units = estimator(name).fit(data), data.iloc[:rows]
                calls = {
                    "summary": model.summary,
                    "B10 for every row": partial(model.predict_quantile, units, 0.1, level=0.95),
                    "predict_interval": partial(model.predict_interval, units.iloc[:1]),
                }
                lines += [against_budget(f"{name}: {k}", rows, f, 1) for k, f in calls.items()]
    return [pd.DataFrame(lines)]
