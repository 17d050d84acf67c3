"""A study in R against a plain mclapply loop, the cost of one call, and R's memory. It needs the package survival."""

import time

import psutil

from harness.scenario.study import load_studies
from harness.usercode.interface import ending_interpreters
from harness.worker.batch import Runner
from harness.worker.tasks import Segment, Task
from tests.benchmarks.tools import GCOMP, ONE_THREAD, by_turns, measure, show

CODE = """
library(survival)
generate <- function(n) {
  frame <- data.frame(arm = rbinom(n, 1, 0.5), age = rnorm(n))
  event <- rexp(n, exp(-0.4 * frame$arm + 0.3 * frame$age))
  censoring <- rexp(n, 0.5)
  list(data = cbind(frame, time = pmin(event, censoring), status = event <= censoring), truth = -0.4)
}
cox <- function(data) {
  fit <- coxph(Surv(time, status) ~ arm + age, data)
  c(estimate = coef(fit)[[1]], se = sqrt(vcov(fit)[1, 1]))
}
"""
LOOP = """
source("cox.R")
results <- parallel::mclapply(seq_len({replicates}), function(i) cox(generate(500)$data), mc.cores = 2)
saveRDS(do.call(rbind, results), "results.rds")
"""
TRIVIAL = "generate <- function() list(data = 1, truth = 1)\nestimate <- function(data) data\n"


def against_mclapply(folder):
    (folder / "cox.R").write_text(CODE)

    def loop(replicates):
        (folder / "loop.R").write_text(f"setwd({str(folder)!r})" + LOOP.format(replicates=replicates))
        return ("env", *(f"{name}={value}" for name, value in ONE_THREAD.items()), "Rscript", folder / "loop.R")

    short, longer = (measure(*loop(count)).seconds for count in (200, 2_200))
    replicates = round(200 + 2_000 * (30 - short) / (longer - short))  # so that the loop takes half a minute
    scenario = f"process: cox.R:generate\nparameters: {{n: 500}}\nestimators: [cox.R:cox]\nreplicates: {replicates}"
    (folder / "cox.yaml").write_text(scenario)
    ours = (GCOMP, "run", folder / "cox.yaml", "--out", folder, "--overwrite", "--no-report", "--workers", 2)
    runs = by_turns({"loop": loop(replicates), "gcomp": ours})
    show(f"{replicates:,} fits of coxph in an mclapply loop", runs["loop"].seconds, "s")
    show("gcomp run, as a ratio to that", runs["gcomp"].seconds / runs["loop"].seconds, at_most=1.25)


def trivial_calls(folder):
    (folder / "trivial.R").write_text(TRIVIAL)
    in_r = {"process": f"{folder}/trivial.R:generate", "estimators": [f"{folder}/trivial.R:estimate"]}
    in_python = {"process": lambda rng: (1.0, 1.0), "estimators": [lambda data: data]}
    runners = [Runner(load_studies(each)[0].specification, lambda: False) for each in (in_r, in_python)[::-1]]
    with ending_interpreters():
        runners[1].run(Task("", "", b"", (Segment(0, {}, 0, 5, (0,)),), 1e9, None), None, {})
        (r,) = (each for each in psutil.Process().children() if each.name() == "R")

        def seconds_for_each_call(runner, replicates):
            before = time.process_time() + sum(r.cpu_times()[:2])
            for start in range(0, replicates, 5_000):
                runner.run(Task("", "", b"", (Segment(0, {}, start, start + 5_000, (0,)),), 1e9, None), None, {})
            return (time.process_time() + sum(r.cpu_times()[:2]) - before) / (2 * replicates)

        seconds_for_each_call(runners[1], 5_000)
        early = r.memory_info().rss
        added = seconds_for_each_call(runners[1], 45_000) - seconds_for_each_call(runners[0], 45_000)
        show("CPU that a trivial R call adds, in both processes", 1000 * added, "ms", at_most=0.2)
        show("R's memory after 10,000 calls", early / 1e6, "MB")
        show("after 100,000 calls, as a ratio to that", r.memory_info().rss / early, at_most=1.02)


def run(folder):
    trivial_calls(folder)
    against_mclapply(folder)
