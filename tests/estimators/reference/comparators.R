# Writes comparators.csv: random slopes by lmer, and weighting by hand from glmer's fits.
suppressMessages(library(lme4))
arguments <- commandArgs(trailingOnly = TRUE)
quietly <- function(fit) suppressMessages(suppressWarnings(fit))
tight <- lmerControl(optCtrl = list(xtol_abs = 1e-12, ftol_abs = 1e-12, xtol_rel = 1e-12))
linear <- function(terms, d) quietly(lmer(reformulate(terms, "y"), d, control = tight))
logistic <- function(terms, outcome, d) {
  control <- glmerControl("bobyqa", optCtrl = list(rhoend = 1e-9), tolPwrss = 1e-11)
  quietly(glmer(reformulate(c(terms, "(1 | cluster)"), outcome), d, binomial, nAGQ = 15, control = control))
}
under <- function(fit, d, value) predict(fit, transform(d, a = value), type = "response")

slopes <- function(d, terms) {
  fit <- linear(c("0", "factor(cluster)", terms, "a", "a:p", "a:I(p^2)", "(0 + a | cluster)"), d)
  effects <- under(fit, d, 1) - under(fit, d, 0)
  c(mean(effects), mean(effects[d$a == 1]), VarCorr(fit)$cluster[1, 1])
}

# The group's rows and treated rows, and its mean outcomes with and without treatment, among all and among the treated.
weighted_means <- function(d, e, y, m1 = 0 * y, m0 = 0 * y) {
  treated <- d$a == 1
  c(
    nrow(d), sum(treated),
    mean(m1) + weighted.mean(y - m1, d$a / e), mean(m0) + weighted.mean(y - m0, (1 - d$a) / (1 - e)),
    mean(y[treated]), mean(m0[treated]) + weighted.mean(y - m0, (1 - d$a) * e / (1 - e))
  )
}

rows <- lapply(seq_len(as.integer(arguments[2])) - 1, function(number) {
  d <- read.csv(file.path(arguments[1], sprintf("comparators-%d.csv", number)))
  terms <- setdiff(names(d), c("y", "a", "cluster", "event", "group"))
  d$p <- ave(d$a, d$cluster)
  groups <- lapply(split(d, d$group), function(g) {
    e <- fitted(logistic(terms, "a", g))
    continuous <- linear(c("a * x1", terms, "(1 | cluster)"), g)
    binary <- logistic(c("a", terms), "event", g)
    list(
      ipw = weighted_means(g, e, g$y),
      aipw = weighted_means(g, e, g$y, under(continuous, g, 1), under(continuous, g, 0)),
      binary = weighted_means(g, e, g$event, under(binary, g, 1), under(binary, g, 0)),
      weights = ifelse(g$a == 1, 1 / e, 1 / (1 - e))
    )
  })
  combined <- function(name, column, by) {
    means <- sapply(groups, `[[`, name)
    weighted.mean(means[column, ], means[by, ])
  }
  ate <- function(name) combined(name, 3, 1) - combined(name, 4, 1)
  att <- function(name) combined(name, 5, 2) - combined(name, 6, 2)
  raw <- unsplit(lapply(groups, `[[`, "weights"), d$group)
  final <- raw / ave(raw, d$group, d$a, FUN = sum) * ave(raw, d$group, FUN = length)
  treated <- d$a == 1
  spread <- sqrt(mean(tapply(d$x1, d$a, function(x) mean((x - mean(x))^2))))
  plain <- slopes(d, terms)
  data.frame(
    number, slopes = plain[1], slopes_att = plain[2], slopes_variance = plain[3],
    slopes_modified = slopes(d, c(terms, "a:x1"))[1],
    ipw = ate("ipw"), ipw_att = att("ipw"), aipw = ate("aipw"), aipw_att = att("aipw"),
    binary_ratio = combined("binary", 3, 1) / combined("binary", 4, 1),
    effective_treated = sum(final[treated])^2 / sum(final[treated]^2),
    x1_after = (weighted.mean(d$x1, final * treated) - weighted.mean(d$x1, final * !treated)) / spread
  )
})
write.csv(do.call(rbind, rows), file.path(arguments[3], "comparators.csv"), row.names = FALSE)
