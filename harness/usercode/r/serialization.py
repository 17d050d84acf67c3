"""Read and write the part of R's serialisation format that holds vectors and lists.

This is version 2 in the machine's own byte order, as `serialize(xdr = FALSE, version = 2)` gives it. "R Internals"
describes it. Each item begins with a word that has its type in the low byte, and flags above. An atomic vector is held
here as a NumPy array, or for text as a list with None for NA.
"""

import struct
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

SYMBOL, PAIRS, STRING, LOGICAL, INTEGER, DOUBLE, COMPLEX, TEXT, LIST, RAW = 1, 2, 9, 10, 13, 14, 15, 16, 19, 24
_NULL = 254
_REFERENCE = 255  # to a symbol that has been read already
_IS_OBJECT = 1 << 8
_HAS_ATTRIBUTES = 1 << 9
_HAS_TAG = 1 << 10
_IS_LATIN1 = 1 << 14
_IS_UTF8 = 1 << 15
_DTYPES = {
    kind: np.dtype(code)
    for kind, code in {LOGICAL: "i4", INTEGER: "i4", DOUBLE: "f8", COMPLEX: "c16", RAW: "u1"}.items()
}

NA_INTEGER = -(2**31)  # for logicals too
NA_DOUBLE = np.array([0x7FF80000000007A2], np.uint64).view(float)[0]  # the NaN that R shows as NA

_WORD = struct.Struct("=i")
_TWO_WORDS = struct.Struct("=ii")
_ONE_DOUBLE = struct.Struct("=iid")
_HEADER = b"B\n" + struct.pack(
    "=iii", 2, 0x030600, 0x020300
)  # the format's version, the writer's and the oldest reader's
NULL = _WORD.pack(_NULL)


class RVector(NamedTuple):
    """One of R's vectors or lists, as it was serialised. R's NULL is None."""

    type: int
    values: Any
    attributes: dict[str, "RVector"]

    def texts(self, attribute: str) -> list[Any]:
        """Return an attribute that is text, such as the names or the class, or an empty list if there is none."""
        found = self.attributes.get(attribute)
        return found.values if found and found.type == TEXT else []


class _Reader:
    """A reader of the items in some serialised bytes, one after another."""

    def __init__(self, data: bytes | bytearray) -> None:
        self.data = data
        self.place = len(_HEADER)
        self.symbols: list[str] = []

    def word(self) -> int:
        self.place += 4
        return int(_WORD.unpack_from(self.data, self.place - 4)[0])

    def string(self) -> str | None:
        flags, length = _TWO_WORDS.unpack_from(self.data, self.place)
        start = self.place + 8
        self.place = start + max(length, 0)
        encoding = "cp1252" if flags & _IS_LATIN1 else "utf-8"
        return None if length < 0 else self.data[start : self.place].decode(encoding, "replace")

    def attributes(self) -> dict[str, RVector]:
        """Read a chain of pairs, each with a symbol as its tag."""
        attributes: dict[str, Any] = {}
        while self.word() & 0xFF == PAIRS:
            flags = self.word()
            if flags & 0xFF == SYMBOL:
                self.symbols.append(self.string() or "")
            name = self.symbols[(flags >> 8) - 1 if flags & 0xFF == _REFERENCE else -1]
            attributes[name] = self.item()
        return attributes

    def item(self) -> RVector | None:
        if self.data[self.place : self.place + 4] == NULL:
            self.place += 4
            return None
        flags, length = _TWO_WORDS.unpack_from(self.data, self.place)
        self.place += 8
        kind = flags & 0xFF
        if length < 0:
            raise ValueError("a vector of over 2,147,483,647 values cannot leave R.")
        values: Any
        if kind == LIST:
            values = [self.item() for _ in range(length)]
        elif kind == TEXT:
            values = [self.string() for _ in range(length)]
        else:
            values = np.frombuffer(self.data, _DTYPES[kind], length, self.place)
            self.place += values.nbytes
        return RVector(kind, values, self.attributes() if flags & _HAS_ATTRIBUTES else {})


def read(data: bytes | bytearray) -> RVector | None:
    """Return the value that R serialised. Its arrays are views of the bytes."""
    return _Reader(data).item()


def message(item: bytes) -> bytes:
    """Return a written item as R's `unserialize` takes it."""
    return _HEADER + item


def _string(text: str | None) -> bytes:
    if text is None:
        return _TWO_WORDS.pack(STRING, -1)
    encoded = text.replace("\0", "").encode("utf-8", "replace")
    return _TWO_WORDS.pack(STRING | _IS_UTF8, len(encoded)) + encoded


def _item(kind: int, length: int, content: bytes, attributes: Mapping[str, bytes] | None) -> bytes:
    if not attributes:
        return _TWO_WORDS.pack(kind, length) + content
    flags = kind | _HAS_ATTRIBUTES | _IS_OBJECT * ("class" in attributes)
    pairs = (_TWO_WORDS.pack(PAIRS | _HAS_TAG, SYMBOL) + _string(name) + value for name, value in attributes.items())
    return b"".join([_TWO_WORDS.pack(flags, length), content, *pairs, NULL])


def write_array(
    kind: int, values: NDArray[Any] | Sequence[Any], attributes: Mapping[str, bytes] | None = None
) -> bytes:
    """Write a vector of numbers, logicals or bytes. An array is written in R's order, by columns."""
    array = np.asarray(values, _DTYPES[kind])
    return _item(kind, array.size, array.tobytes("F"), attributes)


def write_integers(content: bytes) -> bytes:
    """Write an integer vector from its bytes, with four for each value."""
    return _TWO_WORDS.pack(INTEGER, len(content) // 4) + content


def write_double(value: float) -> bytes:
    """Write a single number that is not missing."""
    return _ONE_DOUBLE.pack(DOUBLE, 1, value)


def write_texts(texts: Sequence[str | None], attributes: Mapping[str, bytes] | None = None) -> bytes:
    """Write a character vector."""
    return _item(TEXT, len(texts), b"".join(map(_string, texts)), attributes)


def write_list(items: Sequence[bytes], attributes: Mapping[str, bytes] | None = None) -> bytes:
    """Write a list of items that are written already."""
    return _item(LIST, len(items), b"".join(items), attributes)
