"""Limits against independently computed and published values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import survfit as sf
from survfit.inference.methods.score import score_moments
from survfit.inference.profile import Profile
from tests.intervals.examples import FLUID, REFERENCE, ends, example

METHODS = {"AI": "asymptotic", "LI": "profile", "BI": "score", "DI": "adjusted"}


def place(parameter):
    return -1 if parameter == "b" else int(parameter[-1])


@pytest.mark.parametrize("name", REFERENCE["examples"])
@pytest.mark.parametrize("symbol", METHODS)
def test_the_four_intervals(name, symbol):
    found = ends(example(name).confint(method=METHODS[symbol]))
    for parameter, limits in REFERENCE["examples"][name]["limits"].items():
        assert_allclose(found[place(parameter)], limits[symbol], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("name", REFERENCE["examples"])
def test_bias_and_skewness_of_the_score(name):
    model = example(name)
    fit = model._fitted
    with np.errstate(all="ignore"):
        profile = Profile.of(fit, model._estimand(list(model.params_.index), False))
        held = profile.constrain(profile.psi, np.array(profile.theta))
        variance, bias, third = score_moments(fit.likelihood, fit.plan, held)
    for parameter, expected in REFERENCE["examples"][name]["score_moments"].items():
        j = place(parameter)
        found = bias[j] / variance[j] ** 0.5, third[j] / variance[j] ** 1.5
        assert_allclose(found, expected[1:], atol=2e-6)


@pytest.mark.parametrize(("n", "r", "c", "j"), REFERENCE["table_7_1"])
def test_expected_information_under_failure_censoring(n, r, c, j):
    model = sf.ExtremeValue(cov_type="expected").fit(None, sf.TypeII(np.arange(r) ** 1.5, n))
    information = np.linalg.inv(model.cov_) * model.params_["sigma"] ** 2
    assert_allclose(information, [[r, c], [c, j]], rtol=1e-9)


def test_expected_information_of_a_complete_sample():
    model = sf.WeibullAFT(cov_type="expected").fit(None, FLUID)
    scaled = model.cov_.to_numpy() * 19 / model.params_["sigma"] ** 2
    assert_allclose(scaled[[0, 1, 0], [0, 1, 1]], [1.10866489886, 0.60792710185, -0.25702205555])


@pytest.mark.parametrize("estimator", [sf.LogLogisticAFT, sf.GammaAFT, sf.BirnbaumSaunders])
@pytest.mark.parametrize("kind", ["time", "multiply"])
def test_expected_information_is_the_variance_of_the_score(estimator, kind):
    ranks = np.array([2, 3, 4, 8, 9, 13])
    response = {
        "time": sf.Surv(np.minimum(FLUID, 10), FLUID < 10, limit=10),
        "multiply": sf.MultiplyTypeII(FLUID[ranks - 1], ranks, 19),
    }[kind]
    model = estimator(cov_type="expected").fit(None, response)
    fit, size = model._fitted, 8000
    with np.errstate(all="ignore"):
        batch = fit.plan.simulate(fit.likelihood.laws(fit.theta), size, np.random.default_rng(1))
        scores = fit.likelihood.on(batch).evaluate(np.tile(fit.theta, (size, 1))).gradient
    standardised = scores @ np.linalg.cholesky(model._fitted.cov)
    assert_allclose(np.cov(standardised.T), np.eye(2), atol=0.08)


def test_adjusted_is_close_to_the_exact_conditional_interval():
    found = ends(example("fluid_type2").confint())
    for parameter, limits in REFERENCE["examples"]["fluid_type2"]["limits"].items():
        assert_allclose(found[place(parameter)], limits["exact_conditional"], rtol=6e-4)


def conditional_cdf_of_quantile(model, times, n, p):
    """Lawless's exact conditional law for a log quantile, by one integral over sigma."""
    u, b = model.params_
    a, r = (np.log(times) - u) / b, len(times)
    counts = np.r_[np.ones(r - 1), n - r + 1]
    z = np.exp(np.linspace(-14, 4, 6000))
    log_sum = special.logsumexp(z[:, None] * a, b=counts, axis=1)
    weight = special.softmax((r - 1) * np.log(z) + z * a.sum() - r * log_sum)
    w = np.log(-np.log1p(-p))

    def above(y, tail):
        return weight @ special.gammainc(r, np.exp(w - (y - u) / b * z + log_sum)) - tail

    return z, weight, above


