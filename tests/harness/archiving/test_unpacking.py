"""A file that is no sound archive is refused quickly, and nothing of it lands outside the temporary folder."""

import json
import stat
import tempfile
import zipfile

import pytest

from tests.tools import files_of, gcomp, write


def link(name):
    entry = zipfile.ZipInfo(name)
    entry.external_attr = (stat.S_IFLNK | 0o777) << 16
    return entry


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"manifest.json": "{}", "../../out.txt": "x"}, "a path that no archive"),
        ({"manifest.json": "{}", "a\\..\\..\\..\\out.txt": "x"}, "a path that no archive"),
        ({"manifest.json": "{}", "C:/out.txt": "x"}, "a path that no archive"),
        ({"manifest.json": "{}", link("study"): "../.."}, "holds a link"),
        ({"manifest.json": "{}", "a": "x", "a/b": "x"}, "twice"),
        ({"manifest.json": "{}", "zeros": "0" * 110_000_000}, "expands past the limit"),
        ({"a/manifest.json": "{}", "b/manifest.json": "{}"}, "several archives"),
        ({"manifest.json": "{}", "x" * 300: "x"}, "a path that no archive"),
        ({"data.csv": "a,b"}, "has no manifest.json"),
        ({"manifest.json": "[" * 100_000}, "cannot be used"),
        ({"manifest.json": '{"scenario": "s", "store": "z", "files": {}, "version": 2}'}, "newer format"),
    ],
    ids=range(11),
)
def test_a_faulty_zip_is_refused(here, monkeypatch, members, message):
    (here / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(here / "temporary"))
    with zipfile.ZipFile("a.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1 if len(members) < 2 else 6) as file:
        for name, content in members.items():
            file.writestr(name, content)
    assert message in gcomp("verify", "a.zip", expect=2).stderr
    assert list(files_of(here)) == ["a.zip"]


def test_a_manifest_cannot_point_at_code_outside_the_archive(here):
    outside = write("outside.yaml", "process: outside.py:generate\nestimators: [lm]\n")
    names = [str(outside.resolve()), "z/zarr.json"]
    files = {name: {"role": "document", "sha256": ""} for name in names}
    write("a/manifest.json", json.dumps({"scenario": names[0], "store": "z", "files": files}))
    assert "No code was run" in gcomp("verify", "a", expect=1).stdout


def test_a_zip_that_is_cut_short_is_refused_and_the_help_says_that_code_is_run(here):
    write("a.zip", "PK\x03\x04 and no more")
    assert "is damaged, or is no zip" in gcomp("verify", "a.zip", expect=2).stderr
    assert "This runs the code in the archive" in gcomp("verify", "--help").stdout
