"""The chance that a strength exceeds a stress, from a fit of each."""

from typing import Any

import numpy as np
import pandas as pd

from survfit.estimators.base import noting_outside
from survfit.estimators.grid import paired
from survfit.estimators.parts import combined, read_part
from survfit.exceptions import DataError
from survfit.inference import comparisons
from survfit.inference.options import IntervalOptions
from survfit.utils.keywords import checked_keywords
from survfit.utils.options import N_RESAMPLES
from survfit.utils.types import RandomState

#: Pairs in one call, each of which takes an integral at every step of a search.
MAX_PAIRS = 1000


@checked_keywords
def stress_strength(
    stress: Any,
    strength: Any,
    *,
    level: float | None = 0.95,
    method: str = "auto",
    alternative: str = "two-sided",
    n_resamples: int = N_RESAMPLES,
    random_state: RandomState = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Return the reliability of a part under a random load: P(strength > stress).

    The stress and the strength are independent, and in one unit. The answer rests on the upper
    tail of the one and the lower tail of the other, so try more than one family for each.

    Parameters
    ----------
    stress, strength : fitted model, or pair of a regression and its conditions
        Two fits are taken to be of separate data. One regression may give both, under different
        conditions. Rows of conditions are paired as in `acceleration_factor`.
    level : float or None, default 0.95
        None gives no limits.
    method : str, default "auto"
        For two fits, "combined", "profile", "wald" or "drawn"; see `System`.
    alternative, n_resamples, random_state, n_jobs, progress
        As in `confint`.

    Returns
    -------
    DataFrame
        With ``estimate``, ``lower`` and ``upper``.

    References
    ----------
    Kotz, Lumelskii and Pensky (2003), The Stress-Strength Model and its Generalizations.

    Examples
    --------
    >>> import survfit as sf
    >>> load = sf.NormalProgressive().fit(None, [31, 35, 38, 40, 41, 44, 47, 52])
    >>> strength = sf.WeibullAFT().fit(None, [55, 61, 64, 67, 69, 72, 74, 78])
    >>> sf.stress_strength(load, strength)["estimate"].round(3).item()
    0.994
    """
    options = method, alternative, n_resamples, random_state, n_jobs, progress
    request = IntervalOptions.of(level, *options)
    parts = {"stress": read_part(stress, "stress"), "strength": read_part(strength, "strength")}
    inference, places = combined(list(parts.values()))
    grid, laws = paired({name: (p.predictor, p.conditions) for name, p in parts.items()}, {})
    if len(grid.index) > MAX_PAIRS:
        raise DataError(f"There are {len(grid.index):,} rows, and the limit is {MAX_PAIRS:,}.")
    load, own = map(inference.embedded, laws, places)
    with np.errstate(all="ignore"):
        estimand = comparisons.stress_strength(load, own, inference.estimate)
        estimate = estimand.reported(inference.estimates(estimand, inference.estimate))
    if np.isnan(estimate).any():
        raise DataError("The chance can't be computed for conditions so far outside the data.")
    limits = None
    if level is not None:
        limits = noting_outside(inference.limits(estimand, request), estimate, request)
    return grid.report(estimate, limits, request)
