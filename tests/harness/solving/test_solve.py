"""`gcomp solve` and `harness.solve`, with real stores and workers."""

import json
import shutil
import signal
from pathlib import Path

import pytest
from pytest import approx

import harness
from tests.harness.solving.known_curves import TUNED_ON, KnownCurve, cluster_trial
from tests.tools import files_of, finish, gcomp, spawn, wait_for, write

CODE = """
    import time
    from pathlib import Path

    from scipy import special

    def generate(rng, n, d, lost=0.0):
        if Path("slow").exists():
            time.sleep(0.005)
        return (rng.normal(d, 1, n), rng.normal(0, 1, n), rng.random() < lost), d

    def t_test(data):
        x, y, is_lost = data
        if is_lost:
            raise ValueError("no fit")
        df = 2 * len(x) - 2
        estimate, se = x.mean() - y.mean(), ((x.var(ddof=1) + y.var(ddof=1)) / len(x)) ** 0.5
        half = special.stdtrit(df, 0.975) * se
        return {"estimate": estimate, "se": se, "lower": estimate - half, "upper": estimate + half, "people": df + 2}

    def only_even(data):
        assert len(data[0]) % 2 == 0 and len(data[0]) > 12
        return t_test(data)

    def p_value(data, margin=0.0):
        found = t_test(data)
        return {"p_value": special.stdtr(found["people"] - 2, -(found["estimate"] + margin) / found["se"])}

    def decision(data):
        return {"reject": p_value(data)["p_value"] < 0.005}

    def too_bold(data):
        return {"estimate": t_test(data)["estimate"], "se": t_test(data)["se"] / 2}
"""
POWER = ("--for", "n", "--between", "10,200", "--measure", "power", "--equals", 0.8)
STORE = "results/study-solve-n.zarr"


def study(parameters="{n: 20, d: 0.5}", estimators="[study.py:t_test]", more=""):
    write("study.py", CODE)
    return write(
        "study.yaml", f"process: study.py:generate\nparameters: {parameters}\nestimators: {estimators}\n{more}"
    )


def solve(*arguments, scenario="study.yaml", **options):
    return harness.solve(scenario, *arguments, **{"max_replicates": 1600, "report": False, "workers": 1} | options)


def assert_near(answer, root):
    assert abs(answer["value"] - root) < answer["upper"] - answer["lower"]  # four standard errors


def test_the_size_for_a_t_test_with_its_type_one_error_and_its_report(here):
    study("{n: [20, 40], d: [0, 0.5]}", more="streams: shared")
    ran = gcomp("solve", "study.yaml", *POWER, "--max-replicates", 1600, "--format", "json")
    null, answer = json.loads(ran.stdout)
    assert (null["d"], null["is_null"], null["value"], null["needed"]) == (0, True, None, None)
    assert_near(answer, TUNED_ON["t test, d = 0.5"].root)
    assert 0 <= answer["needed"] - answer["value"] < 1
    assert (answer["estimator"], answer["replicates"], answer["warnings"]) == ("t_test", 1600, [])
    assert abs(answer["type_one_error"] - 0.05) < 4 * (0.05 * 0.95 / 533) ** 0.5
    assert answer["sentence"].startswith(f"With n = {answer['needed']}, t_test reaches 80% power at the 5% level")
    assert "Warning" not in ran.stderr
    page = Path("results/study-solve-n.html").read_text()
    assert answer["sentence"] in page
    assert page.count("<img") == 1

    first = harness.open_store(STORE)["estimate"].sel(d=0.5).isel(replicate=slice(25)).squeeze().dropna("n").to_pandas()
    correlations = first.T.corr().to_numpy()
    assert abs(correlations.sum() - len(first)) / (len(first) ** 2 - len(first)) < 0.1  # the streams are not shared
    assert "t_test" in gcomp("summarize", STORE).stdout


@pytest.mark.slow
def test_a_search_that_is_killed_or_made_more_precise_equals_an_undisturbed_one(here):
    study()
    (here / "slow").touch()
    arguments = ("solve", "study.yaml", *POWER, "--max-replicates", 3000, "--no-report", "--format", "json")
    process = spawn(*arguments, "--workers", 2)
    wait_for(lambda: "Round 3" in process.stderr.readline())
    process.send_signal(signal.SIGKILL)
    process.communicate(timeout=60)
    (here / "slow").unlink()
    resumed = finish(spawn(*arguments))
    assert "Computed 3,000" not in resumed.stderr
    question = ("n", (10, 200), "power", 0.8)
    assert json.loads(resumed.stdout) == solve(*question, max_replicates=3000, out="undisturbed")

    (precise,) = solve(*question, max_replicates=6400)
    assert [precise] == solve(*question, max_replicates=6400, out="at once", workers=2)
    again = finish(spawn(*arguments))
    assert again.stdout == resumed.stdout
    assert "Every replicate was already in the store" in again.stderr


@pytest.mark.slow
def test_a_real_parameter_and_measures_that_fall_or_are_exact(here):
    study("{n: 30, d: 0.5}")
    (effect,) = solve("d", (0, 2), "power", 0.9)
    assert_near(effect, TUNED_ON["smallest detectable effect"].root)
    assert effect["needed"] is None
    assert "With d = 0, the type I error is" in effect["sentence"]
    (rmse,) = solve("n", (5, 1000), "rmse", 0.1)
    assert_near(rmse, 200)
    (people,) = solve("n", (5, 1000), "mean_people", 301)
    assert (people["value"], people["needed"]) == (approx(150.5, abs=0.01), 151)
    assert people["sentence"].startswith("With n = 151, the mean people of t_test is at least 301,")
    (negative,) = solve("d", (-2, 0), "power", 0.9)
    assert "With d = 0, the type I error is" in negative["sentence"]


