"""Responses, the schemes behind them, and their simulation."""

from survfit.censoring.failure_plan import FailurePlan
from survfit.censoring.joint import JointProgressive
from survfit.censoring.laws import FamilyLaws, Laws, ScipyLaws
from survfit.censoring.life_tests import MultiplyTypeII, Progressive, TypeII
from survfit.censoring.plan import Plan
from survfit.censoring.response import Response
from survfit.censoring.sample import Sample
from survfit.censoring.scheme import Scheme
from survfit.censoring.simulated import Simulated
from survfit.censoring.surv import Surv, as_response
from survfit.censoring.unit_plan import UnitPlan, make_plan

#: The responses that a formula can name.
RESPONSES: dict[str, type[Response]] = {
    response.__name__: response
    for response in (Surv, TypeII, Progressive, MultiplyTypeII, JointProgressive)
}

__all__ = [
    "RESPONSES",
    "FailurePlan",
    "FamilyLaws",
    "JointProgressive",
    "Laws",
    "MultiplyTypeII",
    "Plan",
    "Progressive",
    "Response",
    "Sample",
    "Scheme",
    "ScipyLaws",
    "Simulated",
    "Surv",
    "TypeII",
    "UnitPlan",
    "as_response",
    "make_plan",
]
