"""Responses with one row for each failure that a planned life test saw."""

from typing import Any

import numpy as np
import pandas as pd

from survfit.censoring.responses.columns import as_numbers, as_series, is_missing, name_of, rows_at
from survfit.censoring.responses.response import Response
from survfit.censoring.sample import Sample
from survfit.exceptions import DataError
from survfit.utils.labels import warn_of_near_twins
from survfit.utils.types import Array


class LifeTest(Response):
    """Base of the failure-censored responses, whose rows depend on one another."""

    independent = False
    failure_censored = True

    def __init__(self, time: Any, unit: str | None, test: Any = None) -> None:
        super().__init__(time, unit)
        if not len(self):
            raise DataError(f"{self.kind} has no failures: {self.names['time']!r} is empty.")
        self._require("time", np.isfinite(self.columns["time"]), "a finite time")
        if test is not None:
            labels = as_series(test, "test")
            codes, names = pd.factorize(labels)
            warn_of_near_twins(names, name_of(labels, "test"))
            self._add_column("test", test, codes)
            self._require("test", ~is_missing(labels), "a label")

    def _require(self, key: str, good: Array, what: str, values: Any = None) -> None:
        self.refuse(
            ~good,
            f"{self.kind} needs {what} for every failure, but {self.names[key]!r} has none",
            "A row can't be left out, since that would change the scheme.",
            values,
        )

    def _add_whole(self, key: str, source: Any, least: int) -> Array:
        """Read and keep a column of whole numbers."""
        values = self._add_column(key, source, as_numbers(source, name_of(source, key)))
        good = np.isfinite(values) & (values == np.floor(values)) & (values >= least)
        self._require(key, good, f"a whole number from {least} on", values)
        return values

    def _per_test(self, key: str, tests: Array) -> Array:
        """Return a column that describes whole tests, after checking that it does."""
        values = self.columns[key]
        first = np.unique(tests, return_index=True, return_inverse=True)
        self.refuse(
            values != values[first[1]][first[2]],
            f"{self.names[key]!r} changes within one life test",
            "Rows with equal covariates form one test. Add what tells the tests apart to the "
            "formula, or label them with test=.",
            values,
        )
        return values

    def _whole_weights(self, weights: Array | None) -> Array:
        """Return the number of times that each row counts."""
        if weights is None:
            return np.ones(len(self))
        self.refuse(
            weights != np.floor(weights),
            f"A weight repeats a row of {self.kind}, but is not a whole number",
            values=weights,
        )
        return weights


def _ends(tests: Array, *keys: Array) -> tuple[Array, Array, Array]:
    """Sort rows by test, then by `keys`; mark each test's first and last row in that order."""
    order = np.lexsort((*keys[::-1], tests))
    change = np.diff(tests[order]) != 0
    return order, np.r_[True, change], np.r_[change, True]


class TypeII(LifeTest):
    """The first failures of `n` units, with the test stopped at the last of them.

    Parameters
    ----------
    time : array-like
        The failure times, in any order.
    n : int or array-like
        The units on test. In a regression, rows with equal covariates form one test.
    test : array-like, optional
        Labels of separate tests that the covariates don't tell apart.
    unit : str, optional
        The unit for timedeltas, as in `Surv`.

    Examples
    --------
    >>> import survfit as sf
    >>> sf.WeibullAFT().fit(None, sf.TypeII([12.0, 31.0, 40.0, 58.0], n=10)).n_events_
    4
    """

    def __init__(self, time: Any, n: Any, *, test: Any = None, unit: str | None = None) -> None:
        super().__init__(time, unit, test)
        self._add_whole("n", n, 1)

    def sample(self, weights: Array | None = None, groups: Array | None = None) -> Sample:
        time, tests, failed = self.columns["time"], self.tests(groups), self._whole_weights(weights)
        n, failures = self._per_test("n", tests), np.bincount(tests, failed)[tests]
        over = failures > n
        if over.any():
            first = np.argmax(over)
            raise DataError(
                f"TypeII has more failures ({failures[first]:.0f}) than units "
                f"(n = {n[first]:.0f}) in the test of {rows_at(tests == tests[first], self.labels)}"
                ". Rows with equal covariates form one test, unless test= labels them."
            )
        order, _, last = _ends(tests, time)
        survived = np.zeros(len(self))
        survived[order[last]] = (n - failures)[order[last]]
        return Sample(time, failed, survived).pruned()


