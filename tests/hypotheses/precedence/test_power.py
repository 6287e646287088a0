"""Power, and the searches for a design."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

import survfit as sf
from tests.hypotheses.precedence.brute_force import ANY_SCHEME

SCHEME = sf.Scheme([3, 0, 2, 0, 4])


@pytest.mark.parametrize("name", ANY_SCHEME)
def test_simulated_power_agrees_with_exact(name):
    test = sf.PrecedenceTest(name, random_state=0)
    simulating = sf.PrecedenceTest(name, method="monte_carlo", random_state=0)
    for option, x, y in [
        ({"hazard_ratio": 4}, stats.weibull_min(2), stats.weibull_min(2, scale=2)),
        ({"lehmann": 2.5}, stats.uniform(), stats.powerlaw(2.5)),
    ]:
        exact = test.power(12, SCHEME, **option)
        assert (exact.method, exact.se) == ("exact", None)
        for found in test.power(12, SCHEME, x=x, y=y), simulating.power(12, SCHEME, **option):
            assert (found.method, found.size) == ("monte_carlo", exact.size)
            assert found.power == pytest.approx(exact.power, abs=4 * found.se)


@pytest.mark.parametrize("name", ["rank_sum_min", "maximal"])
def test_discrete_distributions_are_tested_with_conservative_ties(name):
    test = sf.PrecedenceTest(name, random_state=0)
    x, y = stats.bernoulli(0.4), stats.binom(2, 0.6)
    expected = 0.0
    for ones, ys in itertools.product(
        range(5), itertools.combinations_with_replacement(range(3), 3)
    ):
        if test.test([0] * (4 - ones) + [1] * ones, ys, r=2).pvalue <= 0.3:
            orders = len(set(itertools.permutations(ys)))
            expected += stats.binom.pmf(ones, 4, 0.4) * y.pmf(ys).prod() * orders
    found = test.power(4, sf.Scheme.type2(3, 2), x=x, y=y, alpha=0.3)
    assert found.power == pytest.approx(expected, abs=4 * found.se)


def test_power_at_an_approximate_cutoff_reports_the_true_size():
    scheme, test = sf.Scheme.type2(10, 2), sf.PrecedenceTest(method="normal")
    found = test.power(10, scheme, lehmann=2, alpha=0.01)
    assert found.cutoff == test.critical_value(10, scheme, alpha=0.01).value
    assert found == sf.PrecedenceTest().power(10, scheme, lehmann=2, cutoff=found.cutoff)
    assert found.size > 0.01


@pytest.mark.parametrize("option", ["lehmann", "hazard_ratio"])
def test_extreme_alternatives(option):
    test = sf.PrecedenceTest()
    powers = [test.power(12, SCHEME, **{option: value}).power for value in (1e-300, 1, 1e300)]
    assert powers == pytest.approx([0, test.critical_value(12, SCHEME).size, 1])


def test_a_large_lehmann_power_is_simulated_or_refused():
    scheme = sf.Scheme([2] * 70)
    found = sf.PrecedenceTest(n_resamples=500, random_state=0).power(200, scheme, lehmann=1.2)
    assert found.method == "monte_carlo"
    assert "not exact" in found.notes[0]
    with pytest.raises(sf.DataError, match="GiB.*monte_carlo"):
        sf.PrecedenceTest(method="exact").power(200, scheme, lehmann=1.2)


@pytest.mark.parametrize("stop", [{"r": 3}, {"fraction": 0.3}, {}])
def test_sample_size_is_the_first_that_is_enough(stop):
    test = sf.PrecedenceTest("precedence" if stop else None)
    found = test.sample_size(0.7, lehmann=3, ratio=1.5, **stop)
    powers = []
    for n in range(stop.get("r", 1), found.n2 + 1):
        r = stop.get("r", math.ceil(round(stop.get("fraction", 1) * n, 9)))
        powers.append(test.power(math.ceil(1.5 * n), sf.Scheme.type2(n, r), lehmann=3))
    assert powers[-1] == found
    assert max(each.power for each in powers[:-1]) < 0.7 <= found.power


def test_earliest_stop_is_the_first_that_is_enough():
    test = sf.PrecedenceTest()
    found = test.earliest_stop(20, 20, 0.8, hazard_ratio=3)
    powers = [test.power(20, sf.Scheme.type2(20, r), hazard_ratio=3).power for r in range(1, 21)]
    assert found.r == 1 + np.argmax(np.array(powers) >= 0.8)
    found = test.earliest_stop(20, sf.Scheme([1] * 10), 0.7, hazard_ratio=4)
    assert found.scheme.removals == (*[1] * (found.r - 1), 21 - 2 * found.r)
    assert found == test.power(20, found.scheme, hazard_ratio=4)


def test_searches_that_cannot_succeed():
    test = sf.PrecedenceTest()
    with pytest.raises(sf.DataError, match="No design reaches.*n2 = 12"):
        test.sample_size(0.9, hazard_ratio=1.5, max_n=12)
    with pytest.raises(sf.DataError, match="No design reaches.*more units"):
        test.earliest_stop(5, 5, 0.9, lehmann=2)
    with pytest.raises(sf.DataError, match="x fails later than y"):
        test.sample_size(0.8, hazard_ratio=0.5)
    with pytest.raises(sf.DataError, match="not both"):
        test.sample_size(0.8, hazard_ratio=2, r=3, fraction=0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one alternative"),
        ({"lehmann": 2, "hazard_ratio": 2}, "exactly one alternative"),
        ({"x": stats.norm()}, "exactly one alternative"),
        ({"x": stats.norm, "y": stats.norm()}, "frozen scipy"),
        ({"lehmann": 0}, "above 0"),
        ({"lehman": 2}, "Did you mean 'lehmann'"),
        ({"lehmann": 2, "alpha": 5}, "write 0.05"),
        ({"lehmann": 2, "cutoff": (1, 2)}, "one number"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(sf.DataError, match=message):
        sf.PrecedenceTest().power(12, SCHEME, **options)


@pytest.mark.parametrize(("name", "stop"), [("precedence", 0.2), ("rank_sum_min", 0.1)])
def test_sizes_that_are_passed_over_are_not_enough(name, stop):
    test = sf.PrecedenceTest(name)
    found = test.sample_size(0.7, fraction=stop, hazard_ratio=2.6)
    schemes = [sf.Scheme.type2(n, math.ceil(round(stop * n, 9))) for n in range(1, found.n2)]
    assert found.n2 > 40
    assert max(test.power(each.n, each, hazard_ratio=2.6).power for each in schemes) < 0.7


def test_a_power_says_when_the_test_cannot_reject():
    found = sf.PrecedenceTest().power(2, 2, lehmann=3)
    assert (found.power, found.scheme) == (0, sf.Scheme.complete(2))
    assert "can never reject" in repr(found)


def test_stops_that_are_passed_over_are_not_enough():
    test = sf.PrecedenceTest()
    powers = [test.power(10, sf.Scheme.type2(70, r), hazard_ratio=2).power for r in range(1, 71)]
    first = np.argmax(np.array(powers) >= 0.52) + 1
    assert test.earliest_stop(10, 70, 0.52, hazard_ratio=2).r == first > 40
