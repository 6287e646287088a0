"""What the results of planning share: they print as their summaries."""

from abc import ABC, abstractmethod

from survfit.censoring import Scheme
from survfit.utils.keywords import CheckedKeywords
from survfit.utils.report import Summary


class Result(CheckedKeywords, ABC):
    """Base of the frozen results."""

    @abstractmethod
    def summary(self) -> Summary:
        """Return a report, for text, HTML or LaTeX.

        Examples
        --------
        >>> import survfit as sf
        >>> sf.optimal_scheme(n=19, m=8).summary().facts["Withdraw"]
        '11 at failure 2'
        """

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def withdrawals_in_words(scheme: Scheme) -> str:
    """Say when units are withdrawn, as in "11 at failure 2"."""
    steps = [f"{r:,} at failure {j:,}" for j, r in enumerate(scheme.removals, start=1) if r]
    return ", ".join(steps) or "none"


def scheme_facts(scheme: Scheme) -> dict[str, str]:
    """Return the lines of a report that say how to run a test."""
    return {
        "Test": f"{scheme.n:,} units, until failure {scheme.m:,}",
        "Withdraw": withdrawals_in_words(scheme),
    }
