"""`Inference`: how a fit gets its limits, future lives, forecasts and p-values.

This class is the regular theory. A model's package has a subclass that overrides what differs, so
any number can be traced from this file and that one.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from survfit.censoring.plans.failure_plan import stopped_at_failures
from survfit.censoring.plans.laws import Laws
from survfit.formula.table import Table
from survfit.inference import rules
from survfit.inference.draws import draw_parameters
from survfit.inference.estimand import Estimand
from survfit.inference.factor import Factor, normal_factor, regular_factor
from survfit.inference.future_life import calibrated_life
from survfit.inference.large_samples import FEW_FAILURES, too_large
from survfit.inference.limits import REGULAR, Method, find_limits
from survfit.inference.methods.empirical import enough_rows
from survfit.inference.null_law import NestedFit, NullLaw, can_simulate, default_law
from survfit.inference.options import SYMMETRIC, IntervalOptions, Limits, join_notes
from survfit.inference.predictions import ages_of, mean_limits, quantity_limits
from survfit.inference.sampler import Draws
from survfit.inference.surfaces import profile_curve
from survfit.likelihood.distribution import Distributions
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood
from survfit.likelihood.model import Model
from survfit.utils.types import Array

#: The score's expectations hold some fifty nodes for each row.
MOST_SCORE_ROWS = 200_000
#: The share of lives past their right truncation, above which the limits carry a caution.
MOST_UNSEEN = 0.05

# The methods that work on each row's terms, or on the plan's expectations of them.
_ORDINARY = ("asymptotic", "score", "adjusted", "pivotal", "exact", "jackknife")
_TOO_LARGE = "Wald limits are used, as the data are too large for another method to be quick."
_STOPPED_AT_FAILURES = (
    "Every survivor left at a failure time, so the limits are those of a test that was stopped at "
    "a failure. If it was stopped by the clock, say so with Surv(..., limit=)."
)
_PERHAPS_AT_FAILURES = (
    "Every survivor left at a failure time, which the rounding of the times may explain. If the "
    'test was stopped at a failure, say so with Surv(..., censoring="failure").'
)
_SANDWICH = (
    "Wald limits are used, as only they can follow the {} covariance here. They are too narrow if "
    "a few of the clusters or units carry most of the information."
)
_TOO_FEW_ROWS = (
    "Fell back on profile likelihood limits: there are too few distinct rows for the empirical "
    "adjustment."
)
_UNSEEN = (
    "By the fit, {:.0%} of lives end past the truncation ages, where none could be seen. Upper "
    "limits of life then miss less often than stated, may be infinite, and rest on the family."
)
_FROM_LIKELIHOOD = (
    "The limits come from the likelihood, so they don't depend on the method of estimation."
)


class Inference:
    """The inference of one fit. ``class Own(Inference, model=Kind)`` serves that kind of model."""

    _by_model: ClassVar[dict[type, type["Inference"]]] = {}
    #: The regular methods that don't apply to the model, each with the reason.
    refused: ClassVar[Mapping[str, str]] = {}
    #: The default for a complete sample of some size.
    complete_method = "adjusted"
    #: The default in place of the corrected likelihood root, if that doesn't hold for the model.
    own_default: ClassVar[str] = ""
    #: What is said when the default falls back on Wald's limits.
    wald_caution: ClassVar[str] = ""
    #: Whether the limits are those of a posterior.
    credible = False

    def __init_subclass__(cls, model: type[Model] | None = None) -> None:
        if model is not None:
            cls._by_model[model] = cls

    def __init__(self, fit: Fit) -> None:
        self.fit = fit

    @staticmethod
    def for_model(model: Model) -> type["Inference"]:
        """Return the class that serves a model."""
        known = Inference._by_model
        return next((known[each] for each in type(model).__mro__ if each in known), Inference)

    @staticmethod
    def of(fit: Fit, method: str = "auto") -> "Inference":
        """Return a fit's inference; or its base's, if fixed values leave a wrapper just that."""
        own = Inference.for_model(fit.model)(fit)
        special = method not in REGULAR and method in own.methods
        return (not special and fit.objective.in_memory and own.neutral()) or own

    @property
    def cov(self) -> Array:
        """The covariance of theta."""
        return self.fit.cov

    def neutral(self) -> "Inference | None":
        """Return the inference of the wrapped model, if the wrapper is at its neutral setting."""
        return None

    def caveats(self) -> list[str]:
        """Return what must be said beside every limit, as that the fit is on a boundary."""
        return self.fit.extras.get("caveats", [])

    # Confidence limits

    @property
    def methods(self) -> Mapping[str, Method]:
        """The model's interval methods. Some may not apply to these data."""
        return REGULAR

    def obstacle(self, method: str) -> str:
        """Return why a method doesn't apply, as the end of a sentence; empty if it does."""
        fit, model, plan = self.fit, self.fit.model, self.fit.plan
        if method in ("auto", "wald"):
            return ""
        if method not in self.methods:
            return f"isn't offered for this {model.label} model"
        if not fit.objective.in_memory:
            return "needs all the rows in memory, and this fit is to a Dask frame"
        likelihood = fit.likelihood
        if likelihood.penalty is not None:
            return "needs an unpenalised likelihood"
        if method in self.refused:
            return self.refused[method]
        if method in _ORDINARY and not likelihood.ordinary:
            return "needs independent units, each under constant stress"
        if method in ("asymptotic", "score") and not plan.known:
            return (
                "needs the expected information, and so a known plan: complete data, failure "
                "censoring, or time censoring with Surv(..., limit=)"
            )
        if method == "jackknife" and not (fit.cov_type == "robust" or fit.clusters is not None):
            return 'needs a fit by this version of survfit, with cov_type="robust" or "cluster"'
        if method == "averaged" and not can_simulate(fit):
            return "needs a test that can be simulated, with whole counts and known inspections"
        if method == "score" and len(fit.sample) > MOST_SCORE_ROWS:
            return f"takes at most {MOST_SCORE_ROWS:,} rows, and there are {len(fit.sample):,}"
        if method == "pivotal" and not (model.pivotal and plan.has_pivots and likelihood.one_shape):
            return (
                "needs a location-scale family with one sigma, and complete or failure-censored "
                "data without late entry or truncation"
            )
        return ""

    def default(self) -> tuple[str, str]:
        """Return the method that "auto" takes, and a note if that isn't what one would expect."""
        fit = self.fit
        if fit.robust:
            if not (self.obstacle("jackknife") or too_large(fit)):
                return "jackknife", ""
            note = _SANDWICH.format(fit.cov_type)
        elif not self.obstacle("exact"):
            return "exact", ""
        elif reason := self.obstacle("profile"):
            note = f"Fell back on Wald limits: a better method {reason}."
        elif too_large(fit):
            note = _TOO_LARGE
        else:
            return (self.own_default, "") if self.own_default else self.small_sample_default()
        return "wald", join_notes(note, self.wald_caution)

    def small_sample_default(self) -> tuple[str, str]:
        """Return `default` for an unpenalised fit in memory, of moderate size and trusted."""
        fit, plan = self.fit, self.fit.plan
        if fit.model.flat(fit.objective.widths):
            return "widened", ""
        unstated = not (plan.has_pivots or self.obstacle("adjusted"))
        evident = unstated and stopped_at_failures(fit.sample, fit.model.to_time)
        complete = plan.has_pivots and not plan.censored
        method = self.correction(fit.n_events, complete, plan.has_pivots or evident).item()
        if method == "averaged" and (not fit.likelihood.ordinary or self.obstacle(method)):
            method = "empirical"
        if evident:
            return method, _STOPPED_AT_FAILURES
        return method, _PERHAPS_AT_FAILURES if _left_at_failures(fit) else ""

    def correction(self, failures: Any, complete: Any, at_failures: Any) -> Array:
        """Return the correction of the likelihood root for each of some samples like the fit's.

        Where the test stops at a failure, R* has a form that is nearly exact. The empirical form
        holds for any censoring, but needs some failures for each parameter.
        """
        size = len(self.fit.theta)
        some_size = complete & (failures >= rules.EMPIRICAL_UNITS * size)
        crowded = (size > 3) & (failures < rules.EMPIRICAL_FAILURES * size)
        names = [self.complete_method, "adjusted", "averaged"]
        return np.select([some_size, at_failures, crowded], names, "empirical")

    def choose(self, request: IntervalOptions) -> tuple[str, str]:
        """Return the method to run for a request, and any note on it."""
        fit, method, note = self.fit, request.method, ""
        request.check_method(self.obstacle)
        if not len(fit.theta):
            return "wald", "Every parameter is fixed, so nothing is uncertain."
        if method == "auto":
            method, note = self.default()
            note = join_notes(note, _truncation_note(fit))
        elif method not in ("wald", "jackknife"):
            note = _model_trusted(fit)
        if method in ("empirical", "averaged") and not enough_rows(fit):
            method, note = "profile", join_notes(_TOO_FEW_ROWS, note)
        if not (method in SYMMETRIC or np.allclose(fit.estimate, fit.theta, 0, 1e-5)):
            note = join_notes(note, _FROM_LIKELIHOOD)
        return method, note

    def about(self, method: str) -> Fit:
        """Return the fit from which a method works outwards."""
        return self.fit

    @np.errstate(all="ignore")
    def limits(self, estimand: Estimand, request: IntervalOptions) -> Limits:
        """Return the limits of any functions of the parameters, on the user's scale."""
        name, note = self.choose(request)
        found = find_limits(name, self.methods[name], self.about(name), estimand, request)
        return replace(found, note=join_notes(note, *self.caveats(), found.note))

    def parameter_limits(self, estimand: Estimand, request: IntervalOptions) -> Limits:
        """Return the limits of the parameters themselves."""
        return self.limits(estimand, request)

    def mean_limits(
        self, rows: Distributions, age: Array | None, request: IntervalOptions
    ) -> Limits:
        """Return the limits of the mean life, which may be infinite."""
        return mean_limits(self.fit, rows, age, self.limits, request)

    def prediction_limits(
        self, kind: str, rows: Distributions, given: dict[str, Array], request: IntervalOptions
    ) -> Limits:
        """Return the limits of a "quantile", "survival", "hazard", "mean" or future "life"."""
        if kind == "life":
            life = self.future_life(rows, ages_of(rows, given), request)
            return life.noted(_model_trusted(self.fit), *self.caveats())
        if kind == "mean" and "until" not in given:
            return self.mean_limits(rows, ages_of(rows, given), request)
        return quantity_limits(self.fit, kind, rows, given, self.limits, request)

    def estimates(self, estimand: Estimand, theta: Array) -> Array:
        """Return psi as it is reported, given the estimator's theta."""
        return estimand.value(theta)

    def unused(self, table: Table) -> str:
        """Return a note if new data have a column that predictions might be thought to use."""
        return ""

    def profile_curve(self, estimand: Estimand, height: float) -> tuple[Array, Array]:
        """Return values of one parameter's psi, and twice the drop in log-likelihood at each."""
        return profile_curve(self.about("profile"), estimand, height)

    # Functions of several fits

    def extremes(self, method: str) -> tuple["Inference | None", "Inference | None"]:
        """Return the inferences behind the shortest and the longest life that the data allow.

        They differ where a count of failures is too coarse for one likelihood to serve both limits.
        None stands for the estimate itself.
        """
        return self, self

    def factor(self, request: IntervalOptions) -> Factor | None:
        """Return the fit's part in a likelihood of several, or None if only its draws will do."""
        fit, method = self.fit, self.choose(replace(request, method="auto"))[0]
        if method == "jackknife":  # as wide as the jackknife makes any of the coordinates
            each = Estimand(np.eye(len(fit.theta))[:, None], np.positive)
            found = self.limits(each, IntervalOptions())
            errors = (found.upper - found.lower) / (2 * IntervalOptions().z)
            return normal_factor(fit, float(np.max(errors / np.sqrt(np.diag(fit.cov)))))
        if method == "wald":
            return normal_factor(fit, 1.0)
        return regular_factor(fit, method, request.z)

    # Lives and counts to come

    def future_life(
        self, rows: Distributions, age: Array | None, request: IntervalOptions
    ) -> Limits:
        """Return limits for the life of a new unit of each row, which has reached an age."""
        return calibrated_life(self.fit, rows, age, request, not self.obstacle("pivotal"))

    def draws(self, method: str, request: IntervalOptions, rng: np.random.Generator) -> Draws:
        """Return thetas whose spread stands for the error of the fit."""
        own = self.prior_parts, self.ridge_widening
        return draw_parameters(self.fit, method, request, rng, *own)

    def prior_parts(self, fit: Fit) -> list[Fit]:
        """Return the fits whose priors multiply to that of `draws`; `fit` may have merged rows."""
        return [fit]

    def ridge_widening(self) -> float:
        """Return the factor on draws along a ridge, whose signed root few failures bias."""
        return float(1 + rules.RIDGE_WIDENING / np.sqrt(max(self.fit.n_events, 1)))

    def fleet(self, fleet: Any, table: Table | None, rows: Array | None) -> Any:
        """Return a forecast's `Fleet` with whatever its units share, if they aren't independent.

        `table` has their columns, and `rows` are theirs in the fit if they are its survivors.
        """
        return fleet

    # Tests

    def irregular(self, small: Likelihood, large: Likelihood) -> bool:
        """Whether a special case lies where the likelihood ratio isn't chi-squared."""
        return False

    def null_law(self, small: NestedFit, large: NestedFit, statistic: float, most: int) -> NullLaw:
        """Return the default law of a likelihood ratio, from at most so many simulated tests."""
        irregular = self.irregular(small.likelihood, large.likelihood)
        return default_law(self.fit, large, len(large.theta) - len(small.theta), irregular, most)

    def residual_laws(self, likelihood: Likelihood, theta: Array) -> Laws:
        """Return the laws under which the rows' residuals are judged by a test of fit."""
        return likelihood.laws(theta)


