"""Cautious limits for a likelihood that is far from quadratic, as the generalized gamma's is.

There the expansion behind R* fails, and each of R and R* misses too often on some side. This takes
whichever is nearer to 0, and shrinks it by a margin that fades with the root of the failures. The
margin was chosen by simulation.

References
----------
Barndorff-Nielsen (1986), Biometrika 73, 307-322.
"""

import numpy as np

from survfit.inference import rules
from survfit.inference.estimand import Estimand
from survfit.inference.inversion import invert, shrunk, signed_root
from survfit.inference.methods.adjusted import adjusted_root, needs_tangent
from survfit.inference.methods.empirical import empirical_root
from survfit.inference.options import IntervalOptions, Limits
from survfit.inference.profile import ConstrainedFit, Profile
from survfit.likelihood.fit import Fit
from survfit.utils.types import Array


def widened(fit: Fit, estimand: Estimand, request: IntervalOptions) -> Limits:
    """Return limits that contain those of "profile"."""
    at_failures = fit.evident_plan.has_pivots and fit.evident_plan.censored

    def statistic(profile: Profile, constrained: ConstrainedFit) -> Array:
        root = constrained.root
        if at_failures:
            modified = adjusted_root(
                profile, constrained, needs_tangent(fit.likelihood), signed_root
            )
        else:
            modified = empirical_root(profile, constrained, fallback=signed_root)
        return shrunk(
            np.where((modified - root) * root < 0, modified, root), profile, rules.WIDENED_MARGIN
        )

    return invert(Profile.of(fit, estimand), statistic, request, "widened")
