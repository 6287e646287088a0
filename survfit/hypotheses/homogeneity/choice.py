"""Which statistic and which method apply to a hypothesis and its groups."""

from survfit.exceptions import DataError, warn
from survfit.hypotheses.base import BOOTSTRAP_NOTE, check_method
from survfit.hypotheses.homogeneity.exponential import CensoredExponentialScales, ExponentialScales
from survfit.hypotheses.homogeneity.extreme_value import ExtremeValueLocations, ExtremeValueScales
from survfit.hypotheses.homogeneity.gamma import GammaScales, GammaShapes
from survfit.hypotheses.homogeneity.group_statistic import GroupStatistic
from survfit.hypotheses.homogeneity.groups import Groups
from survfit.hypotheses.homogeneity.hypothesis import Hypothesis
from survfit.hypotheses.homogeneity.likelihood_ratio import LikelihoodRatio
from survfit.inference.large_samples import HOMOGENEITY_FAILURES
from survfit.utils.limits import MANY_ROWS
from survfit.utils.options import choose, listing

_UNBALANCED = (
    "The marginal likelihood ratio is used, since the groups differ in size or censoring, and the "
    "power of adjusted_score can then fall below its size."
)

# Thiagarajah's (1992) statistics for locations and for spreads.
_CLOSED_FORMS: dict[str, tuple[type[GroupStatistic], type[GroupStatistic]]] = {
    "gamma": (GammaScales, GammaShapes),
    "weibull": (ExtremeValueLocations, ExtremeValueScales),
    "extreme_value": (ExtremeValueLocations, ExtremeValueScales),
}


def candidates(hypothesis: Hypothesis, statistic: str | None) -> list[type[GroupStatistic]]:
    """Return the classes that offer the statistic, the most specific first."""
    found: list[type[GroupStatistic]] = [LikelihoodRatio]
    if hypothesis.family is None:
        found = [ExponentialScales, CensoredExponentialScales]
    elif hypothesis.family.name in _CLOSED_FORMS:
        found.insert(0, _CLOSED_FORMS[hypothesis.family.name][hypothesis.spread])
    if statistic is None:
        return found
    subject = f"For the {hypothesis.label} {hypothesis.parameter.name}, statistic"
    choose(subject, statistic, found[0].statistics)
    return [each for each in found if statistic in each.statistics]


def choose_statistic(
    hypothesis: Hypothesis, statistic: str | None, groups: Groups, method: str = "auto"
) -> tuple[GroupStatistic, list[str]]:
    """Return the named statistic, or the default one that is valid for the groups, with notes."""

    def obstacle(kind: type[GroupStatistic]) -> str:
        """Say which groups the statistic is not valid for, if there are any."""
        marks = [kind.censoring is not None and g.censoring not in kind.censoring for g in groups]
        if not any(marks):
            return ""
        found = dict.fromkeys(g.censoring for g, mark in zip(groups, marks, strict=True) if mark)
        words = " and ".join(
            each if each == "late entry" else f"{each} censoring" for each in found
        )
        return f"is not valid under the {words} of {groups.named(marks)}"

    kinds = candidates(hypothesis, statistic)
    wanted = statistic or kinds[0].statistics[0]
    for kind in kinds:
        if not obstacle(kind):
            name = statistic or kind.statistics[0]
            note = f"The likelihood ratio is used, since {wanted} {obstacle(kinds[0])}."
            notes = [] if name == wanted else [note]
            # The adjustment is what keeps a chi-square p-value near its level.
            unasked = statistic is None and method != "asymptotic" and not groups.obstacle
            if unasked and name == "adjusted_score" and not groups.balanced:
                name, notes = "marginal_lr", [_UNBALANCED]
            return kind(hypothesis, name, groups), notes + _imbalance(hypothesis, name, groups)
    if obstacle(candidates(hypothesis, None)[-1]):
        raise DataError(
            f"A test of the {hypothesis.label} {hypothesis.parameter.name} {obstacle(kinds[-1])}: "
            "it needs the time of every failure. Use another family, such as 'weibull'."
        )
    advice = ""
    if any(group.censoring == "random" for group in groups) and kinds[0].censoring != ("complete",):
        advice = ' If the tests were stopped at failures, say so: Surv(..., censoring="failure").'
    raise DataError(
        f"The statistic {wanted!r} {obstacle(kinds[0])}; it is for "
        f"{listing(kinds[0].censoring or ())} samples. Use statistic='lr'.{advice}"
    )


def _imbalance(hypothesis: Hypothesis, statistic: str, groups: Groups) -> list[str]:
    """Point out where a score test of locations is biased: its power can be below its size."""
    failures = groups.batch.failures
    if hypothesis.spread or "score" not in statistic or failures.max() < 2 * failures.min():
        return []
    return [
        "With such unequal numbers of failures, a score test is slow to detect shorter lives in "
        'the smaller groups. statistic="lr" has power in both directions.'
    ]


def choose_method(statistic: GroupStatistic, method: str) -> tuple[str, list[str]]:
    """Return the method to use, with notes on why; refuse one that doesn't apply."""
    simulated = "monte_carlo" if statistic.pivotal else "bootstrap"
    offered = [simulated] if statistic.exact() is None else ["exact", simulated]
    offered += [] if statistic.asymptotic(None) is None else ["asymptotic"]
    if method == "auto" and "exact" not in offered and "asymptotic" in offered and large(statistic):
        note = (
            f"Every group has {HOMOGENEITY_FAILURES:,} failures or more, so nothing is simulated."
        )
        return "asymptotic", [note]
    rows = len(statistic.groups.batch.sample)
    if method == "auto" and offered[0] != "exact" and "asymptotic" in offered and rows > MANY_ROWS:
        fewest = statistic.groups.batch.failures.min()
        note = "The data are too large to be simulated quickly, so the large-sample law is used."
        if fewest < 100:
            note += f" It rejects too often with a group of {fewest:g} failures: ask for "
            note += f'method="{simulated}".'
            warn(note)
        return "asymptotic", [note]
    obstacle = statistic.groups.obstacle
    if obstacle and method != "asymptotic" and "asymptotic" in offered:
        if method != "auto":
            raise DataError(f'{obstacle} Use method="asymptotic".')
        note = f"{obstacle} The large-sample law is used, which rejects too often in small samples."
        warn(note)
        return "asymptotic", [note]
    if method == "auto":
        method = offered[0]
    elif method in ("monte_carlo", "bootstrap"):
        method = simulated
    check_method(method, offered, f"the statistic {statistic.name!r} with these groups")
    return method, [BOOTSTRAP_NOTE] if method == "bootstrap" else []


def large(statistic: GroupStatistic) -> bool:
    """Whether every group has so many failures that large-sample theory holds."""
    return bool(statistic.groups.batch.failures.min() >= HOMOGENEITY_FAILURES)
