"""Find a number that was written with a thousands mark or a decimal comma in a YAML list or mapping.

In brackets, YAML splits such a number at its comma, so that [500, 1,000] is 500, 1 and 0. Elsewhere it is text.
"""

import itertools
import re
from typing import NamedTuple

from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

_GROUPED = r"-?[1-9]\d{0,2}([, '’\u00a0\u202f]\d{3})+(\.\d+)?"
_FIRST_GROUP = r"-?[1-9]\d{0,2}"
_LATER_GROUP = r"\d{3}(\.\d+)?"


class MarkedNumber(NamedTuple):
    """A number that seems to be written with such a mark."""

    text: str
    line: int  # counted from 0
    is_certain: bool  # if not, it may be two values with no space between them


def _bare_text(node: Node) -> str:
    """Return the text of a single value that is not in quotes, and otherwise empty text."""
    return str(node.value) if isinstance(node, ScalarNode) and not node.style else ""


def find_marked_number(node: SequenceNode | MappingNode, source: str) -> MarkedNumber | None:
    """Return a marked number among a node's own items, a certain one if there is any. `source` is the file's text."""
    is_list = isinstance(node, SequenceNode)
    items = node.value if is_list else [each for pair in node.value for each in pair]
    texts = list(map(_bare_text, items))
    has_numbers = any(text.isdigit() for text in texts)  # without any, text such as 128,256 may be meant
    for item, text in zip(items, texts, strict=True):
        if is_list and re.fullmatch(_GROUPED, text) and (has_numbers or text.endswith("00")):
            return MarkedNumber(text, item.start_mark.line, is_certain=True)
    if not node.flow_style:
        return None
    gaps = [source[left.end_mark.index : right.start_mark.index] for left, right in itertools.pairwise(items)]
    has_spaces = any(gap != "," for gap in gaps)
    found = []
    for i, gap in enumerate(gaps):
        left, right = texts[i : i + 2]
        if gap.strip() != "," or not re.fullmatch(r"-?\d+", left) or not re.fullmatch(r"\d+(\.\d+)?", right):
            continue
        before = float(texts[i - 1]) if i and re.fullmatch(r"-?\d+", texts[i - 1]) else -float("inf")
        is_grouped = bool(re.fullmatch(_FIRST_GROUP, left) and re.fullmatch(_LATER_GROUP, right))
        # Nobody writes 000 or 050 for a value of its own. In a mapping, the digits became a key with no value.
        is_no_value = (
            right == "000" or (gap == "," and right.startswith("0")) if is_list else not any(texts[i + 2 : i + 3])
        )
        is_certain = is_grouped and is_no_value and (is_list or i % 2 == 1)
        falls_back = float(left) < before
        if is_grouped:
            is_doubtful = has_spaces or (falls_back and len(left) < len(right))
        else:  # the comma may be a decimal one
            is_doubtful = has_spaces and (falls_back or left in ("0", "-0") or float(right) <= float(left))
        if is_certain or (is_list and gap == "," and is_doubtful):
            found.append(MarkedNumber(f"{left},{right}", items[i].start_mark.line, is_certain))
    return max(found, key=lambda each: each.is_certain, default=None)
