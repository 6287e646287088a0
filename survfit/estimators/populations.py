"""The estimators for a population whose units are not all of one kind."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import special

from survfit.diagnostics.parameter_draws import draw_parameters
from survfit.diagnostics.residuals import one_unit_each
from survfit.estimators.grid import Grid
from survfit.estimators.likelihood import LikelihoodEstimator
from survfit.estimators.quantity import predict_quantity
from survfit.estimators.scoring import scored_rows
from survfit.exceptions import DataError, held_warnings
from survfit.intervals.choice import choose_method
from survfit.intervals.dispatch import find_limits
from survfit.intervals.estimand import Estimand
from survfit.intervals.options import IntervalOptions, Limits, join_notes
from survfit.intervals.prediction import future_life
from survfit.likelihood.coordinates import LINKS
from survfit.likelihood.distribution import Distributions
from survfit.likelihood.fit import Fit
from survfit.likelihood.model import Model
from survfit.models.limited_failure import LimitedPopulation
from survfit.models.mixture import MOST_COMPONENTS, FiniteMixture
from survfit.models.numerical import model_of
from survfit.optimize.linalg import inverse
from survfit.utils.options import whole
from survfit.utils.parallel import generator
from survfit.utils.types import Array

_MAY_NEVER_FAIL = (
    "Some upper limits are left open: the data leave too large a chance that a unit never fails."
)
_ONE_FEWER = (
    "At this level the data can't rule out one component fewer, so they set no limits on any "
    "component or weight. Those for the whole population's life still stand. For limits about "
    'this peak alone, which may be far too narrow, ask for method="profile".'
)


class _Subpopulations(LikelihoodEstimator):
    def __init__(self, formula: str | None, family: Any, **options: Any) -> None:
        self.formula, self.family = formula, family
        self.__dict__.update(options)

    @property
    def _populations(self) -> Any:
        return self._fitted.model

    def _parts(self) -> list[Any]:
        """Return the names of the subpopulations."""
        return list(range(1, self._populations.components + 1))

    def _widened(self, request: IntervalOptions) -> bool:
        if request.method == "auto":
            return choose_method(self._fitted, request)[0] == "profile"
        return request.method == "widened"

    def _find_limits(self, estimand: Estimand, request: IntervalOptions) -> Limits:
        """By default, divide the signed likelihood root by a factor above 1.

        The factors were set by simulation. Higher-order adjustments don't hold near a boundary or
        among several peaks.
        """
        fit = self._fitted
        with np.errstate(all="ignore"):
            if fit.plain is not fit or not self._widened(request):
                return find_limits(fit.plain, estimand, request)
            factor = self._populations.widening(fit)
        tail = max(special.ndtr(-factor * request.z), 1e-15) if request.z > 0 else request.tail
        level = 1 - tail * (2 if request.alternative == "two-sided" else 1)
        plain = replace(request, level=level, method="profile")
        limits = find_limits(
            fit, estimand, plain, default="widened" if request.method == "auto" else ""
        )
        if limits.pvalue_greater is not None and limits.pvalue_less is not None:
            greater, less = limits.pvalue_greater, limits.pvalue_less
            root = np.sign(less - greater) * special.ndtri(np.minimum(greater, less)) / factor
            limits = replace(
                limits, pvalue_greater=special.ndtr(root), pvalue_less=special.ndtr(-root)
            )
        return replace(limits, method="widened")

    def membership(self, data: Any = None, y: Any = None) -> pd.DataFrame:
        """Return each unit's probability of belonging to each subpopulation, given its outcome.

        Parameters
        ----------
        data : frame, dict or array, optional
            Units with their covariates and response, as for `fit`. By default, those of the fit.
        y : response, optional
            Needed with `data` unless the formula has a left side.

        Returns
        -------
        DataFrame
            One row a row of the data, adding up to 1. The columns are a `Mixture`'s components,
            from 1, or "can fail" and "never fails". Rows that lack a value are absent. As in
            `residuals`, a row of a life test appears once for its failure, and again for the units
            withdrawn at it.

        References
        ----------
        McLachlan and Peel (2000), Finite Mixture Models, chapter 1: Bayes' rule at the estimates.

        Examples
        --------
        >>> import survfit as sf
        >>> hours = sf.Surv([2, 5, 6, 9, 14, 10, 200], [1, 1, 1, 1, 1, 0, 0], count=[1] * 6 + [20])
        >>> sf.LimitedFailure().fit(None, hours).membership().tail(3).round(2)
             can fail  never fails
        row
        4        1.00         0.00
        5        0.05         0.95
        6        0.00         1.00
        """
        fit = self._fitted
        if data is None and y is None:
            likelihood, kept = fit.likelihood, fit.source.kept
            index = pd.Index(np.arange(len(fit.sample)) if kept is None else kept, name="row")
        else:
            rows = scored_rows(fit, data, y, None, fit.model.positive)
            likelihood = fit.likelihood_of(self._sample(fit.model, rows)[0], rows.table)
            index = rows.table.index
        units = one_unit_each(likelihood)[0]
        with np.errstate(all="ignore"):
            parts = [self._populations.membership(each, fit.estimate) for each in units.chunks()]
        shares = np.concatenate(parts, axis=1).T
        if np.isnan(shares).any():
            raise DataError(
                f"{np.isnan(shares).any(axis=1).sum():,} rows lie so far outside every component "
                "that their membership can't be computed. Check the unit of their times."
            )
        return pd.DataFrame(shares, index[units.sample.row], self._parts())


@dataclass(frozen=True)
class _Floored(Estimand):
    """Parameters, some of whose profiles stop at a least psi."""

    floor: Any = -np.inf

    def distance(self, theta: Array, way: Array, psi: Array) -> Array:
        return super().distance(theta, way, np.maximum(psi, self.floor))


def _life_or_never(
    fit: Fit, rows: Distributions, age: Array | None, request: IntervalOptions
) -> Limits:
    """Return limits for a life, with no upper one where never failing is too likely.

    That chance is averaged over the fraction's uncertainty. Refits can't show it when the estimate
    is at or near 1, since every unit that is simulated from there can fail.
    """
    limits = future_life(fit.plain, rows, age, request)
    bounded = np.flatnonzero(np.isfinite(limits.upper))
    if not len(bounded):
        return limits
    with held_warnings():
        draws = draw_parameters(fit, "auto", IntervalOptions(n_resamples=256), generator(0))
    rows, alive, never = rows.take(bounded), np.zeros(len(bounded)), np.zeros(len(bounded))
    ages = np.full((2, 1, len(bounded)), np.inf)  # now and at the end of time, for any draw
    ages[0] = -np.inf if age is None else age[bounded]
    for picks in np.array_split(draws.picks, min(len(draws.picks), 1 + len(bounded) // 1000)):
        hazards = rows.distribution.cumulative_hazard(ages, rows.eta(draws.thetas[picks]))
        alive, never = np.array([alive, never]) + np.exp(-hazards).sum(axis=1)
    upper = limits.upper.copy()
    upper[bounded[never > request.tail * alive]] = np.inf
    note = join_notes(limits.note, _MAY_NEVER_FAIL * bool(np.isinf(upper[bounded]).any()))
    return replace(limits, upper=upper, note=note)


class LimitedFailure(_Subpopulations):
    """A population of which only a fraction can ever fail, such as the units with a defect.

    The share failed by t is ``fraction * G(t)``, with G from `family`. It is also called a
    defective subpopulation or a mixture cure model. The attributes and methods are those of
    `WeibullAFT`, and `membership`. `params_` ends with "fraction". Predictions are for the whole
    population, so the mean, and a quantile beyond the fraction, are infinite. A fraction of 1 is
    a fit like any other, with a lower limit and a note.

    Parameters
    ----------
    formula : str, optional
        Its right side is for the life of the units that can fail.
    family : str or scipy distribution, default "weibull"
        As for `AFT`.
    fraction_formula : str, optional
        A right side, such as ``"~ plant"``, for the logit of the fraction.
    fixed, cov_type, cluster, penalty, missing, context
        As for `WeibullAFT`.

    References
    ----------
    Meeker (1987), Technometrics 29, 51-65.

    Examples
    --------
    >>> import survfit as sf
    >>> hours = sf.Surv([2, 5, 6, 9, 14, 200], [1, 1, 1, 1, 1, 0], count=[1, 1, 1, 1, 1, 20])
    >>> sf.LimitedFailure().fit(None, hours).params_.round(2).to_dict()
    {'Intercept': 2.1, 'sigma': 0.54, 'fraction': 0.2}
    """

    def __init__(
        self,
        formula: str | None = None,
        family: Any = "weibull",
        fraction_formula: str | None = None,
        *,
        fixed: Mapping[str, float] | None = None,
        cov_type: str = "observed",
        cluster: str | None = None,
        penalty: float = 0.0,
        missing: str = "drop",
        context: Mapping[str, Any] | None = None,
    ) -> None:
        options: Any = {"cluster": cluster, "penalty": penalty, "missing": missing}
        super().__init__(
            formula, family, fixed=fixed, cov_type=cov_type, context=context, **options
        )
        self.fraction_formula = fraction_formula

    def _model(self, options: dict[str, Any], **learnt: Any) -> Model:
        base = model_of(options["family"], **learnt.pop("base", {}))
        return LimitedPopulation(base, options["fraction_formula"] is not None, **learnt)

    def _formulas(self, options: dict[str, Any], model: Model) -> dict[str, tuple[str, Any]]:
        formula = options["fraction_formula"]
        return {} if formula is None else {"fraction": ("fraction_formula", formula)}

    def _parts(self) -> list[Any]:
        return ["can fail", "never fails"]

    def _estimate(self, mle: Fit) -> Fit:
        """On the boundary every score for the fraction is 0, so only its curvature serves."""
        if mle.cov_type == "observed" or not cast(LimitedPopulation, mle.model).on_boundary(mle):
            return mle
        if mle.cov_type == "expected":
            raise DataError(
                "The fraction is on its boundary of 1, where there is no expected information for "
                'it. Use cov_type="observed", or fit the family alone.'
            )
        cov = mle.cov.copy()
        cov[-1, -1] = -1 / mle.hessian[-1, -1]
        return replace(mle, cov=cov)

    def _estimand(self, names: list[str], test: bool) -> Estimand:
        estimand = super()._estimand(names, test)
        share = np.array([name == "fraction" and not self._populations.regressed for name in names])
        return _Floored(**vars(estimand), floor=np.where(share, 0.0, -np.inf))

    @np.errstate(all="ignore")
    def _find_limits(self, estimand: Estimand, request: IntervalOptions) -> Limits:
        fit, model = self._fitted, self._populations
        if request.method in ("bootstrap", "asymptotic") and model.on_boundary(fit):
            raise DataError(
                f"method={request.method!r} fails with the fraction on its boundary of 1. Use the "
                "default."
            )
        limits = super()._find_limits(estimand, request)
        if not model.on_boundary(fit) or request.alternative == "greater":
            return limits
        # The share that never fails is then estimated as 0, where it has no slope to search along.
        never = np.isposinf(estimand.value(fit.theta)) & (limits.upper == 0)
        if never.any():
            bound = replace(request, level=1 - request.tail, alternative="greater")
            least = super()._find_limits(self._estimand(["fraction"], False), bound).lower
            theta = np.r_[fit.theta[:-1], LINKS["share"].forward(least)]
            limits.upper[never] = estimand.reported(estimand.value(theta))[never]
        return limits

    def _quantity(
        self, kind: str, grid: Grid, request: IntervalOptions | None
    ) -> tuple[Array, Limits | None]:
        fit = self._fitted
        if kind == "life":
            hooks = self._distributions, self._find_limits, _life_or_never
            return predict_quantity(fit, kind, grid, request, *hooks)
        if kind != "mean" or "until" in grid.columns or request is None:
            return super()._quantity(kind, grid, request)
        if fit.plain is not fit:
            return self._with(fit.plain)._plain_mean(grid, request)
        return super()._quantity(kind, grid, None)[0], self._mean_limits(grid, request)

    def _plain_mean(self, grid: Grid, request: IntervalOptions) -> tuple[Array, Limits | None]:
        """Return the mean and its limits, from a fit in which every unit can fail."""
        fit = self._fitted
        hooks = fit.distributions, partial(find_limits, fit)
        return predict_quantity(fit, "mean", grid, request, *hooks)

    @np.errstate(all="ignore")
    def _mean_limits(self, grid: Grid, request: IntervalOptions) -> Limits:
        """Return limits for the mean, which is infinite unless every unit can fail.

        So its lower limit lies where the fraction is 1. If the likelihood root of that fraction is
        R, the family alone has sqrt(z^2 - R^2) left to spend; and if R exceeds z, there is none.
        """
        fit, model = self._fitted, self._populations
        method = choose_method(fit, request)[0]
        widened = self._widened(request)
        lower, upper = np.full((2, len(grid.usable)), np.inf)
        note = "With any fraction below 1, the mean is infinite."
        least = 0.0 if model.positive else -np.inf
        if not fit.objective.in_memory or fit.objective.penalty is not None:
            lower[:] = least
        elif fit.objective.widths[-1] != 0 and request.alternative != "less":
            method = "widened" if widened else "profile"
            alone, found = model.base.maximise(model.without_fraction(fit.likelihood))
            z = request.z * (model.widening(fit) if widened else 1.0)
            spare = z * z - 2 * (fit.value - found.value[0])
            if spare > 0 and not found.converged[0]:
                lower[:] = least
            elif spare > 0:
                theta, hessian = found.theta[0], found.hessian[0]
                maximum = {"theta": theta, "estimate": theta, "value": float(found.value[0])}
                plain = replace(
                    fit.without_last(alone), **maximum, hessian=hessian, cov=inverse(-hessian)
                )
                level = min(special.ndtr(np.sqrt(spare)), 1 - 1e-15)
                bound = replace(request, level=level, method="profile", alternative="greater")
                limits = cast(Limits, self._with(plain)._plain_mean(grid, bound)[1])
                lower, note = limits.lower, join_notes(note, limits.note)
        ends = request.sided(lower, upper, grid.given().get("age", least), np.inf)
        return Limits(*ends, method, join_notes(note, *model.caveats(fit)))


class Mixture(_Subpopulations):
    """Two or more subpopulations of one family, where it isn't known which a unit belongs to.

    Each component has its own coefficients and spread. They are numbered from the shortest median
    life, at the average covariates. `params_` has "1:Intercept", "1:sigma", "2:Intercept" and so
    on, and then "1:weight" up to the last weight but one. The estimate is the highest peak of the
    likelihood that is not a spike on a few failures. Its search has no random starts, so every run
    gives the same answer. The attributes and methods are those of `WeibullAFT`, and `membership`.

    Parameters
    ----------
    formula : str, optional
    family : str or scipy distribution, default "weibull"
        As for `AFT`.
    components : int, default 2
        From 2 to 5.
    fixed, cov_type, cluster, penalty, missing, context
        As for `WeibullAFT`; for example ``fixed={"1:shape": 1}``.

    References
    ----------
    McLachlan and Peel (2000), Finite Mixture Models, chapters 3 and 10.

    Examples
    --------
    >>> import numpy as np
    >>> import survfit as sf
    >>> rng = np.random.default_rng(0)
    >>> hours = np.r_[100 * rng.weibull(1.5, 30), 1000 * rng.weibull(5, 70)]
    >>> sf.Mixture().fit(None, hours).weights_.round(2).to_dict()
    {1: 0.31, 2: 0.69}
    """

    def __init__(
        self,
        formula: str | None = None,
        family: Any = "weibull",
        components: int = 2,
        *,
        fixed: Mapping[str, float] | None = None,
        cov_type: str = "observed",
        cluster: str | None = None,
        penalty: float = 0.0,
        missing: str = "drop",
        context: Mapping[str, Any] | None = None,
    ) -> None:
        options: Any = {"cluster": cluster, "penalty": penalty, "missing": missing}
        super().__init__(
            formula, family, fixed=fixed, cov_type=cov_type, context=context, **options
        )
        self.components = components

    def _model(self, options: dict[str, Any], **learnt: Any) -> Model:
        count = whole("components", options["components"], least=2, most=MOST_COMPONENTS)
        return FiniteMixture(model_of(options["family"], **learnt.pop("base", {})), count, **learnt)

    @np.errstate(all="ignore")
    def _limits(self, names: list[str], request: IntervalOptions, test: bool) -> Limits:
        """Leave the parameters unbounded if the limits take in a model with one component fewer.

        That model is this one with any weight, or with any life for a component of no weight. A
        search that follows one peak doesn't come upon it.
        """
        fit, model = self._fitted, self._populations
        if not self._widened(request):
            return super()._limits(names, request, test)
        most = model.largest_root(fit) / model.widening(fit)
        unbounded = most < request.z
        searched = replace(request, method="wald") if unbounded and not test else request
        with held_warnings() if unbounded else nullcontext():
            limits = replace(super()._limits(names, searched, test), method="widened")
        if limits.pvalue_greater is not None and limits.pvalue_less is not None:
            bounds = special.ndtr([-most, most])
            greater, less = np.clip([limits.pvalue_greater, limits.pvalue_less], *bounds)
            limits = replace(limits, pvalue_greater=greater, pvalue_less=less)
        if not unbounded:
            return limits
        estimand = self._estimand(names, False)
        ends, free = np.sort(estimand.edges(), axis=0), estimand.loading.any(axis=(1, 2))
        lower, upper = np.where(free, ends, [limits.lower, limits.upper])
        return replace(limits, lower=lower, upper=upper, note=_ONE_FEWER)

    @property
    def weights_(self) -> pd.Series:
        """The share of the population in each component."""
        weights = self.params_.iloc[1 - self._populations.components :].to_numpy()
        return pd.Series([*weights, 1 - weights.sum()], self._parts())

    def _locations(self) -> Array:
        spans = self._populations.split(self._fitted.coordinates.spans)
        return np.array([self.params_.to_numpy()[each[0]] for each in spans])

    @property
    def coef_(self) -> Array:
        """The location's coefficients but the intercept, with a row for each component."""
        design, values = self._fitted.formulas[0], self._locations()
        if self._fitted.source.options["formula"] is None:
            return values[:, [j for code in design.factors for j in range(*design.terms[code])]]
        return values[:, design.intercept :]

    @property
    def intercept_(self) -> Array:  # type: ignore[override]
        """Each component's intercept, or 0 if there is none."""
        return self._locations()[:, 0] * self._fitted.formulas[0].intercept
