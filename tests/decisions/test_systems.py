"""Systems of fitted parts, against enumeration, exact theory and direct likelihoods."""

import copy
import itertools
import pickle

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from sklearn.base import clone

import survfit as sf
from tests.identities.cases import CASES, row
from tests.identities.checks import ends, same

RNG = np.random.default_rng(7)
HOURS = RNG.weibull(2, 12), RNG.lognormal(0, 0.7, 9)
PUMP, VALVE = sf.WeibullAFT().fit(None, HOURS[0]), sf.LogNormalAFT().fit(None, HOURS[1])
SEAL = sf.Weibayes(shape=2).fit(None, sf.Surv([0.8], [0], count=[10]))
TIMES = np.array([0.05, 0.4, 1.0, 2.5])


def survival(model, t=0.4, **options):
    return model.predict_survival(t=t, level=0.95, **options)


def test_a_nested_system_is_the_sum_over_its_parts_states():
    normal = sf.NormalProgressive().fit(None, RNG.normal(2, 0.3, 8))
    system = sf.k_out_of_n(2, sf.series(PUMP, normal), sf.parallel(VALVE, PUMP), VALVE, PUMP)
    laws = [each.distribution() for each in (PUMP, normal, VALVE, PUMP, VALVE, PUMP)]
    up = np.array(list(itertools.product([0, 1], repeat=6)))
    works = up[up[:, 0] * up[:, 1] + (up[:, 2] | up[:, 3]) + up[:, 4] + up[:, 5] >= 2]

    def reliability(t):
        chances = np.array([law.sf(t) for law in laws]).T[..., None, :]
        return np.where(works, chances, 1 - chances).prod(axis=-1).sum(axis=-1)

    assert system.predict_survival(t=TIMES)["estimate"].to_numpy() == pytest.approx(
        reliability(TIMES)
    )
    slope = np.log(reliability(TIMES * 0.999) / reliability(TIMES * 1.001)) / (2e-3 * TIMES)
    assert system.predict_hazard(t=TIMES)["estimate"].to_numpy() == pytest.approx(slope, rel=1e-4)
    life = system.predict_quantile(p=0.1, age=0.5)["estimate"].item()
    assert reliability(life) / reliability(0.5) == pytest.approx(0.9)
    grid = np.linspace(0, 30, 6001)
    mean = integrate.simpson(reliability(grid), x=grid)
    assert system.predict_mean()["estimate"].item() == pytest.approx(mean, rel=1e-5)


def test_a_very_reliable_system_keeps_its_digits():
    law, system = PUMP.distribution(), sf.k_out_of_n(3, *[PUMP] * 30)
    life = system.predict_quantile(p=1e-40)["estimate"].item()
    assert stats.binom.sf(27, 30, law.cdf(life)) == pytest.approx(1e-40, rel=1e-6, abs=0)


def test_the_limits_are_those_of_the_sum_of_the_log_likelihoods():
    for limit in ends(survival(sf.series(PUMP, VALVE), method="profile"))[0]:

        def loglik(v, limit=limit):
            valve, shape = stats.lognorm(np.exp(v[1]), scale=np.exp(v[0])), np.exp(v[2])
            hazard = valve.logsf(0.4) - np.log(limit)
            if hazard <= 0:
                return -1e9
            pump = stats.weibull_min(shape, scale=0.4 * hazard ** (-1 / shape))
            return pump.logpdf(HOURS[0]).sum() + valve.logpdf(HOURS[1]).sum()

        start = [VALVE.intercept_ + 0.2, np.log(VALVE.params_["sigma"]) - 0.2, 0.7]
        found = optimize.minimize(lambda v, f=loglik: -f(v), start, method="Nelder-Mead")
        drop = PUMP.loglik_ + VALVE.loglik_ + found.fun
        assert 2 * drop == pytest.approx(stats.chi2.ppf(0.95, 1), abs=2e-3)


def test_a_fit_used_twice_has_one_set_of_parameters():
    alone, twice = ends(survival(PUMP)), ends(survival(sf.series(PUMP, PUMP)))
    assert twice == pytest.approx(alone**2, rel=1e-4)
    apart = ends(survival(sf.series(PUMP, copy.deepcopy(PUMP))))
    assert twice[0, 0] < apart[0, 0] < apart[0, 1] < twice[0, 1]


