import pytest

from harness.scenario.study import load_studies
from scenarios.bundled import bundled_scenarios
from tests.tools import gcomp, write

GOOD = """\
name: study
process: unmeasured-context
parameters:
  n_clusters: 20
  theta: [0, 1e-3]
estimators:
  rem: {method: ml}
replicates: 10
"""
BOMB = "a0: &a0 [x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 9)}]\n" for i in range(1, 12)
)
RANGE = "{from: 1, to: 500}"


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("replicates", "replicats", 8, "Did you mean 'replicates'?"),
        ("theta", "thetta", 5, "unknown parameter 'thetta' for process unmeasured-context. Did you mean 'theta'?"),
        ("method", "methd", 7, "Did you mean 'method'?"),
        ("ml}", "mle}", 7, "Make it 'reml' or 'ml'"),
        ("rem: {method: ml}", "- rem\n  - wg_ren", 8, "Did you mean 'wg_rem'?"),
        ("rem: {method: ml}", "- rem\n  - rem", 8, "listed twice"),
        ("-context", "-contxt", 2, "Did you mean 'unmeasured-context'?"),
        ("unmeasured-context", "absent.py:generate", 2, "there is no file absent.py"),
        ("replicates: 10", "replicates: 10\nname: again", 9, "duplicate key 'name', first given on line 1"),
        ("20", "twenty", 4, "Make it a whole number"),
        ("20", "true", 4, "Make it a whole number"),
        ("20", "2.5", 4, "Make it a whole number"),
        ("20", "0", 4, "at least 1"),
        ("20", "1e9", 4, "the limit is 20,000,000"),
        ("1e-3", ".inf", 5, "a finite number"),
        ("1e-3", "0.0", 5, "has the value 0 twice"),
        ("[0, 1e-3]", "c(0, 1)", 5, "Write a sweep as"),
        ("[0, 1e-3]", "[]", 5, "has no values"),
        ("[0, 1e-3]", "{from: 1, to: 0}", 5, "never gets from 1 to 0"),
        ("[0, 1e-3]", "{from: 0, to: 1, step: 1e-12}", 5, "the limit is 1,000,000"),
        (
            "[0, 1e-3]",
            f"{RANGE}\n  beta1: {RANGE}\n  beta2: {RANGE}",
            5,
            "125,000,000 settings, and the limit is 1,000,000",
        ),
        ("replicates: 10", "replicates: -1", 8, "at least 1"),
        ("replicates: 10", "replicates: {mcse: 0.1, min: 50, max: 20}", 8, "below min"),
        ("replicates: 10", "estimator_defaults:\n  overlap: [0.9, 0.1]", 9, "lower bound first"),
        ("replicates: 10", "exclude:\n  - {theta: 7}", 9, "never takes the value 7"),
        ("replicates: 10", "together: [theta, n_clusters]", 8, "not a swept parameter"),
        ("name: study", "name: ../up", 1, "cannot name a file"),
        ("name: study", "name: !!python/object/apply:os.getcwd []", 1, "not supported"),
        ("  theta", "\ttheta", 5, "not tabs"),
        ("1e-3]", "1e-3", 5, "not valid YAML"),
        (GOOD, "", 1, "is empty"),
        (GOOD, "# nothing\n", 1, "is empty"),
        (GOOD, "- a\n", 1, "'key: value'"),
        (GOOD, BOMB, 1, "limit of 200,000 values"),
        (GOOD, "a: &a [*a]", 1, "limit of 20 levels"),
        (GOOD, "a: " + "[" * 600, 1, "limit of 20 levels"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_fault_exits_2_with_file_line_and_remedy(here, old, new, line, message):
    (here / "study.yaml").write_text(GOOD.replace(old, new))
    said = gcomp("run", "study.yaml", expect=2).stderr
    assert f"study.yaml, line {line}: " in said
    assert message in said
    assert not (here / "results").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_files_as_windows_saves_them(here, encoding):
    (here / "study.yaml").write_bytes(GOOD.replace("study", "étude").replace("\n", "\r\n").encode(encoding))
    (study,) = load_studies("study.yaml")
    assert (study.design.name, study.design.swept) == ("étude", {"theta": [0, 0.001]})


def test_ranges_are_exact_and_yaml_1_2_keeps_words(here):
    write("f.py", "def generate(rng, **anything): ...\ndef estimate(data): ...")
    write(
        "study.yaml",
        """
        process: f.py:generate
        parameters:
          a: {from: 0.1, to: 0.4, step: 0.1}
          b: {from: 0, to: 1, count: 3}
          c: [no, on, true, 2020-01-01]
          d: {value: [1, 2]}
        estimators: [f.py:estimate]
        replicates: 1e3
        """,
    )
    design = load_studies("study.yaml")[0].design
    assert design.swept == {"a": [0.1, 0.2, 0.3, 0.4], "b": [0, 0.5, 1], "c": ["no", "on", True, "2020-01-01"]}
    assert (design.fixed, design.replicates) == ({"d": [1, 2]}, 1000)


def test_together_and_exclude_choose_settings():
    parameters = {"n_clusters": [10, 10, 20], "cluster_size": [5, 6, 5], "theta": [0, 1]}
    design = {"together": ["n_clusters", "cluster_size"], "exclude": [{"n_clusters": 20, "theta": 1}]}
    (study,) = load_studies({"process": "unmeasured-context", "parameters": parameters, "estimators": ["lm"], **design})
    settings = [tuple(study.design.swept_values(setting).values()) for setting in study.wanted.settings]
    assert settings == [(10, 5, 0), (10, 5, 1), (10, 6, 0), (10, 6, 1), (20, 5, 0)]


def test_defaults_reach_presets_without_changing_what_they_are():
    estimators = {"lm": None, "wg_rem": None, "own": {"preset": "wg_lm", "groups": [2, 4], "overlap": None}}
    defaults = {"groups": 3, "overlap": [0.1, 0.9]}
    (study,) = load_studies({"process": "unmeasured-context", "estimators": estimators, "estimator_defaults": defaults})
    assert {entry.label: entry.options for entry in study.design.estimators} == {
        "lm": {"overlap": [0.1, 0.9]},
        "wg_rem": {"model": "random-intercept", "overlap": [0.1, 0.9], "groups": 3},
        "own[groups=2]": {"groups": 2},
        "own[groups=4]": {"groups": 4},
    }


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("def generate(rng, size): ...", "needs the parameter 'size'"),
        ("def generat(rng): ...", "Did you mean 'generat'?"),
        ("def generate(rng:\n", "f.py, line 1"),
        ("import absent_package", "No module named 'absent_package' (f.py, line 1)"),
        ("def generate(): ...", "must take rng"),
    ],
)
def test_faults_in_users_code_are_found_before_the_run(here, code, message):
    write("f.py", code)
    write("study.yaml", "process: f.py:generate\nestimators: [lm]")
    assert message in gcomp("run", "study.yaml", expect=2).stderr


def test_a_dry_run_writes_nothing_and_everything_bundled_is_listed(here):
    assert gcomp("run", "paper", "--dry-run").stdout.count("to compute") == 4
    listed = gcomp("list").stdout
    for name in bundled_scenarios():
        assert name in listed
        assert "files" in gcomp("run", name, "--dry-run").stdout
    assert not list(here.iterdir())
