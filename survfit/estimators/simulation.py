"""What `simulate` and `simulate_fits` return, for any estimator."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from survfit.censoring import Plan, Sample, Simulated
from survfit.formula.model_data import Source
from survfit.likelihood.batch import report_lost
from survfit.utils.limits import MAX_CELLS
from survfit.utils.options import whole
from survfit.utils.parallel import generator
from survfit.utils.types import Array, RandomState


def simulated(
    draw: Callable[[int, np.random.Generator], Sequence[Any]],
    width: int,
    size: int | None,
    random_state: RandomState,
) -> Any:
    """Return ``draw(size, rng)``, or one response if `size` is None. Each has `width` rows."""
    count = 1 if size is None else whole("size", size, most=max(1, MAX_CELLS // (4 * width)))
    with np.errstate(all="ignore"):
        samples = draw(count, generator(random_state))
    return samples[0] if size is None else samples


def simulated_responses(
    draw: Callable[[int, np.random.Generator], tuple[Sample, Array]],
    plan: Plan,
    sample: Sample,
    source: Source,
    size: int | None,
    random_state: RandomState,
) -> Any:
    """Return responses like the fitted `sample`'s, from batches as recorded, and their rows."""

    def responses(count: int, rng: np.random.Generator) -> Simulated:
        batch, rows = draw(count, rng)
        return Simulated(batch, plan, source.response, rows)

    width = int((sample.events if plan.stops_at_failures else sample.units).sum())
    return simulated(responses, max(width, 1), size, random_state)


def fits_frame(params: Array, exists: Array, names: Sequence[str], fate: str) -> pd.DataFrame:
    """Return refitted parameters, as NaN where there was no maximum, and report those."""
    report_lost(exists, fate)
    frame = pd.DataFrame(np.where(exists[:, None], params, np.nan), columns=list(names))
    frame.attrs["n_no_maximum"] = int((~exists).sum())
    return frame
