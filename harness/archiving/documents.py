"""Write what a reader of an archive needs: its README, and the pinned versions of the software."""

import re
import shlex
from collections.abc import Mapping
from importlib import metadata
from pathlib import PurePosixPath

from estimators.support.errors import listing
from harness.archiving.manifest import LIBRARY_FOLDER, MANIFEST, STUDY_FOLDER, TABLE, Entry
from harness.store.design import StudyDesign
from harness.tables.cells import Column, Table
from harness.tables.formats import escape_markdown, markdown_paragraph, to_markdown
from harness.version import build

REQUIREMENTS = "requirements.txt"
R_PACKAGES = "r-packages.txt"
REPORT = "report.html"
DESCRIPTION = "description.md"
_NOT_PACKAGES = ("gcomp-harness", "python", "R")


def _normalised(name: str) -> str:
    """Return a distribution's name as pip compares it."""
    return re.sub(r"[-_.]+", "-", name).lower()


def _own_dependencies() -> dict[str, str]:
    """Return the installed version of each package that this one needs."""
    installed = {_normalised(each.metadata["Name"] or ""): each for each in reversed(list(metadata.distributions()))}
    ours = installed.get("gcomp-harness")
    needed = [re.split(r"[^\w.-]", line)[0] for line in (ours and ours.requires) or () if "extra ==" not in line]
    return {name: installed[_normalised(name)].version for name in needed if _normalised(name) in installed}


def pinned_versions(versions: Mapping[str, str]) -> dict[str, str]:
    """Return the text of each file of pins, by its name, given the versions that a store has recorded."""
    of_r = {name.removesuffix(" (R)"): version for name, version in versions.items() if name.endswith(" (R)")}
    of_study = {
        name: version
        for name, version in sorted(versions.items())
        if name not in _NOT_PACKAGES and not name.endswith(" (R)") and version != "unknown"
    }
    pinned = set(map(_normalised, of_study))
    lines = [
        f"# For Python {versions['python']}. Install gcomp-harness=={versions['gcomp-harness']} too: see README.md."
    ]
    lines += ["", "# What the study imported when its results were computed."]
    lines += [f"{name}=={version}" for name, version in of_study.items()]
    lines += ["", "# What else gcomp-harness needs, as it was when the archive was made."]
    lines += [f"{name}=={version}" for name, version in _own_dependencies().items() if _normalised(name) not in pinned]
    texts = {REQUIREMENTS: "\n".join(lines) + "\n"}
    if "R" in versions:
        texts[R_PACKAGES] = "".join(f"{name} {version}\n" for name, version in ({"R": versions["R"]} | of_r).items())
    return texts


def _contents(files: Mapping[str, Entry], scenario: str, store: str) -> Table:
    """Return the table of what an archive holds."""

    def having(role: str) -> str:
        return listing((name for name, each in files.items() if each.role == role and not each.withheld), most=20)

    rows = {
        scenario: "The scenario, which has the study's design.",
        having("code"): "The study's code.",
        having("data"): "Its data files.",
        store: "Every replicate, as a Zarr store, which xarray and gcomp read.",
        TABLE: "The same as a table, with a row for each replicate, method and target. Failed ones are included.",
        REPORT: "Figures and tables of the results. It opens in any browser.",
        DESCRIPTION: "The study under the ADEMP headings, as far as the store can tell it.",
        REQUIREMENTS: "The versions of the Python packages.",
        R_PACKAGES * (R_PACKAGES in files): "The versions of R and of its packages.",
        MANIFEST: "The SHA-256 of every other file.",
    }
    rows.pop("", None)
    return Table([Column("file", list(rows), numeric=False), Column("holds", list(rows.values()), numeric=False)], 1)


def readme(
    design: StudyDesign, versions: Mapping[str, str], files: Mapping[str, Entry], scenario: str, store: str, flags: str
) -> str:
    """Return an archive's README. `flags` are those with which the study was run."""
    path = PurePosixPath(scenario)
    with_libraries = any(name.startswith(f"{LIBRARY_FOLDER}/") for name in files)
    library = f"PYTHONPATH={'../' * len(path.parent.parts)}{LIBRARY_FOLDER} " if with_libraries else ""
    commands = [f"cd {shlex.quote(str(path.parent))}", f"{library}gcomp run {shlex.quote(f'./{path.name}')}{flags}"]
    withheld = [name for name, each in files.items() if each.withheld]
    in_r = f" It also needs R {versions['R']}, with any packages that {R_PACKAGES} lists." if "R" in versions else ""
    blocks = [
        f"# {escape_markdown(design.name)}",
        markdown_paragraph(escape_markdown(design.description)),
        "This is a simulation study, with its code and all its results. To read it, open "
        f"{REPORT} or {TABLE}. Neither needs any of the software below.",
        to_markdown(_contents(files, scenario, store)),
        withheld
        and f"**Withheld: {escape_markdown(listing(withheld))}.** The study is calibrated to real rows, which are "
        "personal data. Nothing can be recomputed without them. Whoever has that file can put it in its place, and "
        "verify this folder.",
        "## Installing",
        f"The study ran under Python {versions['python']} and gcomp-harness {versions['gcomp-harness']}.{in_r} The "
        f"archive was made by the build {build()}. In a new environment, install gcomp-harness from its own source or "
        "wheel, and then the pinned packages:",
        f"    pip install -r {REQUIREMENTS}",
        "## Checking the results",
        "In this folder, the command below checks every file, and computes a sample of the replicates again. With "
        "--all it computes them all. **It runs the code in this archive**, so read that first, or use a container.",
        "    gcomp verify .",
        "## Running the study afresh",
        f"This writes new results under {STUDY_FOLDER}, so do it in a copy of this folder.",
        "\n".join(f"    {' '.join(command.splitlines())}" for command in commands),
    ]
    return "\n\n".join(block for block in blocks if block) + "\n"
