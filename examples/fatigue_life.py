"""After how many cycles should an aluminium part be retired, if at most 1% may have cracked?"""

import survfit as sf

coupons = sf.datasets.load("aluminium")

# Birnbaum-Saunders describes a crack that grows a little with each cycle. Do the data agree?
families = ["birnbaum_saunders", "lognormal", "gamma", "weibull"]
ranking = sf.compare("kilocycles ~ 1", coupons, families=families)
print(ranking[["loglik", "aic", "delta"]].round(1), end="\n\n")

check = sf.EDFTest("birnbaum_saunders", n_resamples=999, random_state=0).test(coupons["kilocycles"])
print(f"Anderson-Darling test of Birnbaum-Saunders: p = {check.pvalue:.2f}\n")

model = sf.BirnbaumSaunders("kilocycles ~ 1").fit(coupons)
print(model.summary(), end="\n\n")

# The 1% point is in the tail, where families that fit alike can differ.
bounds = {}
for family, fit in ranking["model"].items():
    b1 = fit.predict_quantile(p=0.01, level=0.95, alternative="greater").iloc[0]
    bounds[family] = b1["lower"]
    print(f"B1 life, {family}: {b1['estimate']:.1f}, and at least {b1['lower']:.1f}")

cautious = min(ranking.index[ranking["delta"] < 4], key=bounds.get)
print(f"\nAnswer: by Birnbaum-Saunders, at {int(bounds['birnbaum_saunders'])} thousand cycles.")
print("At this stress, 99% of parts last that long, with 95% confidence.")
print(f"The {cautious} fits about as well, and would retire it at {int(bounds[cautious])}.")
