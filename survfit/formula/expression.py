"""Evaluate one piece of a formula on the data."""

import ast
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from survfit.censoring.columns import as_numbers
from survfit.exceptions import DataError
from survfit.formula.factors import NUMBERS, is_text, refuse_numbers_as_text
from survfit.formula.functions import namespace
from survfit.formula.table import Table
from survfit.utils.options import nearest

# An expression that uses one of these deals with missing values itself.
_HANDLE_MISSING = {
    *("isna", "notna", "isnull", "notnull", "fillna", "combine_first"),
    *("isnan", "isfinite", "nan_to_num", "fmin", "fmax"),
}
# A call to one of these sums up a column, as in x - x.mean(). New data get the fit's value.
SUMMARIES = {
    *("mean", "median", "std", "var", "min", "max", "sum", "quantile", "percentile", "average"),
    *("nanmean", "nanmedian", "nanstd", "nanmin", "nanmax", "ptp"),
}
# What to write for the functions of R's formulas.
_FROM_R = {
    "strata": 'For a spread that differs by group, use scale_formula="~ group".',
    "cluster": 'Use the options cov_type="cluster" and cluster="column".',
    "factor": "Write C(x) for a factor.",
    "ns": "Write cr(x, df=4, constraints='center') for a natural spline.",
    "poly": "Write x + I(x ** 2) for a polynomial.",
}
#: What each stateful transform of an expression learnt from the data, in the order of the calls.
Learnt = list[dict[str, Any]]


def quoted_name(node: ast.AST) -> Hashable | None:
    """Return the column that ``Q("...")`` names, or None for any other node."""
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=name)]):
            return name
    return None


def bare_name(node: ast.AST) -> Hashable | None:
    """Return the name that a node consists of, or None if it is more than a name."""
    return node.id if isinstance(node, ast.Name) else quoted_name(node)


def names_in(node: ast.AST) -> Iterator[Hashable]:
    """Yield the names that a node reads as values, as opposed to those that it calls."""
    name = bare_name(node)
    if name is not None:
        yield name
        return
    for child in ast.iter_child_nodes(node):
        if not (isinstance(node, ast.Call) and child is node.func and isinstance(child, ast.Name)):
            yield from names_in(child)


def handles_missing(node: ast.AST) -> bool:
    """Whether an expression says for itself what a missing value means."""
    return any(getattr(each, "attr", None) in _HANDLE_MISSING for each in ast.walk(node))


class _SeparateCalls(ast.NodeTransformer):
    """Look called names up apart from the data, so that a column may be called `C` or `log`.

    Calls that sum up a column are routed through the expression's memory.
    """

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.func, ast.Name):
            name = ast.Constant(node.func.id)
            node.func = ast.Call(ast.Name("__function__", ast.Load()), [name], [])
        elif getattr(node.func, "attr", None) in SUMMARIES:
            return ast.Call(ast.Name("__remember__", ast.Load()), [node], [])
        return node


