"""What each response says about the order of failures, and whether that decides the test."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from survfit.censoring import FailurePlan, Response, Sample, Scheme, TypeII
from survfit.exceptions import DataError, warn
from survfit.hypotheses.inputs import blame, check_units
from survfit.hypotheses.precedence.statistics import stopped_at
from survfit.utils.options import listing, nearest, plural, whole
from survfit.utils.types import Array

#: Units in one sample. It keeps every score a whole number that a float holds exactly.
MAX_UNITS = 50_000_000


@dataclass(frozen=True)
class Control:
    """The second sample, y: its r failures that are used, in order, and their scheme."""

    label: Hashable
    times: Array
    scheme: Scheme
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Compared:
    """A first sample, x: its failures before each failure of y, without ties and with them."""

    label: Hashable
    n: int
    before: Array
    through: Array
    notes: tuple[str, ...]


def arrange(
    responses: dict[Hashable, Response], control: Any, r: int | None
) -> tuple[list[Compared], Control]:
    """Read the control, and the other samples against it."""
    labels = list(responses)
    if len(labels) < 2:
        raise DataError(
            f"A precedence test compares two samples or more; got {len(labels)}. A group without "
            "failures still needs its rows, as survivors in Surv(time, event)."
        )
    if control is None and len(labels) > 2:
        raise DataError(
            f"With {len(labels)} samples, say which is the control: control= takes one of "
            f"{listing(labels)}. To stop at a given failure of the control, write r=."
        )
    if control is not None and not (isinstance(control, Hashable) and control in responses):
        raise DataError(
            f"control must be the label of a sample, one of {listing(labels)}; got "
            f"{listing([control]) if isinstance(control, Hashable) else type(control).__name__}."
            + nearest(control, labels)
        )
    check_units(responses)
    chosen = labels.pop(-1 if control is None else labels.index(control))
    with blame(f"The second sample, {chosen!r}, can't decide the test."):
        y = _read_control(chosen, responses[chosen], r)
    xs = []
    for label in labels:
        who = f"The first sample, {label!r}," if len(labels) == 1 else f"Sample {label!r}"
        with blame(f"{who} can't decide the test."):
            xs.append(_read_compared(label, responses[label], y.times))
    return xs, y


def read_scheme(given: Any) -> Scheme:
    """Return the planned scheme of y, from itself, its removals or a complete sample's size."""
    if isinstance(given, Response):
        raise DataError(
            f"The design of y is a Scheme, such as Scheme.type2(n=20, m=10); got {given.kind}."
        )
    if np.isscalar(given):
        return Scheme.complete(whole("n2", given, most=MAX_UNITS))
    scheme = given if isinstance(given, Scheme) else Scheme(given)
    whole("n2", scheme.n, most=MAX_UNITS)
    return scheme


def _rows(response: Response) -> tuple[Array, Array, Array, Array, Array]:
    """Return each row's time, failed, survived, between and lower, as in `Sample`."""
    if len(np.unique(response.tests())) > 1:
        raise DataError("It holds several life tests (test=). Pass each as a sample of its own.")
    sample = response.sample()
    if sample.entry is not None:
        response.refuse(
            sample.entry > min(0.0, sample.time.min()),
            "Units enter late",
            "All units must be watched from the start.",
        )
    response.refuse(
        sample.units != np.floor(sample.units), "The count is not whole", values=sample.units
    )
    whole("Its number of units", sample.units.sum(), most=MAX_UNITS)
    none = np.zeros(len(sample))
    return (
        sample.time,
        sample.failed,
        none if sample.survived is None else sample.survived,
        none if sample.between is None else sample.between,
        sample.time if sample.lower is None else sample.lower,
    )


def _read_control(label: Hashable, response: Response, r: int | None) -> Control:
    time, failed, survived, between, lower = _rows(response)
    seen = int(failed.sum())
    if not seen:
        raise DataError(
            "It has no failures at known times, and the test counts the other sample's failures "
            "before them. Run it until it has one, or swap the samples."
        )
    if r is not None and r > seen:
        raise DataError(f"It has {seen:,} failure{plural(seen)}, fewer than r = {r:,}.")
    order = np.argsort(time)
    stop = time[order][np.searchsorted(np.cumsum(failed[order]), r or seen)]
    response.refuse(
        (between > 0) & (lower < stop),
        f"It has failures at unknown times before its last one used ({stop:g}),",
        "Each of its failures up to then must be timed; a smaller r= may leave these out.",
    )
    response.refuse(
        (survived > 0) & (time < stop) & ~np.isin(time, time[failed > 0]),
        f"It was censored away from its own failures, before the last one used ({stop:g}),",
        "Its units may leave only at its failures, as in a progressive test; a smaller r= may "
        "stop before these left.",
        time,
    )
    used = time <= stop
    plan = FailurePlan(Sample(time[used], failed[used], survived[used]))
    n = int((failed + survived + between).sum())
    scheme = stopped_at(plan.removed.tolist(), n, r or seen)
    notes = []
    if r is None and (survived + between)[~used].any():
        notes.append(
            f"Sample {label!r} was watched past its last failure, so the number of its failures "
            f"was left to chance. The test takes r = {seen:,} as if it had been planned, and the "
            "p-value is only approximate. Pass r= if a number was fixed beforehand."
        )
        warn(notes[0])
    return Control(label, time[used][plan.row[: scheme.m]], scheme, tuple(notes))


def _read_compared(label: Hashable, response: Response, y: Array) -> Compared:
    time, failed, survived, between, lower = _rows(response)
    early, notes = (survived > 0) & (time < y[-1]), []
    if not isinstance(response, TypeII):
        response.refuse(
            early,
            f"It was censored before the second sample's last failure ({y[-1]:g})",
            "Those units may have failed before it. Stop at an earlier failure with r=; or, if "
            "they did run until then, censor them at that time.",
            time,
        )
    elif early.any():
        notes.append(
            f"The units of sample {label!r} that had not failed ({survived.sum():,.0f}) are taken "
            f"to have run until {y[-1]:g}. If they were stopped at their own sample's last failure "
            f"({time.max():g}), this result is not valid: choose an r= that is reached by then."
        )
    response.refuse(
        (between > 0) & (np.searchsorted(y, lower, side="right") < np.searchsorted(y, time)),
        "It has failures that may lie on either side of a failure of the second sample,",
        "The order of the failures must be known.",
    )
    order = np.argsort(time)
    running = np.r_[0, np.cumsum((failed + between)[order])].astype(np.int64)
    before = running[np.searchsorted(time[order], y, side="left")]
    through = running[np.searchsorted(time[order], y, side="right")]
    return Compared(label, int(running[-1] + survived.sum()), before, through, tuple(notes))
