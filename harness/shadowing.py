"""Keep working in a folder where the user has an `estimators.py` or `scenarios.py` of their own.

A script or notebook there finds the user's module first. Python looks for `estimators.spec` in `sys.modules`
before it looks at `estimators`, so loading our submodules now lets both be used. This is why all imports
across packages read `from package.module import name`, and why no object of theirs is pickled.
"""

import sys
from importlib import import_module
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def see_past_namesakes() -> None:
    for package in ("estimators", "scenarios"):
        start = ROOT / package / "__init__.py"
        theirs = sys.modules.get(package)
        found = getattr(theirs, "__spec__", None) if theirs else find_spec(package)
        if found and found.origin and Path(found.origin).resolve() == start:
            continue
        spec = spec_from_file_location(package, start)
        assert spec is not None
        sys.modules[package] = module_from_spec(spec)
        try:
            for source in sorted(start.parent.rglob("[!_]*.py")):
                import_module(".".join(source.relative_to(ROOT).with_suffix("").parts))
        finally:
            del sys.modules[package]
            if theirs:
                sys.modules[package] = theirs
