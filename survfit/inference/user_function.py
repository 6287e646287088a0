"""A user's function of the named parameters, as an estimand."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy import special

from survfit.exceptions import DataError
from survfit.inference.estimand import Estimand, Function
from survfit.inference.methods.wald import standard_errors
from survfit.optimize.linalg import upper_root
from survfit.optimize.quadrature import sobol
from survfit.utils.options import listing, nearest
from survfit.utils.parallel import generator
from survfit.utils.types import Array

# The directions from the estimate in which a function is tried, and the points along each.
_RAYS, _STEPS = 32, 33
# A predictor's natural unit, in standard errors. Differences are taken over a small share of it.
_UNIT = 10.0


class _Parameters(Mapping[str, Array]):
    """What a function is given. It records which names are read."""

    def __init__(self, values: Mapping[str, Array]) -> None:
        self._values, self.read = values, dict[str, None]()

    def __getitem__(self, name: str) -> Array:
        if name not in self._values:
            raise _UnknownNameError(name)
        self.read[name] = None
        return self._values[name].copy()

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


class _UnknownNameError(KeyError):
    pass


class UserFunction:
    """A function of a mapping from the parameters' names to arrays, with its errors explained."""

    def __init__(self, label: Any, function: Any, estimates: Mapping[str, float]) -> None:
        if not callable(function):
            raise DataError(
                f"parm[{label!r}] must be a function of the parameters, such as lambda p: "
                f"2 * p[{next(iter(estimates))!r}]; got {function!r}."
            )
        self.label, self.function, self.estimates = label, function, estimates
        given = _Parameters({name: np.full(3, value) for name, value in estimates.items()})
        self.estimate = float(self._call(given, 3)[0])
        #: The parameters that it reads.
        self.names = list(given.read)
        if not self.names:
            raise DataError(f"The function {label!r} reads no parameter from its argument.")

    @np.errstate(all="ignore")
    def _call(self, given: _Parameters, size: int) -> Array:
        start = f"The function {self.label!r}"
        try:
            found = np.asarray(self.function(given))
        except _UnknownNameError as error:
            (name,), known = error.args, list(self.estimates)
            raise DataError(
                f"{start} asks for {name!r}, which is no parameter.{nearest(name, known)} The "
                f"parameters are {listing(known, 20)}."
            ) from None
        except Exception as error:
            raise DataError(
                f"{start} failed with {type(error).__name__}: {str(error).rstrip('.')}. It gets "
                "an array for each parameter, as p[name], so use numpy's functions in it, and "
                "np.where in place of if."
            ) from error
        if found.dtype.kind not in "fiu" or (given.read and found.shape != (size,)):
            raise DataError(
                f"{start} must return one number for each element of its parameters' arrays; for "
                f"{size} it returned {found.dtype} of shape {found.shape}."
            )
        return np.broadcast_to(found.astype(float), size)

    def __call__(self, values: Mapping[str, Array]) -> Array:
        """Return its values, given arrays of any shape for the parameters that vary."""
        shape = np.broadcast_shapes(*map(np.shape, values.values()))
        known: dict[str, Any] = {**self.estimates, **values}
        flat = {name: np.broadcast_to(each, shape).reshape(-1) for name, each in known.items()}
        return self._call(_Parameters(flat), int(np.prod(shape))).reshape(shape)

    def along(self, values: Mapping[str, Array]) -> Array:
        """Return its values along paths that run down the first axis; refuse any gap or pole."""
        found = self(values)
        for place in np.linspace(0, found.size - 1, 5).astype(np.intp):
            alone = self({name: each.flat[[place]] for name, each in values.items()})
            if not np.allclose(alone, found.flat[place], 1e-6, 0, equal_nan=True):
                raise DataError(
                    f"The function {self.label!r} must work on each element of its arrays by "
                    "itself, but its value for one depends on the others. Use np.where in place of "
                    "if, and np.maximum in place of max."
                )
        bad, size = ~np.isfinite(found), np.abs(found)
        # At a pole the sign changes between two values that are larger than their neighbours.
        swells = (size[1:-2] > size[:-3]) & (size[2:-1] > size[3:])
        bad[1:-2] |= swells & (np.sign(found[1:-2]) == -np.sign(found[2:-1]))
        if not bad.any():
            return found
        place = tuple(np.argwhere(bad)[0])
        where = ", ".join(f"{name} = {each[place]:.4g}" for name, each in values.items())
        fault = "passes through infinity near" if np.isfinite(found[place]) else None
        raise DataError(
            f"The function {self.label!r} must be finite wherever the data allow the parameters to "
            f"be, but it {fault or f'is {found[place]} at'} {where}. A ratio, a log or a root has "
            "no limits unless what is under it is clearly away from 0."
        )

    def image(self, name: str, lower: float, upper: float) -> Array:
        """Return its least and greatest values between two limits of the one parameter it reads."""
        if np.isfinite([lower, upper]).all():
            inside = np.linspace(lower, upper, 2001)[1:-1]
        else:
            origin = next((v for v in (lower, upper, self.estimates[name]) if np.isfinite(v)), 1.0)
            steps = (abs(origin) or 1.0) * np.geomspace(1e-6, 1e2, 500)
            inside = origin + np.r_[-steps[::-1], steps]
            inside = inside[(inside > lower) & (inside < upper)]
        ends = self({name: np.array([lower, upper])})
        if np.isnan(ends[np.isinf([lower, upper])]).any():  # as inf / inf is
            ends = self({name: np.clip([lower, upper], -1e100, 1e100)})
        values = np.r_[self.along({name: inside}), ends]
        return np.array([np.nanmin(values), np.nanmax(values)])

    @np.errstate(all="ignore")
    def estimand(
        self, parameters: Estimand, theta: Array, cov: Array, z: float, linear: bool
    ) -> Estimand:
        """Return it as an estimand, given those of its `names`. It is tried z standard errors out.

        A search needs a psi that is nearly linear and of about unit size, and its limits don't
        depend on which. So unless it is to be `linear`, psi is asinh(value / c): like the log for a
        function that keeps its sign, yet defined on both sides of 0.
        """
        k, size = parameters.loading.shape[1:]
        loading = parameters.loading.reshape(-1, size)
        each = {name: parameters.take([i]) for i, name in enumerate(self.names)}

        def named(predictors: Array) -> dict[str, Array]:
            blocks = np.reshape(predictors, (-1, k, *np.shape(predictors)[1:]))
            pairs = zip(each.items(), blocks, strict=True)
            return {name: own.reported(own.at(block)) for (name, own), block in pairs}

        base = np.zeros(len(loading)) if parameters.base is None else parameters.base.ravel()
        among = loading @ cov @ loading.T
        rays = special.ndtri(sobol(_RAYS, len(loading), generator(0)))
        rays = np.vstack([rays / np.linalg.norm(rays, axis=1)[:, None], np.eye(len(loading))])
        moves = (np.vstack([rays, -rays]) @ upper_root(among).T).T
        steps = abs(z) * np.linspace(0, 1, _STEPS)[:, None]
        values = self.along(named((base + loading @ theta)[:, None, None] + moves[:, None] * steps))
        units = [_UNIT * error or 1.0 for error in np.sqrt(np.diag(among))]
        middle, sizes = values[0, 0], np.abs(values[values != 0])
        c = sizes.max(initial=0.0) or 1.0
        if len(sizes) and not linear and ((values >= 0).all() or (values <= 0).all()):
            c = max(sizes.min(), 1e-100 * c)
        link, back = (np.positive, np.positive) if linear else (np.arcsinh, np.sinh)

        def scaled(origin: float, unit: float) -> Estimand:
            return Function(
                loading[None],
                lambda psi: c * back(origin + unit * psi),
                lambda predictors: (link(self(named(predictors)) / c) - origin) / unit,
                base=base[None],
                arbitrary=True,
                sizes=lambda _: units,
            )

        (origin,), (se,) = standard_errors(scaled(0.0, 1.0), theta, cov)
        spread = np.ptp(link(values / c))
        if np.ptp(values) > 1e-13 * abs(middle) and not se > 1e-4 * spread and not (linear and se):
            raise DataError(
                f"The function {self.label!r} has no slope at the estimate, as a step or a square "
                "at 0 hasn't, so no limits can be found. Give a smooth one that rises or falls; "
                "for a chance that is all but 1, give its complement."
            )
        return scaled(origin, se or 1.0)


#: What `confint` takes in place of names.
Functions = Mapping[Any, Callable[[Mapping[str, Array]], Any]]
