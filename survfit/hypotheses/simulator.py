"""Run a test's simulations under its options, within one limit on their size."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from survfit.exceptions import DataError
from survfit.utils.parallel import generator, run_blocks
from survfit.utils.types import Array

#: Lifetimes drawn for one simulation.
MAX_LIFETIMES = 2_000_000_000

#: The work allowed to a default p-value, in units of about a microsecond. Costs are worked out
#: from the design and never timed, so that a result is the same on every machine.
BUDGET = 400_000
#: A default simulation has `ENOUGH` samples if ten budgets pay for them, and never under `FEWEST`.
FEWEST, ENOUGH, AMPLE = 199, 999, 1_999

#: Simulates so many samples, and returns their values along the last axis.
Block = Callable[[int, np.random.Generator], Array]


@dataclass(frozen=True)
class Simulator:
    """The simulation options of one call. Successive runs are independent."""

    n_resamples: int
    rng: np.random.Generator
    n_jobs: int | None = None
    progress: bool | None = None
    #: Whether the user left both the method and the number of samples to the test.
    budgeted: bool = False
    #: False if a p-value is to take its seed from the data.
    seeded: bool = True

    def affords(self, cost: float) -> float:
        """Return how many samples of this cost a p-value may simulate."""
        return BUDGET / cost if self.budgeted else np.inf

    def for_pvalue(self, statistic: float, cost: float) -> "Simulator":
        """Return the simulator of one p-value: repeatable, and within the budget.

        One seed for all data would give a pivot one simulated cutoff, with the same error in its
        size for every user. A seed that follows the statistic lets that error average out.
        """
        count, rng = self.n_resamples, self.rng
        if self.affords(cost) < count:  # one short of a round number makes usual levels exact
            affordable = max(self.affords(cost), min(10 * self.affords(cost), ENOUGH + 1))
            count = max(FEWEST, int(affordable) // 200 * 200 - 1)
        if not self.seeded:
            rng = generator(zlib.crc32(f"{statistic:.5g}".encode()))
        return replace(self, n_resamples=count, rng=rng, seeded=True)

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
