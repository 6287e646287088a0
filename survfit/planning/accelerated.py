"""The plan of an accelerated test at constant stresses, and what simulating it shows."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from survfit.censoring.responses.columns import as_numbers
from survfit.exceptions import DataError, NoMaximumError
from survfit.likelihood.batch import fit_batch, resample
from survfit.planning.stress_model import MIDDLE_SHARE, StressModel, whole_units
from survfit.utils.keywords import checked_keywords
from survfit.utils.options import listing, probability, whole
from survfit.utils.parallel import generator, track
from survfit.utils.report import Result, Summary
from survfit.utils.types import Array, RandomState

#: Units in one plan.
MAX_UNITS = 1_000_000
#: A level with fewer failures than this says little of its own.
_FEW = 5
#: With this many failures at two stresses, the variance falls as 1 / n.
_PLENTY = 100


def _factor(se: float) -> float:
    with np.errstate(over="ignore"):
        return float(np.exp(special.ndtri(0.975) * se))


@dataclass(frozen=True, kw_only=True, repr=False)
class PlanAssessment(Result):
    """The result of `AcceleratedPlan.assess`.

    Attributes
    ----------
    se, bias : float
        The standard deviation and the mean error of the log quantile at use, in the simulated
        tests that could be fitted.
    precision : float
        sqrt(upper / lower), for the range that holds the middle 95% of those estimates.
    large_sample_se : float
    too_few : float
        The chance of too few failures to fit: they come at fewer than two stresses, or the
        likelihood has no maximum for another reason.
    best_se : float
        `se` for the best plan with as many levels, had the true values been known.
    loss, large_sample_loss : float
        (se / best_se)^2 - 1: about the share of further units needed to match that plan. By
        simulation it can be a little below 0, since that plan is best only in large samples.
    n_resamples : int

    Examples
    --------
    >>> import survfit as sf
    >>> plan = sf.accelerated_plan(
    ...     60, 1000, use=10, high=30, relation="inverse_power", slope=4, shape=2,
    ...     failing_at_use=0.001,
    ... )
    >>> plan.assess(slope=2).too_few > plan.assess().too_few
    True
    """

    se: float
    bias: float
    precision: float
    large_sample_se: float
    too_few: float
    best_se: float
    large_sample_loss: float
    n_resamples: int
    truth: StressModel

    @property
    def loss(self) -> float:
        """The share by which the variance exceeds that of the best plan for the true values."""
        return (self.se / self.best_se) ** 2 - 1

    def summary(self) -> Summary:
        facts = self.truth.describe() | {
            "Estimate": f"the log of the {self.truth.p:g} quantile at use",
            "Standard error": f"{self.se:.3g}, where large-sample theory says "
            f"{self.large_sample_se:.3g}; the bias is {self.bias:.2g}",
            "Precision": f"a factor of {self.precision:.3g}, in 95% of the fitted tests",
            "Too few failures": f"{self.too_few:.1%} of {self.n_resamples:,} tests can't be fitted",
            "Loss": f"{self.loss:.0%} in variance, against the best plan for these values "
            f"(standard error {self.best_se:.3g}); large-sample theory says "
            f"{self.large_sample_loss:.0%}",
        }
        note = (
            "The precision and the loss leave out the tests that can't be fitted, so they flatter "
            "this plan. Use more units, a longer test or a higher low stress."
        )
        return Summary(
            "Simulated accelerated test", facts, notes=[note] if self.too_few > 0.05 else []
        )


def _errors(truth: StressModel, place: Array, units: Array, size: int, **options: Any) -> Array:
    """Return the errors of the log quantile at use, in the simulated tests that can be fitted.

    A test with very many failures at two stresses is run with fewer units, and its errors scaled.
    """
    second = np.sort(units * truth.failing(place))[-2]
    fewer = np.ceil(units * _PLENTY / max(second, _PLENTY) - 1e-9)
    ratio = (
        1.0 if second <= _PLENTY else truth.variance(place, units) / truth.variance(place, fewer)
    )
    likelihood, theta = truth.likelihood(place, fewer)
    plan, z = likelihood.plan, truth.standard_quantile(truth.p)

    def block(count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        sample = likelihood.simulate(plan, theta, count, rng)
        failures = sample.failed @ (np.c_[sample.row] == np.arange(len(place)))
        usable = np.broadcast_to((failures > 0).sum(axis=-1) > 1, count).copy()
        errors = np.zeros(count)
        if usable.any():
            found = fit_batch(likelihood.on(sample).samples(np.flatnonzero(usable)), theta)
            errors[usable] = found.theta[:, 0] + z * np.expm1(found.theta[:, 2])
            usable[usable] = found.converged
        return errors, usable

    with np.errstate(all="ignore"):
        width = plan.width(likelihood.laws(theta))
    (errors,), usable = resample(block, size, width=width, **options)
    if usable.sum() < 2:
        raise NoMaximumError(
            f"Only {usable.sum()} of {size:,} simulated tests had enough failures to fit: "
            f"{units @ truth.failing(place):.2g} are expected in all. Use more units, a longer "
            "test or higher stresses."
        )
    bias = errors[usable].mean()
    return truth.sigma * ((errors[usable] - bias) * math.sqrt(ratio) + bias * ratio)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class AcceleratedPlan(Result):
    """The result of `accelerated_plan`.

    Attributes
    ----------
    stresses, units : ndarray
        The stresses, rising, and the whole number of units at each.
    failing, failures : ndarray
        At each stress, the share and the number of units that are expected to fail.
    se : float
        The large-sample standard error of the log quantile at use.
    precision : float
        The factor by which large-sample 95% limits would lie above and below the estimate.
    efficiency : float
        The variance of the best two-level plan with as many units, over this plan's.
    formula : str
        The formula that fits the frame of `simulate`.

    Examples
    --------
    >>> import survfit as sf
    >>> plan = sf.accelerated_plan(100, 2000, 40, 110, slope=0.7, shape=2, failing_at_use=1e-4)
    >>> plan.formula
    'Surv(time, failed, limit=limit) ~ arrhenius(celsius)'
    """

    stresses: Array
    units: Array
    se: float
    efficiency: float
    kind: str
    values: StressModel

    @property
    def n(self) -> int:
        """The units to put on test."""
        return int(self.units.sum())

    @property
    def failing(self) -> Array:
        """The share that is expected to fail at each stress."""
        return self.values.failing(self.values.place(self.stresses))

    @property
    def failures(self) -> Array:
        """The expected failures at each stress."""
        return self.units * self.failing

    @property
    def precision(self) -> float:
        """The factor sqrt(upper / lower) of large-sample 95% limits."""
        return _factor(self.se)

    @property
    def formula(self) -> str:
        """The formula that fits the frame of `simulate`."""
        return f"Surv(time, failed, limit=limit) ~ {self.values.scale.term}"

    def life(self, stress: Any, p: float | None = None) -> Array:
        """Return the time by which a share fails at each stress, under the planning values.

        `p` is by default the plan's.

        Examples
        --------
        >>> import survfit as sf
        >>> plan = sf.accelerated_plan(100, 2000, 40, 110, slope=0.7, shape=2, failing_at_use=1e-4)
        >>> plan.life(40, p=1e-4).round()
        array([2000.])
        """
        values = self.values
        z = values.standard_quantile(values.p if p is None else probability("p", p))
        return values.time(z - values.drop * values.place(_stresses(stress, values)))

    def summary(self) -> Summary:
        values = self.values
        facts = {"Plan": f"{self.kind}, {self.n:,} units", **values.describe()}
        facts |= {
            "Estimate": f"the {values.p:g} quantile at use, {self.life(values.use)[0]:.4g} under "
            "these values",
            "Precision": f"a factor of {self.precision:.4g} (95%); the standard error of its log "
            f"is {self.se:.4g}",
            "Efficiency": f"{self.efficiency:.1%} of the best two-level plan",
        }
        columns = {"units": self.units, "failing": [float(f"{v:.3g}") for v in self.failing]}
        columns["expected failures"] = self.failures.round(1)
        columns["chance of none"] = ((1 - self.failing) ** self.units).round(3)
        index = pd.Index([f"{each:.5g}" for each in self.stresses], name=values.scale.column)
        notes = ["The precision is from large-sample theory. assess() simulates the true one."]
        if (few := self.failures < _FEW).any():
            notes.append(
                f"Fewer than {_FEW} failures are expected at {', '.join(index[few])}, so that "
                "theory may be far out, and the test may give too few failures to fit."
            )
        if self.stresses[0] == values.use and self.kind != "as proposed":
            notes.append("The low stress is that of use: acceleration gains little or nothing.")
        return Summary("Accelerated test", facts, {"Levels": pd.DataFrame(columns, index)}, notes)

    def _truth(self, **given: float | None) -> StressModel:
        changed: dict[str, Any] = {name: v for name, v in given.items() if v is not None}
        return replace(self.values, **changed)

    def simulate(
        self,
        random_state: RandomState = None,
        *,
        slope: float | None = None,
        shape: float | None = None,
        failing_at_use: float | None = None,
    ) -> pd.DataFrame:
        """Run the test once, under the planning values or under the true ones given.

        Returns
        -------
        DataFrame
            One row a unit: ``celsius`` or ``stress``, ``time``, ``failed`` and ``limit``.

        Examples
        --------
        >>> import survfit as sf
        >>> plan = sf.accelerated_plan(100, 2000, 40, 110, slope=0.7, shape=2, failing_at_use=1e-4)
        >>> sf.WeibullAFT(plan.formula).fit(plan.simulate(random_state=0)).n_units_
        100
        """
        truth = self._truth(slope=slope, shape=shape, failing_at_use=failing_at_use)
        stress = np.repeat(self.stresses, self.units)
        z = truth.law.law.quantile(generator(random_state).standard_exponential(self.n))
        log_life = z - truth.drop * truth.place(stress)
        columns = {truth.scale.column: stress, "time": truth.time(np.minimum(log_life, truth.stop))}
        return pd.DataFrame(columns | {"failed": log_life <= truth.stop, "limit": truth.duration})

    def _tests(self, truth: StressModel, failures: int, most: int) -> int:
        """Return the default number of simulated tests, to draw about so many failures."""
        expected = np.sort(self.units * truth.failing(truth.place(self.stresses)))
        each = expected.sum() * _PLENTY / max(expected[-2], _PLENTY) + 10
        return int(np.clip(round(failures / each, -2), 100, most))

    def _rival(self, truth: StressModel) -> tuple[tuple[Array, Array], float]:
        """Return the best plan of this kind for the true values, and the large-sample loss."""
        best = truth.best(self.n, min(len(self.units), 3 if self.n * MIDDLE_SHARE >= 1 else 2))
        ratio = truth.variance(truth.place(self.stresses), self.units) / truth.variance(*best)
        return best, round(float(ratio) - 1, 9) + 0.0

    def assess(
        self,
        *,
        slope: float | None = None,
        shape: float | None = None,
        failing_at_use: float | None = None,
        n_resamples: int | None = None,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> PlanAssessment:
        """Simulate and fit many tests, for the true precision and the chance of too few failures.

        Parameters
        ----------
        slope, shape, failing_at_use : float, optional
            The true values, where they are not the planning values.
        n_resamples : int, optional
            By default 4,000 tests, or fewer large ones. A test with over 100 failures at each of
            two stresses is simulated at that size, and its errors are scaled down.
        random_state, n_jobs, progress
            Without a `random_state` the seed is fixed.

        Returns
        -------
        PlanAssessment

        Examples
        --------
        >>> import survfit as sf
        >>> plan = sf.accelerated_plan(100, 2000, 40, 110, slope=0.7, shape=2, failing_at_use=1e-4)
        >>> plan.assess(slope=0.6).se > plan.assess().se
        True
        """
        truth = self._truth(slope=slope, shape=shape, failing_at_use=failing_at_use)
        size = self._tests(truth, 400_000, 4000) if n_resamples is None else n_resamples
        size, place = whole("n_resamples", size, least=20), truth.place(self.stresses)
        seed = int(generator(0 if random_state is None else random_state).integers(2**63))
        options = {"random_state": seed, "n_jobs": n_jobs, "progress": progress}
        errors = rival = _errors(truth, place, self.units, size, **options)
        best, loss = self._rival(truth)
        if truth != self.values or self.kind == "as proposed":
            rival = _errors(truth, best[0], best[1], size, **options)
        with np.errstate(over="ignore"):
            precision = float(np.exp(np.ptp(np.quantile(errors, [0.025, 0.975])) / 2))
        return PlanAssessment(
            se=float(errors.std(ddof=1)),
            bias=float(errors.mean()),
            precision=precision,
            large_sample_se=math.sqrt(truth.variance(place, self.units)),
            too_few=1 - len(errors) / size,
            best_se=float(rival.std(ddof=1)),
            large_sample_loss=loss,
            n_resamples=size,
            truth=truth,
        )

    def sensitivity(
        self,
        *,
        n_resamples: int | None = None,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """`assess` the plan with each planning value wrong in turn, either way.

        The slope and the shape are moved by 20%, and the odds of failing at use by a factor of 3.
        By default each row has 1,000 simulated tests, or fewer large ones.

        Returns
        -------
        DataFrame
            The true values; ``se``, ``too_few`` and ``loss`` by simulation; and
            ``large_sample_loss``, which has no simulation error. Where no simulated test can be
            fitted, ``too_few`` is 1, and ``se`` and ``loss`` are inf.

        Examples
        --------
        >>> import survfit as sf
        >>> plan = sf.accelerated_plan(100, 2000, 40, 110, slope=0.7, shape=2, failing_at_use=1e-4)
        >>> plan.sensitivity(n_resamples=100)["slope"].round(2).tolist()
        [0.7, 0.56, 0.84, 0.7, 0.7, 0.7, 0.7]
        """
        values, odds = self.values, special.logit(self.values.failing_at_use)
        cases: dict[str, dict[str, Any]] = {"as planned": {}}
        for name in ("slope", "shape", "failing_at_use"):
            moved = getattr(values, name) * np.array([0.8, 1.2])
            if name == "failing_at_use":
                moved = special.expit(odds + np.log([1 / 3, 3]))
            cases |= {f"lower {name}": {name: moved[0]}, f"higher {name}": {name: moved[1]}}
        lines, options = [], {"random_state": random_state, "n_jobs": n_jobs, "progress": False}
        for case in track(cases.values(), len(cases), progress, "Simulating"):
            truth = self._truth(**case)
            size = self._tests(truth, 80_000, 1000) if n_resamples is None else n_resamples
            try:
                found = self.assess(**case, n_resamples=size, **options)  # type: ignore[arg-type]
                simulated = found.se, found.too_few, found.loss
            except NoMaximumError:
                simulated = math.inf, 1.0, math.inf
            loss = self._rival(truth)[1]
            lines.append([truth.slope, truth.shape, truth.failing_at_use, *simulated, loss])
        names = ["slope", "shape", "failing_at_use", "se", "too_few", "loss", "large_sample_loss"]
        return pd.DataFrame(lines, list(cases), names, dtype=float)


def _stresses(given: Any, values: StressModel) -> Array:
    stresses = as_numbers(given, "stresses")
    if not (np.isfinite(stresses) & (stresses > values.scale.floor)).all():
        raise DataError(
            f"Stresses must be finite, and above {values.scale.floor:g}; got {listing(stresses)}."
        )
    return stresses


def _proposed(values: StressModel, n: int, stresses: Any, units: Any) -> tuple[Array, Array]:
    """Check a user's plan, and return its rising stresses and their whole units."""
    if stresses is None:
        raise DataError("units= goes with stresses=, to score a plan of your own.")
    stresses = _stresses(stresses, values)
    if not 2 <= len(np.unique(stresses)) == len(stresses) <= n or stresses.max() > values.high:
        raise DataError(
            f"stresses must be from 2 to n different values, none above high={values.high:g}; got "
            f"{listing(stresses)}."
        )
    equal = np.full(len(stresses), 1 / len(stresses))
    units = equal if units is None else as_numbers(units, "units")
    if len(units) != len(stresses) or not (units > 0).all():
        raise DataError(f"units must have a value above 0 for each of the {len(equal)} stresses.")
    if math.isclose(units.sum(), 1):
        units = whole_units(units, n)
    if (units != np.round(units)).any() or units.sum() > n:
        raise DataError(
            f"units must be whole numbers that come to at most n={n:,}, or shares that sum to 1; "
            f"got {listing(units)}."
        )
    order = np.argsort(stresses)
    return stresses[order], units[order].astype(int)


