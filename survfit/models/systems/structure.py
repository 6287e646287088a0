"""The life of a system, from the laws of its independent parts and how they are joined.

References
----------
Barlow and Proschan (1975), Statistical Theory of Reliability and Life Testing, chapters 1 and 2.
Barlow and Heidtmann (1984), IEEE Transactions on Reliability 33, 322-323, for the recursion.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from survfit.families.law import log1mexp
from survfit.likelihood.distribution import Distribution, Distributions, Eta, quantile_from_centre
from survfit.likelihood.objective import runs
from survfit.models.location_scale.exact import FAR
from survfit.utils.types import Array

#: A part by its number, or (k, members) for a block that works while k of its members do.
Block = int | tuple[int, tuple[Any, ...]]
# Past this cumulative hazard, the hazard is lost in the rounding of log S.
_MOST_HAZARD = 1e10


class _State(NamedTuple):
    """The logs of the chances of working and of having failed, and perhaps of the density."""

    works: Any
    failed: Any
    density: Any


def places(block: Block) -> Iterator[int]:
    """Yield the part in each place."""
    for each in [block] if isinstance(block, int) else block[1]:
        yield from [each] if isinstance(each, int) else places(each)


def _in_series(block: Block) -> bool:
    return isinstance(block, int) or (block[0] == len(block[1]) and all(map(_in_series, block[1])))


def _until(count: int, members: Sequence[_State]) -> _State:
    """Return the state of a block that fails once so many of its members have.

    Every term is a sum of products of chances, so no digits are lost to a subtraction.
    """
    # For each j under `count`: the chance that just j of the members so far have failed, and the
    # sum over those members of the density of one, times the chance that j of the others have.
    exactly: list[Any] = [0.0, *[-np.inf] * (count - 1)]
    densities: list[Any] = [-np.inf] * count
    failed: Any = -np.inf
    for seen, (up, down, density) in enumerate(members):
        failed = np.logaddexp(failed, exactly[-1] + down) if seen >= count - 1 else failed
        for j in reversed(range(min(seen + 2, count))):
            if density is not None:
                total = np.logaddexp(densities[j] + up, exactly[j] + density)
                densities[j] = np.logaddexp(total, densities[j - 1] + down) if j else total
            stays = exactly[j] + up
            exactly[j] = np.logaddexp(stays, exactly[j - 1] + down) if j else stays
    wanted = members[0].density is not None
    return _State(reduce(np.logaddexp, exactly), failed, densities[-1] if wanted else None)


def _state(block: Block, parts: Sequence[_State]) -> _State:
    if isinstance(block, int):
        return parts[block]
    k, members = block[0], [_state(each, parts) for each in block[1]]
    if k >= len(members) - k + 1:
        return _until(len(members) - k + 1, members)
    # It is quicker to count the members that work: in the mirror image, those are the failures.
    failed, works, density = _until(k, [_State(down, up, f) for up, down, f in members])
    return _State(works, failed, density)


def _log_cumulative(state: _State) -> Array:
    """Return log(-log S), from whichever of the two chances is the smaller."""
    early = np.where(state.failed < -36, state.failed, np.log(-np.log1p(-np.exp(state.failed))))
    return np.where(state.failed < state.works, early, np.log(-state.works))


class Structure(Distribution):
    """Its working parameters are those of each part in turn. A part may stand in several places."""

    label = "system"

    def __init__(self, block: Block, parts: Sequence[Distributions], theta: Array) -> None:
        """Each part is one row. `theta` tells roughly where lives end, for searches to start at."""
        self.block, self.laws = block, [each.distribution for each in parts]
        #: For a plain series, whose hazards just add, the places that each part fills.
        self._series = np.bincount([*places(block)]) if _in_series(block) else None
        self.offsets = [each.offset[0] for each in parts]
        self.spans = runs(each.base.shape[1] for each in parts)
        # On log time, a part's chance of failing before time 0 would be an atom at minus infinity.
        self.log_time = all(law.log_time for law in self.laws)
        self.quantile_effort = 20 + 4 * sum(law.quantile_effort for law in self.laws)
        self.kinks = [self.from_y(law, y) for law in self.laws for y in law.kinks]
        hazards = np.array([[0.003], [0.1], [1.0]])
        ends = [
            self.from_y(r.distribution, r.distribution.breaks(hazards, r.eta(theta))) for r in parts
        ]
        own = [each[np.abs(each) < (700 if self.log_time else 1e50)] for each in ends]
        usual = np.concatenate(own)
        self._centre = (np.median(usual), np.std(usual) or 1.0) if len(usual) else (0.0, 1.0)
        #: The least of the parts' spreads, over that of all. Searches must be finer by as much.
        self._finest = min([1, *(np.std(y) / self._centre[1] or 1 for y in own if len(y))])

    @classmethod
    def of(cls, block: Block, parts: Sequence[Distributions], theta: Array) -> Distributions:
        """Return the one distribution of the system's life."""
        loading = np.concatenate([each.loading for each in parts], axis=1)
        base = np.concatenate([each.base for each in parts], axis=1)
        return Distributions(cls(block, parts, theta), loading, base, np.zeros(1))

    @property
    def positive(self) -> bool:
        return all(law.positive for law in self.laws)

    def _parts(self, y: Any, eta: Eta, density: bool) -> list[_State]:
        states = []
        for law, span, offset in zip(self.laws, self.spans, self.offsets, strict=True):
            own = law.from_y(self, y)
            given, rate = (own - offset, eta[span]), None
            total, rate = (
                law.log_hazards(*given) if density else (law.log_cumulative_hazard(*given), None)
            )
            total = np.where(np.isneginf(own) | (total < -(FAR**0.5)), -np.inf, total)
            hazard = np.exp(total)
            if rate is not None:  # per unit of the system's y
                rate = rate - own if law.log_time and not self.log_time else rate
                rate = np.where(np.isinf(hazard) | np.isneginf(total), -np.inf, rate - hazard)
            states.append(_State(-hazard, np.where(total < -36, total, log1mexp(hazard)), rate))
        return states

    def log_cumulative_hazard(self, y: Any, eta: Eta) -> Array:
        return _log_cumulative(_state(self.block, self._parts(y, eta, False)))

    def cumulative_hazard(self, y: Any, eta: Eta) -> Array:
        if self._series is None:
            return np.exp(self.log_cumulative_hazard(y, eta))
        each = zip(self._series, self.laws, self.spans, self.offsets, strict=True)
        return reduce(np.add, (n * m.hazard_by(self, y, eta[own], c) for n, m, own, c in each))

    def log_hazards(self, y: Any, eta: Eta) -> tuple[Array, Array]:
        state = _state(self.block, self._parts(y, eta, True))
        rate = np.where(-state.works < _MOST_HAZARD, state.density - state.works, np.nan)
        return _log_cumulative(state), rate

    def log_hazard(self, y: Any, eta: Eta) -> Array:
        return self.log_hazards(y, eta)[1]

    def units(self, eta: Eta) -> list[Any]:
        return [
            u for law, own in zip(self.laws, self.spans, strict=True) for u in law.units(eta[own])
        ]

    def quantile(self, hazard: Any, eta: Eta) -> Array:
        return quantile_from_centre(self, hazard, eta, 1e-8 * self._finest)

    def breaks(self, hazard: Any, eta: Eta) -> Array:
        return quantile_from_centre(self, hazard, eta, 0.05 * self._finest)

    def centre(self, eta: Eta) -> tuple[Any, Any]:
        return self._centre

    def importance(self, y: Array, eta: Eta) -> tuple[Array, Array]:
        """Return each part's reliability, and the share of failures by y that it is to blame for.

        That is the share which would go if the part never failed, in any of its places.
        """
        parts = self._parts(y, eta, False)
        sound = _State(0.0, -np.inf, None)
        without = [[*parts[:j], sound, *parts[j + 1 :]] for j in range(len(parts))]
        whole, *rest = np.broadcast_arrays(
            *(_state(self.block, p).failed for p in [parts, *without])
        )
        shares = np.where(np.isneginf(whole), 0.0, -np.expm1(np.array(rest) - whole))
        return np.exp([each.works for each in parts]), shares + 0.0
