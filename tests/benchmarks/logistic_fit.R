# Prints the seconds that glmer takes at 15 quadrature points (median of 3), and its effect of a.
suppressMessages(library(lme4))
d <- read.csv(commandArgs(trailingOnly = TRUE)[1], stringsAsFactors = TRUE)
model <- reformulate(c(setdiff(names(d), c("y", "cluster")), "(1 | cluster)"), "y")
seconds <- numeric(3)
for (i in 1:3) seconds[i] <- system.time(fit <- glmer(model, d, binomial, nAGQ = 15))[["elapsed"]]
cat(median(seconds), format(fixef(fit)[["a"]], digits = 10), "\n")
