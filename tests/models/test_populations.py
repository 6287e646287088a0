"""Limited failure and mixtures, against likelihoods written with scipy alone."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import survfit as sf
from survfit.exceptions import held_warnings
from survfit.inference.base import Inference
from survfit.likelihood.batch import fit_batch
from tests.models.direct import assert_is_the_maximum, loglik

RIGHT = "Surv(t, failed) ~ 1"


class Law:
    """A scipy distribution with its parameters. Freezing one takes far longer than using it."""

    def __init__(self, family, shape, mu):
        self.family, self.shape, self.scale = family, np.asarray(shape), np.exp(np.asarray(mu))

    def __getattr__(self, name):
        return lambda *t: getattr(self.family, name)(*t, self.shape, scale=self.scale)


LAWS = {
    "weibull": lambda mu, sigma: Law(stats.weibull_min, 1 / sigma, mu),
    "lognormal": lambda mu, sigma: Law(stats.lognorm, sigma, mu),
    "gamma": lambda mu, shape: Law(stats.gamma, shape, mu),
}


class Mixed:
    """Weighted laws. Whatever weight is left over never fails."""

    def __init__(self, *parts):
        self.parts = parts

    def sf(self, t):
        return 1 - sum(w for w, _ in self.parts) + sum(w * law.sf(t) for w, law in self.parts)

    def logpdf(self, t):
        return np.log(sum(w * law.pdf(t) for w, law in self.parts))


def lives(seed, n, second=True, share=0.4):
    rng = np.random.default_rng(seed)
    x, plant, stop = rng.normal(size=n), np.arange(n) % 2, rng.uniform(300, 1500, n)
    weak = 100 * np.exp(0.2 * x) * rng.weibull(1.6, n)
    life = np.where(rng.random(n) < share, weak, 800 * rng.weibull(5, n) if second else np.inf)
    data = pd.DataFrame({"t": np.minimum(life, stop), "failed": life <= stop})
    return data.assign(x=x, plant=plant, upper=data["t"].where(data["failed"], np.inf))


def direct(data, law):
    failed = data["failed"].to_numpy()
    return np.where(failed, law.logpdf(data["t"]), np.log(law.sf(data["t"]))).sum()


def every_kind(data):
    """Hide some failures in intervals, let some units enter late, and count the rows."""
    row = np.arange(len(data))
    hidden = data["failed"] & (row % 3 == 0)
    data = data.assign(
        lower=data["t"].where(~hidden, data["t"] // 50 * 50),
        upper=data["upper"].where(~hidden, data["t"] // 50 * 50 + 50),
        entry=np.where(row % 3 == 1, 30.0, 0.0),
        count=1 + row % 2,
    )
    return data[data["t"] > data["entry"]]


def bounds_loglik(data, law):
    """As `loglik`, but a survivor may be one that never fails."""
    low, high = data["lower"].to_numpy(), data["upper"].to_numpy()
    between = law.sf(low) - np.where(np.isinf(high), 0.0, law.sf(high))
    with np.errstate(all="ignore"):
        seen = np.where(low == high, law.logpdf(low), np.log(between))
    return data["count"] @ (seen - np.log(law.sf(data["entry"])))


EVERY_KIND = 'Surv(lower, upper, type="interval2", entry=entry, count=count) ~ x'


@pytest.mark.parametrize("family", LAWS)
def test_limited_failure_with_every_kind_of_row(family):
    data = every_kind(lives(0, 90, second=False))
    model = sf.LimitedFailure(EVERY_KIND, family).fit(data)
    assert model.params_.index[-1] == "fraction"

    def function(p):
        return bounds_loglik(data, Mixed((p[3], LAWS[family](p[0] + p[1] * data["x"], p[2]))))

    assert_is_the_maximum(model, function)


def test_a_formula_for_the_fraction():
    data = lives(1, 120, second=False)
    model = sf.LimitedFailure(RIGHT, fraction_formula="~ plant").fit(data)

    def function(p):
        share = special.expit(p[2] + p[3] * data["plant"].to_numpy())
        return direct(data, Mixed((share, LAWS["weibull"](*p[:2]))))

    assert_is_the_maximum(model, function)
    with pytest.raises(sf.NoMaximumError, match="logit_fraction:plant"):
        model.fit(data.assign(failed=data["failed"] & (data["plant"] == 0)))


def test_a_mixture_with_every_kind_of_row():
    data = every_kind(lives(2, 90))
    model = sf.Mixture(EVERY_KIND, "lognormal").fit(data)
    names = [f"{j}:{name}" for j in (1, 2) for name in ("Intercept", "x", "sigma")]
    assert list(model.params_.index) == [*names, "1:weight"]
    assert model.coef_.tolist() == [[model.params_["1:x"]], [model.params_["2:x"]]]

    def function(p):
        first, second = (LAWS["lognormal"](a + b * data["x"], s) for a, b, s in (p[:3], p[3:6]))
        return bounds_loglik(data, Mixed((p[6], first), (1 - p[6], second)))

    assert_is_the_maximum(model, function)


def test_three_components_under_right_truncation():
    rng = np.random.default_rng(3)
    t = np.exp(np.repeat([6, 2, 4], 40) + 0.3 * rng.normal(size=120))
    t = t[t < 700]
    model = sf.Mixture(family="lognormal", components=3)
    model.fit(None, sf.Surv(t, right_truncation=700))
    np.testing.assert_allclose(model.intercept_, [2, 4, 6], atol=0.2)

    def function(p):
        laws = [LAWS["lognormal"](*p[i : i + 2]) for i in (0, 2, 4)]
        law = Mixed(*zip([p[6], p[7], 1 - p[6] - p[7]], laws, strict=True))
        return loglik(law, t, t, truncation=700)

    assert_is_the_maximum(model, function)


def weibull_terms(p, y, failed):
    z = (y - p[0]) / np.exp(p[1])
    return failed * (z - p[1] - y) - np.exp(np.minimum(z, 200))


def minus_limited(p, y, failed):
    own = np.log(p[2]) + weibull_terms(p, y, failed)
    return -np.where(failed, own, np.log(1 - p[2] + np.exp(own))).sum()


def mixture_terms(p, y, failed):
    first, second = weibull_terms(p[:2], y, failed), weibull_terms(p[2:], y, failed)
    return np.log(p[4]) + first, np.log1p(-p[4]) + second


@pytest.mark.parametrize("seed", range(6))
def test_no_random_start_finds_a_higher_regular_peak(seed):
    data, rng = lives(seed, 15 * (1 + seed), share=0.6), np.random.default_rng(seed)
    y, failed = np.log(data["t"].to_numpy()), data["failed"].to_numpy()
    limited, mixed = [], []
    for _ in range(6):
        mu, s = rng.choice(y[failed], 2), rng.uniform(-1.5, 0.3, 2)
        start, box = [mu[0], s[0], mu[1], s[1], rng.uniform(0.2, 0.8)], [(0, 12), (-5, 2)]
        with np.errstate(all="ignore"):
            one = optimize.minimize(minus_limited, start[2:], (y, failed), bounds=[*box, (0.01, 1)])
            two = optimize.minimize(
                lambda p: -np.logaddexp(*mixture_terms(p, y, failed)).sum(),
                start,
                bounds=[*box, *box, (0.01, 0.99)],
            )
        share = special.softmax(mixture_terms(two.x, y, failed), axis=0) @ failed
        limited.append(-one.fun)
        if (share * np.exp(two.x[[1, 3]] - two.x[[1, 3]].max())).min() > 1 / 3:
            mixed.append(-two.fun)
    assert sf.LimitedFailure(RIGHT).fit(data).loglik_ == pytest.approx(max(limited), abs=1e-4)
    assert sf.Mixture(RIGHT).fit(data).loglik_ > max(mixed) - 1e-6


def test_a_fraction_of_one_is_a_fit_whose_limits_allow_a_smaller_one():
    rng = np.random.default_rng(0)
    life = 100 * rng.weibull(1.5, 60)
    data = pd.DataFrame({"t": np.minimum(life, 90), "failed": life <= 90})
    model, plain = sf.LimitedFailure(RIGHT).fit(data), sf.WeibullAFT(RIGHT).fit(data)
    assert model.params_["fraction"] == 1
    np.testing.assert_allclose(model.params_.iloc[:2], plain.params_, rtol=1e-7)
    limits = model.confint(method="profile")
    assert "boundary" in limits.attrs["note"]
    assert limits.loc["fraction", "upper"] == 1
    y, failed = np.log(data["t"].to_numpy()), data["failed"].to_numpy()
    for i, value in ((0, limits.iloc[0, 1]), (0, limits.iloc[0, 2]), (2, limits.iloc[2, 1])):
        box = [(0, 9), (-3, 2), (0.1, 1)]
        box[i] = value, value
        held = optimize.minimize(minus_limited, [4.3, -0.4, 0.8], (y, failed), bounds=box)
        assert 2 * (model.loglik_ + held.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-3)
    least = model.confint("fraction")["lower"].iloc[0]
    never = model.predict_survival(None, np.inf, level=0.95)
    assert never["upper"].iloc[0] == pytest.approx(1 - least, abs=1e-6)
    mean = model.predict_mean(level=0.95).iloc[0]
    assert 0 < mean["lower"] < mean["estimate"] < mean["upper"] == np.inf
    assert model.results_.conf_int()[-1].tolist() == [0, 1]
    robust = sf.LimitedFailure(RIGHT, cov_type="robust").fit(data)
    assert robust.confint("fraction")["lower"].iloc[0] < 0.9


def test_quantiles_about_the_fraction():
    model = sf.LimitedFailure(RIGHT).fit(lives(4, 100, second=False))
    fraction, low, high = model.confint("fraction").iloc[0]
    p = [low - 0.05, low + 0.01, fraction + 0.01, high + 0.01]
    found = model.predict_quantile(None, p, level=0.95)[["lower", "estimate", "upper"]]
    assert np.isinf(found).sum(axis=1).tolist() == [0, 1, 2, 3]
    own = LAWS["weibull"](*model.params_.iloc[:2])
    np.testing.assert_allclose(found["estimate"][:2], own.ppf(np.array(p[:2]) / fraction))


def test_a_mixtures_predictions_and_membership():
    data = lives(5, 100)
    model = sf.Mixture(RIGHT).fit(data)
    p, t = model.params_.to_numpy(), np.array([5.0, 150, 400, 900])
    first, second = LAWS["weibull"](*p[:2]), LAWS["weibull"](*p[2:4])
    law = Mixed((p[4], first), (1 - p[4], second))
    np.testing.assert_allclose(model.predict_survival(None, t)["estimate"], law.sf(t))
    np.testing.assert_allclose(model.predict_quantile(None, 1 - law.sf(t))["estimate"], t)
    hazard = np.exp(law.logpdf(t)) / law.sf(t)
    np.testing.assert_allclose(model.predict_hazard(None, t)["estimate"], hazard)
    mean = p[4] * first.mean() + (1 - p[4]) * second.mean()
    assert model.predict_mean()["estimate"].iloc[0] == pytest.approx(mean)
    shares = model.membership(data.set_axis(data.index + 10))
    dead = p[4] * first.pdf(data["t"]) / np.exp(law.logpdf(data["t"]))
    alive = p[4] * first.sf(data["t"]) / law.sf(data["t"])
    np.testing.assert_allclose(shares[1], np.where(data["failed"], dead, alive), atol=1e-12)
    assert shares.index[0] == 10
    np.testing.assert_allclose(model.membership().mean(), model.weights_)  # EM's fixed point
    again = sf.Mixture(RIGHT).fit(data.iloc[::-1])
    np.testing.assert_allclose(again.params_, model.params_, rtol=1e-7)


def test_membership_of_a_life_test_has_a_row_for_the_survivors():
    model = sf.LimitedFailure().fit(None, sf.TypeII([1, 2, 3, 4, 4.5, 6, 30], n=30))
    shares = model.membership()["can fail"]
    assert shares.index.tolist() == [*range(7), 6]
    assert (7 + 23 * shares.iloc[-1]) / 30 == pytest.approx(model.params_["fraction"])


@pytest.mark.parametrize("estimator", [sf.LimitedFailure, sf.Mixture])
def test_default_limits_are_wider_agree_with_their_tests_and_survive_a_pickle(estimator):
    model = estimator("Surv(t, failed) ~ x").fit(lives(6, 80, estimator is sf.Mixture))
    default, profile = model.confint(), model.confint(method="profile")
    assert ((default["lower"] < profile["lower"]) & (default["upper"] > profile["upper"])).all()
    name, pvalue = default.index[1], model.summary().to_frame()["pvalue"].iloc[1]
    assert model.confint(name, 1 - pvalue).iloc[0, 1:].abs().min() < 1e-5
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(model)).confint(), default)


@pytest.mark.parametrize("estimator", [sf.LimitedFailure, sf.Mixture])
def test_a_batch_of_null_samples_gets_the_single_fits(estimator):
    data = lives(7, 40, share=1.0).assign(t=lambda d: d["t"].clip(upper=130))
    data["failed"] = data["t"] < 130
    plain = sf.WeibullAFT(RIGHT).fit(data)._fitted
    wider = estimator(RIGHT).fit(lives(7, 40))._fitted.likelihood
    assert wider.model.contains(plain.model) == [0, 1]
    assert Inference.for_model(wider.model)(plain).irregular(plain.likelihood, wider)
    with np.errstate(all="ignore"):
        batch = plain.likelihood.simulate(plain.plan, plain.theta, 12, np.random.default_rng(0))
    found, null = fit_batch(wider.on(batch)), fit_batch(plain.likelihood.on(batch))
    assert (found.value > null.value - 1e-6).all()
    assert found.converged.sum() > 6
    for i in np.flatnonzero(found.converged):
        one = batch.samples(i)
        single = estimator().fit(None, sf.Surv(np.exp(one.time), one.failed))
        assert single.loglik_ == pytest.approx(found.value[i] - one.failed @ one.time, abs=1e-6)


def test_many_rows_start_from_a_sample_and_end_with_them_all():
    data = lives(8, 6000, share=0.012)
    model = sf.Mixture(RIGHT).fit(data)
    p = model.params_.to_numpy()
    law = Mixed((p[4], LAWS["weibull"](*p[:2])), (1 - p[4], LAWS["weibull"](*p[2:4])))
    assert model.loglik_ == pytest.approx(direct(data, law), abs=1e-6)
    quick = model.confint()
    with np.errstate(all="ignore"):
        z = stats.norm.ppf(0.975) * model._inference().widening()
    whole = model.confint(level=1 - 2 * stats.norm.sf(z), method="profile")
    assert ((quick - whole).abs().max(axis=1) < 1e-6 * model.bse_).all()


def test_fixed_values_and_a_scipy_family():
    data = lives(9, 80)
    model = sf.Mixture(RIGHT, fixed={"1:shape": 1}).fit(data)

    def function(p):
        first, second = LAWS["weibull"](*p[:2]), LAWS["weibull"](*p[2:4])
        return direct(data, Mixed((p[4], first), (1 - p[4], second)))

    assert_is_the_maximum(model, function)
    whole = sf.LimitedFailure(RIGHT, fixed={"fraction": 1}).fit(data)
    assert whole.loglik_ == pytest.approx(sf.WeibullAFT(RIGHT).fit(data).loglik_)
    own = pickle.loads(pickle.dumps(sf.Mixture(RIGHT, stats.weibull_min).fit(data)))
    assert own.score(data) == pytest.approx(sf.Mixture(RIGHT).fit(data).score(data))


def test_a_simulated_test_does_not_wait_for_a_unit_that_never_fails():
    model = sf.LimitedFailure(fixed={"fraction": 0.5}).fit(None, [3.0, 5, 6, 8, 11, 12, 15, 20])
    runs = model.simulate(60, random_state=0)
    assert np.isfinite(runs.time).all()
    assert np.mean([run.to_frame()["event"] for run in runs]) == pytest.approx(
        0.5, abs=3 * 0.5 / np.sqrt(480)
    )


@pytest.mark.parametrize(
    ("model", "response", "cause"),
    [
        (sf.LimitedFailure(), sf.Surv([1, 1, 9], [1, 1, 0]), "shrinks onto the failures"),
        (sf.LimitedFailure(), sf.Surv([1, 2, 4, 5], right_truncation=20), "right-truncated"),
        (
            sf.LimitedFailure(),
            sf.Surv([0, 1, 2], [1, 2, np.inf], type="interval2", count=[10, 3, 50]),
            "can't tell the fraction",
        ),
        (sf.Mixture(), [3.0] * 8, "spikes"),
        (sf.Mixture(family="exponential"), np.arange(10.0, 30), "two components coincide"),
        (
            sf.Mixture(),
            sf.Surv([*range(1, 11), 500], [1] * 10 + [0], count=[1] * 10 + [30]),
            "Limi",
        ),
        (sf.Mixture(fixed={"1:scale": 90, "2:scale": 2}), [1, 2, 3, 80, 90, 99], "in order"),
    ],
)
def test_no_maximum_has_a_named_cause(model, response, cause):
    with pytest.raises(sf.NoMaximumError, match=cause):
        model.fit(None, response)


@pytest.mark.parametrize("components", [1, 6, 2.5])
def test_the_number_of_components_is_checked(components):
    with pytest.raises(sf.DataError, match="components"):
        sf.Mixture(components=components).fit(None, [1.0, 2.0])


@pytest.mark.parametrize("fixed", [None, {"1:sigma": 0.3, "2:sigma": 0.3}])
def test_a_mixture_that_may_be_one_population_has_no_limits_on_its_parts(fixed):
    life = np.random.default_rng(4).weibull(3, 40)
    model = sf.Mixture(fixed=fixed).fit(None, life)
    plain = sf.WeibullAFT(fixed=fixed and {"sigma": 0.3}).fit(None, life)
    assert 2 * (model.loglik_ - plain.loglik_) < 6  # and any weight fits as well as that does
    limits = model.confint()
    assert list(limits.loc["1:weight", ["lower", "upper"]]) == [0, 1]
    assert list(limits.loc["2:Intercept", ["lower", "upper"]]) == [-np.inf, np.inf]
    assert_allclose(limits.loc["1:sigma", ["lower", "upper"]], 0.3 if fixed else [0, np.inf])
    assert "can't rule out one component fewer" in limits.attrs["note"]
    with held_warnings():  # of the rival peaks
        assert np.isfinite(model.predict_quantile(p=0.5, level=0.95)["upper"]).all()
        narrow = model.confint("1:Intercept", level=0.1)
    assert np.isfinite(narrow[["lower", "upper"]]).all(axis=None)


def test_its_p_values_agree_with_those_open_limits():
    rng = np.random.default_rng(4)
    x = rng.normal(size=40)
    model = sf.Mixture("t ~ x").fit({"t": np.exp(2 * x) * rng.weibull(3, 40), "x": x})
    table = model.summary().to_frame().loc[["1:x", "2:x"]]
    assert np.isneginf(table["lower"]).all()
    assert (table["pvalue"] > 0.05).all()


def test_a_mixture_is_tested_among_the_samples_that_could_have_been():
    life = np.random.default_rng(0).weibull(2, 10)
    y = sf.Surv(np.minimum(life, 1.1), life < 1.1)
    table = sf.anova(sf.WeibullAFT().fit(None, y), sf.Mixture().fit(None, y))
    assert "had no maximum, and are left out" in table.attrs["note"]


@pytest.mark.parametrize(("n", "bounded"), [(10, False), (200, True)])
def test_a_life_is_bounded_only_if_enough_units_have_all_failed(n, bounded):
    """By Laplace's rule, the next unit is one that never fails with a chance of 1 / (n + 2)."""
    life = stats.weibull_min(2).ppf((np.arange(n) + 0.5) / n)
    limits = sf.LimitedFailure().fit(None, life).predict_interval(n_resamples=199)
    assert np.isfinite(limits["upper"].iloc[0]) == bounded
    assert ("never fails" in limits.attrs["note"]) != bounded


