import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import survfit as sf
from benchmarks.gompertz import Gompertz
from survfit.distribution_free.empirical import probability_points
from tests.plots.reading import fitted_lines, labelled, legend, markers, words

CAPACITOR = sf.datasets.load("capacitor")
TIED = sf.Surv([2, 3, 3, 3, 7, 9], [1, 1, 1, 1, 1, 0], count=[1, 1, 1, 2, 1, 4])


@pytest.fixture(scope="module")
def eight():
    return sf.WeibullAFT("Surv(hours, failed) ~ log(volts) + celsius").fit(CAPACITOR)


def test_a_probability_plot_reports_the_fit():
    model = sf.WeibullAFT(fixed={"shape": 2}).fit(None, TIED)
    ax = pickle.loads(pickle.dumps(model.plot_probability(method="profile")))
    assert f"shape = 2 (fixed), scale = {model.textbook_params_['scale']:.4g}" in words(ax)
    assert "6 failures, 4 survivors; likelihood limits, with no correction" in words(ax)
    rank = np.arange(1, 7)
    assert_allclose(markers(ax)[0], np.c_[[2, 3, 3, 3, 3, 7], stats.beta.median(rank, 11 - rank)])
    assert_allclose(labelled(ax, "Still working")[:, 0], [9])
    assert "\N{MULTIPLICATION SIGN}4" in words(ax)
    assert "failures" not in words(model.plot_probability(caption=False))


def test_a_huge_tie_is_drawn_from_its_first_rank_to_its_last():
    time, share = probability_points(sf.Surv([1, 2, 3], count=[1, 10**8, 10**8]).sample())
    assert len(time) < 20_000
    assert_allclose(share[time == 2][[0, -1]], [0, 0.5], atol=1e-6)


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_p_marks_a_b_life_with_its_bound(alternative):
    model, options = sf.WeibullAFT().fit(None, TIED), {"level": 0.9, "alternative": alternative}
    ax = model.plot_probability(p=0.01, **options)
    _, estimate, lower, _ = model.predict_quantile(p=0.01, **options).iloc[0]
    kind = "limits" if alternative == "two-sided" else "lower bound"
    assert f"B1 life {estimate:.4g}, 90% {kind} {lower:.4g}" in words(ax)
    assert_allclose(labelled(ax, "B-life"), [[estimate, 0.01]])
    assert ax.get_xlim()[0] < lower
    assert ax.get_ylim()[0] < 0.01


@pytest.mark.parametrize("name", ["plot_probability", "plot_survival", "plot_hazard"])
def test_many_groups_have_bands_only_if_asked(eight, name):
    def plot(**options):
        return getattr(eight, name)(CAPACITOR, method="wald", **options)

    ax = plot()
    assert not ax.collections
    assert "limits" not in ax.get_title("left")
    assert len(plot(at={"volts": 100, "celsius": 150}).collections) == 1
    assert len(plot(band=True).collections) == len(plot(level=0.95).collections) == 8
    assert not plot(by="celsius", band=False).collections


@pytest.mark.parametrize("layout", ["own", None, "constrained"])
def test_a_legend_is_off_the_data_and_on_the_figure(eight, layout):
    ax = None if layout == "own" else plt.subplots(layout=layout)[1]
    ax = eight.plot_probability(CAPACITOR, ax=ax)
    ax.figure.canvas.draw()
    box = ax.get_legend().get_window_extent()
    assert not box.overlaps(ax.bbox)
    assert ax.figure.bbox.contains(box.x1, ax.get_tightbbox().y1)


def test_survival_and_hazard_name_the_data_and_mark_no_curve(eight):
    ax = eight.plot_survival(CAPACITOR)
    assert {line.get_marker() for line in ax.lines if line.get_linestyle() != "None"} == {"None"}
    assert legend(ax)[-2:] == ["Still working", "Observed"]
    model = sf.WeibullAFT().fit(None, np.random.default_rng(0).weibull(2, 17))
    assert len(set(labelled(model.plot_hazard(level=None), "Observed hazard")[:, 1])) > 4


def test_overlaid_fits_take_the_next_colour_and_shared_axes_show_both():
    short, long = (sf.WeibullAFT().fit(None, sf.TypeII(k * TIED.time, 9)) for k in (1, 500))
    ax = long.plot_survival(level=None, ax=short.plot_survival(level=None))
    assert legend(ax) == ["Weibull fit", "Weibull fit", "Still working", "Observed"]
    assert len({line.get_color() for line in ax.lines}) == 2
    _, (left, right) = plt.subplots(1, 2, sharex=True, sharey=True)
    short.plot_probability(level=None, ax=left)
    long.plot_probability(level=None, ax=right)
    assert left.get_xlim()[0] < 2 < 4500 < left.get_xlim()[1]


