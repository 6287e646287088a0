"""Forecasts, prediction limits and short cuts with random batches, against brute force."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import survfit as sf
from tests.models.test_batches import FORMULA, USE, L, W, batches

DATA = batches([40] * 6, sd=0.4, failing=0.4, seed=5)
KNOWN = {"Intercept": 3.0, "x": 0.5, "sigma": 0.4, "sd(lot)": 0.4}
U = np.linspace(-6, 6, 241)


def hazard(t, x, p, u):
    return (t / np.exp(p[0] + p[1] * x + p[3] * u)) ** (1 / p[2])


def log_posterior(lot, p):
    """Return the joint log density of a lot's data and of u, on the grid."""
    h = hazard(lot.t.to_numpy(), lot.x.to_numpy(), p, U[:, None])
    return (lot.e.to_numpy() * np.log(h / p[2]) - h).sum(axis=1) - U * U / 2


def chances(lot, p, horizon):
    t, x = lot.t[~lot.e].to_numpy(), lot.x[~lot.e].to_numpy()
    return -np.expm1(hazard(t, x, p, U[:, None]) - hazard(t + horizon, x, p, U[:, None]))


def test_survivors_are_forecast_given_their_lots_data():
    model, p = W(FORMULA, fixed=KNOWN).fit(DATA), [*KNOWN.values()]
    ours, rng, total = model.forecast(5, by="lot"), np.random.default_rng(0), 0
    for label, lot in DATA.groupby("lot"):
        weights, chance = special.softmax(log_posterior(lot, p)), chances(lot, p, 5)
        counts = rng.binomial(1, chance[rng.choice(len(U), 20_000, p=weights)]).sum(axis=1)
        row, total = ours.set_index("lot").loc[label], total + counts
        assert row["estimate"] == pytest.approx(weights @ chance.sum(axis=1), rel=1e-4)
        assert_allclose(row[["lower", "upper"]], np.quantile(counts, [0.025, 0.975]), atol=1)
    whole = model.forecast(5)[["lower", "upper"]].iloc[0]
    assert_allclose(whole, np.quantile(total, [0.025, 0.975]), atol=1)


def test_limits_allow_for_the_error_of_the_fit():
    """The reference integrates over sd and the intercept on a grid, and over each shift."""
    model = W(FORMULA, fixed={"x": 0.5, "sigma": 0.4}).fit(DATA)
    grid = [(a, 0.5, 0.4, s) for a in np.arange(1.8, 4.4, 0.1) for s in np.arange(0.1, 2, 0.08)]
    lots, rng = [lot for _, lot in DATA.groupby("lot")], np.random.default_rng(0)
    logs = np.array([[log_posterior(lot, p) for lot in lots] for p in grid])
    grid, v = np.array(grid), 0.4**2 * 6 / DATA.e.sum()
    weights = special.softmax(special.logsumexp(logs, axis=2).sum(axis=1))
    weights *= grid[:, 3] / (grid[:, 3] ** 2 + v)
    picks = rng.choice(len(grid), 20_000, p=weights / weights.sum())
    cdf = special.softmax(logs[:, 0], axis=1).cumsum(axis=1)[picks]
    fitted = U[(cdf < rng.random((len(picks), 1))).sum(axis=1)]
    units = pd.DataFrame({"lot": [0, 99], "x": 0.0})
    ours = model.forecast(10, units, age=0, count=1000, by="lot", level=0.8)
    assert "new batches: 99" in ours.attrs["note"]
    for i, u in enumerate([fitted, rng.standard_normal(len(picks))]):
        counts = rng.binomial(1000, -np.expm1(-hazard(10, 0, grid[picks].T, u)))
        tails = (counts < ours["lower"][i]).mean(), (counts > ours["upper"][i]).mean()
        assert_allclose(tails, 0.1, atol=0.02)


