# Makes metafor.json: Rscript tests/multivariate/metafor.R > tests/multivariate/metafor.json
suppressMessages({library(metafor); library(jsonlite)})

riley <- metadat::dat.riley2003
riley_v <- vcalc(vi, cluster = study, obs = outcome, rho = 0.5, data = riley)
berkey <- metadat::dat.berkey1998
berkey_v <- bldiag(lapply(split(berkey[c("v1i", "v2i")], berkey$trial), as.matrix))
berkey$study <- berkey$trial
berkey$outcome <- factor(berkey$outcome, c("PD", "AL"))
riley$half <- riley$study %% 2

both <- function(data, v, mods) {
  sapply(c("ML", "REML"), simplify = FALSE, function(method) {
    fit <- rma.mv(yi, v, mods = mods, random = ~ outcome | study, struct = "UN", data = data, method = method)
    list(names = rownames(fit$b), estimate = c(fit$b), se = fit$se, tau = sqrt(fit$tau2), rho = fit$rho)
  })
}
cat(toJSON(list(
  metafor = as.character(packageVersion("metafor")),
  berkey_data = berkey[c("study", "year", "outcome", "yi", "v1i", "v2i")],
  riley = both(riley, riley_v, ~ 0 + outcome),
  riley_half = both(riley, riley_v, ~ 0 + outcome + outcome:half),
  berkey = both(berkey, berkey_v, ~ 0 + outcome),
  berkey_year = both(berkey, berkey_v, ~ 0 + outcome + outcome:year)
), digits = 8, auto_unbox = TRUE, dataframe = "columns", pretty = TRUE), "\n")
