"""Stepped stress with each wrapper, and the further formulas of subpopulations and modes."""

import numpy as np
import pandas as pd
from error_rates import Limits
from scipy import optimize, stats

import survfit as sf

START, VOLTS, END, USE = [0, 120, 200], [10, 14, 20], 260, {"volts": 8}
PROFILE, STEPS = (
    sf.StressProfile(START, volts=VOLTS),
    "Surv(start, stop, event, id=id) ~ log(volts)",
)
GRID, NORMAL = np.r_[START, 1e9], stats.norm.ppf((np.arange(400) + 0.5) / 400)


def lives(rng, n, b0, b1, sigma, shift=0.0):
    """Return Weibull lives under the profile, whose log scale is b0 + b1 log(volts) + shift."""
    exposure = np.r_[0, np.cumsum(np.diff(GRID) * np.exp(-b0 - b1 * np.log(VOLTS)))]
    return np.interp(rng.exponential(size=n) ** sigma * np.exp(shift), exposure, GRID)


def rows(life, **columns):
    return PROFILE.expand(np.minimum(life, END), life <= END).join(pd.DataFrame(columns), on="id")


def hazard(t, b0, b1, sigma, shift=0.0):
    """Return the cumulative hazard at use."""
    return (t / np.exp(b0 + b1 * np.log(USE["volts"]) + shift)) ** (1 / sigma)


def b10(survival):
    return optimize.brentq(lambda t: survival(t) - 0.9, 1e-3, 1e5)


def limits(*names, at=USE):
    return lambda model, method: [
        model.confint(list(names), method=method),
        model.predict_quantile(at, 0.1, level=0.95, method=method),
    ]


WEAR, SEAL, WEAK = (13.0, -3.0, 0.5), (10.0, -1.6, 0.8), (12.0, -3.0, 0.5)


def with_modes(rng):
    wear, seal = lives(rng, 60, *WEAR), lives(rng, 60, *SEAL)
    data = rows(np.minimum(wear, seal), cause=np.where(wear < seal, "wear", "seal"))
    return sf.CompetingModes(STEPS, "cause").fit(data)


def with_a_fraction(rng):
    life = np.where(rng.random(80) < 0.5, lives(rng, 80, *WEAK), np.inf)
    return sf.LimitedFailure(STEPS).fit(rows(life, unit=np.arange(80)))


def with_batches(rng):
    lot = np.arange(48) % 6
    life = lives(rng, 48, *WEAR, 0.4 * rng.normal(size=6)[lot])
    return sf.WeibullAFT(f"{STEPS} + (1 | lot)").fit(rows(life, lot=lot))


def lognormal_batches(rng):
    lot, profile = np.arange(40) % 5, sf.StressProfile([0, 200], volts=[10, 16])
    exposure = np.exp(12.5 + 0.5 * rng.normal(size=40) + 0.3 * rng.normal(size=5)[lot])
    life = np.minimum(exposure / 10**3, 200 + (exposure - 200 * 10**3) / 16**3)
    data = profile.expand(life, life > 0).join(pd.DataFrame({"lot": lot}), on="id")
    return sf.LogNormalAFT(f"{STEPS} + (1 | lot)").fit(data)


def two_spreads(rng):
    g = np.arange(100) % 2
    life = np.where(
        rng.random(100) < 0.5, rng.exponential(size=100) ** np.exp(0.4 * g - 0.9), np.inf
    )
    data = {"t": np.minimum(life, 3), "e": life <= 3, "g": g}
    return sf.LimitedFailure("Surv(t, e) ~ 1", scale_formula="~ g").fit(data)


def mixed_spreads(rng):
    g = np.arange(120) % 2
    life = rng.exponential(size=120) ** np.exp(0.4 * g - 1.1) * np.where(
        rng.random(120) < 0.5, 1, 8
    )
    return sf.Mixture("t ~ 1", scale_formula="~ g").fit({"t": life, "g": g})


DESIGNS = [
    Limits(
        "Steps and two modes, 60 units",
        with_modes,
        limits("wear:log(volts)", "wear:sigma"),
        {
            "slope": -3.0,
            "sigma": 0.5,
            "B10 at use": b10(lambda t: np.exp(-hazard(t, *WEAR) - hazard(t, *SEAL))),
        },
        regular=False,
        samples=2_000,
    ),
    Limits(
        "Steps and limited failure, half of 80",
        with_a_fraction,
        limits("log(volts)", "fraction"),
        {
            "slope": -3.0,
            "fraction": 0.5,
            "B10 at use": b10(lambda t: (1 + np.exp(-hazard(t, *WEAK))) / 2),
        },
        regular=False,
        samples=2_000,
    ),
    Limits(
        "Steps and 6 batches of 8",
        with_batches,
        limits("log(volts)", "sd(lot)"),
        {
            "slope": -3.0,
            "sd": 0.4,
            "B10 at use": b10(lambda t: np.exp(-hazard(t, *WEAR, 0.4 * NORMAL)).mean()),
        },
        regular=False,
        samples=2_000,
    ),
    Limits(
        "Two steps and 5 lognormal batches of 8",
        lognormal_batches,
        limits("log(volts)", "sigma"),
        {
            "slope": -3.0,
            "sigma": 0.5,
            "B10 at use": np.exp(12.5 + np.hypot(0.5, 0.3) * stats.norm.ppf(0.1)) / 8**3,
        },
        regular=False,
        samples=2_000,
    ),
    Limits(
        "Limited failure with a scale formula, half of 100",
        two_spreads,
        limits("log_sigma:g", at={"g": 1}),
        {"log ratio of the sigmas": 0.4, "B10": (-np.log(0.8)) ** np.exp(-0.5)},
        regular=False,
        samples=1_000,
    ),
    Limits(
        "A mixture with a scale formula, 120 units",
        mixed_spreads,
        limits("1:log_sigma:g", at={"g": 1}),
        {
            "log ratio of the sigmas": 0.4,
            "B10": b10(lambda t: np.exp(-((t / np.array([1, 8])) ** np.exp(0.7))).mean()),
        },
        regular=False,
        samples=1_000,
    ),
]
