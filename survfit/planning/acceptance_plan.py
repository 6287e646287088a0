"""A reliability sampling plan: its rule, its operating characteristic and its decision."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from survfit.censoring import Sample, Scheme
from survfit.censoring.plans.scheme import scheme_facts, withdrawals_in_words
from survfit.censoring.responses.columns import as_numbers, is_duration
from survfit.exceptions import DataError, NoMaximumError
from survfit.formula import select_rows
from survfit.likelihood.batch import fit_batch
from survfit.models.location_scale.model import one_sample
from survfit.planning.planning_values import PlanningValues
from survfit.utils.options import choose, positive
from survfit.utils.report import Result, Summary
from survfit.utils.types import Array, RandomState

METHODS = ("monte_carlo", "asymptotic")


@np.errstate(all="ignore")
def standard_quantile(model: PlanningValues, p: Array) -> Array:
    """Return the standard law's quantiles."""
    return model.family.law.quantile(-np.log1p(-p))


def spread(model: PlanningValues, scheme: Scheme, constant: float) -> float:
    """Return the large-sample standard deviation of mu - constant * sigma, at sigma = 1."""
    along = np.array([1, -constant])
    return math.sqrt(along @ np.linalg.solve(model.information(scheme), along))


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SamplingPlan(Result):
    """The result of `sampling_plan`.

    Attributes
    ----------
    n : int
    scheme : Scheme
    constant : float
        The lot is accepted if ``mu - constant * sigma`` exceeds the log of the limit.
    risks : tuple of two floats
        The producer's and the consumer's risk that the plan attains, by its own method.
    risks_se : tuple of two floats, or None
        Their simulation errors.
    family, method, good, bad, producer_risk, consumer_risk
        What was asked for.

    Examples
    --------
    >>> import survfit as sf
    >>> plan = sf.sampling_plan(0.00284, 0.0311, method="asymptotic")
    >>> plan.scheme == sf.Scheme.complete(plan.n)
    True
    """

    scheme: Scheme
    constant: float
    family: str
    method: str
    good: float
    bad: float
    producer_risk: float
    consumer_risk: float
    #: Sorted simulated values of mu - constant * sigma, from standard samples.
    _scores: Array | None

    @property
    def n(self) -> int:
        """The units to put on test."""
        return self.scheme.n

    @property
    def _model(self) -> PlanningValues:
        return PlanningValues.read(self.family, None)

    @property
    def risks(self) -> tuple[float, float]:
        """The chances of rejecting a good lot and of accepting a bad one."""
        return 1 - self.oc(self.good), self.oc(self.bad)

    @property
    def risks_se(self) -> tuple[float, float] | None:
        """The simulation errors of `risks`, if they were simulated."""
        if self._scores is None:
            return None
        producer, consumer = (math.sqrt(r * (1 - r) / len(self._scores)) for r in self.risks)
        return producer, consumer

    def oc(self, p: Any, *, method: str | None = None, random_state: RandomState = None) -> Any:
        """Return the chance of accepting a lot of which a share `p` fails before the limit.

        Parameters
        ----------
        p : float or array-like
        method : {"monte_carlo", "asymptotic"}, optional
            By default the plan's own. "monte_carlo" shows what an asymptotic plan really does,
            from 100,000 tests simulated with `random_state`.

        Examples
        --------
        >>> import survfit as sf
        >>> plan = sf.sampling_plan(0.00284, 0.0311, withdrawals={4: 0.58}, method="asymptotic")
        >>> plan.oc([0.00284, 0.0311]).round(2)
        array([0.95, 0.1 ])
        """
        method = self.method if method is None else choose("method", method, METHODS)
        shares, model, scores = as_numbers(np.ravel(p), "p"), self._model, self._scores
        outside = ~((shares >= 0) & (shares <= 1))
        if outside.any():
            raise DataError(f"p is a share of the lot, from 0 to 1; got {shares[outside][0]:g}.")
        points = standard_quantile(model, shares)
        if method == "asymptotic":
            sd = spread(model, self.scheme, self.constant)
            chance = special.ndtr(-(points + self.constant) / sd)
        else:
            if scores is None:
                mu, sigma = model.simulate_fits(self.scheme, 100_000, random_state=random_state)
                scores = np.sort(mu - self.constant * sigma)
            chance = 1 - np.searchsorted(scores, points, side="right") / len(scores)
        return chance.reshape(np.shape(p)) if np.ndim(p) else float(chance[0])

    def duration(self, dist: Any) -> float:
        """Return the expected test time for a lot whose lives follow a frozen scipy distribution.

        Examples
        --------
        >>> import survfit as sf
        >>> from scipy import stats
        >>> plan = sf.sampling_plan(0.00284, 0.0311, withdrawals={4: 0.58}, method="asymptotic")
        >>> round(plan.duration(stats.weibull_min(0.9743, scale=9.2254)), 1)
        29.1
        """
        return self.scheme.duration(dist)

    def accepts(self, sample: Any, limit: Any) -> bool:
        """Decide on a lot.

        Parameters
        ----------
        sample : array-like or response
            The test's failure times. A response must follow the plan's scheme.
        limit : float or timedelta
            The lower specification limit, in the sample's unit of time.

        Examples
        --------
        >>> import survfit as sf
        >>> from scipy import stats
        >>> plan = sf.sampling_plan(0.00284, 0.0311, withdrawals={4: 0.58}, method="asymptotic")
        >>> hours = plan.scheme.sample(stats.weibull_min(2, scale=1000), random_state=0)
        >>> plan.accepts(hours, limit=20), plan.accepts(hours, limit=400)
        (True, False)
        """
        family, rows = self._model.family, select_rows(None, None, sample, missing="raise")
        if is_duration(limit):
            limit = float(as_numbers(limit, "limit", rows.response.unit)[0])
        if family.log_time:
            limit = math.log(positive("limit", limit))
        elif np.ndim(limit) or not np.isfinite(as_numbers(limit, "limit")[0]):
            raise DataError(f"limit must be a finite number; got {limit!r}.")
        y = self._read(rows.sample_for(family.label, family.log_time, family.log_time)[0])
        centre, width = y[-1], y[-1] - y[0]
        if not width > 0:
            raise NoMaximumError("All the failure times are equal, so sigma has no estimate.")
        removed = np.array(self.scheme.removals, dtype=float)
        standard = Sample((y - centre) / width, np.ones(len(y)), removed)
        found = fit_batch(one_sample(family, standard))
        if not found.converged[0]:
            raise NoMaximumError("The likelihood of the sample has no maximum.")
        mu, log_sigma = found.theta[0]
        return bool(centre + width * (mu - self.constant * math.exp(log_sigma)) > limit)

    def _read(self, sample: Sample) -> Array:
        """Return the ordered failures, after checking that the test followed the plan."""
        scheme, failed = self.scheme, sample.failed
        plain = sample.between is None and sample.entry is None and not (failed % 1).any()
        follows = plain and failed.sum() == scheme.m
        y = np.sort(np.repeat(sample.time, failed.astype(int))) if follows else np.zeros(0)
        if follows and sample.survived is not None:
            _, place = np.unique(np.r_[sample.time, y], return_inverse=True)
            follows = not np.bincount(place, np.r_[-sample.survived, scheme.removals]).any()
        if not follows:
            raise DataError(
                f"The sample doesn't follow the plan, so the risks would not hold. It has "
                f"{sample.events.sum():g} failures of {sample.units.sum():g} units, and the plan "
                f"has {scheme.m} of {scheme.n} (withdrawals: {withdrawals_in_words(scheme)})."
            )
        return y

    def summary(self) -> Summary:
        family, errors = self._model.family, self.risks_se
        facts = {"Life": family.label, **scheme_facts(self.scheme)}
        sign, limit = "-+"[self.constant < 0], "log(limit)" if family.log_time else "limit"
        facts["Accept if"] = f"mu {sign} {abs(self.constant):.5g} * sigma > {limit}"
        sides = (
            ("Producer's risk", self.good, self.producer_risk),
            ("Consumer's risk", self.bad, self.consumer_risk),
        )
        for i, (name, share, asked) in enumerate(sides):
            error = "" if errors is None else f", standard error {errors[i]:.2g}"
            facts[name] = (
                f"{self.risks[i]:.3g} with {100 * share:.6g}% of the lot below the limit "
                f"(asked {asked:g}{error})"
            )
        facts["Method"] = self.method
        if self._scores is not None:
            facts["Method"] += f", {len(self._scores):,} simulated tests"
            return Summary("Reliability sampling plan", facts)
        note = (
            "These risks are large-sample approximations, and a true risk can be much higher. "
            'method="monte_carlo" finds a plan that holds both.'
        )
        return Summary("Reliability sampling plan", facts, notes=[note])
