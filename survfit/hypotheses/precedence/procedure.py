"""`PrecedenceTest`, the public test on the order of early failures."""

import math
from typing import Any

import numpy as np
import pandas as pd

from survfit.censoring import Scheme
from survfit.exceptions import DataError, warn
from survfit.hypotheses.base import METHODS, HypothesisTest, check_method
from survfit.hypotheses.inputs import read_samples
from survfit.hypotheses.precedence.alternatives import Alternative, read_alternative
from survfit.hypotheses.precedence.comparison import PrecedenceResult, compare
from survfit.hypotheses.precedence.laws import null_law
from survfit.hypotheses.precedence.power import PowerStudy, PrecedencePower
from survfit.hypotheses.precedence.regions import RULES, SIDES, find_region, never_rejects
from survfit.hypotheses.precedence.samples import MAX_UNITS, arrange, read_scheme
from survfit.hypotheses.precedence.statistics import (
    NAMES,
    Statistic,
    make_statistic,
    stopped_at,
)
from survfit.hypotheses.results import CriticalValue
from survfit.utils.options import N_RESAMPLES, choose, positive, probability, whole
from survfit.utils.parallel import one_blas_thread
from survfit.utils.types import RandomState


class PrecedenceTest(HypothesisTest):
    """Compare lifetimes by their first failures, with no assumption about the distribution.

    Samples x and y go on test together, and the test stops at failure r of y. The statistics
    measure how many failures of x came before each failure of y, and how early.

    Parameters
    ----------
    statistic : str, optional
        "precedence", "maximal", "weighted", "weighted_maximal", "rank_sum_min", "rank_sum_max",
        "rank_sum_expected" or "kaplan_meier". The default is "rank_sum_min", or "weighted" if
        units of y are withdrawn before its last failure.
    alternative : {"less", "greater", "two-sided"}, default "less"
        "less" is that x fails earlier than y.
    method : {"auto", "exact", "monte_carlo", "normal", "edgeworth", "asymptotic"}
        "auto" is exact up to 200 units a sample, or more if the test stops early, and says so
        when it is not. "exact" is refused past 1 GiB of memory or 2e11 steps of its recursion. The
        approximations are for rank sums under Type-II censoring; "asymptotic" is "normal".
    n_resamples : int, default 9999
        The number of samples in a simulation. Left alone with "auto", `test` may take fewer.
    random_state, n_jobs, progress : optional
        The seed, the number of joblib workers, and whether to show a progress bar.

    References
    ----------
    Ng (2002), Contributions to Parametric and Nonparametric Inference in Life Testing, chapters 1
    to 5.

    Balakrishnan, Precedence-Type Test Based on Kaplan-Meier Estimator of CDF (slides).

    Examples
    --------
    >>> import survfit as sf
    >>> x = sf.TypeII([0.49, 0.64, 0.82, 0.93, 1.08, 1.99, 2.06], n=10)
    >>> y = sf.TypeII([1.34, 1.49, 1.56, 2.10], n=10)
    >>> result = sf.PrecedenceTest().test(x, y)
    >>> result.statistic, round(result.pvalue, 4), result.method
    (73.0, 0.0305, 'exact')
    """

    _methods = (*METHODS, "normal", "edgeworth")

    def __init__(
        self,
        statistic: str | None = None,
        *,
        alternative: str = "less",
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self._keep(locals())
        self._check()

    @one_blas_thread
    def test(
        self, *samples: Any, data: Any = None, r: int | None = None, control: Any = None
    ) -> PrecedenceResult:
        """Test x against y, or several samples against one control.

        Parameters
        ----------
        *samples
            Responses or plain arrays, labelled 1, 2, ...; a dict of them; or a formula
            ``"response ~ group"``. A `TypeII` x lists its failures until y's last one.
        data : DataFrame, optional
            The data of a formula.
        r : int, optional
            The failure of y at which to stop, chosen beforehand. The default is its last.
        control : label, optional
            The sample that is y. Of two samples or levels, the default is the second.

        Returns
        -------
        HypothesisResult
            It also has `pvalue_range`, over the orders of tied failures, and a frame of
            `comparisons`. With several samples, `pvalue` is family-wise.

        Examples
        --------
        >>> import survfit as sf
        >>> fluid = sf.datasets.load("fluid_samples")
        >>> test = sf.PrecedenceTest(random_state=0)
        >>> result = test.test("minutes ~ sample", data=fluid, control=6, r=4)
        >>> result.comparisons["pvalue"].round(4).to_dict()
        {2: 0.0117, 3: 0.0305}
        """
        simulator = self._simulator()
        xs, y = arrange(read_samples(samples, data), control, None if r is None else whole("r", r))
        return compare(xs, y, self.statistic, self.alternative, self.method, simulator)

    def null_distribution(self, n1: int, scheme: Scheme | int) -> pd.DataFrame:
        """Tabulate the statistic's distribution when x and y have the same lifetimes.

        Parameters
        ----------
        n1 : int
            The units of x.
        scheme : Scheme or int
            The scheme of y, or its units if all run to failure.

        Returns
        -------
        DataFrame
            Each ``value`` that can occur, with its ``probability`` and the inclusive tails
            ``at_most`` and ``at_least``. ``attrs["method"]`` says how it was found.

        Examples
        --------
        >>> import survfit as sf
        >>> sf.PrecedenceTest("precedence").null_distribution(2, sf.Scheme.type2(3, 1))
           value  probability  at_most  at_least
        0    0.0          0.6      0.6       1.0
        1    1.0          0.3      0.9       0.4
        2    2.0          0.1      1.0       0.1
        """
        simulator, statistic = self._simulator(), self._design(n1, scheme)
        law = null_law(statistic, self.method, simulator, table=True)
        for note in law.notes:
            warn(note)
        mass, lower, upper = law.table()
        if statistic.step < 0:
            lower, upper = upper, lower
        value = statistic.value(np.asarray(law.support, dtype=float))
        table = pd.DataFrame(
            {"value": value, "probability": mass, "at_most": lower, "at_least": upper}
        ).sort_values("value", ignore_index=True)
        table.attrs.update(method=law.method, statistic=statistic.name)
        return table

    def critical_value(
        self, n1: int, scheme: Scheme | int, alpha: float = 0.05, *, rule: str = "conservative"
    ) -> CriticalValue:
        """Find where the test rejects.

        Against "less", rank sums reject at or below the cutoff and the others at or above it.

        Parameters
        ----------
        n1, scheme
            As in `null_distribution`.
        alpha : float, default 0.05
            The size aimed at; half of it in each tail if two-sided.
        rule : {"conservative", "nearest"}
            The largest size that does not exceed `alpha`, or the size nearest to it.

        Returns
        -------
        CriticalValue
            Its `value` and the `size` attained. A tail that can't reject has an infinite cutoff.

        Examples
        --------
        >>> import survfit as sf
        >>> cutoff = sf.PrecedenceTest("precedence").critical_value(10, sf.Scheme.type2(10, 1))
        >>> cutoff.value, round(cutoff.size, 5)
        (4.0, 0.04334)
        """
        alpha, rule = probability("alpha", alpha), choose("rule", rule, RULES)
        simulator, statistic = self._simulator(), self._design(n1, scheme)
        law = null_law(statistic, self.method, simulator)
        region = find_region(law, alpha, self.alternative, rule)
        if np.isinf(region).all():
            warn(never_rejects(alpha, law))
        value, size = region.cutoff(statistic, self.alternative), region.chance(law)
        return CriticalValue(
            value=value, size=size, method=law.method, size_se=law.standard_error(size)
        )

    def power(
        self,
        n1: int,
        scheme: Scheme | int,
        *,
        lehmann: float | None = None,
        hazard_ratio: float | None = None,
        x: Any = None,
        y: Any = None,
        alpha: float = 0.05,
        rule: str = "conservative",
        cutoff: float | tuple[float, float] | None = None,
    ) -> PrecedencePower:
        """Find the chance of rejecting under one alternative.

        Parameters
        ----------
        n1, scheme, alpha, rule
            As in `critical_value`.
        lehmann : float, optional
            The cdf of y is that of x to this power. Above 1, x fails earlier. Exact.
        hazard_ratio : float, optional
            The hazard of x over that of y. Above 1, x fails earlier. Exact.
        x, y : frozen scipy distributions, optional
            The two lifetime distributions. The power is then simulated.
        cutoff : float or pair of floats, optional
            A critical value to use in place of `alpha` and `rule`.

        Returns
        -------
        Power
            Its `power`, with `se` if simulated; the `size` and `cutoff`; and the design, as
            `n1`, `n2`, `r` and `scheme`.

        Examples
        --------
        >>> import survfit as sf
        >>> test = sf.PrecedenceTest("maximal")
        >>> round(test.power(10, sf.Scheme.type2(10, 2), lehmann=3).power, 4)
        0.4534
        """
        study = self._study(read_alternative(lehmann, hazard_ratio, x, y), alpha, rule)
        return study.power(self._design(n1, scheme), cutoff)

    def sample_size(
        self,
        power: float = 0.8,
        *,
        r: int | None = None,
        fraction: float | None = None,
        ratio: float = 1.0,
        max_n: int = 200,
        lehmann: float | None = None,
        hazard_ratio: float | None = None,
        x: Any = None,
        y: Any = None,
        alpha: float = 0.05,
        rule: str = "conservative",
    ) -> PrecedencePower:
        """Find the fewest units with which a Type-II test reaches a power.

        Parameters
        ----------
        power : float, default 0.8
        r, fraction : optional
            Stop at failure `r` of y, or when this fraction of y has failed (rounded up). With
            neither, all of y runs to failure.
        ratio : float, default 1
            n1 / n2; n1 is rounded up.
        max_n : int, default 200
            The largest n2 to try.
        lehmann, hazard_ratio, x, y, alpha, rule
            As in `power`.

        Returns
        -------
        Power
            As from `power`, for the design found. A slightly larger one may have less power.

        Examples
        --------
        >>> import survfit as sf
        >>> design = sf.PrecedenceTest().sample_size(0.8, fraction=0.5, hazard_ratio=3)
        >>> design.n1, design.n2, design.r
        (23, 23, 12)
        """
        study = self._study(read_alternative(lehmann, hazard_ratio, x, y), alpha, rule)
        if r is not None and fraction is not None:
            raise DataError("Give r= or fraction=, not both: each says where the test stops.")
        share = 1.0 if fraction in (None, 1) else probability("fraction", fraction)
        first, ratio = 1 if r is None else whole("r", r), positive("ratio", ratio)
        last = whole("max_n", max_n, least=first, most=MAX_UNITS)

        def design(n2: int) -> Statistic:
            scheme = Scheme.type2(n2, _rounded_up(share * n2) if r is None else first)
            return self._design(_rounded_up(ratio * n2), scheme)

        sizes, advice = range(first, last + 1), "Raise max_n, or stop at a later failure."
        return study.first(probability("power", power), sizes, design, advice)

    def earliest_stop(
        self,
        n1: int,
        n2: int | Scheme,
        power: float = 0.8,
        *,
        lehmann: float | None = None,
        hazard_ratio: float | None = None,
        x: Any = None,
        y: Any = None,
        alpha: float = 0.05,
        rule: str = "conservative",
    ) -> PrecedencePower:
        """Find the first failure of y at which the test can stop and still reach a power.

        Parameters
        ----------
        n1 : int
            The units of x.
        n2 : int or Scheme
            The units of y; or a scheme, whose withdrawals are followed until the stop.
        power : float, default 0.8
        lehmann, hazard_ratio, x, y, alpha, rule
            As in `power`.

        Returns
        -------
        Power
            As from `power`, with the failure in `r`. A later stop may have less power.

        Examples
        --------
        >>> import survfit as sf
        >>> sf.PrecedenceTest().earliest_stop(20, 20, power=0.8, hazard_ratio=3).r
        12
        """
        study = self._study(read_alternative(lehmann, hazard_ratio, x, y), alpha, rule)
        full = read_scheme(n2)
        name = self._design(n1, full).name

        def design(r: int) -> Statistic:
            return make_statistic(name, int(n1), stopped_at(full.removals, full.n, r))

        advice = "Put more units on test: see sample_size."
        return study.first(probability("power", power), range(1, full.m + 1), design, advice)

    def _check(self) -> None:
        super()._check()
        offered = [each for each in self._methods[1:] if each != "bootstrap"]
        check_method(self.method, offered, "a precedence test, which estimates nothing")
        choose("statistic", self.statistic, (*NAMES, None))
        choose("alternative", self.alternative, SIDES)

    def _study(self, alternative: Alternative, alpha: float, rule: str) -> PowerStudy:
        alpha, rule = probability("alpha", alpha), choose("rule", rule, RULES)
        simulator = self._simulator()
        return PowerStudy(alternative, self.alternative, self.method, alpha, rule, simulator)

    def _design(self, n1: int, scheme: Any) -> Statistic:
        return make_statistic(self.statistic, whole("n1", n1, most=MAX_UNITS), read_scheme(scheme))


def _rounded_up(count: float) -> int:
    """Round up, without being misled by products such as 0.1 * 30."""
    return math.ceil(count * (1 - 1e-12))
