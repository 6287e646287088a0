"""A plan can run each simulated sample under a law of its own."""

import numpy as np
import pytest

import survfit as sf
from survfit.censoring import FamilyLaws, UnitPlan
from survfit.families import FAMILIES


@pytest.mark.parametrize("entry", [None, 0.5])
def test_crowded_rows_follow_each_samples_own_law(entry):
    sample = sf.Surv([1.0], [0], limit=1.0, count=40_000, entry=entry).sample().log()
    scales = np.array([[2.0], [20.0], [200.0]])
    laws = FamilyLaws(FAMILIES["exponential"], np.log(scales), [])
    batch = UnitPlan(sample).simulate(laws, 3, np.random.default_rng(0))
    expected = 40_000 * -np.expm1(-(1 - (entry or 0)) / scales[:, 0])
    assert (np.abs(batch.failed.sum(axis=1) - expected) < 4 * np.sqrt(expected)).all()
    assert np.exp(batch.time).min() >= (entry or 0)
    assert batch.time.max() <= 0
