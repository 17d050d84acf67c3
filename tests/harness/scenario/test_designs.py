"""Cases, choices, prepare and exclusions: how they are read, and how a store of them grows."""

import contextlib
import signal

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from sklearn.linear_model import Ridge

import harness
from harness.scenario.study import load_studies
from tests.tools import assert_same_results, finish, gcomp, spawn, wait_for, write


def generate(rng, n, rho=0.25, kind="none", beta=None, paired=False):
    return rng.normal(rho, size=n), rho


BASE = {"process": generate, "estimators": {"mean": lambda data: data.mean()}, "replicates": 4}
ROWS = [
    {"name": "first", "n": 20, "rho": 0.5, "kind": "none", "beta": [1, 0.5], "paired": True},
    {"name": "007", "n": 50, "kind": "NA", "paired": False},
]


@pytest.mark.parametrize(
    "text",
    [
        'name,n,rho,kind,beta,paired\nfirst,20,0.5,none,"[1, 0.5]",true\n007,50,,NA,,false\n',
        '"","name","n","rho","kind","beta","paired"\n"1","first",20,0.5,"none","[1,0.5]",TRUE\n"2","007",50,NA,"NA",NA,FALSE',
        "\ufeffMy design\r\n\r\nname;n;rho;kind;beta;paired\r\nfirst;20,0;0,5;none;[1, "
        "0.5];True\r\n007;50,0;;NA;;False\r\n",
    ],
    ids=["plain", "from R", "from a spreadsheet"],
)
def test_a_file_of_cases_is_the_same_as_a_list(here, text):
    (here / "cases.csv").write_bytes(text.encode())
    listed, read = (load_studies(BASE | {"cases": cases})[0].design for cases in (ROWS, "cases.csv"))
    assert read.swept == listed.swept == {"case": ["first", "007"]}
    assert repr(read.cases) == repr(listed.cases)
    assert read.cases["rho"] == [0.5, 0.25]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cases": [{"n": 5}, {"n": 6}, {"n": 5.0}]}, r"\(case 2\): this case repeats the one at .*\(case 0\)"),
        ({"cases": [{"name": "a", "n": 5}, {"name": "a", "n": 6}]}, "the name 'a' is also that of"),
        ({"cases": [{"n": 5}, {"rho": 1}]}, r"\(case 1\): this case has no n"),
        ({"cases": [{"n": 5}, {"n": 6, "roh": 1}]}, r"\(case 1\): unknown parameter 'roh'.*'rho'"),
        ({"cases": [{"n": 5}], "parameters": {"n": [1, 2]}}, "n is under both parameters and cases"),
        ({"cases": "ragged.csv"}, "ragged.csv, row 3: 3 cells where the header has 2"),
        ({"cases": "twice.csv"}, "twice.csv, row 4: this case repeats the one at twice.csv, row 2"),
        ({"cases": [{"n": 5}], "exclude": [{"estimator": "maen"}]}, "no estimator 'maen'. Did you mean 'mean'"),
        ({"cases": [{"n": 5}], "targets": ["a", "a"]}, "targets has the value a twice"),
        ({"cases": [{"n": 5}], "targets": 10_001}, "the limit is 10,000"),
        ({"cases": [{"n": 5}], "targets": ["a"], "null_value": {"b": 1}}, "unknown target 'b'"),
        ({"cases": [{"n": 5}], "measures": ["power"]}, "unknown measure 'power'. Here it is called 'rejection'"),
        ({"cases": [{"n": 5}], "prepare": lambda rng: 1}, "nothing takes its result"),
        ({"parameters": {"n": 5, "beta": [np.sin, np.cos]}}, "choices"),
        ({"parameters": pd.DataFrame({"n": [1]})}, "give it as cases"),
        ({"process": [generate, generate]}, "choices"),
    ],
)
def test_a_faulty_design_is_named(here, keys, message):
    write("ragged.csv", "n,rho\n5,0\n6,0,1\n7,0\n")
    write("twice.csv", "n,rho\n5,0\n6,0\n5,0.0\n")
    with pytest.raises(harness.InputError, match=message):
        load_studies(BASE | keys)


