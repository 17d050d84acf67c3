"""Find the comment that describes a function in an R file, which stands for its docstring."""

import itertools
import re
from collections.abc import Iterable

_RULE = r"[-=#*~_ ]*"  # a line of these only sets parts of a file apart
_OF_NO_USE = r"@(export|import\w*|rdname|keywords|noRd|md)\b.*"  # tags of roxygen that say nothing of the function


def comment_on(name: str, texts: Iterable[str]) -> str:
    """Return the comment just above a function's last definition, or else that with which its body opens, or ""."""
    definition = re.compile(rf"`?{re.escape(name)}`?\s*(<-|=)")
    for text in texts:
        lines = text.splitlines()
        places = [place for place, line in enumerate(lines) if definition.match(line)]
        if places:
            place = places[-1]
            above = list(itertools.takewhile(_is_comment, reversed(lines[:place])))[::-1]
            header = list(itertools.takewhile(lambda line: not re.search(r"[{}]", line), lines[place:]))
            opens = all(line.rstrip().endswith((",", "(", ")")) for line in header) and "" not in header
            is_own = opens and not any(
                re.match(r"\S+\s*<-", line) for line in lines[place + 1 : place + len(header) + 1]
            )
            inside = itertools.takewhile(_is_comment, lines[place + len(header) + 1 :] if is_own else [])
            return _as_text(above) or _as_text(line for line in inside if line.startswith((" ", "\t")))
    return ""


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


def _as_text(lines: Iterable[str]) -> str:
    """Return lines of comments without their marks, and without rules, headings of sections and examples."""
    texts = (re.sub(r"^\s*#+'? ?", "", line).rstrip() for line in lines)
    described = itertools.takewhile(lambda text: not text.startswith("@example"), texts)
    return "\n".join(
        "" if re.fullmatch(rf"{_RULE}|{_OF_NO_USE}|.*[-=#]{{4}}", text) else text for text in described
    ).strip()
