"""Figures as a journal wants them. What is drawn is held against the summary."""

import numpy as np
import pytest
from PIL import Image

import harness
from tests.harness.tables.test_layouts import imported, replicates
from tests.tools import gcomp

MEASURES = ["bias", "sd", "coverage"]


@pytest.fixture(scope="module")
def frame():
    frame = replicates(factors={"dose": [1, 2, 3], "size": [10, 20], "estimator": ["A", "B"]})
    return frame.assign(se=np.random.default_rng(3).uniform(0.5, 1.5, len(frame)))


@pytest.fixture(scope="module")
def store(frame, tmp_path_factory):
    return imported(frame, tmp_path_factory.mktemp("store") / "s.zarr")


def test_each_measure_has_a_row_of_panels(store):
    figure = harness.plot(store, measure=MEASURES)
    summary = harness.summarize(store)
    assert [ax.get_ylabel() for ax in figure.axes] == ["Bias", "", "SD", "", "Coverage", ""]
    for place, ax in enumerate(figure.axes):
        expected = summary[MEASURES[place // 2]].isel(size=place % 2).transpose("estimator", "dose")
        assert [line.get_ydata().tolist() for line in ax.lines[:2]] == expected.values.tolist()
    assert figure.axes[0].get_ylim() == figure.axes[1].get_ylim() != figure.axes[2].get_ylim()


@pytest.mark.parametrize(("kind", "side"), [("lollipop", "x"), ("nested-loop", "y")])
def test_other_kinds_show_every_measure(store, kind, side):
    figure = harness.plot(store, kind, measure=MEASURES)
    assert {getattr(ax, f"get_{side}label")() for ax in figure.axes} == {"Bias", "SD", "Coverage", ""}


def test_a_parameter_can_be_the_colour(store):
    figure = harness.plot(store, measure="bias", colour="size")
    assert [ax.get_title() for ax in figure.axes] == ["A", "B"]
    (legend,) = figure.legends
    assert [text.get_text() for text in (legend.get_title(), *legend.get_texts())] == ["size", "10", "20"]
    expected = harness.summarize(store)["bias"].sel(estimator="B").transpose("size", "dose")
    assert [line.get_ydata().tolist() for line in figure.axes[1].lines[:2]] == expected.values.tolist()


@pytest.mark.slow
def test_an_estimator_gets_no_panel_for_an_option_that_it_lacks(run):
    scenario = {"process": "unmeasured-context", "parameters": {"theta": [0, 1], "n_clusters": [20, 30, 40]}}
    store = run(scenario | {"estimators": {"lm": None, "wg_lm": {"groups": [2, 3]}}, "replicates": 3})
    titles = [ax.get_title() for ax in harness.plot(store, colour="theta").axes]
    assert titles == ["lm", "groups = 2, wg_lm", "groups = 3, wg_lm"]


def test_standard_errors_are_drawn_against_their_estimates(frame, store):
    ax = harness.plot(store, "se-scatter", where={"dose": 2, "size": 20}).axes[1]
    own = frame.query("dose == 2 and size == 20 and estimator == 'B'")
    misses = own.b.abs() > 1.959964 * own.se
    assert ax.lines[0].get_xydata().tolist() == own.loc[~misses, ["b", "se"]].values.tolist()
    assert ax.lines[1].get_xydata().tolist() == own.loc[misses, ["b", "se"]].values.tolist()
    assert ax.lines[3].get_ydata()[0] == pytest.approx(own.b.std())


@pytest.mark.slow
def test_the_file_has_the_size_no_title_and_no_type_3_fonts(store, here):
    for suffix in ("pdf", "tif"):
        ran = gcomp("plot", store, "--measure", "bias,sd", "--size", "6.5x4", "--no-title", "--out", f"f.{suffix}")
    assert "For the caption: s: Bias, SD. Bands" in ran.stderr
    assert Image.open("f.tif").size == (1950, 1200)
    assert b"/MediaBox [ 0 0 468 288 ]" in (here / "f.pdf").read_bytes()
    figure = harness.plot(store, title=False)
    assert not figure.get_suptitle()
    figure.savefig("own.pdf")
    figure.savefig("own.eps")
    assert not any(b"/Type3" in (here / name).read_bytes() for name in ("f.pdf", "own.pdf"))
    assert b"/FontType 3" not in (here / "own.eps").read_bytes()


def test_what_a_figure_without_a_title_leaves_out_is_a_warning(store, caplog):
    harness.plot(store, "zip", title=False, size=(2, 2))
    warnings = " ".join(record.message for record in caplog.records if record.levelname == "WARNING")
    assert "Showing 3 of 6 settings" in warnings
    assert "hard to read" in warnings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "heatmap", "measure": MEASURES}, "cannot have several measures"),
        ({"kind": "zip", "colour": "size"}, "cannot have a parameter as the colour"),
        ({"measure": ["bias", "sd"], "x": "coverage"}, "only one measure"),
        ({"colour": "size", "x": "size"}, "is the colour"),
        ({"colour": "sise"}, "Did you mean 'size'"),
        ({"size": "180x120"}, "in inches"),
    ],
)
def test_what_cannot_be_drawn_is_refused(store, options, message):
    with pytest.raises(harness.InputError, match=message):
        harness.plot(store, **options)
