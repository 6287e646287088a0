"""Each example runs without matplotlib, writes no file, and prints its answer."""

import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
ANSWERS = {
    "quickstart": ["B10 life at 20 kV", "6879.0"],
    "accelerated_life_test": [
        "Activation energy: 0.84 eV",
        "Weibull B10 life at 130 C: 22,797 hours",
        "Answer: the test does not show a B10 life of 20,000 hours",
    ],
    "progressive_test": [
        "Answer: withdraw [0, 11, 0, 0, 0, 0, 0, 0]",
        "64% as efficient",
        "The median life is 7.4 minutes (95%: 3.0 to 24.",
    ],
    "fatigue_life": [
        "Answer: by Birnbaum-Saunders, at 83 thousand cycles",
        "The gamma fits about as well, and would retire it at 81",
    ],
    "early_decision": [
        "stop at breakdown 5",
        "Answer: the candidate breaks down sooner (p = 0.035)",
        "That took 2.12 minutes",
    ],
    "comparing_groups": [
        "Answer: the types are not shown to differ (p = 0.0",
        "Type II lasts 1.60 times as long as type I",
    ],
    "sklearn_pipeline": ["Answer: the straight-line model predicts best", "71% of held-out pairs"],
}


def test_every_example_has_an_expected_answer():
    assert {path.stem for path in EXAMPLES.glob("*.py")} == set(ANSWERS)


@pytest.mark.parametrize("name", ANSWERS)
def test_an_example_prints_its_answer(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for module in ["matplotlib", *(each for each in sys.modules if each.startswith("matplotlib."))]:
        monkeypatch.setitem(sys.modules, module, None)  # importing it now fails
    runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    printed = capsys.readouterr().out
    for phrase in ANSWERS[name]:
        assert phrase in printed
    assert not list(tmp_path.iterdir())
