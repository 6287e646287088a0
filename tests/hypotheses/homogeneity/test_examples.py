"""The worked examples and tables of Thiagarajah (1992)."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import survfit as sf

EXAMPLES = json.loads((Path(__file__).parent / "examples.json").read_text())
SHIFTED = "two_parameter_exponential"
GAMMA = {
    "LR": ("gamma", "scale", "lr"),
    "M": ("gamma", "scale", "modified_lr"),
    "MB": ("gamma", "scale", "bartlett"),
    "CL": ("gamma", "scale", "score"),
    "EP": ("gamma", "scale", "extremal_ratio"),
    "LRk": ("gamma", "shape", "lr"),
    "CLk": ("gamma", "shape", "score"),
}
EXPONENTIAL = {
    "LR": (SHIFTED, "scale", "lr"),
    "ML": (SHIFTED, "scale", "marginal_lr"),
    "MB": (SHIFTED, "scale", "bartlett"),
    "CM": (SHIFTED, "scale", "score"),
    "CM_mle": (SHIFTED, "scale", "score_mle"),
    "EP": (SHIFTED, "scale", "extremal_ratio"),
}
WEIBULL = {
    "LRu": ("weibull", "scale", "lr"),
    "SP": ("weibull", "scale", "shape_ratio"),
    "CLu": ("weibull", "scale", "score"),
    "ACLu": ("weibull", "scale", "adjusted_score"),
    "LRb": ("weibull", "shape", "lr"),
    "ML": ("weibull", "shape", "marginal_lr"),
    "MB": ("weibull", "shape", "bartlett"),
    "EP": ("weibull", "shape", "extremal_ratio"),
    "CLb": ("weibull", "shape", "score"),
}
SYMBOLS = {
    "cloud_seeding": GAMMA,
    "gamma_simulated": GAMMA,
    "perng_components": EXPONENTIAL,
    "air_conditioning": EXPONENTIAL,
    "insulating_fluid": WEIBULL,
    "cable_insulation": WEIBULL,
}


def make(family, parameter, statistic, **options):
    return sf.HomogeneityTest(family, parameter, statistic=statistic, random_state=1, **options)


def samples(name, transform=np.asarray):
    example = EXAMPLES[name]
    return [
        sf.TypeII(transform(x), n) for x, n in zip(example["samples"], example["n"], strict=True)
    ]


def quantities(name):
    """Return everything that the thesis reports of an example, under its own symbols."""
    found, results = {}, {}
    for symbol, options in SYMBOLS[name].items():
        simulated = options[0] == "weibull" and symbol in ("SP", "EP")
        test = make(*options, method="auto" if simulated else "asymptotic", n_resamples=19)
        results[symbol] = result = test.test(*samples(name))
        found |= {symbol: result.statistic, f"p_{symbol}": result.pvalue}
    if SYMBOLS[name] is GAMMA:
        null, common = results["CL"].null_estimates, results["CL"].alternative_estimates
        free = results["CLk"].alternative_estimates
        found |= {"k0": null["shape"][1], "scale0": null["scale"][1], "k1": common["shape"][1]}
        found |= {"scales1": common["scale"], "shapes2": free["shape"], "scales2": free["scale"]}
        found |= {f"scales1[{i}]": value for i, value in enumerate(common["scale"])}
    if SYMBOLS[name] is WEIBULL:
        shapes = results["ML"]
        fits = results["CLu"].null_estimates, shapes.null_estimates, shapes.alternative_estimates
        for level, fit in enumerate(fits):
            found |= {f"u{level}": np.log(fit["scale"]), f"b{level}": 1 / fit["shape"]}
        found |= {"c": found["CLu"] / found["ACLu"], "d": results["ACLu"].df}
    return found


@pytest.mark.parametrize("name", SYMBOLS)
def test_worked_example(name):
    found = quantities(name)
    for symbol, (printed, tolerance) in EXAMPLES[name]["printed"].items():
        assert found[symbol] == pytest.approx(printed, abs=tolerance), symbol
    for symbol, computed in EXAMPLES[name]["computed"].items():
        np.testing.assert_allclose(found[symbol], computed, rtol=1e-7, err_msg=symbol)


@pytest.mark.parametrize("symbol", WEIBULL)
def test_extreme_value_is_weibull_in_logs(symbol):
    _, parameter, statistic = WEIBULL[symbol]
    other = {"scale": "location", "shape": "scale"}[parameter]
    weibull = make("weibull", parameter, statistic, n_resamples=99)
    logged = make("extreme_value", other, statistic, n_resamples=99)
    a = weibull.test(*samples("cable_insulation"))
    b = logged.test(*samples("cable_insulation", np.log))
    assert (a.statistic, a.pvalue) == pytest.approx((b.statistic, b.pvalue))


@pytest.mark.parametrize(
    ("symbol", "pvalue"),
    # From 100,000 runs of a separate implementation.
    [("LRu", 0.0962), ("SP", 0.1362), ("ACLu", 0.0896), ("ML", 0.5247), ("EP", 0.5204)],
)
def test_simulated_pvalues_of_the_cable_data(symbol, pvalue):
    result = make(*WEIBULL[symbol]).test(*samples("cable_insulation"))
    assert result.method == "monte_carlo"
    assert result.pvalue == pytest.approx(pvalue, abs=3.5 * result.pvalue_se)


def test_gamma_bootstrap_of_the_ratio_agrees_with_quadrature():
    result = make(*GAMMA["EP"], n_resamples=29_999).test(*samples("gamma_simulated"))
    assert result.method == "bootstrap"
    assert "parametric bootstrap" in result.notes[-1]
    assert result.pvalue == pytest.approx(0.006266, abs=3.5 * result.pvalue_se)


@pytest.mark.parametrize(("shape", "printed"), [(0.5, 4.8576), (1, 2.9598), (10, 1.4024)])
def test_critical_values_of_table_3_1(shape, printed):
    found = make(*GAMMA["EP"]).critical_value(10, 10, 10, dist=stats.gamma(shape))
    assert found.value == pytest.approx(printed, rel=0.03)


@pytest.mark.parametrize(
    ("options", "scheme", "dist", "percent"),
    # Designs of Tables 3.2, 3.12, 4.1, 5.1, 5.12 and 5.14, rerun 20,000 times or more.
    [
        (GAMMA["M"], 10, stats.gamma(1), 7.5),
        (GAMMA["CL"], 10, stats.gamma(1), 4.23),
        (GAMMA["LRk"], 10, stats.gamma(0.5), 6.84),
        (EXPONENTIAL["LR"], 5, None, 8.78),
        (EXPONENTIAL["CM"], 5, None, 2.63),
        (WEIBULL["LRu"], sf.Scheme.type2(10, 5), None, 10.85),
        (WEIBULL["CLu"], sf.Scheme.type2(10, 5), None, 2.58),
        (WEIBULL["ACLu"], sf.Scheme.type2(10, 5), None, 5.98),
        (WEIBULL["CLb"], sf.Scheme.type2(10, 5), None, 3.91),
    ],
)
def test_true_size_of_the_asymptotic_tests(options, scheme, dist, percent):
    found = make(*options, method="asymptotic").critical_value(scheme, scheme, dist=dist)
    assert found.size == pytest.approx(percent / 100, abs=4 * found.size_se)


@pytest.mark.parametrize(
    ("options", "design", "dists", "percent"),
    # Tables 3.5, 3.14, 4.4 and 5.14, each from 2,000 runs.
    [
        (GAMMA["LR"], [10, 10], [stats.gamma(1, scale=s) for s in (0.1, 0.3)], 62.4),
        (GAMMA["CLk"], [10, 10], [stats.gamma(k) for k in (0.5, 1.5)], 45.3),
        (EXPONENTIAL["MB"], [5, 5], [stats.expon(0, 1), stats.expon(0.4, 2.5)], 21.45),
        (WEIBULL["ML"], [5, 5], [stats.weibull_min(1 / b) for b in (0.33, 0.99)], 41.85),
    ],
)
def test_printed_power(options, design, dists, percent):
    found = make(*options).power(*design, dist=dists)
    assert found.power == pytest.approx(percent / 100, abs=0.04)
    assert found.size == pytest.approx(0.05, abs=0.001)
