"""Do two types of cable insulation last equally long? Each test ended at 9 failures of 10."""

import numpy as np

import survfit as sf

cables = sf.datasets.load("cable_insulation")
groups = "TypeII(hours, n) ~ type"

# The comparison of scales takes the shapes as equal, so look at those first.
shapes = sf.HomogeneityTest("weibull", "shape", random_state=0).test(groups, data=cables)
scales = sf.HomogeneityTest("weibull", "scale", random_state=0).test(groups, data=cables)
print(f"Equal Weibull shapes: p = {shapes.pvalue:.2f}\n")
print(scales.summary(), end="\n\n")

# A regression gives the size of the difference: exp(coefficient) is a ratio of lives.
model = sf.WeibullAFT("TypeII(hours, n) ~ C(type)").fit(cables)
ratio = np.exp(model.confint().iloc[1])
first, second = sorted(cables["type"].unique())

verdict = "differ" if scales.pvalue <= 0.05 else "are not shown to differ"
print(f"Answer: the types {verdict} (p = {scales.pvalue:.3f}).")
print(
    f"Type {second} lasts {ratio['estimate']:.2f} times as long as type {first} "
    f"(95%: {ratio['lower']:.2f} to {ratio['upper']:.2f})."
)
