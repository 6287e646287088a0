"""From the arguments of `fit` to a sample and its design matrices."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from survfit.censoring import RESPONSES, Response, Sample, as_response
from survfit.censoring.responses.columns import (
    as_counts,
    as_series,
    is_missing,
    name_of,
    number_rows,
    rows_at,
)
from survfit.exceptions import DataError, warn
from survfit.formula.design import Built, Design, columns_of, learn_design
from survfit.formula.expression import expression
from survfit.formula.factors import code_levels, find_levels, plain_level
from survfit.formula.functions import Categorical
from survfit.formula.left_side import (
    CENSORED_FLAG,
    check_comparisons,
    comparisons,
    read_response,
    warn_of_reversed_flag,
)
from survfit.formula.parse import RightSide, right_side, split, split_batch
from survfit.formula.table import Positions, Table
from survfit.utils.options import choose
from survfit.utils.types import Array


@dataclass(frozen=True, eq=False)
class Source:
    """What every estimator keeps of the call to `fit`."""

    #: The estimator's options at the time.
    options: dict[str, Any]
    #: The response's class, the name of its time column, and the unit of its timedeltas.
    response: str
    time_name: str
    unit: str | None
    #: The input's columns, which are `Positions` if it had no names for them.
    columns: list[Hashable]
    #: The positions of the rows used, or None for all; and what was dropped as missing.
    kept: Array | None = None
    missing: dict[str, int] = field(default_factory=dict)
    n_missing: int = 0
    #: Whether the events came in R's 1/2 coding.
    coded_one_two: bool = False

    @property
    def context(self) -> Mapping[str, Any]:
        return self.options["context"] or {}

    def check_coding(self, coded_one_two: bool, name: str) -> None:
        """Refuse events coded unlike the fit's: a fold of only 1s would be read as all failures."""
        if self.coded_one_two != coded_one_two:
            raise DataError(
                f"{name!r} is coded 1/2 in just one of the fitted and the scored data, so a 1 "
                f"would mean a survivor in one and a failure in the other. Write Surv(t, {name} == "
                "2)."
            )

    def state(self) -> dict[str, Any]:
        """Return all this as plain data. Pickles rely on these keys."""
        return {
            **{"options": self.options, "response": self.response, "time_name": self.time_name},
            **{"unit": self.unit, "kept": self.kept, "coded_one_two": self.coded_one_two},
            **{"missing": self.missing, "n_missing": self.n_missing, "columns": [*self.columns]},
            "named": not isinstance(self.columns, Positions),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        response = (state[key] for key in ("options", "response", "time_name", "unit"))
        rows = (state[key] for key in ("kept", "missing", "n_missing", "coded_one_two"))
        return cls(*response, (list if state["named"] else Positions)(state["columns"]), *rows)  # type: ignore[call-arg]


@dataclass(frozen=True)
class Rows:
    """The rows that a fit uses: those that miss no value and add to the likelihood."""

    table: Table
    response: Response
    weights: Array | None
    #: Columns that label the rows, such as their clusters, by the option that named each.
    labels: dict[str, pd.Series]
    #: The positions of these rows in the input, or None if they are all of it.
    kept: Array | None
    #: For each column with gaps, how many rows it cost; and the number lost in all.
    missing: dict[str, int]
    n_missing: int
    #: The right sides of the formula, and of each further formula.
    rights: list[RightSide]
    #: The columns that each of those reads.
    columns: list[list[Hashable]]

    def groups(self) -> Array | None:
        """Number the groups of equal covariates, where the response needs them."""
        if not self.response.failure_censored:
            return None
        names = [name for each in self.columns for name in each]
        if "batch" in self.labels:  # the units of a life test share one law, and so one batch
            names.append(self.labels["batch"].name)
        return self.table.groups(dict.fromkeys(names))

    def sample(self) -> tuple[Sample, Array | None]:
        """Return the weighted rows on the time scale, and the number of each row's life test."""
        groups = self.groups()
        tests = None if groups is None else self.response.tests(groups)
        return self.response.sample(self.weights, groups), tests

    def sample_for(self, label: str, positive: bool, log_time: bool) -> tuple[Sample, Array | None]:
        """Return the sample on a model's y scale; refuse times that the model can't have."""
        if positive:
            self.response.check_positive(label)
        groups = self.groups()
        sample = self.response._full_sample(self.weights, groups)
        if positive and not log_time:  # a bound of 0 is an open end all the same
            sample = sample.map_times(lambda t: np.where(t > 0, t, -np.inf)).pruned()
        tests = None if groups is None else self.response.tests(groups)
        return sample.log() if log_time else sample, tests

    def source(self, options: dict[str, Any]) -> Source:
        response, names = self.response, self.table.names
        about = response.kind, response.title, response.unit
        columns = names if self.table.matrix is None else Positions(names)
        lost = self.kept, self.missing, self.n_missing
        return Source(options, *about, columns, *lost, response.coded_one_two)

    def learn(self, context: Mapping[str, Any]) -> list[tuple[Design, Built]]:
        """Learn and build the design of each right side."""
        sides = zip(self.rights, self.columns, strict=True)
        return [learn_design(right, self.table, columns, context) for right, columns in sides]


def gaps_in(table: Table, names: list[Hashable]) -> dict[str, Array]:
    """Return the rows that lack a value, for each named column that has any."""
    matrix = table.matrix
    if matrix is not None and matrix.dtype.kind == "f" and not np.isnan(matrix).any():
        return {}
    masks = {str(name): is_missing(table[name]) for name in names}
    return {name: mask for name, mask in masks.items() if mask.any()}


def describe_missing(counts: Mapping[str, int], total: int) -> str:
    """Say how many rows were dropped, and for which columns."""
    columns = ", ".join(f"{name!r}: {count:,}" for name, count in counts.items())
    return f"{total:,} row{'s' if total != 1 else ''} with missing values ({columns})"


def _per_row(value: Any, name: str, table: Table) -> pd.Series:
    column = table[value] if isinstance(value, str) else as_series(value, name)
    if len(column) != len(table):
        raise DataError(f"{name} has {len(column):,} values, for {len(table):,} rows of data.")
    table.check_order(value, name)
    return column


def _response(
    left: str | None, X: Any, y: Any, context: Mapping[str, Any], names: list[Hashable] | None
) -> tuple[Table, Response, dict[Hashable, bool]]:
    if left is not None:
        if y is not None:
            raise DataError(
                f"The response is given twice: as y, and as {left!r} in the formula. Leave y "
                "out, or start the formula at the ~."
            )
        table = Table(X, names=names)
        return table, *read_response(left, table, context)
    if y is None:
        raise DataError(
            "There is no response: this estimator requires y to be passed, but the target y is "
            'None. Use fit(X, y), fit(None, y), or a formula such as "Surv(time, event) ~ x".'
        )
    response = as_response(y)
    table = Table(X, len(response), names)
    if len(table) != len(response):
        raise DataError(f"X has {len(table):,} rows, but y has {len(response):,}.")
    table.check_order(y, "y")
    event = response.names.get("event", "")
    if event in table and CENSORED_FLAG.fullmatch(event):  # a Series keeps its name in 1 - flag
        flag = table[event]
        if flag.dtype.kind in "fiub" and np.array_equal(flag, response.columns["event"]):
            warn_of_reversed_flag(event, flag)
    return table, response, {}


def select_rows(
    formula: str | None,
    X: Any,
    y: Any = None,
    *,
    formulas: Mapping[str, Any] | None = None,
    sample_weight: Any = None,
    labels: Mapping[str, Any] | None = None,
    missing: str = "drop",
    context: Mapping[str, Any] | None = None,
    log_time: bool = False,
    designs: list[Design] | None = None,
    names: list[Hashable] | None = None,
    quiet: bool = False,
) -> Rows:
    """Read the response and decide which rows to use.

    `formulas` are further right sides, and `labels` further columns, by their options' names.
    Only with the label "batch" may the formula have a ``(1 | batch)`` term.
    `designs` and `names` are those of an earlier fit, whose columns are then required. If
    `quiet`, the caller reports dropped rows, and having none left is no error.
    """
    choose("missing", missing, ("drop", "raise"))
    context, labels = context or {}, dict(labels or {})
    left, text = (None, ".") if formula is None else split(formula)
    if left is None and text.split("(")[0] in RESPONSES:
        raise DataError(f'The formula has no ~. For a single sample, write "{text} ~ 1".')
    table, response, used = _response(left, X, y, context, names)
    if left is not None and not quiet:
        check_comparisons(comparisons(left, table, context), designs is None)
    batch = None
    if "batch" in labels:
        text, batch = split_batch(text)[0], table.spelt(labels.pop("batch"))
        used = used | {batch: True}

    rights, columns = [], []
    if designs is None:
        taken = {
            *used,
            *(each for each in (sample_weight, *labels.values()) if isinstance(each, str)),
        }
        others = [name for name in table.names if name not in taken]
        rights = right_sides(text, formulas or {}, others)
        reads = [columns_of(right, table, context) for right in rights]
    else:
        reads = [required_columns(design, table) for design in designs]
    for read in reads:
        columns.append(list(read))
        used |= {name: True for name, strict in read.items() if strict}

    gaps = gaps_in(table, [name for name, strict in used.items() if strict])
    for name, mask in response.missing().items():
        gaps[name] = gaps.get(name, False) | mask
    weights = None
    if sample_weight is not None:
        column = _per_row(sample_weight, "sample_weight", table)
        weights = as_counts(column, name_of(column, "sample_weight"))
        gaps[name_of(column, "sample_weight")] = np.isnan(weights)
    labelled = {option: _per_row(value, option, table) for option, value in labels.items()}
    if batch is not None:
        labelled["batch"] = table[batch].rename(batch)
    if "cluster" in labelled:
        gaps[name_of(labelled["cluster"], "cluster")] = is_missing(labelled["cluster"])
    gaps = {name: mask for name, mask in gaps.items() if mask.any()}
    counts = {name: int(mask.sum()) for name, mask in gaps.items()}

    keep, n_missing = response.informative(log_time), 0
    if weights is not None and not weights.all():
        keep = weights > 0 if keep is None else keep & (weights > 0)
    if gaps:
        lost = np.logical_or.reduce(list(gaps.values()))
        n_missing = int(lost.sum())
        _check_missing(gaps, table, response, missing)
        if not quiet and n_missing < len(table):
            warn(f"Dropped {describe_missing(counts, n_missing)}.")
        keep = ~lost if keep is None else keep & ~lost
    kept = None if keep is None else np.flatnonzero(keep)
    if kept is not None:
        table, response = table.take(kept), response.take(kept)
        weights = None if weights is None else weights[kept]
        labelled = {option: column.iloc[kept] for option, column in labelled.items()}
    if not len(table) and not quiet:
        raise no_rows(counts, n_missing, kept is not None)
    return Rows(table, response, weights, labelled, kept, counts, n_missing, rights, columns)


def no_rows(counts: Mapping[str, int], n_missing: int, any_given: bool) -> DataError:
    """Return the error for data with no usable row."""
    if n_missing:
        return DataError(f"No rows are left after dropping {describe_missing(counts, n_missing)}.")
    if any_given:
        return DataError("There are no units: every row has zero weight or is censored at 0.")
    return DataError("The data have no rows (0 samples).")


def required_columns(design: Design, table: Table) -> dict[Hashable, bool]:
    """Return a design's columns, each with whether it must have no gaps; refuse absent ones."""
    expressions = [expression(code) for code in design.factors]
    lenient = {name for each in expressions if each.handles_missing for name in each.names}
    lenient -= {name for each in expressions if not each.handles_missing for name in each.names}
    return {table.spelt(name): name not in lenient for name in design.columns}


def right_sides(text: str, formulas: Mapping[str, Any], others: list[Hashable]) -> list[RightSide]:
    """Parse the formula's right side and the further formulas. A dot stands for `others`."""
    sides = [text]
    for option, formula in formulas.items():
        left, side = split(formula, option)
        if left is not None:
            raise DataError(f'{option} has no left side: write "~ {side}".')
        sides.append(side)
    return [right_side(side, others) for side in sides]


def _check_missing(gaps: dict[str, Array], table: Table, response: Response, missing: str) -> None:
    name, mask = next(iter(gaps.items()))
    where = f"{name!r} is missing (NaN) in {rows_at(mask, table.index)}"
    if response.failure_censored:
        raise DataError(
            f"{where}. A row of a failure-censored test can't be dropped, since that would change "
            "the scheme. Fill the value in; a failure whose time was lost is a MultiplyTypeII gap."
        )
    if missing == "raise":
        raise DataError(f'{where}. Fill the values in, or use missing="drop".')


def split_samples(
    formula: str,
    data: Any,
    *,
    missing: str = "drop",
    context: Mapping[str, Any] | None = None,
    check: Callable[[list[Array]], None] | None = None,
) -> dict[Hashable, Response]:
    """Return each group's response under its label, in the order of the levels.

    Every variable on the right is read as a factor. With several, a label is a tuple; with none
    (``~ 1``), the one label is "all". `check` is first shown each factor's codes.
    """
    if data is None:
        raise DataError(f"The formula {formula!r} needs data= to read its columns from.")
    rows = select_rows(formula, data, missing=missing, context=context)
    (right,), (columns,) = rows.rights, rows.columns
    if right.offsets:
        raise DataError("offset() has no meaning in a formula that names groups.")
    factors = []
    for code in dict.fromkeys(code for term in right.terms for code in term):
        expression(code).refuse_grouping(rows.table, columns, context or {})
        value, _ = expression(code).evaluate(rows.table, columns, context or {})
        value, _, levels = value if isinstance(value, Categorical) else (value, None, None)
        column = as_series(value, code)
        if levels is None:
            factors.append(find_levels(column, code, declared=True))
        else:
            factors.append((code_levels(column, list(levels), code), list(levels)))
    if not factors:
        return {"all": rows.response}
    if check is not None:
        check([codes for codes, _ in factors])
    groups = number_rows([codes for codes, _ in factors], len(rows.table))
    order = np.argsort(groups, kind="stable")
    samples: dict[Hashable, Response] = {}
    for places in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        label = tuple(plain_level(levels[codes[places[0]]]) for codes, levels in factors)
        samples[label if len(label) > 1 else label[0]] = rows.response.take(places)
    return samples
