"""However the rows are partitioned, every family's fit is that of pandas."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import survfit as sf

FORMULA = "Surv(t, e) ~ g + x"
ESTIMATORS = [
    *(each(FORMULA) for each in (sf.WeibullAFT, sf.LogNormalAFT, sf.LogLogisticAFT, sf.GammaAFT)),
    *(each(FORMULA) for each in (sf.ExponentialAFT, sf.GeneralizedGammaAFT, sf.BirnbaumSaunders)),
    *(each(FORMULA) for each in (sf.NormalProgressive, sf.ExtremeValue, sf.LimitedFailure)),
    sf.CompetingModes(FORMULA, "cause", {0: "weibull", 1: "birnbaum_saunders"}),
]


def units():
    rng = np.random.default_rng(0)
    life = np.exp(np.repeat([0, 1, -0.5, 0.5], 30)) * rng.weibull(0.9, 120)
    columns = {"g": np.repeat(list("abcd"), 30), "x": rng.normal(size=120)}
    return pd.DataFrame({"t": np.minimum(life, 6), "e": life <= 6, **columns}).assign(
        cause=np.arange(120) % 2
    )


@pytest.mark.parametrize(
    ("key", "cuts"),
    [("g", [20, 40, 60, 80, 100]), ("t", [0, 1, 1, 2, 60, 119]), ("e", [3, 3, 119, 120])],
    ids=["by level", "by time, some empty or of one row", "survivors first"],
)
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda each: type(each).__name__)
def test_sorted_empty_and_one_row_partitions(estimator, key, cuts):
    data = units().sort_values(key, kind="stable")
    parts = [data.iloc[a:b] for a, b in zip([0, *cuts], [*cuts, 120], strict=True)]
    wanted = estimator.fit(data).loglik_
    assert estimator.fit(dd.from_map(lambda part: part, parts)).loglik_ == pytest.approx(wanted)
