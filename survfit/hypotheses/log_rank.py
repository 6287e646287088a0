"""The log-rank test and its G-rho family, with a permutation law that allows unequal censoring."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from survfit.censoring import Sample
from survfit.exceptions import DataError, warn
from survfit.hypotheses.base import HypothesisTest
from survfit.hypotheses.inputs import MAX_GROUPS, check_units, read_samples
from survfit.hypotheses.monte_carlo import simulated_pvalue
from survfit.hypotheses.results import HypothesisResult
from survfit.inference.large_samples import LOG_RANK_FAILURES
from survfit.utils.limits import MANY_ROWS, MAX_CELLS
from survfit.utils.options import N_RESAMPLES, plural
from survfit.utils.parallel import one_blas_thread
from survfit.utils.types import Array, RandomState

# Failure times by the square of the groups, past which "auto" takes the chi-squared law.
_MOST_CELLS = 4 * MANY_ROWS
# numpy's hypergeometric sampler takes no larger urn.
_MOST_UNITS = 1e9


class RiskSets(NamedTuple):
    """Counts by failure time and group. Strata lie end to end, and each leaves nobody at risk."""

    #: Units at risk for the first time, units that fail, and survivors at risk for the last time.
    entering: Array
    failing: Array
    leaving: Array
    #: These two have one entry a time.
    stratum: Array
    weight: Array

    @property
    def at_risk(self) -> Array:
        gone = self.failing + self.leaving
        return np.maximum(np.cumsum(self.entering - gone, axis=0) + gone, 0)

    def informative(self) -> "RiskSets":
        """Drop the times after which no stratum can have two groups at risk, however permuted."""
        staying = self.at_risk - self.failing
        emptied = (staying > 0) & (self.leaving == staying)  # these leave in every permutation
        places = np.arange(len(self.weight))[:, None]
        entered = np.where(self.entering > 0, places, -1).max(axis=0)
        last = np.where(emptied & (places >= entered), places, len(places)).min(axis=0)
        return RiskSets(*(each[: np.sort(last)[-2] + 1] for each in self))


def risk_sets(cells: Sequence[tuple[int, int, Sample]], count: int, rho: float) -> RiskSets:
    """Tabulate samples, each with the number of its group and stratum, for `count` groups."""
    rows = []
    for group, stratum, sample in cells:
        entry = -np.inf if sample.entry is None else sample.entry
        columns = group, stratum, entry, sample.time, sample.failed, sample.units - sample.failed
        rows.append(np.broadcast_arrays(*columns))
    groups, strata, entry, time, failed, survived = np.concatenate(rows, axis=1)
    # One whole number orders by stratum and then by time.
    times, ranks = np.unique(np.r_[entry, time], return_inverse=True)
    start, stop = ranks.reshape(2, -1) + strata.astype(np.int64) * len(times)
    steps = np.unique(stop[failed > 0])
    if not len(steps):
        raise DataError("The log-rank test needs failures, and every unit is censored.")
    if len(steps) * count > MAX_CELLS:
        raise DataError(
            f"{len(steps):,} failure times in {count:,} groups are past the limit of "
            f"{MAX_CELLS:,} risk sets. Round the times, or merge groups."
        )
    first, last = np.searchsorted(steps, [start, stop], side="right")
    seen = first < last

    def table(step: Array, units: Array) -> Array:
        cell = (step * count + groups.astype(np.int64))[seen]
        return np.bincount(cell, units[seen], len(steps) * count).reshape(-1, count)

    counts = table(first, failed + survived), table(last - 1, failed), table(last - 1, survived)
    sets = RiskSets(*counts, steps // len(times), np.ones(len(steps)))
    return sets._replace(weight=_survival_before(sets) ** rho) if rho else sets


def _survival_before(sets: RiskSets) -> Array:
    """Return each stratum's pooled Kaplan-Meier estimate, just before each failure time."""
    factors = pd.Series(1 - sets.failing.sum(axis=1) / sets.at_risk.sum(axis=1))
    after = factors.groupby(sets.stratum).cumprod()
    before = after.groupby(sets.stratum).shift(fill_value=1.0).to_numpy()
    if (before < 1e-12).any():
        raise DataError(
            "Every unit at risk failed before later ones entered, so the Kaplan-Meier estimate "
            "falls to 0 and gives no weights. Use rho=0, or start at a later age."
        )
    return before


