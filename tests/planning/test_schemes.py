import dataclasses
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import survfit as sf
from survfit.planning import expectations

TABLES = pd.read_csv(Path(__file__).with_name("optimal_schemes.csv"), comment="#")


def all_schemes(n, m):
    return [
        sf.Scheme(np.diff([0, *cuts, n]) - 1) for cuts in itertools.combinations(range(1, n), m - 1)
    ]


@pytest.mark.parametrize("row", list(TABLES.itertuples()), ids=lambda r: f"{r.table}-{r.n}-{r.m}")
def test_tables_8_1_to_8_4(row):
    removals = tuple(row.removed * (j == row.failure) for j in range(1, row.m + 1))
    published = {
        "trace": row.trace,
        "determinant": row.determinant,
        "information": row.m + row.information_sigma,
    }
    for criterion in row.criteria.split():
        best = sf.optimal_scheme(row.n, row.m, "weibull", criterion)
        assert best.proven
        assert best.scheme.removals == removals
        assert best.value == pytest.approx(published[criterion], abs=5.1e-5)


def test_table_8_5():
    schemes = {
        "second": [0, 11, 0, 0, 0, 0, 0, 0],
        "used": sf.Scheme([0, 0, 3, 0, 3, 0, 0, 5]),
        "first": [11, 0, 0, 0, 0, 0, 0, 0],
    }
    table = sf.compare_schemes(schemes, p=0.95)
    published = [
        [0.176956, 0.006489, 8 + 19.270694, 0.184169],
        [0.239820, 0.010806, 8 + 14.191945, 0.366111],  # the trace is misprinted as 0.239682
        [0.182561, 0.006924, 8 + 18.366109, 0.169801],
    ]
    assert_allclose(
        table[["trace", "determinant", "information", "quantile"]], published, atol=1e-6
    )
    assert 1 / table["efficiency"]["used"] == pytest.approx(1.355249, abs=1e-5)
    assert sf.optimal_scheme(19, 8, criterion="quantile", p=0.95).scheme == table["scheme"]["first"]


@pytest.mark.parametrize(
    ("family", "values", "dist"),
    [
        ("weibull", {"shape": 0.5, "scale": 30}, stats.weibull_min(0.5, scale=30)),
        ("lognormal", {"shape": 2}, stats.lognorm(2)),
        ("loglogistic", {"shape": 1.02}, stats.fisk(1.02)),
        ("loglogistic", {"shape": 0.4}, stats.fisk(0.4)),
        ("normal", {"scale": 3, "location": 50}, stats.norm(50, 3)),
        ("extreme_value", {"scale": 3, "location": 50}, stats.gumbel_l(50, 3)),
    ],
)
def test_against_schemes_scored_one_by_one(family, values, dist, monkeypatch):
    monkeypatch.setattr(expectations, "_CELLS", 40)  # so that the schemes come in many blocks
    schemes = all_schemes(8, 3)
    trace = np.array([np.trace(np.linalg.inv(each.information(family))) for each in schemes])
    duration = np.array([each.duration(dist) for each in schemes])
    table = sf.compare_schemes(schemes, family, **values)
    assert_allclose(table["trace"], trace, rtol=1e-9)
    assert_allclose(table["duration"], duration, rtol=1e-8)
    assert_allclose(table["efficiency"], trace.min() / trace, rtol=1e-9)

    beaten = ((trace < trace[:, None]) & (duration <= duration[:, None])).any(axis=1)
    frontier = sf.scheme_frontier(8, 3, family, **values)
    assert list(frontier["scheme"]) == [schemes[i] for i in np.argsort(duration) if not beaten[i]]
    for row in frontier[np.isfinite(frontier["duration"])].itertuples():
        assert sf.optimal_scheme(8, 3, family, **values, max_duration=row.duration).scheme == (
            row.scheme
        )


