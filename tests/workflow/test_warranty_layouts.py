"""Warranty tables as spreadsheets and pivots give them: each is read rightly, or not in silence."""

import numpy as np
import pandas as pd
import pytest

import survfit as sf

RETURNS = np.array([[1, 4, 9, 9], [0, 2, 2, 7], [0, 0, 3, 4], [0, 0, 0, 6]])
MONTHS = pd.period_range("2023-10", periods=6, freq="M")
FORMATS = [
    *("%Y-%m", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%y", "%Y/%m", "%Y%m", "%b %y", "%b-%Y", "%B %Y"),
    *("%d-%b-%y", "%Y %b", "%m.%Y", "%b", "%Y-%m-%d 00:00:00", "%b%y"),
]


def chart(rows=("Jan", "Feb", "Mar", "Apr"), columns=tuple("abcd"), returns=RETURNS):
    table = pd.DataFrame(returns, columns=list(columns))
    table.insert(0, "shipped", [1200, 950, 1100, 1300])
    table.insert(0, "month", rows)
    return table


def read(table, **options):
    found = sf.warranty_data(table, "shipped", table.columns[2:], **options)
    return sorted(found[["lower", "upper", "count"]].itertuples(index=False))


@pytest.mark.parametrize("form", FORMATS)
def test_dates_in_many_formats(form):
    labels = MONTHS.to_timestamp().strftime(form)
    table = chart(labels[:4], labels[1:5])
    assert read(table) == read(table[::-1]) == read(chart())
    assert read(table.iloc[::-1, [0, 1, 5, 4, 3, 2]]) == read(chart())
    with pytest.warns(sf.SurvfitWarning, match="not one period after"):
        read(chart(labels[[0, 1, 3, 4]]))


@pytest.mark.parametrize(
    "labels",
    [
        MONTHS[1:5],
        MONTHS[1:5].to_timestamp(),
        [1, 2, 3, 4],
        [11, 12, 1, 2],
        ["month 1", "month 2", "month 3", "month 4"],
        ["2023Q3", "2023Q4", "2024Q1", "2024Q2"],
        ["Q3 23", "Q4 23", "Q1 24", "Q2 24"],
        ["2023-W51", "2023-W52", "2024-W01", "2024-W02"],
    ],
    ids=lambda labels: str(labels[0]),
)
def test_a_period_without_a_column_had_no_returns(labels):
    full = chart(columns=labels, returns=RETURNS * [1, 1, 0, 1])
    with pytest.warns(sf.SurvfitWarning, match="columns skip"):
        assert read(full.drop(columns=labels[2])) == read(full)


def test_returns_that_start_long_after_the_first_shipment():
    with pytest.warns(sf.SurvfitWarning, match="2 periods after the first shipment"):
        read(chart(MONTHS[:4], MONTHS[2:]))


def test_totals_are_known_by_their_names_or_their_sums():
    with pytest.raises(sf.DataError, match="'YTD' is a total"):
        read(chart().assign(YTD=RETURNS.sum(axis=1)))
    with pytest.warns(sf.SurvfitWarning, match="'so far' is in every row the sum of 4 columns"):
        read(chart().assign(**{"so far": RETURNS.sum(axis=1)}))
    table = chart()
    table.loc[4] = ["Total", 4550, 1, 6, 14, 26]
    assert read(table) == read(chart())
    table.loc[4, "d"] = 99
    with pytest.raises(sf.DataError, match="not the sum of the returns in 'd'.* 26"):
        read(table)


def test_months_in_service():
    by_age = chart(returns=[np.roll(each, -i) for i, each in enumerate(RETURNS)])
    assert read(by_age, layout="age") == read(chart())
    with pytest.raises(sf.DataError, match='layout="age"'):
        read(by_age)
    with pytest.raises(sf.DataError, match="can't have been in service"):
        read(chart(), layout="age")
    with pytest.warns(sf.SurvfitWarning, match="past the warranty"):
        covered = read(chart(), warranty=2)
    assert read(by_age.iloc[:, :4], layout="age") == covered


def test_newest_first_without_dates():
    table = chart(list("wxyz"))[::-1]
    assert read(table, newest_first=True) == read(chart())
    with pytest.raises(sf.DataError, match="newest_first=True"):
        read(table)


def test_counts_at_the_ends_of_periods_are_no_test_stopped_at_a_failure():
    data = sf.warranty_data(chart(), "shipped", list("abcd"), timing="end")
    model = sf.WeibullAFT('Surv(lower, upper, type="interval2", count=count) ~ 1').fit(data)
    assert model.confint().attrs["note"] == ""
