"""The commands in the documentation work, also from a built wheel."""

import doctest
import inspect
import os
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

import estimators
import harness
from tests import reference
from tests.tools import GCOMP, ROOT

BLOCK = re.compile(r"(?:<!-- ([^>]*) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)
ENV = os.environ | {"PATH": f"{Path(GCOMP).parent}{os.pathsep}{os.environ['PATH']}", "COLUMNS": "120"}


def shell(code, folder, env=ENV):
    return subprocess.run(["bash", "-ec", code], cwd=folder, env=env, capture_output=True, text=True, check=False)


@pytest.mark.slow
def test_the_tutorial(tmp_path):
    folder, printed = tmp_path, ""
    for mark, language, code in BLOCK.findall((ROOT / "docs/tutorial.md").read_text()):
        if mark.startswith(("append", "replace")):
            with (folder / mark.split()[-1]).open("a" if mark.startswith("append") else "w") as file:
                file.write(code)
            continue
        if language == "python":
            (folder / "notebook.py").write_text(code)
            code = "python notebook.py"
        ran = shell(code, folder)
        assert ran.returncode == (mark == "fails"), ran.stderr
        folder, printed = tmp_path / "welch", printed + ran.stdout + ran.stderr
    assert "22,500 × trimmed[trim=0.1]" in printed
    assert "Failures" not in shell("gcomp status results/welch.zarr", folder).stdout
    assert all((folder / name).stat().st_size for name in ("coverage.pdf", "coverage.tex", "failed.csv", "means.png"))


@pytest.mark.parametrize("page", ["README.md", "docs/estimate.md"])
@pytest.mark.slow
def test_the_examples_of_estimation(page, tmp_path):
    (code,) = [code for _, _, code in BLOCK.findall((ROOT / page).read_text()) if "gcomp example" in code]
    ran = shell(code, tmp_path)
    assert ran.returncode == 0, ran.stderr
    assert "95% CI" in ran.stdout


@pytest.mark.slow
def test_the_readmes_own_study(tmp_path):
    for mark, _, code in BLOCK.findall((ROOT / "README.md").read_text()):
        if mark.startswith("create"):
            (tmp_path / mark.split()[-1]).write_text(code)
        elif mark == "prints":
            assert code.strip() in shell("gcomp run study.yaml", tmp_path).stdout
            return
    pytest.fail("the README shows no output")


@pytest.mark.slow
def test_the_tutorial_for_real_data(tmp_path):
    blocks = BLOCK.findall((ROOT / "docs/calibrate.md").read_text())
    ran = shell("".join(code for _, language, code in blocks if language == "sh"), tmp_path)
    assert ran.returncode == 0, ran.stderr
    for code in (code for mark, _, code in blocks if mark == "prints"):
        assert " ".join(code.split()) in " ".join(ran.stdout.split())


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
    for page in ROOT.glob("docs/*.md"):
        assert not re.findall(r"(?m)^.*\| \|$", page.read_text()), page


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), (page, file)
            if anchor:
                assert anchor in [
                    re.sub("[(`)]", "", title.lower()).replace(" ", "-")
                    for title in re.findall(r"(?m)^#+ (.*)", target.read_text())
                ]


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
    ran = shell(
        "env/bin/gcomp run paper && env/bin/gcomp new mine && env/bin/python -c 'import harness; "
        "print(harness.__file__)' && env/bin/gcomp example s.csv && env/bin/gcomp estimate s.csv --outcome haz "
        "--treatment early_birth --cluster district",
        tmp_path,
    )
    assert "312 of 312" in ran.stdout, ran.stderr
    assert str(packages) in ran.stdout
    assert "95% CI" in ran.stdout, ran.stderr
    assert len(list(tmp_path.glob("results/*.html"))) == 4
