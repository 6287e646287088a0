"""Put a scheme into words, for the reports of plans."""

from survfit.censoring import Scheme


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
