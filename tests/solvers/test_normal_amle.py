import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import survfit as sf
from survfit.models.location_scale.normal_amle import normal_amle
from tests.solvers.published import assert_agrees, label, load

FLUID = sf.datasets.load("fluid_progressive")
Y, REMOVED = FLUID["log_minutes"].to_numpy(), FLUID["removed"].to_numpy()
TABLE = [case for case in load("progressive")["simulations"] if case["table"] == "Table 7.2"]


def test_the_fluid_sample():
    model = sf.NormalProgressive("Progressive(log_minutes, removed) ~ 1", method="amle").fit(FLUID)
    assert_allclose(model.params_, [1.8811889424, 1.6160567479], atol=1e-9)
    information = [[5.2657283267, -3.1313857567], [-3.1313857567, 7.3605376762]]
    assert_allclose(model.information_.observed, information, atol=1e-9)
    assert_allclose(model.cov_, np.linalg.inv(information), atol=1e-9)
    assert model.loglik_ < sf.NormalProgressive().fit(None, sf.Progressive(Y, REMOVED)).loglik_


def test_it_is_the_same_for_logs_shuffled_rows_and_counted_rows():
    expected = sf.NormalProgressive(method="amle").fit(None, sf.Progressive(Y, REMOVED)).params_
    t, model = np.exp(Y), sf.LogNormalAFT(method="amle")
    assert_allclose(model.fit(None, sf.Progressive(t[::-1], REMOVED[::-1])).params_, expected)
    rows = sf.Surv(
        np.r_[t, t], np.repeat([0, 1], 8), count=np.r_[REMOVED, [1] * 8], censoring="failure"
    )
    assert_allclose(model.fit(None, rows).params_, expected)


def test_it_is_exact_for_a_complete_sample():
    model = sf.NormalProgressive(method="amle").fit(None, 1e6 + Y)
    assert_allclose(model.params_, [1e6 + Y.mean(), Y.std()], rtol=1e-9)


@pytest.mark.parametrize("case", TABLE, ids=label)
def test_ng_table_7_2(case):
    y = sf.Scheme(case["removals"]).sample(stats.norm(), 10_000, random_state=1)
    mu, sigma, information = normal_amle(y, np.array(case["removals"]))
    entries = [0, 1, 0], [0, 1, 1]
    estimated = np.linalg.inv(information).mean(axis=0)[entries]
    assert_agrees(np.r_[mu.mean(), sigma.mean(), np.cov(mu, sigma)[entries], estimated], case)


def test_refusals_name_the_methods_that_apply():
    model = sf.NormalProgressive(method="amle")
    with pytest.raises(sf.DataError, match="can be: 'mle', 'em'.*censoring=\"failure\""):
        model.fit(None, sf.Surv(Y, REMOVED == 0))
    with pytest.raises(sf.DataError, match="separate life tests"):
        model.fit(None, sf.TypeII(Y, 10, test=[0, 1] * 4))
    with pytest.raises(sf.DataError, match="one of 'mle', 'em', 'rank.*got 'amle'"):
        sf.ExtremeValue(method="amle").fit(None, Y)
    with pytest.raises(sf.DataError, match="standard errors of its own"):
        sf.NormalProgressive(method="amle", cov_type="robust").fit(None, Y)
