"""The whole likelihood's derivatives, its chunks and its batches."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import survfit as sf
from survfit.censoring import Sample
from survfit.families import FAMILIES
from survfit.likelihood import loglik
from survfit.likelihood.batch import fit_batch
from survfit.models.location_scale.model import one_sample, regression
from survfit.optimize.linalg import ascent_step, solve_definite

every_family = pytest.mark.parametrize("family", FAMILIES.values(), ids=str)


@pytest.fixture(autouse=True)
def _quiet():
    with np.errstate(all="ignore"):
        yield


def everything(family, n=25, truncated=True):
    """Return a likelihood with every kind of row, both designs, an offset and a penalty."""
    rng = np.random.default_rng(0)
    y, counts = rng.normal(size=n), rng.integers(0, 3, (3, n)).astype(float)
    lower = np.where(rng.random(n) < 0.3, -np.inf, y - rng.random(n))
    entry = np.where(rng.random(n) < 0.5, -np.inf, lower - 0.5)
    x, z = (np.vstack([np.ones(n), rng.normal(size=(k, n))]) for k in (2, 1))
    age = np.where(np.arange(n) % 3, np.inf, y + 1)
    sample = Sample(y, *counts, lower, entry, truncation=age if truncated else None)
    likelihood = replace(regression(family, sample, x, z), offsets={0: rng.random(n)})
    theta = rng.uniform(0.1, 0.3, likelihood.size)
    return replace(likelihood, penalty=np.diag(theta)), theta


@every_family
def test_gradient_and_hessian_match_finite_differences(family):
    likelihood, theta = everything(family)
    _, (gradient,), (hessian,) = likelihood.evaluate(theta[None])
    up, down = (likelihood.evaluate(theta + s * np.eye(len(theta))) for s in (1e-4, -1e-4))
    assert_allclose(gradient, (up.value - down.value) / 2e-4, rtol=1e-6, atol=1e-5)
    assert_allclose(hessian, (up.gradient - down.gradient) / 2e-4, rtol=1e-5, atol=1e-4)
    scores = likelihood.row_scores(theta)[1].sum(axis=1)
    assert_allclose(scores - likelihood.penalty @ theta, gradient, rtol=1e-10)


@every_family
def test_chunks_add_up_to_the_whole(family, monkeypatch):
    likelihood, theta = everything(family, truncated=False)
    thetas = np.array([theta, -theta, 2 * theta])
    whole = likelihood.evaluate(thetas)
    monkeypatch.setattr(loglik, "CHUNK", 7)
    for found, expected in zip(likelihood.evaluate(thetas), whole, strict=True):
        assert_allclose(found, expected, rtol=1e-6 if "gamma" in family.name else 1e-10)


@pytest.mark.parametrize("cls", [sf.WeibullAFT, sf.GammaAFT, sf.BirnbaumSaunders])
def test_a_batch_matches_single_fits_and_marks_samples_without_a_maximum(cls):
    rng = np.random.default_rng(1)
    times, failed = rng.weibull(2, (6, 12)), (rng.random((6, 12)) < 0.8).astype(float)
    failed[0], times[1] = 0, 2.0
    found = fit_batch(one_sample(cls.family, Sample(np.log(times), failed, 1 - failed)))
    assert found.converged.tolist() == [False, False, True, True, True, True]
    for (mu, log_shape), t, e in zip(found.theta[2:], times[2:], failed[2:], strict=True):
        assert_allclose([mu, np.exp(log_shape)], cls().fit(None, sf.Surv(t, e)).params_, 1e-6)


def test_a_large_sample_is_fitted_to_the_same_precision():
    rng = np.random.default_rng(2)
    x = rng.normal(size=(70_000, 1))
    y = 1 + x[:, 0] + rng.normal(size=len(x))
    slope, intercept = np.polyfit(x[:, 0], y, 1)
    expected = [intercept, slope, np.std(y - slope * x[:, 0])]
    assert_allclose(sf.NormalProgressive().fit(x, y).params_, expected, rtol=1e-9)


@pytest.mark.parametrize("count", [1, 8])
def test_stacked_systems_are_solved_and_indefinite_ones_still_lead_uphill(count):
    rng = np.random.default_rng(3)
    root, vector = rng.normal(size=(count, 4, 6)), rng.normal(size=(count, 4))
    matrix = root @ root.transpose(0, 2, 1)
    solved, definite = solve_definite(matrix, vector)
    assert definite.all()
    assert_allclose(solved, np.linalg.solve(matrix, vector[..., None])[..., 0])
    matrix[0, 2, 2] = -1
    step, definite = ascent_step(matrix, vector)
    assert definite.tolist() == [False] + [True] * (count - 1)
    assert ((step * vector).sum(axis=1) > 0).all()
