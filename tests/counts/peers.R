# Writes peers.json: Rscript peers.R, with metafor, metadat, lme4, numDeriv, BiasedUrn and jsonlite.
library(metafor)
library(jsonlite)
kept <- function(fit) list(mu = unname(coef(fit)), se = fit$se, tau = sqrt(fit$tau2))
a <- dat.nielweise2007
b <- dat.nielweise2008
write_json(list(
  log_odds_ratio = kept(rma.glmm(measure = "OR", ai = ai, n1i = n1i, ci = ci, n2i = n2i, data = a, model = "CM.EL")),
  log_rate_ratio = kept(rma.glmm(measure = "IRR", x1i = x1i, t1i = t1i, x2i = x2i, t2i = t2i, data = b, model = "CM.EL", nAGQ = 25)),
  logit_proportion = kept(rma.glmm(measure = "PLO", xi = ai, ni = n1i, data = a, nAGQ = 25)),
  log_rate = kept(rma.glmm(measure = "IRLN", xi = x1i, ti = t1i, data = b, nAGQ = 25))
), "peers.json", auto_unbox = TRUE, digits = 6, pretty = TRUE)
