"""The two samples of Mondal and Kundu, section 6.2, from the data of Proschan (1963)."""

import numpy as np

import survfit as sf
from survfit.censoring.joint import draw_joint

# Their z = 1 is line A, which is "A" here so that it sorts first.
SCHEME_1 = sf.JointProgressive(
    [1, 4, 5, 13, 15, 16, 22, 36, 80, 97], list("BBAAABAABB"), [14] + [0] * 8, 24
)
SCHEME_2 = sf.JointProgressive(
    [1, 3, 4, 5, 5, 13, 14, 31, 44, 51], list("BABAAAABAB"), [2] * 7 + [0, 0], 24
)


def fit(sample, method="mle"):
    return sf.JointWeibull(method=method).fit(None, sample)


def fitted_draws(removals, shape, rates, size, seed):
    """Yield fits of simulated tests in which both lines had a failure."""
    scheme = sf.Scheme(removals)
    y, lines = draw_joint(scheme, shape, np.log(rates), size, np.random.default_rng(seed))
    for time, line in zip(np.exp(y), lines, strict=True):
        if 0 < line.sum() < len(line):
            yield fit(sf.JointProgressive(time, line, scheme, scheme.n))
