"""Files as survey tools, R, SAS and SPSS export them, and as people join and type them."""

import ctypes
import datetime
import json
import struct
from pathlib import Path

import openpyxl
import pandas as pd
import pyreadstat
import pytest
from pyreadstat import _readstat_writer
from pytest import approx

import harness
from tests.tools import clustered, estimate, gcomp

FRAME = clustered(clusters=10)[["cluster", "a", "kind", "x", "y"]].round(3).replace({"mid": "in between"})
CLEAN = estimate(FRAME, "lm", adjust=["x", "kind"]).ate
QUESTIONS = ["Which site?", "Were you invited,\nor not?", "Pick one", "Your score", "How satisfied are you?"]
IMPORT_IDS = [f'{{"ImportId":"QID{i}"}}' for i in range(5)]


def analyse(path, *options, adjust="x,kind", expect=0):
    roles = f"--outcome y --treatment a --cluster cluster --adjust {adjust} --estimator lm --bootstrap 0 --no-checks"
    ran = gcomp("estimate", path, *roles.split(), "--format", "json", *options, expect=expect)
    return ran.stderr if expect else (json.loads(ran.stdout)["ate"], ran.stderr)


def save(frame, name, **options):
    if name.endswith(".csv"):
        frame.to_csv(name, index=False, **options)
        return name
    book = openpyxl.Workbook()
    for row in [list(frame), *frame.astype(object).to_numpy().tolist()]:
        book.active.append(row)
    book.save(name)
    return name


def under(*rows, frame=FRAME):
    return pd.concat([pd.DataFrame(rows, columns=frame.columns), frame.astype(object)], ignore_index=True)


@pytest.mark.parametrize("name", ["d.csv", "d.xlsx"])
def test_further_rows_of_header_are_passed_over(here, name):
    assert analyse(save(under(QUESTIONS, IMPORT_IDS), name)) == (approx(CLEAN), "")
    for rows in ([QUESTIONS], [[None, None, None, "points", "z-score"]], [QUESTIONS, ["id", "0 or 1", "", "cm", "kg"]]):
        found, said = analyse(save(under(*rows), name))
        assert found == approx(CLEAN)
        assert "taken as part of the header" in said
    assert harness.read_table(name).index[0] == 4


@pytest.mark.parametrize("first", [["3", "1", "low", "oops", "lost"], ["north", "yes", "low", "oops", "lost"]])
def test_a_first_row_with_slips_is_no_header(here, first):
    assert "row 2: 'y' has the value 'lost'" in analyse(save(under(first), "d.csv"), expect=2)


def as_write_table(frame, sep=" ", quote='"', decimal="."):
    def cell(value):
        return f"{quote}{value}{quote}" if isinstance(value, str) else str(value).replace(".", decimal)

    rows = [[str(7 * i + 1), *row] for i, row in enumerate(frame.astype(object).to_numpy().tolist())]
    return "".join(sep.join(map(cell, row)) + "\n" for row in [list(frame), *rows])


@pytest.mark.parametrize("how", [{}, {"sep": "\t"}, {"sep": ","}, {"sep": ";", "decimal": ","}, {"decimal": ","}])
def test_the_row_names_of_write_table(here, how):
    Path("d.txt").write_text(as_write_table(FRAME, **how))
    assert analyse("d.txt") == (approx(CLEAN), "")
    Path("d.txt").write_text(as_write_table(FRAME[:90], **how) + as_write_table(FRAME[90:], **how))
    assert analyse("d.txt") == (approx(CLEAN), "")
    for frame in (FRAME[["a", "y"]], FRAME.assign(kind="(19,39]")):  # with no names to look for
        Path("d.txt").write_text(as_write_table(frame, **how))
        assert harness.read_table("d.txt").to_dict("list") == frame.to_dict("list")


def test_an_extra_cell_without_quotes_is_never_taken_in_silence(here):
    Path("d.txt").write_text(as_write_table(FRAME, "\t", quote=""))
    found, said = analyse("d.txt")
    assert (found, "taken for row names" in said) == (approx(CLEAN), True)
    Path("d.txt").write_text("id,cluster,a,kind,x,y\n" + "".join(f"{i},1,0,low,2,3,5\n" for i in range(9)))
    assert "every row has one more cell" in analyse("d.txt", expect=2)


