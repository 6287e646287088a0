"""Estimates that assume no family: the survivor function, and plotting positions."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from survfit.censoring import Sample, as_response
from survfit.diagnostics.positions import POSITIONS, positions
from survfit.diagnostics.product_limit import kaplan_meier, ranks_known, risk_table, survival_limits
from survfit.diagnostics.turnbull import turnbull
from survfit.exceptions import DataError, warn
from survfit.formula import select_rows, split_samples
from survfit.utils.keywords import checked_keywords
from survfit.utils.options import choose, probability


def _samples(response: Any, data: Any) -> dict[Any, Sample]:
    """Return each group's sample, or the one sample under the key None."""
    if not isinstance(response, str):
        if data is not None:
            raise DataError('data= goes with a formula, such as "Surv(time, event) ~ group".')
        return {None: select_rows(None, None, as_response(response, "response")).sample()[0]}
    samples = {label: each.sample() for label, each in split_samples(response, data).items()}
    return {None: samples["all"]} if list(samples) == ["all"] else samples


def _by_group(samples: dict[Any, Sample], columns: Callable[[Sample], Any]) -> pd.DataFrame:
    frames = {label: pd.DataFrame(columns(sample)) for label, sample in samples.items()}
    if None in frames:
        return frames[None]
    table = pd.concat(frames.values(), ignore_index=True)
    labels = pd.Series(list(frames)).repeat([len(frame) for frame in frames.values()])
    table.insert(0, "group", labels.reset_index(drop=True))
    return table


def _warn_of_break(time: float) -> None:
    warn(
        f"The estimate falls to 0 at {time:g}, where no other unit was under observation, though "
        "more entered later. Condition on reaching a later age: keep the units that did, and raise "
        "their entries to it."
    )


def _kaplan_meier(sample: Sample, tail: float) -> dict[str, Any]:
    table = risk_table(sample)
    survival, se = kaplan_meier(table)
    if not survival[:-1].all():
        _warn_of_break(table.time[np.argmin(survival)])
    lower, upper = survival_limits(table, tail)
    return {**table._asdict(), "survival": survival, "se": se, "lower": lower, "upper": upper}


def _turnbull(sample: Sample) -> dict[str, Any]:
    steps = turnbull(sample)
    if steps.broken:
        _warn_of_break(steps.time[-1])
    return {"after": steps.after, "time": steps.time, "survival": steps.survival}


@checked_keywords
def nonparametric(response: Any, data: Any = None, *, level: float = 0.95) -> pd.DataFrame:
    """Estimate the survivor function without a model: by Kaplan-Meier, or Turnbull for intervals.

    With late entry, the estimate is conditional on reaching the earliest entry.

    Parameters
    ----------
    response : response, array or str
        A sample, or a formula such as ``"Surv(time, event) ~ group"``.
    data : frame, optional
        The formula's data.
    level : float, default 0.95
        Of Kaplan-Meier's pointwise limits. They come from a product of beta laws, hold their level
        in small samples, and are Clopper and Pearson's where nothing is censored.

    Returns
    -------
    DataFrame
        Kaplan-Meier has a row for each ``time``, with ``at_risk``, ``failed``, ``censored``, the
        ``survival`` just after it, Greenwood's ``se``, ``lower`` and ``upper``. The gaps of a
        multiply censored test count as ``failed`` at the next failure seen. Turnbull has a row for
        each fall to ``survival``, somewhere between ``after`` and ``time``, and no limits.
        Groups add a column ``group``, and ``attrs["method"]`` names the estimate.

    Examples
    --------
    >>> import survfit as sf
    >>> sf.nonparametric(sf.Surv([2, 3, 5, 8], [1, 0, 1, 0])).round(2)
       time  at_risk  failed  censored  survival    se  lower  upper
    0   2.0      4.0     1.0       0.0      0.75  0.22   0.19   0.99
    1   3.0      3.0     0.0       1.0      0.75  0.22   0.19   0.99
    2   5.0      2.0     1.0       0.0      0.38  0.29   0.01   0.92
    3   8.0      1.0     0.0       1.0      0.38  0.29   0.01   0.92
    >>> sf.nonparametric(sf.Surv([0, 1, 4, 6], [2, 3, 5, None], type="interval2")).round(2)
       after  time  survival
    0    1.0   2.0      0.50
    1    4.0   5.0      0.25
    """
    tail, samples = (1 - probability("level", level)) / 2, _samples(response, data)
    ordered = all(ranks_known(sample) for sample in samples.values())
    table = _by_group(samples, (lambda each: _kaplan_meier(each, tail)) if ordered else _turnbull)
    table.attrs.update(
        {"method": "kaplan_meier", "level": level} if ordered else {"method": "turnbull"}
    )
    return table


@checked_keywords
def plotting_positions(response: Any, data: Any = None, *, method: str = "median") -> pd.DataFrame:
    """Return the points of a probability plot, allowing for how the sample was censored.

    Parameters
    ----------
    response, data
        As in `nonparametric`.
    method : {"median", "mean", "midpoint"}
        The median of the true share failed at each failure (the median rank), its mean, which is
        i / (n + 1) in a complete sample, or the middle of the Kaplan-Meier step, (i - 1/2) / n.

    Returns
    -------
    DataFrame
        The distinct failure ``time`` and the share ``p`` failed, after ``group`` if there are
        groups. Tied failures get the position of their middle rank. Interval data get Turnbull's
        estimate at the end of each of its intervals, whatever the method, except where that is 1.

    Examples
    --------
    >>> import survfit as sf
    >>> sample = sf.MultiplyTypeII([11.0, 13.5, 19.4], rank=[2, 3, 7], n=9)
    >>> sf.plotting_positions(sample, method="mean")
       time    p
    0  11.0  0.2
    1  13.5  0.3
    2  19.4  0.7
    """
    choose("method", method, POSITIONS)
    return _by_group(
        _samples(response, data),
        lambda sample: dict(zip(("time", "p"), positions(sample, method), strict=True)),
    )
