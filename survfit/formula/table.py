"""One view of the things that people pass as data: frames, dicts, Polars frames and arrays."""

import copy
import os
import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from survfit.censoring.responses.columns import as_series, number_rows, warn_if_reordered
from survfit.exceptions import DataError
from survfit.utils.lazy import refuse_dask
from survfit.utils.options import listing, nearest
from survfit.utils.types import Array


def _as_matrix(data: Any) -> Array:
    if sparse.issparse(data):
        raise DataError("Sparse data are not supported. Pass X.toarray().")
    if isinstance(data, str | os.PathLike):
        raise DataError(f"X must be the data, not {data!r}. Read a file with pd.read_csv first.")
    if isinstance(data, np.ma.MaskedArray):
        data = np.where(np.ma.getmaskarray(data), np.nan, data.data)
    matrix = np.asarray(data)
    if matrix.ndim == 0 and matrix.dtype.kind in "fiu":
        raise DataError(
            f"X holds the covariates, and can't be the single number {data}. Name their column, as "
            f'in {{"x": {data}}}. If it is a share or a time to predict at, write p= or t=.'
        )
    if matrix.ndim != 2:
        raise DataError(
            "X must be a data frame, a dict of columns or a 2-D array; got a "
            f"{type(data).__name__} with {matrix.ndim} dimension(s). Reshape your data with "
            "X.reshape(-1, 1) if it is one covariate, or use fit(None, y) if there are none. "
            "Times and events go together, as in fit(None, sf.Surv(time, event))."
        )
    if matrix.dtype.kind == "c":
        raise DataError("Complex data not supported: X must hold real numbers.")
    return matrix.astype(float, copy=False) if matrix.dtype.kind in "fiub" else matrix


def _worded(series: pd.Series) -> bool:
    return series.index.inferred_type == "string"


class Positions(list[Hashable]):
    """The names x0, x1, ... that stand for the columns of an array."""


