import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import survfit as sf
from survfit.censoring.joint import draw_joint
from survfit.models.joint.region import exact_shape
from tests.estimators.joint.cases import SCHEME_1, SCHEME_2, fit, fitted_draws

pytestmark = pytest.mark.filterwarnings("ignore:.*a line had no failures")
METHODS = ["auto", "conditional", "profile", "wald", "asymptotic", "bootstrap"]
TIME, COUNTS = SCHEME_2.time, np.array(SCHEME_2.scheme.removals) + 1.0


def limits(frame):
    return frame[["lower", "upper"]].to_numpy()


def exposure(shape):
    return COUNTS @ TIME**shape


@pytest.mark.parametrize(
    ("sample", "published"),
    [
        (SCHEME_1, [[0.6508, 1.3160], [0, 0.0426], [0, 0.0426]]),
        (SCHEME_2, [[0.7533, 1.5947], [0, 0.0335], [0, 0.0230]]),
    ],
)
def test_asymptotic_limits_of_tables_10_and_11(sample, published):
    found = fit(sample).confint(level=0.9, method="asymptotic")
    assert_allclose(limits(found), published, atol=1e-4)


def test_bootstrap_limits_of_table_11():
    found = fit(SCHEME_2).confint(level=0.9, method="bootstrap", random_state=0)
    published = [[0.9105, 2.0364], [0.0012, 0.0369], [0.0007, 0.0253]]
    error = [[0.051, 0.16], [0.00063, 0.0068], [0.00036, 0.0047]]  # of 1,000 resamples
    assert (np.abs(limits(found) - published) < error).all()
    assert "left out" in found.attrs["note"]


@pytest.mark.parametrize(
    ("method", "published"), [("mle", [0.2661, 0.0186, 0.0182]), ("amle", [0.2592, 0.0212, 0.0212])]
)
def test_bootstrap_errors_of_table_10(method, published):
    found = fit(SCHEME_1, method).simulate_fits(40_000, random_state=0).std()
    assert (np.abs(found - published) < [0.0097, 0.0013, 0.0014]).all()


def test_asymptotic_intervals_of_table_5():
    truth = np.array([1, 0.5, 1])
    models = fitted_draws([7] + [0] * 13 + [3], 1, truth[1:], 400, seed=0)
    lower, upper = np.array([limits(m.confint(level=0.9, method="asymptotic")) for m in models]).T
    error = 3 * stats.sem(upper - lower, axis=1)
    assert (np.abs((upper - lower).mean(axis=1) - [0.759, 0.869, 1.293]) < error).all()
    covered = ((truth > lower.T) & (truth < upper.T)).mean(axis=0)
    assert_allclose(covered, [0.899, 0.894, 0.920], atol=0.045)


def test_exact_limits_solve_the_pivot():
    found = fit(SCHEME_2).confint("shape", 0.9)
    assert found.attrs["method"] == "exact"
    pivots = [(exposure(a) / (24 * TIME[0] ** a) - 1) / 9 for a in limits(found)[0]]
    assert_allclose(stats.f(18, 2).cdf(pivots), [0.05, 0.95], rtol=1e-10)


def test_exact_limit_holds_its_level():
    scheme = sf.Scheme([3, 0, 0, 5])
    y, _ = draw_joint(scheme, 2.5, np.log([3, 1]), 40_000, np.random.default_rng(0))
    lower = exact_shape(y, np.add(scheme.removals, 1.0), np.log(0.05))
    assert (lower > 2.5).mean() == pytest.approx(0.05, abs=0.003)


@pytest.mark.parametrize(
    ("sample", "shapes", "sums", "volume"),
    [
        (SCHEME_1, [0.56491684, 1.81665304], [0.01589682, 0.05622030], 0.004111744),
        (SCHEME_2, [0.51645534, 2.05626352], [0.01845493, 0.06526725], 0.004974726),
    ],
)
def test_region_against_independent_values(sample, shapes, sums, volume):
    region = fit(sample).confidence_region(0.9)
    assert_allclose(region.shape_limits, shapes, rtol=1e-6)
    assert_allclose(region.rate_sum_limits(1), sums, rtol=1e-6)
    assert region.volume == pytest.approx(volume, rel=1e-6)


def test_volume_is_that_of_the_points_contained():
    region, box = fit(SCHEME_2).confidence_region(0.9), np.array([2.2, 0.25, 0.25])
    points = np.random.default_rng(0).random((200_000, 3)) * box
    assert region.contains(*points.T).mean() * box.prod() == pytest.approx(region.volume, rel=0.04)
    assert not region.contains(1.0, 0.05, -0.01)
    assert not region.contains(-1.0, 0.02, 0.02)


@pytest.mark.parametrize("unit", [1e-9, 0.1, 1e3, 1e12])
def test_volume_in_any_unit_of_time(unit):
    frame = SCHEME_2.to_frame()
    sample = sf.JointProgressive(unit * TIME, frame["line"], frame["removed"], 24)
    region = fit(sample).confidence_region()

    def area(shape):
        low, high = region.rate_sum_limits(shape)
        return (high**2 - low**2) / 2

    expected = integrate.quad(area, *region.shape_limits, epsabs=0, epsrel=1e-10)[0]
    assert region.volume == pytest.approx(expected, rel=1e-7, abs=0)


