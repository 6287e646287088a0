"""Every model, each with a way to draw small data. A new model joins the suite with one line here.

The lives are drawn with numpy and scipy. Every frame has a column `n` of counts.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import survfit as sf
from benchmarks.gompertz import Gompertz

#: The columns that hold times.
TIMES = ["t", "start", "lower", "seen_by"]
ONE, SLOPE = "Surv(t, e, count=n) ~ 1", "Surv(t, e, count=n) ~ x"
STEPS = "Surv(start, t, e, id=id, count=n) ~ x"


class Case(NamedTuple):
    estimator: Any
    #: Draws about so many rows from a generator.
    lives: Callable[[np.random.Generator, int], pd.DataFrame]
    size: int
    #: Whether the default's limits of quantiles and of survival are meant to be one statement.
    inverts: bool = True

    def draw(self, seed, size=None):
        return self.lives(np.random.default_rng([22, seed]), size or self.size)


def observed(rng, life, stop, **columns):
    """Censor some lives, and count every seventh twice."""
    counts = 1 + (np.arange(len(life)) % 7 == 3)
    return pd.DataFrame({"t": np.minimum(life, stop), "e": life <= stop, "n": counts, **columns})


def timed(law, stop, slope=0.0):
    """A test stopped by the clock, when a share `stop` of the units at x = 0 should have failed."""

    def lives(rng, n):
        x = np.resize([-1.0, 0.0, 1.0], n)
        life = law.rvs(n, random_state=rng) * np.exp(slope * x)
        return observed(rng, life, law.ppf(stop), x=x)

    return lives


def at_random(law, slope=0.0):
    def lives(rng, n):
        x = rng.normal(size=n)
        life = law.rvs(n, random_state=rng) * np.exp(slope * x)
        others = {"u": rng.normal(size=n), "g": np.resize(list("abc"), n)}
        return observed(rng, life, rng.uniform(0, 2 * law.ppf(0.9), n), x=x, **others)

    return lives


def late(rng, n):
    start = rng.uniform(0, 0.5, n)
    life = np.sqrt(start**2 + rng.exponential(size=n))
    return observed(rng, life, start + 1, start=start)


def inspected(rng, n):
    lower = np.minimum(np.floor(rng.weibull(2, n) / 0.25) * 0.25, 1.25)
    return observed(rng, lower, 9, lower=lower).assign(
        t=np.where(lower < 1.25, lower + 0.25, np.inf)
    )


def truncated(rng, n):
    age = rng.uniform(1, 2.5, n)
    life = np.sqrt(-np.log1p(rng.random(n) * np.expm1(-(age**2))))
    return observed(rng, life, np.inf, seen_by=age)


def limited(rng, n):
    life = np.where(rng.random(n) < 0.6, rng.weibull(1.7, n), np.inf)
    return observed(rng, life, rng.uniform(1, 3, n))


def two_humps(rng, n):
    life = np.where(rng.random(n) < 0.5, rng.weibull(1.8, n), 6 * rng.weibull(6, n))
    return observed(rng, life, 7)


def two_modes(rng, n):
    lives = np.array([2 * rng.weibull(0.9, n), rng.weibull(3, n)])
    return observed(rng, lives.min(axis=0), 1.1, g=np.array(["seal", "gear"])[lives.argmin(axis=0)])


def in_lots(rng, n):
    lot = np.arange(n) % 6
    life = rng.weibull(2, n) * np.exp(0.4 * rng.normal(size=6))[lot]
    return observed(rng, life, 1.5, g=np.array(list("abcdef"))[lot])


def under_steps(units):
    """Take the times for exposures: under x = 0 up to time 0.5, and x = 1 after it, mu is -x."""
    life = np.minimum(units.t, 0.5 + (units.t - 0.5) / np.e)
    profile = sf.StressProfile(start=[0, 0.5], x=[0.0, 1.0])
    rows = profile.expand(np.minimum(life, 0.9), units.e & (life <= 0.9))
    rows = rows.rename(columns={"stop": "t", "event": "e"})
    return rows.join(units.drop(columns=["t", "e"]), on="id")


def stepped(rng, n):
    return under_steps(observed(rng, rng.weibull(2, n), np.inf))


def stepped_modes(rng, n):
    lives = np.array([1.3 * rng.weibull(1.5, n), 1.1 * rng.weibull(3, n)])
    cause = np.array(["seal", "gear"])[lives.argmin(axis=0)]
    return under_steps(observed(rng, lives.min(axis=0), np.inf, g=cause))


def stepped_limited(rng, n):
    life = np.where(rng.random(n) < 0.6, 0.7 * rng.weibull(2, n), np.inf)
    return under_steps(observed(rng, life, 9))


def joint(rng, n):
    """Two lines of n units, stopped at failure n - 2. One of the other line leaves each time."""
    lines, rows = [list(np.sort(scale * rng.weibull(2, n))) for scale in (1.0, 1.3)], []
    for _ in range(n - 2):
        first = int(lines[1][0] < lines[0][0])
        rows.append((lines[first].pop(0), "ab"[first]))
        lines[1 - first].pop(rng.integers(len(lines[1 - first])))
    return pd.DataFrame(rows, columns=["t", "g"]).assign(r=[0] * (n - 3) + [2], units=n, n=1)


WEIBULL, LOGNORMAL = stats.weibull_min(2), stats.lognorm(0.7)
weibull = partial(timed, WEIBULL)
CASES = {
    "Weibull": Case(sf.WeibullAFT(SLOPE), weibull(0.6, 0.4), 24),
    "Weibull, complete": Case(sf.WeibullAFT(ONE), weibull(1.0), 8),
    "Weibull, five parameters": Case(
        sf.WeibullAFT("Surv(t, e, count=n) ~ x + g"), at_random(WEIBULL, 0.4), 36
    ),
    "Weibull, scale formula": Case(
        sf.WeibullAFT(SLOPE, scale_formula="~ x"), weibull(0.9, 0.3), 60
    ),
    "Weibull, robust": Case(
        sf.WeibullAFT(SLOPE, cov_type="robust"), at_random(WEIBULL, 0.4), 30, False
    ),
    "Weibull, late entry": Case(sf.WeibullAFT("Surv(start, t, e, count=n) ~ 1"), late, 15),
    "Weibull, inspected": Case(
        sf.WeibullAFT('Surv(lower, t, type="interval2", count=n) ~ 1'), inspected, 25
    ),
    "Weibull, right truncation": Case(
        sf.WeibullAFT("Surv(t, right_truncation=seen_by, count=n) ~ 1"), truncated, 30
    ),
    "lognormal": Case(sf.LogNormalAFT(SLOPE), at_random(LOGNORMAL, 0.4), 20),
    "log-logistic": Case(sf.LogLogisticAFT(ONE), timed(stats.fisk(1.6), 0.7), 20),
    "exponential": Case(sf.ExponentialAFT(SLOPE), at_random(stats.expon(), 0.4), 20),
    "normal": Case(sf.NormalProgressive(SLOPE), timed(stats.norm(10, 1), 0.7, 0.05), 18),
    "extreme value": Case(sf.ExtremeValue(ONE), timed(stats.gumbel_l(20, 1), 0.7), 15),
    "gamma": Case(sf.GammaAFT(ONE), at_random(stats.gamma(2)), 16),
    "generalized gamma": Case(sf.GeneralizedGammaAFT(ONE), weibull(0.82), 50),
    "Birnbaum-Saunders": Case(sf.BirnbaumSaunders(ONE), timed(stats.fatiguelife(0.8), 0.3), 20),
    "Weibayes": Case(sf.Weibayes(ONE, 2), weibull(0.15), 20),
    "scipy's inverse Gaussian": Case(sf.AFT(ONE, "invgauss"), timed(stats.invgauss(0.5), 0.6), 25),
    "scipy's Burr XII": Case(sf.AFT(ONE, "burr12"), timed(stats.burr12(3, 1.5), 0.96), 80),
    "an own model": Case(Gompertz(ONE), timed(stats.gompertz(0.2), 0.8), 30),
    "limited failure": Case(sf.LimitedFailure(ONE), limited, 50),
    "mixture": Case(sf.Mixture(ONE), two_humps, 60),
    "competing modes": Case(sf.CompetingModes(ONE, "g"), two_modes, 40),
    "threshold": Case(
        sf.WeibullAFT(ONE, threshold=True), timed(stats.weibull_min(2.2, 1), 0.9), 45
    ),
    "batches": Case(sf.WeibullAFT("Surv(t, e, count=n) ~ 1 + (1 | g)"), in_lots, 36),
    "stepped stress": Case(sf.WeibullAFT(STEPS), stepped, 30),
    "steps and modes": Case(sf.CompetingModes(STEPS, "g"), stepped_modes, 80),
    "steps and limited failure": Case(sf.LimitedFailure(STEPS), stepped_limited, 80),
    "steps and batches": Case(
        sf.WeibullAFT(f"{STEPS} + (1 | g)"), lambda rng, n: under_steps(in_lots(rng, n)), 48
    ),
    "a prior": Case(sf.WeibullAFT(SLOPE, prior={"shape": (1.2, 4)}), weibull(0.25, 0.4), 24),
    "two-parameter exponential": Case(
        sf.TwoParameterExponential(ONE), timed(stats.expon(1), 1.0), 10
    ),
    "joint Weibull": Case(sf.JointWeibull("JointProgressive(t, g, r, n=units) ~ 1"), joint, 14),
}


def row(data):
    """Return the conditions at which to predict, a little off the middle of the data."""
    return data.iloc[[0]].assign(x=0.5).reset_index(drop=True)
