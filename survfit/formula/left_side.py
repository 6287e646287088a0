"""Evaluate the left side of a formula, and find the rows that it lacks values for."""

import ast
import re
from collections.abc import Hashable, Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from survfit.censoring import RESPONSES, Response, as_response
from survfit.exceptions import DataError, warn
from survfit.formula.expression import bare_name, expression, handles_missing, names_in
from survfit.formula.factors import is_factor
from survfit.formula.table import Table
from survfit.utils.labels import folded, warn_of_near_twins
from survfit.utils.options import listing

CENSORED_FLAG = re.compile(
    r"((is|was|right|r)[\W_]?)*"
    r"(cens(or(ed|ing|ship)?)?|cnsr|susp(end(ed)?|ension)?|alive|surviv(ed|or|ing)|running|working)"
    r"[\W_]?(flag|ind(icator)?|status|code|yn)?",
    re.IGNORECASE,
)
#: Distinct values that are kept of what a left side compares.
MOST_VALUES = 1000
#: For the code of a column and the constants that it is compared with, its distinct values.
Comparisons = dict[tuple[str, tuple[Any, ...]], list[Any]]
_YES_NO = (("yes", "no"), ("y", "n"), ("true", "false"), ("t", "f"), ("1", "0"))


def _computed_arguments(node: ast.AST) -> list[ast.AST]:
    """Return the parts whose missing inputs the response can't see, as in ``status == "F"``."""
    if not (isinstance(node, ast.Call) and getattr(node.func, "id", None) in RESPONSES):
        return [node]
    options = {each.arg: each.value for each in node.keywords}
    arguments: list[ast.AST] = [*node.args, *options.values()]
    if getattr(options.get("type"), "value", "") in (
        "interval",
        "interval2",
    ):  # missing bounds are open ends
        arguments = [*node.args[2:], *(v for k, v in options.items() if k not in ("time", "time2"))]
    return [each for each in arguments if bare_name(each) is None]


def compared_columns(code: str, table: Table) -> list[Hashable]:
    """Return the columns of a left side whose gaps would go unseen, as in ``status == "F"``."""
    arguments = [a for a in _computed_arguments(expression(code).node) if not handles_missing(a)]
    return [table.spelt(name) for each in arguments for name in names_in(each) if name in table]


def _compared_pairs(node: ast.AST) -> Iterator[tuple[ast.AST, ast.AST]]:
    """Yield the two sides of each test of equality, in both orders."""
    for each in ast.walk(node):
        match each:
            case ast.Compare(left=a, ops=[ast.Eq() | ast.NotEq()], comparators=[b]):
                yield from ((a, b), (b, a))
            case ast.Call(func=ast.Attribute(attr="isin"), args=[a, b]):
                yield a, b
            case ast.Call(func=ast.Attribute(value=a, attr="isin" | "eq" | "ne"), args=[b]):
                yield a, b


@lru_cache(maxsize=256)
def _compared_codes(code: str) -> list[tuple[str, str]]:
    return [(ast.unparse(a), ast.unparse(b)) for a, b in _compared_pairs(expression(code).node)]


def comparisons(code: str, table: Table, context: Mapping[str, Any]) -> Comparisons:
    """Return what a left side compares with constants."""
    found: Comparisons = {}
    for pair in _compared_codes(code):
        side, other = map(expression, pair)
        reads = [[name for name in each.names if name in table] for each in (side, other)]
        if not reads[0] or reads[1] or any(name not in context for name in other.names):
            continue
        wanted = other.evaluate(table, [], context)[0]
        wanted = [*wanted] if np.iterable(wanted) and not isinstance(wanted, str) else [wanted]
        compared = expression(f"I({side.code}) if 0 == 0 else 0")  # read as a comparison reads it
        value = compared.evaluate(table, [*map(table.spelt, reads[0])], context)[0]
        if np.ndim(value) == 1 and len(wanted) < len(table) + MOST_VALUES:
            column = pd.Series(value).dropna()
            declared = isinstance(column.dtype, pd.CategoricalDtype)
            distinct = column.cat.categories if declared else column.unique()
            found[side.code, tuple(wanted)] = distinct[:MOST_VALUES].tolist()
    return found


