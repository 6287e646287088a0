"""How a summary words a fitted regression."""

from survfit.estimators.base import Description
from survfit.estimators.fitted import Fitted
from survfit.formula import Design

CENSORING = {
    "complete": "none",
    "time": "by time, at known limits",
    "random": "right, with no plan given",
    "interval": "left or interval",
}
SCHEMES = {"TypeII": "Type-II", "Progressive": "progressive", "MultiplyTypeII": "multiply Type-II"}
_MOST_TERMS = 8


def _predictor(design: Design, letter: str) -> str:
    names = [name for name in design.terms if name != "Intercept"]
    terms = [f"{letter}0"] * design.intercept
    terms += [f"{letter}{i} * {name}" for i, name in enumerate(names[:_MOST_TERMS], start=1)]
    terms += ["..."] * (len(names) > _MOST_TERMS)
    return " + ".join([*terms, *design.offsets]) or "0"


def describe(fitted: Fitted) -> Description:
    """Return the title, equation and facts of a fit."""
    fit, family, options = fitted.fit, fitted.family, fitted.options
    left = f"log({fitted.time_name})" if family.log_time else fitted.time_name
    equation = f"{left} = {_predictor(fitted.designs[0], 'b')} + {family.equation}"
    for design in fitted.designs[1:]:
        equation += f"; log({family.shape_names[0]}) = {_predictor(design, 'c')}"

    if fit.censoring == "failure" and fit.tests is not None:
        tests = int(fit.tests.max()) + 1
        censoring = SCHEMES.get(fitted.response, "at failures")
        censoring += f", in {tests:,} separate tests" if tests > 1 else ""
    else:
        censoring = CENSORING[fit.censoring]
    censoring += "; late entry" if fit.late_entry else ""

    facts = {"Formula": options["formula"], "Time unit": fitted.unit}
    if options["method"] != "mle" or options.get("bias_correction"):
        correction = options.get("bias_correction")
        facts["Estimation"] = options["method"] + (
            f", {correction} bias correction" if correction else ""
        )
    if options["penalty"]:
        facts["Ridge penalty"] = f"{options['penalty']:g}"
    if fitted.estimate.cov_type != "observed":
        facts["Covariance"] = fitted.estimate.cov_type
    covariates = any(design.factors for design in fitted.designs)
    return Description(
        f"{family.label} {'regression' if covariates else 'fit'}",
        equation,
        fit.tally,
        censoring,
        fitted.missing,
        fitted.n_missing,
        {name: value for name, value in facts.items() if value},
    )
