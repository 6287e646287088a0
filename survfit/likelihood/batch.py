"""Fit many samples together, and say which of them have no maximum."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from survfit.censoring import Plan, Sample
from survfit.exceptions import NoMaximumError, warn
from survfit.families import Family
from survfit.likelihood.fit import Fit
from survfit.likelihood.newton import Ascent, Maximum, maximize
from survfit.likelihood.start import starting_values
from survfit.likelihood.sums import Likelihood
from survfit.utils.parallel import run_blocks
from survfit.utils.types import Array

T = TypeVar("T")


def one_sample(family: Family, sample: Sample) -> Likelihood:
    """Return the likelihood of a sample on the y scale, with theta = (mu, *shape)."""
    return Likelihood(family, sample, np.ones((1, len(sample))))


def collapsed(likelihood: Likelihood, theta: Array) -> Array:
    """Mark the fits whose spread has shrunk to the rounding error of the times."""
    family = likelihood.family
    if family.size == 1:
        return np.zeros(len(theta), dtype=bool)
    spread = theta[:, likelihood.slices[1]]
    spread = spread if likelihood.z is None else spread @ likelihood.z
    smallest = (spread * family.spread_power).min(axis=1)
    if family.log_time:
        return smallest < np.log(1e-11)
    return smallest < np.log(1e-14 * np.abs(likelihood.sample.time).max(axis=-1) + 1e-100)


@np.errstate(all="ignore")
def fit_batch(likelihood: Likelihood, start: Array | None = None) -> Maximum:
    """Maximise each sample's likelihood, from `start` (one theta, or one for each sample).

    A sample that fails from `start` is tried again from its own starting values. The result's
    `converged` is False where there is no maximum: count those, and report them.
    """
    count = likelihood.sample.n_samples
    sample = likelihood.sample
    if count > len(sample) and sample.failed.ndim == 1 and sample.between is None:
        # numpy is slow on a short inner axis, so the samples go innermost.
        likelihood = replace(likelihood, sample=sample.map_times(np.asfortranarray))
    if start is None:
        theta = starting_values(likelihood)
    else:
        theta = np.array(np.broadcast_to(start, (count, likelihood.size)))
    events = likelihood.sample.events.sum(axis=-1)
    if np.ndim(events) and not events.all():  # with no failures there is nothing to climb to
        theta[events == 0] = np.nan
    found = maximize(Ascent(likelihood), theta, 1e-7)
    found.converged[collapsed(likelihood, found.theta)] = False
    again = np.flatnonzero(~found.converged & (events > 0))
    if start is not None and len(again):
        for whole, part in zip(found, fit_batch(likelihood.samples(again)), strict=True):
            whole[again] = part
    return found


def simulate_fits(
    likelihood: Likelihood,
    plan: Plan,
    theta: Array,
    keep: Callable[[Likelihood, Maximum], T],
    n_resamples: int,
    **options: Any,
) -> list[T]:
    """Run the plan again and again under theta, and refit each sample.

    Returns ``keep(batch's likelihood, its fits)`` for each block of samples. `options` are
    those of `run_blocks`.
    """
    laws = likelihood.laws(theta)

    def block(size: int, rng: np.random.Generator) -> T:
        batch = likelihood.on(plan.simulate(laws, size, rng))
        return keep(batch, fit_batch(batch, theta))

    with np.errstate(all="ignore"):
        width = max(plan.width(laws), likelihood.size**2)
    return run_blocks(block, n_resamples, width=width, **options)


def refit_simulated(
    fit: Fit, theta: Array, n_resamples: int, **options: Any
) -> tuple[Array, Array]:
    """Return the estimates of theta from samples simulated under it, and which of them exist."""
    blocks = simulate_fits(
        fit.likelihood, fit.plan, theta, lambda _, f: (f.theta, f.converged), n_resamples, **options
    )
    thetas, converged = map(np.concatenate, zip(*blocks, strict=True))
    return thetas, converged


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
