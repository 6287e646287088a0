"""What every estimator offers: options, storage, intervals and a summary."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from survfit.diagnostics.goodness import Replicates, judge_fit
from survfit.diagnostics.scene import time_label
from survfit.estimators.storage import FORMAT_VERSION, blank, migrate
from survfit.estimators.summary import Description
from survfit.exceptions import DataError, held_warnings
from survfit.formula.model_data import describe_missing
from survfit.hypotheses.base import BOOTSTRAP_NOTE
from survfit.hypotheses.goodness.common import report_ties
from survfit.hypotheses.results import HypothesisResult
from survfit.inference.base import Inference
from survfit.inference.estimand import Estimand
from survfit.inference.options import METHODS, SYMMETRIC, IntervalOptions, Limits, gathered
from survfit.inference.user_function import Functions, UserFunction
from survfit.likelihood.fit import Fit
from survfit.utils.keywords import CheckedKeywords
from survfit.utils.options import N_RESAMPLES, choose, listing, nearest
from survfit.utils.report import Summary
from survfit.utils.types import Array, RandomState


def _count(value: float) -> str:
    return f"{value:,.0f}" if value == round(value) else f"{value:,.6g}"


class Estimator(CheckedKeywords, BaseEstimator, ABC):
    """Base of all estimators.

    A subclass's `fit` builds one record of all that it found, and assigns it to `_fitted` as its
    last step, so a failed fit leaves an earlier one whole. Fitted attributes are properties.
    """

    _fitted: Any
    context: Mapping[str, Any] | None

    def set_params(self, **params: Any) -> Self:
        """Set options, as in scikit-learn.

        Examples
        --------
        >>> import survfit as sf
        >>> sf.WeibullAFT().set_params(penalty=1.0)
        WeibullAFT(penalty=1.0)
        """
        known = self.get_params()
        for name in params:
            if name not in known:
                raise DataError(
                    f"Invalid parameter {name!r} for {type(self).__name__}.{nearest(name, known)}"
                )
        return super().set_params(**params)

    def _check_method_and_context(self, methods: Iterable[str] | None) -> None:
        if methods is not None:
            choose(f"The method of {type(self).__name__}", self.method, methods)
        if self.context is not None and not isinstance(self.context, Mapping):
            raise DataError(f"context must be a dict; got {type(self.context).__name__}.")

    def __sklearn_is_fitted__(self) -> bool:
        return "_fitted" in vars(self)

    def __getattr__(self, name: str) -> Any:
        # Python comes here whenever a lookup raised AttributeError, inside a property too.
        if name == "_fitted":
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return object.__getattribute__(self, name)

    def __reduce_ex__(self, protocol: Any) -> Any:
        # By its public name, so that a class can move between files without breaking pickles.
        if not type(self).__module__.startswith("survfit."):
            return super().__reduce_ex__(protocol)
        return blank, (type(self).__name__,), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        attributes = dict(vars(self))
        state = None if attributes.pop("_fitted", None) is None else self._state()
        return {"format_version": FORMAT_VERSION, "attributes": attributes, "fitted": state}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = migrate(state)
        for name, option in inspect.signature(type(self).__init__).parameters.items():
            if option.default is not option.empty:  # it may be newer than the pickle
                setattr(self, name, option.default)
        self.__dict__.update(state["attributes"])
        if state["fitted"] is not None:
            self._fitted = self._restore(state["fitted"])

    def _state(self) -> dict[str, Any]:
        """Return `_fitted` as plain data."""
        return self._fitted.state()

    @abstractmethod
    def _restore(self, state: dict[str, Any]) -> Any:
        """Rebuild `_fitted` from `_state()`."""

    def _with(self, fit: Any) -> Self:
        """Return an estimator with these options and that fit, which a later `fit` leaves alone."""
        other = object.__new__(type(self))
        other.__dict__.update(vars(self), _fitted=fit)
        if fit is None:
            del other._fitted
        return other

    def _options(self) -> dict[str, Any]:
        """Return the options, as a fit keeps them."""
        options = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return {name: dict(v) if isinstance(v, dict) else v for name, v in options.items()}

    def _axis(self) -> tuple[str, list[Any]]:
        """Return the label of a time axis, and the columns that tell lines apart."""
        fitted = self._fitted
        return time_label(fitted.source, fitted.plan), getattr(fitted, "covariates", [])

    def _family_name(self) -> str:
        """Return what a table of models calls this one."""
        return type(self).__name__

    @property
    @abstractmethod
    def params_(self) -> pd.Series:
        """The estimates."""

    @property
    @abstractmethod
    def cov_(self) -> pd.DataFrame:
        """The covariance of `params_`."""

    @property
    def textbook_params_(self) -> pd.Series:
        """The estimates in the family's usual terms, as far as they are free of covariates."""
        return self.params_

    @property
    @abstractmethod
    def loglik_(self) -> float:
        """The log-likelihood on the time scale, without the scheme's constant."""

    @abstractmethod
    def _describe(self) -> Description:
        """Return what the summary says of the model and the data."""

    @abstractmethod
    def _limits(self, names: list[str], request: IntervalOptions, test: bool) -> Limits:
        """Return limits for parameters of either Series, with p-values if `test`.

        A side that a one-sided request leaves open holds the end of the parameter's range.
        """

    @abstractmethod
    def _estimand(self, names: list[str], test: bool) -> Estimand:
        """Return parameters of either Series as functions of theta, with their nulls if `test`."""

    @abstractmethod
    def _uncertainty(self, method: str = "auto") -> tuple[Inference, Array]:
        """Return what finds the limits of any function of theta, and the reported theta."""

    @abstractmethod
    def _replicates(self) -> Replicates:
        """Return the data with their fitted laws, and the way to simulate and refit the test."""

    def _textbook_errors(self) -> pd.Series:
        """Return the standard errors of the textbook parameters."""
        return self.bse_[self.textbook_params_.index]

    @property
    def bse_(self) -> pd.Series:
        """The standard errors of `params_`."""
        cov = self.cov_
        return pd.Series(np.sqrt(np.diag(cov)), cov.index)

    @property
    def n_units_(self) -> float:
        """The number of units that the fit used."""
        return _whole_if_so(sum(self._describe().tally.values()))

    @property
    def n_events_(self) -> float:
        """The number of failures, whether or not their exact times were seen."""
        tally = self._describe().tally
        return _whole_if_so(sum(v for kind, v in tally.items() if kind != "right-censored"))

    @property
    def _n_parameters(self) -> int:
        return len(self.params_)

    def _refuse_prior(self, what: str) -> None:
        if isinstance(self._fitted, Fit):
            self._fitted.refuse_prior(what)

    @property
    def aic_(self) -> float:
        """Akaike's information criterion."""
        self._refuse_prior("An information criterion")
        return 2 * self._n_parameters - 2 * self.loglik_

    @property
    def bic_(self) -> float:
        """The Bayesian information criterion, with the number of units as the sample size."""
        self._refuse_prior("An information criterion")
        return self._n_parameters * float(np.log(self.n_units_)) - 2 * self.loglik_

    def confint(
        self,
        parm: str | Sequence[str] | Functions | None = None,
        level: float = 0.95,
        method: str = "auto",
        *,
        alternative: str = "two-sided",
        n_resamples: int = N_RESAMPLES,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Return confidence intervals for parameters, or for functions of them.

        Parameters
        ----------
        parm : str, list of str or dict, optional
            Names from `params_` or `textbook_params_`. By default, all of `params_`. A dict has
            functions by their labels, each of one argument that maps those names to arrays. Wald's
            and the jackknife's limits of a function are symmetric in it, so give a ratio as a log.
        level : float, default 0.95
        method : str, default "auto"
            "auto" takes the most accurate method that applies. The others are "wald",
            "asymptotic", "profile", "score", "adjusted", "empirical", "conditional", "cube_root",
            "averaged", "widened", "fiducial", "integrated", "jackknife", "pivotal", "bootstrap" and
            "exact". One that doesn't apply is refused. A fit with a prior has only "posterior".
        alternative : {"two-sided", "greater", "less"}
            "greater" gives a lower bound and "less" an upper bound.
        n_resamples, random_state, n_jobs, progress
            For the methods that simulate. Without a `random_state`, "pivotal" and "bootstrap"
            draw afresh, and the others use a fixed seed.

        Returns
        -------
        DataFrame
            Columns ``estimate``, ``lower`` and ``upper``. ``attrs["method"]`` names the method
            used, and ``attrs["note"]`` gives the reason for any fallback.

        Examples
        --------
        >>> import survfit as sf
        >>> model = sf.WeibullAFT("hours ~ 1").fit(sf.datasets.load("bearings"))
        >>> model.confint("shape", method="wald").round(2)
               estimate  lower  upper
        shape      2.94   1.92   4.48
        >>> model.confint({"rate": lambda p: p["scale"] ** -p["shape"]})["upper"].item() < 1e-3
        True

        References
        ----------
        The default is Barndorff-Nielsen's (1986) modified likelihood root, R* = R + log(u / R) / R,
        with u after DiCiccio, Field and Fraser (1990), Fraser, Reid and Wu (1999) or Severini
        (1999).
        """
        request = IntervalOptions(
            level, method, alternative, n_resamples, random_state, n_jobs, progress
        )
        params = self.params_
        estimates = {**self.textbook_params_.to_dict(), **params.to_dict()}
        if isinstance(parm, Mapping) and parm:
            return self._function_table(parm, estimates, request)
        if parm is None:
            names = list(params.index)
        elif isinstance(parm, float):
            raise DataError(f"The first argument names parameters. Write confint(level={parm}).")
        else:
            listed = list(parm) if np.iterable(parm) and not isinstance(parm, str) else [parm]
            if not listed:
                raise DataError("parm is empty. Name at least one parameter, or leave it out.")
            if "scale" in listed and "scale" not in estimates and "shape" in estimates:
                raise DataError(
                    "This model has no single 'scale': it depends on the covariates, or is given "
                    f"as a rate. Its parameters are {listing(list(estimates))}. For the life under "
                    "given conditions, use predict_quantile."
                )
            names = [choose("parm", name, estimates) for name in listed]
        limits = self._limits(names, request, False)
        columns = [np.array([estimates[name] for name in names]), limits.lower, limits.upper]
        frame = pd.DataFrame(np.transpose(columns), names, ["estimate", "lower", "upper"])
        return with_method(frame, noting_outside(limits, columns[0], request, names), request)

    def _function_table(
        self, functions: Functions, estimates: dict[str, float], request: IntervalOptions
    ) -> pd.DataFrame:
        each = [UserFunction(label, function, estimates) for label, function in functions.items()]
        values, found = zip(*(self._function_limits(own, request) for own in each), strict=True)
        limits = gathered(len(each), [([i], own) for i, own in enumerate(found)])
        columns = {"estimate": np.array(values), "lower": limits.lower, "upper": limits.upper}
        frame = pd.DataFrame(columns, pd.Index(list(functions), tupleize_cols=False))
        limits = noting_outside(limits, columns["estimate"], request, [*map(str, functions)])
        return with_method(frame, limits, request)

    @np.errstate(all="ignore")
    def _function_limits(
        self, function: UserFunction, request: IntervalOptions
    ) -> tuple[float, Limits]:
        """Return the estimate and the limits of a user's function.

        One of a single parameter takes that parameter's limits, which may be exact, or lie on a
        boundary that no search could follow.
        """
        (inference, theta), parameters = self._uncertainty(), self._estimand(function.names, False)
        loadings = parameters.loading.reshape(len(parameters), -1)
        varying = [name for name, own in zip(function.names, loadings, strict=True) if own.any()]
        both = replace(request, level=abs(1 - 2 * request.tail) or 0.5, alternative="two-sided")
        if len(varying) == 1 and request.tail < 0.5 and not inference.credible:
            own = self._limits(varying, both, False)
            if own.method not in SYMMETRIC:
                lower, upper = function.image(varying[0], own.lower[0], own.upper[0])[:, None]
                ends = request.sided(lower, upper, -np.inf, np.inf)
                return function.estimate, Limits(*ends, own.method, own.note)
        inference = self._uncertainty(request.method)[0]
        linear = inference.choose(request)[0] in SYMMETRIC
        estimand = function.estimand(parameters, theta, inference.cov, request.z, linear)
        estimate = estimand.reported(inference.estimates(estimand, theta))[0]
        found = inference.limits(estimand, request)
        if inference.credible:
            return estimate, found
        # No search reaches the end of a range, as an sd of 0. It is added if the data allow it.
        edges = [parameters.reported(np.full(len(parameters), psi)) for psi in (-1.0, 0.0)]
        for name, below, end in zip(function.names, *edges, strict=True):
            if below == end and name in varying and not linear:
                own = self._limits([name], both, False)
                if end in (own.lower[0], own.upper[0]):
                    there = function({name: np.array([end])})
                    found.lower[:], found.upper[:] = (
                        np.fmin(found.lower, there),
                        np.fmax(found.upper, there),
                    )
        return function.estimate, found

    def summary(
        self,
        level: float = 0.95,
        method: str = "auto",
        *,
        alternative: str = "two-sided",
        n_resamples: int = N_RESAMPLES,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Summary:
        """Return a report of the fit, for text, HTML, LaTeX or a frame.

        The options are those of `confint`. A p-value tests that a coefficient is 0 by the
        method of its interval, so the two always agree. Without covariates, the report also gives
        B10, the median and the mean life.

        Examples
        --------
        >>> import survfit as sf
        >>> model = sf.WeibullAFT("hours ~ 1").fit(sf.datasets.load("bearings"))
        >>> model.summary().to_frame()["estimate"].round(2).to_dict()
        {'Intercept': 5.51, 'sigma': 0.34, 'shape': 2.94, 'scale': 246.41}
        """
        request = IntervalOptions(
            level, method, alternative, n_resamples, random_state, n_jobs, progress
        )
        params, textbook, about = self.params_, self.textbook_params_, self._describe()
        extra = [name for name in textbook.index if name not in params.index]
        names = [*params.index, *extra]
        limits = self._limits(names, request, True)
        columns = {
            "estimate": np.r_[params, textbook[extra]],
            "se": np.r_[self.bse_, self._textbook_errors()[extra]],
            "lower": limits.lower,
            "upper": limits.upper,
        }
        limits = noting_outside(limits, columns["estimate"], request, names)
        pvalue = _pvalue(limits, request)
        table = pd.DataFrame(columns if pvalue is None else {**columns, "pvalue": pvalue}, names)
        tables = {"Parameters": with_method(table.iloc[: len(params)], limits, request)}
        if extra:
            usual = table.iloc[len(params) :, :4]
            tables["In the family's usual terms"] = with_method(usual, limits, request)

        notes = [limits.note, *about.notes]
        if about.one_sample:
            tables["Life"], note = _life_table(self, request)
            notes += [] if note in limits.note else [note]

        counts = ", ".join(f"{_count(n)} {kind}" for kind, n in about.tally.items() if n)
        source = self._fitted.source
        facts = {"Model": about.equation, "Formula": source.options["formula"]}
        facts = {k: v for k, v in {**facts, "Time unit": source.unit, **about.facts}.items() if v}
        facts["Units"] = f"{_count(self.n_units_)} ({counts})"
        facts["Censoring"] = about.plan.describe(source.response)
        if source.n_missing:
            facts["Dropped"] = describe_missing(source.missing, source.n_missing)
        credible = limits.method == "posterior"
        criteria = "at the medians" if credible else f"AIC {self.aic_:.2f}, BIC {self.bic_:.2f}"
        facts["Log-likelihood"] = f"{self.loglik_:.3f} ({criteria})"
        facts["Limits"] = f"{request.describe(credible)}, method {limits.method}"
        if limits.method in METHODS:
            facts["That is"] = METHODS[limits.method]
        return Summary(about.title, facts, tables, [*filter(None, notes)])

    def goodness_of_fit(
        self,
        *,
        n_resamples: int = N_RESAMPLES,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> HypothesisResult:
        """Test whether the lives follow the fitted model. A small p-value rejects it.

        The statistic is a distance between the Cox-Snell residuals and the exponential law that
        they should have, for any censoring. It judges the shape of the law of life, and not whether
        a term is missing: for that, use `anova`. The p-value comes from running the test again
        under the maximum likelihood fit, and refitting each time.

        Parameters
        ----------
        n_resamples : int, optional
            By default 199 to 999 refits, by their cost; fewer if the p-value is above 0.1.
        random_state, n_jobs, progress
            As for `confint`. Without a seed, the result is the same on every run.

        Examples
        --------
        >>> import survfit as sf
        >>> fluid = sf.datasets.load("insulating_fluid")
        >>> sf.WeibullAFT("minutes ~ log(kv)").fit(fluid).goodness_of_fit().pvalue < 0.05
        False
        >>> sf.ExponentialAFT("minutes ~ log(kv)").fit(fluid).goodness_of_fit().pvalue < 0.05
        True
        """
        self._refuse_prior("A test of fit")
        if self.n_events_ <= self._n_parameters:
            raise DataError(
                f"A test of fit needs more failures than the model's {self._n_parameters} "
                f"parameters, and there are {self.n_events_:g}."
            )
        replicates, options = self._replicates(), {"n_jobs": n_jobs, "progress": progress}
        found, note = judge_fit(replicates, n_resamples, random_state, **options)
        return HypothesisResult(
            title="Test of fit",
            statistic_name="distance of the Cox-Snell residuals",
            method="bootstrap",
            facts={"Null hypothesis": self._describe().equation},
            notes=(*filter(None, [BOOTSTRAP_NOTE, note]), *report_ties([replicates.sample])),
            **found,
        )


def _life_table(model: Any, request: IntervalOptions) -> tuple[pd.DataFrame, str]:
    """Return B10, the median and the mean of one law of life with their limits, and any note."""
    options = dict(vars(request))
    with held_warnings():
        try:
            quantiles = model.predict_quantile(p=[0.1, 0.5], **options)
            mean = model.predict_mean(**options)
        except DataError:  # a method that is for the parameters alone
            quantiles, mean = model.predict_quantile(p=[0.1, 0.5]), model.predict_mean()
    values = np.vstack([quantiles[mean.columns], mean])
    table = pd.DataFrame(values, ["B10", "median", "mean"], mean.columns)
    table.attrs.update(quantiles.attrs)
    return table, quantiles.attrs.get("note", "")


def _whole_if_so(value: float) -> float:
    return int(value) if value == round(value) else value


def _pvalue(limits: Limits, request: IntervalOptions) -> Array | None:
    greater, less = limits.pvalue_greater, limits.pvalue_less
    if greater is None or less is None:
        return None
    if request.alternative == "two-sided":
        return np.minimum(2 * np.minimum(greater, less), 1.0)
    return greater if request.alternative == "greater" else less


def noting_outside(
    limits: Limits, estimates: Array, request: IntervalOptions, names: Sequence[str] = ()
) -> Limits:
    """Add a note if an estimate lies outside its limits, unless the level alone puts it there."""
    outside = (estimates < limits.lower) | (estimates > limits.upper)
    outside &= ~np.isclose(estimates, [limits.lower, limits.upper], 1e-12, 0).any(axis=0)
    if request.tail >= 0.5 or not outside.any():
        return limits
    which = f" of {listing(np.array(names)[outside])}" if names else ""
    note = f"The estimate{which} lies outside its limits, which allow for the estimator's bias."
    return limits.noted(note)


def with_method(frame: pd.DataFrame, limits: Limits, request: IntervalOptions) -> pd.DataFrame:
    """Record in a frame's `attrs` how its limits were found."""
    frame.attrs.update(
        method=limits.method, level=request.level, alternative=request.alternative, note=limits.note
    )
    return frame
