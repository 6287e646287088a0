"""Small censored data sets, and an independent verdict on whether their maximum exists.

In g = b / sigma and h = 1 / sigma the likelihood is concave, so it has no single maximum just if
some direction lowers no row's term (Silvapulle and Burridge, 1986), or if the top lies at h <= 0.
"""

import numpy as np
import pandas as pd
import patsy
from scipy import optimize, stats

FORMULAS = ("1", "1", "x", "g", "x + g", "x + u")
_ERRORS = {"normal": stats.norm, "logistic": stats.logistic, "extreme": stats.gumbel_l}


def draw(rng):
    """Return a frame with bounds `lower` and `upper`, a right side, and its design matrix."""
    while True:
        n, right = rng.integers(2, 11), rng.choice(FORMULAS)
        time = rng.integers(1, 6, n) if rng.random() < 0.5 else rng.lognormal(1, 1, n)
        mixes = [[3, 7, 0, 0], [7, 3, 0, 0], [0, 5, 5, 0], [0, 3, 2, 5], [2, 4, 2, 2]]
        kind = rng.choice(4, n, p=np.array(mixes[rng.integers(5)]) / 10)
        data = pd.DataFrame(
            {
                "lower": np.where(kind == 2, 0.0, time),
                "upper": np.choose(kind, [time, np.inf, time, time + rng.integers(1, 4, n)]),
                "x": rng.integers(0, 3, n),
                "u": rng.normal(size=n),
                "g": rng.choice(["a", "b"], n),
            }
        )
        design = np.asarray(patsy.dmatrix(right, data))
        full_rank = np.linalg.matrix_rank(design) == design.shape[1]
        if full_rank and ("g" not in right or data["g"].nunique() == 2):
            return data, right, design


def _recedes(rows, h_bounds):
    """Whether some direction other than 0 has rows @ direction >= 0."""
    bounds = [(-1, 1)] * (rows.shape[1] - 1) + [h_bounds]
    gain = rows.sum(axis=0)
    gain[-1] += 1
    best = optimize.linprog(-gain, -rows, np.zeros(len(rows)), bounds=bounds)
    return -best.fun > 1e-7


def verdict(data, design, error):
    """Return "exists", "location", "collapse" or "spread"; None if it is too close to call.

    `error` names the law of z; None stands for the exponential, whose spread is fixed.
    """
    lower, upper = data["lower"].to_numpy(), data["upper"].to_numpy()
    below, above = lower > 0, np.isfinite(upper)
    rows = np.vstack(
        [
            np.c_[design[below], -np.log(lower[below])],
            np.c_[-design[above], np.log(upper[above])],
        ]
    )
    if _recedes(rows, (0, 0)):
        return "location"
    if error is None:
        return "exists"
    if _recedes(rows, (0, 1)) or np.linalg.matrix_rank(rows) < rows.shape[1]:
        return "collapse"
    if (below & above).any():
        return "exists"
    # Each unit was inspected once: a binary regression, whose slope in log time must be positive.
    law = _ERRORS[error]

    def loss(theta):
        z = rows @ theta
        return -law.logsf(-z[: below.sum()]).sum() - law.logcdf(z[below.sum() :]).sum()

    def at(h):
        return optimize.minimize(lambda g: loss(np.r_[g, h]), np.zeros(design.shape[1])).fun

    slope = (at(-1e-3) - at(1e-3)) / 2e-3
    return None if abs(slope) < 1e-2 else "exists" if slope > 0 else "spread"
