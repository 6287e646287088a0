"""How long will an insulating fluid last at 20 kV? It was tested at 26 to 38 kV."""

import survfit as sf

fluid = sf.datasets.load("insulating_fluid")

# Weibull lives, with a scale that is a power of the voltage.
model = sf.WeibullAFT("Surv(minutes) ~ log(kv)").fit(fluid)
print(model.summary())

print("\n90% intervals for the power of the voltage and for the Weibull shape")
print(model.confint(["log(kv)", "shape"], level=0.90))

print("\nB10 life at 20 kV, in minutes, with its 95% interval")
print(model.predict_quantile({"kv": [20]}, p=0.1, level=0.95))
