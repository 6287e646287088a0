"""A model that is built on others, and forwards to them by default."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from survfit.censoring import Sample
from survfit.families.law import Terms
from survfit.formula.model_data import Rows
from survfit.likelihood.distribution import Eta
from survfit.likelihood.loglik import Likelihood
from survfit.likelihood.model import Model
from survfit.likelihood.objective import Objective, joined, runs
from survfit.optimize.newton import Maximum, Sums
from survfit.utils.types import Array


class Wrapper(Model):
    """Its working parameters are those of each of its parts in turn, and then any of its own.

    `degenerate`, `check_peak` and `flat` go to all the parts, so none is dropped by oversight. The
    law goes to the first part: a wrapper that changes it overrides the two hazards and the three
    `log_*` terms, from which all else follows. How the whole likelihood is maximised, its other
    peaks and why it has none are the wrapper's to say; `Held` lets it ask a part.
    """

    def __init__(self, *parts: Model) -> None:
        self.parts = parts
        base, self.spans = parts[0], runs(len(part.parameters) for part in parts)
        self.name, self.label, self.log_time = base.name, base.label, base.log_time
        self.parameters, self.textbook, self.kinks = base.parameters, base.textbook, base.kinks
        costs = sum(part.quantile_effort for part in parts)
        # The quantile of several parts is searched for.
        self.quantile_effort = 2 * costs if len(parts) == 1 else 20 + 4 * costs

    @property
    def base(self) -> Model:
        return self.parts[0]

    @property
    def effort(self) -> float:  # type: ignore[override]
        return 3 * sum(part.effort for part in self.parts) + len(self.parameters) ** 2 / 3

    def prefix_parts(self, prefixes: Sequence[str]) -> None:
        """Take over the parameters of all the parts, under a prefix for each."""
        each = list(zip(prefixes, self.parts, self.spans, strict=True))
        self.parameters = [replace(p, prefix=word) for word, m, _ in each for p in m.parameters]
        self.textbook = [
            p._replace(name=word + p.name, source=span.start + p.source)
            for word, part, span in each
            for p in part.textbook
        ]

    def split(self, eta: Any) -> list[Any]:
        """Return each part's share of a sequence that has an item for each parameter."""
        return [eta[span] for span in self.spans]

    def own(self, eta: Eta) -> Eta:
        """Return the first part's working parameters."""
        return eta[self.spans[0]]

    def thetas(self, objective: Objective) -> list[slice]:
        """Return where each part's coefficients lie in theta."""
        return [joined(objective.slices[span]) for span in self.spans]

    def part(self, likelihood: Likelihood, j: int = 0) -> Likelihood:
        """Return the likelihood of one part alone."""
        return likelihood.restrict(self.parts[j], self.spans[j])

    def cumulative_hazard(self, y: Any, eta: Eta) -> Array:
        return self.base.cumulative_hazard(y, self.own(eta))

    def log_hazard(self, y: Any, eta: Eta) -> Array:
        return self.base.log_hazard(y, self.own(eta))

    def log_density(self, y: Array, *eta: Any) -> Terms:
        return self.base.log_density(y, *eta)

    def log_survivor(self, y: Array, *eta: Any) -> Terms:
        return self.base.log_survivor(y, *eta)

    def log_cdf(self, y: Array, *eta: Any) -> Terms:
        return self.base.log_cdf(y, *eta)

    def units(self, eta: Eta) -> list[Any]:
        units = [u for m, e in zip(self.parts, self.split(eta), strict=True) for u in m.units(e)]
        return units + [1.0] * (len(eta) - len(units))

    def log_spread(self, eta: Eta) -> Any:
        return self.base.log_spread(self.own(eta))

    def paper(self, eta: Eta) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        return self.base.paper(self.own(eta))

    def read(self, rows: Rows) -> tuple[Sample, Array | None]:
        return self.base.read(rows)

    def objective(self, likelihood: Likelihood) -> Likelihood:
        return self.base.objective(likelihood)

    def start(self, likelihood: Likelihood) -> Array:
        each = [self.part(likelihood, j) for j in range(len(self.parts))]
        thetas = [part.model.start(part) for part in each]
        count = max(likelihood.sample.n_samples, *map(len, thetas))
        return np.hstack([np.broadcast_to(theta, (count, theta.shape[1])) for theta in thetas])

    def degenerate(self, objective: Objective, theta: Array) -> Array:
        held = (Held(self, objective, j, theta[0]) for j in range(len(self.parts)))
        return np.any([each.model.degenerate(each, theta[:, each.own]) for each in held], axis=0)

    def check_peak(
        self, objective: Objective, found: Maximum, start: Callable[[], Array], first: int = 0
    ) -> None:
        for part, span in zip(self.parts, self.spans, strict=True):
            part.check_peak(objective, found, start, first + span.start)

    def flat(self, widths: Sequence[int | None]) -> bool:
        return any(m.flat(each) for m, each in zip(self.parts, self.split(widths), strict=True))

    def equation(self, time: str, predictors: Mapping[int, str]) -> str:
        return self.base.equation(time, predictors)

    def contains(self, other: Model) -> list[int | None] | None:
        if type(other) is not type(self):
            return self.base.contains(other)
        places = self.base.contains(other.parts[0])
        return places and [*places, *range(self.spans[0].stop, len(self.parameters))]

    def same_as(self, other: Model) -> bool:
        alike = type(other) is type(self) and len(other.parts) == len(self.parts)
        return alike and all(a.same_as(b) for a, b in zip(self.parts, other.parts, strict=True))


class Held(Objective):
    """An objective as a function of one part's coefficients, with the others held at `theta`."""

    def __init__(self, wrapper: Wrapper, whole: Objective, j: int, theta: Array) -> None:
        self.whole, self.theta, self.own = whole, theta, wrapper.thetas(whole)[j]
        self.model, self.span = wrapper.parts[j], wrapper.spans[j]
        self.alone, self.widths = partial(wrapper.part, j=j), whole.widths[self.span]
        self.penalty = None if whole.penalty is None else whole.penalty[self.own, self.own]

    # These are found only if they are asked for, since a batch has neither.
    summary = property(lambda self: self.whole.summary)  # type: ignore[assignment]
    plan = property(lambda self: self.whole.plan)  # type: ignore[assignment]

    def _filled(self, theta: Array) -> Array:
        full = np.tile(self.theta, (*theta.shape[:-1], 1))
        full[..., self.own] = theta
        return full

    def unpenalised(self, theta: Array) -> Sums:
        value, gradient, hessian = self.whole.unpenalised(self._filled(theta))
        return Sums(value, gradient[:, self.own], hessian[:, self.own, self.own])

    def typical(self, theta: Array) -> list[Array]:
        return self.whole.typical(self._filled(theta))[self.span]

    def each(self, task: Callable[[Any], Any]) -> list[Any]:
        alone = self.alone
        return self.whole.each(lambda part: task(alone(part)))
