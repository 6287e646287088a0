"""Size and power of the default homogeneity tests, at a nominal 5%.

The designs and alternatives are the smallest of Thiagarajah (1992), then some that it lacks.
Each data set is compared with the null values that the test itself would simulate for it. To
keep that affordable, all data sets share those values: rightly so for a pivot, and for a
bootstrap by pooling a few draws from each data set's own null fit (the warp-speed method).

For large groups the default simulates fewer data sets. There, ten data sets each supply
theirs, and each of those laws judges a tenth of the data sets, which are drawn at full size.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import survfit as sf
from survfit.censoring import Sample
from survfit.hypotheses.homogeneity.batch import Batch
from survfit.hypotheses.homogeneity.choice import choose_statistic
from survfit.hypotheses.homogeneity.groups import Groups
from survfit.hypotheses.homogeneity.hypothesis import read_hypothesis
from survfit.hypotheses.monte_carlo import simulated_cutoff, simulated_power

ALPHA = 0.05
#: Null values for each data set, so that the error of the cutoff adds little to that of the size.
DRAWS = 4
SHIFTED = "two_parameter_exponential"


class Case(NamedTuple):
    family: str
    parameter: str
    design: str
    groups: list[Any]
    null: list[Any]
    alternative: str
    dists: list[Any]
    #: The law of random censoring times, if there are any.
    leaving: Any = None
    #: Whether the default simulates fewer data sets. The groups are then (units, failures or None).
    large: bool = False


def type2(*pairs: tuple[int, int]) -> tuple[str, list[Any]]:
    return "(n, r) = " + ", ".join(map(str, pairs)), [sf.Scheme.type2(*pair) for pair in pairs]


def complete(*sizes: int) -> tuple[str, list[Any]]:
    return f"n = {sizes}", list(sizes)


def timed(n: int, limit: float) -> tuple[str, list[Any]]:
    return f"n = {n, n}, stopped at {limit}", [sf.Surv([limit], [0], limit=limit, count=n)] * 2


def varying(family: str, parameter: str, design: Any, law: Any, name: str, *values: float) -> Case:
    """Make the case whose groups follow ``law(value)``, or under the null ``law(values[0])``."""
    null = [law(values[0])] * len(values)
    return Case(family, parameter, *design, null, f"{name} {values}", [law(v) for v in values])


def gamma_scales(design: Any, shape: float, *scales: float) -> Case:
    design = f"{design[0]}, shape {shape}", design[1]
    return varying("gamma", "scale", design, lambda s: stats.gamma(shape, 0, s), "scales", *scales)


def gamma_shapes(design: Any, *shapes: float) -> Case:
    return varying("gamma", "shape", design, stats.gamma, "shapes", *shapes)


def shifted_scales(design: Any, *scales: float) -> Case:
    return varying(SHIFTED, "scale", design, lambda s: stats.expon(0.4, s), "scales", *scales)


def weibull_scales(design: Any, *u: float) -> Case:
    def law(location: float) -> Any:
        return stats.weibull_min(1 / 0.3, scale=np.exp(location))

    return varying("weibull", "scale", design, law, "1/shape 0.3, log scales", *u)


def weibull_shapes(design: Any, *b: float) -> Case:
    return varying("weibull", "shape", design, lambda s: stats.weibull_min(1 / s), "1/shape", *b)


def large(name: str, groups: list[Any], leaving: Any = None, parameter: str = "scale") -> Case:
    design = f"(n, r) = {', '.join(map(str, groups))}".replace("None", "-") + name, groups
    make, first = (weibull_scales, 0.0) if parameter == "scale" else (weibull_shapes, 0.3)
    values = first, *[first + 0.06] * (len(groups) - 1)
    return make(design, *values)._replace(leaving=leaving, large=True)


def later_cases() -> list[Case]:
    """Return unequal groups, with slightly shorter and longer lives in the first; large ones."""
    unequal = [complete(4, 25), type2((30, 4), (12, 10)), type2((8, 3), (8, 8), (40, 25))]
    general = [
        varying(
            "generalized_gamma",
            parameter,
            ("five groups of 20, gamma(3)", [(20, None)] * 5),
            law,
            name,
            *(1.0, 1.0, 1.0, 1.0, 1.6),
        )._replace(large=True)
        for parameter, law, name in [
            ("location", lambda s: stats.gamma(3, 0, s), "scales"),
            ("scale", lambda s: stats.gengamma(3, 1 / s), "powers"),
        ]
    ]
    stop, third = stats.uniform(0.8, 1e-9), [(700, None)] * 3
    return [
        *(
            weibull_scales(design, 0.0, *[shift] * (len(design[1]) - 1))
            for design in unequal
            for shift in (0.1, -0.1)
        ),
        large("", [(300, None)] * 3),
        large("", [(700, 300)] * 3, parameter="shape"),
        large("", [(10, 4), (2_000, 1_000)]),
        large(", stopped at 0.8", [(100, None)] * 3, stop, "shape"),
        large(", censored uniformly on (0, 2)", [(70, None)] * 3, stats.uniform(0, 2)),
        large(", censored uniformly on (0, 0.7)", third, stats.uniform(0, 0.7)),
        large(", censored uniformly on (0, 0.7)", [(80, None), third[0]], stats.uniform(0, 0.7)),
        large(", stopped at 0.5", [(7_000, None)] * 3, stats.uniform(0.5, 1e-9)),
        *general,
    ]


def cases() -> list[Case]:
    schemes = [sf.Scheme([5, 0, 0, 0, 0]), sf.Scheme([1, 1, 1, 1, 1])]
    progressive = "progressive (5, 0, 0, 0, 0), (1, 1, 1, 1, 1)", schemes
    at_random = "n = (10, 10), censored uniformly on (0, 3)", [10, 10]
    return [
        gamma_scales(complete(10, 10), 1.0, 0.1, 0.2),
        gamma_scales(complete(10, 20), 1.0, 0.1, 0.2),
        gamma_scales(complete(10, 10, 10), 1.5, 0.1, 0.2, 0.3),
        gamma_shapes(complete(10, 10), 0.5, 1.0),
        gamma_shapes(complete(10, 10, 10), 0.5, 1.0, 1.5),
        shifted_scales(complete(5, 5), 1.0, 2.0),
        shifted_scales(type2((10, 5), (20, 10)), 1.0, 2.0),
        shifted_scales(type2(*[(10, 5)] * 5), 1.0, 1.0, 1.5, 2.0, 2.5),
        weibull_scales(complete(5, 5), 0.0, 0.5),
        weibull_scales(type2((5, 3), (5, 3)), 0.0, 0.5),
        weibull_scales(complete(5, 5, 5), 0.0, 0.2, 0.4),
        weibull_shapes(complete(5, 5), 0.33, 0.66),
        weibull_shapes(type2((5, 3), (5, 3)), 0.33, 0.66),
        weibull_shapes(type2((20, 5), (10, 3)), 0.33, 0.66),
        weibull_scales(progressive, 0.0, 0.5),
        weibull_shapes(progressive, 0.33, 0.99),
        varying("lognormal", "sigma", type2((5, 3), (5, 3)), stats.lognorm, "sigma", 0.33, 0.99),
        varying("birnbaum_saunders", "alpha", complete(5, 5), stats.fatiguelife, "alpha", 0.5, 1.5),
        gamma_scales(type2((10, 7), (10, 7)), 1.5, 0.1, 0.2),
        weibull_scales(timed(10, 1.0), 0.0, -0.3),
        weibull_shapes(timed(10, 1.0), 0.33, 0.99),
        shifted_scales(timed(10, 1.4), 1.0, 0.4),
        weibull_scales(at_random, 0.0, -0.3)._replace(leaving=stats.uniform(0, 3)),
        *later_cases(),
    ]


def planned_rate(case: Case, dists: list[Any], samples: int, rng: np.random.Generator) -> float:
    """Return the share rejected when the plan is known beforehand."""
    test = sf.HomogeneityTest(case.family, case.parameter, n_resamples=samples, random_state=rng)
    procedure = test._planned(tuple(case.groups), None)
    if procedure.method == "exact":
        return test.power(case.groups, dist=dists, alpha=ALPHA).power
    simulation, values = procedure.simulation, procedure.statistic.values
    laws = test._laws(dists, procedure)
    null = [simulation.under_null_fits(laws, values) for _ in range(DRAWS)]
    return rejected(simulation.under(laws, values), np.concatenate(null))


def random_rate(case: Case, dists: list[Any], samples: int, rng: np.random.Generator) -> float:
    """Return the share rejected when each data set supplies its own estimate of the censoring."""
    hypothesis, parts = read_hypothesis(case.family, case.parameter), []
    for dist, n in zip(dists, case.groups, strict=True):
        life, stop = (law.rvs((samples, n), random_state=rng) for law in (dist, case.leaving))
        parts.append(Sample(np.minimum(life, stop), 1.0 * (life <= stop), 1.0 * (life > stop)))

    def statistic_of(i: int) -> Any:
        responses = {g: sf.Surv(part.time[i], part.failed[i]) for g, part in enumerate(parts)}
        return choose_statistic(hypothesis, "lr", Groups(responses, hypothesis))[0]

    batch = Batch.of([part.log() for part in parts])
    censored = np.flatnonzero(batch.sample.survived.any(axis=1))
    statistic = statistic_of(censored[0])
    values, fits = statistic.values(batch), statistic.fit_null(batch)
    drawn = [statistic_of(i).draw(fits[:, [i]], DRAWS, rng) for i in np.flatnonzero(values >= 0)]

    def gathered(name: str) -> Any:
        arrays = (getattr(each.sample, name) for each in drawn)
        shape = drawn[0].y.shape
        return np.vstack([np.broadcast_to(0.0 if a is None else a, shape) for a in arrays])

    null = Batch(Sample(*map(gathered, ("time", "failed", "survived"))), batch.sizes)
    return rejected(values, statistic.values(null))


def large_rate(case: Case, dists: list[Any], samples: int, rng: np.random.Generator) -> float:
    """Return the share of full-size data sets rejected by the null laws of the default."""

    def draw(size: int) -> list[Sample]:
        parts = []
        for dist, (n, r) in zip(dists, case.groups, strict=True):
            life = dist.rvs((size, n), random_state=rng)
            if case.leaving is None:
                r = r or n
                removed = np.r_[np.zeros(r - 1), n - r]
                parts.append(Sample(np.sort(life)[:, :r], np.ones(r), removed))
            elif case.leaving.std() < 1e-6:  # one stop, so the survivors can share a row
                stop = case.leaving.mean()
                most = (life <= stop).sum(axis=1).max() + 1
                life = np.sort(life)[:, :most]
                failed = 1.0 * (life <= stop)
                survived = (np.arange(most) == most - 1) * (n - failed.sum(axis=1, keepdims=True))
                parts.append(Sample(np.minimum(life, stop), failed, survived))
            else:
                stop = case.leaving.rvs((size, n), random_state=rng)
                failed = 1.0 * (life <= stop)
                parts.append(Sample(np.minimum(life, stop), failed, 1 - failed))
        return parts

    def response(part: Sample) -> Any:
        if case.leaving is None:
            return sf.TypeII(part.time, n=int(part.units.sum()))
        return sf.Surv(part.time, part.failed, count=part.units)

    marks, test = [], sf.HomogeneityTest(case.family, case.parameter, random_state=rng)
    for _ in range(10 if samples > 500 else 1):
        procedure = test._procedure({g: response(p.samples(0)) for g, p in enumerate(draw(1))})
        law = procedure.reference
        cutoff = law.cutoff(ALPHA) if law else simulated_cutoff(procedure.null(0.0), ALPHA).value
        for _ in range(max(1, samples // (1_000 if samples > 500 else 100))):
            values = procedure.statistic.values(Batch.of([part.log() for part in draw(100)]))
            marks.append(values[~np.isnan(values)] >= cutoff)
    return np.concatenate(marks).mean()


def rejected(values: Any, null: Any) -> float:
    """Return the share of the data sets with a statistic whose p-value is at most `ALPHA`."""
    cutoff = simulated_cutoff(null[~np.isnan(null)], ALPHA)
    return simulated_power(values[~np.isnan(values)], cutoff).power


def run(samples: int, seed: int, chosen: Any = cases) -> pd.DataFrame:
    """Return each case's size and power, in percent, from `samples` data sets each."""
    rows, all_cases = [], chosen()
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", ".*simulated samples", sf.SurvfitWarning)
        streams = np.random.default_rng(seed).spawn(len(all_cases))
        for case, rng in zip(all_cases, streams, strict=True):
            rate = planned_rate if case.leaving is None else random_rate
            rate, fewer = (large_rate, 500) if case.large else (rate, samples)
            size = 100 * rate(case, case.null, samples, rng)
            power = 100 * rate(case, case.dists, min(samples, fewer), rng)
            name = f"HomogeneityTest: {case.family} {case.parameter}"
            rows.append((name, case.design, case.alternative, size, power))
    return pd.DataFrame(rows, columns=["test", "design", "alternative", "size", "power"])
