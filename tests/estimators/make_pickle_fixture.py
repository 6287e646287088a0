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
    return [
        (spline.fit(load("insulating_fluid")), {"kv": [27, 35]}),
        (factor.fit(load("capacitor")), {"volts": [200, 350], "celsius": 170}),
        (scheme.fit(load("fluid_progressive")), None),
    ]


def answers(model, new):
    """Return numbers that depend on the estimates, their covariance and the design."""
    frame = model.predict_quantile(new, 0.1, level=0.9, method="wald")
    return [*frame.to_numpy().ravel().tolist(), float(model.loglik_)]


if __name__ == "__main__":
    saved = [(model, new, answers(model, new)) for model, new in examples()]
    path = Path(__file__).with_name(f"format_{FORMAT_VERSION}.pickle")
    path.write_bytes(pickle.dumps(saved, protocol=4))
