"""Likelihood ratio tests along a chain of nested models, and the chain of one model's terms."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from survfit.exceptions import DataError, NoMaximumError, warn
from survfit.formula import Design
from survfit.intervals import Estimate
from survfit.likelihood import Fit, Likelihood, Maximum, fit_batch, report_lost, simulate_fits
from survfit.likelihood.solve import find_maximum
from survfit.utils.options import choose
from survfit.utils.types import Array


class Link(NamedTuple):
    """One model of a chain, at its maximum. All the chain's models have the same rows."""

    name: str
    likelihood: Likelihood
    theta: Array
    value: float


def check_testable(estimate: Estimate) -> None:
    """Refuse a penalised fit, and warn that the test ignores a robust covariance."""
    if estimate.fit.likelihood.penalty is not None:
        raise DataError("A likelihood ratio test needs fits without a penalty; refit with 0.")
    if estimate.cov_type in ("robust", "cluster"):
        warn(
            f'A likelihood ratio test takes no account of cov_type="{estimate.cov_type}". For '
            "tests that do, use results_.wald_test_terms()."
        )


def _in_order(design: Design) -> list[str]:
    """Return the terms as R orders them: by degree, then as the formula first names them."""
    codes = list(design.factors)

    def key(name: str) -> tuple[int, list[int]]:
        places = [i for i, code in enumerate(codes) if f":{code}:" in f":{name}:"]
        return len(places), sorted(places, reverse=True)

    return sorted(design.terms, key=key)


@np.errstate(all="ignore")
def term_chain(fit: Fit, designs: Sequence[Design]) -> Iterator[Link]:
    """Refit with the terms added one at a time: those of the location, then of the spread."""
    full, columns = fit.likelihood, np.linalg.inv(fit.coordinates.transform)
    orders = [_in_order(design) for design in designs]
    steps = [(i, name) for i, order in enumerate(orders) for name in order[1:]]
    if not steps:
        raise DataError(
            "The model has no term to test. To compare it with another, use sf.anova(a, b)."
        )
    used = [order[:1] for order in orders]

    def part(i: int) -> Array:
        matrix, span = full.designs[i], full.slices[i]
        chosen = [j for name in used[i] for j in range(*designs[i].terms[name])]
        return np.linalg.qr(columns[span, span][:, chosen])[0].T @ matrix

    label = next(iter(used[0]), "offset")
    for i, name in steps:
        likelihood = replace(full, x=part(0), z=part(1) if designs[1:] else None)
        found = find_maximum(likelihood, fit.n_events)
        if not found.converged[0]:
            raise NoMaximumError(f"The model with the terms up to {label!r} has no maximum.")
        yield Link(label, likelihood, found.theta[0], float(found.value[0]))
        used[i].append(name)
        label = f"log_{fit.family.shape_names[0]}:{name}" if i else name
    yield Link(label, full, fit.theta, fit.value)


def _bootstrap(
    small: Link, large: Link, fit: Fit, statistic: float, n_resamples: int, options: dict[str, Any]
) -> tuple[float, float, str]:
    """Return the p-value under the smaller fit, its standard error, and a note on lost samples."""
    larger = large.likelihood

    def ratios(batch: Likelihood, null: Maximum) -> Array:
        other = fit_batch(larger.on(batch.sample))
        return np.where(null.converged & other.converged, 2 * (other.value - null.value), np.nan)

    values = np.concatenate(
        simulate_fits(small.likelihood, fit.plan, small.theta, ratios, n_resamples, **options)
    )
    kept = ~np.isnan(values)
    note = report_lost(kept, f"are left out of the test of {large.name!r}")
    pvalue = (1 + (values[kept] >= statistic - 1e-7).sum()) / (1 + kept.sum())
    return pvalue, np.sqrt(pvalue * (1 - pvalue) / kept.sum()), note


def ratio_table(
    chain: Iterator[Link], fit: Fit, method: str, n_resamples: int, **options: Any
) -> pd.DataFrame:
    """Test each model against the one before it. `fit` is the last, whose plan is simulated."""
    choose("method", method, ("asymptotic", "bootstrap"))
    rows: list[tuple[str, dict[str, float]]] = []
    notes = []

    def entry(link: Link) -> dict[str, float]:
        return {"n_params": len(link.theta), "loglik": link.value - fit.log_jacobian}

    for small, large in pairwise(chain):
        df, statistic = len(large.theta) - len(small.theta), 2 * (large.value - small.value)
        if statistic < -1e-6 - 1e-11 * abs(large.value):
            raise NoMaximumError(
                f"{large.name!r} fits worse than {small.name!r}, which it contains, so its fit is "
                "only a local maximum."
            )
        statistic = max(statistic, 0.0)
        test = {"df": df, "statistic": statistic, "pvalue": special.chdtrc(df, statistic)}
        if method == "bootstrap":
            *found, note = _bootstrap(small, large, fit, statistic, n_resamples, options)
            test["pvalue"], test["pvalue_se"] = found
            notes.append(note)
        rows = rows or [(small.name, entry(small))]
        rows.append((large.name, entry(large) | test))
    table = pd.DataFrame([row for _, row in rows], [name for name, _ in rows])
    table.attrs.update(method=method, note=" ".join(filter(None, notes)))
    return table
