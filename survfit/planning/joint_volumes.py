"""Simulate the joint confidence region's volume, and search for schemes that keep it small."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from survfit.censoring.plans.order_statistics import at_risk
from survfit.models.joint.region import log_volume
from survfit.planning import search
from survfit.planning.expectations import Designs
from survfit.utils.parallel import run_all, run_blocks
from survfit.utils.types import Array

_FINALISTS, _MOST_ENUMERATED = 8, 300


@dataclass(frozen=True)
class Volumes:
    """Simulates the region's volume under any scheme, always from the same random numbers."""

    log_rate: float
    level: float
    criterion: str
    seed: int

    def __call__(self, removals: Array, n_resamples: int) -> tuple[float, float]:
        """Return the log of the median or mean at a shape of 1, and its relative error."""
        risk = at_risk(removals)

        def block(size: int, rng: np.random.Generator) -> Array:
            hazard = np.cumsum(rng.standard_exponential((size, len(risk))) / risk, axis=1)
            return log_volume(np.log(hazard) - self.log_rate, removals + 1.0, self.level)

        options: dict[str, Any] = {"random_state": self.seed, "n_jobs": 1, "progress": False}
        logs = np.concatenate(run_blocks(block, n_resamples, width=len(risk), **options))
        if self.criterion == "mean":
            mean = special.logsumexp(logs) - math.log(len(logs))
            return mean, np.exp(logs - mean).std(ddof=1) / math.sqrt(len(logs))
        # The ranks within two standard errors of the middle. Their mean moves smoothly with the
        # scheme, where the middle value alone would jump.
        skip = len(logs) // 2 - math.isqrt(len(logs))
        middle = np.sort(logs)[skip:-skip]
        return middle.mean(), (middle[-1] - middle[0]) / 4


def shortlist(
    designs: Designs, volumes: Volumes, cap: float, size: int, options: dict[str, Any]
) -> Array:
    """Search with a few simulated tests, and return the best schemes that were met."""
    n, k, seen = designs.n, designs.m, dict[tuple[int, ...], float]()

    def score(removals: Array) -> search.Scored:
        duration = designs.evaluate(removals).duration
        keys = [tuple(row) for row in removals[duration <= cap]]
        new = [key for key in keys if key not in seen]
        tasks = [(np.array(key), size) for key in new]
        found = run_all(volumes, tasks, label="Searching", **options) if new else []
        seen.update((key, value) for key, (value, _) in zip(new, found, strict=True))
        # The volumes may be beyond floating point, and only their order matters.
        loss = np.exp(np.arcsinh([seen[key] for key in keys]))
        return search.Scored(removals[duration <= cap], loss, duration[duration <= cap])

    if math.comb(n - 1, k - 1) <= _MOST_ENUMERATED:
        score(np.concatenate([block.removals for block in designs.everything()]))
    else:
        search.local_best(score, n, k, cap, False)
    return np.array(sorted(seen, key=seen.__getitem__)[:_FINALISTS])
