"""What all the tests share: reading samples, results, and simulated p-values."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import survfit as sf
from survfit.hypotheses import monte_carlo
from survfit.hypotheses.base import read_samples

NULL = np.arange(1.0, 100.0)


def times(samples):
    return {label: response.time.tolist() for label, response in samples.items()}


def test_samples_are_labelled():
    data = pd.DataFrame({"t": [3, 1, 2], "g": ["b", "a", "a"]})
    expected = {"a": [1, 2], "b": [3]}
    assert times(read_samples(["t ~ g"], data)) == times(read_samples(["t ~ g", data])) == expected
    assert times(read_samples([expected])) == expected
    assert times(read_samples([[1, 2], sf.Surv([3])])) == {1: [1, 2], 2: [3]}


def test_bad_samples_are_named():
    data = pd.DataFrame({"t": [1, 2], "g": ["a", "b"]})
    with pytest.raises(sf.DataError, match="Sample 2"):
        read_samples([[1], ["one"]])
    with pytest.raises(sf.DataError, match="goes with a formula"):
        read_samples([[1], [2]], data)
    with pytest.raises(sf.DataError, match="needs data="):
        read_samples(["t ~ g"])
    with pytest.warns(sf.SurvfitWarning, match="Dropped 1 row"):
        assert times(read_samples([[1, np.nan]])) == {1: [1]}


def test_a_test_holds_only_its_options():
    test = sf.PrecedenceTest("maximal", random_state=1)
    state = dict(vars(test))
    test.test([1, 2], [3, 4])
    assert vars(test) == state == clone(test).get_params()
    with pytest.raises(sf.DataError, match="Did you mean 'n_resamples'"):
        sf.PrecedenceTest(resamples=10)


def test_results_are_frozen_and_keep_labels_as_text():
    result = sf.PrecedenceTest().test({"<b>": [1, 2], "50%": [3, 4]})
    assert "<b>" not in result._repr_html_()
    assert r"50\%" in result.summary().as_latex()
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pvalue = 0.0


@pytest.mark.parametrize(("tail", "expected"), [("upper", 0.06), ("lower", 0.96), ("both", 0.12)])
def test_the_observed_value_counts_as_a_draw(tail, expected):
    for observed in (95.0, 95 + 1e-12, 95 - 1e-12):
        assert monte_carlo.simulated_pvalue(observed, NULL, tail)["pvalue"] == expected


@pytest.mark.parametrize(("tail", "value"), [("upper", 90), ("lower", 10), ("both", (5, 95))])
def test_simulated_cutoff_and_power(tail, value):
    cutoff = monte_carlo.simulated_cutoff(NULL, 0.1, tail)
    assert (cutoff.value, cutoff.size) == (value, pytest.approx(10 / 99))
    power = monte_carlo.simulated_power(np.array([0.0, 50, 50, 200]), cutoff, tail)
    assert power.power == (0.5 if tail == "both" else 0.25)
    with pytest.raises(sf.DataError, match="too few"):
        monte_carlo.simulated_cutoff(NULL, 0.001, tail)


def test_samples_without_a_statistic_are_reported():
    with pytest.warns(sf.SurvfitWarning, match="1 of 3"):
        values, notes = monte_carlo.usable(np.array([1, np.nan, 2]))
    assert (values.tolist(), len(notes)) == ([1, 2], 1)
