"""Both tail error rates of the public `confint` and of the bounds on B10.

The data are drawn with scipy and censored here, so that nothing of survfit's own simulation is
trusted. Every sample goes through `fit`, `confint` and `predict_quantile`, as a user's would.
"""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import survfit as sf

SLOPE, STRESSES, USE = 0.5, np.array([-1.0, 0.0, 1.0]), 1.5
# The estimator, the law at x = 0, and the true value of the spread.
FAMILIES = {
    "Weibull": (sf.WeibullAFT, stats.weibull_min(2), 0.5),
    "lognormal": (sf.LogNormalAFT, stats.lognorm(1), 1.0),
    "Birnbaum-Saunders": (sf.BirnbaumSaunders, stats.fatiguelife(0.5), 0.5),
    "gamma": (sf.GammaAFT, stats.gamma(2), 2.0),
}


class Design(NamedTuple):
    family: str
    censoring: str
    units: int
    #: Exact under failure censoring; otherwise the expected number.
    failures: int
    regression: bool = False


# A design's place in this list seeds it, so new ones go last.
DESIGNS = [
    Design("Weibull", "complete", 4, 4),
    Design("Weibull", "Type-II", 10, 5),
    Design("Weibull", "progressive", 18, 9, True),
    Design("Weibull", "Type-II", 100, 50),
    Design("Weibull", "time", 50, 8),
    Design("Weibull", "random", 30, 15, True),
    Design("Weibull", "interval", 20, 16),
    Design("gamma", "complete", 9, 9, True),
    Design("gamma", "Type-II", 20, 8),
    Design("gamma", "random", 16, 8),
    Design("Birnbaum-Saunders", "Type-II", 20, 8),
    Design("Birnbaum-Saunders", "progressive", 24, 12, True),
    Design("Birnbaum-Saunders", "time", 20, 10),
    Design("lognormal", "complete", 12, 12, True),
    Design("lognormal", "Type-II", 20, 4),
    Design("lognormal", "time", 24, 12, True),
    Design("lognormal", "interval", 30, 24, True),
    Design("Birnbaum-Saunders", "random", 30, 15, True),
]


def draw(design: Design, size: int, rng: np.random.Generator) -> tuple[np.ndarray, list]:
    """Return the covariate, and `size` responses."""
    law, (n, r) = FAMILIES[design.family][1], design[2:4]
    levels = STRESSES if design.regression else np.zeros(1)
    each = n // len(levels)
    x = np.repeat(levels, each)
    lives = law.rvs((size, n), random_state=rng) * np.exp(SLOPE * x)
    # Censoring is tuned on a fixed grid of quantiles, to give r failures on average.
    grid = law.ppf((np.arange(400) + 0.5) / 400)
    pooled = np.outer(np.exp(SLOPE * levels), grid).ravel()
    if design.censoring == "complete":
        return x, [sf.Surv(t) for t in lives]
    if design.censoring == "time":
        stop = np.quantile(pooled, r / n)
        return x, [sf.Surv(np.minimum(t, stop), t <= stop, limit=stop) for t in lives]
    if design.censoring == "random":
        stops = law.rvs((size, n), random_state=rng) * np.quantile(pooled[:, None] / grid, r / n)
        return x, [sf.Surv(np.minimum(t, c), t <= c) for t, c in zip(lives, stops, strict=True)]
    if design.censoring == "interval":  # six inspections
        edges = np.r_[0, np.quantile(pooled, np.arange(1, 7) / 6 * r / n), np.inf]
        cells = np.searchsorted(edges, lives)
        return x, [sf.Surv(edges[k - 1], edges[k], type="interval2") for k in cells]
    m, tests = r // len(levels), lives.reshape(size, len(levels), each)
    x = np.repeat(levels, m)
    if design.censoring == "Type-II":
        return x, [sf.TypeII(t.ravel(), each) for t in np.sort(tests)[..., :m]]
    removed, seen = each // m - 1, np.empty((size, len(levels), m))
    for j in range(m):  # the units are in random order, so the first ones left are a random draw
        first = tests.argmin(axis=-1)[..., None]
        seen[..., j] = np.take_along_axis(tests, first, axis=-1)[..., 0]
        left = np.arange(tests.shape[-1]) != first
        tests = tests[left].reshape(size, len(levels), -1)[..., removed:]
    return x, [sf.Progressive(t.ravel(), removed) for t in seen]


def count_misses(design: Design, size: int, seed: list[int]) -> tuple[np.ndarray, int]:
    """Count the misses by (method, quantity, side), and the samples that have a maximum."""
    estimator, law, spread = FAMILIES[design.family]
    x, responses = draw(design, size, np.random.default_rng(seed))
    X, use = (x[:, None], [[USE]]) if design.regression else (None, None)
    b10 = law.ppf(0.1) * np.exp(SLOPE * USE * design.regression)
    truth = np.array([SLOPE * design.regression, spread, b10])
    misses, fitted = np.zeros((2, 3, 2)), 0
    warnings.simplefilter("ignore", sf.SurvfitWarning)
    for response in responses:
        try:
            model = estimator().fit(X, response)
        except sf.NoMaximumError:
            continue
        fitted += 1
        names = list(model.params_.index[-2:])
        for counts, method in zip(misses, ("wald", "auto"), strict=True):
            life = model.predict_quantile(use, 0.1, level=0.95, method=method)
            frames = model.confint(names, method=method), life
            lower, upper = np.vstack([frame.to_numpy()[:, -2:] for frame in frames]).T
            counts += np.c_[lower > truth, upper < truth]
    return misses, fitted


def row(design: Design, samples: int, seed: int, n_jobs: int = 1) -> dict[str, object]:
    """Return one design's line of the table."""
    sizes = [min(250, samples - first) for first in range(0, samples, 250)]
    place = DESIGNS.index(design)
    jobs = (delayed(count_misses)(design, size, [seed, place, i]) for i, size in enumerate(sizes))
    misses, fitted = map(sum, zip(*Parallel(n_jobs)(jobs), strict=True))
    rates = np.round(100 * misses / fitted, 1)
    line: dict[str, object] = {
        "Family": design.family,
        "Design": design.censoring + ", regression" * design.regression,
        "Failures": f"{design.failures} of {design.units}",
    }
    for j, quantity in enumerate(("Location", "Spread", "B10")):
        for i, method in enumerate(("Wald", "default")):
            line[f"{quantity}, {method}"] = "{:.1f} / {:.1f}".format(*rates[i, j])
    return line | {"No maximum": samples - fitted}


def run(samples: int, seed: int, n_jobs: int = 1) -> pd.DataFrame:
    """Return the table, in percent."""
    table = pd.DataFrame([row(design, samples, seed, n_jobs) for design in DESIGNS])
    return table.sort_values(
        "Family", kind="stable", key=lambda name: name.map(list(FAMILIES).index)
    )
