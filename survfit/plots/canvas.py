"""What all plots share: the axes, colours, plain text, the legend and the thinning of points."""

import importlib
from typing import Any

import numpy as np

from survfit.exceptions import DataError
from survfit.utils.types import Array

# The colours of Okabe and Ito without the yellow, then some of Tol's; both sets were chosen for
# colour-blind readers. Each has its own marker too.
COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"),
    *("#000000", "#882255", "#999933", "#332288", "#888888", "#117733"),
)
MARKERS = "os^Dv<Ph>Xp*"
GREY = "#555555"
#: Groups that one plot can tell apart.
MOST_GROUPS = len(COLOURS)
_OWN = "survfit"


def axes(ax: Any, height: float = 4.4) -> Any:
    """Return the caller's axes, or those of a new figure."""
    if ax is None:
        try:
            pyplot = importlib.import_module("matplotlib.pyplot")
        except ImportError as error:
            raise ImportError(
                'Plots need matplotlib. Install it with: pip install "survfit[plot]"'
            ) from error
        figure, ax = pyplot.subplots(figsize=(6.8, height), layout="constrained")
        figure.set_gid(_OWN)
    elif not hasattr(ax, "get_legend_handles_labels"):
        raise DataError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
    return ax


def plain(text: object, most: int = 70) -> str:
    """Return a user's text so that matplotlib shows it as it is, cut to a length that fits."""
    from matplotlib import rcParams

    words = " ".join(str(text).split())
    words = words if len(words) <= most else words[: most - 1] + "…"
    if rcParams["text.parse_math"]:
        words = words.replace("$", r"\$")
    return "\u200b" + words if words.startswith("_") else words  # a legend would leave it out


def percent(share: float) -> str:
    """Write a share as a percentage."""
    return np.format_float_positional(100 * share, 10, fractional=False, trim="-") + "%"


def next_style(ax: Any) -> tuple[str, str]:
    """Return a colour and a marker that no labelled item of the axes has had."""
    used = len(ax.get_legend_handles_labels()[0]) % MOST_GROUPS
    return COLOURS[used], MARKERS[used]


def thinned(ax: Any, x: Array, y: Array, cells: int) -> tuple[Array, Array]:
    """Keep the first point in each cell of a grid over the plot, so that outliers all stay."""
    if len(x) <= 2000:
        return x, y
    scaled = ax.transScale.transform(np.column_stack([x, y]))
    shown = np.flatnonzero(np.isfinite(scaled).all(axis=1))
    scaled = scaled[shown] - scaled[shown].min(axis=0)
    column, row = (scaled / (scaled.max(axis=0) + 1e-300) * (cells - 1)).astype(int).T
    first = np.full(cells * cells, len(x))
    np.minimum.at(first, column * cells + row, shown)
    kept = np.sort(first[first < len(x)])
    return x[kept], y[kept]


def points(ax: Any, x: Array, y: Array, cells: int = 110, **style: Any) -> None:
    """Draw markers, which are small if there are many. The scales must have been set."""
    size = 4.5 if len(x) <= 200 else 3.0 if len(x) <= 2000 else 1.8
    ax.plot(*thinned(ax, x, y, cells), ls="none", ms=size, mew=size / 5, zorder=3, **style)


def finish(
    ax: Any, title: str, x: str, y: str, heading: str | None = None, corner: str = "best"
) -> Any:
    """Label the axes, and add a legend: beside the plot if it is long and the figure is ours."""
    from matplotlib.lines import Line2D

    ax.set_title(plain(title), loc="left", fontsize="medium")
    ax.set(xlabel=plain(x), ylabel=plain(y, 50), axisbelow=True)
    ax.grid(color="#E4E4E4", linewidth=0.6)
    count = len(ax.get_legend_handles_labels()[0])
    if count:
        place: dict[str, Any] = {"loc": corner, "framealpha": 0.85, "edgecolor": "none"}
        if count > 3 and ax.figure.get_gid() == _OWN:
            place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
        heading = plain(heading, 40) if heading else None
        legend = ax.legend(title=heading, fontsize="small", title_fontsize="small", **place)
        for handle in legend.legend_handles:
            if isinstance(handle, Line2D) and handle.get_marker() != "_":
                handle.set(markersize=4.5, markeredgewidth=0.9, alpha=1)
    return ax
