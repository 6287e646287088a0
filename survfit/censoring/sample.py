"""Weighted rows: the one form to which every response is reduced."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from survfit.censoring.responses.columns import number_rows
from survfit.utils.types import Array

_TIMES = ("time", "lower", "entry", "limit", "truncation")
_COUNTS = ("failed", "survived", "between")


@dataclass(frozen=True, eq=False)
class Sample:
    """Counts of units by row. A field that no row needs is None.

    Each array has shape (rows,), or (samples, rows) in a batch of simulated samples, where
    arrays that all the samples share keep one axis.
    """

    time: Array
    #: Units that failed exactly at `time`.
    failed: Array
    #: Units last seen working at `time`.
    survived: Array | None = None
    #: Units that failed unseen in (lower, time]. `lower` is -inf for left censoring.
    between: Array | None = None
    lower: Array | None = None
    #: The age at which the row's units came under observation; -inf for none.
    entry: Array | None = None
    #: The planned stop under time censoring. It is no part of the likelihood.
    limit: Array | None = None
    #: For a simulated or rearranged sample, the row of the design that each row belongs to.
    row: Array | None = None
    #: The intervals' widths in log time, if some are so narrow that `time - lower` loses digits.
    width: Array | None = None
    #: The age by which the row's units had to fail to be seen at all; inf for none.
    truncation: Array | None = None
    #: Numbers from 0 that label the rows: the mode of their failures (-1 if it is unknown), the
    #: unit whose life they are a stretch of, and their batch.
    mode: Array | None = None
    unit: Array | None = None
    batch: Array | None = None

    def __len__(self) -> int:
        return self.time.shape[-1]

    @property
    def events(self) -> Array:
        """Failures in each row, seen or not."""
        return self.failed if self.between is None else self.failed + self.between

    @property
    def units(self) -> Array:
        """Units in each row."""
        return self.events if self.survived is None else self.events + self.survived

    @property
    def failure_total(self) -> Array:
        """The sum of the exact failure times. Of log times, it is the likelihood's log Jacobian."""
        return np.vecdot(self.failed, self.time)

    @property
    def widths(self) -> Array:
        """The width of each row's interval."""
        return self.time - self.lower if self.width is None else self.width

    @property
    def truncated(self) -> bool:
        """Whether units had to outlive an age, or fail by one, to be seen."""
        return self.entry is not None or self.truncation is not None

    @property
    def batched(self) -> bool:
        """Whether there is a leading axis of samples."""
        return any(values is not None and values.ndim == 2 for values in vars(self).values())

    @property
    def n_samples(self) -> int:
        """The length of the leading axis; 1 if there is none."""
        return max(len(values) if values.ndim == 2 else 1 for values in self.arrays().values())

    def arrays(self) -> dict[str, Array]:
        """Return the fields that are in use."""
        return {name: values for name, values in vars(self).items() if values is not None}

    def counts(self) -> dict[str, Array]:
        """Return the fields that count units."""
        return {name: values for name, values in self.arrays().items() if name in _COUNTS}

    def map_counts(self, function: Callable[[Array], Array]) -> "Sample":
        """Apply a function to every count."""
        return replace(self, **{name: function(values) for name, values in self.counts().items()})

    def state(self) -> dict[str, Array | None]:
        """Return the arguments of the constructor, under the names that pickles have for them."""
        times = {"time": self.time, "lower": self.lower, "width": self.width, "limit": self.limit}
        counts = {"failed": self.failed, "survived": self.survived, "between": self.between}
        labels = {"mode": self.mode, "unit": self.unit, "batch": self.batch}
        return times | counts | labels | {"entry": self.entry, "truncation": self.truncation}

    def rows(self, index: Any) -> "Sample":
        """Return some of the rows."""
        return Sample(**{name: values[..., index] for name, values in self.arrays().items()})

    def samples(self, index: Any) -> "Sample":
        """Return some of the samples of a batch."""

        def some(values: Array) -> Array:
            if isinstance(index, np.ndarray) and index.dtype.kind == "i" and np.isfortran(values):
                return values.T.take(index, axis=1).T  # which keeps the layout
            return values[index]

        return Sample(**{k: some(v) if v.ndim == 2 else v for k, v in self.arrays().items()})

    def map_times(self, function: Callable[[Array], Array]) -> "Sample":
        """Apply an increasing function to every time."""
        times = {k: function(v) for k, v in self.arrays().items() if k in _TIMES}
        return replace(self, width=None, **times)

    def log(self) -> "Sample":
        """Return the sample on the log scale, where 0 is an open end."""
        with np.errstate(divide="ignore"):
            logged = self.map_times(lambda t: np.log(t if t.min() >= 0 else np.maximum(t, 0)))
        if self.between is not None and self.lower is not None:
            with np.errstate(all="ignore"):
                width = np.log1p(self.widths / np.maximum(self.lower, 0))
            if ((width < 1e-5) & (self.between > 0)).any():
                logged = replace(logged, width=width)
        return logged.pruned()

    def pruned(self) -> "Sample":
        """Return the sample with None in each field that no row needs."""
        unused: dict[str, Any] = {}
        if self.survived is not None and not self.survived.any():
            unused["survived"] = None
        if self.between is not None and not self.between.any():
            unused |= {"between": None, "lower": None, "width": None}
        if self.entry is not None and np.isneginf(self.entry).all():
            unused["entry"] = None
        if self.truncation is not None and np.isposinf(self.truncation).all():
            unused["truncation"] = None
        return replace(self, **unused) if unused else self

    def merged(self) -> "Sample":
        """Return the sample with one row for each set of rows that differ in their counts alone."""
        arrays = self.arrays()
        which = number_rows([v for name, v in arrays.items() if name not in _COUNTS], len(self))
        counts = {name: np.bincount(which, v) for name, v in arrays.items() if name in _COUNTS}
        return replace(self.rows(np.unique(which, return_index=True)[1]), **counts)

    def weighted(self, weights: Array) -> "Sample":
        """Return the sample with its counts multiplied, by one set of weights or by a batch."""
        return self.map_counts(lambda counts: counts * weights)

    def by_outcome(self) -> "Sample":
        """Split the rows so that all units of a row share one outcome; `row` gives the source."""
        counts = self.counts()
        places = [np.flatnonzero(np.atleast_2d(values).any(axis=0)) for values in counts.values()]
        source = np.concatenate(places)
        kind = np.repeat(list(counts), [len(each) for each in places])
        split = {name: values[..., source] * (kind == name) for name, values in counts.items()}
        row = source if self.row is None else self.row[source]
        return replace(self.rows(source), row=row, **split)

    def tally(self) -> dict[str, float]:
        """Count the units by what is known of them."""
        counts = {"failed": float(self.failed.sum())}
        if self.survived is not None:
            counts["right-censored"] = float(self.survived.sum())
        if self.between is not None and self.lower is not None:
            left = np.isneginf(self.lower)
            counts["left-censored"] = float(self.between[left].sum())
            counts["interval-censored"] = float(self.between[~left].sum())
        return counts
