import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import survfit as sf

RETURNS = ["feb", "mar", "apr"]
TABLE = pd.DataFrame(
    [["Jan", 1200, 4, 0, 9], ["Feb", 900, None, 2, 6], ["Mar", 1000, None, None, 3]],
    columns=["month", "sold", *RETURNS],
)
LIVES = [[0, 1, 4], [2, 3, 9], [3, np.inf, 1187], [0, 1, 2], [1, 2, 6], [2, np.inf, 892]]
LIVES += [[0, 1, 3], [1, np.inf, 997]]
FORMULA = 'Surv(lower, upper, type="interval2", count=count) ~ 1'


def with_row(*values):
    return pd.DataFrame([*TABLE.to_numpy().tolist(), list(values)], columns=TABLE.columns)


FORMS = {
    "as it is": TABLE,
    "zeros": TABLE.fillna(0),
    "a blank for no returns": TABLE.replace(0, np.nan),
    "text": TABLE.assign(sold=["1,200", " 900", "1 000"], feb=["4", "-", ""]),
    "nullable": TABLE.convert_dtypes(),
    "dict": TABLE.to_dict("list"),
    "records": TABLE.to_dict("records"),
    "labels in the index": TABLE.set_index("month"),
    "total": with_row("Total", 3100, 4, 2, 18),
    "total of the returns alone": with_row("Grand total:", None, 4, 2, 18),
    "total in the index": with_row("All", 3100, 4, 2, 18).set_index("month"),
    "total without a name": with_row(None, 3100, 4, 2, 18),
    "remark": with_row("From the returns desk", None, None, None, None),
    "spacer": TABLE.reindex([0, 9, 1, 2]),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_is_read_as_people_keep_it(form):
    before = repr(FORMS[form])
    data = sf.warranty_data(FORMS[form], "sold", RETURNS)
    assert list(data) == ["lower", "upper", "count", "month"]
    assert data.iloc[:, :3].to_numpy().tolist() == LIVES
    assert data["month"].tolist() == ["Jan"] * 3 + ["Feb"] * 3 + ["Mar"] * 2
    assert repr(FORMS[form]) == before


def test_polars_and_product_lines():
    polars = pytest.importorskip("polars")
    data = sf.warranty_data(polars.DataFrame(TABLE.to_dict("list"), strict=False), "sold", RETURNS)
    assert data.iloc[:, :3].to_numpy().tolist() == LIVES
    lines = pd.concat([TABLE.assign(plant=each) for each in "AB"]).sort_index(kind="stable")
    data = sf.warranty_data(lines, "sold", RETURNS, by="plant")
    assert data.query("plant == 'B'").iloc[:, :3].to_numpy().tolist() == LIVES


@pytest.mark.parametrize("timing", ["within", "end"])
def test_the_fit_is_that_of_a_likelihood_written_from_the_table(timing):
    returned = TABLE[RETURNS].fillna(0).to_numpy(dtype=float)

    def loss(logs):
        law, total = stats.weibull_min(np.exp(logs[0]), scale=np.exp(logs[1])), 0
        for i, sold in enumerate(TABLE["sold"]):
            k = np.arange(1, 4 - i)
            chance = law.pdf(k) if timing == "end" else law.cdf(k) - law.cdf(k - 1)
            total += returned[i, i:] @ np.log(chance) + (sold - returned[i].sum()) * law.logsf(
                k[-1]
            )
        return -total

    best = optimize.minimize(loss, [0.5, 3], method="Nelder-Mead", tol=1e-7)
    model = sf.WeibullAFT(FORMULA).fit(sf.warranty_data(TABLE, "sold", RETURNS, timing))
    assert model.loglik_ == pytest.approx(-best.fun, abs=1e-6)
    assert_allclose(model.textbook_params_[["shape", "scale"]], np.exp(best.x), rtol=1e-4)
    assert ("three periods" in model.forecast(6).attrs["note"]) == (timing == "within")


def test_units_are_followed_only_to_the_end_of_their_warranty():
    with pytest.warns(sf.SurvfitWarning, match="9 returns came past the warranty"):
        data = sf.warranty_data(TABLE, "sold", RETURNS, warranty=2)
    assert data.iloc[:, :3].to_numpy().tolist() == [[0, 1, 4], [2, np.inf, 1196], *LIVES[3:]]


def test_doubtful_tables_are_read_with_a_warning():
    with pytest.warns(sf.SurvfitWarning, match="row 3 have had no period in service"):
        data = sf.warranty_data(with_row("Apr", 700, None, None, None), "sold", RETURNS)
    assert data.iloc[-1].tolist() == [0, np.inf, 700, "Apr"]
    with pytest.warns(sf.SurvfitWarning, match="'month' is not one period after.* row 2"):
        sf.warranty_data(TABLE.assign(month=["2024-01", "2024-02", "2024-04"]), "sold", RETURNS)
    sf.warranty_data(TABLE.assign(month=["November", "December", "January"]), "sold", RETURNS)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE.assign(feb=[4, 1, 0]), {}, r"'feb' .* left of the diagonal, in row 1 \(1\)"),
        (TABLE[::-1].drop(columns="month"), {}, "left of the diagonal"),
        (TABLE, {"returns": ["feb", "apr", "mar"]}, "in order of time"),
        (TABLE.assign(sold=[1200, 7, 1000]), {}, r"more returns .* row 1 \(7\)"),
        (TABLE.assign(sold=[1200, None, 1000]), {}, "'sold' is blank in row 1"),
        (TABLE.assign(apr=[9, -1, 3]), {}, "'apr' must count units.* row 1"),
        (TABLE.assign(apr=[9, 0.5, 3]), {}, "whole numbers"),
        (TABLE.assign(apr=[9, "six", 3]), {}, "not a plain number, in row 1"),
        (TABLE.assign(apr=None), {}, "'apr', is wholly blank"),
        (TABLE.assign(Total=[13, 8, 3]), {"returns": [*RETURNS, "Total"]}, "is a total"),
        (with_row("Total", 4000, 4, 2, 18), {}, "not the sum .* 3,100"),
        (TABLE.assign(count=1), {}, "its own 'count'"),
        (TABLE.assign(plant=list("AAB")), {"by": "plant"}, "from 1 to 2 rows"),
        (TABLE[:0], {}, "Nothing was shipped"),
        (TABLE, {"returns": ["feb", "feb"]}, "each once"),
        (TABLE, {"shipped": "Sold"}, "Did you mean 'sold'"),
        (TABLE, {"timing": "start"}, "timing must be one of"),
    ],
)
def test_bad_tables_are_refused(table, options, message):
    with pytest.raises(sf.DataError, match=message):
        sf.warranty_data(table, **{"shipped": "sold", "returns": RETURNS} | options)
