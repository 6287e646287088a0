"""The plots of a fitted regression."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from survfit.censoring.responses.columns import as_numbers, is_missing
from survfit.diagnostics import residuals
from survfit.diagnostics.scene import Scene, given_rows, time_label
from survfit.distribution_free import empirical
from survfit.estimators.diagnosis import residual_kind
from survfit.estimators.plotting.captions import USUAL_LEVEL, Bands
from survfit.estimators.plotting.life import LifePlots
from survfit.estimators.plotting.life_stress import draw_life_stress
from survfit.estimators.plotting.posterior import draw_posterior
from survfit.exceptions import DataError, warn
from survfit.formula.factors import find_levels, is_factor
from survfit.inference.base import Inference
from survfit.inference.estimand import Estimand
from survfit.inference.surfaces import profile_surface
from survfit.likelihood.fit import Fit
from survfit.models.exposure.plots import scene_with_profiles
from survfit.plots import regions, scatter
from survfit.plots.canvas import axes
from survfit.utils.options import choose, listing, probability
from survfit.utils.types import Array, RandomState


def _against(fit: Fit, data: Any, against: Any) -> tuple[Array, str, bool, list[Any] | None]:
    """Return each row's x, its label, whether it goes on a log scale, and a factor's levels."""
    if against is not None:
        column = given_rows(fit, data)[against]
        if is_missing(column).any():
            raise DataError(f"{against!r} has missing values in rows that the fit used.")
        if is_factor(column):
            codes, levels = find_levels(column, str(against), declared=True)
            return codes.astype(float), str(against), False, levels
        return as_numbers(column, str(against)), str(against), False, None
    rows, model = np.arange(len(fit.sample)), fit.model
    laws, time = fit.likelihood.laws(fit.estimate), time_label(fit.source, fit.plan)
    median = laws.quantile(np.full(len(rows), np.log(2)), rows)
    # Under one profile of stress, all units have the same law too.
    if not fit.covariates or (np.isfinite(median[0]) and np.allclose(median, median[0], 0, 1e-9)):
        return rows if fit.source.kept is None else fit.source.kept, "Row", False, None
    if not np.isfinite(median).all():  # under half of some rows' units ever fail
        y = np.median(fit.sample.time[fit.sample.events > 0])
        chance = -np.expm1(-laws.cumulative_hazard(np.full(len(rows), y), rows))
        return chance, f"Fitted chance of failing by {model.to_time(y):.3g} ({time})", False, None
    return model.to_time(median), f"Fitted median of {time}", model.positive, None


def _cox_snell_points(fit: Fit) -> tuple[Array, Array]:
    """Return the failures' fitted cumulative hazards, and the estimate of those from the data."""
    laws = fit.likelihood.laws(fit.estimate)
    sample = replace(fit.sample, truncation=None).map_times(
        lambda y: np.where(np.isinf(y), y, residuals.hazard_at(fit.sample, laws, y))
    )
    residual, share = empirical.probability_points(sample)
    start = 0.0 if sample.entry is None else max(sample.entry.min(), 0.0)
    return residual, start - np.log1p(-share)


