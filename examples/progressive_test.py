"""Of 19 specimens, 8 will break down. When should the rest leave, and what is the median life?"""

import numpy as np

import survfit as sf

# Before the test: a guess at the life, in minutes, is needed only for the durations.
guess = {"family": "weibull", "shape": 1.0, "scale": 10.0}
best = sf.optimal_scheme(n=19, m=8, criterion="trace", **guess)
choices = {"best": best.scheme, "stop at the 8th": sf.Scheme.type2(n=19, m=8)}
table = sf.compare_schemes(choices, **guess)
print(table[["scheme", "efficiency", "duration"]].to_string(), end="\n\n")

# The test was run to that plan. The data hold the logs of the times.
fluid = sf.datasets.load("fluid_optimal")
fluid["minutes"] = np.exp(fluid["log_minutes"])
assert fluid["removed"].tolist() == list(best.scheme.removals)

# After the test: the response knows its scheme, so the intervals allow for it.
model = sf.WeibullAFT("Progressive(minutes, removed, n=19) ~ 1").fit(fluid)
print(model.summary(), end="\n\n")

limits = {}
for method in ["auto", "pivotal", "wald"]:
    median = model.predict_quantile(p=0.5, level=0.95, method=method, random_state=0).iloc[0]
    limits[method] = "{lower:.1f} to {upper:.1f}".format(**median)
    print(f"95% limits for the median by {method}: {limits[method]}")

print(f"\nAnswer: withdraw {list(best.scheme.removals)} at the eight breakdowns.")
print(f"Stopping at the 8th is quicker, but {table['efficiency'].iloc[1]:.0%} as efficient.")
print(f"The median life is {median['estimate']:.1f} minutes (95%: {limits['auto']}).")
