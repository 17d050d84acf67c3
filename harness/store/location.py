"""Find a store on disk, and put a new one in its place so that a kill at any moment loses nothing.

A store is built in the hidden folder `.NAME.new`. The present one is then renamed to `.NAME.old`, the new one takes its
name, and the old one is deleted. A store's *root* is the `zarr.json` that holds its attributes.
"""

import itertools
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from estimators.support.errors import InputError, listing
from estimators.support.messages import warn
from harness.files.paths import PathLike, refuse_url, retry_if_locked
from harness.store.design import StudyDesign
from harness.store.format import FORMAT, FORMAT_VERSION, IMPORTED
from harness.store.integrity.checked_folder import CheckedFolder
from harness.store.integrity.damage import find_damage
from harness.store.integrity.ledger import LEDGER, ROOT_FILE, Ledger, read_file, root_attributes, sync
from harness.store.lock import hidden_sibling
from harness.store.reading import Store


def read_attributes(path: Path) -> dict[str, Any] | None:
    """Return the attributes of the store at `path`, or None if that is not one of our stores.

    If the root cannot be read, they come from the spare copy in the ledger.
    """
    attributes = root_attributes(read_file(path / ROOT_FILE))
    if "format" not in attributes:
        ledger = Ledger.parse(path, read_file(path / LEDGER))
        attributes = root_attributes(ledger.root if ledger else None)
    return attributes if attributes.get("format") == FORMAT else None


def _refuse_if_rootless(path: Path) -> None:
    """Raise an `InputError` if a folder whose attributes could not be read has the arrays of a store."""
    if all((path / name / ROOT_FILE).exists() for name in ("status", "truth_analysed")):
        raise InputError(
            f"{path / ROOT_FILE} is missing or cut short, and there is no spare. Restore it from a copy, or "
            "remove the store."
        )


def locate(store: PathLike) -> tuple[Path, dict[str, Any]]:
    """Return the folder of the store that a user means, and its attributes. Refuse a format that is too new.

    The name may lack `.zarr`, or be that of the folder above a lone store.
    """
    path = Path(store)
    inside = sorted(path.glob("*.zarr"))
    for candidate in (path, Path(f"{path}.zarr"), *(inside if len(inside) == 1 else []), hidden_sibling(path, "old")):
        attributes = read_attributes(candidate)
        if attributes:
            version = attributes.get("format_version")
            if not isinstance(version, int) or version > FORMAT_VERSION:
                raise InputError(
                    f"{store} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
                    "Upgrade gcomp-harness."
                )
            return candidate, attributes
    refuse_url(path)
    _refuse_if_rootless(path)
    if inside:
        raise InputError(f"{store} is not a store. Name one of: {listing(inside)}.")
    fault = "is not a gcomp store" if path.exists() else "does not exist"
    raise InputError(f"{store} {fault}. Name a .zarr folder made by 'gcomp run' or 'gcomp import'.")


def locate_undamaged(store: PathLike) -> CheckedFolder:
    """Return the store's folder, after checking its files. Refuse it if results are lost; warn of harmless damage."""
    path, attributes = locate(store)
    damage = find_damage(path)
    if damage.faults or damage.harmless:
        if StudyDesign.from_json(attributes["design"]).process_digest == IMPORTED:
            remedy = "Nothing can be recomputed: restore it, or import the table again." if damage.faults else ""
        elif damage.is_unplaced:
            remedy = "Restore the store from a copy, or run the scenario again, which recomputes all of it."
        elif damage.faults:
            remedy = "Run the scenario again: only what was lost is recomputed."
        else:
            remedy = "The next run mends it."
        if damage.faults:
            raise InputError(f"{damage.describe()}. {remedy}")
        warn(f"{damage.describe()}. The store's own files were checked, and are sound. {remedy}".rstrip())
    assert damage.ledger is not None
    return CheckedFolder(damage.ledger)


def open_undamaged(store: PathLike) -> Store:
    """Open the store that a user means for reading, after checking its files for damage."""
    return Store.open(locate_undamaged(store))


def place_for_damaged(path: Path) -> Path:
    """Return a free path beside a store, at which it can be kept if its results cannot be vouched for."""
    path = path.resolve()
    places = (path.with_name(f"{path.name}.damaged{number if number > 1 else ''}") for number in itertools.count(1))
    return next(place for place in places if not place.exists())


def check_replaceable(path: Path) -> bool:
    """Return whether a store is at `path`. Refuse anything else that is there, other than an empty folder."""
    refuse_url(path)
    if read_attributes(path):
        return True
    _refuse_if_rootless(path)
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path} exists and is not a gcomp store, so it is left alone. Move it, or use another --out.")
    return False


def recover(path: Path) -> None:
    """Clear up after a writer that was killed, and put back a store that it had moved aside.

    The caller holds the lock.
    """
    path = path.resolve()
    if not path.exists() and read_attributes(hidden_sibling(path, "old")):
        retry_if_locked(hidden_sibling(path, "old").rename, path)
    for purpose in ("new", "old", "discarded"):
        shutil.rmtree(hidden_sibling(path, purpose), ignore_errors=True)
    if read_attributes(path):
        for partial in path.rglob("*.partial"):
            retry_if_locked(partial.unlink)


@contextmanager
def staging_folder(path: Path) -> Iterator[Path]:
    """Yield a folder to build a store in, and move it to `path` when it is whole. The caller holds the lock.

    Between the two renames the old store is beside `path`, where `locate` and `recover` find it.
    """
    path = path.resolve()
    new, old, discarded = (hidden_sibling(path, purpose) for purpose in ("new", "old", "discarded"))
    try:
        yield new
        if path.exists():
            retry_if_locked(path.rename, old)
        retry_if_locked(new.rename, path)
        sync(path.parent)
        if old.exists():
            retry_if_locked(old.rename, discarded)  # so that a half-deleted store is never taken for a whole one
    finally:
        recover(path)
