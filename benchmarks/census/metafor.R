# metafor's side of the census: Rscript metafor.R FOLDER
# Writes each of metadat's data sets to FOLDER as it is shipped, and metafor's fit of its main analysis to
# FOLDER/metafor.json. The main analysis is the one on the data set's help page, with tau estimated by REML.
suppressMessages(library(metafor))
options(warn = -1)
folder <- commandArgs(TRUE)[1]
answers <- list()

# Evaluates `fit` with the data set as `d`. `keep` picks the coefficients to compare, and `as` names them.
run <- function(name, fit, part = NULL, keep = NULL, as = NULL) {
  d <- get(paste0("dat.", name))
  d <- as.data.frame(if (is.null(part)) d else d[[part]])
  write.csv(d, file.path(folder, paste0(name, ".csv")), row.names = FALSE, fileEncoding = "UTF-8")
  res <- eval(substitute(fit), list(d = d), globalenv())
  if (is.null(res)) return(invisible())
  if (!is.null(res$arms)) write.csv(res$arms, file.path(folder, paste0(name, "_arms.csv")), row.names = FALSE)
  labels <- if (is.null(rownames(res$beta))) "mu" else rownames(res$beta)
  rows <- if (is.null(keep)) seq_along(labels) else grep(keep, labels)
  variances <- if (inherits(res, "rma.mv") && res$withS) res$sigma2 else res$tau2
  answers[[name]] <<- list(names = if (is.null(as)) sub(if (is.null(keep)) "^$" else keep, "", labels[rows]) else as,
                           estimate = c(res$beta)[rows], se = res$se[rows], tau = sqrt(variances), glm = c(res$glm, NA)[1])
}

counts <- function(m, d, a, n1, c, n2, ...) rma(measure = m, ai = d[[a]], n1i = d[[n1]], ci = d[[c]], n2i = d[[n2]], ...)
cells <- function(m, d, a, b, c, e, ...) rma(measure = m, ai = d[[a]], bi = d[[b]], ci = d[[c]], di = d[[e]], ...)
usual <- function(m, d, ...) counts(m, d, "ai", "n1i", "ci", "n2i", ...)
means <- function(m, d, ...) rma(measure = m, m1i = m1i, sd1i = sd1i, n1i = n1i, m2i = m2i, sd2i = sd2i, n2i = n2i, data = d, ...)
mh <- function(d, a = "ai", n1 = "n1i", c = "ci", n2 = "n2i") rma.mh(ai = d[[a]], n1i = d[[n1]], ci = d[[c]], n2i = d[[n2]])
peto <- function(d, a = "ai", n1 = "n1i", c = "ci", n2 = "n2i") rma.peto(ai = d[[a]], n1i = d[[n1]], ci = d[[c]], n2i = d[[n2]])
# Mantel and Haenszel's risk ratio, with the maximum-likelihood one beside it
mh_risks <- function(d, a = "ai", n1 = "n1i", c = "ci", n2 = "n2i") {
  res <- rma.mh(measure = "RR", ai = d[[a]], n1i = d[[n1]], ci = d[[c]], n2i = d[[n2]])
  events <- c(d[[a]], d[[c]])
  treated <- rep(1:0, each = nrow(d))
  study <- factor(rep(seq_len(nrow(d)), 2))
  res$glm <- unname(coef(glm(cbind(events, c(d[[n1]], d[[n2]]) - events) ~ 0 + treated + study, binomial("log"),
                             start = c(0, rep(-2, nrow(d))), maxit = 200))[1])
  res
}
zcor <- function(d) rma(measure = "ZCOR", ri = ri, ni = ni, data = d)

