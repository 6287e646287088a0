"""Regressions on designs that the first-order adjustments find hard, and their extensions."""

from functools import partial

import numpy as np
import pandas as pd
from error_rates import Limits, Size, future_life, with_chi_squared
from scipy import stats

import survfit as sf

B10 = (-np.log(0.9)) ** 0.5  # of a Weibull life with shape 2 and scale 1


def limits_of(names, new=None, p=0.1):
    def limits(model, method):
        life = model.predict_quantile(new, p, level=0.95, method=method)
        return [model.confint(names, method=method), life] if names else [life]

    return limits


def plain_type2(rng, n, r, digits=9, cls=sf.WeibullAFT):
    life = np.round(np.sort(100 * rng.weibull(2, n)), digits) + 10.0**-digits
    return cls().fit(None, sf.Surv(np.minimum(life, life[r - 1]), np.arange(n) < r))


def rounded(rng, n, stop, step):
    """Fit a test stopped by the clock, whose failures were written to the nearest step."""
    life = 100 * rng.weibull(2, n)
    time = np.where(life <= stop, np.maximum(np.round(life / step), 0.25) * step, stop)
    return sf.WeibullAFT().fit(None, sf.Surv(time, life <= stop))


def clustered(rng, count, size, cov_type="cluster"):
    lot, x = np.repeat(np.arange(count), size), np.repeat(rng.normal(size=count), size)
    shift = np.repeat(rng.normal(0, 0.5, count), size)
    t = np.exp(0.5 * x + shift) * rng.weibull(2, count * size)
    model = sf.WeibullAFT("t ~ x", cov_type=cov_type, cluster="lot" if size > 1 else None)
    return model.fit({"t": t, "x": x, "lot": lot})


def crowded(rng, n, width, cls=sf.WeibullAFT, draw=lambda rng, n: rng.weibull(2, n), stop=2.5):
    X = rng.normal(size=(n, width))
    life, stops = np.exp(X.sum(axis=1) / 5) * draw(rng, n), rng.exponential(stop, n)
    return cls().fit(X, sf.Surv(np.minimum(life, stops), life <= stops))


def timed(rng, model, law, n, share):
    life, stop = law.rvs(n, random_state=rng), law.ppf(share)
    return model().fit(None, sf.Surv(np.minimum(life, stop), life <= stop, limit=stop))


def inspected_once(rng, n):
    look = rng.uniform(0.2, 1.8, n)
    found = rng.weibull(2, n) <= look
    y = sf.Surv(np.where(found, 0, look), np.where(found, look, np.inf), type="interval2")
    return sf.WeibullAFT().fit(None, y)


def right_truncated(rng, n, ages=(0.8, 2.0)):
    age = rng.uniform(*ages, n)
    life = np.sqrt(-np.log1p(rng.random(n) * np.expm1(-(age**2))))
    return sf.WeibullAFT().fit(None, sf.Surv(life, right_truncation=age))


def fixed_shape(rng):
    x = np.repeat([-1.0, 0.0, 1.0], 8)
    life = np.exp(0.5 * x) * rng.weibull(2, 24)
    model = sf.WeibullAFT(fixed={"shape": 2})
    return model.fit(x[:, None], sf.Surv(np.minimum(life, 0.9), life <= 0.9, limit=0.9))


def far_birnbaum_saunders(rng, r):
    life = np.sort(FATIGUE.rvs(20, random_state=rng))[:r]
    return sf.BirnbaumSaunders().fit(None, sf.TypeII(life, 20))


def far_limits(model, method):
    calls = model.predict_survival, model.predict_hazard
    return [call(t=FATIGUE.ppf(0.9), level=0.95, method=method) for call in calls]


def groups_test(rng, groups, n, r=None, plain=False):
    life = np.sort(rng.weibull(2, (groups, n)))
    stop = rng.exponential(1.2, life.shape) if r is None else life[:, [r - 1]]
    data = {"t": np.minimum(life, stop).ravel(), "e": (life <= stop).ravel()}
    data["g"] = np.repeat(list("abcdef"[:groups]), n)
    left = "Surv(t, e)" if plain or r is None else 'Surv(t, e, censoring="failure")'
    model = sf.WeibullAFT(f"{left} ~ g").fit(pd.DataFrame(data))
    return with_chi_squared(model.anova())


def rare_level(rng, n):
    """Fit a location and a spread of their own to 6 units that are just like the others."""
    life, stop = rng.weibull(2, n), 1.8
    data = {"t": np.minimum(life, stop), "e": life <= stop, "rare": 1.0 * (np.arange(n) < 6)}
    return sf.WeibullAFT("Surv(t, e) ~ rare", scale_formula="~ rare").fit(data)


def shape_test(rng):
    life = np.sort(rng.weibull(2, 12))[:6]
    models = [
        sf.WeibullAFT(fixed=each).fit(None, sf.TypeII(life, 12)) for each in ({"shape": 2}, None)
    ]
    return with_chi_squared(sf.anova(*models))


FATIGUE, INVERSE_GAUSSIAN = stats.fatiguelife(0.5), stats.invgauss(0.5)
SIGMA, IN_HOURS = limits_of(["sigma"]), {"sigma": 0.5, "B10": 100 * B10}
FAR = {"survival at B90": 0.1, "hazard at B90": FATIGUE.pdf(FATIGUE.ppf(0.9)) / 0.1}