def test_a_part_with_no_failures_lowers_the_bound_and_not_the_estimate():
    system, alone = survival(sf.series(PUMP, SEAL), TIMES[1:]), survival(PUMP, TIMES[1:])
    assert system["estimate"].to_numpy() == pytest.approx(alone["estimate"].to_numpy())
    assert system["upper"].to_numpy() == pytest.approx(alone["upper"].to_numpy(), rel=1e-4)
    assert (system["lower"] < np.minimum(alone["lower"], survival(SEAL, TIMES[1:])["lower"])).all()
    spare = sf.parallel(PUMP, SEAL).predict_quantile(p=0.1, level=0.95).iloc[0]
    assert PUMP.predict_quantile(p=0.1, level=0.95)["lower"].item() < spare["lower"] < np.inf
    assert spare["estimate"] == spare["upper"] == np.inf


def test_parts_with_no_failures_have_a_bound_under_the_best_possible():
    """That is the hazard at which no failure among them all has a chance of 2.5%."""
    hazard = 0.4**2 / (10 * 0.8**2) * -np.log(0.025)
    shared, apart = (survival(sf.series(SEAL, each)) for each in (SEAL, copy.deepcopy(SEAL)))
    assert ends(shared)[0] == pytest.approx([np.exp(-2 * hazard), 1])
    assert np.exp(-1.5 * hazard) < ends(apart)[0, 0] < np.exp(-hazard)


def test_the_limits_of_a_system_are_one_statement():
    system = sf.series(PUMP, sf.parallel(VALVE, VALVE))
    lives = ends(system.predict_quantile(p=0.1, level=0.95))[0]
    assert np.diag(ends(survival(system, lives))) == pytest.approx(0.9, abs=1e-4)
    bound = system.predict_quantile(p=0.1, level=0.975, alternative="greater")
    assert ends(bound)[0] == pytest.approx([lives[0], np.inf], rel=1e-4)
    method = survival(system).attrs["method"]
    assert same(ends(survival(system, method=method)), ends(survival(system)))
    with pytest.raises(sf.DataError, match="'pivotal' isn't offered for several fits"):
        survival(system, method="pivotal")


@pytest.mark.filterwarnings("ignore::survfit.SurvfitWarning")
@pytest.mark.parametrize("name", [name for name in CASES if name != "steps and batches"])
def test_any_model_can_be_a_part(name):
    """Beside a part that is sure to work, its limits are about its own, or more cautious."""
    data = CASES[name].draw(2)
    model = clone(CASES[name].estimator).fit(data)
    at = row(data)[["g"]] if isinstance(model, sf.JointWeibull) else row(data)
    t = model.predict_quantile(at, 0.3)["estimate"].item()
    sure = sf.WeibullAFT().fit(None, 1e4 * np.linspace(1, 2, 30))
    found, own = (
        survival(sf.series((model, at), sure), t),
        model.predict_survival(at, t, level=0.95),
    )
    assert found["estimate"].item() == pytest.approx(0.7, abs=0.005 if "prior" in name else 1e-6)
    found, own = (np.log(-np.log(ends(each)[0])) for each in (found, own))
    beyond = (found - own) * [1, -1] / np.ptp(own)
    assert ((beyond > -0.1) & (beyond < 0.5)).all()


def test_the_modes_of_one_fit_in_series_are_that_fit():
    data = CASES["competing modes"].draw(2)
    for modes in (data.g, data.g.mask(data.index % 5 == 0)):
        model = sf.CompetingModes("Surv(t, e) ~ 1", "g").fit(data.assign(g=modes))
        system = pickle.loads(pickle.dumps(sf.series(**model.modes_)))
        assert same(ends(survival(system)), ends(survival(model)), 0.05)


def test_a_pickle_keeps_which_parts_share_a_fit_and_a_refit_changes_nothing():
    model, at = sf.WeibullAFT("t ~ x"), {"x": 0.0}
    model.fit({"t": HOURS[0], "x": np.arange(12) % 2})
    system = sf.series(a=(model, at), b=sf.parallel((model, {"x": 1.0}), VALVE), seal=SEAL)
    before = survival(system)
    model.fit({"t": 5 * HOURS[0], "x": np.arange(12) % 2})
    at["x"] = 3.0
    opened = pickle.loads(pickle.dumps(system))
    assert repr(opened) == "series(a, parallel(b 1, b 2), seal)"
    assert survival(opened).to_numpy() == pytest.approx(before.to_numpy())


