"""The estimator of any model. A subclass says which model, and has no inference of its own."""

from abc import abstractmethod
from collections.abc import Collection, Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from survfit.censoring.plans.follow_up import chained
from survfit.censoring.sample import Sample
from survfit.diagnostics.goodness import Replicates, replicates_of
from survfit.estimators.base import Estimator
from survfit.estimators.decisions import Decisions
from survfit.estimators.diagnosis import Diagnosis
from survfit.estimators.extensions import EXTENSIONS
from survfit.estimators.grid import Grid, distributions, fit_grid
from survfit.estimators.plotting.regression import RegressionPlots
from survfit.estimators.priors import check_prior, posterior_fit, starting_fits
from survfit.estimators.quantity import frozen, predict_quantity
from survfit.estimators.scoring import mean_loglik, scored_rows
from survfit.estimators.simulation import fits_frame, simulated_responses
from survfit.estimators.summary import Description, describe
from survfit.exceptions import DataError, warn
from survfit.formula.design import Built, Design, share_built
from survfit.formula.model_data import Rows, select_rows
from survfit.formula.parse import batch_column
from survfit.formula.table import Positions, Table
from survfit.inference import quantities
from survfit.inference.base import Inference
from survfit.inference.estimand import Estimand
from survfit.inference.methods.wald import standard_errors
from survfit.inference.options import IntervalOptions, Limits
from survfit.inference.posterior import PosteriorInference
from survfit.likelihood.batch import simulate_fits
from survfit.likelihood.coordinates import LINKS
from survfit.likelihood.covariance import COV_TYPES
from survfit.likelihood.distribution import Distributions
from survfit.likelihood.fit import Fit, fit_sample
from survfit.likelihood.loglik import CHUNK, Likelihood
from survfit.likelihood.model import SPREAD, Model
from survfit.likelihood.posterior import Posterior
from survfit.likelihood.prior import prior_coordinates, read_priors
from survfit.models.batches.likelihood import BatchLikelihood
from survfit.models.batches.model import RandomBatch
from survfit.models.exposure.model import by_last_row
from survfit.models.location_scale.estimates import for_limits
from survfit.models.location_scale.exact import unbounded
from survfit.out_of_core.fit import fit_dask, score_dask
from survfit.out_of_core.partitions import Partitions
from survfit.utils.labels import warn_of_near_twins
from survfit.utils.lazy import is_dask
from survfit.utils.options import N_RESAMPLES, choose, listing, positive
from survfit.utils.parallel import one_blas_thread
from survfit.utils.types import Array, RandomState

if TYPE_CHECKING:
    from survfit.estimators.results import CensoredResults

# With so many columns, BLAS gains from its threads.
_WIDE = 100
_CHAINED = (
    "Rows start where others stop, as when one unit has several rows, but each is fitted as a unit "
    "of its own that entered late. For a stress that changes, name the unit with "
    "Surv(start, stop, event, id=serial), which fits cumulative exposure."
)


