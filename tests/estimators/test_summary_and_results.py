"""The summary in each of its forms, and the statsmodels results."""

from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.tools.numdiff import approx_fprime

import survfit as sf
from tests.estimators.lives import ALL, MIXED, law_of, lives, row_logliks

DATA = lives()


@pytest.fixture(scope="module")
def model():
    return sf.WeibullAFT("Surv(t, e) ~ g + x").fit(DATA)


def test_the_frame_holds_wald_limits_and_both_forms(model):
    table, z = model.summary(level=0.9, method="wald").to_frame(), stats.norm.ppf([0.05, 0.95])
    (*_, slope, sigma), (*_, slope_se, sigma_se) = model.params_, model.bse_
    pvalue = 2 * stats.norm.sf(abs(slope) / slope_se)
    assert_allclose(table.loc["x"], [slope, slope_se, *(slope + z * slope_se), pvalue])
    ends = sigma * np.exp(z * sigma_se / sigma)
    assert_allclose(table.loc["sigma"], [sigma, sigma_se, *ends, np.nan])
    assert_allclose(table.loc["shape"], [1 / sigma, sigma_se / sigma**2, *1 / ends[::-1], np.nan])
    assert_allclose(model.confint(level=0.9, method="wald"), table.iloc[:5, [0, 2, 3]])


def test_the_text_states_the_model_the_counts_and_the_method():
    data = {"lo": [None, 2, 3, 4, 6], "hi": [1, 2, 5, None, 6]}
    text = str(sf.LogNormalAFT(f"{MIXED} ~ 1").fit(data).summary(method="wald"))
    assert "log(time) = b0 + sigma * Z, Z standard normal" in text
    assert "5 (2 failed, 1 right-censored, 1 left-censored, 1 interval-censored)" in text
    assert "95% intervals, method wald" in text


@pytest.mark.parametrize(
    ("left", "title"),
    [("log(t)", "log(t)"), ("Surv(t / 24, e)", "t / 24"), ("Surv(entry, t, e)", "t")],
)
def test_the_equation_shows_a_transformed_time(left, title):
    summary = sf.NormalProgressive(f"{left} ~ x").fit(DATA).summary(method="wald")
    assert summary.facts["Model"].startswith(f"{title} = b0 + b1 * x")


@pytest.mark.parametrize("cls", ALL)
def test_every_family_has_a_full_summary(cls):
    model = cls(f"{MIXED} ~ 1").fit(DATA)
    table = model.summary(method="wald").to_frame()
    assert set(table.index) == {*model.params_.index, *model.textbook_params_.index}
    assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()
    assert model.aic_ == pytest.approx(2 * len(model.params_) - 2 * model.loglik_)


def test_users_text_stays_text_in_html_and_latex():
    level = r"<b>R&D</b> 5% $x_1^2$ \input{a} #~"
    data = DATA[["t", "g"]].replace("b", "b" + level).rename(columns={"t": "<i>t_1"})
    summary = sf.WeibullAFT("`<i>t_1` ~ g").fit(data).summary(method="wald")
    page = ElementTree.fromstring(summary._repr_html_())
    assert {each.tag for each in page.iter()} <= {
        "div",
        "h4",
        "table",
        "caption",
        "tr",
        "th",
        "td",
        "p",
    }
    assert f"g[T.b{level}]" in [each.text for each in page.iter("th")]
    latex = summary.as_latex()
    assert r"R\&D" in latex
    assert (
        r"5\% \$x\_1\textasciicircum{}2\$ \textbackslash{}input\{a\} \#\textasciitilde{}" in latex
    )
    assert "<" not in latex


def test_wald_tests_match_the_covariance(model):
    results, b, cov = model.results_, model.params_.to_numpy(), model.cov_.to_numpy()
    assert isinstance(results, LikelihoodModelResults)
    contrast = np.array([0, 1, -1, 0, 0])
    z = contrast @ b / np.sqrt(contrast @ cov @ contrast)
    assert results.t_test("g[T.b] = g[T.c]").pvalue == pytest.approx(2 * stats.norm.sf(abs(z)))
    chi2 = b[1:3] @ np.linalg.solve(cov[1:3, 1:3], b[1:3])
    assert results.wald_test("g[T.b] = 0, g[T.c] = 0", scalar=True).statistic == pytest.approx(chi2)
    assert_allclose(results.wald_test_terms().table.loc["g"], [chi2, stats.chi2.sf(chi2, 2), 2])
    assert_allclose(
        [results.llf, results.aic, results.bic], [model.loglik_, model.aic_, model.bic_]
    )
    assert "g[T.b]" in results.summary().as_text()


def test_terms_of_a_scale_formula_are_tested_too():
    model = sf.WeibullAFT("Surv(t, e) ~ x", scale_formula="~ g").fit(DATA)
    expected = model.results_.wald_test(np.eye(5)[3:], scalar=True).statistic
    assert model.results_.wald_test_terms().table.loc["log_sigma:g", "statistic"] == expected


@pytest.mark.parametrize("cls", ALL)
def test_the_statsmodels_model_away_from_the_maximum(cls):
    fitted = cls(f"{MIXED} ~ x").fit(DATA, sample_weight="w")
    model, params = fitted.results_.model, 1.05 * fitted.params_.to_numpy()
    rows = DATA.w * row_logliks(law_of(cls, params, DATA.x), DATA.lo, DATA.hi)
    assert_allclose(model.loglikeobs(params), rows)
    assert model.loglike(params) == pytest.approx(rows.sum())
    score = model.score(params)
    assert_allclose(score, approx_fprime(params, model.loglike, 1e-5, centered=True), 1e-5, 1e-5)
    assert_allclose(model.score_obs(params).sum(axis=0), score)
    differences = approx_fprime(params, model.score, 1e-4, centered=True)
    assert_allclose(model.hessian(params), differences, rtol=1e-4, atol=1e-4)
    assert_allclose(model.fit(params).params, fitted.params_, rtol=1e-6)


def test_the_bootstrap_keeps_the_censoring(model):
    mean, sd, values = model.results_.bootstrap(300, random_state=0)
    assert values.shape == (300, 5)
    assert_allclose(sd, model.bse_, rtol=0.15)
    assert_allclose((mean - model.params_) / model.bse_, 0, atol=0.4)
