"""The estimator for a Weibull life of known shape, with few failures or none."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from survfit.censoring import Sample
from survfit.estimators.extensions import extended
from survfit.estimators.likelihood import LikelihoodEstimator
from survfit.exceptions import DataError, NoMaximumError, UnavailableError
from survfit.inference.options import IntervalOptions
from survfit.likelihood.fit import Fit
from survfit.likelihood.model import Model
from survfit.models.location_scale.exact import (
    FAR,
    scale_limits,
    unbounded,
)
from survfit.models.weibayes.model import KnownShape
from survfit.models.weibayes.plots import draw_bound
from survfit.utils.options import positive
from survfit.utils.types import Array

_ASSUMED = "The limits take the shape as known, and are only as good as that value."


def _needing_failures(inherited: Callable[..., Any]) -> Any:
    """Return an inherited method that is refused for an infinite estimate."""

    @functools.wraps(inherited)
    def method(self: "Weibayes", *args: Any, **options: Any) -> Any:
        if self._unfailed:
            raise UnavailableError(
                f"{inherited.__name__} needs a finite estimate of life, and there are no failures. "
                "For a bound on the chance of failing, use predict_survival(t=, age=, level=0.95, "
                'alternative="greater").'
            )
        return inherited(self, *args, **options)

    return method


def _or_bound(kind: str) -> Any:
    """Return an inherited plot that, with no failures, draws the bound in place of the estimate."""
    inherited = getattr(LikelihoodEstimator, f"plot_{kind}")

    @functools.wraps(inherited)
    def method(self: "Weibayes", data: Any = None, **options: Any) -> Any:
        if not self._unfailed:
            return inherited(self, data, **options)
        # The customary line supposes that one failure is about to happen: a bound at 63%.
        level = options.get("level", 0.95)
        level = -np.expm1(-1.0) if level is None else level
        request = IntervalOptions(level, options.get("method", "auto"), "greater")
        self._inference().choose(request)
        fit = self._inference().fit
        bound = self._with(replace(fit, estimate=scale_limits(fit, request)[0]))
        scene = bound._scene(data, options.get("by"), options.get("at"))
        return draw_bound(bound, scene, kind, level, options.get("ax"))

    return method


class Weibayes(LikelihoodEstimator):
    """Weibull regression with a known shape, for data with few failures or none.

    One sample gets chi-square limits for its parameters and every prediction. With r failures, the
    lower limit of life has 2r + 2 degrees of freedom, or 2r if the test stopped at a failure, and
    the upper one has 2r. With no failures the estimate and the upper limit are infinite, and the
    lower one stands. Covariates and interval censoring get the limits of `WeibullAFT`, whose
    attributes and methods this has.

    Parameters
    ----------
    formula : str, optional
    shape : float, default 2
        The Weibull shape, from earlier data on the same mode of failure. The limits are only as
        good as this value. With 1, the scale is the mean time between failures.
    fixed, prior, cov_type, cluster, penalty, missing, context
        As for `WeibullAFT`.

    References
    ----------
    Nelson (1985), Journal of Quality Technology 17, 140-146.

    Examples
    --------
    Twenty units ran for 1,000 hours each, and none failed:

    >>> import survfit as sf
    >>> data = {"hours": [1000], "failed": [0], "units": [20]}
    >>> model = sf.Weibayes("Surv(hours, failed, count=units) ~ 1", shape=1).fit(data)
    >>> model.confint("scale", level=0.9, alternative="greater").round()
           estimate   lower  upper
    scale       inf  8686.0    inf
    """

    _extensions = ("exposure", "batch")
    shape: float

    def __init__(
        self,
        formula: str | None = None,
        shape: float = 2,
        *,
        fixed: Mapping[str, float] | None = None,
        cov_type: str = "observed",
        cluster: str | None = None,
        penalty: float = 0.0,
        missing: str = "drop",
        context: Mapping[str, Any] | None = None,
        prior: Mapping[str, Any] | None = None,
    ) -> None:
        self._keep(locals())

    def _model(self, options: dict[str, Any], **learnt: Any) -> Model:
        return extended(KnownShape(), **learnt)

    def _family_name(self) -> str:
        return "weibayes"

    def _check_options(self, cluster: Any) -> None:
        super()._check_options(cluster)
        positive("shape", self.shape)
        if isinstance(self.fixed, Mapping) and {"shape", "sigma"} & set(self.fixed):
            raise DataError("Weibayes takes its shape from shape=, so leave it out of fixed.")
        if isinstance(self.prior, Mapping) and {"shape", "sigma"} & set(self.prior):
            raise DataError("Weibayes takes its shape as known. For a prior on it, use WeibullAFT.")

    def _options(self) -> dict[str, Any]:
        options = super()._options()
        if self.fixed is None or isinstance(self.fixed, Mapping):
            options["fixed"] = {**(self.fixed or {}), "shape": self.shape}
        return options

    def _check_data(self, sample: Sample, designs: Any, tests: Array | None) -> None:
        if (sample.unit is not None or self._labels(self._options())) and not sample.events.any():
            raise NoMaximumError(
                "With id= or a (1 | batch) term, Weibayes needs a failure. For a bound with none, "
                "give each unit one row, with the time at one stress that its steps are worth, and "
                "leave the batch out."
            )

    def _estimate(self, mle: Fit) -> Fit:
        if mle.n_events or not len(mle.theta):
            return replace(mle, extras={"notes": [_ASSUMED]})
        far = np.array([FAR / mle.likelihood.x[0, 0]])
        extras = {"notes": [_ASSUMED], "one_failed": mle.theta}
        return replace(mle, theta=far, estimate=far, extras=extras)

    @property
    def _unfailed(self) -> bool:
        return "one_failed" in self._fitted.extras

    @property
    def params_(self) -> pd.Series:
        """The coefficients, then sigma, which is 1 / shape."""
        params = super().params_
        return pd.Series(unbounded(params.to_numpy()), params.index)

    @property
    def cov_(self) -> pd.DataFrame:
        """The covariance of `params_`."""
        cov, free = super().cov_, self._fitted.coordinates.free
        return cov.mask(np.diag(free), np.inf) if self._unfailed else cov

    def _with_errors(self, names: list[str]) -> tuple[Array, Array]:
        values, errors = super()._with_errors(names)
        values = unbounded(values)
        return values, np.where(np.isinf(values), np.inf, errors)

    @functools.wraps(LikelihoodEstimator.score)
    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        return float(unbounded(super().score(X, y, sample_weight)))

    plot_probability = _or_bound("probability")
    plot_survival = _or_bound("survival")
    plot_hazard = _or_bound("hazard")

    anova = _needing_failures(LikelihoodEstimator.anova)
    distribution = _needing_failures(LikelihoodEstimator.distribution)
    forecast = _needing_failures(LikelihoodEstimator.forecast)
    influence = _needing_failures(LikelihoodEstimator.influence)
    plot_life_stress = _needing_failures(LikelihoodEstimator.plot_life_stress)
    plot_profile = _needing_failures(LikelihoodEstimator.plot_profile)
    plot_residuals = _needing_failures(LikelihoodEstimator.plot_residuals)
    residuals = _needing_failures(LikelihoodEstimator.residuals)
    simulate = _needing_failures(LikelihoodEstimator.simulate)
    simulate_fits = _needing_failures(LikelihoodEstimator.simulate_fits)
    results_ = property(_needing_failures(LikelihoodEstimator.results_.fget))  # type: ignore[attr-defined]
