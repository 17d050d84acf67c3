"""Words for true, false and nothing, marked numbers, and files of cases as people keep them."""

import json
from typing import Literal, Optional

import numpy as np
import pandas as pd
import pytest

import harness
from estimators import InputError
from harness.scenario.study import load_studies
from tests.tools import gcomp, write

RATES = {"none": 0.0, "light": 0.2}


def switch(rng, x=False):
    return np.full(3, 10.0 if x else 0.0), 0.0


def annotated(rng, x: bool): ...
def numpy_switch(rng, x=np.False_): ...
def optional(rng, x=None): ...
def quoted_hint(rng, x: "Missing | None" = 1.0): ...  # noqa: F821
def old_hint(rng, x: Optional[float] = 1.0): ...  # noqa: UP045
def switch_or_kind(rng, x: bool | str = False): ...
def switches(rng, x=(False, True)): ...
def text(rng, x: str): ...
def text_or_none(rng, x: str | None = None): ...
def literal(rng, x: Literal["none", "l1"] | None = None): ...
def silent(rng, x): ...


def compares(rng, x=False):
    return x.lower() == "yes"


def looks_up(rng, x=None):
    return RATES[x]


def has_the_words_as_data(rng, x=False):
    return np.where(rng.random(3) < 0.5 + 0.2 * x, "yes", "no")


def study(process, **keys):
    return load_studies({"process": process, "estimators": {"mean": np.mean}, "replicates": 3} | keys)[0]


@pytest.mark.parametrize(
    ("process", "written", "meant"),
    [
        (switch, ["no", "yes"], [False, True]),
        (switch, ["Off", "ON"], [False, True]),
        (switch, ["F", "T"], [False, True]),
        (switch, ["false", True], [False, True]),
        (annotated, ["n", "y"], [False, True]),
        (numpy_switch, ["No"], [False]),
        (has_the_words_as_data, ["no", "yes"], [False, True]),
        (optional, ["None", 0.5], [None, 0.5]),
        (optional, ["none", "l1"], [None, "l1"]),
        (optional, ["NA", 2], [None, 2]),
        (optional, ["no", "yes"], [False, True]),
        (quoted_hint, ["NULL", 1], [None, 1]),
        (old_hint, ["nil"], [None]),
        (switch_or_kind, ["no", "HC3"], [False, "HC3"]),
        (switches, [["no", "yes"]], [[False, True]]),
        (text_or_none, ["None", "no"], [None, "no"]),
        # The rest are meant as text.
        (optional, ["t", "normal"], ["t", "normal"]),
        (optional, ["NA", "EU"], ["NA", "EU"]),
        (optional, ["y"], ["y"]),
        (optional, [["no", "yes"]], [["no", "yes"]]),
        (text, ["no", "yes"], ["no", "yes"]),
        (literal, ["none", "l1"], ["none", "l1"]),
        (looks_up, ["none", "light"], ["none", "light"]),
        (compares, ["no"], ["no"]),
        (silent, ["none"], ["none"]),
        (silent, ["no", "some"], ["no", "some"]),
    ],
)
def test_a_word_is_read_as_the_function_shows(process, written, meant):
    swept = study(process, parameters={"x": written})
    assert json.dumps(swept.design.swept["x"]) == json.dumps(meant)
    cases = study(process, cases=[{"x": value} for value in written])
    assert json.dumps(cases.design.cases["x"]) == json.dumps(meant)
    chosen = study(process, parameters={"x": {"choices": {f"c{i}": value for i, value in enumerate(written)}}})
    assert list(chosen.design.choices["x"].values()) == list(map(json.dumps, meant))
    as_option = study(switch, estimators={"e": {"function": process, "x": written}})
    assert json.dumps([entry.options["x"] for entry in as_option.design.estimators]) == json.dumps(meant)
    assert not (swept.warnings or cases.warnings or chosen.warnings or as_option.warnings)


@pytest.mark.parametrize("written", [["no", "yes"], ["F", "T"], ["off", True], "no", "None", ["None", 2]])
def test_words_that_stay_text_are_warned_of(written):
    loaded = study(silent, parameters={"x": written})
    assert (loaded.design.swept | loaded.design.fixed)["x"] == written
    (warning,) = loaded.warnings
    assert warning.startswith("x is passed as the text")


