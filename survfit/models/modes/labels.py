"""Read the column that says by which mode each unit failed."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from survfit.censoring import Sample
from survfit.censoring.responses.columns import is_missing
from survfit.exceptions import DataError, warn
from survfit.formula.model_data import Rows
from survfit.utils.labels import folded
from survfit.utils.options import listing, nearest
from survfit.utils.types import Array

# Labels that are more likely to mark a survivor, or a failure of unknown mode, than to be a mode.
_NO_MODES = {"censored", "suspended", "suspension", "survived", "running", "unknown", "?", "none"}


def plain_label(label: Any) -> Hashable:
    """Return a label as a built-in value. Gaps turn a column of whole numbers into floats."""
    label = label.item() if isinstance(label, np.generic) else label
    return int(label) if isinstance(label, float) and label.is_integer() else label


def read_modes(rows: Rows, sample: Sample) -> tuple[Array, list[Hashable]]:
    """Number the labels of the failures, with -1 for a survivor or a gap; return them too."""
    column = rows.labels["mode"]
    labelled, codes = (sample.events > 0) & ~is_missing(column), np.full(len(column), -1)
    codes[labelled], labels = pd.factorize(column[labelled])
    return codes, [plain_label(label) for label in labels]


def failed_by(rows: Rows) -> list[Hashable]:
    """Return the modes of a partition's failures; enough of them to show that they are too many."""
    return read_modes(rows, rows.sample()[0])[1][: 100 * MOST_MODES]


#: The modes in one fit.
MOST_MODES = 12


def learn_modes(options: Mapping[str, Any], found: list[Any], name: str) -> dict[str, Any]:
    """Return the labels of the modes to fit, given those found in the column `name`."""
    family = options["family"]
    if not found:
        raise DataError(
            f"{name!r} is missing for every failure, so no mode is known. Fit one family to "
            "all the failures, as with WeibullAFT."
        )
    labels = [plain_label(label) for label in family] if isinstance(family, Mapping) else found
    if max(len(labels), len(found)) > MOST_MODES:
        raise DataError(
            f"{name!r} has {max(len(labels), len(found)):,} modes, and the limit is "
            f'{MOST_MODES}. Merge the rarer ones under one label, such as "other".'
        )
    if lacking := [label for label in found if label not in labels]:
        raise DataError(f"family has no entry for the mode {listing(lacking)} of {name!r}.")
    for label in map(plain_label, options["formulas"] or ()):
        if label not in labels:
            close = nearest(label, labels)
            raise DataError(f"formulas has {label!r}, but the modes are {listing(labels)}.{close}")
    if len({str(label) for label in labels}) < len(labels):
        raise DataError(f"{name!r} has a label as a number and as text too: {listing(labels)}.")
    words = [folded(str(label)) for label in labels]
    if alike := [k for k, word in zip(labels, words, strict=True) if words.count(word) > 1]:
        warn(f"The modes {listing(alike)} of {name!r} look alike, but are fitted apart.")
    if odd := [label for label in found if str(label).strip().lower() in _NO_MODES]:
        warn(
            f"{listing(odd)} in {name!r} is fitted as a mode of failure. A survivor needs a "
            "false event, as in Surv(time, event); a failure of unknown mode, a missing label."
        )
    return {"modes": sorted(labels, key=lambda k: (str(k), 0) if isinstance(k, str) else ("", k))}
