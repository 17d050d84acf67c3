"""The manual's examples work and print what it shows, also from a built wheel, and its links lead somewhere.

A page of the guide is followed from top to bottom, in one folder. Its `sh` and `python` blocks are run, unless a
comment on the line before a block says otherwise:

- `create FILE`, `replace FILE` or `append to FILE`: the block is written to that file.
- `part of FILE`: the block is an excerpt of that file.
- `prints`: the block is an excerpt of what the block before it printed.
- `fails`: the commands end with status 1.
- `not run: REASON`: the block is passed over.

In an excerpt, a line of `...` stands for lines that are left out.
"""

import doctest
import inspect
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import estimators
import harness
from tests import reference
from tests.tools import GCOMP, ROOT, in_r

BLOCK = re.compile(r"(?:<!-- ([^>]*) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)
ENV = os.environ | {"PATH": f"{Path(GCOMP).parent}{os.pathsep}{os.environ['PATH']}", "COLUMNS": "120"}
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
GUIDE = ROOT / "docs/guide"

#: The pages that have a test of their own, with the files or the checks that they need.
TESTED_APART = ("first-study.md", "analysing.md", "paper.md")


def shell(code, folder, env=ENV):
    return subprocess.run(["bash", "-ec", code], cwd=folder, env=env, capture_output=True, text=True, check=False)


def assert_excerpt(excerpt, text):
    """Check that the excerpt's parts are in the text, in their order. Spaces and line breaks may differ."""
    rest = " ".join(text.split())
    for part in re.split(r"(?m)^ *\.\.\.$", excerpt):
        words = " ".join(part.split())
        assert words in rest, f"{part}\nis not in\n{text}"
        rest = rest[rest.index(words) + len(words) :]


def follow(page, folder, env=ENV):
    """Do what a page of the guide says, and check what it shows. Return everything that was printed."""
    outputs = []
    for mark, language, code in BLOCK.findall(page.read_text()):
        if mark.startswith(("create", "replace", "append to")):
            with (folder / mark.split()[-1]).open("a" if mark.startswith("append") else "w") as file:
                file.write(code)
        elif mark.startswith("part of"):
            assert_excerpt(code, (folder / mark.split()[-1]).read_text())
        elif mark == "prints":
            assert_excerpt(code, outputs[-1])
        elif not mark.startswith("not run: "):
            assert language in ("sh", "python"), f"nothing checks this block:\n{code}"
            if language == "python":
                (folder / "notebook.py").write_text(code)
            ran = shell("python notebook.py" if language == "python" else code, folder, env)
            assert ran.returncode == (mark == "fails"), ran.stderr
            outputs.append(ran.stdout + ran.stderr)
            for name in re.findall(r"(?m)^cd (.*)", code):
                folder /= name
    return "".join(outputs)


@pytest.mark.parametrize("page", sorted(page.name for page in GUIDE.glob("*.md") if page.name not in TESTED_APART))
@pytest.mark.slow
def test_a_page_of_the_guide(page, tmp_path):
    if page in ("r.md", "planning.md") and not shutil.which("Rscript"):
        pytest.skip("needs R")
    if page == "imputing.md":
        in_r("write.csv(1)", tmp_path, "mice", "haven")  # which skips the test without them
    follow(GUIDE / page, tmp_path)


@pytest.mark.slow
def test_the_first_study_ends_without_failures(tmp_path):
    follow(GUIDE / "first-study.md", tmp_path)
    assert "Failures" not in shell("gcomp status results/welch.zarr", tmp_path / "welch").stdout
    assert (tmp_path / "welch/failed.csv").stat().st_size


@pytest.mark.slow
def test_the_guide_to_analysis_writes_its_files(tmp_path):
    follow(GUIDE / "analysing.md", tmp_path)
    for name in ("coverage.pdf", "coverage.tex", "replicates.csv", "means.png"):
        assert (tmp_path / name).stat().st_size


@pytest.mark.slow
def test_the_readmes_example_of_estimation(tmp_path):
    (code,) = [code for _, _, code in BLOCK.findall((ROOT / "README.md").read_text()) if "gcomp example" in code]
    ran = shell(code, tmp_path)
    assert ran.returncode == 0, ran.stderr
    assert "95% CI" in ran.stdout


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_the_readmes_own_study(tmp_path):
    for mark, _, code in BLOCK.findall((ROOT / "README.md").read_text()):
        if mark.startswith("create"):
            (tmp_path / mark.split()[-1]).write_text(code)
        elif mark == "prints":
            assert code.strip() in shell("gcomp run study.yaml", tmp_path).stdout
            return
    pytest.fail("the README shows no output")


def test_the_reference_is_current_and_gives_every_parameter_a_meaning():
    assert reference.PATH.read_text() == reference.page(), "run python -m tests.reference"
    assert {name.partition(".")[2] for name in reference.NAMES} == {*harness.__all__, *estimators.__all__}
    for name in reference.NAMES:
        if inspect.isfunction(function := reference.public(name)):
            parts = reference.sections(name)
            explained = {
                each for head, text in reference.entries(parts["Parameters"]) if text for each in head.split(", ")
            }
            assert explained == set(inspect.signature(function).parameters), name
            assert ">>>" in parts["Examples"]


@pytest.mark.slow
def test_the_examples_of_the_docstrings(here):
    names = {"__name__": "__main__"}
    exec(reference.IMPORTS, names)
    text = "\n\n".join(inspect.getdoc(reference.public(name)) for name in reference.NAMES)
    test = doctest.DocTestParser().get_doctest(text, names, "the reference", None, 0)
    failed, tried = doctest.DocTestRunner().run(test)
    assert (failed, tried > len(reference.NAMES)) == (0, True)


def test_no_table_of_the_manual_leaves_a_meaning_blank():
    for page in MANUAL:
        assert not re.findall(r"(?m)^.*\| \|$", page.read_text()), page


def test_links_lead_somewhere():
    for page in MANUAL:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), (page, file)
            if anchor:
                titles = re.findall(r"(?m)^#+ (.*)", BLOCK.sub("", target.read_text()))
                assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles], page