class RegressionPlots(LifePlots):
    """A part of `LikelihoodEstimator`."""

    _fitted: Fit
    _inference: Callable[..., Inference]
    _estimand: Callable[[list[str], bool], Estimand]

    @property
    def _searches_for_quantiles(self) -> bool:
        return not self._fitted.model.explicit_quantile

    def _scene(self, data: Any, by: Any, at: Any) -> Scene:
        return scene_with_profiles(self._fitted, data, by, at)

    def plot_life_stress(
        self,
        data: Any,
        stress: str | None = None,
        *,
        p: Any = None,
        at: Any = None,
        level: float | None = USUAL_LEVEL,
        band: bool | None = None,
        method: str = "auto",
        random_state: RandomState = None,
        ax: Any = None,
    ) -> Any:
        """Draw the lives and the fitted quantiles against a stress.

        The stress is on a log or Arrhenius scale if the formula has it so. Each combination of the
        other covariates gets its own lines; if there are more than 12, the units are moved, by
        the model, to those of the middle unit.

        Parameters
        ----------
        data : frame, dict or array
            What the model was fitted to.
        stress : str, optional
            The column; needed if the model has several numeric covariates.
        p : float or list of float, optional
            The shares failed. By default 0.1, 0.5 and 0.9, or 0.5 alone for several groups.
        at : float or list of float, optional
            Stresses to extend the lines to, such as that of use.
        level, band, method, random_state, ax
            As in `plot_probability`.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import survfit as sf
        >>> data = sf.datasets.load("motorette")
        >>> model = sf.WeibullAFT("Surv(hours, failed) ~ arrhenius(celsius)").fit(data)
        >>> model.plot_life_stress(data, at=130, method="wald").get_xlabel()
        'celsius'
        """
        bands = Bands(level, band, method, random_state)
        predict = self.predict_quantile
        return draw_life_stress(self._fitted, predict, data, stress, p, at, ax, bands)

    def plot_residuals(
        self, data: Any = None, *, kind: str = "deviance", against: Any = None, ax: Any = None
    ) -> Any:
        """Draw residuals against the fitted median life, or against a column of the data.

        Parameters
        ----------
        data : frame, dict or array, optional
            What the model was fitted to; needed with `against`.
        kind : {"deviance", "standardized", "martingale", "cox_snell"}
            As in `residuals`. Martingale residuals get a line through their local means.
            Cox-Snell residuals go against their own cumulative hazard, unless `against` is given.
        against : str, optional
            A column, which need not be in the model. Without it or covariates, the row is used.
        ax : matplotlib Axes, optional

        Returns
        -------
        Axes

        Examples
        --------
        >>> import survfit as sf
        >>> fluid = sf.datasets.load("insulating_fluid")
        >>> model = sf.WeibullAFT("minutes ~ log(kv)").fit(fluid)
        >>> model.plot_residuals(fluid, kind="martingale", against="kv").get_ylabel()
        'Martingale residual'
        """
        fit, kind = self._fitted, residual_kind(kind)
        title = f"Residuals of the {fit.model.label} fit"
        with np.errstate(all="ignore"):
            if kind == "cox_snell" and against is None:
                return scatter.cox_snell(axes(ax), *_cox_snell_points(fit), title)
            x, name, log, levels = _against(fit, data, against)
            units, counts = residuals.one_unit_each(fit.likelihood)
            x, y = x[units.sample.row], residuals.residuals(kind, units, fit.estimate)
        trend = None
        if kind == "martingale":
            trend = empirical.binned_means(x, y, counts, levels is not None)
        label = ("Cox-Snell" if kind == "cox_snell" else kind.capitalize()) + " residual"
        marks = scatter.Units(x, y, residuals.statuses(units.sample), counts)
        centre = float(kind == "cox_snell")
        return scatter.residuals(axes(ax), marks, centre, trend, log, levels, (title, name, label))

    def _parameters(self, names: Sequence[Any]) -> tuple[Estimand, list[bool]]:
        """Return the estimand for some parameters, and which of them are positive."""
        estimand = self._estimand([choose("parm", k, self._fitted.named) for k in names], False)
        if not estimand.loading.any(axis=(1, 2)).all():
            raise DataError(f"Among {listing(names)} is a fixed parameter, which has no profile.")
        with np.errstate(all="ignore"):
            # One that can be 0 itself, as the sd of batches can, needs a linear axis.
            least, low = (estimand.reported(np.full(len(names), psi)) for psi in (-np.inf, -30.0))
            return estimand, list((least >= 0) & (low > 0))

    def plot_profile(self, parm: str, *, level: float = 0.95, ax: Any = None) -> Any:
        """Draw a parameter's profile likelihood, and the limits that it gives.

        With a prior, it draws the posterior and its credible limits, beside the prior.

        Parameters
        ----------
        parm : str
            A name from `params_` or `textbook_params_`.
        level : float, default 0.95
            The limits are those of ``confint(method="profile")``.
        ax : matplotlib Axes, optional

        Returns
        -------
        Axes

        Examples
        --------
        >>> import survfit as sf
        >>> model = sf.WeibullAFT("hours ~ 1").fit(sf.datasets.load("bearings"))
        >>> model.plot_profile("shape").get_xlabel()
        'shape'
        """
        estimand, (positive,) = self._parameters([parm])
        height = 2 * special.chdtri(1, 1 - probability("level", level))
        if self._fitted.credible:
            return draw_posterior(self._fitted, estimand, parm, level, positive, ax)
        with np.errstate(all="ignore"):
            psi, deviance = self._inference().profile_curve(estimand, height)
            values = estimand.reported(psi)
        if np.isnan(deviance).any():
            warn(f"The profile has gaps, where the fit with {parm!r} held fixed found no maximum.")
        return regions.profile(axes(ax), values, deviance, level, parm, positive)

    def plot_contours(
        self, parm: Sequence[str] | None = None, *, level: Any = (0.5, 0.9, 0.95), ax: Any = None
    ) -> Any:
        """Draw joint likelihood ratio regions for two parameters, with the others profiled out.

        Parameters
        ----------
        parm : pair of str, optional
            Names from `params_` or `textbook_params_`. Needed unless the model has two parameters.
        level : float or list of float
            The regions' levels, by the chi-squared law with two degrees of freedom.
        ax : matplotlib Axes, optional

        Returns
        -------
        Axes

        Examples
        --------
        >>> import survfit as sf
        >>> model = sf.WeibullAFT("hours ~ 1").fit(sf.datasets.load("bearings"))
        >>> model.plot_contours(["scale", "shape"]).get_ylabel()
        'shape'
        """
        fit = self._fitted
        fit.refuse_prior("plot_contours")
        if parm is None and len(fit.theta) == 2:  # in the family's usual terms, where it has them
            usual = {each.source: name for name, each in (fit.named | fit.textbook).items()}
            parm = [usual[i] for i in np.flatnonzero(fit.coordinates.free).tolist()]
        if parm is None or isinstance(parm, str) or len(parm) != 2:
            raise DataError(f"parm must name two parameters, from {listing(fit.named)}.")
        estimand, positive = self._parameters(parm)
        loading = estimand.loading[:, 0]
        if np.array_equal(*loading):
            raise DataError(f"{listing(parm)} are one parameter. Name two different ones.")
        levels = sorted({probability("level", each) for each in np.ravel(level).tolist() or [None]})
        height = special.chdtri(2, 1 - levels[-1])
        with np.errstate(all="ignore"):
            about = self._inference().about("profile")
            mesh, deviance, closed = profile_surface(about, loading, height)
            mesh = np.moveaxis(estimand.reported(np.moveaxis(mesh, 0, -1)), -1, 0)
            estimate = estimand.reported(estimand.value(fit.theta))
        if not closed:
            warn("The likelihood is so flat that the widest region goes on beyond the plot.")
        return regions.contours(axes(ax), mesh, deviance, estimate, levels, parm, positive)
