"""Faulty files, errors, crashes and limits in a real R, and replaying a replicate that failed."""

import subprocess
import sys

import pytest

import harness
from harness import InputError
from harness.scenario.study import load_studies
from tests.harness.usercode.r_tools import FITS, left_behind
from tests.tools import GCOMP, gcomp, wait_for, write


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
