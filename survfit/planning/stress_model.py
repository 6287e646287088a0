"""Planning values for life under constant stress, and the precision of a test under them.

References
----------
Nelson and Meeker (1978), Theory for optimum accelerated censored life tests for Weibull and
extreme value distributions, Technometrics 20. Meeker and Escobar (1998), Statistical Methods for
Reliability Data, chapter 20.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from survfit.censoring import Sample
from survfit.censoring.plans.laws import FamilyLaws
from survfit.censoring.plans.unit_plan import UnitPlan
from survfit.exceptions import DataError
from survfit.families import Family, get_family
from survfit.formula.functions import ABSOLUTE_ZERO, BOLTZMANN
from survfit.likelihood.loglik import Likelihood
from survfit.models.location_scale.model import regression
from survfit.utils.options import choose, is_number, positive, probability
from survfit.utils.types import Array

#: The share of the units at the middle level of a compromise plan.
MIDDLE_SHARE = 0.2
_ZERO = ABSOLUTE_ZERO["celsius"]


class Relation(NamedTuple):
    """Log life is linear in x, which falls as the stress rises."""

    label: str
    #: The stress's column in a simulated test, and the term of a formula that reads it.
    column: str
    term: str
    #: Stresses lie above this.
    floor: float
    to_x: Callable[[Any], Any]
    to_stress: Callable[[Any], Any]


RELATIONS = {
    "arrhenius": Relation(
        *("Arrhenius, activation energy {:g} eV", "celsius", "arrhenius(celsius)", _ZERO),
        lambda celsius: 1 / (BOLTZMANN * (celsius - _ZERO)),
        lambda x: 1 / (BOLTZMANN * x) + _ZERO,
    ),
    "inverse_power": Relation(
        *("inverse power, exponent {:g}", "stress", "log(stress)", 0.0),
        lambda stress: -np.log(stress),
        lambda x: np.exp(-x),
    ),
    "linear": Relation(
        *("linear, log life falls by {:g} a unit of stress", "stress", "stress", -math.inf),
        np.negative,
        np.negative,
    ),
}


def _finite(name: str, value: Any) -> float:
    if not (is_number(value) and math.isfinite(value)):
        raise DataError(f"{name} must be a finite number; got {value!r}.")
    return float(value)


def _stopped_at(limit: Array, units: Array) -> Sample:
    return Sample(limit, np.zeros(len(limit)), units, limit=limit)


@dataclass(frozen=True)
class StressModel:
    """The setting of a test and the planning values, as `accelerated_plan` takes them.

    Inside, a stress is its place on the relation's scale, from 0 at use to 1 at the highest; and
    log life is measured from its location at use, in units of sigma.
    """

    duration: float
    use: float
    high: float
    relation: str
    slope: float
    shape: float
    failing_at_use: float
    p: float
    family: str

    def __post_init__(self) -> None:
        choose("family", self.family, ("weibull", "lognormal", "loglogistic"))
        choose("relation", self.relation, RELATIONS)
        positive("duration", self.duration)
        positive("shape", self.shape)
        probability("failing_at_use", self.failing_at_use)
        probability("p", self.p)
        if _finite("high", self.high) <= _finite("use", self.use):
            raise DataError(f"high must be above use; got {self.high:g} and {self.use:g}.")
        if self.use <= self.scale.floor:
            raise DataError(
                f"The {self.relation!r} relation needs stresses above {self.scale.floor:g}; got "
                f"use={self.use:g}."
            )
        if not _finite("slope", self.slope) or (self.slope < 0 and self.relation == "arrhenius"):
            raise DataError(
                f"With slope={self.slope:g}, stress doesn't shorten life. Give the activation "
                "energy in eV, the exponent of the inverse power, or the fall in log life a unit."
            )
        if self.drop > 500:
            raise DataError(
                f"With slope={self.slope:g}, life at high is shorter than at use by a factor of "
                f"10^{self.drop * self.sigma / math.log(10):,.0f}. Check the slope's units "
                f"({self.scale.label.format(abs(self.slope))}) and the shape."
            )

    @property
    def law(self) -> Family:
        return get_family(self.family)

    @property
    def scale(self) -> Relation:
        return RELATIONS[self.relation]

    @property
    def sigma(self) -> float:
        return self.shape if self.family == "lognormal" else 1 / self.shape

    @property
    def span(self) -> float:
        """How much x falls from use to the highest stress."""
        return float(self.scale.to_x(self.use) - self.scale.to_x(self.high))

    @property
    def drop(self) -> float:
        """How much log life falls from use to the highest stress."""
        return abs(self.slope) * self.span / self.sigma

    @property
    def stop(self) -> float:
        """The log of the test's duration."""
        return self.standard_quantile(self.failing_at_use)

    def standard_quantile(self, p: float) -> float:
        return float(self.law.law.quantile(np.array([-math.log1p(-p)]))[0])

    def place(self, stress: Array) -> Array:
        return (self.scale.to_x(self.use) - self.scale.to_x(stress)) / self.span

    def stress(self, place: Array) -> Array:
        found = self.scale.to_stress(self.scale.to_x(self.use) - place * self.span)
        return np.select([place == 0, place == 1], [self.use, self.high], found)

    def time(self, log_life: Array) -> Array:
        return self.duration * np.exp(self.sigma * (log_life - self.stop))

    @np.errstate(all="ignore")
    def failing(self, place: Array) -> Array:
        """Return the share that fails within the test at each place."""
        return -np.expm1(-self.law.cumulative_hazard(self.stop + self.drop * place, (0.0,)))

    @np.errstate(all="ignore")
    def information(self, place: Array) -> Array:
        """Return one unit's expected information for the intercept, the slope and log sigma."""
        # A later stop would censor no unit that counts.
        limit = np.minimum(self.stop + self.drop * place.ravel(), 36.0)
        plan = UnitPlan(_stopped_at(limit, np.ones(place.size)))
        nodes = plan.expected(FamilyLaws(self.law, 0.0, (0.0,)))
        assert nodes.row is not None
        terms = self.law.point(nodes.time, (0.0,), nodes.failed, nodes.survived)[3:]
        a, b, c = (-np.bincount(nodes.row, term).reshape(place.shape) for term in terms)
        matrix = [[a, a * place, b], [a * place, a * place**2, b * place], [b, b * place, c]]
        return np.moveaxis(np.array(matrix), (0, 1), (-2, -1))

    @property
    def gradient(self) -> Array:
        """The gradient of the log quantile at use."""
        return np.array([1.0, 0.0, self.standard_quantile(self.p)])

    @np.errstate(all="ignore")
    def variance(self, place: Array, units: Array) -> Array:
        """Return the large-sample variance of the log quantile at use. Levels are the last axis."""
        total = (self.information(place) * units[..., None, None]).sum(axis=-3)
        bordered = total + np.outer(self.gradient, self.gradient) * total[..., :1, :1]
        ratio = np.linalg.det(bordered) / np.linalg.det(total)  # a singular plan raises no error
        variance = self.sigma**2 * (ratio - 1) / total[..., 0, 0]
        return np.where(variance > 0, variance, np.inf)

    def best(self, n: int, levels: int) -> tuple[Array, Array]:
        """Return the places and the whole units of the plan with the least variance.

        The variance can have a second dip at use, so a grid is searched, and then finer ones.
        """
        middle = MIDDLE_SHARE * (levels == 3)
        ends, kept = np.array([[0, 0.999], [1 / n, 1 - middle - 1 / n]]), [0, 1, 2][:: 4 - levels]
        box = ends
        for points in (81, *[13] * 7):
            low, share = np.linspace(box[:, 0], box[:, 1], points).T
            place = np.stack([low, (1 + low) / 2, np.ones(points)], axis=-1)[:, kept]
            shares = np.stack([share, np.full(points, middle), 1 - middle - share], -1)[:, kept]
            i, j = divmod(int(self.variance(place[:, None], shares).argmin()), points)
            step = 2 * np.diff(box) / (points - 1)
            box = np.clip(np.c_[[low[i], share[j]]] + step * [-1, 1], ends[:, :1], ends[:, 1:])
        return place[i], whole_units(shares[j], n)

    def likelihood(self, place: Array, units: Array) -> tuple[Likelihood, Array]:
        """Return a test's likelihood before it is run, and the true theta."""
        sample = _stopped_at(np.full(len(place), self.stop), units.astype(float))
        design = np.array([np.ones(len(place)), place])
        return regression(self.law, sample, design), np.array([0.0, -self.drop, 0.0])

    def describe(self) -> dict[str, str]:
        """Return the planning values for a report."""
        name = "sigma" if self.family == "lognormal" else "shape"
        degrees = " °C" if self.relation == "arrhenius" else ""
        return {
            "Life": f"{self.law.label}, {name} {self.shape:.6g}",
            "Relation": self.scale.label.format(abs(self.slope)),
            "Use": f"{self.use:g}{degrees}, where {100 * self.failing_at_use:.4g}% would fail "
            f"within the duration of {self.duration:g}",
        }


def whole_units(shares: Array, n: int) -> Array:
    """Share out n units by largest remainders, with at least one at each level."""
    units = np.maximum(np.floor(n * shares + 1e-9), 1).astype(int)
    units[np.argsort(units - n * shares, kind="stable")[: max(n - units.sum(), 0)]] += 1
    while units.sum() > n:
        units[units.argmax()] -= 1
    return units
