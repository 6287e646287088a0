"""Time lifelines or surpyval on one case. `speed.py` runs this in the peers' own environment."""

import json
import sys
import time
import warnings

import numpy as np
import pandas as pd


def lifelines_fit(case, data):
    import lifelines

    fitter = {"weibull": lifelines.WeibullAFTFitter, "lognormal": lifelines.LogNormalAFTFitter}
    if case["family"] not in fitter:
        return None

    def fit():
        model = fitter[case["family"]]()
        if case["interval"]:
            model.fit_interval_censoring(data, "lower", "upper", formula=case["right"])
        else:
            model.fit(data, "time", "event", formula=case["right"])
        return model.log_likelihood_, model.params_.xs("x0", level=1).iloc[0]

    if case["interval"]:
        data = data.assign(lower=np.maximum(data["lower"], 1e-12))
    return fit


def surpyval_fit(case, data):
    import surpyval

    name = {"weibull": "WeibullAFT", "lognormal": "LogNormalAFT", "gamma": "GammaAFT"}
    if case["interval"]:
        open_above, open_below = np.isinf(data["upper"]), data["lower"] == 0
        data = data.assign(
            censored=np.select([open_above, open_below], [1, -1], 2),
            upper=data["upper"].where(~open_above, data["lower"]),
            lower=data["lower"].where(~open_below, data["upper"]),
        )
        columns = {"xl_col": "lower", "xr_col": "upper"}
    else:
        data, columns = data.assign(censored=1 - data["event"].astype(int)), {"x_col": "time"}

    def fit():
        fitter = getattr(surpyval, name[case["family"]])
        model = fitter.fit_from_df(data, c_col="censored", formula=case["right"], **columns)
        return -model.neg_ll(), -np.asarray(model.params)[2 + list(model.feature_names).index("x0")]

    return fit


def main():
    peer, case = sys.argv[1], json.loads(sys.argv[2])
    warnings.simplefilter("ignore")
    data = pd.DataFrame(
        np.fromfile(case["path"]).reshape(-1, case["rows"]).T, columns=case["columns"]
    )
    if "lot" in data:
        data["lot"] = data["lot"].astype(int).astype(str).radd("L").astype("category")
    fit = {"lifelines": lifelines_fit, "surpyval": surpyval_fit}[peer](case, data)
    seconds = []
    for _ in range(case["repeats"] if fit else 0):
        start = time.perf_counter()
        loglik, slope = fit()
        seconds.append(time.perf_counter() - start)
        if sum(seconds) > 20:
            break
    print(json.dumps([min(seconds), float(loglik), float(slope)] if fit else None))


if __name__ == "__main__":
    main()
