"""The exponential law with a guaranteed life."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from scipy import stats

from survfit.censoring import FailurePlan, Sample, make_plan
from survfit.censoring.plans.laws import Laws
from survfit.censoring.plans.plan import Plan
from survfit.censoring.plans.unit_plan import censoring_kind
from survfit.diagnostics.goodness import Replicates
from survfit.diagnostics.scene import PlotGroup, Scene, time_label
from survfit.estimators.base import Estimator
from survfit.estimators.grid import Grid, make_grid
from survfit.estimators.plotting.life import LifePlots
from survfit.estimators.predictions import Predictions
from survfit.estimators.simulation import simulated_responses
from survfit.estimators.summary import Description
from survfit.exceptions import DataError, NoMaximumError
from survfit.formula import Rows, Table, select_rows
from survfit.formula.model_data import Source
from survfit.inference import quantities
from survfit.inference.base import Inference
from survfit.inference.estimand import Estimand
from survfit.inference.options import IntervalOptions, Limits
from survfit.likelihood.distribution import Distributions
from survfit.likelihood.existence import USE_WEIBAYES
from survfit.models.exponential.inference import ExponentialInference
from survfit.models.exponential.limits import parameter_limits, prediction_limits
from survfit.models.exponential.model import (
    ExponentialLaws,
    exponential_loglik,
    exponential_mle,
    totals,
)
from survfit.models.exponential.quantities import Draws
from survfit.models.exponential.scale import ExponentialData
from survfit.models.exponential.spacings import SCALES, SpacingEstimators, check_location
from survfit.plots.curves import Paper
from survfit.utils.options import listing
from survfit.utils.types import Array, RandomState

_NAMES = ["location", "scale"]


@dataclass(frozen=True, eq=False)
class FittedExponential:
    """All that `fit` found. Changing the estimator's options later doesn't change this."""

    sample: Sample
    #: Each row's life test, for complete and failure-censored data; otherwise None.
    tests: Array | None
    #: The location and the scale, and their covariance in units of the scale.
    params: Array
    standard_cov: Array
    failure_censored: bool
    source: Source

    @property
    def known(self) -> bool:
        """Whether the location was given."""
        return isinstance(self.source.options["location"], float)

    @property
    def errors(self) -> Array:
        return self.params[1] * np.sqrt(np.diag(self.standard_cov))

    @cached_property
    def data(self) -> ExponentialData:
        location = self.source.options["location"] if self.known else None
        return ExponentialData(self.sample, self.tests, location, self.params[1], self.errors[1])

    @cached_property
    def plan(self) -> Plan:
        return make_plan(self.sample, self.failure_censored, self.tests)

    def state(self) -> dict[str, Any]:
        """Return all this as built-in values and arrays. Pickles rely on these keys."""
        data = {"sample": self.sample.state(), "tests": self.tests, "source": self.source.state()}
        found = {"params": self.params, "standard_cov": self.standard_cov}
        return data | found | {"failure_censored": self.failure_censored}


def read_rows(options: dict[str, Any], X: Any, y: Any, sample_weight: Any) -> Rows:
    """Read the response, and refuse covariates and late entry."""
    rows = select_rows(
        options["formula"],
        X,
        y,
        sample_weight=sample_weight,
        missing=options["missing"],
        context=options["context"],
    )
    (right,) = rows.rights
    terms = [":".join(term) for term in right.terms if term] + list(right.offsets)
    if terms:
        raise DataError(
            f"TwoParameterExponential takes no covariates, but got {listing(terms)}. Use "
            'fit(None, y) or a formula that ends in "~ 1"; ExponentialAFT takes covariates.'
        )
    if rows.response.kind == "JointProgressive":
        raise DataError("JointProgressive describes several lines. Fit it with JointWeibull.")
    if np.isfinite(rows.response.columns.get("entry", np.nan)).any():
        raise DataError(
            "TwoParameterExponential doesn't take late entry, which can hide the location. "
            "ExponentialAFT and the other regression estimators do."
        )
    return rows


def _check(sample: Sample, location: Any) -> None:
    if not sample.events.any():
        raise NoMaximumError(
            f"There are no failures, so the scale has no finite estimate. {USE_WEIBAYES}"
        )
    if isinstance(location, float):
        early = (sample.events > 0) & (sample.time < location)
        if sample.between is not None:
            early |= (sample.between > 0) & (sample.time == location)
        if early.any():
            raise DataError(
                f"No unit can fail before location={location:g}, but one had failed by "
                f"{sample.time[early].min():g}. Lower the location, or let it be estimated."
            )
    elif sample.between is not None and sample.lower is not None:
        first = sample.time[sample.failed > 0].min(initial=np.inf)
        early = (sample.between > 0) & (sample.lower < first)
        regular = np.isneginf(sample.lower[early]) & (sample.time[early] == first)
        if early.any() and not (regular.all() and sample.time.min() == first):
            raise DataError(
                "To estimate the location, failures that precede the first one seen must be "
                "left-censored at that very time, as in a single MultiplyTypeII test. Give the "
                "location as a number, or use a family such as WeibullAFT."
            )


def _closed_form(
    sample: Sample, tests: Array | None, method: str, location: Any
) -> tuple[Array, Array]:
    if tests is None or tests.any():
        asked = f"method={method!r}" if method != "mle" else f"location={location!r}"
        raise DataError(
            f"{asked} is defined for one complete, Type-II, progressive or multiply censored "
            "test. For these data use method='mle', with the location left out or a number."
        )
    plan = FailurePlan(sample)
    time, estimators = sample.time[plan.row[plan.seen]], SpacingEstimators(plan)
    if len(time) < 2 and not isinstance(location, float):
        raise DataError("Two failure times are needed to estimate both location and scale.")
    params = np.array(estimators.estimate(time, method, location))
    return params, estimators.covariance(method, location)


@np.errstate(all="ignore")
def fit_rows(rows: Rows, options: dict[str, Any]) -> FittedExponential:
    """Estimate by the options' `method` and `location`."""
    method, location, response = options["method"], options["location"], rows.response
    sample, tests = rows.sample()
    _check(sample, location)
    if tests is None and censoring_kind(sample) == "complete":
        tests = np.zeros(len(sample), dtype=np.intp)
    known = isinstance(location, float)
    found = totals(sample, location if known else None)
    scale = found.scale()
    if not np.isfinite(scale):
        raise NoMaximumError(
            f"No unit is known to have outlived {found.origin:g}, so the likelihood grows without "
            "end as the scale shrinks to 0. At least two distinct times are needed."
        )
    likeliest = known or location is None or (location == "minimum" and not found.before)
    if method == "mle" and likeliest:
        params = np.array([found.origin - found.lead * scale, scale])
        along = np.array([-found.lead, 1.0])
        cov = np.outer(along, along) / found.information(1 / scale) + 0.0
        cov[0, 0] += 0.0 if known else found.lead_moments[1]
    else:
        params, cov = _closed_form(sample, tests, method, location)
    source = rows.source(options)
    return FittedExponential(sample, tests, params, cov, response.failure_censored, source)


