"""One data set gives one estimate in every format, and what cannot be read is named."""

import bz2
import datetime
import gzip
import json
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt
from pytest import approx

import harness
from tests.tools import clustered, estimate, gcomp

WORDS = {
    "utf-8": ["низкий", "中", "élevé"],
    "cp1252": ["bas", "médian", "très élevé"],
    "cp1251": ["низкий", "средний", "высокий"],
    "latin-1": ["bajo", "común", "año"],
}
SMALL = clustered(clusters=8)[["y", "a", "x", "cluster"]].round(3)


def analyse(path, *options, adjust="x", expect=0):
    roles = f"--outcome y --treatment a --cluster cluster --adjust {adjust} --estimator lm --bootstrap 0 --format json"
    ran = gcomp("estimate", path, *roles.split(), *options, expect=expect)
    return ran.stderr if expect else json.loads(ran.stdout)


def write_xls(frame, path, merged=()):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data", cell_overwrite_ok=True)
    as_date = xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for row, values in enumerate([list(frame), *frame.astype(object).to_numpy().tolist()]):
        for column, value in enumerate(values):
            if not pd.isna(value):
                sheet.write(row, column, value, *[as_date] * isinstance(value, datetime.datetime))
    for top, bottom, column in merged:
        sheet.merge(top - 1, bottom - 1, column, column)
    book.save(path)


def write_xlsx(frame, path, merged=()):
    book = openpyxl.Workbook()
    for values in [list(frame), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]:
        book.active.append(values)
    for top, bottom, column in merged:
        book.active.merge_cells(start_row=top, end_row=bottom, start_column=column + 1, end_column=column + 1)
    book.save(path)


def in_other_bytes(path, words, encoding):
    """The library writes only UTF-8, so put other bytes in place of stand-ins of the same length."""
    content = path.read_bytes()
    for number, word in enumerate(words):
        content = content.replace(stand_in(number, word, encoding).encode(), word.encode(encoding))
    path.write_bytes(content)


def stand_in(number, word, encoding):
    return "QJZ"[number] * (len(word.encode(encoding)) - 1) + "~"


