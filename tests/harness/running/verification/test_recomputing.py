"""What the source cannot show is found by computing replicates again."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

import harness
from harness.store.repeats import repeats_itself
from tests.tools import assert_same_results, files_of, finish, gcomp, spawn, wait_for, write

STUDY = {"process": "f.py:generate", "estimators": ["f.py:mean"], "replicates": 30}
MEAN = "def mean(data):\n    return data.mean()\n"


def study(code, rest=MEAN):
    path = write("f.py", code)
    path.write_text(f"import numpy as np\n{path.read_text()}\n{rest}")


@pytest.mark.slow
def test_a_change_at_one_setting_is_refused_before_anything_is_written(run, caplog):
    study(
        "def generate(rng, k):\n    return rng.normal(json.load(open('means.json'))[k], size=5), 0",
        "import json\n" + MEAN,
    )
    write("means.json", "[0, 0, 0, 0, 0]")
    scenario = STUDY | {"parameters": {"k": [0, 1, 2, 3, 4]}}
    before = files_of(store := run(scenario))
    write("means.json", "[0, 0, 0, 0.0001, 0]")
    with pytest.raises(
        harness.InputError, match=r"k = 3, replicate \d+, mean had estimate.*--redo mean.*--accept-code"
    ):
        run(scenario, replicates=40)
    assert files_of(store) == before
    run(scenario, replicates=40, accept_code_change=True)
    assert "come out differently" in harness.report(store).read_text()
    write("means.json", "[1, 1, 1, 1, 1]")
    with pytest.raises(harness.InputError, match=r"replicate 3\d,"):
        run(scenario, replicates=50)


@pytest.mark.slow
def test_every_quick_preparation_is_checked_and_so_are_failures(run, caplog):
    study(
        "def prepare(rng, n):\n    return float(open(f'{n}.txt').read())\ndef generate(rng, prepared):\n    "
        "return rng.normal(prepared, size=1), 0",
        "def mean(data):\n    assert data[0] < float(open('cut.txt').read())\n    return data[0]",
    )
    scenario = STUDY | {"prepare": "f.py:prepare", "parameters": {"n": [1, 2, 3]}}
    for name in (1, 2, 3, "cut"):
        write(f"{name}.txt", "0")
    run(scenario, workers=1)
    write("cut.txt", "9")
    run(scenario, workers=1)
    assert "stored as failed now succeed" in caplog.text
    for n in (1, 2, 3):
        write(f"{n}.txt", "1")
        with pytest.raises(harness.InputError, match=f"at n = {n}"):
            run(scenario, workers=1)
        write(f"{n}.txt", "0")


@pytest.mark.slow
def test_settings_added_after_an_accepted_change_are_checked_by_their_truth(run):
    study(
        "def generate(rng, n):\n    return 0, float(open('mu.txt').read())",
        "def mean(data):\n    return np.random.default_rng().normal()",
    )
    for mu, values in ((0, [1]), (1, [1, 2])):
        write("mu.txt", str(mu))
        run(STUDY | {"parameters": {"n": values}}, accept_code_change=True)
    write("mu.txt", "2")
    with pytest.raises(harness.InputError, match=r"at n = 2, .* truth_population 1 and now has 2"):
        run(STUDY | {"parameters": {"n": [1, 2]}})


@pytest.mark.slow
def test_an_irreproducible_study_is_flagged_and_still_resumes(run, caplog):
    rest = "def noisy(data):\n    return float(np.random.default_rng().integers(1000))\n"
    rest += "def timed(data):\n    return {'estimate': data.mean(), 'clock': __import__('time').time_ns() % 10**6}\n"
    study("def generate(rng):\n    return rng.normal(size=5), 0", rest + MEAN)
    scenario = STUDY | {"estimators": ["f.py:mean", "f.py:noisy", "f.py:timed"]}
    store = run(scenario, workers=1)
    assert "noisy is not reproducible: the same replicate, computed again, differed in estimate" in caplog.text
    assert "timed is not reproducible: the same replicate, computed again, differed in 'clock'" in caplog.text
    assert "mean is not" not in caplog.text
    assert "noisy is not reproducible" in harness.report(run(scenario, replicates=35)).read_text()
    assert (harness.open_store(store)["status"] == 1).all()


@pytest.mark.slow
def test_a_store_that_was_never_checked_is_not_taken_for_an_edited_one(run, caplog, monkeypatch):
    study("def generate(rng):\n    return np.random.default_rng().normal(size=5), 0")
    with monkeypatch.context() as patch:
        patch.setattr("harness.running.verification.reproducibility.ReproducibilityCheck.advance", lambda self: False)
        run(STUDY)
    assert not caplog.text
    run(STUDY, replicates=35)
    assert "mean is not reproducible" in caplog.text


@pytest.mark.parametrize(
    ("body", "warning"),
    [
        ("np.random.seed(1); return np.random.normal(size=5), 0", "Every replicate gives the same result"),
        ("return np.random.default_rng(next(SEEDS)).normal(size=5), 0", "Replicates repeat one another"),
        ("return np.log(0.5 + rng.binomial(1, 1e-9, size=5)), 0", None),
    ],
)
@pytest.mark.slow
def test_replicates_that_repeat(run, caplog, body, warning):
    study(f"import itertools\nSEEDS = itertools.cycle(range(20))\ndef generate(rng):\n    {body}")
    run(STUDY, replicates=100, workers=1)
    assert warning in caplog.text if warning else not caplog.text


def test_discrete_results_are_not_taken_for_repeats():
    rng = np.random.default_rng(0)
    for count in (10, 50, 500, 5000):
        for _ in range(25):
            assert not repeats_itself(rng.binomial(rng.integers(1, 50), 10 ** rng.uniform(-3, -0.3), count) / 7)
            assert not repeats_itself(np.log((rng.poisson(3, count) + 0.5) / (rng.poisson(3, count) + 0.5)))
    assert repeats_itself(np.tile(rng.poisson(3, 200), 2))


@pytest.mark.slow
def test_generators_anywhere_in_the_users_code_are_seeded(run, caplog):
    write(
        "helper.py",
        """
        import numba, numpy as np
        RNG = np.random.RandomState(np.random.PCG64(42))
        class Source:
            def __init__(self):
                self.rng = np.random.default_rng()
        SOURCES = {"a": Source()}
        POPULATION = np.random.normal(size=3)
        @numba.njit(cache=True)
        def compiled():
            return np.random.normal()
        """,
    )
    write("late.py", "import random\nRNG = random.Random()")
    study(
        """
        import helper
        def generate(rng):
            import late
            draws = [helper.RNG.normal(), helper.SOURCES["a"].rng.normal(), helper.compiled(), late.RNG.random()]
            return draws, helper.POPULATION[0]
        """,
        "def mean(data):\n    return data",
    )
    scenario = STUDY | {"targets": 4}
    run(scenario, replicates=10)
    store = run(scenario)
    assert_same_results(store, run(scenario, "again", workers=1))
    data = harness.open_store(store)
    assert len(np.unique(data["estimate"])) == 4 * 30
    assert harness.replay(scenario, 7).data == data["estimate"][:, 0, 7].values.tolist()
    assert not caplog.text
    assert not list(Path().rglob("*.nbi"))


@pytest.mark.slow
def test_files_are_watched_and_reach_a_worker_that_lacks_them(here, client, monkeypatch):
    from harness.running.dispatch.workers import Workers

    write("mine/data/pool.txt", "3")
    write(
        "mine/f.py",
        "import numpy as np, pathlib\nTOP = float(open('data/pool.txt').read())\n"
        + MEAN
        + (
            "def generate(rng):\n"
            "    return np.array([TOP + float((pathlib.Path(__file__).parent / 'data/pool.txt').read_text())]), 0"
        ),
    )
    write("mine/study.yaml", json.dumps(STUDY | {"files": ["data"]}))
    send = Workers._send_files

    def send_and_remove(*arguments):
        future = send(*arguments)
        shutil.move("mine", "elsewhere")
        return future

    with monkeypatch.context() as patch:
        patch.setattr(Workers, "_send_files", send_and_remove)
        assert (harness.open_store(harness.run("mine/study.yaml", client=client, report=False))["estimate"] == 6).all()
    shutil.move("elsewhere", "mine")
    Path("mine/data/link").symlink_to(write("outside/more.txt", "1").parent.resolve())
    assert "the file data/ has changed" in gcomp("run", "mine/study.yaml", expect=2).stderr
    write("mine/data/pool.txt", "4")
    assert "the file data/pool.txt has changed" in gcomp("run", "mine/study.yaml", expect=2).stderr


@pytest.mark.slow
def test_a_class_named_as_a_model_is_part_of_the_code(run):
    code = "from sklearn.linear_model import LinearRegression\nclass M(LinearRegression):\n    factor = 1\n"
    write("mymodel.py", code)
    scenario = {"process": "unmeasured-context", "estimators": {"mine": {"model": "mymodel:M"}}, "replicates": 2}
    run(scenario, workers=1)
    write("mymodel.py", code.replace("= 1", "= 2"))
    with pytest.raises(harness.InputError, match="the code of the estimator mine has changed"):
        run(scenario)


@pytest.mark.slow
def test_under_another_python_the_results_decide(run, caplog, monkeypatch):
    from harness.version import versions

    def scenario(shift):
        return STUDY | {"process": lambda rng: (rng.normal(size=5) + shift, 0), "estimators": {"e": np.mean}}

    with monkeypatch.context() as patch:
        patch.setitem(versions(), "python", "3.0.0")
        run(scenario(0))
    with pytest.raises(harness.InputError, match="no longer gives"):
        run(scenario(1))
    run(scenario(0.0), replicates=35)  # another digest, as another Python would give
    assert "cannot be compared with that stored under 3.0" in caplog.text


@pytest.mark.slow
def test_a_memory_error_is_tried_again_in_a_fresh_process(run):
    rest = """
