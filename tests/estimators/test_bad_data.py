"""Bad input gets an error that names its cause, and changes neither the data nor an earlier fit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError

import survfit as sf
from tests.estimators.lives import MIXED, lives

DATA = lives(40).set_axis(range(100, 140))
PLAIN = "Surv(t, e) ~ g + x"


def spoilt(**values):
    """Return the data with new values in row 103."""
    return DATA.assign(
        **{k: pd.Series([*DATA[k][:3], v, *DATA[k][4:]], DATA.index) for k, v in values.items()}
    )


@pytest.mark.parametrize(
    ("options", "data", "message"),
    [
        ({}, spoilt(t=-1), r"'t' is negative in row 103 \(-1.0\)"),
        ({}, spoilt(t=0, e=True), "'t' has a failure at time 0 in row 103.*left-censored"),
        ({}, spoilt(t=np.inf), "'t' is infinite in row 103.*last seen"),
        ({}, spoilt(t=">100"), r"'t' has text .* row 103 \('>100'\)"),
        ({}, spoilt(x=np.inf), "'x' is infinite .* row 103"),
        ({}, spoilt(w=-2), "'w' is negative or infinite in row 103"),
        ({}, DATA.assign(w=0), "every row has zero weight"),
        ({}, DATA.assign(e=False), "There are no failures"),
        ({}, DATA.assign(e=DATA.e & (DATA.g != "b")), "no failures at level 'b' of 'g'"),
        ({}, DATA.assign(x=7), "'x' is constant"),
        ({}, DATA.assign(g="a"), "'g' is constant"),
        ({}, DATA.assign(x=np.nan), r"No rows are left .*'x': 40"),
        ({}, DATA[:0], "no rows"),
        ({}, DATA.assign(g=[f"unit {i}" for i in range(40)]), "may be an ID"),
        ({}, DATA.assign(x=pd.Timestamp("2020")), "'x' holds dates"),
        ({}, DATA.rename(columns={"x": "X "}), "no column 'x'. Did you mean 'X '"),
        ({}, DATA.rename(columns={"lo": "x"}), "2 columns named 'x'"),
        ({}, "lives.csv", "pd.read_csv"),
        ({"formula": f"{MIXED} ~ x"}, spoilt(lo=9, hi=2), "'lo' is above 'hi' in row 103"),
        ({"formula": "Surv(entry, t, e) ~ x"}, spoilt(entry=99), "'entry' is not before.*row 103"),
        ({"formula": "Surv(lo, hi) ~ x"}, DATA, "'hi' is in the place of the event.*interval2"),
        ({"formula": "t ~ x + w + z"}, DATA.assign(z=DATA.x - DATA.w), "'z' is aliased.* 'x', 'w'"),
        ({"formula": "Surv(t, e, limit=5) ~ x"}, DATA, "past the limit"),
        ({"formula": "Surv(t, e, censoring='failure') ~ 1"}, DATA, "give limit= instead"),
        ({"formula": "Surv(t, e, type='lfet') ~ x"}, DATA, "Did you mean 'left'"),
        ({"formula": "Surv(t, evnt=e) ~ x"}, DATA, "Did you mean 'event'"),
        ({"formula": "~ x"}, DATA, "There is no response"),
        ({"missing": "raise"}, spoilt(x=np.nan), r"'x' is missing \(NaN\) in row 103"),
        ({"method": "MLE"}, DATA, "Did you mean 'mle'"),
        ({"cov_type": "robsut"}, DATA, "Did you mean 'robust'"),
        ({"cov_type": "cluster"}, DATA, "cluster="),
        ({"penalty": -1}, DATA, "penalty must be"),
        ({"scale_formula": "t ~ g"}, DATA, "no left side"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refused_fit_names_the_cause_and_changes_nothing(options, data, message):
    model = sf.WeibullAFT(PLAIN).fit(DATA)
    before, saved = (
        model.predict(DATA),
        pickle.dumps(data),
    )
    with pytest.raises(sf.DataError, match=message):
        model.set_params(**options).fit(data, sample_weight="w")
    assert pickle.dumps(data) == saved
    assert (model.predict(DATA) == before).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.predict({"x": 0, "g": "B"}), "level 'B'.*Did you mean 'b'"),
        (lambda m: m.predict({"x": 0}), "no column 'g'"),
        (lambda m: m.predict({"x": "1,5", "g": "a"}), "not a plain number"),
        (lambda m: m.predict({"x": [0, 1, 2], "g": ["a", "b"]}), "'g' has 2 rows"),
        (lambda m: m.predict_quantile(DATA, p=10), "0.1 for the B10 life"),
        (lambda m: m.predict_quantile(DATA, level=95), "write 0.95"),
        (lambda m: m.predict_quantile(DATA, levle=0.9), "Did you mean 'level'"),
        (lambda m: m.predict_survival(DATA), "Give the times"),
        (lambda m: m.predict_survival(DATA, -1), "t must be 0 or more"),
        (lambda m: m.predict_survival(DATA, 5, age=[1, 2]), "age has 2 values, for 40 rows"),
        (lambda m: m.predict_survival(DATA, np.ones(10**6)), "For one value a row"),
        (lambda m: m.confint("sigm"), "Did you mean 'sigma'"),
        (lambda m: m.confint(0.9), r"confint\(level=0.9\)"),
        (lambda m: m.confint(method="wold"), "Did you mean 'wald'"),
        (lambda m: m.fit(DATA, weights="w"), "Did you mean 'sample_weight'"),
        (lambda m: m.fit(DATA, DATA.t), "given twice"),
        (lambda m: m.set_params(penality=1), "Did you mean 'penalty'"),
        (lambda m: sf.WeibullAFT(formla="t ~ x"), "Did you mean 'formula'"),
        (lambda m: sf.WeibullAFT().fit(DATA[["x"]], DATA.t[:5]), "X has 40 rows, but y has 5"),
        (lambda m: sf.WeibullAFT().fit(None, DATA[["t", "e"]]), r"Surv\(time, event\)"),
        (lambda m: sf.ExponentialAFT(PLAIN, scale_formula="g").fit(DATA), "has no spread"),
        (
            lambda m: (
                m.set_params(formula="t ~ bs(w, df=3, degree=2)")
                .fit(DATA.assign(w=DATA.x))
                .predict({"w": 99})
            ),
            "outside the range",
        ),
    ],
)
def test_a_refused_call_names_the_cause(call, message):
    model = sf.WeibullAFT(PLAIN).fit(DATA)
    with pytest.raises(sf.DataError, match=message):
        call(model)


def test_a_fit_neither_changes_nor_shares_the_callers_arrays():
    X, y = DATA[["x", "entry"]].to_numpy(copy=True), DATA.t.to_numpy(copy=True)
    model = sf.NormalProgressive().fit(X, y)
    assert (DATA[["x", "entry"]] == X).all(axis=None)
    X[:], y[:] = 0, 1
    assert model.results_.model.loglike(model.params_) == pytest.approx(model.loglik_)


def test_an_unfitted_estimator_says_so():
    for use in (lambda m: m.params_, lambda m: m.predict(DATA), lambda m: m.summary()):
        with pytest.raises(NotFittedError, match="Call fit first"):
            use(sf.WeibullAFT(PLAIN))
