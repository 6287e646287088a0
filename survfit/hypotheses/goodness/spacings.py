"""Tests of fit from the normalised spacings of failure-censored samples (Ng, 2002, ch. 9-10)."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from survfit.censoring import FailurePlan, Response, Scheme, ScipyLaws
from survfit.censoring.unit_plan import censoring_kind
from survfit.exceptions import DataError
from survfit.families import FAMILIES
from survfit.hypotheses.base import read_samples
from survfit.hypotheses.goodness.common import (
    GoodnessTest,
    alternative_laws,
    family_label,
    one_test,
    read_design,
)
from survfit.hypotheses.goodness.normalised import (
    EXPONENTIALS,
    STATISTICS,
    Spacings,
    uniform_mean_cdf,
)
from survfit.hypotheses.monte_carlo import (
    simulated_cutoff,
    simulated_power,
    simulated_pvalue,
    usable,
)
from survfit.hypotheses.results import CriticalValue, HypothesisResult, Power
from survfit.utils.options import choose, probability
from survfit.utils.types import Array, RandomState

# The exact law costs the square of the number of spacings; long before this it is normal.
_MOST_EXACT = 10_000


def _shares(parts: list[Spacings]) -> Array:
    counts = np.array([part.count for part in parts])
    return counts / counts.sum()


def _null_sd(parts: list[Spacings]) -> float:
    return float(np.sqrt(_shares(parts) ** 2 @ [part.null_variance() for part in parts]))


class SpacingsTest(GoodnessTest):
    """Test whether complete, Type-II or progressive samples come from a family.

    No parameter is estimated, and with several samples each may have parameters of its own.

    Parameters
    ----------
    family : str, default "exponential"
        Or "two_parameter_exponential", "weibull", "lognormal", "loglogistic", "normal" or
        "extreme_value".
    statistic : {"tiku", "anderson_darling", "shapiro_wilk"}, optional
        Tiku's T, the default, is two-sided; against the exponential, T above 1/2 points to a
        rising hazard. The other two are for one sample and the two exponential families.
    method : {"auto", "exact", "monte_carlo", "asymptotic"}
        "auto" is exact for T and the exponentials, and otherwise simulates. "asymptotic" is the
        normal approximation to T.
    n_resamples, random_state, n_jobs, progress
        For the simulation.

    Examples
    --------
    >>> import survfit as sf
    >>> fluid = sf.datasets.load("fluid_progressive")
    >>> result = sf.SpacingsTest("exponential").test("Progressive(minutes, removed) ~ 1", fluid)
    >>> round(result.statistic, 4), round(result.pvalue, 3), result.method
    (0.4325, 0.544, 'exact')
    """

    def __init__(
        self,
        family: str = "exponential",
        statistic: str | None = None,
        *,
        method: str = "auto",
        n_resamples: int = 9999,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self.family = family
        self.statistic = statistic
        self.method = method
        self.n_resamples = n_resamples
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress
        self._check()

    @property
    def _name(self) -> str:
        return self.statistic or "tiku"

    def _check(self) -> None:
        super()._check()
        choose("statistic", self.statistic, (*STATISTICS, None))
        choose("method", self.method, ("auto", "exact", "monte_carlo", "asymptotic"))
        methods = ["auto", "monte_carlo", *["asymptotic"] * (self._name == "tiku")]
        if self.family in EXPONENTIALS:
            methods += ["exact"] * (self._name == "tiku")
        elif not FAMILIES[self.family].location_scale:
            raise DataError(
                f"The spacings of the {self.family!r} family depend on its shape. Use EDFTest."
            )
        elif self._name != "tiku":
            raise DataError(
                f"statistic={self._name!r} is for the exponential families; use 'tiku'."
            )
        choose(f"With {self._name!r} and the {self.family} family, method", self.method, methods)

    def _read(self, response: Response) -> tuple[Spacings, Array]:
        sample = one_test(response)
        planned = response.failure_censored or censoring_kind(sample) == "complete"
        if not planned or sample.between is not None:
            raise DataError(
                "SpacingsTest needs complete, Type-II or progressive samples with no failure "
                "missed. EDFTest takes time, random and multiply Type-II censoring."
            )
        least = 2 if self.family == "exponential" else 3
        if sample.failed.sum() < least:
            raise DataError(
                f"The test needs at least {least} failures; there are {sample.failed.sum():g}."
            )
        part = Spacings(FailurePlan(sample), self.family)
        time = sample.time[part.plan.row]
        if part.log_time or (self.family == "exponential" and time[0] < 0):
            response.check_positive(family_label(self.family))
        y = np.log(time) if part.log_time else time
        if not part.normalised(y).any():
            raise DataError("All the failure times are equal, so there are no spacings.")
        return part, y

    def _read_all(self, responses: dict[Hashable, Response]) -> tuple[list[Spacings], list[Array]]:
        self._check()
        if not responses:
            raise DataError("SpacingsTest needs at least one sample.")
        if len(responses) > 1 and self._name != "tiku":
            raise DataError(f"statistic={self._name!r} takes one sample; 'tiku' takes several.")
        found = []
        for label, response in responses.items():
            try:
                found.append(self._read(response))
            except DataError as error:
                raise DataError(f"Sample {label!r}: {error}") from None
        return [part for part, _ in found], [y for _, y in found]

    def _designs(self, design: Any) -> list[Spacings]:
        several = isinstance(design, list | tuple) and all(
            isinstance(each, Scheme | Response) for each in design
        )
        designs = design if several else [design]
        return self._read_all(dict(enumerate(map(read_design, designs), start=1)))[0]

    def _method(self, parts: list[Spacings]) -> str:
        affordable = sum(part.count for part in parts) <= _MOST_EXACT
        if self.method == "exact" and not affordable:
            raise DataError(f"The exact law stops at {_MOST_EXACT:,} spacings; use 'asymptotic'.")
        if self.method != "auto":
            return self.method
        if self._name == "tiku" and not affordable and self.family in EXPONENTIALS:
            return "asymptotic"
        return "exact" if self._name == "tiku" and self.family in EXPONENTIALS else "monte_carlo"

    def _values(self, parts: list[Spacings], laws: ScipyLaws | None = None) -> Array:
        """Simulate the statistic under an alternative, or under the null."""

        def block(size: int, rng: np.random.Generator) -> Array:
            values = []
            for part in parts:
                hazard = part.plan.hazards(size, rng)
                y = part.standard(hazard) if laws is None else laws.quantile(hazard)
                values.append(part.statistic(self._name, y))
            return _shares(parts) @ values

        width = sum(len(part.hazard) for part in parts)
        return usable(self._simulate(block, width, int(laws is not None)))[0]

    def test(self, *samples: Any, data: Any = None) -> HypothesisResult:
        """Test samples, or the groups of ``"response ~ group"`` in `data`.

        Examples
        --------
        >>> import survfit as sf
        >>> beams = sf.datasets.load("wood_beams")
        >>> sample = sf.Progressive(beams["strength"], beams["removed"])
        >>> round(sf.SpacingsTest("two_parameter_exponential").test(sample).pvalue, 6)
        0.000111
        """
        responses = read_samples(samples, data)
        parts, ys = self._read_all(responses)
        each = [float(part.statistic(self._name, y)) for part, y in zip(parts, ys, strict=True)]
        value, method = float(_shares(parts) @ each), self._method(parts)
        if np.isinf(value):
            raise DataError(
                "Tied times, or a time of 0, make a spacing 0 and the Anderson-Darling statistic "
                "infinite. Use statistic='tiku'."
            )
        name, tail = STATISTICS[self._name]
        found: dict[str, Any]
        if method == "monte_carlo":
            found = simulated_pvalue(value, self._values(parts), tail)
        elif method == "exact":
            count = sum(part.count for part in parts)
            found = {"pvalue": min(1.0, 2 * uniform_mean_cdf(min(value, 1 - value), count))}
        else:
            found = {"pvalue": float(2 * special.ndtr(-abs(value - 0.5) / _null_sd(parts)))}
        columns = {
            "units": [int(part.plan.risk[0]) for part in parts],
            "failures": [len(y) for y in ys],
            "statistic": each,
        }
        labels = pd.Index(list(responses), name="sample", tupleize_cols=False)
        own = ", each sample with its own parameters" * (len(parts) > 1)
        return HypothesisResult(
            title="Spacings test of fit",
            statistic=value,
            statistic_name=name,
            method=method,
            facts={"Null hypothesis": f"{family_label(self.family)} lifetimes{own}"},
            tables={"Samples": pd.DataFrame(columns, labels)},
            **found,
        )

    def _cutoff(self, parts: list[Spacings], alpha: float, method: str) -> CriticalValue:
        alpha, count = probability("alpha", alpha), sum(part.count for part in parts)
        if method == "monte_carlo":
            return simulated_cutoff(self._values(parts), alpha, STATISTICS[self._name][1])
        if method == "exact":
            low = optimize.brentq(lambda x: uniform_mean_cdf(x, count) - alpha / 2, 0, 0.5)
            return CriticalValue(value=(low, 1 - low), size=alpha, method=method)
        low = float(0.5 + special.ndtri(alpha / 2) * _null_sd(parts))
        known = self.family in EXPONENTIALS and count <= _MOST_EXACT
        size = 2 * uniform_mean_cdf(low, count) if known else alpha
        return CriticalValue(value=(low, 1 - low), size=size, method=method)

    def critical_value(self, design: Any, alpha: float = 0.05) -> CriticalValue:
        """Return where the test rejects: (lower, upper), or one upper value for Anderson-Darling.

        `design` is a `Scheme` or a response whose scheme is copied, or a list of them. With
        method="asymptotic", `size` is the true size for the exponentials, and otherwise nominal.

        Examples
        --------
        >>> import survfit as sf
        >>> lower, upper = sf.SpacingsTest().critical_value(sf.Scheme.type2(n=20, m=8)).value
        >>> round(lower, 3), round(upper, 3)
        (0.287, 0.713)
        """
        parts = self._designs(design)
        return self._cutoff(parts, alpha, self._method(parts))

    def power(
        self, design: Any, dist: Any, alpha: float = 0.05, *, approximation: str | None = None
    ) -> Power:
        """Return the chance of rejecting when lifetimes follow the frozen scipy law `dist`.

        Parameters
        ----------
        design, alpha
            As in `critical_value`.
        dist : frozen scipy distribution
        approximation : {"linear", "ratio"}, optional
            In place of a simulation, Ng's App(L) or App(W) for the test with normal cutoffs. They
            are rough, and only "ratio" takes several samples.

        Examples
        --------
        >>> import survfit as sf
        >>> from scipy import stats
        >>> scheme, dist = sf.Scheme([12] + [0] * 7), stats.weibull_min(0.5)
        >>> round(sf.SpacingsTest().power(scheme, dist, approximation="linear").power, 4)
        0.6987
        """
        choose("approximation", approximation, ("linear", "ratio", None))
        parts = self._designs(design)
        laws = alternative_laws(dist, self.family, parts[0].log_time)
        if approximation is None:
            cutoff = self._cutoff(parts, alpha, self._method(parts))
            return simulated_power(self._values(parts, laws), cutoff, STATISTICS[self._name][1])
        if self._name != "tiku" or (approximation == "linear" and len(parts) > 1):
            raise DataError(
                "The approximations are for statistic='tiku', and 'linear' for one sample. Leave "
                "approximation= out to simulate the power."
            )
        cutoff, shares, power = self._cutoff(parts, alpha, "asymptotic"), _shares(parts), 0.0
        for side, end in zip((1, -1), np.array(cutoff.value), strict=True):
            at = end if approximation == "linear" else None
            means, variances = np.transpose([part.contrast(laws, at) for part in parts])
            power += special.ndtr(side * (end - shares @ means) / np.sqrt(shares**2 @ variances))
        if np.isnan(power):
            raise DataError("The approximation needs dist to have a positive, finite density.")
        return Power(power=float(power), size=cutoff.size, method=approximation)
