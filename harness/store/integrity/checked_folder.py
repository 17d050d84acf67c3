"""Read a store's files long after they were searched for damage, and check each against the ledger as it is read.

A Dataset reads its chunks only when they are used. By then a run may have added results, which is as it should be. But
the store may also have been built anew, with other labels on its axes, or a file may have been lost.
"""

from estimators.support.errors import InputError
from harness.store.integrity.ledger import LEDGER, ROOT_FILE, Ledger, fingerprint, read_file, root_attributes
from harness.store.reading import ReadOnlyFolder

_TRIES = 20  # at reading a file that a run is changing


def _continues(root: bytes | str | None, earlier_root: str) -> bool:
    """Return whether a root is the earlier one, or a later state of it with no rebuilding in between.

    Releases 1.0 and 1.1 did not record when a store was built, so their stores are known by their design.
    """
    now, then = root_attributes(root), root_attributes(earlier_root)
    is_same_store = now.get("built_at", now.get("design")) == then.get("built_at", then.get("design"))
    return is_same_store and bool(now.get("saved_at", 0) >= then.get("saved_at", 0))


class CheckedFolder(ReadOnlyFolder):
    """A folder that gives only the files of a store as it was opened, and those that a run has since added to it."""

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger.path)
        self.ledger = ledger

    def read(self, key: str) -> bytes | None:
        """Return a file's content, or None if the store has no such file. Raise an `InputError` if it has changed."""
        content = read_file(self.root / key)
        if fingerprint(content) in self.ledger.allowed(key):
            return content
        if key == ROOT_FILE and _continues(content, self.ledger.root):  # which may have a user's own attributes
            return content
        for _ in range(_TRIES):
            lines = read_file(self.root / LEDGER)
            content = read_file(self.root / key)
            ledger = Ledger.parse(self.root, lines)
            if key == ROOT_FILE or not (ledger and _continues(ledger.root, self.ledger.root)):
                break
            if fingerprint(content) in ledger.allowed(key) or not ledger.covers(key):
                self.ledger = ledger
                return content
            if lines == read_file(self.root / LEDGER):
                if ledger.allowed(key) == [None]:  # it is left from another copy of the store
                    return None
                break
        raise InputError(f"{self.path} has been rebuilt, moved or damaged since it was opened. Open it again.")
