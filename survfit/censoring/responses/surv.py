"""The response of independent units, under any mix of censoring."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from survfit.censoring.responses.columns import (
    as_counts,
    as_numbers,
    as_series,
    is_duration,
    is_missing,
    name_of,
)
from survfit.censoring.responses.events import read_events
from survfit.censoring.responses.histories import histories
from survfit.censoring.responses.response import ROW_FIELDS, Response
from survfit.censoring.sample import Sample
from survfit.exceptions import DataError
from survfit.utils.labels import folded, warn_of_near_twins
from survfit.utils.lazy import called
from survfit.utils.options import choose, listing
from survfit.utils.types import Array

# The words in the tables of Meeker and Escobar (1998), and R's code for each.
_CODES = {"right": 0, "censored": 0, "exact": 1, "failed": 1, "left": 2, "interval": 3}


def _as_codes(source: Any) -> Array:
    """Read R's codes for the kinds of censoring, or their names."""
    name = name_of(source, "event")
    column = as_series(source, name)
    if column.dtype.kind not in "fiub":
        column = column.astype(object).map(lambda v: _CODES.get(folded(str(v)), v))
    return as_numbers(column, name, advice=f"Use R's codes 0 to 3, or the words {listing(_CODES)}.")


class Surv(Response):
    """Lifetimes of independent units, in the forms of R's ``Surv``.

    ``Surv(time)`` is a complete sample, ``Surv(time, event)`` is right-censored, and
    ``Surv(entry, time, event)`` adds late entry. ``Surv(lower, upper, type="interval2")`` mixes
    exact, right-, left- and interval-censored units. ``Surv(start, stop, event, id=serial)`` gives
    a unit several rows, one for each step of a stress that changes.

    Parameters
    ----------
    time, time2, event : array-like
        As above. An event column holds booleans, 0/1, R's 1/2, or words such as
        failed/suspended, F/S, yes/no and dead/alive.
    type : {"right", "left", "interval", "interval2", "counting"}, optional
        With "left", a unit whose event is false had failed by its time. With "interval2", a
        missing or infinite bound is an open end, as is a lower bound of 0 in a model of log
        time; equal bounds are an exact failure. With "interval", as in R, `event` is 0 for a unit
        working at `time`, 1 for a failure at it, 2 for one before it, and 3 for one between
        `time` and `time2`.
    entry : float or array-like, optional
        The age at which each unit came under observation.
    right_truncation : float or array-like, optional
        The age by which each unit had to fail to be in the data at all; inf if it needn't have.
        A censored unit is then known to have failed between its time and that age.
    limit : float or array-like, optional
        Time censoring: the planned stop of every unit, those that failed included.
    censoring : {"failure"}, optional
        Survivors left at failure times, by plan: a Type-II or progressive test.
    count : array-like, optional
        The number of units in each row. Unlike ``sample_weight``, it travels with the response.
    unit : {"weeks", "days", "hours", "minutes", "seconds", "milliseconds"}, optional
        The unit in which timedeltas are counted. Without it they are read in days, with a
        warning.
    id : array-like, optional
        The unit whose life each row is a step of, for a regression by cumulative exposure. A
        unit's rows, in any order, must run from 0 to its end with no gap or overlap. For failures
        found at inspections write ``Surv(lower, upper, type="interval2", entry=start, id=)``: a
        step that was outlived has its end as `lower`, and the last row has the failure's bounds,
        of which `lower` may lie in an earlier step. See `StressProfile.expand`.

    Examples
    --------
    >>> import survfit as sf
    >>> sf.Surv([5.0, 8.0, 9.0], ["failed", "failed", "suspended"]).upper
    array([ 5.,  8., inf])
    >>> sf.Surv([None, 2, 3], [1, 2, None], type="interval2").lower
    array([-inf,   2.,   3.])
    """

    def __init__(
        self,
        time: Any,
        time2: Any = None,
        event: Any = None,
        *,
        type: str | None = None,
        entry: Any = None,
        limit: Any = None,
        censoring: str | None = None,
        count: Any = None,
        unit: str | None = None,
        right_truncation: Any = None,
        id: Any = None,
    ) -> None:
        choose("type", type, (None, "right", "left", "interval", "interval2", "counting"))
        self.failure_censored = choose("censoring", censoring, (None, "failure")) == "failure"
        if type == "interval":
            if time2 is None or event is None:
                raise DataError(
                    'type="interval" takes three columns: Surv(time, time2, code, ...). For a '
                    'lower and an upper bound, use type="interval2".'
                )
            super().__init__(time, unit)
            self._read_codes(time2, event)
            self.title = "time"
        elif type == "interval2":
            if time2 is None or event is not None:
                raise DataError('type="interval2" takes two columns: Surv(lower, upper, ...).')
            if unit is None and is_duration(time) and not is_duration(time2):
                unit = Surv(time).unit
            super().__init__(time2, unit, "upper")
            self._read_interval(time)
            self.title = "time"
        else:
            if time2 is not None and event is not None:
                if entry is not None:
                    raise DataError("Surv(entry, time, event) already has an entry; drop entry=.")
                entry, time = time, time2
            elif type == "counting":
                raise DataError('type="counting" takes three columns: Surv(entry, time, event).')
            elif event is None:
                event = time2
            super().__init__(time, unit)
            self._read_events(event, left=type == "left")
        if id is not None:
            if self.failure_censored or right_truncation is not None:
                raise DataError(
                    'id= can\'t go with right_truncation= or censoring="failure". For a test that '
                    "stopped at a failure, leave censoring= out."
                )
            self._read_id(id)
        if entry is not None:
            self._read_entry(entry)
        if limit is not None:
            self._read_limit(limit)
        if right_truncation is not None:
            self._read_truncation(right_truncation)
        if count is not None:
            self._add_column("count", count, as_counts(count, name_of(count, "count")))
        if id is not None:
            useful = self.informative(log_time=True)
            codes = self.columns["id"].astype(np.intp)
            #: How many rows that add to the likelihood each id was given, to tell if one is lost.
            self._id_rows = np.bincount(codes, useful, len(self._ids))
        if self.failure_censored and {"lower", "entry", "limit", "truncation"} & set(self.columns):
            raise DataError(
                'censoring="failure" describes right-censored units that all started together, '
                "so it can't go with limit=, late entry, truncation, or left or interval censoring."
            )

    @property
    def lower(self) -> Array:
        """The last time at which each unit was known to work; -inf if there is none."""
        return self.columns.get("lower", self.columns["time"]).copy()

    @property
    def upper(self) -> Array:
        """The first time by which each unit was known to have failed; inf if there is none."""
        return np.where(self.columns["event"] == 0, np.inf, self.columns["time"])

    def _read_events(self, event: Any, left: bool) -> None:
        time = self.columns["time"]
        self.refuse(
            np.isinf(time),
            f"{self.names['time']!r} is infinite",
            "For a unit that never failed, give the time at which it was last seen.",
        )
        if event is None:
            self.columns["event"] = np.ones(len(self))
            return
        events, self.coded_one_two = read_events(event, name_of(event, "event"))
        seen = self._add_column("event", event, events)
        if left:
            self.columns["lower"] = np.where(seen == 0, -np.inf, time)
            self.columns["event"] = np.where(np.isnan(seen), np.nan, 1.0)

    def _read_codes(self, end: Any, source: Any) -> None:
        time, later = (
            self.columns["time"],
            self._add_column("lower", end, self._times(end, "time2")),
        )
        self.names["lower"] = name_of(end, "time2")
        code = self._add_column("event", source, _as_codes(source))
        self.refuse(
            ~np.isin(code, range(4)) & ~np.isnan(code),
            f"{self.names['event']!r} is not one of R's codes",
            "They are 0 (working), 1 (failed), 2 (failed earlier) and 3 (failed in the interval).",
            code,
        )
        self.refuse(
            (code == 3) & (later < time),
            f"The bounds are reversed: {self.names['time']!r} is above {self.names['lower']!r}",
        )
        self.refuse(np.isinf(time) & (code != 3), f"{self.names['time']!r} is infinite")
        closed = (code == 3) & np.isfinite(later)
        failed = np.where(np.isnan(code), np.nan, closed | (code == 1) | (code == 2))
        lower = np.where((code == 3) & np.isnan(later), np.nan, np.where(code == 2, -np.inf, time))
        upper = np.where(closed & ~np.isnan(time), later, time)
        self.columns |= {"time": upper, "lower": lower, "event": failed}

    def _read_interval(self, source: Any) -> None:
        upper = self.columns["time"]
        lower = self._add_column("lower", source, self._times(source, "lower"))
        self.refuse(
            (lower > upper) | np.isposinf(lower) | np.isneginf(upper),
            f"The bounds are reversed: {self.names['lower']!r} is above {self.names['time']!r}",
            "Write an open upper end as a missing value or inf.",
        )
        unknown = np.isnan(lower) & np.isnan(upper)
        lower = np.where(np.isnan(lower), -np.inf, lower)
        failed = np.isfinite(upper)
        self.columns["time"] = np.where(unknown, np.nan, np.where(failed, upper, lower))
        self.columns |= {"lower": lower, "event": failed.astype(float)}

    def _times(self, source: Any, key: str) -> Array:
        return as_numbers(source, name_of(source, key), self.unit)

    def _read_id(self, source: Any) -> None:
        column = as_series(source, "id")
        codes, self._ids = pd.factorize(column)
        warn_of_near_twins(self._ids, name_of(column, "id"))
        if self.title in ("stop", "tstop"):  # which ends a step, and not a life
            self.title = "time"
        codes = np.where(is_missing(column), np.nan, codes)
        self.refuse(
            np.isnan(self._add_column("id", source, codes)),
            f"The id {self.names['id']!r} is missing",
            "Without such a row some unit's life would be cut short, so fill the values in.",
        )

    def _read_entry(self, source: Any) -> None:
        entry = self._add_column("entry", source, self._times(source, "entry"))
        time, failed = self.columns["time"], self.columns["event"] == 1
        if "lower" in self.columns:  # a unit was working when it entered
            time = self.columns["time"] = np.where(np.isneginf(time), entry, time)
            lower = self.columns["lower"]  # but an inspection may precede the start of a step
            stated = np.isfinite(lower) & ("id" in self.columns)
            self.columns["lower"] = np.where(stated, lower, np.fmax(lower, entry))
        self.refuse(
            (entry > time) | ((entry == time) & failed & (time != 0)),
            f"The entry {self.names['entry']!r} is not before the exit {self.names['time']!r}",
            "Both are ages from the same origin, and a unit must enter before it fails or leaves.",
        )

    def _read_truncation(self, source: Any) -> None:
        """Keep the ages, and narrow each life's bounds to the window that it was seen in."""
        age = self._add_column("truncation", source, self._times(source, "right_truncation"))
        self.names["truncation"] = name = name_of(source, "right_truncation")
        time, failed, lower = self.columns["time"], self.columns["event"] == 1, self.lower
        self.refuse(
            np.where(failed & (lower == time), time > age, lower >= age),
            f"A unit is working at its right truncation {name!r}, or fails after it,",
            "Right truncation is for units that were seen only because they failed by that age. If "
            "the survivors were counted too, the data are censored: leave right_truncation= out.",
            time,
        )
        hidden = np.isfinite(age) & ((self.columns["event"] == 0) | (time > age)) & ~np.isnan(time)
        if hidden.any():
            event = np.where(hidden, 1.0, self.columns["event"])
            self.columns |= {"lower": lower, "time": np.where(hidden, age, time), "event": event}

    def _read_limit(self, source: Any) -> None:
        limit = self._add_column("limit", source, self._times(source, "limit"))
        time, name = self.columns["time"], self.names["time"]
        apart = np.abs(time - limit) > 1e-9 * np.abs(time)
        self.refuse(apart & (time > limit), f"{name!r} is past the limit", values=time)
        if "id" in self.columns:  # only a unit's last row need reach the limit
            apart &= time == pd.Series(time).groupby(self.columns["id"]).transform("max").to_numpy()
        self.refuse(
            apart & (self.columns["event"] == 0),
            f"A survivor's {name!r} is short of the limit",
            "Under time censoring survivors leave at their limit. Give each unit its own limit "
            "in a column, or leave limit= out if units left at random.",
            time,
        )

    def informative(self, log_time: bool) -> Array | None:
        time = self.columns["time"]
        start = self.columns.get("entry", 0.0 if log_time else -np.inf)
        idle = (time <= start) & (self.columns["event"] == 0) & ((time >= 0) | (not log_time))
        idle |= np.isneginf(time)
        if "count" in self.columns:
            idle |= self.columns["count"] == 0
        return ~idle if idle.any() else None

    def sample(self, weights: Array | None = None, groups: Array | None = None) -> Sample:
        if np.isfinite(self.columns.get("truncation", np.inf)).any():
            raise DataError(
                f"{called()} doesn't allow for right truncation. The regression estimators, such "
                "as WeibullAFT, do."
            )
        return self._full_sample(weights, groups)

    def _full_sample(self, weights: Array | None, groups: Array | None) -> Sample:
        if "id" in self.columns:  # so no model can take the rows for units by oversight
            raise DataError(
                f"{called()} doesn't allow here for id=, which gives a unit several rows. That "
                "needs a regression of log time such as WeibullAFT, or LimitedFailure or "
                "CompetingModes, fitted to such rows in memory. If no stress changes, give one "
                "row a unit and leave id= out."
            )
        return self._counted_rows(weights, groups)

    def _histories(self, weights: Array | None) -> Sample:
        """Return the rows as steps, labelled by `Sample.unit`; refuse those that make no life."""
        return histories(self, self._counted_rows(weights, None), self._ids, self._id_rows)

    def to_frame(self) -> pd.DataFrame:
        """Return the response's columns as a frame.

        Examples
        --------
        >>> import survfit as sf
        >>> sf.Surv([0, 5], [5, 8], [0, 1], id=["a", "a"]).to_frame()["id"].tolist()
        ['a', 'a']
        """
        frame = super().to_frame()
        if "id" in self.columns:
            frame["id"] = self._ids[self.columns["id"].astype(np.intp)]
        return frame

    def _counted_rows(self, weights: Array | None, groups: Array | None) -> Sample:
        columns = self.columns
        time, event, lower = columns["time"], columns["event"], columns.get("lower")
        if "count" in columns:
            weights = columns["count"] if weights is None else weights * columns["count"]
        failed, survived = event, 1 - event
        if weights is not None:
            failed, survived = weights * failed, weights * survived
        between = None if lower is None else failed * (lower < time)
        if between is not None:
            failed = failed - between
        if self.failure_censored:
            pairs = pd.MultiIndex.from_arrays([self.tests(groups), time])
            self.refuse(
                (survived > 0) & ~pairs.isin(pairs[failed > 0]),
                'censoring="failure" needs survivors to leave at a failure time of their own '
                "test (the rows with their covariates), which is not so",
                "If the test was stopped by the clock, give limit= instead.",
                time,
            )
        entry, limit = columns.get("entry"), columns.get("limit")
        sample = Sample(time, failed, survived, between, lower, entry, limit)
        return replace(sample, truncation=columns.get("truncation")).pruned()


