"""Read the cells of Excel's two formats, .xlsx and .xls, through one interface.

The interface gives only the rows that hold something, and the merged cells and unsaved formulas that values alone do
not show. `spreadsheet.py` makes a table of them. An .xlsx file is a zip of XML files, which are called its *parts*.
"""

import io
import posixpath
import re
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from estimators.support.errors import InputError
from harness.files.archives import check_expansion

MOST_BYTES = 2 * 10**9  # of an .xlsx file, unpacked
MOST_TEXT_BYTES = 300 * 10**6  # of any part but the sheets, as those are held in memory whole


class MergedRange(NamedTuple):
    """A rectangle of merged cells. Rows count from 1 and columns from 0, and both ends are included."""

    first_row: int
    last_row: int
    first_column: int
    last_column: int


class SheetMarkup(NamedTuple):
    """The features of a sheet that its values do not show: merged cells, and formulas with no saved result."""

    merged: list[MergedRange]
    unsaved: dict[int, list[int]]  # for each column, the rows of formulas that have no result


class Workbook(ABC):
    """An open Excel file. It stays open until the `ExitStack` that it was made with is closed."""

    names: list[str]  # of the sheets

    @abstractmethod
    def rows(
        self, sheet: str, *, first: int = 1, last: int | None = None, width: int | None = None
    ) -> Iterator[tuple[int, Sequence[Any]]]:
        """Yield the number, from 1, and the values of each row that has any. An empty cell is None.

        `first` and `last` are both included, and a `last` of None means the end. With `width`, each row is cut or
        padded to that many cells.
        """

    @abstractmethod
    def markup(self, sheet: str) -> SheetMarkup:
        """Return a sheet's merged cells, and its formulas that have no saved result."""


class Xlsx(Workbook):
    """An .xlsx workbook, whose sheets are streamed by openpyxl. One that would unpack to too many bytes is refused."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        import openpyxl

        self.archive = stack.enter_context(zipfile.ZipFile(path))
        parts = self.archive.infolist()
        size = path.stat().st_size
        check_expansion(path, unpacked=sum(part.file_size for part in parts), packed=size, most=MOST_BYTES)
        held = sum(
            part.file_size for part in parts if not re.search("worksheets/|media/|pivot|calcChain", part.filename)
        )
        check_expansion(path, unpacked=held, packed=size, most=MOST_TEXT_BYTES)
        file = stack.enter_context(path.open("rb"))  # as the library judges a path by its suffix
        self.book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        stack.callback(self.book.close)
        self.names = [sheet.title for sheet in self.book.worksheets]

    def rows(
        self, sheet: str, *, first: int = 1, last: int | None = None, width: int | None = None
    ) -> Iterator[tuple[int, Sequence[Any]]]:
        """Yield the number and the values of each row that has any. A formula's value is its saved result."""
        cells = self.book[sheet]
        cells.reset_dimensions()  # the stored ones may be wrong, or be stretched by one far cell
        blank = None  # the library can give the same tuple for each absent row, so it is scanned only once
        for number, row in enumerate(cells.iter_rows(first, last, max_col=width, values_only=True), first):
            if row is blank or row.count(None) == len(row):
                blank = row
            else:
                yield number, row

    def _sheet_part(self, sheet: str) -> str:
        """Return the name in the zip of the part that holds a sheet."""
        book = ElementTree.fromstring(self.archive.read("xl/workbook.xml"))
        entry = next(each for each in book.iterfind(".//{*}sheet") if each.get("name") == sheet)
        link = next(value for key, value in entry.attrib.items() if key.endswith("}id"))
        links = ElementTree.fromstring(self.archive.read("xl/_rels/workbook.xml.rels"))
        target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
        return posixpath.normpath(posixpath.join("/xl", target))[1:]

    def _mentions_markup(self, part: str) -> bool:
        """Return whether a sheet's XML seems to have a formula or a merged cell, without parsing it."""
        with self.archive.open(part) as file:
            block = b""
            while more := file.read(1 << 22):
                block = block[-20:] + more  # the overlap catches a tag that spans two blocks
                if re.search(rb"[<:](f[ >/]|mergeCell )", block):
                    return True
        return False

    def markup(self, sheet: str) -> SheetMarkup:
        """Return a sheet's merged cells, and its formulas that have no saved result.

        The library's streaming reader shows neither, so the sheet's XML is read again if it has any.
        """
        from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

        markup = SheetMarkup(merged=[], unsaved={})
        part = self._sheet_part(sheet)
        if not self._mentions_markup(part):
            return markup
        zeros: dict[int, list[int]] = {}  # for each column, the rows of formulas whose result is 0
        computed = False  # whether any formula has another result
        with self.archive.open(part) as file:
            for _, element in ElementTree.iterparse(file):
                tag = element.tag.rpartition("}")[2]
                if tag == "mergeCell":
                    left, top, right, bottom = range_boundaries(element.attrib["ref"])
                    markup.merged.append(
                        MergedRange(first_row=top, last_row=bottom, first_column=left - 1, last_column=right - 1)
                    )
                elif tag == "c" and element.get("r") and element.find("{*}f") is not None:  # a cell with a formula
                    row, column = coordinate_to_tuple(element.attrib["r"])
                    value = element.findtext("{*}v")
                    if value == "0":
                        zeros.setdefault(column - 1, []).append(row)
                    elif value or (value == "" and element.get("t") == "str") or element.find("{*}is") is not None:
                        computed = True
                    else:
                        markup.unsaved.setdefault(column - 1, []).append(row)
                elif tag == "row":
                    element.clear()
        if not computed and b"fullCalcOnLoad" in self.archive.read("xl/workbook.xml"):
            markup.unsaved.update(zeros)  # programs that cannot compute formulas write 0 for each
        return markup


