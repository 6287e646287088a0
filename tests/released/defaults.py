"""Record the default limits, forecasts and p-values of every model on small data.

    python -m tests.released.defaults

A default may change only on purpose. Then run its calibration again, and record it anew.
"""

import json
import warnings
from pathlib import Path

import numpy as np
from sklearn.base import clone

import survfit as sf
from tests.identities.cases import CASES, row

RECORD = Path(__file__).with_name("defaults.json")


def _ends(frame):
    return frame[["lower", "upper"]].to_numpy().ravel()


def defaults(name):
    """Return the numbers of each default call that a model offers."""
    case = CASES[name]
    data = case.draw(1)
    model, at, time = clone(case.estimator).fit(data), row(data), data["t"].median()
    if isinstance(model, sf.JointWeibull):
        at = at[["g"]]
    table = model.summary().tables["Parameters"]
    found = {
        "parameters": _ends(table),
        "pvalues": table.get("pvalue", table["se"][:0]).dropna(),
        "quantile": _ends(model.predict_quantile(at, [0.1, 0.5], level=0.95)),
        "survival": _ends(model.predict_survival(at, time, level=0.9)),
        "mean": _ends(model.predict_mean(at, level=0.95)),
        "life": _ends(model.predict_interval(at)),
    }
    if hasattr(model, "forecast"):
        found["forecast"] = _ends(model.forecast(time, at, age=0, count=1000))
    if "~ x" in model.formula:
        found["anova"] = model.anova()["pvalue"].dropna()
    return {key: [float(f"{v:.6g}") for v in np.ravel(values)] for key, values in found.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", sf.SurvfitWarning)
    lines = [f"{json.dumps(name)}: {json.dumps(defaults(name))}" for name in CASES]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
