"""Find the simulation studies that come with the package, and say which of them reproduce the paper.

Their scenario files are in the folder `studies`. A user runs one by its name, or copies it with `gcomp new`.
"""

from pathlib import Path

FOLDER = Path(__file__).parent / "studies"

#: The scenarios that `paper` stands for, and the table of the paper that each reproduces.
PAPER_SCENARIOS = {
    "confounding-strength": "S1",
    "confounding-size": "S2",
    "heterogeneity-strength": "S3",
    "heterogeneity-size": "S4",
}

#: The process that those scenarios use, the results that the paper printed, and its reference.
PAPERS_PROCESS = "unmeasured-context"
PUBLISHED_TABLES = FOLDER / "published_tables.csv"
CITATION = "Shafee, Sarker and Sium (2026), arXiv:2606.14131"


def bundled_scenarios() -> dict[str, Path]:
    """Return the file of each bundled scenario by its name, with the paper's first."""
    files = {path.stem: path for path in sorted(FOLDER.glob("*.yaml"))}
    return {name: files[name] for name in [*PAPER_SCENARIOS, *files]}
