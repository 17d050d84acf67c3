"""Write the HTML report of a simulation study, from its store alone.

The page gives the study's design, figures and tables of the performance measures, and the failures and warnings. A
calibrated study's opens with advice on which estimator to use, and one of the paper's is compared with the published
values. This module makes those parts, and `templates/study.html` arranges them.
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
from harness.reports.page import render
from harness.reports.terminal import replay_options
from harness.store.design import EstimatorRecord, StudyDesign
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
from harness.tables.summaries import published_table, summary_table
from harness.values import is_number, object_digest, value_label
from scenarios.bundled import CITATION

_MOST_ROWS = 2_000  # in a table
_MOST_FIGURES = 6  # of measures
_MOST_HISTOGRAMS = 2  # of extras
_PARTS_OF_BIAS = ["estimand_change", "analysed_bias"]


def _options_text(values: dict[str, object]) -> str:
    return ", ".join(f"{name} = {value_label(value)}" for name, value in values.items())


def _shared_options(design: StudyDesign) -> dict[str, object]:
    """Return the fixed options that all the estimators have alike, or nothing if all are variants of one."""
    first, *others = design.estimators
    fixed = {name: value for name, value in first.options.items() if name not in first.swept}
    if all(entry.name == first.name for entry in others):
        return {}
    return {
        name: value for name, value in fixed.items() if all((name, value) in each.options.items() for each in others)
    }


def _estimator_text(entry: EstimatorRecord, shared: dict[str, object], design: StudyDesign) -> str:
    """Describe an estimator by any function of the user's, its methods, its unshared options, and any score."""
    methods = dict.fromkeys(each.method for each in design.estimators if each.name == entry.name and each.method)
    fixed = _options_text({name: value for name, value in entry.options.items() if name not in {*entry.swept, *shared}})
    swept = listing(f"{name} swept" for name in entry.swept)
    several = f"one call gives {listing(methods, most=40)}" if methods else ""
    score = entry.score and f"scored by {entry.score}"
    return "; ".join(filter(None, [entry.function, several, fixed, swept, score])) or "no options of its own"


def _swept_value_texts(design: StudyDesign, name: str) -> list[str]:
    """Return each value of a swept parameter as text.

    A value that is a label comes with what it stands for, if that is short: a plain value, or an object's name.
    """
    meanings = (design.choices or {}).get(name)
    if meanings is None:
        return list(map(value_label, design.swept[name]))
    texts = {}
    for label, key in meanings.items():
        digest = object_digest(key)  # an object is recorded as "<name digest>"
        texts[label] = key[1:].removesuffix(f" {digest}>") if digest else key
    return [f"{label} = {texts[label]}" if len(texts[label]) <= 60 else label for label in design.swept[name]]


def _cases_table(design: StudyDesign) -> Table | None:
    """Return the table of each case's parameters, or None if the design has no cases."""
    if not design.cases:
        return None
    columns = [
        Column(name, list(map(value_label, values[:_MOST_ROWS])), numeric=all(map(is_number, values)))
        for name, values in ({"case": design.swept["case"]} | design.cases).items()
    ]
    caption = f"The first {_MOST_ROWS:,} cases." if len(design.swept["case"]) > _MOST_ROWS else ""
    return Table(columns, keys=1, caption=caption)


def _design_lines(design: StudyDesign, tally: StoreTally, summary: xr.Dataset) -> list[tuple[str, str]]:
    """Return a heading and a text for each line that describes the design. Lines with nothing to say are left out."""
    estimators: dict[str, EstimatorRecord] = {}
    for entry in design.estimators:
        estimators.setdefault(entry.name, entry)
    shared = _shared_options(design)
    pairs = [
        ("Process", design.process),
        ("Prepared by", design.prepare or ""),
        *((f"Swept: {name}", listing(_swept_value_texts(design, name), most=40)) for name in design.swept),
        ("Fixed", _options_text(design.fixed)),
        ("Targets", listing(design.targets or (), most=40)),
        ("Tests", ", ".join(filter(None, [null_text(summary), f"alpha {design.alpha:g}" if design.alpha else ""]))),
        ("All estimators", _options_text(shared)),
        *((f"Estimator: {name}", _estimator_text(entry, shared, design)) for name, entry in estimators.items()),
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


def _messages_table(tally: StoreTally, *, replayable: bool) -> Table | None:
    """Return the table of each kind of failure and warning, or None if there were none.

    If the study is `replayable`, as an imported one is not, a last column says how to see each again.
    """
    kinds = tally.message_groups
    columns = [
        Column("kind", ["failure" if kind.failed else "warning" for kind in kinds], numeric=False),
        Column("estimator", [kind.estimator for kind in kinds], numeric=False),
        Column("count", [f"{kind.count:,}" for kind in kinds]),
        Column("first message", [kind.message for kind in kinds], numeric=False),
        Column("options for gcomp replay", [replay_options(kind) for kind in kinds], numeric=False),
    ]
    return Table(columns if replayable else columns[:-1], keys=2) if kinds else None


def _notes_table(tally: StoreTally) -> Table | None:
    """Return the table of how often each built-in estimator made each note on a fit, or None if none made any."""
    if not tally.notes:
        return None
    columns = [
        Column("estimator", [estimator for estimator, _ in tally.notes], numeric=False),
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
    folder = locate_undamaged(store)
    rows = select(folder)
    opened = Store.open(folder)
    design = opened.design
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
        design=_design_lines(design, tally, summary),
        cases=_cases_table(design),
        scenario=opened.attributes["scenario"],
        pictures=_pictures(rows, summary, headline),
        headline=_measures_table(headline, headline.attrs["measures"]),
        other_measures=_measures_table(summary, others),
        published=None if published is None else published_table(published),
        agreement=None if published is None else agreement_text(published),
        citation=CITATION,
        split=_measures_table(summary, ["bias", *_PARTS_OF_BIAS]) if truths_differ or published is not None else None,
        messages=_messages_table(tally, replayable=design.seed is not None),
        notes=_notes_table(tally),
        versions=opened.attributes["versions"],
    )
    return write_text(path, page)


def report_each(stores: list[Path]) -> None:
    """Write the report of each store beside it, and tell the user of each."""
    for store in stores:
        inform(f"Writing {store.with_suffix('.html')}")
        report(store)
