"""The versions of the software that a result depends on."""

import platform
from functools import cache


@cache
def versions_of(*distributions: str) -> dict[str, str]:
    """Return the version of Python, and of each of these distributions. One that is not installed is unknown."""
    from importlib.metadata import PackageNotFoundError, version

    found = {"python": platform.python_version()}
    for name in distributions:
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            found[name] = "unknown"
    return found