def test_spaces_inside_cells_are_no_delimiter(here):
    Path("d.csv").write_text("first name, age\nAnn Lee, 3\nBo Chan, 4\n")
    assert list(harness.read_table("d.csv")) == ["first name", "age"]
    Path("d.csv").write_text("full name\nAnn Lee\nBo Chan\n")
    assert list(harness.read_table("d.csv")) == ["full name"]


@pytest.mark.parametrize(
    "write",
    [
        lambda part: part.to_csv(index=False),
        lambda part: "\ufeff" + part.to_csv(index=False, quoting=2, lineterminator="\r\n"),
        lambda part: "The survey\n\n" + part.assign(unused=1).to_csv(sep=";", decimal=","),
        lambda part: under(QUESTIONS, IMPORT_IDS, frame=part).to_csv(index=False),
    ],
    ids=["plain", "with marks and quotes", "with titles", "from Qualtrics"],
)
def test_files_that_were_joined_with_their_headers(here, write):
    Path("d.csv").write_bytes("".join(write(FRAME[start : start + 100]) for start in (0, 100, 200)).encode())
    assert analyse("d.csv") == (approx(CLEAN), "")


def test_a_header_that_recurs_in_a_sheet_or_in_another_order(here):
    assert analyse(save(pd.concat([FRAME[:50], under(list(FRAME), frame=FRAME[50:])]), "d.xlsx"))[0] == approx(CLEAN)
    swapped = FRAME[50:][["cluster", "a", "kind", "y", "x"]]
    Path("d.csv").write_text(FRAME[:50].to_csv(index=False) + swapped.to_csv(index=False))
    assert "columns in another order" in analyse("d.csv", expect=2)


DAYS = FRAME["x"].rank().round()
DATES = [datetime.datetime(2020, 1, 1) + datetime.timedelta(day) for day in DAYS]


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y 12:00 AM", "%d.%m.%Y", "%d%b%Y", "%B %d, %Y"])
@pytest.mark.parametrize(("name", "every"), [("d.xlsx", 9), ("d.xlsx", 1), ("d.csv", 1)])
def test_dates_that_are_typed_as_text(here, form, name, every):
    cells = [date if i % every else date.strftime(form) for i, date in enumerate(DATES)]
    right = estimate(FRAME.assign(x=DAYS), "lm", adjust=["x", "kind"]).ate
    assert analyse(save(FRAME.assign(x=pd.Series(cells, dtype=object)), name)) == (approx(right), "")


def test_the_order_of_day_and_month_is_never_guessed(here):
    one_typed = ["04/03/2020", *DATES[1:]]
    # A spreadsheet that expects the month first has swapped these where it could, and left the rest as text.
    swapped = [f"{date:%d/%m/%Y}" if date.day > 12 else date.replace(day=date.month, month=date.day) for date in DATES]
    for cells in (one_typed, swapped):
        path = save(FRAME.assign(x=pd.Series(cells, dtype=object)), "d.xlsx")
        assert "days and months may be mixed up" in analyse(path, expect=2)
    path = save(FRAME.assign(x=pd.Series(["31/02/2020", *DATES[1:]], dtype=object)), "d.xlsx")
    assert "'31/02/2020', which is not a date" in analyse(path, expect=2)


def test_a_few_dates_in_text_are_still_categories(here):
    waves = FRAME["kind"].map({"low": "2020-01-01", "high": "2020-02-01", "in between": "2024-01-01"})
    assert analyse(save(FRAME.assign(kind=waves), "d.csv"))[0] == approx(CLEAN)


@pytest.mark.parametrize("answers", [["1", "3", "1,3"], ["2,5", "10,12", "4"], ["1,2,4", "2", "1,2"]])
@pytest.mark.parametrize("sep", [",", "\t", ";"])
def test_several_answers_are_no_number_in_a_file_of_decimal_points(here, answers, sep):
    frame = FRAME.assign(kind=FRAME["kind"].map(dict(zip(FRAME["kind"].unique(), answers, strict=True))))
    assert analyse(save(frame, "d.csv", sep=sep)) == (approx(CLEAN), "")


