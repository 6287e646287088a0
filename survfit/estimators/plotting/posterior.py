"""The plot of one parameter's posterior beside its prior."""

from typing import Any

import numpy as np
from scipy import ndimage

from survfit.inference.estimand import Estimand
from survfit.inference.options import IntervalOptions
from survfit.inference.posterior import PosteriorInference, priors_of
from survfit.likelihood.fit import Fit
from survfit.plots import regions
from survfit.plots.canvas import axes
from survfit.plots.curves import padded

_BINS = 400


@np.errstate(all="ignore")
def draw_posterior(
    fit: Fit, estimand: Estimand, name: str, level: float, positive: bool, ax: Any
) -> Any:
    """Draw the plot of `plot_profile`. The prior may be under the parameter's other name."""
    inference, source = PosteriorInference(fit), fit.named[name].source
    draws, origin = inference.posterior, fit.coordinates.origin[source]
    values = estimand.reported(estimand.value(draws.thetas[:, None]))[:, 0]
    limits = inference.limits(estimand, IntervalOptions(level))
    wide = inference.limits(estimand, IntervalOptions(0.995))
    estimate = estimand.reported(inference.estimates(estimand, fit.theta))[0]
    ends = np.r_[wide.lower, wide.upper, limits.lower, limits.upper]
    prior = next((each for each in priors_of(fit) if each.parameter.source == source), None)
    shares = np.linspace(0, 1, 20_001)
    if prior is not None:
        marks = estimand.reported(prior.working(prior.quantile(shares)) - origin)
        # A vague prior is shown only near the posterior.
        seen = np.clip(
            marks[[50, -51]], ends.min() - 3 * np.ptp(ends), ends.max() + 3 * np.ptp(ends)
        )
        ends = np.r_[ends, seen]
    log = positive and ends.max() > 10 * ends.min()
    along = np.log10 if log else np.positive
    low, high = padded(along(ends), False, 0.08)
    edges = np.linspace(low, high, _BINS + 1)
    width, x = edges[1] - edges[0], (edges[:-1] + edges[1:]) / 2
    counts = np.histogram(along(values), edges, weights=draws.weights)[0]
    # Smoothed over a tenth of a standard deviation, but not past the end of the parameter's range.
    kernel = max(
        np.ptp(along([limits.lower, limits.upper])) / (10 * IntervalOptions(level).z * width) / 2,
        0.5,
    )
    inside = (edges[1:] > along(values.min())) & (edges[:-1] < along(values.max()))
    smooth = (
        ndimage.gaussian_filter1d(each * 1.0, kernel, mode="nearest") for each in (counts, inside)
    )
    densities = {"Posterior": np.where(inside, np.divide(*smooth), 0.0) / width}
    if prior is not None:
        order = np.argsort(marks)
        below = np.interp(edges, np.nan_to_num(along(marks[order])), shares)
        densities["Prior"] = np.diff(below) / width
    marked = estimate, limits.lower[0], limits.upper[0]
    return regions.posterior(axes(ax), 10**x if log else x, densities, marked, level, name, log)
