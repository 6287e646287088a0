"""The solver's coordinates: orthogonal columns of unit size, with the fixed parameters left out."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import special
from scipy.linalg import lapack

from survfit.censoring.sample import Sample
from survfit.exceptions import DataError
from survfit.families.family import NaturalParameter
from survfit.formula.design import Built, Design
from survfit.likelihood.loglik import CHUNK, Likelihood
from survfit.likelihood.model import Model
from survfit.likelihood.objective import joined, runs
from survfit.utils.arrays import slices
from survfit.utils.options import choose, is_number, listing
from survfit.utils.types import Array

# Past this condition number a column keeps fewer than five digits of its own.
_ALIASED = 1e11


def triangle(rows: Array) -> Array:
    """Return the square R of a QR factorisation. Stacking such R's combines sets of rows."""
    width = rows.shape[1]
    if len(rows) < width:
        rows = np.vstack([rows, np.zeros((width - len(rows), width))])
    return np.triu(lapack.dgeqrf(rows)[0][:width]) if width else np.empty((0, 0))


def design_triangle(matrix: Array) -> Array:
    """Return R for a design of shape (columns, rows), a chunk of rows at a time."""
    parts = [triangle(matrix[:, rows].T) for rows in slices(matrix.shape[1], CHUNK)]
    return parts[0] if len(parts) == 1 else triangle(np.vstack(parts))


def _inverse(r: Array) -> Array | None:
    """Return R's inverse, or None if the columns are aliased."""
    if not len(r):
        return r
    scale = np.abs(r).max(axis=0)
    if not scale.all():
        return None
    inverse, singular = lapack.dtrtri(r / scale)
    return None if singular or not np.abs(inverse).max() < _ALIASED else inverse / scale[:, None]


def whitening(r: Array, rows: float, names: list[str]) -> Array:
    """Return T such that design @ T has orthogonal columns of mean square 1; refuse aliasing."""
    inverse = _inverse(r)
    if inverse is None:
        raise DataError(_aliasing(r, rows, names))
    return inverse * (np.sqrt(rows) * np.sign(np.diag(r)))


