import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn.base import clone

import survfit as sf
from survfit.censoring import Sample
from survfit.families.catalogue import BIRNBAUM_SAUNDERS
from survfit.likelihood.batch import fit_batch
from survfit.models.birnbaum_saunders import censored as censored
from survfit.models.birnbaum_saunders import complete as complete
from survfit.models.birnbaum_saunders.limits import ratio_limit
from survfit.models.location_scale.model import one_sample
from tests.solvers.published import assert_agrees, label, load

PUBLISHED = load("birnbaum_saunders")
DATA = {name: np.sort(sf.datasets.load(name).iloc[:, 0]) for name in ("aluminium", "bearings")}
BEARINGS = DATA["bearings"]
BOTH, Z90 = ["alpha", "beta"], stats.norm.isf(0.05)


@cache
def fitted(data, r, estimator):
    """Fit by the paper's name for an estimator, such as "umme"."""
    model = sf.BirnbaumSaunders(
        method="mle" if estimator.endswith("mle") else "modified_moments",
        bias_correction={"u": "analytic", "j": "jackknife"}.get(estimator[0]),
    )
    t = DATA[data]
    return model.fit(None, t if r is None else sf.TypeII(t[:r], len(t)))


@pytest.mark.parametrize("case", PUBLISHED["examples"], ids=label)
def test_worked_examples(case):
    what = case["what"]
    model = fitted(case["data"], case["r"], case["estimator"] or "mle")
    alpha, beta = model.textbook_params_
    if what == "estimates":
        found = [alpha, beta]
    elif what == "censored_estimates":
        corrected = fitted(case["data"], case["r"], "umle").textbook_params_
        assert corrected["beta"] == pytest.approx(beta)
        found = [alpha, corrected["alpha"], beta]
    else:
        name = what.split("_")[0]
        se = model.bse_["alpha"] if name == "alpha" else beta * model.bse_["Intercept"]
        limits = [model.confint(name, level, "asymptotic").iloc[0, 1:] for level in (0.9, 0.95)]
        found = {"beta_se": se, "beta_limits": limits}.get(what, np.r_[se, *limits])
    assert_agrees(found, case)


def covers(estimate, error, truth):
    lower, upper = (ratio_limit(estimate, error, z) for z in (Z90, -Z90))
    return 100 * np.mean((lower < truth) & (truth < upper))


@cache
def complete_tables(n, alpha):
    y = np.log(stats.fatiguelife(alpha).rvs((20_000, n), random_state=np.random.default_rng(1)))
    plain = {name: solve(y, np.ones(n)) for name, solve in complete.SOLVERS.items()}
    columns = []
    for reduced in (False, True):
        for name, (a, log_b) in plain.items():
            a, log_b = complete.reduce_bias(a, log_b, n) if reduced else (a, log_b)
            errors = complete.relative_errors(a, n, name, reduced)
            parts = zip((a, np.exp(log_b)), errors, (alpha, 1), strict=True)
            columns.append([[v.mean(), v.std(), covers(v, e, truth)] for v, e, truth in parts])
    return dict(zip(["Table 11.1", "Table 11.2", "Table 11.3"], np.transpose(columns), strict=True))


@cache
def censored_tables(n, r, alpha):
    scheme = sf.Scheme.type2(n, r)
    y = np.log(scheme.sample(stats.fatiguelife(alpha), 12_000, random_state=1))
    sample = Sample(y, np.ones(r), np.array(scheme.removals, dtype=float))
    found = fit_batch(one_sample(BIRNBAUM_SAUNDERS, sample), np.array([0, np.log(alpha)]))
    assert found.converged.mean() > 0.999
    sample, (b, a) = sample.samples(found.converged), np.exp(found.theta[found.converged].T)
    factor, coverage = censored.bias_factor(n, r), []
    for w in (1, factor):
        cov = np.linalg.inv(censored.relative_information(sample, w * a, np.log(b)))
        errors = np.sqrt(np.abs(cov[:, [0, 1], [0, 1]].T))
        of_alpha = 100 * np.mean(np.abs(w * a - alpha) < Z90 * w * (w * a) * errors[0])
        coverage.append([of_alpha, covers(b, errors[1], 1)])
    moments = [[v.mean(), v.std()] for v in (a, factor * a, b)]
    return {"Table 12.1": moments, "Table 12.4": np.transpose(coverage)}


@pytest.mark.parametrize("case", PUBLISHED["simulations"], ids=label)
def test_simulation_tables(case):
    n, r, alpha = case["n"], case["r"], case["alpha"]
    tables = complete_tables(n, alpha) if r is None else censored_tables(n, r, alpha)
    assert_agrees(tables[case["table"]], case)


