"""The fits of one sample by modified moments, with bias corrections, and by Monte Carlo EM."""

from dataclasses import replace
from typing import Any

import numpy as np

from survfit.censoring import Sample
from survfit.exceptions import NoMaximumError, warn
from survfit.likelihood.fit import Fit
from survfit.models.birnbaum_saunders import censored, complete
from survfit.utils.parallel import generator
from survfit.utils.types import Array

# With more censored rows than this, the existence test would cost as much as the fit.
_MOST_TESTED = 1_000


def as_type2(fit: Fit, method: str, correction: str | None) -> bool:
    """Say whether chapter 12 applies. It covers a Type-II test in which every unit failed, too."""
    one_test = fit.likelihood.tests is not None and not np.ptp(fit.likelihood.tests)
    return one_test and method != "modified_moments" and correction != "jackknife"


def check_existence(sample: Sample, beta_goes: str) -> None:
    """Refuse a right-censored sample that the exact test shows to have no maximum."""
    assert sample.survived is not None
    tested = sample.failed.any() and np.count_nonzero(sample.survived) <= _MOST_TESTED
    if tested and censored.rises_for_ever(sample):
        raise NoMaximumError(
            "The likelihood has no finite maximum: the exact existence test shows that it keeps "
            f"rising as alpha runs to infinity, and {beta_goes}. The failures are too spread out "
            f"for the Birnbaum-Saunders family when {sample.survived.sum():,.6g} of "
            f"{sample.units.sum():,.6g} units are censored. Observe more failures, or fit "
            "LogNormalAFT or WeibullAFT."
        )


def _restated(mle: Fit, alpha: Any, log_beta: Any, relative_cov: Array, source: str) -> Fit:
    """Return the estimate whose (log alpha, log beta) have this covariance."""
    scale = np.array([1.0, alpha])
    cov = relative_cov[::-1, ::-1] * np.outer(scale, scale)
    return mle.restated([log_beta, alpha], cov, facts={"Covariance": source})


def _of_complete_sample(mle: Fit, method: str, correction: str | None) -> Fit:
    sample, n, solver = mle.sample, mle.n_units, complete.SOLVERS[method]
    if correction == "jackknife":
        return _restated(mle, *complete.jackknife(solver, sample.time, sample.failed), "jackknife")
    alpha, log_beta = solver(sample.time, sample.failed)
    if correction:
        alpha, log_beta = complete.reduce_bias(alpha, log_beta, n)
    cov = np.diag(np.square(complete.relative_errors(alpha, n, method, bool(correction))))
    return _restated(mle, alpha, log_beta, cov, "the estimator's large-sample formula")


def _corrected_type2(fit: Fit) -> Fit:
    log_beta, alpha = fit.coordinates.reported(fit.theta)
    factor = censored.bias_factor(fit.n_units, fit.objective.summary.tally["failed"])
    information = censored.relative_information(fit.sample, factor * alpha, log_beta)[0]
    scale, source = np.array([factor, 1.0]), "observed information at the corrected estimates"
    if np.linalg.eigvalsh(information)[0] <= 0:
        warn(
            "With so few failures, the information at the corrected alpha is not positive "
            "definite. The standard errors use the information at the maximum, and are too small."
        )
        information = censored.relative_information(fit.sample, alpha, log_beta)[0]
        scale, source = np.ones(2), "observed information at the maximum"
    cov = np.linalg.inv(information) * np.outer(scale, scale)
    return _restated(fit, factor * alpha, log_beta, cov, source)


def by_monte_carlo_em(mle: Fit) -> Fit:
    """Return the fit by Monte Carlo EM, under the options `m_step` and `random_state`."""
    coordinates, options = mle.coordinates, mle.source.options
    m_step, rng = options.get("m_step", "mle"), generator(options.get("random_state"))
    chain = censored.monte_carlo_em(mle.sample, complete.SOLVERS[m_step], rng)
    theta = coordinates.theta(chain.estimate[::-1])
    error = np.linalg.solve(coordinates.jacobian(theta), chain.error[::-1])
    if not error @ np.linalg.solve(mle.cov, error) < 0.1**2:
        warn(
            f"Monte Carlo EM has not converged in {censored.STEPS:,} steps: its average is over a "
            "tenth of a standard error from its limit, as happens when nearly all units are "
            "censored. Use method='mle'."
        )
    extras = {
        "history": {"alpha": chain.path[:, 0], "beta": np.exp(chain.path[:, 1])},
        "facts": {"Estimation": f"Monte Carlo EM, M-step by {m_step}"},
    }
    return replace(mle, estimate=theta, extras=extras)


def in_closed_form(mle: Fit) -> Fit:
    """Return the fit under the options `method` and `bias_correction`."""
    method, correction = mle.source.options["method"], mle.source.options.get("bias_correction")
    if as_type2(mle, method, correction):
        return _corrected_type2(mle)
    return _of_complete_sample(mle, method, correction)
