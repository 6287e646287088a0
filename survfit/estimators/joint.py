"""Two Weibull lines with a common shape, tested together."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats

from survfit.censoring import JointProgressive, Scheme
from survfit.censoring.joint import SimulatedJoint, draw_joint
from survfit.censoring.plans.plan import UnseenPlan
from survfit.diagnostics.goodness import Replicates
from survfit.diagnostics.scene import PlotGroup, Scene, paper_of, time_label
from survfit.estimators.base import Estimator
from survfit.estimators.grid import Grid, make_grid
from survfit.estimators.plotting.life import LifePlots
from survfit.estimators.predictions import Predictions
from survfit.estimators.quantity import predict_quantity
from survfit.estimators.simulation import fits_frame, simulated
from survfit.estimators.summary import Description
from survfit.exceptions import DataError, NoMaximumError
from survfit.formula import Table, select_rows
from survfit.formula.factors import code_levels, plain_level
from survfit.formula.model_data import Rows, Source
from survfit.inference import quantities
from survfit.inference.base import Inference
from survfit.inference.estimand import Estimand
from survfit.inference.options import IntervalOptions, Limits
from survfit.likelihood.distribution import Distributions
from survfit.likelihood.fit import Fit
from survfit.models.joint.inference import AnyFunctionInference, JointInference, joint_replicates
from survfit.models.joint.model import SHAPE_SOLVERS, JointFit, as_regression, estimate
from survfit.models.joint.region import JointRegion, exact_shape
from survfit.utils.options import N_RESAMPLES, probability
from survfit.utils.types import Array, RandomState

PARAMETERS = ("shape", "rate_1", "rate_2")
# The variance of a rate holds its square, which must be a floating-point number.
_MOST_LOG_RATE = 340


def read_joint(
    formula: str | None, X: Any, y: Any, sample_weight: Any, context: Mapping[str, Any] | None
) -> tuple[Rows, JointProgressive]:
    """Return the response, after refusing all that the model has no place for."""
    if sample_weight is not None:
        raise DataError("JointWeibull takes no weights: each row is one failure of the test.")
    rows = select_rows(formula, X, y, context=context)
    response, (right,) = rows.response, rows.rights
    if not isinstance(response, JointProgressive):
        raise DataError(
            f"JointWeibull needs a JointProgressive(time, line, removed, n) response; got "
            f"{response.kind}. For two samples that were censored apart, use WeibullAFT with the "
            "line as a covariate."
        )
    if any(right.terms) or right.offsets:
        raise DataError(
            'JointWeibull has no covariates. End the formula with "~ 1", or use fit(None, y).'
        )
    response.refuse(
        response.time <= 0,
        f"{response.names['time']!r} is not above 0",
        "Weibull lives are positive.",
        response.time,
    )
    return rows, response


def ordered(response: JointProgressive) -> tuple[Array, Array, Array]:
    """Return the log times, the lines (0 or 1) and the units lost by a line, by failure."""
    time, line, removed = (response.columns[k][response.order] for k in ("time", "line", "removed"))
    return np.log(time), line.astype(np.intp), removed + 1


def _solve(response: JointProgressive, method: str) -> dict[str, Any]:
    """Fit a response, and return the sample and the estimates as plain data."""
    y, line, counts = ordered(response)
    lines, name = [plain_level(each) for each in response.lines], response.names["line"]
    if len(lines) < 2:
        raise NoMaximumError(
            f"One line has no failures: {name!r} is {lines[0]!r} in every row, so the other "
            "line's rate has no estimate above 0. Fit this line alone with WeibullAFT and "
            "Progressive, or run the test for longer."
        )
    shape, *log_rates = estimate(y[None], line[None], counts, method)[0]
    if not np.isfinite(shape):
        raise NoMaximumError(
            f"All of {response.names['time']!r} are equal, so the shape grows without limit. "
            "At least two distinct failure times are needed."
        )
    if np.abs(log_rates).max() > _MOST_LOG_RATE:
        raise DataError(
            f"With a shape of {shape:.4g}, the rates are about exp({log_rates[0]:.0f}), too "
            f"extreme for floating point. Divide {response.names['time']!r} by a typical "
            f"life, such as {np.exp(y[-1]):.3g}."
        )
    sample = {"y": y, "line": line, "counts": counts, "lines": lines, "line_name": name}
    return sample | {"shape": float(shape), "log_rates": np.array(log_rates)}


def _joint(kept: dict[str, Any], method: str) -> JointFit:
    return JointFit(
        kept["y"], kept["line"], kept["counts"], method, kept["shape"], kept["log_rates"]
    )


class JointWeibull(Predictions, LifePlots, Estimator):
    """Two Weibull lines with one shape, under balanced joint progressive censoring.

    Line j outlives t with probability ``exp(-rate_j * t**shape)`` (Mondal and Kundu). In the
    predictions, `X` is a line's label, a list of labels or a table with the column of lines;
    None gives both lines.

    Parameters
    ----------
    formula : str, optional
        ``"JointProgressive(time, line, removed, n) ~ 1"``. Without one, pass the response as `y`.
    method : {"mle", "amle"}, default "mle"
        Maximum likelihood, or its closed-form approximation.
    context : dict, optional
        Further names for the formula.

    Attributes
    ----------
    params_, textbook_params_, bse_ : Series
        ``shape``, ``rate_1`` and ``rate_2``; and their standard errors.
    cov_ : DataFrame
    lines_ : list
        The labels of lines 1 and 2.
    scheme_ : Scheme
    loglik_, aic_, bic_, n_units_, n_events_ : float

    Examples
    --------
    >>> import survfit as sf
    >>> model = sf.JointWeibull("JointProgressive(hours, plane, removed, n=24) ~ 1")
    >>> model.fit(sf.datasets.load("aircraft_joint")).params_.round(4).to_dict()
    {'shape': 0.9835, 'rate_1': 0.0175, 'rate_2': 0.0175}
    >>> model.confint("shape", level=0.9).round(3)
           estimate  lower  upper
    shape     0.983  0.623  1.657
    """

    _fitted: Fit

    def __init__(
        self,
        formula: str | None = None,
        *,
        method: str = "mle",
        context: Mapping[str, Any] | None = None,
    ) -> None:
        self._keep(locals())

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the data of a formula, or ``fit(None, response)``. Weights are refused.

        Raises
        ------
        NoMaximumError
            If a line has no failures, or all the times are equal.

        Examples
        --------
        >>> import survfit as sf
        >>> sample = sf.JointProgressive([3.0, 8.0, 9.0, 20.0], list("abba"), [2, 0, 0], n=10)
        >>> sf.JointWeibull(method="amle").fit(None, sample).lines_
        ['a', 'b']
        """
        self._check_method_and_context(SHAPE_SOLVERS)
        rows, response = read_joint(self.formula, X, y, sample_weight, self.context)
        joint, source = _solve(response, self.method), rows.source(self._options())
        self._fitted = self._restore({"joint": joint, "source": source.state()})
        return self

    def _state(self) -> dict[str, Any]:
        return {"joint": self._fitted.extras, "source": self._fitted.source.state()}

    def _restore(self, state: dict[str, Any]) -> Fit:
        source, kept = Source.from_state(state["source"]), state["joint"]
        return as_regression(_joint(kept, source.options["method"]), source, kept)

    @property
    def _joint(self) -> JointFit:
        """The sample and the estimates, in the terms of the exact theory."""
        return _joint(self._fitted.extras, self._fitted.source.options["method"])

    @property
    def params_(self) -> pd.Series:
        """The shape and the two rates."""
        fit = self._joint
        return pd.Series([fit.shape, *np.exp(fit.log_rates)], list(PARAMETERS))

    @property
    def cov_(self) -> pd.DataFrame:
        """The inverse of the observed information at `params_`."""
        params = self.params_
        cov = self._joint.covariance * np.outer(params, params)
        return pd.DataFrame(cov, params.index, params.index)

    @property
    def loglik_(self) -> float:
        """The log-likelihood on the time scale, without the scheme's constant."""
        fit = self._joint
        return fit.loglik(fit.y, fit.line, fit.counts)

    @property
    def lines_(self) -> list[Any]:
        """The labels of lines 1 and 2."""
        return list(self._fitted.extras["lines"])

    @property
    def scheme_(self) -> Scheme:
        """The removals of all the failures, with `n` the size of one line."""
        return self._joint.scheme

    def _describe(self) -> Description:
        joint, name, n = self._joint, self._fitted.extras["line_name"], self.scheme_.n
        facts = {"Estimation": joint.method != "mle" and joint.method}
        for j, (label, count) in enumerate(zip(self.lines_, joint.failures, strict=True), start=1):
            facts[f"Line {j}"] = f"{name} = {label} ({count:,} of {n:,} failed)"
        tally, plan = self._fitted.objective.summary.tally, UnseenPlan("failure", False, False)
        return Description(
            "Joint Weibull fit", "S(t) = exp(-rate_j * t^shape) in line j", tally, plan, facts
        )

    def _of_lines(self, codes: Array) -> Distributions:
        loading, zeros = np.eye(3)[np.c_[codes, 0 * codes + 2]], np.zeros((len(codes), 2))
        return Distributions(self._fitted.model, loading, zeros, zeros[:, 0])

    def _codes(self, labels: pd.Series) -> Array:
        return code_levels(labels, self.lines_, self._fitted.extras["line_name"])

    def _distributions(self, _: Fit, table: Table) -> Distributions:
        return self._of_lines(self._codes(table[self._fitted.extras["line_name"]]))

    def _axis(self) -> tuple[str, list[Any]]:
        return super()._axis()[0], [self._fitted.extras["line_name"]]

    def _laws(self, table: Table) -> Distributions:
        return self._distributions(self._fitted, table)

    def _uncertainty(self, method: str = "auto") -> tuple[Inference, Array]:
        return AnyFunctionInference(self._fitted), self._fitted.estimate

    def _estimand(self, names: list[str], test: bool) -> Estimand:
        """The log of the shape is minus that of sigma, and a log rate is z at a time of 1."""
        places = np.array([PARAMETERS.index(name) for name in names])
        return replace(
            quantities.survival(self._of_lines(np.maximum(places - 1, 0)), 0.0 * places, None),
            report=lambda psi, _: np.exp(psi),
            function=lambda eta, rate: np.where(rate, -eta[0] * np.exp(-eta[1]), -eta[1]),
            args=(places > 0,),
        )

    @np.errstate(all="ignore")
    def _limits(self, names: list[str], request: IntervalOptions, test: bool) -> Limits:
        places, joint = np.array([PARAMETERS.index(name) for name in names]), self._joint
        own = ["asymptotic"] + ([] if places.any() else ["exact"])
        request.check_method(lambda each: "" if each in own else self._inference.obstacle(each))
        estimand = self._estimand(names, test)
        if request.method == "asymptotic":
            ends = self.params_.to_numpy() + np.outer([-request.z, request.z], self.bse_)
            lower, upper = np.maximum(ends[:, places], 0)
            return Limits(*request.sided(lower, upper, 0.0, np.inf), "asymptotic")
        if request.method not in ("auto", "exact") or places.all():
            return self._inference.limits(estimand, request)
        chances = np.log(request.tail), np.log1p(-request.tail)
        shape = [exact_shape(joint.y[None], joint.counts, chance)[0] for chance in chances]
        lower, upper = np.outer(request.sided(shape[0], shape[1], 0.0, np.inf), np.ones(len(names)))
        if not places.any():
            return Limits(lower, upper, "exact")
        rates = self._inference.limits(estimand.take(places > 0), request)
        lower[places > 0], upper[places > 0] = rates.lower, rates.upper
        return Limits(lower, upper, "exact (shape), conditional (rates)")

    def _grid(self, X: Any, at: dict[str, Any], age: Any) -> Grid:
        name = self._fitted.extras["line_name"]
        if X is None:
            X = pd.DataFrame({name: self.lines_}, pd.Index(self.lines_, name=name))
        elif isinstance(X, pd.Series):
            X = X.to_frame(name)
        elif np.isscalar(X) or (isinstance(X, list | tuple | np.ndarray) and np.ndim(X) == 1):
            X = {name: X}
        table = Table(X, 1, [name])
        grid = make_grid(table, [table.spelt(name)], at, age, self._fitted.source.unit)
        grid.refuse_negative("Weibull")
        return grid

    def _quantity(
        self, kind: str, grid: Grid, request: IntervalOptions | None
    ) -> tuple[Array, Limits | None]:
        return predict_quantity(
            self._fitted, self._inference, kind, grid, request, self._distributions
        )

    @property
    def _inference(self) -> JointInference:
        return JointInference(self._fitted, self._joint)

    def _replicates(self) -> Replicates:
        return joint_replicates(self._fitted, self._joint)

    def _scene(self, data: Any, by: Any, at: Any) -> Scene:
        if by is not None or at is not None:
            raise DataError("JointWeibull always draws its two lines, so it takes no by= or at=.")
        fit, name = self._fitted, self._fitted.extras["line_name"]
        groups = [
            PlotGroup(f"{name} = {label}", [label], fit.sample.rows(rows > 0).map_times(np.exp))
            for label, rows in zip(self.lines_, fit.likelihood.x, strict=True)
        ]
        return Scene(groups, paper_of(fit), time_label(fit.source, fit.plan))

    def confidence_region(self, level: float = 0.95) -> JointRegion:
        """Return the exact joint confidence region for the shape and the rates.

        Returns
        -------
        JointRegion
            With `contains`, `volume`, `shape_limits` and `rate_sum_limits`.

        Examples
        --------
        >>> import survfit as sf
        >>> sample = sf.JointProgressive([3.0, 8.0, 9.0, 20.0], list("abba"), [2, 0, 0], n=10)
        >>> model = sf.JointWeibull().fit(None, sample)
        >>> model.confidence_region(0.9).contains(model.params_)
        True
        """
        return JointRegion(probability("level", level), self._joint)

    def distribution(self, X: Any = None) -> Any:
        """Return the fitted law of a line as a frozen scipy distribution.

        For several lines, its scale is an array.

        Examples
        --------
        >>> import survfit as sf
        >>> sample = sf.JointProgressive([3.0, 8.0, 9.0, 20.0], list("abbb"), [2, 0, 0], n=10)
        >>> sf.JointWeibull().fit(None, sample).distribution().median().round(1)
        array([56.2, 25. ])
        """
        grid = self._grid(X, {}, None)
        mu = self._distributions(self._fitted, grid.table).eta(self._fitted.estimate)[0]
        scale = grid.expand(np.exp(mu))
        return stats.weibull_min(self._joint.shape, scale=scale[0] if len(scale) == 1 else scale)

    def expected_duration(self) -> float:
        """Return the exact expected time of the last failure, were the test run again.

        Examples
        --------
        >>> import survfit as sf
        >>> sample = sf.JointProgressive([3.0, 8.0, 9.0, 20.0], list("abba"), [2, 0, 0], n=10)
        >>> round(sf.JointWeibull().fit(None, sample).expected_duration(), 1)
        17.9
        """
        fit = self._joint
        scale = np.exp(-np.logaddexp(*fit.log_rates) / fit.shape)
        return self.scheme_.duration(stats.weibull_min(fit.shape, scale=scale))

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the mean log-likelihood per unit of a whole joint test; higher is better.

        Examples
        --------
        >>> import survfit as sf
        >>> sample = sf.JointProgressive([3.0, 8.0, 9.0, 20.0], list("abba"), [2, 0, 0], n=10)
        >>> round(sf.JointWeibull().fit(None, sample).score(None, sample), 3)
        -1.017
        """
        options = self._fitted.source.options
        _, response = read_joint(options["formula"], X, y, sample_weight, options["context"])
        log_time, _, counts = ordered(response)
        line = self._codes(response.to_frame()["line"])[response.order]
        return self._joint.loglik(log_time, line, counts) / (2 * response.scheme.n)

    def simulate(self, size: int | None = None, random_state: RandomState = None) -> Any:
        """Run the test again under the fitted model, with its own scheme.

        A sample in which one line has no failures is kept, though it can't be fitted.

        Returns
        -------
        SimulatedJoint or JointProgressive
            A sequence of `size` responses, or a single response if `size` is None.

        Examples
        --------
        >>> import survfit as sf
        >>> sample = sf.JointProgressive([3.0, 8.0, 9.0, 20.0], list("abba"), [2, 0, 0], n=10)
        >>> sf.JointWeibull().fit(None, sample).simulate(random_state=0).scheme
        Scheme([2, 0, 0, 4])
        """
        fit, scheme = self._joint, self.scheme_

        def draw(count: int, rng: np.random.Generator) -> SimulatedJoint:
            y, line = draw_joint(scheme, fit.shape, fit.log_rates, count, rng)
            return SimulatedJoint(np.exp(y), pd.Series(self.lines_).to_numpy()[line], scheme)

        return simulated(draw, scheme.m, size, random_state)

    def simulate_fits(
        self,
        n_resamples: int = N_RESAMPLES,
        *,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Simulate the test many times, and fit each sample by the estimator's method.

        Returns
        -------
        DataFrame
            One row a sample, with the columns of `params_`. A sample in which a line has no
            failures keeps its row, as NaN; a warning and ``attrs["n_no_maximum"]`` count them.

        Examples
        --------
        >>> import survfit as sf
        >>> sample = sf.JointProgressive(range(1, 21), [0, 1] * 10, [0] * 19, n=25)
        >>> sf.JointWeibull().fit(None, sample).simulate_fits(100, random_state=0).shape
        (100, 3)
        """
        options = {"random_state": random_state, "n_jobs": n_jobs, "progress": progress}
        (found,), exists = self._joint.refit_simulated(n_resamples, **options)
        with np.errstate(over="ignore"):
            found[:, 1:] = np.exp(found[:, 1:])
        return fits_frame(found, exists, PARAMETERS, "are NaN (a line had no failures)")
