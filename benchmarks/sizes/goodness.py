"""Size and power of the default goodness-of-fit tests, in percent at a nominal 5%.

A pivotal statistic is compared with the test's own `critical_value`. A bootstrap test is measured
by the warp-speed method: each sample is resampled a few times, as the test would resample it, and
the resamples share one cutoff. Samples that the test would refuse are left out.
"""

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import clone

import survfit as sf
from survfit.censoring import Sample, UnitPlan
from survfit.hypotheses.inputs import SHIFTED, is_positive, read_layout
from survfit.hypotheses.monte_carlo import rejects, simulated_cutoff

RESAMPLES = 3
EARLY, LATE = sf.Scheme([12] + [0] * 7), sf.Scheme.type2(20, 8)
RANKS = np.arange(3, 18)
FAILURE_DESIGNS = {
    "complete, n=20": sf.Scheme.complete(20),
    "Type-II, 8 of 20": LATE,
    "progressive, 8 of 20": EARLY,
    "multiply, ranks 3-17 of 20": sf.MultiplyTypeII(RANKS, RANKS, 20),
}
# For each family: a law within it, and a named one outside it.
LAWS = {
    "exponential": (stats.expon(), "Weibull(2)", stats.weibull_min(2)),
    SHIFTED: (stats.expon(1), "Beta(3, 2)", stats.beta(3, 2)),
    "weibull": (stats.weibull_min(2), "1 + lognormal(1)", stats.lognorm(1, 1)),
    "lognormal": (stats.lognorm(1), "Beta(3, 2)", stats.beta(3, 2)),
    "gamma": (stats.gamma(2), "1 + lognormal(1)", stats.lognorm(1, 1)),
    "birnbaum_saunders": (stats.fatiguelife(0.5), "Beta(3, 2)", stats.beta(3, 2)),
    "normal": (stats.norm(), "t(2)", stats.t(2)),
    "extreme_value": (stats.gumbel_l(), "Gamma(2)", stats.gamma(2)),
}


def spacings_rates(test, design, dists, samples):
    pooled = test._read(read_layout([design]).responses)
    cutoff = clone(test).set_params(n_resamples=20 * samples).critical_value(design).value
    laws = [test._laws(dist, pooled) for dist in dists]
    return [rejects(test._values(pooled, each), cutoff, "both").mean() for each in laws]


def pivotal_rates(test, design, dists, samples):
    responses = read_layout([design]).responses
    tested = test._read(responses)
    cutoff = clone(test).set_params(n_resamples=5 * samples).critical_value(design).value
    laws = [test._laws(dist, responses) for dist in dists]
    return [rejects(test._values(tested, each), cutoff).mean() for each in laws]


def censored_rate(test, kind, dist, samples, rng, n=20):
    """Censor about 30% of n units at one time, or 25% at random, and bootstrap each sample."""
    null = test._read({1: sf.Surv(np.arange(1.0, n + 1), np.arange(n) % 4 > 0)}).null
    to_y = np.log if is_positive(test.family) else np.asarray
    life = to_y(dist.rvs((samples, n), random_state=rng))
    reach = np.full(life.shape, 0.7) if kind == "time" else rng.beta(3, 1, life.shape)
    stop = to_y(dist.ppf(reach))
    failed = (life <= stop).astype(float)
    data = Sample(
        np.minimum(life, stop), failed, 1 - failed, limit=stop if kind == "time" else None
    )
    data = data.samples(failed.sum(axis=1) > null.size)
    values, theta = null.measure(data)
    kept = np.flatnonzero(~np.isnan(values))
    time, failed = np.empty((2, len(kept), RESAMPLES, n))
    for place, i in enumerate(kept):  # each sample has a law of censoring of its own
        again = UnitPlan(data.samples(i).pruned()).simulate(null.laws(theta[i]), RESAMPLES, rng)
        time[place], failed[place] = again.time, again.failed
    time, failed = time.reshape(-1, n), failed.reshape(-1, n)
    start = np.repeat(theta[kept], RESAMPLES, axis=0)
    resampled = null.measure(Sample(time, failed, 1 - failed), start)[0]
    return rejects(
        values[kept], simulated_cutoff(resampled[~np.isnan(resampled)], 0.05).value
    ).mean()


def sparse_rate(dist, samples, rng, n=1_500):
    """Judge full samples with 2% failures by the bootstrap's null values.

    Ten samples each supply those values, for a tenth of all the samples.
    """
    test, marks = sf.EDFTest(n_resamples=1_999, random_state=rng), []

    def draw(size):
        life, stop = dist.rvs((size, n), random_state=rng), rng.random((size, n)) * dist.ppf(0.06)
        return Sample(np.minimum(life, stop), 1.0 * (life <= stop), 1.0 * (life > stop))

    for _ in range(10):
        one = draw(1).samples(0)
        tested = test._read({1: sf.Surv(one.time, one.failed)})
        theta = test._observed(tested)[1]
        cutoff = simulated_cutoff(test._null_values(tested, theta)[0], 0.05).value
        values = tested.null.measure(draw(samples // 10).log())[0]
        marks.append(rejects(values[~np.isnan(values)], cutoff))
    return np.concatenate(marks).mean()


def run(samples: int, seed: int) -> pd.DataFrame:
    """Return the size and power of each test, in percent, from `samples` samples a figure."""
    rng, rows = np.random.default_rng(seed), []

    def make(kind, family):
        return kind(family, n_resamples=samples, random_state=int(rng.integers(2**32)))

    def record(test, design, rates):
        name = f"{type(test).__name__}({test.family!r})"
        rows.append((name, design, LAWS[test.family][1], *(100 * np.array(rates))))

    for family in ("exponential", SHIFTED, "normal", "extreme_value"):
        designs = {"progressive, 8 of 20": EARLY, "Type-II, 8 of 20": LATE}
        if family == "exponential":
            designs["two samples, 8 of 20 each"] = [EARLY, LATE]
        for label, design in designs.items():
            test = make(sf.SpacingsTest, family)
            record(test, label, spacings_rates(test, design, LAWS[family][::2], samples))

    for family in ("weibull", SHIFTED, "lognormal", "birnbaum_saunders", "gamma"):
        dists = LAWS[family][::2]
        designs = list(FAILURE_DESIGNS.items())
        for label, design in designs if family in ("weibull", SHIFTED) else designs[1:2]:
            test = make(sf.EDFTest, family)
            if family in ("gamma", "birnbaum_saunders"):
                rates = [test.power(design, dist=dist).power for dist in dists]
            else:
                rates = pivotal_rates(test, design, dists, samples)
            record(test, label, rates)
        for kind, share in [("time", 30), ("random", 25)][: 1 if family == "gamma" else 2]:
            test = make(sf.EDFTest, family)
            with np.errstate(all="ignore"):
                rates = [censored_rate(test, kind, dist, samples, rng) for dist in dists]
            record(test, f"{kind}, n=20, {share}% censored", rates)
    rates = [sparse_rate(dist, samples, rng) for dist in LAWS["weibull"][::2]]
    record(sf.EDFTest(), "random, n=1,500, 98% censored", rates)
    return pd.DataFrame(rows, columns=["test", "design", "alternative", "size", "power"])
