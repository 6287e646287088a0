import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.base import clone

import survfit as sf
from survfit.censoring import FailurePlan
from survfit.models.exponential.spacings import LOCATIONS, SCALES, SpacingEstimators

PUBLISHED = json.loads(Path(__file__).with_name("published.json").read_text())
SYNTHETIC = PUBLISHED["synthetic"]
MULTIPLY = sf.MultiplyTypeII(SYNTHETIC["x"], SYNTHETIC["ranks"], SYNTHETIC["n"])
TIMES = np.array([112.0, 131.0, 140.0, 158.0, 203.0])
TYPE2 = sf.TypeII(TIMES, n=10)
RANDOM = sf.Surv([100.0, *TIMES, 150, 260], [0, 1, 1, 1, 1, 1, 0, 0])


def fit(y, **options):
    return sf.TwoParameterExponential(**options).fit(None, y)


def stopped(name, planned=True):
    data = PUBLISHED[name]
    r, limit = len(data["failures"]), data["limit"]
    counts = [1] * r + [data["n"] - r]
    return sf.Surv(
        [*data["failures"], limit], [1] * r + [0], count=counts, limit=limit if planned else None
    )


RESPONSES = {
    "complete": sf.Surv(TIMES),
    "type2": TYPE2,
    "progressive": sf.Progressive(TIMES, [2, 0, 1, 0, 3]),
    "general": sf.Progressive(TIMES, [2, 0, 1, 0, 3], unseen=2),
    "multiply": MULTIPLY,
    "time": stopped("bartholomew"),
    "random": RANDOM,
}


def ends(frame):
    return frame[["lower", "upper"]].to_numpy()


def loglik(response, location, scale):
    sample, law = response.sample(), stats.expon(location, scale)
    seen = sample.failed > 0
    total = sample.failed[seen] @ law.logpdf(sample.time[seen])
    if sample.survived is not None:
        total += sample.survived @ law.logsf(sample.time)
    if sample.between is not None:
        gap = sample.between > 0
        total += sample.between[gap] @ np.log((law.cdf(sample.time) - law.cdf(sample.lower))[gap])
    return total


@pytest.mark.parametrize("name", RESPONSES)
def test_the_mle_is_the_maximum_found_by_search(name):
    response = RESPONSES[name]
    model = fit(response)
    first = response.time[response.sample().failed > 0].min()
    found = optimize.minimize(
        lambda x: -loglik(response, first - x[0] ** 2, np.exp(x[1])),
        [1.0, np.log(response.time.std())],
        method="Nelder-Mead",
        options={"xatol": 1e-7, "fatol": 1e-11},
    )
    assert_allclose(model.params_, [first - found.x[0] ** 2, np.exp(found.x[1])], rtol=1e-5)
    assert model.loglik_ == pytest.approx(-found.fun)
    assert model.score(None, response) == pytest.approx(-found.fun / model.n_units_)


@pytest.mark.parametrize("name", RESPONSES)
def test_counted_rows_row_order_pickles_and_clones_change_nothing(name):
    response = RESPONSES[name]
    model, rows = fit(response), response.sample().by_outcome()
    lower = rows.time if rows.between is None else np.where(rows.between, rows.lower, rows.time)
    upper = np.where(rows.events > 0, rows.time, np.inf)
    counted = sf.Surv(lower, upper, type="interval2", count=rows.units)
    assert_allclose(fit(counted).params_, model.params_)
    limits = ends(model.confint(random_state=0))
    assert b"FittedExponential" not in pickle.dumps(model)
    for other in (pickle.loads(pickle.dumps(model)), clone(model).fit(None, response[::-1])):
        assert_allclose(ends(other.confint(random_state=0)), limits)
    assert fit(model.simulate(random_state=1)).n_units_ == model.n_units_


