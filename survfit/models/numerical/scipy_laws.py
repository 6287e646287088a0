"""Any scipy distribution on the positive line as an accelerated life model."""

import copy
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats

from survfit.exceptions import DataError
from survfit.families.catalogue import get_family
from survfit.families.family import FAMILIES, Family, NaturalParameter
from survfit.likelihood.coordinates import LINKS
from survfit.likelihood.distribution import Eta
from survfit.likelihood.loglik import Likelihood
from survfit.likelihood.model import Model, Parameter
from survfit.models.location_scale.model import LocationScale, least_squares, starting_theta
from survfit.models.numerical.model import NumericalModel, grid_of
from survfit.utils.options import listing, nearest
from survfit.utils.types import Array


class ScipyModel(NumericalModel):
    """An accelerated life model: a scipy distribution whose scale is exp(x'b)."""

    def __init__(self, family: Any, **scales: Any) -> None:
        self.family, self.scales, self.name, self.label = family, scales, family.name, family.name
        names = [name.strip() for name in (family.shapes or "").split(",") if name]
        valid = [*filter(self._valid, itertools.product([1.3, 0.4], repeat=len(names)))]
        if not valid:
            raise DataError(
                f"family must be a distribution on the positive line, from 0 to infinity, and "
                f"{family.name} is not."
            )
        self.parameters = [Parameter("mu", driven=True)]
        for i, name in enumerate(names):
            negative = self._valid([*valid[0][:i], -0.7, *valid[0][i + 1 :]])
            self.parameters.append(Parameter(name, "identity" if negative else "log"))
        self.textbook = [NaturalParameter("scale", 0, 1)]
        self.shift = (1.0, *[0.0] * len(names))

    def _valid(self, shapes: Sequence[float]) -> bool:
        """Whether scipy takes these shapes. An end that they move, as genpareto's, is allowed."""
        with np.errstate(all="ignore"):
            lower, upper = self.family.support(*shapes)
        return bool(lower == 0 and (upper == np.inf or min(shapes, default=0) < 0 < upper))

    def _shapes(self, eta: Eta) -> list[Array]:
        return [LINKS[p.link].inverse(v) for p, v in zip(self.parameters[1:], eta[1:], strict=True)]

    def function(self, name: str, y: Any, eta: Eta) -> Array:
        r = y - eta[0]
        method = {"log_density": "logpdf", "log_survivor": "logsf", "log_cdf": "logcdf"}[name]
        value = getattr(self.family, method)(np.exp(r), *self._shapes(eta))
        # Where no shape is valid, some laws return an array of another shape.
        value = np.broadcast_to(value, np.broadcast(y, *eta).shape)
        return np.asarray(value + r if name == "log_density" else value)

    def frozen(self, eta: Eta) -> Any:
        return self.family(*self._shapes(eta), scale=np.exp(eta[0]))

    def trials(self, likelihood: Likelihood) -> Array:
        """Try a grid of shapes, each with the least squares fit moved to its own quantiles."""
        (beta,), (residuals,), constant = least_squares(likelihood)
        choices = {"log": [0.1, -1.5, 1.0, 2.0, -3.0, 3.5], "identity": [0.9, -0.4, 0.1, 3.0, -2.0]}
        grid = grid_of([[0.0], *(choices[each.link] for each in self.parameters[1:])])
        for i, width in enumerate(likelihood.widths):
            grid[i] = np.mean(likelihood.offsets[i]) if i and width == 0 else grid[i]
        grid, model = np.unique(grid, axis=1), copy.copy(self)
        model.scales = {"eta": [0.0], "y": 0.0, "spread": 1.0}
        summary, failures = likelihood.summary, residuals[likelihood.sample.events > 0]
        hazard = -np.log1p(-0.5 * summary.n_events / summary.n_units)
        centre = np.median(failures) - model.quantile(hazard, grid)
        return starting_theta(likelihood, beta + centre * constant, list(grid[1:, :, 0]))

    def start(self, likelihood: Likelihood) -> Array:
        beta, _, constant = least_squares(likelihood)
        eta, y = self.scales["eta"], self.scales["y"]
        shapes = [np.full(len(beta), each) for each in eta[1:]]
        return starting_theta(likelihood, beta + (eta[0] - y) * constant, shapes)

    def equation(self, time: str, predictors: Mapping[int, str]) -> str:
        shapes = ", ".join(each.name for each in self.parameters[1:])
        return f"log({time}) = {predictors[0]} + log(X), X {self.label}({shapes}) with unit scale"


def model_of(family: Any, **learnt: Any) -> Model:
    """Return the model of one of survfit's families or of a scipy distribution, or of its name."""
    if isinstance(family, Family) or (isinstance(family, str) and family in FAMILIES):
        return LocationScale(get_family(family))
    found = getattr(stats, family, None) if isinstance(family, str) else family
    if isinstance(found, stats.rv_continuous):
        return ScipyModel(found, **learnt)
    frozen = " without its parameters" if hasattr(found, "dist") else ""
    raise DataError(
        f"family must be one of {listing(FAMILIES)}, or a continuous scipy distribution{frozen}, "
        f"such as scipy.stats.invgauss; got {family!r}.{nearest(family, FAMILIES)}"
    )
