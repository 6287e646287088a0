"""Simulate the error rates of the default intervals and the size and power of the default tests.

    python benchmarks/calibration.py [part ...]

It prints the tables of docs/calibration.md, for the parts named in `PARTS` and the modules in
`levels/`. Each part takes some minutes of processor time.
"""

import argparse
import importlib
from pathlib import Path

import error_rates
import tail_errors
from report import markdown

# The default number of samples a row, and the seed.
PARTS = {
    "intervals": (5_000, 2026),
    "exponential": (5_000, 0),
    "joint": (5_000, 2027),
    "homogeneity": (10_000, 0),
    "goodness": (10_000, 0),
}
LEVELS = sorted(path.stem for path in Path(__file__).parent.glob("levels/*.py"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=[*PARTS, *LEVELS])
    parser.add_argument(
        "--only", default="", help="in `levels/`, the designs with this in their label"
    )
    parser.add_argument("--seed", type=int, default=2027, help="for `levels/`")
    parser.add_argument("--samples", type=int, help="samples a row, in place of the default")
    parser.add_argument("--jobs", type=int, default=-1, help="processes for the intervals")
    options = parser.parse_args()
    for part in options.parts:
        if part in LEVELS:
            designs = importlib.import_module(f"levels.{part}").DESIGNS
            designs = [each for each in designs if options.only in each.label]
            tables = error_rates.tables(designs, options.seed, options.samples, options.jobs)
            print(f"## {part}", *map(markdown, tables), sep="\n\n", end="\n\n", flush=True)
            continue
        samples, seed = options.samples or PARTS[part][0], PARTS[part][1]
        if part == "intervals":
            table = tail_errors.run(samples, seed, options.jobs)
        else:
            table = importlib.import_module(f"sizes.{part}").run(samples, seed)
        table = table.rename(columns=lambda name: name[0].upper() + name[1:])
        print(f"## {part}\n\n{markdown(table)}\n", flush=True)


if __name__ == "__main__":
    main()
