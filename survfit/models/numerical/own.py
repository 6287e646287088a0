"""The model of a `LifeModel`: the user's own functions, checked as they are called."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from survfit.exceptions import DataError
from survfit.families.family import NaturalParameter
from survfit.likelihood.coordinates import LINKS
from survfit.likelihood.distribution import Eta
from survfit.likelihood.loglik import Likelihood
from survfit.likelihood.model import Model, Parameter
from survfit.models.numerical.model import NumericalModel, grid_of
from survfit.utils.options import choose, listing
from survfit.utils.types import Array


class OwnModel(NumericalModel):
    """The model of a `LifeModel`, whose functions take a time and the parameters by name."""

    def __init__(self, owner: Any, **scales: Any) -> None:
        self.owner, self.scales = owner, scales
        self.name = self.label = type(owner).__name__
        links = getattr(owner, "parameters", None)
        if not (isinstance(links, Mapping) and links and all(isinstance(k, str) for k in links)):
            raise DataError(
                f"{self.label} needs its parameters by name and link, as in parameters = "
                f'{{"rate": "log"}}.'
            )
        self.parameters = [
            Parameter(name, choose(f"The link of {name!r}", link, LINKS), driven=not i)
            for i, (name, link) in enumerate(links.items())
        ]
        self.textbook = [
            NaturalParameter(each.name, i, int(each.link != "identity"), each.link)
            for i, each in enumerate(self.parameters)
        ]

    def function(self, name: str, y: Any, eta: Eta) -> Array | None:
        method = getattr(self.owner, name, None)
        if method is None and name == "log_cdf":
            return None
        y, *eta = np.broadcast_arrays(y, *eta)
        for i, unit in enumerate(self.scales.get("units", ())):
            # A formula is often 0 / 0 where a parameter is 0, which is just the value to test.
            gap = 1e-5 * unit * (self.parameters[i].link == "identity")
            near = np.abs(eta[i]) < gap
            if near.any():
                sides = ([*eta[:i], np.where(near, v, eta[i]), *eta[i + 1 :]] for v in (-gap, gap))
                below, above = (cast(Array, self.function(name, y, each)) for each in sides)
                return np.where(near, below + (above - below) * (eta[i] + gap) / (2 * gap), below)
        values = {
            p.name: LINKS[p.link].inverse(v).ravel()
            for p, v in zip(self.parameters, eta, strict=True)
        }
        try:
            result = np.asarray(cast(Any, method)(np.exp(y).ravel(), **values), dtype=float)
        except Exception as error:
            raise DataError(
                f"{self.label} needs a method {name}(self, t, {', '.join(values)}) that takes "
                "numpy arrays. "
                f"{'It has none.' if method is None else f'Calling it failed: {error}'}"
            ) from error
        if result.shape != (y.size,):
            raise DataError(
                f"{self.label}.{name} must return one value for each time, and not their sum; it "
                f"returned the shape {result.shape} for {y.size:,} times."
            )
        return result.reshape(y.shape) + (y if name == "log_density" else 0.0)

    def trials(self, likelihood: Likelihood) -> Array:
        """Try the user's start, or else each parameter as a time, a rate or a pure number."""
        y = likelihood.sample.time[likelihood.sample.events > 0]
        if hasattr(self.owner, "start"):
            return likelihood.nearest(self._own_start(np.exp(y)))
        middle, sd = y.mean(), y.std() or 1.0
        time = np.exp(middle)
        choices = {
            "log": [middle, -middle, 0.1, np.log(sd), -np.log(sd), middle + 3, -middle - 3],
            "identity": [middle, -middle, 0.9, time, sd * time, 0.5 / time, -0.1 / time],
            "logit": [-2.0, 0.1, 2.0],
        }
        return likelihood.nearest(grid_of([choices[each.link] for each in self.parameters]))

    def _own_start(self, times: Array) -> Array:
        given, names = self.owner.start(times), [each.name for each in self.parameters]
        values = np.ravel(
            [given.get(n, np.nan) for n in names] if isinstance(given, Mapping) else given
        )
        pairs = zip(self.parameters, values.astype(float), strict=False)
        eta = np.array([LINKS[each.link].forward(value) for each, value in pairs])
        if len(values) != len(names) or not np.isfinite(eta).all():
            raise DataError(
                f"{self.label}.start must return a value within the range of each of "
                f"{listing(names)}, in a dict or in that order; got {given!r}."
            )
        # A function may be 0 / 0 just at a round start, so two points beside it are tried too.
        return (eta[:, None] + np.array([0.0, 1e-3, 1e-3 / times.mean()]))[..., None]

    def equation(self, time: str, predictors: Mapping[int, str]) -> str:
        first, names = self.parameters[0], ", ".join(each.name for each in self.parameters)
        left = first.name if first.link == "identity" else f"{first.link}({first.name})"
        return f"{time} ~ {self.label}({names}); {left} = {predictors[0]}"

    def same_as(self, other: Model) -> bool:
        return isinstance(other, OwnModel) and type(other.owner) is type(self.owner)
