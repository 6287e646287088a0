"""The plot of a regression's life against one of its covariates."""

import re
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd

from survfit.censoring.responses.columns import as_numbers
from survfit.diagnostics.residuals import statuses
from survfit.diagnostics.scene import (
    describe_row,
    given_rows,
    middle_unit,
    moved,
    one_row,
    split_rows,
    time_label,
)
from survfit.estimators.plotting.captions import Bands
from survfit.estimators.plotting.life import read_shares
from survfit.exceptions import DataError
from survfit.formula import Table
from survfit.formula.expression import expression
from survfit.formula.functions import ABSOLUTE_ZERO, temperature_unit
from survfit.likelihood.fit import Fit
from survfit.plots import scatter
from survfit.plots.canvas import axes, percent
from survfit.plots.curves import Curve
from survfit.utils.options import choose, listing
from survfit.utils.types import Array


def _codes(fit: Fit, name: Hashable) -> dict[str, Any]:
    """Return the levels, or None, of each piece of the formulas that reads a column."""
    levels = {c: each["levels"] for design in fit.formulas for c, each in design.factors.items()}
    return {code: each for code, each in levels.items() if name in expression(code).names}


def _stress(fit: Fit, stress: Any) -> tuple[Hashable, str | float]:
    """Return the stress's column, and the scale on which the model is a straight line in it."""
    names = fit.covariates
    numeric = [n for n in names if all(each is None for each in _codes(fit, n).values())]
    if not numeric:
        raise DataError(
            "The model has no numeric covariate to be the stress. See plot_probability."
        )
    if stress is None and len(numeric) > 1:
        raise DataError(f"Name the stress with stress=: one of {listing(numeric)}.")
    name = numeric[0] if stress is None else stress
    name = name if name in numeric else choose("stress", name, numeric)
    first = next(iter(_codes(fit, name)), "")
    column = r"(?:\w+|Q\(.*\))"
    if match := re.fullmatch(rf"arrhenius\({column}(?:, *(?:unit *= *)?['\"](\w+)['\"])?\)", first):
        return name, ABSOLUTE_ZERO[temperature_unit(match[1] or "celsius")]
    return name, "log" if re.fullmatch(rf"(np\.)?log(2|10)?\({column}\)", first) else "linear"


def _units(fit: Fit, places: Array, values: Array, row: Any, name: Any) -> scatter.Units:
    """Return some rows' lives, moved to the other covariates of `row` at their own stress."""
    theta, model = fit.estimate, fit.model
    own, stress = fit.likelihood.rows(places), values[places]
    table = Table(_along(row, name, stress))
    split = moved(own, theta, fit.likelihood_of(own.sample, table), False).by_outcome()
    status, life = statuses(split), split.time
    if split.lower is not None:
        lower = np.where(status == 3, split.lower, life)
        life = np.sqrt(lower * life) if model.positive else (lower + life) / 2
    return scatter.Units(stress[split.row], life, status, split.units)


def _along(row: pd.DataFrame, name: Hashable, values: Array) -> pd.DataFrame:
    frame = row.iloc[np.zeros(len(values), dtype=np.intp)].reset_index(drop=True)
    frame[name] = values
    return frame


def draw_life_stress(
    fit: Fit,
    predict: Callable[..., pd.DataFrame],
    data: Any,
    stress: Any,
    p: Any,
    at: Any,
    ax: Any,
    bands: Bands,
) -> Any:
    """Draw quantiles from `predict` for each combination of the other covariates."""
    (name, scale), table = _stress(fit, stress), given_rows(fit, data)
    names, values = fit.covariates, as_numbers(table[name], str(name))
    others = [each for each in names if each != name]
    parts = split_rows(table, others)
    usual = [0.5] if parts and len(parts) > 1 else [0.1, 0.5, 0.9]
    shares = read_shares(usual if p is None else p)[::-1]
    reach = np.r_[values.min(), values.max(), [] if at is None else as_numbers(at, "at")]
    if not np.isfinite(reach).all() or (scale == "log" and reach.min() <= 0):
        raise DataError(f"at must hold values that {name!r} can take; got {at!r}.")
    grid = (np.geomspace if scale == "log" else np.linspace)(reach.min(), reach.max(), 61)

    groups = []
    for places in parts or [np.arange(len(table))]:
        row = one_row(table, middle_unit(fit, places), names)
        fitted_lives = predict(_along(row, name, grid), shares)["estimate"].to_numpy()
        edges: list[Any] = [None] * len(shares)
        if bands.drawn(len(parts or [None])):
            limits = bands.limits(predict, _along(row, name, grid[::5]), shares)
            lower, upper = (each.reshape(-1, len(shares)).T for each in limits)
            edges = [(grid[::5], *each) for each in zip(lower, upper, strict=True)]
        lines = zip(fitted_lives.reshape(-1, len(shares)).T, edges, strict=True)
        curves = [Curve(describe_row(row, others), grid, *each) for each in lines]
        groups.append((_units(fit, places, values, row, name), curves))
    what = f"Time to {percent(shares[0])} failed" if len(shares) == 1 else "Life against stress"
    heading = None if parts else "For the middle unit"
    labels = bands.titled(what, curves), str(name), time_label(fit.source, fit.plan), heading
    return scatter.life_stress(axes(ax), groups, shares, scale, fit.model.positive, labels)
