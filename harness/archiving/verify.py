"""Check an archive: the function behind `gcomp verify`.

Its files are held against its manifest, its code against the record in its store, and its table against that store.
Then its replicates are computed again. All of that happens in a temporary folder. No code is run if it, its data or
its store differs from the manifest.
"""

import hashlib
import os
import re
import tempfile
import textwrap
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path

from estimators.support.errors import InputError, counted, listing
from estimators.support.messages import inform
from estimators.support.options import build, documented
from harness.archiving.documents import R_PACKAGES, REQUIREMENTS
from harness.archiving.gathering import working_in
from harness.archiving.manifest import MANIFEST, TABLE, Manifest, checksum
from harness.archiving.matching import Mismatch, plan_of_finished
from harness.archiving.rechecking import Recheck, recheck
from harness.archiving.unpacking import unpack
from harness.cluster.placement import Placement
from harness.errors import RunError
from harness.files.paths import PathLike
from harness.options import Placing, Verifying, pick
from harness.running.planning.plan import Plan
from harness.store.location import locate, locate_undamaged
from harness.tables.cells import Column, Table
from harness.tables.export import export
from harness.tables.formats import printable, to_terminal
from harness.tables.labels import Labels
from harness.terminal import terminal_size
from harness.version import versions

_OF_WINDOWS = ("Thumbs.db", "desktop.ini")  # files that its explorer adds to a folder
_MOST_PROBLEMS = 10  # of estimators that differ


@dataclass
class Verification:
    """What `verify` found. It is true if all `agrees`, and its text is what the command prints."""

    problems: list[str] = field(default_factory=list)  # each says what does not agree
    unchecked: list[str] = field(default_factory=list)  # each names results that could not be compared
    replicates: int = 0  # how many were computed again
    #: For each package whose version differs: that which computed the results, and that which is here.
    versions: dict[str, tuple[str, str]] = field(default_factory=dict)
    _findings: list[str | Table] = field(default_factory=list, repr=False)

    @property
    def agrees(self) -> bool:
        """Whether nothing was altered, and all that was computed again agrees."""
        return not self.problems

    def __bool__(self) -> bool:
        return self.agrees

    def __str__(self) -> str:
        width = terminal_size().columns
        verdict = "Verified: all that was checked agrees." if self.agrees else "NOT VERIFIED."
        if self.agrees and self.unchecked:
            verdict = "Verified in part: all that was checked agrees, but these could not be checked."
        wrapper = textwrap.TextWrapper(width, break_long_words=False, break_on_hyphens=False)
        blocks = [
            to_terminal(each, width) if isinstance(each, Table) else wrapper.fill(printable(each))
            for each in self._findings
        ]
        problems = [wrapper.fill(f"- {printable(each)}") for each in self.problems or self.unchecked]
        return "\n\n".join([*blocks, "\n".join([verdict, *problems])])


@documented([*pick(Verifying), *pick(Placing, "workers", "tls")])
def verify(
    archive: PathLike,
    *,
    all: bool = False,
    workers: int | None = None,
    tls: bool | None = Placing.tls,
    progress: bool = True,
) -> Verification:
    """Check an archive's files, compute its replicates again, and say what agrees and which versions differ.

    This runs the code in the archive, with all your rights on this machine. Verify only an archive that you trust, or
    do it in a container.

    Parameters
    ----------
    archive
        A zip from `archive`, or the folder into which one was unpacked.
    {options}
    progress
        Show progress on standard error.

    Returns
    -------
    Verification
        ``agrees``; the ``problems``, and what is ``unchecked``, as sentences; the number of ``replicates`` that were
        computed; and the ``versions`` that differ, each as a pair of the archive's and this machine's. Printing it
        gives the report.

    Raises
    ------
    InputError
        The file is no archive, is over the limits on size, or has a path that leads out of its folder.

    Examples
    --------
    >>> harness.verify("t-test.zip", progress=False).agrees
    True
    """
    everything = build(Verifying, {"all": all}).all
    placement = Placement(Placing(workers=workers, tls=tls), None)
    source = Path(archive)
    found = Verification()
    with tempfile.TemporaryDirectory(prefix="gcomp-verify-") as temporary:
        folder = Path(temporary).resolve() / "archive"
        names = unpack(source, folder)
        manifest = Manifest.read(folder, source)
        if source.is_file():
            found._findings.append(f"{source} has the SHA-256 {checksum(source)}.")
        if _check_files(found, folder, manifest, names):
            if progress:
                inform(f"Running the code in {source}.")
            _check_results(found, folder, manifest, placement, everything=everything, shown=progress)
        else:
            found._findings.append("No code was run, and nothing was recomputed.")
        found.problems = [text.replace(f"{folder}{os.sep}", "") for text in found.problems]
    return found


