"""Going on with a study in R after its code was edited, or after its run was killed."""

import signal

import pytest
from pytest import approx

import harness
from tests.harness.slow_study import RUN, STORE, finished
from tests.harness.usercode.mixed_study import mixed_study
from tests.harness.usercode.r_tools import left_behind
from tests.tools import assert_same_results, finish, gcomp, spawn, wait_for, write

BASE = """
source("helper.R")
table <- read.csv("pool.csv")
cut <- 0.5
unused <- function() 1
weight.mine <- function(x) 2
weight <- function(x) UseMethod("weight")
scaled <- local({ by <- 3; function(x) x * by })
n <- 5
generate <- function() list(data = rnorm(3), truth = 0)
fit <- function(data, how = "mean", label = "") {
  n <- length(data)
  do.call(how, list(helper(scaled(data)))) + cut + n + sum(table$x) * weight(structure(1, class = "mine"))
}
middle <- function(x) median(x) + sapply(1, paste0("step_", "one")) + getOption("k") + mu + nchar(Sys.getenv("K"))
step_one <- function(x) 0
options(k = 7); attach(list(mu = 8)); Sys.setenv(K = "nine")
"""
HARMLESS = [
    ("f.R", "fit <- function(data, how", "# A remark.\nfit = function(data,\n  how"),
    ("f.R", "function() 1", "function() 2"),
    ("f.R", "n <- 5", "n <- 6\ndata <- rnorm(2)\nlibrary(splines)\noptions(digits = 3)"),
    ("f.R", "cut <- 0.5", "cut <- 1 / 2"),
    ("helper.R", "x + 1", "x+1 # one more\nother <- 3"),
]
HARMFUL = [
    ("f.R", "+ cut", "- cut"),
    ("f.R", "0.5", "0.5000000000000001"),
    ("f.R", "by <- 3", "by <- 4"),
    ("f.R", "function(x) 2", "function(x) 3"),
    ("f.R", "median(x)", "max(x)"),
    ("f.R", "n <- 5", "length <- function(x) 1"),
    ("f.R", "n <- 5", "options(contrasts = c('contr.sum', 'contr.poly'))"),
    ("f.R", "function(x) 0", "function(x) 1"),
    ("f.R", "k = 7", "k = 1"),
    ("f.R", "mu = 8", "mu = 1"),
    ("f.R", "nine", "ten"),
    ("helper.R", "x + 1", "x + 2"),
    ("pool.csv", "2", "3"),
]


@pytest.mark.slow
def test_edits_are_refused_unless_they_are_harmless(here):
    files = {"f.R": BASE, "helper.R": "helper <- function(x) x + 1", "pool.csv": "x\n1\n2\n"}
    write(
        "study.yaml",
        "process: f.R:generate\nestimators: {fit: {function: f.R:fit, how: middle, label: table}}\nreplicates: 3",
    )
    for name, text in files.items():
        write(name, text)
    gcomp(*RUN)
    for edit in HARMLESS + HARMFUL:
        name, old, new = edit
        write(name, files[name].replace(old, new))
        assert files[name].count(old) == 1, edit
        ran = gcomp(*RUN, "--dry-run", expect=2 * (edit in HARMFUL))
        assert ("has changed" in ran.stderr) == (edit in HARMFUL), edit
        write(name, files[name])


@pytest.mark.slow
def test_a_mixed_study_that_is_killed_and_grown_equals_an_undisturbed_one(here):
    mixed_study(sizes="[4]", replicates=300)
    (here / "slow").touch()
    process = spawn(*RUN)
    wait_for(finished)
    for each in left_behind(here):
        each.kill()
    before = finished()
    wait_for(lambda: finished() > before)
    process.send_signal(signal.SIGKILL)
    process.communicate(timeout=60)
    wait_for(lambda: not left_behind(here), 10)
    assert "stopped" in gcomp("status", STORE).stdout
    (here / "slow").unlink()
    mixed_study(replicates=320)
    assert "Warning" not in finish(spawn(*RUN)).stderr
    assert_same_results(STORE, harness.run("study.yaml", "undisturbed", report=False, workers=1))
    data = harness.open_store(STORE)
    assert data["estimate"].sel(estimator="mean").values == approx(data["estimate"].sel(estimator="in_python").values)
    assert set(data["status"].values.ravel()) == {1, 2} and data["loss"].notnull().any()
