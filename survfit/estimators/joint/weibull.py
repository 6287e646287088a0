"""Two Weibull lines with a common shape, tested together."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats

from survfit.censoring import Scheme
from survfit.censoring.joint import SimulatedJoint, draw_joint
from survfit.estimators.base import Description, Estimator
from survfit.estimators.grid import Grid
from survfit.estimators.joint.fitted import FittedJoint, ordered, read_joint
from survfit.estimators.predictions import Predictions
from survfit.estimators.simulation import fits_frame, simulated
from survfit.intervals import Limits, Request
from survfit.intervals.joint import quantities
from survfit.intervals.joint.limits import (
    PARAMETERS,
    initial_hazard,
    parameter_limits,
    prediction_limits,
)
from survfit.intervals.joint.region import JointRegion
from survfit.solvers.joint_weibull import SHAPE_SOLVERS
from survfit.utils.options import probability
from survfit.utils.types import Array, RandomState


class JointWeibull(Predictions, Estimator):
    """Two Weibull lines with one shape, under balanced joint progressive censoring.

    Line j outlives t with probability ``exp(-rate_j * t**shape)`` (Mondal and Kundu). In the
    predictions, `X` is a line's label, a list of labels or a table with the column of lines;
    None gives both lines.

    Parameters
    ----------
    formula : str, optional
        ``"JointProgressive(time, line, removed, n) ~ 1"``. Without one, pass the response as `y`.
    method : {"mle", "amle"}, default "mle"
        Maximum likelihood, or its closed-form approximation.
    context : dict, optional
        Further names for the formula.

    Attributes
    ----------
    params_, textbook_params_, bse_ : Series
        ``shape``, ``rate_1`` and ``rate_2``; and their standard errors.
    cov_ : DataFrame
    lines_ : list
        The labels of lines 1 and 2.
    scheme_ : Scheme
    loglik_, aic_, bic_, n_units_, n_events_ : float

    Examples
    --------
    >>> import survfit as sf
    >>> model = sf.JointWeibull("JointProgressive(hours, plane, removed, n=24) ~ 1")
    >>> model.fit(sf.datasets.load("aircraft_joint")).params_.round(4).to_dict()
    {'shape': 0.9835, 'rate_1': 0.0175, 'rate_2': 0.0175}
    >>> model.confint("shape", level=0.9).round(3)
           estimate  lower  upper
    shape     0.983  0.623  1.657
    """

    _fitted_class = FittedJoint
    _fitted: FittedJoint

    def __init__(
        self,
        formula: str | None = None,
        *,
        method: str = "mle",
        context: Mapping[str, Any] | None = None,
    ) -> None:
        self.formula = formula
        self.method = method
        self.context = context

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the data of a formula, or ``fit(None, response)``. Weights are refused.

        Raises
        ------
        NoMaximumError
            If a line has no failures, or all the times are equal.

        Examples
        --------
        >>> import survfit as sf
        >>> sample = sf.JointProgressive([3.0, 8.0, 9.0, 20.0], list("abba"), [2, 0, 0], n=10)
        >>> sf.JointWeibull(method="amle").fit(None, sample).lines_
        ['a', 'b']
        """
        self._check_method_and_context(SHAPE_SOLVERS)
        response = read_joint(self.formula, X, y, sample_weight, self.context)
        self._fitted = FittedJoint.of(response, self.get_params(deep=False))
        return self

    @property
    def params_(self) -> pd.Series:
        """The shape and the two rates."""
        fit = self._fitted.fit
        return pd.Series([fit.shape, *np.exp(fit.log_rates)], list(PARAMETERS))

    @property
    def textbook_params_(self) -> pd.Series:
        """The same as `params_`."""
        return self.params_

    @property
    def cov_(self) -> pd.DataFrame:
        """The inverse of the observed information at `params_`."""
        params = self.params_
        cov = self._fitted.fit.covariance * np.outer(params, params)
        return pd.DataFrame(cov, params.index, params.index)

    @property
    def loglik_(self) -> float:
        """The log-likelihood on the time scale, without the scheme's constant."""
        fit = self._fitted.fit
        return fit.loglik(fit.y, fit.line, fit.counts)

    @property
    def lines_(self) -> list[Any]:
        """The labels of lines 1 and 2."""
        return list(self._fitted.lines)

    @property
    def scheme_(self) -> Scheme:
        """The removals of all the failures, with `n` the size of one line."""
        return self._fitted.fit.scheme

    def _describe(self) -> Description:
        fitted, fit, n = self._fitted, self._fitted.fit, self.scheme_.n
        facts = {"Formula": fitted.options["formula"], "Time unit": fitted.unit}
        facts["Estimation"] = None if fit.method == "mle" else fit.method
        for j, (label, count) in enumerate(zip(fitted.lines, fit.failures, strict=True), start=1):
            facts[f"Line {j}"] = f"{fitted.line_name} = {label} ({count:,} of {n:,} failed)"
        return Description(
            "Joint Weibull fit",
            "S(t) = exp(-rate_j * t^shape) in line j",
            {"failed": len(fit.y), "right-censored": 2 * n - len(fit.y)},
            "balanced joint progressive",
            facts={name: value for name, value in facts.items() if value},
        )

    def _limits(self, names: list[str], request: Request, test: bool) -> Limits:
        return parameter_limits(self._fitted.fit, names, request)

    def _grid(self, X: Any, at: dict[str, Any], age: Any) -> Grid:
        return self._fitted.grid(X, at, age)

    @np.errstate(all="ignore")
    def _quantity(
        self, kind: str, grid: Grid, request: Request | None
    ) -> tuple[Array, Limits | None]:
        fit, line = self._fitted.fit, self._fitted.lines_of(grid)
        given = grid.given()
        age, ones = np.log(given.get("age", 0.0 * line)), np.ones(len(line))
        if kind == "mean":
            quantity = quantities.mean(line, age)
        elif kind in ("quantile", "life"):
            quantity = quantities.quantile(line, -np.log1p(-given.get("p", ones / 2)), age)
        elif kind == "survival":
            quantity = quantities.survival(line, np.log(given["t"]), age)
        else:
            quantity = quantities.hazard(line, np.log(given["t"]), age)
        values = quantity.report(quantity.at(fit.shape, fit.log_rates), *quantity.args)
        if request is None:
            return values, None
        if kind == "life":
            quantity = quantities.quantile(line, ones, age)
        limits = prediction_limits(fit, quantity, request, kind == "life")
        if kind == "hazard" and (initial := (given["t"] == 0) & np.isneginf(age)).any():
            limits.lower[initial], limits.upper[initial] = initial_hazard(fit, request)
        return values, limits

    def confidence_region(self, level: float = 0.95) -> JointRegion:
        """Return the exact joint confidence region for the shape and the rates.

        Returns
        -------
        JointRegion
            With `contains`, `volume`, `shape_limits` and `rate_sum_limits`.

        Examples
        --------
        >>> import survfit as sf
        >>> sample = sf.JointProgressive([3.0, 8.0, 9.0, 20.0], list("abba"), [2, 0, 0], n=10)
        >>> model = sf.JointWeibull().fit(None, sample)
        >>> model.confidence_region(0.9).contains(model.params_)
        True
        """
        return JointRegion(probability("level", level), self._fitted.fit)

    def distribution(self, X: Any = None) -> Any:
        """Return the fitted law of a line as a frozen scipy distribution.

        For several lines, its scale is an array.

        Examples
        --------
        >>> import survfit as sf
        >>> sample = sf.JointProgressive([3.0, 8.0, 9.0, 20.0], list("abbb"), [2, 0, 0], n=10)
        >>> sf.JointWeibull().fit(None, sample).distribution().median().round(1)
        array([56.2, 25. ])
        """
        fitted, fit = self._fitted, self._fitted.fit
        grid = fitted.grid(X, {}, None)
        scale = grid.spread(np.exp(-fit.log_rates[fitted.lines_of(grid)] / fit.shape))
        return stats.weibull_min(fit.shape, scale=scale[0] if len(scale) == 1 else scale)

    def expected_duration(self) -> float:
        """Return the exact expected time of the last failure, were the test run again.

        Examples
        --------
        >>> import survfit as sf
        >>> sample = sf.JointProgressive([3.0, 8.0, 9.0, 20.0], list("abba"), [2, 0, 0], n=10)
        >>> round(sf.JointWeibull().fit(None, sample).expected_duration(), 1)
        17.9
        """
        fit = self._fitted.fit
        scale = np.exp(-np.logaddexp(*fit.log_rates) / fit.shape)
        return self.scheme_.duration(stats.weibull_min(fit.shape, scale=scale))

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the mean log-likelihood per unit of a whole joint test; higher is better.

        Examples
        --------
        >>> import survfit as sf
        >>> sample = sf.JointProgressive([3.0, 8.0, 9.0, 20.0], list("abba"), [2, 0, 0], n=10)
        >>> round(sf.JointWeibull().fit(None, sample).score(None, sample), 3)
        -1.017
        """
        fitted, options = self._fitted, self._fitted.options
        response = read_joint(options["formula"], X, y, sample_weight, options["context"])
        log_time, _, counts = ordered(response)
        line = fitted.codes(response.to_frame()["line"])[response.order]
        return fitted.fit.loglik(log_time, line, counts) / (2 * response.scheme.n)

    def simulate(self, size: int | None = None, random_state: RandomState = None) -> Any:
        """Run the test again under the fitted model, with its own scheme.

        A sample in which one line has no failures is kept, though it can't be fitted.

        Returns
        -------
        SimulatedJoint or JointProgressive
            A sequence of `size` responses, or a single response if `size` is None.

        Examples
        --------
        >>> import survfit as sf
        >>> sample = sf.JointProgressive([3.0, 8.0, 9.0, 20.0], list("abba"), [2, 0, 0], n=10)
        >>> sf.JointWeibull().fit(None, sample).simulate(random_state=0).scheme
        Scheme([2, 0, 0, 4])
        """
        fit, scheme = self._fitted.fit, self.scheme_

        def draw(count: int, rng: np.random.Generator) -> SimulatedJoint:
            y, line = draw_joint(scheme, fit.shape, fit.log_rates, count, rng)
            return SimulatedJoint(np.exp(y), pd.Series(self.lines_).to_numpy()[line], scheme)

        return simulated(draw, scheme.m, size, random_state)

    def simulate_fits(
        self,
        n_resamples: int = 9999,
        *,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Simulate the test many times, and fit each sample by the estimator's method.

        Returns
        -------
        DataFrame
            One row a sample, with the columns of `params_`. A sample in which a line has no
            failures keeps its row, as NaN; a warning and ``attrs["n_no_maximum"]`` count them.

        Examples
        --------
        >>> import survfit as sf
        >>> sample = sf.JointProgressive(range(1, 21), [0, 1] * 10, [0] * 19, n=25)
        >>> sf.JointWeibull().fit(None, sample).simulate_fits(100, random_state=0).shape
        (100, 3)
        """
        found, exists = self._fitted.fit.refit_simulated(
            n_resamples, random_state, n_jobs, progress
        )
        with np.errstate(over="ignore"):
            found[:, 1:] = np.exp(found[:, 1:])
        return fits_frame(found, exists, PARAMETERS, "are NaN (a line had no failures)")
