"""Find two names that are probably one, spelt in two ways: among categories, clusters, or a table's methods.

Names often differ by design in one character, as "model 1" and "model 2" or "ipw" and "aipw" do. So a slip of the keys
is suspected only where one of the two is also rare, or where the caller has other evidence.
"""

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

_RARE = 10  # a name is rare beside one that has so many times its rows
_FEWEST_LETTERS = 4  # of a name in which a slip can be told
#: A name that has no letter or ends in a lone one, as "school b" does. It differs from its neighbours by design.
_CODE = r"^[\W\d]*$|(?<![^\W\d_])[^\W\d_]\W*$"
_FEW_NAMES = 50  # among more, Glenview and Glen View may well be two places
_MOST_PAIRS = 1_000_000  # of a rare name and a common one, that are compared


def _plain(name: str, *, joins_words: bool = True) -> str:
    """Return a name without letter case or closing punctuation, and perhaps without the marks between its words."""
    folded = unicodedata.normalize("NFKC", name).casefold().rstrip(".,;:_")
    return re.sub(r"(?<=[^\W\d_])[ _.-]+(?=[^\W\d_])", "", folded) if joins_words else folded


def shared_ends(names: Sequence[Sequence[str]]) -> tuple[int, int]:
    """Count the letters or words with which all the names begin, and then those with which the rest of them all end."""

    def shared(parts: Sequence[Sequence[str]]) -> int:
        return len(list(itertools.takewhile(lambda items: len(set(items)) == 1, zip(*parts, strict=False))))

    start = shared(names)
    return start, shared([name[start:][::-1] for name in names])


def _is_slip(typed: str, meant: str) -> bool:
    """Return whether two plain names differ by one letter that is added, lost or changed, or by two that are swapped.

    A difference in a digit is no slip, and nor is one in the first letter, as between other and mother.
    """
    start, end = shared_ends([typed, meant])
    first = typed[start : len(typed) - end]
    second = meant[start : len(meant) - end]
    is_small = max(len(first), len(second)) == 1 or (len(first) == 2 and first[::-1] == second)
    return is_small and start > 0 and len(meant) >= _FEWEST_LETTERS and not re.search(r"\d", first + second)


def _unnumbered(name: str) -> str:
    return re.sub(r"\d+", "", name)


def pairs_one_slip_apart(names: Sequence[str]) -> list[tuple[str, str]]:
    """Return each pair among a few names that differ by a slip of the keys, however common both are."""
    worded = [name for name in names if not re.search(_CODE, name)] if len(names) <= _FEW_NAMES else []
    return [pair for pair in itertools.combinations(worded, 2) if _is_slip(*map(_plain, pair))]


def near_spellings(names: Sequence[str], rows: Sequence[int]) -> list[tuple[str, str]]:
    """Return each pair of names that may be one, with the commoner first. `rows` counts the rows of each name."""
    ranked = sorted(zip(names, rows, strict=True), key=lambda each: -each[1])
    firsts: dict[str, str] = {}
    matches = (
        (firsts.setdefault(_plain(name, joins_words=len(names) <= _FEW_NAMES), name), name) for name, _ in ranked
    )
    pairs = [(first, name) for first, name in matches if first != name]
    worded = [(name, count) for name, count in ranked if not re.search(_CODE, name)]
    # A numbered name is as common as its whole series, so "SiteB-02" is not rare beside "SiteB-01".
    series: Counter[str] = Counter()
    for name, count in worded:
        series[_unnumbered(name)] += count
    in_series = ((name, series[_unnumbered(name)]) for name, _ in worded)
    rare = [(name, count) for name, count in in_series if count * _RARE <= worded[0][1]]
    if len(rare) * len(worded) <= _MOST_PAIRS:
        plain = {name: _plain(name) for name, _ in worded}
        pairs += [
            (meant, typed)
            for typed, few in rare
            for meant, many in worded
            if few * _RARE <= many and abs(len(typed) - len(meant)) < 2 and _is_slip(plain[typed], plain[meant])
        ]
    return pairs


def spelling_warning(column: object, pairs: list[tuple[str, str]]) -> str:
    """Return the warning about the first of a column's near spellings, which counts any others."""
    (meant, typed), *others = pairs
    more = f", as were {len(others):,} more such pairs" if len(others) > 1 else ", as was one more pair" * len(others)
    return f"{column}: {meant!r} and {typed!r} were read as different values{more}. Check their spelling."
