"""Simulate both tail error rates of JointWeibull's 95% limits.

Samples in which a line has no failures have no maximum, and are counted apart.
"""

import numpy as np
import pandas as pd

import survfit as sf
from survfit.censoring.joint import draw_joint

# Removals of all the failures, the shape, and the two rates.
CASES = {
    "8 of 20, Type-II": ([0] * 7 + [12], 2.0, (1e-4, 1e-4)),
    "10 of 24, early": ([14] + [0] * 9, 1.0, (0.5, 1.0)),
    "20 of 25, early": ([5] + [0] * 19, 1.0, (0.5, 1.0)),
}
TARGETS = ("shape", "rate_1", "rate_2", "B10, line 1", "B10, line 2")


def misses(removals, shape, rates, size, seed):
    """Return how often each method's limits lie above and below the truth, and the fits made."""
    scheme = sf.Scheme(removals)
    truth = np.r_[shape, rates, (-np.log(0.9) / np.array(rates)) ** (1 / shape)]
    y, lines = draw_joint(scheme, shape, np.log(rates), size, np.random.default_rng(seed))
    found = {"auto": [], "wald": []}
    for time, line in zip(np.exp(y), lines, strict=True):
        if line.min() == line.max():
            continue
        model = sf.JointWeibull().fit(None, sf.JointProgressive(time, line, scheme, scheme.n))
        for method, rows in found.items():
            frames = (
                model.confint(method=method),
                model.predict_quantile(p=0.1, level=0.95, method=method),
            )
            lower, upper = (np.concatenate([f[end] for f in frames]) for end in ("lower", "upper"))
            rows.append([lower > truth, upper < truth])
    missed = {method: 100 * np.mean(rows, axis=0).T for method, rows in found.items()}
    return missed, len(found["auto"])


def run(samples: int, seed: int) -> pd.DataFrame:
    """Return both error rates, in percent, for each case and quantity."""
    lines = []
    for name, case in CASES.items():
        found, fits = misses(*case, samples, seed)
        for method in ("wald", "auto"):
            cells = ["{:.1f} / {:.1f}".format(*rates) for rates in found[method]]
            lines.append([name, "default" if method == "auto" else "Wald", *cells, samples - fits])
    return pd.DataFrame(lines, columns=["Failures, units a line", "Method", *TARGETS, "No maximum"])