@pytest.mark.slow
def test_cases_give_the_numbers_of_the_same_settings_in_a_grid(run):
    keys = BASE | {"streams": "independent"}
    grid = harness.open_store(run(keys | {"parameters": {"n": [3, 5], "rho": [0, 1]}}, "grid"))
    store = run(keys | {"cases": pd.DataFrame({"n": [5, 3, 3], "rho": [0, 0, 1]})})
    data = harness.open_store(store)
    assert data["estimate"].dims == ("case", "estimator", "replicate")
    np.testing.assert_array_equal(data["estimate"], grid["estimate"].sel(n=data["n"], rho=data["rho"]))
    assert harness.summarize(store, where={"n": 3})["case"].values.tolist() == [1, 2]
    assert gcomp("summarize", store, "--format", "csv").stdout.startswith("case,param_n,rho,")
    assert "param_n" not in harness.report(store).read_text()
    assert harness.plot(store, x="n").axes[-1].get_xlabel() == "n"


@pytest.mark.slow
def test_choices_take_any_objects(run):
    def drawn(rng, law, table):
        table.loc[0, "x"] += 1  # no later call may see this
        return law.rvs(size=4, random_state=rng) + table.loc[0, "x"], None

    def constant(rng, level=9):
        return np.full(4, level), None

    def fitted(data, model, setting):
        return {
            "estimate": model.fit(np.arange(4)[:, None], data).intercept_,
            "is_drawn": setting["process"] == "drawn",
        }

    parameters = {"law": {"choices": {"narrow": stats.norm(0, 1e-9), "far": stats.norm(100, 1e-9)}}}
    parameters["table"] = {"choices": {"only": pd.DataFrame({"x": [1]})}}
    scenario = {"process": {"choices": {"drawn": drawn, "constant": constant}}, "parameters": parameters}
    models = {"choices": {"ridge": Ridge(), "origin": Ridge(fit_intercept=False)}}
    scenario |= {"estimators": {"fit": {"function": fitted, "model": models}}, "replicates": 3}
    data = harness.open_store(run(scenario))
    assert data["estimator"].values.tolist() == ["fit[model=ridge]", "fit[model=origin]"]
    expected = xr.DataArray([[2, 102], [9, 9]], dims=("process", "law")) * xr.DataArray([1, 0], dims="estimator")
    assert abs(data["estimate"] - expected).max() < 1e-6
    assert data["is_drawn"].mean(["law", "table", "estimator", "replicate"]).values.tolist() == [1, 0]
    models["choices"]["ridge"] = Ridge(alpha=2)
    with pytest.raises(harness.InputError, match="code of the estimator fit"):
        run(scenario)
    parameters["law"]["choices"]["far"] = stats.norm(50)
    with pytest.raises(harness.InputError, match="the choice far of law"):
        run(scenario)


def test_prepare_runs_once_for_each_setting_and_cannot_be_altered(here, client):
    log = here / "calls"

    def prepare(rng, n):
        with log.open("a") as file:
            file.write(f"{n}\n")
        return {"large": rng.normal(size=100_000), "small": [n]}

    def spoil(rng, prepared, rho):
        first = prepared["large"][0] + len(prepared["small"])
        prepared["large"] += 1
        prepared["small"].append(0)
        return first, None

    def seen(data, prepared):
        return {"estimate": data, "first": prepared["large"][0] + 1, "noise": np.random.rand()}

    scenario = {"prepare": prepare, "process": spoil, "estimators": [seen], "parameters": {"n": [1, 2], "rho": [0, 1]}}
    scenario["replicates"] = {"measure": "mean_noise", "mcse": 0.04, "min": 10}
    data = harness.open_store(harness.run(scenario, client=client, report=False, batch_size=3))
    assert sorted(log.read_text().split()) == ["1", "2"]
    done = data[["estimate", "first"]].where(data["status"] == 1)
    assert (done["estimate"].count("replicate") > 30).all()
    for n in (1, 2):
        first = harness.replay(scenario, 0, where={"n": n, "rho": 1}).data
        assert set(done.sel(n=n).to_dataarray().to_series().dropna()) == {first}


def test_a_failure_in_prepare_fails_its_settings_alone(run):
    scenario = {"prepare": lambda rng, n: 1 / n, "process": lambda rng, prepared: (np.full(2, prepared), None)}
    data = harness.open_store(run(BASE | scenario | {"parameters": {"n": [0, 2]}}))
    assert data["status"].values[:, 0].tolist() == [[2] * 4, [1] * 4]
    assert "in prepare: ZeroDivisionError" in data["message"].values[0, 0, 0]


@pytest.mark.slow
def test_paired_settings_cost_nothing_for_the_empty_grid(run):
    names = [f"p{i}" for i in range(9)]
    scenario = {"process": lambda rng, **values: (np.array([sum(values.values())]), 0), "together": names}
    store = run(BASE | scenario | {"parameters": dict.fromkeys(names, range(12))})
    summary = harness.summarize(store, ["mean"])
    assert summary["mean"].size == 12**9
    assert summary["mean"].sel(dict.fromkeys(names, 7)).item() == 63
    assert summary["n"].sel(dict.fromkeys(names[1:], 7)).values.ravel().tolist() == [0] * 7 + [4] + [0] * 4
    assert len(pd.read_csv(harness.export(store, "long.csv"))) == 48
    assert harness.report(store).exists()


