# Makes metafor.json: Rscript tests/multilevel/metafor.R > tests/multilevel/metafor.json
# Every variance is fixed, so these are exact. The crossed table is simulated.
suppressMessages({library(metafor); library(jsonlite)})

at <- function(data, V, random, tau, mods = ~1, ...) {
  fit <- rma.mv(yi, V, mods = mods, random = random, data = data, sigma2 = tau^2, ...)
  # metafor's restricted likelihood has a term in the design alone, which a flat prior does not give.
  list(tau = tau, log_evidence = logLik(fit)[1] - determinant(crossprod(fit$X))$modulus[1] / 2,
       beta = I(c(fit$b)), se = I(fit$se), weights = unname(weights(rma.mv(yi, V, random = random, data = data,
       sigma2 = tau^2, ...), type = "rowsum")) / 100, first = ranef(fit)[[1]]$intrcpt)
}

schools <- dat.konstantopoulos2011
set.seed(1)
crossed <- data.frame(lab = sort(sample(8, 60, TRUE)), team = sample(3, 60, TRUE), species = sample(letters[1:7], 60, TRUE),
                      x = round(rnorm(60), 2), vi = round(runif(60, 0.01, 0.2), 3), id = 1:60)
crossed$yi <- round(rnorm(8)[crossed$lab] * 0.3 + rnorm(60, 0.2 * crossed$x, 0.4), 3)
related <- 0.7^abs(outer(1:7, 1:7, "-"))
dimnames(related) <- list(letters[1:7], letters[1:7])
V <- vcalc(vi, cluster = lab, obs = id, rho = 0.4, data = crossed)

cat(toJSON(list(
  crossed_data = crossed,
  schools = at(schools, schools$vi, ~ 1 | district/school, c(0.25, 0.18)),
  schools_rho = at(schools, vcalc(vi, cluster = district, obs = school, rho = 0.5, data = schools), ~ 1 | district/school, c(0.25, 0.18), ~year),
  nested = at(crossed, crossed$vi, ~ 1 | lab/team/id, c(0.3, 0.1, 0.2), ~x),
  crossed = at(crossed, crossed$vi, list(~ 1 | lab, ~ 1 | species, ~ 1 | id), c(0.3, 0.2, 0)),
  everything = at(crossed, V, list(~ 1 | lab/team, ~ 1 | species, ~ 1 | id), c(0.3, 0.1, 0.25, 0.2), ~x, R = list(species = related))
), digits = 12, auto_unbox = TRUE, dataframe = "columns"), "\n")
