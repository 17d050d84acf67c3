"""What the tests of studies in R share."""

import psutil

FITS = """
generate <- function(n.clusters = 12, effect = 1) {
  cluster <- rep(seq_len(n.clusters), each = 10)
  frame <- data.frame(cluster, kind = factor(sample(c("mid", "low", "high"), length(cluster), TRUE)))
  frame$x <- rnorm(cluster)
  frame$a <- rbinom(length(cluster), 1, 0.5)
  frame$y <- effect * frame$a + frame$x + rnorm(n.clusters)[cluster] + rnorm(cluster)
  list(data = frame, truth = effect)
}
ols <- function(data) coef(summary(lm(y ~ a + x + kind, data)))["a", 1:2]
mixed <- function(data) coef(summary(lme4::lmer(y ~ a + x + kind + (1 | cluster), data)))["a", 1:2]
"""


def left_behind(folder):
    return [
        each
        for each in psutil.process_iter(["name", "cwd", "status"])
        if each.info["name"] == "R"
        and str(each.info["cwd"]).startswith(str(folder))
        and each.info["status"] != psutil.STATUS_ZOMBIE
    ]
