"""What each kind of response tells the test, and the comparison of several samples."""

import itertools

import numpy as np
import pandas as pd
import pytest

import survfit as sf

X = np.array([-1.0, 0.0, 1.5, 2.5, 2.7, 6.0, 8.0, 9.0])
Y = np.array([1.0, 2.0, 3.0, 5.0, 7.0, 10.0])
TEST = sf.PrecedenceTest()


def outcome(result):
    return result.statistic, result.pvalue


EXPECTED = outcome(TEST.test(X, Y, r=3))


@pytest.mark.parametrize(
    "x",
    [
        X[::-1],
        sf.TypeII(X[:5], n=8),
        sf.TypeII(X[:6], n=8),
        sf.Surv(np.minimum(X, 3), X < 3),
        sf.Surv([*X[:5], 4], [1, 1, 1, 1, 1, 0], count=[1, 1, 1, 1, 1, 3]),
        sf.Surv([0, 1.5, 2.6, 9], count=[2, 1, 2, 3]),
        sf.Progressive(X[:6], [0, 0, 0, 0, 0, 2]),
        sf.MultiplyTypeII(X[[1, 2, 3, 4, 5, 7]], [2, 3, 4, 5, 6, 8], n=8),
        sf.Surv([None, 1, 2, 3], [0.5, 1.9, 2.9, None], type="interval2", count=[2, 1, 2, 3]),
    ],
)
def test_forms_of_the_first_sample(x):
    assert outcome(TEST.test(x, sf.TypeII(Y[:3], n=6))) == EXPECTED


@pytest.mark.parametrize(
    ("y", "r"),
    [
        (sf.TypeII(Y[2::-1], n=6), None),
        (sf.TypeII(Y[:5], n=6), 3),
        (sf.Progressive(Y[:3], [0, 0, 3]), None),
        (sf.Progressive(Y[:4], [0, 0, 1, 1]), 3),
        (sf.Surv(np.minimum(Y, 3), Y <= 3), None),
        (sf.Surv([3, 1, 2, 3], [0, 1, 1, 1], count=[3, 1, 1, 1], censoring="failure"), None),
        (sf.Surv(np.minimum(Y, 6), Y < 6, limit=6), 3),
        (sf.Surv([1, 2, 3, 3.5, 5, 6], [1, 1, 1, 0, 1, 0]), 3),
        (sf.MultiplyTypeII(Y[[0, 1, 2, 4]], [1, 2, 3, 5], n=6), 3),
    ],
)
def test_forms_of_the_second_sample(y, r):
    assert outcome(TEST.test(X, y, r=r)) == EXPECTED


def test_withdrawals_are_read_from_censored_rows_in_any_order():
    expected = outcome(TEST.test(X, sf.Progressive([1, 3, 3, 5], [2, 0, 1, 1])))
    time, event = np.array([[1, 1, 1, 3, 3, 3, 5, 5], [1, 0, 0, 1, 1, 0, 1, 0]])
    for seed in range(4):
        order = np.random.default_rng(seed).permutation(8)
        assert outcome(TEST.test(X, sf.Surv(time[order], event[order]))) == expected


def test_a_first_sample_without_failures_is_enough():
    test = sf.PrecedenceTest(alternative="greater")
    result = test.test(sf.Surv([3], [0], count=6), sf.TypeII(Y[:3], n=6))
    assert result.pvalue == pytest.approx(6 / 12 * 5 / 11 * 4 / 10)


def test_the_reading_of_a_short_type2_first_sample_is_stated():
    assert "taken to have run until 3" in TEST.test(sf.TypeII(X[:5], n=8), Y, r=3).notes[0]
    assert not TEST.test(sf.TypeII(X[:6], n=8), Y, r=3).notes


def test_a_stop_by_the_clock_is_warned_of():
    with pytest.warns(sf.SurvfitWarning, match="r = 3 as if it had been planned"):
        assert outcome(TEST.test(X, sf.Surv(np.minimum(Y, 4), Y < 4))) == EXPECTED


