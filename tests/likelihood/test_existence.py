"""A likelihood without a maximum gives no numbers, and its error names the right cause."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import survfit as sf
from tests.estimators.lives import ALL, WITH_SPREAD, lives
from tests.likelihood.existence_oracle import draw, verdict

BLAME = {
    "location": "no failures|every unit is left-censored|coefficients of",
    "collapse": "the model can match",
    "spread": "inspected once",
}
BOUNDS = 'Surv(lower, upper, type="interval2")'


@pytest.mark.parametrize(
    ("cls", "error", "count"),
    [
        (sf.WeibullAFT, "extreme", 30),
        (sf.LogNormalAFT, "normal", 25),
        (sf.LogLogisticAFT, "logistic", 25),
        (sf.ExponentialAFT, None, 25),
    ],
)
def test_random_small_samples_agree_with_a_linear_program(cls, error, count):
    rng, seen = np.random.default_rng(list(cls.__name__.encode())), Counter()
    for _ in range(count):
        data, right, design = draw(rng)
        with np.errstate(all="ignore"):
            expected = verdict(data, design, error)
        seen[expected] += 1
        if expected == "exists":
            assert np.isfinite(cls(f"{BOUNDS} ~ {right}").fit(data).bse_).all()
        elif expected is not None:
            with pytest.raises(sf.NoMaximumError, match=BLAME[expected]):
                cls(f"{BOUNDS} ~ {right}").fit(data)
    assert min(seen["exists"], seen["location"]) >= 3


@pytest.mark.parametrize("cls", ALL)
def test_separation_names_only_the_column_at_fault(cls):
    data = lives(16).assign(kv=lambda d: np.where(d.e | (d.index < 8), 40, 30), x=np.sin(range(16)))
    data.loc[12:, ["e", "kv"]] = False, 30
    with pytest.raises(sf.NoMaximumError, match="coefficients of 'kv' run to infinity"):
        cls("Surv(t, e) ~ x + kv + w").fit(data)


def test_separation_is_found_among_many_rows():
    rng = np.random.default_rng(0)
    X, failed = rng.normal(size=(3000, 3)), np.arange(3000) < 2
    X[:, 1] = np.where(failed, 0, np.abs(X[:, 1]))
    with pytest.raises(sf.NoMaximumError, match="coefficients of 'x1' run"):
        sf.ExponentialAFT().fit(X, sf.Surv(rng.random(3000), failed))


@pytest.mark.parametrize("cls", WITH_SPREAD)
@pytest.mark.parametrize(
    ("response", "message"),
    [
        (sf.Surv([5.0, 5.0, 5.0]), "match the failures exactly"),
        (sf.Surv([2.0, 3.0, 5.0], [0, 0, 1]), "match the failures exactly"),
        (sf.Surv([1, 2, 3], [4, 5, 6], type="interval2"), "intervals all share a point"),
    ],
    ids=["ties", "last unit fails", "overlapping intervals"],
)
def test_data_that_need_no_spread(cls, response, message):
    with pytest.raises(sf.NoMaximumError, match=message):
        cls().fit(None, response)


def test_a_level_with_no_failures_is_named_and_a_penalty_mends_it():
    data = lives().assign(e=lambda d: d.e & (d.g != "a"))
    with pytest.raises(sf.NoMaximumError, match="no failures at level 'a' of 'g'"):
        sf.WeibullAFT("Surv(t, e) ~ g + x").fit(data)
    assert sf.WeibullAFT("Surv(t, e) ~ g + x", penalty=1.0).fit(data).params_["g[T.b]"] < 0


def test_an_empty_cell_of_an_interaction_is_named():
    data = lives().assign(e=lambda d: d.e & ((d.g != "c") | (d.w != 2)))
    with pytest.raises(sf.NoMaximumError, match=r"level \('c', 2\) of 'g:C\(w\)'"):
        sf.LogNormalAFT("Surv(t, e) ~ g * C(w)").fit(data)


def test_a_level_too_thin_for_its_own_spread_is_named():
    data = lives(40)
    data.loc[0, ["g", "e"]] = "lone", True
    with pytest.raises(sf.NoMaximumError, match="level 'lone' of 'g' has too few failures"):
        sf.WeibullAFT("Surv(t, e) ~ g", scale_formula="~ g").fit(data)


def test_birnbaum_saunders_under_censoring_too_heavy_for_it():
    time = np.array([610.0, 750, 820, 900, 970])

    def profile(alpha):
        def loss(c):  # beta / alpha^2 stays finite along the ridge
            law = stats.fatiguelife(alpha, scale=np.exp(c) * alpha**2)
            return -law.logpdf(time).sum() - 400_000 * law.logsf(1000)

        return -optimize.minimize_scalar(loss, (9, 11)).fun

    assert (np.diff([profile(alpha) for alpha in (0.1, 0.3, 1, 3, 30)]) > 0).all()
    response = sf.Surv([*time, 1000], [1] * 5 + [0], count=[1] * 5 + [400_000])
    with pytest.raises(sf.NoMaximumError, match="alpha runs to infinity"):
        sf.BirnbaumSaunders().fit(None, response)


@pytest.mark.parametrize(("power", "sign"), [(1, r"\+"), (-1, "-")])
def test_a_generalized_gamma_with_a_sharp_edge(power, sign):
    with pytest.raises(sf.NoMaximumError, match=f"q goes to {sign}infinity"):
        sf.GeneralizedGammaAFT().fit(None, np.arange(1.0, 11) ** power)


def test_late_entry_that_shows_only_a_long_tail():
    data = pd.DataFrame({"entry": 1.0, "t": np.exp([0.01, 0.02, 0.05, 0.1, 0.3, 4.0])})
    with pytest.raises(sf.NoMaximumError, match="late entry"):
        sf.LogNormalAFT("Surv(t, entry=entry) ~ 1").fit(data)
