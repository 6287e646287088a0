"""Write format_<version>.pickle: fitted estimators, each beside what it predicted when saved.

Run it when the format's version rises, and keep the older files: every release must open them.
"""

import pickle
from pathlib import Path

import survfit as sf
from survfit.estimators.storage import FORMAT_VERSION


def examples():
    """Return (estimator, new data) pairs that between them use every part of the format."""
    load = sf.datasets.load
    spline = sf.WeibullAFT("minutes ~ bs(kv, df=4)", scale_formula="~ center(kv)")
    factor = sf.GammaAFT("Surv(hours, failed) ~ C(volts, Sum) + offset(-celsius / 50)", penalty=0.1)
    scheme = sf.NormalProgressive("Progressive(log_minutes, removed) ~ 1")
    type2 = sf.TypeII(load("bearings")["hours"].sort_values()[:8], n=10)
    gaps = sf.MultiplyTypeII([11.0, 11.5, 13.5, 14.4, 19.4], rank=[2, 3, 7, 8, 11], n=12)
    joint = "JointProgressive(hours, plane, removed, n=24) ~ 1"
    one_sample = [
        sf.WeibullAFT(method="em").fit(None, type2),
        sf.LogNormalAFT(method="amle").fit(None, type2),
        sf.BirnbaumSaunders(bias_correction="analytic").fit(None, type2),
        sf.BirnbaumSaunders(method="modified_moments", bias_correction="jackknife").fit(
            None, load("bearings")["hours"]
        ),
        sf.BirnbaumSaunders(method="mcem", m_step="modified_moments", random_state=0).fit(
            None, type2
        ),
        sf.TwoParameterExponential(method="blue", location="min_mse").fit(None, gaps),
        sf.TwoParameterExponential("Surv(hours, failed, limit=limit) ~ 1", location=100).fit(
            load("motorette")
        ),
        sf.JointWeibull(joint, method="amle").fit(load("aircraft_joint")),
    ]
    return [
        (spline.fit(load("insulating_fluid")), {"kv": [27, 35]}),
        (factor.fit(load("capacitor")), {"volts": [200, 350], "celsius": 170}),
        (scheme.fit(load("fluid_progressive")), None),
        *((model, None) for model in one_sample),
    ]


def answers(model, new):
    """Return numbers that depend on the estimates, their covariance and the design."""
    frame = model.predict_quantile(new, 0.1, level=0.9, method="wald")
    return [*frame.to_numpy().ravel().tolist(), float(model.loglik_)]


if __name__ == "__main__":
    saved = [(model, new, answers(model, new)) for model, new in examples()]
    path = Path(__file__).with_name(f"format_{FORMAT_VERSION}.pickle")
    path.write_bytes(pickle.dumps(saved, protocol=4))
