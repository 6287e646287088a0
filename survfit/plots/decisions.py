"""The cost rate of an age policy against the age of replacement."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survfit.plots.canvas import finish, key, next_style, number, plain
from survfit.utils.types import Array


class Policy(NamedTuple):
    """The cost rates at some ages and with no replacement, and the row of `replacement_age`."""

    label: str
    ages: Array
    rates: Array
    never: float
    best: pd.Series


def _verdict(line: Policy, limits: str) -> str:
    best = line.best
    ends = f" ({limits} {number(best['lower'])} to {number(best['upper'])})" if limits else ""
    if np.isinf(best["estimate"]):
        doubt = limits and np.isfinite(best["lower"])
        return f"{line.label}: replacing never pays{ends if doubt else ''}"
    saving = f"{100 * best['saving']:.2g}%"
    return f"{line.label}: replace at {number(best['estimate'])}{ends}, saving {saving}"


def replacement(ax: Any, lines: Sequence[Policy], limits: str, time: str) -> Any:
    """Draw each policy's cost rate. `limits` names those of the best ages, if there are any."""
    end = lines[0].ages[-1]
    for line in lines:
        colour, best = next_style(ax)[0], line.best
        ax.plot(line.ages, line.rates, color=colour, lw=1.8, label=plain(line.label, 45))
        ax.axhline(line.never, color=colour, lw=1, ls="--", **key(ax, "Run to failure"))
        if best["estimate"] < end:
            age, rate = best["estimate"], best["cost_rate"]
            if limits:
                ends = best["lower"], min(best["upper"], 2 * end)
                ax.plot(ends, [rate] * 2, color=colour, lw=1.2, marker="|", ms=8, mew=1.4)
            style = {"marker": "D", "mfc": "white", "ms": 5.5, "mew": 1.3, "zorder": 5}
            ax.plot([age], [rate], ls="none", color=colour, **style, **key(ax, "Best age"))
    top = max(max(line.never, line.rates.min()) for line in lines)
    ax.set(xlim=(0, end), ylim=(0, 1.5 * top))
    age = "Age at replacement" + ("" if time == "time" else f", {time}")
    labels = age, "Cost rate, in planned changes per unit of time"
    notes = [_verdict(line, limits) for line in lines]
    return finish(ax, "Cost against the age of replacement", *labels, notes=notes)
