"""Does one insulating fluid break down sooner than another? Decide before the test has run out."""

import survfit as sf

ALPHA = 0.05
test = sf.PrecedenceTest(alternative="less")  # the claim: the candidate fails earlier

# Before the test: with ten specimens of each, how soon can it stop, and still have
# a 75% chance of catching a fluid with five times the hazard?
plan = test.earliest_stop(10, 10, power=0.75, hazard_ratio=5, alpha=ALPHA)
print(f"Plan: stop at breakdown {plan.r} of the standard fluid (power {plan.power:.2f}).\n")

fluids = sf.datasets.load("fluid_samples")
candidate = fluids.loc[fluids["sample"] == 3, "minutes"]
standard = fluids.loc[fluids["sample"] == 6, "minutes"]

# Only what had been seen by then is used. No distribution is assumed.
stop = standard.nsmallest(plan.r).max()
seen = [sf.Surv(times.clip(upper=stop), times <= stop) for times in (candidate, standard)]
result = test.test({"candidate": seen[0], "standard": seen[1]})
print(result.summary())

verdict = "breaks down" if result.pvalue <= ALPHA else "is not shown to break down"
print(f"\nAnswer: the candidate {verdict} sooner (p = {result.pvalue:.3f}).")
print(f"That took {stop} minutes; the last specimen ran for {max(*candidate, *standard)}.")
