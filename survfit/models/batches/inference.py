"""Inference with random batches, of which there are often only a few."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
from scipy import special

from survfit.censoring.plans.laws import Laws
from survfit.formula.table import Table
from survfit.inference import rules
from survfit.inference.base import Inference
from survfit.inference.estimand import Estimand
from survfit.inference.factor import Factor, plain_factor
from survfit.inference.forecast import Fleet
from survfit.inference.interpolation import TOLERANCE
from survfit.inference.limits import REGULAR, Method
from survfit.inference.null_law import NestedFit, NullLaw
from survfit.inference.options import METHODS, IntervalOptions, Limits, join_notes
from survfit.inference.sampler import Draws, predictive_life
from survfit.inference.surfaces import profile_curve
from survfit.likelihood.distribution import Distributions
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood
from survfit.models.batches.draws import draw_thetas
from survfit.models.batches.forecast import BatchFleet, batches_of
from survfit.models.batches.likelihood import BatchLikelihood
from survfit.models.batches.limits import FEW_BATCHES, BatchMethod
from survfit.models.batches.matched import MANY_BATCHES, MATCHED, matched_pvalue
from survfit.models.batches.model import RandomBatch
from survfit.optimize.quadrature import sobol
from survfit.utils.parallel import generator
from survfit.utils.types import Array

METHODS["integrated"] = "likelihood limits that allow for the uncertain spread of the batches"
_OWN = ("integrated", "profile", "empirical", "bootstrap")
_NOT_INTEGRATED = (
    "Fell back on profile likelihood limits, which may be too narrow: the data say too little for "
    "the likelihood to be integrated."
)


class BatchInference(Inference, model=RandomBatch):
    own_default, wald_caution = "integrated", FEW_BATCHES

    @property
    def model(self) -> RandomBatch:
        return cast(RandomBatch, self.fit.model)

    def neutral(self) -> Inference | None:
        if not self.model.absent or self.fit.robust:  # a robust covariance has the batches as units
            return None
        return Inference.of(self.fit.restrict(self.model.part(self.fit.likelihood), slice(0, -1)))

    @cached_property
    def _own(self) -> dict[str, BatchMethod]:
        return {name: BatchMethod(self.fit, name) for name in _OWN}

    @property
    def methods(self) -> Mapping[str, Method]:
        searches = {name: Method(each, 16, 2 * TOLERANCE) for name, each in self._own.items()}
        return REGULAR | searches | {"bootstrap": Method(self._own["bootstrap"], 0, 0)}

    def obstacle(self, method: str) -> str:
        if method == "integrated" and (self.fit.robust or not len(self.fit.theta)):
            return "needs free parameters, and takes no account of a robust covariance"
        if method in REGULAR and method not in ("wald", *_OWN):
            return f"needs independent units, and with {self.model.term} only the batches are"
        return super().obstacle(method)

    def choose(self, request: IntervalOptions) -> tuple[str, str]:
        method, note = super().choose(request)
        if method == "integrated" and not self._own[method].peak[1].converged[0]:
            return "profile", _NOT_INTEGRATED
        if method == "integrated" and self.model.flat(self.fit.objective.widths):
            note = join_notes(note, "With a free shape q as well as batches, no limit is assured.")
        return method, note

    def about(self, method: str) -> Fit:
        """From sd = 0 itself no constrained fit could move sd, so these start from just inside."""
        searched = method in ("integrated", "profile")
        return self.fit.about(*self._own[method].peak) if searched else self.fit

    def profile_curve(self, estimand: Estimand, height: float) -> tuple[Array, Array]:
        of_sd = self.fit.objective.widths[-1] is None and estimand.loading[0, 0, -1]
        return profile_curve(self.fit if of_sd else self.about("profile"), estimand, height)

    def parameter_limits(self, estimand: Estimand, request: IntervalOptions) -> Limits:
        found, free_sd = self.limits(estimand, request), self.fit.objective.widths[-1] is None
        if not (free_sd and found.method in _OWN and estimand.null is not None):
            return found
        name = self.model.sd_name
        return found.noted(f"The p-value of {name} is one-sided, as 0 is the end of its range.")

    def unused(self, table: Table) -> str:
        note = (
            f"These are for a unit of a new batch: the column {self.model.column!r} is not used. "
            "random_effects_ has the fitted batches' shifts, and forecast allows for them."
        )
        return note if self.model.column in table else ""

    def future_life(
        self, rows: Distributions, age: Array | None, request: IntervalOptions
    ) -> Limits:
        """Return quantiles of the law of a life, averaged over the parameters and a new shift."""
        fit = self.fit
        if self.obstacle("profile") or not len(fit.theta):
            return super().future_life(rows, age, request)
        count = max(request.n_resamples // 2, 256)
        points = sobol(count, len(fit.theta) + 1, generator(request.seed))
        draws = draw_thetas(fit, points)._replace(method="integrated")
        # The new shift joins theta. That is far quicker than integrating it out at every draw.
        shifts = fit.likelihood.typical(draws.thetas)[-1] * special.ndtri(points[:, 0])
        given = rows.unwrapped(self.model.base.law)
        given = given._replace(loading=np.pad(given.loading, [(0, 0), (0, 0), (0, 1)]))
        given.loading[:, 0, -1] = 1.0
        draws = draws._replace(thetas=np.c_[draws.thetas, shifts])
        return predictive_life(draws, np.r_[fit.theta, 0.0], given, age, request)

    def factor(self, request: IntervalOptions) -> Factor | None:
        method = self.choose(replace(request, method="auto"))[0]
        if method not in _OWN:
            return super().factor(request)
        method = "profile" if request.method == "profile" else method
        mismatch = self._own[method].strata.mismatch
        return plain_factor(self.about(method), 1 + rules.BATCH_WIDENING * mismatch, cautious=True)

    def draws(self, method: str, request: IntervalOptions, rng: np.random.Generator) -> Draws:
        if self.obstacle("integrated") or method in ("bootstrap", "asymptotic"):
            found = super().draws(method, request, rng)
            return found._replace(
                note=join_notes(found.note, FEW_BATCHES if self.fit.cov.size else "")
            )
        points = sobol(max(request.n_resamples // 10, 1000), len(self.fit.theta) + 1, rng)
        return draw_thetas(self.fit, points)._replace(method="profile")

    def fleet(self, fleet: Fleet, table: Table | None, rows: Array | None) -> Fleet:
        if rows is not None:
            return BatchFleet.of(self.fit, fleet, self.fit.likelihood.extras["batch"][rows], "")
        return BatchFleet.of(self.fit, fleet, *batches_of(self.model, table, len(fleet.counts)))

    def irregular(self, small: Likelihood, large: Likelihood) -> bool:
        model = small.model
        batches = len(model.labels) if isinstance(model, RandomBatch) and not model.absent else 0
        return batches < MANY_BATCHES

    def null_law(self, small: NestedFit, large: NestedFit, statistic: float, most: int) -> NullLaw:
        pvalue = matched_pvalue(self.fit, small[1:3], large[1:3], statistic)
        if pvalue is None:
            return super().null_law(small, large, statistic, most)
        return NullLaw("auto", pvalue=pvalue, note=MATCHED)

    def residual_laws(self, likelihood: Likelihood, theta: Array) -> Laws:
        """Given their batches' predicted shifts, the residuals hardly depend on sd."""
        batches = cast(BatchLikelihood, likelihood)
        return batches.given(theta, batches.integrals(theta).shift)

    def caveats(self) -> list[str]:
        fit, likelihood, notes = self.fit, cast(BatchLikelihood, self.fit.likelihood), []
        if likelihood.free_sd and fit.theta[-1] == 0:
            notes.append(
                f"{self.model.sd_name} is estimated as 0, the end of its range: the batches differ "
                "no more than their units would by chance. Only its upper limit says how large it "
                "may be; its standard error doesn't."
            )
        if likelihood.free_sd and likelihood.layout.add(fit.sample.units).max() <= 1:
            notes.append(
                f"Every batch has one unit, so {self.model.sd_name} rests only on the shape of the "
                f"{self.model.label} law, and no limit is assured."
            )
        return notes