# Independent rows, random effects
run("aloe2013", rma(measure = "PCOR", ti = tval, ni = n, mi = preds, data = d))
run("axfors2021", counts("OR", subset(d, hcq_cq == "hcq"), "hcq_arm_event", "hcq_arm_total", "control_arm_event", "control_arm_total"))
run("bangertdrowns2004", rma(yi, vi, data = d))
run("baskerville2012", rma(smd, sei = se, data = d))
run("bcg", cells("RR", d, "tpos", "tneg", "cpos", "cneg"))
run("bonett2010", rma(measure = "ARAW", ai = ai, mi = mi, ni = ni, data = d))
run("bourassa1996", cells("OR", subset(d, sex == "combined"), "lh.le", "lh.re", "rh.le", "rh.re"))
run("cohen1981", zcor(d))
run("colditz1994", cells("RR", d, "tpos", "tneg", "cpos", "cneg"))
run("crede2010", zcor(subset(d, criterion == "grade")))
run("curtis1998", means("ROM", d))
run("dagostino1998", rma(measure = "SMD", m1i = mt, sd1i = sdt, n1i = nt, m2i = mc, sd2i = sdc, n2i = nc, data = subset(d, outcome == "rnic1")))
run("debruin2009", rma(measure = "PR", xi = xi, ni = ni, data = d))
run("dorn2007", counts("RR", d, "x.a", "n.a", "x.p", "n.p"))
run("frank2008", cells("OR", d, "bc.ins.del", "bc.ins.ins", "ct.ins.del", "ct.ins.ins"))
run("hackshaw1998", rma(log(or), sei = log(or.ub / or.lb) / (2 * qnorm(0.975)), data = d))
run("hannum2020", rma(measure = "PR", xi = xi, ni = ni, data = d))
run("hart1999", rma(measure = "IRR", x1i = x1i, t1i = t1i, x2i = x2i, t2i = t2i, data = d))
run("hine1989", usual("RD", d))
run("kearon1998", rma(measure = "OR", ai = tp, n1i = np, ci = nn - tn, n2i = nn, data = subset(d, patients == "asymptomatic")))
run("landenberger2005", cells("OR", d, "n.cbt.non", "n.cbt.rec", "n.ctrl.non", "n.ctrl.rec"))
run("lee2004", usual("RR", d))
run("lehmann2018", rma(yi, vi, data = subset(d, Gender == "Males")))
run("linde2005", usual("RR", d[-c(5, 6, 26), ]))
run("maire2019", rma(s1, vars1, data = d), part = "dat")
run("mcdaniel1994", zcor(d))
run("michael2013", rma(measure = "MD", m1i = Brain_m, sd1i = Brain_s, n1i = Brain_n, m2i = No_brain_m, sd2i = No_brain_s, n2i = No_brain_n, data = d))
run("molloy2014", zcor(d))
run("nielweise2007", usual("OR", d, drop00 = TRUE))
run("nielweise2008", rma(measure = "IRR", x1i = x1i, t1i = t1i, x2i = x2i, t2i = t2i, data = d))
run("normand1999", means("MD", d))
run("pritz1997", rma(measure = "PR", xi = xi, ni = ni, data = d))
run("raudenbush1985", rma(yi, vi, data = d))
run("riley2003", rma(yi, sei = sei, data = subset(d, outcome == "DFS")))
run("vanhowe1999", cells("OR", d, "non.pos", "non.neg", "cir.pos", "cir.neg"))
run("viechtbauer2021", counts("OR", d, "xTi", "nTi", "xCi", "nCi"))

# Independent rows, a common effect
run("anand1999", mh(subset(d, intensity == "high" & asp.t == 0 & asp.c == 0)))
run("cannon2006", mh(d, "ep1t", "nt", "ep1c", "nc"))
run("damico2009", mh(d, "xt", "nt", "xc", "nc"))
run("hahn2001", mh(d))
run("lau1992", mh(d))
run("graves2010", mh_risks(d))
run("hartmannboyce2018", mh_risks(d, "x.nrt", "n.nrt", "x.ctrl", "n.ctrl"))
run("laopaiboon2015", mh_risks(d))
run("collins1985a", peto(d, "b.xti", "nti", "b.xci", "nci"))
run("collins1985b", peto(d, "pre.xti", "pre.nti", "pre.xci", "pre.nci"))
run("egger2001", peto(d))
run("yusuf1985", peto(subset(d, table == "6")))
run("gibson2002", means("SMD", d, method = "EE"))
run("li2007", usual("OR", d, method = "EE"))
run("pignon2000", rma(OmE / V, 1 / V, data = d, method = "EE"))

