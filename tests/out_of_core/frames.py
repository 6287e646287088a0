"""Data in partitions, and the comparison of their fit with that of the pandas frame."""

import warnings
from itertools import pairwise

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

import survfit as sf
from tests.estimators.lives import lives

DATA = lives(240, seed=3).assign(w=np.arange(240) % 4, u=np.linspace(1, 3, 240))


def in_parts(data, *cuts):
    """Return a Dask frame that is cut at these rows; by default into thirds."""
    ends = [0, *(cuts or (len(data) // 3, 2 * len(data) // 3)), len(data)]
    return from_parts([data.iloc[a:b] for a, b in pairwise(ends)])


def from_parts(parts, meta=None):
    with dask.config.set({"dataframe.convert-string": False}):
        meta = parts[0].iloc[:0] if meta is None else meta
        return dd.from_map(lambda i: parts[i], range(len(parts)), meta=meta, enforce_metadata=False)


def with_warnings(call, *args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(*args, **options), sorted(str(each.message) for each in caught)


def assert_same(found, expected):
    pd.testing.assert_series_equal(found.params_, expected.params_, rtol=1e-7, atol=1e-9)
    # Either Hessian may be taken one step of 2e-7 from the maximum.
    scale = np.outer(expected.bse_, expected.bse_)
    np.testing.assert_allclose(found.cov_ / scale, expected.cov_ / scale, atol=2e-6)
    np.testing.assert_allclose(found.loglik_, expected.loglik_, rtol=1e-9)
    heads = [str(each.summary(method="wald")).split("Parameters")[0] for each in (found, expected)]
    assert heads[0] == heads[1]


def check_fit(formula, data=DATA, parts=None, cls=sf.WeibullAFT, weight=None, **options):
    """Fit both ways; return the warnings, which must be the same too."""
    frames = data, in_parts(data) if parts is None else parts
    (expected, wanted), (found, messages) = (
        with_warnings(cls(formula, **options).fit, frame, sample_weight=weight) for frame in frames
    )
    assert_same(found, expected)
    assert messages == wanted
    return messages