def test_the_time_axis_of_interval_data():
    data = pd.DataFrame({"lo": [0, 1, 2, 4], "hi": [2, 3, 5, None]})
    formula = 'Surv(lo, hi, type="interval2") ~ 1'
    assert sf.WeibullAFT(formula).fit(data).plot_survival(level=None).get_xlabel() == "time"
    assert sf.plots.nonparametric(sf.nonparametric(formula, data)).get_xlabel() == "time"


def test_a_scipy_family_has_the_band_of_its_quantiles():
    ax = sf.AFT(family=stats.weibull_min).fit(None, TIED).plot_probability(method="profile")
    time, share = ax.collections[0].get_paths()[0].vertices[12]
    limits = sf.WeibullAFT().fit(None, TIED).predict_quantile(p=share, level=0.95, method="profile")
    assert time == pytest.approx(limits["upper"][0], rel=1e-3)


def test_a_line_that_levels_off():
    rng = np.random.default_rng(0)
    life = np.where(rng.random(100) < 0.3, rng.exponential(size=100), np.inf)
    model = Gompertz().fit(None, sf.Surv(np.minimum(life, 8), life < 8))
    ax = model.plot_probability(p=0.6, method="wald")
    time, share = fitted_lines(ax)["Gompertz fit"].T
    assert time[-1] > 8
    assert_allclose(share, model.distribution().cdf(time))
    assert "B60 life ∞" in words(ax)
    assert "on Weibull paper" in words(ax)


def test_kaplan_meier_without_a_model():
    table = sf.nonparametric(TIED, level=0.9)
    ax = pickle.loads(pickle.dumps(sf.plots.nonparametric(table)))
    assert_allclose(fitted_lines(ax)["Kaplan-Meier"][2::2], table[["time", "survival"]])
    assert_allclose(labelled(ax, "Still working"), [[9, 0.4]])
    band = ax.collections[0].get_paths()[0]
    heights = table.loc[1, ["lower", "upper"]].to_numpy()[:, None] + [-0.01, 0.01]
    assert [band.contains_point((5, y)) for y in heights.ravel()] == [False, True, True, False]
    assert "90%" in ax.get_title("left")


def test_turnbull_without_a_model_is_dotted_where_it_is_unknown():
    table = sf.nonparametric(sf.Surv([0, 1, 4, 6], [2, 3, 5, None], type="interval2"))
    ax = sf.plots.nonparametric(table)
    solid = fitted_lines(ax)["Turnbull"]
    assert_allclose(solid[:, 0], [0, 1, np.nan, 2, 4, np.nan, 5, 5])
    band = ax.collections[0].get_paths()[0]
    assert band.contains_point((4.5, table["upper"][0] - 0.01))
    assert band.contains_point((4.5, table["lower"][1] + 0.001))


def test_groups_and_many_rows_without_a_model():
    data = CAPACITOR.assign(volts=r"$\no{$" + CAPACITOR["volts"].astype(str))
    table = sf.nonparametric("Surv(hours, failed) ~ volts + celsius", data)
    ax = sf.plots.nonparametric(table)
    ax.figure.canvas.draw()  # mathtext would refuse these names
    assert (len(legend(ax)), len(ax.collections)) == (9, 0)
    assert len(sf.plots.nonparametric(table, band=True).collections) == 8
    many = sf.nonparametric(np.random.default_rng(0).exponential(size=30_000))
    time, survival = fitted_lines(sf.plots.nonparametric(many))["Kaplan-Meier"].T
    assert len(time) < 10_000
    assert_allclose(survival, np.exp(-time), atol=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.plot_probability(CAPACITOR, p=10), "0.1 for the B10"),
        (lambda m: m.plot_probability(CAPACITOR, band=0.9), "True, False or None"),
        (lambda m: m.plot_survival(CAPACITOR, band=True, level=None), "needs a level"),
        (lambda m: m.plot_hazard(CAPACITOR, method="wlad"), "Did you mean 'wald'"),
        (lambda m: sf.plots.nonparametric(m), "sf.nonparametric returns"),
        (lambda m: sf.plots.nonparametric(sf.nonparametric("hours ~ hours", CAPACITOR)), "groups"),
    ],
)
def test_bad_requests_leave_no_figure(eight, call, message):
    with pytest.raises(sf.DataError, match=message):
        call(eight)
    assert not plt.get_fignums()