CALLS = []
def leaks(data):
    CALLS.append(0)
    if len(CALLS) > 4:
        raise MemoryError
    return 1.0
def too_large(data):
    return np.empty(2**60, "u1").sum()
def odd_text(data):
    raise ValueError("caf\\udce9 \\0")
"""
    study("def generate(rng):\n    return 0, 0", rest)
    data = harness.open_store(
        run(STUDY | {"estimators": ["f.py:leaks", "f.py:too_large", "f.py:odd_text"]}, replicates=10)
    )
    assert data["status"].values.tolist() == [[1] * 10, [2] * 10, [2] * 10]
    assert "MemoryError" in data["message"].values[1, 9]
    assert "caf\\udce9 \\x00" in data["message"].values[2, 0]


@pytest.mark.slow
def test_joblib_finds_the_users_own_functions(run):
    rest = "from joblib import Parallel, delayed\nclass Own(float): pass\ndef twice(x):\n    return Own(2 * x)\n"
    rest += "def mean(data):\n    return sum(Parallel(n_jobs=2)(delayed(twice)(x) for x in data))"
    study("def generate(rng):\n    return [1, 2], 0", rest)
    assert (harness.open_store(run(STUDY, replicates=2, workers=1))["estimate"] == 6).all()


@pytest.mark.parametrize("new_session", [False, True])
@pytest.mark.slow
def test_programs_that_an_estimator_started_end_with_the_run(here, new_session):
    rest = f"""
