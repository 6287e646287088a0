"""Limited failure and failure modes on a Dask frame equal the fits in memory."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survfit as sf
from survfit.exceptions import held_warnings

FORMULA = "Surv(t, e) ~ x"


def fleet(share=0.6):
    rng, n = np.random.default_rng(0), 900
    x, age = rng.normal(size=n), rng.uniform(200, 2500, n)
    lives = np.exp(0.3 * x) * [[900], [700]] * rng.weibull([[1.2], [4]], (2, n))
    life = np.where(rng.random(n) < share, lives.min(axis=0), np.inf)
    cause = np.where(life <= age, np.where(lives.argmin(axis=0), "wear", "seal"), None)
    data = pd.DataFrame({"x": x, "t": np.minimum(life, age), "e": life <= age, "cause": cause})
    return data.assign(partly=data["cause"].mask(rng.random(n) < 0.2))


@pytest.mark.parametrize("order", [None, "cause", "t"])
@pytest.mark.parametrize(
    ("estimator", "share"),
    [
        (sf.LimitedFailure(FORMULA), 0.6),
        (sf.LimitedFailure(FORMULA), 1.0),
        (sf.LimitedFailure(FORMULA, "lognormal", "~ x", cov_type="robust"), 0.3),
        (sf.CompetingModes(FORMULA, "cause"), 1.0),
        (sf.CompetingModes(FORMULA, "partly", {"seal": "weibull", "wear": "lognormal"}), 1.0),
    ],
)
def test_the_fit_is_that_in_memory_however_the_rows_are_sorted(estimator, share, order):
    data = fleet(share) if order is None else fleet(share).sort_values(order, ignore_index=True)
    lazy = dd.from_pandas(data, npartitions=4)
    expected = pickle.loads(pickle.dumps(estimator.fit(data)))
    model = pickle.loads(pickle.dumps(estimator.fit(lazy)))
    assert_allclose(model.loglik_, expected.loglik_, rtol=1e-10)
    assert_allclose(model.score(lazy), expected.score(data))
    for call in (
        lambda each: each.summary(method="wald").to_frame()[["estimate", "se"]],
        lambda each: each.predict_quantile({"x": [1]}, 0.1, level=0.9, method="wald"),
    ):
        assert_allclose(call(model), call(expected), rtol=1e-4, atol=1e-7)
    with held_warnings():  # of the parameters that rest on few failures
        assert model.confint().attrs["method"] == "wald"


def test_each_mode_of_a_dask_fit_predicts():
    data = fleet(1.0)
    lazy, model = (
        sf.CompetingModes(FORMULA, "cause").fit(each) for each in (dd.from_pandas(data, 3), data)
    )
    assert_allclose(lazy.modes_["wear"].params_, model.modes_["wear"].params_, rtol=1e-6)
    assert_allclose(
        lazy.predict_incidence({"x": [0]}, 500)["estimate"],
        model.predict_incidence({"x": [0]}, 500)["estimate"],
        rtol=1e-6,
    )


@pytest.mark.parametrize(
    ("estimator", "name"),
    [
        (sf.Mixture(FORMULA), "(?i)mixture"),
        (sf.Weibayes(FORMULA), "Weibayes"),
        (sf.WeibullAFT(FORMULA, threshold=True), "threshold"),
        (sf.CompetingModes(FORMULA, np.zeros(900)), "mode must be the name"),
    ],
)
def test_the_other_models_are_refused_by_name(estimator, name):
    with pytest.raises(sf.DataError, match=name):
        estimator.fit(dd.from_pandas(fleet(), 2))
