import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone

import survfit as sf
from survfit.censoring.joint import draw_joint
from survfit.models.joint.model import estimate
from tests.estimators.joint.cases import SCHEME_1, SCHEME_2, fit

FORMULA = "JointProgressive(hours, plane, removed, n=24) ~ 1"


@pytest.mark.parametrize(
    ("sample", "method", "published"),
    [
        (SCHEME_1, "mle", [0.9835, 0.0175, 0.0175]),
        (SCHEME_1, "amle", [0.9822, 0.0176, 0.0176]),
        (SCHEME_2, "mle", [1.1740, 0.0137, 0.0091]),
        (SCHEME_2, "amle", [1.1612, 0.0142, 0.0095]),
    ],
)
def test_estimates_of_tables_10_and_11(sample, method, published):
    assert_allclose(fit(sample, method).params_, published, atol=1e-4)


@pytest.mark.parametrize(
    ("shape", "place", "published"),
    [
        (0.5, 0, [0.550, 0.576, 1.149, 0.534, 0.568, 1.132]),
        (1.0, 6, [1.107, 0.602, 1.204, 1.096, 0.597, 1.193]),
        (2.0, 13, [2.261, 0.630, 1.253, 2.240, 0.624, 1.241]),
    ],
)
def test_mean_estimates_of_tables_1_to_3(shape, place, published):
    removals = np.r_[7 * (np.arange(14) == place), 3]
    rng = np.random.default_rng(1)
    y, line = draw_joint(sf.Scheme(removals), shape, np.log([0.5, 1]), 10_000, rng)
    found = np.hstack([estimate(y, line, removals + 1.0, method) for method in ("mle", "amle")])
    found = found[np.isfinite(found).all(axis=1)]
    found[:, [1, 2, 4, 5]] = np.exp(found[:, [1, 2, 4, 5]])
    error = found.std(axis=0) * np.sqrt(2 / 10_000)  # the paper has as many runs
    assert (np.abs(found.mean(axis=0) - published) < 3.5 * error).all()


def counted_rows(sample):
    own = sample.to_frame()
    other = own.assign(line=own["line"].map({"A": "B", "B": "A"}))
    rows = pd.concat(
        [
            own.assign(event=1, units=1),
            own.assign(event=0, units=own["removed"]),
            other.assign(event=0, units=own["removed"] + 1),
        ],
        ignore_index=True,
    )
    return sf.WeibullAFT("Surv(time, event) ~ 0 + line").fit(rows, sample_weight="units")


def test_equals_the_fit_of_counted_rows():
    model, counted = fit(SCHEME_2), counted_rows(SCHEME_2)
    *mu, sigma = counted.params_
    assert_allclose(model.params_, [1 / sigma, *np.exp(-np.array(mu) / sigma)], rtol=1e-7)
    assert_allclose([model.loglik_, model.aic_], [counted.loglik_, counted.aic_])
    assert (model.n_units_, model.n_events_) == (48, 10)
    assert model.score(None, SCHEME_2) == pytest.approx(counted.loglik_ / 48)


@pytest.mark.parametrize("age", [None, 20.0])
@pytest.mark.parametrize(
    ("name", "at"),
    [("quantile", {"p": 0.1}), ("survival", {"t": 30}), ("hazard", {"t": 30}), ("mean", {})],
)
def test_predictions_equal_those_of_counted_rows(name, at, age):
    ours, theirs = (
        getattr(model, f"predict_{name}")({"line": ["B", "A"]}, **at, age=age)
        for model in (fit(SCHEME_2), counted_rows(SCHEME_2))
    )
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-6)


def test_lines_are_named_in_several_ways():
    model = sf.JointWeibull(FORMULA).fit(
        sf.datasets.load("aircraft_joint").assign(plane=[7913] * 7 + [7914] * 3)
    )
    both = model.predict_quantile(p=0.5)
    assert list(both.index) == model.lines_ == [7913, 7914]
    assert_allclose(model.distribution().median(), both["estimate"])
    for X in (7914, [7914], {"plane": 7914}, pd.Series([7914])):
        assert_allclose(model.predict(X), both["estimate"][7914])
    with pytest.raises(sf.DataError, match="level 7915"):
        model.predict(7915)


def test_formula_and_row_order():
    data = sf.datasets.load("aircraft_joint")
    shuffled = data.sample(frac=1, random_state=0)
    blank = shuffled.assign(removed=shuffled["removed"].where(shuffled["hours"] < 97))
    for frame in (data, shuffled, blank):
        model = sf.JointWeibull(FORMULA, method="amle").fit(frame)
        assert_allclose(model.params_, fit(SCHEME_1, "amle").params_)
    scheme = sf.JointProgressive(shuffled["hours"], shuffled["plane"], [14] + [0] * 8, 24)
    assert_allclose(fit(scheme).params_, fit(SCHEME_1).params_)