class Xls(Workbook):
    """A workbook in the older .xls format, read by xlrd."""

    def __init__(self, path: Path, stack: ExitStack, encoding: str | None) -> None:
        import xlrd

        options = {"formatting_info": True, "on_demand": True, "ragged_rows": True, "encoding_override": encoding}
        try:
            self.book = stack.enter_context(xlrd.open_workbook(path, logfile=io.StringIO(), **options))
        except xlrd.XLRDError as error:
            if "encrypted" in str(error) or "find workbook" in str(error):
                raise InputError(f"{path} has a password, or is not a workbook. Save it without one.") from None
            raise
        self.names = self.book.sheet_names()

    def _value(self, cell: Any) -> Any:
        """Return a cell's value as `Xlsx` would give it: a date, an error's text, a Boolean, a number, text or None."""
        import xlrd

        if cell.ctype == xlrd.XL_CELL_DATE:
            try:
                return xlrd.xldate_as_datetime(cell.value, self.book.datemode)
            except OverflowError:
                return "#VALUE!"
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return None if cell.value == "" else cell.value

    def rows(
        self, sheet: str, *, first: int = 1, last: int | None = None, width: int | None = None
    ) -> Iterator[tuple[int, Sequence[Any]]]:
        """Yield the number and the values of each row that has any."""
        cells = self.book.sheet_by_name(sheet)
        for number in range(first, min(last or cells.nrows, cells.nrows) + 1):
            row = [self._value(cell) for cell in cells.row(number - 1)[:width]]
            if row.count(None) < len(row):
                yield number, row + [None] * ((width or 0) - len(row))

    def markup(self, sheet: str) -> SheetMarkup:
        """Return a sheet's merged cells. Unsaved formulas are not looked for in this format."""
        ranges = self.book.sheet_by_name(sheet).merged_cells
        merged = [
            MergedRange(first_row=top + 1, last_row=bottom, first_column=left, last_column=right - 1)
            for top, bottom, left, right in ranges
        ]
        return SheetMarkup(merged=merged, unsaved={})
