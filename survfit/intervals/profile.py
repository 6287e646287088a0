"""Profile likelihood intervals: LI of Thiagarajah (1992), section 2.16.2."""

from survfit.intervals.constrained import Held, Profile
from survfit.intervals.estimate import Estimate
from survfit.intervals.request import Limits, Request
from survfit.intervals.search import invert
from survfit.intervals.target import Target
from survfit.utils.types import Array


def signed_root(profile: Profile, held: Held) -> Array:
    """Return R."""
    return held.root.copy()


def profile(estimate: Estimate, target: Target, request: Request) -> Limits:
    """Return the limits at which R reaches the normal points."""
    return invert(Profile.of(estimate.fit, target), signed_root, request, "profile")
