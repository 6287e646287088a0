"""A limited failure population: F = p G, where only a share p of the units can ever fail.

References
----------
Meeker (1987), Technometrics 29, 51-65.
Farewell (1982), Biometrics 38, 1041-1046, for a logistic regression of p.
Self and Liang (1987), Journal of the American Statistical Association 82, 605-610, for p = 1.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from survfit.exceptions import NoMaximumError
from survfit.families.law import Terms, appended, pairs
from survfit.likelihood.coordinates import LINKS, Coordinates, Link
from survfit.likelihood.distribution import Eta
from survfit.likelihood.existence import (
    NO_MAXIMUM,
    Levels,
)
from survfit.likelihood.loglik import Likelihood
from survfit.likelihood.model import Model, Parameter
from survfit.likelihood.objective import Objective
from survfit.likelihood.wrapper import Wrapper
from survfit.models.populations.model import Populations, rough_fit, still_rising
from survfit.optimize.newton import Maximum
from survfit.utils.options import listing
from survfit.utils.types import Array


def _log_share(u: Any) -> Array:
    return 2 * (np.log(2) - np.logaddexp(u, -u))


# p = 1 / cosh(u)^2. For a small p, u is linear in the logit. But p = 1 is at u = 0, where the
# likelihood is smooth and even, so that a maximum on that boundary is an ordinary one to Newton.
LINKS["share"] = Link(
    lambda p: np.arcsinh(np.sqrt((1 - p) / p)),
    lambda u: np.exp(_log_share(np.maximum(u, 0))),
    lambda p: (-2 * p * np.sqrt(np.abs(1 - p)), p * (4 - 6 * p)),
    "above 0 and at most 1",
    floor=0.0,
)
# A u this small is on the boundary, and a search starts at least this far from it.
ON_BOUNDARY, _OFF_BOUNDARY = 1e-6, 0.03


class LimitedPopulation(Populations):
    """The base model for a share of the units. With `regressed`, the share's logit has a design."""

    rounds, hopeless = ((4, 5),), 5.0

    def __init__(
        self, base: Model, regressed: bool = False, found: dict[str, float] | None = None
    ) -> None:
        super().__init__(base, 1, found)
        self.name, self.label = f"limited {base.name}", f"Limited failure {base.label}"
        self.regressed, self.has_sigma = regressed, base.has_sigma
        fraction = Parameter("fraction", "logit" if regressed else "share")
        self.parameters = [*base.parameters, fraction]
        self.shift = (1.0, *[0.0] * self.width)
        self.out_of_core = base.out_of_core

    def log_shares(self, eta: Eta) -> tuple[Array, Array]:
        """Return log p and log(1 - p)."""
        if self.regressed:
            return special.log_expit(eta[-1]), special.log_expit(-eta[-1])
        return _log_share(eta[-1]), 2 * np.log(np.abs(np.tanh(eta[-1])))

    def _log_survival(self, log_survivor: Array, eta: Eta) -> tuple[Array, Array]:
        """Return log(1 - p G) and p G, given log(1 - G)."""
        log_p, log_q = self.log_shares(eta)
        failed = np.exp(log_p) * -np.expm1(log_survivor)
        value = np.log1p(-failed)
        if (failed > 0.99).any():
            value = np.where(failed > 0.99, np.logaddexp(log_q, log_p + log_survivor), value)
        return value, failed

    def mix(self, parts: list[Terms], eta: Eta, survived: Any) -> Terms:
        (own, *derivatives), k = parts[0], self.width
        log_p, log_q = self.log_shares(eta)
        # The first two derivatives of p, each over p.
        if self.regressed:
            slope = np.exp(log_q)
            curvature = slope * (2 * slope - 1)
        else:
            slope, curvature = -2 * np.tanh(eta[-1]), 4 - 6 * np.exp(log_p)
        joint = log_p + own
        log_survival, failed = self._log_survival(np.where(survived, own, 0.0), eta)
        value = np.where(survived, log_survival, joint)
        # The chance that a unit can fail, given its outcome. The derivatives in G's parameters are
        # G's own times this, and the second ones add the variance of that indicator.
        can_fail = np.exp(joint - value)
        if not can_fail.all():
            derivatives = [np.where(can_fail > 0, each, 0.0) for each in derivatives]
        by_log_p = np.where(survived, -failed * np.exp(-log_survival), 1.0)
        first, along = [can_fail * each for each in derivatives[:k]], slope * by_log_p
        apart, cross = [(1 - can_fail) * each for each in derivatives[:k]], slope - along
        second = [
            can_fail * h + first[i] * apart[j]
            for (i, j), h in zip(pairs(k), derivatives[k:], strict=True)
        ]
        mixed = [*(each * cross for each in first), curvature * by_log_p - along * along]
        return appended([value, *first, *second], along, mixed)

    def posterior(self, values: list[Array], eta: Eta, survived: Any) -> Array:
        log_p, log_q = self.log_shares(eta)
        odds = np.where(survived & (log_q > -np.inf), log_p + values[0] - log_q, np.inf)
        return special.expit([odds, -odds])

    def cumulative_hazard(self, y: Any, eta: Eta) -> Array:
        return -self._log_survival(-self.base.cumulative_hazard(y, eta[:-1]), eta)[0]

    def log_cumulative_hazard(self, y: Any, eta: Eta) -> Array:
        value = np.log(self.cumulative_hazard(y, eta))
        if (value < -600).any():
            early = self.log_shares(eta)[0] + self.base.log_cumulative_hazard(y, eta[:-1])
            value = np.where(value < -600, early, value)
        return value

    def _log_parts(self, y: Any, eta: Eta) -> tuple[Array, Array]:
        """Return `log_shares` among the units that outlive y."""
        log_p, log_q = self.log_shares(eta)
        spent = 0.0 if y is None else self.base.cumulative_hazard(y, eta[:-1])
        odds = np.where(log_q > -np.inf, log_p - spent - log_q, np.inf)
        return special.log_expit(odds), special.log_expit(-odds)

    def log_hazard(self, y: Any, eta: Eta) -> Array:
        left = self._log_parts(y, eta)[0]
        return np.where(np.isneginf(left), left, left + self.base.log_hazard(y, eta[:-1]))

    def quantile(self, hazard: Any, eta: Eta) -> Array:
        log_p, log_q = self.log_shares(eta)
        failed, spare = -np.expm1(-hazard) * np.exp(-log_p), np.exp(log_q + hazard)
        own = np.where(failed < 0.5, -np.log1p(-failed), hazard + log_p - np.log1p(-spare))
        ever = hazard < -log_q
        y = self.base.quantile(np.where(ever, own, 1.0), eta[:-1])
        return np.where(ever, y, np.inf + hazard)

    def mean(self, eta: Eta, age: Any = None) -> Array:
        return np.where(np.isneginf(self.log_shares(eta)[1]), self.base.mean(eta[:-1], age), np.inf)

    def restricted(self, eta: Eta, age: Any, until: Any) -> tuple[Array, Array]:
        can, never = np.exp(self._log_parts(age, eta))
        lived, lost = np.where(can > 0, self.base.restricted(eta[:-1], age, until), 0.0)
        return can * lived + never * self.to_time(until), can * lost

    def units(self, eta: Eta) -> list[Any]:
        return [*self.base.units(eta[:-1]), 1.0 if self.regressed else 0.5]

    def equation(self, time: str, predictors: Mapping[int, str]) -> str:
        return f"{self.base.equation(time, predictors)}, for the fraction that can fail"

    def starts(self, likelihood: Likelihood) -> Array:
        """Take it that all the survivors can fail, or a few of them, or next to none."""
        sample, count = likelihood.sample, likelihood.sample.n_samples
        events = np.broadcast_to(sample.events, (count, len(sample)))
        survivors = sample.units - events
        even = events.sum(axis=1) / np.maximum(survivors.sum(axis=1), 2 * events.sum(axis=1))
        kept = np.column_stack([np.ones(count), even, 1e-3 * even]).reshape(-1, 1)
        owner = np.repeat(np.arange(count), 3)
        events, survivors = events[owner], survivors[owner]
        alone = self.part(likelihood.samples(owner), 0, np.where(events > 0, 1.0, kept))
        own = rough_fit(alone, Wrapper.start(self, likelihood)[owner], 12)
        # A survivor tells against p only so far as it would have failed by now.
        shown = -np.expm1(-alone.laws(own).cumulative_hazard(alone.sample.time, slice(None)))
        spared = ((1 - kept) * survivors * shown).sum(axis=1) / events.sum(axis=1)
        odds = np.fmax(spared, 0.2).reshape(count, 3)
        odds = np.column_stack([np.full(count, 1e-3 * self.regressed), odds]).reshape(-1, 1)
        share = -np.log(odds) if self.regressed else np.arcsinh(np.sqrt(odds))
        last = likelihood.nearest([np.zeros((1, 1))] * self.width + [np.ones((1, 1))])[0]
        own = own.reshape(count, 3, -1)[:, [0, 0, 1, 2]]
        share = share.reshape(count, 4, 1) * last[likelihood.slices[-1]]
        thetas = np.concatenate([own, share], axis=2)
        if self.folded(likelihood):  # the boundary is worth a start only if it is a peak
            thetas[likelihood.evaluate(thetas[:, 0]).hessian[:, -1, -1] > 0, 0] = np.nan
        return thetas[:, ::-1]

    def folded(self, objective: Objective) -> bool:
        """Whether there is one free fraction, so that theta ends with u."""
        return not self.regressed and objective.widths[-1] is None

    def canonical(self, objective: Objective, theta: Array) -> Array:
        if not self.folded(objective):
            return theta
        u = np.abs(theta[..., -1:])
        return np.concatenate([theta[..., :-1], u * ~(u < ON_BOUNDARY)], axis=-1)

    def restart(self, objective: Objective, theta: Array) -> Array:
        """Move off the boundary, where the slope in u is 0 whether or not the maximum is there."""
        if not self.folded(objective):
            return theta
        u = np.maximum(np.abs(theta[..., -1:]), _OFF_BOUNDARY)
        return np.concatenate([theta[..., :-1], u], axis=-1)

    def check_maximum(
        self, objective: Objective, coordinates: Coordinates, found: Maximum, levels: Levels
    ) -> None:
        if self.folded(objective) and found.theta[0, -1] < 0:  # the mirror image of the maximum
            for each in (found.theta.T, found.hessian[0], found.hessian[0].T):
                each[-1] *= -1
        super().check_maximum(objective, coordinates, found, levels)

    def no_maximum(self, objective: Any, found: Maximum, moving: list[str]) -> NoMaximumError:
        if objective.widths[-1] != 0 and all(objective.each(_all_truncated)):
            return NoMaximumError(
                "Every unit is right-truncated, and so was seen only because it failed. Such data "
                "say nothing of the fraction that can fail: give the survivors too, or fit the "
                "family alone."
            )
        if self.regressed and all(name.startswith("logit_fraction:") for name in moving):
            return NoMaximumError(
                f"{NO_MAXIMUM}: it keeps rising as the coefficients {listing(moving)} run to "
                "infinity. The fraction that can fail is going to 1 or to 0 for some rows, as at a "
                "level where no unit fails, or none outlives the failures. Merge such levels, or "
                "leave out fraction_formula: a single fraction may be 1."
            )
        if self.log_spread(objective.typical(found.theta)) < np.log(1e-6):
            return NoMaximumError(
                f"{NO_MAXIMUM}: it grows without bound as the spread of life shrinks onto the "
                "failures, and the survivors are put down as unable to fail. It needs more "
                "distinct failure times than coefficients; with so few, set the spread with fixed=."
            )
        return NoMaximumError(
            f"{still_rising(moving)} The data can't tell the fraction that can fail from the life "
            "of those units, as when there are few failures or inspection times. Set a parameter "
            'with fixed=, such as "fraction", or fit the family alone.'
        )


def _all_truncated(part: Likelihood) -> bool:
    return part.sample.truncation is not None and bool(np.isfinite(part.sample.truncation).all())
