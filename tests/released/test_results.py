"""Results that were pickled with a release name their classes by module, and must still open."""

import pickle
from pathlib import Path

from numpy.testing import assert_allclose


def test_a_joint_region_and_a_simulated_step_stress_test_of_1e0a344_open():
    saved = pickle.loads((Path(__file__).parent / "results_at_1e0a344.pickle").read_bytes())
    (region, volume), (simulated, times) = saved["region"], saved["simulated"]
    assert_allclose(region.volume, volume, rtol=1e-9)
    assert_allclose(simulated[1].time, times)
