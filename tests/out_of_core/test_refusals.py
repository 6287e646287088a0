"""Bad data are refused as in pandas, and whatever needs all the rows is refused by name."""

import itertools
import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import survfit as sf
from tests.out_of_core.frames import DATA, from_parts, in_parts

FORMULA = "Surv(t, e) ~ x + g"
LATE = DATA.index.isin([170, 171])
PARTS = in_parts(DATA)


def refusal(formula, data, cls=sf.WeibullAFT, **options):
    with pytest.raises(sf.DataError) as caught:
        cls(formula, **options).fit(data)
    return caught.value


@pytest.mark.parametrize(
    ("formula", "changes", "options"),
    [
        (FORMULA, {"t": DATA.t.mask(LATE, -1)}, {}),
        (FORMULA, {"x": DATA.x.mask(LATE, np.inf)}, {}),
        (FORMULA, {"x": DATA.x.mask(LATE)}, {"missing": "raise"}),
        (FORMULA, {"t": DATA.t.astype(str).mask(LATE, "1,5")}, {}),
        ("t ~ C(g, levels=['a', 'b', 'c'])", {"g": DATA.g.mask(LATE, "d")}, {}),
        ("t ~ C(g.map({'a': 1, 'b': 2, 'c': 2}))", {"g": DATA.g.mask(LATE, "d")}, {}),
    ],
)
def test_bad_rows_are_named_with_their_partition(formula, changes, options):
    data = DATA.assign(**changes)
    expected, found = (refusal(formula, each, **options) for each in (data, in_parts(data)))
    assert "rows 170, 171" in str(expected)
    assert str(found) == f"{expected} (Found in partition 2 of the Dask frame.)"