def mean(data):
    import pathlib, subprocess
    program = subprocess.Popen(["sleep", "100"], start_new_session={new_session})
    pathlib.Path("pid").write_text(str(program.pid))
    return program.wait()
"""
    study("def generate(rng):\n    return 0, 0", rest)
    write("study.yaml", json.dumps(STUDY | {"replicates": 1}))
    process = spawn("run", "study.yaml", "--workers", "1")
    program = psutil.Process(int(wait_for(lambda: os.path.exists("pid") and Path("pid").read_text())))
    process.kill()
    finish(process, -9)
    wait_for(lambda: not program.is_running() or program.status() == psutil.STATUS_ZOMBIE, 10)
    assert not psutil.pid_exists(program.pid) or program.status() == psutil.STATUS_ZOMBIE


FITS = """
import statsmodels.api as sm
from sklearn import ensemble, linear_model, svm
def generate(rng):
    x = rng.normal(size=(200, 8)) @ rng.normal(size=(8, 8)) / 3
    return (x, x @ np.linspace(1, 0, 8) + rng.normal(size=20).repeat(10) + rng.normal(size=200)), 1.0
def fitted(data, kind):
    x, y = data
    fit = {
        "ols": lambda: sm.OLS(y, x).fit(),
        "logit": lambda: sm.Logit(y > 0, x).fit(method="bfgs", disp=0),
        "mixed": lambda: sm.MixedLM(y, x, np.arange(200) // 10).fit(),
        "quantile": lambda: sm.QuantReg(y, x).fit(),
    }[kind]()
    noise = (x @ np.linalg.pinv(x) @ x - x).max()
    return {"estimate": fit.params[0], "se": fit.bse[0], "p_value": fit.pvalues[-2], "noise": noise}
def learnt(data, kind):
    x, y = data
    if kind == "logistic":
        model = linear_model.LogisticRegression().fit(x, y > 0)
        return {"estimate": model.coef_[0, 0], "iterations": model.n_iter_[0]}
    forest = ensemble.RandomForestRegressor(10)
    return {"lasso": linear_model.LassoCV(cv=3), "forest": forest, "svm": svm.SVR()}[kind].fit(x, y).predict(x)[0]
"""


@pytest.mark.slow
def test_no_false_alarm_where_the_blas_kernel_decides_the_draws(run, caplog, monkeypatch):
    """The covariance is the identity up to rounding, so rounding alone decides the axes of the draws."""
    study(
        """
        def generate(rng):
            rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8))).Q
            return rng.multivariate_normal(np.zeros(8), rotation @ rotation.T)[:1], 0
        """
    )

    def drawn():
        code = "import f; print(f.generate(f.np.random.default_rng(0))[0][0])"
        return float(subprocess.check_output([sys.executable, "-c", code]))

    monkeypatch.delenv("OPENBLAS_CORETYPE", raising=False)
    usual = drawn()
    run(STUDY)
    monkeypatch.setenv("OPENBLAS_CORETYPE", "Nehalem")
    if drawn() == pytest.approx(usual, abs=1e-3):
        pytest.skip("this BLAS has no other kernel that gives other draws")
    store = run(STUDY, replicates=35)
    assert not caplog.text
    assert "depend on the machine's rounding" in harness.open_store(store).attrs["history"][0]


@pytest.mark.slow
def test_no_false_alarm_with_another_blas_kernel(run, caplog, monkeypatch):
    study(FITS, "")
    estimators = {"fitted": {"function": "f.py:fitted", "kind": ["ols", "logit", "mixed", "quantile"]}}
    estimators["learnt"] = {"function": "f.py:learnt", "kind": ["logistic", "lasso", "forest", "svm"]}
    for replicates, kernel in ((10, None), (11, None), (12, "Nehalem"), (13, "Sandybridge")):
        if kernel:
            monkeypatch.setenv("OPENBLAS_CORETYPE", kernel)
        store = run(STUDY | {"estimators": estimators}, replicates=replicates)
    assert not caplog.text
    data = harness.open_store(store)
    assert (data["status"] == 1).all()
    write("f.py", Path("f.py").read_text().replace("x, y = data", "x, y = data[0], data[1] + 9"))
    run(STUDY | {"estimators": estimators}, replicates=13, accept_code_change=True)
    assert "Results of fitted, learnt were kept" in caplog.text or "Results of learnt, fitted were kept" in caplog.text
    if len(data.attrs["checks"]["arithmetic"]) == 1:
        pytest.skip("this BLAS has no other kernel")
