"""A scenario's `labels` and `reference` reach all that is shown, stay text there, and change no result."""

import html
import io
import shutil

import matplotlib
import pytest

import harness
from tests.harness.reports.test_presentation import visit
from tests.tools import compile_latex, files_of, gcomp

LABELS = {
    "mean": r"\input{/x} 50% & $y_1$",
    "trimmed": "<script>alert(1)</script>",
    "share": "=1+1",
    "sd": "*Spread* σ̂₁² ≥ 0",
    "n=5": "[few](x) | #1",
    "bias": "~Error^",
}


def generate(rng, n, sd):
    """# Draws <b>n</b> values: 100% of them \\emph{normal}."""
    return rng.normal(0, sd, n), 0.0


def mean(data):
    return {"estimate": data.mean(), "se": data.std() / len(data) ** 0.5}


def trimmed(data, share):
    return {"estimate": data[abs(data) < 9 * share].mean(), "se": 1.0}


SCENARIO = {
    "name": "s",
    "process": generate,
    "parameters": {"n": [5, 10, 20], "sd": [1, 2]},
    "estimators": {"mean": mean, "trimmed": {"function": trimmed, "share": [0.3, 0.4]}},
    "replicates": 30,
}


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    """The store of the plain scenario, and the same after a run with labels and a reference."""
    folder = tmp_path_factory.mktemp("labels")
    plain = harness.run(SCENARIO, folder / "plain", workers=1, report=False)
    shutil.copytree(plain, folder / "labelled/s.zarr")
    changed = SCENARIO | {"labels": LABELS, "reference": "trimmed[share=0.4]"}
    return plain, harness.run(changed, folder / "labelled", workers=1, report=False)


def test_changing_them_rewrites_no_array_and_leaves_the_names_in_csv(stores):
    plain, labelled = ({name: each for name, each in files_of(store).items() if "/" in name} for store in stores)
    assert plain == labelled
    first, second = (harness.summarize(store, ["bias", "sd"], format="csv") for store in stores)
    assert first == second


def test_the_reference_is_the_default_of_summaries_and_figures(stores, caplog):
    plain, labelled = stores
    expected = harness.summarize(plain, "relative_precision", reference="trimmed[share=0.4]")["relative_precision"]
    assert harness.summarize(labelled, "relative_precision")["relative_precision"].equals(expected)
    assert "=1+1 = 0.4" in harness.plot(labelled, "scatter").axes[0].get_xlabel().replace("\n", " ")
    harness.summarize(labelled, "bias", estimators=["mean", "trimmed[share=0.3]"])
    assert not caplog.messages
    harness.summarize(labelled, "relative_precision", estimators=["mean", "trimmed[share=0.3]"])
    assert "mean: this stands in for the scenario's reference" in caplog.text


def test_a_parameters_label_is_not_that_of_its_namesake_among_the_measures(stores):
    titles = gcomp("summarize", stores[1], "--measures", "sd,mean", "--format", "markdown").stdout.splitlines()[0]
    assert [each.strip() for each in titles.split("|")[-3:-1]] == ["SD", "Mean"]


def test_labels_stay_text_in_tables(stores):
    options = {"measures": ["bias"], "rows": ["n", "sd"], "columns": ["measure", "estimator"]}
    terminal, page, markdown = (
        harness.summarize(stores[1], **options, format=form) for form in ("table", "html", "markdown")
    )
    shown = [text for name, text in LABELS.items() if name != "n=5"] + ["[few](x) | #1"]
    assert all(text in terminal and text in html.unescape(page) for text in shown)
    assert "<script" not in page
    assert r"\[few\](x) \| #1" in markdown
    assert r"\<script\>" in markdown
    assert LABELS["mean"] in gcomp("status", stores[1]).stdout
    assert LABELS["mean"] in gcomp("compare", stores[1], "mean", "trimmed[share=0.3]").stdout


def test_labels_stay_text_in_latex(stores, here):
    texts = [harness.summarize(stores[1], format="latex"), harness.describe(stores[1], "latex")]
    assert all(r"\textbackslash{}input\{/x\}" in text and r"\$y\_1\$" in text for text in texts)
    assert r"$\hat{\sigma}_{1}{}^{2}$ $\geq$ 0" in texts[0]
    compile_latex("\n".join(texts), here)


@pytest.mark.parametrize("kind", ["line", "lollipop", "nested-loop", "heatmap", "zip", "se-scatter", "convergence"])
@pytest.mark.slow
def test_labels_stay_text_in_figures(stores, kind):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        harness.plot(stores[1], kind, estimators=["mean"]).savefig(svg := io.StringIO(), format="svg")
    assert all(piece in html.unescape(svg.getvalue()) for piece in (LABELS["mean"], "*Spread*"))


@pytest.mark.slow
def test_labels_stay_text_in_the_report(stores):
    text, _ = visit(harness.report(stores[1]))
    assert all(label in text for label in (*LABELS.values(), "<b>n</b>"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reference": "trimmed"}, "stands for several estimators"),
        ({"reference": "men"}, "Did you mean 'mean'"),
        ({"labels": {"mean": "M", "trimmed[share=0.3]": "M"}}, "would both be shown as 'M'"),
        ({"labels": {"n=5": "10"}}, "would both be shown as '10'"),
        ({"labels": {"n": {5: "few"}}}, "write n=VALUE"),
        ({"labels": {"n": None}}, "must be text"),
    ],
)
def test_a_faulty_label_or_reference_is_refused(run, changes, message):
    with pytest.raises(harness.InputError, match=message):
        run(SCENARIO | changes)


@pytest.mark.slow
def test_a_label_of_nothing_gets_a_warning_and_a_search_uses_the_rest(here, caplog):
    scenario = SCENARIO | {"parameters": {"sd": 1}, "labels": {"n": "Sample size", "mean": "Average", "sdd": "x"}}
    (answer,) = harness.solve(scenario, "n", (5, 200), "rmse", 0.2, estimators=["mean"], max_replicates=400, workers=1)
    assert "The label of sdd is not used" in caplog.text
    assert answer["estimator"] == "mean"
    assert answer["sentence"].startswith("With Sample size = ")
    assert "Average" in (here / "results/s-solve-n.html").read_text()