def test_cases_are_matched_by_their_values(run, caplog):
    first = harness.open_store(run(BASE | {"cases": [{"n": 3}, {"n": 4}]}))["estimate"]
    store = run(BASE | {"cases": [{"n": 5, "rho": 1}, {"n": 3}]})
    data = harness.open_store(store)
    assert (data["n"].values.tolist(), data["rho"].values.tolist()) == ([5, 3, 4], [1, 0.25, 0.25])
    np.testing.assert_array_equal(data["estimate"][1:], first)
    assert "as case = 2" in caplog.text
    run(BASE | {"cases": [{"name": "a", "n": 3}]})
    with pytest.raises(harness.InputError, match="the case a has other values now"):
        run(BASE | {"cases": [{"name": "a", "n": 9}]})


def test_a_label_keeps_its_meaning_and_a_sequence_its_order(run):
    scenario = BASE | {"estimators": {"e": lambda data: data[:2]}, "targets": ["a", "b"]}
    scenario["parameters"] = {"n": {"choices": {"few": 2}}}
    run(scenario)
    with pytest.raises(harness.InputError, match="the choice few of n was 2 and is now 3"):
        run(scenario | {"parameters": {"n": {"choices": {"few": 3}}}})
    with pytest.raises(harness.InputError, match="matched to them by position"):
        run(scenario | {"targets": ["b", "a"]})


EVERYTHING = """
    import os, time
    import numpy as np
    def prepare(rng, n):
        return rng.normal(size=n)
    def normal(rng, prepared, beta, shift, sd):
        time.sleep(0.01 if os.path.exists("slow") else 0)
        data = prepared * beta[0] + shift + sd * rng.normal(size=len(prepared))
        return data, {"mean": shift, "median": shift, "top": 9}
    def skewed(rng, prepared, shift):
        return prepared + shift + rng.exponential(size=len(prepared)), None
    def summaries(data, rng, trim):
        values = {"mean": data.mean() + trim * rng.normal(), "median": np.median(data), "top": data.max()}
        return {"estimate": values, "se": data.std(), "df": len(data) - 1}
    def test(data, setting, prepared):
        p = 1 / (1 + setting["n"] * (data - prepared).mean() ** 2)
        return {"p_value": {"mean": p}, "ratio": 1 / int(data[0] < 2)}
    """


def everything(grown):
    more = (lambda text: text) if grown else (lambda text: "")
    write(
        "study.yaml",
        f"""
        prepare: f.py:prepare
        process: {{choices: {{{more("skewed: f.py:skewed, ")}normal: f.py:normal}}}}
        cases: [{more("{name: new, n: 4, sd: 3}, ")}{{name: small, n: 3, sd: 1}}, {{name: large, n: 6, sd: 2}}]
        parameters:
          beta: {{choices: {{one: [1]{more(", two: [2]")}}}}}
          shift: [0, {more("0.5, ")}1]
        targets: [{more("median, ")}mean, top]
        estimators:
          {more("test: f.py:test")}
          summaries: {{function: f.py:summaries, trim: {{choices: {{none: 0{more(", some: 0.1")}}}}}}}
        exclude: [{{estimator: summaries, case: large, shift: 1}}]
        null_value: {{mean: 0.5}}
        streams: independent
        replicates: {320 if grown else 300}
        """,
    )


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_killed_and_grown_in_every_dimension(here, workers):
    def finished():
        with contextlib.suppress(ValueError, OSError):  # there is no store yet, or it is being swapped
            return (harness.open_store("results/study.zarr")["status"] == 1).sum()
        return 0

    write("f.py", EVERYTHING)
    command = ("run", "study.yaml", "--no-report", "--workers", workers)
    (here / "slow").touch()
    for grown in (False, True):
        everything(grown)
        before = finished()
        process = spawn(*command)
        wait_for(lambda before=before: finished() > before)
        process.send_signal(signal.SIGKILL)
        finish(process, -signal.SIGKILL)
        assert (harness.open_store("results/study.zarr")["status"] == 0).any()
    (here / "slow").unlink()
    gcomp(*command)
    assert_same_results(
        "results/study.zarr", harness.run("study.yaml", "undisturbed", report=False, workers=3 - workers)
    )
