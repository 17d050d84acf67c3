"""Where files may go, and changing them while another program has them open."""

import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from estimators.support.errors import InputError

T = TypeVar("T")

_RETRY_SECONDS = (0.01, 0.03, 0.1, 0.2, 0.5, 1, 1, 2, 2, 3)  # the wait before each further try


def refuse_url(path: Path) -> None:
    """Raise an `InputError` if the path is a URL.

    As a path, s3://bucket/x would be a local folder called "s3:". A single letter before the colon is a Windows drive.
    """
    url = re.match(r"((?:[A-Za-z][\w+.-]*::)*[A-Za-z][\w+.-]+):[/\\]+(.*)", str(path))
    if url:
        raise InputError(
            f"{url[1]}://{url[2]} is a URL, and only files on a local or shared disk can be used. Name a path, "
            "and copy to or from it."
        )


def patiently(action: Callable[..., T], *arguments: object) -> T:
    """Return `action(*arguments)`, trying again for about ten seconds while it raises `PermissionError`.

    Windows refuses to replace, rename or remove a file for as long as a reader or a virus scanner has it open.
    """
    for seconds in _RETRY_SECONDS:
        try:
            return action(*arguments)
        except PermissionError:
            time.sleep(seconds)
    return action(*arguments)