def test_new_units_share_a_shift_as_their_labels_say():
    model = W(FORMULA, fixed=KNOWN).fit(DATA)
    one = model.forecast(12, USE, age=0, count=3000)
    many = model.forecast(12, {"x": np.zeros(300), "lot": np.arange(300) + 10}, age=0, count=10)
    assert "one new batch" in one.attrs["note"]
    chance = -np.expm1(-hazard(12, 0, [*KNOWN.values()], U))
    weights = special.softmax(-U * U / 2)
    mean = 3000 * weights @ chance
    assert_allclose([one["estimate"][0], many["estimate"][0]], mean, 1e-5)
    ends = np.interp([1.96, -1.96], U, 3000 * chance)
    assert_allclose(one[["lower", "upper"]].iloc[0], ends, 0.05)
    variance = 300 * (weights @ (10 * chance + 90 * chance**2) - (mean / 300) ** 2)
    ends = stats.norm.interval(0.95, mean, variance**0.5)
    assert_allclose(many[["lower", "upper"]].iloc[0], ends, atol=0.2 * variance**0.5)
    with pytest.raises(sf.DataError, match="'lot' is missing"):
        model.forecast(12, {"x": [0, 0], "lot": [1, None]}, age=0)


def test_a_warranty_ends_the_count_and_the_plot_draws_it():
    model, age = W(FORMULA).fit(DATA), DATA.t.max()
    assert_allclose(
        model.forecast(np.inf, warranty=age + 4).iloc[0, 1:], model.forecast(4).iloc[0, 1:]
    )
    ax = model.plot_forecast([2, 4], by="lot")
    assert len(ax.get_legend().get_texts()) >= 6
    plt.close(ax.figure)


def test_a_life_in_a_new_batch_has_the_t_limits_when_batches_dominate():
    data = batches([20] * 6, sd=3, sigma=0.1, failing=1, seed=1)
    means, model = (
        np.log(data.t / np.exp(data.x / 2)).groupby(data.lot).mean(),
        L(FORMULA).fit(data),
    )
    ours = np.log(model.predict_interval(USE)[["lower", "upper"]].iloc[0]) - means.mean()
    assert_allclose(ours, stats.t.interval(0.95, 5, 0, means.std() * (7 / 6) ** 0.5), 0.04)


def test_a_term_between_balanced_batches_has_the_f_test():
    data = batches([6] * 8, sd=1, failing=1, seed=2).assign(z=lambda d: d.lot % 2)
    table = L("t ~ z + (1 | lot)").fit(data).anova()
    means = np.log(data.t).groupby(data.lot).mean()
    exact = stats.ttest_ind(means[::2], means[1::2]).pvalue
    assert table["pvalue"].iloc[1] == pytest.approx(exact, abs=0.015)
    model = W(FORMULA).fit(data)
    ours = sf.anova(W("Surv(t, e) ~ x").fit(data), model)["pvalue"].iloc[1]
    assert ours == pytest.approx(model.summary().to_frame().loc["sd(lot)", "pvalue"], rel=1e-3)


@pytest.mark.parametrize("seed", [0, 4, 5, 7, 8])
def test_it_is_near_the_f_test_with_a_weak_batch_effect_too(seed):
    rng, x, lot = np.random.default_rng(seed), np.linspace(-1, 1, 6), np.repeat(np.arange(6), 6)
    y = (0.35 * x + rng.normal(0, 0.2, 6))[lot] + rng.normal(0, 0.5, 36)
    model = L("t ~ x + (1 | lot)").fit({"t": np.exp(y), "x": x[lot], "lot": lot})
    exact = stats.linregress(x, y.reshape(6, 6).mean(axis=1)).pvalue
    assert model.anova()["pvalue"].iloc[1] == pytest.approx(exact, rel=0.15, abs=0.002)


def test_the_default_is_taken_by_name_and_interpolated_for_many_rows():
    model, rows = W(FORMULA).fit(DATA), pd.DataFrame({"x": np.linspace(-2, 2, 400)})
    assert_allclose(model.confint(method="integrated"), model.confint())
    quick = model.predict_quantile(rows, p=0.1, level=0.95)
    exact = model.predict_quantile(rows[::57], p=0.1, level=0.95, method="integrated")
    assert_allclose(quick[::57][["lower", "upper"]], exact[["lower", "upper"]], 0.01)
    with pytest.raises(sf.DataError, match="unpenalised"):
        W(FORMULA, penalty=1).fit(DATA).confint(method="integrated")
