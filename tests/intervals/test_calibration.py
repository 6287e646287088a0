"""Tail error rates by simulation: a quick version of benchmarks/calibration.py."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import survfit as sf
from benchmarks import tail_errors
from survfit.inference import quantities
from survfit.inference.inversion import signed_root
from survfit.inference.methods.adjusted import adjusted_root, needs_tangent
from survfit.inference.methods.empirical import empirical_root
from survfit.inference.methods.score import corrected_score
from survfit.inference.profile import Profile
from survfit.likelihood.batch import fit_batch
from tests.intervals.examples import FLUID, REFERENCE, example

Z = 1.959964


def tail_rates(model, statistic, targets, size):
    """Simulate under a fit; return how often each interval lies above, and below, the truth."""
    fit, rates = model._fitted, []
    with np.errstate(all="ignore"):
        batch = fit.plan.simulate(fit.likelihood.laws(fit.theta), size, np.random.default_rng(7))
        likelihood = fit.likelihood.on(batch)
        found = fit_batch(likelihood, fit.theta)
        kept = np.flatnonzero(found.converged)
        likelihood, theta = likelihood.samples(kept), found.theta[kept]
        maxima = found.take(kept)._replace(hessian=likelihood.evaluate(theta).hessian)
        for target in targets:
            target = target.take(np.zeros(len(kept), dtype=int))
            profile = Profile.about(likelihood, target, maxima)
            held = profile.reach(target.value(fit.theta))
            values = np.where(np.abs(held.root) < 0.02, 0, statistic(profile, held))
            rates.append([np.mean(values < -Z), np.mean(values > Z)])
    return 100 * np.array(rates)


@pytest.mark.parametrize(
    ("name", "estimator"),
    [
        ("fluid_type2", sf.WeibullAFT),
        ("fluid_type2", sf.GammaAFT),
        ("fluid_time", sf.LogNormalAFT),
        ("fluid_random", sf.WeibullAFT),
        ("capacitor", sf.BirnbaumSaunders),
        ("motorette", sf.WeibullAFT),
    ],
)
def test_the_default_holds_both_tails(name, estimator):
    model = example(name, estimator)
    fitted = model._fitted
    statistic = {
        "adjusted": partial(adjusted_root, tangent=needs_tangent(fitted.likelihood)),
        "empirical": empirical_root,
    }[model.confint().attrs["method"]]
    table = model._grid({"celsius": 150, "volts": 200}, {}, None).table
    b10 = quantities.quantile(fitted.distributions(table), np.array([0.1]), None)
    targets = [model._estimand([each], False) for each in model.params_.index[-2:]]
    # 0.9 is 3.6 standard errors.
    assert_allclose(tail_rates(model, statistic, [*targets, b10], 4000), 2.5, atol=0.9)


@pytest.mark.parametrize("kind", ["failure", "time"])
@pytest.mark.parametrize("symbol", ["LI", "DI", "BI"])
def test_published_tail_rates(kind, symbol):
    times = np.r_[FLUID, 80.0]
    model = sf.WeibullAFT().fit(None, sf.TypeII(times[:10], 20))
    if kind == "time":  # a limit at the true median
        limit = model.predict()[0]
        timed = sf.WeibullAFT().fit(
            None, sf.Surv(np.minimum(times, limit), times < limit, limit=limit)
        )
        timed._fitted = replace(timed._fitted, theta=model._fitted.theta)
        model = timed
    score = partial(corrected_score, model._fitted.plan, Z)
    statistic = {"LI": signed_root, "DI": adjusted_root, "BI": score}[symbol]
    size = 400 if symbol == "BI" else 4000
    rows = [row for row in REFERENCE["tail_rates"] if row[0] == kind and row[2] == symbol]
    targets = [model._estimand([{"b": "sigma", "u": "Intercept"}[row[1]]], False) for row in rows]
    found, printed = (
        tail_rates(model, statistic, targets, size),
        np.array([row[3:] for row in rows]),
    )
    share = np.maximum(found, printed) / 100
    assert (np.abs(found - printed) < 350 * np.sqrt(share * (1 / 2000 + 1 / size))).all()


def test_the_public_default_misses_far_less_than_wald():
    design = tail_errors.Design("Weibull", "Type-II", 10, 4)
    misses, fitted = tail_errors.count_misses(design, 80, [1])
    wald, default = misses.sum(axis=2).mean(axis=1) / fitted
    assert default < 0.1 < 0.15 < wald


def test_a_rare_level_s_spread_gets_no_wald_limits_in_a_large_sample():
    rng, rare = np.random.default_rng(0), 1.0 * (np.arange(3000) < 5)
    life = rng.lognormal(size=3000)
    model = sf.LogNormalAFT("t ~ 1", scale_formula="~ rare").fit({"t": life, "rare": rare})
    # The others all but fix the mean and their own sigma, which leaves the chi-squared limits.
    exact = np.log((np.log(life[:5]) ** 2).sum() / stats.chi2.isf([0.025, 0.975], 5)) / 2
    ours, wald = (model.confint("log_sigma:rare", method=m).iloc[0, -2:] for m in ("auto", "wald"))
    assert np.abs(ours - exact).max() < 0.1 < 0.25 < np.abs(wald - exact).max()
