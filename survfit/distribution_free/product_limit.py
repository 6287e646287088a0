"""The Kaplan-Meier estimate for counted rows with late entry, and the law of its error.

Among r units at risk, d failures multiply the true survivor function by a Beta(r - d + 1, d)
variable. Under failure censoring these factors are independent, whatever the scheme. Their product
is matched to one beta law by its first two moments, which is exact if no unit was withdrawn. That
law gives both the confidence limits and the plotting positions.

References
----------
Kaplan and Meier (1958), Journal of the American Statistical Association 53, 457-481.
Greenwood (1926), Reports on Public Health and Medical Subjects 33, 1-26.
Fay, Brittain and Proschan (2013), Biostatistics 14, 723-736, for the beta product limits.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from survfit.censoring import Sample
from survfit.utils.types import Array

# With both beta parameters above this, a skewness-corrected normal law for the logit serves.
_LARGE = 500


class RiskTable(NamedTuple):
    """Units by distinct time. At a tie, failures come before withdrawals, and entries last."""

    time: Array
    at_risk: Array
    failed: Array
    censored: Array

    @property
    def spared(self) -> Array:
        """The units at risk that don't fail."""
        return np.maximum(self.at_risk - self.failed, self.censored)


def ranks_known(sample: Sample) -> bool:
    """Whether unseen failures, if any, lie just before a seen one, as in a multiple censoring."""
    if sample.between is None or sample.lower is None:
        return True
    gaps = sample.between > 0
    if sample.entry is not None or not sample.failed[gaps].all():
        return False
    times, ends = np.sort(sample.time), sample.time[gaps]
    inside = np.searchsorted(times, ends) - np.searchsorted(times, sample.lower[gaps], "right")
    return not inside.any()


def _onward(values: Array) -> Array:
    return np.cumsum(values[::-1])[::-1]


def risk_table(sample: Sample) -> RiskTable:
    """Tabulate a sample whose `ranks_known`. Unseen failures count at the seen one after them."""
    time, which = np.unique(sample.time, return_inverse=True)
    failed = np.bincount(which, sample.events)
    censored = 0 * failed if sample.survived is None else np.bincount(which, sample.survived)
    at_risk = _onward(failed + censored)
    if sample.entry is not None:
        first = np.searchsorted(time, sample.entry, "right")
        waiting = np.r_[_onward(np.bincount(first, sample.units, len(time)))[1:], 0.0]
        present = np.cumsum(np.bincount(first, minlength=len(time)) - np.bincount(which))
        # Where nobody stays on, the difference of two sums of weights must be exactly that.
        at_risk = np.where(present > 0, at_risk - waiting, failed + censored)
    return RiskTable(time, at_risk, failed, censored)


@np.errstate(all="ignore")
def kaplan_meier(table: RiskTable) -> tuple[Array, Array]:
    """Return the survivor function just after each time, and Greenwood's standard error."""
    survival = np.cumprod(table.spared / table.at_risk)
    relative = np.cumsum(table.failed / (table.at_risk * table.spared))
    return survival, np.where(survival > 0, survival * np.sqrt(relative), 0.0)


def step_moments(at_risk: Array, failed: Array | float) -> Array:
    """Return log E B, log(E B^2 / E B) and log(E B^2 / (E B)^2) of each step's beta factor B."""
    return np.array(
        [
            np.log1p(-failed / (at_risk + 1)),
            np.log1p(-failed / (at_risk + 2)),
            np.log1p(failed / ((at_risk + 2) * (at_risk - failed + 1))),
        ]
    )


def failed_quantile(moments: Array, q: float) -> Array:
    """Return a quantile of the share failed, given sums of `step_moments` with some failure."""
    total = -np.expm1(moments[1]) / (np.exp(moments[0]) * np.expm1(moments[2]))
    a, b = total * -np.expm1(moments[0]), total * np.exp(moments[0])
    exact, share = np.minimum(a, b) < _LARGE, np.empty(len(a))
    share[exact] = special.betaincinv(a[exact], b[exact], q)
    a, b, z = a[~exact] - 0.5, b[~exact] - 0.5, special.ndtri(q)
    skew = (1 / b - 1 / a) * (z * z - 1) / 6
    share[~exact] = special.expit(np.log(a / b) + z * np.sqrt(1 / a + 1 / b) + skew)
    return share


@np.errstate(all="ignore")
def survival_limits(table: RiskTable, tail: float) -> tuple[Array, Array]:
    """Return pointwise limits, which are Clopper and Pearson's if no unit was withdrawn.

    The upper limit is for the last failure so far, and the lower as if the next came at once.
    """
    moments = np.cumsum(step_moments(table.at_risk, table.failed), axis=1)
    lower, upper = np.zeros(len(table.time)), np.ones(len(table.time))
    begun, going = moments[0] < 0, np.logical_and.accumulate(table.spared > 0)
    upper[begun] = 1 - failed_quantile(moments[:, begun], tail)
    following = moments[:, going] + step_moments(table.spared[going], 1.0)
    lower[going] = 1 - failed_quantile(following, 1 - tail)
    return lower, upper
