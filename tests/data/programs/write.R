# Makes the files in this folder, from invented studies: Rscript write.R
library(metafor)
trials <- data.frame(
  study = c("Müller 2001", "NA", "Lee 2004"), yi = c(-0.512, 0.25, NA), vi = c(0.04, 0.01, 0.16),
  n = c(1250L, 84L, NA), allocation = factor(c("random", "alternate", "random"), c("random", "alternate")),
  blind = c(TRUE, FALSE, TRUE)
)
saveRDS(trials, "trials.rds")
saveRDS(trials, "trials_xz.rds", compress = "xz")
saveRDS(trials, "trials_plain.rds", compress = FALSE, version = 2)
save(trials, file = "trials.rda", compress = "bzip2")
counts <- data.frame(ai = c(4, 6), n1i = c(123, 306), ci = c(11, 29), n2i = c(139, 303), row.names = c("Ahn", "Berg"))
effects <- escalc("RR", ai = ai, n1i = n1i, ci = ci, n2i = n2i, data = counts)
helper <- function(x) stop("never run")
save(trials, effects, helper, file = "workspace.RData")
saveRDS(cbind(a = 1:12 / 7, b = sqrt(1:12)), "matrix.rds")
saveRDS(list(1, "a"), "list.rds")
