"""Ask patsy how to code the terms of a model, without showing it the data."""

from typing import Any

import numpy as np
import patsy

from survfit.exceptions import DataError
from survfit.formula.parse import Term
from survfit.utils.types import Array

#: Columns that are products of factors: each factor's code, with its contrasts if it has levels.
Block = list[tuple[str, Array | None]]


class _StandIn:
    """A patsy factor that evaluates to one row of the right kind."""

    origin = None

    def __init__(self, code: str, value: Any) -> None:
        self.code, self.value = code, value

    def name(self) -> str:
        return self.code

    def memorize_passes_needed(self, state: Any, environment: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        return self.value


def code_terms(
    terms: tuple[Term, ...], factors: dict[str, dict[str, Any]], contrasts: dict[str, Any]
) -> tuple[list[Block], list[str], dict[str, tuple[int, int]]]:
    """Return the blocks of the design matrix, its column names, and each term's columns."""
    if all(factor["levels"] is None and factor["width"] == 1 for factor in factors.values()):
        names = [":".join(term) or "Intercept" for term in terms]
        spans = {name: (j, j + 1) for j, name in enumerate(names)}
        return [[(code, None) for code in term] for term in terms], names, spans
    stand_ins = {
        code: _StandIn(
            code,
            np.zeros((1, factor["width"]))
            if factor["levels"] is None
            else patsy.builtins.C(factor["levels"][:1], contrasts.get(code), factor["levels"]),
        )
        for code, factor in factors.items()
    }
    wanted = [patsy.Term([stand_ins[code] for code in term]) for term in terms]
    try:
        (info,) = patsy.design_matrix_builders(
            [wanted], lambda: iter([{}]), patsy.EvalEnvironment([])
        )
    except (patsy.PatsyError, ValueError) as error:
        raise DataError(f"Can't code the formula's factors: {error}") from None
    blocks = [
        [
            (
                each.code,
                part.contrast_matrices[each].matrix if each in part.contrast_matrices else None,
            )
            for each in part.factors
        ]
        for parts in info.term_codings.values()
        for part in parts
    ]
    spans = {name: (span.start, span.stop) for name, span in info.term_name_slices.items()}
    return blocks, list(info.column_names), spans