@pytest.mark.parametrize("seed", range(8))
def test_one_data_set_in_every_format(here, seed):
    rng = np.random.default_rng(seed)
    encoding = list(WORDS)[seed % 4]
    words = WORDS[encoding]
    clean = clustered(seed, 8)[["y", "a", "x", "kind", "cluster"]].round(3)
    clean["kind"] = clean["kind"].map(dict(zip(["low", "mid", "high"], words, strict=True)))
    clean["scale"] = rng.integers(1, 8, len(clean))
    clean = clean.mask(rng.random(clean.shape) < 0.02)
    expected = estimate(clean, "lm", adjust=["x", "kind", "scale"])

    codes = dict(zip(words, np.sort(rng.choice(6, 3, replace=False)).tolist(), strict=True))
    absent = int(rng.choice([9, 98, 999, -9]))
    label = str(rng.choice(["Missing", "Don't know", "Refused", "Missing/DK", "Ne sait pas", "not stated"]))
    coded = clean.assign(kind=clean["kind"].map(codes), a=2 - clean["a"])
    for name in ("kind", "a", "scale"):  # half of the gaps get the code
        coded[name] = coded[name].mask(coded[name].isna() & (coded.index % 2 == 0), absent)
    coded["x"] = coded["x"].fillna(9999)
    labels = {"a": {1: "Yes", 2: "No"}, "scale": {1: "Never", 7: "Always"}, "kind": {c: w for w, c in codes.items()}}
    labels = {name: each | {absent: label} for name, each in labels.items()} | {"x": {9999: "Not measured"}}
    legacy = labels | {"kind": {codes[w]: stand_in(i, w, encoding) for i, w in enumerate(words)} | {absent: label}}
    integers = coded.astype(dict.fromkeys(["a", "kind", "scale"], "Int16"))
    as_text = coded.assign(kind=integers["kind"].astype("string").fillna("").astype(object))
    text_labels = labels | {"kind": {str(code): text for code, text in labels["kind"].items()}}

    clean.to_csv("plain.csv", index=False, encoding=encoding)
    clean.to_csv("european.csv", index=False, sep=";", decimal=",", na_rep="NA", encoding=encoding)
    clean.to_csv("tabs.tsv.gz", index=False, sep="\t", encoding=encoding)
    clean.to_parquet("data.parquet")
    write_xlsx(clean, "data.xlsx")
    write_xls(clean, "data.xls")
    pyreadstat.write_xport(clean, "data.xpt")
    pyreadstat.write_por(clean.assign(kind=clean["kind"].map(codes).map("k{:.0f}".format, "ignore")), "data.por")
    pyreadstat.write_sav(coded, "data.sav", variable_value_labels=labels)
    pyreadstat.write_sav(as_text, "text.zsav", variable_value_labels=text_labels, compress=True)
    pyreadstat.write_dta(coded, "data.dta", variable_value_labels=labels)
    integers.to_stata("integers.dta", write_index=False, version=118, value_labels=labels)
    pyreadstat.write_dta(coded, "legacy.dta", variable_value_labels=legacy, version=(12, 15)[seed % 2])
    in_other_bytes(here / "legacy.dta", words, encoding)
    with zipfile.ZipFile("data.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write("data.dta", "KR/KR.DTA")
        archive.writestr("KR/README.TXT", "About these data")

    for path in sorted(here.iterdir()):
        needs_encoding = path.suffix in (".csv", ".gz") or path.name == "legacy.dta"
        found = analyse(path.name, *["--encoding", encoding] * needs_encoding, adjust="x,kind,scale")
        assert (found["ate"], found["n"]) == approx((expected.ate, expected.n), abs=1e-9), path.name
        assert path.suffix == ".por" or all(word in found["columns"]["kind"] for word in words), path.name
    assert analyse("legacy.dta", adjust="x,kind,scale")["ate"] == approx(expected.ate)


@pytest.fixture(params=[write_xlsx, write_xls])
def workbook(request, here):
    def write(frame, **options):
        request.param(frame, name := f"data.{request.param.__name__.removeprefix('write_')}", **options)
        return name

    return write


def test_numeric_cells_are_numbers_and_text_cells_follow_the_rules_of_csv(workbook):
    frame = SMALL.assign(x=(SMALL["x"].abs() + 1.001).round(3))
    right = estimate(frame, "lm", adjust=["x"]).ate
    assert analyse(workbook(frame), "--decimal", "comma")["ate"] == approx(right)
    mixed = frame.astype({"x": object})
    mixed.loc[::2, "x"] = frame["x"][::2].map(lambda value: f"{value:.3f}".replace(".", ","))
    assert "--decimal" in analyse(workbook(mixed), expect=2)
    assert analyse(workbook(mixed), "--decimal", "comma")["ate"] == approx(right)
    mixed.loc[5, "x"] = "refused"
    found = analyse(workbook(mixed), "--decimal", "comma", "--missing", "x=refused")
    assert found["ate"] == approx(estimate(frame.drop(5), "lm", adjust=["x"]).ate)
    thousands = frame.assign(x=frame["x"].map("{:.3f}".format), y=frame["y"].map(lambda y: str(y).replace(".", ",")))
    assert analyse(workbook(thousands))["columns"]["x"].startswith(f"number, {1000 * frame['x'].min():.0f} to")


def test_cells_merged_down_a_column_hold_for_their_rows(workbook):
    rows = SMALL.groupby("cluster").apply(lambda group: (group.index[0] + 2, group.index[-1] + 2, 3))
    frame = SMALL.assign(cluster=SMALL["cluster"].mask(SMALL["cluster"].duplicated()))
    found = analyse(workbook(frame, merged=rows))
    assert (found["ate"], found["n"]) == approx((estimate(SMALL, "lm", adjust=["x"]).ate, len(SMALL)))


@pytest.mark.parametrize("odd", ["NA", "#N/A", "#VALUE!", datetime.datetime(9999, 9, 9)])
def test_gaps_among_dates(workbook, odd):
    days = SMALL["x"].rank().round()
    dates = [datetime.datetime(2020, 1, 1) + datetime.timedelta(day) for day in days]
    right = estimate(SMALL.assign(x=days).drop(3), "lm", adjust=["x"]).ate
    dates[3] = odd
    assert analyse(workbook(SMALL.assign(x=pd.Series(dates, dtype=object))))["ate"] == approx(right)
    dates[3] = "last May"
    path = workbook(SMALL.assign(x=pd.Series(dates, dtype=object)))
    assert "row 5: 'x' has the value 'last May', which is not a date" in analyse(path, expect=2)
    assert analyse(path, "--missing", "x=last May")["ate"] == approx(right)
    dates[4:6] = [datetime.datetime(9999, 12, 31), datetime.datetime(1901, 1, 1)]
    path = workbook(SMALL.assign(x=pd.Series(dates, dtype=object)))
    assert analyse(path, "--missing", "x=last May,1901-01-01")["n"] == len(SMALL) - 3


@pytest.mark.parametrize("saved", [b"<v />", b"<v>0</v>"])
def test_formulas_with_no_saved_value_are_named(here, saved):
    write_xlsx(SMALL.assign(x="=1+1"), "draft.xlsx")
    with zipfile.ZipFile("draft.xlsx") as draft, zipfile.ZipFile("data.xlsx", "w") as final:
        for name in draft.namelist():
            final.writestr(name, draft.read(name).replace(b"<v></v>", b"<v />").replace(b"<v />", saved))
    assert "formulas with no saved value" in analyse("data.xlsx", expect=2)
    assert analyse("data.xlsx", adjust="cluster")["n"] == len(SMALL)


def test_a_far_cell_is_passed_over(here):
    write_xlsx(SMALL, "data.xlsx")
    book = openpyxl.load_workbook("data.xlsx")
    book.active["XFD1048576"] = "x"
    book.save("data.xlsx")
    assert harness.read_table("data.xlsx").shape == SMALL.shape


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_dates_outside_the_calendar_name_their_column(here, write):
    path = f"data.{write.__name__[-3:]}"
    days = SMALL.assign(x=np.arange(len(SMALL)) * 86400.0 ** (path == "data.sav") + 1e4)
    days.loc[3, "x"] = 99999999 * 86400.0 ** (path == "data.sav")
    write(days, path, variable_format={"x": "%td" if path == "data.dta" else "DATE11"})
    assert "row 4: 'x' is a date" in analyse(path, expect=2)
    dates = [datetime.date(2020, 1, 1) + datetime.timedelta(day) for day in range(len(SMALL) - 1)]
    write(SMALL.assign(x=[datetime.date(9999, 12, 31), *dates]), path)
    assert analyse(path)["n"] == len(SMALL) - 1


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_files(here, pack):
    (here / "data.csv.z").write_bytes(pack(SMALL.to_csv().encode()))
    assert analyse("data.csv.z")["n"] == len(SMALL)
    (here / "data.rds").write_bytes(pack(b"X\n\0\0\0\3" + bytes(50)))
    assert "is an R file" in analyse("data.rds", expect=2)


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def test_what_a_zip_holds(here):
    text = SMALL.to_csv(index=False)
    assert analyse(zipped("a.zip", {"../d.csv": text, "__MACOSX/._d.csv": "", "read me.txt": "a"}))["n"] == len(SMALL)
    assert not (here.parent / "d.csv").exists()
    assert "several data files (a.csv, b.sav)" in analyse(zipped("b.zip", {"a.csv": text, "b.sav": ""}), expect=2)
    assert "fixed-width" in analyse(zipped("c.zip", {"KR.DAT": "1", "KR.DCT": ""}), expect=2)
    assert f"d.zip (d.csv), row {len(SMALL) + 2}" in analyse(zipped("d.zip", {"d.csv": text + "1,2"}), expect=2)


@pytest.mark.slow
def test_what_expands_too_far_is_refused(here):
    zeros = bytes(101 * 10**6)
    (here / "data.csv.gz").write_bytes(gzip.compress(zeros))
    book = {"[Content_Types].xml": "", "xl/worksheets/sheet1.xml": zeros}
    for path in ("data.csv.gz", zipped("data.zip", {"data.csv": zeros}), zipped("data.xlsx", book)):
        assert "expands past the limit of 250 times" in analyse(path, expect=2)


@pytest.mark.parametrize(
    ("content", "message"),
    [(SMALL.to_html().encode(), "is HTML"), (SMALL.to_html().encode("utf-16"), "is HTML"), (b"RDX3\nX\n", "an R file")],
    ids=["html", "html in UTF-16", "RData"],
)
def test_other_formats_say_what_to_do(here, content, message):
    (here / "data.xls").write_bytes(content)
    assert message in analyse("data.xls", expect=2)


def test_a_misspelt_column_is_refused_before_the_rows_are_read(here):
    (here / "data.csv").write_text(SMALL.rename(columns={"x": "xx"}).to_csv(index=False) + "a,ragged,row")
    assert "no column 'x'. Did you mean 'xx'?" in analyse("data.csv", expect=2)


def test_keep_reaches_a_word_in_a_file(here):
    SMALL.assign(x=np.resize(["EU", "NA", "SA"], len(SMALL))).to_csv("data.csv")
    assert analyse("data.csv", "--keep", "x=NA")["columns"]["x"] == "categories: EU, NA, SA"


def test_a_declared_code_adds_to_the_usual_gaps_of_a_covariate(here):
    SMALL.assign(x=np.resize(["1", "2", ".", "9"], len(SMALL))).to_csv("data.csv")
    assert analyse("data.csv", "--missing", "x=9", "--categorical", "x")["columns"]["x"] == "categories: 1, 2"


def test_an_unreadable_sas_catalogue_costs_only_the_labels(here, caplog):
    from harness.files.statistical import _catalogue_labels

    (here / "FORMATS.SAS7BCAT").write_bytes(bytes(4096))
    assert _catalogue_labels(here / "data.sas7bdat", {"x": "XF"}, None) == {}
    assert "FORMATS.SAS7BCAT cannot be read" in caplog.text


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_none_among_numbers_is_named(here, caplog, suffix):
    frame = pd.DataFrame({"id": range(3), "children": [2, "None", 1]})
    getattr(frame, "to_csv" if suffix == "csv" else "to_excel")(f"data.{suffix}", index=False)
    assert harness.read_table(f"data.{suffix}", text=["id"])["children"].isna().tolist() == [False, True, False]
    assert "children: None among numbers was read as missing" in caplog.text
