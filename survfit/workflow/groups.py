"""Fit one estimator to each group of a frame."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from survfit.censoring.responses.columns import number_rows
from survfit.estimators.base import Estimator
from survfit.estimators.likelihood import LikelihoodEstimator
from survfit.exceptions import DataError, NoMaximumError, held_warnings, warn
from survfit.formula import Table
from survfit.formula.parse import split
from survfit.inference.options import IntervalOptions
from survfit.utils.arrays import slices
from survfit.utils.keywords import checked_keywords
from survfit.utils.labels import warn_of_near_twins
from survfit.utils.options import N_RESAMPLES, listing
from survfit.utils.parallel import generator, run_all
from survfit.utils.types import Array, RandomState
from survfit.workflow.stacked import fit_stacked, stackable

# Groups in one task: enough to outweigh sending it, and few enough to keep the workers level.
_BLOCK = 32
# Fewer groups than this are fitted sooner one by one.
_FEW = 8
_COLUMNS = (
    *("parameter", "estimate", "se", "lower", "upper", "method"),
    *("n_units", "n_events", "loglik", "error", "warning"),
)


class Attempt(NamedTuple):
    """A result, or the error that took its place."""

    result: Any
    error: DataError | None
    warnings: list[str]


def attempt(task: Callable[..., Any], *arguments: Any, **options: Any) -> Attempt:
    """Call `task`. Only survfit's own errors and warnings are held back."""
    result, refusal = None, None
    with held_warnings() as own:
        try:
            result = task(*arguments, **options)
        except DataError as error:
            refusal = error.with_traceback(None)
    return Attempt(result, refusal, list(dict.fromkeys(own)))


def _estimates(model: Any) -> tuple[list[str], Array, Array]:
    """Return the names, estimates and standard errors of both forms of the parameters."""
    if not isinstance(model, LikelihoodEstimator):
        return list(model.params_.index), model.params_.to_numpy(), model.bse_.to_numpy()
    # Building the estimator's Series would take longer than a small fit.
    names = list(model._fitted.named)
    return names, *model._with_errors(names)


def _fit_one(
    model: Any, rows: pd.DataFrame, weight: Any, request: IntervalOptions | None
) -> dict[str, Any]:
    model.fit(rows, **({} if weight is None else {"sample_weight": weight}))
    names, estimates, errors = _estimates(model)
    columns = {"parameter": names, "estimate": estimates, "se": errors}
    if request is not None:
        limits = model._limits(names, request, False)
        columns |= {"lower": limits.lower, "upper": limits.upper, "method": limits.method}
    return columns | {
        name: getattr(model, f"{name}_") for name in ("n_units", "n_events", "loglik")
    }


def _fit_block(
    model: Any,
    rows: pd.DataFrame,
    sizes: Array,
    weight: Any,
    requests: list[IntervalOptions | None],
) -> list[Attempt]:
    ends = np.cumsum(sizes)
    return [
        attempt(_fit_one, model, rows.iloc[end - size : end], weight, request)
        for size, end, request in zip(sizes, ends, requests, strict=True)
    ]


def _together(
    model: Any, frame: pd.DataFrame, sizes: Array, weight: Any, request: IntervalOptions | None
) -> dict[int, Attempt]:
    """Return the results of the groups that can be fitted as a batch, by their numbers.

    The frame is read whole. That is right only if no row's meaning depends on its group, so two of
    the results must agree with fits of their groups alone.
    """
    if len(sizes) < _FEW or not stackable(model, request):
        return {}
    ends = np.cumsum(sizes)

    def alone(i: int) -> Any:
        return attempt(_fit_one, model, frame.iloc[ends[i] - sizes[i] : ends[i]], weight, request)

    tried = (alone(i).result for i in np.argsort(-np.minimum(sizes, 200), kind="stable")[:_FEW])
    if (example := next(filter(None, tried), None)) is None:
        return {}
    found = attempt(fit_stacked, model, example["parameter"], frame, sizes, weight, request)
    if not found.result or found.warnings:
        return {}
    for i in {min(found.result), max(found.result)}:
        own, ours = alone(i), found.result[i]
        if own.error or own.warnings or own.result["parameter"] != ours["parameter"]:
            return {}
        if not all(np.allclose(own.result[k], ours[k], 1e-6, 0) for k in ("loglik", "estimate")):
            return {}
    return {i: Attempt(result, None, []) for i, result in found.result.items()}


def _check_estimator(estimator: Any) -> str:
    """Refuse what can't be fitted to a frame alone; return the text that can name columns."""
    if not isinstance(estimator, Estimator):
        raise DataError(
            'fit_groups takes an estimator, such as sf.WeibullAFT("Surv(time, event) ~ 1"); got '
            f"{estimator!r}."
        )
    options = estimator.get_params()
    if options["formula"] is None or split(options["formula"])[0] is None:
        raise DataError(
            'fit_groups needs a formula that names the response, such as "Surv(time, event) ~ 1".'
        )
    named = ("formula", "scale_formula", "fraction_formula", "formulas", "cluster", "mode")
    return " ".join(str(options.get(key) or "") for key in named if not np.ndim(options.get(key)))


