# Writes the files in this folder as R users do. Run it here with Rscript; the tests need only its output.
library(metafor)
bcg <- escalc("RR", ai = tpos, bi = tneg, ci = cpos, di = cneg, data = dat.bcg)
write.csv(bcg, "escalc.csv")
write.csv2(bcg, "escalc_csv2.csv")
write.table(bcg, "escalc_table.txt")
write.table(bcg, "escalc_tabs.tsv", sep = "\t", quote = FALSE, row.names = FALSE)
write.csv(summary(bcg), "summary.csv", row.names = FALSE)
write.csv(summary(bcg, transf = exp), "summary_exp.csv", row.names = FALSE)
write.csv(data.frame(yi = bcg$yi, vi = bcg$vi, row.names = paste(bcg$author, bcg$year)), "row_names.csv")
gaps <- bcg
gaps$yi[3] <- NA
gaps$alloc[5] <- NA
write.csv(gaps, "gaps.csv")
common <- rma(yi, vi, data = bcg, method = "EE")
writeLines(sprintf('{"mean": %.15g, "sd": %.15g}', coef(common), common$se), "common_effect.json")
