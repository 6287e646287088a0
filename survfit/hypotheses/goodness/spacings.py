"""Tests of fit from the normalised spacings of failure-censored samples (Ng, 2002, ch. 9-10)."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from survfit.censoring import Response, ScipyLaws
from survfit.exceptions import DataError
from survfit.families import FAMILIES
from survfit.hypotheses.base import check_method
from survfit.hypotheses.goodness.common import GoodnessTest, report_ties
from survfit.hypotheses.goodness.normalised import (
    EXPONENTIALS,
    STATISTICS,
    uniform_mean_cdf,
)
from survfit.hypotheses.goodness.pooled import Pooled
from survfit.hypotheses.inputs import family_label, read_laws, read_layout, read_samples
from survfit.hypotheses.monte_carlo import (
    simulated_cutoff,
    simulated_power,
    simulated_pvalue,
    usable,
)
from survfit.hypotheses.results import CriticalValue, HypothesisResult, Power
from survfit.hypotheses.simulator import AMPLE, Simulator
from survfit.utils.options import N_RESAMPLES, choose, probability
from survfit.utils.parallel import one_blas_thread
from survfit.utils.types import Array, RandomState

# The exact law costs the square of the number of spacings; long before this it is normal.
_MOST_EXACT = 10_000
#: Spacings of one sample from which the default may take the normal law, in any family.
_NEARLY_NORMAL = 1_000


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
        For the simulation. If `method` and `n_resamples` are left alone, `test` simulates fewer
        samples of a large test, and takes the normal law for thousands of failures.

    References
    ----------
    Ng (2002), Contributions to Parametric and Nonparametric Inference in Life Testing, chapters 9
    and 10.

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
        n_resamples: int = N_RESAMPLES,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self._keep(locals())
        self._check()

    @property
    def _name(self) -> str:
        return self.statistic or "tiku"

    def _check(self) -> None:
        super()._check()
        choose("statistic", self.statistic, (*STATISTICS, None))
        methods = ["monte_carlo", "asymptotic"] if self._name == "tiku" else ["monte_carlo"]
        if self.family in EXPONENTIALS:
            methods += ["exact"] if self._name == "tiku" else []
        elif not FAMILIES[self.family].location_scale:
            raise DataError(
                f"The spacings of the {self.family!r} family depend on its shape. Use EDFTest."
            )
        elif self._name != "tiku":
            raise DataError(
                f"statistic={self._name!r} is for the exponential families; use 'tiku'."
            )
        check_method(self.method, methods, f"{self._name!r} with the {self.family} family")

    def _read(self, responses: dict[Hashable, Response]) -> Pooled:
        self._check()
        if len(responses) > 1 and self._name != "tiku":
            raise DataError(f"statistic={self._name!r} takes one sample; 'tiku' takes several.")
        return Pooled(responses, self.family)

    def _laws(self, dist: Any, pooled: Pooled) -> list[ScipyLaws]:
        return read_laws(dist, pooled.labels, self.family, pooled.parts[0].log_time)

    def _method(self, pooled: Pooled) -> str:
        affordable = pooled.count <= _MOST_EXACT
        if self.method == "exact" and not affordable:
            raise DataError(f"The exact law stops at {_MOST_EXACT:,} spacings; use 'asymptotic'.")
        if self.method != "auto":
            return self.method
        if self._name == "tiku" and not affordable and self.family in EXPONENTIALS:
            return "asymptotic"
        return "exact" if self._name == "tiku" and self.family in EXPONENTIALS else "monte_carlo"

    def _values(
        self,
        pooled: Pooled,
        laws: list[ScipyLaws] | None = None,
        simulator: Simulator | None = None,
    ) -> Array:
        """Simulate the statistic under an alternative, or under the null."""
        block, width = partial(pooled.simulate, self._name, laws), sum(map(len, pooled.ys))
        return usable(self._simulate(block, width, laws is not None, simulator))[0]

    @one_blas_thread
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
        pooled = self._read(responses)
        parts, ys = pooled.parts, pooled.ys
        each = [float(part.statistic(self._name, y)) for part, y in zip(parts, ys, strict=True)]
        value, method = float(pooled.shares @ each), self._method(pooled)
        if np.isinf(value):
            raise DataError(
                "Tied times, or a time of 0, make a spacing 0 and the Anderson-Darling statistic "
                "infinite. Use statistic='tiku'."
            )
        name, tail = STATISTICS[self._name]
        simulator, cost = self._simulator(), 0.07 * sum(map(len, ys))
        notes = report_ties([each.sample() for each in responses.values()])
        # Each sample's mean is off by a term in 1 / spacings, and those add up.
        normal = self._name == "tiku" and pooled.count >= _NEARLY_NORMAL * len(parts) ** 2
        if method == "monte_carlo" and normal and simulator.affords(cost) < AMPLE:
            method = "asymptotic"
            notes += ("With so many failures, the p-value is from the normal law.",)
        found: dict[str, Any]
        if method == "monte_carlo":
            null = self._values(pooled, None, simulator.for_pvalue(value, cost))
            found = simulated_pvalue(value, null, tail)
        elif method == "exact":
            found = {"pvalue": min(1.0, 2 * uniform_mean_cdf(min(value, 1 - value), pooled.count))}
        else:
            found = {"pvalue": float(2 * special.ndtr(-abs(value - 0.5) / pooled.null_sd))}
        columns = {
            "units": [int(part.plan.risk[0]) for part in parts],
            "failures": [len(y) for y in ys],
            "statistic": each,
        }
        labels = pd.Index(list(responses), name="sample", tupleize_cols=False)
        own = ", each sample with its own parameters" if len(parts) > 1 else ""
        return HypothesisResult(
            title="Spacings test of fit",
            statistic=value,
            statistic_name=name,
            method=method,
            facts={"Null hypothesis": f"{family_label(self.family)} lifetimes{own}"},
            tables={"Samples": pd.DataFrame(columns, labels)},
            notes=notes,
            **found,
        )

    def _cutoff(self, pooled: Pooled, alpha: float, method: str) -> CriticalValue:
        alpha, count = probability("alpha", alpha), pooled.count
        if method == "monte_carlo":
            return simulated_cutoff(self._values(pooled), alpha, STATISTICS[self._name][1])
        if method == "exact":
            low = optimize.brentq(lambda x: uniform_mean_cdf(x, count) - alpha / 2, 0, 0.5)
            return CriticalValue(value=(low, 1 - low), size=alpha, method=method)
        low = float(0.5 + special.ndtri(alpha / 2) * pooled.null_sd)
        known = self.family in EXPONENTIALS and count <= _MOST_EXACT
        size = 2 * uniform_mean_cdf(low, count) if known else alpha
        return CriticalValue(value=(low, 1 - low), size=size, method=method)

    def critical_value(self, *design: Any, alpha: float = 0.05, data: Any = None) -> CriticalValue:
        """Return where the test rejects: (lower, upper), or one upper value for Anderson-Darling.

        Parameters
        ----------
        *design
            For each sample a `Scheme`, a size, or a response whose scheme is copied; or a formula.
        alpha : float, default 0.05
        data : DataFrame, optional
            The formula's columns.

        Returns
        -------
        CriticalValue
            With method="asymptotic", its `size` is true for the exponentials, and else nominal.

        Examples
        --------
        >>> import survfit as sf
        >>> lower, upper = sf.SpacingsTest().critical_value(sf.Scheme.type2(n=20, m=8)).value
        >>> round(lower, 3), round(upper, 3)
        (0.287, 0.713)
        """
        pooled = self._read(read_layout(design, data, single=True).responses)
        return self._cutoff(pooled, alpha, self._method(pooled))

    def power(
        self,
        *design: Any,
        dist: Any,
        alpha: float = 0.05,
        data: Any = None,
        approximation: str | None = None,
    ) -> Power:
        """Return the chance of rejecting when lifetimes follow the frozen scipy law `dist`.

        Parameters
        ----------
        *design, alpha, data
            As in `critical_value`.
        dist : frozen scipy distribution, or a list or dict of them
            The lifetime law of all samples, or of each.
        approximation : {"linear", "ratio"}, optional
            In place of a simulation, Ng's App(L) or App(W) for the test with normal cutoffs. They
            are rough, and only "ratio" takes several samples.

        Examples
        --------
        >>> import survfit as sf
        >>> from scipy import stats
        >>> scheme, dist = sf.Scheme([12] + [0] * 7), stats.weibull_min(0.5)
        >>> round(sf.SpacingsTest().power(scheme, dist=dist, approximation="linear").power, 4)
        0.6987
        """
        choose("approximation", approximation, ("linear", "ratio", None))
        pooled = self._read(read_layout(design, data, single=True).responses)
        laws = self._laws(dist, pooled)
        if approximation is None:
            cutoff = self._cutoff(pooled, alpha, self._method(pooled))
            return simulated_power(self._values(pooled, laws), cutoff, STATISTICS[self._name][1])
        if self._name != "tiku" or (approximation == "linear" and len(laws) > 1):
            raise DataError(
                "The approximations are for statistic='tiku', and 'linear' for one sample. Leave "
                "approximation= out to simulate the power."
            )
        cutoff = self._cutoff(pooled, alpha, "asymptotic")
        power = pooled.approximate_power(laws, np.array(cutoff.value), approximation == "linear")
        return Power(power=power, size=cutoff.size, method=approximation)
