"""Studies in R, and in both languages, through a real R."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import harness
from tests.harness.usercode.mixed_study import mixed_study
from tests.harness.usercode.r_tools import FITS, left_behind
from tests.tools import assert_same_results, clustered, gcomp, write


def in_python(data):
    import statsmodels.formula.api as smf

    fit = smf.ols("y ~ a + x + kind", data).fit()
    return {"estimate": fit.params["a"], "se": fit.bse["a"]}


def has_package(name):
    if subprocess.run(
        ["Rscript", "-e", f"quit(status = !nzchar(system.file(package = '{name}')))"], check=False
    ).returncode:
        pytest.skip(f"needs the R package {name}")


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
