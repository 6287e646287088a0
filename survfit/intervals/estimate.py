"""What an interval method is given."""

from dataclasses import dataclass

from survfit.likelihood import Fit
from survfit.utils.types import Array


@dataclass(frozen=True, eq=False)
class Estimate:
    """The estimate that an estimator reports, beside the maximum likelihood fit.

    The two differ for methods such as the AMLE. theta and cov are in the solver's coordinates.
    """

    fit: Fit
    theta: Array
    cov: Array
    cov_type: str = "observed"
