"""The reports of a study that are printed in the terminal: that at the end of a run, and that of `gcomp status`.

`width` and `height` are the terminal's size in characters. A *kind* of failure or warning is a set of messages that
differ only in their numbers, as counted by the store's tally.
"""

import shlex
import textwrap
from pathlib import Path

import pandas as pd
import xarray as xr

from estimators.support.errors import counted
from harness.calibration.advice import MOST_SETTINGS_IN_WORDS, answer_paragraphs, suggested_command
from harness.calibration.ranking import Ranking
from harness.calibration.tables import estimators_table, suggested_table
from harness.files.paths import PathLike
from harness.options import Judging
from harness.store.format import FAILED, OK, PENDING, STATUS_NAMES
from harness.store.location import open_undamaged
from harness.store.lock import current_writer
from harness.store.messages import stored_warnings
from harness.store.reading import Store
from harness.store.selection import Selection
from harness.store.tally import MessageGroup, StoreTally, tally_store
from harness.summary.published import agreement_text, is_from_paper, merge_with_published
from harness.summary.selection import select
from harness.summary.summarize import summarize_rows
from harness.tables.cells import Column, Table
from harness.tables.formats import printable, to_terminal
from harness.tables.labels import Labels
from harness.tables.overview import Overview
from harness.tables.summaries import summary_table


def _wrapped(text: str, width: int, indent: str = "") -> list[str]:
    """Return text as lines that fit the width, with a hanging indent. No word is broken."""
    wrapper = textwrap.TextWrapper(width, indent, indent + "  ", break_long_words=False, break_on_hyphens=False)
    return wrapper.wrap(printable(text))


def replay_options(kind: MessageGroup) -> str:
    """Return the options of `gcomp replay` that reach the first replicate with this kind of message."""
    words = [word for name, value in kind.setting.items() for word in ("--where", f"{name}={value}")]
    return shlex.join([*words, "--replicate", str(kind.replicate), "--estimator", kind.estimator])


def _message_lines(tally: StoreTally, width: int, *, failed: bool, most: int) -> list[str]:
    """Return a heading and the `most` commonest kinds of failure, or of warning if not `failed`.

    Each comes with its count and the options that replay it. There are no lines if there are no such messages.
    """
    kinds = [kind for kind in tally.message_groups if kind.failed == failed]
    lines = []
    for kind in kinds[:most]:
        lines += _wrapped(f"{kind.count:,} × {kind.estimator}: {kind.message}", width, "  ")
        lines.append(f"    first at: {printable(replay_options(kind))}")
    if len(kinds) > most:
        lines.append(f"  and {counted(len(kinds) - most, 'other kind')}")
    return ["Failures" if failed else "Warnings", *lines] if kinds else []


def status_text(path: PathLike, width: int) -> str:
    """Return what `gcomp status` prints: progress, each estimator's counts, and the failures, warnings and notes."""
    store = open_undamaged(path)
    tally = tally_store(store)
    writer = current_writer(store.path)
    finished = tally.total(OK) + tally.total(FAILED)
    pending = tally.total(PENDING)
    if writer:
        state = f"being written by {writer}"
    elif pending:
        state = "stopped: run it again to go on"
    else:
        state = "complete"
    bound = "at most " if store.design.precision and pending else ""  # a precision rule may stop early
    heading = f"{store.design.name}: {finished:,} of {bound}{finished + pending:,} estimates finished; {state}"
    label = Labels(store.design).estimator
    columns = [Column("estimator", [label(entry.label) for entry in store.design.estimators], numeric=False)]
    for code in (OK, FAILED, PENDING):
        columns.append(Column(STATUS_NAMES[code], [f"{n:,}" for n in tally.counts[:, code]]))
    counts = [f"{n:,} × {name}: {phrase}" for (name, phrase), n in tally.notes.items()]
    notes = [line for text in counts for line in _wrapped(text, width, "  ")]
    sections = [_message_lines(tally, width, failed=failed, most=20) for failed in (True, False)]
    sections.append(["Notes", *notes] if notes else [])
    stored = [line for message in stored_warnings(store.attributes) for line in _wrapped(message.text, width, "  ")]
    sections.append(["Warnings about the study", *stored] if stored else [])
    if tally.message_groups and store.design.seed is not None:
        sections.append(["To see one again: gcomp replay SCENARIO, with the options after 'first at'."])
    table = to_terminal(Table(columns, keys=1, caption=heading), width)
    return "\n\n".join([table, *("\n".join(lines) for lines in sections if lines)])


def _advice_text(rows: Selection, width: int) -> str:
    """Return a calibrated study's ranking of the estimators, its advice, and any command for the suggested estimate."""
    ranking = Ranking(rows)
    tables = [
        estimators_table(ranking),
        suggested_table(ranking) if len(ranking.ranked_settings) > MOST_SETTINGS_IN_WORDS else None,
    ]
    blocks = [to_terminal(table, width) for table in tables if table]
    blocks.append("\n".join(line for paragraph in answer_paragraphs(ranking) for line in _wrapped(paragraph, width)))
    command = suggested_command(ranking)
    if command:
        blocks.append(f"For the suggested estimate:\n  {printable(command)}")
    return "\n\n".join(blocks)


def _measures_text(summary: xr.Dataset, width: int, height: int, studies: int) -> str:
    """Return a summary's full table if it fits this study's share of the terminal, and otherwise the overview.

    `studies` is how many share the terminal. A study with one setting and target always gets its full table.
    """
    settings = int(((summary["n"] + summary["n_failed"]) > 0).any("estimator").sum())
    text = to_terminal(summary_table(summary), width) if summary["n"].size < height else ""  # else it cannot fit
    fits = 0 < len(text.splitlines()) <= height // studies - 5
    if settings > 1 and not fits:
        return Overview(summary).text(width, height // studies)
    return text or to_terminal(summary_table(summary), width)


def end_of_run_text(stores: list[Path], width: int, height: int, *, reported: bool) -> str:
    """Return the text that ends a run of the studies in these stores.

    Each study has its leading measures, or its advice if it is calibrated, and its commonest failures and warnings.
    Then come the agreement with any published values, the files that were written, and the commands that show more.
    `reported` says whether HTML reports were written.
    """
    blocks = []
    published = []
    for path in stores:
        rows = select(path)
        if rows.design.calibration:
            lines = [_advice_text(rows, width)]
        else:
            summary = summarize_rows(rows, None, Judging(), repeat_stored=False)
            lines = [_measures_text(summary, width, height, len(stores))]
        store = Store.open(path)
        if store.has_values("message"):
            tally = tally_store(store)
            lines += _message_lines(tally, width, failed=True, most=3)
            lines += _message_lines(tally, width, failed=False, most=2)
        blocks.append("\n".join(lines))
        if is_from_paper(rows.design):
            published.append(merge_with_published(summary))
    if published:
        blocks.append("\n".join(_wrapped(agreement_text(pd.concat(published)), width)))
    files = [f"{'Stores: ' if len(stores) > 1 else 'Store:  '} {stores[0]}"]
    files += [f"         {path}" for path in stores[1:]]
    if reported:
        files.append(
            f"Report:  {stores[0].with_suffix('.html')}"
            + (", and one beside each other store" if len(stores) > 1 else "")
        )
    files.append(f"More:    gcomp summarize {shlex.quote(str(stores[0]))}")
    if published:
        files.append(f"         gcomp published {shlex.quote(str(stores[0].parent))}")
    return "\n\n".join([*blocks, "\n".join(files)])
