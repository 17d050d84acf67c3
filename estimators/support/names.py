"""Write and read a list of names with commas between them, as a command's flags take one."""

import re
from collections.abc import Iterable


def split_names(texts: list[str] | str | None) -> list[str]:
    """Return the items of one or more lists with commas. Commas in brackets or backticks do not split."""
    pieces = [texts] if isinstance(texts, str) else texts or []
    items = (item.strip() for text in pieces for item in re.findall(r"(?:`[^`]*`|\[[^\]]*\]|[^,])+", text))
    return [item[1:-1] if re.fullmatch("`[^`]*`", item) else item for item in items if item]


def join_names(names: Iterable[object]) -> str:
    """Return the names with commas between them, and with backticks around any that has one itself."""
    return ",".join(f"`{name}`" if "," in str(name) else str(name) for name in names)