# The error allowed, as a share of the interval's width, for the Weibull scale and for B10.
@pytest.mark.parametrize(
    ("r", "n", "within", "b10_within"),
    [(10, 19, 0.003, 0.003), (4, 19, 0.01, 0.01), (2, 10, 0.03, 0.05)],
)
def test_adjusted_against_exact_conditional_with_few_failures(r, n, within, b10_within):
    model = sf.WeibullAFT().fit(None, sf.TypeII(FLUID[:r], n))
    for p, share in ((1 - np.exp(-1), within), (0.1, b10_within)):
        with np.errstate(over="ignore"):
            z, weight, above = conditional_cdf_of_quantile(model, FLUID[:r], n, p)
            exact = [optimize.brentq(above, -300, 300, args=(tail,)) for tail in (0.975, 0.025)]
        found = np.log(ends(model.predict_quantile(p=p, level=0.95))[0])
        assert np.abs(found - exact).max() < share * (exact[1] - exact[0])
    middle = np.cumsum(weight) - weight / 2
    sigma = model.params_["sigma"] / np.interp([0.975, 0.025], middle, z)
    assert_allclose(np.log(ends(model.confint("sigma"))[0]), np.log(sigma), atol=3 * within)


def test_simulated_methods_against_students_t_and_chi_square():
    y, n = np.log(FLUID), len(FLUID)
    model = sf.NormalProgressive().fit(None, y)
    mean = stats.t.interval(0.9, n - 1, y.mean(), stats.sem(y))
    sigma = np.sqrt(n * y.var() / stats.chi2.ppf([0.95, 0.05], n - 1))
    shift = stats.norm.ppf(0.1) * np.sqrt(n)
    tolerance = y.mean() + stats.nct.ppf([0.05, 0.95], n - 1, shift) * stats.sem(y)
    for method, error in (("pivotal", 0.02), ("bootstrap", 0.02), ("adjusted", 0.003)):
        options = {"level": 0.9, "method": method, "n_resamples": 30_000, "random_state": 0}
        assert_allclose(ends(model.confint(**options)), [mean, sigma], atol=error)
        assert_allclose(ends(model.predict_quantile(p=0.1, **options))[0], tolerance, atol=error)


def test_bootstrap_gives_the_pivots_of_ng_example_7_1():
    data = sf.datasets.load("fluid_progressive")
    model = sf.NormalProgressive("Progressive(log_minutes, removed) ~ 1").fit(data)
    estimate, se = model.params_.to_numpy()[:, None], model.bse_.to_numpy()[:, None]
    printed = estimate - np.array([[1.24, -3.04], [1.04, -3.63]]) * se
    assert_allclose(printed, [[1.26, 3.41], [1.17, 3.16]], atol=0.005)
    found = ends(model.confint(level=0.9, method="bootstrap", n_resamples=40_000, random_state=0))
    # The printed points rest on 1,000 runs; these on 100,000.
    assert_allclose((estimate - found) / se, [[1.357, -2.962], [0.967, -3.755]], rtol=0.025)


def test_exact_exponential():
    model = sf.ExponentialAFT().fit(None, sf.TypeII(FLUID[:10], 19))
    total = FLUID[:10].sum() + 9 * FLUID[9]
    mean = 2 * total / stats.chi2.ppf([0.975, 0.025], 20)
    found = model.confint("scale")
    assert found.attrs["method"] == "exact"
    assert_allclose(ends(found)[0], mean)
    assert_allclose(ends(model.predict_survival(t=3, level=0.95))[0], np.exp(-3 / mean))
    assert_allclose(ends(model.predict_hazard(t=3, level=0.95))[0], 1 / mean[::-1])
    ones = sf.ExponentialAFT("~ 0 + one").fit({"one": np.ones(10)}, sf.TypeII(FLUID[:10], 19))
    pvalue = ones.summary().to_frame()["pvalue"].iloc[0]
    assert_allclose(pvalue, 2 * stats.chi2.sf(2 * total, 20))


QUANTITIES = {
    "quantile": (lambda m, **k: m.predict_quantile(p=0.1, **k), lambda d: d.ppf(0.1)),
    "survival": (lambda m, **k: m.predict_survival(t=20, **k), lambda d: d.sf(20)),
    "hazard": (lambda m, **k: m.predict_hazard(t=4, **k), lambda d: d.pdf(4) / d.sf(4)),
    "mean": (lambda m, **k: m.predict_mean(**k), lambda d: d.mean()),
    "aged": (lambda m, **k: m.predict_quantile(age=5, **k), lambda d: d.isf(d.sf(5) / 2)),
}