def slope(model, method):
    return [model.confint("x", method=method)]


def generalized_gamma(label, law, n, share):
    fit = partial(timed, model=sf.GeneralizedGammaAFT, law=law, n=n, share=share)
    return Limits(
        f"Generalized gamma, {label}", fit, limits_of([]), {"B10": law.ppf(0.1)}, False, 2000
    )


def many_covariates(label, width, truth, **options):
    limits = limits_of(["x0", "sigma"], np.zeros((1, width)))
    return Limits(label, partial(crowded, width=width, **options), limits, {"slope": 0.2, **truth})


DESIGNS = [
    Limits("Type-II as plain Surv, 5 of 12", partial(plain_type2, n=12, r=5), SIGMA, IN_HOURS),
    Limits(
        "Type-II as plain Surv, 8 of 30, to 0.1 h",
        partial(plain_type2, n=30, r=8, digits=1),
        SIGMA,
        IN_HOURS,
    ),
    Limits(
        "Stopped by the clock, 12 of 30, to 1 h",
        partial(rounded, n=30, stop=70, step=1),
        SIGMA,
        IN_HOURS,
    ),
    Limits(
        "Stopped by the clock, 12 of 30, to 5 h",
        partial(rounded, n=30, stop=70, step=5),
        SIGMA,
        IN_HOURS,
    ),
    Limits("8 clusters of 6", partial(clustered, count=8, size=6), slope, {"slope": 0.5}, False),
    Limits("20 clusters of 4", partial(clustered, count=20, size=4), slope, {"slope": 0.5}, False),
    Limits(
        "Robust, 20 units",
        partial(clustered, count=20, size=1, cov_type="robust"),
        slope,
        {"slope": 0.5},
        False,
    ),
    many_covariates(
        "Covariates: 10, 50 Weibull rows, random censoring", 10, {"sigma": 0.5, "B10": B10}, n=50
    ),
    many_covariates(
        "Covariates: 5, 40 lognormal rows, random censoring",
        5,
        {"sigma": 1.0, "B10": stats.lognorm(1).ppf(0.1)},
        n=40,
        cls=sf.LogNormalAFT,
        draw=lambda rng, n: rng.lognormal(size=n),
    ),
    generalized_gamma("Weibull lives, 42 of 60", stats.weibull_min(2), 60, 0.7),
    generalized_gamma("lognormal lives, 50 of 100", stats.lognorm(1), 100, 0.5),
    Limits(
        "One inspection a unit, 40 units",
        partial(inspected_once, n=40),
        SIGMA,
        {"sigma": 0.5, "B10": B10},
        False,
    ),
    Limits(
        "Birnbaum-Saunders far out, 4 of 20",
        partial(far_birnbaum_saunders, r=4),
        far_limits,
        FAR,
        False,
        2_000,
    ),
    Limits(
        "Birnbaum-Saunders far out, 7 of 20",
        partial(far_birnbaum_saunders, r=7),
        far_limits,
        FAR,
        False,
    ),
    Limits(
        "Fixed shape, 13 of 24, regression",
        fixed_shape,
        limits_of(["x0"], [[1.5]]),
        {"slope": 0.5, "B10": np.exp(0.75) * B10},
    ),
    Limits(
        "Right truncation, 30 units",
        partial(right_truncated, n=30),
        SIGMA,
        {"sigma": 0.5, "B10": B10},
    ),
    Limits(
        "Right truncation, 40 units, 3% unseen",
        partial(right_truncated, n=40, ages=(1.3, 3.0)),
        SIGMA,
        {"sigma": 0.5, "B10": B10},
    ),
    Limits(
        "scipy's inverse Gaussian, 15 of 25",
        partial(
            timed,
            model=partial(sf.AFT, family=stats.invgauss),
            law=INVERSE_GAUSSIAN,
            n=25,
            share=0.6,
        ),
        limits_of(["mu"]),
        {"mu": 0.5, "B10": INVERSE_GAUSSIAN.ppf(0.1)},
        samples=2000,
    ),
    Size("anova, four groups, 4 failures of 8 in each", partial(groups_test, groups=4, n=8, r=4)),
    Size("anova, the same as plain Surv", partial(groups_test, groups=4, n=8, r=4, plain=True)),
    Size("anova, three groups of 10, random censoring", partial(groups_test, groups=3, n=10)),
    Size("anova, a fixed shape, 6 of 12", shape_test),
    Size(
        "anova, the spread of 6 units among 400",
        lambda rng: with_chi_squared(rare_level(rng, 400).anova()),
        2_000,
    ),
    Limits(
        "A level of 6 units among 2,500",
        partial(rare_level, n=2_500),
        lambda model, method: [model.confint(["rare", "log_sigma:rare"], method=method)],
        {"location": 0.0, "log spread": 0.0},
    ),
]
BY_LABEL = {each.label: each for each in DESIGNS}
DESIGNS += [
    future_life(BY_LABEL[label], law.cdf, new)
    for label, law, new in [
        ("Fixed shape, 13 of 24, regression", stats.weibull_min(2, scale=np.exp(0.75)), [[1.5]]),
        ("Right truncation, 30 units", stats.weibull_min(2), None),
        ("scipy's inverse Gaussian, 15 of 25", INVERSE_GAUSSIAN, None),
    ]
]
