"""The report of a simulation study, made from its store alone."""

from functools import partial
from pathlib import Path

import xarray as xr

from estimators.support.errors import listing
from estimators.support.messages import inform
from harness.calibration.report import opening
from harness.figures.plot import draw, in_order_for_figures, needed_measure
from harness.figures.rendering import Picture, pictures
from harness.files.text import PathLike, write_text
from harness.files.write import check_suffix
from harness.options import Judging, Kind
from harness.reports.page import render
from harness.reports.terminal import replay_options
from harness.store.census import Census, take_census
from harness.store.design import EstimatorRecord, StudyDesign
from harness.store.format import FAILED, OK, STATUS_NAMES
from harness.store.location import locate
from harness.store.messages import stored_history
from harness.store.reading import Store
from harness.store.selection import Selection
from harness.summary.leading import leading
from harness.summary.published import beside_published, is_from_paper, verdict
from harness.summary.selection import select
from harness.summary.summarize import summarize_rows
from harness.tables.display import Column, Table, null_text, published_table, summary_table
from harness.values import is_number, object_digest, value_label
from scenarios.bundled import CITATION

MOST_ROWS = 2_000
_MOST_FIGURES = 6  # of measures
_SPLIT = ["estimand_change", "analysed_bias"]


def _options(values: dict[str, object]) -> str:
    return ", ".join(f"{name} = {value_label(value)}" for name, value in values.items())


def _shared_options(design: StudyDesign) -> dict[str, object]:
    """Those that all the estimators have alike, if they are several."""
    first, *others = design.estimators
    fixed = {name: value for name, value in first.options.items() if name not in first.swept}
    if all(entry.name == first.name for entry in others):
        return {}
    return {
        name: value for name, value in fixed.items() if all((name, value) in each.options.items() for each in others)
    }


def _estimator(entry: EstimatorRecord, shared: dict[str, object]) -> str:
    fixed = _options({name: value for name, value in entry.options.items() if name not in {*entry.swept, *shared}})
    swept = listing(f"{name} swept" for name in entry.swept)
    return "; ".join(filter(None, [entry.function, fixed, swept])) or "no options of its own"


def _values(design: StudyDesign, name: str) -> list[str]:
    """A label comes with what it stands for: a short value, or an object's name."""
    meanings = (design.choices or {}).get(name)
    if meanings is None:
        return list(map(value_label, design.swept[name]))
    texts = {
        label: key[1:].removesuffix(f" {digest}>") if (digest := object_digest(key)) else key
        for label, key in meanings.items()
    }
    return [f"{label} = {texts[label]}" if len(texts[label]) <= 60 else label for label in design.swept[name]]


def _cases(design: StudyDesign) -> Table | None:
    if not design.cases:
        return None
    columns = [
        Column(name, list(map(value_label, values[:MOST_ROWS])), numeric=all(map(is_number, values)))
        for name, values in ({"case": design.swept["case"]} | design.cases).items()
    ]
    return Table(columns, 1, f"The first {MOST_ROWS:,} cases." if len(design.swept["case"]) > MOST_ROWS else "")


def _design(design: StudyDesign, census: Census, summary: xr.Dataset) -> list[tuple[str, str]]:
    estimators: dict[str, EstimatorRecord] = {}
    for entry in design.estimators:
        estimators.setdefault(entry.name, entry)
    shared = _shared_options(design)
    pairs = [
        ("Process", design.process),
        ("Prepared by", design.prepare or ""),
        *((f"Swept: {name}", listing(_values(design, name), most=40)) for name in design.swept),
        ("Fixed", _options(design.fixed)),
        ("Targets", listing(design.targets or (), most=40)),
        ("Tests", null_text(summary)),
        ("All estimators", _options(shared)),
        *((f"Estimator: {name}", _estimator(entry, shared)) for name, entry in estimators.items()),
        ("Replicates", design.replicates_text()),
        ("Seed", "" if design.seed is None else f"{design.seed}, with {design.streams} streams"),
        ("Estimates", ", ".join(f"{census.total(code):,} {STATUS_NAMES[code]}" for code in (OK, FAILED))),
    ]
    return [(name, text) for name, text in pairs if text]


