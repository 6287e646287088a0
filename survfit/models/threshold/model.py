"""A life that begins at a threshold c: T - c follows one of the models of log time.

References
----------
Smith (1985), Biometrika 72, 67-90, on when the local maximum has the usual asymptotics.
Meeker and Escobar (1998), Statistical Methods for Reliability Data, section 11.7.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from survfit.censoring.sample import Sample
from survfit.exceptions import DataError
from survfit.families.family import NaturalParameter
from survfit.families.law import Terms, appended
from survfit.formula.model_data import Rows
from survfit.likelihood.batch import fit_batch
from survfit.likelihood.coordinates import Coordinates
from survfit.likelihood.distribution import Eta
from survfit.likelihood.existence import Levels
from survfit.likelihood.loglik import Likelihood
from survfit.likelihood.model import Model, Parameter
from survfit.likelihood.objective import Objective
from survfit.likelihood.wrapper import Wrapper
from survfit.models.location_scale.model import LocationScale
from survfit.models.threshold import profile as profile
from survfit.optimize.newton import Maximum
from survfit.utils.arrays import once_if_shared
from survfit.utils.types import Array

_FIX_IT = 'give a known one with fixed={"threshold": ...}'


class Threshold(Wrapper):
    """Its working parameters are those of `base`, then c. y is time itself, as c may be below 0."""

    needs_peak = explicit_quantile = True
    read = Model.read  # since its y is not its base's
    base: LocationScale

    def __init__(self, base: LocationScale, known: bool = False) -> None:
        """`known` says that the threshold is fixed."""
        if not base.log_time:
            raise DataError(
                f"The {base.label.lower()} family has no lower end for a threshold to move. Use a "
                "model of log time, such as WeibullAFT, or leave threshold=True out."
            )
        super().__init__(base)
        self.known, self.log_time = known, False
        self.error_law = base.family.law if base.pivotal else None
        self.name, self.label = f"{base.name}_threshold", f"{base.label} threshold"
        self.parameters = [*base.parameters, Parameter("threshold")]
        self.textbook = [*base.textbook, NaturalParameter("threshold", len(base.parameters), 0)]

    @property
    def positive(self) -> bool:
        return True

    @staticmethod
    def learn(options: Mapping[str, Any], rows: Rows) -> dict[str, Any] | None:
        """Return the keywords of the model, if the estimator's options ask for it."""
        threshold = options.get("threshold", False)
        known = isinstance(options["fixed"], Mapping) and "threshold" in options["fixed"]
        if not isinstance(threshold, bool | np.bool_):
            raise DataError(
                f"threshold must be True or False; got {threshold!r}. For a known value, use "
                'threshold=True with fixed={"threshold": ...}.'
            )
        if known and not threshold and "threshold" not in rows.table.names:
            raise DataError('fixed={"threshold": ...} needs threshold=True as well.')
        if threshold and not known and options["cov_type"] == "expected":
            raise DataError(
                'The expected information may be infinite for a threshold. Use cov_type="observed".'
            )
        return {"known": known} if threshold else None

    def _of_excess(self, function: Callable[..., Array], y: Any, eta: Eta, before: float) -> Array:
        """Return a function of the base at log(y - c), and `before` where y doesn't exceed c."""
        excess = y - eta[-1]
        value = function(np.log(np.where(excess <= 0, np.exp(eta[0]), excess)), eta[:-1])
        return np.where(excess <= 0, before, value)

    def cumulative_hazard(self, y: Any, eta: Eta) -> Array:
        return self._of_excess(self.base.cumulative_hazard, y, eta, 0.0)

    def log_cumulative_hazard(self, y: Any, eta: Eta) -> Array:
        return self._of_excess(self.base.log_cumulative_hazard, y, eta, -np.inf)

    def log_hazard(self, y: Any, eta: Eta) -> Array:
        return self._of_excess(lambda y, eta: self.base.log_hazard(y, eta) - y, y, eta, -np.inf)

    def quantile(self, hazard: Any, eta: Eta) -> Array:
        hazard, *shape = map(once_if_shared, (hazard, *eta[1:-1]))
        return eta[-1] + np.exp(self.base.quantile(hazard, [eta[0], *shape]))

    def mean(self, eta: Eta, age: Any = None) -> Array:
        log_age = None if age is None else np.log(np.maximum(age - eta[-1], 0))
        return eta[-1] + np.exp(self.base.mean(eta[:-1], log_age))

    def restricted(self, eta: Eta, age: Any, until: Any) -> tuple[Array, Array]:
        c = eta[-1]
        ends = (np.log(np.maximum(each - c, 0)) for each in (age, until))
        lived, lost = np.where(until > c, self.base.restricted(eta[:-1], *ends), 0.0)
        return np.minimum(c, until) + lived, lost

    def frozen(self, eta: Eta) -> Any:
        law = self.base.frozen(eta[:-1])
        return law.dist(*law.args, **law.kwds | {"loc": eta[-1]})

    def units(self, eta: Eta) -> list[Any]:
        return [*self.base.units(eta[:-1]), self.centre(eta)[1] / 10]

    def centre(self, eta: Eta) -> tuple[Any, Any]:
        low, median = (np.exp(self.base.quantile(hazard, eta[:-1])) for hazard in (0.17, 0.7))
        return eta[-1] + median, median - low

    def _terms(self, y: Array, eta: Eta, function: Callable[..., Terms], failed: Any) -> Terms:
        """Carry the base's terms at log(y - c) over to c. They are all 0 up to the threshold.

        Raising c by 1 does to the residual what raising mu by a = 1 / (y - c) does. Each of the
        `failed` units adds the log of the Jacobian, a.
        """
        k, excess = len(eta) - 1, y - eta[-1]
        a, log_excess, early = 1 / excess, np.log(excess), excess <= 0
        if some := early.any():
            log_excess = np.where(early, eta[0], log_excess)
        value, *rest = function(log_excess, *eta[:-1])
        slope, mixed = (rest[0] + failed) * a, [each * a for each in rest[k : 2 * k]]
        mixed.append((mixed[0] + slope) * a)
        terms = appended([value - failed * log_excess, *rest], slope, mixed)
        if not some:
            return terms
        return _ruled_out([np.where(early, 0.0, term) for term in terms], early & (failed > 0))

    def log_density(self, y: Array, *eta: Any) -> Terms:
        return self._terms(y, eta, self.base.log_density, 1.0)

    def log_survivor(self, y: Array, *eta: Any) -> Terms:
        return self._terms(y, eta, self.base.log_survivor, 0.0)

    def log_cdf(self, y: Array, *eta: Any) -> Terms:
        return _ruled_out(self._terms(y, eta, self.base.log_cdf, 0.0), y <= eta[-1])

    def outcome_terms(self, sample: Sample, eta: Eta) -> Terms:
        if sample.between is not None:
            return super().outcome_terms(sample, eta)

        def terms(y: Array, *eta: Any) -> Terms:
            return self.base.outcome_terms(Sample(y, sample.failed, sample.survived), eta)

        return self._terms(sample.time, eta, terms, sample.failed)

    def start(self, likelihood: Likelihood) -> Array:
        if self.known:
            return self.base.start(profile.at_threshold(likelihood))
        return profile.start(likelihood)

    def maximise(self, likelihood: Likelihood) -> tuple[Likelihood, Maximum]:
        if self.known:
            c, first = likelihood.offsets[len(self.base.parameters)], profile.span(likelihood).first
            if c >= first[0]:
                raise DataError(
                    f"The fixed threshold, {c:g}, must lie below the first failure, which had "
                    f"happened by {first[0]:g}."
                )
            found = profile.at_threshold(likelihood).find_maximum()
            return likelihood, found._replace(value=likelihood.evaluate(found.theta).value)
        if len(self.base.parameters) == 1:
            raise DataError(
                "The exponential's threshold is estimated by the first failure itself, and has "
                f"limits of its own: use TwoParameterExponential, or {_FIX_IT}."
            )
        if len(self.base.parameters) > 2:
            raise DataError(
                f"The {self.base.label.lower()} family has two shapes, which lives can't tell from "
                "a threshold. Use GammaAFT, WeibullAFT or LogNormalAFT with threshold=True, or "
                f"{_FIX_IT}."
            )
        return likelihood, profile.best_peak(likelihood)

    def refit(self, batch: Likelihood, start: Array | None) -> Maximum:
        if not self.known:
            return profile.refit(batch, start)
        found = fit_batch(profile.at_threshold(batch), start)
        return found._replace(value=batch.evaluate(found.theta).value)

    def check_maximum(
        self, objective: Objective, coordinates: Coordinates, found: Maximum, levels: Levels
    ) -> None:
        """Blame the base model if it has no maximum of its own, and else the threshold."""
        assert isinstance(objective, Likelihood)
        plain = coordinates.restrict(self.spans[0])
        if self.known:
            self.base.check_maximum(profile.at_threshold(objective), plain, found, levels)
        elif found.converged[0]:
            shifted = profile.at_threshold(objective, found.theta[0, -1])
            self.base.check_maximum(shifted, plain, found.part(slice(-1)), levels)
        else:
            shifted = profile.at_threshold(objective, 0.0)
            self.base.check_maximum(shifted, plain, shifted.find_maximum(), levels)
            raise profile.no_peak(objective, found.theta[0, -1])

    def ceilings(self, likelihood: Likelihood) -> Mapping[int, float]:
        return {len(self.base.parameters): float(profile.span(likelihood).first[0])}

    def spurious(self, likelihood: Likelihood, theta: Array) -> Array:
        """A climb from afar that beats the path is on its way up the spike at the first failure."""
        return np.full(len(theta), not self.known)

    def equation(self, time: str, predictors: Mapping[int, str]) -> str:
        return self.base.equation(f"{time} - threshold", predictors)

    def learnt(self) -> dict[str, Any]:
        return {"threshold": {"known": self.known}}


def _ruled_out(terms: Terms, where: Array) -> Terms:
    """Give some rows a probability of 0, and a slope of NaN so that no search settles there."""
    value, slope, *rest = terms
    return [np.where(where, -np.inf, value), np.where(where, np.nan, slope), *rest]
