"""Simulation under each plan, against tests run unit by unit, and the batch fits of its samples."""

import warnings
from itertools import pairwise, product
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose
from scipy import stats

import survfit as sf
from survfit.censoring import Simulated
from survfit.likelihood.batch import fit_batch
from tests.censoring.test_life_tests import ESTIMATORS, RANKS, REMOVED, TIMES

SIZE = 3000
STOPS = np.tile([9.0, 12.0, 15.0, 10.0, 16.0], 2)
ENTRIES = np.array([0, 1, 0, 4, 2, 7, 3, 0, 9, 5.0])
FAILED = np.array([1, 1, 0, 1, 1, 0, 1, 1, 0, 1])
EDGES = np.array([0, 4, 6, 9, 12.0])
LOOKS = np.arange(2.0, 14)
FOUND = np.array([0, 0, 1, 0, 0, 1, 0, 1, 1, 0, 1, 1], dtype=bool)
RESPONSES = {
    "complete": sf.Surv(TIMES),
    "type2": sf.TypeII(TIMES, 12),
    "general": sf.Progressive(TIMES, REMOVED, unseen=2),
    "multiply": sf.MultiplyTypeII(TIMES, RANKS, 15),
    "time": sf.Surv(np.minimum(TIMES, STOPS), TIMES < STOPS, limit=STOPS, entry=ENTRIES),
    "random": sf.Surv(TIMES, FAILED),
    "late": sf.Surv(ENTRIES, TIMES, FAILED),
    "counted": sf.Surv(np.r_[TIMES, 15], [1] * 10 + [0], count=[1] * 10 + [40], limit=15, entry=1),
    "inspected": sf.Surv(
        [None, *EDGES[1:]], [*EDGES[1:], None], type="interval2", count=[5, 8, 20, 17, 18]
    ),
    "once": sf.Surv(
        np.where(FOUND, np.nan, LOOKS), np.where(FOUND, LOOKS, np.nan), type="interval2"
    ),
}


def fitted(kind, estimator=sf.WeibullAFT):
    return estimator().fit(None, RESPONSES[kind])


def lives(model, units, X=None):
    return model.distribution(X).rvs((SIZE, units), random_state=np.random.default_rng(7))


def assert_same_law(first, second):
    """Compare two arrays of samples column by column."""
    first, second = np.round(first, 9), np.round(second, 9)
    assert stats.ks_2samp(first, second, method="asymp").pvalue.min() > 2e-4


def assert_shares(hits, chances):
    assert (np.abs(hits.mean(axis=0) - chances) < 4 * np.sqrt(0.25 / len(hits))).all()


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_multiply_censored_samples_are_order_statistics(estimator):
    model = fitted("multiply", estimator)
    samples = model.simulate(SIZE, random_state=0)
    assert_same_law(samples.time, np.sort(lives(model, 15))[:, RANKS - 1])
    assert samples[0].to_frame()["rank"].tolist() == RANKS.tolist()


def test_general_progressive_samples():
    model, rng = fitted("general"), np.random.default_rng(1)
    left, failures = np.sort(lives(model, 17))[:, 2:], []
    for removed in REMOVED:
        left = np.sort(left)
        failures.append(left[:, 0])
        left = rng.permuted(left[:, 1:], axis=1)[:, removed:]
    samples = model.simulate(SIZE, random_state=0)
    assert_same_law(samples.time, np.transpose(failures))
    assert samples[5].to_frame()[["removed", "unseen"]].sum().tolist() == [5, 20]


def test_each_test_of_a_regression_is_run_under_its_own_law():
    x = np.tile([0, 2], 5)
    data = pd.DataFrame({"t": TIMES * (1 + x), "x": x, "n": 6 + 2 * x})
    model = sf.LogNormalAFT("TypeII(t, n) ~ x").fit(data)
    samples = model.simulate(SIZE, random_state=0)
    for value, n in [(0, 6), (2, 10)]:
        expected = np.sort(lives(model, n, {"x": value}))[:, :5]
        assert_same_law(samples.time[:, x[samples.rows] == value], expected)
    assert abs(np.corrcoef(samples.time[:, 4], samples.time[:, 5])[0, 1]) < 0.07
    assert sf.LogNormalAFT("~ x").fit(data.iloc[samples.rows], samples[0]).n_units_ == 16


