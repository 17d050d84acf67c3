"""Pack a finished study into one zip: the function behind `gcomp archive`.

The archive is first laid out in a temporary folder. That copy of the study is held against the store, as `verify` would
do it, so a zip is written only if it is whole and its code still gives its results.
"""

import dataclasses
import os
import shutil
import tempfile
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from estimators.support.errors import InputError, counted, listing
from estimators.support.messages import inform, warn
from estimators.support.options import build, documented
from harness.archiving import documents
from harness.archiving.gathering import LoadedScenario, absolute_paths_in, working_in
from harness.archiving.manifest import LIBRARY_FOLDER, MANIFEST, STUDY_FOLDER, TABLE, Entry, Manifest, Role, checksum
from harness.archiving.matching import Mismatch, plan_of_finished
from harness.archiving.rechecking import recheck
from harness.cluster.placement import Placement
from harness.errors import RunError
from harness.files.document import parse_text
from harness.files.paths import PathLike, write_atomically
from harness.files.write import check_suffix
from harness.options import Archiving, Placing, Running, pick
from harness.reports.description.ademp import describe
from harness.reports.study import report
from harness.store.design import StudyDesign
from harness.store.location import locate, locate_undamaged, read_attributes
from harness.store.lock import write_lock
from harness.tables.export import export

_NOTHING = "Nothing was archived."


@documented([*pick(Archiving), *pick(Placing, "workers", "tls")])
def archive(
    scenario: PathLike,
    out: PathLike,
    *,
    store: PathLike | None = None,
    include_rows: bool = False,
    workers: int | None = None,
    tls: bool | None = Placing.tls,
    progress: bool = True,
) -> Path:
    """Write one zip with a study's scenario, code, data files, pinned versions, store, replicates, report and README.

    A sample of the replicates is first computed again, from the archive's own copy of the study.

    Parameters
    ----------
    scenario
        A YAML file, or the name of a bundled scenario. A mapping cannot be archived, as its functions have no files.
    out
        The ``.zip`` file.
    {options}
    progress
        Show progress on standard error.

    Raises
    ------
    InputError
        The study is unfinished, its code or data no longer match its store, or it needs a file that it does not list.

    Examples
    --------
    >>> _ = harness.run("t-test", replicates=20, progress=False, report=False)
    >>> harness.archive("t-test", "t-test.zip", progress=False).name
    't-test.zip'
    """
    target = Path(out)
    check_suffix(target, ".zip")
    if isinstance(scenario, Mapping):
        raise InputError("an archive needs the scenario as a YAML file, and its functions in files. Save them so.")
    asked = build(Archiving, {"store": store and Path(store), "include_rows": include_rows})
    placement = Placement(Placing(workers=workers, tls=tls), None)
    loaded = LoadedScenario.of(scenario)
    source = _find_store(loaded, asked.store)
    with tempfile.TemporaryDirectory(prefix="gcomp-archive-") as temporary:
        folder = Path(temporary).resolve() / "archive"
        with write_lock(source):
            attributes = locate(locate_undamaged(source).path)[1]
            manifest = _lay_out(loaded, source, attributes, folder, include_rows=asked.include_rows)
        _check_copy(folder, manifest, source, placement, shown=progress)
        manifest = _add_results_and_documents(folder, manifest, attributes)
        packed = [MANIFEST, *(name for name, entry in manifest.files.items() if not entry.withheld)]
        with write_atomically(target) as draft, zipfile.ZipFile(draft, "w", strict_timestamps=False) as file:
            for name in sorted(packed):
                is_packed = name.startswith(manifest.store) and "/c." in name  # Zarr has compressed its chunks
                file.write(folder / name, name, zipfile.ZIP_STORED if is_packed else zipfile.ZIP_DEFLATED)
    _tell_of_contents(loaded, manifest, target)
    return target


def _find_store(loaded: LoadedScenario, given: Path | None) -> Path:
    """Return the study's store: the one that is given, or else that in the usual folder here or by the scenario."""
    name = f"{loaded.study.design.name}.zarr"
    places = [given / name, given] if given else [Running.out / name, loaded.document.folder / Running.out / name]
    found = next(filter(read_attributes, places), given)
    if found is None:
        raise InputError(
            f"there is no store {places[0]}. Run the study first, or name its store with the option store."
        )
    return locate(found)[0]


def _flags_of_run(loaded: LoadedScenario, attributes: Mapping[str, Any]) -> dict[str, int]:
    """Return the number of replicates and the seed of the store, where the run was given them in place of its own.

    That is so if they differ from the scenario's, although the scenario has not changed in that since the run.
    """
    stored = StudyDesign.from_json(attributes["design"])
    then = parse_text(attributes["scenario"])
    design = loaded.study.design
    differs = {"seed": design.seed != stored.seed}
    differs["replicates"] = not stored.precision and (design.replicates, design.precision) != (stored.replicates, None)
    replaced = [key for key in differs if differs[key] and then.get(key) == loaded.document.content.get(key)]
    return {key: getattr(stored, key) for key in replaced if getattr(stored, key) is not None}


