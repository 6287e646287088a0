"""Read a joint sample, fit it, and keep the result as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from survfit.censoring import JointProgressive
from survfit.estimators.grid import Grid, make_grid
from survfit.exceptions import DataError, NoMaximumError
from survfit.formula import Table, select_rows
from survfit.formula.factors import code_levels, plain_level
from survfit.solvers.joint_weibull import JointFit, estimate
from survfit.utils.types import Array

# The variance of a rate holds its square, which must be a floating-point number.
_MOST_LOG_RATE = 340


def read_joint(
    formula: str | None, X: Any, y: Any, sample_weight: Any, context: Mapping[str, Any] | None
) -> JointProgressive:
    """Return the response, after refusing all that the model has no place for."""
    if sample_weight is not None:
        raise DataError("JointWeibull takes no weights: each row is one failure of the test.")
    rows = select_rows(formula, X, y, context=context)
    response, (right,) = rows.response, rows.rights
    if not isinstance(response, JointProgressive):
        raise DataError(
            f"JointWeibull needs a JointProgressive(time, line, removed, n) response; got "
            f"{response.kind}. For two samples that were censored apart, use WeibullAFT with the "
            "line as a covariate."
        )
    if any(right.terms) or right.offsets:
        raise DataError(
            'JointWeibull has no covariates. End the formula with "~ 1", or use fit(None, y).'
        )
    response.refuse(
        response.time <= 0,
        f"{response.names['time']!r} is not above 0",
        "Weibull lives are positive.",
        response.time,
    )
    return response


def ordered(response: JointProgressive) -> tuple[Array, Array, Array]:
    """Return the log times, the lines (0 or 1) and the units lost by a line, by failure."""
    time, line, removed = (response.columns[k][response.order] for k in ("time", "line", "removed"))
    return np.log(time), line.astype(np.intp), removed + 1


@dataclass(frozen=True, eq=False)
class FittedJoint:
    """A fitted joint sample. Changing the estimator's options later doesn't change this."""

    fit: JointFit
    lines: list[Any]
    #: The name of the column of lines, and the unit of any timedeltas.
    line_name: str
    unit: str | None
    #: The estimator's options when it was fitted.
    options: dict[str, Any]

    @classmethod
    def of(cls, response: JointProgressive, options: dict[str, Any]) -> Self:
        """Fit a response by ``options["method"]``."""
        y, line, counts = ordered(response)
        lines, name = [plain_level(each) for each in response.lines], response.names["line"]
        if len(lines) < 2:
            raise NoMaximumError(
                f"One line has no failures: {name!r} is {lines[0]!r} in every row, so the other "
                "line's rate has no estimate above 0. Fit this line alone with WeibullAFT and "
                "Progressive, or run the test for longer."
            )
        shape, *log_rates = estimate(y[None], line[None], counts, options["method"])[0]
        if not np.isfinite(shape):
            raise NoMaximumError(
                f"All of {response.names['time']!r} are equal, so the shape grows without limit. "
                "At least two distinct failure times are needed."
            )
        if np.abs(log_rates).max() > _MOST_LOG_RATE:
            raise DataError(
                f"With a shape of {shape:.4g}, the rates are about exp({log_rates[0]:.0f}), too "
                f"extreme for floating point. Divide {response.names['time']!r} by a typical "
                f"life, such as {np.exp(y[-1]):.3g}."
            )
        fit = JointFit(y, line, counts, options["method"], float(shape), np.array(log_rates))
        return cls(fit, lines, name, response.unit, options)

    def grid(self, X: Any, at: dict[str, Any], age: Any) -> Grid:
        """Lay out a prediction for both lines, for some labels, or for a table's rows."""
        name = self.line_name
        if X is None:
            X = pd.DataFrame({name: self.lines}, pd.Index(self.lines, name=name))
        elif isinstance(X, pd.Series):
            X = X.to_frame(name)
        elif np.isscalar(X) or (isinstance(X, list | tuple | np.ndarray) and np.ndim(X) == 1):
            X = {name: X}
        table = Table(X, 1, [name])
        grid = make_grid(table, [table.spelt(name)], at, age, self.unit)
        grid.refuse_negative("Weibull")
        return grid

    def codes(self, labels: pd.Series) -> Array:
        """Return 0 or 1 for each label; refuse one that the fit didn't see."""
        return code_levels(labels, self.lines, self.line_name)

    def lines_of(self, grid: Grid) -> Array:
        """Return the line of each usable row of a grid."""
        return self.codes(grid.table[self.line_name])[grid.source]

    def state(self) -> dict[str, Any]:
        """Return all this as built-in values and arrays."""
        return {**vars(self), "fit": self.fit._asdict()}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """Rebuild from `state()`."""
        return cls(**{**state, "fit": JointFit(**state["fit"])})