@pytest.mark.parametrize(
    ("family", "law", "shape"),
    [
        ("gamma", stats.gamma, 0.4),
        ("gamma", stats.gamma, 30),
        ("birnbaum_saunders", stats.fatiguelife, 1.5),
    ],
)
def test_shaped_families_against_simulated_scores(family, law, shape):
    scheme, step = sf.Scheme([2, 0, 3, 1]), 1e-4
    times = scheme.sample(law(shape), 20_000, random_state=0)

    def slopes(function):
        laws = [
            law(shape * np.exp(b), scale=np.exp(a)) for a, b in step * np.r_[np.eye(2), -np.eye(2)]
        ]
        values = np.array([function(each) for each in laws])
        return (values[:2] - values[2:]) / (2 * step)

    scores = slopes(lambda d: d.logpdf(times).sum(axis=1) + d.logsf(times) @ scheme.removals)
    cov, gradient = np.linalg.inv(np.cov(scores)), slopes(lambda d: np.log(d.ppf(0.1)))
    row = sf.compare_schemes([scheme], family, shape=shape, p=0.1).iloc[0]
    expected = [np.trace(cov), np.trace(np.cov(scores)), gradient @ cov @ gradient]
    assert_allclose(row[["trace", "information", "quantile"]].astype(float), expected, rtol=0.04)
    assert row["duration"] == pytest.approx(scheme.duration(law(shape)))


@pytest.mark.parametrize(
    ("family", "criterion", "withdrawals"),
    [
        ("weibull", "trace", {10: 150}),
        ("weibull", "determinant", {14: 150}),
        ("weibull", "information", {22: 150}),
        ("normal", "trace", {7: 142, 50: 8}),
    ],
)
def test_large_searches_are_not_called_proven(family, criterion, withdrawals):
    best = sf.optimal_scheme(200, 50, family, criterion)
    assert best.scheme.removals == tuple(withdrawals.get(j, 0) for j in range(1, 51))
    assert not best.proven
    assert "local search" in repr(best)


def test_local_search_goes_beyond_one_step_schemes():
    assert sf.optimal_scheme(30, 5, "normal", search="local").scheme == sf.Scheme([24, 0, 0, 0, 1])


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
def test_local_search_comes_near_the_true_frontier(family):
    options = {"family": family, "shape": 1.5}
    exact, local = (sf.scheme_frontier(22, 6, search=s, **options) for s in ("exhaustive", "local"))
    assert (exact.attrs["proven"], local.attrs["proven"]) == (True, False)
    reached = np.searchsorted(local["duration"], exact["duration"] * (1 + 1e-9)) - 1
    assert (local["value"].to_numpy()[reached] < 1.01 * exact["value"]).all()
    for row in exact.iloc[:: len(exact) // 5].itertuples():
        best = sf.optimal_scheme(22, 6, search="local", max_duration=row.duration, **options)
        assert best.duration <= row.duration * (1 + 1e-9)
        assert best.value < 1.01 * row.value


@pytest.mark.parametrize("search", ["auto", "local"])
def test_equal_precision_goes_to_the_quickest(search):
    best = sf.optimal_scheme(12, 5, "exponential", search=search)
    assert best.scheme == sf.Scheme.type2(12, 5)
    assert best.value == pytest.approx(1 / 5)


def test_a_complete_sample_has_one_scheme():
    best = sf.optimal_scheme(6, 6, "normal", search="local")
    assert (best.scheme, best.proven) == (sf.Scheme.complete(6), True)
    assert best.value == pytest.approx(1 / 6 + 1 / 12)
    with pytest.raises(dataclasses.FrozenInstanceError):
        best.value = 0


def test_progress_is_shown(capsys):
    sf.optimal_scheme(10, 4, progress=True)
    assert "Scoring every scheme" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"m": 21}, "more failures"),
        ({"m": 1}, "2 or more"),
        ({"criterion": "quantile"}, "go together"),
        ({"p": 0.1}, "go together"),
        ({"criterion": "determinent"}, "Did you mean 'determinant'"),
        ({"family": "gamma"}, "planning value"),
        ({"family": "generalized_gamma"}, "at most one shape"),
        ({"family": "normal", "shape": 2}, "no shape"),
        ({"family": "two_parameter_exponential"}, "no Fisher information"),
        ({"max_duration": 5}, "depends on the Weibull shape"),
        ({"max_duration": 0.01, "shape": 1}, "No scheme meets"),
        ({"n": 200, "m": 50, "search": "exhaustive"}, "too many"),
        ({"n": 2000, "m": 1200}, "too long"),
        ({"max_time": 3}, "no option"),
    ],
)
def test_impossible_requests_are_refused(options, message):
    with pytest.raises(sf.DataError, match=message):
        sf.optimal_scheme(**{"n": 20, "m": 5, **options})


def test_one_list_of_removals_is_not_a_list_of_schemes():
    with pytest.raises(sf.DataError, match="list or a dict of schemes"):
        sf.compare_schemes([5, 0, 0])
