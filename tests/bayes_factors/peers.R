# Writes peers.json: Rscript tests/bayes_factors/peers.R
suppressMessages(library(BayesFactor))
sets <- list(
  bem = list(t = c(-0.15, 2.39, 2.42, 2.43), n1 = c(100, 150, 97, 99)),
  small = list(t = c(1.2, -0.3, 3.1), n1 = c(3, 4, 6), n2 = c(2, 9, 5)),
  single = list(t = -1.7, n1 = 12),
  unequal = list(t = c(0.4, 2.2, -1.1, 0.9, 1.6), n1 = c(400, 20, 8, 150, 33), n2 = c(25, 21, 60, 150, 30))
)
sides <- list("two-sided" = NULL, greater = c(0, Inf), less = c(-Inf, 0))
cases <- list()
for (name in names(sets)) for (scale in c(0.5, sqrt(0.5), 1)) for (side in names(sides)) {
  bf <- do.call(meta.ttestBF, c(sets[[name]], list(rscale = scale, nullInterval = sides[[side]])))@bayesFactor
  cases[[length(cases) + 1]] <- list(
    set = name, scale = scale, alternative = side, log_bf10 = bf$bf[1], error = bf$error[1]
  )
}
found <- list(version = as.character(packageVersion("BayesFactor")), sets = sets, cases = cases)
writeLines(jsonlite::toJSON(found, auto_unbox = TRUE, digits = 12), "tests/bayes_factors/peers.json")
