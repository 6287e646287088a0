"""The record of a fit, and its plain form for pickles."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from survfit.censoring.plans.failure_plan import FailurePlan, stopped_at_failures
from survfit.censoring.plans.plan import Plan, UnseenPlan
from survfit.censoring.responses.columns import number_rows
from survfit.censoring.sample import Sample
from survfit.exceptions import UnavailableError
from survfit.families.family import NaturalParameter
from survfit.formula.design import Built, Design, build_all, distinct
from survfit.formula.model_data import Source, required_columns
from survfit.formula.table import Table
from survfit.likelihood.coordinates import (
    Coordinates,
    make_coordinates,
    natural_parameters,
    penalty_matrix,
    ridge_roots,
    standardise,
)
from survfit.likelihood.covariance import covariance
from survfit.likelihood.distribution import Distributions
from survfit.likelihood.existence import check_counts, check_maximum, level_events
from survfit.likelihood.loglik import Likelihood
from survfit.likelihood.model import Model
from survfit.likelihood.objective import DataSummary, Detached, Objective, joined
from survfit.optimize.linalg import inverse
from survfit.optimize.newton import Maximum
from survfit.utils.lazy import needs_rows
from survfit.utils.types import Array


@dataclass(frozen=True, eq=False)
class Fit:
    """All that a fit found. Changing the estimator's options later doesn't change this."""

    objective: Objective
    coordinates: Coordinates
    #: For each of the model's parameters, how its columns are built from data, if it has any.
    designs: Sequence[Design | None]
    source: Source
    #: The maximum of the objective: where it lies, its value and the Hessian there.
    theta: Array
    value: float
    hessian: Array
    #: The theta that is reported, which a method such as the AMLE sets apart, and its covariance.
    estimate: Array
    cov: Array
    cov_type: str = "observed"
    #: The number of each row's cluster, for cov_type="cluster".
    clusters: Array | None = None
    #: Plain data that a method of estimation keeps, such as its history.
    extras: dict[str, Any] = field(default_factory=dict)

    @property
    def model(self) -> Model:
        return self.objective.model

    @property
    def plan(self) -> Plan:
        return self.objective.plan

    @cached_property
    def evident_plan(self) -> Plan:
        """The plan; or failure censoring, if none was stated and the data show it.

        Defaults go by this, since most people write a Type-II test as plain times and events.
        """
        plain = self.objective.in_memory and self.likelihood.ordinary
        if not plain or not stopped_at_failures(self.sample, self.model.to_time):
            return self.plan
        groups = self.likelihood.groups()
        own = number_rows([groups, self.sample.time], len(groups))
        in_groups = np.isin(own[cast(Array, self.sample.survived) > 0], own[self.sample.failed > 0])
        whole = not (self.sample.units % 1).any()
        return FailurePlan(self.sample, groups) if in_groups.all() and whole else self.plan

    @property
    def likelihood(self) -> Likelihood:
        """The objective, for what needs its rows."""
        if not isinstance(self.objective, Likelihood):
            raise needs_rows()
        return self.objective

    @property
    def sample(self) -> Sample:
        """The data, on the model's y scale."""
        return self.likelihood.sample

    @property
    def n_units(self) -> float:
        return self.objective.summary.n_units

    @property
    def n_events(self) -> float:
        return self.objective.summary.n_events

    @property
    def robust(self) -> bool:
        """Whether the covariance is one that doesn't trust the model."""
        return self.cov_type in ("robust", "cluster")

    @property
    def credible(self) -> bool:
        """Whether it has a prior. Its theta is then the posterior medians, and no maximum."""
        return "posterior" in self.extras

    def refuse_prior(self, what: str) -> None:
        """Refuse something that only a maximum of the likelihood has."""
        if self.credible:
            raise UnavailableError(
                f"{what} rests on maximum likelihood, and has no meaning for a fit with a prior. "
                "Judge by the credible limits, or refit without prior=."
            )

    @property
    def time_censored(self) -> float:
        """The share of the units that are right-censored other than at a planned failure."""
        return 0.0 if self.evident_plan.stops_at_failures else 1 - self.n_events / self.n_units

    @cached_property
    def memo(self) -> dict[str, Any]:
        """Costly results that depend on this fit alone, by name. It is not stored."""
        return {}

    def about(self, objective: Objective, found: Maximum) -> "Fit":
        """Return the fit of another objective in the same coordinates, given its maximum."""
        theta, hessian = found.theta[0], found.hessian[0]
        maximum: Any = {"theta": theta, "value": float(found.value[0]), "hessian": hessian}
        return replace(self, objective=objective, estimate=theta, cov=inverse(-hessian), **maximum)

    @np.errstate(all="ignore")
    def restrict(self, part: Likelihood, span: slice, prefix: str = "") -> "Fit":
        """Return the fit of a run of the parameters, whose own likelihood is `part`."""
        own = joined(self.objective.slices[span])
        theta, coordinates = self.theta[own], self.coordinates.restrict(span, prefix)
        maximum = theta, float(part.evaluate(theta[None]).value[0]), self.hessian[own, own]
        estimate = self.estimate[own], self.cov[own, own], self.cov_type, self.clusters
        return Fit(part, coordinates, self.designs[span], self.source, *(*maximum, *estimate))

    def restated(self, params: Any, cov: Array, **extras: Any) -> "Fit":
        """Return the fit with these reported parameters, their covariance, and data to keep."""
        theta = self.coordinates.theta(params)
        back = np.linalg.inv(self.coordinates.jacobian(theta))
        return replace(self, estimate=theta, cov=back @ cov @ back.T, extras=extras)

    @cached_property
    def merged(self) -> "Fit":
        """The fit with equal rows merged and sorted, for a default that simulates from one seed."""
        likelihood = self.likelihood
        return replace(self, objective=likelihood.merged(likelihood.kinds()), clusters=None)

    @cached_property
    @np.errstate(all="ignore")
    def other_peaks(self) -> tuple[Array, ...]:
        """The thetas of the other local maxima that may lie within the limits."""
        return tuple(self.model.other_peaks(self.likelihood, self.value))

    def row_variance(self, i: int) -> float:
        """Return the largest variance of any row's working parameter `i`, given the others."""
        part, design = self.likelihood.slices[i], self.likelihood.designs[i]
        own = inverse(-self.hessian[part, part])
        x = np.ones((1, 1)) if design is None else design
        return float(np.einsum("pn,pn->n", own @ x, x).max())

    @cached_property
    def support(self) -> dict[int, float]:
        """For each working parameter with a design, the fewest failures' worth behind a row."""
        eta = self.likelihood.typical(self.estimate)
        units = self.model.units(eta)
        if sum(each.driven for each in self.model.parameters) == 1:  # else it is of all the parts
            units[0] = np.exp(self.model.log_spread(eta))
        designed = [i for i, width in enumerate(self.likelihood.widths) if width]
        return {i: float(units[i] ** 2 / self.row_variance(i)) for i in designed}

    @cached_property
    def textbook(self) -> dict[str, NaturalParameter]:
        return natural_parameters(self.model, self.designs, self.coordinates.spans)

    @cached_property
    def named(self) -> dict[str, NaturalParameter]:
        """The reported parameters and then the textbook ones, by name."""
        pairs = enumerate(zip(self.coordinates.names, self.coordinates.links, strict=True))
        own = {k: NaturalParameter(k, i, int(link != "identity"), link) for i, (k, link) in pairs}
        return own | {name: each for name, each in self.textbook.items() if name not in own}

    @property
    def formulas(self) -> list[Design]:
        """The distinct designs, the main one first."""
        return distinct(self.designs)[0]

    @property
    def covariates(self) -> list[Hashable]:
        """The data's columns that the designs read."""
        return list(dict.fromkeys(name for design in self.formulas for name in design.columns))

    @np.errstate(all="ignore")
    def loglik(self, theta: Array) -> float:
        """Return the log-likelihood on the time scale, without any penalty."""
        objective, value = self.objective, self.value
        if objective.penalty is not None or not np.array_equal(theta, self.theta):
            value = float(objective.unpenalised(theta[None]).value[0])
        return value - objective.summary.log_jacobian

    def required(self, table: Table) -> list[Hashable]:
        """Return the columns of new data that must have no gaps; refuse data that lack one."""
        reads = [required_columns(design, table) for design in self.formulas]
        return [name for read in reads for name, strict in read.items() if strict]

    def likelihood_of(self, sample: Sample, table: Table) -> Likelihood:
        """Return the likelihood of other rows, as independent units, in this fit's coordinates."""
        built = build_all(self.designs, table, self.source.context)
        return self.coordinates.likelihood(self.model, sample, built)

    def distributions(self, table: Table) -> Distributions:
        """Return the distribution of life in each row of new data."""
        coordinates, shape = self.coordinates, (len(table), len(self.designs))
        loading, base = np.zeros((*shape, len(self.theta))), np.zeros(shape)
        built = build_all(self.designs, table, self.source.context)
        for i, (each, span) in enumerate(zip(built, coordinates.spans, strict=True)):
            matrix = np.ones((1, 1)) if each is None else each.matrix.T
            loading[:, i] = matrix @ coordinates.transform[span]
            base[:, i] = matrix @ coordinates.origin[span]
            if each is not None and each.offset is not None:
                base[:, i] += each.offset
        offset = np.zeros(len(table))
        if self.model.location:
            offset, base[:, 0] = base[:, 0].copy(), 0.0
        return Distributions(self.model.law, loading, base, offset)

    def state(self) -> dict[str, Any]:
        """Return the fit as built-in values and arrays. Pickles rely on these keys."""
        objective = self.objective
        state = {
            "model": self.model.learnt(),
            "coordinates": self.coordinates.state(),
            "formulas": [design.state() for design in self.formulas],
            "designs": distinct(self.designs)[1],
            "source": self.source.state(),
            "maximum": {"theta": self.theta, "value": self.value, "hessian": self.hessian},
            "estimate": {"theta": self.estimate, "cov": self.cov, "cov_type": self.cov_type},
            "clusters": self.clusters,
            "extras": self.extras,
        }
        if isinstance(objective, Likelihood):
            rows: dict[str, Any] = {"sample": objective.sample.state(), "tests": objective.tests}
            rows |= {"designs": list(objective.designs), "offsets": dict(objective.offsets)}
            rows |= {"penalty": objective.penalty, "extras": dict(objective.extras)}
            return state | {"rows": rows}
        plan, summary = objective.plan, objective.summary
        sums: dict[str, Any] = {"tally": summary.tally, "log_jacobian": summary.log_jacobian}
        sums |= {"censoring": plan.kind, "late_entry": plan.late_entry}
        return state | {"sums": sums | {"right_truncated": plan.right_truncated}}

    @classmethod
    def from_state(cls, state: dict[str, Any], model: Model) -> Self:
        """Rebuild a fit from `state()`, given its model."""
        coordinates = Coordinates(**state["coordinates"])
        formulas = [Design(**each) for each in state["formulas"]]
        designs = [None if place is None else formulas[place] for place in state["designs"]]
        objective: Objective
        if rows := state.get("rows"):
            given = (rows[key] for key in ("designs", "offsets", "penalty", "tests", "extras"))
            objective = model.objective(Likelihood(model, Sample(**rows["sample"]), *given))
        else:
            sums = state["sums"]
            plan = UnseenPlan(sums["censoring"], sums["late_entry"], sums["right_truncated"])
            summary = DataSummary(sums["tally"], sums["log_jacobian"])
            objective = Detached(model, free_widths(coordinates, designs), summary, plan)
        return cls(
            objective,
            coordinates,
            designs,
            Source.from_state(state["source"]),
            *(state["maximum"][key] for key in ("theta", "value", "hessian")),
            *(state["estimate"][key] for key in ("theta", "cov", "cov_type")),
            *(state[key] for key in ("clusters", "extras")),
        )


