"""What a fitted regression is asked for a decision: a forecast, or a ratio of two conditions."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from survfit.diagnostics.scene import describe_row
from survfit.estimators import fleet as fleets
from survfit.estimators.base import noting_outside, with_method
from survfit.estimators.grid import Grid, paired
from survfit.estimators.predictions import Predictions
from survfit.exceptions import DataError
from survfit.inference import comparisons
from survfit.inference.base import Inference
from survfit.inference.draws import DRAW_METHODS
from survfit.inference.estimand import Estimand
from survfit.inference.forecast import count_limits, expected_chances
from survfit.inference.methods.wald import standard_errors
from survfit.inference.options import IntervalOptions
from survfit.likelihood.fit import Fit
from survfit.plots.canvas import MOST_GROUPS, axes, percent
from survfit.plots.forecast import returns
from survfit.utils.options import N_RESAMPLES, choose
from survfit.utils.types import Array, RandomState


def _steps(end: float) -> Array:
    """Return the horizons of a plot: whole periods if they are few, and else twelve steps."""
    return np.linspace(0, end, 1 + (int(end) if end % 1 == 0 and 3 <= end <= 36 else 12))[1:]


class Decisions(Predictions):
    """A part of `LikelihoodEstimator`."""

    _fitted: Fit
    _inference: Callable[..., Inference]

    def forecast(
        self,
        horizon: Any,
        X: Any = None,
        *,
        age: Any = None,
        count: Any = None,
        warranty: Any = None,
        by: Any = None,
        data: Any = None,
        cumulative: bool = True,
        level: float | None = 0.95,
        method: str = "auto",
        alternative: str = "two-sided",
        n_resamples: int = N_RESAMPLES,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Forecast how many working units will fail in a coming period.

        The units are the survivors of the fitted data, each at the age at which it was last seen,
        unless `X`, `age` and `count` describe others. A unit that fails is not replaced.

        Parameters
        ----------
        horizon : float, list of float or str
            The time from now. The name of a column gives each row its own. inf gives all the
            failures still to come, which under `LimitedFailure` or a warranty are not all units.
        X : frame, dict or array, optional
            The covariates of other units.
        age, count : float, array or str, optional
            Their ages, and how many units each row stands for (1 by default); or column names. A
            unit of age -2 enters service 2 from now, if the model is one of positive lives.
        warranty : float, array or str, optional
            The age past which no failure counts; or the name of a column of such ages.
        by : str or list of str, optional
            Split the count by columns of `X` or `data`, or by "age", the cohort. Without a frame,
            only the age and covariates that are terms of the formula as they stand can be named.
        data : frame, optional
            What the model was fitted to, for the columns of its survivors.
        cumulative : bool, default True
            If false, each horizon counts only the failures since the one before it.
        level : float or None, default 0.95
            The chance that the limits hold the count. They allow both for the error of the fit
            and for the randomness of the count. None gives no limits.
        method : {"auto", "likelihood", "profile", "bootstrap", "asymptotic"}
            How the parameters are drawn: in proportion to the likelihood; along the profile
            likelihood of a third parameter, such as a fraction; by refitting simulated tests; or
            from the covariance. "auto" takes the first; the second if there is such a parameter;
            and the last for very many failures, a penalty or a robust covariance. An estimated
            threshold has "fiducial" draws of its own.
        alternative, n_resamples, random_state, n_jobs, progress
            As in `confint`. Every method simulates.

        Returns
        -------
        DataFrame
            One row for each group and horizon: the units ``at_risk``, which are in service and
            under warranty within it; the expected failures as ``estimate``; and ``lower`` and
            ``upper``. Estimates add up over groups, but limits don't. ``attrs["method"]`` names
            the method used.

        References
        ----------
        Escobar and Meeker (1999), Statistical prediction based on censored life data,
        Technometrics 41.

        Examples
        --------
        >>> import survfit as sf
        >>> data = sf.datasets.load("motorette")
        >>> model = sf.WeibullAFT("Surv(hours, failed, limit=limit) ~ arrhenius(celsius)").fit(data)
        >>> model.forecast(1000, random_state=0).round(1)
           horizon  at_risk  estimate  lower  upper
        0   1000.0     23.0      11.2    7.0   14.0
        """
        fit = self._fitted
        choose("method", method, DRAW_METHODS)
        options = "auto", alternative, n_resamples, random_state, n_jobs, progress
        request = IntervalOptions.of(level, *options)
        if not isinstance(horizon, str):
            fleets.read_times(fit, horizon)
        own = X is None and age is None and count is None
        if data is not None and not own:
            raise DataError("data= is for the fitted survivors. Other units go in X, with age=.")
        with np.errstate(all="ignore"):
            if own:
                units = fleets.survivors(fit, data)
            else:
                units = fleets.other_units(fit, X, age, 1 if count is None else count)
            cover = fleets.read_warranty(fit, units, warranty)
            horizons = fleets.read_horizons(fit, units, horizon)
            labels, group = fleets.read_groups(fit, units, by)
            fleet, exposed = fleets.make_fleet(fit, units, horizons, cover, cumulative)
            fleet = (inference := self._inference()).fleet(fleet, units.table, units.rows)
            counts, periods = fleet.counts, range(len(horizons))
            chances = expected_chances(inference, fleet, fit.estimate)
            at_risk, expected = (
                np.transpose([np.bincount(group, counts * each) for each in shares])
                for shares in (exposed, chances)
            )
            frame = labels.iloc[np.repeat(range(len(labels)), len(periods))].reset_index(drop=True)
            shown = horizon if isinstance(horizon, str) else np.tile(horizons[:, 0], len(labels))
            frame = frame.assign(horizon=shown, at_risk=at_risk.ravel(), estimate=expected.ravel())
            if level is None:
                return frame
            if (counts != np.floor(counts)).any():
                raise DataError(
                    "Limits for a count need whole numbers of units, but some counts or weights "
                    "are fractions. Give whole ones with count=, or use level=None."
                )
            rows = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
            limits = count_limits(inference, fleet, rows, method, request)
        lower, upper = request.sided(limits.lower, limits.upper, 0.0, at_risk)
        return with_method(frame.assign(lower=lower.ravel(), upper=upper.ravel()), limits, request)

    def plot_forecast(
        self,
        horizon: Any,
        X: Any = None,
        *,
        age: Any = None,
        count: Any = None,
        warranty: Any = None,
        by: Any = None,
        data: Any = None,
        cumulative: bool = True,
        level: float | None = 0.95,
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        random_state: RandomState = None,
        progress: bool | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the failures to come against the time from now, with their prediction limits.

        Parameters
        ----------
        horizon : float or list of float
            The end of the plot, or the times to draw. One time is cut into whole periods if it
            holds from 3 to 36, and else into twelve steps.
        X, age, count, warranty, by, data, cumulative, level, method
            As in `forecast`. `by` may make up to 12 groups.
        n_resamples, random_state, progress
            As in `forecast`.
        ax : matplotlib Axes, optional

        Returns
        -------
        Axes

        Examples
        --------
        >>> import survfit as sf
        >>> model = sf.WeibullAFT("hours ~ 1").fit(sf.datasets.load("bearings"))
        >>> model.plot_forecast(300, age=[50, 0, -50], count=100, warranty=150).get_ylabel()
        'Failures from now on'
        """
        unit = self._fitted.source.unit
        if isinstance(horizon, str):
            raise DataError(f"A plot's horizon is a time or a list of them, not {horizon!r}.")
        times = fleets.read_times(self._fitted, horizon)
        if np.isinf(times).any():
            raise DataError(f"A plot's horizon must be finite; got {horizon!r}.")
        times = _steps(times[0]) if len(times) == 1 else times
        given = {"age": age, "count": count, "warranty": warranty, "by": by, "data": data}
        if by is not None and len(self.forecast(1, X, level=None, **given)) > MOST_GROUPS:
            raise DataError(
                f"by= makes more than {MOST_GROUPS} groups, which a plot can't tell apart. Bin the "
                "values, as into quarters, or read them from forecast()."
            )
        given |= {"level": level, "method": method, "n_resamples": n_resamples}
        given |= {"cumulative": cumulative, "random_state": random_state, "progress": progress}
        frame = self.forecast(times, X, **given)
        names = list(frame.columns[: frame.columns.get_loc("horizon")])
        parts = [frame.iloc[i : i + len(times)] for i in range(0, len(frame), len(times))]
        groups = [(describe_row(part, names) or "Expected", part) for part in parts]
        title = "Forecast" if warranty is None else "Forecast of returns under warranty"
        title += "" if level is None else f", with {percent(level)} pointwise limits"
        time = "Time from now" + (f" ({unit})" if unit else "")
        return returns(axes(ax), groups, cumulative, title, time)

    def acceleration_factor(
        self,
        test: Any,
        use: Any,
        *,
        p: Any = None,
        level: float | None = None,
        method: str = "auto",
        alternative: str = "two-sided",
        n_resamples: int = N_RESAMPLES,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Return life under the conditions of use, divided by life under those of the test.

        Parameters
        ----------
        test, use : frame, dict or array
            The covariates, as in `predict_quantile`. Rows are paired in order, and a single row
            goes with every row of the other.
        p : float or list of float, optional
            The share failed at which the lives are compared. It is needed only if the factor
            depends on it, as when the spread differs between the two conditions.
        level : float, optional
            If given, confidence limits are added.
        method, alternative, n_resamples, random_state, n_jobs, progress
            As in `confint`.

        Returns
        -------
        DataFrame
            With ``estimate`` and, given a level, ``lower`` and ``upper``.

        References
        ----------
        Meeker and Escobar (1998), Statistical Methods for Reliability Data, chapter 18.

        Examples
        --------
        >>> import survfit as sf
        >>> model = sf.WeibullAFT("minutes ~ log(kv)").fit(sf.datasets.load("insulating_fluid"))
        >>> model.acceleration_factor({"kv": 36}, {"kv": 30}, level=0.95, method="wald").round(1)
           estimate  lower  upper
        0      25.3   14.3   45.0
        """
        options = method, alternative, n_resamples, random_state, n_jobs, progress
        request = IntervalOptions.of(level, *options)
        sides = {"test": (self, test), "use": (self, use)}
        grid, (stressed, normal) = paired(sides, {} if p is None else {"p": p})
        with np.errstate(all="ignore"):
            estimand = comparisons.time_scaling(stressed, normal)
        if estimand is None and p is None:
            raise DataError(
                "Between these conditions life is not just scaled in time, so the factor "
                "depends on the share that has failed. Give that, as in p=0.1 for B10 lives."
            )
        if estimand is None:
            theta = self._fitted.estimate
            estimand = comparisons.quantile_ratio(stressed, normal, grid.given()["p"], theta)
        problem = (
            "There is no acceleration factor at this p: the fitted life is not finite and above 0 "
            "under both conditions."
        )
        return self._ratio(estimand, grid, level, request, problem)

    def hazard_ratio(
        self,
        first: Any,
        second: Any,
        t: Any = None,
        *,
        level: float | None = 0.95,
        method: str = "auto",
        alternative: str = "two-sided",
        n_resamples: int = N_RESAMPLES,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Return the failure rate under the first conditions, divided by that under the second.

        For a Weibull with one sigma it is exp(-coefficient / sigma) at all times, and estimates
        what Cox's model does. Its limits allow for the error in sigma.

        Parameters
        ----------
        first, second : frame, dict or array
            The covariates, paired as in `acceleration_factor`.
        t : float or list of float, optional
            The times at which to compare the rates. Needed unless the ratio is constant.
        level : float or None, default 0.95
            None gives no limits.
        method, alternative, n_resamples, random_state, n_jobs, progress
            As in `confint`.

        Returns
        -------
        DataFrame
            With ``estimate``, ``lower`` and ``upper``.

        References
        ----------
        Kalbfleisch and Prentice (2002), The Statistical Analysis of Failure Time Data, section 2.3.

        Examples
        --------
        >>> import survfit as sf
        >>> model = sf.WeibullAFT("minutes ~ log(kv)").fit(sf.datasets.load("insulating_fluid"))
        >>> model.hazard_ratio({"kv": 32}, {"kv": 30}).round(1)
           estimate  lower  upper
        0       2.4    1.9    3.0
        """
        options = method, alternative, n_resamples, random_state, n_jobs, progress
        request, fit = IntervalOptions.of(level, *options), self._fitted
        sides = {"first": (self, first), "second": (self, second)}
        grid, (one, two) = paired(sides, {} if t is None else {"t": t})
        with np.errstate(all="ignore"):
            y = comparisons.proportional(one, two, fit.estimate, fit.cov)
            if t is not None:
                y = one.distribution.to_y(grid.given()["t"])
        if y is None:
            raise DataError(
                f"Between these conditions the hazards of this {fit.model.label} model are not "
                "proportional, so their ratio changes with time. Give the times, as in t=1000."
            )
        problem = "There is no hazard ratio at this t: both hazards must be finite and above 0."
        with np.errstate(all="ignore"):
            estimand = comparisons.hazard_ratio(one, two, y, fit.estimate)
            # Before two profiles of stress part ways the ratio is 1, but for rounding.
            certain = standard_errors(estimand, fit.estimate, fit.cov)[1] < 1e-9
            estimand = estimand.held(fit.estimate, certain)
        return self._ratio(estimand, grid, level, request, problem)

    @np.errstate(all="ignore")
    def _ratio(
        self, estimand: Estimand, grid: Grid, level: Any, request: IntervalOptions, problem: str
    ) -> pd.DataFrame:
        """Report a ratio, or raise `problem` if its log is not finite."""
        inference, theta = self._uncertainty(request.method)
        psi = inference.estimates(estimand, theta)
        if not np.isfinite(psi).all():
            raise DataError(problem)
        estimate, limits = estimand.reported(psi), None
        if level is not None:
            limits = noting_outside(inference.limits(estimand, request), estimate, request)
        return grid.report(estimate, limits, request)
