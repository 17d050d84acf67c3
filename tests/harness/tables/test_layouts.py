"""A paper's tables: every cell is under its own headings, whatever the layout and the format."""

import itertools
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import harness
from harness.options import Judging
from harness.summary.selection import select
from harness.summary.summarize import summarize_rows
from harness.tables.overview import Overview
from tests.tools import compile_latex, gcomp

FACTORS = {"n": [20, 5, 80], "shape": ["flat", "steep"], "target": ["b0", "b1"], "estimator": ["A", "B", "C"]}


def replicates(count=40, factors=FACTORS, seed=0):
    index = pd.MultiIndex.from_product([*factors.values(), range(count)], names=[*factors, "run"])
    rng = np.random.default_rng(seed)
    centres = rng.normal(size=len(index) // count).repeat(count)
    return pd.DataFrame({"b": centres + rng.normal(size=len(index)), "se": 1.0}, index).reset_index()


def imported(frame, out):
    by = [name for name in frame if name not in ("target", "estimator", "run", "b", "se")]
    target = "target" if "target" in frame else None
    roles = {"estimate": "b", "se": "se", "estimator": "estimator", "replicate": "run", "target": target, "by": by}
    return harness.import_table(frame, out, truth=0, **roles)


@pytest.fixture(scope="module")
def frame():
    whole = replicates()
    return whole[~((whole.n == 20) & (whole.estimator == "A") & (whole["shape"] == "flat"))]


@pytest.fixture(scope="module")
def store(frame, tmp_path_factory):
    return imported(frame, tmp_path_factory.mktemp("store") / "s.zarr")


class Grid(HTMLParser):
    """The lines of an HTML table, with a heading repeated over the columns that it spans."""

    def __init__(self, page):
        super().__init__()
        self.head, self.body, self.width = [], [], 0
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.part = {"thead": self.head, "tbody": self.body}.get(tag, getattr(self, "part", None))
        if tag == "tr":
            self.part.append([])
        elif tag in ("th", "td"):
            self.width = int(dict(attributes).get("colspan", 1))
            self.part[-1] += [""] * self.width

    def handle_data(self, text):
        if self.width:
            self.part[-1][-self.width :] = [text.replace("−", "-").replace("\u00a0", " ")] * self.width

    def handle_endtag(self, tag):
        self.width = 0


@pytest.mark.parametrize("seed", range(8))
def test_every_cell_is_under_its_own_headings(frame, store, seed):
    rng = np.random.default_rng(seed)
    names = rng.permutation([*FACTORS, "measure"]).tolist()
    down = int(rng.integers(1, 5))
    grid = Grid(
        harness.summarize(store, ["bias", "sd"], rows=names[:down], columns=names[down:], digits=4, format="html")
    )
    found, keys = {}, [""] * down
    for line in grid.body:
        keys = [cell or before for cell, before in zip(line[:down], keys, strict=True)]
        for place, cell in list(enumerate(line))[down:]:
            across = [head[place].split(" = ")[-1] for head in grid.head if head[place] not in FACTORS]
            where = dict(zip(names, [*keys, *across], strict=True))
            if cell != "–":
                found[tuple(where[name] for name in [*FACTORS, "measure"])] = cell
    expected = {}
    for key, b in frame.groupby(list(FACTORS)).b:
        expected[*map(str, key), "Bias"] = f"{b.mean():.4f} ({b.sem():.4f})"
        expected[*map(str, key), "SD"] = f"{b.std():.4f} ({b.std() / 78**0.5:.4f})"
    assert found == expected


def test_the_formats_have_the_same_cells_in_the_same_order(store):
    layout = ["--measures", "bias", "--rows", "n,shape,target", "--columns", "estimator"]
    texts = [gcomp("summarize", store, *layout, "--format", form).stdout for form in ("table", "markdown", "latex")]
    texts.append(" ".join(itertools.chain(*Grid(gcomp("summarize", store, *layout, "--format", "html").stdout).body)))
    cells = [re.findall(r"-?\d\.\d+ \(\d\.\d+\)", text.replace("$-$", "-")) for text in texts]
    assert len(cells[0]) == 34
    assert all(each == cells[0] for each in cells)
    with_layout = gcomp("summarize", store, *layout, "--format", "csv")
    assert with_layout.stdout == gcomp("summarize", store, *layout[:2], "--format", "csv").stdout
    assert "CSV always has the same columns" in with_layout.stderr


def test_latex_sets_the_methods_side_by_side_in_one_table(here):
    store = imported(replicates(factors={"shape": [1, 2], "estimator": ["A", "B", "C"]}), "s.zarr")
    measures = "bias,coverage,be_coverage,sd,relative_precision,model_se,model_se_error"
    text = gcomp("summarize", store, "--measures", measures, "--format", "latex").stdout
    assert [text.count(piece) for piece in (r"\begin{table}", r"\caption", r"\label{tab:s-bias")] == [1, 1, 1]
    assert r"measure & shape & A & B & C \\" in text
    assert [line.count("(") - line.count("(\\%") for line in text.splitlines() if re.search(r"& [12] &", line)] == [
        3
    ] * 14
    assert "Each setting has 40 replicates. None failed." in text


@pytest.mark.parametrize(("estimators", "settings", "parts"), [(9, 3, 1), (30, 2, 3), (2, 100, 3)])
def test_a_large_table_keeps_one_caption_and_all_its_numbers_on_the_page(here, estimators, settings, parts):
    factors = {"k": range(settings), "estimator": [f"m{i}" for i in range(estimators)]}
    store = imported(replicates(10, factors), "s.zarr")
    text = harness.summarize(store, "bias", format="latex")
    assert (text.count(r"\begin{table}"), text.count(r"\caption"), text.count(r"\label")) == (parts, 1, 1)
    assert len(re.findall(r"\(\d\.\d+\)", text)) == estimators * settings
    assert "too large" not in compile_latex(text, here)


def test_long_labels_are_broken_into_lines(here):
    long = [f"an estimator with a very long name indeed, number {i}" for i in range(4)]
    text = harness.summarize(imported(replicates(10, {"k": long, "estimator": long}), "s.zarr"), "bias", format="latex")
    assert text.count(r"\begin{table}") == 1
    assert "Overfull" not in compile_latex(text, here)


def test_digits_follow_the_monte_carlo_error_unless_given(here):
    cells = []
    for count in (10, 20_000):
        store = imported(replicates(count, {"estimator": ["A"]}), f"{count}.zarr")
        cells.append(re.search(r"\d\.(\d+) \((\S+)\)", harness.summarize(store, "bias", format="markdown")))
    assert [len(cell[1]) for cell in cells] == [2, 3]
    assert re.search(r"\d\.\d \(<0\.1\)", harness.summarize(store, "bias", digits=1))


def test_failures_are_counted_in_the_table(here):
    frame = replicates(factors={"k": [1, 2], "estimator": ["A", "B"]})
    frame.loc[(frame.k == 2) & (frame.estimator == "B") & (frame.run < 7), "b"] = np.nan
    store = imported(frame, "s.zarr")
    complete = harness.summarize(store, "bias", columns="estimator", complete_cases=True, format="markdown")
    assert re.search(r"\| +2 \| Complete cases +\| +33 \| +33 \|", complete)
    assert "Each setting has" not in complete
    text = harness.summarize(store, "bias", columns="estimator", format="markdown")
    assert re.search(r"\| +2 \| Failed +\| +0 \| +7 \|", text)
    assert "7 failed estimates are left out" in text


@pytest.mark.parametrize(
    ("options", "message"),
    [("--rows shap", "Did you mean 'shape'"), ("--rows n --columns n", "n is placed twice"), ("--digits 99", "digits")],
)
def test_a_faulty_layout_is_refused(store, options, message):
    assert message in gcomp("summarize", store, *options.split(), expect=2).stderr


def test_options_and_the_parameters_of_cases_can_be_placed(run):
    scenario = {
        "process": "unmeasured-context",
        "cases": [{"n_clusters": 20, "theta": 1}, {"n_clusters": 30, "theta": 0}],
    }
    store = run(scenario | {"estimators": {"lm": None, "wg_lm": {"groups": [3, 2]}}, "replicates": 5}, workers=1)
    grid = Grid(harness.summarize(store, "mean", rows=["method", "groups"], columns="theta", digits=5, format="html"))
    means = harness.open_store(store)["estimate"].mean("replicate")
    # The case's other parameter goes down the rows.
    assert [line[:3] for line in grid.body][2:4] == [["wg_lm", "2", "20"], ["", "", "30"]]
    assert "for case = 1, n_clusters = 30, theta = 0 in" in harness.summarize(store, where={"case": 1}, format="html")
    figure = harness.plot(store, measure="bias", colour="case", x="estimator")
    assert [ax.get_title() for ax in figure.axes] == ["groups = 3", "groups = 2"]
    assert grid.body[3][4].startswith(f"{means.sel(case=1, estimator='wg_lm[groups=2]').item():.5f}")


def test_a_run_of_many_settings_shows_what_matters_and_where_it_is_worst(here):
    frame = replicates(200, {"noise": range(6), "dose": [0, 1, 2], "estimator": ["A", "B"]})
    frame["b"] = np.random.default_rng(1).normal(size=len(frame)) + frame.dose * (frame.estimator == "B")
    frame.loc[(frame.noise == 4) & (frame.dose == 1) & (frame.estimator == "A"), "b"] -= 3
    summary = summarize_rows(select(imported(frame, "s.zarr")), ["bias"], Judging())
    text = Overview(summary).text(80, 24)
    assert "medians at each dose" in text
    biases = frame.groupby(["estimator", "dose", "noise"]).b.mean()
    first, second = (line.split() for line in text.splitlines()[-2:])
    assert second[2:5] == [f"{each:.3f}" for each in biases["B"].groupby("dose").median()]
    assert (first[5], first[7:]) == (f"{biases.min():.3f}", ["4,", "1"])