def test_formula_and_control():
    data = pd.DataFrame({"t": [*Y, *X], "make": ["old"] * 6 + ["new"] * 8})
    assert outcome(TEST.test("t ~ make", data=data, r=3)) == EXPECTED
    swapped = TEST.test("t ~ make", data=data, r=3, control="new")
    assert outcome(swapped) == outcome(TEST.test(Y, X, r=3))
    assert "sample 'old' fails earlier than sample 'new'" in str(swapped)
    data = data[data["t"] <= 3].assign(n=lambda d: np.where(d["make"] == "old", 6, 8))
    assert outcome(TEST.test("TypeII(t, n) ~ make", data=data)) == EXPECTED


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (
            (sf.Surv([1, 2.5], [1, 0]), Y),
            {"r": 3},
            r"first sample.*censored before.*\(3\) in row 1",
        ),
        ((sf.Progressive([0.5, 20], [2, 0]), Y), {}, "first sample.*censored before"),
        ((sf.Progressive([0.5], [2]), Y), {}, "first sample.*censored before"),
        ((sf.MultiplyTypeII([0.5, 20], [1, 3], n=3), Y), {}, "first sample.*either side"),
        ((sf.Surv([4, 20], entry=[0, 2]), Y), {}, "first sample.*enter late in row 1"),
        ((sf.Surv([4, 20], count=[1.5, 2.5]), Y), {}, "not whole"),
        ((sf.TypeII([4, 20], n=5, test=["a", "b"]), Y), {}, "several life tests"),
        ((X, sf.Surv([1, 2], [0, 0])), {}, "second sample.*no failures"),
        ((X, sf.Surv([1, 2, 3], [1, 0, 1])), {}, "second sample.*away from its own failures"),
        ((X, sf.Surv([1, 2, 3], [0, 1, 1])), {}, "second sample.*away from its own failures"),
        ((X, sf.Progressive([1, 2], [0, 1], unseen=1)), {}, "second sample.*unknown times"),
        ((X, Y), {"r": 7}, "6 failures, fewer than r = 7"),
        ((X, Y), {"r": 0}, "r must be a whole number"),
        ((X,), {}, "two samples or more"),
        ((X, Y, Y), {}, "say which is the control"),
        (({"new": X, "old": Y},), {"control": "olde"}, "Did you mean 'old'"),
    ],
)
def test_data_that_cannot_decide_the_test(samples, options, message):
    with pytest.raises(sf.DataError, match=message):
        TEST.test(*samples, **options)


@pytest.mark.parametrize(
    ("name", "side", "n_b"),
    [
        ("precedence", "less", 3),
        ("weighted_maximal", "less", 4),
        ("rank_sum_min", "two-sided", 3),
        ("rank_sum_min", "two-sided", 4),
    ],
)
def test_family_wise_pvalue_equals_enumeration(name, side, n_b):
    test = sf.PrecedenceTest(name, alternative=side, random_state=0)
    own = {}

    def pvalue(x, y):
        key = len(x), tuple(np.searchsorted(x, y[:2]))
        if key not in own:
            own[key] = test.test(x, y, r=2).pvalue
        return own[key]

    smallest = []
    for y in itertools.combinations(range(6 + n_b), 3):
        rest = [place for place in range(6 + n_b) if place not in y]
        for a in itertools.combinations(rest, 3):
            smallest.append(min(pvalue(a, y), pvalue([k for k in rest if k not in a], y)))
    a, b, y = [0, 1, 2], [3, 4, 7, 9][:n_b], [5, 6, 8]
    result = test.test({"y": y, "a": a, "b": b}, control="y", r=2)
    singles = [pvalue(a, y), pvalue(b, y)]
    # A doubled tail can exceed its own chance; an adjusted p-value is never below it.
    expected = [max(p, np.mean(np.array(smallest) <= p + 1e-12)) for p in singles]
    assert result.comparisons["pvalue"].tolist() == singles
    assert result.comparisons["adjusted"].tolist() == pytest.approx(expected, abs=0.02)
    assert result.pvalue == pytest.approx(min(expected), abs=4 * result.pvalue_se)


def test_several_samples_with_ties_and_other_methods():
    samples = [1, 1, 2, 2, 3], [2, 4, 5, 6], [2, 3, 7, 8, 9]
    result = sf.PrecedenceTest(method="monte_carlo", random_state=0).test(*samples, control=3)
    assert result.pvalue_range[0] < result.pvalue == result.comparisons["adjusted"].min()
    with pytest.raises(sf.DataError, match="family-wise p-value of several samples is simulated"):
        sf.PrecedenceTest(method="exact").test(*samples, control=3)
