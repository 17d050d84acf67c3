"""Results that do not depend on how they were run, and what happens when users' code goes wrong."""

import os
import random
import subprocess
import sys
import time
import warnings

import numpy as np
import psutil
import pytest
import xarray as xr
from pytest import approx
from scipy import stats

import harness
from harness.cluster.local import local_cluster
from tests.tools import assert_same_results, clustered, estimate, finish, gcomp, spawn, write

BUILT_IN = {
    "process": "unmeasured-context",
    "parameters": {"theta": [0, -1], "size_cv": [0, 0.5], "n_clusters": 20},
    "estimators": ["lm", "rem", "wg_lm", "wg_rem"],
    "estimator_defaults": {"overlap": [0.05, 0.95], "grouping": "hartigan"},
    "replicates": 23,
}


def uniform(rng, shift=0):
    return rng.random(3) + shift, shift + 0.5


def first(data):
    return data[0]


def scenario_of(estimators, **keys):
    return {"process": uniform, "estimators": estimators, "replicates": 40} | keys


@pytest.mark.slow
def test_workers_and_batch_size_change_no_bit(run, client):
    reference = run(BUILT_IN, "one", workers=1)
    assert_same_results(reference, run(BUILT_IN, "sevens", batch_size=7))
    assert_same_results(reference, run(BUILT_IN, "singles", batch_size=1, workers=None, client=client))
    other = harness.open_store(run(BUILT_IN, "seed", seed=1))
    assert (other["estimate"] != harness.open_store(reference)["estimate"]).all()


@pytest.mark.slow
def test_plain_xarray_reads_the_store_without_a_warning(run):
    store = run(BUILT_IN | {"estimators": {"wg_rem": {"groups": [2, 3]}}})
    code = (
        "import sys, xarray as xr; d = xr.open_zarr(sys.argv[1]).load(); "
        "print(d.status.dims, d.status.flag_meanings, d.groups.values, d.seed)"
    )
    said = subprocess.check_output([sys.executable, "-W", "error", "-c", code, store], text=True)
    assert said == "('theta', 'size_cv', 'estimator', 'replicate') pending ok failed excluded [2 3] 0\n"


@pytest.mark.slow
def test_engines_and_the_route_through_a_frame_give_the_same_estimates(run):
    variants = {
        "fast": {},
        "slow": {"engine": "statsmodels"},
        "frame": {"formula": "x + w"},
        "chosen": {"adjust": ["w", "x"]},
    }
    estimators = {name: {"preset": "wg_rem", **options} for name, options in variants.items()}
    data = harness.open_store(run(BUILT_IN | {"estimators": estimators, "replicates": 5}))
    for name in ("estimate", "se", "truth_analysed"):
        assert abs(data[name] - data[name].sel(estimator="fast")).max(skipna=False) < 1e-5


def test_streams_are_shared_or_independent_and_each_estimator_has_its_own(run):
    def noisy(data, rng):
        return rng.random()

    keys = {"parameters": {"shift": [0, 10]}}
    shared = harness.open_store(run(scenario_of({"first": first, "a": noisy, "b": noisy}, **keys), "shared"))[
        "estimate"
    ]
    apart = harness.open_store(run(scenario_of({"first": first}, streams="independent", **keys), "apart"))["estimate"]
    assert shared.sel(estimator="first").diff("shift").values == approx(10)
    assert apart.diff("shift").std() > 0.1
    assert (shared.sel(estimator="a") != shared.sel(estimator="b")).all()
    alone = harness.open_store(run(scenario_of({"b": noisy}), "alone"))["estimate"]
    assert (alone.sel(estimator="b") == shared.sel(estimator="b", shift=0)).all()


@pytest.mark.slow
def test_generators_that_outlive_a_call_are_seeded_too(run):
    frozen, normal, gauss, own = stats.norm(), np.random.normal, random.gauss, np.random.default_rng(1)
    draws = {
        "frozen": lambda _: frozen.rvs(),
        "normal": lambda _: normal(),
        "gauss": lambda _: gauss(),
        "own": lambda _: own.random(),
    }
    store = run(scenario_of(draws), "a", batch_size=3)
    assert_same_results(store, run(scenario_of(draws), "b", workers=1))
    assert len(np.unique(harness.open_store(store)["estimate"])) == 4 * 40


