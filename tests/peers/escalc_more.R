# Writes escalc's answers for the further measures: Rscript escalc_more.R, from this folder.
# The inputs are the simulated ones of escalc.csv, with a few more simulated columns.
library(metafor)
set.seed(2)
d <- read.csv("escalc.csv")[1:11]
d$n <- d$n1 + 12
d$t <- round(rnorm(nrow(d), 1, 2), 2)
d$predictors <- sample(1:8, nrow(d), replace = TRUE)
d$items <- sample(2:30, nrow(d), replace = TRUE)
d$alpha <- round(runif(nrow(d), 0.3, 0.97), 2)
one <- function(m) with(d, escalc(m, xi = events1, ni = n1))
rate <- function(m) with(d, escalc(m, xi = events1, ti = time1))
means <- function(m) with(d, escalc(m, mi = mean1, sdi = sd1, ni = n))
paired <- function(m) with(d, escalc(m, m1i = mean1, m2i = mean2, sd1i = sd1, sd2i = sd2, ri = r, ni = n))
partial <- function(m) with(d, escalc(m, ti = t, ni = n, mi = predictors))
alpha <- function(m) with(d, escalc(m, ai = alpha, mi = items, ni = n))
found <- list(PR = one("PR"), PAS = one("PAS"), PLN = one("PLN"), IR = rate("IR"), IRLN = rate("IRLN"),
              MN = means("MN"), MNLN = means("MNLN"), MC = paired("MC"), SMCR = paired("SMCR"), SMCC = paired("SMCC"),
              PCOR = partial("PCOR"), ZPCOR = partial("ZPCOR"), ARAW = alpha("ARAW"), ABT = alpha("ABT"),
              COR = with(d, escalc("COR", ri = r, ni = n)),
              IRD = with(d, escalc("IRD", x1i = events1, t1i = time1, x2i = events2, t2i = time2)),
              PETO = with(d, escalc("PETO", ai = events1, n1i = n1, ci = events2, n2i = n2, add = 0)))
for (name in names(found)) d[paste0(name, c("_y", "_v"))] <- lapply(found[[name]][c("yi", "vi")], as.numeric)
write.csv(d, "escalc_more.csv", row.names = FALSE)