class Expression:
    """A piece of a formula, which is trusted code."""

    def __init__(self, code: str) -> None:
        self.code = code
        try:
            self.node = ast.parse(f"({code}\n)", mode="eval").body
        except SyntaxError:
            raise DataError(
                f"Can't read {code!r} in the formula. Put a column name that has spaces or "
                "symbols, or is a Python keyword, in backticks, as in `load (kN)`."
            ) from None
        tree = _SeparateCalls().visit(ast.parse(f"({code}\n)", mode="eval"))
        self._compiled = compile(ast.fix_missing_locations(tree), "<formula>", "eval")
        nodes = list(ast.walk(self.node))
        operations = [node for node in nodes if isinstance(node, ast.BinOp)]
        if any(
            isinstance(n.op, ast.BitXor) and isinstance(n.right, ast.Constant) for n in operations
        ):
            raise DataError(f"In {code!r}, ^ is not a power. Write a square as I(x ** 2).")
        self._multiplies = any(isinstance(n.op, ast.Mult | ast.Pow) for n in operations)
        local = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        local |= {n.arg for n in nodes if isinstance(n, ast.arg)}
        #: The column, if the expression is nothing but a column's name.
        self.bare = bare_name(self.node)
        self.names = [name for name in dict.fromkeys(names_in(self.node)) if name not in local]
        self.handles_missing = handles_missing(self.node)
        self._quoted = {quoted_name(node) for node in nodes} | {self.bare}

    def columns(self, table: Table, context: Mapping[str, Any]) -> list[Hashable]:
        """Return the data's columns that the expression reads; refuse a name that is nowhere."""
        known = namespace()
        return [
            table.spelt(name)
            for name in self.names
            if name in table
            or not (name in context or (name in known and name not in self._quoted))
        ]

    def evaluate(
        self,
        table: Table,
        columns: list[Hashable],
        context: Mapping[str, Any],
        learnt: Learnt | None = None,
    ) -> tuple[Any, Learnt]:
        """Return the value, and what its stateful transforms learnt.

        Only `columns` are taken from the table. Given `learnt`, nothing is learnt anew.
        """
        names = [name for name in self.names if name in table and table.spelt(name) in columns]
        if self.bare is not None and names:
            return table[self.bare], []
        data = {name: _plain(table[name], self._multiplies) for name in names}
        known, used = {**namespace(), **context, "Q": data.__getitem__}, list[dict[str, Any]]()

        def function(name: str) -> Any:
            if name not in known:
                advice = f"{nearest(name, known)} Pass your own functions in context=.".strip()
                raise DataError(
                    f"The formula calls {name}(), which it doesn't know. "
                    + _FROM_R.get(name, advice)
                )
            kind = getattr(known[name], "__patsy_stateful_transform__", None)
            return known[name] if kind is None else _stateful(kind, learnt, used)

        def remember(value: Any) -> Any:
            if not isinstance(value, int | float | np.number):
                return value
            used.append({"value": float(value)} if learnt is None else learnt[len(used)])
            return value if learnt is None else used[-1]["value"]

        hooks = {"__function__": function, "__remember__": remember, "__builtins__": {}}
        scope: dict[Any, Any] = {**known, **data, **hooks}
        try:
            with np.errstate(all="ignore"):
                return eval(self._compiled, scope), used
        except DataError:
            raise
        except Exception as error:
            for name, column in data.items():
                if is_text(column):
                    refuse_numbers_as_text(column, str(name))
            if isinstance(error, NotImplementedError) and "outermost knots" in str(error):
                raise DataError(
                    f"{self.code!r} is not defined outside the range of the data that it was "
                    "fitted to. Widen it with lower_bound= and upper_bound=, or use cr(), which "
                    "goes on as a straight line."
                ) from None
            raise DataError(f"Can't evaluate {self.code!r} in the formula: {error}") from error


@lru_cache(maxsize=4096)
def expression(code: str) -> Expression:
    """Return the expression for some code, compiling it only once."""
    return Expression(code)


def _plain(column: pd.Series, multiplied: bool) -> pd.Series:
    """Give numbers and booleans a numpy dtype, in which arithmetic means what it says.

    Narrow integers would wrap round, as would any in a large product, and ~ on a boolean that is
    kept as an object gives -1 or -2.
    """
    kind = column.dtype.kind
    if column.dtype == object:
        found = pd.api.types.infer_dtype(column, skipna=True)
        if found == "boolean":
            return column.astype("boolean" if column.hasnans else bool)
        kind = "i" if found == "integer" else "f" if found in NUMBERS else kind
    if kind not in "fiu" or column.dtype == float or (column.dtype == np.int64 and not multiplied):
        return column
    if kind == "f" or multiplied or column.hasnans:
        return pd.Series(as_numbers(column, str(column.name)), column.index, name=column.name)
    return column.astype(np.int64)


def _stateful(kind: type, learnt: Learnt | None, used: Learnt) -> Callable[..., Any]:
    """Wrap one call of a transform such as `bs`, keeping its state as plain data."""

    def call(*args: Any, **options: Any) -> Any:
        transform = kind()
        if learnt is None:
            transform.memorize_chunk(*args, **options)
            transform.memorize_finish()
        else:
            vars(transform).update(learnt[len(used)])
        used.append(dict(vars(transform)))
        return transform.transform(*args, **options)

    return call