@pytest.mark.parametrize(("n", "method"), [(60, "bootstrap"), (600, "boundary")])
def test_a_fraction_fixed_at_1_is_tested_as_the_plain_family_is(n, method):
    rng = np.random.default_rng(1)
    life = np.where(rng.random(n) < 0.93, rng.weibull(2, n), np.inf)
    data = {"t": np.minimum(life, 1.7), "failed": life < 1.7}
    free = sf.LimitedFailure(RIGHT).fit(data)
    smaller = sf.LimitedFailure(RIGHT, fixed={"fraction": 1}), sf.WeibullAFT(RIGHT)
    found, wanted = (sf.anova(each.fit(data), free) for each in smaller)
    assert found.attrs["method"] == wanted.attrs["method"] == method
    assert_allclose(found["pvalue"].iloc[1], wanted["pvalue"].iloc[1], rtol=0.02)


@pytest.mark.parametrize(
    ("right", "spread", "name"),
    [("x", None, "1:x"), ("x", None, "2:x"), ("1", "~ x", "1:log_sigma:x")],
)
def test_one_components_coefficient_can_be_fixed_at_0(right, spread, name):
    rng = np.random.default_rng(0)
    x, weak = rng.uniform(1, 2, 150), rng.random(150) < 0.4
    life = np.where(weak, rng.weibull(2, 150), 40 * np.exp(-x / 2) * rng.weibull(3, 150))
    exactly, nearly = (
        sf.Mixture(f"t ~ {right}", scale_formula=spread, fixed={name: value}).fit(
            {"t": life, "x": x}
        )
        for value in (0, 1e-12)
    )
    assert_allclose(exactly.loglik_, nearly.loglik_, atol=1e-6)
