"""Tell the user's own code from that of Python, of this project and of installed packages.

The user's own is called *local*. Workers may not have it, so it is sent to them, and a store must notice edits to it.
"""

import sysconfig
from pathlib import Path
from types import ModuleType

from harness.shadowing import ROOT

BUNDLE_PREFIX = "_gcomp_"  # begins the name of each private package of local code; the rest is a digest of its sources


def is_local_file(file: str | None) -> bool:
    """Return whether this is the path of a Python source file of the user's own."""
    if not file or not file.endswith(".py"):
        return False
    path = Path(file).resolve()
    ours = (ROOT / package for package in ("estimators", "scenarios", "harness"))
    homes = (Path(sysconfig.get_path("stdlib")).resolve(), *ours)
    return not {"site-packages", "dist-packages"} & set(path.parts) and not any(map(path.is_relative_to, homes))


def is_local(module: ModuleType | None) -> bool:
    """Return whether a module is the user's own. `__main__` is, and so is None, which stands for an unknown module."""
    return module is None or module.__name__ == "__main__" or is_local_file(getattr(module, "__file__", None))
