"""The adjusted likelihood root of DiCiccio, Field and Fraser (1990).

It is DI of Thiagarajah (1992), section 2.16.4, and approximates the exact conditional interval of
a location-scale model under failure censoring. The formula depends on the coordinates: they must
be linear in the coefficients and the log spread, as the solver's are.
"""

import numpy as np
from scipy import special

from survfit.families.normal import normal_hazard
from survfit.intervals.constrained import Held, Profile
from survfit.intervals.estimate import Estimate
from survfit.intervals.request import Limits, Request
from survfit.intervals.search import invert
from survfit.intervals.target import Target
from survfit.utils.types import Array

BLEND = (0.6, 0.9)


def adjusted_root(profile: Profile, held: Held) -> Array:
    """Return the normal score of P = Phi(R) + phi(R) (1/R - 1/q)."""
    root, size = held.root, np.abs(held.root)
    log_ratio = np.log(-held.tangent.slope / root) - held.log_volume  # log(q / R)
    shift = log_ratio / root
    log_tail = special.log_ndtr(-size) + np.log1p(normal_hazard(size) * np.expm1(-log_ratio) / size)
    score = -np.sign(root) * special.ndtri_exp(log_tail)
    weight = np.interp(np.abs(shift), BLEND, (1.0, 0.0))
    weight = weight * np.interp(np.abs(score - root - shift), (0.1, 0.3), (1.0, 0.0))
    blended = root + shift + np.where(weight > 0, weight * (score - root - shift), 0.0)
    return np.where(np.isfinite(shift), blended, root)


def adjusted(estimate: Estimate, target: Target, request: Request) -> Limits:
    """Return the limits at which the adjusted root reaches the normal points."""
    return invert(Profile.of(estimate.fit, target), adjusted_root, request, "adjusted")
