"""The Birnbaum-Saunders estimator."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from survfit.censoring import Sample
from survfit.estimators.methods import LAYOUTS, layout_of, refuse_options, require
from survfit.estimators.regression import Regression
from survfit.exceptions import DataError
from survfit.families import catalogue
from survfit.formula import Design
from survfit.inference.options import IntervalOptions, Limits
from survfit.likelihood.fit import Fit
from survfit.models.birnbaum_saunders import complete
from survfit.models.birnbaum_saunders.estimates import as_type2, check_existence, in_closed_form
from survfit.models.birnbaum_saunders.limits import birnbaum_saunders_limits
from survfit.models.location_scale.model import LocationScale
from survfit.utils.options import choose
from survfit.utils.types import Array, RandomState

_CORRECTIONS: dict[str | None, Collection[str]] = {
    None: LAYOUTS,
    "analytic": ("complete", "type2", "left_type2"),
    "jackknife": ("complete",),
}


class BirnbaumSaunders(Regression):
    """The Birnbaum-Saunders fatigue life model, with shape alpha and median beta = exp(x'b).

    With covariates it is the log-linear model of Rieck and Nedelman (1991). For one sample it
    also has the estimators of Ng (2002), chapters 11 and 12, whose intervals are
    ``confint(method="asymptotic")``. The attributes and methods are those of `WeibullAFT`.

    Parameters
    ----------
    method : {"mle", "modified_moments", "mcem"}, default "mle"
        "modified_moments" is for complete samples. "mcem", Monte Carlo EM, is for Type-II
        samples, and keeps `history_` and `n_iter_`.
    bias_correction : {"analytic", "jackknife"}, optional
        For "mle" and "modified_moments". The jackknife needs a complete sample. "analytic"
        corrects both parameters of a complete sample, and alpha alone of a Type-II sample.
    m_step : {"mle", "modified_moments"}, default "mle"
        How Monte Carlo EM fits each filled-in sample.
    random_state : int or Generator, optional
        Seeds Monte Carlo EM.
    formula, scale_formula, cov_type, cluster, penalty, missing, context, fixed, prior, threshold
        As for `WeibullAFT`.

    Examples
    --------
    >>> import survfit as sf
    >>> data = sf.datasets.load("bearings")
    >>> sf.BirnbaumSaunders("hours ~ 1").fit(data).textbook_params_.round(2).to_dict()
    {'alpha': 0.28, 'beta': 212.05}
    >>> model = sf.BirnbaumSaunders(method="modified_moments", bias_correction="analytic")
    >>> model.fit(None, data["hours"]).confint(["alpha", "beta"], method="asymptotic").round(2)
           estimate   lower   upper
    alpha      0.31    0.21    0.61
    beta     211.50  177.48  261.65
    """

    family = catalogue.BIRNBAUM_SAUNDERS

    def __init__(
        self,
        formula: str | None = None,
        *,
        method: str = "mle",
        bias_correction: str | None = None,
        m_step: str = "mle",
        random_state: RandomState = None,
        scale_formula: str | None = None,
        cov_type: str = "observed",
        cluster: str | None = None,
        penalty: float = 0.0,
        missing: str = "drop",
        context: Mapping[str, Any] | None = None,
        fixed: Mapping[str, float] | None = None,
        threshold: bool = False,
        prior: Mapping[str, Any] | None = None,
    ) -> None:
        self._keep(locals())

    def _check_options(self, cluster: Any) -> None:
        super()._check_options(cluster)
        choose("bias_correction", self.bias_correction, _CORRECTIONS)
        choose("m_step", self.m_step, complete.SOLVERS)
        if self.m_step != "mle" and self.method != "mcem":
            raise DataError(f"m_step is an option of method='mcem', but method={self.method!r}.")
        if self.bias_correction and self.method == "mcem":
            raise DataError(
                "bias_correction applies to the methods 'mle' and 'modified_moments', not 'mcem'."
            )
        if self.bias_correction:
            refuse_options(self, f"bias_correction={self.bias_correction!r}", True)

    def _check_data(
        self, sample: Sample, designs: Sequence[Design | None], tests: Array | None
    ) -> None:
        super()._check_data(sample, designs, tests)
        layout = layout_of(sample, designs, tests)
        require("bias_correction", self.bias_correction, layout, _CORRECTIONS)
        if self.fixed or self.prior or self.threshold:
            return
        if layout == "left_type2":  # 1 / T has the parameters alpha and 1 / beta
            check_existence(Sample(-sample.time, sample.failed, sample.between), "beta to 0")
        elif layout in ("type2", "progressive", "right", "several"):
            check_existence(sample, "beta with it")

    def _estimate(self, mle: Fit) -> Fit:
        return in_closed_form(mle) if self.bias_correction else super()._estimate(mle)

    def _limits(self, names: list[str], request: IntervalOptions, test: bool) -> Limits:
        fit, options = self._fitted, self._fitted.source.options
        if (
            request.method != "asymptotic"
            or options["cov_type"] not in ("observed", "expected")
            or options.get("fixed")
            or fit.credible
            or not isinstance(fit.model, LocationScale)
            or layout_of(fit.sample, fit.designs, fit.likelihood.tests) not in ("complete", "type2")
        ):
            return super()._limits(names, request, test)
        method, correction = options["method"], options.get("bias_correction")
        estimates = self.textbook_params_[["alpha", "beta"]].to_numpy()
        errors = self.bse_[["alpha", "Intercept"]].to_numpy() / [estimates[0], 1]
        type2 = as_type2(fit, method, correction)
        if not type2 and method == "mle" and correction is None:  # the expected information
            errors = np.array(complete.relative_errors(estimates[0], fit.n_units, "mle", False))
        limits = birnbaum_saunders_limits(names, estimates, errors, type2, request, test)
        if correction == "jackknife":
            note = "These limits put the jackknife's standard errors into the ratio form."
            return limits.noted(note)
        return limits
