"""Load a study for an archive, and list the files that it needs."""

import contextlib
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from estimators.support.errors import InputError
from harness.archiving.manifest import LIBRARY_FOLDER, Manifest, Role
from harness.files.document import Document
from harness.files.paths import PathLike
from harness.scenario.study import Study, load_studies
from harness.usercode.interface import source_files
from scenarios.calibrated import Calibrated

_ABSOLUTE_PATH = re.compile(r"""["']((?:/|~/|[A-Za-z]:[\\/])[^"'\n]{2,300})["']""")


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
        cases = self.document.content.get("cases")
        listed = study.specification.files.digests if study.specification.files else ()
        for name in (*listed, *study.unlisted_files, *[cases] * isinstance(cases, str)):
            files.setdefault(self._from_folder(str(name)), "data")
        return files

    def libraries(self) -> dict[str, Path]:
        """Return the author's own modules that are found elsewhere on Python's path, by their paths from there."""
        return {name: path for each in self.study.functions for name, path in source_files(each).libraries.items()}

    def personal_files(self) -> set[Path]:
        """Return the files of real people's rows, which a calibrated process reads."""
        design = self.study.design
        if not any(isinstance(process, Calibrated) for process in self.study.generation.processes.values()):
            return set()
        settings = (design.fixed | design.varied_parameters(setting) for setting in self.study.wanted.settings.tolist())
        choices = self.study.specification.choices.get("rows", {})
        return {self._from_folder(choices.get(each["rows"], each["rows"])).resolve() for each in settings}


def absolute_paths_in(files: dict[Path, Role]) -> Iterator[tuple[Path, str]]:
    """Yield each file of code with any text in it that is the absolute path of a file on this machine."""
    for path in (path for path, role in files.items() if role == "code"):
        code = re.sub(r"(?m)^\s*#.*", "", path.read_text("utf-8", errors="replace"))
        for text in dict.fromkeys(_ABSOLUTE_PATH.findall(code)):
            if os.path.isfile(os.path.expanduser(text)):
                yield path, text


@contextlib.contextmanager
def working_in(folder: Path, manifest: Manifest) -> Iterator[LoadedScenario]:
    """Yield the study of an unpacked archive, and work in its scenario's folder within the `with` block.

    Raise an `InputError` if the study reaches for a file outside the archive, as it does by an absolute path.
    """
    scenario = folder / manifest.scenario
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.chdir(scenario.parent))
        stack.callback(sys.path.__setitem__, slice(None), list(sys.path))
        sys.path.insert(0, str(folder / LIBRARY_FOLDER))
        loaded = LoadedScenario.of(Path(scenario.name), manifest.replicates, manifest.seed)
        for path in loaded.files():
            if not path.is_relative_to(folder):
                raise InputError(
                    f"the study uses {path}, which is outside it. Give that path from the scenario's folder, and take "
                    "out any setwd()."
                )
        yield loaded
