"""The default calls of a regression on field data, from a small test to a fleet."""

import timeit
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from speed import against_budget, shown

import survfit as sf

SIZES = (20, 200, 2_000, 20_000)
FORMULA = "Surv(t, e) ~ x + z"


def field(rows: int) -> pd.DataFrame:
    """Return units of which 7% have failed; more in a small test, and in each group of 20."""
    rng = np.random.default_rng(rows)
    x, z = rng.normal(size=(2, rows))
    life = np.exp(0.3 * x - 0.2 * z) * rng.weibull(1.5, rows)
    age = rng.uniform(0, 0.28 if rows > 200 else 2.0, rows)
    stop = rng.uniform(0.5, 2.5, rows)
    tested = {"hours": np.minimum(life, stop), "failed": life <= stop, "g": np.arange(rows) // 20}
    return pd.DataFrame({"x": x, "z": z, "t": np.minimum(life, age), "e": life <= age, **tested})


def calls(data: pd.DataFrame) -> dict:
    model, each = sf.WeibullAFT(FORMULA).fit(data), sf.WeibullAFT("Surv(hours, failed) ~ 1")
    robust = sf.WeibullAFT(FORMULA, cov_type="robust").fit(data)
    return {
        "Bounds on B10 for every row": lambda: model.predict_quantile(data, 0.1, level=0.95),
        "Bounds on survival for every row": lambda: model.predict_survival(data, 0.2, level=0.95),
        "`predict_interval` for every row": lambda: model.predict_interval(data),
        "`fit_groups` with limits, groups of 20": lambda: sf.fit_groups(
            each, data, "g", level=0.95
        ),
        "`summary`": model.summary,
        "`summary`, robust": robust.summary,
        "`anova`": model.anova,
        "`forecast`": lambda: model.forecast(0.1),
        "`compare`": lambda: sf.compare(FORMULA, data),
    }


def peak(call) -> float:
    tracemalloc.start()
    call()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most / 2**20


def run(_) -> list[pd.DataFrame]:
    warnings.simplefilter("ignore", sf.SurvfitWarning)
    lines = [
        against_budget(label, rows, call)
        for rows in SIZES
        for label, call in calls(field(rows)).items()
    ]
    small, large = calls(field(SIZES[-1])), calls(field(10 * SIZES[-1]))
    growth = []
    for label in small:
        times = [min(timeit.repeat(each[label], number=1, repeat=2)) for each in (small, large)]
        memory = " to ".join(f"{peak(each[label]):,.0f}" for each in (small, large))
        growth.append([label, shown(times[1]), f"{times[1] / times[0]:.1f}", memory])
    columns = ["Call", "At 200,000 rows", "Growth from 20,000", "Peak MiB"]
    return [pd.DataFrame(lines), pd.DataFrame(growth, columns=columns)]