@pytest.mark.parametrize("name", ["d.csv", "d.xlsx"])
def test_commas_that_may_be_either_are_asked_about(here, name):
    whole = FRAME.assign(x=DAYS, y=FRAME["y"].round()).astype({"x": int, "y": int})
    path = save(whole.assign(kind=whole["kind"].map({"low": 1, "high": 3, "in between": "1,3"})), name)
    assert "may separate answers" in analyse(path, expect=2)
    assert analyse(path, "--categorical", "kind")[0] == approx(estimate(whole, "lm", adjust=["x", "kind"]).ate)
    numbers = whole.assign(kind=whole["kind"].map({"low": 1, "high": 3, "in between": 1.3}))
    assert analyse(path, "--decimal", "comma")[0] == approx(estimate(numbers, "lm", adjust=["x", "kind"]).ate)


def with_kinds(cells):
    """Return data in which only these three cells, in the column kind, could show the decimal mark."""
    kinds = FRAME["kind"].map(dict(zip(FRAME["kind"].unique(), cells, strict=True)))
    return FRAME.assign(x=DAYS, y=FRAME["y"].round(), kind=kinds).astype({"x": int, "y": int})


@pytest.mark.parametrize("name", ["d.csv", "d.xlsx"])
@pytest.mark.parametrize("answers", [["1", "2", "1,4"], [1, 2, "2,4"], ["1,3", "2,3", "1,12"]])
def test_answers_that_never_occur_alone_are_asked_about_too(here, name, answers):
    frame = with_kinds(answers)
    path = save(frame, name)
    assert "may separate answers" in analyse(path, expect=2)
    expected = estimate(frame.assign(kind=FRAME["kind"]), "lm", adjust=["x", "kind"]).ate
    assert analyse(path, "--categorical", "kind")[0] == approx(expected)


@pytest.mark.parametrize("name", ["d.csv", "d.xlsx"])
@pytest.mark.parametrize(
    "doses", [["1", "1,5", "2,5"], ["1,25", "2,75", "4"], ["0,8", "1,2", "3"], ["1,8", "2,4", "7,2"]]
)
def test_a_few_doses_with_decimal_commas_are_numbers(here, name, doses):
    numbers = with_kinds([float(dose.replace(",", ".")) for dose in doses])
    assert analyse(save(with_kinds(doses), name)) == (approx(estimate(numbers, "lm", adjust=["x", "kind"]).ate), "")


def test_a_measurement_with_decimal_commas_is_a_number_beside_decimal_points(here):
    assert analyse(save(FRAME.assign(x=FRAME["x"].astype(str).str.replace(".", ",")), "d.csv"))[0] == approx(CLEAN)


HOURS = (FRAME["x"] * 3).round() * 6


@pytest.mark.parametrize(
    ("write", "name", "form", "unit"),
    [
        (pyreadstat.write_sav, "d.sav", "TIME8", 3600),
        (pyreadstat.write_sav, "d.sav", "DTIME11", 3600),
        (pyreadstat.write_xport, "d.xpt", "TIME8.", 3600),
        (pyreadstat.write_dta, "d.dta", "%tcHH:MM", 3_600_000),
    ],
)
def test_a_duration_keeps_its_days_and_its_sign(here, write, name, form, unit):
    write(FRAME.assign(x=HOURS * unit), name, variable_format={"x": form})
    assert analyse(name) == (approx(estimate(FRAME.assign(x=HOURS), "lm", adjust=["x", "kind"]).ate), "")


@pytest.mark.parametrize("form", ["h:mm", "[h]:mm:ss"])
def test_a_duration_in_a_sheet_keeps_its_days(here, form):
    hours = HOURS - HOURS.min()
    book = openpyxl.load_workbook(save(FRAME.assign(x=hours / 24), "d.xlsx"))
    for cell in book.active["D"][1:]:
        cell.number_format = form
    book.save("d.xlsx")
    assert analyse("d.xlsx") == (approx(estimate(FRAME.assign(x=hours), "lm", adjust=["x", "kind"]).ate), "")


