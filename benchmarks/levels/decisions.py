"""Functions of the parameters: a user's, hazard ratios, replacement ages, strengths and systems."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from error_rates import Future, Limits, outside
from scipy import integrate, optimize, stats

import survfit as sf

ESTIMATORS = {
    "weibull_min": sf.WeibullAFT,
    "lognorm": sf.LogNormalAFT,
    "norm": sf.NormalProgressive,
}


def tested(law: Any, n: int, failures: int, by: str, rng: np.random.Generator) -> sf.Surv:
    """Return n lives, stopped at so many "failures" or at the "time" that expects as many."""
    lives = law.ppf(rng.random(n))
    end = np.sort(lives)[failures - 1] if by == "failures" else law.ppf(failures / n)
    return sf.Surv(np.minimum(lives, end), lives <= end)


def fitted(law: Any, n: int, failures: int, by: str, rng: np.random.Generator) -> Any:
    return ESTIMATORS[law.dist.name]().fit(None, tested(law, n, failures, by, rng))


def words(n: int, failures: int, by: str) -> str:
    if n == failures:
        return f"{n} complete"
    return f"{failures} of {n}" if by == "failures" else f"about {failures} of {n}, by time"


def two_groups(laws: list[Any], n: int, failures: int, by: str, t: float | None) -> Limits:
    def fit(rng: np.random.Generator) -> Any:
        each = [tested(law, n, failures, by, rng).to_frame() for law in laws]
        data = pd.concat(each, ignore_index=True).assign(x=np.repeat([0, 1], n))
        return ESTIMATORS[laws[0].dist.name]("Surv(time, event) ~ x").fit(data)

    def limits(model: Any, method: str) -> list[pd.DataFrame]:
        functions = {"a": lambda p: p["x"] * p["sigma"], "b": lambda p: np.exp(p["x"]) + p["sigma"]}
        ratio = model.hazard_ratio({"x": 1}, {"x": 0}, t, method=method)
        return [ratio, model.confint(functions, method=method)]

    (shape,), b = laws[0].args, np.log(laws[1].median() / laws[0].median())
    sigma = 1 / shape if t is None else shape
    hazards = [law.pdf(t or 1.0) / law.sf(t or 1.0) for law in laws]
    truth = {"hazard ratio": hazards[1] / hazards[0], "b * sigma": b * sigma}
    truth["exp(b) + sigma"] = np.exp(b) + sigma
    family = "Weibull" if t is None else "lognormal"
    return Limits(
        f"Two {family} groups, each {words(n, failures, by)}", fit, limits, truth, samples=1500
    )


def best_age(law: Any, ratio: float) -> float:
    ages = law.ppf(np.linspace(0, 1 - 1e-9, 200_001))
    served = integrate.cumulative_trapezoid(law.sf(ages), ages)
    costs = (1 + (ratio - 1) * law.cdf(ages[1:])) / served
    return ages[1 + costs.argmin()] if costs.min() < costs[-1] * (1 - 1e-6) else np.inf


def replacement(name: str, law: Any, ratio: float, n: int, failures: int, by: str) -> Limits:
    def limits(model: Any, method: str) -> list[pd.DataFrame]:
        return [model.replacement_age(cost_ratio=ratio, method=method)[["lower", "upper"]]]

    label = f"Replacement, {name}, cost ratio {ratio}, {words(n, failures, by)}"
    truth = {"best age": best_age(law, ratio)}
    return Limits(label, lambda rng: fitted(law, n, failures, by, rng), limits, truth, samples=1200)


def strength(name: str, load: Any, own: Any, *plans: tuple[int, int, str]) -> Limits:
    def fit(rng: np.random.Generator) -> Any:
        return [fitted(law, *plan, rng) for law, plan in zip((load, own), plans, strict=True)]

    def fails(z: float) -> float:
        return own.cdf(load.isf(stats.norm.sf(z))) * stats.norm.pdf(z)

    chance = 1 - integrate.quad(fails, -8, 12)[0]
    return Limits(
        f"Strength, {name}, {' and '.join(words(*plan) for plan in plans)}",
        fit,
        lambda models, method: [sf.stress_strength(*models, method=method)],
        {f"reliability {chance:.4g}": chance},
        samples=2000,
    )


def system(
    label: str,
    fit: Callable[[np.random.Generator], Any],
    survival: Callable[[float], float],
    mean: bool = False,
    samples: int = 1500,
) -> Limits:
    b10, median = (optimize.brentq(lambda t, s=s: survival(t) - s, 1e-6, 1e3) for s in (0.9, 0.5))

    def limits(model: Any, method: str) -> list[pd.DataFrame]:
        found = [model.predict_survival(t=[b10, median], level=0.95, method=method)]
        return found + ([model.predict_mean(level=0.95, method=method)] if mean else [])

    truth = {"reliability 0.9": 0.9, "reliability 0.5": 0.5}
    truth |= {"mean": integrate.quad(survival, 0, np.inf)[0]} if mean else {}
    return Limits(f"System, {label}", fit, limits, truth, samples=samples)


def alike(k: int, count: int, n: int, failures: int, by: str, **options: Any) -> Limits:
    law = stats.weibull_min(2)
    return system(
        f"{k} out of {count} Weibull parts, each {words(n, failures, by)}",
        lambda rng: sf.k_out_of_n(k, *(fitted(law, n, failures, by, rng) for _ in range(count))),
        lambda t: stats.binom.sf(k - 1, count, law.sf(t)),
        **options,
    )


PUMP, VALVE, SEAL = (
    stats.weibull_min(2),
    stats.lognorm(0.8, scale=0.9),
    stats.weibull_min(2, scale=1.5),
)


def nested(rng: np.random.Generator) -> Any:
    valve = fitted(VALVE, 20, 8, "time", rng)
    return sf.series(fitted(PUMP, 10, 5, "failures", rng), sf.parallel(valve, valve))


def with_weibayes(expected: float) -> Limits:
    def fit(rng: np.random.Generator) -> Any:
        seal = sf.Weibayes(shape=2).fit(None, tested(SEAL, 20, expected, "time", rng))
        return sf.series(fitted(PUMP, 20, 10, "failures", rng), seal)

    label = f"a Weibull, 10 of 20, in series with a Weibayes part that expects {expected} failures"
    return system(label, fit, lambda t: PUMP.sf(t) * SEAL.sf(t))


def with_other(
    name: str, fit: Callable[..., Any], survival: Callable[[float], float], samples: int = 1500
) -> Limits:
    return system(
        f"a Weibull, 10 of 20, in series with {name}",
        lambda rng: sf.series(fitted(PUMP, 20, 10, "failures", rng), fit(rng)),
        lambda t: PUMP.sf(t) * survival(t),
        samples=samples,
    )


def limited(rng: np.random.Generator, n: int = 100, end: float = 0.8) -> tuple[Any, int]:
    """Return a fit to units of which a fifth can fail, and the failures still to come."""
    lives = np.where(rng.random(n) < 0.2, 0.4 * rng.weibull(1.5, n), np.inf)
    model = sf.LimitedFailure().fit(None, sf.Surv(np.minimum(lives, end), lives <= end))
    return model, int((np.isfinite(lives) & (lives > end)).sum())


def ever(n: int, end: float) -> Future:
    def misses(rng: np.random.Generator) -> dict[str, tuple[float, float]]:
        model, coming = limited(rng, n, end)
        return {"all failures to come": outside(model.forecast(np.inf), coming)}

    seen = -np.expm1(-((end / 0.4) ** 1.5))
    return Future(f"Limited failure, {n} units, {seen:.0%} of the weak have failed", misses, 1000)


def batches(rng: np.random.Generator) -> Any:
    lots = np.repeat(range(5), 4)
    hours = np.exp(0.3 * rng.standard_normal(5)[lots] + 0.4 * rng.standard_normal(20))
    return sf.LogNormalAFT("hours ~ 1 + (1 | lot)").fit({"hours": hours, "lot": lots})


SHIFTED, GUARANTEED = stats.weibull_min(2.5, 0.1), stats.expon(0.1, 1.5)
WEAK = stats.weibull_min(1.5, scale=0.4)
_weibulls = [stats.weibull_min(1.5), stats.weibull_min(1.5, scale=0.6)]
_lognormals = [stats.lognorm(0.7), stats.lognorm(0.7, scale=0.6)]
DESIGNS = [
    two_groups(_weibulls, 3, 3, "failures", None)._replace(samples=2500),
    two_groups(_weibulls, 10, 4, "failures", None),
    two_groups(_weibulls, 30, 6, "time", None),
    two_groups(_weibulls, 20, 10, "time", None),
    two_groups(_lognormals, 10, 5, "time", 0.6),
    replacement("shape 3", stats.weibull_min(3), 8, 5, 5, "failures")._replace(samples=1500),
    replacement("shape 3", stats.weibull_min(3), 8, 40, 8, "time"),
    replacement("shape 2", stats.weibull_min(2), 5, 30, 20, "failures"),
    replacement("shape 4", stats.weibull_min(4), 8, 20, 12, "time"),
    replacement("shape 1.3", stats.weibull_min(1.3), 10, 20, 10, "time"),
    replacement("shape 1", stats.weibull_min(1), 10, 20, 10, "time"),
    replacement("lognormal 0.4", stats.lognorm(0.4), 8, 20, 10, "time"),
    replacement("lognormal 0.8", stats.lognorm(0.8), 8, 20, 20, "failures"),
    strength(
        "normals", stats.norm(0, 1), stats.norm(3, 0.8), (5, 5, "failures"), (5, 5, "failures")
    ),
    strength(
        "normals", stats.norm(0, 1), stats.norm(5, 1), (20, 20, "failures"), (8, 8, "failures")
    ),
    strength(
        "normal and Weibull",
        stats.norm(50, 6),
        stats.weibull_min(10, scale=85),
        (15, 15, "failures"),
        (20, 10, "failures"),
    ),
    strength(
        "lognormal and Weibull",
        stats.lognorm(0.3),
        stats.weibull_min(4, scale=2.2),
        (10, 10, "failures"),
        (30, 8, "time"),
    ),
    strength(
        "Weibulls",
        stats.weibull_min(2),
        stats.weibull_min(2, scale=2),
        (12, 6, "time"),
        (12, 6, "time"),
    ),
    alike(2, 2, 10, 5, "failures", mean=True),
    alike(5, 5, 10, 5, "failures"),
    alike(3, 3, 30, 8, "time"),
    alike(1, 2, 10, 5, "failures"),
    alike(1, 3, 12, 8, "time"),
    alike(2, 3, 20, 10, "time"),
    system(
        "a pump in series with two valves of one fit",
        nested,
        lambda t: PUMP.sf(t) * (1 - VALVE.cdf(t) ** 2),
    ),
    with_weibayes(0.5),
    with_weibayes(3),
    with_other(
        "limited failure, 100 units", lambda rng: limited(rng)[0], lambda t: 1 - 0.2 * WEAK.cdf(t)
    ),
    with_other("5 batches of 4", batches, stats.lognorm(0.5).sf, 500),
    with_other(
        "a threshold, 20 complete",
        lambda rng: sf.WeibullAFT(threshold=True).fit(None, SHIFTED.ppf(rng.random(20))),
        SHIFTED.sf,
        2000,
    ),
    with_other(
        "a two-parameter exponential, 10 complete",
        lambda rng: sf.TwoParameterExponential().fit(None, GUARANTEED.ppf(rng.random(10))),
        GUARANTEED.sf,
        3000,
    ),
    ever(100, 0.8),
    ever(300, 0.5),
]