@pytest.mark.parametrize(
    ("formula", "changes", "options"),
    [
        (FORMULA, {"e": DATA.index // 80}, {}),
        (FORMULA, {"e": "F"}, {}),
        (FORMULA, {"e": False}, {}),
        (FORMULA, {"x": np.nan}, {}),
        (FORMULA, {"g": "a"}, {}),
        (FORMULA, {"x": 4.0}, {}),
        (FORMULA + " + I(2 * x)", {}, {}),
        ("t ~ xx", {}, {}),
        ("t ~ lgo(u)", {}, {"missing": "rase"}),
        (FORMULA, {}, {"scale_formula": "~ 0"}),
        (FORMULA, {"e": DATA.e & (DATA.g != "b")}, {}),
        (FORMULA, {"x": np.where(DATA.e, 0, DATA.u)}, {}),
        ("t ~ x", {"t": np.exp(DATA.x)}, {}),
        ("t ~ x", {"t": 5.0}, {"cls": sf.NormalProgressive}),
        ("t ~ g", {"g": DATA.g.mask(DATA.index == 5, "d")}, {"scale_formula": "~ g"}),
        ('Surv(u, u + 5, type="interval2") ~ 1', {}, {}),
    ],
)
def test_faults_of_the_whole_have_the_same_message(formula, changes, options):
    data = DATA.assign(**changes)
    expected, found = (refusal(formula, each, **options) for each in (data, in_parts(data, 120)))
    assert (type(found), str(found)) == (type(expected), str(expected))


def test_no_rows():
    assert "no rows" in str(refusal(FORMULA, in_parts(DATA[:0])))


def test_numbers_as_text_are_judged_on_the_whole_column():
    words = np.where(DATA.index < 3, ["low", "n/a", "?"] * 80, "12")
    message = str(refusal(FORMULA, in_parts(DATA.assign(x=words), 3)))
    assert "'x' holds numbers, but is stored as text: see rows 0, 1, 2" in message


def test_a_column_whose_type_changes():
    parts = from_parts([DATA[:100], DATA[100:].assign(x="high")])
    assert "'x' is not of one type" in str(refusal(FORMULA, parts))


def test_an_id_is_refused_though_no_partition_has_too_many_levels():
    data = pd.DataFrame({"t": np.arange(1.0, 3001), "id": [f"unit {i}" for i in range(3000)]})
    assert "If it is an ID" in str(refusal("t ~ id", in_parts(data)))


def test_rows_that_change_between_passes():
    sizes = itertools.count(100)
    parts = dd.from_map(lambda _: DATA[: next(sizes)], [0, 1], meta=DATA[:0])
    assert "other rows when it was read again" in str(refusal(FORMULA, parts))


@pytest.mark.parametrize(
    ("formula", "part"),
    [
        ("t ~ I(x - x.mean())", "x.mean()"),
        ("t ~ I(x / np.std(x))", "np.std(x)"),
        ("Surv(t, t < t.max()) ~ x", "t.max()"),
        ("t ~ center(x)", "center(x)"),
        ("t ~ bs(x, df=4)", "bs(x, df=4)"),
        ("t ~ cr(x, knots=[0])", "cr(x, knots=[0])"),
        ("t ~ x.rank()", "x.rank()"),
        ("t ~ x.isin(u)", "x.isin(u)"),
        ("t ~ I(x - x.values[0])", "x.values[0]"),
        ("t ~ I(x / len(x))", "len(x)"),
        ("t ~ g.astype('category').cat.codes", "g.astype('category').cat"),
    ],
)
def test_code_that_needs_the_whole_column(formula, part):
    assert str(refusal(formula, PARTS)).startswith(f"{part!r} in the formula may depend on")


@pytest.mark.parametrize(
    ("column", "function"),
    [
        ("x", lambda v: v - v.mean()),
        ("x", lambda v: v.clip(upper=v.quantile(0.99))),
        ("part", lambda v: v / v.max()),  # constant within each partition
        ("x", lambda v: v.mean()),
    ],
)
def test_own_functions_that_need_the_whole_column(column, function):
    parts = in_parts(DATA.assign(part=1 + DATA.index // 80))
    error = refusal(f"t ~ I(u * f({column}))", parts, context={"f": function})
    assert "The function f() may depend on the whole column" in str(error)


@pytest.mark.parametrize(
    ("name", "formula", "options"),
    [
        ("TypeII", "TypeII(t, 500) ~ 1", {}),
        ("Progressive", "Progressive(t, w) ~ 1", {}),
        ('censoring="failure"', 'Surv(t, e, censoring="failure") ~ 1', {}),
        ("method='em'", "t ~ 1", {"method": "em"}),
        ("cov_type='cluster'", "t ~ 1", {"cov_type": "cluster", "cluster": "g"}),
        ("bias_correction", "t ~ 1", {"cls": sf.BirnbaumSaunders, "bias_correction": "analytic"}),
        ("TwoParameterExponential.fit", "t ~ 1", {"cls": sf.TwoParameterExponential}),
        ("JointWeibull.fit", "JointProgressive(t, g, w, 9) ~ 1", {"cls": sf.JointWeibull}),
    ],
)
def test_fits_that_need_all_rows(name, formula, options):
    assert re.match(f"{name}.* in memory.*Dask", str(refusal(formula, PARTS, **options)))


@pytest.fixture(scope="module")
def model():
    return sf.WeibullAFT(FORMULA).fit(PARTS)


CALLS = {
    "WeibullAFT.simulate ": lambda m: m.simulate(),
    "WeibullAFT.simulate_fits": lambda m: m.simulate_fits(10),
    "WeibullAFT.residuals": lambda m: m.residuals(),
    "WeibullAFT.influence": lambda m: m.influence(),
    "WeibullAFT.anova": lambda m: m.anova(),
    "WeibullAFT.forecast": lambda m: m.forecast(5),
    "WeibullAFT.predict_interval": lambda m: m.predict_interval(DATA[:1]),
    "WeibullAFT.plot_probability": lambda m: m.plot_probability(),
    "WeibullAFT.plot_residuals": lambda m: m.plot_residuals(),
    "WeibullAFT.predict_mean": lambda m: m.predict_mean(PARTS),
    "method='profile'": lambda m: m.confint(method="profile"),
    "method='bootstrap'": lambda m: m.summary(method="bootstrap"),
    "anova": lambda m: sf.anova(m, sf.WeibullAFT("Surv(t, e) ~ x").fit(DATA)),
    "compare": lambda m: sf.compare(FORMULA, PARTS),
    "nonparametric": lambda m: sf.nonparametric("Surv(t, e) ~ g", PARTS),
    "concordance_scorer": lambda m: sf.concordance_scorer(m, PARTS),
    "Surv": lambda m: sf.Surv(PARTS.t, PARTS.e),
    "WeibullAFT.fit": lambda m: sf.WeibullAFT().fit(None, PARTS.t),
    "HomogeneityTest.test": lambda m: sf.HomogeneityTest("weibull").test("t ~ g", data=PARTS),
    "PrecedenceTest.test": lambda m: sf.PrecedenceTest().test(PARTS.t, PARTS.u, r=3),
    "EDFTest.test": lambda m: sf.EDFTest("exponential").test(PARTS.t),
}


@pytest.mark.parametrize("name", CALLS)
def test_calls_that_need_all_rows(model, name):
    with pytest.raises(
        sf.DataError, match=rf"(^|: ){name.strip()} needs all the rows in memory.*Dask"
    ):
        CALLS[name](model)


def test_the_response_and_weights_must_be_columns():
    with pytest.raises(sf.DataError, match="response must be among its columns"):
        sf.WeibullAFT("~ x").fit(PARTS, DATA.t)
    with pytest.raises(sf.DataError, match="sample_weight must be the name"):
        sf.WeibullAFT(FORMULA).fit(PARTS, sample_weight=DATA.w)
    with pytest.raises(sf.DataError, match="X is a Dask Array"):
        sf.WeibullAFT().fit(PARTS[["x"]].to_dask_array(), DATA.t)


def test_score_refuses_another_coding_of_the_events(model):
    with pytest.warns(sf.SurvfitWarning), pytest.raises(sf.DataError, match="in just one"):
        model.score(in_parts(DATA.assign(e=DATA.e + 1)))
