"""The estimator for units that can fail in several ways."""

import functools
import inspect
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from scipy import special

from survfit.censoring.responses.columns import name_of
from survfit.diagnostics.scene import Scene
from survfit.estimators.base import noting_outside
from survfit.estimators.extensions import extended
from survfit.estimators.grid import distributions
from survfit.estimators.likelihood import LikelihoodEstimator
from survfit.estimators.one_mode import ModeOfSystem, own_regression
from survfit.estimators.predictions import _times
from survfit.exceptions import DataError, warn
from survfit.formula.model_data import Rows
from survfit.inference.estimand import Estimand
from survfit.inference.options import IntervalOptions, join_notes
from survfit.inference.posterior import PosteriorInference
from survfit.likelihood.existence import check_counts
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood
from survfit.likelihood.model import Model
from survfit.likelihood.objective import Detached
from survfit.models.modes.inference import UNCHECKABLE, ModesInference
from survfit.models.modes.labels import failed_by, learn_modes, plain_label, read_modes
from survfit.models.modes.model import Modes
from survfit.models.modes.plots import modes_scene
from survfit.models.modes.series import Series
from survfit.out_of_core.partitions import Partitions
from survfit.utils.options import N_RESAMPLES, listing, nearest
from survfit.utils.types import Array, RandomState

_MODES_HELP = """

`modes`, a list of labels, gives the answer for a unit that has only those modes left, as after a
redesign. That takes the modes to be independent, which the data can't check.
"""


def _with_modes(name: str) -> Any:
    """Return an inherited prediction with the further option `modes`."""
    inherited = getattr(LikelihoodEstimator, name)

    @functools.wraps(inherited)
    def method(self: "CompetingModes", *args: Any, modes: Any = None, **options: Any) -> Any:
        system = self._only(modes)
        return system._noted(inherited(system, *args, **options))

    signature = inspect.signature(inherited)
    option = inspect.Parameter("modes", inspect.Parameter.KEYWORD_ONLY, default=None)
    method.__signature__ = signature.replace(parameters=[*signature.parameters.values(), option])  # type: ignore[attr-defined]
    method.__doc__ = inspect.cleandoc(inherited.__doc__).replace("\n\n", _MODES_HELP + "\n", 1)
    return method


