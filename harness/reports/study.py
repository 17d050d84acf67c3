"""The report of a simulation study, made from its store alone."""

from pathlib import Path

import xarray as xr

from estimators.errors import listing
from harness.data.write import check_suffix
from harness.figures.plot import Kind, draw
from harness.files import PathLike, write_text
from harness.reports.page import Picture, picture, render
from harness.store.census import Census, take_census
from harness.store.disk import Store
from harness.store.layout import FAILED, OK, STATUS_NAMES, Layout, value_label
from harness.summary.display import HEADLINE_MEASURES, Column, Table, published_table, summary_table
from harness.summary.inputs import Choices
from harness.summary.published import beside_published, is_from_paper, verdict
from harness.summary.selection import select
from harness.summary.summarize import summarize
from harness.summary.wrap_up import replay_options
from scenarios.bundled import CITATION

MOST_ROWS = 2_000


_SPLIT = ["estimand_change", "analysed_bias"]


def _options(values: dict[str, object]) -> str:
    return ", ".join(f"{name} = {value_label(value)}" for name, value in values.items())


def _design(layout: Layout, census: Census) -> list[tuple[str, str]]:
    rule = layout.precision
    estimators = {entry.name: entry for entry in reversed(layout.estimators)}
    pairs = [
        ("Process", layout.process),
        *((f"Swept: {name}", listing(map(value_label, values), most=40)) for name, values in layout.swept.items()),
        ("Fixed", _options(layout.fixed)),
        *(
            (
                f"Estimator: {name}",
                "; ".join(
                    filter(
                        None,
                        [
                            e.function,
                            _options({k: v for k, v in e.options.items() if k not in e.swept}),
                            listing(f"{k} swept" for k in e.swept),
                        ],
                    )
                )
                or "no options",
            )
            for name in dict.fromkeys(entry.name for entry in layout.estimators)
            for e in [estimators[name]]
        ),
        (
            "Replicates",
            f"{rule['min']:,} to {rule['max']:,}, until the Monte Carlo SE of {rule['measure']} is at most "
            f"{rule['mcse']:g}"
            if rule
            else f"{layout.replicates:,}",
        ),
        ("Seed", "" if layout.seed is None else f"{layout.seed}, with {layout.streams} streams"),
        ("Estimates", ", ".join(f"{census.total(code):,} {STATUS_NAMES[code]}" for code in (OK, FAILED))),
    ]
    return [(name, text) for name, text in pairs if text]


def _table(summary: xr.Dataset, measures: list[str]) -> Table:
    table = summary_table(summary.assign_attrs(measures=measures), MOST_ROWS)
    if len(table.columns[0].cells) == MOST_ROWS:
        return table._replace(caption=f"{table.caption}. The first {MOST_ROWS:,} rows; gcomp summarize gives all.")
    return table


def _messages(census: Census, replayable: bool) -> Table | None:
    kinds = census.kinds
    columns = [
        Column("kind", ["failure" if kind.failed else "warning" for kind in kinds], False),
        Column("estimator", [kind.estimator for kind in kinds], False),
        Column("count", [f"{kind.count:,}" for kind in kinds]),
        Column("first message", [kind.message for kind in kinds], False),
        Column("options for gcomp replay", [replay_options(kind) for kind in kinds], False),
    ]
    return Table(columns if replayable else columns[:-1], 2) if kinds else None


def _notes(census: Census) -> Table | None:
    columns = [Column(title, [key[i] for key in census.notes], False) for i, title in enumerate(("estimator", "note"))]
    counts = Column("estimates", [f"{count:,}" for count in census.notes.values()])
    return (
        Table([*columns, counts], 2, "What the built-in estimators noted about their fits. These are not failures.")
        if census.notes
        else None
    )


def _pictures(data: xr.Dataset, summary: xr.Dataset) -> list[Picture]:
    wanted: list[tuple[Kind | None, str]] = [
        (None, "rmse"),
        (None, "bias"),
        (None, "coverage"),
        ("distribution", "mean"),
    ]
    wanted += [(None, "failure_rate")] if summary["n_failed"].any() else []
    drawable = [(kind, name) for kind, name in wanted if (abs(summary[name]) < float("inf")).any()]
    return [
        picture(draw(kind, data, summary.assign_attrs(measures=[name]), Choices(), name)) for kind, name in drawable
    ]


def report(store: PathLike, out: PathLike | None = None) -> Path:
    """Write a store's design, figures, tables, failures and versions as one self-contained HTML page.

    Parameters
    ----------
    store
        The store's path.
    out
        The page; by default ``NAME.html`` beside the store.
    """
    opened = Store.open(store)
    layout, path = opened.layout, Path(out or opened.path.with_suffix(".html"))
    check_suffix(path, ".html", ".htm")
    data, census = select(opened.path), take_census(opened)
    summary = summarize(data)
    further = [name for name in summary.attrs["measures"] if name not in (*HEADLINE_MEASURES, *_SPLIT)]
    published = beside_published(summary) if is_from_paper(layout) else None
    truths_differ = bool((abs(summary["estimand_change"]) > 1e-9).any())
    failures = [f"{census.total(FAILED):,} estimates failed, and are left out of the measures."] * bool(
        census.total(FAILED)
    )
    page = render(
        "study.html",
        title=layout.name,
        description=layout.description,
        notices=[*summary.attrs["notices"], *failures, *opened.attributes["history"]],
        design=_design(layout, census),
        scenario=opened.attributes["scenario"],
        pictures=_pictures(data, summary),
        headline=_table(summary, list(HEADLINE_MEASURES)),
        further=_table(summary, further),
        published=None if published is None else published_table(published),
        verdict=None if published is None else verdict(published),
        citation=CITATION,
        split=_table(summary, ["bias", *_SPLIT]) if truths_differ or published is not None else None,
        messages=_messages(census, layout.seed is not None),
        notes=_notes(census),
        versions=opened.attributes["versions"],
    )
    return write_text(path, page)