def _alike(value: Any) -> Any:
    """Return one form for values that differ only by being text, or by case or padding."""
    if not isinstance(value, str):
        return value
    number = pd.to_numeric(value.strip(), errors="coerce")
    return {"true": 1, "false": 0}.get(folded(value), folded(value) if pd.isna(number) else number)


def check_comparisons(found: Comparisons, fitting: bool) -> None:
    """Refuse a comparison that can't match. When `fitting`, warn of one that just doesn't."""
    for (code, wanted), values in found.items():
        words = [value for value in values if isinstance(value, str)]
        warn_of_near_twins(words, code)
        absent = [each for each in wanted if each not in values and not pd.isna(each)]
        if not absent or not 0 < len(values) < MOST_VALUES:
            continue
        problem = f"The response compares {code!r} with {listing(absent)}, but it holds "
        problem += listing(values) + (", so no row matches" if len(absent) == len(wanted) else "")
        meant = [value for value in values if _alike(value) in map(_alike, absent)]
        if meant and not set(meant) <= set(wanted):
            raise DataError(f"{problem}. Write {listing(meant)}, as the data have it.")
        if len(absent) < len(wanted):
            continue
        if all(isinstance(a, str) != isinstance(b, str) for a in absent for b in values):
            raise DataError(f"{problem}. Text never equals a number or a boolean.")
        if fitting and (words or len(values) > 1):
            warn(f"{problem}. If that isn't so, correct the comparison.")


def read_response(
    code: str, table: Table, context: Mapping[str, Any]
) -> tuple[Response, dict[Hashable, bool]]:
    """Return the response and the columns it reads, each with whether gaps in it drop a row."""
    left = expression(code)
    columns = dict.fromkeys(left.columns(table, context), False)
    for name in compared_columns(code, table):
        columns[name] = True
    if isinstance(left.node, ast.BinOp) and isinstance(left.node.op, ast.Add):
        raise DataError(
            f"The left side {code!r} is a sum. For a time and an event, write Surv(time, event); "
            f"if the sum is the time, write Surv({code})."
        )
    response = as_response(left.evaluate(table, list(columns), context)[0], code)
    if len(response) != len(table):
        raise DataError(f"{code!r} has {len(response):,} rows, but the data have {len(table):,}.")
    if response.title == response.names["time"]:
        response.title = _title(left.node, response.title)
    event = response.names.get("event", "")
    if columns.get(event) is False and CENSORED_FLAG.fullmatch(event):
        warn_of_reversed_flag(event, table[event])
    return response, columns


def _title(node: ast.AST, name: str) -> str:
    """Return the code of the time, which is more than its column's name in ``Surv(t / 24)``."""
    if isinstance(node, ast.Call) and getattr(node.func, "id", None) in RESPONSES:
        if not node.args:
            return name
        late_entry = getattr(node.func, "id", None) == "Surv" and len(node.args) == 3
        if any(getattr(each.value, "value", None) == "interval" for each in node.keywords):
            return name
        node = node.args[late_entry]
    return name if bare_name(node) is not None else ast.unparse(node)


def warn_of_reversed_flag(name: str, column: pd.Series) -> None:
    """Warn of yes or true in a column whose name says that it marks the survivors."""
    if not is_factor(column) or column.dtype.kind == "b":
        yes, no = "1", "0"
    else:
        words = {str(value).strip().casefold(): repr(value) for value in column.unique().tolist()}
        pairs = [pair for pair in _YES_NO if pair[0] in words]
        if not pairs:
            return
        yes, no = (words.get(word, repr(word)) for word in pairs[0])
    warn(
        f"The event column is called {name!r}, but {yes} is read as a failure. If it marks "
        f"survivors, write Surv(t, {name} == {no}); if failures, Surv(t, {name} == {yes})."
    )