def _check_files(found: Verification, folder: Path, manifest: Manifest, names: list[str]) -> bool:
    """Hold the unpacked files against the manifest, and return whether all that the study runs on is sound."""
    present = set(names) - {MANIFEST}
    absent = {unicodedata.normalize("NFC", name): name for name in manifest.files.keys() - present}
    for name in present - manifest.files.keys():  # some tools write an accent apart from its letter
        listed = absent.pop(unicodedata.normalize("NFC", name), None)
        if listed:
            os.renames(folder / name, folder / listed)
            present = present - {name} | {listed}
    faults: dict[tuple[str, str], list[str]] = {}
    for name, entry in manifest.files.items():
        if name not in present:
            faults.setdefault(("Withheld" if entry.withheld else "Missing", entry.role), []).append(name)
        elif checksum(folder / name) != entry.sha256:
            faults.setdefault(("Altered", entry.role), []).append(name)
    added = sorted(present - manifest.files.keys())
    for name in added:  # so that it cannot affect what follows
        (folder / name).unlink()
    for (fault, role), own in faults.items():
        found.problems.append(f"{fault} {role}: {listing(own)}.")
        if fault == "Withheld":
            found.problems[-1] += " Its author left it out as personal data. With it in its place, verify the folder."
    strangers = [name for name in added if name.rpartition("/")[2] not in _OF_WINDOWS]
    found.problems += [f"Added since the archive was made: {listing(strangers)}."] * bool(strangers)
    sound = len(present) - len(added) - sum(len(own) for (fault, _), own in faults.items() if fault == "Altered")
    found._findings.append(f"{sound:,} of the {len(manifest.files):,} files are as the manifest has them.")
    needed = [name for (_, role), own in faults.items() for name in own if role != "document"]
    if not {manifest.scenario, f"{manifest.store}/zarr.json"} <= present:  # so neither lies outside the folder
        return False
    return not any(manifest.files[name].role != "results" or name.startswith(manifest.store) for name in needed)


def _check_results(
    found: Verification, folder: Path, manifest: Manifest, placement: Placement, *, everything: bool, shown: bool
) -> None:
    """Hold the archive's code and table against its store, and compute its replicates again."""
    store = folder / manifest.store
    try:
        archived = locate(locate_undamaged(store).path)[1]["versions"]
        table = export(store, folder.parent / TABLE)
    except InputError as error:
        found.problems.append(f"Altered results: {str(error).partition('. ')[0]}.")
        return
    if TABLE not in manifest.files or checksum(table) != manifest.files[TABLE].sha256:
        found.problems.append(f"Altered results: {TABLE} does not have what the store has.")
    table.unlink()
    in_use = versions()
    # The sample depends on every file, so it cannot be known before they are fixed.
    seed = int(hashlib.sha256((folder / MANIFEST).read_bytes()).hexdigest(), 16)
    try:
        with working_in(folder, manifest) as loaded:
            plan = plan_of_finished(loaded.study, store)
            outcome = recheck(plan, folder.parent, placement, seed=seed, everything=everything, shown=shown)
        in_use = outcome.versions
        _report_agreement(found, plan, outcome)
    except Mismatch as mismatch:
        found.problems.append(f"The study does not match its store: {mismatch}.")
    except (InputError, RunError) as error:
        pins = f"{REQUIREMENTS} and {R_PACKAGES} list" if "R" in archived else f"{REQUIREMENTS} lists"
        cause = str(error).strip().splitlines()[-1]
        lacks_software = re.search(r"(?i)no module named|package|Rscript|ImportError", cause)
        found.problems.append(
            f"The study cannot be run here: {cause}" + f" Install what its {pins}." * bool(lacks_software)
        )
    found.versions = {name: (was, in_use[name]) for name, was in archived.items() if in_use.get(name, was) != was}
    if found.versions:
        cells = [list(found.versions), *map(list, zip(*found.versions.values(), strict=True))]
        columns = [
            Column(title, each, numeric=False)
            for title, each in zip(("package", "archive", "here"), cells, strict=True)
        ]
        found._findings.append(Table(columns, keys=1, caption="These versions differ."))
    elif found.replicates:
        same = [f"{name} {version}" for name, version in in_use.items() if name in archived]
        found._findings.append(f"The versions are those that computed the results: {listing(same, most=40)}.")


def _report_agreement(found: Verification, plan: Plan, outcome: Recheck) -> None:
    """Add the table of what agrees for each estimator, and a problem for each that differs."""
    found.replicates = outcome.replicates
    labels = Labels(plan.design)
    names = [labels.estimator(entry.label) for entry in plan.study.design.estimators]
    counts = {
        "results": [each.checked for each in outcome.agreements],
        "identical": [each.identical for each in outcome.agreements],
        "within rounding": [each.checked - each.identical - each.differing for each in outcome.agreements],
        "differ": [each.differing for each in outcome.agreements],
    }
    columns = [Column("estimator", names, numeric=False)]
    columns += [Column(title, [f"{count:,}" for count in each]) for title, each in counts.items()]
    is_whole = outcome.replicates >= outcome.stored_replicates
    share = "all" if is_whole else f"{outcome.replicates:,} of"
    caption = (
        f"Recomputed {share} the {outcome.stored_replicates:,} replicates, at {counted(outcome.settings, 'setting')}."
    )
    found._findings.append(Table(columns, keys=1, caption=caption + " For all of them, use --all." * (not is_whole)))
    found._findings += ["This machine rounds differently from the author's."] * (not outcome.has_same_arithmetic)
    if outcome.not_in_scenario:
        found.unchecked.append(f"{outcome.not_in_scenario:,} stored results that the scenario no longer asks for.")
    if outcome.cut_short:
        found.unchecked.append(f"{outcome.cut_short:,} results that ran out of time or memory, then or now.")
    for name, agreement in zip(names, outcome.agreements, strict=True):
        if agreement.varying:
            extras = listing(sorted(agreement.varying))
            found.unchecked.append(f"{extras} of {name}, which differs here, and by the store's record in every run.")
    if not any(counts["results"]):
        found.problems.append("No result could be compared.")
    differing = [(name, each) for name, each in zip(names, outcome.agreements, strict=True) if each.first]
    for name, agreement in differing[:_MOST_PROBLEMS]:
        assert agreement.first is not None
        known = " Its store records that it differs from run to run." * agreement.is_explained
        found.problems.append(f"Results of {name} differ: {agreement.first.in_words(plan.design)}.{known}")