def test_default_limits_and_region_hold_their_level():
    truth, misses, inside = np.array([2.0, 1e-4, 2e-4]), [], []
    for model in fitted_draws([0] * 7 + [12], truth[0], truth[1:], 200, seed=1):
        lower, upper = limits(model.confint(level=0.6)).T
        misses.append([lower > truth, upper < truth])
        inside.append(model.confidence_region(0.6).contains(truth))
    assert_allclose(np.mean(misses, axis=0), 0.2, atol=0.08)  # three standard errors
    assert np.mean(inside) == pytest.approx(0.6, abs=0.1)


def test_conditional_limits_against_draws_from_the_conditional_law():
    model, rng, size = fit(SCHEME_2), np.random.default_rng(0), 200_000
    grid = np.linspace(0.05, 4, 4000)
    exposures = np.array([exposure(a) for a in grid])
    density = grid**8 * TIME.prod() ** grid / exposures**10
    pick = rng.choice(len(grid), size, p=density / density.sum())
    shape = grid[pick]
    rate = rng.gamma(10, size=size) * rng.beta(6.5, 4, size) / exposures[pick]
    options = {"level": 0.9, "method": "conditional"}
    cases = [
        (model.confint("shape", **options), shape),
        (model.confint("rate_1", **options), rate),
        (model.predict_quantile("A", 0.1, **options), (-np.log(0.9) / rate) ** (1 / shape)),
        (
            model.predict_survival("A", 30, age=20, **options),
            np.exp(rate * (20**shape - 30**shape)),
        ),
        (model.predict_hazard("A", 30, **options), rate * shape * 30 ** (shape - 1)),
        (model.predict_mean("A", **options), stats.weibull_min.mean(shape) * rate ** (-1 / shape)),
        (
            model.predict_interval("A", level=0.9, age=20),
            (20**shape + rng.exponential(size=size) / rate) ** (1 / shape),
        ),
    ]
    for frame, draws in cases:
        assert_allclose([(draws < end).mean() for end in limits(frame)[0]], [0.05, 0.95], atol=3e-3)


def test_limits_for_the_mean_of_barely_aged_units():
    new, aged = (fit(SCHEME_2).predict_mean(level=0.9, age=age) for age in (None, 1e-12))
    assert_allclose(limits(aged), limits(new), rtol=1e-4)


def test_profile_limits_lie_on_the_likelihood_contour():
    model = fit(SCHEME_2)

    def loglik(shape, first):
        second = 4 / exposure(shape)
        hazards = 10 * np.log(shape) + (shape - 1) * np.log(TIME).sum()
        return hazards + np.log(first**6 * second**4) - (first + second) * exposure(shape)

    shapes, rates, _ = limits(model.confint(level=0.9, method="profile"))
    tops = [loglik(shape, 6 / exposure(shape)) for shape in shapes]
    for rate in rates:
        best = optimize.minimize_scalar(lambda a, r: -loglik(a, r), bounds=(0.1, 4), args=(rate,))
        tops.append(-best.fun)
    assert_allclose(2 * (model.loglik_ - np.array(tops)), stats.chi2(1).ppf(0.9), rtol=1e-5)


def test_wald_limits_are_on_the_log_scale():
    model = fit(SCHEME_2)
    factor = np.exp(stats.norm.ppf(0.975) * model.bse_ / model.params_)
    expected = np.c_[model.params_ / factor, model.params_ * factor]
    assert_allclose(limits(model.confint(method="wald")), expected, rtol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_one_sided_bounds(method):
    model, options = fit(SCHEME_2), {"method": method, "random_state": 0, "n_resamples": 999}
    calls = [(model.confint, {}, np.inf)]
    if method != "asymptotic":
        calls.append((model.predict_survival, {"t": 30}, 1.0))
    for call, at, top in calls:
        lower, upper = limits(call(level=0.9, **at, **options)).T
        above = limits(call(level=0.95, alternative="greater", **at, **options))
        below = limits(call(level=0.95, alternative="less", **at, **options))
        assert_allclose(above, np.c_[lower, top + 0 * lower], rtol=1e-8)
        assert_allclose(below, np.c_[0 * upper, upper], rtol=1e-8)


@pytest.mark.parametrize("method", ["auto", "profile"])
def test_bounds_on_a_quantile_and_on_survival_agree(method):
    model, options = fit(SCHEME_2), {"level": 0.95, "alternative": "greater", "method": method}
    b10 = model.predict_quantile("B", 0.1, **options)["lower"].item()
    assert model.predict_survival("B", b10, **options)["lower"].item() == pytest.approx(0.9)


def test_certain_predictions_have_no_width():
    found = fit(SCHEME_2).predict_survival("A", [0, 5, np.inf], age=5, level=0.9)
    assert limits(found).tolist() == [[1, 1], [1, 1], [0, 0]]


def test_methods_that_do_not_apply_are_refused():
    model = fit(SCHEME_2)
    with pytest.raises(sf.DataError, match="'exact' doesn't apply to this.*'conditional'"):
        model.confint(method="exact")
    with pytest.raises(sf.DataError, match="'cube_root' doesn't apply to this.*'exact'"):
        model.confint("shape", method="cube_root")
    with pytest.raises(sf.DataError, match="doesn't apply to this"):
        model.predict_mean(level=0.9, method="asymptotic")
