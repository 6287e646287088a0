"""Evaluate the left side of a formula, and find the rows that it lacks values for."""

import ast
import re
from collections.abc import Hashable, Mapping
from typing import Any

from survfit.censoring import RESPONSES, Response, as_response
from survfit.exceptions import DataError, warn
from survfit.formula.expression import bare_name, expression, handles_missing, names_in
from survfit.formula.factors import is_text, warn_of_near_twins
from survfit.formula.table import Table

_CENSORED_FLAG = re.compile(r"(is_?|was_?)?(censored|suspended)", re.IGNORECASE)


def _computed_arguments(node: ast.AST) -> list[ast.AST]:
    """Return the parts whose missing inputs the response can't see, as in ``status == "F"``."""
    if not (isinstance(node, ast.Call) and getattr(node.func, "id", None) in RESPONSES):
        return [node]
    options = {each.arg: each.value for each in node.keywords}
    arguments: list[ast.AST] = [*node.args, *options.values()]
    if getattr(options.get("type"), "value", None) == "interval2":  # missing bounds are open ends
        arguments = [*node.args[2:], *(v for k, v in options.items() if k not in ("time", "time2"))]
    return [each for each in arguments if bare_name(each) is None]


def read_response(
    code: str, table: Table, context: Mapping[str, Any]
) -> tuple[Response, dict[Hashable, bool]]:
    """Return the response and the columns it reads, each with whether gaps in it drop a row."""
    left = expression(code)
    columns = dict.fromkeys(left.columns(table, context), False)
    for argument in _computed_arguments(left.node):
        for name in names_in(argument):
            if name in table and not handles_missing(argument):
                columns[table.spelt(name)] = True
                if is_text(table[name]):
                    warn_of_near_twins(table[name].unique(), str(name))
    response = as_response(left.evaluate(table, list(columns), context)[0], code)
    if len(response) != len(table):
        raise DataError(f"{code!r} has {len(response):,} rows, but the data have {len(table):,}.")
    event = response.names.get("event", "")
    if (
        _CENSORED_FLAG.fullmatch(event)
        and columns.get(event) is False
        and not is_text(table[event])
    ):
        warn(
            f"The event column is called {event!r}, but 1 or True is read as a failure. If it "
            f"marks survivors, write Surv(t, {event} == 0); if failures, Surv(t, {event} == 1)."
        )
    return response, columns