class TwoParameterExponential(Predictions, LifePlots, Estimator):
    """Lives that can't end before `location`, and from then on fail at the rate 1 / `scale`.

    Parameters
    ----------
    formula : str, optional
        A response and no covariates, as in ``"TypeII(hours, n=20) ~ 1"``.
    method : {"mle", "amle_quadratic", "amle_linear", "blue"}
        The estimator of the scale. The last three are the closed forms (2.2.7), (2.2.11) and
        (2.2.12) of Kang and Lee, for one complete or failure-censored test.
    location : {"minimum", "unbiased", "min_mse"} or float, optional
        The first failure seen, Kang and Lee's (2.1.4) or (2.1.7), or a known value. The default
        is the maximum likelihood estimate: the first failure, unless earlier ones were missed.
    missing : {"drop", "raise"}, default "drop"
        What to do with rows that lack a value. Dropping warns.
    context : dict, optional
        Further names for the formula.

    Attributes
    ----------
    params_, textbook_params_, bse_ : Series
        ``location`` and ``scale``, and their standard errors.
    cov_ : DataFrame
    loglik_, aic_, bic_, n_units_, n_events_ : float

    Examples
    --------
    >>> import survfit as sf
    >>> sample = sf.TypeII([112.0, 131.0, 140.0, 158.0, 203.0], n=10)
    >>> sf.TwoParameterExponential().fit(None, sample).confint().round(1)
              estimate  lower  upper
    location     112.0   15.2  111.6
    scale        127.8   72.9  586.3
    """

    _fitted: FittedExponential

    def __init__(
        self,
        formula: str | None = None,
        *,
        method: str = "mle",
        location: str | float | None = None,
        missing: str = "drop",
        context: Mapping[str, Any] | None = None,
    ) -> None:
        self._keep(locals())

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : frame, dict or None
            The data for the formula; None if there is no formula.
        y : response or array, optional
            Needed unless the formula has a left side. A plain array is a complete sample.
        sample_weight : array or str, optional
            The number of units in each row, or the name of that column.

        Examples
        --------
        >>> import survfit as sf
        >>> sf.TwoParameterExponential().fit(None, [10.0, 12.0, 17.0]).params_.to_dict()
        {'location': 10.0, 'scale': 3.0}
        """
        self._check_method_and_context(SCALES)
        options = {**self.get_params(), "location": check_location(self.location)}
        self._fitted = fit_rows(read_rows(options, X, y, sample_weight), options)
        return self

    @property
    def params_(self) -> pd.Series:
        """The location and the scale."""
        return pd.Series(self._fitted.params, _NAMES, copy=True)

    @property
    def bse_(self) -> pd.Series:
        """The standard errors of `params_`. The location's error is far from normal."""
        return pd.Series(self._fitted.errors, _NAMES)

    @property
    def cov_(self) -> pd.DataFrame:
        """The covariance of `params_`."""
        fitted = self._fitted
        return pd.DataFrame(fitted.params[1] ** 2 * fitted.standard_cov, _NAMES, _NAMES)

    @property
    def loglik_(self) -> float:
        """The log-likelihood at `params_`, without the scheme's constant."""
        return exponential_loglik(self._fitted.sample, *self._fitted.params)

    @property
    def _n_parameters(self) -> int:
        return 1 if self._fitted.known else 2

    def _describe(self) -> Description:
        fitted, options = self._fitted, self._fitted.source.options
        facts = {
            "Estimation": options["method"] != "mle" and options["method"],
            "Location": "known" if fitted.known else options["location"],
        }
        equation = f"{fitted.source.time_name} = location + scale * E, E standard exponential"
        title, tally = "Two-parameter exponential fit", fitted.sample.tally()
        return Description(title, equation, tally, fitted.plan, facts, one_sample=True)

    def _restore(self, state: dict[str, Any]) -> FittedExponential:
        state = state | {"sample": Sample(**state["sample"])}
        state["source"] = Source.from_state(state["source"])
        return FittedExponential(**state)

    def _family_name(self) -> str:
        return "two_parameter_exponential"

    def _limits(self, names: list[str], request: IntervalOptions, test: bool) -> Limits:
        return parameter_limits(self._fitted.data, names, request)

    def _estimand(self, names: list[str], test: bool) -> Estimand:
        fit = self._uncertainty()[0].fit
        return quantities.parameters(
            fit.coordinates, [fit.named[k] for k in names], np.array(False)
        )

    def _uncertainty(self, method: str = "auto") -> tuple[Inference, Array]:
        fitted = self._fitted
        inference = ExponentialInference(
            fitted.data, fitted.params, self.cov_.to_numpy(), fitted.source
        )
        return inference, inference.fit.estimate

    def _laws(self, table: Table) -> Distributions:
        return ExponentialInference.rows(len(table))

    def _grid(self, X: Any, at: dict[str, Any], age: Any) -> Grid:
        return make_grid(Table(X, 1), [], at, age, self._fitted.source.unit)

    def _replicates(self) -> Replicates:
        data = self._fitted.data
        laws = ExponentialLaws(*exponential_mle(data.sample, data.location))

        def again(size: int, rng: np.random.Generator) -> tuple[Sample, Laws, Array]:
            batch = data.plan.simulate(laws, size, rng)
            location, scale = exponential_mle(batch, data.location)
            return batch, ExponentialLaws(location[:, None], scale[:, None]), ~np.isnan(scale)

        return Replicates(data.sample, laws, again, data.plan.width(laws))

    def _quantity(
        self, kind: str, grid: Grid, request: IntervalOptions | None
    ) -> tuple[Array, Limits | None]:
        given, (location, scale), count = grid.given(), self._fitted.params, len(grid.usable)
        values = np.broadcast_to(Draws(location, 0.0, scale).value(kind, given), count)
        if request is None:
            return values, None
        return values, prediction_limits(self._fitted.data, kind, given, count, request)

    def _scene(self, data: Any, by: Any, at: Any) -> Scene:
        if by is not None or at is not None:
            raise DataError("TwoParameterExponential has no covariates, so no by= or at=.")
        fitted, name = self._fitted, "Two-parameter exponential"
        time = time_label(fitted.source, fitted.plan)
        paper = Paper(name, False, np.asarray, np.asarray)
        return Scene([PlotGroup(f"{name} fit", None, fitted.sample)], paper, time)

    def distribution(self, X: Any = None) -> Any:
        """Return the fitted law of life as a frozen scipy distribution. `X` has no effect.

        Examples
        --------
        >>> import survfit as sf
        >>> model = sf.TwoParameterExponential().fit(None, [10.0, 12.0, 17.0])
        >>> float(model.distribution().mean())
        13.0
        """
        return stats.expon(*self._fitted.params)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the mean log-likelihood per unit; -inf if a unit fails before the location.

        Examples
        --------
        >>> import survfit as sf
        >>> model = sf.TwoParameterExponential().fit(None, [10.0, 12.0, 17.0])
        >>> round(model.score(None, [11.0, 15.0]), 3)
        -2.099
        """
        sample, _ = read_rows(self._fitted.source.options, X, y, sample_weight).sample()
        return exponential_loglik(sample, *self._fitted.params) / float(sample.units.sum())

    def simulate(self, size: int | None = None, random_state: RandomState = None) -> Any:
        """Run the test again under the fitted model, with its own censoring.

        Returns
        -------
        Simulated or response
            A sequence of `size` responses, or a single response if `size` is None.

        Examples
        --------
        >>> import survfit as sf
        >>> model = sf.TwoParameterExponential().fit(None, sf.TypeII([10.0, 12.0, 17.0], n=8))
        >>> model.simulate(50, random_state=0).time.shape
        (50, 3)
        """
        fitted = self._fitted

        def draw(count: int, rng: np.random.Generator) -> tuple[Sample, Array]:
            batch = fitted.plan.simulate(ExponentialLaws(*fitted.params), count, rng, by_unit=True)
            rows, kept = cast(Array, batch.row), fitted.source.kept
            return batch, rows if kept is None else kept[rows]

        return simulated_responses(
            draw, fitted.plan, fitted.sample, fitted.source, size, random_state
        )
