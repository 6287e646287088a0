"""Tests of fit that compare a sample's distribution function with the fitted family's."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from survfit.censoring import Laws, Response
from survfit.exceptions import DataError, NoMaximumError, warn
from survfit.hypotheses.base import BOOTSTRAP_NOTE, check_method
from survfit.hypotheses.goodness.common import GoodnessTest, report_ties
from survfit.hypotheses.goodness.distances import STATISTICS
from survfit.hypotheses.goodness.limit import limit_pvalue
from survfit.hypotheses.goodness.tested_sample import TestedSample, read_tested_sample
from survfit.hypotheses.inputs import (
    SHIFTED,
    family_label,
    is_positive,
    no_null_law,
    read_laws,
    read_layout,
    read_samples,
)
from survfit.hypotheses.monte_carlo import (
    simulated_cutoff,
    simulated_power,
    simulated_pvalue,
    usable,
)
from survfit.hypotheses.results import CriticalValue, HypothesisResult, Power
from survfit.hypotheses.simulator import Simulator
from survfit.inference.large_samples import EDF_FAILURES
from survfit.models.exponential.spacings import SCALES, check_location
from survfit.utils.limits import MANY_ROWS
from survfit.utils.options import N_RESAMPLES, choose, probability
from survfit.utils.parallel import one_blas_thread
from survfit.utils.report import number
from survfit.utils.types import Array, RandomState

_LIMIT_NOTE = (
    "With so much data, the p-value is from the statistic's large-sample law under this "
    "censoring, allowing for the estimates. Give n_resamples= to refit simulated samples instead."
)


class EDFTest(GoodnessTest):
    """Test whether a censored sample comes from a family, with its parameters estimated.

    The p-value comes from running the test again under the fitted law, and refitting each time.
    Complete, Type-II, progressive, multiply, time and randomly censored samples are all taken.

    Parameters
    ----------
    family : str, default "weibull"
    statistic : {"ad", "cvm", "ks"}, optional
        Anderson-Darling (the default), Cramér-von Mises or Kolmogorov-Smirnov.
    variant : {"product_limit", "kang_lee"}
        The default measures the distance from the Kaplan-Meier estimate. "kang_lee" gives that
        paper's (2.3.8)-(2.3.10) for the two-parameter exponential, which can lack power.
    estimator, location : optional
        For "kang_lee": the `method` and `location` of `TwoParameterExponential`. They default to
        "amle_linear" and "min_mse".
    method : {"auto", "monte_carlo", "bootstrap"}
        Whichever was asked for, the simulation is reported as "monte_carlo" if the null law is
        free of unknown parameters, and as "bootstrap" if not.
    n_resamples, random_state, n_jobs, progress
        For the simulation. If `method` and `n_resamples` are left alone and 9,999 refits would be
        slow, `test` takes fewer, or from 100 failures the statistic's large-sample law (method
        "asymptotic"). The result says which, and without a seed it takes one from the data.

    References
    ----------
    Stephens (1974), Journal of the American Statistical Association 69, 730-737.

    Durbin (1973), Annals of Statistics 1, 279-290.

    Kang and Lee, Inference of the Exponential Distribution Based on Multiply Type-II Censored
    Samples, section 2.3.

    Examples
    --------
    >>> import survfit as sf
    >>> beams = sf.datasets.load("wood_beams")
    >>> test = sf.EDFTest("exponential", n_resamples=999, random_state=0)
    >>> test.test("Progressive(strength, removed) ~ 1", data=beams).pvalue < 0.01
    True
    """

    def __init__(
        self,
        family: str = "weibull",
        statistic: str | None = None,
        *,
        variant: str = "product_limit",
        estimator: str | None = None,
        location: str | float | None = None,
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self._keep(locals())
        self._check()

    def _check(self) -> None:
        super()._check()
        choose("statistic", self.statistic, (*STATISTICS, None))
        check_method(self.method, ("monte_carlo", "bootstrap"), "an EDF test")
        choose("estimator", self.estimator, (*SCALES, None))
        location = check_location(self.location)
        if choose("variant", self.variant, ("product_limit", "kang_lee")) == "product_limit":
            if self.estimator is not None or location is not None:
                raise DataError("estimator= and location= go with variant='kang_lee'.")
        elif self.family != SHIFTED:
            raise DataError(f"variant='kang_lee' is for family={SHIFTED!r} alone.")
        elif location == "minimum" and self.statistic in (None, "ad"):
            raise DataError(
                "With location='minimum' the Anderson-Darling statistic is always infinite. Use "
                "'unbiased' or 'min_mse', or statistic='cvm' or 'ks'."
            )

    def _read(self, responses: dict[Hashable, Response]) -> TestedSample:
        self._check()
        if len(responses) != 1:
            raise DataError(f"EDFTest takes one sample; got {len(responses)}. Test each in turn.")
        (response,) = responses.values()
        location = "min_mse" if self.location is None else check_location(self.location)
        options = (
            (self.estimator or "amle_linear", location) if self.variant == "kang_lee" else None
        )
        return read_tested_sample(response, self.family, self.statistic or "ad", options)

    def _laws(self, dist: Any, responses: dict[Hashable, Response]) -> Laws:
        return read_laws(dist, list(responses), self.family, is_positive(self.family))[0]

    def _observed(self, tested: TestedSample) -> tuple[float, Array]:
        tested.check_failures(tested.sample.failed.sum())
        values, theta = tested.null.measure(tested.sample)
        if np.isnan(values[0]):
            raise NoMaximumError(
                f"The {family_label(self.family)} family has no finite estimate for this sample, "
                "so its fit can't be tested. The times may all be equal, or too few for its shape."
            )
        return float(values[0]), theta[0]

    def _values(
        self,
        tested: TestedSample,
        laws: Laws,
        start: Array | None = None,
        simulator: Simulator | None = None,
    ) -> Array:
        """Simulate the statistic: under the null fit `start`, or else under a law of the user's."""

        def block(size: int, rng: np.random.Generator) -> Array:
            return tested.null.measure(tested.plan.simulate(laws, size, rng), start)[0]

        with np.errstate(all="ignore"):
            return self._simulate(block, tested.plan.width(laws), start is None, simulator)

    def _null_values(
        self, tested: TestedSample, theta: Array | None = None, simulator: Simulator | None = None
    ) -> tuple[Array, tuple[str, ...]]:
        if tested.pivotal:  # any law will do; a known location must be the true one
            known = isinstance(check_location(self.location), float)
            theta = np.array([self.location if known else 0.0, 1.0], dtype=float)
            theta = np.zeros(tested.null.size) if self.family != SHIFTED else theta
        elif theta is None:
            theta = self._observed(tested)[1]
        return usable(self._values(tested, tested.null.laws(theta), theta, simulator))

    def _pvalue(
        self, tested: TestedSample, value: float, theta: Array
    ) -> tuple[dict[str, Any], list[str]]:
        """Refit simulated samples, unless the default can take the large-sample law."""
        simulator, sample, null = self._simulator(), tested.sample, tested.null
        notes = [] if tested.pivotal else [BOOTSTRAP_NOTE]
        failures = sample.failed.sum()
        large = failures >= EDF_FAILURES or len(sample) > MANY_ROWS
        if simulator.budgeted and large and sample.between is None and self.variant != "kang_lee":
            found, notes = limit_pvalue(null, sample, theta, value, simulator), [_LIMIT_NOTE]
            if failures < 100:
                notes.append(f"That law is rough with {failures:g} failures.")
                warn(" ".join(notes))
            return {"method": "asymptotic", **found}, notes
        simulator = simulator.for_pvalue(value, tested.cost(theta))
        values, lost = self._null_values(tested, theta, simulator)
        return {"method": tested.method, **simulated_pvalue(value, values)}, [*notes, *lost]

    @one_blas_thread
    def test(self, *samples: Any, data: Any = None) -> HypothesisResult:
        """Test one sample, or ``"response ~ 1"`` in `data`. A small p-value rejects the family.

        Examples
        --------
        >>> import survfit as sf
        >>> hours = sf.datasets.load("bearings")["hours"]
        >>> result = sf.EDFTest("weibull", n_resamples=999, random_state=0).test(hours)
        >>> bool(result.pvalue < 0.05)
        True
        """
        tested = self._read(read_samples(samples, data, 1))
        value, theta = self._observed(tested)
        if self.variant == "kang_lee":
            first = tested.sample.time[0]
            if first < theta[0]:
                raise DataError(f"A unit failed at {first:g}, before location={theta[0]:g}.")
            if np.isinf(value):
                raise DataError(
                    "The first failure lies at the location, as happens with tied times, so the "
                    "Anderson-Darling statistic is infinite. Use statistic='cvm' or 'ks'."
                )
        ties = report_ties([tested.sample])
        outcome, notes = self._pvalue(tested, value, theta)
        estimates, sample = tested.null.estimates(theta), tested.sample
        facts = {
            "Null hypothesis": f"{family_label(self.family)} lifetimes",
            "Units": f"{sample.units.sum():,.0f} ({sample.failed.sum():,.0f} failure times seen)",
            "Estimates": ", ".join(f"{name} {number(each)}" for name, each in estimates.items()),
        }
        name = STATISTICS[self.statistic or "ad"] + (", weighted" if tested.null.weighted else "")
        return HypothesisResult(
            title="EDF test of fit",
            statistic=value,
            statistic_name=f"{name}, Kang and Lee's form" if self.variant == "kang_lee" else name,
            facts=facts,
            notes=(*tested.notes, *notes, *ties),
            **outcome,
        )

    def critical_value(
        self, *design: Any, alpha: float = 0.05, dist: Any = None, data: Any = None
    ) -> CriticalValue:
        """Return the value from which the statistic rejects.

        Parameters
        ----------
        *design
            A `Scheme`, a sample size, or a response whose censoring is copied; or a formula.
        alpha : float, default 0.05
        dist : frozen scipy distribution, optional
            The true lifetime law. A bootstrap needs it, or else a response, whose fit is then used.
        data : DataFrame, optional
            The formula's columns.

        Examples
        --------
        >>> import survfit as sf
        >>> test = sf.EDFTest("normal", n_resamples=1999, random_state=0)
        >>> round(test.critical_value(sf.Scheme.complete(20)).value, 1)
        0.7
        """
        probability("alpha", alpha)
        responses, observed = read_layout(design, data, single=True)
        tested = self._read(responses)
        if dist is not None:
            null = usable(self._values(tested, self._laws(dist, responses)))[0]
        elif observed or tested.pivotal:
            null = self._null_values(tested)[0]
        else:
            raise no_null_law()
        return replace(simulated_cutoff(null, alpha), method=tested.method)

    def power(self, *design: Any, dist: Any, alpha: float = 0.05, data: Any = None) -> Power:
        """Simulate the chance of rejecting when lifetimes follow the frozen scipy law `dist`.

        The other options are those of `critical_value`. Where the test is a bootstrap, each
        simulated sample is resampled once and the resamples share one cutoff.

        Examples
        --------
        >>> import survfit as sf
        >>> from scipy import stats
        >>> test = sf.EDFTest("exponential", n_resamples=1999, random_state=0)
        >>> round(test.power(sf.Scheme.complete(20), dist=stats.weibull_min(3)).power, 1)
        1.0
        """
        probability("alpha", alpha)
        responses = read_layout(design, data, single=True).responses
        tested, laws = self._read(responses), self._laws(dist, responses)
        if tested.pivotal:
            null, values = self._null_values(tested)[0], self._values(tested, laws)
            return simulated_power(usable(values)[0], simulated_cutoff(null, alpha))

        def block(size: int, rng: np.random.Generator) -> Array:
            values, theta = tested.null.measure(tested.plan.simulate(laws, size, rng))
            again, fitted = np.full(size, np.nan), ~np.isnan(values)
            if fitted.any():
                fits = tested.null.laws(theta[fitted])
                batch = tested.plan.simulate(fits, int(fitted.sum()), rng, by_unit=True)
                again[fitted] = tested.null.measure(batch, theta[fitted])[0]
            return np.array([values, again])

        values, again = self._simulate(block, 2 * int(tested.sample.units.sum()))
        kept, null = usable(values)[0], usable(again[~np.isnan(values)])[0]
        return simulated_power(kept, simulated_cutoff(null, alpha))
