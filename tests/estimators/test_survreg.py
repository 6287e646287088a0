"""Agreement with R's survreg. make_survreg_values.R writes the values."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import survfit as sf

R = json.loads(Path(__file__).with_name("survreg_values.json").read_text())
DATA = pd.DataFrame(R["data"])
ESTIMATORS = {
    "weibull": sf.WeibullAFT,
    "lognormal": sf.LogNormalAFT,
    "loglogistic": sf.LogLogisticAFT,
    "exponential": sf.ExponentialAFT,
    "gaussian": sf.NormalProgressive,
    "extreme": sf.ExtremeValue,
}


@pytest.mark.parametrize("r", R["fits"], ids=lambda r: f"{r['dist']}-{r['case']}")
def test_agrees_with_survreg(r):
    case = R["cases"][r["case"]]
    model = ESTIMATORS[r["dist"]](
        case["formula"],
        scale_formula=f"~ 0 + {case['strata']}" if "strata" in case else None,
        cov_type="cluster" if "cluster" in case else "robust" if "robust" in case else "observed",
        cluster=case.get("cluster"),
    ).fit(DATA, sample_weight=case.get("weights"))

    params, se = model.params_.copy(), model.bse_.copy()
    if "sigma" in params:  # R reports log sigma
        se["sigma"] /= params["sigma"]
        params["sigma"] = np.log(params["sigma"])
    log_scale = [] if r["dist"] == "exponential" else np.log(r["scale"])
    assert_allclose(params, np.r_[r["coef"], log_scale], rtol=1e-6)
    assert_allclose(se, r["se"], rtol=1e-6)
    assert model.loglik_ == pytest.approx(r["loglik"], abs=1e-6)

    if "quantile" in r:
        found = model.predict_quantile(DATA[:3], R["p"], level=0.95, method="wald")
        assert_allclose(found["estimate"], r["quantile"], rtol=1e-6)
        width = found["upper"] - found["lower"]
        if model.family.log_time:
            width = found["estimate"] * np.log(found["upper"] / found["lower"])
        assert_allclose(width / (2 * stats.norm.ppf(0.975)), r["quantile_se"], rtol=1e-6)
