"""Inference for two jointly censored lines, which are a Weibull regression on the line."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from survfit.censoring import Sample
from survfit.censoring.joint import draw_joint
from survfit.censoring.plans.laws import Laws
from survfit.diagnostics.goodness import Replicates
from survfit.inference import quantities
from survfit.inference.base import Inference
from survfit.inference.estimand import Estimand
from survfit.inference.limits import REGULAR, Method, find_limits
from survfit.inference.methods.simulated import limits_from_draws
from survfit.inference.options import IntervalOptions, Limits
from survfit.likelihood.distribution import Distributions, RowLaws
from survfit.likelihood.fit import Fit
from survfit.models.joint.conditional import conditional, future_tail
from survfit.models.joint.model import JointFit, as_theta, estimate
from survfit.utils.types import Array


def _percentile(joint: JointFit, _: Fit, estimand: Estimand, request: IntervalOptions) -> Limits:
    """Return the percentile bootstrap limits of Mondal and Kundu."""
    refits = joint.refit_simulated(request.n_resamples, **request.simulation)
    (found,), note = refits.kept("are left out (a line had no failures)")
    thetas = as_theta(found)[:, None]
    return limits_from_draws(
        lambda part: part.value(thetas), len(found), estimand, request, "bootstrap", note
    )


class JointInference(Inference):
    def __init__(self, fit: Fit, joint: JointFit) -> None:
        self.fit, self.joint = fit, joint

    @property
    def methods(self) -> Mapping[str, Method]:
        own: Any = {"conditional": conditional, "bootstrap": _percentile}
        usual = {name: REGULAR[name] for name in ("wald", "profile")}
        return usual | {name: Method(partial(find, self.joint), 0, 0) for name, find in own.items()}

    def obstacle(self, method: str) -> str:
        return "" if method in self.methods else "doesn't apply to this quantity of JointWeibull"

    def choose(self, request: IntervalOptions) -> tuple[str, str]:
        return super().choose(request) if request.method != "auto" else ("conditional", "")

    def future_life(
        self, rows: Distributions, age: Array | None, request: IntervalOptions
    ) -> Limits:
        """A life is the quantile whose cumulative hazard is 1, times a standard exponential."""
        estimand = quantities.quantile(rows, np.full(len(rows.base), -np.expm1(-1)), age)
        method = Method(partial(conditional, self.joint, chance=future_tail), 0, 0)
        return find_limits("conditional", method, self.fit, estimand, request)


class AnyFunctionInference(Inference):
    """For functions that the conditional limits don't cover. Chance picks each failure's line."""

    own_default = "empirical"
    refused = dict.fromkeys(
        set(REGULAR) - {"wald", "profile", "empirical"},
        "doesn't apply to this quantity of JointWeibull",
    )


def joint_replicates(fit: Fit, joint: JointFit) -> Replicates:
    """Return the sample with its maximum likelihood fit, and the way to get more such."""
    shape, *log_rates = estimate(joint.y[None], joint.line[None], joint.counts, "mle")[0]

    def again(size: int, rng: np.random.Generator) -> tuple[Sample, Laws, Array]:
        y, line = draw_joint(joint.scheme, shape, np.array(log_rates), size, rng)
        theta = as_theta(estimate(y, line, joint.counts, "mle"))
        mu = np.take_along_axis(theta, np.c_[line, 1 - line].astype(np.intp), 1)
        batch = replace(fit.sample, time=np.tile(y, 2))
        return batch, RowLaws(fit.model, [mu, theta[:, 2:]]), np.isfinite(theta.sum(axis=1))

    return Replicates(fit.sample, fit.likelihood.laws(fit.theta), again, len(fit.sample))
