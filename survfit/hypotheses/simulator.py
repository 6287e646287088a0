"""Run a test's simulations under its options, within one limit on their size."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from survfit.exceptions import DataError
from survfit.utils.parallel import generator, run_blocks
from survfit.utils.types import Array

#: Lifetimes drawn for one simulation.
MAX_LIFETIMES = 2_000_000_000

#: Simulates so many samples, and returns their values along the last axis.
Block = Callable[[int, np.random.Generator], Array]


@dataclass(frozen=True)
class Simulator:
    """The simulation options of one call. Successive runs are independent."""

    n_resamples: int
    rng: np.random.Generator
    n_jobs: int | None = None
    progress: bool | None = None

    def stream(self, alternative: bool) -> "Simulator":
        """Return one of two independent simulators: the null's, or an alternative's."""
        seed = int(self.rng.integers(2**63, size=2)[int(alternative)])
        return replace(self, rng=generator(seed))

    def run(self, block: Block, lifetimes: int, workspace: int = 0) -> Array:
        """Join the blocks' values. A sample draws `lifetimes`, and its fit holds `workspace`."""
        if lifetimes * self.n_resamples > MAX_LIFETIMES:
            raise DataError(
                f"{self.n_resamples:,} simulated samples of {lifetimes:,} lifetimes are past the "
                f"limit of {MAX_LIFETIMES:,} in all. Lower n_resamples, or use "
                'method="asymptotic" where the test has it.'
            )
        blocks = run_blocks(
            block,
            self.n_resamples,
            width=max(lifetimes, workspace),
            random_state=self.rng,
            n_jobs=self.n_jobs,
            progress=self.progress,
        )
        return np.concatenate(blocks, axis=-1)