@pytest.mark.parametrize(
    ("estimator", "law"),
    [
        (sf.WeibullAFT, lambda s, scale: stats.weibull_min(1 / s, scale=scale)),
        (sf.GammaAFT, lambda k, scale: stats.gamma(k, scale=scale)),
        (sf.BirnbaumSaunders, lambda a, scale: stats.fatiguelife(a, scale=scale)),
    ],
)
def test_profile_limits_are_the_extremes_over_the_likelihood_region(estimator, law):
    model, failed = example("fluid_random", estimator), np.arange(19) % 3 != 1
    centre = np.array([model.params_.iloc[0], np.log(model.params_.iloc[1])])
    angle = np.linspace(0, 2 * np.pi, 1500)[:, None]
    root = np.linalg.cholesky(model._fitted.cov)
    way = np.c_[np.cos(angle), np.sin(angle)] @ root.T
    low, high = np.zeros_like(angle), np.full_like(angle, 8.0)
    for _ in range(30):  # bisect along each ray for the edge of the region
        middle = (low + high) / 2
        scale, spread = np.exp(centre + middle * way).T[..., None]
        dist = law(spread, scale)
        with np.errstate(all="ignore"):
            loglik = dist.logpdf(FLUID[failed]).sum(1) + dist.logsf(FLUID[~failed]).sum(1)
        inside = (2 * (model.loglik_ - loglik) < stats.chi2.ppf(0.8, 1))[:, None]
        low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    for predict, quantity in QUANTITIES.values():
        values = quantity(dist)
        found = ends(predict(model, level=0.8, method="profile"))[0]
        assert_allclose(found, [values.min(), values.max()], rtol=1e-4)


def test_empirical_adjustment_from_its_definition():
    model, failed = example("fluid_random"), 1.0 * (np.arange(19) % 3 != 1)

    def rows(u, log_b):
        z = (np.log(FLUID) - u) / np.exp(log_b)
        slope = failed - np.exp(z)
        return failed * (z - log_b) - np.exp(z), np.array(
            [-slope / np.exp(log_b), -failed - z * slope]
        )

    def information(theta):
        return -optimize.approx_fprime(theta, lambda at: rows(*at)[1].sum(axis=1), 1e-7)

    top = np.array([model.params_.iloc[0], np.log(model.params_.iloc[1])])
    values, scores = rows(*top)
    for u, goal in zip(ends(model.confint("Intercept"))[0], (-1, 1), strict=True):
        log_b = optimize.brentq(lambda s, u=u: rows(u, s)[1][1].sum(), -2, 3, xtol=1e-13)
        held_values, held_scores = rows(u, log_b)
        root = goal * np.sqrt(2 * (values - held_values).sum())
        mixed = np.c_[scores @ (values - held_values), scores @ held_scores[1]]
        ratio = np.linalg.det(information(top)) / information(np.array([u, log_b]))[1, 1]
        departure = np.linalg.det(mixed) / np.linalg.det(scores @ scores.T) * np.sqrt(ratio)
        assert_allclose(root + np.log(abs(departure / root)) / root, goal * 1.959964, atol=1e-5)


def test_prediction_interval_against_students_t():
    y = np.log(FLUID[::2])
    model, n = sf.LogNormalAFT().fit(None, FLUID[::2]), len(y)
    exact = stats.t.interval(0.9, n - 1, y.mean(), y.std(ddof=1) * np.sqrt(1 + 1 / n))
    found = model.predict_interval(level=0.9, random_state=0)
    assert_allclose(np.log(ends(found)[0]), exact, atol=0.03)


def test_prediction_interval_of_a_unit_that_has_aged():
    model = sf.ExponentialAFT().fit(None, sf.TypeII(FLUID[:6], 19))
    exact = 7 + model.textbook_params_["scale"] * stats.f.ppf([0.05, 0.95], 2, 12)
    found = model.predict_interval(level=0.9, age=7, n_resamples=30_000, random_state=0)
    assert_allclose(ends(found)[0], exact, rtol=0.01)
    bound = model.predict_interval(alternative="greater", age=7, n_resamples=30_000, random_state=0)
    assert_allclose(ends(bound)[0], [found["lower"].iloc[0], np.inf])
