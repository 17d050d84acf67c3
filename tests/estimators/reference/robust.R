# Writes clubsandwich.csv and survey.csv from the data sets of datasets.py.
suppressMessages({library(clubSandwich); library(survey)})
arguments <- commandArgs(trailingOnly = TRUE)

sandwiches <- lapply(seq_len(as.integer(arguments[2])) - 1, function(number) {
  d <- read.csv(file.path(arguments[1], sprintf("linear-%d.csv", number)))
  terms <- c("a", setdiff(names(d), c("y", "a", "cluster")))
  fits <- list(lm = lm(reformulate(terms, "y"), d), fe = lm(reformulate(c(terms, "factor(cluster)"), "y"), d))
  do.call(rbind, lapply(names(fits), function(estimator) {
    tested <- function(type) coef_test(fits[[estimator]], type, cluster = d$cluster, coefs = c("a", "x1"))
    cr2 <- tested("CR2")
    data.frame(number, estimator, se = cr2$SE[1], df = cr2$df_Satt[1], x1_se = cr2$SE[2], cr1_df = tested("CR1")$df_Satt[1])
  }))
})
write.csv(do.call(rbind, sandwiches), file.path(arguments[3], "clubsandwich.csv"), row.names = FALSE)

d <- read.csv(file.path(arguments[1], "survey.csv"))
design <- svydesign(ids = ~cluster, strata = ~stratum, weights = ~weight, data = d)
subgroups <- lapply(c("sex", "region"), function(by) {
  levels <- sort(unique(d[[by]]))
  domains <- lapply(levels, function(level) svyglm(y ~ a + x1, design[d[[by]] == level, ]))
  together <- svyglm(as.formula(sprintf("y ~ %s * (a + x1)", by)), design)
  differences <- paste0(by, levels[-1], ":a")
  data.frame(
    by,
    subgroup = c(levels, levels[-1]),
    reference = c(rep("", length(levels)), rep(levels[1], length(differences))),
    estimate = c(sapply(domains, function(fit) coef(fit)[["a"]]), coef(together)[differences]),
    se = c(sapply(domains, function(fit) SE(fit)[["a"]]), SE(together)[differences])
  )
})
write.csv(do.call(rbind, subgroups), file.path(arguments[3], "survey.csv"), row.names = FALSE)