@pytest.mark.parametrize("written", ["0.5", ["10", "20"], [1, "-2.5e-3"]])
def test_numbers_in_quotes_stay_text_and_are_warned_of(written):
    loaded = study(optional, parameters={"x": written})
    assert (loaded.design.swept | loaded.design.fixed)["x"] == written
    as_option = study(switch, estimators={"e": {"function": silent, "x": written}})
    for (warning,) in (loaded.warnings, as_option.warnings):
        assert "and not as a number. Remove the quotes." in warning


@pytest.mark.parametrize(
    ("process", "written"),
    [(text, ["1", "2"]), (looks_up, "1"), (silent, ["1", "2a"]), (silent, ["007", "12"]), (silent, "1.2.0")],
)
def test_numbers_that_are_meant_as_text_are_not_warned_of(process, written):
    assert not study(process, parameters={"x": written}).warnings


@pytest.mark.parametrize(("process", "written"), [(optional, "off"), (optional, ["no", 0.5]), (switch, "None")])
def test_a_word_with_two_meanings_is_refused(process, written):
    with pytest.raises(InputError, match=r"x is '\w+', which Python would take as true"):
        study(process, parameters={"x": written})


def test_words_serve_for_prepare_for_exclusions_and_for_the_built_in_options():
    def prepare(rng, x=False): ...

    loaded = study(lambda rng, x, prepared: 0, prepare=prepare, parameters={"x": ["no", "yes"]}, exclude=[{"x": "no"}])
    assert [loaded.design.varied_parameters(each) for each in loaded.wanted.settings] == [{"x": True}]
    keys = {"parameters": {"n_clusters": {"choices": {"few": "20"}}}, "timing": "yes", "seed": "17"}
    built_in = study("unmeasured-context", estimators={"rem": {"checks": "on", "overlap": "None"}}, **keys)
    assert built_in.specification.choices == {"n_clusters": {"few": 20}}
    assert (built_in.specification.timing, built_in.design.seed) == (True, 17)
    assert built_in.design.estimators[0].options == {"model": "random-intercept", "checks": True}


CODE = """
def generate(rng, x{hint}):
    return rng.normal(size=3) + (10 if x else 0), 0.0

def mean(data, robust{hint}):
    return data.mean() + (100 if robust else 0)
"""


def run_with(client, hint, x, robust=False, **options):
    write("s.py", CODE.format(hint=hint))
    scenario = {"name": "s", "process": "s.py:generate", "parameters": {"x": x}, "replicates": 4}
    scenario["estimators"] = {"mean": {"function": "s.py:mean", "robust": robust}}
    return harness.run(scenario, client=client, progress=False, report=False, **options)


def as_released(store):
    """Take away what releases 1.0 and 1.1 did not record. They passed every word as text."""
    from harness.store.writing import WritableStore

    opened = WritableStore.open_for_writing(store)
    opened.publish({"given_as_text": [], "remarks": []})
    opened.seal()


@pytest.mark.slow
def test_results_of_a_word_taken_as_true_are_never_mixed_with_corrected_ones(here, client, caplog):
    store = run_with(client, "", ["no", "yes"])
    assert harness.summarize(store)["bias"].min() > 5
    assert "results are wrong" not in caplog.text  # the run's own warning is enough
    as_released(store)
    assert "x was passed as the text 'no'" in " ".join(harness.summarize(store).attrs["notices"])
    for hint, x in ((": bool", ["no", "yes"]), ("", [False, True])):
        with pytest.raises(InputError, match=r"x was passed as the text 'no'.*--overwrite"):
            run_with(client, hint, x, accept_code_change=True)
    store = run_with(client, ": bool", ["no", "yes"], overwrite=True)
    assert abs(harness.summarize(store, where={"x": "no"})["bias"].item()) < 5
    assert not harness.summarize(store).attrs["notices"]


