"""A study that has every kind of function in R, with Python's beside them. It is slow while the file `slow` exists."""

from tests.tools import write


def mixed_study(sizes="[4, 6]", replicates=25):
    write("data/pool.csv", "x\n1\n2\n4\n")
    write("lib/errors.R", "skewed <- function(n) rexp(n) - 1")
    write(
        "f.R",
        """
        for (file in list.files("lib", full.names = TRUE)) source(file)
        pool <- read.csv("data/pool.csv")
        prepare <- function(n) list(x = sample(pool$x, n, TRUE), shift = function(y) y + mean(pool$x))
        generate <- function(prepared, n, errors) {
          if (file.exists("slow")) Sys.sleep(0.05)
          list(data = data.frame(x = prepared$x, y = prepared$shift(errors(n))), truth = mean(pool$x))
        }
        fits <- function(data) {
          if (data$y[1] > 3) warning("high")
          boot <- try(if (data$y[2] > 3) stop("odd") else mean(sample(data$y, replace = TRUE)), silent = TRUE)
          list(mean = mean(data$y), boot = boot)
        }
        extremes <- function(data) list(low = min(data$y), high = max(data$y))
        model <- function(data) lm(y ~ 1, data)
        loss <- function(result, truth, setting) c(loss = unname(coef(result) - truth)^2 * setting$n + runif(1))
        """,
    )
    write(
        "f.py",
        """
        def in_python(data):
            return data["y"].mean()
        def doubled(result, truth):
            return {"loss": 2 * (result - truth)}
        """,
    )
    write(
        "study.yaml",
        f"""
        prepare: f.R:prepare
        process: f.R:generate
        files: [data]
        parameters:
          n: {sizes}
          errors: {{choices: {{skewed: f.R:skewed, normal: f.R:rnorm}}}}
        estimators:
          fits: {{function: f.R:fits, methods: [mean, boot]}}
          model: {{function: f.R:model, score: f.R:loss}}
          scored: {{function: f.R:extremes, methods: [low, high], score: f.py:doubled}}
          in_python: f.py:in_python
        replicates: {replicates}
        """,
    )
