"""Files as people save them give the clean file's result, or a message."""

import json
import threading
import weakref

import numpy as np
import pandas as pd
import pyarrow.csv
import pyreadstat
import pytest
from pytest import approx

import harness
from estimators import InputError
from tests.tools import clustered, estimate, gcomp

FRAME = (
    clustered(clusters=12)
    .round(4)
    .eval("x = x * 1000")
    .round(4)
    .replace({"mid": "médian"})[["y", "a", "x", "kind", "cluster", "w"]]
)
FRAME.loc[3, "x"] = np.nan
CSV = FRAME.to_csv(index=False)
HEADER, *LINES = CSV.splitlines()
EUROPEAN = FRAME.to_csv(index=False, sep=";", decimal=",")


def analyse(path, *options, expect=0):
    roles = "--outcome y --treatment a --cluster cluster --adjust x,w,kind --estimator rem --bootstrap 20 --format json"
    ran = gcomp("estimate", path, *roles.split(), *options, expect=expect)
    return ran.stderr if expect else json.loads(ran.stdout)


def assert_clean(found):
    clean = estimate(FRAME, bootstrap=20)
    assert (found["ate"], found["lower"], found["n"]) == approx((clean.ate, clean.lower, len(FRAME) - 1), abs=1e-12)


TEXTS = {
    "clean": CSV,
    "tabs": CSV.replace(",", "\t"),
    "decimal commas": EUROPEAN,
    "sep line": f"sep=;\n{EUROPEAN}",
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "thousands": FRAME.assign(x=FRAME["x"].map("{:,.4f}".format)).to_csv(index=False),
    "title": f"Survey of 2020, final\n\n{CSV}",
    "padded title": f'"Survey; final",,,,,\n,,,,,\n{CSV}',
    "blank rows": "\n".join([HEADER, "", *LINES[:9], ",,,,,", "  ", *LINES[9:], "", ""]),
    "spaces": CSV.replace(",", " , ").replace("\n", "\u00a0\n"),
    "trailing commas": "\n".join([HEADER, *(f"{line}," for line in LINES)]),
    "letter case": "\n".join([HEADER.upper(), *(line.upper() if i % 2 else line for i, line in enumerate(LINES))]),
    "old Mac": CSV.replace("\n", "\r"),
    "minus signs": CSV.replace("-", "−"),
    "yes and no": FRAME.assign(a=FRAME["a"].map({0: "No", 1: "Yes"})).to_csv(),
    "notes over lines": FRAME.assign(note='said "a, b"\nand more').to_csv(index=False),
    **{
        f"missing as {word}": FRAME.to_csv(index=False, na_rep=word) for word in ("NA", "n/a", ".", "#N/A", "NULL", "-")
    },
}


