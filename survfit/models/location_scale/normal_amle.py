"""The closed-form approximate MLE of a progressive normal sample.

References
----------
Ng (2002), Contributions to Parametric and Nonparametric Inference in Life Testing,
    sections 7.3 and 7.4.
"""

import numpy as np
from scipy import special

from survfit.censoring.plans.order_statistics import at_risk
from survfit.families.normal import normal_hazard
from survfit.utils.types import Array


def normal_amle(y: Array, removals: Array) -> tuple[Array, Array, Array]:
    """Return mu, sigma and their information (7.4.38-7.4.40), of shape (..., 2, 2).

    `y` holds the ordered failures along its last axis. In the likelihood equations, the hazard
    at each failure is replaced by its tangent at the quantile of that failure's mean uniform
    order statistic, which leaves a quadratic in sigma.
    """
    m = len(removals)
    nu = -special.ndtri_exp(-np.cumsum(np.log1p(1 / at_risk(removals))))
    hazard = normal_hazard(nu)
    slope = hazard * (hazard - nu)
    weight, pull = 1 + removals * slope, removals * (hazard - nu * slope)
    total = weight.sum()

    centre = y @ weight / total
    centred = y - centre[..., None]
    linear, square = centred @ pull, centred**2 @ weight
    sigma = (linear + np.sqrt(linear**2 + 4 * m * square)) / (2 * m)
    offset = pull.sum() / total

    z = centred / sigma[..., None] - offset
    information = np.empty((*sigma.shape, 2, 2))
    information[..., 0, 0] = total
    information[..., 0, 1] = information[..., 1, 0] = 2 * z @ weight + pull.sum()
    information[..., 1, 1] = 3 * z**2 @ weight + 2 * z @ pull - m
    return centre + offset * sigma, sigma, information / sigma[..., None, None] ** 2