class CompetingModes(LikelihoodEstimator):
    """A life regression for each mode of failure, for units that fail at the first of them.

    The modes are taken to be independent. Predictions are of the system, or with ``modes=`` of a
    unit that has only some modes left. The other attributes and methods are those of `WeibullAFT`.

    Parameters
    ----------
    formula : str, optional
        Its event is true for a failure of any mode. Each mode gets coefficients of its own.
    mode : str or array
        The column that labels each failure's mode, of at most 12. A failure with a missing or blank
        label is of unknown mode, and is kept. The labels of survivors are not read.
    family : str, scipy distribution or dict, default "weibull"
        As for `AFT`. A dict gives each mode its own.
    formulas : dict, optional
        A right side for any mode's location in place of the formula's, as in ``{"seal": "~ bar"}``.
    fixed, prior : dict, optional
        Known values, as in ``{"seal:shape": 2}``, and priors by the same names.
    scale_formula, cov_type, cluster, penalty, missing, context
        As for `WeibullAFT`, but for ``cov_type="expected"``.

    Attributes
    ----------
    params_ : Series
        Those of each mode in sorted order, as in "seal:Intercept" and "seal:sigma".
    modes_ : dict
        Each mode's own fitted regression.
    loglik_ : float
        Of the times and the modes together, so it can't be compared with a plain family's.

    References
    ----------
    Meeker and Escobar (1998), Statistical Methods for Reliability Data, chapter 15.

    Examples
    --------
    >>> import survfit as sf
    >>> data = {
    ...     "hours": [12, 30, 55, 71, 80, 92, 100, 100],
    ...     "failed": [1, 1, 1, 1, 1, 1, 0, 0],
    ...     "cause": ["seal", "seal", "wear", "seal", "wear", "wear", None, None],
    ... }
    >>> model = sf.CompetingModes("Surv(hours, failed) ~ 1", mode="cause").fit(data)
    >>> model.modes_["wear"].textbook_params_.round(1).to_dict()
    {'shape': 4.5, 'scale': 102.5}
    >>> model.predict_quantile(p=0.1, modes=["wear"]).round(1)
         p  estimate
    0  0.1      62.0
    """

    _likelihood_of = "times and modes"
    _extensions = ("exposure",)
    mode: Any

    def __init__(
        self,
        formula: str | None = None,
        mode: Any = None,
        family: Any = "weibull",
        *,
        fixed: Mapping[str, float] | None = None,
        scale_formula: str | None = None,
        cov_type: str = "observed",
        cluster: str | None = None,
        penalty: float = 0.0,
        missing: str = "drop",
        context: Mapping[str, Any] | None = None,
        formulas: Mapping[Any, str] | None = None,
        prior: Mapping[str, Any] | None = None,
    ) -> None:
        self._keep(locals())

    def _model(self, options: dict[str, Any], **learnt: Any) -> Model:
        family = options["family"]
        by_mode = isinstance(family, Mapping)
        labels = learnt.pop("modes", None) or (list(family) if by_mode else [""])
        if not labels:
            raise DataError('family is empty. Give one for each mode, or one for all: "weibull".')
        scales = zip(labels, learnt.pop("parts", None) or [{}] * len(labels), strict=True)
        parts = {
            k: extended(family[k] if by_mode else family, **each | learnt) for k, each in scales
        }
        if len({part.log_time for part in parts.values()}) > 1:
            raise DataError(
                'The "normal" and "extreme_value" families are for any real response, and can\'t '
                'compete with families of positive lives. Use "lognormal" or "weibull" for them.'
            )
        return Modes(parts)

    def _check_options(self, cluster: Any) -> None:
        super()._check_options(cluster)
        if self.mode is None:
            raise DataError('Name the column that holds the modes of failure, as in mode="cause".')
        if self.cov_type == "expected":
            raise DataError('CompetingModes has no cov_type="expected"; use "observed".')

    def _labels(self, options: dict[str, Any]) -> dict[str, Any]:
        return {"mode": options["mode"]}

    def _formulas(self, options: dict[str, Any], model: Model) -> dict[str, tuple[str, Any]]:
        formulas = options["formulas"] or {}
        if not isinstance(formulas, Mapping):
            raise DataError(
                f'formulas must be a dict by mode, such as {{"seal": "~ bar"}}; got {formulas!r}.'
            )
        own = {f"{plain_label(k)}:mu": (f"formulas[{k!r}]", v) for k, v in formulas.items()}
        return own | super()._formulas(options | {"formulas": None}, model)

    def _learn(self, options: dict[str, Any], rows: Rows) -> dict[str, Any]:
        learnt = super()._learn(options, rows)
        sample = self._model(options, **learnt).parts[0].read(replace(rows, labels={}))[0]
        check_counts(sample.tally())
        name = name_of(rows.labels["mode"], "mode")
        return learnt | learn_modes(options, read_modes(rows, sample)[1], name)

    def _model_of_parts(self, options: dict[str, Any], partitions: Partitions) -> Model:
        found = partitions.fold(failed_by, lambda first, second: [*dict.fromkeys(first + second)])
        return self._model(options, **learn_modes(options, found, options["mode"]))

    def _estimate(self, mle: Fit) -> Fit:
        model = cast(Modes, mle.model)
        for note in model.too_few(mle.objective):
            warn(note)
        counts = zip([*model.labels, "mode unknown"], model.failures(mle.objective), strict=True)
        failures = ", ".join(f"{label} {count:,.10g}" for label, count in counts if count)
        return replace(mle, extras=mle.extras | {"facts": {"Failures": failures}})

    @property
    def _modes(self) -> Modes:
        return cast(Modes, self._fitted.model)

    @property
    def modes_(self) -> dict[Hashable, Any]:
        """Each mode's own regression, by its label.

        With unknown modes, interval censoring or a prior, the modes are fitted together. Each
        then has the estimates, limits and predictions that the joint fit gives it.
        """
        inference = ModesInference(self._fitted)
        if self._fitted.credible or not inference.separable:
            return {label: ModeOfSystem(self, label) for label in self._modes.labels}
        return {label: own_regression(inference, j) for j, label in enumerate(self._modes.labels)}

    def _only(self, modes: Any) -> Self:
        """Return an estimator whose predictions are of a unit with only some modes left."""
        if modes is None:
            return self
        fit, labels = self._fitted, self._modes.labels
        asked = list(modes) if np.iterable(modes) and not isinstance(modes, str) else [modes]
        if not asked:
            raise DataError(f"modes is empty. Name those that are left, from {listing(labels)}.")
        for label in asked:
            if label not in labels:
                close = nearest(label, labels)
                raise DataError(f"modes must be among {listing(labels)}; got {label!r}.{close}")
        model = self._modes.only([j for j, label in enumerate(labels) if label in asked])
        old = fit.objective
        if isinstance(old, Likelihood):
            own = replace(fit, objective=replace(old, model=model))
            if fit.credible:  # the posterior is that of all the modes
                own.memo["posterior"] = PosteriorInference(fit).posterior
            return self._with(own)
        detached = Detached(model, old.widths, old.summary, old.plan)
        return self._with(replace(fit, objective=detached))

    def _noted(self, result: Any) -> Any:
        removed = len(self._modes.left) < len(self._modes.parts)
        if removed and isinstance(result, pd.DataFrame):
            note = result.attrs.get("note", "")
            result.attrs["note"] = note if UNCHECKABLE in note else join_notes(note, UNCHECKABLE)
        return result

    predict = _with_modes("predict")
    predict_quantile = _with_modes("predict_quantile")
    predict_survival = _with_modes("predict_survival")
    predict_hazard = _with_modes("predict_hazard")
    predict_mean = _with_modes("predict_mean")
    predict_interval = _with_modes("predict_interval")
    distribution = _with_modes("distribution")
    forecast = _with_modes("forecast")
    hazard_ratio = _with_modes("hazard_ratio")
    replacement_age = _with_modes("replacement_age")

    def predict_incidence(
        self,
        X: Any = None,
        t: Any = None,
        *,
        level: float | None = None,
        method: str = "auto",
        alternative: str = "two-sided",
        age: Any = None,
        modes: Any = None,
        n_resamples: int = N_RESAMPLES,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Return the chance of failing by time `t` and by each mode, with the others at work too.

        These add up to one less the system's survival. ``t=np.inf`` gives the share of all units
        that each mode claims in the end. The options are those of `predict_survival`.

        Returns
        -------
        DataFrame
            As from `predict_survival`, with a row for each ``mode`` in place of each of its rows.

        Examples
        --------
        >>> import survfit as sf
        >>> data = {"hours": [10.0, 20.0, 30.0, 40.0], "cause": ["seal", "seal", "wear", "seal"]}
        >>> model = sf.CompetingModes("hours ~ 1", mode="cause", family="exponential").fit(data)
        >>> model.predict_incidence(t=25).round(3)
              t  mode  estimate
        0  25.0  seal     0.474
        0  25.0  wear     0.158
        """
        options = method, alternative, n_resamples, random_state, n_jobs, progress
        request = IntervalOptions.of(level, *options)
        system, grid = self._only(modes), self._grid(X, _times(t), age)
        model, left = system._modes, system._modes.left
        labels = [model.labels[j] for j in left] * len(grid.index)
        places, grid = np.tile(left, len(grid.usable)), grid.repeated(len(left))
        rows, given = distributions(system._fitted, grid.table).take(grid.source), grid.given()
        law = cast(Series, rows.distribution)
        with np.errstate(all="ignore"):
            y = model.to_y(given["t"])
            start = model.to_y(given["age"]) if "age" in given else np.full(len(y), -np.inf)
            args = places, start - rows.offset, y - rows.offset
            estimand = Estimand(rows.loading, _share, law.incidence_logit, args, law, rows.base)
            inference, theta = system._uncertainty(method)
            estimate, limits = estimand.reported(inference.estimates(estimand, theta)), None
        if np.isnan(estimate).any():
            raise DataError("The incidence can't be computed so far outside the data.")
        if level is not None:
            limits = noting_outside(inference.limits(estimand, request), estimate, request)
        frame = grid.report(estimate, limits, request)
        frame.insert(len(grid.columns), "mode", labels)
        return system._noted(frame)

    def simulate(self, size: int | None = None, random_state: RandomState = None) -> Any:
        """Run the test again under the fitted model, with its own covariates and censoring.

        Returns
        -------
        Simulated or response
            A sequence of `size` responses. Its ``modes`` holds their labels, of which as large a
            share are missing as in the data. If `size` is None, one response, without its modes.

        Examples
        --------
        >>> import survfit as sf
        >>> data = {"hours": [10.0, 20.0, 30.0, 40.0], "cause": ["seal", "seal", "wear", "seal"]}
        >>> model = sf.CompetingModes("hours ~ 1", mode="cause", family="exponential").fit(data)
        >>> samples = model.simulate(1000, random_state=0)
        >>> round(float((samples.modes == "seal").mean()), 2)
        0.75
        """
        samples = super().simulate(size, random_state)
        return samples if size is None else samples._labelled(self._modes.labels)

    def _scene(self, data: Any, by: Any, at: Any) -> Scene:
        lines = [self._only([label]) for label in self._modes.labels]
        return modes_scene(self._fitted, super()._scene(data, by, at), lines)


def _share(logit: Array, *_: Array) -> Array:
    return special.expit(logit)
