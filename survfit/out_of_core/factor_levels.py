"""What some partitions show of one factor of a formula, and the coding that all of them share."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from survfit.exceptions import DataError
from survfit.formula.design import learn_factor, open_levels
from survfit.formula.factors import is_text, refuse_numbers_as_text
from survfit.formula.functions import Categorical
from survfit.formula.memory import Learnt
from survfit.formula.table import Table
from survfit.utils.limits import MAX_COLUMNS


@dataclass(frozen=True)
class FactorLevels:
    """A factor whose levels may still be open."""

    code: str
    learnt: Learnt
    #: Whether it is wrapped in C(), and with which contrast.
    declared: bool
    contrast: Any
    #: The number of columns or of given levels, and those levels; 0 and None if they are open.
    width: int = 0
    levels: list[Any] | None = None
    #: If open: each distinct ``value`` and its ``count``, under the label of its first row.
    seen: pd.DataFrame | None = None
    #: A categorical column's categories, and whether they are in sorted order.
    categories: list[Any] | None = None
    in_order: bool = True

    @classmethod
    def of(cls, code: str, value: Any, learnt: Learnt, table: Table) -> Self:
        """Describe a factor's value in one partition."""
        declared = isinstance(value, Categorical)
        found = cls(code, learnt, declared, value.contrast if declared else None)
        column = open_levels(value, code, table)
        if column is None:
            values, levels = learn_factor(value, code, table)
            return replace(found, width=len(values if levels is None else levels), levels=levels)
        if column.hasnans:
            learn_factor(Categorical(column), code, table)  # refuses, and names the rows
        codes = pd.factorize(column)[0]
        first = np.flatnonzero(~pd.Series(codes).duplicated())[: MAX_COLUMNS + 1]
        counts = np.bincount(codes)[: len(first)]
        seen = column.iloc[first].astype(object).to_frame("value").assign(count=counts)
        if not isinstance(column.dtype, pd.CategoricalDtype):
            return replace(found, seen=seen)
        order = column.cat.categories
        in_order = order.is_monotonic_increasing
        return replace(found, seen=seen, categories=order.tolist(), in_order=in_order)

    def joined(self, other: Self) -> Self:
        """Add what later partitions show."""
        if (self.width, self.levels) != (other.width, other.levels):
            raise DataError(
                f"{self.code!r} is not of one type in all partitions of the Dask frame, as when "
                "it is numeric in some and text in others. Give it one with .astype()."
            )
        if self.seen is None or other.seen is None:
            return self
        both = pd.concat([self.seen, other.seen])
        counts = np.bincount(pd.factorize(both["value"])[0], both["count"])
        seen = both[~both["value"].duplicated().to_numpy()].assign(count=counts)
        categories = None
        if self.categories is not None and other.categories is not None:
            longer, shorter = sorted([self.categories, other.categories], key=len, reverse=True)
            categories = list(dict.fromkeys([*longer, *shorter]))
        in_order = self.in_order and other.in_order
        seen = seen.iloc[: MAX_COLUMNS + 1]
        return replace(self, seen=seen, categories=categories, in_order=in_order)

    def settled(self) -> dict[str, Any]:
        """Return the factor as a `Design` keeps it, once all partitions have been seen."""
        factor = {"learnt": self.learnt, "rowwise": True}
        if self.seen is None:
            return factor | {"levels": self.levels, "width": self.width}
        column = self.seen["value"]
        if not self.declared and self.categories is None and is_text(column):
            try:
                refuse_numbers_as_text(column, self.code, counts=self.seen["count"].to_numpy())
            except DataError as error:
                raise DataError(f"{error} (Each value's first row is named.)") from None
        if len(column) > MAX_COLUMNS:
            raise DataError(
                f"{self.code!r} has more than {MAX_COLUMNS:,} levels, which is the limit on the "
                "columns of a design. If it is an ID, leave it out."
            )
        if self.categories is not None and not self.in_order:
            column = column.astype(pd.CategoricalDtype(self.categories))
        _, levels = learn_factor(Categorical(column), self.code, Table(self.seen))
        return factor | {"levels": levels, "width": len(levels or ())}
