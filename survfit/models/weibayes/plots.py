"""The plot of a lower bound on life, for data with no failures to draw."""

from typing import Any

import numpy as np

from survfit.diagnostics.scene import Scene
from survfit.plots import curves
from survfit.plots.canvas import axes, percent

_SHARES = -np.expm1(-np.geomspace(1e-3, 2.5, 100))


def draw_bound(bound: Any, scene: Scene, kind: str, level: float, ax: Any) -> Any:
    """Draw the "probability", "survival" or "hazard" of the estimator `bound`.

    The side of its line that the data allow is shaded.
    """
    lines, name = [], f"{percent(round(level, 3))} bound"
    for group in scene.groups:
        label = name if group.X is None else f"{name}, {group.label}"
        grid = bound.predict_quantile(group.X, _SHARES)["estimate"].to_numpy()
        if kind == "probability":
            grid, values, band = _SHARES, grid, (grid, np.inf * grid)
        else:
            values = getattr(bound, f"predict_{kind}")(group.X, grid)["estimate"].to_numpy()
            band = (values, 1 + 0 * values) if kind == "survival" else (0 * values, values)
        lines.append(curves.Curve(label, grid, values, (grid, *band)))
    what = "probability plot" if kind == "probability" else kind
    title = f"{scene.paper.name} {what}, with no failures"
    if kind == "probability":
        return curves.probability(axes(ax), lines, scene.paper, title, scene.time, scene.heading)
    return curves.over_time(axes(ax), lines, kind, False, title, scene.time, scene.heading)