@pytest.mark.slow
def test_failures_an_invalid_test_and_a_goal_out_of_reach_are_told(here):
    study("{n: 20, d: [0, 0.1, 0.5], lost: 0.2}", "[study.py:t_test, study.py:too_bold]")
    ran = gcomp("solve", "study.yaml", *POWER, "--max-replicates", 1600, "--format", "json")
    answers = {(each["d"], each["estimator"]): each for each in json.loads(ran.stdout)}
    assert answers[0.1, "t_test"]["value"] is None
    assert "out of reach" in answers[0.1, "t_test"]["warnings"][0]
    assert "the power there is about 0.6" in answers[0.5, "t_test"]["warnings"][0]
    assert "do not plan with this one" in answers[0.5, "too_bold"]["warnings"][-1]
    assert "For too_bold, where d = 0.5: The type I error is" in " ".join(ran.stderr.split())


@pytest.mark.slow
def test_the_sentence_has_the_level_at_which_each_estimator_tests(here):
    study(estimators="[study.py:t_test, study.py:p_value, study.py:decision]", more="alpha: 0.01")
    interval, p_value, decision = solve("n", (10, 300), "power", 0.8, max_replicates=800)
    assert "at the 5% level" in interval["sentence"]
    assert "not at the alpha of 0.01" in interval["warnings"][0]
    assert "at the 1% level, assuming d = 0.5, lost = 0" in p_value["sentence"]
    assert "by its own rule" in decision["sentence"]


@pytest.mark.slow
def test_the_margin_of_a_non_inferiority_test_is_its_null_setting(here):
    study("{d: [-0.4, 0]}", "{test: {function: study.py:p_value, margin: 0.4}}", "alpha: 0.025")
    at_margin, answer = solve("n", (10, 300), "power", 0.8)
    assert (at_margin["is_null"], answer["is_null"], at_margin["warnings"]) == (True, False, [])
    assert_near(answer, 99.08)  # power.t.test(delta = 0.4, power = 0.8)
    assert "If d = -0.4 is the null hypothesis, the type I error is" in answer["sentence"]
    _, too_few = solve("n", (10, 50), "power", 0.8)
    assert not too_few["is_null"]  # although its truth is 0
    assert "Raise the upper limit" in too_few["warnings"][0]


@pytest.mark.slow
def test_values_that_always_fail_do_not_count_against_the_answer(here, caplog):
    study(estimators="[study.py:only_even]")
    (answer,) = solve("n", (10, 200), "power", 0.8)
    assert_near(answer, TUNED_ON["t test, d = 0.5"].root)
    (warning,) = answer["warnings"]
    assert warning.startswith("The replicates gave no power at n = 10, 15,")
    assert warning.endswith("solve for the size of one arm.")
    assert caplog.text.count("failed on all of its first") <= 1


@pytest.mark.slow
def test_a_doubtful_answer_is_not_stated_as_a_fact(here):
    study("{n: 3}")
    (whole,) = solve("d", (1, 6), "power", 0.8, max_replicates=400)
    assert "d was taken to be a whole number" in whole["warnings"][0]
    study()
    (level,) = solve("n", (5, 100), "coverage", 0.95, max_replicates=400)
    assert (level["sentence"], level["needed"]) == ("", None)
    assert level["warnings"]


@pytest.mark.slow
def test_edited_code_is_refused_as_in_a_run(here):
    study()
    solve("n", (10, 200), "power", 0.8, max_replicates=400)
    before = files_of(STORE)
    write("study.py", CODE.replace("0.975", "0.95"))
    assert "t_test" in finish(spawn("solve", "study.yaml", *POWER), expect=2).stderr
    assert files_of(STORE) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("--between", "200,10"), "Give the lower limit first"),
        (("--between", "10"), "between"),
        (("--between", "10,12"), "at least 3 apart"),
        (("--for", "size"), "size"),
        (("--equals", 80), "For 80%, write 0.8"),
        (("--equals", 1), "between 0 and 1"),
        (("--measure", "rmse", "--equals", 0), "never 0"),
        (("--measure", "powr"), "powr"),
        (("--estimators", "t_tset"), "t_test"),
        (("--max-replicates", 10), "400"),
    ],
)
def test_a_faulty_question_is_refused_before_anything_is_stored(here, change, message):
    study()
    assert message in gcomp("solve", "study.yaml", *POWER, *change, expect=2).stderr
    assert not (here / "results").exists()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_a_study_in_r(here):
    write(
        "study.R",
        """
        generate <- function(n = 20, d = 0.5) list(data = list(x = rnorm(n, d), y = rnorm(n)), truth = d)
        student <- function(data) c(p_value = t.test(data$x, data$y, var.equal = TRUE)$p.value)
        """,
    )
    write("study.yaml", "process: study.R:generate\nestimators: [study.R:student]")
    (answer,) = solve("n", (10, 200), "power", 0.8)
    assert_near(answer, TUNED_ON["t test, d = 0.5"].root)
    assert isinstance(answer["needed"], int)


@pytest.mark.slow
def test_a_cluster_trial_agrees_with_the_noncentral_t(here, client):
    _, answer = solve(
        "n_clusters",
        (6, 200),
        "power",
        0.8,
        scenario="cluster-trial",
        max_replicates=12_000,
        workers=None,
        client=client,
    )
    assert_near(answer, KnownCurve(lambda clusters: cluster_trial(clusters, 30), 6, 200, 0.8).root)
    assert abs(answer["type_one_error"] - 0.05) < 4 * answer["type_one_error_mcse"]
