"""Tests of fit that compare a sample's distribution function with the fitted family's."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from survfit.censoring import FailurePlan, Laws, Plan, Response, Sample, Scheme, UnitPlan
from survfit.censoring.unit_plan import censoring_kind
from survfit.exceptions import DataError, NoMaximumError, warn
from survfit.families import FAMILIES
from survfit.hypotheses.base import read_samples
from survfit.hypotheses.goodness.common import (
    SHIFTED,
    GoodnessTest,
    alternative_laws,
    family_label,
    is_positive,
    one_test,
    read_design,
)
from survfit.hypotheses.goodness.distances import STATISTICS
from survfit.hypotheses.goodness.nulls import KangLeeNull, Null, RegularNull, ShiftedNull
from survfit.hypotheses.monte_carlo import (
    simulated_cutoff,
    simulated_power,
    simulated_pvalue,
    usable,
)
from survfit.hypotheses.results import CriticalValue, HypothesisResult, Power
from survfit.solvers.exponential_spacings import SCALES, check_location
from survfit.utils.options import choose, probability
from survfit.utils.report import number
from survfit.utils.types import Array, RandomState

_BIASED = (
    "Some ranks are missing, and Kang and Lee's statistics can then have almost no power: a large "
    "p-value says little. The default variant has no such flaw."
)
_BOOTSTRAP = (
    "The null law depends on the parameters, so it is simulated under their estimates (a "
    "parametric bootstrap), with the sample's own censoring."
)


@dataclass(frozen=True)
class Problem:
    """A sample on the y scale, with its plan and the hypothesis that it is tested against."""

    sample: Sample
    plan: Plan
    null: Null
    #: Whether the statistic's null law is free of the parameters.
    pivotal: bool
    notes: tuple[str, ...]


class EDFTest(GoodnessTest):
    """Test whether a censored sample comes from a family, with its parameters estimated.

    The p-value comes from running the test again under the fitted law, and refitting each time.
    Complete, Type-II, progressive, multiply, time and randomly censored samples are all taken.

    Parameters
    ----------
    family : str, default "weibull"
    statistic : {"ad", "cvm", "ks"}, optional
        Anderson-Darling (the default), Cramér-von Mises or Kolmogorov-Smirnov.
    variant : {"product_limit", "kang_lee"}
        The default measures the distance from the Kaplan-Meier estimate. "kang_lee" gives that
        paper's (2.3.8)-(2.3.10) for the two-parameter exponential, which can lack power.
    estimator, location : optional
        For "kang_lee": the `method` and `location` of `TwoParameterExponential`. They default to
        "amle_linear" and "min_mse".
    method : {"auto", "monte_carlo"}
    n_resamples, random_state, n_jobs, progress
        For the simulation.

    Examples
    --------
    >>> import survfit as sf
    >>> beams = sf.datasets.load("wood_beams")
    >>> test = sf.EDFTest("exponential", n_resamples=999, random_state=0)
    >>> test.test("Progressive(strength, removed) ~ 1", data=beams).pvalue < 0.01
    True
    """

    def __init__(
        self,
        family: str = "weibull",
        statistic: str | None = None,
        *,
        variant: str = "product_limit",
        estimator: str | None = None,
        location: str | float | None = None,
        method: str = "auto",
        n_resamples: int = 9999,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self.family = family
        self.statistic = statistic
        self.variant = variant
        self.estimator = estimator
        self.location = location
        self.method = method
        self.n_resamples = n_resamples
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress
        self._check()

    def _check(self) -> None:
        super()._check()
        choose("statistic", self.statistic, (*STATISTICS, None))
        choose("The method of EDFTest", self.method, ("auto", "monte_carlo"))
        choose("estimator", self.estimator, (*SCALES, None))
        location = check_location(self.location)
        if choose("variant", self.variant, ("product_limit", "kang_lee")) == "product_limit":
            if self.estimator is not None or location is not None:
                raise DataError("estimator= and location= go with variant='kang_lee'.")
        elif self.family != SHIFTED:
            raise DataError(f"variant='kang_lee' is for family={SHIFTED!r} alone.")
        elif location == "minimum" and self.statistic in (None, "ad"):
            raise DataError(
                "With location='minimum' the Anderson-Darling statistic is always infinite. Use "
                "'unbiased' or 'min_mse', or statistic='cvm' or 'ks'."
            )

    def _kang_lee(self, plan: Plan) -> KangLeeNull:
        if not isinstance(plan, FailurePlan) or plan.removed[:-1].any():
            raise DataError(
                "variant='kang_lee' needs the ranks of the failures: a complete, Type-II or "
                "multiply Type-II sample. The default variant takes other censoring."
            )
        location = "min_mse" if self.location is None else check_location(self.location)
        return KangLeeNull(self.statistic or "ad", plan, self.estimator or "amle_linear", location)

    def _problem(self, response: Response) -> Problem:
        self._check()
        sample, statistic = one_test(response), self.statistic or "ad"
        if sample.between is not None and not response.failure_censored:
            raise DataError(
                "EDFTest is not valid for left- or interval-censored Surv data. If the ranks of "
                "the failures seen are known, give them as MultiplyTypeII."
            )
        if is_positive(self.family):
            response.check_positive(family_label(self.family))
            sample = sample.rows(sample.time > 0).log()
        # In a fixed order, so that a seed gives one result however the rows came.
        keys = [each for name, each in sample.arrays().items() if name != "time"]
        sample = sample.rows(np.lexsort([*keys, sample.time]))
        plan: Plan = UnitPlan(sample)
        if response.failure_censored or censoring_kind(sample) == "complete":
            plan = FailurePlan(sample)
            sample = plan.arrange(sample.time[plan.row[plan.seen]])
        weighted = plan.kind != "failure"
        pivotal, notes = not weighted, []
        null: Null
        if self.variant == "kang_lee":
            null = self._kang_lee(plan)
            if sample.failed.sum() < sample.units.sum():
                warn(_BIASED)
                notes.append(_BIASED)
        elif self.family == SHIFTED:
            null = ShiftedNull(statistic, weighted)
        else:
            null = RegularNull(FAMILIES[self.family], statistic, weighted)
            pivotal &= null.family.location_scale
        if sample.failed.sum() <= null.size:
            raise DataError(
                f"A test of the {family_label(self.family)} family needs at least {null.size + 1} "
                f"failure times, one more than it estimates; there are {sample.failed.sum():g}."
            )
        return Problem(sample, plan, null, pivotal, (*notes, *[_BOOTSTRAP] * (not pivotal)))

    def _observed(self, problem: Problem) -> tuple[float, Array]:
        values, theta = problem.null.measure(problem.sample)
        if np.isnan(values[0]):
            raise NoMaximumError(
                f"The {family_label(self.family)} family has no finite estimate for this sample, "
                "so its fit can't be tested. The times may all be equal, or too few for its shape."
            )
        return float(values[0]), theta[0]

    def _values(self, problem: Problem, laws: Laws, start: Array | None, stream: int = 0) -> Array:
        def block(size: int, rng: np.random.Generator) -> Array:
            return problem.null.measure(problem.plan.simulate(laws, size, rng), start)[0]

        with np.errstate(all="ignore"):
            return self._simulate(block, problem.plan.width(laws), stream)

    def _null_values(self, problem: Problem) -> tuple[Array, tuple[str, ...]]:
        if problem.pivotal:  # any law will do; a known location must be the true one
            known = isinstance(check_location(self.location), float)
            theta = np.array([self.location if known else 0.0, 1.0], dtype=float)
            theta = np.zeros(problem.null.size) if self.family != SHIFTED else theta
        else:
            theta = self._observed(problem)[1]
        return usable(self._values(problem, problem.null.laws(theta), theta))

    def test(self, *samples: Any, data: Any = None) -> HypothesisResult:
        """Test one sample, or ``"response ~ 1"`` in `data`. A small p-value rejects the family.

        Examples
        --------
        >>> import survfit as sf
        >>> hours = sf.datasets.load("bearings")["hours"]
        >>> result = sf.EDFTest("weibull", n_resamples=999, random_state=0).test(hours)
        >>> bool(result.pvalue < 0.05)
        True
        """
        responses = list(read_samples(samples, data).values())
        if len(responses) != 1:
            raise DataError(f"EDFTest takes one sample; got {len(responses)}. Test each in turn.")
        problem = self._problem(responses[0])
        value, theta = self._observed(problem)
        if self.variant == "kang_lee":
            first = problem.sample.time[0]
            if first < theta[0]:
                raise DataError(f"A unit failed at {first:g}, before location={theta[0]:g}.")
            if np.isinf(value):
                raise DataError(
                    "The first failure lies at the location, as happens with tied times, so the "
                    "Anderson-Darling statistic is infinite. Use statistic='cvm' or 'ks'."
                )
        null, lost = self._null_values(problem)
        estimates, sample = problem.null.estimates(theta), problem.sample
        facts = {
            "Null hypothesis": f"{family_label(self.family)} lifetimes",
            "Units": f"{sample.units.sum():,.0f} ({sample.failed.sum():,.0f} failure times seen)",
            "Estimates": ", ".join(f"{name} {number(each)}" for name, each in estimates.items()),
        }
        name = STATISTICS[self.statistic or "ad"] + ", weighted" * problem.null.weighted
        return HypothesisResult(
            title="EDF test of fit",
            statistic=value,
            statistic_name=name + ", Kang and Lee's form" * (self.variant == "kang_lee"),
            method="monte_carlo",
            facts=facts,
            notes=problem.notes + lost,
            **simulated_pvalue(value, null),
        )

    def critical_value(self, design: Any, alpha: float = 0.05) -> CriticalValue:
        """Return the value from which the statistic rejects.

        `design` is a `Scheme`, or a response whose censoring is copied. Where the null law
        depends on the parameters it must be a response, whose estimates are then used.

        Examples
        --------
        >>> import survfit as sf
        >>> test = sf.EDFTest("normal", n_resamples=1999, random_state=0)
        >>> round(test.critical_value(sf.Scheme.complete(20)).value, 1)
        0.7
        """
        probability("alpha", alpha)
        problem = self._problem(read_design(design))
        if isinstance(design, Scheme) and not problem.pivotal:
            raise DataError(
                f"The critical value depends on the {family_label(self.family)} family's shape. "
                "Give a sample in place of the Scheme, and its estimate will be used."
            )
        return simulated_cutoff(self._null_values(problem)[0], alpha)

    def power(self, design: Any, dist: Any, alpha: float = 0.05) -> Power:
        """Simulate the chance of rejecting when lifetimes follow the frozen scipy law `dist`.

        `design` is a `Scheme`, or a response whose censoring is copied. Where the test is a
        bootstrap, each simulated sample is resampled once and the resamples share one cutoff.

        Examples
        --------
        >>> import survfit as sf
        >>> from scipy import stats
        >>> test = sf.EDFTest("exponential", n_resamples=1999, random_state=0)
        >>> round(test.power(sf.Scheme.complete(20), dist=stats.weibull_min(3)).power, 1)
        1.0
        """
        probability("alpha", alpha)
        problem = self._problem(read_design(design))
        laws = alternative_laws(dist, self.family, is_positive(self.family))
        if problem.pivotal:
            null, values = self._null_values(problem)[0], self._values(problem, laws, None, 1)
            return simulated_power(usable(values)[0], simulated_cutoff(null, alpha))

        def block(size: int, rng: np.random.Generator) -> Array:
            values, theta = problem.null.measure(problem.plan.simulate(laws, size, rng))
            again, fitted = np.full(size, np.nan), ~np.isnan(values)
            if fitted.any():
                fits = problem.null.laws(theta[fitted])
                batch = problem.plan.simulate(fits, int(fitted.sum()), rng, by_unit=True)
                again[fitted] = problem.null.measure(batch, theta[fitted])[0]
            return np.array([values, again])

        values, again = self._simulate(block, 2 * int(problem.sample.units.sum()))
        kept, null = usable(values)[0], usable(again[~np.isnan(values)])[0]
        return simulated_power(kept, simulated_cutoff(null, alpha))
