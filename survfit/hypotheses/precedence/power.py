"""The power of a design, and the search for the first design that has enough."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from survfit.censoring import Scheme
from survfit.exceptions import DataError
from survfit.hypotheses.precedence.alternatives import Alternative, Distributions
from survfit.hypotheses.precedence.laws import exact_law, not_exact, null_law, takes_exact
from survfit.hypotheses.precedence.regions import find_region, given_region
from survfit.hypotheses.precedence.simulation import Simulator
from survfit.hypotheses.precedence.statistics import Statistic
from survfit.hypotheses.results import Power
from survfit.utils.parallel import track


@dataclass(frozen=True, kw_only=True)
class PrecedencePower(Power):
    """A `Power`, with the design that has it.

    Attributes
    ----------
    n1 : int
        The units of the first sample.
    scheme : Scheme
        The second sample's scheme. `n2` is its number of units, and `r` its last failure.
    cutoff : float or tuple of two floats
        The critical value.
    notes : tuple of str
        What "auto" had to simulate.

    Examples
    --------
    >>> import survfit as sf
    >>> design = sf.PrecedenceTest().earliest_stop(20, 20, power=0.8, hazard_ratio=4)
    >>> design.n1, design.n2, design.r
    (20, 20, 7)
    """

    n1: int
    scheme: Scheme
    cutoff: float | tuple[float, float]
    notes: tuple[str, ...] = ()

    @property
    def n2(self) -> int:
        """The units of the second sample."""
        return self.scheme.n

    @property
    def r(self) -> int:
        """The failure of the second sample at which the test stops."""
        return self.scheme.m


@dataclass(frozen=True)
class PowerStudy:
    """Everything but the design that a power depends on."""

    alternative: Alternative
    side: str
    method: str
    alpha: float
    rule: str
    simulator: Simulator

    def power(self, statistic: Statistic, cutoff: Any = None) -> PrecedencePower:
        """Return the power of one design, at its critical value or at `cutoff`."""
        alternative, simulator = self.alternative, self.simulator
        # An approximation may set the cutoff, but the size and power reported are the true ones.
        approximate = self.method not in ("auto", "exact", "monte_carlo")
        method = "auto" if approximate else self.method
        chain = None if isinstance(alternative, Distributions) else alternative
        exact = chain is not None and takes_exact(statistic, chain, method)
        null = null_law(statistic, "exact" if method == "exact" else "auto", simulator)
        notes = []
        if null.method != "exact":
            notes.append(f'The null distribution is too large to be exact: it is "{null.method}".')
        if cutoff is None:
            law = null_law(statistic, self.method, simulator) if approximate else null
            region = find_region(law, self.alpha, self.side, self.rule)
        else:
            region = given_region(cutoff, statistic, self.side)
        if exact and chain is not None:
            power, se = region.chance(exact_law(statistic, chain)), None
        else:
            ((least, greatest),) = simulator.scores([statistic], alternative)
            power = float(((least >= region.high) | (greatest <= region.low)).mean())
            se = math.sqrt(power * (1 - power) / len(least))
            if chain is not None and method == "auto":
                notes.append(not_exact("monte_carlo"))
        return PrecedencePower(
            power=power,
            size=region.chance(null),
            method="exact" if exact else "monte_carlo",
            se=se,
            n1=statistic.n1,
            scheme=statistic.scheme,
            cutoff=region.cutoff(statistic, self.side),
            notes=tuple(notes),
        )

    def first(
        self, target: float, tried: Sequence[int], design: Callable[[int], Statistic], advice: str
    ) -> PrecedencePower:
        """Return the first design that reaches `target`.

        All are tried in order: the attained size jumps about, so power is not monotone.
        """
        self._check_direction()
        quiet = replace(self, simulator=replace(self.simulator, progress=False))
        found = []
        for each in track(tried, len(tried), self.simulator.progress, "Searching"):
            found.append(quiet.power(design(each)))
            if found[-1].power >= target:
                return found[-1]
        best = max(found, key=lambda result: result.power)
        raise DataError(
            f"No design reaches a power of {target:g}. The most is {best.power:.3g}, at n1 = "
            f"{best.n1:,}, n2 = {best.n2:,}, r = {best.r:,}. {advice}"
        )

    def _check_direction(self) -> None:
        if isinstance(self.alternative, Distributions):
            return
        ratio = self.alternative.ratio
        if ratio == 1 or self.side == ("less" if ratio < 1 else "greater"):
            how = "as y does" if ratio == 1 else "later than y" if ratio < 1 else "earlier than y"
            raise DataError(
                f"With a value of {ratio:g}, x fails {how}, which alternative={self.side!r} can't "
                "detect at any size. A lehmann or hazard_ratio above 1 makes x fail earlier."
            )