# Dependent rows. The last variance is always that of a row's own effect.
levels_of <- function(d, groups, V = d$vi, ...) {
  d$row <- seq_len(nrow(d))
  rma.mv(yi, V, random = lapply(paste("~ 1 |", c(groups, "row")), as.formula), data = d, sparse = TRUE, ...)
}
# The correlations that ape's compute.brlen and vcv give: Grafen's heights, from the number of tips below a node.
phylogeny <- function(name, tree) {
  tips <- length(tree$tip.label)
  A <- matrix(0, tips, tips, dimnames = list(tree$tip.label, tree$tip.label))
  below <- function(node) if (node <= tips) node else unlist(lapply(tree$edge[tree$edge[, 1] == node, 2], below))
  for (node in unique(tree$edge[, 1])) {
    own <- below(node)
    A[own, own] <- pmax(A[own, own], 1 - (length(own) - 1) / (tips - 1))
  }
  diag(A) <- 1
  write.csv(A, file.path(folder, paste0(name, "_tree.csv")))
  A
}
run("assink2016", levels_of(d, "study"))
run("bakdash2021", levels_of(transform(d, yi = es.z, vi = vi.z), "SampleID"))
run("begg1989", rma.mv(yi, vi, mods = ~ I(trt == "CMO"), random = ~ 1 | study, data = d), keep = "CMO", as = "trt[T.CMO]")
run("besson2016", levels_of(subset(escalc("SMD", m1i = exp_mean, sd1i = exp_se * sqrt(exp_n), n1i = exp_n, m2i = con_mean,
    sd2i = con_se * sqrt(con_n), n2i = con_n, data = d), !is.na(yi)), "study_ID"))
run("bornmann2007", levels_of(escalc("OR", ai = waward, n1i = wtotal, ci = maward, n2i = mtotal, data = d), "study"))
run("knapp2017", levels_of(d, "study"))
run("konstantopoulos2011", levels_of(d, "district"))
run("mccurdy2020", levels_of(d, c("article/experiment/sample", "pairing"), mods = ~ I(condition == "read")), keep = "condition", as = "condition[T.read]")
run("nakagawa2007", rma.mv(yi, vi, random = ~ 1 | StudyID, data = escalc("ZCOR", ri = Correlation, ni = SampleSize, data = d)))
run("obrien2003", levels_of(escalc("PR", xi = cases, ni = total, data = d), "study", mods = ~ bmi), keep = "bmi", as = "bmi")
run("tannersmith2016", levels_of(d, "studyid", V = vcalc(vi, cluster = studyid, obs = seq_along(vi), rho = 0.8, data = d)))
run("white2020", levels_of(escalc("ZCOR", ri = r, ni = n, data = d), "study_id"))
run("lim2014", levels_of(transform(escalc("ZCOR", ri = ri, ni = ni, data = d), tree = species), c("article", "species", "tree"),
    R = list(tree = phylogeny("lim2014", dat.lim2014$o_o_unadj_tree))), part = "o_o_unadj")
# Each step of REML factors a dense matrix of 1,828 rows, so here the variances are fixed at round values.
run("moura2021", levels_of(transform(escalc("ZCOR", ri = ri, ni = ni, data = d), tree = species.id), c("study.id", "species.id", "tree"),
    R = list(tree = phylogeny("moura2021", dat.moura2021$tree)), sigma2 = c(0.02, 0.055, 0.05, 0.015)), part = "dat")

# Several outcomes
outcomes <- function(d, V) rma.mv(yi, V, mods = ~ outcome - 1, random = ~ outcome | study, struct = "UN", data = d)
run("berkey1998", outcomes(transform(d, study = trial), vcalc(vi = 1, cluster = trial, rvars = c(v1i, v2i), data = d)), keep = "outcome")
run("kalaian1996", outcomes(d, vcalc(vi, cluster = study, type = outcome, rho = 0.66, data = d)), keep = "outcome")
run("craft2003", NULL)
run("fine1993", NULL)
run("ishak2007", NULL)

