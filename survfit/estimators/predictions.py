"""The prediction methods, shared by every estimator that models a lifetime."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from survfit.estimators.base import noting_outside
from survfit.estimators.grid import Grid
from survfit.estimators.replacement import draw_replacement, replacement_table
from survfit.exceptions import DataError
from survfit.formula.table import Table
from survfit.inference.options import IntervalOptions, Limits
from survfit.likelihood.distribution import Distributions
from survfit.utils.keywords import CheckedKeywords
from survfit.utils.options import N_RESAMPLES, probability
from survfit.utils.types import Array, RandomState


class Predictions(CheckedKeywords, ABC):
    """A subclass lays out the rows, and computes one quantity on them."""

    @abstractmethod
    def _grid(self, X: Any, at: dict[str, Any], age: Any) -> Grid:
        """Return the rows of a prediction, through `make_grid`."""

    @abstractmethod
    def _quantity(
        self, kind: str, grid: Grid, request: IntervalOptions | None
    ) -> tuple[Array, Limits | None]:
        """Return a "quantile", "survival", "hazard", "mean" or "life" for the grid's usable rows.

        For "life", the estimate is the median and the limits are for one future unit.
        """

    @abstractmethod
    def _laws(self, table: Table) -> Distributions:
        """Return the distribution of life in each row of a grid's table."""

    @abstractmethod
    def _uncertainty(self, method: str = "auto") -> tuple[Any, Array]:
        """Return what finds the limits of any function of theta, and the reported theta."""

    def _predict(
        self, kind: str, X: Any, at: dict[str, Any], age: Any, level: float | None, *options: Any
    ) -> pd.DataFrame:
        request = IntervalOptions.of(level, *options)
        grid = self._grid(X, at, age)
        if kind == "hazard" and np.isinf(grid.columns["t"]).any():
            raise DataError("t must be finite for a hazard.")
        if np.isinf(grid.columns.get("until", 0.0)).any():
            raise DataError("until must be finite. For the mean of the whole life, leave it out.")
        estimate, limits = self._quantity(kind, grid, None if level is None else request)
        if limits is not None and kind != "life":
            limits = noting_outside(limits, estimate, request)
        return grid.report(estimate, limits, request)

    def predict(self, X: Any = None, *, age: Any = None) -> Array:
        """Return the median life of each row, as an array.

        Examples
        --------
        >>> import survfit as sf
        >>> model = sf.WeibullAFT("minutes ~ log(kv)").fit(sf.datasets.load("insulating_fluid"))
        >>> model.predict({"kv": [30, 35]}).round(1)
        array([58.8,  3.8])
        """
        grid = self._grid(X, {"p": 0.5}, age)
        return grid.expand(self._quantity("quantile", grid, None)[0])

    def predict_quantile(
        self,
        X: Any = None,
        p: Any = 0.5,
        *,
        level: float | None = None,
        method: str = "auto",
        alternative: str = "two-sided",
        age: Any = None,
        n_resamples: int = N_RESAMPLES,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Return the time by which a share `p` of units has failed; p=0.1 is the B10 life.

        Parameters
        ----------
        X : frame, dict, array or None
            The covariates. None will do if the model has none.
        p : float, list, Series or str
            A list or array gives every row each of its values. A Series or the name of a column
            gives each row its own.
        level : float, optional
            If given, confidence limits are added.
        age : float, array or str, optional
            Condition on survival to this age. Times still count from 0, not from `age`.
        method, alternative, n_resamples, random_state, n_jobs, progress
            As in `confint`.

        Returns
        -------
        DataFrame
            With the input's index, and columns ``p``, ``estimate`` and, given a level, ``lower``
            and ``upper``. A row with a missing covariate stays in place, as NaN.

        Examples
        --------
        >>> import survfit as sf
        >>> model = sf.WeibullAFT("minutes ~ log(kv)").fit(sf.datasets.load("insulating_fluid"))
        >>> model.predict_quantile({"kv": [30]}, p=[0.1, 0.5]).round(1)
             p  estimate
        0  0.1       5.2
        0  0.5      58.8
        """
        options = method, alternative, n_resamples, random_state, n_jobs, progress
        return self._predict("quantile", X, {"p": p}, age, level, *options)

    def predict_survival(
        self,
        X: Any = None,
        t: Any = None,
        *,
        level: float | None = None,
        method: str = "auto",
        alternative: str = "two-sided",
        age: Any = None,
        n_resamples: int = N_RESAMPLES,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Return the chance of outliving time `t`: the reliability.

        The options and the result are as in `predict_quantile`, with `t` in place of `p`.

        Examples
        --------
        >>> import survfit as sf
        >>> model = sf.WeibullAFT("hours ~ 1").fit(sf.datasets.load("bearings"))
        >>> model.predict_survival(t=200, age=150).round(2)
               t    age  estimate
        0  200.0  150.0      0.73
        """
        options = method, alternative, n_resamples, random_state, n_jobs, progress
        return self._predict("survival", X, _times(t), age, level, *options)

    def predict_hazard(
        self,
        X: Any = None,
        t: Any = None,
        *,
        level: float | None = None,
        method: str = "auto",
        alternative: str = "two-sided",
        age: Any = None,
        n_resamples: int = N_RESAMPLES,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Return the failure rate at time `t`, which is 0 before `age`.

        The options and the result are as in `predict_quantile`, with `t` in place of `p`.

        Examples
        --------
        >>> import survfit as sf
        >>> model = sf.ExponentialAFT().fit(None, [10.0, 30.0])
        >>> model.predict_hazard(t=5)
             t  estimate
        0  5.0      0.05
        """
        options = method, alternative, n_resamples, random_state, n_jobs, progress
        return self._predict("hazard", X, _times(t), age, level, *options)

    def predict_mean(
        self,
        X: Any = None,
        *,
        until: Any = None,
        level: float | None = None,
        method: str = "auto",
        alternative: str = "two-sided",
        age: Any = None,
        n_resamples: int = N_RESAMPLES,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Return the mean life. Given `age`, subtract it to get the mean remaining life.

        With `until` it is the restricted mean, of min(life, until): the time that a unit serves
        within a mission or a warranty. It needs no guess at the far tail. The options and the
        result are as in `predict_quantile`, with `until` in place of `p`.

        Examples
        --------
        >>> import survfit as sf
        >>> sf.ExponentialAFT().fit(None, [10.0, 30.0]).predict_mean(age=5).round(6)
           age  estimate
        0  5.0      25.0
        >>> sf.ExponentialAFT().fit(None, [10.0, 30.0]).predict_mean(until=20).round(2)
           until  estimate
        0   20.0     12.64
        """
        options = method, alternative, n_resamples, random_state, n_jobs, progress
        at = {} if until is None else {"until": until}
        return self._predict("mean", X, at, age, level, *options)

    def predict_interval(
        self,
        X: Any = None,
        *,
        level: float = 0.95,
        alternative: str = "two-sided",
        age: Any = None,
        n_resamples: int = N_RESAMPLES,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Return a prediction interval for the life of one future unit.

        Quantiles of the fitted law would cover too little, as they ignore the error in the fit.
        For most models these limits are calibrated by simulating the test; the manual's page of
        defaults has the others. ``estimate`` is the median, and the options are as in
        `predict_quantile`.

        Examples
        --------
        >>> import survfit as sf
        >>> model = sf.WeibullAFT("hours ~ 1").fit(sf.datasets.load("bearings"))
        >>> life = model.predict_interval(level=0.9, random_state=0)
        >>> bool(life["lower"][0] < model.predict_quantile(p=0.05)["estimate"][0])
        True
        """
        options = "auto", alternative, n_resamples, random_state, n_jobs, progress
        return self._predict("life", X, {}, age, probability("level", level), *options)

    def replacement_age(
        self,
        X: Any = None,
        cost_ratio: Any = None,
        *,
        level: float | None = 0.95,
        method: str = "auto",
        alternative: str = "two-sided",
        n_resamples: int = N_RESAMPLES,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Return the age at which to replace a working unit, for the least cost in the long run.

        A unit is replaced by a new one when it fails or reaches that age. The age is infinite where
        replacing never pays, as when the hazard doesn't rise, and a warning says so. The upper
        limit is infinite where the data allow that.

        Parameters
        ----------
        X : frame, dict, array or None
            The covariates, as in `predict_quantile`.
        cost_ratio : float, list, Series or str
            The whole cost of a failure over that of a planned change, above 1. Several go with the
            rows as `p` does in `predict_quantile`.
        level : float or None, default 0.95
            None gives no limits.
        method, alternative, n_resamples, random_state, n_jobs, progress
            As in `confint`.

        Returns
        -------
        DataFrame
            The age's ``estimate``, ``lower`` and ``upper``; the ``cost_rate`` at that age, in
            planned changes per unit of time; and the ``saving``, as a share of the cost of running
            every unit to failure. With a prior, those two are at the posterior medians.

        References
        ----------
        Barlow and Proschan (1965), Mathematical Theory of Reliability, section 4.2.

        Examples
        --------
        >>> import survfit as sf
        >>> model = sf.WeibullAFT("hours ~ 1").fit(sf.datasets.load("bearings"))
        >>> model.replacement_age(cost_ratio=8)[["estimate", "saving"]].round(2)
           estimate  saving
        0    101.74    0.59
        """
        options = method, alternative, n_resamples, random_state, n_jobs, progress
        return replacement_table(self, X, cost_ratio, level, IntervalOptions.of(level, *options))

    def plot_replacement(
        self,
        X: Any = None,
        cost_ratio: Any = None,
        *,
        level: float | None = 0.95,
        method: str = "auto",
        random_state: RandomState = None,
        ax: Any = None,
    ) -> Any:
        """Draw the cost rate against the age of replacement, and mark the best age with its limits.

        The options are those of `replacement_age`, for up to 12 lines. Returns the axes.

        Examples
        --------
        >>> import survfit as sf
        >>> model = sf.WeibullAFT("hours ~ 1").fit(sf.datasets.load("bearings"))
        >>> model.plot_replacement(cost_ratio=[3, 8], level=None).get_xlabel()
        'Age at replacement, hours'
        """
        request = IntervalOptions.of(level, method, "two-sided", N_RESAMPLES, random_state)
        return draw_replacement(self, X, cost_ratio, level, request, ax)


def _times(t: Any) -> dict[str, Any]:
    if t is None:
        raise DataError("Give the times to predict at, as in t=1000 or t=[100, 1000].")
    return {"t": t}