def _model_trusted(fit: Fit) -> str:
    note = f"These limits trust the model, and don't use the {fit.cov_type} covariance."
    return note if fit.robust else ""


def _left_at_failures(fit: Fit) -> bool:
    """Whether data with no stated plan look like a Type-II or progressive test."""
    sample = fit.sample
    if fit.plan.known or fit.plan.inspected or sample.truncated or sample.survived is None:
        return False
    stops, times = (np.unique(sample.time[n > 0]) for n in (sample.survived, sample.failed))
    # Counts by period, as of a warranty table, have survivors and tied failures at every age.
    tabulated = len(stops) > 1 and 2 * len(times) <= sample.failed.sum()
    return not tabulated and bool(np.isin(stops, times).all())


def _truncation_note(fit: Fit) -> str:
    """Say so if right truncation hides enough lives to leave a small sample's scale in doubt."""
    if not fit.objective.in_memory or fit.n_events > FEW_FAILURES:
        return ""
    sample = fit.sample
    if sample.truncation is None:
        return ""
    laws = fit.likelihood.laws(fit.theta)
    hazard = laws.cumulative_hazard(sample.truncation, np.arange(len(sample)))
    unseen = np.average(np.exp(-np.ravel(hazard)), weights=sample.units)
    return _UNSEEN.format(unseen) if unseen > MOST_UNSEEN else ""
