"""The likelihood, its maximisation for one sample or a batch, and its statsmodels classes."""

from survfit.likelihood.batch import fit_batch, one_sample, report_lost, simulate_fits
from survfit.likelihood.fit import Coordinates, Fit
from survfit.likelihood.newton import Maximum
from survfit.likelihood.sums import Likelihood

__all__ = [
    "Coordinates",
    "Fit",
    "Likelihood",
    "Maximum",
    "fit_batch",
    "one_sample",
    "report_lost",
    "simulate_fits",
]
