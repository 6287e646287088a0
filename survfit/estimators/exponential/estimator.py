"""The exponential law with a guaranteed life."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats

from survfit.censoring import Simulated, make_plan
from survfit.censoring.unit_plan import censoring_kind
from survfit.estimators.base import Description, Estimator
from survfit.estimators.exponential.fitting import FittedExponential, fit_rows, read_rows
from survfit.estimators.grid import Grid, make_grid
from survfit.estimators.life_plots import Group, LifePlots, Scene
from survfit.estimators.predictions import Predictions
from survfit.estimators.simulation import as_responses, simulated
from survfit.estimators.wording import CENSORING, SCHEMES
from survfit.exceptions import DataError
from survfit.formula import Table
from survfit.intervals import Limits, Request
from survfit.intervals.exponential.limits import parameter_limits, prediction_limits
from survfit.intervals.exponential.quantities import Draws
from survfit.plots.curves import Paper
from survfit.solvers.exponential import ExponentialLaws, exponential_loglik
from survfit.solvers.exponential_spacings import SCALES, check_location
from survfit.utils.types import Array, RandomState

_NAMES = ["location", "scale"]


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

    _fitted_class = FittedExponential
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
        self.formula = formula
        self.method = method
        self.location = location
        self.missing = missing
        self.context = context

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
    def textbook_params_(self) -> pd.Series:
        """The same as `params_`."""
        return self.params_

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
        fitted, options = self._fitted, self._fitted.options
        censoring = CENSORING[censoring_kind(fitted.sample)]
        if fitted.failure_censored and censoring != CENSORING["complete"]:
            censoring = SCHEMES.get(fitted.response, "at failures")
        facts = {
            "Formula": options["formula"],
            "Time unit": fitted.unit,
            "Estimation": options["method"] != "mle" and options["method"],
            "Location": "known" if fitted.known else options["location"],
        }
        return Description(
            "Two-parameter exponential fit",
            f"{fitted.time_name} = location + scale * E, E standard exponential",
            fitted.sample.tally(),
            censoring,
            fitted.missing,
            fitted.n_missing,
            {name: value for name, value in facts.items() if value},
        )

    def _limits(self, names: list[str], request: Request, test: bool) -> Limits:
        return parameter_limits(self._fitted.data, names, request)

    def _grid(self, X: Any, at: dict[str, Any], age: Any) -> Grid:
        return make_grid(Table(X, 1), [], at, age, self._fitted.unit)

    def _quantity(
        self, kind: str, grid: Grid, request: Request | None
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
        time = fitted.time_name + (f" ({fitted.unit})" if fitted.unit else "")
        paper = Paper(name, False, np.asarray, np.asarray)
        return Scene([Group(f"{name} fit", None, fitted.sample)], paper, time)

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
        sample, _ = read_rows(self._fitted.options, X, y, sample_weight).sample()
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
        fitted, sample = self._fitted, self._fitted.sample
        plan = make_plan(sample, fitted.failure_censored, fitted.tests)
        width = int((sample.events if fitted.failure_censored else sample.units).sum()) + 1

        def draw(count: int, rng: np.random.Generator) -> Simulated:
            batch = plan.simulate(ExponentialLaws(*fitted.params), count, rng, by_unit=True)
            return as_responses(batch, plan, fitted.response, fitted.kept)

        return simulated(draw, width, size, random_state)
