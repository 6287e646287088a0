"""Choose an interval method, run it, and bring its limits to the user's scale."""

from dataclasses import replace

import numpy as np

from survfit.intervals.estimate import Estimate
from survfit.intervals.request import Limits, Request
from survfit.intervals.target import Target
from survfit.intervals.wald import wald


@np.errstate(all="ignore")
def find_limits(estimate: Estimate, target: Target, request: Request) -> Limits:
    """Return limits on the user's scale. A one-sided request gets the range's end opposite."""
    limits = wald(estimate, target, request)
    psi = target.value(estimate.theta)
    fixed = np.isinf(psi)
    ends = [target.reported(np.where(fixed, psi, end)) for end in (limits.lower, limits.upper)]
    edges = [target.reported(np.full(len(target), end)) for end in (-np.inf, np.inf)]
    lower = np.minimum(*(edges if request.alternative == "less" else ends))
    upper = np.maximum(*(edges if request.alternative == "greater" else ends))
    return replace(limits, lower=lower, upper=upper)
