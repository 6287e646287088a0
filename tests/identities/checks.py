"""What the default limits of every model must obey in every sample. No check needs an oracle.

Each check is given a `Trial`, and returns whether its identity holds. A result that warns has said
that it can't be relied on, and is excused.
"""

import warnings
from functools import cached_property

import numpy as np
from sklearn.base import clone

import survfit as sf
from tests.identities.cases import TIMES, row

SHARES = np.array([0.02, 0.1, 0.3, 0.5, 0.7])
#: Limits are the same if they differ by under 0.05 standard errors, as a share of a 95% interval.
CLOSE = 0.05 / 3.92


def ends(frame):
    return frame[["lower", "upper"]].to_numpy(float)


@np.errstate(all="ignore")
def same(found, wanted, share=CLOSE):
    """Whether two arrays of intervals agree, on the log scale where they are positive."""
    positive = (np.minimum(found, wanted) >= 0).all(axis=1, keepdims=True)
    found, wanted = (np.where(positive, np.log(each), each) for each in (found, wanted))
    width = np.nan_to_num(np.diff(wanted), nan=1.0, posinf=1.0)
    return bool(((found == wanted) | (np.abs(found - wanted) <= share * width)).all())


class Trial:
    """One sample of a case, its fit, and the limits that several checks share."""

    def __init__(self, case, data):
        self.case, self.data = case, data
        self.model = clone(case.estimator).fit(data)
        self.at = row(data)[["g"]] if isinstance(self.model, sf.JointWeibull) else row(data)

    def quantiles(self, p, level=0.95, **options):
        return ends(self.model.predict_quantile(self.at, p, level=level, **options))

    @cached_property
    def lives(self):
        return self.quantiles(SHARES)

    @cached_property
    def tables(self):
        return self.model.summary().tables


def rewritten(data, unit):
    """Return the same units as single rows, in another order and other units, and relabelled."""
    rows = data.loc[data.index.repeat(data["n"])].assign(n=1)
    if "id" in rows:
        rows["id"] = 2 * rows["id"] + rows.groupby(level=0).cumcount()
    if "x" in rows:
        rows["x"] = 40 * rows["x"]
    if "g" in rows and "r" not in rows:
        rows["g"] = "the " + rows["g"]
    times = rows.columns.intersection(TIMES)
    rows[times] *= unit
    return rows.sample(frac=1, random_state=0).reset_index(drop=True)


def how_the_data_are_written_does_not_matter(trial):
    model, at = clone(trial.case.estimator).fit(rewritten(trial.data, 1000)), trial.at
    if "x" in at:
        at = rewritten(at.assign(n=1), 1000)
    return same(ends(model.predict_quantile(at, SHARES, level=0.95)) / 1000, trial.lives)


def limits_of_quantiles_and_of_survival_invert(trial):
    usable = np.isfinite(trial.lives) & (trial.lives > 0)
    if not (trial.case.inverts and usable.any()):
        return True
    rows, sides = np.nonzero(usable)
    found = ends(trial.model.predict_survival(trial.at, trial.lives[usable], level=0.95))
    wanted = np.array(found)
    wanted[np.arange(len(rows)), sides] = 1 - SHARES[rows]
    with np.errstate(divide="ignore"):
        return same(-np.log(found[:, ::-1]), -np.log(wanted[:, ::-1]))


def limits_rise_with_p(trial):
    return bool((trial.lives[1:] >= trial.lives[:-1]).all())


def a_higher_level_gives_wider_limits(trial):
    wide, narrow = trial.quantiles(SHARES[[1, 3]], 0.99), trial.lives[[1, 3]]
    return bool((wide[:, 0] <= narrow[:, 0]).all() and (wide[:, 1] >= narrow[:, 1]).all())


def two_bounds_asked_alone_make_the_interval(trial):
    lower, upper = (trial.quantiles(0.5, 0.975, alternative=a) for a in ("greater", "less"))
    return same(np.c_[lower[:, 0], upper[:, 1]], trial.lives[[3]])


def p_values_agree_with_the_limits(trial):
    table = trial.tables["Parameters"]
    if "pvalue" not in table:
        return True
    table = table[table["pvalue"].notna() & ~table.index.str.startswith("sd(")]
    excluded = (table["lower"] > 0) | (table["upper"] < 0)
    return bool(((table["pvalue"] < 0.05) == excluded)[abs(table["pvalue"] - 0.05) > 1e-3].all())


def the_mean_is_no_less_than_the_restricted_mean(trial):
    until = trial.data["t"][np.isfinite(trial.data["t"])].max()
    part = ends(trial.model.predict_mean(trial.at, until=until, level=0.95))
    if "Life" in trial.tables:
        whole = ends(trial.tables["Life"].loc[["mean"]])
    else:
        whole = ends(trial.model.predict_mean(trial.at, level=0.95))
    return same(np.maximum(whole, part), whole) or not trial.case.inverts


def the_method_that_is_reported_gives_the_same_limits(trial):
    found = trial.model.predict_quantile(trial.at, 0.1, level=0.95)
    return same(trial.quantiles(0.1, method=found.attrs["method"], random_state=0), ends(found))


CHECKS = [
    how_the_data_are_written_does_not_matter,
    limits_of_quantiles_and_of_survival_invert,
    limits_rise_with_p,
    a_higher_level_gives_wider_limits,
    two_bounds_asked_alone_make_the_interval,
    p_values_agree_with_the_limits,
    the_mean_is_no_less_than_the_restricted_mean,
    the_method_that_is_reported_gives_the_same_limits,
]


def _heard(call):
    """Return a call's result, and whether it warned of anything but an infinite mean."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("always", sf.SurvfitWarning)
        result = call()
    return result, any("the mean is infinite" not in str(each.message) for each in caught)


def examine(case, seed, checks=CHECKS):
    """Return the checks that a sample fails in silence and with a warning, and if it warned.

    Raises `NoMaximumError` for a sample with no fit.
    """
    trial = _heard(lambda: Trial(case, case.draw(seed)))[0]
    doubtful, silent, excused = _heard(lambda: trial.lives)[1], [], []
    noisy = doubtful
    for check in checks:
        holds, warned = _heard(lambda check=check: check(trial))
        if not holds:
            (excused if warned or doubtful else silent).append(check.__name__)
        noisy |= warned
    return silent, excused, noisy
