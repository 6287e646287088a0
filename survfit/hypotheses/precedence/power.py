"""The power of a design, and the search for the first design that has enough."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from survfit.censoring import Scheme
from survfit.exceptions import DataError
from survfit.hypotheses.monte_carlo import share_of
from survfit.hypotheses.precedence.alternatives import Alternative, Distributions
from survfit.hypotheses.precedence.laws import exact_law, not_exact, null_law, takes_exact
from survfit.hypotheses.precedence.regions import LIBERAL, find_region, given_region, never_rejects
from survfit.hypotheses.precedence.simulation import simulate_scores
from survfit.hypotheses.precedence.statistics import Statistic, describe_scheme
from survfit.hypotheses.results import Power, cutoff_in_words
from survfit.hypotheses.simulator import Simulator
from survfit.utils.parallel import track
from survfit.utils.report import Summary

# A search tries every one of its first designs, which are cheap.
_ALWAYS_TRIED = 30
# What rounding r and n1 to whole numbers is allowed to cost in power.
_SLACK = 0.02


@dataclass(frozen=True, kw_only=True, repr=False)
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
        What else to know, such as what "auto" had to simulate.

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

    def summary(self) -> Summary:
        """Return a report, for text, HTML or LaTeX.

        Examples
        --------
        >>> import survfit as sf
        >>> design = sf.PrecedenceTest().earliest_stop(20, 20, hazard_ratio=4)
        >>> design.summary().facts["Second sample"]
        '20 units, stopped at failure 7'
        """
        facts = {
            "First sample": f"{self.n1:,} units",
            "Second sample": describe_scheme(self.scheme),
            "Cutoff": cutoff_in_words(self.cutoff),
        }
        return Summary("Power", {**facts, **super().summary().facts}, notes=self.notes)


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
            if all(map(math.isinf, region)):
                notes.append(never_rejects(self.alpha, law))
        else:
            region = given_region(cutoff, statistic, self.side)
        if exact and chain is not None:
            power, se = region.chance(exact_law(statistic, chain)), None
        else:
            ((least, greatest),) = simulate_scores(simulator, [statistic], alternative)
            power, se = share_of((least >= region.high) | (greatest <= region.low))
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

        They are tried in order: the attained size jumps about, so power is not monotone. Only
        a stretch that is well short of the target at both ends is passed over.
        """
        self._check_direction()
        quiet = replace(self, simulator=replace(self.simulator, progress=False))
        order = quiet._hopeful(target, tried, design)
        found = []
        for each in track(order, None, self.simulator.progress, "Searching"):
            found.append(quiet.power(design(each)))
            if found[-1].power >= target:
                return found[-1]
        best = max(found, key=lambda result: result.power)
        raise DataError(
            f"No design reaches a power of {target:g}. The best tried has {best.power:.3g}, at "
            f"n1 = {best.n1:,}, n2 = {best.n2:,}, r = {best.r:,}. {advice}"
        )

    def _hopeful(
        self, target: float, tried: Sequence[int], design: Callable[[int], Statistic]
    ) -> Iterator[int]:
        """Yield the first designs, the last, and those between that can't be ruled out.

        The ends of a stretch are judged at a cutoff whose size exceeds alpha, which takes the
        jumps out of the comparison.
        """
        generous = replace(self, rule=LIBERAL)

        @cache
        def hopeless(place: int) -> bool:
            bound = generous.power(design(tried[place]))
            return bound.power + 3 * (bound.se or 0) + _SLACK < target

        yield from tried[:_ALWAYS_TRIED]
        place = _ALWAYS_TRIED
        step = place // 4
        while step > 2 and place < len(tried) - 1:
            end = min(place + step, len(tried) - 1)
            if hopeless(place) and hopeless(end):
                place, step = end, end // 4
            else:
                step = (end - place) // 2
        yield from tried[place:]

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
