"""Write the HTML report of a simulation study, from its store alone.

The page gives the study's design, figures and tables of the performance measures, the failures and warnings, and a
description for a paper. A calibrated study's opens with advice on which estimator to use, and one of the paper's is
compared with the published values. This module makes those parts, and `templates/study.html` arranges them.
"""

from functools import partial
from pathlib import Path

import xarray as xr

from estimators.support.errors import listing
from estimators.support.messages import inform
from harness.calibration.report import opening_sections
from harness.figures.plot import draw, in_order_for_figures, needed_measure
from harness.figures.rendering import Picture, pictures
from harness.files.paths import PathLike, write_text
from harness.files.write import check_suffix
from harness.options import Drawing, Judging, Kind
from harness.reports import design as phrases
from harness.reports.description.ademp import Description
from harness.reports.page import render
from harness.reports.terminal import replay_options
from harness.store.format import FAILED, OK, STATUS_NAMES
from harness.store.location import locate_undamaged
from harness.store.messages import stored_history
from harness.store.reading import Store
from harness.store.selection import Selection
from harness.store.tally import StoreTally, tally_store
from harness.summary.catalogue import known_measures
from harness.summary.leading_measures import summarize_leading
from harness.summary.published import agreement_text, is_from_paper, merge_with_published
from harness.summary.selection import select
from harness.summary.summarize import summarize_rows
from harness.summary.warnings import annotate_and_warn
from harness.tables.captions import null_text
from harness.tables.cells import Column, Table
from harness.tables.labels import Labels
from harness.tables.summaries import published_table, summary_table
from scenarios.bundled import CITATION

_MOST_ROWS = 2_000  # in a table
_MOST_FIGURES = 6  # of measures
_MOST_HISTOGRAMS = 2  # of extras
_PARTS_OF_BIAS = ["estimand_change", "analysed_bias"]


def _design_lines(labels: Labels, tally: StoreTally, summary: xr.Dataset) -> list[tuple[str, str]]:
    """Return a heading and a text for each line that describes the design. Lines with nothing to say are left out."""
    design = labels.design
    shared = phrases.shared_options(design)
    pairs = [("Process", design.process), ("Prepared by", design.prepare or "")]
    for name in design.swept:
        pairs.append((f"Swept: {phrases.with_name(labels.name(name), name)}", phrases.swept_values_text(name, labels)))
    pairs += [
        ("Fixed", phrases.equations(design.fixed, labels)),
        ("Targets", listing((labels.value("target", each) for each in design.targets or ()), phrases.MOST_LISTED)),
        ("Tests", ", ".join(filter(None, [null_text(summary), f"alpha {design.alpha:g}" if design.alpha else ""]))),
        ("All estimators", phrases.equations(shared, labels)),
    ]
    for name, variants in phrases.estimators_by_name(design).items():
        text = phrases.estimator_text(variants, shared, labels) or "no options of its own"
        pairs.append((f"Estimator: {phrases.with_name(labels.given.get(name, name), name)}", text))
    pairs += [
        ("Reference", labels.estimator(design.reference or "")),
        ("Replicates", design.replicates_text()),
        ("Seed", "" if design.seed is None else f"{design.seed}, with {design.streams} streams"),
        ("Estimates", ", ".join(f"{tally.total(code):,} {STATUS_NAMES[code]}" for code in (OK, FAILED))),
    ]
    return [(name, text) for name, text in pairs if text]


def _measures_table(summary: xr.Dataset, measures: list[str]) -> Table:
    """Return the table of these measures. If it reaches the limit on rows, its caption says so."""
    table = summary_table(summary.assign_attrs(measures=measures), _MOST_ROWS)
    if len(table.columns[0].cells) == _MOST_ROWS:
        return table._replace(caption=f"{table.caption}. The first {_MOST_ROWS:,} rows; gcomp summarize gives all.")
    return table


def _messages_table(tally: StoreTally, labels: Labels, *, replayable: bool) -> Table | None:
    """Return the table of each kind of failure and warning, or None if there were none.

    If the study is `replayable`, as an imported one is not, a last column says how to see each again.
    """
    kinds = tally.message_groups
    columns = [
        Column("kind", ["failure" if kind.failed else "warning" for kind in kinds], numeric=False),
        Column("estimator", [labels.estimator(kind.estimator) for kind in kinds], numeric=False),
        Column("count", [f"{kind.count:,}" for kind in kinds]),
        Column("first message", [kind.message for kind in kinds], numeric=False),
        Column("options for gcomp replay", [replay_options(kind) for kind in kinds], numeric=False),
    ]
    return Table(columns if replayable else columns[:-1], keys=2) if kinds else None