@pytest.mark.parametrize("alpha", [1e-6, 0.3, 5, 300])
def test_the_complete_solver_agrees_with_newton(alpha):
    t = stats.fatiguelife(alpha, scale=1e8).rvs(7, random_state=3)
    counts = np.arange(1.0, 8)
    found = complete.maximum_likelihood(np.log(t), counts)
    newton = sf.BirnbaumSaunders().fit(None, t, sample_weight=counts).params_
    assert found[0] == pytest.approx(newton["alpha"], rel=1e-7)
    assert found[1] == pytest.approx(newton["Intercept"], abs=1e-7 * min(alpha, 1))


@pytest.mark.parametrize("alpha", [0.05, 1, 10])
def test_the_closed_form_information_is_the_papers_integral(alpha):
    def integrand(x):
        y = alpha * x
        g = 1 + y**2 / 2 + y * np.sqrt(1 + y**2 / 4)
        return 2 * (1 / (1 + g) - 0.5) ** 2 * np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)

    information = 0.25 + alpha**-2 + integrate.quad(integrand, 0, 12)[0]
    assert complete.relative_errors(alpha, 1, "mle", False)[1] == pytest.approx(information**-0.5)


def test_the_jackknife_equals_plain_refits_with_counted_rows():
    t, counts = np.array([2.0, 3.0, 7.0, 20.0]), [2, 1, 3, 2]
    units, plain = np.repeat(t, counts), sf.BirnbaumSaunders()
    refits = np.array([plain.fit(None, np.delete(units, i)).textbook_params_ for i in range(8)])
    pseudo = 8 * plain.fit(None, units).textbook_params_.to_numpy() - 7 * refits
    model = sf.BirnbaumSaunders(bias_correction="jackknife").fit(None, t, sample_weight=counts)
    table = model.summary(method="asymptotic").to_frame().loc[BOTH]
    assert_allclose(table["estimate"], pseudo.mean(axis=0), rtol=1e-7)
    assert_allclose(table["se"], stats.sem(pseudo), rtol=1e-6)


def test_the_existence_test_on_either_side_of_the_edge():
    model = sf.BirnbaumSaunders()
    model.fit(None, sf.TypeII([1, 2, 10], 11))
    assert_allclose(model.textbook_params_, [8.560188, 238.32309], rtol=1e-6)
    for y in [
        sf.TypeII([1, 2, 10], 12),
        sf.TypeII([1, 2, 3, 4, 50], 20),
        sf.TypeII([1] * 79 + [400], 120),
        sf.Surv([1e-9, 2e-9, 1e-8, 1e-8], [1, 1, 1, 0], count=[1, 1, 1, 9]),
        sf.MultiplyTypeII([0.1, 0.5, 1], [10, 11, 12], 12),
    ]:
        with pytest.raises(sf.NoMaximumError, match="exact existence test"):
            model.fit(None, y)


@pytest.mark.parametrize("removals", [[0, 0, 0, 16], [5, 0, 3, 10]])
def test_a_batch_has_no_maximum_just_where_the_exact_test_says(removals):
    y = np.log(sf.Scheme(removals).sample(stats.fatiguelife(2), 400, random_state=4))
    sample = Sample(y, np.ones(4), np.array(removals, dtype=float))
    lost = ~fit_batch(one_sample(BIRNBAUM_SAUNDERS, sample), np.log([1, 2])).converged
    assert 0 < lost.sum() < 400
    assert lost.tolist() == [censored.rises_for_ever(sample.samples(i)) for i in range(400)]


def test_the_correction_on_the_left_is_that_of_the_reciprocals():
    model = sf.BirnbaumSaunders(bias_correction="analytic")
    model.fit(None, sf.MultiplyTypeII(1 / BEARINGS[:8], np.arange(10, 2, -1), 10))
    right = fitted("bearings", 8, "umle")
    assert_allclose(model.params_, right.params_ * [-1, 1])
    assert_allclose(model.bse_, right.bse_, rtol=0.02)


def test_a_correction_whose_information_is_indefinite_warns():
    with pytest.warns(sf.SurvfitWarning, match="not positive definite"):
        model = sf.BirnbaumSaunders(bias_correction="analytic").fit(None, sf.TypeII([1, 2], 2))
    assert (model.bse_ > 0).all()


@pytest.mark.parametrize(
    ("m_step", "r", "expected"),
    [("mle", 40, [0.2111, 137.5879]), ("modified_moments", 90, [0.1706, 131.8781])],
)
def test_monte_carlo_em_gives_table_12_6(m_step, r, expected):
    model = sf.BirnbaumSaunders(method="mcem", m_step=m_step, random_state=0)
    model.fit(None, sf.TypeII(DATA["aluminium"][:r], 101))
    assert_agrees(model.textbook_params_, {"values": expected, "within": [1e-4, 2e-3]})
    assert model.n_iter_ == 3000
    assert_allclose(model.history_.iloc[801:].mean(), model.textbook_params_)


