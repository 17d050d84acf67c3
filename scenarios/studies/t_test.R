# Student's and Welch's intervals for the difference of two normal means.

# A process takes the scenario's parameters, and returns the data, in any form, with the truth.
# It sets no seed: every call is seeded for you. The comment just above a function goes into gcomp describe.

# Draw n1 values from N(0, 1), and n2 from a normal distribution with the mean difference and the SD sd_ratio.
generate <- function(n1, n2, sd_ratio, difference) {
  samples <- list(first = rnorm(n1), second = rnorm(n2, difference, sd_ratio))
  list(data = samples, truth = difference)
}

# An estimator takes the data, and returns `estimate` with anything else that is worth keeping.
t_interval <- function(data, equal_variances) {
  test <- t.test(data$second, data$first, var.equal = equal_variances)
  list(
    estimate = mean(data$second) - mean(data$first),
    se = test$stderr,
    lower = test$conf.int[1],
    upper = test$conf.int[2],
    df = test$parameter
  )
}

# Student's interval, which pools the two variances.
student <- function(data) t_interval(data, equal_variances = TRUE)

# Welch's interval, which keeps the variances apart and has Satterthwaite's degrees of freedom.
welch <- function(data) t_interval(data, equal_variances = FALSE)
