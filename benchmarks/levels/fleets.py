"""The shortcuts that the defaults take on many rows: interpolated limits, and fewer refits."""

from functools import partial

import numpy as np
import pandas as pd
from error_rates import Limits, Size, with_chi_squared

import survfit as sf

#: New units, of which the first is checked and the rest make the call a large one.
NEW = pd.DataFrame({"x": np.r_[1.5, np.linspace(-3, 3, 299)]})


def fleet(rng, n, slope=0.3):
    """Fit units of mixed ages, of which about 7% have failed."""
    x, age = rng.normal(size=n), rng.uniform(0, 0.28, n)
    life = np.exp(slope * x) * rng.weibull(1.5, n)
    model = sf.WeibullAFT("Surv(t, e) ~ x").fit(
        {"t": np.minimum(life, age), "e": life <= age, "x": x}
    )
    model.future_ = np.exp(slope * 1.5) * rng.weibull(1.5)
    return model


def limits(model, method):
    """Return limits for B10, and for a future life over that life, whose true value is then 1."""
    b10 = model.predict_quantile(NEW, 0.1, level=0.95, method=method)[:1]
    if method == "auto":
        return [b10, model.predict_interval(NEW[:1]) / model.future_]
    return [b10, model.predict_quantile(NEW[:1], [0.025, 0.975])[["estimate"]].T / model.future_]


def idle_term(rng, n):
    return with_chi_squared(fleet(rng, n, 0.0).anova())


TRUTH = {"B10": np.exp(0.45) * (-np.log(0.9)) ** (1 / 1.5), "a future life": 1.0}
DESIGNS = [
    Limits("140 failures of 2,000", partial(fleet, n=2000), limits, TRUTH, samples=2000),
    Limits("1,400 failures of 20,000", partial(fleet, n=20_000), limits, TRUTH, samples=2000),
    Size("anova, 200 failures of 3,000", partial(idle_term, n=3000)),
    Size("anova, 35 failures of 500", partial(idle_term, n=500), 2000),
]