def free_widths(coordinates: Coordinates, designs: Sequence[Design | None]) -> list[int | None]:
    """Return `Objective.widths`."""
    widths = zip((part.stop - part.start for part in coordinates.slices), designs, strict=True)
    return [None if design is None and width else width for width, design in widths]


def _deviation(values: Array, weights: Array) -> Array:
    """Return weighted standard deviations along the last axis, with 1 for a constant."""
    share = weights / weights.sum()
    centred = values - values[..., :1]
    centred -= (centred @ share)[..., None]
    sd = np.sqrt(np.einsum("...n,...n,n->...", centred, centred, share))
    return np.where(sd > 0, sd, 1.0)


@np.errstate(all="ignore")
def fit_sample(
    model: Model,
    sample: Sample,
    tests: Array | None,
    designs: Sequence[Design | None],
    built: Sequence[Built | None],
    source: Source,
    clusters: Array | None = None,
) -> Fit:
    """Fit a sample on the y scale, under the options `fixed`, `penalty` and `cov_type` of `source`.

    The ridge penalty is `penalty` / 2 times the sum of the squared slopes, each per standard
    deviation of its column, and of the response too if the slopes are in its units.
    """
    options, rows = source.options, cast(Sequence[Built], built)
    fixed, penalty, cov_type = options.get("fixed"), options["penalty"], options["cov_type"]
    driven = [i for i, each in enumerate(model.parameters) if each.driven and penalty]
    roots = {
        i: ridge_roots(penalty, cast(Design, designs[i]), _deviation(rows[i].matrix, sample.units))
        for i in driven
    }

    def whiten(i: int, free: Array, names: list[str]) -> Array:
        matrix = rows[i].matrix if free.all() else rows[i].matrix[free]
        return standardise(matrix, names, roots[i][free] if i in roots else None)

    coordinates = make_coordinates(model, designs, fixed, whiten, float(sample.time[0]))
    likelihood = coordinates.likelihood(model, sample, built)
    if roots:
        y_unit = 1.0 if model.positive else float(_deviation(sample.time, sample.units))
        likelihood = replace(likelihood, penalty=penalty_matrix(coordinates, roots, y_unit))
    likelihood = model.objective(likelihood if tests is None else replace(likelihood, tests=tests))
    if likelihood.model.needs_failures:
        check_counts(likelihood.summary.tally)
    likelihood, found = likelihood.model.maximise(likelihood)

    def levels(i: int) -> dict[str, dict]:
        design, free = designs[i], coordinates.free[coordinates.spans[i]].all()
        events = model.events_behind(i, sample)
        return level_events(design, rows[i].codes, events) if design and free else {}

    check_maximum(likelihood, coordinates, found, levels)
    theta, hessian = found.theta[0], found.hessian[0]
    cov = covariance(likelihood, theta, hessian, cov_type, clusters)
    maximum = theta, float(found.value[0]), hessian
    return Fit(likelihood, coordinates, designs, source, *maximum, theta, cov, cov_type, clusters)
