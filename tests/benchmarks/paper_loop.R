# The paper's study as one would write it in R. Prints the seconds per replicate of each setting.
# Arguments: a CSV of settings, and the replicates to time for each.
suppressMessages(library(lme4))
arguments <- commandArgs(trailingOnly = TRUE)

generate <- function(s) {
  J <- s$n_clusters
  cluster <- rep(seq_len(J), each = s$cluster_size)
  u <- rnorm(J)
  w <- rnorm(J)[cluster]
  x <- rnorm(length(cluster))
  a <- rbinom(length(x), 1, plogis(rnorm(J, 0, 0.5)[cluster] - x - w + s$gamma3 * u[cluster]))
  effect <- 1 + s$theta * (u^2 - mean(u^2))
  y <- rnorm(J, 5)[cluster] + x + w + s$beta3 * u[cluster] + a * effect[cluster] + rnorm(length(x))
  data.frame(cluster, x, w, a, y)
}

linear <- function(d) coef(lm(y ~ a + x + w, d))[["a"]]
mixed <- function(d) {
  if (length(unique(d$cluster)) == 1) return(linear(d))
  fixef(suppressMessages(suppressWarnings(lmer(y ~ a + x + w + (1 | cluster), d))))[["a"]]
}

one_replicate <- function(s) {
  d <- generate(s)
  prevalence <- tapply(d$a, d$cluster, mean)
  prevalence <- prevalence[prevalence > 0.05 & prevalence < 0.95]
  d <- d[d$cluster %in% names(prevalence), ]
  groups <- split(d, kmeans(prevalence, 5)$cluster[match(d$cluster, names(prevalence))])
  within <- function(fit) weighted.mean(sapply(groups, fit), sapply(groups, nrow))
  c(linear(d), mixed(d), within(linear), within(mixed))
}

set.seed(1)
settings <- read.csv(arguments[1])
count <- as.integer(arguments[2])
for (warm_up in 1:3) one_replicate(settings[1, ])
for (i in seq_len(nrow(settings))) {
  cat(system.time(replicate(count, one_replicate(settings[i, ])), gcFirst = FALSE)[["elapsed"]] / count, "\n")
}
