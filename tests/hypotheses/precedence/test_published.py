"""Values from Ng (2002) and from Balakrishnan's Kaplan-Meier precedence slides.

In published.json, `value` is recomputed at full precision. `published` is the printed figure, good
to `tol`, and is absent where the print is wrong.
"""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import survfit as sf
from survfit.hypotheses.precedence.laws import Approximate, null_moments
from survfit.hypotheses.precedence.statistics import kaplan_meier_cdf, make_statistic
from tests.hypotheses.precedence.brute_force import samples_with

CASES = json.loads(Path(__file__).with_name("published.json").read_text())


def each(kind):
    return pytest.mark.parametrize("case", CASES[kind], ids=lambda case: case["source"])


def scheme_of(case):
    return sf.Scheme(case["scheme"]) if "scheme" in case else sf.Scheme.type2(case["n2"], case["r"])


def check(found, case):
    assert found == pytest.approx(case["value"], rel=1e-9)
    if "published" in case:
        assert found == pytest.approx(case["published"], abs=case["tol"])


def power(case, **options):
    test = sf.PrecedenceTest(case["test"], method="exact")
    return test.power(case["n1"], scheme_of(case), cutoff=case["cutoff"], **options)


@each("example")
def test_worked_examples(case):
    fluid = sf.datasets.load("fluid_samples")
    x, y = (fluid["minutes"][fluid["sample"] == int(case[key][-1])] for key in "xy")
    test = sf.PrecedenceTest(case["test"])
    results = [test.test(x, sf.Progressive(case["y_failures"], scheme_of(case).removals))]
    if "scheme" not in case:
        seen = sf.TypeII(x[x < case["y_failures"][-1]], n=10)
        results.append(test.test(seen, sf.TypeII(case["y_failures"], n=10)))
        results.append(test.test(x, y, r=case["r"]))
    for result in results:
        check({"statistic": result.statistic, "p": result.pvalue}, case)


@each("statistic")
def test_statistics(case):
    samples = samples_with(case["m"], case["n1"], scheme_of(case).removals)
    check({name: sf.PrecedenceTest(name).test(*samples).statistic for name in case["value"]}, case)


@each("km_cdf")
def test_kaplan_meier_estimate(case):
    check([float(value) for value in kaplan_meier_cdf(scheme_of(case))], case)


@each("size")
def test_sizes_and_nearest_cutoffs(case):
    test = sf.PrecedenceTest(case["test"])
    found = test.critical_value(case["n1"], scheme_of(case), case["alpha"], rule="nearest")
    assert found.value == case["nearest"]
    check(found.size if found.value == case["cutoff"] else power(case, hazard_ratio=1).size, case)


@each("two_sided_size")
def test_two_sided_sizes(case):
    test = sf.PrecedenceTest(case["test"], alternative="two-sided")
    cutoff = case["lower"], case["upper"]
    check(test.power(case["n1"], scheme_of(case), hazard_ratio=1, cutoff=cutoff).size, case)


@each("approximation")
def test_approximations(case):
    statistic = make_statistic(case["test"], case["n1"], scheme_of(case))
    score = np.array([(case["cutoff"] - statistic.offset) / statistic.step])
    found = {
        name: Approximate(statistic, name).tails(score)[1][0] for name in ("normal", "edgeworth")
    }
    check({"exact": power(case, hazard_ratio=1).size, **found}, case)


@each("lehmann_power")
def test_lehmann_power(case):
    check([power(case, lehmann=gamma).power for gamma in case["gamma"]], case)


def unit_variance(name, shift):
    family, _, shape = name.rstrip(")").partition("(")
    law = {
        "normal": stats.norm,
        "exponential": stats.expon,
        "extreme_value": stats.gumbel_l,
        "gamma": stats.gamma,
        "lognormal": stats.lognorm,
    }[family]
    shapes = [float(shape)] if shape else []
    return law(*shapes, loc=shift, scale=1 / law.std(*shapes))


@each("shift_power")
def test_location_shift_power(case):
    x, y = (unit_variance(case["distribution"], shift) for shift in (0, case["shift"]))
    test = sf.PrecedenceTest(case["test"], n_resamples=20_000, random_state=1)
    found = test.power(case["n1"], scheme_of(case), x=x, y=y, cutoff=case["cutoff"])
    error = math.sqrt(case["value"] * (1 - case["value"]) * (1 / 20_000 + 1 / 100_000))
    assert found.power == pytest.approx(case["value"], abs=4 * error)
    if "published" in case:
        assert found.power == pytest.approx(case["published"], abs=case["tol"] + 3 * found.se)


@each("derived_tails")
def test_large_and_unequal_designs(case):
    found = power(case, lehmann=1.5)
    assert (found.size, found.power) == pytest.approx(
        (case["size"], case["power_gamma_1_5"]), rel=1e-9
    )


@each("derived_moments")
def test_moments(case):
    statistic = make_statistic(case["test"], case["n1"], scheme_of(case))
    mean, variance, skewness, kurtosis = null_moments(statistic)
    found = statistic.value(mean), variance * statistic.step**2, -skewness, kurtosis
    expected = [case[key] for key in ("mean", "variance", "skewness", "kurtosis")]
    assert found == pytest.approx(expected, rel=1e-9)
