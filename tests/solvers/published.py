"""The published values kept beside these tests."""

import json
from pathlib import Path

import numpy as np


def load(name):
    return json.loads(Path(__file__).with_name(f"{name}.json").read_text())


def label(case):
    return "-".join(str(v) for k, v in case.items() if k not in ("values", "within") and v)[:60]


def assert_agrees(found, case):
    np.testing.assert_array_less(np.abs(np.ravel(found) - case["values"]), case["within"])