@pytest.mark.parametrize("estimator", [sf.WeibullAFT, sf.GammaAFT, sf.NormalProgressive])
def test_time_censoring_with_late_entry(estimator):
    model = fitted("time", estimator)
    pool = lives(model, 20).ravel()
    expected = np.transpose([pool[pool > entry][:SIZE] for entry in ENTRIES])
    assert_same_law(model.simulate(SIZE, random_state=0).time, np.minimum(expected, STOPS))


@pytest.mark.parametrize("kind", ["random", "late"])
def test_random_censoring_follows_its_kaplan_meier_law(kind):
    model, rng = fitted(kind), np.random.default_rng(1)
    entries = ENTRIES * (kind == "late")
    pool, limits = lives(model, 20).ravel(), np.tile(np.where(FAILED, np.inf, TIMES), (SIZE, 1))
    for exit_time in TIMES[FAILED == 0][::-1]:
        at_risk = np.sum((entries < exit_time) & (exit_time <= TIMES))
        leaves = rng.random(limits.shape) < 1 / at_risk
        limits[leaves & (FAILED == 1) & (exit_time > TIMES)] = exit_time
    expected = np.transpose([pool[pool > entry][:SIZE] for entry in entries])
    assert_same_law(model.simulate(SIZE, random_state=0).time, np.minimum(expected, limits))


def test_groups_that_were_stopped_at_different_times_keep_their_own():
    x = np.repeat([0, 1], 10)
    stops, t = np.where(x, 12.0, 7.0), np.tile(TIMES, 2)
    model = sf.WeibullAFT().fit(x[:, None], sf.Surv(np.minimum(t, stops), t < stops))
    expected = np.hstack([lives(model, 10, [[value]]) for value in (0, 1)])
    assert_same_law(model.simulate(SIZE, random_state=0).time, np.minimum(expected, stops))


def test_a_crowd_that_draws_only_its_failures_equals_its_units():
    model = fitted("counted")
    fit = model._fitted
    crowd = fit.plan.simulate(fit.likelihood.laws(fit.theta), SIZE, np.random.default_rng(0))
    assert len(crowd) < 50
    assert (crowd.units.sum(axis=1) == 50).all()
    pool = lives(model, 55).ravel()
    units = pool[pool > 1][: SIZE * 50].reshape(SIZE, 50)
    expected = [(units < 15).sum(axis=1), np.minimum(units, 15).sum(axis=1)]
    found = [crowd.failed.sum(axis=1), (crowd.units * np.exp(crowd.time)).sum(axis=1)]
    assert_same_law(np.transpose(found), np.transpose(expected))


def test_inspections_keep_their_schedule():
    model = fitted("inspected")
    frame = model.simulate(200, random_state=0).to_frame()
    assert not frame["failed"].any()
    assert_allclose(frame.loc[frame["survived"] > 0, "time"], 12)
    cells = [
        frame["between"] * np.isclose(frame["lower"], a) * np.isclose(frame["time"], b)
        for a, b in pairwise(EDGES)
    ]
    chances = np.diff(np.r_[model.distribution().cdf(EDGES), 1])
    assert_shares(np.transpose([*cells, frame["survived"]]), chances)


def test_units_that_were_looked_at_once_keep_their_times():
    model = fitted("once")
    samples = model.simulate(SIZE, random_state=0)
    assert_allclose(samples.time, np.tile(LOOKS, (SIZE, 1)))
    found = samples.to_frame()["between"].to_numpy().reshape(SIZE, -1)
    assert_shares(found, model.distribution().cdf(LOOKS))


def test_what_cannot_be_simulated_is_refused():
    overlapping = sf.Surv([1, 2, 4, 6], [3, 5, 7, 9], type="interval2")
    for y, message in [
        (overlapping, "intervals overlap"),
        (sf.Surv([1, 2, 3], count=[1, 0.5, 2]), "not whole numbers"),
        (sf.Surv([1, 2, 3], [1, 1, 0], count=[1, 1, 1e10]), "limit"),
    ]:
        with pytest.raises(sf.DataError, match=message):
            sf.WeibullAFT().fit(None, y).simulate()


