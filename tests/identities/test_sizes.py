"""No default infers from some of the rows, and none jumps as the rows grow in number."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import survfit as sf
from survfit.inference import large_samples as large_samples
from survfit.inference.methods import jackknife
from tests.identities.checks import ends, same

RARE = {"g": ["rare"], "x": [0]}
ROWS = "Surv(t, e) ~ g + x"
MODELS = {
    "plain": sf.WeibullAFT(ROWS),
    "gamma": sf.GammaAFT(ROWS),
    "robust": sf.WeibullAFT(ROWS, cov_type="robust"),
    "threshold": sf.WeibullAFT(ROWS, threshold=True),
    "limited": sf.LimitedFailure(ROWS),
    "batches": sf.WeibullAFT(f"{ROWS} + (1 | lot)"),
    "modes": sf.CompetingModes(ROWS, "cause"),
}


def fleet(n, name="plain", rare=12, stop=150):
    """Two common levels and a rare one, of one law. Times are rounded, so rows can be counted."""
    rng = np.random.default_rng(2)
    x, lot = rng.choice([-1.0, 0, 1], n), np.arange(n) % 6
    life = 150 * np.exp(0.2 * x) * rng.weibull(2, n)
    life *= np.exp(rng.normal(0, 0.3, 6))[lot] if name == "batches" else 1
    life += 40 if name == "threshold" else 0
    life = np.where(rng.random(n) < 0.7, life / 3, np.inf) if name == "limited" else life
    g = np.where(np.arange(n) < rare, "rare", np.resize(["a", "b"], n))
    columns = {"g": g, "x": x, "lot": lot * (name == "batches"), "cause": np.arange(n) // 2 % 2}
    return pd.DataFrame({"t": np.minimum(np.ceil(life), stop), "e": life <= stop, **columns})


@pytest.mark.parametrize("name", MODELS)
def test_rows_and_counts_agree_on_a_rare_level(name):
    data, estimator = fleet(4000, name), MODELS[name]
    counted = data.groupby(list(data)).size().rename("n").reset_index()
    by_count = clone(estimator).set_params(formula=estimator.formula.replace("e)", "e, count=n)"))
    models = clone(estimator).fit(data), by_count.fit(counted)
    assert same(*(ends(each.predict_quantile(RARE, 0.1, level=0.95)) for each in models))
    # To the error of a simulation
    assert same(*(ends(each.forecast(80, RARE, age=0, count=5000)) for each in models), 0.06)


@pytest.mark.parametrize(
    ("name", "size"),
    [
        *(("robust", 400), ("threshold", 100), ("threshold", 500), ("threshold", 4096)),
        *(("batches", 1500), ("limited", 2000), ("plain", 10_000), ("modes", 2000)),
    ],
)
def test_one_more_unit_changes_little(name, size):
    data = fleet(size + 1, name)
    data.loc[size, ["t", "e"]] = 1, False  # which tells next to nothing
    models = [clone(MODELS[name]).fit(each) for each in (data, data[:size])]
    assert same(*(ends(each.predict_quantile(RARE, 0.1, level=0.95)) for each in models))
    assert same(*(ends(each.forecast(80, RARE, age=0, count=5000)) for each in models), 0.06)


@pytest.mark.parametrize("options", [{}, {"cov_type": "cluster", "cluster": "pair"}])
def test_the_jackknifes_expansion_against_refits_without_every_cluster(options, monkeypatch):
    data = fleet(1200).assign(pair=np.arange(1200) // 2)
    model = clone(MODELS["robust"]).set_params(**options).fit(data)
    quick = ends(model.confint())
    monkeypatch.setattr(jackknife, "_MOST_REFITS", 1200)
    assert same(quick, ends(model.confint()), 1e-4)


def test_a_quantile_near_the_fraction_has_no_upper_limit():
    model = sf.LimitedFailure("Surv(t, e) ~ 1").fit(fleet(2001, "limited"))
    p = model.params_["fraction"] - 0.003
    assert model.confint("fraction")["lower"].item() < p
    assert model.predict_quantile(p=p, level=0.95)["upper"].item() == np.inf


def test_past_the_stated_size_only_what_rests_on_few_failures_warns(monkeypatch):
    monkeypatch.setattr(large_samples, "MANY_ROWS", 5000)
    model, common = sf.WeibullAFT(ROWS).fit(fleet(8000)), {"g": ["a"], "x": [0]}
    for found in (model.confint(["x", "sigma"]), model.predict_quantile(common, 0.1, level=0.9)):
        assert (found.attrs["method"], "too large" in found.attrs["note"]) == ("wald", True)
    for call in (
        lambda: model.confint("g[T.rare]"),
        lambda: model.predict_quantile(RARE, 0.1, level=0.9),
        lambda: model.forecast(40, RARE, age=0, count=100),
        lambda: model.predict_interval(RARE),
    ):
        with pytest.warns(sf.SurvfitWarning, match="rest on few failures"):
            call()


def test_failures_after_a_group_has_left_do_not_move_the_log_rank_test():
    stop = 5e-4
    t = np.r_[np.random.default_rng(0).exponential(1, 20_000), 0.3 * stop, 0.9 * stop, [stop] * 500]
    place = np.arange(len(t))
    data = pd.DataFrame({"t": t, "e": place < 20_002, "g": place < 20_000})
    whole, cut = (
        sf.LogRankTest().test("Surv(t, e) ~ g", data=each)
        for each in (data, data.assign(e=data.e & (data.t <= stop)))
    )
    assert abs(whole.pvalue - cut.pvalue) < 4 * np.hypot(whole.pvalue_se, cut.pvalue_se)


@pytest.mark.parametrize(
    "test", [sf.LogRankTest(), sf.HomogeneityTest("weibull"), sf.PrecedenceTest(), sf.EDFTest()]
)
def test_an_id_is_refused_before_its_groups_are_built(test, monkeypatch):
    monkeypatch.setattr(sf.Surv, "take", None)
    data = pd.DataFrame({"t": np.arange(1.0, 1001), "serial": np.arange(1000)})
    with pytest.raises(sf.DataError, match="1,000 groups of 1,000 rows"):
        test.test("t ~ serial", data=data)