def test_a_precision_rule_that_nothing_can_meet_stops_at_once(run):
    with pytest.raises(harness.RunError, match="no estimator gives coverage"):
        run(scenario_of({"first": first}, replicates={"measure": "coverage", "mcse": 0.01}))


def test_an_estimator_that_alters_its_data_affects_no_other(run):
    def vandal(data):
        data["frame"]["y"] *= 0
        return 0

    scenario = scenario_of(
        {"vandal": vandal, "mean": lambda data: data["frame"]["y"].mean()},
        process=lambda rng: ({"frame": clustered()}, 0),
        replicates=3,
    )
    assert harness.open_store(run(scenario))["estimate"].sel(estimator="mean").values == approx(clustered()["y"].mean())


def test_built_in_estimators_take_a_users_frame(run):
    def generate(rng):
        frame = clustered().rename(columns={"y": "score"})
        return frame, {"population": 1, "individual": frame["x"]}

    options = {"outcome": "score", "adjust": ["x", "w", "kind"], "weights": "weight", "overlap": [0.3, 0.7]}
    data = harness.open_store(
        run(scenario_of({"rem": options, "lm": {"outcome": "score"}}, process=generate, replicates=1))
    ).squeeze()
    expected = estimate(generate(None)[0], **options)
    kept = clustered().query(f"cluster in {list(map(int, expected.groups[0]['clusters']))}")
    assert (data["estimate"][0], data["truth_analysed"][0]) == approx((expected.ate, kept["x"].mean()))
    assert "to adjust for" in data["message"][1].item()


def test_local_modules_reach_workers_that_cannot_see_them(here, client):
    write(
        "study/scenarios.py",
        "import helpers.noise\nfrom estimators import SHIFT\ndef generate(rng, n): "
        "return helpers.noise.draw(rng, n) + SHIFT, SHIFT",
    )
    write(
        "study/estimators.py",
        "SHIFT = 100\ndef mean(data):\n    from helpers import noise\n    return {'estimate': data.mean(), 'n': "
        "noise.size(data)}",
    )
    write("study/helpers/noise.py", "from .sizes import size\ndef draw(rng, n): return rng.random(n)")
    write("study/helpers/sizes.py", "size = len")
    # Importing this file, as the driver does when it checks the scenario, takes the whole folder away.
    write(
        "study/last.py",
        "import os\nif os.path.exists(__file__): os.rename(os.path.dirname(__file__), 'gone')\ndef zero(data): "
        "return 0",
    )
    write(
        "study/study.yaml",
        "process: scenarios.py:generate\nparameters: {n: [2, 5]}\nestimators: "
        "[estimators.py:mean, last.py:zero]\nreplicates: 5",
    )
    summary = harness.summarize(harness.run("study/study.yaml", client=client, report=False)).sel(estimator="mean")
    assert not (here / "study").exists()
    assert summary["mean"].values == approx(100.5, abs=0.5)
    assert summary["param_n"].values.tolist() == summary["mean_extra_n"].values.tolist() == [2, 5]


@pytest.mark.slow
def test_a_script_needs_no_guard_even_beside_a_users_estimators_py(here):
    write("estimators.py", "def treated(frame): return frame['a'].mean()")
    write(
        "script.py",
        """
        from estimators import treated
        import harness
        scenario = {"process": "unmeasured-context", "estimators": [treated, "lm"], "replicates": 3}
        print(harness.summarize(harness.run(scenario, report=False))["n"].values)
        """,
    )
    assert subprocess.check_output([sys.executable, "script.py"], text=True) == "[3 3]\n"


