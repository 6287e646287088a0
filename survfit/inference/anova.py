"""Likelihood ratio tests along a chain of nested models, and the chain of one model's terms."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import special

from survfit.exceptions import DataError, NoMaximumError, held_warnings, warn
from survfit.formula.design import Design
from survfit.inference.base import Inference
from survfit.inference.large_samples import too_large
from survfit.inference.null_law import NestedFit, NullLaw, sequential_pvalue, simulated_ratios
from survfit.inference.options import join_notes
from survfit.likelihood.fit import Fit
from survfit.utils.options import Unset, choose
from survfit.utils.parallel import generator, one_blas_thread
from survfit.utils.types import Array, RandomState


def check_testable(fit: Fit) -> None:
    """Refuse a prior or a penalty, and warn that the test ignores a robust covariance."""
    fit.refuse_prior("A likelihood ratio test")
    if fit.likelihood.penalty is not None:
        raise DataError("A likelihood ratio test needs fits without a penalty; refit with 0.")
    if fit.robust:
        warn(
            f'A likelihood ratio test takes no account of cov_type="{fit.cov_type}". For '
            "tests that do, use results_.wald_test_terms()."
        )


def _in_order(design: Design) -> list[str]:
    """Return the terms as R orders them: by degree, then as the formula first names them."""
    codes = list(design.factors)

    def key(name: str) -> tuple[int, list[int]]:
        places = [i for i, code in enumerate(codes) if f":{code}:" in f":{name}:"]
        return len(places), sorted(places, reverse=True)

    return sorted(design.terms, key=key)


def term_chain(fit: Fit) -> Iterator[NestedFit]:
    """Refit with the terms added one at a time: those of the main formula, then of the others."""
    full, coordinates, formulas = fit.likelihood, fit.coordinates, fit.formulas
    columns = np.linalg.inv(coordinates.transform[coordinates.free])
    place = np.cumsum(coordinates.free) - 1
    users = [[i for i, each in enumerate(fit.designs) if each is design] for design in formulas]

    def free(i: int, name: str) -> list[int]:
        own = coordinates.spans[i].start + np.arange(*cast(Design, fit.designs[i]).terms[name])
        return [place[j] for j in own if coordinates.free[j]]

    orders = [_in_order(design) for design in formulas]
    steps = [(n, name) for n, order in enumerate(orders) for name in order[1:]]
    steps = [(n, name) for n, name in steps if any(free(i, name) for i in users[n])]
    if not steps:
        raise DataError(
            "The model has no term to test. To compare it with another, use sf.anova(a, b)."
        )
    used = [order[:1] for order in orders]

    def combinations(n: int, i: int) -> Array:
        chosen = [j for name in used[n] for j in free(i, name)]
        return np.linalg.qr(columns[full.slices[i]][:, chosen])[0].T

    label = next(iter(used[0]), "offset")
    for n, name in steps:
        smaller = full.within({i: combinations(m, i) for m, each in enumerate(users) for i in each})
        likelihood, found = full.model.maximise(smaller)
        if not found.converged[0]:
            raise NoMaximumError(f"The model with the terms up to {label!r} has no maximum.")
        yield NestedFit(label, likelihood, found.theta[0], float(found.value[0]))
        used[n].append(name)
        # A term that drives every location needs no label to say which parameter it is of.
        own, driven = fit.model.parameters[users[n][0]], sum(p.driven for p in fit.model.parameters)
        shared = len(users[n]) > 1 or (own.driven and driven == 1)
        label = replace(own, prefix="" if shared else own.prefix).label + name
    yield NestedFit(label, full, fit.theta, fit.value)


def _test(
    small: NestedFit, large: NestedFit, fit: Fit, method: str, count: int, options: dict[str, Any]
) -> tuple[dict[str, float], str, str]:
    """Return one row's test, the method that it used, and a note."""
    df, statistic = len(large.theta) - len(small.theta), 2 * (large.loglik - small.loglik)
    if statistic < -1e-6 - 1e-11 * abs(large.value):
        raise NoMaximumError(
            f"{large.name!r} fits worse than {small.name!r}, which it contains, so its fit is "
            "only a local maximum."
        )
    statistic, default, inner = max(statistic, 0.0), method == "auto", small.likelihood.model
    inference = Inference.for_model(large.likelihood.model)(fit)
    irregular = inference.irregular(small.likelihood, large.likelihood)
    law = NullLaw(method, 0 if method == "asymptotic" else count)
    if default:
        law = inference.null_law(small, large, statistic, count)
    factor, note, test = law.factor, law.note, {"df": df, "statistic": statistic}
    if method == "asymptotic" and irregular:
        warn(note := f"The chi-squared law doesn't hold for {small.name!r} within {large.name!r}.")
    if law.samples:
        if options["random_state"] is None:
            # With one seed for all data, every test of a design would share its simulation error.
            options = options | {"random_state": generator(round(100 * statistic))}
        plan = fit.evident_plan if default else fit.plan
        plan = plan if inner.log_time == fit.model.log_time else small.likelihood.plan
        simulate = partial(simulated_ratios, small, large, plan, irregular, options)
        fate, early = f"are left out of the test of {large.name!r}", isinstance(count, Unset)
        with held_warnings() if default else nullcontext():
            if law.method == "bootstrap":
                found, note = sequential_pvalue(
                    simulate, statistic, law.samples, default and early, fate
                )
                return test | {key: found[key] for key in ("pvalue", "pvalue_se")}, law.method, note
            (values,), note = simulate(law.samples).kept(fate)
        # Bartlett's factor is the statistic's mean over its degrees of freedom.
        factor += law.weight * (values.mean() / df - factor)
    pvalue = special.chdtrc(df, statistic / factor) if law.pvalue is None else law.pvalue
    return test | {"pvalue": pvalue}, law.method, note


@one_blas_thread
@np.errstate(all="ignore")
def ratio_table(
    chain: Iterator[NestedFit],
    fit: Fit,
    method: str,
    n_resamples: int,
    random_state: RandomState,
    **options: Any,
) -> pd.DataFrame:
    """Test each model against the one before it. `fit` is the last, whose plan is simulated."""
    choose("method", method, ("auto", "asymptotic", "bartlett", "bootstrap"))
    fixed = random_state is None and method != "bootstrap"
    options["random_state"], fits = None if fixed else generator(random_state), list(chain)
    if fixed and method != "asymptotic" and not too_large(fit):
        kinds = fit.likelihood.kinds()
        fit = replace(fit, objective=fit.likelihood.merged(kinds))
        fits = [each._replace(likelihood=each.likelihood.merged(kinds)) for each in fits]
    found = [_test(*pair, fit, method, n_resamples, options) for pair in pairwise(fits)]
    tests, methods, notes = zip(*found, strict=True)
    table = pd.DataFrame([{}, *tests], [each.name for each in fits])
    table.insert(0, "loglik", [each.loglik for each in fits])
    table.insert(0, "n_params", [len(each.theta) for each in fits])
    table.attrs.update(method=", ".join(dict.fromkeys(methods)), note=join_notes(*notes))
    return table