def as_response(y: Any, name: str = "y") -> Response:
    """Return `y` as a response. A plain array is a complete sample.

    A structured array of a boolean and a time, as scikit-survival uses, is right-censored.
    """
    if isinstance(y, Response):
        return y
    fields = getattr(getattr(y, "dtype", None), "names", None)
    if fields == ROW_FIELDS:  # what scikit-learn's checks make of a response
        rows = np.ravel(y)
        if len(set(map(id, rows["response"]))) != 1:
            raise DataError(f"{name} must hold rows of one response. Join the columns first.")
        return rows["response"][0][rows["row"]]
    if fields:
        flags = [field for field in fields if y.dtype[field].kind == "b"]
        if len(fields) != 2 or len(flags) != 1:
            raise DataError(
                f"A structured {name} needs one boolean event field and one time field; "
                f"got {y.dtype}."
            )
        (other,) = set(fields) - set(flags)
        return Surv(pd.Series(y[other], name=other), pd.Series(y[flags[0]], name=flags[0]))
    if isinstance(y, np.ndarray | pd.DataFrame) and y.ndim == 2 and y.shape[1] > 1:
        raise DataError(
            f"{name} has {y.shape[1]} columns. Say what they are with Surv(time, event)."
        )
    if isinstance(y, dict | set):
        raise DataError(
            f"{name} must be a response or a column of times; got a {type(y).__name__}."
        )
    return Surv(y if isinstance(y, np.ndarray) and y.ndim == 1 else as_series(y, name))
