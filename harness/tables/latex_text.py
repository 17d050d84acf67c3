"""Turn plain text, such as a user's label, into LaTeX that prints it as it stands.

Nothing in the text is taken for a command. Greek letters and the usual signs of mathematics are set as mathematics, as
pdflatex has no other way to print them.
"""

import itertools
import re
import unicodedata

from estimators.support.errors import listing
from estimators.support.messages import warn
from harness.tables.formats import printable


def _greek_name(letter: str) -> str:
    """Return the name of a Greek letter as LaTeX spells it, such as gamma or Lambda."""
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    return name.capitalize() if letter.isupper() else name.lower()


_GREEK = {letter: _greek_name(letter) for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"}
_SIGNS = {"≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "∞": "infty", "∈": "in", "→": "rightarrow", "∼": "sim"}
_SIGNS |= {"×": "times", "±": "pm", "·": "cdot", "∑": "sum", "√": "surd", "ϕ": "phi", "ϵ": "epsilon", "µ": "mu"}
_MATHEMATICS = {sign: f"\\{name}" for sign, name in (_GREEK | _SIGNS).items()} | {"−": "-", "′": "'"}
_ACCENTS = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar", "\u0305": "bar"}  # marks that follow their letter
_ESCAPES = (
    {c: f"\\{c}" for c in "&%$#_{}"}
    | {c: f"{{{c}}}" for c in "[]*"}  # these could be read as arguments of the line break before them
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "`": r"\textasciigrave{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}"}
)
#: Matches a character that pdflatex cannot print in a plain article, or only with the T1 fonts.
_UNPRINTABLE = re.compile("[^\n -\u017e–—‘’“”…†‡•‰€]|[«»ÐðÞþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲų]")


def symbol(name: str) -> str:
    """Return a name such as gamma3 as γ₃, and any other as it is."""
    match = re.fullmatch(r"([A-Za-z]+)([0-9]*)", name)
    letter = match and next((letter for letter, spelt in _GREEK.items() if spelt == match[1]), None)
    return letter + match[2].translate(str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")) if match and letter else name


def _as_mathematics(unit: str) -> str | None:
    """Return the mathematics for a character, with any accent that follows it, or None if it is ordinary text."""
    if len(unit) > 1:
        return f"\\{_ACCENTS[unit[1]]}{{{_as_mathematics(unit[0]) or unit[0]}}}"
    position = {"<super>": "^", "<sub>": "_"}.get(unicodedata.decomposition(unit).partition(" ")[0])
    if position and unit not in "ªº":
        plain = unicodedata.normalize("NFKC", unit)
        return f"{position}{{{_MATHEMATICS.get(plain, plain)}}}"
    return _MATHEMATICS.get(unit)


def _units(text: str) -> list[str]:
    """Split text into its characters, each with any accent of mathematics that follows it."""
    return re.findall(f"[^\\W_][{''.join(_ACCENTS)}]|.", unicodedata.normalize("NFC", printable(text)))


def escape(text: str) -> str:
    """Return text that LaTeX prints as it stands. A hyphen that begins a number becomes a minus sign."""
    parts = []
    units = _units(re.sub(r"(?<![\w.)-])-(?=\d)", "−", text))
    for is_text, run in itertools.groupby(units, lambda unit: _as_mathematics(unit) is None):
        if is_text:
            parts += [_ESCAPES.get(unit, unit) for unit in run]
        else:  # no sign may be joined to the one before, except that the first index goes with its letter
            parts.append(
                "$"
                + re.sub(
                    r"^(\\[A-Za-z]+(\{[^{}]*\})?)\{\}(?=[_^])", r"\1", "{}".join(map(str, map(_as_mathematics, run)))
                )
                + "$"
            )
    return re.sub(r"([-'])(?=\1)", r"\1{}", "".join(parts))  # a pair of these would be joined into one sign


def formula(text: str) -> str:
    """Return one of the product's own formulas as LaTeX's mathematics. In it, √ is followed by its part in braces."""
    upright = re.sub(r"[A-Za-z]{2,}", r"\\mathrm{\g<0>}", text).replace("ₛᵢₘ", r"_{\mathrm{sim}}")
    parts = [_as_mathematics(unit) or unit for unit in _units(upright)]
    joined = "".join(f"{part} " if re.fullmatch(r"\\[A-Za-z]+", part) else part for part in parts)
    return re.sub(r" +(?=[ _^)}])", "", joined.replace(r"\surd ", r"\sqrt")).strip()


def warn_of_unprintable(latex: str) -> None:
    """Warn if some LaTeX has characters, such as those of Chinese, at which pdflatex would stop."""
    characters = dict.fromkeys(_UNPRINTABLE.findall(latex))
    if characters:
        warn(f"pdflatex may stop at {listing(characters)}. Use lualatex with a font that has them, or change the text.")