@pytest.mark.slow
def test_an_estimator_is_redone_and_a_word_for_true_resumes(here, client):
    before = harness.summarize(run_with(client, "", "yes", robust="off"))["bias"].item()
    with pytest.raises(InputError, match=r"robust of mean was passed as the text 'off'.*--redo mean"):
        run_with(client, ": bool", "yes", robust="off")
    store = run_with(client, ": bool", "yes", robust="off", redo=["mean"])
    assert harness.summarize(store)["bias"].item() == pytest.approx(before - 100)
    first = harness.summarize(run_with(client, "", [False, "on"], robust="yes", overwrite=True))["bias"].values
    grown = harness.open_store(run_with(client, ": bool", [False, "on"], robust="yes", replicates=6))
    assert grown["x"].values.tolist() == [False, True]
    assert grown["estimate"].isel(replicate=slice(4)).mean("replicate").values == pytest.approx(first)


def dry_run(lines, expect=0):
    write("s.py", "def generate(rng, n, **others): ...\ndef mean(data): ...")
    write("s.yaml", f"process: s.py:generate\nestimators: [s.py:mean]\n{lines}\n")
    return gcomp("run", "s.yaml", "--dry-run", expect=expect)


@pytest.mark.parametrize(
    "n",
    ["[250, 500, 1,000]", "[500,10,000]", "[2,050]", "[1, 000]", "{from: 10, to: 1,500}", "\n    - 50\n    - 1,250"],
)
def test_a_thousands_mark_is_refused(here, n):
    assert "has a thousands mark" in dry_run(f"parameters:\n  n: {n}", expect=2).stderr


@pytest.mark.parametrize("n", ["[250, 1,500]", "[600,750,1,250]", "[0,2, 1,5]", "[5, 10,500]"])
def test_a_comma_that_may_be_inside_a_number_is_warned_of(here, n):
    assert "was read as two values" in dry_run(f"parameters:\n  n: {n}").stderr


@pytest.mark.parametrize(
    "n", ["[10,100,500]", "[500,250,100]", "[1, 100]", "[1,2, 3]", "[100, 050]", '["1,000", "2,000"]', "[0,0.5,1]"]
)
def test_plain_lists_pass_in_silence(here, n):
    assert not dry_run(f'description:\nseed: "0042"\nparameters:\n  n: {n}').stderr


def design(rng, n, rho=0.0, outliers=False, cut=None): ...


def test_a_file_of_cases_may_have_remarks_words_and_another_letter_case(here, caplog):
    write("c.csv", "Name,N,Rho,OUTLIERS,cut,Notes\nfirst,20,0.5,F,none,[see Table 2\nsecond,50,,T,1.5,\n,,,,,The end\n")
    expected = {"n": [20, 50], "rho": [0.5, 0.0], "outliers": [False, True], "cut": [None, 1.5]}
    loaded = study(design, cases="c.csv")
    assert (repr(loaded.design.cases), loaded.design.swept["case"]) == (repr(expected), ["first", "second"])
    assert not caplog.text
    frame = pd.DataFrame({"N": [20, 50], "why": ["as in the paper", None]})
    assert study(design, cases=frame).design.cases == {"n": [20, 50]}
    assert "'why' is no parameter" in caplog.text
    for misspelt in ({"rh0": [0.1, 0.2]}, {"outlier": ["very many", "few"]}, {"kind": ["a", "b"]}):
        with pytest.raises(InputError, match="unknown parameter"):
            study(design, cases=pd.DataFrame({"n": [20, 50]} | misspelt))
    assert list(study(lambda rng, **given: 0, cases=frame.head(1)).design.cases) == ["N", "why"]


def test_a_row_of_totals_is_no_case(here):
    write("c.csv", "name,n\nsmall,20\nlarge,50\nTotal,70\n")
    with pytest.raises(InputError, match="row 4: this row has the total of n"):
        study(design, cases="c.csv")
    write("c.csv", "name,n\nsmall,20\nlarge,50\ntotal effect,60\n")
    assert study(design, cases="c.csv").design.cases == {"n": [20, 50, 60]}


@pytest.mark.parametrize("written", [["Nein", "Ja"], ["no", "Ye"], "no, yes"])
def test_other_text_never_reaches_a_switch_in_silence(written):
    for process, is_warned in [(switch, True), (annotated, True), (switch_or_kind, False), (text, False)]:
        said = study(process, parameters={"x": written}).warnings
        assert any("is passed as the text" in str(each) for each in said) == is_warned
