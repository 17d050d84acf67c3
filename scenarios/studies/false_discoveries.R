# Ways of testing many hypotheses at once, as several methods from one function.

hypotheses <- 50 # the number of the scenario's targets

# Draw a z statistic for each hypothesis, with correlation rho. The truths are their means, 0 or signal.
generate <- function(false_nulls, rho, signal) {
  means <- signal * (seq_len(hypotheses) <= false_nulls)
  list(data = means + sqrt(rho) * rnorm(1) + sqrt(1 - rho) * rnorm(hypotheses), truth = means)
}

# Return each method's decisions, from the same two-sided p-values.
tests <- function(data, alpha = 0.05) {
  p <- 2 * pnorm(-abs(data))
  adjustments <- c(unadjusted = "none", bonferroni = "bonferroni", `benjamini-hochberg` = "BH")
  lapply(adjustments, function(adjustment) list(reject = p.adjust(p, adjustment) <= alpha))
}