def _moments(at_risk: Array, failures: Array, weight: Array) -> tuple[Array, Array]:
    """Sum the hypergeometric means and covariances of the weighted failures over times.

    The axes are samples, times and, for `at_risk`, groups.
    """
    total = at_risk.sum(axis=-1)
    share = at_risk / np.where(total > 0, total, 1)[..., None]
    ties = np.where(total > 1, (total - failures) / np.where(total > 1, total - 1, 1), 0.0)
    spread = (weight**2 * failures * ties)[..., None] * share
    covariance = -np.einsum("btg,bth->bgh", spread, share, optimize=len(share) == 1)
    np.einsum("bgg->bg", covariance)[...] += spread.sum(axis=1)
    return np.einsum("bt,btg->bg", weight * failures, share), covariance


def _chi_squared(excess: Array, covariance: Array) -> tuple[Array, Array]:
    """Return each sample's quadratic form and its rank; a group may never have been at risk."""
    values, vectors = np.linalg.eigh(covariance)
    used = values > 1e-11 * np.maximum(values[:, -1:], 1e-3)
    parts = np.einsum("bg,bgh->bh", excess, vectors) ** 2 / np.where(used, values, np.inf)
    return parts.sum(axis=1), used.sum(axis=1)


def _permuted(sets: RiskSets, size: int, rng: np.random.Generator) -> Array:
    """Deal each time's failures at random among the units at risk, and return the statistics.

    Survivors then leave at their own group's observed rate. Without censoring, or with one time
    of censoring, this is the permutation of the group labels.
    """
    count, staying = sets.failing.shape[1], sets.at_risk - sets.failing
    rates = sets.leaving / np.maximum(staying, 1)
    rates[np.diff(sets.stratum, append=-1) != 0] = 1.0
    # Samples run along the last axis, where numpy is quickest.
    alive, excess = np.zeros((count, size), np.int64), np.zeros((count, size))
    covariance = np.zeros((count, count, size)).T
    steps = sets.entering.astype(np.int64), sets.failing.sum(axis=1), rates, sets.weight
    for entering, failures, rate, weight in zip(*steps, strict=True):
        alive += entering[:, None]
        others = alive.sum(axis=0)
        left = np.minimum(int(failures), others)
        mean, spread = _moments(alive.T[:, None], left[:, None], weight)
        excess -= mean.T
        covariance += spread
        for group, units in enumerate(alive):
            others -= units
            if group == count - 1:
                dealt = left
            elif failures == 1:
                dealt = left * (rng.random(size) * (units + others) < units)
            else:
                dealt = rng.hypergeometric(units, others, left)
            left = left - dealt
            excess[group] += weight * dealt
            units -= dealt
            if rate[group]:
                units -= rng.binomial(units, rate[group])
    return _chi_squared(excess.T, covariance)[0]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LogRankResult(HypothesisResult):
    """What `LogRankTest.test` returns: a `HypothesisResult` with each group's failures.

    Attributes
    ----------
    observed, expected : Series
        Each group's failures, and those expected if all groups had one hazard. Both are weighted
        unless `rho` is 0.
    df : int
        The degrees of freedom of the statistic's large-sample law.

    Examples
    --------
    >>> import survfit as sf
    >>> sf.LogRankTest().test([1, 2, 3], [4, 5, 6]).expected.round(2).tolist()
    [1.15, 4.85]
    """

    observed: pd.Series
    expected: pd.Series
    df: int


