"""What it costs to simulate and refit a sample, by which a default sizes its simulation."""

import numpy as np

from survfit.censoring import Sample
from survfit.families import Family


def fit_cost(family: Family | None, sample: Sample, width: int) -> float:
    """Return the cost of simulating and fitting a sample like this, of `width` rows.

    It is in the units of `simulator.BUDGET`. The incomplete gamma function makes censored rows
    dear, and a likelihood in three parameters is often too flat for Newton's method to be quick.
    """
    counts = sample.units - sample.failed
    censored = min(width, np.where(counts > 16, 1, counts).sum())
    if family is None or not family.law.shaped:
        return 5 + 0.45 * width + 0.7 * censored
    if family.size == 3:
        return (600 if censored < 2 else 1500) + 2.5 * width + 15 * censored
    return 10 + (1.3 * width + 9 * censored if family.name == "gamma" else width + 2 * censored)
