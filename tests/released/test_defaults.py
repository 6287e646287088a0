"""The defaults give the numbers on record, so that none changes unnoticed."""

import json

import pytest
from numpy.testing import assert_allclose

from tests.identities.cases import CASES
from tests.released.defaults import RECORD, defaults


@pytest.mark.filterwarnings("ignore::survfit.SurvfitWarning")
@pytest.mark.parametrize("name", CASES)
def test_the_defaults_are_those_on_record(name):
    found, recorded = defaults(name), json.loads(RECORD.read_text())[name]
    assert found.keys() == recorded.keys()
    for key, values in recorded.items():
        # Rounding can move a simulated count by a unit or two.
        assert_allclose(found[key], values, 2e-3, 2 if key == "forecast" else 1e-9, err_msg=key)
