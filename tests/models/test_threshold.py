"""A threshold: the interior peak of a direct likelihood, its limits, and what is refused."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import survfit as sf
from survfit.likelihood.batch import fit_batch
from tests.models.direct import assert_is_the_maximum, loglik
from tests.models.threshold_search import FAMILIES, best_peak, data_set, fitted, law

SHAPES = {
    "weibull": 0.4,
    "lognormal": 0.6,
    "loglogistic": 0.35,
    "gamma": 3,
    "birnbaum_saunders": 0.6,
}
FORMULA, NEW = "Surv(t, e) ~ x", {"x": [1.0]}
TIMES = np.sort(50 + 100 * np.random.default_rng(4).weibull(2.0, 40))


def censored(n=60, seed=3):
    """Return lives of which some are censored before the threshold."""
    rng = np.random.default_rng(seed)
    x, stop = rng.integers(3, size=n), rng.uniform(20, 300, n)
    life = 50 + 100 * np.exp(-0.4 * x) * rng.weibull(2.2, n)
    return pd.DataFrame({"x": x, "t": np.minimum(life, stop), "e": life <= stop})


DATA = censored()


@pytest.fixture(scope="module")
def model():
    return sf.WeibullAFT(FORMULA, threshold=True).fit(DATA)


@pytest.fixture(scope="module")
def one_sample():
    return sf.WeibullAFT(threshold=True).fit(None, TIMES)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_kind_of_row_against_a_direct_likelihood(family):
    rng, n = np.random.default_rng(1), 160
    x, kind, count = rng.integers(2, size=n), np.arange(n) % 8, rng.integers(1, 4, n)
    life = law(family, 4 + 0.5 * x, SHAPES[family] * np.exp(0.2 * x), 30).rvs(random_state=rng)
    lower = np.select(
        [kind == 0, kind == 1, kind == 2], [life * rng.random(n), 0, 0.6 * life], life
    )
    upper = np.select([kind == 0, kind < 3], [np.inf, 1.2 * life], life)
    entry, age = np.where(kind == 3, 0.6 * life, 0), np.where(kind == 4, 2 * life, np.inf)
    y = sf.Surv(lower, upper, type="interval2", entry=entry, right_truncation=age)
    estimator = FAMILIES[family][0]("~ x", scale_formula="~ x", threshold=True)
    found = estimator.fit({"x": x}, y, count)
    assert found.params_.index[-1] == "threshold"

    def direct(p):
        own = law(family, p[0] + p[1] * x, np.exp(p[2] + p[3] * x), p[4])
        return loglik(own, lower, upper, entry, age, count)

    assert_is_the_maximum(found, direct)


def test_a_negative_threshold_is_found_and_explained():
    times = stats.lognorm(0.25, -60, 200).ppf((np.arange(50) + 0.5) / 50)
    found = sf.LogNormalAFT(threshold=True).fit(None, times)
    assert_is_the_maximum(found, lambda p: law("lognormal", *p).logpdf(times).sum())
    assert found.params_["threshold"] < 0
    assert "threshold is negative" in found.confint().attrs["note"]
    assert found.confint("threshold")["lower"].iloc[0] < -200


def test_a_life_test_is_its_censored_rows():
    test = sf.WeibullAFT(threshold=True).fit(None, sf.TypeII(TIMES[:30], n=40))
    rows = sf.Surv(np.minimum(TIMES, TIMES[29]), np.arange(40) < 30)
    same = sf.WeibullAFT(threshold=True).fit(None, rows)
    assert_allclose(test.confint(), same.confint(), rtol=1e-4)


def test_a_large_sample_reaches_the_peak_next_to_its_first_failure():
    times = 50 + 100 * np.random.default_rng(0).weibull(1.3, 3000)
    found = sf.WeibullAFT(threshold=True).fit(None, times)
    best = stats.weibull_min.fit(times, 1.3, loc=49.9, scale=100)
    assert found.loglik_ == pytest.approx(stats.weibull_min.logpdf(times, *best).sum(), abs=1e-5)
    limits = found.confint(["threshold", "shape"])
    assert limits.loc["threshold", "upper"] < times.min()
    assert_allclose(
        limits.loc["shape"], found.confint("shape", method="profile").iloc[0], rtol=5e-3
    )


@pytest.mark.parametrize("seed", range(20))
def test_the_best_peak_of_a_multi_start_search_or_a_named_cause(seed):
    family, data = data_set(seed, most=40)
    best = best_peak(family, data, gaps=(0.05, 1.0))
    if np.isfinite(best):
        assert fitted(family, data).loglik_ == pytest.approx(best, abs=1e-5)
    else:
        with pytest.raises(sf.NoMaximumError, match="no interior maximum"):
            fitted(family, data)


def test_each_way_of_having_no_peak_is_named():
    spread = stats.expon.ppf((np.arange(200) + 0.5) / 200)
    early, estimator = 50 + 30 * spread**1.7, sf.WeibullAFT(threshold=True)
    with pytest.raises(sf.NoMaximumError, match=r"onto the first failure, at 50.*interval2"):
        estimator.fit(None, early)
    with pytest.raises(sf.NoMaximumError, match=r"minus infinity.*ExtremeValue"):
        estimator.fit(None, 300 - 30 * spread)
    with pytest.raises(sf.NoMaximumError, match="corner"):
        estimator.fit(None, sf.Surv(early // 10 * 10, early // 10 * 10 + 10, type="interval2"))
    # The advice works: rounded readings bound the likelihood.
    estimator.fit(None, sf.Surv(early.round() - 0.5, early.round() + 0.5, type="interval2"))
    assert estimator.textbook_params_["shape"] == pytest.approx(1 / 1.7, abs=0.03)
    lots = DATA.assign(lot=np.where(DATA["e"], "a", "b"))
    with pytest.raises(sf.NoMaximumError, match="no failures at level 'b'"):
        sf.WeibullAFT("Surv(t, e) ~ lot", threshold=True).fit(lots)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (sf.ExponentialAFT(threshold=True), "TwoParameterExponential"),
        (sf.GeneralizedGammaAFT(threshold=True), "Use GammaAFT"),
        (sf.NormalProgressive(threshold=True), "no lower end"),
        (sf.ExtremeValue(threshold=True), "no lower end"),
        (sf.WeibullAFT(threshold=30), "True or False"),
        (sf.WeibullAFT(fixed={"threshold": 30}), "needs threshold=True"),
        (sf.WeibullAFT(threshold=True, fixed={"threshold": 200}), "below the first failure"),
        (sf.WeibullAFT(threshold=True, cov_type="expected"), "may be infinite"),
    ],
)
def test_refusals(estimator, message):
    with pytest.raises(sf.DataError, match=message):
        estimator.fit(None, TIMES)


@pytest.mark.parametrize(("estimator", "c"), [(sf.WeibullAFT, 45), (sf.ExponentialAFT, -10)])
def test_a_known_threshold_is_the_plain_fit_to_the_excess(estimator, c):
    known = estimator(FORMULA, threshold=True, fixed={"threshold": c}).fit(DATA)
    known = pickle.loads(pickle.dumps(known))
    plain = estimator(FORMULA).fit(DATA[DATA["t"] > c].assign(t=lambda d: d["t"] - c))
    assert known.aic_ == pytest.approx(plain.aic_)
    assert_allclose(known.confint(), np.r_[plain.confint(), [[c, c, c]]], rtol=1e-6)
    ours, theirs = (m.predict_quantile(NEW, 0.1, level=0.9).iloc[:, 1:] for m in (known, plain))
    assert_allclose(ours, theirs + c)
    ours = known.predict_survival(NEW, 90, level=0.9).iloc[:, 1:]
    assert_allclose(ours, plain.predict_survival(NEW, 90 - c, level=0.9).iloc[:, 1:])
    assert (known.predict_hazard(NEW, 5)["estimate"].iloc[0] == 0) == (c > 5)


def test_default_limits_against_quadrature(one_sample):
    """A Weibull's scale integrates out of the fiducial density, which leaves two dimensions."""
    n, u = len(TIMES), np.linspace(-7, 10, 700)
    log_shape = np.linspace(-1, 7, 900)[:, None, None]
    excess = TIMES - TIMES[0] + np.exp(u)[:, None]
    v = np.stack([excess, excess * np.log(excess), 1 + 0 * excess], axis=-1)
    shape, relative = np.exp(log_shape), np.log(excess / excess[:, -1:])
    powers = (shape * relative).sum(axis=-1) - n * np.log(np.exp(shape * relative).sum(axis=-1))
    log_density = (n - 1) * log_shape[..., 0] + powers - np.log(excess).sum(axis=-1) + u
    density = np.exp(log_density - log_density.max()) * np.linalg.svd(v, compute_uv=False).prod(1)

    def quantiles(axis, grid, shares):
        area = integrate.cumulative_trapezoid(density.sum(axis=axis), initial=0)
        return np.exp(np.interp(shares, area / area[-1], grid))

    limits = one_sample.confint(["threshold", "shape"], level=0.9).to_numpy()[:, 1:]
    assert_allclose(TIMES[0] - limits[0], quantiles(0, u, [0.96, 0.025]), rtol=0.03)
    assert_allclose(limits[1], quantiles(1, log_shape.ravel(), [0.025, 0.96]), rtol=0.01)