def _tidy(labels: pd.DataFrame, attempts: list[Attempt], limits: bool) -> pd.DataFrame:
    results = [
        (each.result or {"parameter": [None]})
        | {"error": str(each.error or ""), "warning": " ".join(each.warnings)}
        for each in attempts
    ]
    sizes = [len(result["parameter"]) for result in results]
    table = labels.iloc[np.repeat(np.arange(len(sizes)), sizes)].reset_index(drop=True)
    for name in _COLUMNS:
        if limits or name not in ("lower", "upper", "method"):
            values = [result.get(name, None if name == "method" else np.nan) for result in results]
            table[name] = [
                item
                for value, size in zip(values, sizes, strict=True)
                for item in (value if isinstance(value, list | np.ndarray) else [value] * size)
            ]
    return table


@checked_keywords
def fit_groups(
    estimator: Any,
    data: Any,
    by: Hashable | Sequence[Hashable],
    *,
    sample_weight: str | None = None,
    level: float | None = None,
    method: str = "auto",
    alternative: str = "two-sided",
    n_resamples: int = N_RESAMPLES,
    random_state: RandomState = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Fit a model to each group of rows, such as each part number, and gather the estimates.

    A group that can't be fitted doesn't stop the others. One warning counts those groups.

    Parameters
    ----------
    estimator : estimator
        With a formula that names the response. It is not changed.
    data : frame or dict
    by : str or list of str
        The columns that label the groups. Rows with a missing label form a group of their own.
    sample_weight : str, optional
        The column that counts the units in each row.
    level : float, optional
        If given, confidence limits are added.
    method, alternative, n_resamples, random_state
        As in `confint`.
    n_jobs : int, optional
        The number of processes that share the groups. It doesn't change the result.
    progress : bool, optional
        Whether to show a progress bar; by default, on a terminal or in a notebook.

    Returns
    -------
    DataFrame
        One row for each group and ``parameter``, those of `textbook_params_` included: the `by`
        columns, ``estimate``, ``se``, then given a level ``lower``, ``upper`` and ``method``, and
        the group's ``n_units``, ``n_events``, ``loglik``, ``error`` and ``warning``. A group that
        failed has one row, with the reason under ``error``, which is otherwise empty.

    Examples
    --------
    >>> import survfit as sf
    >>> planes = sf.datasets.load("aircraft")
    >>> table = sf.fit_groups(sf.WeibullAFT("hours ~ 1"), planes, by="plane")
    >>> table.pivot(index="plane", columns="parameter", values="estimate").round(2)
    parameter  Intercept  scale  shape  sigma
    plane
    7913            4.35  77.49   1.09   0.92
    7914            4.17  64.79   1.02   0.98
    """
    text = _check_estimator(estimator)
    request = IntervalOptions.of(level, method, alternative, n_resamples, random_state, 1, False)
    table = Table(data)
    keys = list(dict.fromkeys(map(table.spelt, by if isinstance(by, list | tuple) else [by])))
    if not keys or not len(table):
        raise DataError("There are no groups: by is empty, or the data have no rows.")
    if clash := [key for key in keys if key in _COLUMNS]:
        raise DataError(f"The result has its own column {listing(clash)}. Rename that of the data.")
    if not (sample_weight is None or isinstance(sample_weight, str)):
        raise DataError("sample_weight must be the name of a column, so that it can be split.")
    if not isinstance(frame := data, pd.DataFrame):
        frame = pd.DataFrame({name: table[name] for name in table.names})
    codes = number_rows([table[key] for key in keys], len(table))
    sizes = np.bincount(codes)
    starts = np.r_[0, np.cumsum(sizes)]
    frame = frame.take(np.argsort(codes, kind="stable"))
    frame.attrs = {}  # pandas would copy them for every group and column
    labels = frame[keys].iloc[starts[:-1]]
    for key in keys:
        warn_of_near_twins(labels[key].unique(), str(key))
    # A label is constant within its group, so "~ ." must not find it.
    frame = frame.drop(columns=[key for key in keys if str(key) not in text])

    seeds = generator(request.seed).integers(2**63, size=len(sizes)).tolist()
    asked = None if level is None else request
    results = _together(clone(estimator), frame, sizes, sample_weight, asked)
    rest = [i for i in range(len(sizes)) if i not in results]
    blocks = []
    for some in (rest[part] for part in slices(len(rest), min(_BLOCK, 1 + len(rest) // _BLOCK))):
        rows = frame.iloc[np.concatenate([np.arange(starts[i], starts[i + 1]) for i in some])]
        requests = [asked and replace(asked, random_state=seeds[i]) for i in some]
        blocks.append((clone(estimator), rows, sizes[some], sample_weight, requests))
    done = run_all(_fit_block, blocks, n_jobs=n_jobs, progress=progress, label="Fitting groups")
    results |= zip(rest, (each for block in done for each in block), strict=True)
    attempts = [results[i] for i in range(len(sizes))]
    _report(attempts)
    return _tidy(labels, attempts, level is not None)


def _report(attempts: list[Attempt]) -> None:
    errors = [each.error for each in attempts if each.error is not None]
    alike = len(errors) == len(attempts) and len({str(error) for error in errors}) == 1
    if alike and not isinstance(errors[0], NoMaximumError):  # the fault lies with the call
        raise errors[0]
    warned = sum(bool(each.warnings) for each in attempts)
    counts = {'failed: see the column "error"': len(errors), 'gave warnings: see "warning"': warned}
    if parts := [f"{n:,} of {len(attempts):,} groups {fate}." for fate, n in counts.items() if n]:
        warn(" ".join(parts))
