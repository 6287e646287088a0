"""The constants of survfit's own rules, which were set by simulation and not by theory.

Each has its formula, and in brackets the designs in `benchmarks/` that check it. Below, R is the
signed likelihood root, r the number of failures, and p the number of the location's coefficients.
To change one, run its designs again; `tests/released/test_rules.py` fails if one has no effect.
"""

# The choice of a correction

#: With over three parameters, "empirical" gives way to "averaged" under so many failures for each.
#: [regressions: Covariates]
EMPIRICAL_FAILURES = 10
#: A complete sample takes "adjusted" under so many units a parameter. [intervals: gamma, complete]
EMPIRICAL_UNITS = 4
#: The normal score of "adjusted" is kept within max(first, second / p) of R*. [intervals]
SCORE_MARGIN = 0.12, 0.4


# Margins, where no correction holds

#: "widened" shrinks its statistic by this / sqrt(r). [regressions: Generalized gamma;
#: combinations: two modes]
WIDENED_MARGIN = 1.5
#: Where a nuisance parameter is infinite, R less this / sqrt(r) stands for R*. That is about a
#: correction's usual size; a larger margin would make the statistic turn back on the way there.
#: [regressions: Birnbaum-Saunders far out]
IRREGULAR_MARGIN = 0.5
#: A correction fades in 1 / s once a nuisance parameter's standard error s is above this, in its
#: natural units. [regressions: Birnbaum-Saunders far out, Right truncation]
FADING_ERROR = 1.0
#: The jackknife has this times (sum d^2)^2 / sum d^4 degrees of freedom, for changes d.
#: Satterthwaite's factor is 3, but a few squares understate their spread. [regressions: clusters]
JACKKNIFE_FACTOR = 2.5

# Subpopulations

#: Limited failure divides R by 1 + this (1 + p) / sqrt(r), about its bias. [populations]
LIMITED_WIDENING = 0.35
#: A mixture divides R by 1 + (first + second p) / sqrt(r of the smallest component) + weak peaks'
#: term, which is this / the likelihood ratio against one component fewer, at most 1. [populations]
MIXTURE_WIDENING, WEAK_PEAK = (0.25, 0.3), 5.0

# Thresholds

#: Only samples with an interior peak get limits, which swells the share of misses among them. So a
#: tail under 10% is cut by the first factor; or by the second, for a parameter's limit on the side
#: of a later threshold, which is the side that loses the peak. [threshold]
THRESHOLD_TAIL, LATER_THRESHOLD_TAIL = 0.8, 0.5
#: A parameter has such a side if its rank correlation with the threshold is over this in size.
THRESHOLD_CORRELATION = 0.5

# Without a family

#: Where Turnbull's estimate pools nearly all times, these shares are added to the variance for the
#: lower and the upper limit. They also pay for making the limits monotone. The upper needs more, as
#: a step's time is its earliest, where the true survival is highest. [nonparametric]
TURNBULL_POOLING = 0.4, 1.0

# Random batches

#: R* is divided by 1 + this sqrt(share censored by time / r). [batches, unbalanced]
BATCH_WIDENING = 0.7
#: A test of a term between batches allows for so many more degrees of freedom in the estimate of
#: their spread. [batches: anova]
BATCH_TEST_DF = 1

# Forecasts

#: Where failures are only counted in periods, the likelihood is raised to the power
#: max(1 - first / r, second). [forecasts: Warranty]
PERIOD_TEMPERING = 2.0, 0.8
#: Draws along a third parameter's ridge are spread by 1 + this / sqrt(r). Subpopulations take half
#: of their own widening. [forecasts: Generalized gamma]
RIDGE_WIDENING = 1.0

# Tests

#: Bartlett's factor of a normal regression is taken to be wrong by first / r for a rare level's
#: location, and by second / r for its spread. [regressions: anova]
RARE_LEVEL_DOUBT = 0.3, 2.0
#: A finite sample's EDF statistic is 1 + this / r times its large-sample law's. [hypotheses: EDF]
EDF_EXCESS = 2.0
