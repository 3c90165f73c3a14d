# Rscript tests/bbm/reviews.R writes reviews.csv: the counts of two reviews, from the R package metadat.
# Streptokinase is Lau et al. (1992), dat.lau1992; rehydration is Hahn, Kim and Garner (2001), dat.hahn2001.
library(metadat)
counts <- function(review, d) data.frame(review, events1 = d$ai, n1 = d$n1i, events2 = d$ci, n2 = d$n2i)
write.csv(rbind(counts("streptokinase", dat.lau1992), counts("rehydration", dat.hahn2001)),
          "tests/bbm/reviews.csv", row.names = FALSE, quote = FALSE)
