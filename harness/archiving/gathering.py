"""Load a study for an archive, and list the files that it needs."""

import contextlib
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from estimators.support.errors import InputError
from harness.archiving.manifest import LIBRARY_FOLDER, Manifest, Role, checksum
from harness.files.document import Document
from harness.files.paths import PathLike
from harness.scenario.study import Study, load_studies
from harness.shadowing import ROOT
from harness.usercode.interface import is_local_folder, source_files
from scenarios.calibrated import Calibrated
from scenarios.calibrated.model import CalibratedParameters

_START = r"(?:~?/|[A-Za-z]:[\\/])"
#: Matches an absolute path of at least two parts: one between quotes, which may have blanks, or a bare one.
_ABSOLUTE_PATH = re.compile(
    rf"""(?<=["']){_START}[^"'\n/\\]+[/\\][^"'\n]{{1,300}}|(?<=\s){_START}[^\s/\\]+[/\\][^\s"',\]}}]+"""
)
_OF_EVERY_MACHINE = ("/dev/", "/proc/", "/usr/", "/bin/")


class LoadedScenario(NamedTuple):
    """A study, with the document that it was read from."""

    study: Study
    document: Document

    @classmethod
    def of(cls, scenario: PathLike, replicates: int | None = None, seed: int | None = None) -> "LoadedScenario":
        """Load the one study of a scenario file or a bundled name. This runs the top level of its code."""
        documents: list[Document] = []

        def keep(document: Document) -> Document:
            documents.append(document)
            return document

        study, *others = load_studies(scenario, replicates, seed, edit=keep)
        if others:
            raise InputError(f"{scenario} is several scenarios. Name one, such as {study.design.name}.")
        return cls(study, documents[0])

    def _from_folder(self, name: str | Path) -> Path:
        """Return the absolute path of a file that the scenario names. A link keeps its own name."""
        return Path(os.path.normpath(self.document.folder / name))

    def files(self) -> dict[Path, Role]:
        """Return the role of each file that is found from the scenario's folder. The scenario comes first."""
        study = self.study
        files: dict[Path, Role] = {self._from_folder(Path(self.document.name).resolve().name): "scenario"}
        for function in study.functions:
            named = self._from_folder(function.name.rpartition(":")[0])
            for path in source_files(function).own:
                files[named if named.is_file() and named.samefile(path) else self._from_folder(path)] = "code"
        for path in map(self._from_folder, self.libraries().values()):
            if path.is_relative_to(self.document.folder.parent):  # the code may reach it by a path of its own
                files[path] = "code"
        cases = self.document.content.get("cases")
        listed = study.specification.files.digests if study.specification.files else ()
        for name in (*listed, *study.unlisted_files, *[cases] * isinstance(cases, str)):
            files.setdefault(self._from_folder(str(name)), "data")
        return files

    def libraries(self) -> dict[str, Path]:
        """Return the author's own modules that are found elsewhere on Python's path, by their paths from there."""
        return {name: path for each in self.study.functions for name, path in source_files(each).libraries.items()}

    def personal_files(self) -> set[Path]:
        """Return the files of real people's rows: those of a calibration, whatever reads them, and any copies."""
        design = self.study.design
        data = [path for path, role in self.files().items() if role == "data"]
        rows = [
            path
            for path in data
            if path.name == CalibratedParameters.rows and path.with_name(CalibratedParameters.model).exists()
        ]
        if any(isinstance(process, Calibrated) for process in self.study.generation.processes.values()):
            settings = (design.fixed | design.varied_parameters(each) for each in self.study.wanted.settings.tolist())
            choices = self.study.specification.choices.get("rows", {})
            rows += {self._from_folder(choices.get(each["rows"], each["rows"])) for each in settings}
        checksums = set(map(checksum, rows))
        return {path.resolve() for path in data if checksums and checksum(path) in checksums}


def absolute_paths_in(files: dict[Path, Role]) -> Iterator[tuple[Path, list[str]]]:
    """Yield the scenario, any code and any calibrated model that has absolute paths of this machine, with those."""
    for path, role in files.items():
        if role != "data" or path.name == CalibratedParameters.model:
            texts = dict.fromkeys(_ABSOLUTE_PATH.findall(path.read_text("utf-8", errors="replace")))
            found = [
                each
                for each in texts
                if os.path.exists(os.path.expanduser(each)) and not each.startswith(_OF_EVERY_MACHINE)
            ]
            if found:
                yield path, found


def _is_installed(entry: str) -> bool:
    """Return whether an entry of Python's path holds Python's own modules or installed ones, and not the user's."""
    return Path(entry).resolve() == ROOT or not is_local_folder(entry) or any(Path(entry).glob("*.dist-info"))


@contextlib.contextmanager
def _environment(**changes: str) -> Iterator[None]:
    """Set some environment variables within a `with` block, for the processes that are started there."""
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


@contextlib.contextmanager
def working_in(folder: Path, manifest: Manifest) -> Iterator[LoadedScenario]:
    """Yield the study of an unpacked archive, and work in its scenario's folder within the `with` block.

    As on another machine, the user's own folders are not on Python's path, and R's setwd() finds none outside the
    archive. Raise an `InputError` if the study reaches for a file outside the archive, as it does by an absolute path.
    """
    scenario = folder / manifest.scenario
    with contextlib.ExitStack() as stack:
        inherited = [
            each for each in os.environ.get("PYTHONPATH", "").split(os.pathsep) if each and _is_installed(each)
        ]
        stack.enter_context(_environment(GCOMP_ARCHIVE=folder.as_posix(), PYTHONPATH=os.pathsep.join(inherited)))
        stack.callback(sys.path.__setitem__, slice(None), list(sys.path))
        sys.path[:] = [str(folder / LIBRARY_FOLDER), *(each for each in sys.path if each and _is_installed(each))]
        stack.enter_context(contextlib.chdir(scenario.parent))
        loaded = LoadedScenario.of(Path(scenario.name), manifest.replicates, manifest.seed)
        for path in loaded.files():
            if not path.is_relative_to(folder):
                raise InputError(
                    f"the study uses {path}, which is outside it. Give that path from the scenario's folder."
                )
        yield loaded
