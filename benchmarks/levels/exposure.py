"""Step-stress tests: the slope, which sets every acceleration factor, sigma and B10 at use."""

import numpy as np
from error_rates import Limits, future_life
from scipy import stats

import survfit as sf

ERRORS = {sf.WeibullAFT: stats.gumbel_l(), sf.LogNormalAFT: stats.norm()}


def design(label, estimator, n, start, volts, truth, end=np.inf, looks=None, **options) -> Limits:
    """Log life at constant stress is b0 + b1 log(volts) + sigma Z, and use is at 6 volts."""
    (b0, b1, sigma), error = truth, ERRORS[estimator]
    profile, grid = sf.StressProfile(start, volts=volts), np.r_[start, 1e9]
    exposure = np.r_[0, np.cumsum(np.diff(grid) * np.exp(-b0 - b1 * np.log(volts)))]

    def fit(rng):
        life = np.interp(np.exp(sigma * error.rvs(n, rng)), exposure, grid)
        if looks is None:
            rows = profile.expand(np.minimum(life, end), life <= end)
            return estimator("Surv(start, stop, event, id=id) ~ log(volts)").fit(rows)
        edges = np.r_[0, looks, np.inf]
        cell = np.searchsorted(edges, life)
        rows = profile.expand(edges[cell - 1], edges[cell], type="interval2")
        left = 'Surv(lower, upper, type="interval2", entry=start, id=id)'
        return estimator(f"{left} ~ log(volts)").fit(rows)

    def limits(model, method):
        return [
            model.confint(["log(volts)", "sigma"], method=method),
            model.predict_quantile({"volts": 6}, 0.1, level=0.95, method=method),
        ]

    b10 = np.exp(b0 + b1 * np.log(6) + sigma * error.ppf(0.1))
    return Limits(label, fit, limits, {"slope": b1, "sigma": sigma, "B10 at use": b10}, **options)


DESIGNS = [
    design(
        "Weibull, four steps, 20 units, all failed",
        *(sf.WeibullAFT, 20, [0, 120, 200, 250], [10, 13, 17, 22], (13.0, -3.0, 0.5)),
    ),
    design(
        "Lognormal, two steps, 40 units, time censored",
        *(sf.LogNormalAFT, 40, [0, 300], [10, 16], (13.0, -3.0, 0.7), 380),
    ),
    design(
        "Weibull, three steps, 60 units, inspections that span steps",
        *(sf.WeibullAFT, 60, [0, 200, 300], [10, 14, 19], (13.0, -3.0, 0.6)),
        looks=[80, 160, 230, 280, 320, 350],
        regular=False,
        samples=2_000,
    ),
]
AT_USE = np.exp(13) / 6**3
DESIGNS += [
    future_life(DESIGNS[0], stats.weibull_min(2, scale=AT_USE).cdf, {"volts": 6}),
    future_life(DESIGNS[1], stats.lognorm(0.7, scale=AT_USE).cdf, {"volts": 6}),
]
