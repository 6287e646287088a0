"""Record what a release offers: its interface, and pickles beside the answers that they gave.

    python -m tests.released.record <commit>

Run it in a checkout of the release, commit the new files, and never change the older ones.
"""

import dataclasses
import inspect
import json
import pickle
import pkgutil
import re
import sys
import warnings
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd

import survfit as sf
from survfit.estimators.storage import FORMAT_VERSION
from tests.released.frechet import FrechetAFT

HERE, ROOT = Path(__file__).parent, Path(sf.__file__).parents[1]


def parameters(function):
    """Return the name, kind and default of each parameter; None if it has no signature."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def members(cls):
    """Yield the public names that survfit gives a class."""
    for base in cls.__mro__:
        if base.__module__.startswith("survfit"):
            yield from (name for name in vars(base) if not name.startswith("_"))


def interface():
    """Describe every export, entry of the API reference and import that the manual shows."""
    text = "\n".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/**/*.md"))
    paths = {*re.findall(r"^::: (\S+)", text, re.M), "survfit.estimators.storage.blank"}
    paths |= {f"{m.__name__}.{name}" for m in (sf, sf.plots, sf.datasets) for name in m.__all__}
    for module, names in re.findall(r"^from (survfit\S*) import (.+)$", text, re.M):
        paths |= {f"{module}.{name}" for name in names.split(", ")}
    found = {}
    for path in sorted(paths):
        item = pkgutil.resolve_name(path)
        # Users are handed results, and never build them.
        handed = dataclasses.is_dataclass(item) or path.split(".")[-1].startswith("Simulated")
        found[path] = None if handed and item is not sf.Scheme else parameters(item)
        if inspect.isclass(item):
            found |= {f"{path}.{name}": parameters(getattr(item, name)) for name in members(item)}
        if inspect.isclass(item) and dataclasses.is_dataclass(item):
            fields = [each.name for each in dataclasses.fields(item) if each.name[0] != "_"]
            found |= {f"{path}.{name}": None for name in fields}
    return found


def table():
    """Return simulated lives, with a column for every kind of term."""
    rng = np.random.default_rng(0)
    x, u, g = rng.normal(size=150), rng.uniform(1, 3, 150), rng.choice(list("abc"), 150)
    life, stop = np.exp(3 + 0.5 * x) * rng.weibull(2, 150), rng.uniform(5, 60, 150)
    t = np.minimum(life, stop)
    return pd.DataFrame(
        {"x": x, "u": u, "g": g, "t": t, "e": 1 * (life <= stop), "w": rng.integers(1, 4, 150)}
        | {"entry": t * rng.uniform(0, 0.4, 150), "lot": np.arange(150) % 15}
        | {"lo": life // 5 * 5, "hi": life // 5 * 5 + 5, "span": pd.to_timedelta(t, "h")}
    )


def fits():
    """Return fitted estimators by name, which between them use every part of the format."""
    data, W, centred = table(), sf.WeibullAFT, "constraints='center'"
    terms = [
        *("bs(x, df=5)", "bs(x, knots=[0], degree=2, include_intercept=True) - 1"),
        *(f"cr(x, df=3, {centred})", "cr(x, df=4) - 1", f"cc(u, df=3, {centred})"),
        f"te(cr(x, df=3), cc(u, df=2), {centred})",
        *("center(x) * standardize(u, ddof=1)", "scale(x, center=False) + center(log(u))"),
        "I((x - x.mean()) / np.std(x)) + center(u - u.min())",
        "C(g, Sum) + C(w, Poly) + offset(log(u))",
    ]
    found = {term: W(f"Surv(t, e) ~ {term}").fit(data) for term in terms}
    families = [sf.LogNormalAFT, sf.LogLogisticAFT, sf.ExponentialAFT, sf.GammaAFT, FrechetAFT]
    families += [sf.GeneralizedGammaAFT, sf.BirnbaumSaunders, sf.NormalProgressive, sf.ExtremeValue]
    found |= {cls.__name__: cls("Surv(t, e) ~ x + g").fit(data) for cls in families}
    lazy = dd.from_pandas(data, npartitions=3)
    spline = "bs(x, knots=[0], lower_bound=-4, upper_bound=4)"
    return found | {
        "late entry": W("Surv(entry, t, e) ~ x", scale_formula="~ g").fit(data, sample_weight="w"),
        "intervals": W('Surv(lo, hi, type="interval2") ~ x').fit(data),
        "clusters": W("Surv(t, e) ~ x", cov_type="cluster", cluster="lot").fit(data),
        "penalty": sf.NormalProgressive("Surv(t, e) ~ x + u", penalty=2.0).fit(data),
        "timedeltas": W('Surv(span, e + 1, unit="hours") ~ x').fit(data),
        "gaps": W("Surv(t, e) ~ x").fit(data.assign(x=data.x.mask(data.index % 9 == 8))),
        "life tests": W("TypeII(t, n=70) ~ g", cov_type="expected").fit(data),
        "dask": W(f"Surv(t, e) ~ {spline} + g", scale_formula="~ u").fit(lazy),
        "dask, robust": sf.GammaAFT("Surv(entry, t, e) ~ x", cov_type="robust").fit(lazy),
        "dask, penalty": sf.ExtremeValue("Surv(t, e) ~ x + g", penalty=1.0).fit(lazy),
    }


def further_fits():
    """Return fits of the models that format 1 didn't have."""
    data, W, formula = table(), sf.WeibullAFT, "Surv(t, e) ~ x"
    early = data.assign(t=data.t / np.where(data.index % 4, 1, 50))
    cured = data.assign(t=data.t.where(data.e == 1, 300))
    steps = sf.StressProfile(start=[0, 10], x=[1.0, -1.0]).expand(data.t, data.e)
    fits = {
        "fixed": W(formula, fixed={"shape": 2}).fit(data),
        "right truncation": W("Surv(t, right_truncation=t + 9 * u) ~ x").fit(data),
        "scipy": sf.AFT(formula, "fisk", formulas={"c": "~ g"}).fit(data),
        "weibayes": sf.Weibayes(formula, 2).fit(data),
        "threshold": W("Surv(t + 20, e) ~ x", threshold=True).fit(data),
        "limited failure": sf.LimitedFailure(formula, fraction_formula="~ u").fit(cured),
        "mixture": sf.Mixture(formula).fit(early),
        "modes": sf.CompetingModes(formula, "g").fit(data),
        "steps": W("Surv(start, stop, event, id=id) ~ x").fit(steps),
        "batches": W("Surv(t * exp(lot / 9), e) ~ x + (1 | lot)").fit(data),
    }
    return {f"further: {name}": each for name, each in fits.items()}