@checked_keywords
def accelerated_plan(
    n: int,
    duration: float,
    use: float,
    high: float,
    relation: str = "arrhenius",
    *,
    slope: float,
    shape: float,
    failing_at_use: float,
    p: float = 0.1,
    levels: int = 3,
    family: str = "weibull",
    stresses: Any = None,
    units: Any = None,
) -> AcceleratedPlan:
    """Choose the stresses and the units at each that best estimate a quantile of life at use.

    The low stress and the allocation minimise the large-sample variance of the log quantile, when
    every unit is run at one stress until it fails or the test ends.

    Parameters
    ----------
    n : int
        The units to test.
    duration : float
        The length of the test.
    use, high : float
        The stress in use, and the highest allowed. For "arrhenius", in degrees Celsius.
    relation : {"arrhenius", "inverse_power", "linear"}
        Log life is linear in 1 / kT, in the log of the stress, or in the stress.
    slope : float
        The activation energy in eV; the exponent of the inverse power; or the fall in log life for
        a unit of stress. The last two may have the minus sign of a fitted coefficient.
    shape : float
        The Weibull or log-logistic shape, or the lognormal's sigma.
    failing_at_use : float
        The share that would fail at use within `duration`.
    p : float, default 0.1
        The share failed at the quantile of interest: 0.1 for the B10 life.
    levels : {3, 2}
        2 gives the most precise plan. 3 gives the compromise, which can check the relation: 20% of
        the units go halfway between the others, on the relation's scale.
    family : {"weibull", "lognormal", "loglogistic"}
    stresses, units : list, optional
        A plan of your own, to be scored instead. `units` are counts, or shares that sum to 1; by
        default equal shares.

    Returns
    -------
    AcceleratedPlan
        With `stresses`, `units`, `failing` and `se`; `assess` simulates its true precision.

    References
    ----------
    Nelson and Meeker (1978), Technometrics 20, for the best plan; Meeker and Escobar (1998),
    Statistical Methods for Reliability Data, chapter 20, for the compromise.

    Examples
    --------
    >>> import survfit as sf
    >>> plan = sf.accelerated_plan(100, 2000, 40, 110, slope=0.7, shape=2, failing_at_use=1e-4)
    >>> plan.stresses.round(), plan.units
    (array([ 88.,  98., 110.]), array([50, 20, 30]))
    """
    if relation in ("power", "inverse power"):
        relation = "inverse_power"
    values = StressModel(duration, use, high, relation, slope, shape, failing_at_use, p, family)
    if levels not in (2, 3):
        raise DataError(f"levels must be 2 or 3; got {levels!r}. Give others with stresses=.")
    own = stresses is not None or units is not None
    n = whole("n", n, least=3 if own or levels == 2 else round(1 / MIDDLE_SHARE), most=MAX_UNITS)
    if own:
        (stresses, units), kind = _proposed(values, n, stresses, units), "as proposed"
    else:
        place, units = values.best(n, int(levels))
        stresses = values.stress(place)
        kind = "the best with two levels" if levels == 2 else "the three-level compromise"
    variance = float(values.variance(values.place(stresses), units))
    if not math.isfinite(variance):
        raise DataError(
            "Too few units would fail at a second stress for any estimate. Use a longer test or "
            "higher stresses, and check slope and failing_at_use."
        )
    least = float(values.variance(*values.best(int(units.sum()), 2)))
    stresses.flags.writeable = units.flags.writeable = False
    return AcceleratedPlan(
        stresses=stresses,
        units=units,
        se=math.sqrt(variance),
        efficiency=least / variance,
        kind=kind,
        values=values,
    )
