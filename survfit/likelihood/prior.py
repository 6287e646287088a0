"""A user's priors, and coordinates in which each is the law of one element of theta.

References
----------
Meeker and Escobar (1998), Statistical Methods for Reliability Data, chapter 14, for a prior that is
given as the range that holds 99% of it.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import special, stats

from survfit.censoring.sample import Sample
from survfit.exceptions import DataError
from survfit.families.family import NaturalParameter
from survfit.formula.design import Built, Design
from survfit.likelihood.coordinates import (
    LINKS,
    Coordinates,
    make_coordinates,
    named_parameters,
    standardise,
    unfitted,
)
from survfit.likelihood.model import Model
from survfit.likelihood.objective import runs
from survfit.utils.options import is_number
from survfit.utils.types import Array

_ENDS = np.array([-np.inf, np.inf])
_RANGE = special.ndtri(0.995)
# A column with less than this share of its size left beside the others is aliased with them.
_ALIASED = 1e-7


class Prior(NamedTuple):
    """The law of one parameter, which is cut off at the ends of that parameter's range."""

    parameter: NaturalParameter
    #: A frozen scipy distribution.
    law: Any
    #: What a summary calls it; empty for the uniform law that a share gets by default.
    text: str = ""

    def value(self, working: Any) -> Array:
        return LINKS[self.parameter.link].inverse(self.parameter.power * working)

    def working(self, value: Any) -> Array:
        return LINKS[self.parameter.link].forward(value) / self.parameter.power

    def log_density(self, working: Array) -> Array:
        """Return it per unit of the working parameter, up to a constant."""
        value = self.value(working)
        slope = LINKS[self.parameter.link].slopes(value)[0]
        return np.asarray(self.law.logpdf(value) + np.log(np.abs(slope)))

    @property
    def support(self) -> Array:
        return np.clip(self.law.support(), *np.sort(self.value(_ENDS)))

    def quantile(self, share: Any) -> Array:
        low, high = self.law.cdf(self.support)
        return np.asarray(self.law.ppf(low + (high - low) * np.asarray(share)))

    def cdf(self, value: Array) -> Array:
        low, high = self.law.cdf(self.support)
        return np.asarray((self.law.cdf(np.clip(value, *self.support)) - low) / (high - low))

    def surprise(self, working: float) -> float:
        """Return the square of a value's normal score, or less if the density there is high.

        It may be high for the parameter or for its working form, as a vague prior's is. Twice its
        log's fall from the peak then stands for the square, which for a normal law it equals.
        """
        at = np.r_[working, self.working(self.quantile(np.linspace(0.001, 0.999, 99)))]
        at = at[np.isfinite(at)]
        logs = np.array([self.log_density(at), self.law.logpdf(self.value(at))])
        falls = np.nanmax(logs, axis=1) - logs[:, 0]
        return float(np.nanmin([special.ndtri(self.cdf(self.value(working))) ** 2, *2 * falls]))


def _from_range(each: NaturalParameter, ends: Any) -> Prior:
    """Return the law that is normal, or lognormal or logit-normal, with 99% between two ends."""
    least, most = np.sort(LINKS[each.link].inverse(_ENDS))
    kind = "normal" if least < 0 else "lognormal" if most > 1 else "logit-normal"
    if not (all(map(is_number, ends)) and least < ends[0] < ends[1] < most):
        inside = {"normal": "finite", "lognormal": "above 0"}.get(kind, "between 0 and 1")
        known = (
            " For a known value, use fixed=." if is_number(ends[0]) and ends[0] == ends[1] else ""
        )
        raise DataError(
            f"The prior of {each.name!r} is a range (low, high) that holds 99% of it, with low < "
            f"high and both {inside}; got {ends!r}.{known}"
        )
    link = {"normal": np.positive, "lognormal": np.log}.get(kind, special.logit)
    low, high = link(np.array(ends, dtype=float))
    mean, sd = (low + high) / 2, (high - low) / (2 * _RANGE)
    if kind == "normal":
        law = stats.norm(mean, sd)
    elif kind == "lognormal":
        law = stats.lognorm(sd, scale=np.exp(mean))
    else:
        law = stats.johnsonsb(-mean / sd, 1 / sd)
    return Prior(each, law, f"{kind}, 99% from {ends[0]:.6g} to {ends[1]:.6g}")


