"""Give the same value to many calls of users' functions, so that none can alter it for the next.

Parameters, options and the result of `prepare` are used by many replicates. If one call changed such a value in place,
later results would depend on which worker had run what. So the value is pickled once, and each call gets a copy.
"""

import gc
import inspect
import io
import mmap
import pickle
import tempfile
import weakref
from collections.abc import Callable, Mapping
from typing import Any

from harness.usercode.base import ForeignFunction, ForeignValue
from harness.usercode.python.generators import is_users, lasting_generators
from harness.usercode.seeds import GENERATOR_TYPES, global_generators

_LARGE_BYTES = 1 << 18  # a buffer of this size or more is mapped from a file rather than copied
_NOT_COPIED = (type, *GENERATOR_TYPES, ForeignFunction, ForeignValue)  # another language makes its own copies
_IMMUTABLE_TYPES = (type(None), bool, int, float, complex, str, bytes)


class SharedValue:
    """A value of which each call gets its own `copy`.

    Large arrays are mapped copy-on-write, so their size costs next to nothing. Functions, classes and modules are not
    copied. Nor are random generators, since a copy would give every call the same numbers: they are listed in
    `generators`, to be seeded for each call.
    """

    def __init__(self, value: Any) -> None:
        self._kept: list[Any] = []  # the parts that are not copied, to which the pickle refers by position
        self._spans: list[slice] = []  # where each large buffer lies in the file
        self._file: Any = None  # a temporary file, made for the first large buffer
        self._pickled = b""  # stays empty for an immutable value, which needs no copy
        self._value = value if type(value) in _IMMUTABLE_TYPES else None
        if type(value) not in _IMMUTABLE_TYPES:
            self._pickle(value)
        held = [each for kept in self._kept if is_users(kept) for each in lasting_generators(kept)]
        held += [kept for kept in self._kept if isinstance(kept, GENERATOR_TYPES)]
        self.generators = list({id(each): each for each in held if each not in global_generators()}.values())

    def _pickle(self, value: Any) -> None:
        """Pickle the value, setting aside the parts that are not copied and writing large buffers to the file."""
        import cloudpickle

        def set_aside(part: Any) -> int | None:
            if inspect.isfunction(part) or inspect.ismodule(part) or isinstance(part, _NOT_COPIED):
                self._kept.append(part)
                return len(self._kept) - 1
            return None

        pickler_class = type("Pickler", (cloudpickle.Pickler,), {"persistent_id": staticmethod(set_aside)})
        stream = io.BytesIO()
        pickler_class(stream, protocol=5, buffer_callback=self._stays_in_pickle).dump(value)
        self._pickled = stream.getvalue()

    def _stays_in_pickle(self, buffer: pickle.PickleBuffer) -> bool:
        """Return whether a buffer is small enough to stay in the pickle. If it is not, append it to the file."""
        raw = buffer.raw()
        if raw.nbytes < _LARGE_BYTES:
            return True
        if self._file is None:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115  (it lasts as long as this object)
            weakref.finalize(self, self._file.close)
        start = self._file.seek(-self._file.tell() % mmap.PAGESIZE, io.SEEK_CUR)  # on to the start of a page
        self._spans.append(slice(start, start + self._file.write(raw)))
        self._file.flush()
        return False

    def _map(self) -> memoryview:
        """Return a new copy-on-write view of the file of large buffers."""
        try:
            return memoryview(mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_COPY))
        except OSError:  # each map holds a file descriptor until its copy is collected
            gc.collect()
            return memoryview(mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_COPY))

    def copy(self) -> Any:
        """Return a copy of the value that the caller is free to change."""
        if not self._pickled:
            return self._value
        buffers = list(map(self._map().__getitem__, self._spans)) if self._spans else None
        unpickler = _Unpickler(io.BytesIO(self._pickled), buffers=buffers)
        unpickler.kept = self._kept
        return unpickler.load()


class _Unpickler(pickle.Unpickler):
    """An unpickler that puts back the parts that `SharedValue` set aside."""

    kept: list[Any]

    def persistent_load(self, number: int) -> Any:
        return self.kept[number]


def fresh_copies(arguments: Mapping[str, Any]) -> Callable[[], dict[str, Any]]:
    """Return a function that gives these keyword arguments, with a new copy of each mutable value at every call.

    Some of the values may be `SharedValue` already.
    """
    fixed = dict(arguments)
    shared = {
        name: value if isinstance(value, SharedValue) else SharedValue(value)
        for name, value in arguments.items()
        if type(value) not in _IMMUTABLE_TYPES
    }
    if not shared:
        return lambda: fixed
    return lambda: fixed | {name: value.copy() for name, value in shared.items()}


def generators_in(arguments: Mapping[str, Any]) -> list[Any]:
    """Return the random generators that are held by those of the arguments that are `SharedValue`."""
    return [each for value in arguments.values() if isinstance(value, SharedValue) for each in value.generators]