@patch(
    "survfit.models.location_scale.model.check_infinite_q", lambda *_: None
)  # a batch keeps any peak
def assert_batch_equals_single_fits(model, X, size):
    fit = model._fitted
    with np.errstate(all="ignore"):
        laws, rng = fit.likelihood.laws(fit.theta), np.random.default_rng(3)
        batch = fit.plan.simulate(laws, size, rng, by_unit=True)
    found = fit_batch(fit.likelihood.on(batch), fit.theta)
    samples = Simulated(batch.map_times(fit.model.to_time), fit.plan, "Surv", batch.row)
    for y, theta, converged in zip(samples, found.theta, found.converged, strict=True):
        arguments = None if X is None else X[samples.rows], y
        if converged:
            single = type(model)().fit(*arguments).params_
            assert_allclose(fit.coordinates.reported(theta), single, rtol=1e-4, atol=1e-5)
        else:
            with pytest.raises(sf.NoMaximumError):
                type(model)().fit(*arguments)
    return found.converged


@pytest.mark.parametrize(
    ("estimator", "kind"),
    [
        *product(ESTIMATORS, ["inspected"]),
        *((cls, "complete" if cls is sf.GeneralizedGammaAFT else "general") for cls in ESTIMATORS),
        *product([sf.WeibullAFT, sf.GammaAFT, sf.BirnbaumSaunders], ["late", "time", "once"]),
    ],
)
def test_batch_fits_equal_single_fits(estimator, kind):
    assert assert_batch_equals_single_fits(fitted(kind, estimator), None, 4).any()


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_batch_fits_equal_single_fits_with_covariates(estimator):
    X = np.repeat([0.0, 1, 3], 10)[:, None]
    y = sf.TypeII(np.r_[TIMES, 2 * TIMES**0.9, 3 * TIMES**1.1], 12)
    assert assert_batch_equals_single_fits(estimator().fit(X, y), X, 4).any()


def test_samples_without_a_maximum_are_counted_and_keep_their_rows():
    model = sf.WeibullAFT().fit(None, sf.Surv([2, 4, 5], [1, 1, 0], count=[1, 1, 30], limit=5))
    assert not assert_batch_equals_single_fits(model, None, 20).all()
    with pytest.warns(sf.SurvfitWarning, match="of 3,000 simulated samples had no maximum"):
        fits = model.simulate_fits(SIZE, random_state=0)
    lost = fits["sigma"].isna()
    assert (len(fits), fits.attrs["n_no_maximum"]) == (SIZE, lost.sum())
    assert lost.mean() == pytest.approx(model.distribution().sf(5) ** 32, abs=0.02)


def test_current_status_samples_lack_a_maximum_just_when_theory_says():
    fit = fitted("once")._fitted
    batch = fit.plan.simulate(fit.likelihood.laws(fit.theta), 400, np.random.default_rng(0))
    converged = fit_batch(fit.likelihood.on(batch), fit.theta).converged
    found, y = batch.between > 0, np.log(LOOKS)
    overlap = np.where(found, y, np.inf).min(axis=1) < np.where(found, -np.inf, y).max(axis=1)
    rising = found @ (y - y.mean()) > 0
    assert converged.tolist() == (overlap & rising).tolist()


@pytest.mark.parametrize("kind", ["multiply", "counted"])
def test_a_seed_gives_the_same_fits_for_any_n_jobs(kind, monkeypatch):
    monkeypatch.setattr("survfit.utils.parallel.BLOCK_CELLS", 500)
    size = 120
    with warnings.catch_warnings(), parallel_config("threading"):
        warnings.simplefilter("ignore", sf.SurvfitWarning)
        one, two = (fitted(kind).simulate_fits(size, random_state=1, n_jobs=j) for j in (1, 2))
    assert one.equals(two)
    assert one["sigma"].dropna().is_unique


@pytest.mark.parametrize("kind", ["type2", "general", "multiply", "time", "counted"])
@pytest.mark.parametrize("estimator", [sf.WeibullAFT, sf.BirnbaumSaunders])
def test_expected_information_is_the_mean_of_the_simulated(estimator, kind):
    fit = fitted(kind, estimator)._fitted
    with np.errstate(all="ignore"):
        batch = fit.plan.simulate(fit.likelihood.laws(fit.theta), SIZE, np.random.default_rng(0))
        hessians = fit.likelihood.on(batch).evaluate(np.tile(fit.theta, (SIZE, 1))).hessian
    expected = estimator(cov_type="expected").fit(None, RESPONSES[kind])._fitted.cov
    assert (np.abs(np.linalg.inv(expected) + hessians.mean(axis=0)) < 4 * stats.sem(hessians)).all()