def _notes_table(tally: StoreTally, labels: Labels) -> Table | None:
    """Return the table of how often each built-in estimator made each note on a fit, or None if none made any."""
    if not tally.notes:
        return None
    columns = [
        Column("estimator", [labels.estimator(estimator) for estimator, _ in tally.notes], numeric=False),
        Column("note", [phrase for _, phrase in tally.notes], numeric=False),
        Column("estimates", [f"{count:,}" for count in tally.notes.values()]),
    ]
    caption = "What the built-in estimators noted about their fits. These are not failures."
    return Table(columns, keys=2, caption=caption)


def _pictures(rows: Selection, summary: xr.Dataset, leading: xr.Dataset) -> list[Picture]:
    """Draw the report's figures, leaving out any that has nothing to show.

    There is one for each of the first few leading measures, and a histogram of the extras that the scenario's own
    choice of those is about. Then come the distribution of the estimates, that of the p-values, and the failure rate.
    """
    known = known_measures(rows)
    extras = [known[name].extra for name in rows.design.measures or () if name in known and known[name].extra]
    extras = [name for name in dict.fromkeys(extras) if not _is_yes_or_no(rows, name)]
    # Each is a kind of figure, or None for the default kind, with the measure that it needs and a summary that has it.
    wanted: list[tuple[Kind | None, str, xr.Dataset]] = []
    wanted += [(None, name, leading) for name in in_order_for_figures(leading)[:_MOST_FIGURES]]
    wanted += [("histogram", f"mean_{name}", summary) for name in extras[:_MOST_HISTOGRAMS]]
    wanted += [("distribution", "mean", summary), ("p-values", needed_measure("p-values", rows), summary)]
    if summary["n_failed"].any() and "failure_rate" not in leading.attrs["measures"][:_MOST_FIGURES]:
        wanted += [(None, "failure_rate", summary)]
    makers = [
        partial(draw, Drawing(kind), rows, source.assign_attrs(measures=[name]), Judging(), name)
        for kind, name, source in wanted
        if name in source and (abs(source[name]) < float("inf")).any()
    ]
    return pictures(makers)


def _is_yes_or_no(rows: Selection, extra: str) -> bool:
    """Return whether an extra has only the values 0 and 1 in the first row, so that its mean says all."""
    values = rows.rows(slice(1)).cut(replicate=slice(1_000)).read(extra)
    return bool((values.isin([0, 1]) | values.isnull()).all() and values.notnull().any())


def report(store: PathLike, out: PathLike | None = None) -> Path:
    """Write a store's design, figures, tables, failures, description and versions as one self-contained HTML page.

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
    folder = locate_undamaged(store)
    rows = select(folder)
    opened = Store.open(folder)
    design = opened.design
    labels = Labels(design)
    path = Path(out or opened.path.with_suffix(".html"))
    check_suffix(path, ".html", ".htm")
    tally = tally_store(opened)
    summary = summarize_rows(rows, "all", Judging(), repeat_stored=False)
    headline = summarize_leading(rows, Judging(), computed=summary)
    if "notices" not in headline.attrs:  # it has measures that "all" lacks
        headline = annotate_and_warn(headline, rows, Judging(), repeat_stored=False, given=summary.attrs["notices"])
    shown = [] if "over" in headline.attrs else headline.attrs["measures"]
    others = [name for name in summary.attrs["measures"] if name not in (*shown, *_PARTS_OF_BIAS)]
    published = merge_with_published(summary) if is_from_paper(design) else None
    truths_differ = bool((abs(summary["estimand_change"]) > 1e-9).any())
    failed = tally.total(FAILED)
    failures = [f"{failed:,} estimates failed, and are left out of the measures of estimates."] if failed else []
    page = render(
        "study.html",
        title=design.name,
        description=design.description,
        warnings=[
            *dict.fromkeys([*summary.attrs["notices"], *headline.attrs["notices"]]),
            *failures,
            *(message.text for message in stored_history(opened.attributes)),
        ],
        calibrated=opening_sections(rows),
        design=_design_lines(labels, tally, summary),
        cases=phrases.cases_table(labels, _MOST_ROWS),
        scenario=opened.attributes["scenario"],
        pictures=_pictures(rows, summary, headline),
        headline=_measures_table(headline, headline.attrs["measures"]),
        other_measures=_measures_table(summary, others),
        published=None if published is None else published_table(published, labels),
        agreement=None if published is None else agreement_text(published),
        citation=CITATION,
        split=_measures_table(summary, ["bias", *_PARTS_OF_BIAS]) if truths_differ or published is not None else None,
        messages=_messages_table(tally, labels, replayable=design.seed is not None),
        notes=_notes_table(tally, labels),
        ademp=Description(rows, headline, tally).blocks(),
        versions=opened.attributes["versions"],
    )
    return write_text(path, page)


def report_each(stores: list[Path]) -> None:
    """Write the report of each store beside it, and tell the user of each."""
    for store in stores:
        inform(f"Writing {store.with_suffix('.html')}")
        report(store)
