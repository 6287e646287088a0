"""Inference for competing modes: the regular theory, one mode at a time where they separate."""

from dataclasses import replace
from typing import cast

import numpy as np

from survfit.inference.base import Inference
from survfit.inference.estimand import Estimand
from survfit.inference.large_samples import too_large
from survfit.inference.options import IntervalOptions, Limits, gathered, join_notes
from survfit.inference.sampler import Draws
from survfit.likelihood.fit import Fit
from survfit.models.modes.model import Modes, separable

_ONE_MODE = "takes no account of the modes of the failures"
UNCHECKABLE = (
    "This takes the modes to be independent, so that removing one leaves the others as they are. "
    "The data can't check that."
)


class ModesInference(Inference, model=Modes):
    refused = dict.fromkeys(["asymptotic", "score", "adjusted", "pivotal"], _ONE_MODE)

    @property
    def separable(self) -> bool:
        """Whether each mode has a likelihood of its own."""
        return self.fit.objective.in_memory and separable(self.fit.sample)

    def mode_fit(self, j: int) -> Fit:
        """Return one mode's fit, whose likelihood is exact only if the modes separate."""
        model = cast(Modes, self.fit.model)
        part = model.part(self.fit.likelihood, j)
        return self.fit.restrict(part, model.spans[j], f"{model.labels[j]}:")

    def small_sample_default(self) -> tuple[str, str]:
        """How many fail by each mode is left to chance under any plan, as "empirical" takes it.

        Under steps of stress, a life can be lengthened through either mode's slope or spread. Where
        the constrained fit turns from one way to another, R* swells and crosses its goal too soon.
        """
        fit = self.fit
        curved = fit.model.flat(fit.objective.widths) or not fit.likelihood.ordinary
        return "widened" if curved else "empirical", ""

    def parameter_limits(self, estimand: Estimand, request: IntervalOptions) -> Limits:
        model, parts = cast(Modes, self.fit.model), []
        own_theory = self.separable and request.method in ("auto", "profile", "empirical")
        if not (own_theory and estimand.loading.any()):
            return self.limits(estimand, request)
        fixed = ~estimand.loading.any(axis=(1, 2))
        for j, own in enumerate(model.thetas(self.fit.objective)):
            loading = estimand.loading[..., own]
            if loading.any():  # the fixed parameters can go with any mode
                places = np.flatnonzero(loading.any(axis=(1, 2)) | fixed)
                some = replace(estimand, loading=loading).take(places)
                found = Inference.of(self.mode_fit(j)).limits(some, request)
                note = found.note and f"Mode {model.labels[j]!r}: {found.note}"
                parts.append((places, replace(found, note=note)))
        return gathered(len(estimand), parts).noted(*self.caveats())

    def prior_parts(self, fit: Fit) -> list[Fit]:
        """Each mode has the prior of a fit of its own."""
        return [self.mode_fit(j).merged for j in range(len(fit.model.parts))]

    def draws(self, method: str, request: IntervalOptions, rng: np.random.Generator) -> Draws:
        """Where the modes separate their posteriors are independent, so each is drawn alone."""
        joint = self.fit.robust or self.obstacle("profile") or too_large(self.fit)
        if joint or method in ("asymptotic", "bootstrap") or not self.separable:
            return super().draws(method, request, rng)
        own = "auto" if method == "profile" else method  # only some modes may have a ridge
        each = [Inference.of(mode).draws(own, request, rng) for mode in self.prior_parts(self.fit)]
        count = max(len(mode.weights) for mode in each)
        thetas = np.hstack([mode.thetas[rng.permutation(mode.picks(count, rng))] for mode in each])
        used = {mode.method for mode in each}
        name = next(name for name in ("profile", "likelihood", "asymptotic") if name in used)
        return Draws.equal(thetas, name, join_notes(*(mode.note for mode in each)))

    def caveats(self) -> list[str]:
        model, objective = cast(Modes, self.fit.model), self.fit.objective
        notes = model.too_few(objective) if objective.in_memory else []
        return [*notes, UNCHECKABLE] if len(model.left) < len(model.parts) else notes
