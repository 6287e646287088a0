"""Fit many samples together, and run the one loop of simulate-and-refit."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from survfit.censoring import Plan
from survfit.exceptions import NoMaximumError, warn
from survfit.likelihood.loglik import Likelihood
from survfit.optimize.newton import Ascent, Maximum, newton
from survfit.utils.arrays import assign
from survfit.utils.parallel import run_blocks
from survfit.utils.types import Array


@np.errstate(all="ignore")
def fit_batch(likelihood: Likelihood, start: Array | None = None) -> Maximum:
    """Fit each sample of a batch, in the model's own way if it has one."""
    return likelihood.model.refit(likelihood, start) or newton_batch(likelihood, start)


@np.errstate(all="ignore")
def newton_batch(likelihood: Likelihood, start: Array | None = None) -> Maximum:
    """Maximise each sample's likelihood, from `start` (one theta, or one for each sample).

    A sample that fails from `start` is tried again from its own starting values. The result's
    `converged` is False where there is no maximum: count those, and report them.
    """
    sample, model = likelihood.sample, likelihood.model
    count = sample.n_samples
    if count > len(sample) and sample.failed.ndim == 1 and sample.between is None:
        # numpy is slow on a short inner axis, so the samples go innermost.
        likelihood = replace(likelihood, sample=sample.map_times(np.asfortranarray))
    if start is None:
        theta = model.start(likelihood)
    else:
        theta = np.array(np.broadcast_to(start, (count, likelihood.size)))
    events = sample.events.sum(axis=-1)
    if np.ndim(events) and not events.all():  # with no failures there is no maximum
        theta[events == 0] = np.nan
    found = newton(Ascent(likelihood), theta, 1e-7)
    found.converged[model.degenerate(likelihood, found.theta)] = False
    again = np.flatnonzero(~found.converged & (events > 0))
    if start is not None and len(again):
        assign(found, again, newton_batch(likelihood.samples(again)))
    return found


class Refits(NamedTuple):
    """What was kept of the fits to simulated samples, each array with a row for every sample."""

    arrays: list[Array]
    exists: Array

    def kept(self, fate: str = "are left out") -> tuple[list[Array], str]:
        """Return the rows of the samples that had a maximum; warn of the rest, and note them."""
        note = report_lost(self.exists, fate)
        return [each[self.exists] for each in self.arrays], note


def resample(
    block: Callable[[int, np.random.Generator], Sequence[Array]], n_resamples: int, **options: Any
) -> Refits:
    """Join the arrays of ``block(size, rng)``, which simulates so many samples and refits them.

    Its last array marks the samples that had a maximum. `options` are those of `run_blocks`.
    """
    blocks = run_blocks(block, n_resamples, **options)
    *arrays, exists = map(np.concatenate, zip(*blocks, strict=True))
    return Refits(arrays, exists)


def _estimates(_: Likelihood, found: Maximum) -> tuple[Array, Array]:
    return found.theta, found.converged


def simulate_fits(
    likelihood: Likelihood,
    theta: Array,
    n_resamples: int,
    keep: Callable[[Likelihood, Maximum], Sequence[Array]] = _estimates,
    plan: Plan | None = None,
    **options: Any,
) -> Refits:
    """Run the likelihood's plan, or another, again and again under theta, and refit each sample.

    ``keep(batch's likelihood, its fits)`` returns a block's arrays; by default the estimates.
    """
    run = plan or likelihood.plan

    def block(size: int, rng: np.random.Generator) -> Sequence[Array]:
        batch = likelihood.on(likelihood.simulate(run, theta, size, rng))
        return keep(batch, fit_batch(batch, theta))

    with np.errstate(all="ignore"):
        width = max(run.width(likelihood.laws(theta)), likelihood.size**2)
    return resample(block, n_resamples, width=width, **options)


@np.errstate(all="ignore")
def simulated_rows(likelihood: Likelihood, theta: Array, plan: Plan) -> int:
    """Return about how many rows one run of a plan has, which counted rows don't tell."""
    return max(len(likelihood.sample), plan.width(likelihood.laws(theta)))


def report_lost(converged: Array, fate: str, cause: str = "no maximum") -> str:
    """Warn of the simulated samples that had no maximum, and return the warning's text.

    `fate` says what was done with them, as in "are left out", and `cause` what they had.
    """
    lost = int((~converged).sum())
    if not lost:
        return ""
    message = f"{lost:,} of {len(converged):,} simulated samples had {cause}, and {fate}."
    if lost == len(converged):
        raise NoMaximumError(f"All {lost:,} simulated samples had {cause}.")
    warn(message)
    return message
