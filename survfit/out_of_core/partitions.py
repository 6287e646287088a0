"""Run a task on the usable rows of each partition of a Dask frame, and merge the results."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from survfit import censoring
from survfit.censoring import RESPONSES
from survfit.censoring.responses.columns import as_series, labels_of, name_of
from survfit.exceptions import DataError, held_warnings
from survfit.formula.design import Design
from survfit.formula.model_data import Rows, select_rows
from survfit.utils.arrays import slices

T = TypeVar("T")

# Results that one task merges. The tree is fixed, so no sum depends on which worker was first.
_FAN_IN = 8
_CHANGED = (
    "The Dask frame gave other rows when it was read again. A fit reads it several times, so its "
    "files must not change, and a random step needs a seed or .persist()."
)


def fold(tasks: Sequence[Any], merge: Callable[[T, T], T]) -> T:
    """Compute delayed tasks, and merge their results in order on the workers."""
    from dask import delayed

    while len(tasks) > 1:
        runs = slices(len(tasks), _FAN_IN)
        tasks = [delayed(partial(reduce, merge))(list(tasks[run])) for run in runs]
    return tasks[0].compute()


def on_partitions(task: Callable[[pd.DataFrame, int], Any], frames: Mapping[int, Any]) -> list[Any]:
    """Return ``task(frame, number)`` of each partition, delayed."""
    from dask import delayed

    shared = delayed([task], traverse=False)  # one copy in the graph, for all partitions
    return [delayed(_read_partition)(shared, frame, number) for number, frame in frames.items()]


def _read_partition(task: list[Callable[..., Any]], frame: pd.DataFrame, number: int) -> Any:
    with np.errstate(all="ignore"):
        return task[0](frame, number)


def located(error: DataError, number: int) -> DataError:
    """Say where an error was found, since row labels may start anew in each partition."""
    return DataError(f"{error} (Found in partition {number} of the Dask frame.)")


def _refuse_scheme(name: str, *args: Any, **options: Any) -> None:
    raise DataError(
        f"{name} describes a life test, which needs all its rows in memory, and the data are a "
        "Dask frame. Call .compute() on it, or write the units as Surv rows with count=."
    )


@dataclass(frozen=True)
class Reader:
    """The arguments of `select_rows`, with what the values of the whole event column mean."""

    formula: str
    formulas: Mapping[str, Any]
    sample_weight: str | None
    missing: str
    context: Mapping[str, Any]
    log_time: bool
    #: Those of an earlier fit, whose columns are then required.
    designs: list[Design] | None = None
    #: The columns that label the rows, by their options' names.
    labels: Mapping[str, str] = field(default_factory=dict)
    #: 1, 0 or NaN for each value of the event column; None if it holds only 0 and 1.
    events: dict[Hashable, float] | None = None

    def rows(self, frame: pd.DataFrame, see: Callable[[str, list], None] | None = None) -> Rows:
        """Select a partition's rows. `see` is shown the event column's name and distinct values."""
        meaning = self.events

        # A class lives until the cycle collector runs, so it must not refer to the frame.
        class Surv(censoring.Surv):
            def _read_events(self, event: Any, left: bool) -> None:
                if self.failure_censored:
                    _refuse_scheme('censoring="failure"')
                if np.ndim(event) and (see is not None or meaning is not None):
                    name = name_of(event, "event")
                    codes, distinct = pd.factorize(as_series(event, name))
                    if see is not None:
                        see(name, distinct.tolist())
                    if meaning is not None:
                        if not all(value in meaning for value in distinct):
                            raise DataError(_CHANGED)
                        known = np.array([*(meaning[value] for value in distinct), np.nan])
                        event = pd.Series(known[codes], labels_of(event), name=name)
                super()._read_events(event, left)

        responses = {name: partial(_refuse_scheme, name) for name in RESPONSES} | {"Surv": Surv}
        return select_rows(
            self.formula,
            frame,
            formulas=self.formulas,
            sample_weight=self.sample_weight,
            labels=self.labels,
            missing=self.missing,
            context={**self.context, **responses},
            log_time=self.log_time,
            designs=self.designs,
            quiet=True,
        )


def _on_rows(
    reader: Reader, sizes: dict[int, int], task: Callable[[Rows], T], frame: Any, number: int
) -> T | DataError:
    # A refusal travels as a result, so the one reported is always that of the first partition.
    with held_warnings():  # the first pass has issued them
        try:
            rows = reader.rows(frame)
            if len(rows.table) != sizes[number]:
                raise DataError(_CHANGED)
            return task(rows)
        except DataError as error:
            return located(error, number)


def _unless_refused(merge: Callable[[T, T], T], first: Any, second: Any) -> Any:
    refusals = [each for each in (first, second) if isinstance(each, DataError)]
    return refusals[0] if refusals else merge(first, second)


@dataclass(frozen=True)
class Partitions:
    """The partitions that have usable rows. Nothing is kept between passes."""

    reader: Reader
    #: By the partition's number: its delayed frame, and how many of its rows are used.
    frames: dict[int, Any]
    sizes: dict[int, int]

    def fold(self, task: Callable[[Rows], T], merge: Callable[[T, T], T]) -> T:
        """Make one pass over the data."""
        tasks = on_partitions(partial(_on_rows, self.reader, self.sizes, task), self.frames)
        result = fold(tasks, partial(_unless_refused, merge))
        if isinstance(result, DataError):
            raise result
        return result

    def only(self, place: int) -> Self:
        """Keep one partition, by its place among these."""
        number = list(self.frames)[place]
        return replace(self, frames={number: self.frames[number]})