@pytest.fixture
def short_chain(monkeypatch):
    monkeypatch.setattr(censored, "STEPS", 150)
    monkeypatch.setattr(censored, "BURN_IN", 50)


@pytest.mark.usefixtures("short_chain")
def test_the_two_m_steps_have_their_own_limits_and_a_seed_repeats():
    y = sf.TypeII([0.05, 0.1, 0.2, 0.3, 1.0, 2.0, 30.0], 8)
    model = sf.BirnbaumSaunders(method="mcem", random_state=5).fit(None, y)
    assert_allclose(model.params_, sf.BirnbaumSaunders().fit(None, y).params_, atol=1e-3)
    assert clone(model).fit(None, y).history_.equals(pickle.loads(pickle.dumps(model)).history_)

    alpha, beta = model.set_params(m_step="modified_moments").fit(None, y).textbook_params_
    law = stats.fatiguelife(alpha, scale=beta)
    mean, reciprocal = (
        (np.sum(y.time**k) + law.expect(lambda t, k=k: t**k, lb=30, conditional=True)) / 8
        for k in (1, -1)
    )
    assert beta == pytest.approx(np.sqrt(mean / reciprocal), rel=1e-3)


@pytest.mark.usefixtures("short_chain")
def test_a_chain_that_has_not_arrived_warns():
    with pytest.warns(sf.SurvfitWarning, match="has not converged"):
        sf.BirnbaumSaunders(method="mcem", random_state=0).fit(None, sf.TypeII(BEARINGS[:5], 5000))


@pytest.mark.parametrize("r", [None, 8])
def test_one_sided_limits_and_the_intercept(r):
    model, names = fitted("bearings", r, "umle"), ["Intercept", *BOTH]
    both = model.confint(names, 0.9, "asymptotic")
    assert_allclose(np.exp(both.loc["Intercept"]), both.loc["beta"])
    lower = model.confint(names, 0.95, "asymptotic", alternative="greater")
    upper = model.confint(names, 0.95, "asymptotic", alternative="less")
    assert_allclose([lower["lower"], upper["upper"]], both[["lower", "upper"]].T)
    assert (lower["upper"] == np.inf).all()
    assert upper["lower"].tolist() == [-np.inf, 0, 0]


def test_the_p_value_agrees_with_the_interval():
    model = sf.BirnbaumSaunders().fit(None, BEARINGS / 180)
    pvalue = model.summary(method="asymptotic").to_frame().loc["Intercept", "pvalue"]
    assert model.confint("beta", 1 - pvalue, "asymptotic")["lower"].item() == pytest.approx(1)


def test_limits_past_the_range_are_its_ends():
    limits = sf.BirnbaumSaunders().fit(None, [1.0, 30.0]).confint(BOTH, 0.99, "asymptotic")
    assert (limits["upper"] == np.inf).all()
    assert "no finite upper limit" in limits.attrs["note"]
    limits = fitted("bearings", 2, "mle").confint("alpha", 0.99, "asymptotic")
    assert limits["lower"].item() == 0
    assert "below 0" in limits.attrs["note"]


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({"method": "modified_moments"}, sf.TypeII(BEARINGS, 12), "can be: 'mle', 'mcem'"),
        ({"method": "mcem"}, sf.Progressive([1, 2, 3], [1, 0, 1]), "progressively.*be: 'mle'\\."),
        ({"bias_correction": "jackknife"}, sf.TypeII(BEARINGS, 12), "can be: None, 'analytic'"),
        ({"bias_correction": "analytic"}, sf.Surv([1, 2, 3], [1, 1, 0]), 'censoring="failure"'),
        ({"bias_correction": "analytic"}, sf.Surv([1, 2], count=[0.5, 0.2]), "not whole"),
        ({"bias_correction": "jacknife"}, BEARINGS, "Did you mean 'jackknife'"),
        ({"bias_correction": "jackknife"}, [1.0, 1.0, 2.0], "two distinct times"),
        ({"bias_correction": "jackknife"}, [1e-3, 1.0, 1.1], "beta negative"),
        ({"bias_correction": "jackknife"}, np.arange(1.0, 10_002), "limit of the jackknife"),
        ({"bias_correction": "analytic", "cov_type": "robust"}, BEARINGS, "of its own"),
        ({"bias_correction": "analytic", "method": "mcem"}, BEARINGS, "not 'mcem'"),
        ({"m_step": "modified_moments"}, BEARINGS, "option of method='mcem'"),
        ({"method": "modified_moments"}, [2.0, 2.0], "no finite maximum"),
    ],
)
def test_refusals(options, y, message):
    with pytest.raises(sf.DataError, match=message):
        sf.BirnbaumSaunders(**options).fit(None, y)