def test_the_part_that_limits_the_system_is_named():
    system = sf.series(valves=sf.parallel(VALVE, VALVE), **{"<pump>": PUMP})
    pump, valve = PUMP.distribution().cdf(0.4), VALVE.distribution().cdf(0.4)
    failed, table = 1 - (1 - pump) * (1 - valve**2), system.importance(0.4)
    assert table["share"].to_dict() == pytest.approx(
        {"<pump>": 1 - valve**2 / failed, "valves": 1 - pump / failed}
    )
    assert table["places"].tolist() == [1, 2]
    assert "limited by '<pump>'" in str(summary := system.summary())
    assert "<pump>" not in summary._repr_html_()
    untested = sf.Weibayes(shape=2).fit(None, sf.Surv([0.1], [0]))
    assert (
        "held down most by 'new'" in sf.series(pump=PUMP, new=untested).importance().attrs["note"]
    )


def test_a_plot_has_the_system_its_band_and_each_part():
    plt = pytest.importorskip("matplotlib.pyplot")
    system = sf.series(pump=PUMP, valve=VALVE)
    ax = system.plot_survival()
    lines = {line.get_label(): line.get_data() for line in ax.lines}
    assert lines["System"][1] == pytest.approx(lines["pump"][1] * lines["valve"][1])
    assert len(ax.collections) == 1
    plt.close(ax.figure)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: sf.series(), "1 to 100 parts"),
        (lambda: sf.series(*[sf.parallel(PUMP, PUMP)] * 51), "1 to 100 parts in all; got 102"),
        (lambda: sf.series(*(copy.deepcopy(PUMP) for _ in range(21))), "at most 20 different"),
        (lambda: sf.series([PUMP, VALVE]), "Unpack a list"),
        (lambda: sf.k_out_of_n(3, PUMP, VALVE), "3 out of 2"),
        (lambda: sf.k_out_of_n(PUMP, VALVE), "k comes first"),
        (
            lambda: sf.series(sf.series(a=PUMP), sf.series(a=VALVE)),
            "Different parts are called 'a'",
        ),
        (lambda: sf.series(PUMP).predict_quantile(0.1), "takes no X"),
        (lambda: sf.series(_regression()), "depends on 'x'"),
        (lambda: sf.series((_regression(), {"x": [0, 1]})), "one whole row, but have 2 rows"),
        (lambda: sf.series(_timed("hours"), _timed("days")), "different units: days and hours"),
    ],
)
def test_a_system_that_cannot_be_built_is_refused(build, words):
    with pytest.raises(sf.DataError, match=words):
        build()


def _regression():
    return sf.WeibullAFT("t ~ x").fit({"t": HOURS[0], "x": np.arange(12) % 2})


def _timed(unit):
    return sf.WeibullAFT().fit(None, sf.Surv(np.arange(1, 6).astype("m8[D]"), unit=unit))


def test_a_part_whose_life_may_be_negative_keeps_that_chance_in_a_system():
    normal = sf.NormalProgressive().fit(None, [-0.3, 0.2, 0.6, 0.9, 1.4, 1.8])
    system, law = sf.series(normal, PUMP), normal.distribution()
    assert system.predict_survival(t=0)["estimate"].item() == pytest.approx(law.sf(0))
    assert system.predict_quantile(p=0.01)["estimate"].item() == pytest.approx(law.ppf(0.01))
    above = integrate.quad(lambda t: law.sf(t) * PUMP.distribution().sf(t), 0, 20)[0]
    mean = above - integrate.quad(law.cdf, -20, 0)[0]
    assert system.predict_mean()["estimate"].item() == pytest.approx(mean, rel=1e-4)
    assert len(system.plot_survival(level=None).lines) >= 3


@pytest.mark.parametrize("estimator", [sf.NormalProgressive, sf.WeibullAFT])
def test_a_part_that_lives_far_longer_leaves_a_series_as_it_was(estimator):
    part, far = estimator().fit(None, 5 + HOURS[0] / 10), sf.WeibullAFT().fit(None, 1e7 * HOURS[0])
    for predict in ("predict_mean", "predict"):
        found, wanted = (np.ravel(getattr(m, predict)()) for m in (sf.series(part, far), part))
        assert found == pytest.approx(wanted, rel=1e-6)


@pytest.mark.filterwarnings("ignore:.*mean is infinite")
@pytest.mark.parametrize(
    ("sigma", "mean"), [(0.6, 0.6 * np.pi / np.sin(0.6 * np.pi)), (1.2, np.inf)]
)
def test_a_long_tail_keeps_its_mean_beside_a_part_on_plain_time(sigma, mean):
    long = sf.LogLogisticAFT(fixed={"sigma": sigma}).fit(None, [0.5, 1, 2])
    brief = sf.NormalProgressive().fit(None, [1e-5, 2e-5, 3e-5])
    found = sf.parallel(long, brief).predict_mean()["estimate"].item()
    assert found == pytest.approx(mean, rel=1e-4)
