# Writes metafor's answers for the tests, which then need no R: Rscript metafor.R, from this folder.
# The inputs of escalc.csv are simulated.
library(metafor)
set.seed(1)
k <- 30
d <- data.frame(n1 = sample(4:400, k), n2 = sample(4:400, k), time1 = round(runif(k, 5, 900), 1),
                time2 = round(runif(k, 5, 900), 1), mean1 = round(runif(k, 1, 9), 2), mean2 = round(runif(k, 1, 9), 2),
                sd1 = round(runif(k, 0.2, 5), 2), sd2 = round(runif(k, 0.2, 5), 2), r = round(runif(k, -0.98, 0.98), 3))
d[7, c("n1", "n2")] <- c(4, 2)
d[8, c("n1", "n2")] <- c(90000, 80000)
d$events1 <- rbinom(k, d$n1, 0.2)
d$events2 <- rbinom(k, d$n2, 0.3)
d$events1[c(1, 3)] <- 0
d$events2[c(2, 3, 6)] <- 0
d$events1[4:6] <- d$n1[4:6]
d$events2[5] <- d$n2[5]
counts <- function(m) with(d, escalc(m, ai = events1, n1i = n1, ci = events2, n2i = n2))
means <- function(m) with(d, escalc(m, m1i = mean1, sd1i = sd1, n1i = n1, m2i = mean2, sd2i = sd2, n2i = n2))
found <- list(log_odds_ratio = counts("OR"), log_risk_ratio = counts("RR"), risk_difference = counts("RD"),
              mean_difference = means("MD"), hedges_g = means("SMD"), log_ratio_of_means = means("ROM"),
              fisher_z = with(d, escalc("ZCOR", ri = r, ni = n1)),
              logit_proportion = with(d, escalc("PLO", xi = events1, ni = n1)),
              log_rate_ratio = with(d, escalc("IRR", x1i = events1, t1i = time1, x2i = events2, t2i = time2)))
for (name in names(found)) d[paste0(name, c("_y", "_v"))] <- lapply(found[[name]][c("yi", "vi")], as.numeric)
write.csv(d, "escalc.csv", row.names = FALSE)

# With tau fixed and a flat prior, the posterior equals metafor's fit.
bcg <- escalc("RR", ai = tpos, bi = tneg, ci = cpos, di = cneg, data = metadat::dat.bcg)
fit <- rma(yi, vi, mods = ~ ablat + alloc, tau2 = 0.09, data = bcg)
new <- predict(fit, newmods = rbind(c(10, 0, 0), c(50, 1, 0)))
common <- rma(yi, vi, method = "EE", data = bcg)
egger <- regtest(rma(yi, vi, tau2 = 0.09, data = bcg))$fit
left <- leave1out(common)
jsonlite::write_json(list(
  beta = c(fit$beta), se = fit$se, I2 = fit$I2 / 100, weights = unname(weights(fit)) / 100,
  shrunk = blup(fit)$pred, shrunk_se = blup(fit)$se, predicted = new$pred, lower = new$ci.lb, new_lower = new$pi.lb,
  common = c(common$beta, common$se), left_out = left$estimate, surprise = rstudent(common)$z,
  cumulative = cumul(common, order = bcg$year)$estimate, egger = c(egger$beta), egger_se = egger$se
), "metafor_bcg.json", digits = NA, auto_unbox = TRUE, pretty = TRUE)
