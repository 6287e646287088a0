"""The fit of a regression with `prior=`."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from survfit.exceptions import DataError, NoMaximumError, held_warnings, warn
from survfit.inference.estimand import Estimand
from survfit.inference.posterior_draws import (
    conflict,
    find_modes,
    improper,
    posterior_draws,
    rival_mode,
)
from survfit.inference.quantiles import quantiles
from survfit.likelihood.coordinates import Coordinates
from survfit.likelihood.fit import Fit
from survfit.likelihood.model import Model
from survfit.likelihood.posterior import Posterior
from survfit.models.numerical.model import NumericalModel
from survfit.optimize.linalg import inverse
from survfit.utils.options import listing, only_mle
from survfit.utils.types import Array

# A conflict is declared at the level that a prior's range leaves out.
_CONFLICT = 0.01
_TWO_MODES = (
    "The posterior has another peak far from the one that was sampled, and the limits leave it "
    "out. They may be far too narrow."
)


def check_prior(options: dict[str, Any], in_memory: bool) -> bool:
    """Refuse what can't go with a prior, and say whether there is one. Ranges become tuples."""
    prior = options.get("prior")
    if not isinstance(prior, Mapping | None):
        raise DataError(f'prior must be a dict, such as {{"shape": (1.5, 3)}}; got {prior!r}.')
    if not prior:
        return False
    only_mle(options, ["observed"], "can't go with a prior, which needs the likelihood itself. Use")
    if options["penalty"]:
        raise DataError("A penalty is a prior of a kind, so give one or the other.")
    if not in_memory:
        raise DataError("A prior needs all the rows in memory. Fit a pandas frame, by .compute().")
    if not isinstance(options["fixed"], Mapping | None):
        raise DataError(f'fixed must be a dict, such as {{"shape": 2}}; got {options["fixed"]!r}.')
    listed = {name: each for name, each in prior.items() if isinstance(each, list | np.ndarray)}
    options["prior"] = {
        **prior,
        **{name: tuple(np.ravel(np.array(each, object)).tolist()) for name, each in listed.items()},
    }
    return True


def _differenced(model: Model) -> bool:
    return isinstance(model, NumericalModel) or any(map(_differenced, model.parts))


def starting_fits(
    maximum: Callable[[dict[str, float]], Fit], posterior: Posterior
) -> tuple[Fit | None, list[Fit]]:
    """Return the maximum likelihood fit if there is one, and all the fits to start from.

    `maximum` fits with some more parameters fixed. If the others have no maximum even with the
    priors' parameters held, then no flat prior bounds them either.
    """
    fits, refusals = dict[float | None, Fit](), dict[float | None, DataError]()
    for share in (None, 0.5, 0.005, 0.995):
        if fits and share != 0.5:
            break
        working = posterior.coordinates.working(posterior.quantiles(share or 0.5))
        given = [p for p in posterior.priors if share and (p.text or share != 0.5)]
        held = {p.parameter.name: float(p.value(working[p.parameter.source])) for p in given}
        try:
            with held_warnings():
                fits[share] = maximum(held)
        except DataError as error:
            refusals[share] = error
    complete, model = (
        len(posterior.priors) == len(working[posterior.coordinates.free]),
        posterior.likelihood.model,
    )
    if fits or (complete and not _differenced(model)):
        return fits.get(None), list(fits.values())
    if not isinstance(refusal := refusals[0.5], NoMaximumError):
        raise refusal
    if complete:
        raise NoMaximumError(
            f"The {model.label} model learns the sizes of its parameters from the failures, and so "
            "needs some even with priors. survfit's own families, such as WeibullAFT, don't."
        )
    names = listing(each.parameter.name for each in posterior.priors if each.text)
    cause = str(refusal).split(". ")[0].split("; with so little")[0].rstrip(".")
    raise improper(f"Even with {names} known, {cause[0].lower()}{cause[1:]}.") from None


def _theta(coordinates: Coordinates, working: Array) -> Array:
    free = coordinates.free
    return np.linalg.solve(coordinates.transform[free], (working - coordinates.origin)[free])


def _conflict_note(posterior: Posterior, mode: Array, mle: Array | None) -> str:
    pvalue, worst = conflict(posterior, mode, mle)
    if not pvalue < _CONFLICT:
        return ""
    working = posterior.coordinates.working(posterior.theta(mode) if mle is None else mle)
    name, value = worst.parameter.name, worst.value(working[worst.parameter.source])
    said = f"pull {name!r} to" if mle is None else f"alone put {name!r} at"
    size = "< 0.0001" if pvalue < 1e-4 else f"= {pvalue:.2g}"
    return (
        f"The prior and the data conflict (p {size}): the data {said} {value:.4g}, and its prior "
        f"is {worst.text}. The limits are a compromise that may suit neither, so check where the "
        "prior came from."
    )


def posterior_fit(
    posterior: Posterior, starts: tuple[Fit | None, list[Fit]], blank: Callable[..., Fit]
) -> Fit:
    """Return the fit at the posterior medians. ``blank(theta, value, hessian, ...)`` makes it."""
    coordinates, priors = posterior.coordinates, posterior.priors
    thetas = [_theta(coordinates, fit.coordinates.working(fit.theta)) for fit in starts[1]]
    if not (modes := find_modes(posterior, thetas or [posterior.quantiles(0.5)])):
        raise DataError(
            "The prior and the data rule each other out: the likelihood is 0 wherever the prior "
            "has weight. Check that both are in the same units."
        )
    draws = posterior_draws(posterior, mode := modes[0].x)
    each = Estimand(coordinates.transform[:, None], np.positive, base=coordinates.origin[:, None])
    theta = _theta(coordinates, quantiles(draws, each, np.array([0.5]))[0])
    cov, value = draws.moments()[1], float(posterior.likelihood.values(theta[None])[0])
    clash = _conflict_note(posterior, mode, thetas[0] if starts[0] else None)
    caveats = [*filter(None, [clash, _TWO_MODES if rival_mode(posterior, modes, draws) else ""])]
    for note in filter(None, [*caveats, draws.note]):
        warn(note)
    facts = {"Estimation": "posterior medians"}
    facts |= {f"Prior of {each.parameter.name}": each.text or "uniform" for each in priors}
    known = [each.parameter.source for each in priors]
    names = enumerate(zip(coordinates.names, coordinates.links, coordinates.free, strict=True))
    flat = [
        f"log({k})" if link == "log" else k
        for i, (k, link, free) in names
        if free and i not in known
    ]
    facts["Flat prior"] = ", ".join(flat if len(flat) < 9 else [*flat[:7], "...", flat[-1]])
    fit = blank(theta, value, -inverse(cov), theta, cov)
    fit = replace(fit, extras={"posterior": mode, "caveats": caveats, "facts": facts})
    fit.memo.update(posterior=draws, priors=priors)
    return fit