# Networks: a fixed effect for each study, and contrasts with a common variance
arms <- function(d, study, treatment, reference) {
  d$s <- factor(d[[study]])
  d$arm <- relevel(factor(d[[treatment]]), reference)
  rma.mv(yi, vi, mods = ~ s + arm, random = ~ arm | s, rho = 1 / 2, data = d)
}
# As in a table of two arms, half is added to every cell of a study with a zero cell. A study with no events is left out.
logits <- function(d, study, events, n) {
  d <- d[!is.na(d[[events]]) & !is.na(d[[n]]), ]
  d <- d[ave(d[[events]], d[[study]], FUN = sum) > 0 & ave(d[[n]], d[[study]], FUN = length) > 1, ]
  half <- ave(d[[events]] == 0 | d[[events]] == d[[n]], d[[study]], FUN = any) / 2
  cbind(d, escalc("PLO", xi = d[[events]] + half, ni = d[[n]] + 2 * half))
}
long <- function(d, study, stems) {
  d <- do.call(rbind, lapply(1:3, function(j) setNames(d[c(study, paste0(stems, j))], c(study, stems))))
  d[complete.cases(d), ]
}
binary <- function(d, study, treatment, events, n, reference) {
  d <- logits(d, study, events, n)
  res <- arms(d, study, treatment, reference)
  res$arms <- data.frame(study = d[[study]], treatment = d[[treatment]], estimate = c(d$yi), variance = d$vi)
  res
}
run("baker2009", binary(d, "study", "treatment", "exac", "total", "Placebo"), keep = "^arm")
run("dogliotti2014", binary(d, "study", "treatment", "stroke", "total", "Placebo/Control"), keep = "^arm")
run("dong2013", binary(d, "id", "treatment", "death", "randomized", "Placebo"), keep = "^arm")
run("gurusamy2011", binary(d, "study", "treatment", "death", "n", "Control/Placebo"), keep = "^arm")
run("hasselblad1998", binary(d, "study", "trt", "xi", "ni", "no_contact"), keep = "^arm")
run("linde2015", binary(long(d, "id", c("treatment", "resp", "n")), "id", "treatment", "resp", "n", "Placebo"), keep = "^arm")
run("pagliaro1992", binary(d, "study", "trt", "xi", "ni", "control"), keep = "^arm")
run("woods2010", binary(d, "author", "treatment", "r", "N", "Placebo"), keep = "^arm")
run("franchini2012", arms(transform(long(d, "Study", c("Treatment", "y", "sd", "n")), yi = y, vi = sd^2 / n), "Study", "Treatment", "Placebo"), keep = "^arm")
run("stowe2010", arms(transform(long(d, "study", c("t", "y", "sd", "n")), yi = y, vi = sd^2 / n), "study", "t", "Placebo"), keep = "^arm")
run("senn2013", arms(escalc("MN", mi = mi, sdi = sdi, ni = ni, data = d), "study", "treatment", "placebo"), keep = "^arm")
run("lopez2019", arms(transform(d, yi = diff, vi = se^2), "study", "treatment", "TAU"), keep = "^arm")
# Contrasts of every pair of arms, turned back into arms: each contrast's variance is the sum of its two arms'.
from_pairs <- function(x) {
  names <- unique(c(x$treat1, x$treat2))
  first <- outer(x$treat1, names, "==")
  second <- outer(x$treat2, names, "==")
  data.frame(id = x$id[1], treatment = names, yi = c(MASS::ginv(first - second) %*% x$lnOR), vi = c(MASS::ginv(first + second) %*% x$selnOR^2))
}
run("linde2016", arms(do.call(rbind, lapply(split(d, d$id), from_pairs)), "id", "treatment", "Placebo"), keep = "^arm")

jsonlite::write_json(answers, file.path(folder, "metafor.json"), digits = NA)
