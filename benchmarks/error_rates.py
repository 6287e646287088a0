"""Count how often limits miss and tests reject, for the designs of a module in `levels/`.

A design draws its data with numpy and scipy, so that nothing of survfit's own simulation is
trusted, and puts every sample through the public calls, as a user would.
"""

import warnings
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import survfit as sf

_BLOCK, _LENGTHS = 250, 100


class Limits(NamedTuple):
    """A design whose 95% limits are to be checked."""

    label: str
    #: Draws one sample from a generator, and returns the fitted estimator.
    fit: Callable[[np.random.Generator], Any]
    #: Given that and a method, returns frames whose last columns are the limits, a row a quantity.
    limits: Callable[[Any, str], list[pd.DataFrame]]
    #: The true value of each quantity, by name and in that order.
    truth: dict[str, float]
    #: If not, the limits are cautious on purpose, and their lengths are compared too.
    regular: bool = True
    samples: int = 5_000


class Size(NamedTuple):
    """A design under which a test's null hypothesis holds."""

    label: str
    #: Draws one sample from a generator, and returns the p-values by the names of their methods.
    #: The default's is called "default".
    pvalues: Callable[[np.random.Generator], dict[str, float]]
    samples: int = 5_000


class Future(NamedTuple):
    """A design whose 95% limits for a coming life or count are to be checked."""

    label: str
    #: Draws one sample. Returns, by the name of what is predicted, the chances that the limits lie
    #: wholly above and wholly below it.
    misses: Callable[[np.random.Generator], dict[str, tuple[float, float]]]
    samples: int = 2_000


Design = Limits | Size | Future


def with_chi_squared(anova: pd.DataFrame) -> dict[str, float]:
    """Return the p-value of a table's last test, and the one that the chi-squared law gives."""
    row = anova.iloc[-1]
    return {"default": row["pvalue"], "chi-squared": stats.chi2.sf(row["statistic"], row["df"])}


def outside(limits: pd.DataFrame, outcome: float) -> tuple[float, float]:
    """Return whether the first row's limits lay above what came to pass, and whether below."""
    return float(limits["lower"].iloc[0] > outcome), float(limits["upper"].iloc[0] < outcome)


def future_life(design: Limits, cdf: Callable[[float], float], new: Any = None) -> Future:
    """Check `predict_interval` on a design's fits, for a `new` unit whose life has this cdf.

    Each sample gives the chance of a miss, which says several times as much as one drawn life.
    """

    def misses(rng: np.random.Generator) -> dict[str, tuple[float, float]]:
        lower, upper = design.fit(rng).predict_interval(new)[["lower", "upper"]].iloc[0]
        return {"a life": (cdf(lower), 1 - cdf(upper) if upper < np.inf else 0.0)}

    return Future(design.label, misses)


def _ends(design: Limits, model: Any, method: str) -> np.ndarray:
    return np.vstack([frame.to_numpy()[:, -2:] for frame in design.limits(model, method)])


def _block(design: Design, size: int, seed: list[int]) -> list:
    """Return the results of the samples that have a maximum."""
    rng, results = np.random.default_rng(seed), []
    warnings.simplefilter("ignore", sf.SurvfitWarning)
    for place in range(size):
        try:
            found = design[1](rng)
        except sf.NoMaximumError:
            continue
        if isinstance(design, Limits):
            # The lengths are compared on the first samples alone.
            early = not design.regular and seed[-1] * _BLOCK + place < _LENGTHS
            methods = ["auto", "wald", *["profile"] * early]
            found = {method: _ends(design, found, method).astype(float) for method in methods}
        results.append(found)
    return results


def _tails(rates: np.ndarray) -> str:
    return "{:.1f} / {:.1f}".format(*rates)


def _limit_lines(design: Limits, results: list) -> list[dict]:
    truth = np.array(list(design.truth.values()))
    rates = {}
    for method in ("auto", "wald"):
        lower, upper = np.array([each[method] for each in results]).transpose(2, 0, 1)
        rates[method] = np.round(100 * np.mean([lower > truth, upper < truth], axis=1), 1).T
    lengths = [""] * len(truth)
    if not design.regular:
        both = np.array([[r["auto"], r["profile"]] for r in results if "profile" in r])
        with np.errstate(invalid="ignore"):
            medians = np.median(np.nan_to_num(np.diff(both)[..., 0], posinf=np.inf), axis=0)
        lengths = [
            f"{ours:.3g}" + f" / {profile:.3g}" * bool(profile) for ours, profile in medians.T
        ]
    return [
        {
            "Quantity": name,
            "Default": _tails(ours),
            "Wald": _tails(wald) * (not np.isnan(results[0]["wald"]).all()),
            "Median length, default / profile": length,
        }
        for name, ours, wald, length in zip(design.truth, *rates.values(), lengths, strict=True)
    ]


def _future_lines(design: Future, results: list) -> list[dict]:
    rates = np.round(100 * np.mean([list(each.values()) for each in results], axis=0), 1)
    return [
        {"Predicted": name, "Default": _tails(ours)}
        for name, ours in zip(results[0], rates, strict=True)
    ]


def _size_lines(design: Size, results: list) -> list[dict]:
    sizes = (100 * (pd.DataFrame(results) <= 0.05).mean()).round(1)
    others = ", ".join(f"{name} {size}" for name, size in sizes.drop("default").items())
    return [{"Size": sizes["default"], "Other methods": others}]


_LINES = {Limits: _limit_lines, Future: _future_lines, Size: _size_lines}


def tables(
    designs: list[Design], seed: int, samples: int | None = None, n_jobs: int = 1
) -> list[pd.DataFrame]:
    """Return a table in percent for each kind of design."""
    lines: dict[type, list[dict]] = {}
    for design in designs:
        total, key = samples or design.samples, zlib.crc32(design.label.encode())
        sizes = [min(_BLOCK, total - first) for first in range(0, total, _BLOCK)]
        jobs = (delayed(_block)(design, size, [seed, key, i]) for i, size in enumerate(sizes))
        results = [each for block in Parallel(n_jobs)(jobs) for each in block]
        found = _LINES[type(design)](design, results)
        counts = {"Samples": f"{total:,}", "No maximum": total - len(results)}
        lines.setdefault(type(design), []).extend(
            {"Design": design.label} | each | counts for each in found
        )
    frames = map(pd.DataFrame, lines.values())
    return [frame.loc[:, (frame != "").any()] for frame in frames]