def answers(model, name):
    """Return numbers that depend on all that a pickle holds."""
    data = table()
    found = {
        "params": model.params_,
        "textbook": model.textbook_params_,
        "cov": model.cov_,
        "counts": [model.loglik_, model.aic_, model.bic_, model.n_units_, model.n_events_],
        "b10": model.predict_quantile(data[:4], 0.1, level=0.9, method="wald"),
    }
    if not name.startswith("further"):
        found["score"] = model.score(data)
        found["forecast"] = model.forecast(5, data[:4], age="t", level=None)
    if not name.startswith("dask"):
        found["residuals"] = model.residuals("cox_snell")
        found["simulated"] = model.simulate(random_state=0).time
    if not name.startswith(("dask", "penalty")):
        found["profile"] = model.confint(model.params_.index[-1], method="profile")
    return {key: np.array(value, dtype=float) for key, value in found.items()}


if __name__ == "__main__":
    lines = [f"{json.dumps(path)}: {json.dumps(each)}" for path, each in interface().items()]
    (HERE / f"interface_{sys.argv[1]}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    warnings.simplefilter("ignore")
    models = fits() | further_fits()
    saved = {name: (pickle.dumps(each, 4), answers(each, name)) for name, each in models.items()}
    (HERE / f"format_{FORMAT_VERSION}_at_{sys.argv[1]}.pickle").write_bytes(pickle.dumps(saved, 4))
