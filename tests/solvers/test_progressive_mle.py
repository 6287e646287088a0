"""Maximum likelihood under progressive censoring, against Ng (2002), chapters 6 to 8."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import survfit as sf
from survfit.censoring import Sample
from survfit.families import get_family
from survfit.likelihood.batch import fit_batch
from survfit.models.location_scale.model import one_sample
from tests.solvers.published import assert_agrees, label, load

FORMULA = "Progressive(log_minutes, removed, n=19) ~ 1"
TABLES = [case for case in load("progressive")["simulations"] if case["table"] != "Table 7.2"]
ENTRIES = [0, 1, 0], [0, 1, 1]


def test_example_7_1():
    model = sf.NormalProgressive(FORMULA).fit(sf.datasets.load("fluid_progressive"))
    assert_allclose(model.params_, [1.882, 1.615], atol=5e-4)
    points = np.array([[1.24, -3.04], [1.04, -3.63]])
    limits = model.params_.to_numpy()[:, None] - points * model.bse_.to_numpy()[:, None]
    assert_allclose(limits, [[1.26, 3.41], [1.17, 3.16]], atol=5e-3)

    mu, sigma, cov = simulated("normal", (0, 0, 3, 0, 3, 0, 0, 5), 20_000)
    pivots = np.array([mu, sigma - 1]) / np.sqrt(cov[:, [0, 1], [0, 1]].T)
    assert_allclose(np.quantile(pivots, [0.95, 0.05], axis=1).T, points, atol=0.25)


def test_table_8_7():
    model = sf.ExtremeValue(FORMULA).fit(sf.datasets.load("fluid_optimal"))
    assert_allclose(model.params_, [2.4398, 1.2056], atol=5e-5)
    information = np.linalg.inv(model.cov_) * model.params_["sigma"] ** 2
    assert_allclose(information, [[8, 0.2655], [0.2655, 20.1614]], atol=1e-4)


@cache
def simulated(name, removals, size=8_000):
    family = get_family(name)
    y = sf.Scheme(removals).sample(family.frozen(0.0, 0.0), size, random_state=2)
    sample = Sample(y, np.ones(len(removals)), np.array(removals, dtype=float))
    found = fit_batch(one_sample(family, sample), np.zeros(2))
    assert found.converged.all()
    sigma = np.exp(found.theta[:, 1])
    jacobian = np.column_stack([np.ones(size), sigma])
    cov = np.linalg.inv(-found.hessian) * jacobian[:, None] * jacobian[..., None]
    return found.theta[:, 0], sigma, cov


@pytest.mark.parametrize("case", TABLES, ids=label)
def test_simulation_tables(case):
    name = "extreme_value" if case["table"] == "Table 6.2" else "normal"
    mu, sigma, cov = simulated(name, tuple(case["removals"]))
    found = np.r_[np.cov(mu, sigma)[ENTRIES], cov.mean(axis=0)[ENTRIES]]
    if case["table"] == "Table 7.1":
        found = np.r_[mu.mean(), sigma.mean(), found]
    elif case["table"] == "Table 7.3":
        first, third = np.array([mu, sigma - 1]) / np.sqrt(cov[:, [0, 1], [0, 1]].T)
        pivots = first, first * sigma, third
        found = [100 * np.mean(np.abs(each) < z) for each in pivots for z in (1.96, 1.65)]
    assert_agrees(found, case)
