"""A program written against a release keeps working, and what it pickled opens whole.

The records here are of past releases. If a test fails, mend the package and not the record.
"""

import dataclasses
import inspect
import json
import pickle
import pkgutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import survfit as sf
from survfit.estimators.storage import FORMAT_VERSION
from tests.released import record
from tests.released.frechet import FrechetAFT

HERE = Path(__file__).parent
RELEASED = {path.stem: json.loads(path.read_text()) for path in HERE.glob("interface_*.json")}
SAVED = {
    (path.stem, name): each
    for path in sorted({*HERE.glob("format_?.pickle"), *HERE.glob("format_*_at_*.pickle")})
    for name, each in pickle.loads(path.read_bytes()).items()
}


def breaks(old, new):
    """Return the ways in which a call that suited the `old` parameters may fail on the `new`."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    found = []
    for place, (name, kind, default) in enumerate(old):
        if name not in now:
            found.append(f"{name} is gone")
        elif (
            kind != "KEYWORD_ONLY" and not kind.startswith("VAR") and now[name][:2] != (place, kind)
        ):
            found.append(f"{name} has moved")
        # A method that missed its level may give way to the calibrated choice.
        elif default not in (None, now[name][2]) and (name, now[name][2]) != ("method", "'auto'"):
            found.append(f"{name} has another default")
    added = [each for each in new if each[0] not in {name for name, *_ in old}]
    needed = [name for name, kind, default in added if default is None and "VAR" not in kind]
    return found + [f"{name} is new and required" for name in needed]


def test_every_format_has_pickles_on_record():
    recorded = {int(stem.split("_")[1]) for stem, _ in SAVED}
    assert recorded == set(range(1, FORMAT_VERSION + 1))


def test_the_guard_sees_each_kind_of_break():
    old = record.parameters(lambda a, b=1, *, c=2: None)
    assert not breaks(old, record.parameters(lambda a, b=1, *, d=0, c=2: None))
    for changed in (
        lambda a, b=1: None,
        lambda a, *, b=1, c=2: None,
        lambda a, d=0, b=1, *, c=2: None,
        lambda a, b=3, *, c=2: None,
        lambda a, b=1, *, c=2, d: None,
    ):
        assert breaks(old, record.parameters(changed))


@pytest.mark.parametrize("release", RELEASED)
def test_every_released_name_and_signature_stands(release):
    problems = {}
    for path, old in RELEASED[release].items():
        owner, name = path.rsplit(".", 1)
        owner = pkgutil.resolve_name(owner)
        if inspect.isclass(owner) and dataclasses.is_dataclass(owner) and not hasattr(owner, name):
            fields = [each.name for each in dataclasses.fields(owner)]
            problems[path] = [] if name in fields else ["gone"]
        elif not hasattr(owner, name):
            problems[path] = ["gone"]
        elif old is not None:
            problems[path] = breaks(old, record.parameters(getattr(owner, name)) or [])
    assert {path: found for path, found in problems.items() if found} == {}


def test_a_family_written_for_the_first_release_still_works():
    hours = sf.datasets.load("bearings")["hours"]
    model = FrechetAFT().fit(None, hours)
    assert np.isclose(model.loglik_, model.distribution().logpdf(hours).sum())
    assert "Frechet" in str(model.summary())


@pytest.mark.filterwarnings("ignore:.*coded 1/2")
@pytest.mark.parametrize(("version", "name"), SAVED)
def test_a_released_pickle_opens_whole(version, name):
    saved, expected = SAVED[version, name]
    model = pickle.loads(saved)
    for each in (model, pickle.loads(pickle.dumps(model))):
        found = record.answers(each, name)
        if name == "further: right truncation":
            # The recorded residuals are wrong: they lack the log chance of failing by the age.
            data = record.table()
            found["residuals"] -= each.distribution(data).logcdf(data.t + 9 * data.u)
        for key, values in expected.items():
            assert_allclose(found[key], values, rtol=1e-6, atol=1e-10, err_msg=key)
    assert str(each.summary(method="wald")) == str(model.summary(method="wald"))


def test_released_pickles_of_the_special_estimators_open():
    saved = pickle.loads((HERE / "format_1_basic.pickle").read_bytes())
    assert len(saved) == 11
    for model, new, expected in saved:
        for each in (model, pickle.loads(pickle.dumps(model))):
            frame = each.predict_quantile(new, 0.1, level=0.9, method="wald")
            assert_allclose([*frame.to_numpy().ravel(), each.loglik_], expected, rtol=1e-7)
        assert str(each.summary(method="wald")) == str(model.summary(method="wald"))


def test_a_hypothesis_test_pickled_with_1e0a344_keeps_its_default_resamples():
    stored = (
        b"ccopy_reg\n_reconstructor\np0\n(csurvfit.hypotheses.log_rank\nLogRankTest\np1\n"
        b"c__builtin__\nobject\np2\nNtp3\nRp4\n(dp5\nVrho\np6\nF0.0\nsVmethod\np7\nVauto\np8\n"
        b"sVn_resamples\np9\ng0\n(csurvfit.hypotheses.base\n_Unset\np10\nc__builtin__\nlong\np11\n"
        b"I9999\ntp12\nRp13\nsVrandom_state\np14\nNsVn_jobs\np15\nNsVprogress\np16\nNsb."
    )
    opened, new = pickle.loads(stored), sf.LogRankTest()
    assert opened.get_params() == new.get_params()
    assert type(opened.n_resamples) is type(new.n_resamples)


def test_stored_fits_with_a_prior_and_systems_open():
    """A posterior is drawn again on opening, from quasi-random points that scipy may change."""
    saved = pickle.loads((HERE / "format_3_decisions.pickle").read_bytes())
    assert len(saved) == 4
    for model, new, expected in saved:
        found = model.predict_quantile(new, 0.1, level=0.9).to_numpy().ravel()
        assert_allclose(found, expected, rtol=5e-3)
