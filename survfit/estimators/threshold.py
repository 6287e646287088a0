"""What a regression adds for thresholds."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from survfit.estimators.grid import Grid
from survfit.estimators.likelihood import LikelihoodEstimator
from survfit.estimators.quantity import predict_quantity
from survfit.exceptions import DataError
from survfit.formula.model_data import Rows
from survfit.intervals.dispatch import find_limits
from survfit.intervals.estimand import Estimand
from survfit.intervals.options import IntervalOptions, Limits
from survfit.intervals.threshold import future_life, threshold_limits
from survfit.models.threshold import Threshold
from survfit.models.threshold_profile import curve
from survfit.plots import regions
from survfit.plots.canvas import axes
from survfit.utils.options import probability
from survfit.utils.types import Array


class Thresholds(LikelihoodEstimator):
    """A part of `Regression`. With a known threshold, all inference is the plain fit's to t - c."""

    def _learn(self, options: dict[str, Any], rows: Rows) -> dict[str, Any]:
        learnt, threshold = super()._learn(options, rows), options.get("threshold", False)
        known = isinstance(options["fixed"], Mapping) and "threshold" in options["fixed"]
        if not isinstance(threshold, bool | np.bool_):
            raise DataError(
                f"threshold must be True or False; got {threshold!r}. For a known value, use "
                'threshold=True with fixed={"threshold": ...}.'
            )
        if known and not threshold and "threshold" not in rows.table.names:
            raise DataError('fixed={"threshold": ...} needs threshold=True as well.')
        if threshold and not known and options["cov_type"] == "expected":
            raise DataError(
                'The expected information may be infinite for a threshold. Use cov_type="observed".'
            )
        return learnt | {"threshold": {"known": known}} if threshold else learnt

    def _find_limits(self, estimand: Estimand, request: IntervalOptions) -> Limits:
        fit, model = self._fitted, self._fitted.model
        if not isinstance(model, Threshold):
            return super()._find_limits(estimand, request)
        if model.known:
            return find_limits(fit.plain, estimand, request)
        return threshold_limits(fit, estimand, request)

    def _quantity(
        self, kind: str, grid: Grid, request: IntervalOptions | None
    ) -> tuple[Array, Limits | None]:
        fit, model = self._fitted, self._fitted.model
        if not isinstance(model, Threshold):
            return super()._quantity(kind, grid, request)
        if not model.known:
            hooks = self._distributions, self._find_limits, future_life
            return predict_quantity(fit, kind, grid, request, *hooks)
        c, times = fit.coordinates.origin[-1], grid.columns.keys() & {"t", "age"}
        if grid.columns.keys() - times - {"p"}:
            return super()._quantity(kind, grid, request)
        columns = grid.columns | {name: np.maximum(grid.columns[name] - c, 0) for name in times}
        plain = self._with(fit.plain)
        values, limits = plain._quantity(kind, replace(grid, columns=columns), request)
        for each in [values] if limits is None else [values, limits.lower, limits.upper]:
            if kind == "hazard":
                each[grid.given(slice(None))["t"] < c] = 0.0
            elif kind != "survival":
                each += c
        return values, limits

    def plot_profile(self, parm: str, *, level: float = 0.95, ax: Any = None) -> Any:
        # The threshold's profile is too lopsided for steps in standard errors.
        model = self._fitted.model
        if not isinstance(model, Threshold) or model.known or parm != "threshold":
            return super().plot_profile(parm, level=level, ax=ax)
        height = 2 * special.chdtri(1, 1 - probability("level", level))
        with np.errstate(all="ignore"):
            return regions.profile(axes(ax), *curve(self._fitted, height), level, parm, False)

    plot_profile.__doc__ = LikelihoodEstimator.plot_profile.__doc__