class Table:
    """Columns by name, read only when asked for. The source is never changed.

    An array's columns are called x0, x1, ..., unless `names` are given for them.
    """

    def __init__(self, data: Any, length: int = 0, names: list[Hashable] | None = None) -> None:
        #: The data as one array, if that is how they came.
        self.matrix: Array | None = None
        self._places: Array | None = None
        self._index: pd.Index | None = None
        self.names: list[Hashable] = []
        self._read: dict[Hashable, pd.Series] = {}
        refuse_dask(data)
        if isinstance(data, pd.Series) and names and data.index.isin(names).all() and _worded(data):
            data = pd.DataFrame([data]).infer_objects()  # one row, as from frame.iloc[0]
        elif isinstance(data, pd.Series) and data.name is not None:
            data = data.to_frame()
        elif isinstance(data, list) and data and isinstance(data[0], Mapping):
            data = pd.DataFrame(data)
        elif (
            not isinstance(data, pd.DataFrame)
            and hasattr(data, "collect_schema")
            and hasattr(data, "collect")
        ):
            raise DataError("X is a lazy Polars frame. Call .collect() on it first.")
        if isinstance(names, Positions) and hasattr(data, "columns"):
            frame = Table(data)  # as in scikit-learn, a frame's columns then go by position
            if len(frame.names) == len(names) and not all(name in frame for name in names):
                pairs = zip(names, frame.names, strict=True)
                data = pd.DataFrame({new: frame[old].array for new, old in pairs}, frame.index)
        self._source = data
        if isinstance(data, pd.DataFrame):
            self.names, length, self._index = list(data.columns), len(data), data.index
        elif isinstance(data, Mapping) and not sparse.issparse(data):
            self.names = list(data)
            sized = (v for v in data.values() if hasattr(v, "__len__") and not isinstance(v, str))
            length = max(map(len, sized), default=1)
            series = [(k, v) for k, v in data.items() if isinstance(v, pd.Series)]
            for name, values in series[1:]:
                warn_if_reordered(series[0][1].index, values, str(series[0][0]), str(name))
        elif getattr(getattr(data, "dtype", None), "names", None):
            self.names, length = list(data.dtype.names), len(data)
        elif hasattr(data, "columns"):  # Polars and Arrow
            self.names, length = list(getattr(data, "column_names", data.columns)), len(data)
        elif data is not None:
            self.matrix = _as_matrix(data)
            length, width = self.matrix.shape
            if names is not None and len(names) != width:
                raise DataError(
                    f"X has {width} features, but survfit is expecting {len(names)} features "
                    "as input, as in the fit. A frame or a dict needs only the columns in use."
                )
            self.names = [f"x{j}" for j in range(width)] if names is None else list(names)
        self._length = self._full_length = length

    def __len__(self) -> int:
        return self._length

    @cached_property
    def _by_spelling(self) -> dict[Hashable, Hashable]:
        # Python rewrites some characters in identifiers, such as the micro sign.
        text: dict[Any, Any] = {unicodedata.normalize("NFKC", str(n)): n for n in self.names}
        text |= {str(name): name for name in self.names}
        return {**text, **{name: name for name in self.names}}

    def __contains__(self, name: Hashable) -> bool:
        return name in self._by_spelling

    def spelt(self, name: Hashable) -> Hashable:
        """Return a column's name as the data spell it, or refuse a column that isn't there."""
        if name not in self:
            # A formula reads load.kn as an attribute of load, and load-kn as a difference.
            start = re.compile(re.escape(str(name)) + r"[^\w\s]")
            whole = [each for each in self.names if start.match(str(each))]
            quote = f" In a formula, put such a name in backticks: `{whole[0]}`." if whole else ""
            raise DataError(
                f"The data have no column {name!r}.{nearest(name, self.names)}{quote} "
                + (f"The columns are {listing(self.names)}." if self.names else "X is empty.")
                + self._misreading(name)
            )
        return self._by_spelling[name]

    def _misreading(self, wanted: Hashable) -> str:
        """Say how the file behind a frame was misread, if its columns show that."""
        if not self.names or self.matrix is not None:
            return ""
        names, start = [str(name) for name in self.names], " The file seems to have been read"
        if names[0].startswith(("ï»¿", "ÿþ", "þÿ")):
            code = "utf-8-sig" if names[0][0] == "ï" else "utf-16"
            return f'{start} in the wrong encoding: pass encoding="{code}" to read_csv.'
        if names[0].lower().startswith("sep="):
            return f"{start} with a line that names its separator: pass skiprows=1 and that sep=."
        top = self.take(np.arange(min(len(self), 30)))
        cells = [top[name].tolist() for name in dict.fromkeys(self.names[:50])]
        for row in zip(top.index, *cells, strict=True):
            words = re.split(r"\s*[;,|\t]\s*", ",".join(map(str, np.hstack(row, dtype=object))))
            if str(wanted) in words:
                return (
                    f"{start} with a title above its header, since {wanted!r} is among the "
                    "values. Pass header= or skiprows= to read_csv."
                )
        if str(wanted) in (name.lstrip() for name in names):
            return f"{start} with spaces before its names: pass skipinitialspace=True to read_csv."
        for mark in (";", "\t", "|", ",", " "):
            parts = [part.strip("\"' ") for name in names for part in name.split(mark)]
            if len(parts) > len(names) and (
                str(wanted) in parts or (mark != " " and not names[1:])
            ):
                option = r'r"\s+"' if mark == " " else repr(mark)
                return f"{start} with the wrong separator: pass sep={option} to read_csv."
        if pd.to_numeric(pd.Series(names[:2]), errors="coerce").notna().all() and all(
            isinstance(name, str) for name in self.names
        ):
            return f"{start} with data for a header: pass header=None and names= to read_csv."
        return ""

    @property
    def index(self) -> pd.Index:
        """The row labels."""
        index = pd.RangeIndex(self._full_length) if self._index is None else self._index
        return index if self._places is None else index[self._places]

    def check_order(self, other: Any, name: str) -> None:
        """Warn if a Series or a response has this frame's row labels in another order."""
        warn_if_reordered(self._index, other, "X", name)

    def __getitem__(self, name: Hashable) -> pd.Series:
        name = self.spelt(name)
        if name not in self._read:
            self._read[name] = self._column(name)
        return self._read[name]

    def _column(self, name: Hashable) -> pd.Series:
        if self.matrix is not None:
            column = pd.Series(self.matrix[:, self.names.index(name)], self.index, name=name)
            return column.infer_objects()
        values = self._source[name]
        if isinstance(values, pd.DataFrame):
            raise DataError(f"The data have {values.shape[1]} columns named {name!r}.")
        if not isinstance(self._source, pd.DataFrame):
            single = isinstance(values, str) or not hasattr(values, "__len__")
            values = as_series([values] * self._full_length if single else values, str(name))
            if len(values) != self._full_length:
                raise DataError(
                    f"Column {name!r} has {len(values):,} rows, but another has "
                    f"{self._full_length:,}."
                )
            values = values.reset_index(drop=True).rename(name)
        return as_series(values if self._places is None else values.iloc[self._places], str(name))

    def floats(self, name: Hashable | None) -> Array | None:
        """Return a column of plain floats as an array; else None."""
        if name is None or name not in self:
            return None
        if self.matrix is None:
            return self[name].to_numpy() if self[name].dtype == np.float64 else None
        return (
            self.matrix[:, self.names.index(self.spelt(name))]
            if self.matrix.dtype.kind == "f"
            else None
        )

    def take(self, places: Array) -> Self:
        """Return a view of some rows."""
        part = copy.copy(self)
        part._places = places if self._places is None else self._places[places]
        part._length, part._read = len(places), {}
        part.matrix = None if self.matrix is None else self.matrix[places]
        return part

    def groups(self, names: Iterable[Hashable]) -> Array:
        """Number the rows that are equal in the named columns."""
        return number_rows([self[name] for name in names], len(self))