def test_p_values_agree_with_the_limits(model):
    pvalues = model.summary().to_frame()["pvalue"]
    for name, side in (("x", "upper"), ("threshold", "lower")):
        inside, outside = (model.confint(name, 1 - k * pvalues[name])[side] for k in (1.1, 0.9))
        assert inside.iloc[0] * outside.iloc[0] < 0


def test_profile_limits_keep_off_the_spike(one_sample):
    def drop(c):
        def minus(p):
            return -law("weibull", p[0], np.exp(p[1]), c).logpdf(TIMES).sum()

        return 2 * (one_sample.loglik_ + optimize.minimize(minus, [4.7, -0.7]).fun)

    lower, upper = one_sample.confint("threshold", 0.8, "profile").iloc[0, 1:]
    assert_allclose([drop(lower), drop(upper)], stats.chi2.ppf(0.8, 1), atol=1e-3)
    with pytest.warns(sf.SurvfitWarning, match="left open"):
        assert one_sample.confint("threshold", 0.99999, "profile")["upper"].iloc[0] == TIMES[0]
    assert one_sample.confint("threshold", 0.99999, "wald")["upper"].iloc[0] == TIMES[0]


def test_a_shape_under_two_is_flagged(model):
    assert model.textbook_params_["shape"] < 2
    assert "asymptotics fail" in str(model.summary())
    steep = sf.WeibullAFT(FORMULA, threshold=True, fixed={"shape": 2.5}).fit(DATA)
    assert "asymptotics" not in str(steep.summary())


