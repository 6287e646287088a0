"""Run the suite of identities on many samples of every model.

    python -m benchmarks.identities [--samples 200] [model ...]

It prints the table in docs/calibration.md, and the seed of each sample that fails a check.
"""

import argparse
import time

import pandas as pd
from joblib import Parallel, delayed

import survfit as sf
from benchmarks.report import markdown
from tests.identities.cases import CASES
from tests.identities.checks import examine


def _examined(name: str, seed: int) -> tuple[list[str], list[str], bool] | None:
    try:
        return examine(CASES[name], seed)
    except sf.NoMaximumError:
        return None
    except Exception as error:  # a crash fails the sample, and the run goes on
        return [repr(error)], [], False


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", default=list(CASES))
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options, lines = parser.parse_args(), []
    seeds = range(options.first, options.first + options.samples)
    with Parallel(-1) as pool:
        for name in options.models:
            start = time.perf_counter()
            results = pool(delayed(_examined)(name, seed) for seed in seeds)
            fitted = {seed: each for seed, each in zip(seeds, results, strict=True) if each}
            for seed, (silent, excused, _) in fitted.items():
                if silent or excused:
                    print(f"{name}, seed {seed}: silent {silent}, warned {excused}")
            counts = {
                "No maximum": len(seeds) - len(fitted),
                "Some call warned": sum(noisy for *_, noisy in fitted.values()),
                "Broken, with a warning": sum(bool(b and not a) for a, b, _ in fitted.values()),
                "Broken in silence": sum(bool(a) for a, *_ in fitted.values()),
            }
            lines.append({"Model": name} | counts)
            print(lines[-1], f"{time.perf_counter() - start:.0f} s", flush=True)
    print(markdown(pd.DataFrame(lines)))


if __name__ == "__main__":
    main()
