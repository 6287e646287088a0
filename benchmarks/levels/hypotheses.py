"""Sizes of the log-rank test, and of the default tests of large samples.

To be affordable, a permutation test here draws 99 samples where the default draws thousands: that
changes its precision and not its size. Likewise the EDF test's bootstrap draws 39. Every other
call is the default. The homogeneity tests are measured in `sizes/`.
"""

import numpy as np
import pandas as pd
from error_rates import Size
from scipy import stats

import survfit as sf


def lives(rng, n, censoring="complete", reach=None, law=None):
    """Draw Weibull lives of shape 2. `reach` is the failures, the stop or the longest follow-up."""
    life = rng.weibull(2, n) if law is None else law(rng, n)
    if censoring == "complete":
        return sf.Surv(life)
    if censoring == "Type-II":
        return sf.TypeII(np.sort(life)[:reach], n=n)
    if censoring == "late":
        entry = rng.uniform(0, reach, n)
        life = np.sqrt(entry**2 + life**2)
        return sf.Surv(np.minimum(life, entry + 0.8), life < entry + 0.8, entry=entry)
    stop = np.full(n, reach) if censoring == "time" else rng.uniform(0, reach, n)
    return sf.Surv(np.minimum(life, stop), life < stop, limit=stop if censoring == "time" else None)


def both(rng, *samples, rho=0, **options):
    try:
        result = sf.LogRankTest(rho, n_resamples=99, random_state=rng).test(*samples, **options)
    except sf.DataError:  # no failure while two groups were at risk
        return {"default": 1.0, "chi-squared": 1.0}
    return {"default": result.pvalue, "chi-squared": stats.chi2.sf(result.statistic, result.df)}


def log_rank(label, *groups, rho=0):
    def pvalues(rng):
        return both(rng, *(lives(rng, *group) for group in groups), rho=rho)

    return Size(f"Log-rank: {label}", pvalues)


def stratified(rng):
    site, group = np.repeat([1.0, 3.0], 16), np.tile(np.repeat([0, 1], [3, 13]), 2)
    life, stop = site * rng.weibull(2, 32), site * rng.uniform(0, np.where(group, 2, 4))
    time = np.ceil(8 * np.minimum(life, stop))
    frame = pd.DataFrame({"t": time, "e": life < stop, "group": group, "site": site})
    return both(rng, "Surv(t, e) ~ group", data=frame, strata="site")


def default(label, test, *groups):
    def pvalues(rng):
        return {"default": test.test(*(lives(rng, *group) for group in groups)).pvalue}

    return Size(label, pvalues)


def timed_bootstrap(rng):
    life = rng.weibull(2, 1_000)
    seen = life[life < 0.39]
    count, event = np.r_[np.ones(len(seen)), 1_000 - len(seen)], np.r_[np.ones(len(seen)), 0]
    sample = sf.Surv(np.r_[seen, 0.39], event, count=count, limit=0.39)
    return {"default": sf.EDFTest(n_resamples=39, random_state=rng).test(sample).pvalue}


def gamma(rng, n):
    return rng.gamma(3, size=n)


EDF, FEW = sf.EDFTest(), sf.EDFTest(n_resamples=39, random_state=np.random.default_rng(0))
DESIGNS = [
    log_rank("4 and 25 units, both 30% censored", (4, "random", 3), (25, "random", 3)),
    log_rank("6 units, 55% censored, and 30, 10%", (6, "random", 1.6), (30, "random", 9)),
    log_rank("6 units, none censored, and 30, 60%", (6,), (30, "random", 1.4)),
    log_rank("Type-II, 4 of 6 and 10 of 30", (6, "Type-II", 4), (30, "Type-II", 10)),
    log_rank(
        "rho = 1, late entry, 4, 8 and 20 units",
        *((4, "complete"), (8, "late", 0.6), (20, "late", 0.3)),
        rho=1,
    ),
    Size("Log-rank: two strata of 3 and 13, rounded times", stratified),
    default("Log-rank: 150 and 600 units, chi-squared", sf.LogRankTest(), (150,), (600, "time", 2)),
    default("EDF, Weibull: 500 complete", EDF, (500,)),
    default("EDF, Weibull: Type-II, 500 of 2,000", EDF, (2_000, "Type-II", 500)),
    Size("EDF, Weibull: 1,000 units, time, 14% fail", timed_bootstrap),
    default("EDF, Weibull: 4,000 units, time, 14% fail", EDF, (4_000, "time", 0.39)),
    default("EDF, Weibull: 400 units, random, 55% fail", FEW, (400, "random", 2)),
    default("EDF, Weibull: 20,000 units, random, 8% fail", EDF, (20_000, "random", 0.5)),
    default(
        "EDF, gamma: 160 complete",
        sf.EDFTest("gamma", n_resamples=39, random_state=np.random.default_rng(1)),
        (160, "complete", None, gamma),
    ),
    default("Spacings, Weibull: 3,000 complete", sf.SpacingsTest("weibull"), (3_000,)),
]
