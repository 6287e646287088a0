"""scipy's laws far out in their tails, and with corners."""

import contextlib

import numpy as np
import pytest
from scipy import special, stats

import survfit as sf


def fitted(law, **options):
    lives = law.rvs(100, random_state=2)
    return sf.AFT("t ~ 1", law.dist, **options).fit({"t": lives}), lives


def test_a_tail_like_one_over_t_has_no_mean():
    with pytest.warns(sf.SurvfitWarning, match="mean is infinite"):
        assert fitted(stats.alpha(3.5, scale=100))[0].predict_mean()["estimate"].item() == np.inf


@pytest.mark.parametrize("law", [stats.fisk(1.3), stats.burr(2, 0.7), stats.invweibull(1.5)])
def test_the_mean_of_a_long_tail(law):
    model = fitted(law)[0]
    assert model.predict_mean()["estimate"].item() == pytest.approx(model.distribution().mean())


@pytest.mark.parametrize(
    ("law", "estimator"),
    [
        (stats.weibull_min(20), sf.WeibullAFT),
        (stats.gamma(3), sf.GammaAFT),
        (stats.fisk(4), sf.LogLogisticAFT),
    ],
)
def test_far_hazards_are_those_of_the_built_in_family(law, estimator):
    model, lives = fitted(law)
    times = [3, 10, 1e3, 1e5]
    wanted = estimator().fit(None, lives).predict_hazard(t=times)["estimate"]
    assert model.predict_hazard(t=times)["estimate"].tolist() == pytest.approx(
        wanted.tolist(), 1e-3
    )


def test_survival_past_the_digits_of_one_less_the_cdf():
    model = fitted(stats.fisk(4))[0]
    wanted = special.expit(-model.params_["c"] * (np.log([1e3, 1e6]) - model.params_["Intercept"]))
    assert model.predict_survival(t=[1e3, 1e6])["estimate"].tolist() == pytest.approx(
        wanted, 1e-8, 0
    )


def test_a_corner_is_not_called_an_endless_rise():
    lives = stats.loglaplace(3, scale=100).rvs(20, random_state=0)
    with pytest.raises(sf.NoMaximumError, match="corner or a flat top"):
        sf.AFT("t ~ 1", stats.loglaplace).fit({"t": lives})


def test_a_law_that_does_not_broadcast_invalid_shapes():
    law = stats.dpareto_lognorm(0, 0.5, 3, 3, scale=100)
    lives, best = law.rvs(40, random_state=0), np.inf
    with contextlib.suppress(sf.NoMaximumError):
        best = sf.AFT("t ~ 1", law.dist, fixed={"u": 0}).fit({"t": lives}).loglik_
    assert best >= law.logpdf(lives).sum()
