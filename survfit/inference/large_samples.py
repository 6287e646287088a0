"""The one place where the size of the data lets a default trust large-sample theory."""

import numpy as np

from survfit.exceptions import warn
from survfit.inference.estimand import Estimand
from survfit.likelihood.fit import Fit
from survfit.utils.limits import MANY_ROWS

#: Rows times the cube of the parameters, past which the constrained fits would take minutes.
MOST_WORK = 2e10
#: A Wald limit that rests on r failures is off by up to 0.7 / sqrt(r) standard errors: here 0.05.
FEW_FAILURES = 200
#: With so many failures a parameter, Bartlett's factor is within about 2% of 1.
FAILURES_PER_PARAMETER = 80
#: That needs every row's parameters to be known as well as from so many failures, too.
FAILURES_PER_ROW = 20

#: Draws or a mixture's component that rest on fewer failures than this get a note of caution.
FEWEST_FAILURES = 10

#: The failures from which a test's default takes its large-sample law in place of a simulation: in
#: the sample of an EDF test, in every group of a test of homogeneity, and expected in every group
#: of a log-rank test.
EDF_FAILURES, HOMOGENEITY_FAILURES, LOG_RANK_FAILURES = 500, 1_000, 100


def ample(fit: Fit, size: int) -> bool:
    """Whether a likelihood ratio in so many parameters has its large-sample law."""
    enough = fit.n_events >= FAILURES_PER_PARAMETER * size
    return enough and all(failures > FAILURES_PER_ROW for failures in fit.support.values())


def too_large(fit: Fit) -> bool:
    """Whether the defaults fall back on large-sample theory, for the sake of time."""
    rows = len(fit.sample)
    many = rows > MANY_ROWS and fit.n_events > FEW_FAILURES
    return many or rows * len(fit.theta) ** 3 > MOST_WORK


def rests_on_few_failures(fit: Fit, estimand: Estimand | None = None) -> bool:
    """Whether some estimand, or else some parameter, is known less well than from `FEW_FAILURES`.

    Moving the estimand by one standard error moves the other parameters with it. With r failures
    behind it, the lives of some rows then change by about 1 / sqrt(r) of their spread. This needs
    no rows: the coordinates hold the columns' means and mean squares.
    """
    coordinates, cov = fit.coordinates, fit.cov
    transform = coordinates.transform[coordinates.free]
    gradients = transform if estimand is None else estimand.derivatives(fit.estimate)[1]
    moves = gradients @ cov
    moves = np.nan_to_num(moves / np.sqrt(np.vecdot(moves, gradients))[:, None])
    # Row 0 is each column's mean, where the design starts with an intercept.
    columns, sizes, eta = np.linalg.inv(transform), [], []
    working = coordinates.working(fit.estimate)
    for span, part in zip(coordinates.spans, coordinates.slices, strict=True):
        block, own = columns[part, part], working[span]
        eta.append(block[0] @ own[coordinates.free[span]] if block.size else own[0])
        if block.size:
            # An indicator changes its rows by its coefficient, and others by that times their sd.
            marks = np.isclose((block**2).sum(axis=0), block[0] * block[0, 0], 1e-6, 0)
            sizes.append(np.where(marks, 1.0, np.linalg.norm(block[1:], axis=0)))
            sizes[-1][0] = 0.0
        else:
            sizes.append(np.empty(0))
    units = np.repeat(fit.model.units(eta), [len(each) for each in sizes])
    changes = np.maximum(np.abs(moves), np.abs(moves @ transform.T) * np.concatenate(sizes)) / units
    return bool((changes**2 * FEW_FAILURES > 1).any())


def caution(fit: Fit, cure: str, estimand: Estimand | None = None) -> str:
    """Warn if a default fell back on large-sample theory where failures are few; return the note.

    `cure` says how to get better limits from a fit in memory.
    """
    in_memory = fit.objective.in_memory
    if (in_memory and not too_large(fit)) or not rests_on_few_failures(fit, estimand):
        return ""
    note = (
        "Some of these large-sample limits rest on few failures, as a rare level's do, and may be "
        f"far too narrow. For better ones, {cure if in_memory else 'fit a pandas frame'}."
    )
    warn(note)
    return note
