"""The methods that examine a fitted regression: tests of its terms, residuals and influence."""

from typing import Any

import numpy as np
import pandas as pd

from survfit.diagnostics import residuals as rows
from survfit.diagnostics.scene import fitted_rows
from survfit.inference.anova import check_testable, ratio_table, term_chain
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood
from survfit.optimize.linalg import inverse
from survfit.utils.keywords import CheckedKeywords
from survfit.utils.options import N_RESAMPLES, choose
from survfit.utils.types import RandomState


def residual_kind(kind: Any, others: tuple[Any, ...] = ()) -> Any:
    """Check the name of a residual, in either spelling."""
    kind = "standardized" if isinstance(kind, str) and kind == "standardised" else kind
    return choose("kind", kind, (*rows.RESIDUALS, *others))


def _labels(fit: Fit, units: Likelihood, data: Any) -> pd.Index:
    source = units.sample.row
    if data is not None:
        return fitted_rows(fit, data).index[source]
    return pd.Index(source if fit.source.kept is None else fit.source.kept[source], name="row")


class Diagnosis(CheckedKeywords):
    """A part of `LikelihoodEstimator`."""

    _fitted: Fit

    def anova(
        self,
        method: str = "auto",
        *,
        n_resamples: int = N_RESAMPLES,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Test each term by likelihood ratio, given the terms before it.

        As in R, main effects enter in the formula's order, and then interactions. The terms of a
        `scale_formula` come last. Every row of the table is a maximum likelihood fit to the same
        units, which stay in their own life tests.

        Parameters
        ----------
        method : {"auto", "asymptotic", "bartlett", "bootstrap"}
            The chi-squared law, "asymptotic", rejects too often when failures are few. The others
            run the test again under each smaller model, with its own censoring: "bartlett" to scale
            the statistic by its mean there, and "bootstrap" to count. "auto" takes "bartlett"
            unless failures are many, and "bootstrap" where the chi-squared law doesn't apply at
            all. Batches, and a fraction of 1 in large samples, have laws of their own.
        n_resamples, random_state, n_jobs, progress
            For the simulation. "auto" uses fewer samples, and without a `random_state` a fixed
            seed.

        Returns
        -------
        DataFrame
            One row a term, with ``n_params``, ``loglik``, ``df``, ``statistic``, ``pvalue`` and,
            for the bootstrap, ``pvalue_se``. The first row is the start, and has no test.

        Examples
        --------
        >>> import survfit as sf
        >>> formula = 'Surv(hours, failed, censoring="failure") ~ volts + celsius'
        >>> model = sf.WeibullAFT(formula).fit(sf.datasets.load("capacitor"))
        >>> model.anova("asymptotic")[["df", "statistic", "pvalue"]].round(3)
                    df  statistic  pvalue
        Intercept  NaN        NaN     NaN
        volts      1.0     16.058   0.000
        celsius    1.0      4.512   0.034
        """
        fit = self._fitted
        check_testable(fit)
        options = {"n_jobs": n_jobs, "progress": progress}
        return ratio_table(term_chain(fit), fit, method, n_resamples, random_state, **options)

    def residuals(self, kind: str | None = None, *, data: Any = None) -> pd.Series | pd.DataFrame:
        """Return residuals, each for one unit of its row.

        Parameters
        ----------
        kind : {"standardized", "cox_snell", "martingale", "deviance"}, optional
            "standardized" is (y - mu) / sigma, or the normal score for the gamma and
            Birnbaum-Saunders families. "cox_snell" is the cumulative hazard from entry to exit, and
            "martingale" the failures seen less that. "deviance" is survreg's, which is positive
            for a life longer than fitted. By default, all of them.
        data : frame, optional
            The data that the model was fitted to, to label the result with its index.

        Returns
        -------
        Series, or DataFrame if `kind` is None
            Without `data`, the labels are the positions of the rows, from 0. Rows that the fit
            left out are absent. A row of a life test appears once for its failure, and again for
            units withdrawn at it or missed before it; the frame's ``status`` and ``count`` tell
            them apart.

        Examples
        --------
        >>> import survfit as sf
        >>> model = sf.ExponentialAFT().fit(None, sf.TypeII([10.0, 30.0], n=4))
        >>> model.residuals()[["status", "count", "cox_snell", "martingale"]]
                     status  count  cox_snell  martingale
        row
        0            failed    1.0        0.2         0.8
        1            failed    1.0        0.6         0.4
        1    right-censored    2.0        0.6        -0.6
        """
        fit, kind = self._fitted, residual_kind(kind, (None,))
        units, counts = rows.one_unit_each(fit.likelihood)
        index, kinds = _labels(fit, units, data), rows.RESIDUALS if kind is None else [kind]
        with np.errstate(all="ignore"):
            values = {each: rows.residuals(each, units, fit.estimate) for each in kinds}
        if kind is not None:
            return pd.Series(values[kind], index, name=kind)
        status = pd.Categorical.from_codes(rows.statuses(units.sample), rows.STATUSES)
        return pd.DataFrame({"status": status, "count": counts, **values}, index)

    def influence(self, kind: str = "dfbeta", *, data: Any = None) -> pd.DataFrame:
        """Return how far one unit of each row moves the maximum likelihood estimates.

        This is the estimate with the unit less the estimate without it, to first order.

        Parameters
        ----------
        kind : {"dfbeta", "dfbetas"}
            "dfbetas" divides by the standard errors from the observed information.
        data : frame, optional
            As in `residuals`.

        Returns
        -------
        DataFrame
            With the columns of `params_`, and the rows of `residuals`.

        Examples
        --------
        >>> import survfit as sf
        >>> model = sf.WeibullAFT("hours ~ 1").fit(sf.datasets.load("bearings"))
        >>> model.influence("dfbetas").tail(1).round(2)
             Intercept  sigma
        row
        9         0.92   0.65
        """
        fit = self._fitted
        fit.refuse_prior("influence")
        choose("kind", kind, ("dfbeta", "dfbetas"))
        units, _ = rows.one_unit_each(fit.likelihood)
        index, jacobian = _labels(fit, units, data), fit.coordinates.jacobian(fit.theta)
        response = jacobian @ inverse(-fit.hessian)
        if kind == "dfbetas":
            free = jacobian.any(axis=1)  # neither fixed nor on a boundary
            response[free] /= np.sqrt((response * jacobian).sum(axis=1, keepdims=True))[free]
        with np.errstate(all="ignore"):
            values = rows.influence(units, fit.theta, response)
        return pd.DataFrame(values, index, fit.coordinates.names)
