"""Will 90% of these motors' insulation last 20,000 hours at 130 °C? It was tested at 150 to 220."""

import survfit as sf

REQUIRED_HOURS = 20_000
USE = {"celsius": 130}

motors = sf.datasets.load("motorette")

# Each oven was stopped at a set time, which limit= records. Heat acts by Arrhenius's law.
formula = "Surv(hours, failed, limit=limit) ~ arrhenius(celsius)"
weibull = sf.WeibullAFT(formula).fit(motors)
print(weibull.summary())

energy = weibull.confint("arrhenius(celsius)").iloc[0]
print("\nActivation energy: {estimate:.2f} eV (95%: {lower:.2f} to {upper:.2f})".format(**energy))

# The answer lies outside the data, so see how much it owes to the choice of family.
bounds = []
for name, model in {"Weibull": weibull, "Lognormal": sf.LogNormalAFT(formula).fit(motors)}.items():
    b10 = model.predict_quantile(USE, p=0.1, level=0.95, alternative="greater").iloc[0]
    bounds.append(b10["lower"])
    print(
        f"{name} B10 life at 130 C: {b10['estimate']:,.0f} hours, "
        f"and at least {b10['lower']:,.0f} with 95% confidence"
    )

verdict = "shows" if min(bounds) >= REQUIRED_HOURS else "does not show"
print(f"\nAnswer: the test {verdict} a B10 life of {REQUIRED_HOURS:,} hours at 130 C.")
print(f"Under either family it supports {min(bounds) // 100 * 100:,.0f} hours.")
