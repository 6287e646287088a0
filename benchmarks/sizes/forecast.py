"""The coverage of `forecast`'s 90% limits, by simulation.

The lives are drawn with scipy. Limits for a count are whole numbers, so small counts are covered
more often than the level says.
"""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

import survfit as sf

LEVEL = 0.9


def one_age(law, n, seen, coming):
    """Units that entered service together; `seen` and `coming` are expected failures."""
    now, end = law.ppf([seen / n, (seen + coming) / n])

    def draw(rng):
        life = law.rvs(n, random_state=rng)
        failed = life[life <= now]
        count, event = np.r_[failed * 0 + 1, n - len(failed)], np.r_[failed * 0 + 1, 0]
        y = sf.Surv(np.r_[failed, now], event, count=count, limit=now)
        return None, y, end - now, ((life > now) & (life <= end)).sum()

    return draw


def staggered(n, oldest, horizon):
    """Weibull units of many ages, with one covariate."""

    def draw(rng):
        age, x = rng.uniform(0, oldest, n), rng.normal(size=n)
        life = np.exp(0.3 * x) * rng.weibull(1.5, n)
        y = sf.Surv(np.minimum(life, age), life <= age, limit=age)
        return x[:, None], y, horizon, ((life > age) & (life <= age + horizon)).sum()

    return draw


WEIBULL, FATIGUE = stats.weibull_min(2), stats.fatiguelife(0.5)
CASES = [
    ("Weibull, 5,000 units, 6 failures", sf.WeibullAFT, one_age(WEIBULL, 5000, 6, 40)),
    ("Weibull, 5,000 units, 30 failures", sf.WeibullAFT, one_age(WEIBULL, 5000, 30, 200)),
    ("Lognormal, 500 units, 10 failures", sf.LogNormalAFT, one_age(stats.lognorm(1), 500, 10, 50)),
    ("Gamma, 200 units, 15 failures", sf.GammaAFT, one_age(stats.gamma(2), 200, 15, 50)),
    (
        "Birnbaum-Saunders, 200 units, 15 failures",
        sf.BirnbaumSaunders,
        one_age(FATIGUE, 200, 15, 50),
    ),
    ("Weibull regression, 600 units of mixed ages", sf.WeibullAFT, staggered(600, 0.2, 0.2)),
]


def run(samples: int, seed: int) -> pd.DataFrame:
    """Return how often, in percent, the count fell below and above the default limits."""
    warnings.simplefilter("ignore", sf.SurvfitWarning)
    lines = []
    for name, estimator, draw in CASES:
        rng, misses = np.random.default_rng(seed), []
        for _ in range(samples):
            X, y, horizon, count = draw(rng)
            try:
                model = estimator().fit(X, y)
            except sf.NoMaximumError:
                continue
            row = model.forecast(horizon, level=LEVEL, n_resamples=399, random_state=rng).iloc[0]
            misses.append([count < row["lower"], count > row["upper"]])
        lines.append([name, len(misses), *100 * np.mean(misses, axis=0)])
    return pd.DataFrame(lines, columns=["Case", "Fits", "Count below", "Count above"])
