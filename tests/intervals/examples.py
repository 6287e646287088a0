"""Fits that several interval tests use."""

import json
from functools import cache
from pathlib import Path

import numpy as np

import survfit as sf

REFERENCE = json.loads((Path(__file__).parent / "thiagarajah.json").read_text())
FLUID = np.sort(sf.datasets.load("insulating_fluid").query("kv == 34")["minutes"].to_numpy())


@cache
def example(name, estimator=sf.WeibullAFT, **options):
    if name == "fluid_type2":
        return estimator(**options).fit(None, sf.TypeII(FLUID[:10], 19))
    if name == "fluid_time":
        return estimator(**options).fit(None, sf.Surv(np.minimum(FLUID, 10), FLUID < 10, limit=10))
    if name == "fluid_random":
        return estimator(**options).fit(None, sf.Surv(FLUID, np.arange(19) % 3 != 1))
    formula = {
        "capacitor": "Surv(hours, failed, censoring='failure') ~ celsius + volts",
        "motorette": "Surv(hours, failed, limit=limit) ~ I(1000 / (celsius + 273.15))",
    }[name]
    return estimator(formula, **options).fit(sf.datasets.load(name))


def ends(frame):
    return frame[["lower", "upper"]].to_numpy()
