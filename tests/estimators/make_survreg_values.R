# Writes survreg_values.json: a simulated data set, and what R's survreg makes of it.
# Run from this folder: Rscript make_survreg_values.R
library(survival)
library(jsonlite)

set.seed(2)
n <- 60
d <- data.frame(
  x = round(rnorm(n), 2), kv = sample(c(20, 25, 30, 35), n, TRUE),
  g = sample(c("a", "b", "c"), n, TRUE), lot = sample(c("new", "old"), n, TRUE),
  w = sample(1:4, n, TRUE), part = round(runif(n, 0.2, 2), 2), o = round(runif(n), 2),
  id = rep(1:15, each = 4)
)
life <- exp(2 + 0.5 * d$x + 0.4 * (d$g == "b") + ifelse(d$lot == "old", 0.8, 0.5) * log(rexp(n)))
stop <- runif(n, 2, 25)
d$t <- round(pmin(life, stop), 3)
d$e <- as.integer(life <= stop)
kind <- sample(c("exact", "right", "left", "interval"), n, TRUE)
d$lo <- ifelse(kind == "left", NA, ifelse(kind == "exact", d$t, round(0.7 * d$t, 3)))
d$hi <- ifelse(kind == "right", NA, ifelse(kind == "exact", d$t, round(1.4 * d$t, 3)))

right <- "Surv(t, e) ~ g + x"
mixed <- 'Surv(lo, hi, type="interval2") ~ g + x'
cases <- list(
  complete = list(formula = "Surv(t) ~ 1"),
  right = list(formula = right),
  left = list(formula = 'Surv(t, e, type="left") ~ x + log(kv)'),
  mixed = list(formula = mixed),
  counts = list(formula = mixed, weights = "w"),
  fractions = list(formula = right, weights = "part"),
  offset = list(formula = "Surv(t, e) ~ x + offset(o)"),
  interaction = list(formula = "Surv(t, e) ~ g * x"),
  no_intercept = list(formula = "Surv(t, e) ~ 0 + g"),
  strata = list(formula = right, strata = "lot"),
  robust = list(formula = right, robust = TRUE),
  robust_counts = list(formula = right, robust = TRUE, weights = "w"),
  cluster = list(formula = right, cluster = "id"),
  cluster_counts = list(formula = right, cluster = "id", weights = "w")
)
new <- d[1:3, ]
p <- c(0.01, 0.5, 0.9)

fit_case <- function(name, dist) {
  case <- cases[[name]]
  text <- case$formula
  if (!is.null(case$strata)) text <- paste0(text, " + strata(", case$strata, ")")
  if (!is.null(case$cluster)) text <- paste0(text, " + cluster(", case$cluster, ")")
  rows <- d
  rows$units <- if (is.null(case$weights)) 1 else d[[case$weights]]
  if (name %in% c("robust_counts", "cluster_counts")) {
    # The sandwich of survreg does not read weights as counts of units, so repeat the rows.
    rows <- rows[rep(1:n, d$w), ]
    rows$units <- 1
  }
  fit <- survreg(
    as.formula(text), rows, weights = units, dist = dist, model = TRUE,
    robust = isTRUE(case$robust) || !is.null(case$cluster),
    control = survreg.control(rel.tolerance = 1e-13, maxiter = 200)
  )
  found <- list(
    case = name, dist = dist, coef = I(unname(coef(fit))), scale = I(unname(fit$scale)),
    se = I(unname(sqrt(diag(vcov(fit))))), loglik = fit$loglik[2]
  )
  if (name != "offset") {  # predict.survreg leaves the offset out of new data
    quantiles <- predict(fit, new, type = "quantile", p = p, se.fit = TRUE)
    found$quantile <- c(t(quantiles$fit))
    found$quantile_se <- c(t(quantiles$se.fit))
  }
  found
}

fits <- list()
for (dist in c("weibull", "lognormal", "loglogistic", "exponential", "gaussian", "extreme")) {
  for (name in names(cases)) {
    if (name != "strata" || dist != "exponential") fits[[length(fits) + 1]] <- fit_case(name, dist)
  }
}
json <- function(x) toJSON(x, digits = I(11), auto_unbox = TRUE, na = "null", dataframe = "columns")
writeLines(c(
  paste0('{"source": "survival ', packageVersion("survival"), '", "p": ', json(p), ","),
  paste0('"data": ', json(d), ","),
  paste0('"cases": ', json(cases), ","),
  '"fits": [', paste(sapply(fits, json), collapse = ",\n"), "]}"
), "survreg_values.json")
