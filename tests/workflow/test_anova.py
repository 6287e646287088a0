import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import survfit as sf
from tests.diagnostics.reference import DATA, R


def fit(right, estimator=sf.WeibullAFT, data=DATA, **options):
    return estimator(f"Surv(time, event, count=count) ~ {right}", **options).fit(data)


def test_terms_match_r_in_order_and_value():
    table = fit("x * lot").anova("asymptotic")
    assert list(table.index[1:]) == R["anova"]["term"][1:]
    assert_allclose(table["loglik"], R["anova"]["loglik"], rtol=1e-7)
    assert_allclose(table["pvalue"][1:], R["anova"]["pvalue"][1:], rtol=1e-5)


@pytest.mark.parametrize("estimator", [sf.WeibullAFT, sf.GammaAFT, sf.NormalProgressive])
def test_terms_are_the_separate_fits(estimator):
    sides = [("1", None), ("lot", None), ("lot + x", None), ("lot + x", "~ lot")]
    models = [fit(f"{right} + offset(x / 9)", estimator, scale_formula=z) for right, z in sides]
    by_term, by_model = (
        sf.anova(*some, method="asymptotic") for some in (models[-1:], models[::-1])
    )
    assert_allclose(by_term["loglik"], [model.loglik_ for model in models])
    assert_allclose(by_term, by_model, atol=1e-7)
    assert by_term.index[-1] in ("log_sigma:lot", "log_shape:lot")


def test_bootstrap_matches_the_exact_test_for_two_exponential_tests():
    data = {"t": [1, 2, 3, 4, 9, 12.0], "g": list("aaabbb"), "n": [5, 5, 5, 7, 7, 7]}
    model = sf.ExponentialAFT("TypeII(t, n) ~ g").fit(data)
    table = model.anova("bootstrap", random_state=0)
    exact = 2 * stats.f.sf((25 + 4 * 12) / (6 + 2 * 3), 6, 6)
    assert abs(table["pvalue"]["g"] - exact) < 3 * table["pvalue_se"]["g"]
    assert model.anova("asymptotic")["pvalue"]["g"] < exact


def test_bootstrap_matches_the_f_test_for_lognormal_data():
    data = DATA.head(9)
    small, large = (sf.LogNormalAFT(f"time ~ {right}").fit(data) for right in ("x", "x + lot"))
    table = sf.anova(small, large, method="bootstrap", random_state=0).iloc[1]
    exact = stats.f.sf(np.expm1(table["statistic"] / 9) * 5 / 2, 2, 5)
    assert abs(table["pvalue"] - exact) < 3 * table["pvalue_se"]


def test_the_default_is_near_the_f_test_where_chi_squared_is_far_from_it():
    data = DATA.head(9)
    small, large = (sf.LogNormalAFT(f"time ~ {right}").fit(data) for right in ("x", "x + lot"))
    default, plain = (sf.anova(small, large, method=m).iloc[1] for m in ("auto", "asymptotic"))
    exact = stats.f.sf(np.expm1(plain["statistic"] / 9) * 5 / 2, 2, 5)
    assert abs(default["pvalue"] - exact) < 0.02 < 0.05 < exact - plain["pvalue"]


@pytest.mark.parametrize("seed", range(4))
def test_simulation_error_does_not_swamp_a_small_correction(seed):
    rng = np.random.default_rng(seed)
    x, life = rng.normal(size=3000), rng.weibull(1.5, 3000)
    model = sf.WeibullAFT().fit(x[:, None], sf.Surv(np.minimum(life, 0.17), life <= 0.17))
    row = model.anova().iloc[1]  # 200 failures, with which the chi-squared law all but holds
    assert row["statistic"] / stats.chi2.isf(row["pvalue"], 1) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("others", [150, 600])
