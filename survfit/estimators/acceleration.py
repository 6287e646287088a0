"""The acceleration factor of any fitted model."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from survfit.estimators.base import noting_outside, with_method
from survfit.estimators.predictions import Predictions
from survfit.exceptions import DataError, held_warnings
from survfit.formula.table import Table
from survfit.intervals.acceleration import quantile_ratio, time_scaling
from survfit.intervals.estimand import Estimand
from survfit.intervals.options import IntervalOptions, Limits
from survfit.likelihood.distribution import Distributions
from survfit.likelihood.fit import Fit
from survfit.utils.options import N_RESAMPLES
from survfit.utils.types import RandomState


class Acceleration(Predictions):
    """A part of `LikelihoodEstimator`. It knows a model only by its distributions of life."""

    _fitted: Fit

    @abstractmethod
    def _find_limits(self, estimand: Estimand, request: IntervalOptions) -> Limits: ...

    @abstractmethod
    def _distributions(self, table: Table) -> Distributions: ...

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
        request = IntervalOptions(0.95 if level is None else level, *options)
        theta, at = self._fitted.estimate, {} if p is None else {"p": p}
        with held_warnings():
            sides = [self._grid(X, {}, None) for X in (test, use)]
        sizes = [len(each.index) for each in sides]
        for name, side in zip(("test", "use"), sides, strict=True):
            if not 0 < len(side.usable) == len(side.index):
                raise DataError(f"{name} is empty, or has a missing value in a covariate.")
        if min(sizes) not in (1, max(sizes)):
            raise DataError(
                f"test has {sizes[0]:,} rows and use has {sizes[1]:,}. Give them the same number, "
                "or one of them a single row."
            )
        grid = self._grid(test if sizes[0] >= sizes[1] else use, at, None)
        stressed, normal = (
            self._distributions(side.table).take(grid.source % size)
            for side, size in zip(sides, sizes, strict=True)
        )
        with np.errstate(all="ignore"):
            estimand = time_scaling(stressed, normal)
            if estimand is None and p is None:
                raise DataError(
                    "Between these conditions life is not just scaled in time, so the factor "
                    "depends on the share that has failed. Give that, as in p=0.1 for B10 lives."
                )
            if estimand is None:
                estimand = quantile_ratio(stressed, normal, grid.given()["p"], theta)
            psi = estimand.value(theta)
            estimate = estimand.reported(psi)
        if not np.isfinite(psi).all():
            raise DataError(
                "There is no acceleration factor at this p: the fitted life is not finite and "
                "above 0 under both conditions."
            )
        if level is None:
            return grid.frame({"estimate": estimate})
        limits = noting_outside(self._find_limits(estimand, request), estimate, request)
        frame = grid.frame({"estimate": estimate, "lower": limits.lower, "upper": limits.upper})
        return with_method(frame, limits, request)
