"""The studies that come with the package."""

from pathlib import Path

FOLDER = Path(__file__).parent / "studies"

#: The scenarios that `paper` stands for, and the table of the paper that each reproduces.
PAPER = {
    "confounding-strength": "S1",
    "confounding-size": "S2",
    "heterogeneity-strength": "S3",
    "heterogeneity-size": "S4",
}

PAPERS_PROCESS = "unmeasured-context"
PUBLISHED_TABLES = FOLDER / "published_tables.csv"
CITATION = "Shafee, Sarker and Sium (2026), arXiv:2606.14131"


def bundled() -> dict[str, Path]:
    """Each bundled scenario's file, the paper's first."""
    files = {path.stem: path for path in sorted(FOLDER.glob("*.yaml"))}
    return {name: files[name] for name in [*PAPER, *files]}
