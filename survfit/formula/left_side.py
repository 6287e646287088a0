"""Evaluate the left side of a formula, and find the rows that it lacks values for."""

import ast
import re
from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from survfit.censoring import RESPONSES, Response, as_response
from survfit.exceptions import DataError, warn
from survfit.formula.expression import bare_name, expression, handles_missing, names_in
from survfit.formula.factors import is_factor, is_text, warn_of_near_twins
from survfit.formula.table import Table

CENSORED_FLAG = re.compile(r"(is_?|was_?)?(censored|suspended|alive|survived)", re.IGNORECASE)
_YES_NO = (("yes", "no"), ("y", "n"), ("true", "false"), ("t", "f"), ("1", "0"))


def _computed_arguments(node: ast.AST) -> list[ast.AST]:
    """Return the parts whose missing inputs the response can't see, as in ``status == "F"``."""
    if not (isinstance(node, ast.Call) and getattr(node.func, "id", None) in RESPONSES):
        return [node]
    options = {each.arg: each.value for each in node.keywords}
    arguments: list[ast.AST] = [*node.args, *options.values()]
    if getattr(options.get("type"), "value", None) == "interval2":  # missing bounds are open ends
        arguments = [*node.args[2:], *(v for k, v in options.items() if k not in ("time", "time2"))]
    return [each for each in arguments if bare_name(each) is None]


def compared_columns(code: str, table: Table) -> list[Hashable]:
    """Return the columns of a left side whose gaps would go unseen, as in ``status == "F"``."""
    arguments = [a for a in _computed_arguments(expression(code).node) if not handles_missing(a)]
    return [table.spelt(name) for each in arguments for name in names_in(each) if name in table]


def read_response(
    code: str, table: Table, context: Mapping[str, Any]
) -> tuple[Response, dict[Hashable, bool]]:
    """Return the response and the columns it reads, each with whether gaps in it drop a row."""
    left = expression(code)
    columns = dict.fromkeys(left.columns(table, context), False)
    for name in compared_columns(code, table):
        columns[name] = True
        if is_text(table[name]):
            warn_of_near_twins(table[name].unique(), str(name))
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
