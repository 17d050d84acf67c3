"""The version of this package, and those that every result depends on."""

import hashlib
from functools import cache

from harness.shadowing import ROOT

VERSION = "1.1.0"


@cache
def build() -> str:
    """Return the version with a digest of the source, since installs from git can differ under one number."""
    digest = hashlib.sha256()
    for package in ("estimators", "scenarios", "harness"):
        for source in sorted(path for pattern in ("*.py", "*.R") for path in (ROOT / package).rglob(pattern)):
            digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return f"{VERSION}+{digest.hexdigest()[:8]}"


@cache
def versions() -> dict[str, str]:
    """Return the versions of this package, Python and NumPy. A study's workers report those of what else it imports."""
    from estimators.support.version import versions_of  # only once `harness.shadowing` has done its work

    return {"gcomp-harness": VERSION} | versions_of("numpy")