@pytest.mark.parametrize("name", RESPONSES)
def test_a_known_location_of_zero_is_the_exponential(name):
    model, plain = fit(RESPONSES[name], location=0), sf.ExponentialAFT().fit(None, RESPONSES[name])
    assert model.aic_ == pytest.approx(plain.aic_)
    for method in ("wald", "profile"):
        assert_allclose(*(m.confint("scale", method=method) for m in (model, plain)), rtol=1e-6)
        found = (m.predict_survival(t=20, age=5, level=0.9, method=method) for m in (model, plain))
        assert_allclose(*found, rtol=1e-6)


def test_the_closed_forms_on_a_multiply_censored_sample():
    for method, row in zip(SCALES[1:], SYNTHETIC["sigma_rows_k_columns_i"], strict=True):
        found = [fit(MULTIPLY, method=method, location=at).params_ for at in (10, *LOCATIONS)]
        assert_allclose(np.transpose(found), [[10, *SYNTHETIC["theta_1_2_3"]], row])


def estimators(n, ranks):
    return SpacingEstimators(FailurePlan(sf.MultiplyTypeII(ranks, ranks, n).sample()))


@pytest.mark.parametrize(("n", "ranks", "expected"), PUBLISHED["location_mse"])
def test_table_1_of_kang_and_lee(n, ranks, expected):
    each = estimators(n, ranks)
    bias = [each.estimate(np.cumsum(each.mean), "blue", name)[0] for name in LOCATIONS]
    variance = [each.covariance("blue", name)[0, 0] for name in LOCATIONS]
    assert_allclose(np.square(bias) + variance, expected)


@pytest.mark.parametrize(("n", "ranks", "expected"), PUBLISHED["scale_mse"])
def test_table_2_of_kang_and_lee(n, ranks, expected):
    each = estimators(n, ranks)
    time = each.plan.hazards(40_000, np.random.default_rng(0))
    for method, row in zip(SCALES[1:], expected, strict=True):
        for location, mse in zip((0.0, "minimum", "min_mse"), row, strict=True):
            scale = each.estimate(time, method, location)[1]
            assert np.mean((scale - 1) ** 2) == pytest.approx(mse, rel=0.07)
            assert scale.var() == pytest.approx(each.covariance(method, location)[1, 1], rel=0.07)
    variance = each.estimate(time, "mle", "minimum")[1].var()
    assert variance == pytest.approx(each.covariance("mle", "minimum")[1, 1], rel=0.07)


@pytest.mark.parametrize(("name", "method", "expected"), PUBLISHED["limits"])
def test_the_examples_of_thiagarajah(name, method, expected):
    model = fit(stopped(name))
    scale = {"transistor": 17.464, "bartholomew": 101.8}[name]
    assert model.params_["scale"] == pytest.approx(scale, abs=5e-4)
    assert_allclose(ends(model.confint(method=method))[1], expected, rtol=5e-4)


def test_exact_limits_are_the_chi_squared_and_f_forms():
    model, total, tails = fit(TYPE2), 639.0, np.array([0.975, 0.025])
    frame = model.confint()
    location = 112 - total / 40 * stats.f.ppf(tails, 2, 8)
    assert frame.attrs["method"] == "exact"
    assert_allclose(ends(frame), [location, 2 * total / stats.chi2.ppf(tails, 8)], rtol=1e-8)
    for method in ("pivotal", "bootstrap"):
        simulated = model.confint(method=method, n_resamples=99_999, random_state=0)
        assert_allclose(ends(simulated), ends(frame), rtol=0.03, atol=2)
    lower = model.confint(level=0.975, alternative="greater")
    assert_allclose(ends(lower), np.c_[frame["lower"], [np.inf] * 2])
    upper = model.confint(level=0.975, alternative="less")
    assert_allclose(ends(upper), np.c_[[-np.inf, 0], frame["upper"]])


def test_auto_says_what_it_used():
    used = {name: fit(y).confint("scale").attrs for name, y in RESPONSES.items()}
    methods = [each["method"] for each in used.values()]
    assert methods == ["exact"] * 4 + ["pivotal", "score", "conditional"]
    assert "simulated" in used["multiply"]["note"]
    assert "unknown" in used["random"]["note"]
    assert "planned stop" in fit(stopped("transistor", False)).confint().attrs["note"]
    assert fit(sf.Surv([3, 9], [1, 0], limit=9)).confint().attrs["method"] == "profile"


