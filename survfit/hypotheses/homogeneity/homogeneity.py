"""`HomogeneityTest`, the public test of equal parameters."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from survfit.censoring import Response, ScipyLaws
from survfit.hypotheses.base import HypothesisTest
from survfit.hypotheses.homogeneity.choice import candidates, choose_statistic
from survfit.hypotheses.homogeneity.groups import Groups
from survfit.hypotheses.homogeneity.hypothesis import read_hypothesis
from survfit.hypotheses.homogeneity.procedure import Procedure
from survfit.hypotheses.homogeneity.result import HomogeneityResult
from survfit.hypotheses.homogeneity.simulation import Simulation
from survfit.hypotheses.inputs import read_laws, read_layout, read_samples
from survfit.hypotheses.results import CriticalValue, Power
from survfit.utils.options import N_RESAMPLES, probability
from survfit.utils.parallel import one_blas_thread
from survfit.utils.types import RandomState


class HomogeneityTest(HypothesisTest):
    """Test whether two or more groups share one parameter of their lifetime distribution.

    A parameter that sets the length of life is compared under a common shape or spread. A shape
    or spread is compared with each group's length of life left free.

    Parameters
    ----------
    family : str
        Any family's name, such as "weibull", "gamma" or "two_parameter_exponential".
    parameter : str, optional
        "scale" or "shape" for the Weibull, gamma, log-logistic and Birnbaum-Saunders; "scale" for
        both exponentials; "location" (mu) or "scale" (sigma) for the others. The names of
        ``textbook_params_`` work too. The default is the first named here.
    statistic : str, optional
        "lr" applies to every family and kind of censoring. The others are those of Thiagarajah
        (1992), whose choice is the default where it is valid, and is listed first:

        - Complete gamma samples. Scale: "score" (CL), "modified_lr" (M), "bartlett" (MB),
          "extremal_ratio" (EP). Shape: "score" (CLk).
        - Complete, Type-II or progressive two-parameter exponential samples: "bartlett" (MB),
          "marginal_lr" (ML), "score" (CM), "score_mle", "extremal_ratio" (EP).
        - Complete, Type-II or progressive Weibull or extreme value samples. Weibull scale or
          extreme value location: "adjusted_score" (ACLu), "score" (CLu), "shape_ratio" (SP),
          and "marginal_lr", which is the default if the groups differ in size or censoring.
          Weibull shape or extreme value scale: "marginal_lr" (ML), "bartlett" (MB), "score"
          (CLb), "extremal_ratio" (EP).
    method : {"auto", "exact", "monte_carlo", "bootstrap", "asymptotic"}, default "auto"
        "auto" takes the exact p-value if there is one, and otherwise simulates, unless every
        group has 1,000 failures. Whichever was asked for, a simulation is reported as
        "monte_carlo" if the null law is free of unknown parameters, and as "bootstrap" if not.
        "asymptotic" is Thiagarajah's large-sample p-value.
    n_resamples : int, default 9999
        The number of simulated data sets. If this and `method` are left alone and that many would
        be slow, `test` simulates fewer, and the result says how many.
    random_state : int or numpy generator, optional
        Without one, a default p-value takes its seed from the data.
    n_jobs : int, optional
        Parallel workers. They don't change the result.
    progress : bool, optional
        Whether to show a progress bar; by default, only for long work on a terminal.

    References
    ----------
    Thiagarajah (1992), Inference Procedures in Some Lifetime Models, chapters 3 to 5.

    Bartlett (1937), Proceedings of the Royal Society A 160, 268-282.

    Examples
    --------
    >>> import survfit as sf
    >>> cable = sf.datasets.load("cable_insulation")
    >>> test = sf.HomogeneityTest("weibull", parameter="shape", random_state=1)
    >>> result = test.test("TypeII(hours, n) ~ type", data=cable)
    >>> round(result.statistic, 2), round(result.pvalue, 1), result.method
    (0.43, 0.5, 'monte_carlo')
    """

    def __init__(
        self,
        family: str,
        parameter: str | None = None,
        *,
        statistic: str | None = None,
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
        candidates(read_hypothesis(self.family, self.parameter), self.statistic)

    def _procedure(self, responses: dict[Hashable, Response], observed: bool = True) -> Procedure:
        simulator, hypothesis = self._simulator(), read_hypothesis(self.family, self.parameter)
        groups = Groups(responses, hypothesis, observed)
        statistic, notes = choose_statistic(hypothesis, self.statistic, groups, self.method)
        return Procedure(Simulation(statistic, simulator), self.method, notes)

    def _planned(self, design: tuple[Any, ...], data: Any) -> Procedure:
        procedure = self._procedure(*read_layout(design, data))
        procedure.statistic.check_design()
        return procedure

    def _laws(self, dist: Any, procedure: Procedure) -> list[ScipyLaws]:
        statistic = procedure.statistic
        return read_laws(dist, statistic.groups.labels, self.family, statistic.hypothesis.log_time)

    @one_blas_thread
    def test(self, *samples: Any, data: Any = None) -> HomogeneityResult:
        """Test the groups.

        Parameters
        ----------
        *samples
            One response or array a group, a dict of them, or a formula "response ~ group".
        data : DataFrame, optional
            The formula's columns.

        Returns
        -------
        HomogeneityResult

        Examples
        --------
        >>> import survfit as sf
        >>> a = sf.TypeII([12.0, 15.0, 21.0, 30.0, 33.0], n=8)
        >>> b = sf.TypeII([20.0, 61.0, 95.0, 180.0, 260.0], n=8)
        >>> result = sf.HomogeneityTest("two_parameter_exponential").test(a, b)
        >>> round(result.pvalue, 4), result.method
        (0.0029, 'exact')
        """
        with np.errstate(all="ignore"):
            return self._procedure(read_samples(samples, data)).test()

    def critical_value(
        self, *design: Any, alpha: float = 0.05, dist: Any = None, data: Any = None
    ) -> CriticalValue:
        """Return the value of the statistic from which the test rejects.

        Parameters
        ----------
        *design
            For each group a `Scheme`, a sample size, or a response whose censoring is copied;
            or a formula.
        alpha : float, default 0.05
        dist : frozen scipy distribution, optional
            The lifetime law of every group. A bootstrap needs it, or else responses, whose null
            fit is then used.
        data : DataFrame, optional
            The formula's columns.

        Returns
        -------
        CriticalValue
            The ``size`` of an asymptotic cutoff is simulated, and may be far from `alpha`. If no
            null law is at hand to simulate, it is the nominal `alpha` and ``size_se`` is None.

        Examples
        --------
        >>> import survfit as sf
        >>> test = sf.HomogeneityTest("two_parameter_exponential", statistic="extremal_ratio")
        >>> round(test.critical_value(11, 11, sf.Scheme.type2(20, 11)).value, 3)
        2.949
        """
        alpha = probability("alpha", alpha)
        with np.errstate(all="ignore"):
            procedure = self._planned(design, data)
            laws = None if dist is None else self._laws(dist, procedure)
            return procedure.critical_value(alpha, laws)

    def power(self, *design: Any, dist: Any, alpha: float = 0.05, data: Any = None) -> Power:
        """Simulate the chance that the test rejects.

        Parameters
        ----------
        *design, alpha, data
            As in `critical_value`.
        dist : frozen scipy distribution, or a list or dict of them
            The lifetime law of all groups, or of each. It need not be of the test's family.

        Returns
        -------
        Power

        Examples
        --------
        >>> import survfit as sf
        >>> from scipy import stats
        >>> test = sf.HomogeneityTest("weibull", parameter="shape", random_state=1)
        >>> found = test.power(5, 5, dist=[stats.weibull_min(3), stats.weibull_min(1)])
        >>> round(found.power, 1)
        0.4
        """
        alpha = probability("alpha", alpha)
        with np.errstate(all="ignore"):
            procedure = self._planned(design, data)
            return procedure.power(alpha, self._laws(dist, procedure))
