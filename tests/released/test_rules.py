"""The defaults give the numbers on record, and those depend on every one of the tuned rules."""

import numpy as np
import pytest

from survfit.inference import rules
from tests.identities.cases import CASES
from tests.released.defaults import FURTHER, numbers, on_record

pytestmark = pytest.mark.filterwarnings("ignore::survfit.SurvfitWarning")

#: For each rule: a value that switches it off, and a record that then changes.
SWITCHES = {
    "EMPIRICAL_FAILURES": (0, "Weibull, five parameters"),
    "EMPIRICAL_UNITS": (0, "six gamma lives"),
    "SCORE_MARGIN": ((9.0, 9.0), "crowded and complete"),
    "WIDENED_MARGIN": (0.0, "generalized gamma"),
    "IRREGULAR_MARGIN": (0.0, "far survival"),
    "FADING_ERROR": (np.inf, "generalized gamma"),
    "JACKKNIFE_FACTOR": (3.0, "Weibull, robust"),
    "LIMITED_WIDENING": (0.0, "limited failure"),
    "MIXTURE_WIDENING": ((0.0, 0.0), "a weak mixture"),
    "WEAK_PEAK": (0.0, "a weak mixture"),
    "THRESHOLD_TAIL": (1.0, "threshold"),
    "LATER_THRESHOLD_TAIL": (0.8, "threshold"),
    "THRESHOLD_CORRELATION": (2.0, "threshold"),
    "TURNBULL_POOLING": ((0.0, 0.0), "single inspections"),
    "BATCH_WIDENING": (0.0, "batches"),
    "BATCH_TEST_DF": (0, "a term between batches"),
    "PERIOD_TEMPERING": ((0.0, 1.0), "few inspections"),
    "RIDGE_WIDENING": (0.0, "generalized gamma"),
    "RARE_LEVEL_DOUBT": ((0.0, 0.0), "a rare level's spread"),
    "EDF_EXCESS": (0.0, "a large EDF test"),
}


@pytest.mark.parametrize("name", [*CASES, *FURTHER])
def test_the_defaults_are_those_on_record(name):
    found = numbers(name)
    assert on_record(name, found), found


@pytest.mark.parametrize("rule", [name for name in vars(rules) if name.isupper()])
def test_a_record_changes_without_each_rule(rule, monkeypatch):
    off, name = SWITCHES[rule]
    monkeypatch.setattr(rules, rule, off)
    assert not on_record(name, numbers(name))