class LogRankTest(HypothesisTest):
    """Test whether two or more groups have the same lifetime distribution, whatever it is.

    The statistic is the chi-square of R's ``survdiff``. Right censoring of any kind, counts and
    late entry are taken.

    Parameters
    ----------
    rho : float, default 0
        Each failure is weighted by the pooled Kaplan-Meier estimate to this power. 0 is the
        log-rank test; 1 is Peto and Peto's test, which stresses early failures.
    method : {"auto", "permutation", "asymptotic"}, default "auto"
        "auto" permutes unless every group expects 100 failures, and then takes the chi-squared
        law, as ``survdiff`` always does. "monte_carlo" is another name for "permutation".
    n_resamples : int, default 9999
        The number of permutations. Left alone with "auto", it is lowered where they are slow.
    random_state : int or numpy generator, optional
        Without one, the same data always give the same p-value.
    n_jobs, progress : optional
        The number of joblib workers, and whether to show a progress bar.

    Notes
    -----
    With U the groups' weighted observed less expected failures, and V their hypergeometric
    covariance, both summed over failure times and strata, the statistic is ``U' V^- U``.

    Shuffling the labels would take the groups' censoring to be alike. So the failures at each time
    are dealt at random among the units then at risk, while units enter as they did and leave at
    their own group's Kaplan-Meier rate of censoring. This conditions on the follow-up, in the
    manner of Heinze, Gnant and Schemper (2003). It is exact for complete samples and for one
    common time of censoring, and approximate otherwise.

    References
    ----------
    Mantel (1966), Cancer Chemotherapy Reports 50, 163-170.

    Harrington and Fleming (1982), Biometrika 69, 553-566.

    Heinze, Gnant and Schemper (2003), Biometrics 59, 1151-1157.

    Examples
    --------
    >>> import survfit as sf
    >>> cable = sf.datasets.load("cable_insulation")
    >>> result = sf.LogRankTest().test("TypeII(hours, n) ~ type", data=cable)
    >>> result.df, result.method
    (1, 'permutation')
    """

    _methods = ("auto", "permutation", "monte_carlo", "asymptotic")

    def __init__(
        self,
        rho: float = 0.0,
        *,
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
        if not isinstance(self.rho, int | float | np.number) or not np.isfinite(self.rho):
            raise DataError(f"rho must be a finite number, such as 0 or 1; got {self.rho!r}.")

    @one_blas_thread
    def test(
        self, *samples: Any, data: Any = None, strata: str | Sequence[str] | None = None
    ) -> LogRankResult:
        """Test the groups.

        Parameters
        ----------
        *samples
            One response or array a group, a dict of them, or a formula "response ~ group".
        data : DataFrame, optional
            The formula's columns.
        strata : str or list of str, optional
            Columns of `data`. Groups are compared only among rows that agree in these.

        Returns
        -------
        HypothesisResult
            It also has each group's `observed` and `expected` failures, and `df`.

        Examples
        --------
        >>> import survfit as sf
        >>> result = sf.LogRankTest().test([1, 2, 3], [4, 5, 6])
        >>> round(result.statistic, 3), round(result.pvalue, 1)
        (5.052, 0.1)
        """
        self._check()
        labels, cells = _read_cells(samples, data, strata)
        sets = risk_sets(cells, len(labels), self.rho)
        at_risk, failures = sets.at_risk[None], sets.failing.sum(axis=1)[None]
        expected, covariance = _moments(at_risk, failures, sets.weight)
        observed = sets.weight @ sets.failing
        (value,), (df,) = _chi_squared(observed - expected, covariance)
        if not df:
            raise DataError(
                "The groups can't be compared: no failure left a survivor while two of them were "
                "at risk" + ("." if strata is None else " in one stratum. Use wider strata.")
            )
        unweighted = _moments(at_risk, failures, np.ones(1))[0] if self.rho else expected
        outcome, notes = self._pvalue(sets, float(value), int(df), unweighted.min())
        if df < len(labels) - 1:
            notes.append(
                f"Some groups were never at risk with the others at a failure, so the {len(labels)}"
                f" groups give only {df} degree{plural(df)} of freedom."
            )
        units = np.bincount([c[0] for c in cells], [c[2].units.sum() for c in cells])
        index = pd.Index(labels, name="group", tupleize_cols=False)
        counts = {"units": units, "observed": observed}
        counts = {name: n if (n % 1).any() else n.astype(np.int64) for name, n in counts.items()}
        table = pd.DataFrame(counts | {"expected": expected[0]}, index)
        facts = {"Null hypothesis": "all groups have the same lifetime distribution"}
        if strata is not None:
            facts["Null hypothesis"] += " within each stratum"
            facts["Strata"] = f"{len({stratum for _, stratum, _ in cells}):,}"
        return LogRankResult(
            title=f"Log-rank test: {len(labels)} groups",
            statistic=float(value),
            statistic_name=f"G-rho, rho = {self.rho:g}" if self.rho else "log-rank",
            facts=facts | {"Degrees of freedom": str(df)},
            tables={"Weighted failures" if self.rho else "Failures": table},
            notes=tuple(notes),
            observed=table["observed"],
            expected=table["expected"],
            df=int(df),
            **outcome,
        )

    def _pvalue(
        self, sets: RiskSets, value: float, df: int, least_expected: float
    ) -> tuple[dict[str, Any], list[str]]:
        limit = {"method": "asymptotic", "pvalue": float(stats.chi2.sf(value, df))}
        if self.method == "asymptotic":
            return limit, []
        if self.method == "auto" and least_expected >= LOG_RANK_FAILURES:
            return limit, [
                f"Every group expects {LOG_RANK_FAILURES} failures or more, so the p-value is from "
                "the chi-squared law."
            ]
        if any((each % 1).any() for each in sets[:3]) or sets.entering.sum() >= _MOST_UNITS:
            obstacle = "Only whole units, and fewer than a billion, can be permuted."
            if self.method != "auto":
                raise DataError(f'{obstacle} Use method="asymptotic".')
            note = f"{obstacle} The chi-squared law is used, which can reject too often."
            warn(note)
            return limit, [note]
        simulator = replace(self._simulator(), seeded=self.random_state is not None)
        count = sets.failing.shape[1]
        sets = sets.informative()
        if simulator.budgeted and len(sets.weight) * count**2 > _MOST_CELLS:
            note = (
                "The data are too large to be permuted quickly. The chi-squared law is used, which "
                f"can reject too often, as a group expects only {least_expected:.3g} failures. To "
                'permute, ask for method="permutation".'
            )
            warn(note)
            return limit, [note]
        draws = np.where(sets.failing.sum(axis=1) > 1, 0.25, 0.1) + count / 200
        simulator = simulator.for_pvalue(value, count * draws.sum() + count**2 / 5)
        null = simulator.run(lambda size, rng: _permuted(sets, size, rng), count, count**2 // 4)
        # Rounding error must not put a statistic of 0 above the permutations that tie with it.
        found = simulated_pvalue(value if value > 1e-12 else 0.0, null)
        return {"method": "permutation", **found}, []


def _read_cells(
    samples: Sequence[Any], data: Any, strata: str | Sequence[str] | None
) -> tuple[list[Hashable], list[tuple[int, int, Sample]]]:
    """Return the groups' labels, and each sample with the numbers of its group and stratum."""
    formula = samples[0] if samples and isinstance(samples[0], str) else None
    if formula and re.search(r"\bstrata\(", formula):
        raise DataError('Give the strata by name, as in test(formula, data=frame, strata="site").')
    several = isinstance(strata, list | tuple)
    names = [] if strata is None else list(strata) if several else [strata]
    if names:
        if formula is None or not all(isinstance(name, str) for name in names):
            raise DataError(
                "strata= names columns of the data of a formula, as in "
                'test("Surv(t, e) ~ group", data=frame, strata="site").'
            )
        names = list(dict.fromkeys(names))
        samples = [formula + "".join(f" + (Q({name!r}))" for name in names), *samples[1:]]
    responses = read_samples(samples, data, MAX_GROUPS, len(names))
    check_units(responses)
    groups: dict[Hashable, int] = {}
    levels: dict[Hashable, int] = {}
    cells = []
    for label, response in responses.items():
        key = label if isinstance(label, tuple) else (label,)
        group, level = key[: len(key) - len(names)], key[len(key) - len(names) :]
        label = label if not names else group[0] if len(group) == 1 else group
        sample = response.sample()
        if sample.between is not None:
            raise DataError(
                f"The log-rank test needs the time of every failure, but group {label!r} has left- "
                "or interval-censored data. Compare the groups within a family, with "
                "HomogeneityTest or a regression's anova()."
            )
        numbers = groups.setdefault(label, len(groups)), levels.setdefault(level, len(levels))
        cells.append((*numbers, sample))
    if not 2 <= len(groups) <= MAX_GROUPS:
        raise DataError(
            f"The log-rank test takes from 2 to {MAX_GROUPS:,} groups; got {len(groups):,}. Give "
            'one sample a group, as in test(a, b), or a formula: test("Surv(t, e) ~ group", '
            "data=frame)."
        )
    return list(groups), cells