def test_predictions_are_scipys(model):
    b0, b1, sigma, c = model.params_
    own, times = law("weibull", b0 + b1, sigma, c), np.array([0, 40, 70, 150])
    assert_allclose(model.predict_survival(NEW, times)["estimate"], own.sf(times))
    assert_allclose(model.predict_hazard(NEW, times)["estimate"], own.pdf(times) / own.sf(times))
    assert_allclose(model.predict_quantile(NEW, 0.1)["estimate"], own.ppf(0.1))
    assert_allclose(model.distribution(NEW).cdf(times), own.cdf(times))
    for age in (30, 90):
        mean = own.expect(lb=max(age, c), conditional=True)
        assert_allclose(model.predict_mean(NEW, age=age)["estimate"], mean, rtol=1e-6)
    assert_allclose(model.score(DATA) * len(DATA), model.loglik_)
    each = law("weibull", b0 + b1 * DATA["x"], sigma, c)
    assert_allclose(model.residuals("cox_snell"), -each.logsf(DATA["t"]))


def test_a_prediction_interval_with_only_the_threshold_unknown():
    """The fiducial density of a location is the likelihood itself."""
    known = sf.WeibullAFT(threshold=True, fixed={"shape": 2, "scale": 100}).fit(None, TIMES[::8])
    each = stats.weibull_min(2, np.linspace(TIMES[0] - 200, TIMES[0], 2000)[:, None], 100)
    weights = each.pdf(TIMES[::8]).prod(axis=1)
    shares = weights @ each.cdf(known.predict_interval().iloc[0, 1:]) / weights.sum()
    assert_allclose(shares, [0.025, 0.975], atol=5e-4)