def _table(summary: xr.Dataset, measures: list[str]) -> Table:
    table = summary_table(summary.assign_attrs(measures=measures), MOST_ROWS)
    if len(table.columns[0].cells) == MOST_ROWS:
        return table._replace(caption=f"{table.caption}. The first {MOST_ROWS:,} rows; gcomp summarize gives all.")
    return table


def _messages(census: Census, *, replayable: bool) -> Table | None:
    kinds = census.kinds
    columns = [
        Column("kind", ["failure" if kind.failed else "warning" for kind in kinds], numeric=False),
        Column("estimator", [kind.estimator for kind in kinds], numeric=False),
        Column("count", [f"{kind.count:,}" for kind in kinds]),
        Column("first message", [kind.message for kind in kinds], numeric=False),
        Column("options for gcomp replay", [replay_options(kind) for kind in kinds], numeric=False),
    ]
    return Table(columns if replayable else columns[:-1], 2) if kinds else None


def _notes(census: Census) -> Table | None:
    titles = ("estimator", "note")
    columns = [Column(title, [key[i] for key in census.notes], numeric=False) for i, title in enumerate(titles)]
    counts = Column("estimates", [f"{count:,}" for count in census.notes.values()])
    caption = "What the built-in estimators noted about their fits. These are not failures."
    return Table([*columns, counts], 2, caption) if census.notes else None


def _pictures(rows: Selection, summary: xr.Dataset, leading: xr.Dataset) -> list[Picture]:
    wanted: list[tuple[Kind | None, str]] = [(None, name) for name in in_order_for_figures(leading)[:_MOST_FIGURES]]
    wanted += [("distribution", "mean"), ("p-values", needed_measure("p-values", rows))]
    wanted += [(None, "failure_rate")] if summary["n_failed"].any() else []
    drawable = [(kind, name) for kind, name in wanted if name in summary and (abs(summary[name]) < float("inf")).any()]
    makers = [
        partial(draw, kind, rows, summary.assign_attrs(measures=[name]), Judging(), name)
        for kind, name in dict.fromkeys(drawable)
    ]
    return pictures(makers)


def report(store: PathLike, out: PathLike | None = None) -> Path:
    """Write a store's design, figures, tables, failures and versions as one self-contained HTML page.

    Parameters
    ----------
    store
        The store's path.
    out
        The page; by default ``NAME.html`` beside the store.

    Examples
    --------
    >>> harness.report(store, "means.html").name
    'means.html'
    """
    rows = select(store)
    opened = Store.open(locate(store)[0])
    design = opened.design
    path = Path(out or opened.path.with_suffix(".html"))
    check_suffix(path, ".html", ".htm")
    census = take_census(opened)
    summary = summarize_rows(rows, "all", Judging(), repeat_stored=False)
    headline = leading(rows, lambda names: summary.assign_attrs(measures=names))
    further = [name for name in summary.attrs["measures"] if name not in (*headline.attrs["measures"], *_SPLIT)]
    published = beside_published(summary) if is_from_paper(design) else None
    truths_differ = bool((abs(summary["estimand_change"]) > 1e-9).any())
    failed = census.total(FAILED)
    failures = [f"{failed:,} estimates failed, and are left out of the measures."] if failed else []
    page = render(
        "study.html",
        title=design.name,
        description=design.description,
        warnings=[
            *summary.attrs["notices"],
            *failures,
            *(message.text for message in stored_history(opened.attributes)),
        ],
        calibrated=opening(rows),
        design=_design(design, census, summary),
        cases=_cases(design),
        scenario=opened.attributes["scenario"],
        pictures=_pictures(rows, summary, headline),
        headline=_table(summary, headline.attrs["measures"]),
        further=_table(summary, further),
        published=None if published is None else published_table(published),
        verdict=None if published is None else verdict(published),
        citation=CITATION,
        split=_table(summary, ["bias", *_SPLIT]) if truths_differ or published is not None else None,
        messages=_messages(census, replayable=design.seed is not None),
        notes=_notes(census),
        versions=opened.attributes["versions"],
    )
    return write_text(path, page)


def report_each(stores: list[Path]) -> None:
    for store in stores:
        inform(f"Writing {store.with_suffix('.html')}")
        report(store)