def test_the_readme_lists_every_page():
    readme, *pages = MANUAL
    for page in pages:
        assert f"]({page.relative_to(ROOT).as_posix()}) |" in readme.read_text(), page


def write_mics_files(folder, mothers=1200):
    """Write made-up files of the MICS6 layout, with one child for each mother."""
    rng = np.random.default_rng(0)
    psu = np.arange(mothers) // 10
    household = {"HH1": psu, "HH2": np.arange(mothers) % 10}
    children = pd.DataFrame(household | {"UF1": psu, "UF2": household["HH2"], "UF4": 2, "CAGE": 30, "AN4": 2})
    children = children.assign(HH6=1 + psu % 2, HH7A=psu // 4, chweight=1.0, HAZ2=rng.normal(size=mothers))
    children = children.assign(melevel=rng.integers(4, size=mothers), windex5=rng.integers(1, 6, mothers))
    women = pd.DataFrame(household | {"WM3": 2, "WB4": rng.integers(17, 30, mothers)})
    pyreadstat.write_sav(children, folder / "ch.sav")
    pyreadstat.write_sav(women, folder / "wm.sav")


@pytest.mark.slow
def test_a_wheel_runs_the_paper_from_any_folder(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT], check=True, capture_output=True
    )
    (wheel,) = tmp_path.glob("*.whl")
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    subprocess.run([tmp_path / "env/bin/pip", "install", "--quiet", "--no-deps", wheel], check=True)
    # The dependencies are borrowed from this environment. Its link to the source is a .pth file, and is not.
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    env = ENV | {"PATH": f"{tmp_path / 'env/bin'}{os.pathsep}{os.environ['PATH']}", "PYTHONPATH": ""}
    ran = shell(
        "gcomp new mine && gcomp example s.csv && python -c 'import harness; print(harness.__file__)'", tmp_path, env
    )
    assert str(packages) in ran.stdout, ran.stderr
    write_mics_files(tmp_path)
    printed = follow(GUIDE / "paper.md", tmp_path, env)
    assert "312 of 312" in printed
    assert "95% CI" in printed
    assert len(list(tmp_path.glob("results/*.html"))) == 4
