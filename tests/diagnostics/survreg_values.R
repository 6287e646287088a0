# Writes survreg_values.json. Run it from the project's root:
#   Rscript tests/diagnostics/survreg_values.R
library(survival)
library(jsonlite)

set.seed(1)
n <- 30
data <- data.frame(x = round(rnorm(n), 2), lot = rep(c("a", "b", "c"), length.out = n),
                   count = sample(1:3, n, replace = TRUE))
life <- exp(3 + 0.5 * data$x + 0.4 * (data$lot == "b")) * rweibull(n, 2)
stop <- runif(n, 10, 60)
data$time <- ceiling(pmin(life, stop))
data$event <- as.integer(life <= stop)
data$entry <- floor(data$time * runif(n, 0, 0.6)) * (seq_len(n) %% 2)
exact <- seq_len(n) %% 4 == 0
data$lower <- ifelse(exact | !data$event, data$time, 8 * floor((data$time - 1) / 8))
data$upper <- ifelse(!data$event, NA, ifelse(exact, data$time, data$lower + 8))
data$lower[data$lower == 0] <- NA

diagnose <- function(dist, response) {
  fit <- survreg(as.formula(paste(response, "~ x")), data, weights = count, dist = dist,
                 control = survreg.control(rel.tolerance = 1e-13))
  list(scale = fit$scale, response = unname(residuals(fit, "response")),
       deviance = unname(residuals(fit, "deviance")), dfbeta = unname(residuals(fit, "dfbeta")),
       dfbetas = unname(residuals(fit, "dfbetas")))
}
dists <- c("weibull", "lognormal", "loglogistic", "exponential", "gaussian")
each <- function(response) sapply(dists, diagnose, response, simplify = FALSE)

terms <- anova(survreg(Surv(time, event) ~ x * lot, data, weights = count))
km <- summary(survfit(Surv(entry, time, event) ~ 1, data, weights = count, robust = FALSE))
fit <- survreg(Surv(time, event) ~ x + lot, data)
values <- list(
  source = paste("R survival", packageVersion("survival")),
  data = as.list(data),
  right = each("Surv(time, event)"),
  interval = each('Surv(lower, upper, type = "interval2")')[1:3],
  anova = list(term = rownames(terms), loglik = -terms[["-2*LL"]] / 2, pvalue = terms[["Pr(>Chi)"]]),
  kaplan_meier = list(time = km$time, at_risk = km$n.risk, survival = km$surv, se = km$std.err),
  concordance = concordance(fit)$concordance
)
write_json(values, "tests/diagnostics/survreg_values.json", digits = I(8), na = "null",
           auto_unbox = TRUE)