def _lay_out(
    loaded: LoadedScenario, store: Path, attributes: Mapping[str, Any], folder: Path, *, include_rows: bool
) -> Manifest:
    """Copy the study's files and its store into the archive's folder, and return a manifest of those files."""
    own = loaded.files()
    top = Path(os.path.commonpath([path.parent for path in own]))
    placed: dict[str, tuple[Path, Role]] = {
        f"{STUDY_FOLDER}/{path.relative_to(top).as_posix()}": (path, role) for path, role in own.items()
    }
    placed |= {f"{LIBRARY_FOLDER}/{name}": (path, "code") for name, path in loaded.libraries().items()}
    withheld = set() if include_rows else loaded.personal_files()
    files = {}
    for name, (path, role) in placed.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, folder / name)
        files[name] = Entry(role, checksum(folder / name), withheld=path.resolve() in withheld)
    stored_as = f"results/{loaded.study.design.name}.zarr"
    shutil.copytree(store, folder / stored_as, ignore=shutil.ignore_patterns(".*", "*.partial"))
    flags = _flags_of_run(loaded, attributes)
    return Manifest(next(iter(files)), stored_as, files, replicates=flags.get("replicates"), seed=flags.get("seed"))


def _check_copy(folder: Path, manifest: Manifest, store: Path, placement: Placement, *, shown: bool) -> None:
    """Raise an `InputError` unless the archive's copy of the study matches its store, and gives a sample again."""
    unlisted = "If it needs a data file or an .Rprofile, list that under files in the scenario, and run it again."
    try:
        with working_in(folder, manifest) as copy:
            plan = plan_of_finished(copy.study, folder / manifest.store)
            outcome = recheck(plan, folder.parent, placement, seed=0, everything=False, shown=shown)
    except Mismatch as mismatch:
        raise InputError(
            f"the study does not match {store}: {mismatch}. {_NOTHING} Undo that, or run the study, which says how to "
            "go on."
        ) from None
    except (InputError, RunError) as error:
        cause = str(error).strip().splitlines()[-1].replace(f"{folder}{os.sep}", "")
        raise InputError(
            f"a copy of the study does not work in another folder: {cause} {_NOTHING} {unlisted}"
        ) from None
    for entry, agreement in zip(plan.design.estimators, outcome.agreements, strict=False):
        if agreement.first and not agreement.is_explained:
            raise InputError(
                f"a copy of the study does not give the results in {store}: {agreement.first.in_words(plan.design)}. "
                f"{_NOTHING} {unlisted} If the code or a package has changed, run it with --redo {entry.name}."
            )
        if agreement.first:
            warn(f"{entry.label} gives other numbers each time that it is run, so this archive will fail gcomp verify.")
    if outcome.not_in_scenario:
        warn(
            f"The store has {counted(outcome.not_in_scenario, 'result')} that the scenario no longer asks for. "
            "They are archived, but cannot be verified. To leave them out, run the study into a new folder."
        )
    for name, file in manifest.files.items():
        if not (folder / name).is_file() or checksum(folder / name) != file.sha256:
            raise InputError(f"running the study changes its own file {name}. {_NOTHING} Have it write elsewhere.")


def _add_results_and_documents(folder: Path, manifest: Manifest, attributes: Mapping[str, Any]) -> Manifest:
    """Write the table of replicates, the report, the pins and the README. Then write and return the manifest."""
    store = folder / manifest.store
    versions = attributes["versions"]
    results = [*sorted(path for path in store.rglob("*") if path.is_file()), export(store, folder / TABLE)]
    results.append(report(store, folder / documents.REPORT))
    files = manifest.files | {path.relative_to(folder).as_posix(): Entry("results", checksum(path)) for path in results}

    def add(name: str, text: str) -> None:
        (folder / name).write_text(text, "utf-8", newline="")
        files[name] = Entry("document", checksum(folder / name))

    add(documents.DESCRIPTION, describe(store) + "\n")
    for name, text in documents.pinned_versions(versions).items():
        add(name, text)
    flags = "".join(
        f" --{key} {getattr(manifest, key)}" for key in ("replicates", "seed") if getattr(manifest, key) is not None
    )
    design = StudyDesign.from_json(attributes["design"])
    add("README.md", documents.readme(design, versions, files, manifest.scenario, manifest.store, flags))
    manifest = dataclasses.replace(manifest, files=files)
    manifest.write(folder)
    return manifest


def _tell_of_contents(loaded: LoadedScenario, manifest: Manifest, target: Path) -> None:
    """Tell the user which of their data went into the archive and which did not, and give its checksum."""
    data = {name.removeprefix(f"{STUDY_FOLDER}/"): each for name, each in manifest.files.items() if each.role == "data"}
    withheld = [name for name, entry in data.items() if entry.withheld]
    if withheld:
        warn(
            f"{listing(withheld)} is personal data, and was left out. Nobody can recompute the study without it. If "
            "you may share it, use the option include_rows."
        )
    elif loaded.personal_files():
        warn("The archive holds real people's rows. Share it only with those who may see them.")
    for path, texts in absolute_paths_in(loaded.files()):
        warn(
            f"{path.name} names {listing(texts, most=3)}. Whoever has the archive can read that, and their machine "
            "will lack it. If the study needs it, give its path from the scenario's folder."
        )
    if len(data) > len(withheld):
        inform(f"It holds the data files {listing((name for name in data if name not in withheld), most=20)}.")
    inform(f"It has {target.stat().st_size / 1e6:,.1f} MB, and its SHA-256 is {checksum(target)}.")
