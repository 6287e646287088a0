"""The identities that every model's limits obey. `benchmarks/identities.py` tries more samples."""

import re

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import survfit as sf
from survfit.inference.options import METHODS
from tests.identities.cases import CASES, ONE, row
from tests.identities.checks import CLOSE, SHARES, Trial, ends, examine, same

pytestmark = pytest.mark.filterwarnings("ignore::survfit.SurvfitWarning")


@pytest.mark.parametrize("name", CASES)
def test_every_identity_holds(name):
    assert examine(CASES[name], 2)[:2] == ([], [])


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        ("Birnbaum-Saunders", 1),  # alpha runs to infinity just past some limits
        ("Birnbaum-Saunders", 132),
        ("Weibull, right truncation", 67),  # the correction swells where the path bends
        ("stepped stress", 26),  # two branches
    ],
)
def test_the_identities_hold_in_hard_samples(name, seed):
    assert examine(CASES[name], seed)[:2] == ([], [])


@pytest.mark.parametrize("name", CASES)
def test_the_methods_on_offer_include_the_default(name):
    trial = Trial(CASES[name], CASES[name].draw(2))
    name = trial.model.params_.index[-1]
    default = trial.model.confint(name).attrs["method"]
    for method in ("cube_root", "integrated", "fiducial"):
        try:
            trial.model.confint(name, method=method)
        except sf.DataError as error:
            offered = re.findall(r"'(\w+)'", str(error).split(".")[-2])
            assert default in offered
            assert set(offered) <= set(METHODS) - {method}
            return
    pytest.fail("No model has all of these methods.")


@pytest.mark.parametrize(
    "name", ["Weibull, five parameters", "gamma", "limited failure", "threshold", "batches"]
)
def test_a_row_alone_is_the_same_among_many(name):
    """Among them are a few of a rare level, whose limits are unlike the others'."""
    data = CASES[name].draw(3, 400).assign(x=np.linspace(-1, 1, 400), rare=np.arange(400) % 50 == 7)
    estimator = clone(CASES[name].estimator)
    model = estimator.set_params(formula=estimator.formula.replace("~", "~ x + rare +")).fit(data)
    many, some = ends(model.predict_quantile(data, 0.1, level=0.95)), [0, 7, 120, 157, 207, 399]
    assert same(many[some], ends(model.predict_quantile(data.iloc[some], 0.1, level=0.95)))


def _neutral(name):
    """Return a wrapper at its neutral setting, and its data."""
    data = CASES["gamma"].draw(4, 30)
    if name == "a step":
        rows = sf.StressProfile(start=[0, 0.1], o=[0, 1e-9]).expand(data.t, data.e, count=data.n)
        formula = "Surv(start, stop, event, id=id, count=count) ~ offset(o)"
        return sf.WeibullAFT(formula), rows
    return {
        "a threshold": sf.WeibullAFT(ONE, threshold=True, fixed={"threshold": 0}),
        "batches": sf.WeibullAFT(f"{ONE} + (1 | g)", fixed={"sd(g)": 0}),
        "a fraction": sf.LimitedFailure(ONE, fixed={"fraction": 1}),
        "AFT": sf.AFT(ONE, "weibull"),
        "one mode": sf.CompetingModes(ONE, "cause"),
    }[name], data.assign(cause="wear")


@pytest.mark.parametrize(
    "name", ["a step", "a threshold", "batches", "a fraction", "AFT", "one mode"]
)
def test_a_wrapper_at_its_neutral_setting_is_its_base(name):
    estimator, data = _neutral(name)
    models = estimator.fit(data), sf.WeibullAFT(ONE).fit(CASES["gamma"].draw(4, 30))
    at = pd.DataFrame({"o": [0.0]})
    assert models[0].loglik_ == pytest.approx(models[1].loglik_)
    for call, share in (
        (lambda each: each.predict_quantile(at, SHARES, level=0.95), 1e-4),
        (lambda each: each.predict_mean(at, level=0.95), 1e-4),
        (lambda each: each.predict_interval(at), CLOSE),
        (lambda each: each.forecast(1, at, age=0, count=5000), 0.06),  # a count is simulated
    ):
        assert same(*(ends(call(each)) for each in models), share)


@pytest.mark.parametrize("change", [0, 1e-9])
def test_steps_keep_the_generalized_gammas_refusal(change):
    lives = 100 * np.random.default_rng(0).weibull(2, 12)
    rows = sf.StressProfile(start=[0, lives.min() / 2], o=[0, change]).expand(lives)
    with pytest.raises(sf.NoMaximumError):
        sf.GeneralizedGammaAFT("Surv(start, stop, event, id=id) ~ offset(o)").fit(rows)


def test_limited_failure_keeps_the_generalized_gammas_refusal():
    lives = 100 * np.random.default_rng(0).weibull(2, 12)
    with pytest.raises(sf.NoMaximumError):
        sf.LimitedFailure("t ~ 1", "generalized_gamma", fixed={"fraction": 1}).fit({"t": lives})


def test_a_number_of_resamples_that_is_given_is_used():
    model = sf.WeibullAFT().fit(None, np.random.default_rng(3).weibull(2, 200))
    fewer, usual = (
        ends(model.predict_interval(n_resamples=n, random_state=1)) for n in (9998, 9999)
    )
    assert usual == pytest.approx(fewer, rel=3e-4)


def test_a_mixtures_anova_does_not_depend_on_the_unit():
    rng = np.random.default_rng(4)
    x = rng.normal(size=700)
    y = np.where(rng.random(700) < 0.5, 10, 16) + 0.08 * x + rng.normal(size=700)
    tables = [sf.Mixture("y ~ x", "normal").fit({"y": k * y, "x": x}).anova() for k in (1, 0.01)]
    assert tables[0]["pvalue"].iloc[-1] == pytest.approx(tables[1]["pvalue"].iloc[-1], rel=1e-4)


def test_predictions_for_a_known_batch_say_that_they_ignore_it():
    data = CASES["batches"].draw(0)
    model = clone(CASES["batches"].estimator).fit(data)
    assert "'g' is not used" in model.predict_quantile(row(data), level=0.9).attrs["note"]
    assert "not used" not in model.predict_quantile(level=0.9).attrs["note"]
