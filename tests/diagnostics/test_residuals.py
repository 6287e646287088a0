import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import survfit as sf
from tests.diagnostics.reference import DATA, R

MODELS = {
    "weibull": sf.WeibullAFT,
    "lognormal": sf.LogNormalAFT,
    "loglogistic": sf.LogLogisticAFT,
    "exponential": sf.ExponentialAFT,
    "gaussian": sf.NormalProgressive,
}
RIGHT = "Surv(time, event, count=count) ~ x"
INTERVAL = 'Surv(lower, upper, type="interval2", count=count) ~ x'
LATE = "Surv(entry, time, event, count=count) ~ x"


@pytest.mark.parametrize("dist", MODELS)
def test_right_censored_residuals_and_influence_match_survreg(dist):
    model, expected = MODELS[dist](RIGHT).fit(DATA), R["right"][dist]
    assert_allclose(model.residuals("deviance"), expected["deviance"], atol=1e-6)
    response = np.array(expected["response"])
    if dist != "gaussian":  # survreg gives the time less the fitted scale
        response = np.log(DATA["time"] / (DATA["time"] - response))
    assert_allclose(model.residuals("standardised"), response / expected["scale"], atol=1e-6)
    dfbeta = model.influence().to_numpy(copy=True)
    dfbeta[:, 2:] /= expected["scale"]  # survreg's is for log(sigma)
    assert_allclose(dfbeta, expected["dfbeta"], atol=1e-6)
    assert_allclose(model.influence("dfbetas"), expected["dfbetas"], atol=1e-6)


@pytest.mark.parametrize("dist", R["interval"])
def test_interval_residuals_and_influence_match_survreg(dist):
    model, expected = MODELS[dist](INTERVAL).fit(DATA), R["interval"][dist]
    # On closed intervals, survreg's dfbeta and Weibull deviance differ from their definitions,
    # which the next two tests compute by brute force.
    plain = ~(DATA["lower"] < DATA["upper"]).to_numpy()
    rows = plain | (dist != "weibull")
    deviance, dfbetas = (np.array(expected[name]) for name in ("deviance", "dfbetas"))
    assert_allclose(model.residuals("deviance")[rows], deviance[rows], atol=1e-6)
    assert_allclose(model.influence("dfbetas")[plain], dfbetas[plain], atol=1e-6)


@pytest.mark.parametrize("formula", [INTERVAL, LATE])
@pytest.mark.parametrize("estimator", [sf.WeibullAFT, sf.LogNormalAFT, sf.GammaAFT])
def test_influence_is_the_derivative_in_a_rows_weight(estimator, formula):
    model = estimator(formula).fit(DATA)
    for row in (0, 1, 2, 5):
        more = DATA.assign(count=DATA["count"] + 1e-3 * (DATA.index == row))
        change = (estimator(formula).fit(more).params_ - model.params_) / 1e-3
        assert_allclose(model.influence().loc[row], change, rtol=5e-3, atol=1e-5)


@pytest.mark.parametrize("formula", [INTERVAL, LATE])
@pytest.mark.parametrize(
    "estimator", [sf.WeibullAFT, sf.LogNormalAFT, sf.GammaAFT, sf.BirnbaumSaunders]
)
def test_deviance_matches_a_search_over_scipy_laws(estimator, formula):
    model = estimator(formula).fit(DATA)
    found = model.residuals("deviance")
    for label, row in DATA[DATA["event"] == 1].head(3).iterrows():
        law = model.distribution({"x": row["x"]})

        def loglik(shift, row=row, law=law):
            k = np.exp(-shift)
            if formula == LATE:
                return law.logpdf(row["time"] * k) - shift - law.logsf(row["entry"] * k)
            if row["lower"] == row["upper"]:
                return law.logpdf(row["time"] * k) - shift
            return np.log(law.cdf(row["upper"] * k) - law.cdf(np.nan_to_num(row["lower"]) * k))

        best = optimize.minimize_scalar(lambda s: -loglik(s), bounds=(-4, 2), method="bounded")
        expected = np.sign(best.x) * np.sqrt(2 * (-best.fun - loglik(0)))
        assert found[label] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("formula", [RIGHT, INTERVAL, LATE])
def test_weibull_martingale_residuals_solve_the_score_equations(formula):
    table = sf.WeibullAFT(formula).fit(DATA).residuals()
    weighted = table["martingale"] * table["count"]
    assert_allclose([weighted.sum(), weighted @ DATA["x"]], 0, atol=1e-6)


@pytest.mark.parametrize("estimator", [sf.GammaAFT, sf.BirnbaumSaunders])
def test_cox_snell_and_normal_scores_match_the_fitted_law(estimator):
    model = estimator(LATE, scale_formula="~ lot").fit(DATA)
    law, table = model.distribution(DATA), model.residuals()
    assert_allclose(table["cox_snell"], law.logsf(DATA["entry"]) - law.logsf(DATA["time"]))
    assert_allclose(table["standardized"], stats.norm.ppf(law.cdf(DATA["time"])))


def test_a_life_test_has_the_residuals_of_its_units():
    data = sf.datasets.load("fluid_progressive")
    model = sf.WeibullAFT("Progressive(minutes, removed) ~ 1").fit(data)
    table = model.residuals()
    assert table["count"].sum() == 19
    rows = sf.Surv(data["minutes"][table.index], table["status"] == "failed", count=table["count"])
    plain = sf.WeibullAFT().fit(None, rows)
    assert_allclose(table["deviance"], plain.residuals("deviance"), atol=1e-6)
    assert_allclose(model.influence(), plain.influence(), atol=1e-6)


def test_rows_are_labelled_by_position_or_by_the_data():
    data = DATA.set_axis([f"u{i}" for i in DATA.index]).assign(
        x=DATA["x"].mask(DATA.index == 1).array
    )
    with pytest.warns(sf.SurvfitWarning, match="Dropped"):
        model = sf.WeibullAFT(RIGHT).fit(data)
    assert list(model.residuals("deviance").index[:3]) == [0, 2, 3]
    assert list(model.influence(data=data).index[:3]) == ["u0", "u2", "u3"]
    with pytest.raises(sf.DataError, match="covariates differ"):
        model.residuals(data=data[::-1])
    with pytest.raises(sf.DataError, match="10 rows"):
        model.residuals(data=data.head(10))
    with pytest.raises(sf.DataError, match="Did you mean 'martingale'"):
        model.residuals("martingal")


def test_chunks_of_a_large_sample_agree_with_counted_rows():
    many = pd.concat([DATA] * 600, ignore_index=True)
    large, small = (sf.WeibullAFT(RIGHT).fit(each) for each in (many, DATA))
    assert_allclose(large.residuals("deviance")[-30:], small.residuals("deviance"), atol=1e-6)
    assert_allclose(600 * large.influence()[-30:], small.influence(), atol=1e-6)
