"""Tables, figures and pages. Users' text must stay text in all of them."""

import base64
import csv
import io
import json
import re
import shutil
from typing import get_args

import numpy as np
import pandas as pd
import pytest

import harness
from harness.options import Kind
from tests.tools import clustered, compile_latex, files_of, gcomp

NAMES = ["<script>alert(1)</script>", "=1+1", "_a_b%", "$x and $y", "[a|b]\\"]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    index = pd.MultiIndex.from_product(
        [[-1.5, 2, 3], ["@on", "<i>$\\bad{$"], NAMES, range(30)], names=["$k_1$", "<b>", "method", "run"]
    )
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"b": rng.normal(-3, size=len(index)), "se": 1.0, "p": 0.5}, index).reset_index()
    frame.loc[0, "b"] = np.nan
    out = tmp_path_factory.mktemp("store") / "<img src=x>.zarr"
    return harness.import_table(
        frame,
        out,
        estimate="b",
        se="se",
        p_value="p",
        estimator="method",
        replicate="run",
        by=["$k_1$", "<b>"],
        truth=0,
    )


def test_csv_guards_text_and_leaves_numbers(store, here):
    for text in (gcomp("summarize", store, "--format", "csv").stdout, harness.export(store, "long.csv").read_text()):
        rows = list(csv.DictReader(io.StringIO(text)))
        assert {row["estimator"] for row in rows} == {*NAMES, "'=1+1"} - {"=1+1"}
        assert (rows[1]["<b>"], rows[1]["$k_1$"]) == ("'@on", "-1.5")
        assert float(rows[1].get("bias") or rows[1]["estimate"]) < 0


def test_latex_and_markdown_escape_text(store):
    latex, markdown = (gcomp("summarize", store, "--format", form).stdout for form in ("latex", "markdown"))
    for piece in (r"\toprule", r"\_a\_b\%", r"\$x and \$y", r"\textless{}script", "$-$1.5"):
        assert piece in latex
    assert r"\<script\>" in markdown
    assert {line.replace(r"\|", "").count("|") for line in markdown.splitlines()[:32]} == {11}


def test_latex_compiles(store, here):
    tables = (
        gcomp("summarize", store, "--format", "latex").stdout
        + gcomp("compare", store, *NAMES[:2], "--format", "latex").stdout
    )
    assert "Overfull" not in compile_latex(tables, here)


@pytest.mark.parametrize("kind", get_args(Kind))
@pytest.mark.slow
def test_every_figure_draws_names_as_they_are(store, kind):
    import matplotlib

    chosen = {"estimators": NAMES[2:4], "where": {"$k_1$": [2, 3]}}
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        harness.plot(store, kind, **chosen).savefig(svg := io.StringIO(), format="svg")
    assert all(name in svg.getvalue() for name in NAMES[2:4])


@pytest.mark.slow
def test_a_line_plot_shows_the_summary_and_saves_in_each_format(store, here):
    chosen = {"estimators": ["=1+1"], "where": {"<b>": "@on"}}
    line = harness.plot(store, measure="bias", **chosen).axes[0].lines[0]
    assert line.get_xydata().T.tolist() == [
        [-1.5, 2, 3],
        harness.summarize(store, **chosen)["bias"].values.ravel().tolist(),
    ]
    for suffix, start in (("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")):
        gcomp("plot", store, "--out", f"figure.{suffix}")
        assert (here / f"figure.{suffix}").read_bytes().startswith(start)


def test_a_swept_option_becomes_the_axis(run):
    figure = harness.plot(
        run(
            {
                "process": "unmeasured-context",
                "estimators": {"rem": None, "wg_rem": {"groups": [1, 2, 3]}},
                "replicates": 9,
            }
        )
    )
    pooled, grouped = figure.axes[0].lines[:2]
    assert figure.axes[0].get_xlabel() == "groups"
    assert set(pooled.get_ydata()) == {grouped.get_ydata()[0]}


def test_a_design_that_changes_one_thing_at_a_time_gets_lollipops(here):
    rows = [(*setting, "m", run, run) for setting in np.eye(5, 4, dtype=int) for run in range(3)]
    frame = pd.DataFrame(rows, columns=[*"pqrs", "method", "run", "b"])
    store = harness.import_table(
        frame, "s.zarr", estimate="b", estimator="method", replicate="run", by=[*"pqrs"], truth=0
    )
    assert [ax.get_title() for ax in harness.plot(store).axes] == [
        "as stated above",
        "s = 1",
        "r = 1",
        "q = 1",
        "p = 1",
    ]


def visit(path):
    """Open a page in Chromium. Returns its text, and how many pictures it drew."""
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium: apt-get install chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        page, events = browser.new_page(), []
        page.on("request", lambda request: events.append(request.url))
        page.on("console", lambda message: events.append(message.text))  # a request that the page's policy blocked
        page.goto(path.resolve().as_uri())
        assert [event for event in events if not event.startswith("data:")] == [page.url]
        assert page.locator("script, b, i, img:not([src^='data:'])").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        return page.inner_text("body"), page.evaluate("[...document.images].filter(i => i.naturalWidth > 300).length")


@pytest.mark.slow
def test_the_study_report_in_a_browser(store):
    text, pictures = visit(harness.report(store))
    assert all(name in text for name in [*NAMES, "<img src=x>", "1 estimates failed", "numpy"])
    assert pictures == 7


@pytest.mark.slow
def test_the_survey_report_in_a_browser(here):
    clustered().rename(columns={"a": NAMES[0], "x": "<b>", "y": NAMES[3]}).to_csv("data.csv", index=False)
    options = [
        "--outcome",
        NAMES[3],
        "--treatment",
        NAMES[0],
        "--cluster",
        "cluster",
        "--adjust",
        "<b>",
        "--bootstrap",
        50,
    ]
    outputs = "--report page.html --figures figures --save-draws draws.csv --format json"
    result = json.loads(gcomp("estimate", "data.csv", *options, *outputs.split()).stdout)
    assert len(list(here.glob("figures/*.png"))) == 5
    assert pd.read_csv("draws.csv")["estimate"].std() == pytest.approx(result["se"])
    text, pictures = visit(here / "page.html")
    assert NAMES[0] in text
    assert "<b>: number" in text
    assert pictures == 5
    order = ["E-value", "Checks, with", "Table 1.", "Flow of rows", "Overlap", "References", "Appendix", "Groups (with"]
    assert sorted(order, key=text.index) == order


def test_the_reports_tables_are_those_that_are_saved(here, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    frame = clustered().assign(a=lambda frame: frame.cluster % 2).rename(columns={"x": "=1+1"})
    frame.to_csv("data.csv", index=False)
    options = ["data.csv", "--outcome", "y", "--treatment", "a", "--cluster", "cluster", "--adjust", "=1+1,kind"]
    brief = gcomp("estimate", *options, "--bootstrap", 0, "--report", "page.html", "--tables", "tables").stdout
    assert len(brief.splitlines()) <= 24
    assert "Table 1. The" in gcomp("estimate", *options, "--bootstrap", 0, "--details").stdout
    page = (here / "page.html").read_text()
    linked = re.findall(r'download="([^"]+)" href="data:text/csv;charset=utf-8;base64,([^"]+)"', page)
    assert {name: base64.b64decode(content) for name, content in linked} == files_of("tables")
    first = pd.read_csv("tables/table-1.csv").iloc[0]
    assert (first["variable"], first["treated"]) == ("'=1+1", pytest.approx(frame["=1+1"][frame.a == 1].mean()))
    assert page.count("<img") == 1  # whole clusters were treated, so only one or two groups can be formed
