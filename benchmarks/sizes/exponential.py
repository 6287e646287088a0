"""Tail error rates of the default 95% `confint` of `TwoParameterExponential`, in percent.

``lower`` is the share of samples whose lower limit exceeds the true value, and ``upper`` the share
whose upper limit falls short of it. Time-censored samples with fewer than two failures are left
out.
"""

import numpy as np
import pandas as pd

import survfit as sf

TRUTH = pd.Series({"location": 2.0, "scale": 1.0})


def type2(lives, failures):
    return sf.TypeII(np.sort(lives)[:failures], len(lives))


def stopped(lives, failures):
    limit = TRUTH["location"] - TRUTH["scale"] * np.log1p(-failures / len(lives))
    if (lives < limit).sum() < 2:
        return None
    return sf.Surv(np.minimum(lives, limit), lives < limit, limit=limit)


DESIGNS = {
    "Type-II, 5 of 10": (type2, 10, 5),
    "time, 8 of 16 expected": (stopped, 16, 8),
    "time, 10 of 100 expected": (stopped, 100, 10),
}


def run(samples: int, seed: int) -> pd.DataFrame:
    """Return both error rates for each design and parameter; each should be 2.5."""
    rng, rows = np.random.default_rng(seed), []
    for design, (censor, n, failures) in DESIGNS.items():
        lives = TRUTH["location"] + rng.exponential(TRUTH["scale"], (samples, n))
        responses = (y for y in (censor(each, failures) for each in lives) if y is not None)
        misses = []
        for response in responses:
            frame = sf.TwoParameterExponential().fit(None, response).confint()
            _, lower, upper = frame.to_numpy().T
            misses.append([lower > TRUTH.to_numpy(), upper < TRUTH.to_numpy()])
        for name, rates in zip(TRUTH.index, 100 * np.mean(misses, axis=0).T, strict=True):
            rows.append((design, name, frame.attrs["method"], len(misses), *rates))
    return pd.DataFrame(
        rows, columns=["design", "parameter", "method", "samples", "lower", "upper"]
    )
