"""Match the caller's data with the rows of a fit, which keeps no frame of its own."""

from typing import Any

import numpy as np

from survfit.estimators.fitted import Fitted
from survfit.exceptions import DataError
from survfit.formula import Table
from survfit.formula.model_data import gaps_in, required_columns

# The covariates are compared on about this many rows.
_CHECKED = 2000


def fitted_rows(fitted: Fitted, data: Any) -> Table:
    """Return the rows of `data` that the fit used; refuse data that aren't those it was given."""
    likelihood, kept = fitted.fit.likelihood, fitted.kept
    table, count = Table(data, 0, fitted.columns), len(likelihood.sample)
    problem = "data must be what the model was fitted to, in the same order, but "
    if len(table) != count if kept is None else len(table) <= kept[-1]:
        raise DataError(problem + f"it has {len(table):,} rows where the fit used {count:,}.")
    table = table if kept is None else table.take(kept)
    places = np.arange(0, count, max(1, count // _CHECKED))
    some, expected = table.take(places), likelihood.rows(places)
    reads = [required_columns(design, table) for design in fitted.designs]
    if not gaps_in(some, [name for read in reads for name, strict in read.items() if strict]):
        loading, _ = fitted.loading(some)
        pairs = enumerate(zip(likelihood.slices, expected.designs, strict=True))
        if all(x is None or np.allclose(loading[:, i, s].T, x, atol=1e-4) for i, (s, x) in pairs):
            return table
    raise DataError(problem + "its covariates differ.")
