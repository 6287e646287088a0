"""The statistics and their laws straight from the definitions, for tiny designs."""

import itertools
from collections import defaultdict
from fractions import Fraction

import numpy as np

import survfit as sf

TYPE2_ONLY = ["rank_sum_min", "rank_sum_expected"]
ANY_SCHEME = [
    "precedence",
    "maximal",
    "weighted",
    "weighted_maximal",
    "rank_sum_max",
    "kaplan_meier",
]
NAMES = ANY_SCHEME + TYPE2_ONLY


def names_for(removals):
    return ANY_SCHEME if any(removals[:-1]) else NAMES


def value(name, gaps, n1, removals):
    """Return a statistic of the counts of x-failures in each gap."""
    r, n2 = len(removals), len(removals) + sum(removals)
    risk = [n2 - i - sum(removals[:i]) for i in range(r)]
    weighted = [k * m for k, m in zip(risk, gaps, strict=True)]
    gap_of = [i for i, m in enumerate([*gaps, n1 - sum(gaps)]) for _ in range(m)]
    if name == "kaplan_meier":
        left = list(itertools.accumulate([1 - Fraction(1, k) for k in risk], Fraction.__mul__))
        left.append(left[-1] * (1 - Fraction(1, removals[-1])) if removals[-1] else 0)
        above = [Fraction(j + 1, n1) > 1 - left[i] for j, i in enumerate(gap_of)]
        return (sum(above[: sum(gaps)]) + sum(above)) / 2
    # Survivors of x fail before all those of y, or after; withdrawn units of y count at once.
    least = sum(j + 1 + i for j, i in enumerate(gap_of))
    most = sum(j + 1 + n2 - [*risk, 0][i] for j, i in enumerate(gap_of))
    return {
        "precedence": sum(gaps),
        "maximal": max(gaps),
        "weighted": sum(weighted),
        "weighted_maximal": max(weighted),
        "rank_sum_min": least,
        "rank_sum_max": most,
        "rank_sum_expected": (least + most) / 2,
    }[name]


def gap_law(n1, removals, lehmann=None, hazard_ratio=1.0):
    """Enumerate every order of all the lifetimes, and every choice of units to withdraw."""
    n2 = len(removals) + sum(removals)
    law = defaultdict(float)

    def withdraw(alive, seen, chance, xs):
        if len(seen) == len(removals):
            before = [sum(x < y for x in xs) for y in seen]
            law[tuple(np.diff([0, *before]).tolist())] += chance
            return
        choices = list(itertools.combinations(alive[1:], removals[len(seen)]))
        for gone in choices:
            rest = [y for y in alive[1:] if y not in gone]
            withdraw(rest, [*seen, alive[0]], chance / len(choices), xs)

    for xs in itertools.combinations(range(n1 + n2), n1):
        # Units drop out one by one with constant rates: forwards in time, or backwards.
        order = range(n1 + n2) if lehmann is None else reversed(range(n1 + n2))
        rate = {True: hazard_ratio, False: 1.0} if lehmann is None else {True: 1, False: lehmann}
        left, chance = {True: n1, False: n2}, 1.0
        for place in order:
            is_x = place in xs
            chance *= rate[is_x] * left[is_x] / sum(rate[k] * left[k] for k in left)
            left[is_x] -= 1
        withdraw([place for place in range(n1 + n2) if place not in xs], [], chance, xs)
    return law


def value_law(name, gaps_law, n1, removals):
    """Return the sorted values of a statistic and their probabilities."""
    law = defaultdict(float)
    for gaps, chance in gaps_law.items():
        law[value(name, gaps, n1, removals)] += chance
    return np.array(sorted(law.items())).T


def samples_with(gaps, n1, removals):
    """Return untied samples x and y with these counts in the gaps."""
    x = np.repeat(np.arange(len(gaps) + 1) + 0.5, [*gaps, n1 - sum(gaps)])
    return x, sf.Progressive(np.arange(1, len(gaps) + 1), removals)
