"""Time survfit beside R's survreg, lifelines and surpyval, and check that their answers agree.

    python benchmarks/speed.py [fits] [refits] [scaling] [intervals] [a module in timings/]

It needs Rscript with the survival package (Debian's r-cran-survival). lifelines needs pandas 2, so
the Python peers get an environment of their own, made on the first run. Each time is the best of
several whole `fit` calls on data already in memory; a Python peer is not repeated after 20 s.
"""

import argparse
import importlib
import json
import re
import subprocess
import sys
import tempfile
import timeit
import tracemalloc
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from report import markdown

import survfit as sf

HERE = Path(__file__).parent
ESTIMATORS = {"weibull": sf.WeibullAFT, "lognormal": sf.LogNormalAFT, "gamma": sf.GammaAFT}
TIMINGS = sorted(path.stem for path in HERE.glob("timings/*.py"))
PEERS = ("survreg", "lifelines", "surpyval")


class Case(NamedTuple):
    label: str
    rows: int
    width: int
    #: The peers to beat, and by what factor.
    rivals: tuple[str, ...] = PEERS[1:]
    factor: int = 1
    family: str = "weibull"
    form: str = "formula"


CASES = [
    Case("Weibull, formula", 1_000_000, 10, PEERS, 20),
    Case("Weibull, formula", 200, 3, factor=10),
    Case("Weibull, arrays", 200, 3, ("survreg",), form="arrays"),
    Case("Lognormal", 100_000, 10, family="lognormal"),
    Case("Gamma", 20_000, 3, family="gamma"),
    Case("Weibull, interval-censored", 100_000, 3, form="interval"),
    Case("Weibull, a 50-level factor too", 20_000, 3, form="factor"),
]


def make_data(case: Case) -> pd.DataFrame:
    """Return normal covariates and lives, of which about a third are censored at random."""
    rng, n = np.random.default_rng(0), case.rows
    data = {f"x{j}": rng.standard_normal(n) for j in range(case.width)}
    mu = 3 + sum(0.3 / (1 + j) * column for j, column in enumerate(data.values()))
    if case.form == "factor":
        data["lot"] = rng.integers(50, size=n).astype(float)
        mu += data["lot"] / 100
    draw = {"weibull": rng.weibull, "gamma": rng.gamma, "lognormal": rng.lognormal}[case.family]
    life = np.exp(mu) * draw(1.5 if case.family != "lognormal" else 0.0, size=n)
    stop = rng.exponential(2.5 * np.median(life), n)
    if case.form == "interval":
        edges = np.r_[0, np.arange(5.0, 50, 5), np.inf]
        cell = np.searchsorted(edges, life)
        return pd.DataFrame({**data, "lower": edges[cell - 1], "upper": edges[cell]})
    return pd.DataFrame({**data, "time": np.minimum(life, stop), "event": 1.0 * (life <= stop)})


def right_side(data: pd.DataFrame) -> str:
    return " + ".join(name for name in data if name[0] == "x" or name == "lot")


def our_fit(case: Case, data: pd.DataFrame):
    """Return a function that makes one whole fit."""
    estimator = ESTIMATORS[case.family]
    if case.form == "arrays":
        X, time, event = data.filter(like="x").to_numpy(), *data[["time", "event"]].to_numpy().T
        return lambda: estimator().fit(X, sf.Surv(time, event))
    if case.form == "factor":
        data = data.assign(lot=data["lot"].astype(int).astype(str).radd("L").astype("category"))
    left = 'Surv(lower, upper, type="interval2")' if "lower" in data else "Surv(time, event)"
    formula = f"{left} ~ {right_side(data)}"
    return lambda: estimator(formula).fit(data)


def best(function, repeats: int) -> float:
    return min(timeit.repeat(function, number=1, repeat=repeats))


