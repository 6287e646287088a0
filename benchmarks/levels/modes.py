"""Designs for competing modes and Weibayes. A seal fails early and at random, a bearing by wear.

The system's reliability is taken at its true B10 life. The default limits of the two miss in the
same samples, and those of the reliability are quicker to find.
"""

import numpy as np
from error_rates import Limits, future_life
from scipy import integrate, optimize, stats

import survfit as sf

SEAL, WEAR = stats.weibull_min(1.0, scale=250), stats.weibull_min(3.0, scale=120)
STOP, SLOPE = 130.0, -0.5
B10 = optimize.brentq(lambda t: SEAL.sf(t) * WEAR.sf(t) - 0.9, 1, STOP)
WORN = integrate.quad(lambda t: WEAR.pdf(t) * SEAL.sf(t), 0, 100)[0]
RELIABILITY = {"system reliability at B10": 0.9}


def lives(rng, n, unknown=0.0, x=0.0):
    both = np.array([250 * rng.weibull(1.0, n), 120 * rng.weibull(3.0, n) * np.exp(SLOPE * x)])
    causes = np.array(["seal", "wear"], dtype=object)[both.argmin(axis=0)]
    return both.min(axis=0), np.where(rng.random(n) < unknown, None, causes)


def fitted(formula, **data):
    family = {"seal": "weibull", "wear": "weibull"}  # so a sample without one has no maximum
    return sf.CompetingModes(formula, "cause", family).fit(data)


def timed(n, unknown=0.0):
    def fit(rng):
        t, cause = lives(rng, n, unknown)
        return fitted("Surv(t, e) ~ 1", t=np.minimum(t, STOP), e=t < STOP, cause=cause)

    return fit


def type_two(rng):
    t, cause = lives(rng, 40)
    first = np.argsort(t)[:28]
    return fitted("TypeII(t, 40) ~ 1", t=t[first], cause=cause[first])


def regression(rng):
    x, stop = np.linspace(-1, 1, 80), rng.uniform(40, 250, 80)
    t, cause = lives(rng, 80, x=x)
    return fitted("Surv(t, e) ~ x", t=np.minimum(t, stop), e=t < stop, cause=cause, x=x)


def inspected(rng):
    (t, cause), edges = lives(rng, 100), np.r_[np.linspace(0, 150, 7), np.inf]
    cell = np.searchsorted(edges, t)
    formula = 'Surv(lower, upper, type="interval2") ~ 1'
    return fitted(formula, lower=edges[cell - 1], upper=edges[cell], cause=cause)


def reliability(model, method):
    return [model.predict_survival(t=B10, level=0.95, method=method)]


def with_shape(model, method):
    return [*reliability(model, method), model.confint("wear:shape", method=method)]


def incidence(model, method):
    return [model.predict_incidence(t=100, level=0.95, method=method).tail(1)]


def slope(model, method):
    return [model.confint("wear:x", method=method)]


def fleet(rng):
    t, ages = 1000 * rng.weibull(2.0, 50), np.linspace(50, 450, 50)
    return sf.Weibayes(shape=2).fit(None, sf.Surv(np.minimum(t, ages), t < ages))


def stopped(rng):
    return sf.Weibayes(shape=2).fit(None, sf.TypeII(np.sort(1000 * rng.weibull(2.0, 20))[:3], 20))


def scale(model, method):
    """With no failures there is only the one method."""
    return [model.confint("scale", method=method if model.n_events_ else "auto")]


DESIGNS = [
    Limits("Two modes, n = 30, time censored", timed(30), with_shape, RELIABILITY | {"shape": 3.0}),
    Limits("Two modes, n = 60, 30% unknown", timed(60, 0.3), reliability, RELIABILITY),
    Limits("Two modes, Type-II, 28 of 40", type_two, reliability, RELIABILITY),
    Limits("Two modes, a covariate, n = 80", regression, slope, {"slope": SLOPE}),
    Limits("Two modes, n = 40, incidence", timed(40), incidence, {"of wear": WORN}, True, 2_000),
    Limits("Two modes, n = 100, six inspections", inspected, reliability, RELIABILITY, True, 2_000),
    Limits("Two modes, n = 1,500", timed(1500), with_shape, RELIABILITY | {"shape": 3.0}),
    Limits("Weibayes, 50 of mixed ages, 4 expected to fail", fleet, scale, {"scale": 1000}, False),
    Limits("Weibayes, Type-II, 3 of 20", stopped, scale, {"scale": 1000}),
]
DESIGNS += [future_life(DESIGNS[0], lambda t: 1 - SEAL.sf(t) * WEAR.sf(t))]