class SasWriter:
    """The writer of the C library ReadStat, which pyreadstat holds but does not offer for SAS's own formats."""

    DOUBLE = 5

    def __init__(self):
        self.library = ctypes.CDLL(_readstat_writer.__file__)
        self.content = bytearray()
        self.sink = ctypes.CFUNCTYPE(ctypes.c_ssize_t, ctypes.c_void_p, ctypes.c_size_t, ctypes.c_void_p)(self.take)
        self.handle = self.call("writer_init")
        self.call("set_data_writer", self.handle, self.sink)

    def take(self, data, size, _):
        self.content += ctypes.string_at(data, size)
        return size

    def call(self, name, *arguments):
        function = getattr(self.library, f"readstat_{name}", None) or pytest.skip("this build hides ReadStat's writer")
        function.restype = ctypes.c_void_p
        return ctypes.c_void_p(function(*arguments))

    def catalogue(self, name, labels):
        label_set = self.call("add_label_set", self.handle, self.DOUBLE, name.encode())
        for code, label in labels.items():
            self.call("label_double_value", label_set, ctypes.c_double(code), label.encode())
        self.call("begin_writing_sas7bcat", self.handle, None)
        self.call("end_writing", self.handle)
        return self.content

    def table(self, frame, first_format, width):
        self.call("writer_set_file_format_is_64bit", self.handle, 1)
        size = ctypes.c_size_t(8)
        columns = [self.call("add_variable", self.handle, name.encode(), self.DOUBLE, size) for name in frame]
        self.call("variable_set_format", columns[0], first_format.encode())
        self.call("begin_writing_sas7bdat", self.handle, None, ctypes.c_long(len(frame)))
        for row in frame.to_numpy(float):
            self.call("begin_row", self.handle)
            for column, value in zip(columns, row, strict=True):
                self.call("insert_double_value", self.handle, column, ctypes.c_double(value))
            self.call("end_row", self.handle)
        self.call("end_writing", self.handle)
        # The library writes no width. It lies 24 bytes into the record of the column's format, which comes last.
        struct.pack_into("<H", self.content, self.content.rindex(struct.pack("<q", -1026)) + 24, width)
        return self.content


@pytest.mark.parametrize(("written", "width"), [("KINDF", 0), ("KINDF", 12), ("kindf", 8)])
def test_sas_labels_come_from_the_catalogue_whatever_the_width(here, written, width):
    labels = {1: "low", 2: "high", 3: "in between"}
    coded = FRAME.assign(kind=FRAME["kind"].map({label: code for code, label in labels.items()}))
    coded = coded[["kind", "cluster", "a", "x", "y"]]
    Path("formats.sas7bcat").write_bytes(SasWriter().catalogue("KINDF", labels))
    Path("d.sas7bdat").write_bytes(SasWriter().table(coded, written, width))
    pyreadstat.write_xport(coded, "d.xpt", variable_format={"kind": f"{written}{width or ''}."})
    for name in ("d.sas7bdat", "d.xpt"):
        assert harness.read_table(name).attrs["value_labels"] == {"kind": labels}
        assert analyse(name) == (approx(CLEAN), "")


def test_write_table_escapes_a_quote_in_a_cell(here):
    Path("d.txt").write_text('"n" "said"\n"1" 3 "he said \\"no, not now\\" twice"\n"2" 4 "a\\b"\n')
    assert harness.read_table("d.txt").to_dict("list") == {"n": [3, 4], "said": ['he said "no, not now" twice', "a\\b"]}


def test_a_column_that_is_not_used_can_show_the_decimal_point(here):
    answers = FRAME["kind"].map({"low": "1", "high": "2", "in between": "1,4"})
    frame = FRAME.assign(y=FRAME["y"].round().astype(int), kind=answers)
    expected = estimate(frame.assign(kind=FRAME["kind"]), "lm", adjust=["kind"]).ate
    assert analyse(save(frame, "d.csv"), adjust="kind") == (approx(expected), "")