@pytest.mark.parametrize("method", ["auto", "wald"])
def test_survival_is_uncertain_before_the_fitted_threshold(model, method):
    t = model.predict_quantile(NEW, 0.02, level=0.95)["lower"].iloc[0]
    found = model.predict_survival(NEW, t, level=0.95, method=method).iloc[0]
    assert found["estimate"] == 1
    assert found["lower"] == pytest.approx(0.98, abs=1e-4)


def test_batch_refits_are_the_single_fits():
    found = sf.WeibullAFT(threshold=True).fit(None, TIMES[::3])
    fit, rng = found._fitted, np.random.default_rng(0)
    batch = fit.likelihood.on(fit.likelihood.simulate(fit.plan, fit.theta, 25, rng))
    refits = fit_batch(batch)
    assert np.isfinite(refits.value).all()
    assert 0 < refits.converged.sum() < 25
    for times, value, exists in zip(batch.sample.time, refits.value, refits.converged, strict=True):
        if exists:
            assert found.fit(None, times + 1000).loglik_ == pytest.approx(value, abs=1e-6)
        else:
            with pytest.raises(sf.NoMaximumError):
                found.fit(None, times + 1000)


def test_what_it_contains(model):
    larger, smaller = model._fitted.likelihood, sf.WeibullAFT(FORMULA).fit(DATA)._fitted.likelihood
    own, plain, irregular = larger.model, smaller.model, model._inference().irregular
    assert (own.contains(plain), irregular(smaller, larger)) == ([0, 1], True)
    assert (own.contains(own), irregular(larger, larger)) == ([0, 1, 2], False)
    assert own.contains(sf.LogNormalAFT(FORMULA).fit(DATA)._fitted.model) is None
    table = sf.compare(FORMULA, DATA, ["weibull", sf.WeibullAFT(threshold=True)])
    assert table.loc["weibull_threshold", "loglik"] == pytest.approx(model.loglik_)


def test_a_pickle_gives_the_same_limits(model):
    assert_allclose(pickle.loads(pickle.dumps(model)).confint(), model.confint())


@pytest.mark.filterwarnings("ignore:.*simulated samples had no maximum")
def test_a_forecast_counts_no_failures_before_the_threshold(model):
    found = model.forecast([20, 100], NEW, age=0, count=50, n_resamples=400).iloc[:, -3:].to_numpy()
    assert found[0].tolist() == [0, 0, 0]
    assert found[1, 0] == pytest.approx(50 * model.distribution(NEW).cdf(100))
    assert found[1, 1] < found[1, 0] < found[1, 2]


def test_the_plots(one_sample):
    line = one_sample.plot_profile("threshold", level=0.8).lines[-1]
    c, drop = line.get_xydata().T
    limits = one_sample.confint("threshold", 0.8, "profile").iloc[0, 1:]
    assert c.max() < TIMES[0]
    assert_allclose(np.interp(limits, c, drop), stats.chi2.ppf(0.8, 1), atol=0.01)
    plt.close("all")
    t, share = one_sample.plot_probability().lines[0].get_xydata().T
    assert_allclose(one_sample.distribution().cdf(t), share)
    plt.close("all")
