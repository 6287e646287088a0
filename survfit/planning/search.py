"""Search the schemes of one size for the least loss, or for the frontier against duration."""

from collections.abc import Callable, Iterable
from itertools import count
from typing import NamedTuple, TypeAlias

import numpy as np

from survfit.exceptions import DataError
from survfit.utils.parallel import track
from survfit.utils.types import Array


class Scored(NamedTuple):
    """One row a scheme. The loss is positive, and less is better."""

    removals: Array
    loss: Array
    duration: Array

    def take(self, rows: Array | slice) -> "Scored":
        return Scored(*(column[rows] for column in self))

    @property
    def grade(self) -> Array:
        """The loss, with differences that are only rounding taken out."""
        return np.round(np.log(self.loss), 10)


Score: TypeAlias = Callable[[Array], Scored]


def merge(parts: Iterable[Scored]) -> Scored:
    """Stack scored schemes."""
    return Scored(*map(np.concatenate, zip(*parts, strict=True)))


def best(scored: Scored, cap: float = np.inf) -> Scored:
    """Return the scheme of least loss within the cap, if any; of equals, the quickest."""
    rows = np.flatnonzero(scored.duration <= cap)
    grade = scored.grade[rows]
    rows = rows[grade == grade.min(initial=np.inf)]
    return scored.take(rows[np.argsort(scored.duration[rows], kind="stable")[:1]])


def frontier(scored: Scored) -> Scored:
    """Return the schemes that no other beats on both counts, the quickest first."""
    grade = scored.grade
    order = np.lexsort((grade, scored.duration))
    record = np.minimum.accumulate(np.r_[np.inf, grade[order][:-1]])
    return scored.take(order[grade[order] < record])


def type2(n: int, m: int) -> Array:
    """Return the quickest scheme, as one row."""
    return (n - m) * (np.arange(m) == m - 1)[None]


def check_cap(cap: float, quickest: float) -> None:
    """Refuse a duration that no scheme meets."""
    if quickest > cap:
        raise DataError(
            f"No scheme meets max_duration = {cap:g}: the quickest, with every withdrawal at the "
            f"last failure, takes {quickest:.6g} on average. Test more units, wait for fewer "
            "failures or allow more time."
        )


def starts(n: int, m: int, splits: int = 1) -> Array:
    """Return schemes that withdraw at one failure and at the last, in up to `splits` ratios."""
    spare = n - m
    kept = np.geomspace(1, spare + 1, splits, endpoint=False) - 1  # these matter most to duration
    early = spare - np.unique(
        np.r_[kept, np.linspace(0, spare, splits, endpoint=False)].astype(int)
    )
    shift = np.eye(m, dtype=int) - (np.arange(m) == m - 1)
    return np.unique(type2(n, m) + (early[:, None, None] * shift).reshape(-1, m), axis=0)


def neighbours(removals: Array) -> Array:
    """Return the schemes made by moving 1, 2, 4, ... or all of one failure's withdrawals."""
    eye, moves = np.eye(len(removals), dtype=int), []
    for source in np.flatnonzero(removals):
        units = int(removals[source])
        sizes = np.unique([units, *(2 ** np.arange(units.bit_length()))])
        moves.append(sizes[:, None, None] * (np.delete(eye, source, axis=0) - eye[source]))
    return removals + np.concatenate(moves).reshape(-1, len(removals))


def descend(score: Score, start: Scored, cap: float, progress: bool | None) -> Scored:
    """Take the best move until none improves. There must be at least two schemes."""
    current = start
    for _ in track(count(), None, progress, "Improving the scheme"):
        moved = best(merge([current, score(neighbours(current.removals[0]))]), cap)
        if (moved.removals == current.removals).all():
            break
        current = moved
    return current


def local_best(score: Score, n: int, m: int, cap: float, progress: bool | None) -> Scored:
    """Return a scheme that no single move improves, starting from the best simple one."""
    start = best(score(starts(n, m, 1 if np.isinf(cap) else 16)), cap)
    return descend(score, start, cap, progress)


def local_frontier(score: Score, n: int, m: int, progress: bool | None) -> Scored:
    """Return the frontier of simple schemes, improved by moves from points spread along it."""
    found = frontier(merge([score(starts(n, m, 24)), local_best(score, n, m, np.inf, progress)]))
    tried: set[bytes] = set()
    for _ in track(range(4), 4, progress, "Improving the frontier"):
        fresh = [row for row in found.removals if row.tobytes() not in tried]
        if not fresh:
            break
        rows = [fresh[i] for i in np.unique(np.linspace(0, len(fresh) - 1, 8).astype(int))]
        tried |= {row.tobytes() for row in rows}
        found = frontier(merge([found, score(np.concatenate([neighbours(r) for r in rows]))]))
    return found