def test_a_rare_level_is_corrected_for_however_many_the_other_failures(others):
    rng, rare = np.random.default_rng(1), np.arange(others + 3) < 3
    data = {"t": rng.lognormal(size=others + 3), "rare": rare}
    row = sf.LogNormalAFT("t ~ rare", scale_formula="~ rare").fit(data).anova().iloc[-1]
    # Against a known variance, the statistic is X - 3 - 3 log(X / 3), for X chi-squared on 2.
    exact = -1 - 3 * (special.digamma(1) + np.log(2 / 3))
    assert row["statistic"] / stats.chi2.isf(row["pvalue"], 1) == pytest.approx(exact, rel=0.12)


def test_the_default_repeats_itself_but_shares_no_simulation_error_among_data_sets():
    def factor(seed, unit=1.0):
        rng, x = np.random.default_rng(seed), np.arange(8.0)
        model = sf.LogNormalAFT("t ~ x").fit({"t": unit * rng.lognormal(size=8), "x": x})
        row = model.anova().iloc[1]
        return row["statistic"] / stats.chi2.isf(row["pvalue"], 1)

    factors = np.array([factor(seed) for seed in range(30)])
    assert factor(0, 3600.0) == pytest.approx(factors[0])
    # The statistic is -n log(1 - R^2), and 1 - R^2 has a beta law.
    exact = 8 * (special.digamma(3.5) - special.digamma(3))
    assert factors.std() > 0.01
    assert factors.mean() == pytest.approx(exact, abs=0.03)


def test_families_and_offsets_nest():
    fluid = sf.datasets.load("insulating_fluid")
    families = sf.ExponentialAFT, sf.GammaAFT, sf.GeneralizedGammaAFT
    chain = [each("minutes ~ log(kv)").fit(fluid) for each in families]
    assert list(sf.anova(*chain)["df"][1:]) == [1, 1]
    assert sf.anova(fit("offset(x)"), fit("x"))["df"].iloc[1] == 1
    options = {"method": "bootstrap", "n_resamples": 99, "random_state": 0}
    assert sf.anova(fit("x", sf.ExponentialAFT), fit("x"), **options)["pvalue"].iloc[1] == 0.01


def test_row_order_does_not_matter():
    data = pd.concat([DATA, DATA.assign(x=DATA["x"] + 1)])
    shuffled = data.sample(frac=1, random_state=0)
    expected = sf.anova(fit("x", data=data), fit("x + lot", data=data))
    assert_allclose(sf.anova(fit("x", data=shuffled), fit("x + lot", data=data)), expected)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: fit("x + lot", data=DATA[1:]), "different rows: one used 30 rows and another 29"),
        (lambda: fit("x + lot", data=DATA.assign(count=1)), "counts differ"),
        (lambda: fit("lot"), "not a special case"),
        (lambda: fit("x + lot + offset(x ** 2)"), "not a special case"),
        (lambda: fit("I(x ** 2)"), "same number of parameters"),
        (lambda: fit("x + lot", sf.LogNormalAFT), "no special case of the lognormal"),
        (lambda: fit("x + lot", penalty=1), "without a penalty"),
        (lambda: "x", "takes fitted regressions"),
    ],
)
def test_what_is_not_nested_is_refused(other, message):
    with pytest.raises(sf.DataError, match=message):
        sf.anova(fit("x"), other())


def test_life_tests_that_the_formulas_split_differently():
    data = sf.datasets.load("cable_insulation")
    small, large = (
        sf.WeibullAFT(f"TypeII(hours, n, test=type) ~ {right}").fit(data) for right in ("1", "type")
    )
    assert_allclose(sf.anova(small, large), large.anova())
    with pytest.raises(sf.DataError, match="test="):
        sf.anova(sf.WeibullAFT("TypeII(hours, 20) ~ 1").fit(data), large)


def test_nothing_to_test_and_robust_fits():
    with pytest.raises(sf.DataError, match="no term to test"):
        fit("1").anova()
    with pytest.warns(sf.SurvfitWarning, match="wald_test_terms"):
        fit("x", cov_type="robust").anova()