def _read(each: NaturalParameter, given: Any) -> Prior:
    if isinstance(given, tuple) and len(given) == 2:
        return _from_range(each, given)
    # scipy's newer laws, such as Normal, are left out since some lose their parameters in a pickle.
    if not isinstance(getattr(given, "dist", None), stats.rv_continuous):
        known = " For a known value, use fixed=." if is_number(given) else ""
        raise DataError(
            f"The prior of {each.name!r} must be a range such as (1.5, 3), or a frozen continuous "
            f"scipy law such as stats.norm(2, 0.3) or stats.uniform(1, 2); got {given!r}.{known}"
        )
    prior = Prior(each, given)
    if np.ndim(given.support()) != 1 or np.isnan(given.support()).any():
        raise DataError(f"The prior of {each.name!r} must be one law, with valid parameters.")
    kept = np.diff(given.cdf(prior.support))[0]
    if not kept > 0.5:
        raise DataError(
            f"{each.name!r} must be {LINKS[each.link].domain}, but only {kept:.0%} of its prior is."
        )
    cut = f", without the {1 - kept:.2g} of it that is out of range" if kept < 0.999 else ""
    low, high = prior.quantile([0.005, 0.995])
    return prior._replace(text=f"{given.dist.name}{cut}, 99% from {low:.4g} to {high:.4g}")


@np.errstate(all="ignore")
def read_priors(
    model: Model, designs: Sequence[Design | None], options: Mapping[str, Any]
) -> list[Prior]:
    """Return the priors of the option `prior`. A share that has none gets the uniform law."""
    given, plain = options["prior"], unfitted(model, designs)
    fixed = {
        each.source for each in named_parameters(model, designs, options["fixed"] or (), "fixed")
    }
    priors = [_read(p, given[p.name]) for p in named_parameters(model, designs, given, "prior")]
    for each in (prior.parameter for prior in priors if prior.parameter.source in fixed):
        raise DataError(f"{each.name!r} is fixed, so it can't have a prior too.")
    taken = fixed | {each.parameter.source for each in priors}
    for i, (name, link) in enumerate(zip(plain.names, plain.links, strict=True)):
        if i not in taken and np.isfinite(LINKS[link].inverse(_ENDS)).all():
            priors.append(Prior(NaturalParameter(name, i, 1, link), stats.uniform()))
    return priors


def prior_coordinates(
    model: Model,
    designs: Sequence[Design | None],
    built: Sequence[Built | None],
    sample: Sample,
    fixed: Any,
    priors: Sequence[Prior],
) -> Coordinates:
    """Standardise the columns that have no prior, and take them out of those that have one.

    A coefficient with a prior is then one element of theta, and its column may be aliased with the
    others: nothing is left of it, and its posterior is its prior.
    """
    spans = runs(unfitted(model, designs).counts)
    sources, roots = [each.parameter.source for each in priors], np.sqrt(sample.units)

    def whiten(i: int, free: Array, names: list[str]) -> Array:
        matrix, block = cast(Built, built[i]).matrix[free], np.zeros((len(names), len(names)))
        known = np.isin(spans[i].start + np.flatnonzero(free), sources)
        flat, own = np.flatnonzero(~known), np.flatnonzero(known)
        try:
            white = standardise(matrix[flat], [names[j] for j in flat])
        except DataError as error:
            raise DataError(f"{error} Or give their coefficients a prior.") from None
        block[flat[:, None], flat] = white
        others, columns = white.T @ matrix[flat] * roots, matrix[own] * roots
        slopes = np.linalg.lstsq(others.T, columns.T)[0]
        size, left = (np.linalg.norm(v, axis=1) for v in (columns, columns - slopes.T @ others))
        size = np.where(left > _ALIASED * size, left, size) / np.linalg.norm(roots)
        block[own, own] = 1 / np.where(size > 0, size, 1.0)
        block[flat[:, None], own] = -white @ slopes * block[own, own]
        return block

    return make_coordinates(model, designs, fixed, whiten, float(sample.time[0]))
