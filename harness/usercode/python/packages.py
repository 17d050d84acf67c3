"""Find the installed packages that a process has imported, with their versions.

A worker's process imports little but NumPy for itself. So what else it has loaded is what the study's code imports,
directly or through another package, and at any time up to now.
"""

import re
import sys
from functools import cache
from importlib import metadata

#: The modules that the harness loads for itself, and that have no part in a result.
_OF_THE_HARNESS = {
    "harness",
    "estimators",
    "scenarios",
    "annotated_types",
    "cloudpickle",
    "psutil",
    "typing_extensions",
}
_OF_THE_HARNESS |= {"pydantic", "pydantic_core", "typing_inspection", "filelock", "threadpoolctl"}


def imported_versions() -> dict[str, str]:
    """Return the version of each installed distribution of which this process has imported a module, by its name."""
    return _versions_with(len(sys.modules))


@cache
def _versions_with(count: int) -> dict[str, str]:
    """Return those versions. They are looked up again only when the `count` of loaded modules has changed."""
    names = {name.partition(".")[0] for name in list(sys.modules)} - sys.stdlib_module_names - _OF_THE_HARNESS
    return dict(sorted(pair for name in names if not name.startswith("_") for pair in _distributions_of(name)))


@cache
def _distributions_of(module: str) -> list[tuple[str, str]]:
    """Return the name and version of each distribution that gives this top-level module. The user's own have none."""
    found: dict[str, str] = {}
    for distribution, modules in _installed(tuple(sys.path)):
        if module in modules:
            fields = distribution.metadata
            if fields["Name"] and fields["Version"]:
                found.setdefault(fields["Name"], fields["Version"])  # the first on the path is the one in use
    return list(found.items())


@cache
def _installed(search_path: tuple[str, ...]) -> list[tuple[metadata.Distribution, set[str]]]:
    """Return each distribution on a path, with its top-level modules.

    `importlib.metadata.packages_distributions` would do, but takes a third of a second in every worker's process.
    """

    def modules_of(distribution: metadata.Distribution) -> set[str]:
        listed = (distribution.read_text("top_level.txt") or "").split()
        return set(
            listed or re.findall(r"(?m)^(\w+)(?:/|\.[\w.-]*(?:py|so|pyd),)", distribution.read_text("RECORD") or "")
        )

    return [(each, modules_of(each)) for each in metadata.distributions(path=list(search_path))]
