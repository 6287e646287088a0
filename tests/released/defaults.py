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
    if "~ x" in model.formula and not model.prior:
        found["anova"] = model.anova()["pvalue"].dropna()
    return found


def _fit(name, estimator=None, seed=1, size=None):
    return clone(estimator or CASES[name].estimator).fit(CASES[name].draw(seed, size))


def _rare_spread():
    data = CASES["Weibull, complete"].draw(1, 150).assign(g=np.arange(150) < 5)
    return sf.WeibullAFT("t ~ 1", scale_formula="~ g").fit(data).anova()["pvalue"].dropna()


def _batch_term():
    data = CASES["batches"].draw(1).assign(x=lambda rows: rows["g"] < "d")
    return sf.WeibullAFT("Surv(t, e) ~ x + (1 | g)").fit(data).anova()["pvalue"].dropna()


def _far_survival():
    model = _fit("Birnbaum-Saunders")
    return _ends(model.predict_survival(t=np.geomspace(2, 100, 30), level=0.985))


def _crowded_and_complete():
    data = CASES["Weibull, five parameters"].draw(1, 7)
    return _ends(sf.WeibullAFT("t ~ x + u + g").fit(data).confint(level=0.99))


def _single_inspections():
    rng = np.random.default_rng(1)
    age, life = rng.uniform(0.2, 1.8, 40), rng.weibull(2, 40)
    y = sf.Surv(np.where(life > age, age, 0), np.where(life > age, np.inf, age), type="interval2")
    return _ends(sf.nonparametric(y))


def _weak_mixture():
    data = CASES["mixture"].draw(1, 30)
    return _ends(sf.Mixture("t ~ 1").fit(data).confint())


#: Calls on which a rule acts that none of the models' own samples brings into play.
FURTHER = {
    "a rare level's spread": _rare_spread,
    "a term between batches": _batch_term,
    "far survival": _far_survival,
    "crowded and complete": _crowded_and_complete,
    "a weak mixture": _weak_mixture,
    "six gamma lives": lambda: _ends(
        _fit("Weibull, complete", sf.GammaAFT("t ~ 1"), 1, 6).confint()
    ),
    "a large EDF test": lambda: [
        sf.EDFTest().test(CASES["Weibull, complete"].draw(1, 500).t).pvalue
    ],
    "few inspections": lambda: _ends(
        _fit("Weibull, inspected", size=12).forecast(0.6, age=0, count=10_000)
    ),
    "single inspections": _single_inspections,
}


def numbers(name):
    """Return what is recorded under a name."""
    found = defaults(name) if name in CASES else {"result": FURTHER[name]()}
    return {key: [float(f"{v:.6g}") for v in np.ravel(values)] for key, values in found.items()}


def on_record(name, found):
    """Whether some numbers are those on record. Rounding can move a simulated count a little."""
    recorded = json.loads(RECORD.read_text())[name]
    return found.keys() == recorded.keys() and all(
        len(found[key]) == len(values)
        and np.allclose(found[key], values, 2e-3, 2 if key == "forecast" else 1e-9)
        for key, values in recorded.items()
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sf.SurvfitWarning)
    lines = [f"{json.dumps(name)}: {json.dumps(numbers(name))}" for name in [*CASES, *FURTHER]]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