def shown(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def verdict(met: bool) -> str:
    return "met" if met else "**missed**"


@cache
def million_row_fit() -> float:
    """Return the unit of time for default calls, measured in this run."""
    return best(our_fit(CASES[0], make_data(CASES[0])), 3)


def against_budget(label: str, rows: int, call, repeats: int = 2) -> dict[str, str]:
    """Time a default call, and return its line of a table."""
    seconds = best(call, repeats)
    line = {"Call": label, "Rows": f"{rows:,}", "Time": shown(seconds)}
    fits = seconds / million_row_fit()
    most = 30 if re.search("(?i)forecast|interval|a life|anova|Test|simulat", label) else 10
    ratio = f"{fits:.2g}; {most} at most: {verdict(fits <= most)}"
    return line | {"In million-row fits": ratio}


def ask(*command) -> list[float] | None:
    done = subprocess.run([*map(str, command)], stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def peers_python(folder: Path) -> Path:
    python = folder / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        packages = ["pandas<3", "lifelines", "surpyval"]
        subprocess.run([python, "-m", "pip", "install", "--quiet", *packages], check=True)
    return python


def peer_fits(case: Case, data: pd.DataFrame, repeats: int, python: Path) -> dict:
    """Return [seconds, log-likelihood, first slope] for each peer that has the model."""
    with tempfile.TemporaryDirectory() as folder:
        path, right = Path(folder) / "data", right_side(data)
        data.to_numpy().T.tofile(path)
        about = {"path": str(path), "rows": case.rows, "columns": list(data), "right": right}
        about |= {"family": case.family, "interval": "lower" in data, "repeats": repeats}
        script = HERE / "peers" / "python_peers.py"
        found = {peer: ask(python, script, peer, json.dumps(about)) for peer in PEERS[1:]}
        if case.family != "gamma":
            arguments = path, case.rows, ",".join(data), right, case.family, repeats
            found["survreg"] = ask("Rscript", HERE / "peers" / "survreg.R", *arguments)
    return {peer: result for peer, result in found.items() if result}


def fits(python: Path) -> pd.DataFrame:
    lines = []
    for case in CASES:
        data, repeats = make_data(case), 50 if case.rows < 1000 else 3
        fit = our_fit(case, data)
        model, seconds = fit(), best(fit, repeats)
        peers = peer_fits(case, data, repeats, python)
        ratio = min(peers[peer][0] for peer in case.rivals if peer in peers) / seconds
        cells = dict.fromkeys(PEERS, "no such model")
        for peer, (time, loglik, slope) in peers.items():
            # A peer may stop short of the maximum, but it must not find a higher one.
            assert loglik < model.loglik_ + 1e-4, (case, peer, loglik, model.loglik_)
            apart = abs(slope - model.params_["x0"]) / model.bse_["x0"]
            agrees = apart < 0.01 and model.loglik_ - loglik < 0.01
            short = f" (stops {model.loglik_ - loglik:.2g} short in log-likelihood)"
            cells[peer] = shown(time) + short * (not agrees)
        rival = {3: "fastest peer", 2: "fastest Python peer", 1: "survreg"}[len(case.rivals)]
        lines.append(
            {
                "Case": case.label,
                "Rows, covariates": f"{case.rows:,}, {case.width}",
                "survfit": shown(seconds),
                **cells,
                "Speed-up": f"{ratio:.1f} on {rival}",
                "Target": f"{case.factor}: {verdict(ratio >= case.factor)}",
            }
        )
    return pd.DataFrame(lines)


def refits() -> pd.DataFrame:
    model = sf.WeibullAFT().fit(None, sf.TypeII(np.arange(1.0, 11), n=20))
    ours = best(lambda: model.confint(method="pivotal", n_resamples=10_000, random_state=0), 20)
    loop = ask("Rscript", HERE / "peers" / "survreg.R", "refits", 10_000)[0]
    line = {"Case": '10,000 refits of 10 failures in 20 (`method="pivotal"`)'}
    line |= {"survfit": shown(ours), "survreg loop": shown(loop), "Speed-up": f"{loop / ours:.0f}"}
    line["Target"] = f"200: {verdict(loop / ours >= 200)}; 50 ms: {verdict(ours < 0.05)}"
    return pd.DataFrame([line])


def scaling() -> pd.DataFrame:
    lines, first = [], None
    for rows in (1_000_000, 10_000_000):
        case = Case("", rows, 10)
        fit = our_fit(case, make_data(case))
        seconds = best(fit, 3)
        first = first or seconds
        tracemalloc.start()
        fit()
        designs = tracemalloc.get_traced_memory()[1] / (8 * rows * (case.width + 1))
        tracemalloc.stop()
        growth = f"{seconds / first:.1f}; 12 at most: {verdict(seconds <= 12 * first)}"
        memory = f"{designs:.1f}; under 3: {verdict(designs < 3)}"
        lines.append([f"{rows:,}", shown(seconds), growth, memory])
    return pd.DataFrame(
        lines, columns=["Rows", "Time", "Growth", "Peak memory, in design matrices"]
    )


def intervals() -> pd.DataFrame:
    formula = "Surv(hours, failed, limit=limit) ~ arrhenius(celsius)"
    small = sf.WeibullAFT(formula).fit(sf.datasets.load("motorette"))
    complete = sf.WeibullAFT("time ~ x0 + x1 + x2").fit(make_data(Case("", 40, 3)))
    new = pd.DataFrame({"celsius": np.linspace(100, 220, 1000)})
    jobs = [
        ("Default `summary()`, 40 rows, time censored", small.summary, 0.1),
        ("Default `summary()`, 40 rows, complete, 3 covariates", complete.summary, 0.1),
        (
            "Default bounds on B10, 1,000 rows",
            lambda: small.predict_quantile(new, 0.1, level=0.95),
            2,
        ),
        (
            "Default bounds on survival, 1,000 rows",
            lambda: small.predict_survival(new, 3000, level=0.95),
            2,
        ),
    ]
    lines = []
    for label, job, limit in jobs:
        seconds = best(job, 5)
        lines.append([label, shown(seconds), f"{shown(limit)}: {verdict(seconds < limit)}"])
    large = our_fit(CASES[0], make_data(CASES[0]))()
    default, wald = best(large.summary, 30), best(lambda: large.summary(method="wald"), 30)
    target = f"Wald's {shown(wald)}, within 10%: {verdict(default < 1.1 * wald)}"
    lines.append(["Default `summary()`, 1,000,000 rows", shown(default), target])
    return pd.DataFrame(lines, columns=["Case", "Time", "Target"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "parts", nargs="*", default=["fits", "refits", "scaling", "intervals", *TIMINGS]
    )
    parser.add_argument(
        "--peers", type=Path, default=HERE / ".venv-peers", help="their environment"
    )
    options = parser.parse_args()
    parts = {"refits": refits, "scaling": scaling, "intervals": intervals}
    parts["fits"] = lambda: fits(peers_python(options.peers))
    for part in options.parts:
        if part in TIMINGS:
            tables = importlib.import_module(f"timings.{part}").run(peers_python(options.peers))
        else:
            tables = [parts[part]()]
        print(*map(markdown, tables), sep="\n\n", end="\n\n", flush=True)


if __name__ == "__main__":
    main()