@pytest.mark.parametrize("method", ["mle", "amle"])
def test_powers_and_units_of_time(method):
    frame = SCHEME_2.to_frame()
    moved = sf.JointProgressive(1e6 * frame["time"] ** 0.1, frame["line"], frame["removed"], 24)
    shape, *rates = fit(SCHEME_2, method).params_
    expected = [10 * shape, *(np.array(rates) * 1e6 ** (-10 * shape))]
    assert_allclose(fit(moved, method).params_, expected, rtol=1e-6)


def test_simulation_matches_a_test_run_unit_by_unit():
    model = fit(sf.JointProgressive([3.0, 8.0, 9.0, 20.0], list("abbb"), [2, 0, 1], 9))
    rng, size = np.random.default_rng(2), 20_000
    lives = model.distribution().rvs((size, 9, 2), random_state=rng)
    for removed in (2, 0, 1, 0):
        last, line = lives.min(axis=(1, 2)), lives.min(axis=1).argmin(axis=1)
        priority = np.where(lives == last[:, None, None], -1, rng.random(lives.shape))
        lives = np.take_along_axis(lives, priority.argsort(axis=1), axis=1)[:, removed + 1 :]
    samples = model.simulate(size, random_state=3)
    assert stats.ks_2samp(last, samples.time[:, -1]).pvalue > 0.01
    assert (samples.line == "b").mean() == pytest.approx(line.mean(), abs=0.01)
    assert model.expected_duration() == pytest.approx(last.mean(), abs=3 * stats.sem(last))
    assert samples[5].scheme == model.scheme_
    assert len(samples[:3].to_frame()) == 12


def test_samples_without_a_maximum_are_counted():
    with pytest.warns(sf.SurvfitWarning, match="a line had no failures"):
        fits = fit(SCHEME_2).simulate_fits(20_000, random_state=0)
    assert fits["shape"].isna().sum() == fits.attrs["n_no_maximum"]
    assert fits.attrs["n_no_maximum"] == pytest.approx(20_000 * (0.6**10 + 0.4**10), abs=35)


def test_summary_and_pickle():
    model = sf.JointWeibull(FORMULA).fit(sf.datasets.load("aircraft_joint"))
    text = str(model.summary())
    assert "plane = 7913 (5 of 24 failed)" in text
    assert "exact (shape), conditional (rates)" in text
    stored = pickle.dumps(model)
    assert stored.count(b"survfit") == 1  # only the function that makes a blank estimator
    assert str(pickle.loads(stored).summary()) == text
    assert clone(model).get_params() == model.get_params()


@pytest.mark.parametrize(
    ("time", "line", "removed", "n", "message"),
    [
        ([1, 2, 3], "aba", [4, 4], 10, "don't add up"),
        ([1, 2, 3], "aba", [1, 1, 0], 10, "leaves 5 in its line"),
        ([1, 2, 3], "aba", [1], 10, "needs 2, or 3"),
        ([1, 2, 3], "aba", [0, 0], 2, "more failures"),
        ([1, 2, 3], "aba", [0, -1], 9, "whole number"),
        ([1, 2, 3], "aba", [np.nan, 0, 6], 9, "whole number"),
        ([1, 2, 3], "aba", [0, 0], [9, 8, 9], "same number of units"),
        ([1, 2, 3], "abc", [0, 0], 9, "two lines"),
        ([1, 2, 3], ["a", None, "b"], [0, 0], 9, "needs a line"),
        ([1, 2, 3], "aaa", [0, 0], 9, "line has no failures"),
        ([2, 2, 2], "aba", [0, 0], 9, "two distinct"),
        ([0, 2, 3], "aba", [0, 0], 9, "not above 0"),
        ([1000, 1001, 1002], "aba", [0, 0], 9, "typical life"),
    ],
)
@pytest.mark.parametrize("method", ["mle", "amle"])
def test_bad_samples_are_refused(time, line, removed, n, message, method):
    with pytest.raises(sf.DataError, match=message):
        fit(sf.JointProgressive(time, list(line), removed, n), method)


def test_other_uses_are_refused():
    data = sf.datasets.load("aircraft_joint")
    for other in (sf.WeibullAFT, sf.NormalProgressive, sf.BirnbaumSaunders):
        with pytest.raises(sf.DataError, match="only JointWeibull"):
            other(FORMULA).fit(data)
    with pytest.raises(sf.DataError, match="no covariates"):
        sf.JointWeibull(FORMULA.replace("~ 1", "~ plane")).fit(data)
    with pytest.raises(sf.DataError, match="needs a JointProgressive"):
        fit(data["hours"])
    with pytest.raises(sf.DataError, match="'mle', 'amle'"):
        fit(SCHEME_1, "em")
    with pytest.raises(sf.DataError, match="no weights"):
        sf.JointWeibull().fit(None, SCHEME_1, np.ones(10))
