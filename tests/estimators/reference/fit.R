# Fits the data sets of datasets.py with lme4, and writes lme4.csv and glmer.csv.
suppressMessages(library(lme4))
arguments <- commandArgs(trailingOnly = TRUE)

load_set <- function(kind, number) read.csv(file.path(arguments[1], sprintf("%s-%d.csv", kind, number)))
model_of <- function(d) reformulate(c("a", setdiff(names(d), c("y", "a", "cluster")), "(1 | cluster)"), "y")
quietly <- function(fit) suppressMessages(suppressWarnings(fit))
describe <- function(fit, number) {
  data.frame(
    number = number,
    effect = fixef(fit)[["a"]],
    se = sqrt(as.matrix(quietly(vcov(fit)))["a", "a"]),
    cluster_variance = VarCorr(fit)$cluster[1, 1],
    log_likelihood = as.numeric(logLik(fit))
  )
}

tight <- lmerControl(optCtrl = list(xtol_abs = 1e-12, ftol_abs = 1e-12, xtol_rel = 1e-12))
linear <- lapply(seq_len(as.integer(arguments[2])) - 1, function(number) {
  d <- load_set("linear", number)
  do.call(rbind, lapply(c("reml", "ml"), function(method) {
    cbind(describe(quietly(lmer(model_of(d), d, REML = method == "reml", control = tight)), number), method)
  }))
})
write.csv(do.call(rbind, linear), file.path(arguments[4], "lme4.csv"), row.names = FALSE)

logistic <- lapply(seq_len(as.integer(arguments[3])) - 1, function(number) {
  d <- load_set("logistic", number)
  fit <- quietly(glmer(model_of(d), d, binomial, nAGQ = 15, control = glmerControl("bobyqa")))
  risk <- function(value) mean(predict(fit, transform(d, a = value), type = "response"))
  cbind(describe(fit, number), risk_difference = risk(1) - risk(0))
})
write.csv(do.call(rbind, logistic), file.path(arguments[4], "glmer.csv"), row.names = FALSE)
cat("lme4", format(packageVersion("lme4")), "\n")
