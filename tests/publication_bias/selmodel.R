# Stores metafor's selection models: Rscript selmodel.R
suppressMessages(library(metafor))
fit <- function(dat, steps, alternative, mods = ~1) {
  m <- selmodel(rma(yi, vi, mods = mods, data = dat, method = "ML"), type = "stepfun", steps = steps, alternative = alternative)
  list(y = as.numeric(dat$yi), v = dat$vi, x = unname(m$X), steps = I(steps), alternative = alternative,
       beta = I(as.numeric(m$beta)), tau2 = m$tau2, omega = I(m$delta[-1]), log_likelihood = m$ll)
}
writing <- dat.bangertdrowns2004
bcg <- escalc("RR", ai = tpos, bi = tneg, ci = cpos, di = cneg, data = dat.bcg)
cases <- list(
  one_step = fit(writing, 0.025, "greater"),
  three_steps = fit(dat.hackshaw1998, c(0.025, 0.1, 0.5), "greater"),
  two_sided = fit(writing, c(0.05, 0.5), "two.sided"),
  negative_with_moderator = fit(bcg, 0.025, "less", ~ablat)
)
jsonlite::write_json(cases, "selmodel.json", auto_unbox = TRUE, digits = NA)
