"""Studies in R, and in both languages, through a real R."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from pytest import approx
from scipy import stats

import harness
from harness import InputError
from harness.scenario.study import load_studies
from tests.harness.slow_study import RUN, STORE, finished
from tests.harness.usercode.mixed_study import mixed_study
from tests.tools import GCOMP, assert_same_results, clustered, finish, gcomp, spawn, wait_for, write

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


def in_python(data):
    import statsmodels.formula.api as smf

    fit = smf.ols("y ~ a + x + kind", data).fit()
    return {"estimate": fit.params["a"], "se": fit.bse["a"]}


def has_package(name):
    if subprocess.run(
        ["Rscript", "-e", f"quit(status = !nzchar(system.file(package = '{name}')))"], check=False
    ).returncode:
        pytest.skip(f"needs the R package {name}")


def left_behind(folder):
    return [
        each
        for each in psutil.process_iter(["name", "cwd", "status"])
        if each.info["name"] == "R"
        and str(each.info["cwd"]).startswith(str(folder))
        and each.info["status"] != psutil.STATUS_ZOMBIE
    ]


@pytest.mark.parametrize("process", ["f.R:generate", lambda rng: (clustered(3), 1.0)], ids=["from R", "from Python"])
def test_least_squares_agrees_in_both_languages(here, process):
    write("f.R", FITS)
    again = harness.replay({"process": process, "estimators": {"r": "f.R:ols", "python": in_python}}, 0)
    assert again.results["r"] == approx(again.results["python"], abs=1e-9)
    assert not left_behind(here)


@pytest.mark.slow
def test_lmer_agrees_with_the_built_in_model_and_versions_are_recorded(run):
    has_package("lme4")
    write("f.R", FITS)
    estimators = {"lmer": "f.R:mixed", "rem": {"adjust": ["x", "kind"], "se": "model"}}
    data = harness.open_store(run({"process": "f.R:generate", "estimators": estimators, "replicates": 20}))
    for name in ("estimate", "se"):
        assert data[name].sel(estimator="lmer").values == approx(data[name].sel(estimator="rem").values, abs=1e-6)
    assert {"R", "lme4 (R)", "Matrix (R)", "numpy"} <= data.attrs["versions"].keys()


@pytest.mark.slow
def test_habits(here, caplog):
    has_package("data.table")
    write("lib/helper.R", "shift <- 10\nsummary.mine <- function(object, ...) object$x + shift")
    write("later.R", "later <- function() 7")
    write(
        "f.R",
        """
        rm(list = ls()); closeAllConnections()
        setwd(dirname(rstudioapi::getSourceEditorContext()$path))
        install.packages("stats")
        library(data.table); library(parallel)
        set.seed(1); RNGkind("L'Ecuyer-CMRG")
        options(digits = 3)
        invisible(lapply(list.files("lib", full.names = TRUE), source))
        cat("loaded\\n")
        generate <- function() list(data = data.table(g = gl(2, 3), y = 1:6 + 0), truth = 0)
        vandal <- function(data) {
          data[, y := y * 100]; set(data, 1L, "g", NA)
          options(contrasts = c("contr.sum", "contr.poly")); setwd(tempdir()); print(data); plot(1); sink(tempfile())
          mean(data$y)
        }
        slope <- function(data) c(estimate = coef(lm(y ~ g, data))[2], here = file.exists("f.R"))
        forked <- function(data) sum(unlist(mclapply(1:2, function(i) rnorm(1), mc.cores = 2)))
        method <- function(data) { source("later.R"); summary(structure(list(x = later()), class = "mine")) }
        leaves <- function(data) quit("no")
        if (sys.nframe() == 0) stop("the script's own simulation")
        """,
    )
    scenario = {
        "process": "f.R:generate",
        "estimators": [f"f.R:{name}" for name in ("vandal", "leaves", "slope", "forked", "method")],
    }
    first, again, other = (harness.replay(scenario, replicate) for replicate in (0, 0, 1))
    found = {name: each["estimate"] for name, each in first.results.items()}
    assert found == {"vandal": 350, "slope": approx(3), "forked": again.results["forked"]["estimate"], "method": 17}
    assert found["forked"] != other.results["forked"]["estimate"] and first.results["slope"]["here"]
    assert "the code called quit()" in str(first.errors["leaves"])
    assert set(caplog.messages) == {
        "f.R, on loading: setwd() was passed over, as there is no such folder here. "
        "Paths start from the scenario's folder."
    }
    assert not Path("Rplots.pdf").exists()


def test_names_and_values_are_data_and_words_are_read(here):
    text = "system('touch hit'); \"`"
    write(
        "f.R",
        "generate <- function(lambda, `in`, paired = FALSE, kind = 'no', ...) "
        "list(data = list(lambda, `in`, paired, kind, list(...)))\n"
        "f <- function(data, setting) nchar(setting$lambda)",
    )
    parameters = {"lambda": text, "in": 50_000, "paired": "no", text: "quote(x)"}
    again = harness.replay({"process": "f.R:generate", "parameters": parameters, "estimators": ["f.R:f"]}, 0)
    assert again.data == [text, 50_000, False, "no", {text: "quote(x)"}]
    assert again.results["f"]["estimate"] == len(text) and not Path("hit").exists()


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("generat <- function() 1", "f.R has no function 'generate'. Did you mean 'generat'"),
        ("x <- 1\ngenerate <- function( {", r"f.R cannot be loaded: .*f.R:2:\d+: unexpected"),
        ("x <- 1\nlibrary(no.such)", r"there is no package called .no.such. \(f.R, line 2\)"),
        ("source('gone.R')", "there is no file gone.R"),
        ("base::quit(status = 3)", "R ended with exit code 3"),
        ("generate <- function(rng) 1", "has an argument rng. Remove it"),
        ("generate <- function(n) 1", "needs the parameter 'n'"),
    ],
)
@pytest.mark.slow
def test_a_faulty_file_is_refused(here, code, message):
    write("f.R", code)
    with pytest.raises(InputError, match=message):
        load_studies({"process": "f.R:generate", "estimators": ["lm"]})
    assert not left_behind(here)


@pytest.mark.slow
def test_without_r_the_message_is_clear_and_python_needs_none(here, monkeypatch):
    write("f.R", FITS)
    scenario = {"process": "f.R:generate", "estimators": ["lm"]}
    with monkeypatch.context() as patch:
        patch.delenv("GCOMP_RSCRIPT", raising=False)
        patch.setenv("PATH", str(here))
        with pytest.raises(InputError, match=r"Rscript is not on the path. Install R, or set GCOMP_RSCRIPT"):
            load_studies(scenario)
    monkeypatch.setenv("GCOMP_RSCRIPT", "/absent/Rscript")
    with pytest.raises(InputError, match="GCOMP_RSCRIPT is /absent/Rscript, and there is no Rscript there"):
        load_studies(scenario)
    code = "import harness, sys; harness.replay('t-test', 0, where={'n2': 10, 'sd_ratio': 1})\n"
    code += "assert 'harness.usercode.r' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.slow
def test_failures_warnings_crashes_and_limits_cost_only_their_calls(run, here, caplog):
    write(
        "f.R",
        """
        generate <- function() list(data = runif(1), truth = 0.5)
        inner <- function(x) lm(y ~ 1, data.frame(y = NA))
        fails <- function(data) if (data > 0.7) inner(data) else data
        warns <- function(data) { if (data > 0.7) { warning("rough"); message("singular") }; data }
        crashes <- function(data) if (data > 0.8) tools::pskill(Sys.getpid(), 9L) else data
        quits <- function(data) if (data > 0.8) base::quit(status = 3) else data
        hangs <- function(data) if (data > 0.8) repeat {} else data
        seeded <- function(data) { set.seed(1); data + runif(1) }
        """,
    )
    names = ["fails", "warns", "crashes", "quits", "hangs", "seeded"]
    scenario = {"process": "f.R:generate", "estimators": [f"f.R:{name}" for name in names], "time_limit": 2}
    data = harness.open_store(run(scenario | {"replicates": 14}))
    drawn = data["estimate"].sel(estimator="warns").values
    assert (drawn > 0.8).any()
    assert (data["status"].values == 2).tolist() == [(drawn > cut).tolist() for cut in (0.7, 1, 0.8, 0.8, 0.8, 1)]
    said = dict(zip(names, data["message"].values[:, drawn.argmax()], strict=True))
    assert said["fails"].startswith("Error in lm.fit(x, y") and said["fails"].endswith("0 (non-NA) cases (f.R, line 2)")
    assert said["warns"] == "R warning: rough; R message: singular"
    assert "(killed)" in said["crashes"] and "(exit code 3)" in said["quits"] and "timed out" in said["hangs"]
    assert [text.partition(":")[0] for text in caplog.messages if "same seed" in text] == ["seeded"]
    wait_for(lambda: not left_behind(here), 10)


@pytest.mark.slow
def test_state_between_calls_shows_although_a_first_call_is_slow(run, caplog):
    write(
        "f.R",
        """
        count <- 0
        generate <- function() list(data = runif(1), truth = 0.5)
        counts <- function(data) { if (!count) Sys.sleep(0.6); count <<- count + 1; data + count }
        """,
    )
    run({"process": "f.R:generate", "estimators": ["f.R:counts"], "replicates": 10}, workers=1)
    assert "counts is not reproducible" in caplog.text


@pytest.mark.slow
def test_r_is_held_to_the_worker_s_memory(here):
    from distributed import Client, LocalCluster

    write(
        "f.R",
        """
        generate <- function() list(data = runif(1), truth = 0.5)
        greedy <- function(data) { if (data > 0.8) { held <- numeric(1e8) + 1; Sys.sleep(30) }; data }
        """,
    )
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 1, "threads_per_worker": 1}
    with LocalCluster(memory_limit="600MB", **options) as cluster, Client(cluster, set_as_default=False) as client:
        scenario = {"process": "f.R:generate", "estimators": ["f.R:greedy"], "replicates": 8}
        data = harness.open_store(harness.run(scenario, client=client, report=False))
    failed = data["message"].values[data["status"].values == 2]
    assert 0 < len(failed) < 8 and all("over the worker's memory limit" in text for text in failed)


@pytest.mark.slow
def test_python_calls_an_r_choice_and_takes_what_r_prepared(run):
    def generate(rng, prepared, errors):
        return prepared["x"] + errors(3), 0.0

    write("f.R", "prepare <- function() list(x = c(10, 20, 30))\nskewed <- function(n) rexp(n)")
    scenario = {"process": generate, "prepare": "f.R:prepare", "estimators": [np.mean], "replicates": 30}
    scenario["parameters"] = {"errors": {"choices": {"skewed": "f.R:skewed"}}}
    store = run(scenario)
    assert_same_results(store, run(scenario, "alone", workers=1))
    values = harness.open_store(store)["estimate"].values
    assert len(np.unique(values)) == 30 and 20.5 < values.mean() < 21.5


@pytest.mark.slow
def test_replay_shows_the_calls_and_opens_r_s_browser(here):
    write(
        "f.R",
        "generate <- function() list(data = 3, truth = 0)\n"
        "inner <- function(x) {\n  local <- x * 14\n  log('a')\n}\nf <- function(data) inner(data)",
    )
    write("s.yaml", "process: f.R:generate\nestimators: [f.R:f]")
    said = gcomp("replay", "s.yaml", "--replicate", 0, expect=1).stderr
    assert "non-numeric argument" in said and "(f.R, line 4)" in said and "inner(data) at f.R, line 6" in said
    gcomp("replay", "s.yaml", "--replicate", 0, "--save-data", "data.rds", expect=1)
    subprocess.run(["Rscript", "-e", "stopifnot(identical(readRDS('data.rds'), 3))"], check=True)
    for ending in ("Q", "c"):
        ran = subprocess.run(
            [GCOMP, "replay", "s.yaml", "--replicate", "0", "--debug"],
            input=f"local + 1000\n{ending}\n",
            capture_output=True,
            text=True,
            timeout=60,
            check=False,
        )
        assert ran.returncode == 1 and "Browse[1]>" in ran.stdout and "1042" in ran.stdout, ran
        assert "Traceback" not in ran.stderr
    assert not left_behind(here)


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


@pytest.mark.slow
def test_workers_need_none_of_the_scenario_s_folder(here, client, monkeypatch):
    from harness.usercode.data_files import DataFiles

    (here / "own").mkdir()
    monkeypatch.chdir(here / "own")
    mixed_study()
    monkeypatch.chdir(here)
    undisturbed = harness.run("own/study.yaml", "undisturbed", report=False)
    contents = DataFiles.contents

    def read_and_hide(files):
        sent = contents(files)
        os.rename("own", "hidden")
        return sent

    monkeypatch.setattr(DataFiles, "contents", read_and_hide)
    assert_same_results(harness.run("own/study.yaml", client=client, report=False), undisturbed)
    assert not (here / "own").exists()


@pytest.mark.slow
def test_the_bundled_studies_in_r_agree_with_theory(run):
    gcomp("new", "t", "--language", "r")
    summary = harness.summarize(run("t/study.yaml", replicates=400), "coverage", where={"sd_ratio": 1})
    assert (abs(summary["coverage"] - 0.95) < 4 * np.sqrt(0.95 * 0.05 / 400)).all()
    gcomp("new", "many", "--language", "r", "--from", "false-discoveries")
    summary = (
        harness.summarize(run("many/study.yaml", replicates=400), "fdr", where={"rho": 0})
        .sel(estimator="benjamini-hochberg")
        .squeeze()
    )
    assert (abs(summary["fdr"] - 0.001 * (50 - summary["false_nulls"])) < 4 * summary["fdr_mcse"]).all()
    assert "only in Python" in gcomp("new", "other", "--language", "r", "--from", "power", expect=2).stderr


@pytest.mark.slow
def test_replicates_have_independent_streams_and_a_measure_may_be_in_r(run):
    write(
        "f.R",
        "generate <- function() list(data = runif(2), truth = 0.5)\n"
        "first <- function(data) c(estimate = data[1], own = runif(1))\nspread <- function(error) IQR(error)",
    )
    store = run(
        {"process": "f.R:generate", "estimators": ["f.R:first"], "replicates": 2000, "measures": ["f.R:spread"]}
    )
    values, own = (harness.open_store(store)[name].values[0] for name in ("estimate", "own"))
    assert stats.kstest(values, "uniform").pvalue > 1e-3
    assert abs(np.corrcoef([values[:-1], values[1:], own[:-1]])[0, 1:]).max() < 4 / 2000**0.5
    assert harness.summarize(store, "spread")["spread"].item() == approx(stats.iqr(values))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_accents_in_code_hold_however_the_file_was_saved(here, encoding):
    code = """
        kept <- new.env()
        kept$größe <- 2
        generate <- function(höhe) list(data = höhe + nchar("é") * kept$größe, truth = 0)
        schätzer <- function(data) stop("déjà vu")
        """
    Path("f.R").write_text(code, encoding, newline="\r\n")
    study = {"process": "f.R:generate", "parameters": {"höhe": 1}, "estimators": ["f.R:schätzer"]}
    again = harness.replay(study, 0)
    assert again.data == 3 and "déjà vu" in str(again.errors["schätzer"])


def test_a_named_vector_for_each_target(here):
    code = "f <- function(data) list(b = c(se = 4, estimate = 3), a = c(estimate = 1, se = 2))"
    write("f.R", f"generate <- function() list(data = 1, truth = c(a = 1, b = 2))\n{code}")
    found = harness.replay({"process": "f.R:generate", "estimators": ["f.R:f"], "targets": ["a", "b"]}, 0).results["f"]
    assert (found["estimate"], found["se"]) == ({"a": 1, "b": 3}, {"a": 2, "b": 4})
