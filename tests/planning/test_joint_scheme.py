import numpy as np
import pytest
from numpy.testing import assert_allclose

import survfit as sf

RATES = (0.5, 1.0)


def one_step(place):
    return [5 * (j == place) for j in range(1, 20)]


def compare(places, shape, **options):
    schemes = {place: one_step(place) for place in places}
    best = sf.optimal_joint_scheme(25, 20, shape, RATES, schemes=schemes, random_state=0, **options)
    return best.candidates.loc[list(places)]


@pytest.mark.parametrize(
    ("shape", "volumes", "times"),
    [
        (0.5, [12.463, 13.243, 14.614], [6.420, 6.181, 6.043]),
        (1.0, [24.360, 26.513, 28.065], [2.393, 2.359, 2.300]),
        (2.0, [49.927, 52.719, 57.245], [1.523, 1.508, 1.492]),
    ],
)
def test_tables_7_to_9(shape, volumes, times):
    """Mondal and Kundu's volumes lack the 1/8 of their eq. 15, and their times are simulated."""
    table = compare([1, 5, 9], shape, criterion="mean", n_resamples=10_000)
    assert_allclose(8 * table["value"], volumes, rtol=0.06)
    assert_allclose(table["duration"], times, rtol=0.015)
    assert table["value"].is_monotonic_increasing


def test_medians_and_exact_durations():
    table = compare([1, 15, 19], 2.0, n_resamples=10_000)
    assert (np.abs(table["value"] - [4.463, 5.181, 5.769]) < 3 * table["value_se"]).all()
    assert_allclose(table["duration"], [1.52442589272, 1.42869069446, 1.22929140524], rtol=1e-9)


def test_the_error_is_that_of_repeated_runs():
    options = {"schemes": [one_step(1)], "n_resamples": 400}
    runs = [sf.optimal_joint_scheme(25, 20, 1, RATES, random_state=i, **options) for i in range(60)]
    spread = np.std([run.value for run in runs], ddof=1)
    assert np.mean([run.value_se for run in runs]) == pytest.approx(spread, rel=0.3)


def test_search_withdraws_early():
    best = sf.optimal_joint_scheme(25, 20, 1.0, RATES, n_resamples=4000, random_state=0)
    assert best.removals == tuple(one_step(1))
    assert not best.proven
    assert "5 at failure 1" in repr(best)


def test_a_cap_on_duration():
    options = {"n_resamples": 1000, "random_state": 0}
    best = sf.optimal_joint_scheme(12, 10, 1.0, RATES, max_duration=1.4, **options)
    assert (best.candidates["duration"] <= 1.4).all()
    assert best.duration == pytest.approx((1 / best.scheme.at_risk).sum() / 1.5)
    assert best.value > sf.optimal_joint_scheme(12, 10, 1.0, RATES, **options).value


def test_an_unstable_mean_is_reported():
    with pytest.warns(sf.SurvfitWarning, match='unstable.*criterion="median"'):
        sf.optimal_joint_scheme(
            10, 6, 1.0, RATES, criterion="mean", schemes=[[0] * 5], n_resamples=2000, random_state=0
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 30}, "more failures"),
        ({"k": 1}, "2 or more"),
        ({"rates": (1.0,)}, "each of the two"),
        ({"rates": (1.0, 0.0)}, "above 0"),
        ({"max_duration": 0.1}, "No scheme meets"),
        ({"schemes": [one_step(1)], "max_duration": 2}, "None of these"),
        ({"schemes": [[6] + [0] * 18]}, "is no scheme for"),
    ],
)
def test_impossible_requests_are_refused(options, message):
    with pytest.raises(sf.DataError, match=message):
        sf.optimal_joint_scheme(**{"n": 25, "k": 20, "shape": 1.0, "rates": RATES, **options})