def standardise(matrix: Array, names: list[str], ridge: Array | None = None) -> Array:
    """Return the `whitening` of a design, given the root of each column's ridge penalty."""
    rows = matrix.shape[1]
    if not len(matrix):
        return np.empty((0, 0))
    if ridge is None and rows > 4 * CHUNK:  # a spread of the rows serves, if it has full rank
        some = matrix[:, :: rows // CHUNK]
        r = design_triangle(some)
        inverse = _inverse(r)
        if inverse is not None and np.abs(inverse * np.abs(r).max(axis=0)[:, None]).max() < 1e6:
            return whitening(r, some.shape[1], names)
    r = design_triangle(matrix)
    return whitening(r if ridge is None else triangle(np.vstack([r, np.diag(ridge)])), rows, names)


def _aliasing(r: Array, rows: float, names: list[str]) -> str:
    if rows < len(names):
        return (
            f"The model has {len(names)} coefficients but only {rows:.0f} rows (n_samples="
            f"{rows:.0f}). Use fewer terms or a penalty=; a factor with a level for every row "
            "may be an ID."
        )
    kept: list[int] = []
    problems, scale = [], np.abs(r).max(axis=0)
    for j, name in enumerate(names):
        if _inverse(triangle(r[:, [*kept, j]])) is not None:
            kept.append(j)
        elif not scale[j]:
            problems.append(f"{name!r} is 0 in every row")
        else:
            weights = np.linalg.lstsq(r[:, kept] / scale[kept], r[:, j] / scale[j])[0]
            parents = [names[i] for i, w in zip(kept, weights, strict=True) if abs(w) > 1e-7]
            aliased = f"is aliased with (a linear combination of) {listing(parents)}"
            problems.append(f"{name!r} {'is constant' if parents == ['Intercept'] else aliased}")
        if len(problems) == 5:
            break
    return f"Some effects can't be told apart: {'; '.join(problems)}. Leave such columns out."


class Link(NamedTuple):
    """The way from a parameter's range to the whole line, and back."""

    forward: Callable[[Any], Array]
    inverse: Callable[[Array], Array]
    #: The first two derivatives of `inverse`, given the parameter itself.
    slopes: Callable[[Array], tuple[Any, Any]]
    domain: str
    #: The working value below which `inverse` no longer changes.
    floor: float = -np.inf


LINKS = {
    "identity": Link(np.positive, np.positive, lambda v: (1.0, 0.0), "a finite number"),
    "log": Link(np.log, np.exp, lambda v: (v, v), "a finite number above 0"),
    "logit": Link(
        special.logit,
        special.expit,
        lambda v: (v * (1 - v), v * (1 - v) * (1 - 2 * v)),
        "strictly between 0 and 1",
    ),
}


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The three forms of a model's parameters.

    The solver's theta goes with standardised designs. The working parameters,
    ``origin + transform @ theta``, go with the user's columns and the links. The reported ones
    are those with each parameter that has no design taken out of its link.
    """

    names: list[str]
    #: Shape (names, theta). The row of a fixed parameter is 0.
    transform: Array
    origin: Array
    links: list[str]
    #: How many of the names belong to each of the model's parameters.
    counts: list[int]

    @cached_property
    def spans(self) -> list[slice]:
        """Where each of the model's parameters lies among the names."""
        return runs(self.counts)

    @cached_property
    def free(self) -> Array:
        return np.asarray(self.transform.any(axis=1))

    @cached_property
    def slices(self) -> list[slice]:
        """Where each of the model's parameters lies in theta."""
        if self.transform.shape[0] == self.transform.shape[1]:
            return self.spans
        return runs(int(self.free[span].sum()) for span in self.spans)

    @property
    def free_names(self) -> list[str]:
        return [name for name, free in zip(self.names, self.free, strict=True) if free]

    @cached_property
    def linked(self) -> list[tuple[int, Link]]:
        """The place and link of each reported parameter that isn't its working form."""
        return [(i, LINKS[link]) for i, link in enumerate(self.links) if link != "identity"]

    def working(self, theta: Array) -> Array:
        """Return the working parameters, along the last axis."""
        return self.origin + theta @ self.transform.T

    def reported(self, theta: Array) -> Array:
        """Return the reported parameters, along the last axis."""
        values = self.working(theta)
        for i, link in self.linked:
            values[..., i] = link.inverse(values[..., i])
        return values

    def theta(self, reported: Any) -> Array:
        """Return the solver's theta for reported parameters."""
        working = np.array(reported, dtype=float)
        for i, link in self.linked:
            working[..., i] = link.forward(working[..., i])
        return np.linalg.solve(self.transform[self.free], (working - self.origin).T[self.free]).T

    def slopes(self, theta: Array) -> Array:
        """Return the first two derivatives of each reported parameter in its working form."""
        values, slopes = self.reported(theta), np.outer([1.0, 0.0], np.ones(len(self.names)))
        for i, link in self.linked:
            slopes[:, i] = link.slopes(values[i])
        return slopes

    def jacobian(self, theta: Array) -> Array:
        """Return the derivatives of the reported parameters (rows) in theta (columns)."""
        return self.slopes(theta)[0][:, None] * self.transform

    def comparable(self) -> Array:
        """Return the map from theta to the free parameters, each times its column's size."""
        transform = self.transform[self.free]
        columns = np.linalg.inv(transform)
        # Below its first row, this triangle holds what each column has beside the first.
        sizes = np.linalg.norm(columns[1:], axis=0)
        return transform * np.where(sizes > 0, sizes, np.abs(columns[0]))[:, None]

    def likelihood(self, model: Model, sample: Sample, built: Sequence[Built | None]) -> Likelihood:
        """Return the likelihood of some rows in these coordinates, overwriting `built`."""
        designs: list[Array | None] = []
        offsets = {}
        for i, (each, span, part) in enumerate(zip(built, self.spans, self.slices, strict=True)):
            origin, block = self.origin[span], self.transform[span, part]
            if each is None:
                designs.append(None if block.size else np.empty((0, len(sample))))
                offset = origin[0] if origin[0] or not block.size else None
            else:
                matrix, offset = each.matrix, each.offset
                if origin.any():
                    offset = origin @ matrix + (0.0 if offset is None else offset)
                for rows in slices(matrix.shape[1], CHUNK):
                    matrix[: block.shape[1], rows] = block.T @ matrix[:, rows]
                designs.append(matrix[: block.shape[1]])
            if offset is not None:
                offsets[i] = offset
        return Likelihood(model, sample, designs, offsets)

    def restrict(self, span: slice, prefix: str = "") -> "Coordinates":
        """Return the coordinates of a run of the parameters, with `prefix` off their names."""
        rows, columns = joined(self.spans[span]), joined(self.slices[span])
        names = [name.removeprefix(prefix) for name in self.names[rows]]
        rest = self.origin[rows], self.links[rows], self.counts[span]
        return Coordinates(names, self.transform[rows, columns], *rest)

    def state(self) -> dict[str, Any]:
        arrays = {"transform": self.transform, "origin": self.origin}
        return {"names": self.names, "links": self.links, "counts": self.counts, **arrays}


def natural_parameters(
    model: Model, designs: Sequence[Design | None], spans: Sequence[slice]
) -> dict[str, NaturalParameter]:
    """Return the textbook parameters that are free of covariates, each with its place as source."""
    plain = [
        d is None or (d.constant and p.driven)
        for d, p in zip(designs, model.parameters, strict=True)
    ]
    return {
        t.name: t._replace(source=spans[t.source].start) for t in model.textbook if plain[t.source]
    }


def unfitted(model: Model, designs: Sequence[Design | None]) -> Coordinates:
    """Name the reported parameters. A covariate that is called like another of them gets quoted."""
    taken = {each.prefix + each.name for each in model.parameters if not each.driven}
    taken |= {each.name for each in model.textbook if not model.parameters[each.source].driven}
    names, links = [], []
    for each, design in zip(model.parameters, designs, strict=True):
        if design is None:
            names.append(each.prefix + each.name)
            links.append(each.link)
            continue
        if not each.driven and (design.offsets or not design.names):
            option = "scale_formula" if model.has_sigma or each.link == "log" else "A formula"
            raise DataError(
                f"{option} for {each.name!r} needs at least one column, and takes no offset()."
            )
        label = each.label
        names += [label + (f"Q({n!r})" if label + n in taken else n) for n in design.names]
        links += ["identity"] * len(design.names)
    if not names:
        raise DataError("The formula leaves no parameter to estimate.")
    counts = [1 if design is None else len(design.names) for design in designs]
    return Coordinates(names, np.eye(len(names)), np.zeros(len(names)), links, counts)


def named_parameters(
    model: Model, designs: Sequence[Design | None], names: Iterable[Any], option: str
) -> list[NaturalParameter]:
    """Look up the names in an option, "fixed" or "prior". Each gets a link and a power of it."""
    plain = unfitted(model, designs)
    known = natural_parameters(model, designs, plain.spans)
    for i, name in enumerate(plain.names):
        known[name] = NaturalParameter(name, i, 1, plain.links[i])
    found: dict[int, NaturalParameter] = {}
    for name in names:
        if name not in known and name in {each.name for each in model.textbook}:
            cannot, cure = ("be fixed", "Fix") if option == "fixed" else ("have a prior", "Name")
            raise DataError(
                f"{name!r} can't {cannot}, as it depends on covariates. {cure} its coefficients "
                f"instead: the parameters are {listing(known)}."
            )
        each = known[choose(f"Each name in {option}", name, known)]
        if each.source in found:
            other = found[each.source].name if name == plain.names[each.source] else name
            raise DataError(
                f"{option} gives {plain.names[each.source]!r} twice, once as {other!r}."
            )
        found[each.source] = each if each.power else each._replace(power=1, link="identity")
    return list(found.values())


@np.errstate(all="ignore")
def _fixed_values(model: Model, designs: Sequence[Design | None], fixed: Any) -> dict[int, float]:
    """Return the working value of each fixed parameter, by its place."""
    if not isinstance(fixed, Mapping):
        raise DataError(f'fixed must be a dict, such as {{"shape": 2}}; got {fixed!r}.')
    values: dict[int, float] = {}
    for each in named_parameters(model, designs, fixed, "fixed"):
        link, value = LINKS[each.link], fixed[each.name]
        if not (is_number(value) and np.isfinite(link.forward(np.float64(value)))):
            raise DataError(f"The fixed {each.name!r} must be {link.domain}; got {value!r}.")
        values[each.source] = float(link.forward(np.float64(value))) / each.power
    return values


def make_coordinates(
    model: Model,
    designs: Sequence[Design | None],
    fixed: Any,
    whiten: Callable[[int, Array, list[str]], Array],
    first_y: float,
) -> Coordinates:
    """Fix some parameters, and standardise the rest.

    ``whiten(i, free, names)`` is the `whitening` of the free columns of design i. A location that
    is not of log time is measured from `first_y`, since the data may lie far from 0.
    """
    plain = unfitted(model, designs)
    transform, origin, free = plain.transform, plain.origin, np.ones(len(plain.names), dtype=bool)
    if model.location and not model.log_time and cast(Design, designs[0]).intercept:
        origin[0] = first_y
    if fixed is not None:
        for place, value in _fixed_values(model, designs, fixed).items():
            origin[place], free[place] = value, False
    for i, (design, span) in enumerate(zip(designs, plain.spans, strict=True)):
        if design is not None and free[span].all():
            transform[span, span] = whiten(i, free[span], design.names)
        elif design is not None:
            places = span.start + np.flatnonzero(free[span])
            names = [design.names[j - span.start] for j in places]
            transform[places[:, None], places] = whiten(i, free[span], names)
    return plain if fixed is None else replace(plain, transform=transform[:, free])


def ridge_roots(penalty: float, design: Design, deviations: Array) -> Array:
    """Return the root of each column's penalty, given the columns' standard deviations."""
    return np.sqrt(penalty) * deviations * (np.arange(len(deviations)) >= design.intercept)


def penalty_matrix(coordinates: Coordinates, roots: Mapping[int, Array], y_unit: float) -> Array:
    """Return the ridge penalty in theta, from the `ridge_roots` of each penalised design."""
    transform, spans = coordinates.transform, coordinates.spans
    rows = np.vstack([root[:, None] * transform[spans[i]] for i, root in roots.items()])
    return rows.T @ rows / y_unit**2