@pytest.mark.parametrize("first", ["", "import estimators, scenarios; "])
@pytest.mark.slow
def test_importing_stays_light_beside_a_users_modules_of_our_names(here, first):
    write("estimators.py", "OWN = 1")
    write("scenarios/__init__.py", "OWN = 2")
    code = (
        f"{first}import sys, harness; print({{'numpy', 'pandas', 'numba'}} & set(sys.modules)); "
        "harness.read_table, harness.summarize, harness.run, harness.report; "
        "import estimators, scenarios; print(estimators.OWN, scenarios.OWN, hasattr(estimators, 'spec'))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n1 2 False\n"


def test_trouble_is_recorded_for_its_replicate_and_estimator_alone(run):
    def generate(rng):
        if (value := rng.random()) < 0.1:
            raise ValueError(f"bad draw {value}")
        return value, 0.5

    def warns(value):
        if value > 0.8:
            warnings.warn("shaky", stacklevel=1)
        return {"estimate": value, "se": -1 if value > 0.9 else 1}

    estimators = {
        "fine": lambda value: value,
        "raises": lambda value: 1 / (value < 0.8),
        "exits": lambda value: value if value < 0.8 else sys.exit(1),
        "infinite": lambda value: value if value < 0.8 else float("inf"),
        "tuple": lambda value: value if value < 0.8 else (value, 1),
        "typo": lambda value: value if value < 0.8 else {"estimate": 0, "lower": 0, "uper": 1},
        "warns": warns,
    }
    store = run(scenario_of(estimators, process=generate, replicates=60))
    data = harness.open_store(store)
    value = data["estimate"].sel(estimator="fine")
    assert 0 < value.isnull().sum() < 20
    for name in ("raises", "exits", "infinite", "tuple", "typo"):
        assert ((data["status"].sel(estimator=name) == 1) == (value < 0.8)).all()
    assert (data["estimate"].sel(estimator="warns").fillna(0) == value.fillna(0)).all()
    assert data["se"].min() == 1
    said = " ".join(gcomp("status", store).stdout.split())
    assert f"{int(value.isnull().sum())} × fine: in the process: ValueError: bad draw" in said
    assert f"{int((value >= 0.8).sum())} × raises: ZeroDivisionError" in said
    assert "warns: UserWarning: shaky" in said


@pytest.mark.slow
def test_a_crash_or_a_hang_fails_one_call(run):
    def risky(data):
        if data[0] < 0.05:
            time.sleep(600) if os.fork() == 0 else os.kill(os.getpid(), 9)  # the fork holds the worker's pipe
        return time.sleep(600) if data[0] > 0.95 else 0

    data = harness.open_store(run(scenario_of({"first": first, "risky": risky}, time_limit=2, replicates=60)))
    value, message = data["estimate"].sel(estimator="first").values, data["message"].sel(estimator="risky").values
    expected = np.select(
        [value < 0.05, value > 0.95],
        ["it killed its worker process (killed)", "timed out: over the time limit of 2 s"],
        "",
    )
    assert len(set(expected)) == 3
    assert message.tolist() == expected.tolist()


def test_a_study_where_everything_fails_stops_early_with_the_traceback(here):
    write("f.py", "def generate(rng, k): return k, 0\ndef mean(data):\n    return data.meen()")
    write("study.yaml", "process: f.py:generate\nparameters: {k: [1, 2]}\nestimators: [f.py:mean]\nreplicates: 100000")
    assert "return data.meen()" in gcomp("run", "study.yaml", expect=1).stderr
    assert (harness.open_store("results/study.zarr")["status"] == 2).sum() < 1000
    write("f.py", "def generate(rng, k): return k, 0\ndef mean(data): return 1 / (data - 1)")
    gcomp("run", "study.yaml", "--no-report", "--replicates", 300)  # one hopeless setting does not stop it
    assert harness.summarize("results/study.zarr")["n"].values.tolist() == [[0], [300]]


@pytest.mark.slow
def test_failures_are_retried_on_request_and_can_be_replayed(here):
    write(
        "f.py",
        "import os\ndef generate(rng): return rng.random(2), 0\ndef flaky(data): "
        "return data[0] if data[0] < 0.7 or os.path.exists('ok') else {}['key']",
    )
    write("study.yaml", "process: f.py:generate\nestimators: [f.py:flaky]\nreplicates: 20")
    gcomp("run", "study.yaml", "--no-report", "--seed", 4)
    options = gcomp("status", "results").stdout.split("first at: ")[1].splitlines()[0].split()
    assert "KeyError: 'key'" in gcomp("replay", "study.yaml", *options, "--save-data", "data.csv", expect=1).stderr
    debugged = spawn("replay", "study.yaml", *options, "--debug", stdin=subprocess.PIPE).communicate(
        "p len(data) + 40\nq\n"
    )[0]
    assert "42" in debugged
    (here / "ok").touch()
    assert "already in the store" in gcomp("run", "study.yaml", "--no-report", "--seed", 4).stderr
    gcomp("run", "study.yaml", "--no-report", "--seed", 4, "--retry-failed")
    assert_same_results("results/study.zarr", harness.run("study.yaml", "clean", seed=4, report=False))
    stored = harness.open_store("results")["estimate"][0, int(options[1])].item()
    assert float((here / "data.csv").read_text().split()[1]) == stored


def test_a_replay_of_a_built_in_study_gives_the_stored_numbers(run):
    stored = harness.open_store(run(BUILT_IN))["estimate"].sel(theta=-1, size_cv=0.5, replicate=7)
    found = harness.replay(BUILT_IN, 7, where={"theta": -1, "size_cv": 0.5})
    assert [numbers["estimate"] for numbers in found.results.values()] == stored.values.tolist()


@pytest.mark.slow
def test_stopping_by_precision_is_at_the_first_check_that_meets_the_target(run):
    scenario = scenario_of(
        {"first": first}, process=lambda rng, sd: (rng.normal(0, sd, 1), 0), parameters={"sd": [0.1, 1, 2, 9]}
    )
    rule = {"mcse": 0.1, "min": 20, "max": 600, "every": 40}
    store = run(scenario | {"replicates": rule})
    everything = harness.open_store(run(scenario | {"replicates": 600}, "all"))["estimate"].values[:, 0]
    expected = [next((n for n in range(20, 600, 40) if row[:n].std(ddof=1) / n**0.5 <= 0.1), 600) for row in everything]
    assert harness.summarize(store)["n"].values.ravel().tolist() == expected
    assert len(set(expected)) == 4
    run(scenario | {"replicates": rule | {"mcse": 0.3}}, "steps", batch_size=9)
    assert_same_results(store, run(scenario | {"replicates": rule}, "steps"))


def test_a_proportion_of_one_is_not_taken_as_precise(run):
    scenario = scenario_of({"wide": lambda data: {"estimate": data[0], "se": 100.0}}, process=lambda rng: ([0.5], 0))
    store = run(scenario | {"replicates": {"measure": "coverage", "mcse": 0.01, "min": 20, "max": 600, "every": 20}})
    summary = harness.summarize(store, "coverage", target_mcse=0.005)
    assert (summary["coverage"].item(), summary["n"].item(), summary["coverage_needed"].item()) == (1, 100, 400)


@pytest.mark.parametrize(("flags", "expected"), [((), True), (("--tls",), True), (("--no-tls",), False)])
def test_the_local_cluster_has_tls_unless_told_otherwise(here, monkeypatch, flags, expected):
    def refuse(workers, tls):
        raise harness.InputError(f"tls is {tls}")

    monkeypatch.setattr("harness.cluster.placement.local_cluster", refuse)
    assert f"tls is {expected}" in gcomp("run", "t-test", "--workers", 1, *flags, expect=2).stderr


@pytest.mark.parametrize("tls", [False, True])
def test_the_local_cluster_listens_on_loopback_only(tls):
    def listening():
        return {c.laddr for c in psutil.Process().net_connections() if c.status == "LISTEN"}

    before = listening()
    with local_cluster(2, tls=tls) as pool:
        assert {address.ip for address in listening() - before} == {"127.0.0.1"}
        assert pool.client.scheduler.address.startswith("tls://" if tls else "tcp://")


@pytest.mark.slow
def test_a_users_cluster_is_left_as_it_was(here, client):
    def state():
        return (
            os.getpid(),
            dict(os.environ),
            [name for name in sys.modules if "_gcomp_" in name],
            psutil.Process().children(),
        )

    client.run(__import__, "numpy")
    before = client.run(state)
    client.write_scheduler_file("scheduler.json")
    for out, address in (("a", client.scheduler.address), ("b", "scheduler.json")):
        finish(spawn("run", "t-test", "--replicates", 20, "--scheduler", address, "--out", out, "--no-report"))
    assert client.run(state) == before
    assert_same_results("a/t-test.zarr", "b/t-test.zarr")
    assert xr.open_zarr("a/t-test.zarr")["df"].notnull().all()


def test_workers_of_another_version_are_refused(here, client):
    def pretend(number):
        from harness import version

        version.VERSION = number
        version.build.cache_clear()

    client.run(pretend, "0.0.1")
    try:
        with pytest.raises(harness.InputError, match=r"has gcomp-harness 0\.0\.1"):
            harness.run("t-test", client=client)
    finally:
        client.run(pretend, harness.__version__)
    assert (harness.open_store("results")["status"] == 0).all()
