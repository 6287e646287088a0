"""The fit of a regression with `prior=`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from survfit.exceptions import DataError, NoMaximumError, held_warnings, warn
from survfit.formula.design import Design
from survfit.inference.estimand import Estimand
from survfit.inference.posterior_draws import (
    check_proper,
    conflict,
    find_modes,
    improper,
    posterior_draws,
    rival_mode,
)
from survfit.inference.quantiles import quantiles
from survfit.likelihood.coordinates import Coordinates, unfitted
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood
from survfit.likelihood.model import Model
from survfit.likelihood.posterior import Posterior
from survfit.likelihood.prior import Prior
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


def check_prior(options: Mapping[str, Any], in_memory: bool) -> bool:
    """Refuse what can't go with a prior, and say whether there is one."""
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
    return True


def _differenced(model: Model) -> bool:
    return isinstance(model, NumericalModel) or any(map(_differenced, model.parts))


def starting_fits(
    maximum: Callable[[dict[str, float]], Fit], priors: Sequence[Prior], covered: bool
) -> tuple[Fit | None, list[Fit]]:
    """Return the maximum likelihood fit if there is one, and all the fits to start from.

    `maximum` fits with some more parameters fixed. If the others have no maximum even with the
    priors' parameters held, then no flat prior bounds them either; unless there are no others, and
    the model is `covered`.
    """
    fits, refusals = dict[float | None, Fit](), dict[float | None, DataError]()
    for share in (None, 0.5, 0.005, 0.995):
        if fits and share != 0.5:
            break
        given = [] if share is None else [p for p in priors if p.text or share != 0.5]
        try:
            with held_warnings():
                fits[share] = maximum({p.parameter.name: float(p.quantile(share)) for p in given})
        except DataError as error:
            refusals[share] = error
    if fits or covered:
        return fits.get(None), list(fits.values())
    if not isinstance(refusal := refusals[0.5], NoMaximumError):
        raise refusal
    names = listing(each.parameter.name for each in priors if each.text)
    cause = str(refusal).split(". ")[0].split("; with so little")[0].rstrip(".")
    raise improper(f"Even with {names} known, {cause[0].lower()}{cause[1:]}.") from None


def all_have_priors(
    model: Model, designs: Sequence[Design | None], fixed: Any, priors: Sequence[Prior]
) -> bool:
    """Whether the priors' medians are a start, with no need of a fit to learn any units from."""
    complete = len(priors) + len(fixed or ()) == len(unfitted(model, designs).names)
    return complete and not _differenced(model)


def _medians(coordinates: Coordinates, priors: Sequence[Prior]) -> Array:
    working = coordinates.origin.copy()
    for each in priors:
        working[each.parameter.source] = each.working(each.quantile(0.5))
    return _theta(coordinates, working)


def _theta(coordinates: Coordinates, working: Array) -> Array:
    free = coordinates.free
    return np.linalg.solve(coordinates.transform[free], (working - coordinates.origin)[free])


def _conflict_note(posterior: Posterior, mode: Array, mle: Array | None) -> str:
    if not (pvalue := conflict(posterior, mode, mle)) < _CONFLICT:
        return ""
    # The prior to blame is the one that the data have pulled furthest.
    given, scores = [p for p in posterior.priors if p.text], posterior.scores(posterior.theta(mode))
    worst = given[place := int(np.abs(scores).argmax())]
    said = "much higher" if scores[place] > 0 else "much lower"
    if mle is not None:
        said = f"at {worst.value(posterior.coordinates.working(mle)[worst.parameter.source]):.4g}"
    size = "< 0.0001" if pvalue < 1e-4 else f"= {pvalue:.2g}"
    return (
        f"The prior and the data conflict (p {size}): "
        f"the data alone put {worst.parameter.name!r} {said}, and its prior is {worst.text}. The "
        "limits are a compromise that may suit neither, so check where the prior came from."
    )


@np.errstate(all="ignore")
def posterior_fit(
    likelihood: Likelihood,
    coordinates: Coordinates,
    priors: Sequence[Prior],
    starts: tuple[Fit | None, list[Fit]],
    blank: Callable[..., Fit],
) -> Fit:
    """Return the fit at the posterior medians. ``blank(theta, value, hessian, ...)`` makes it."""
    posterior = Posterior(likelihood.merged(likelihood.kinds()), coordinates, priors)
    thetas = [_theta(coordinates, fit.coordinates.working(fit.theta)) for fit in starts[1]]
    modes = find_modes(posterior, thetas or [_medians(coordinates, priors)])
    if not np.isfinite(modes.value[0]):
        raise DataError(
            "The prior and the data rule each other out: the likelihood is 0 wherever the prior "
            "has weight. Check that both are in the same units."
        )
    draws = posterior_draws(posterior, mode := modes.theta[0])
    check_proper(posterior, mode)
    working = Estimand(
        coordinates.transform[:, None], np.positive, base=coordinates.origin[:, None]
    )
    theta = _theta(coordinates, quantiles(draws, working, np.array([0.5]))[0])
    cov, value = draws.moments()[1], float(likelihood.values(theta[None])[0])
    caveats = [_conflict_note(posterior, mode, thetas[0] if starts[0] else None)]
    caveats = [
        *filter(None, caveats),
        *([_TWO_MODES] if rival_mode(posterior, modes, draws) else []),
    ]
    for note in filter(None, [*caveats, draws.note]):
        warn(note)
    facts = {"Estimation": "posterior medians"}
    facts |= {f"Prior of {each.parameter.name}": each.text or "uniform" for each in priors}
    if len(priors) < len(theta):
        facts["Other priors"] = "flat, in the coefficients and in the log of a spread or shape"
    fit = blank(theta, value, -inverse(cov), theta, cov)
    fit = replace(fit, extras={"posterior": mode, "caveats": caveats, "facts": facts})
    fit.memo.update(posterior=draws, priors=priors)
    return fit
