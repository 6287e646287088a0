import numpy as np
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import survfit as sf
from tests.diagnostics.reference import DATA, R


def test_concordance_matches_r():
    model = sf.WeibullAFT("Surv(time, event) ~ x + lot").fit(DATA)
    assert sf.concordance_scorer(model, DATA) == pytest.approx(R["concordance"])


@pytest.mark.parametrize("seed", range(3))
def test_concordance_matches_a_count_of_pairs(seed):
    rng = np.random.default_rng(seed)
    entry, x, count = (rng.integers(0, k, 60) for k in (4, 9, 4))
    lower = entry + rng.integers(1, 6, 60)
    upper = lower + rng.choice([0, 0, 2, np.inf], 60)
    outlived = np.where(lower == upper, lower > upper[:, None], lower >= upper[:, None])
    pairs = (outlived & (entry < upper[:, None])) * np.outer(count, count)
    expected = (pairs * (np.sign(x - x[:, None]) + 1) / 2).sum() / pairs.sum()
    y = sf.Surv(lower, upper, type="interval2", entry=entry, count=count)
    identity = LinearRegression().fit([[0], [1]], [0, 1])
    assert sf.concordance_scorer(identity, x[:, None], y) == pytest.approx(expected)


def test_cross_validation_by_formula_and_by_pipeline_agree():
    options = {"scoring": sf.concordance_scorer, "cv": KFold(3), "error_score": "raise"}
    by_formula = cross_val_score(sf.WeibullAFT("Surv(time, event) ~ x"), DATA, **options)
    pipeline = make_pipeline(StandardScaler(), sf.WeibullAFT())
    y = sf.Surv(DATA["time"], DATA["event"])
    assert cross_val_score(pipeline, DATA[["x"]], y, **options) == pytest.approx(by_formula)


def test_no_covariates_and_no_pairs():
    model = sf.WeibullAFT("Surv(time, event) ~ 1").fit(DATA)
    assert sf.concordance_scorer(model, DATA) == 0.5
    with pytest.raises(sf.DataError, match="undefined"):
        sf.concordance_scorer(model, DATA.assign(event=0))