class Progressive(LifeTest):
    """A progressive Type-II sample: at each failure, some survivors are withdrawn at random.

    Parameters
    ----------
    time : array-like
        The failure times, in any order.
    removed : array-like
        The units withdrawn at each failure. The last failure takes all that were left.
        Among tied failures, withdrawals are taken to come as late as they can: in rising order,
        and those of a weighted row all at the last of its failures.
    n : int or array-like, optional
        The units on test. If given, the removals are checked against it.
    unseen : int or array-like, default 0
        For a general progressive sample, the failures that came before the first one seen.
    test, unit
        As in `TypeII`.

    Examples
    --------
    >>> import survfit as sf
    >>> data = sf.datasets.load("fluid_progressive")
    >>> model = sf.WeibullAFT("Progressive(minutes, removed, n=19) ~ 1").fit(data)
    >>> model.params_.round(3).to_dict()
    {'Intercept': 2.222, 'sigma': 1.026}
    """

    def __init__(
        self,
        time: Any,
        removed: Any,
        n: Any = None,
        *,
        unseen: Any = 0,
        test: Any = None,
        unit: str | None = None,
    ) -> None:
        super().__init__(time, unit, test)
        self._add_whole("removed", removed, 0)
        self._add_whole("unseen", unseen, 0)
        if n is not None:
            self._add_whole("n", n, 1)

    def sample(self, weights: Array | None = None, groups: Array | None = None) -> Sample:
        time, tests, failed = self.columns["time"], self.tests(groups), self._whole_weights(weights)
        survived, unseen = failed * self.columns["removed"], self._per_test("unseen", tests)
        if "n" in self.columns:
            n, total = self._per_test("n", tests), np.bincount(tests, failed + survived)[tests]
            wrong = total + unseen != n
            if wrong.any():
                first = np.argmax(wrong)
                raise DataError(
                    f"The removals don't add up: failures and {self.names['removed']!r} come to "
                    f"{(total + unseen)[first]:.0f} units, but n = {n[first]:.0f}, in the test of "
                    f"{rows_at(tests == tests[first], self.labels)}. The last failure's removal "
                    "must take all the units that were left."
                )
        order, first_row, _ = _ends(tests, time, survived)
        between = np.zeros(len(self))
        between[order[first_row]] = unseen[order[first_row]]
        return Sample(time, failed, survived, between, np.full(len(self), -np.inf)).pruned()


class MultiplyTypeII(LifeTest):
    """A multiply Type-II sample: only some of the order statistics of `n` units were seen.

    Parameters
    ----------
    time : array-like
        The failure times that were seen.
    rank : array-like
        The place of each among all `n` lifetimes, from 1.
    n, test, unit
        As in `TypeII`.

    Examples
    --------
    >>> import survfit as sf
    >>> sample = sf.MultiplyTypeII([11.0, 13.5, 19.4, 24.0], rank=[2, 3, 7, 8], n=10)
    >>> sf.WeibullAFT().fit(None, sample).n_events_
    8
    """

    def __init__(
        self, time: Any, rank: Any, n: Any, *, test: Any = None, unit: str | None = None
    ) -> None:
        super().__init__(time, unit, test)
        ranks, units = self._add_whole("rank", rank, 1), self._add_whole("n", n, 1)
        self.refuse(
            ranks > units,
            f"{self.names['rank']!r} is out of range",
            "Ranks run from 1 to n.",
            ranks.astype(int),
        )

    def sample(self, weights: Array | None = None, groups: Array | None = None) -> Sample:
        if weights is not None and (weights != 1).any():
            raise DataError("MultiplyTypeII takes no weights: each row is one order statistic.")
        time, rank, tests = self.columns["time"], self.columns["rank"], self.tests(groups)
        n, name = self._per_test("n", tests), self.names["rank"]
        order, first, last = _ends(tests, rank)
        back = np.argsort(order)
        lower = np.where(first, -np.inf, np.roll(time[order], 1))[back]
        gap = rank - np.where(first, 0, np.roll(rank[order], 1))[back] - 1
        self.refuse(gap < 0, f"{name!r} is repeated", "Give tied times successive ranks.", rank)
        self.refuse(
            time < lower,
            f"{name!r} is out of step with {self.names['time']!r}: a higher rank has an "
            "earlier time",
            values=time,
        )
        tied = time == lower  # the failures between two equal times are known exactly
        survived = np.where(last[back], n - rank, 0.0)
        return Sample(time, 1 + gap * tied, survived, gap * ~tied, lower).pruned()