@pytest.mark.parametrize("name", TEXTS)
def test_ways_of_writing_a_table(here, name):
    (here / "data.csv").write_bytes(TEXTS[name].encode())
    assert_clean(analyse("data.csv"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_encodings(here, encoding):
    (here / "data.csv").write_bytes(EUROPEAN.replace("\n", "\r\n").encode(encoding))
    found = analyse("data.csv")
    assert_clean(found)
    assert "médian" in found["columns"]["kind"]


def test_a_file_of_mixed_encodings_is_refused(here):
    (here / "data.csv").write_bytes(CSV.encode() + "1,1,1,médian,0,1".encode("cp1252"))
    assert f"line {len(LINES) + 2}: the file is UTF-8, but" in analyse("data.csv", expect=2)


def excel(frame, path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame([["About this survey"]]).to_excel(book, sheet_name="Notes", header=False, index=False)
        frame.to_excel(book, sheet_name="Data", startrow=2, startcol=1, index=False)
        book.sheets["Data"]["A1"] = "A title"


@pytest.mark.parametrize(
    ("suffix", "save"),
    [
        ("xlsx", excel),
        ("parquet", pd.DataFrame.to_parquet),
        ("sav", pyreadstat.write_sav),
        ("dta", pyreadstat.write_dta),
        ("xpt", pyreadstat.write_xport),
    ],
)
def test_formats(here, suffix, save):
    save(FRAME, f"data.{suffix}")
    assert_clean(analyse(f"data.{suffix}"))
    (here / f"cut.{suffix}").write_bytes((here / f"data.{suffix}").read_bytes()[:150])
    assert f"cut.{suffix}" in analyse(f"cut.{suffix}", expect=2)


@pytest.mark.parametrize("kind", ["declared", "undeclared", "stata"])
def test_value_labels_and_missing_codes(here, kind):
    coded = FRAME.assign(
        x=FRAME["x"].fillna(9999), a=2 - FRAME["a"], kind=FRAME["kind"].map({"high": 3, "low": 1, "médian": 7})
    )
    labels = {"x": {9999: "n/r"}, "a": {1: "Yes", 2: "No"}, "kind": {1: "low", 3: "high", 7: "mid", 9: "Missing"}}
    if kind == "stata":
        pyreadstat.write_dta(coded, path := "data.dta", variable_value_labels=labels)
    else:
        pyreadstat.write_sav(
            coded,
            path := "data.sav",
            variable_value_labels=labels,
            missing_ranges={"x": [9999]} if kind == "declared" else None,
        )
    found = analyse(path)
    assert_clean(found)
    assert found["columns"]["x"].startswith("number")
    assert (found["columns"]["kind"], found["columns"]["a"]) == (
        "categories: low, high, mid",
        "treatment: Yes against No",
    )
    assert analyse(path, "--numeric", "kind")["ate"] != found["ate"]


def edited(line, text):
    return "\n".join(["Title", HEADER, "", *LINES[:line], text, *LINES[line:]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (edited(5, "1,1,twelve,low,0,1"), "data.csv, row 9: 'x' has the value 'twelve'"),
        (edited(5, "1,1,inf,low,0,1"), "row 9: 'x' is infinite"),
        (edited(5, "1,1,1,low,0,1,7"), "row 9: 7 cells where the header has 6"),
        (edited(5, "1,1,1"), "row 9: 3 cells"),
        (edited(5, '1,1,1,low,0,"1'), "quote is not closed"),
        (edited(5, "1,2,1,low,0,1"), "row 9: 'a' is '2'"),
        (edited(5, "1,1,1,low,01,1"), "Write each identifier one way"),
        (FRAME.assign(v=0).rename(columns={"v": "x"}).to_csv(), "2 columns answer to 'x'"),
        ("y;a;x;w;kind;cluster\n1.234;0;1;1;k;1\n2;1;1;1;k;1", "--decimal"),
        (FRAME.eval("a = a + 1").to_csv(), "--treated"),
        (HEADER, "no rows"),
        ("", "is empty"),
    ],
    ids=lambda value: value[-25:],
)
def test_what_is_wrong_or_ambiguous_gets_a_message(here, text, message):
    (here / "data.csv").write_text(text)
    assert message in analyse("data.csv", expect=2)


def test_an_output_never_replaces_the_input(here):
    (here / "data.csv").write_text(CSV)
    assert "is the input file" in analyse("data.csv", "--save-draws", "data.csv", expect=2)


def test_an_unused_column_does_not_decide_the_decimal_mark(here):
    frame = FRAME.assign(y=(FRAME["y"] % 8 + 1).round(3), x=FRAME["x"].round(), w=FRAME["w"].round(), answers="1,3")
    frame.assign(y=frame["y"].map("{:.3f}".format)).astype({"x": "Int64", "w": int}).to_csv("data.csv")
    assert analyse("data.csv")["ate"] == approx(estimate(frame).ate)


def test_identifiers_keep_every_digit(here):
    FRAME.assign(cluster=FRAME["cluster"].map("1.{}".format)).to_csv("data.csv")
    assert estimate(harness.read_table("data.csv")).n_clusters == 12
    FRAME.assign(cluster=(FRAME["cluster"] + 10**17).astype("Int64").mask(FRAME.index == 3)).to_parquet("data.parquet")
    assert_clean(analyse("data.parquet"))


def test_dates_in_excel_and_coded_categories_in_parquet(here):
    days = FRAME["w"].rank(method="dense")
    FRAME.assign(w=pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")).to_excel("data.xlsx")
    assert analyse("data.xlsx")["ate"] == approx(estimate(FRAME.assign(w=days)).ate)
    FRAME.assign(kind=pd.Categorical(FRAME["kind"].factorize()[0])).to_parquet("data.parquet")
    assert_clean(analyse("data.parquet"))


def test_reading_ends_only_once_arrow_has_freed_the_handler_of_rows(here, monkeypatch):
    """If Arrow's thread frees it later, as Python exits, the process aborts."""
    open_csv, handlers = pyarrow.csv.open_csv, []

    def open_and_hold(stream, reading, parsing, converting):
        handlers.append(weakref.ref(parsing.invalid_row_handler))
        threading.Timer(0.3, id, [parsing.invalid_row_handler]).start()
        return open_csv(stream, reading, parsing, converting)

    monkeypatch.setattr(pyarrow.csv, "open_csv", open_and_hold)
    (here / "data.csv").write_text(CSV + "the end\n", "utf-8")
    with pytest.raises(InputError, match="1 cells where the header has 6"):
        harness.read_table("data.csv")
    assert [handler() for handler in handlers] == [None]
