"""What the goodness-of-fit tests share: their families, designs, alternatives and simulation."""

from collections.abc import Callable
from typing import Any

import numpy as np

from survfit.censoring import Progressive, Response, Sample, Scheme, ScipyLaws, TypeII
from survfit.exceptions import DataError
from survfit.families import FAMILIES
from survfit.hypotheses.base import HypothesisTest, read_samples
from survfit.utils.limits import MAX_RESAMPLES
from survfit.utils.options import choose, whole
from survfit.utils.parallel import generator, run_blocks
from survfit.utils.types import Array, RandomState

SHIFTED = "two_parameter_exponential"
# Lifetimes in all the simulated samples of one request.
_MOST_SIMULATED = 2 * 10**9


def family_label(family: str) -> str:
    """Name a family for a summary."""
    return "Two-parameter exponential" if family == SHIFTED else FAMILIES[family].label


def is_positive(family: str) -> bool:
    """Whether the family's lifetimes start at 0."""
    return family != SHIFTED and FAMILIES[family].log_time


def read_design(design: Any) -> Response:
    """Return a response whose censoring is that of a `Scheme`, or of the response given."""
    if isinstance(design, Scheme):
        time = np.arange(1.0, design.m + 1)
        plain = not any(design.removals[:-1])
        return TypeII(time, design.n) if plain else Progressive(time, design.removals)
    if not isinstance(design, Response) and np.ndim(design) != 1:
        raise DataError(
            "The design must be a Scheme, such as Scheme.type2(n=20, m=10), or a response whose "
            f"censoring is to be copied; got {type(design).__name__}."
        )
    return read_samples([design])[1]


def one_test(response: Response) -> Sample:
    """Return the rows of a response that describes one group of units, followed from new."""
    if response.kind == "JointProgressive" or response.tests().any():
        raise DataError(
            f"This {response.kind} holds several lines or life tests. Give each as a sample of "
            "its own."
        )
    sample = response.sample()
    if sample.entry is not None:
        raise DataError("The goodness-of-fit tests are not valid with late entry.")
    return sample


def alternative_laws(dist: Any, family: str, log_time: bool) -> ScipyLaws:
    """Check an alternative's frozen distribution, which describes times, not their logs."""
    laws = ScipyLaws(dist, log_time)
    if is_positive(family) and dist.cdf(0) > 0:
        raise DataError(
            f"dist gives negative lifetimes, which the {family_label(family)} family can't have. "
            "For a law of log time, test the 'extreme_value' or 'normal' family."
        )
    return laws


class GoodnessTest(HypothesisTest):
    """Base of the tests of one family."""

    family: str
    n_resamples: int
    random_state: RandomState
    n_jobs: int | None
    progress: bool | None

    def _check(self) -> None:
        """Check the options. Every call does, since `set_params` may have changed them."""
        choose("family", self.family, [*FAMILIES, SHIFTED])
        whole("n_resamples", self.n_resamples, most=MAX_RESAMPLES)

    def _simulate(
        self, block: Callable[[int, np.random.Generator], Array], width: int, stream: int = 0
    ) -> Array:
        """Join the blocks' values along their last axis. Streams are independent of each other."""
        if width * self.n_resamples > _MOST_SIMULATED:
            raise DataError(
                f"{self.n_resamples:,} simulated samples of {width:,} lifetimes exceed the limit "
                f"of {_MOST_SIMULATED:,} in all. Lower n_resamples."
            )
        seed = int(generator(self.random_state).integers(2**63, size=2)[stream])
        options: dict[str, Any] = {"n_jobs": self.n_jobs, "progress": self.progress}
        blocks = run_blocks(block, self.n_resamples, width=width, random_state=seed, **options)
        return np.concatenate(blocks, axis=-1)
