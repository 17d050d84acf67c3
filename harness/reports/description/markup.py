"""The blocks of a description, and their form in Markdown and LaTeX. The report's template sets them out as HTML.

A block's text may be a user's, so all of it is escaped. Only a `formula` is the product's own markup.
"""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from harness.tables import latex_text
from harness.tables.cells import Table
from harness.tables.formats import escape_markdown, markdown_paragraph, to_markdown
from harness.tables.latex import PREAMBLE, to_latex


class Phrase(NamedTuple):
    """A piece of a paragraph. A `prompt` stands for what only the author can write."""

    kind: Literal["text", "bold", "formula", "prompt"]
    text: str

    @property
    def has_space_before(self) -> bool:
        """Whether it is set apart from the phrase before, as it is unless it begins with a stop or a comma."""
        return not re.match(r"[.,;]( |$)", self.text)

    @property
    def plain(self) -> str:
        """The phrase without any markup."""
        if self.kind == "formula":
            return self.text.replace("{", "[").replace("}", "]")
        return f"[Author: {self.text}]" if self.kind == "prompt" else self.text


class Block(NamedTuple):
    """A heading, a paragraph, a quotation or a table. Each phrase of a quotation is one of its lines."""

    kind: Literal["title", "heading", "paragraph", "quotation", "table"]
    phrases: Sequence[Phrase] = ()
    table: Table | None = None


def heading(text: str) -> Block:
    """Return the heading of a section."""
    return Block("heading", [Phrase("text", text)])


def paragraph(*parts: str | Phrase) -> Block:
    """Return a paragraph of these parts, with a space between any two. Empty ones are left out."""
    return Block("paragraph", [Phrase("text", part) if isinstance(part, str) else part for part in parts if part])


def prompt(text: str) -> Phrase:
    """Return a request to the author."""
    return Phrase("prompt", text)


def quotations(docstring: str) -> list[Block]:
    """Return a docstring's paragraphs. One that is laid out, as equations and lists are, keeps its lines."""
    blocks = []
    for text in filter(str.strip, re.split(r"\n\s*\n", docstring)):
        lines = text.splitlines()
        is_laid_out = re.search(r"(?m)^\s*([-*@:]|\d+[.)] )|^\S+( \S+){0,3} +[=~] |  ", text)
        blocks.append(
            Block("quotation", [Phrase("text", line.strip()) for line in (lines if is_laid_out else [" ".join(lines)])])
        )
    return blocks


def _spaced(pieces: list[str], phrases: Sequence[Phrase]) -> str:
    """Join a paragraph's pieces, which are its phrases with their markup."""
    pairs = zip(pieces, phrases, strict=True)
    return "".join(" " * phrase.has_space_before + piece for piece, phrase in pairs).strip()


def _markdown_phrase(phrase: Phrase) -> str:
    if phrase.kind == "formula":
        return f"${latex_text.formula(phrase.text)}$"
    if phrase.kind == "text":
        return escape_markdown(phrase.text)
    text = escape_markdown(phrase.text)
    return f"**[Author: {text}]**" if phrase.kind == "prompt" else f"**{text}**"


def as_markdown(blocks: Sequence[Block]) -> str:
    """Return the blocks as Markdown, whose formulas are between dollar signs, as pandoc and GitHub read them."""
    texts = []
    for block in blocks:
        pieces = list(map(_markdown_phrase, block.phrases))
        if block.table:
            texts.append(to_markdown(block.table))
        elif block.kind == "quotation":
            texts.append("  \n".join(f"> {markdown_paragraph(line)}" for line in pieces))
        else:
            marks = {"title": "# ", "heading": "## "}.get(block.kind, "")
            texts.append(marks + markdown_paragraph(_spaced(pieces, block.phrases)))
    return "\n\n".join(texts)


def _latex_phrase(phrase: Phrase) -> str:
    if phrase.kind == "formula":
        return f"${latex_text.formula(phrase.text)}$"
    text = latex_text.escape(phrase.text)
    return {"text": text, "bold": f"\\textbf{{{text}}}", "prompt": f"\\textbf{{[Author: {text}]}}"}[phrase.kind]


def as_latex(blocks: Sequence[Block]) -> str:
    """Return the blocks as a section of a LaTeX document."""
    texts = [PREAMBLE] * any(block.table for block in blocks)
    for block in blocks:
        pieces = list(map(_latex_phrase, block.phrases))
        if block.table:
            texts.append(to_latex(block.table))
        elif block.kind == "quotation":
            texts.append("\\begin{quote}\n" + " \\\\\n".join(filter(None, pieces)) + "\n\\end{quote}")
        elif block.kind == "paragraph":
            texts.append(_spaced(pieces, block.phrases))
        else:
            texts.append(f"\\{'section' if block.kind == 'title' else 'subsection'}{{{pieces[0]}}}")
    text = "\n\n".join(texts).replace("\\end{quote}\n\n\\begin{quote}\n", "\n")
    latex_text.warn_of_unprintable(text)
    return text
