"""Look for damage in a store of release 1.0, which has no ledger, by what its files must hold.

Every file must be readable, the coordinates must match the design, and every successful replicate must have an
estimate.
"""

import json
from collections.abc import Iterator

import numpy as np

from harness.store.chunks import Chunk
from harness.store.format import EXCLUDED, IMPORTED, OK
from harness.store.integrity.ledger import ROOT_FILE, array_files
from harness.store.reading import Store

_UNREADABLE = "is missing, cut short or older than the rest"
_REPLICATE_LABELS_READ = 4096


def inspect(store: Store, *, read_whole: int) -> dict[str, str]:
    """Return what is wrong with each damaged file.

    In a store of over `read_whole` bytes, only `status` and `estimate` are read.
    """
    faults = dict.fromkeys(_faulty_metadata_and_coordinates(store), _UNREADABLE)
    if {f"status/{ROOT_FILE}", f"estimate/{ROOT_FILE}"} <= faults.keys():
        return {ROOT_FILE: "is older than the rest"}
    is_small = sum((store.path / name).stat().st_size for name in array_files(store.path)) <= read_whole
    for chunk in store.chunks():
        values = {}
        for name in store.arrays if is_small else ["status", "estimate"]:
            try:
                values[name] = store.read(name, chunk)
            except Exception:  # each codec has errors of its own
                faults |= dict.fromkeys(_files(store, name, chunk), _UNREADABLE)
        if {"status", "estimate"} <= values.keys():
            if ((values["status"] == OK) & np.isnan(values["estimate"])).any():
                faults |= dict.fromkeys(_files(store, "estimate", chunk), _UNREADABLE)
            is_hidden = store.arrays["status"].fill_value == EXCLUDED  # otherwise a summary says that cells are pending
            if is_hidden and store.is_written("estimate", chunk) and not store.is_written("status", chunk):
                faults |= dict.fromkeys(_files(store, "status", chunk), "is missing")
    return faults


def _files(store: Store, name: str, chunk: Chunk) -> list[str]:
    """Return the files of one chunk of a variable, as paths relative to the store."""
    return [f"{store.disk_names[name]}/{file}" for file in chunk.file_names()]


def _faulty_metadata_and_coordinates(store: Store) -> Iterator[str]:
    """Yield the damaged files among the arrays' metadata and the coordinates.

    A coordinate whose file is lost would otherwise label the settings with a fill value.
    """
    design = store.design
    expected = {name: values for name, (_, values) in design.coordinates().items()}
    for name, folder in store.disk_names.items():
        array = store.group[folder]
        try:
            is_sound = tuple(json.loads((store.path / folder / ROOT_FILE).read_bytes())["shape"]) == array.shape  # type: ignore[union-attr]
        except (OSError, ValueError, KeyError):
            is_sound = False
        if not is_sound:
            yield f"{folder}/{ROOT_FILE}"
        if name not in store.arrays:  # a coordinate
            try:
                values = np.asarray(array[:_REPLICATE_LABELS_READ] if name == "replicate" else array[:]).tolist()  # type: ignore[index]
            except Exception:
                values = []
            if name != "replicate":
                is_sound = repr(values) == repr(expected[name].tolist()) if name in expected else True
            else:
                is_numbered = design.process_digest == IMPORTED or values == list(range(len(values)))
                is_sound = is_numbered and len(set(values)) == min(design.replicates, _REPLICATE_LABELS_READ)
            if not is_sound:
                yield f"{folder}/c.0"
