"""What a summary says of a fit, beside its parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from survfit.censoring.plans.plan import Plan
from survfit.formula.design import Design
from survfit.likelihood.fit import Fit

_MOST_TERMS = 8


@dataclass(frozen=True)
class Description:
    title: str
    equation: str
    #: Units by what is known of them, as `Sample.tally` gives.
    tally: Mapping[str, float]
    plan: Plan
    #: Further lines, of which the empty ones are left out.
    facts: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()
    #: Whether all units have one distribution of life, which the summary then describes.
    one_sample: bool = False


def _predictor(design: Design, letter: str) -> str:
    names = [name for name in design.terms if name != "Intercept"]
    terms = [f"{letter}0"] if design.intercept else []
    terms += [f"{letter}{i} * {name}" for i, name in enumerate(names[:_MOST_TERMS], start=1)]
    terms += ["..."] if len(names) > _MOST_TERMS else []
    return " + ".join([*terms, *design.offsets]) or "0"


def describe(fit: Fit) -> Description:
    """Return the title, equation and facts of a fit."""
    model, options = fit.model, fit.source.options
    taken = {each.name[0] for each in model.parameters if each.name[1:].isdigit()}
    free = (letter for letter in map(chr, count(ord("b"))) if letter not in taken)
    letters = {id(design): next(free) for design in fit.formulas}
    predictors = {i: _predictor(d, letters[id(d)]) for i, d in enumerate(fit.designs) if d}
    others = {
        (each.name if each.link == "identity" else f"{each.link}({each.name})"): predictors[i]
        for i, each in enumerate(model.parameters)
        if i in predictors and not each.driven
    }
    equations = [model.equation(fit.source.time_name, predictors), *map(" = ".join, others.items())]
    method, correction = options.get("method", "mle"), options.get("bias_correction")
    facts = {
        "Estimation": f"{method}, {correction} bias correction"
        if correction
        else method != "mle" and method,
        "Fixed": ", ".join(f"{k} = {v:g}" for k, v in (options.get("fixed") or {}).items()),
        "Ridge penalty": options["penalty"] and f"{options['penalty']:g}",
        "Covariance": fit.cov_type != "observed" and fit.cov_type,
    }
    covariates = any(design.factors for design in fit.formulas)
    return Description(
        model.title.format(model.label, "regression" if covariates else "fit"),
        "; ".join(equations),
        fit.objective.summary.tally,
        fit.plan,
        fit.objective.facts() | facts | fit.extras.get("facts", {}),
        fit.extras.get("notes", ()),
        not covariates,
    )
