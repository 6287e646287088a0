"""The bundled data load, and are described."""

from importlib.resources import files

import pytest

import survfit as sf

NAMES = list(sf.datasets.describe().index)


@pytest.mark.parametrize("name", NAMES)
def test_every_column_has_a_unit_and_every_set_a_source(name):
    data = sf.datasets.load(name)
    assert set(data.attrs["units"]) == set(data.columns)
    assert data.attrs["source"]
    assert data.notna().all(axis=None)


def test_every_file_is_listed():
    found = [each.name for each in (files("survfit.datasets") / "data").iterdir()]
    assert sorted(found) == sorted(f"{name}.csv" for name in NAMES)


def test_the_insulating_fluid_has_seven_voltages():
    sizes = sf.datasets.load("insulating_fluid").groupby("kv").size()
    assert sizes.to_dict() == {26: 3, 28: 5, 30: 11, 32: 15, 34: 19, 36: 15, 38: 8}


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(sf.DataError, match="Did you mean 'bearings'"):
        sf.datasets.load("bearing")
