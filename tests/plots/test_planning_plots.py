import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import survfit as sf
from survfit.hypotheses.results import Power
from survfit.plots import ticks
from tests.plots.reading import fitted_lines, markers, overlapping_ticks


def test_the_oc_curve_passes_through_the_risks():
    plan = sf.sampling_plan(0.00284, 0.0311, withdrawals={4: 0.58}, method="asymptotic")
    ax = sf.plots.oc_curve(plan, label="Thesis", ax=sf.plots.oc_curve(plan))
    share, chance = fitted_lines(ax)["Thesis"].T
    assert_allclose(np.interp([0.00284, 0.0311], share, chance), [0.95, 0.1], atol=0.01)
    assert len(ax.texts) == 2


def test_the_frontier_joins_only_the_unbeaten_schemes():
    table = sf.compare_schemes([sf.Scheme(r) for r in ([0, 0, 5], [0, 5, 0], [5, 0, 0])], shape=2)
    ax = sf.plots.frontier(table.assign(duration=[1, 3, 2], efficiency=[0.5, 0.9, 1.0]))
    assert len(markers(ax)[0]) == 3
    assert_allclose(ax.lines[0].get_xydata(), [[1, 0.5], [2, 1]])


def test_power_curves_show_their_simulation_error():
    simulated = [Power(power=p, size=0.05, method="monte_carlo", se=0.01) for p in (0.8, 0.1)]
    ax = sf.plots.power_curve([2, 1], {"simulated": simulated, "plain": [0.7, 0.05]})
    assert_allclose(fitted_lines(ax)["plain"], [[1, 0.05], [2, 0.7]])
    assert_allclose(ax.collections[0].get_segments()[0], [[1, 0.08], [1, 0.12]])


def test_the_scheme_diagram_withdraws_after_each_failure():
    (bars,) = sf.plots.scheme([0, 2, 5]).collections
    assert_allclose(bars.get_segments(), [[[3, 0], [3, 5]], [[2, 6], [2, 8]]])
    long = sf.plots.scheme(sf.Scheme([1] * 20_000))
    assert len(long.patches[0].get_data().values) < 3100


def test_the_joint_region_is_the_one_that_contains_its_points():
    model = sf.JointWeibull("JointProgressive(hours, plane, removed, n=24) ~ 1")
    region = model.fit(sf.datasets.load("aircraft_joint")).confidence_region(0.9)
    outline = sf.plots.joint_region(region).collections[0].get_paths()[0]
    shape, total = np.random.default_rng(0).uniform([0.3, 0], [2, 0.1], (200, 2)).T
    inside = outline.contains_points(np.c_[shape, total])
    assert inside.any()
    assert list(inside) == list(region.contains(shape, total / 2, total / 2))


@pytest.mark.parametrize("limits", [(990, 1010), (200, 1500), (300, 2e5), (1e-9, 1e12)])
@pytest.mark.parametrize("width", [3, 7])
def test_log_ticks_stay_apart(limits, width):
    ax = plt.subplots(figsize=(width, width * 0.7))[1]
    ticks.log_axis(ax, "x")
    ticks.log_axis(ax, "y")
    ax.set(xlim=limits, ylim=limits)
    assert not overlapping_ticks(ax)
    assert min(len(ax.get_xticks()), len(ax.get_yticks())) >= 2


@pytest.mark.parametrize(
    "call",
    [
        lambda: sf.plots.oc_curve(3),
        lambda: sf.plots.frontier([1]),
        lambda: sf.plots.joint_region(None),
        lambda: sf.plots.scheme(5),
        lambda: sf.plots.power_curve([1, 2], [0.5]),
        lambda: sf.plots.power_curve([1], [50]),
    ],
)
def test_the_wrong_thing_is_refused(call):
    with pytest.raises(sf.DataError):
        call()
