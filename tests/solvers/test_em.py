import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import survfit as sf
from survfit.censoring import Sample
from survfit.families import get_family
from survfit.models.location_scale import em

FLUID = sf.datasets.load("fluid_progressive")
Y, REMOVED = FLUID["log_minutes"].to_numpy(), FLUID["removed"].to_numpy()


def test_ng_example_6_1():
    y = [-3.1538, -0.84064, -0.79798, -0.65705, -0.58301, -0.12642, -0.1145]
    model = sf.NormalProgressive(method="em").fit(None, sf.Progressive(y, [1, 2, 0, 1, 2, 0, 3]))
    assert_allclose(model.params_, [-0.10071, 1.14316], atol=5e-5)
    information = model.information_
    assert_allclose(information.complete, [[12.2434, 0], [0, 24.48681]], atol=1e-3)
    assert_allclose(information.missing, [[3.47011, 4.8136], [4.8136, 12.04041]], atol=1e-3)
    assert_allclose(information["observed"], [[8.7733, -4.8136], [-4.8136, 12.4464]], atol=1e-3)
    assert_allclose(model.cov_, [[0.14468, 0.05596], [0.05596, 0.10199]], atol=1e-5)
    assert_allclose(np.linalg.inv(information.observed), model.cov_, rtol=1e-7)


def test_ng_example_6_2():
    model = sf.ExtremeValue(method="em").fit(None, sf.Progressive(Y, REMOVED))
    assert_allclose(model.history_.loc[0, ["mu", "sigma"]].tolist(), [1.4127, 0.7912], atol=5e-5)
    assert_allclose(model.params_, [2.22196, 1.0263807], atol=1e-6)
    information = model.information_
    assert_allclose(information.complete, [[18.03585, 7.62528], [7.62528, 32.89163]], atol=1e-5)
    assert_allclose(information.missing, [[10.44181, 11.99591], [11.99591, 19.43904]], atol=1e-5)
    printed = [[0.16197, 0.05262], [0.05262, 0.09143]]
    assert_allclose(np.linalg.inv(information.observed), printed, atol=1e-5)
    assert_allclose(model.cov_, [[0.16395, 0.05546], [0.05546, 0.09533]], atol=1e-5)
    assert "minus the Hessian" in str(model.summary(method="wald"))


@pytest.mark.parametrize("estimator", [sf.NormalProgressive, sf.ExtremeValue])
@pytest.mark.parametrize(("shift", "scale"), [(-5, 1), (5, 1), (20, 1e-3), (1e6, 1), (0, 1e9)])
def test_em_and_newton_agree_on_shifted_and_rescaled_data(estimator, shift, scale):
    y = sf.Progressive(shift + scale * Y, REMOVED)
    model, newton = estimator(method="em").fit(None, y), estimator().fit(None, y)
    assert_allclose(model.params_, newton.params_, rtol=0, atol=1e-8 * scale)
    assert set(model.history_["step"]) == {"start", "em"}


@pytest.mark.parametrize("estimator", [sf.WeibullAFT, sf.LogNormalAFT])
def test_the_history_climbs_to_the_maximum_under_random_censoring(estimator):
    rng = np.random.default_rng(0)
    y = sf.Surv(50 * rng.weibull(2, 30), rng.random(30) < 0.7, count=rng.uniform(0.5, 3, 30))
    model, newton = estimator(method="em").fit(None, y), estimator().fit(None, y)
    history = model.history_
    assert len(history) == model.n_iter_ + 1 > 5
    assert (np.diff(history["loglik"]) > -1e-11).all()
    assert history["loglik"].iloc[-1] == pytest.approx(newton.loglik_, abs=1e-9)
    assert_allclose(model.params_, newton.params_, atol=1e-8)


def test_a_complete_sample_needs_no_step_and_misses_nothing():
    model = sf.ExtremeValue(method="em").fit(None, Y)
    assert model.n_iter_ == 0
    assert not model.information_.missing.to_numpy().any()


def test_a_crawl_is_not_taken_for_convergence(monkeypatch):
    monkeypatch.setattr(em, "MOST_STEPS", 50)
    y = sf.TypeII([1.0, 2.0, 4.0, 5.0], n=10**7)
    model = sf.WeibullAFT(method="em").fit(None, y)
    assert model.history_["step"].iloc[-1] == "newton"
    assert "finished by Newton" in str(model.summary(method="wald"))
    assert_allclose(model.params_, sf.WeibullAFT().fit(None, y).params_, rtol=1e-8)


@pytest.mark.parametrize(("name", "z"), [("normal", -1), ("normal", 6), ("extreme_value", 4)])
def test_missing_information_is_the_variance_of_the_truncated_score(name, z):
    dist = stats.norm if name == "normal" else stats.gumbel_l
    x = np.linspace(z, z + (12 if name == "normal" else 0.8), 8001)
    density = np.exp(dist.logpdf(x) - dist.logsf(z))
    slope = x if name == "normal" else np.expm1(x)
    score = np.array([slope, x * slope])
    score -= integrate.simpson(score * density, x=x)[:, None]
    expected = integrate.simpson(score[:, None] * score * density, x=x)
    sample = Sample(np.array([float(z)]), np.ones(1), np.ones(1))
    assert_allclose(em.missing_information(get_family(name), sample, 0, 1)[1], expected, rtol=1e-7)


def test_what_em_keeps_survives_a_pickle_and_cannot_be_changed():
    model = sf.NormalProgressive(method="em").fit(None, sf.Progressive(Y, REMOVED))
    copy = pickle.loads(pickle.dumps(model))
    information, history = model.information_.observed, model.history_
    information.iloc[0, 0] = history.iloc[0, 0] = 0.0
    assert copy.history_.equals(model.history_)
    assert copy.information_.observed.equals(model.information_.observed)
    with pytest.raises(AttributeError, match="method='mle' has no history_"):
        sf.NormalProgressive().fit(None, Y).history_  # noqa: B018


def test_em_refuses_what_it_is_not_defined_for():
    model, t = sf.WeibullAFT(method="em"), np.exp(Y)
    for X, y, words in [
        (REMOVED[:, None], t, "covariates"),
        (None, sf.Surv(t, entry=0.1), "late entry"),
        (None, sf.MultiplyTypeII(t, np.arange(8) * 2 + 1, 20), "multiply"),
        (None, sf.Progressive(t, REMOVED, unseen=2), "left-"),
    ]:
        with pytest.raises(sf.DataError, match=f"{words}.*method can be: 'mle'\\."):
            model.fit(X, y)
    with pytest.raises(sf.DataError, match="one of 'mle'; got 'em'"):
        sf.GammaAFT(method="em").fit(None, t)
    with pytest.raises(sf.DataError, match="takes no penalty"):
        sf.WeibullAFT(method="em", penalty=1).fit(None, t)
    with pytest.raises(sf.NoMaximumError):
        model.fit(None, sf.TypeII([3.0, 3.0], 5))
    with pytest.raises(sf.DataError, match="limit of EM"):
        model.fit(None, sf.Surv(np.arange(1.0, 20_005), np.arange(20_004) % 2))