def test_unbounded_limits_are_infinite_and_widen_with_the_level():
    model = fit([1.0, 2.0])
    for method, level in [("cube_root", 0.999), ("score", 0.95), ("score", 0.99)]:
        assert model.confint("scale", level, method)["upper"].iloc[0] == np.inf
    frame = model.predict_survival(t=[0, 1, 5, np.inf], age=1, level=0.99, method="score")
    assert_allclose(frame["upper"], [1, 1, 1, 0])


@pytest.mark.parametrize("name", ["general", "multiply", "time"])
def test_default_limits_cover(name):
    truth = fit(RESPONSES[name])
    law, missed, runs = truth.distribution(), np.zeros(5), 100
    t = law.ppf(0.4)
    for seed, sample in enumerate(truth.simulate(runs, random_state=3)):
        if sample.sample().failed.sum() < 2:
            continue
        model, options = fit(sample), {"level": 0.7, "n_resamples": 199, "random_state": seed}
        frames = [
            model.confint(**options),
            model.predict_quantile(p=0.1, **options),
            model.predict_survival(t=t, **options),
            model.predict_interval(**options),
        ]
        lower, upper = np.vstack([ends(frame) for frame in frames]).T
        values = np.r_[truth.params_, law.ppf(0.1), 0.6, law.ppf((seed + 0.5) / runs)]
        missed += (values < lower) | (values > upper)
    assert_allclose(missed / runs, 0.3, atol=3 * np.sqrt(0.21 / runs))


def test_predictions_follow_the_fitted_law():
    model = fit(TYPE2)
    law, t = model.distribution(), np.array([50.0, 112, 150, 400])
    assert_allclose(model.predict({"x": [1, 2]}), [law.median()] * 2)
    assert_allclose(model.predict_hazard(t=t)["estimate"], law.pdf(t) / law.sf(t))
    for age in (0, 130):
        survival = np.minimum(law.sf(t) / law.sf(age), 1)
        assert_allclose(model.predict_survival(t=t, age=age)["estimate"], survival)
        assert_allclose(
            model.predict_quantile(p=0.2, age=age)["estimate"], law.isf(0.8 * law.sf(age))
        )
        assert_allclose(model.predict_mean(age=age)["estimate"], max(age, 112) + law.std())
    bound = model.predict_quantile(p=0.1, level=0.9, random_state=0)["lower"][0]
    assert model.predict_survival(t=bound, level=0.9, random_state=0)["lower"][0] == pytest.approx(
        0.9
    )


def test_a_formula_and_its_summary():
    data = pd.DataFrame({"hours": TIMES})
    text = str(sf.TwoParameterExponential("TypeII(hours, 10) ~ 1").fit(data).summary())
    assert all(part in text for part in ("Type-II", "hours = location", "method exact"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit([3.0, 3.0]), "two distinct times"),
        (lambda: fit(sf.Surv([3.0, 4.0], [0, 0])), "no failures"),
        (lambda: fit(TYPE2, location=120), "before location=120"),
        (lambda: fit(TYPE2, location="unbaised"), "Did you mean 'unbiased'"),
        (lambda: fit(TYPE2, location=np.nan), "finite number"),
        (lambda: fit(RANDOM, method="blue"), "use method='mle'"),
        (lambda: fit(sf.Surv(TIMES, entry=5)), "late entry"),
        (lambda: fit(sf.Surv([1, 3, 5], [4, 3, 5], type="interval2")), "left-censored at"),
        (lambda: sf.TwoParameterExponential().fit(TIMES[:, None], TIMES), "no covariates"),
        (lambda: fit(RANDOM).confint(method="score"), "planned stop.*'conditional'"),
        (lambda: fit(MULTIPLY).confint(method="exact"), "missed.*'pivotal'"),
        (lambda: fit(TYPE2).predict_mean(level=0.9, method="exact"), "closed form"),
        (lambda: fit(MULTIPLY).confint(n_resamples=9), "too few"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sf.DataError, match=message):
        call()
