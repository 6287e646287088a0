"""Estimates that assume no family: the survivor function, and plotting positions."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from survfit.censoring import Sample, as_response
from survfit.censoring.responses.response import Response
from survfit.distribution_free.positions import POSITIONS, positions
from survfit.distribution_free.product_limit import (
    kaplan_meier,
    ranks_known,
    risk_table,
    survival_limits,
)
from survfit.distribution_free.turnbull import reverse_time, turnbull
from survfit.distribution_free.turnbull_limits import binomial_limits, effective_units
from survfit.exceptions import DataError, warn
from survfit.formula import select_rows, split_samples
from survfit.utils.keywords import checked_keywords
from survfit.utils.options import choose, probability


def _responses(response: Any, data: Any) -> dict[Any, Response]:
    """Return each group's response, or the only one under the key None."""
    if not isinstance(response, str):
        if data is not None:
            raise DataError('data= goes with a formula, such as "Surv(time, event) ~ group".')
        return {None: select_rows(None, None, as_response(response, "response")).response}
    responses = split_samples(response, data)
    return {None: responses["all"]} if list(responses) == ["all"] else responses


def _truncated_sample(response: Response) -> Sample:
    """Return the sample, which may be truncated on one side."""
    if not np.isfinite(response.columns.get("truncation", np.inf)).any():
        return response.sample()
    sample = response._full_sample(None, None)
    if sample.entry is not None:
        raise DataError(
            "nonparametric takes late entry or right truncation, but not both. The regression "
            "estimators, such as WeibullAFT, do."
        )
    return sample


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


def _turnbull(sample: Sample, tail: float) -> dict[str, Any]:
    if sample.truncation is not None:
        return _in_reverse_time(sample, tail)
    steps = turnbull(sample)
    if steps.broken:
        _warn_of_break(steps.time[-1])
    limits = binomial_limits(steps.survival, effective_units(sample, steps), tail)
    return {"after": steps.after, "time": steps.time, "survival": steps.survival, **limits}


def _in_reverse_time(sample: Sample, tail: float) -> dict[str, Any]:
    reverse, times = reverse_time(sample)
    steps = turnbull(reverse)
    after, time = (times[(-ends[::-1] // 2).astype(int)] for ends in (steps.time, steps.after))
    if steps.broken:
        warn(
            f"The estimate has no failure before {after[0]:g}, though some were seen: none of "
            "those units could have been seen to fail as late as that. Condition on failing by "
            "an earlier age: keep the units that did, and lower their right truncation to it."
        )
    units = effective_units(reverse, steps)
    survival = 1 - np.r_[1.0, steps.survival][-2::-1]
    limits = binomial_limits(survival, np.c_[units[:, 0], units][:, -2::-1], tail)
    columns = {"after": after, "time": time, "survival": survival, **limits}
    return {name: values[np.isfinite(time)] for name, values in columns.items()}


@checked_keywords
def nonparametric(response: Any, data: Any = None, *, level: float = 0.95) -> pd.DataFrame:
    """Estimate the survivor function without a model: by Kaplan-Meier, or Turnbull for intervals.

    With late entry, the estimate is conditional on reaching the earliest entry. With right
    truncation it is Turnbull's in reverse time, and conditional on failing by the latest
    truncation age.

    Parameters
    ----------
    response : response, array or str
        A sample, or a formula such as ``"Surv(time, event) ~ group"``.
    data : frame, optional
        The formula's data.
    level : float, default 0.95
        Of the pointwise limits. Kaplan-Meier's come from a product of beta laws, and Turnbull's
        from a binomial count with the estimate's variance. Both are made for small samples, and
        are Clopper and Pearson's where the state of every unit is known.

    Returns
    -------
    DataFrame
        Kaplan-Meier has a row for each ``time``, with ``at_risk``, ``failed``, ``censored``, the
        ``survival`` just after it, Greenwood's ``se``, ``lower`` and ``upper``. The gaps of a
        multiply censored test count as ``failed`` at the next failure seen. Turnbull has a row for
        each fall to ``survival``, somewhere between ``after`` and ``time``, with ``lower``
        and ``upper`` for the survival at ``time``. Groups add a column ``group``, and
        ``attrs["method"]`` names the estimate. `survfit.plots.nonparametric` draws the table.

    References
    ----------
    Kaplan and Meier (1958), Journal of the American Statistical Association 53, 457-481.
    Turnbull (1976), Journal of the Royal Statistical Society B 38, 290-295.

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
       after  time  survival  lower  upper
    0    1.0   2.0      0.50   0.05   0.96
    1    4.0   5.0      0.25   0.00   0.87
    """
    tail, responses = (1 - probability("level", level)) / 2, _responses(response, data)
    samples = {label: _truncated_sample(each) for label, each in responses.items()}
    ordered = all(each.truncation is None and ranks_known(each) for each in samples.values())
    table = _by_group(samples, partial(_kaplan_meier if ordered else _turnbull, tail=tail))
    first = next(iter(responses.values()))
    table.attrs.update(
        method="kaplan_meier" if ordered else "turnbull",
        level=level,
        time=first.title + (f" ({first.unit})" if first.unit else ""),
    )
    if "group" in table:
        table.attrs["groups"] = response.partition("~")[2].strip().replace(" +", ",")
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
        {label: each.sample() for label, each in _responses(response, data).items()},
        lambda sample: dict(zip(("time", "p"), positions(sample, method), strict=True)),
    )
