"""The limits of `forecast`, for life tests, warranties and the field models.

The lives are drawn with scipy. Limits for a count are whole numbers, so small counts are covered
more often than the level says.
"""

import numpy as np
import pandas as pd
from error_rates import Future, outside
from scipy import stats

import survfit as sf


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


def chart(estimator, law, shipped, months, horizon, warranty):
    """A ship-and-return table of so many months. Shipments go on at the same rate."""

    def trial(rng):
        age = months - np.arange(months + horizon)
        edges = law.cdf(np.arange(months + horizon + 1))
        failed = rng.multinomial(shipped, np.diff(np.r_[edges, 1]), len(age))[:, :-1]
        k = np.arange(1, months + horizon + 1)
        table = {j: (failed * (k == j + 1 - months + age[:, None])).sum(1) for j in range(months)}
        table = pd.DataFrame({"shipped": shipped} | table)[:months]
        data = sf.warranty_data(table, "shipped", range(months))
        y = sf.Surv(data["lower"], data["upper"], type="interval2", count=data["count"])
        left = shipped - (failed * (k <= age[:, None])).sum(axis=1)
        coming = (k > age[:, None]) & (k <= np.minimum(age + horizon, warranty)[:, None])
        options = {"age": age, "count": left, "warranty": warranty, "random_state": rng}
        return estimator().fit(None, y).forecast(horizon, **options), (failed * coming).sum()

    return trial


def by_unit(n, oldest, horizon, warranty):
    """Weibull units with their own ages and a covariate, too many to weigh every row."""

    def trial(rng):
        age, x = rng.uniform(0, oldest, n), rng.normal(size=n)
        life = 100 * np.exp(0.3 * x) * rng.weibull(1.5, n)
        model = sf.WeibullAFT().fit(x[:, None], sf.Surv(np.minimum(life, age), life <= age))
        count = ((life > age) & (life <= np.minimum(age + horizon, warranty))).sum()
        return model.forecast(horizon, warranty=warranty, random_state=rng), count

    return trial


def field(estimator, lives, n, oldest, horizon, new=0):
    """Units of ages up to `oldest`. The count is among the survivors, or else `new` units.

    ``lives(rng, n)`` returns the lives and their modes.
    """

    def trial(rng):
        (life, mode), age = lives(rng, n), rng.uniform(oldest / 2, oldest, n)
        model = estimator.fit({"t": np.minimum(life, age), "e": life <= age, "mode": mode})
        if new:
            frame = model.forecast(horizon, age=0, count=new, random_state=rng)
            return frame, (lives(rng, new)[0] <= horizon).sum()
        count = ((life > age) & (life <= age + horizon)).sum()
        return model.forecast(horizon, random_state=rng), count

    return trial


def parts(share, first, second):
    """So many of the units have the first Weibull (shape, scale), and the rest the second."""

    def lives(rng, n):
        shape, scale = np.where(rng.random((n, 1)) < share, first, second).T
        return scale * rng.weibull(shape), np.zeros(n)

    return lives


def modes(*laws, unknown=0.0):
    """Each unit fails by the first of several Weibull (shape, scale) modes, at times unknown."""

    def lives(rng, n):
        each = np.array([scale * rng.weibull(shape, n) for shape, scale in laws])
        hidden = rng.random(n) < unknown if unknown else False
        return each.min(axis=0), np.where(hidden, None, each.argmin(axis=0))

    return lives


def life_test(estimator, draw):
    def trial(rng):
        X, y, horizon, count = draw(rng)
        model = estimator().fit(X, y)
        return model.forecast(horizon, random_state=rng), count

    return trial


FORMULA = "Surv(t, e) ~ 1"
TRIALS = {name: life_test(*case) for name, *case in CASES} | {
    "Warranty, Weibull, 3 months of 130, 21 returns": chart(
        sf.WeibullAFT, stats.weibull_min(1.4, scale=15), 130, 3, 6, 12
    ),
    "Warranty, Weibull, 6 months of 1,000, 6 returns": chart(
        sf.WeibullAFT, stats.weibull_min(2, scale=123), 1000, 6, 12, 12
    ),
    "Warranty, Weibull of shape 0.7, 12 months of 500, 160 returns": chart(
        sf.WeibullAFT, stats.weibull_min(0.7, scale=1000), 500, 12, 6, 9
    ),
    "Warranty, lognormal, 8 months of 300, 18 returns": chart(
        sf.LogNormalAFT, stats.lognorm(1, scale=60), 300, 8, 12, 18
    ),
    "Warranty, Weibull regression, 3,000 rows, 60 returns": by_unit(3000, 12, 12, 18),
}
SLOW = {
    "Limited failure, 20% of 500, 64 failures": field(
        sf.LimitedFailure(FORMULA), parts(0.2, (1.5, 10), (1, np.inf)), 500, 14, 12
    ),
    "Mixture, 200 units, 94 failures, 1,000 new units": field(
        sf.Mixture(FORMULA), parts(0.2, (1.2, 3), (4, 24)), 200, 25, 24, new=1000
    ),
    "Two modes, 300 units, 66 failures": field(
        sf.CompetingModes(FORMULA, "mode", {0: "weibull", 1: "weibull"}),
        modes((0.9, 200), (3, 36)),
        *(300, 24, 12),
    ),
    "Two modes, 1,000 units, 24 failures": field(
        sf.CompetingModes(FORMULA, "mode"), modes((1, 1500), (3, 80)), *(1000, 24, 12)
    ),
    "Two modes, 1,000 units, 24 failures, 30% unknown": field(
        sf.CompetingModes(FORMULA, "mode"), modes((1, 1500), (3, 80), unknown=0.3), *(1000, 24, 12)
    ),
    "Generalized gamma, 60 units, 41 failures, 1,000 new units": field(
        sf.GeneralizedGammaAFT(FORMULA), modes((1.5, 10)), 60, 15, 18, new=1000
    ),
}


def design(label, trial, samples):
    return Future(label, lambda rng: {"a count": outside(*trial(rng))}, samples=samples)


DESIGNS = [design(*each, 5_000) for each in TRIALS.items()]
DESIGNS += [design(*each, 2_000) for each in SLOW.items()]
