"""Write a study's description under the ADEMP headings: the function behind `gcomp describe`.

The headings are aims, data-generating mechanisms, estimands, methods and performance measures (Morris, White and
Crowther 2019). Every statement comes from the store. What only the author knows is left as a prompt.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import xarray as xr

from estimators.support.errors import counted, listing
from estimators.support.options import check
from harness.files.paths import PathLike
from harness.options import Judging
from harness.reports import design as phrases
from harness.reports.description import formulas, outcomes
from harness.reports.description.markup import (
    Block,
    Phrase,
    as_latex,
    as_markdown,
    heading,
    paragraph,
    prompt,
    quotations,
)
from harness.store.design import coordinate
from harness.store.format import IMPORTED
from harness.store.location import locate_undamaged
from harness.store.messages import stored_history, stored_warnings
from harness.store.reading import Store
from harness.store.selection import Selection
from harness.store.tally import StoreTally, tally_store
from harness.summary.catalogue import OF_DECISIONS, OF_INTERVALS, known_measures
from harness.summary.frames import to_frame
from harness.summary.selection import select
from harness.summary.summarize import summarize_rows
from harness.tables.captions import null_text
from harness.tables.labels import Labels

_MOST_CASES = 80  # in the table of cases
_MOST_METHODS = 40
_MOST_LEFT_OUT = 4  # combinations that are named
_SOURCE = (
    "Morris TP, White IR, Crowther MJ (2019). Using simulation studies to evaluate statistical methods. Statistics in "
    "Medicine 38:2074–2102."
)


class Description:
    """The description of a store's study. `summary` has its leading measures, at all its `rows`."""

    def __init__(self, rows: Selection, summary: xr.Dataset, tally: StoreTally) -> None:
        self.rows = rows
        self.summary = summary
        self.tally = tally
        self.design = rows.design
        self.labels = Labels(rows.design)
        self.attributes: Mapping[str, Any] = rows.data.attrs
        self.is_imported = rows.design.process_digest == IMPORTED
        self._quoted: dict[str, str] = {}  # the subject of each docstring that has been quoted

    def blocks(self) -> list[Block]:
        """Return all the sections, each with its heading."""
        sections = {
            "Aims": [
                paragraph(_sentence(self.design.description), prompt("state the question that the study answers."))
            ],
            "Data-generating mechanisms": [*self._process(), *self._parameters()],
            "Estimands": self._estimands(),
            "Methods": self._methods(),
            "Performance measures": self._measures(),
            "Number of replicates": outcomes.replicates_and_precision(self.summary),
            "Failures": outcomes.failures(self.tally, self.summary),
            "Software": self._software(),
            "Reference": [paragraph("The headings follow", _SOURCE)],
        }
        return [block for title, blocks in sections.items() for block in (heading(title), *blocks)]

    def _quote(self, role: str, subject: str, *opening: str | Phrase) -> list[Block]:
        """Return a paragraph on some code, followed by its docstring. Without one, the author is asked for words."""
        docstring = self.attributes.get("descriptions", {}).get(role)
        if not docstring:
            return [paragraph(*opening, prompt(f"describe {subject}. The store has no docstring of it."))]
        if docstring in self._quoted:
            return [paragraph(*opening, f"Its documentation is that of {self._quoted[docstring]}.")]
        self._quoted[docstring] = subject
        return [paragraph(*opening, "Its documentation reads:"), *quotations(docstring)]

    def _process(self) -> list[Block]:
        """Return the paragraphs on the code that makes the data."""
        design = self.design
        if self.is_imported:
            return [paragraph("The results were imported from a table.", prompt("say how the data were generated."))]
        blocks = []
        if "process" not in (design.choices or {}):
            blocks += self._quote("process", "the process", f"Each data set is made by the process {design.process}.")
        real = design.calibration
        if real:
            fitted = f"It was fitted to real data of {real['n']:,} rows in {real['n_clusters']:,} clusters."
            blocks.append(paragraph(fitted, prompt("name those data, and say who may see them.")))
        if design.prepare:
            opening = f"The function {design.prepare} runs beforehand, and the replicates share its result."
            blocks += self._quote("prepare", "that preparation", opening)
        for name, meanings in (design.choices or {}).items():
            for label, key in list(meanings.items())[:_MOST_METHODS]:
                if f"choice {name}={label}" in self.attributes.get("descriptions", {}) or name == "process":
                    subject = self.labels.equation(name, label)
                    opening = f"With {subject}, that is {phrases.meaning_of(key)}."
                    blocks += self._quote(f"choice {name}={label}", subject, opening)
        files = [
            name for name in (*(design.files or ()), *self.attributes.get("unlisted_files", ())) if name[-1] != "/"
        ]
        return blocks + [paragraph(f"The code reads {listing(files)}.")] * bool(files)

    def _parameters(self) -> list[Block]:
        """Return the paragraphs on the settings, and on their random numbers."""
        design = self.design
        labels = self.labels
        present = outcomes.settings_of(self.summary, to_frame(self.summary))
        settings = len(present)
        crossed = math.prod(design.grid)
        opening = f"There {'is' if settings == 1 else 'are'} {counted(settings, 'setting')}"
        if settings < crossed:
            opening += f", out of {crossed:,} combinations"
            if crossed - settings <= _MOST_LEFT_OUT:
                values = (coordinate(each).tolist() for each in design.swept.values())
                left_out = set(itertools.product(*values)) - present
                opening += f". There is none {outcomes.settings_in_words(self.summary, left_out)}"
        elif len(design.swept) > 1:
            opening += ", in a full factorial design"
        blocks = [paragraph(f"{opening}.", "What is varied is:" * bool(design.swept))]
        for name in design.swept:
            shown = phrases.with_name(labels.name(name), name)
            blocks.append(paragraph(Phrase("bold", f"{shown}:"), f"{phrases.swept_values_text(name, labels)}."))
        cases = phrases.cases_table(labels, _MOST_CASES)
        blocks += [Block("table", table=cases)] * bool(cases)
        sentences: list[str | Phrase] = []
        if design.fixed:
            sentences.append(f"These are fixed: {phrases.equations(design.fixed, labels)}.")
        if design.fixed or design.swept:
            sentences.append(prompt("say why these values were chosen."))
        if not self.is_imported:
            sentences.append("In each replicate of a setting, its methods all analyse the same data set.")
            if settings > 1 and design.streams == "shared":
                sentences.append("The settings share their random numbers, so their Monte Carlo errors are correlated.")
            elif settings > 1:
                sentences.append("Each setting has random numbers of its own.")
        return blocks + [paragraph(*sentences)] * bool(sentences)

    def _estimands(self) -> list[Block]:
        """Return the paragraphs on the targets and their true values."""
        blocks = [paragraph(prompt("say in words what is estimated, or which hypothesis is tested."))]
        blocks += outcomes.true_values(self.rows, self.labels)
        if "two" in self.summary.attrs["truths"]:
            text = "The true value among the rows that a method uses can differ. Errors are against the population's."
            blocks.append(paragraph(text))
        return blocks

    def _methods(self) -> list[Block]:
        """Return the paragraphs on each estimator, and on any score of their results."""
        design = self.design
        labels = self.labels
        shared = phrases.shared_options(design)
        grouped = phrases.estimators_by_name(design)
        opening = f"The study has {counted(len(design.estimators), 'method')}."
        blocks = [
            paragraph(
                opening,
                f"All have {phrases.equations(shared, labels)}." * bool(shared),
                *outcomes.what_was_left_out(self.summary),
            )
        ]
        for name, variants in list(grouped.items())[:_MOST_METHODS]:
            title = Phrase("bold", f"{phrases.with_name(labels.given.get(name, name), name)}.")
            text = phrases.estimator_text(variants, shared, labels)
            if self.is_imported:
                blocks.append(paragraph(title, _sentence(text), prompt("describe this method.")))
            elif variants[0].function:
                blocks += self._quote(f"estimator {name}", labels.estimator(name), title, f"The function is {text}.")
            else:
                words = self.attributes.get("descriptions", {}).get(f"estimator {name}") or prompt("describe it.")
                blocks.append(paragraph(title, "It is built in.", words, f"Its options are {text}." * bool(text)))
        if len(grouped) > _MOST_METHODS:
            blocks.append(paragraph(prompt(f"describe the other {len(grouped) - _MOST_METHODS:,}.")))
        for score, name in {entry.score: entry.name for entry in design.estimators if entry.score}.items():
            blocks += self._quote(
                f"score {name}", "the score", f"The function {score} holds results against the truth."
            )
        return blocks

    def _measures(self) -> list[Block]:
        """Return the definition of each leading measure that has values, and of the intervals and tests."""
        attributes = self.summary.attrs
        letter = "ψ" if {"theta", "θ"} & {*self.design.parameter_names, *self.labels.given.values()} else "θ"
        names = [name for name in attributes["measures"] if np.isfinite(self.summary[name].values).any()]
        known = known_measures(self.rows)
        has_formulas = any("θ" in formulas.DEFINITIONS[name].value for name in names if name in formulas.DEFINITIONS)
        notation = f"{formulas.OF_ESTIMATES} " * has_formulas + formulas.NOTATION
        blocks = [paragraph(*formulas.phrases(notation, letter))]
        is_pooled = "over" in attributes
        if is_pooled:
            text = (
                f"The {attributes['targets']:,} targets are pooled. So the sums and proportions of a measure of one "
                "target run over all of them, and an SD is taken about each target's own mean. Monte Carlo SEs take "
                "the replicate as the unit, by the delta method."
            )
            blocks.append(paragraph(text))
        for name in names:
            title = Phrase("bold", f"{self.labels.measure(name)}.")
            measure = known[name]
            if measure.kind == "saved":
                opening = f"It is computed by {(self.design.own_measures or {})[name]}."
                opening += " Its Monte Carlo SE is from resampling the replicates, unless that function gives one."
                blocks += self._quote(f"measure {name}", "this measure", title, opening)
                continue
            definition = (formulas.OF_EXTRAS if measure.extra else formulas.DEFINITIONS)[measure.name]
            extra = f"the methods' result {measure.extra}" if measure.extra else ""
            error = f"Its Monte Carlo SE {definition.error}." if definition.error and not is_pooled else ""
            parts: list[str | Phrase] = [
                *formulas.phrases(definition.value, letter),
                extra,
                ".",
                *formulas.phrases(error, letter),
            ]
            blocks.append(paragraph(title, *parts))
        sentences = []
        if set(names) & set(OF_INTERVALS):
            sentences.append(
                f"Intervals are at the {100 * attributes['level']:g}% level. They are a method's own if it gives "
                "limits. Otherwise they are the estimate ± its SE times a quantile: of t if it gives degrees of "
                "freedom, and else of the normal distribution."
            )
        if set(names) & set(OF_DECISIONS):
            rules = {
                "decisions": "by the method's own decision",
                "p-values": f"if its p-value is at most {attributes['alpha']:g}",
                "intervals": f"if its {100 * attributes['level']:g}% interval excludes the null value",
            }
            used = [rules[each] for each in attributes["decided_by"]]
            null = null_text(self.summary)
            sentences.append(f"A test rejects {'. One that gives none rejects '.join(used)}." if used else "")
            sentences.append(f"The study has the {null}." if null else "")
        if set(names) & set(OF_DECISIONS[1:]):
            null = "the null value" if null_text(self.summary) else "0, or 1 for a built-in ratio"
            sentences.append(f"A hypothesis is true where the true value is {null}.")
            sentences.append("A target that has no decision in a replicate counts as not rejected there.")
        if "relative_precision" in names:
            sentences.append(f"The reference is {self.labels.estimator(attributes['reference'])}.")
        return [*blocks, paragraph(*sentences, prompt("say which measure matters most for the aims."))]

    def _software(self) -> list[Block]:
        """Return the paragraphs on the versions and the seed, and on any warnings that the store keeps."""
        versions = dict(self.attributes["versions"])
        product = f"gcomp-harness {versions.pop('gcomp-harness')}"
        if self.is_imported:
            return [paragraph(f"The results were imported by {product}.", prompt("name the software that made them."))]
        of_r = [f"{name.removesuffix(' (R)')} {versions.pop(name)}" for name in list(versions) if name.endswith(" (R)")]
        sentences: list[str | Phrase] = [f"The study was run by {product}, under Python {versions.pop('python')}."]
        if "R" in versions:
            packages = f", with the packages {', '.join(of_r)}" if of_r else ""
            sentences.append(f"Its functions in R ran in R {versions.pop('R')}{packages}.")
        if versions:
            sentences.append(f"The Python packages were {', '.join(map(' '.join, sorted(versions.items())))}.")
        if {"zarr", "distributed"} <= set(versions):
            sentences.append(
                prompt("an earlier release recorded a fixed list of packages. Check it against your code.")
            )
        sentences.append(
            f"The seed was {self.design.seed}. Each replicate's random numbers follow from it and from the replicate's "
            "number, whichever process computes it."
        )
        recorded = [message.text for message in (*stored_history(self.attributes), *stored_warnings(self.attributes))]
        blocks = [paragraph(*sentences, prompt("say where the code and the results can be had."))]
        return blocks + [
            paragraph(prompt(f"the store records this, which may need a mention. {text}")) for text in recorded
        ]


def _sentence(text: str) -> str:
    """Return a text with a full stop, unless it is empty or has one."""
    text = text.strip()
    return text if not text or text[-1] in ".?!" else f"{text}."


def describe(store: PathLike, format: Literal["markdown", "latex"] = "markdown") -> str:
    """Describe a study under the ADEMP headings, to edit into a paper. Only the store is read, and no code is run.

    The text has the design, the functions' docstrings, the true values, the leading measures with their formulas, the
    precision that was reached, the failures and the software. ``[Author: ...]`` marks what only you can write.

    Parameters
    ----------
    store
        The store's path.
    format
        ``markdown``, or ``latex`` for a section of a document.

    Examples
    --------
    >>> "None of the 800 estimates failed." in harness.describe(store)
    True
    """
    form = check("format", format, Literal["markdown", "latex"])
    folder = locate_undamaged(store)
    rows = select(folder)
    summary = summarize_rows(rows, None, Judging())
    title = Block("title", [Phrase("text", f"The simulation study {rows.design.name}")])
    blocks = [title, *Description(rows, summary, tally_store(Store.open(folder))).blocks()]
    return as_latex(blocks) if form == "latex" else as_markdown(blocks)
