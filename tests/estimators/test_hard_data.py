"""Data that are legitimate but numerically hard must fit, in every family."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import survfit as sf
from tests.estimators.lives import ALL, LAWS, LOG_TIME, MIXED, assert_stationary, lives

DATA = lives()
every_family = pytest.mark.parametrize("cls", ALL)
# A handful of failures can't settle the generalized gamma's third parameter.
TWO_PARAMETERS = [cls for cls in ALL if cls is not sf.GeneralizedGammaAFT]


@every_family
@pytest.mark.parametrize(
    ("shift", "unit"),
    [(2015, 3), (1.7e9, 3e7), (1.7e9, 60), (1 / 400, 1e-4), (0, 1e-9), (0, 1e9)],
    ids=["years", "epoch", "epoch minutes", "1/kelvin", "tiny", "huge"],
)
def test_covariates_on_awkward_scales(cls, shift, unit):
    plain = cls("Surv(t, e) ~ x + w").fit(DATA)
    moved = cls("Surv(t, e) ~ x + w").fit(DATA.assign(x=shift + unit * DATA.x, w=DATA.w / unit))
    back = [unit, 1 / unit] + [1] * (len(plain.params_) - 3)
    assert_allclose(moved.params_[1:] * back, plain.params_[1:], rtol=1e-6)
    # The gamma families' curvature in the shape is a finite difference.
    rtol = 1e-5 if "gamma" in cls.family.name else 1e-6
    assert_allclose(moved.bse_[1:] * back, plain.bse_[1:], rtol=rtol)
    assert moved.loglik_ == pytest.approx(plain.loglik_, abs=1e-6)


@every_family
def test_a_cubic_in_calendar_years(cls):
    data = DATA.assign(year=2010 + np.round(4 * DATA.x).astype(int))
    raw = cls("Surv(t, e) ~ year + I(year**2) + I(year**3)").fit(data)
    centred = cls("Surv(t, e) ~ year + I((year - 2010)**2) + I((year - 2010)**3)").fit(data)
    bounds = [m.predict_quantile(data[:5], 0.5, level=0.9, method="wald") for m in (raw, centred)]
    assert_allclose(*bounds, rtol=1e-5)


@every_family
@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_times_on_awkward_scales(cls, unit):
    plain = cls(f"{MIXED} ~ x").fit(DATA)
    moved = cls(f"{MIXED} ~ x").fit(DATA.assign(lo=DATA.lo * unit, hi=DATA.hi * unit))
    bounds = [m.predict_quantile(DATA[:3], 0.3, level=0.9, method="wald") for m in (plain, moved)]
    assert_allclose(bounds[1].iloc[:, 1:] / unit, bounds[0].iloc[:, 1:], rtol=1e-6)
    exact = (DATA.lo == DATA.hi).sum()
    assert moved.loglik_ == pytest.approx(plain.loglik_ - exact * np.log(unit), abs=1e-6)


@every_family
@pytest.mark.parametrize("shape", [0.1, 0.5, 20, 200])
def test_shapes_from_a_tenth_to_two_hundred(cls, shape):
    life = 50 * np.random.default_rng(1).weibull(shape, 150)
    stop = np.quantile(life, 0.8)
    model = cls().fit(None, sf.Surv(np.minimum(life, stop), life <= stop))
    assert_stationary(model)
    if cls is sf.WeibullAFT:
        assert model.textbook_params_["shape"] == pytest.approx(shape, rel=0.2)


@pytest.mark.parametrize("shape", [0.1, 200])
def test_extreme_gamma_shapes_are_recovered(shape):
    life = np.random.default_rng(2).gamma(shape, 3.0, 200)
    fitted = sf.GammaAFT().fit(None, life).textbook_params_
    assert_allclose(fitted, np.array(stats.gamma.fit(life, floc=0))[[0, 2]], rtol=1e-7)


@every_family
def test_nearly_collinear_columns(cls):
    near = cls("Surv(t, e) ~ x + z").fit(DATA.assign(z=DATA.x + 1e-7 * DATA.w))
    apart = cls("Surv(t, e) ~ x + w").fit(DATA)
    assert near.loglik_ == pytest.approx(apart.loglik_, abs=1e-6)
    assert near.params_["z"] * 1e-7 == pytest.approx(apart.params_["w"], rel=1e-5)
    assert near.bse_["z"] * 1e-7 == pytest.approx(apart.bse_["w"], rel=1e-5)


@pytest.mark.parametrize("cls", TWO_PARAMETERS)
def test_one_percent_failures(cls):
    rng = np.random.default_rng(3)
    x = rng.normal(size=2000)
    life = np.exp(0.2 * x) * rng.weibull(3, 2000)
    if cls is sf.BirnbaumSaunders:  # it has no maximum for a Weibull tail; see test_existence
        life = np.exp(0.2 * x) * stats.fatiguelife(0.2).rvs(2000, random_state=rng)
    stop = np.quantile(life, 0.01)
    model = cls().fit(x[:, None], sf.Surv(np.minimum(life, stop), life <= stop))
    assert_stationary(model)
    assert model.predict_survival(x[:, None], stop)["estimate"].mean() == pytest.approx(0.99, 1e-3)


def test_a_generalized_gamma_with_one_percent_failures():
    life = np.random.default_rng(1).weibull(3, 5000)
    stop = np.quantile(life, 0.01)
    response = sf.Surv(np.minimum(life, stop), life <= stop)
    model = sf.GeneralizedGammaAFT().fit(None, response)
    assert_stationary(model)
    assert model.loglik_ > sf.WeibullAFT().fit(None, response).loglik_


@pytest.mark.parametrize("cls", TWO_PARAMETERS)
def test_a_few_failures_among_many_counted_survivors(cls):
    time, count = [880.0, 930, 960, 975, 990, 1000], [1, 1, 1, 1, 1, 400_000]
    model = cls().fit(None, sf.Surv(time, [1, 1, 1, 1, 1, 0], count=count))
    assert_stationary(model)
    assert model.distribution().cdf(1000) == pytest.approx(5 / 400_005, rel=0.02)


@pytest.mark.parametrize("cls", TWO_PARAMETERS)
def test_one_failure_with_later_survivors(cls):
    time = np.array([80.0, 90, 100, 110])
    model = cls().fit(None, sf.Surv(time, [1, 0, 0, 0]))
    assert_stationary(model)
    law = LAWS[cls](*model.params_)
    assert model.loglik_ == pytest.approx(law.logpdf(80) + law.logsf(time[1:]).sum())


@pytest.mark.parametrize("cls", TWO_PARAMETERS)
def test_a_stress_level_with_no_failures(cls):
    data = sf.datasets.load("motorette")
    assert data.groupby("celsius")["failed"].sum().min() == 0
    model = cls("Surv(hours, failed) ~ arrhenius(celsius)").fit(data)
    assert_stationary(model)
    assert model.coef_[0] > 0


@every_family
@pytest.mark.parametrize("outlier", [1e-8, 1e4, 1e9])
@pytest.mark.parametrize("failed", [True, False])
def test_one_far_outlier(cls, outlier, failed):
    data = DATA.copy()
    data.loc[0, ["t", "e"]] = outlier, failed
    if cls is sf.BirnbaumSaunders and outlier == 1e9 and not failed:
        # As alpha grows, half of this family's mass leaves for infinity, which suits the survivor.
        with pytest.raises(sf.NoMaximumError, match="widens without limit"):
            cls("Surv(t, e) ~ x").fit(data)
    else:
        assert_stationary(cls("Surv(t, e) ~ x").fit(data))


@every_family
def test_every_way_to_write_an_open_end(cls):
    plain = cls(f"{MIXED} ~ x").fit(DATA).params_
    blank = DATA.hi.astype(object).where(DATA.hi.notna(), " ")
    forms = [{"hi": DATA.hi.fillna(np.inf)}, {"lo": DATA.lo.fillna(-np.inf)}, {"hi": blank}]
    forms += [{"lo": DATA.lo.fillna(0)}] * cls.family.log_time
    for form in forms:
        assert_allclose(cls(f"{MIXED} ~ x").fit(DATA.assign(**form)).params_, plain, rtol=1e-9)


@every_family
@pytest.mark.parametrize("bounds", [(1e-6, 2e-6), (400, 401)], ids=["early", "late"])
def test_an_interval_far_in_a_tail(cls, bounds):
    data = pd.concat([DATA.assign(w=1e4), DATA[:1].assign(lo=bounds[0], hi=bounds[1], w=1.0)])
    model = cls(f"{MIXED} ~ 1").fit(data, sample_weight="w")
    assert_stationary(model)
    # Its probability, which may underflow, lies between the width times the density at its ends.
    ends = [model.score(DATA[:1].assign(lo=end, hi=end)) for end in bounds]
    inside = model.score(data[-1:]) - np.log(bounds[1] - bounds[0])
    assert min(ends) - 1e-6 <= inside <= max(ends) + 1e-6


@pytest.mark.parametrize("cls", LOG_TIME)
def test_entry_at_zero_and_rows_censored_at_zero_add_nothing(cls):
    plain = cls("Surv(t, e) ~ x").fit(DATA)
    data = pd.concat([DATA, DATA[:5].assign(t=0.0, e=False)]).assign(entry=0.0)
    for left in ("Surv(t, e)", "Surv(entry, t, e)"):
        model = cls(f"{left} ~ x").fit(data)
        assert_allclose(model.params_, plain.params_, rtol=1e-10)
        assert model.bic_ == pytest.approx(plain.bic_)


@every_family
def test_zero_weights_add_nothing_whatever_their_rows_hold(cls):
    idle = DATA[:3].assign(w=0, t=[0.0, 1e300, -1.0], e=True, g="unused")
    model = cls("Surv(t, e) ~ x + g").fit(pd.concat([DATA, idle]), sample_weight="w")
    plain = cls("Surv(t, e) ~ x + g").fit(DATA, sample_weight="w")
    pd.testing.assert_series_equal(model.params_, plain.params_)


@every_family
@pytest.mark.parametrize("weight", [1e-9, 1e9])
def test_the_size_of_the_weights_changes_only_the_errors(cls, weight):
    plain = cls("Surv(t, e) ~ x").fit(DATA)
    model = cls("Surv(t, e) ~ x").fit(DATA, sample_weight=np.full(len(DATA), weight))
    assert_allclose(model.params_, plain.params_, rtol=1e-6)
    assert_allclose(model.bse_ * np.sqrt(weight), plain.bse_, rtol=1e-5)