class LikelihoodEstimator(RegressorMixin, Diagnosis, Decisions, RegressionPlots, Estimator):
    """Fits a `Model` by maximum likelihood.

    A subclass has the options `formula`, `fixed`, `prior`, `cov_type`, `cluster`, `penalty`,
    `missing` and `context`, and gives `_model`. The hooks take the options as they were at the fit.
    """

    _fitted: Fit
    #: The values of the option `method`, if there is one.
    _methods: ClassVar[Collection[str] | None] = None
    #: The `EXTENSIONS` that go with the model.
    _extensions: ClassVar[tuple[str, ...]] = ()
    # The options that every subclass has.
    formula: str | None
    fixed: Mapping[str, float] | None
    prior: Mapping[str, Any] | None
    cov_type: str
    cluster: str | None
    penalty: float
    missing: str

    @abstractmethod
    def _model(self, options: dict[str, Any], **learnt: Any) -> Model:
        """Return the model. For a stored fit, `learnt` is what it took from the data."""

    def _formulas(self, options: dict[str, Any], model: Model) -> dict[str, tuple[str, Any]]:
        """Return the further formulas by their parameters' names, each after its option's name."""
        formulas, spread, found = options.get("formulas"), options.get("scale_formula"), {}
        others = [each for each in model.parameters if not each.driven]
        if spread is not None:
            if all(each.link != "log" for each in others):
                raise DataError(
                    f"The {model.label} model has no spread for a scale_formula; use a Weibull."
                )
            found[SPREAD] = "scale_formula", spread
        if formulas is None:
            return found
        names = [each.name for each in others if not found or each.link != "log"]
        if not isinstance(formulas, Mapping) or not names:
            raise DataError(
                'formulas must be a dict, such as {"shape": "~ lot"}, for parameters that have no '
                f"other formula; here those are {listing(names) or 'none'}."
            )
        for name, formula in formulas.items():
            found[choose("Each name in formulas", name, names)] = f"formulas[{name!r}]", formula
        return found

    def _labels(self, options: dict[str, Any]) -> dict[str, Any]:
        """Return the columns that label the rows, by their options' names."""
        column = batch_column(options["formula"]) if "batch" in self._extensions else None
        return {} if column is None else {"batch": column}

    def _learn(self, options: dict[str, Any], rows: Rows) -> dict[str, Any]:
        """Return what the model has to take from the rows before it can be fitted."""
        found = {name: EXTENSIONS[name].learn(options, rows) for name in self._extensions}
        return {name: keywords for name, keywords in found.items() if keywords is not None}

    def _model_of_parts(self, options: dict[str, Any], partitions: Partitions) -> Model:
        """Return the model, with what `_learn` would take from all the rows of a Dask frame."""
        return self._model(options)

    def _inference(self, method: str = "auto") -> Inference:
        """Return what finds the fit's limits, by a method."""
        fit = self._fitted
        return PosteriorInference(fit) if fit.credible else Inference.of(for_limits(fit), method)

    def _uncertainty(self, method: str = "auto") -> tuple[Inference, Array]:
        return self._inference(method), self._fitted.estimate

    def _laws(self, table: Table) -> Distributions:
        return distributions(self._fitted, table)

    def _other_rows(self, X: Any, y: Any, sample_weight: Any) -> tuple[Rows, Likelihood]:
        """Read other data as the fit read its own, and return their likelihood too."""
        fit, model, options = self._fitted, self._fitted.model, self._fitted.source.options
        rows = scored_rows(fit, X, y, sample_weight, model.positive, **self._labels(options))
        if "exposure" in self._extensions and "id" in rows.response.columns:
            model = self._model(options, **model.learnt() | {"exposure": {}})
        likelihood = fit.likelihood_of(model.read(rows)[0], rows.table)
        return rows, model.objective(replace(likelihood, model=model))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "drop"
        tags.target_tags.positive_only = getattr(getattr(self, "family", None), "log_time", True)
        tags.regressor_tags.poor_score = True  # the score is a log-likelihood, not an R^2
        return tags

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, *, cluster: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : frame, dict, array or None
            The data. None means that there are no covariates. A Dask frame is read by partition,
            and needs a formula with a left side.
        y : response, array or structured array, optional
            Needed unless the formula has a left side. A plain array is a complete sample.
        sample_weight : array or str, optional
            The number of units in each row, or the name of that column.
        cluster : array or str, optional
            Each row's cluster, in place of the estimator's `cluster`.

        Raises
        ------
        DataError
            If the data or an option can't be used.
        NoMaximumError
            If the likelihood has no finite maximum; or with a prior, the posterior is improper.

        Examples
        --------
        >>> import survfit as sf
        >>> data = sf.datasets.load("motorette")
        >>> model = sf.WeibullAFT("Surv(hours, failed) ~ arrhenius(celsius)").fit(data)
        >>> model.coef_.round(3)
        array([0.838])
        """
        cluster = self.cluster if cluster is None else cluster
        self._check_options(cluster)
        options = self._options()
        model = self._model(options)
        formulas = self._formulas(options, model)
        with_prior = check_prior(options, not is_dask(X))
        if is_dask(X):
            with one_blas_thread:
                given = options, formulas, X, y, sample_weight
                self._fitted = fit_dask(self._with(None), model, *given)
            return self
        rows = select_rows(
            self.formula,
            X,
            y,
            formulas=dict(formulas.values()),
            sample_weight=sample_weight,
            labels=self._labels(options) | ({} if cluster is None else {"cluster": cluster}),
            missing=self.missing,
            context=self.context,
            log_time=model.positive,
        )
        if with_prior:
            self._fitted = self._posterior(options, rows, list(formulas))
        else:
            mle = self._maximum(options, rows, list(formulas), cluster, model)
            self._fitted = self._estimate(by_last_row(mle))
        return self

    def _read(
        self, model: Model, rows: Rows, formulas: list[str]
    ) -> tuple[Sample, Array | None, list[Design | None], list[Built | None]]:
        """Return the sample, its life tests, and each parameter's design with its columns."""
        sample, tests = model.read(rows)
        if sample.unit is None and sample.entry is not None and chained(sample):
            warn(_CHAINED)
        designs, built = zip(*rows.learn(self.context or {}), strict=True)
        shared = share_built(model.designs(built, formulas))
        return sample, tests, model.designs(designs, formulas), shared

    def _maximum(
        self,
        options: dict[str, Any],
        rows: Rows,
        formulas: list[str],
        cluster: Any = None,
        model: Model | None = None,
    ) -> Fit:
        """Return the maximum likelihood fit. `model` is that of the options alone, if at hand."""
        if (learnt := self._learn(options, rows)) or model is None:
            model = self._model(options, **learnt)
        sample, tests, designs, built = self._read(model, rows, formulas)
        self._check_data(sample, designs, tests)
        clusters = None
        if cluster is not None:
            clusters, labels = pd.factorize(rows.labels["cluster"])
            warn_of_near_twins(labels, cluster if isinstance(cluster, str) else "cluster")
        long = len(sample) > CHUNK and len(cast(Design, designs[0]).names) < _WIDE
        with one_blas_thread if long else nullcontext():
            return fit_sample(model, sample, tests, designs, built, rows.source(options), clusters)

    @one_blas_thread
    @np.errstate(all="ignore")
    def _posterior(self, options: dict[str, Any], rows: Rows, formulas: list[str]) -> Fit:
        """Return the fit under the priors, starting from some maxima of the likelihood."""
        learnt, fixed = self._learn(options, rows), options["fixed"]
        model = self._model(options, **learnt)
        sample, tests, designs, built = self._read(model, rows, formulas)
        priors = read_priors(model, designs, options)
        coordinates = prior_coordinates(model, designs, built, sample, fixed, priors)

        def maximum(held: dict[str, float]) -> Fit:
            return self._maximum(options | {"fixed": {**(fixed or {}), **held}}, rows, formulas)

        plain = replace(coordinates.likelihood(model, sample, built), tests=tests)
        starts = starting_fits(maximum, Posterior(model.objective(plain), coordinates, priors))
        if starts[1]:  # a differenced family has learnt its units there
            model = self._model(options, **starts[1][0].model.learnt() | learnt)
        likelihood = model.objective(replace(plain, model=model))
        posterior = Posterior(likelihood.merged(likelihood.kinds()), coordinates, priors)
        blank = partial(Fit, likelihood, coordinates, designs, rows.source(options))
        fit = posterior_fit(posterior, starts, blank)
        (whole := by_last_row(fit)).memo.update(fit.memo)
        return whole

    def _restore(self, state: dict[str, Any]) -> Fit:
        return Fit.from_state(state, self._model(state["source"]["options"], **state["model"]))

    def _family_name(self) -> str:
        return self._model(self._options()).name

    def _check_options(self, cluster: Any) -> None:
        self._check_method_and_context(self._methods)
        choose("cov_type", self.cov_type, COV_TYPES)
        positive("penalty", self.penalty, zero=True)
        if (self.cov_type == "cluster") != (cluster is not None):
            raise DataError('cov_type="cluster" and cluster= (each row\'s cluster) go together.')

    def _check_data(
        self, sample: Sample, designs: list[Design | None], tests: Array | None
    ) -> None:
        """Refuse data that the estimator's `method` isn't defined for, before any fitting."""

    def _estimate(self, mle: Fit) -> Fit:
        """Return the fit by the estimator's `method`."""
        return mle

    @property
    def _n_parameters(self) -> int:
        return len(self._fitted.theta)

    @property
    def params_(self) -> pd.Series:
        """The coefficients, then the spread and shape."""
        coordinates = self._fitted.coordinates
        return pd.Series(coordinates.reported(self._fitted.estimate), coordinates.names)

    @property
    def cov_(self) -> pd.DataFrame:
        """The covariance of `params_`."""
        fit = self._fitted
        jacobian, names = fit.coordinates.jacobian(fit.estimate), fit.coordinates.names
        return pd.DataFrame(jacobian @ fit.cov @ jacobian.T, names, names)

    @property
    def coef_(self) -> Array:
        """The location's coefficients but the intercept; without a formula, in the order of X.

        Several modes or components have a row each, with 0 for a term that only the others have.
        """
        slopes = self._coefficients().drop(columns="Intercept", errors="ignore").to_numpy(float)
        return slopes[0] if self._one_location else slopes

    @property
    def intercept_(self) -> Any:
        """The intercept, or 0 if there is none. Several modes or components have one each."""
        values = self._coefficients().reindex(columns=["Intercept"], fill_value=0.0)["Intercept"]
        return float(values.iloc[0]) if self._one_location else values.to_numpy(float, copy=True)

    def _coefficients(self) -> pd.DataFrame:
        """Return the coefficients of each location, a row each."""
        driven = [i for i, each in enumerate(self._fitted.model.parameters) if each.driven]
        return pd.DataFrame([coefficients(self._fitted, i) for i in driven]).fillna(0.0)

    @property
    def _one_location(self) -> bool:
        return not self._fitted.model.parameters[0].prefix

    @property
    def textbook_params_(self) -> pd.Series:
        """The estimates in the family's usual terms, as far as they are free of covariates."""
        names = list(self._fitted.textbook)
        return pd.Series(self._with_errors(names)[0], names)

    @np.errstate(all="ignore")
    def _with_errors(self, names: list[str]) -> tuple[Array, Array]:
        """Return the estimates and standard errors of parameters of either Series."""
        fit, estimand = self._fitted, self._estimand(names, False)
        psi, se = standard_errors(estimand, fit.estimate, fit.cov)
        values = estimand.reported(psi)
        slopes = [np.broadcast_to(link.slopes(values)[0], values.shape) for link in LINKS.values()]
        return values, se * np.abs(np.choose(estimand.args[2], slopes))

    def _textbook_errors(self) -> pd.Series:
        names = list(self._fitted.textbook)
        return pd.Series(self._with_errors(names)[1], names)

    @property
    def loglik_(self) -> float:
        """The log-likelihood on the time scale, without the scheme's constant or any penalty."""
        return self._fitted.loglik(self._fitted.estimate)

    @property
    def n_features_in_(self) -> int:
        """The number of columns that `X` had."""
        return len(self._fitted.source.columns)

    @property
    def feature_names_in_(self) -> Array:
        """The names of the columns that `X` had, if it had names."""
        columns = self._fitted.source.columns
        if isinstance(columns, Positions) or not all(isinstance(c, str) for c in columns):
            raise AttributeError("The model was fitted to columns without names.")
        return np.array(columns, dtype=object)

    @property
    def results_(self) -> "CensoredResults":
        """The fit as statsmodels results, for `t_test`, `wald_test` and `wald_test_terms`."""
        # Only this needs statsmodels, which is slow to import.
        from survfit.estimators.results import CensoredModel, CensoredResults

        fit = self._fitted
        fit.refuse_prior("results_")
        return CensoredResults(CensoredModel(self._with(fit)), fit.estimate, fit.cov, fit.cov_type)

    @property
    def random_effects_(self) -> pd.Series:
        """Each batch's predicted shift of the location, by its label, for a ``(1 | batch)`` term.

        It is the mean of the shift given the batch's data, at the estimates.

        Examples
        --------
        >>> import survfit as sf
        >>> data = {"hours": [95, 120, 108, 210, 180, 240, 150, 130, 190], "lot": [*"aaabbbccc"]}
        >>> model = sf.LogNormalAFT("hours ~ 1 + (1 | lot)").fit(data)
        >>> model.random_effects_.round(2).to_dict()
        {'a': -0.31, 'b': 0.29, 'c': 0.02}
        """
        fit = self._fitted
        if not isinstance(fit.model, RandomBatch):
            raise AttributeError("Only a fit with a (1 | batch) term has random_effects_.")
        with np.errstate(all="ignore"):
            shifts = cast(BatchLikelihood, fit.likelihood).integrals(fit.estimate).shift[0]
        labels = pd.Index(fit.model.labels, name=fit.model.column, tupleize_cols=False)
        return pd.Series(shifts + 0.0, labels, name="shift")

    def _estimand(self, names: list[str], test: bool) -> Estimand:
        coordinates, chosen = self._fitted.coordinates, [self._fitted.named[name] for name in names]
        tested = [test and each.name in coordinates.names and not each.power for each in chosen]
        estimand = quantities.parameters(coordinates, chosen, np.array(tested, dtype=bool))
        if estimand.null is not None and not self._fitted.covariates:
            # Without covariates, whether the intercept is 0 depends on the unit of time.
            estimand.null[[name.endswith("Intercept") for name in names]] = np.nan
        return estimand

    def _limits(self, names: list[str], request: IntervalOptions, test: bool) -> Limits:
        estimand = self._estimand(names, test)
        return self._inference(request.method).parameter_limits(estimand, request)

    def _describe(self) -> Description:
        return describe(self._fitted)

    def _grid(self, X: Any, at: dict[str, Any], age: Any) -> Grid:
        return fit_grid(self._fitted, X, at, age)

    def _quantity(
        self, kind: str, grid: Grid, request: IntervalOptions | None
    ) -> tuple[Array, Limits | None]:
        inference = self._inference("wald" if request is None else request.method)
        return predict_quantity(self._fitted, inference, kind, grid, request, distributions)

    def _replicates(self) -> Replicates:
        if self._fitted.robust:
            warn(f'A test of fit takes no account of cov_type="{self._fitted.cov_type}".')
        return replicates_of(self._inference())

    def distribution(self, X: Any = None) -> Any:
        """Return the fitted law of life as a frozen scipy distribution.

        Its parameters are arrays with one value a row, or plain numbers for a single row.

        Examples
        --------
        >>> import survfit as sf
        >>> model = sf.WeibullAFT("minutes ~ log(kv)").fit(sf.datasets.load("insulating_fluid"))
        >>> float(model.distribution({"kv": 30}).median().round(1))
        58.8
        """
        grid = self._grid(X, {}, None)
        return frozen(distributions(self._fitted, grid.table), self._fitted.estimate, grid)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the mean log-likelihood per unit on some data; higher is better.

        Examples
        --------
        >>> import survfit as sf
        >>> data = sf.datasets.load("bearings")
        >>> round(sf.WeibullAFT("hours ~ 1").fit(data).score(data), 3)
        -5.73
        """
        fit = self._fitted
        if is_dask(X):
            return score_dask(self._with(None), fit, X, y, sample_weight)
        return mean_loglik(fit, *self._other_rows(X, y, sample_weight), y is None)

    def simulate(self, size: int | None = None, random_state: RandomState = None) -> Any:
        """Run the test again under the fitted model, with its own covariates and censoring.

        Returns
        -------
        Simulated or response
            A sequence of `size` responses, or a single response if `size` is None.

        Examples
        --------
        >>> import survfit as sf
        >>> model = sf.WeibullAFT().fit(None, sf.Surv([3.0, 7.0, 9.0], [1, 1, 0], limit=9))
        >>> float(model.simulate(200, random_state=0).time.max().round(9))
        9.0
        """
        fit, likelihood = self._fitted, self._fitted.likelihood

        def draw(count: int, rng: np.random.Generator) -> tuple[Sample, Array]:
            batch = likelihood.simulate(fit.plan, fit.estimate, count, rng, by_unit=True)
            return likelihood.as_recorded(batch, fit.source.kept)

        return simulated_responses(draw, fit.plan, fit.sample, fit.source, size, random_state)

    def simulate_fits(
        self,
        n_resamples: int = N_RESAMPLES,
        *,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Simulate the test many times, and fit each sample by maximum likelihood.

        Returns
        -------
        DataFrame
            One row a sample, with the columns of `params_`. A sample with no maximum keeps its
            row, as NaN; a warning and ``attrs["n_no_maximum"]`` count them.

        Examples
        --------
        >>> import survfit as sf
        >>> model = sf.WeibullAFT().fit(None, sf.TypeII([12.0, 31.0, 40.0, 58.0], n=10))
        >>> fits = model.simulate_fits(2000, random_state=0)
        >>> round(float(fits["sigma"].mean() / model.params_["sigma"]), 1)
        0.8
        """
        fit = self._fitted
        fit.refuse_prior("simulate_fits")
        options: Any = {"random_state": random_state, "n_jobs": n_jobs, "progress": progress}
        (thetas,), converged = simulate_fits(fit.likelihood, fit.estimate, n_resamples, **options)
        with np.errstate(all="ignore"):
            params = fit.coordinates.reported(thetas)
        return fits_frame(params, converged, fit.coordinates.names, "are NaN")


def coefficients(fit: Fit, i: int) -> pd.Series:
    """Return the coefficients of parameter i's design; without a formula, in the order of X."""
    design, values = cast(Design, fit.designs[i]), fit.coordinates.working(fit.estimate)
    found = pd.Series(unbounded(values[fit.coordinates.spans[i]]), design.names)
    if fit.source.options["formula"] is not None:
        return found
    order = [j for code in design.factors for j in range(*design.terms[code])]
    return found.iloc[[0, *order] if design.intercept else order]
