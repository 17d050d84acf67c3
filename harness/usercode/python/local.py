"""Which code is the user's own, rather than part of Python or of an installed package."""

import sysconfig
from pathlib import Path
from types import ModuleType

from harness.shadowing import ROOT


def is_local_file(file: str | None) -> bool:
    if not file or not file.endswith(".py"):
        return False
    path = Path(file).resolve()
    ours = (ROOT / package for package in ("estimators", "scenarios", "harness"))
    homes = (Path(sysconfig.get_path("stdlib")).resolve(), *ours)
    return not {"site-packages", "dist-packages"} & set(path.parts) and not any(map(path.is_relative_to, homes))


def is_local(module: ModuleType | None) -> bool:
    return module is None or module.__name__ == "__main__" or is_local_file(getattr(module, "__file__", None))
