"""The version of pickled estimators, and the way up from older ones.

A pickle calls `blank` with the estimator's public name, and holds only built-in values and numpy
arrays beside the options that the user gave. To change what is stored, raise `FORMAT_VERSION`, add
a migration, and add a pickle of the new format to the tests beside the old ones.
"""

import importlib
from collections.abc import Callable
from typing import Any

import numpy as np

from survfit.exceptions import DataError

FORMAT_VERSION = 3


def _transform_from_1(kept: dict[str, Any]) -> dict[str, Any]:
    """Format 1 held the private attributes of patsy's transforms."""
    if kept.keys() == {"value"}:
        return kept
    if kept.keys() == {"_sum", "_count"}:
        return {"mean": np.squeeze(kept["_sum"] / kept["_count"]).astype(float)[()]}
    if kept.keys() == {"current_n", "current_mean", "current_M2"}:
        mean, squares = (np.squeeze(kept[f"current_{k}"]).astype(float)[()] for k in ("mean", "M2"))
        return {"mean": mean, "variance": squares / kept["current_n"], "count": kept["current_n"]}
    found = {"constraints": kept["_constraints"]} if "_constraints" in kept else {}
    if "_all_knots" in kept:
        knots, ends = kept["_all_knots"], 1 + (0 if found else kept["_degree"])
        found |= {"knots": knots[ends:-ends], "lower_bound": knots[0], "upper_bound": knots[-1]}
    return found or {"state": kept}


def _source_from_1(old: dict[str, Any]) -> dict[str, Any]:
    defaults: dict[str, Any] = {
        "response": "JointProgressive",
        "time_name": "time",
        "columns": [],
        "named": True,
    }
    defaults |= {"kept": None, "missing": {}, "n_missing": 0, "coded_one_two": False}
    defaults |= {"options": None, "unit": None}
    return {key: old.get(key, value) for key, value in defaults.items()}


def _regression_from_1(old: dict[str, Any]) -> dict[str, Any]:
    estimate, formulas = old["estimate"], old["designs"]
    fit, coordinates = estimate["fit"], dict(estimate["fit"]["coordinates"])
    for design in formulas:
        for factor in design["factors"].values():
            factor.update(learnt=[*map(_transform_from_1, factor["learnt"])], rowwise=None)
    counts = [len(design["names"]) for design in formulas]
    lone = len(fit["theta"]) - sum(counts)
    links = ["log" if logged else "identity" for logged in coordinates.pop("logged")]
    state = {
        "model": {},
        "coordinates": coordinates | {"links": links, "counts": counts + [1] * lone},
        "formulas": formulas,
        "designs": [*range(len(formulas)), *[None] * lone],
        "maximum": {key: fit[key] for key in ("theta", "value", "hessian")},
        "estimate": {key: estimate[key] for key in ("theta", "cov", "cov_type")},
        "clusters": None,
        "extras": old["extras"],
    }
    if "sample" not in fit:  # of a Dask frame
        sums = {key: fit[key] for key in ("tally", "censoring", "late_entry")}
        sums |= {"log_jacobian": fit["value"] - fit["loglik"], "right_truncated": False}
        return state | {"sums": sums}
    x, z, offset, penalty = (fit["designs"][key] for key in ("x", "z", "offset", "penalty"))
    rows = {"sample": fit["sample"], "tests": fit["tests"], "penalty": penalty, "extras": {}}
    rows["designs"] = [x, z, None][: len(formulas) + lone]
    rows["offsets"] = {} if offset is None else {0: offset}
    return state | {"rows": rows}


def _from_1(state: dict[str, Any]) -> dict[str, Any]:
    old = state["fitted"]
    if old is None:
        return state
    if "estimate" in old:
        new = _regression_from_1(old)
    elif "lines" in old:
        joint = {key: value for key, value in old["fit"].items() if key != "method"}
        new = {"joint": joint | {"lines": old["lines"], "line_name": old["line_name"]}}
    else:
        keys = "sample", "tests", "params", "standard_cov", "failure_censored"
        new = {key: old[key] for key in keys}
    return state | {"fitted": new | {"source": _source_from_1(old)}}


def _from_2(state: dict[str, Any]) -> dict[str, Any]:
    """Format 3 adds fits with a prior, which an older survfit would take for maxima."""
    return state


#: For each older version, a function that returns its state in the next version's format.
_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {1: _from_1, 2: _from_2}


def check_version(version: int) -> None:
    """Refuse a format that is newer than this package."""
    if version > FORMAT_VERSION:
        raise DataError(
            f"This estimator was saved in format {version} by a newer survfit; this one reads up "
            f"to format {FORMAT_VERSION}. Upgrade survfit to open it."
        )


def migrate(state: dict[str, Any]) -> dict[str, Any]:
    """Bring a pickled state up to the current format."""
    check_version(version := state["format_version"])
    for older in range(version, FORMAT_VERSION):
        state = _MIGRATIONS[older](state)
    return state


def blank(name: str) -> Any:
    """Return an empty estimator to unpickle into. Pickles name this function: never move it."""
    cls = getattr(importlib.import_module("survfit"), name)
    return cls.__new__(cls)
