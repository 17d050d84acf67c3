"""Load a function from a user's R file, on the driver from the disk and on a worker from the texts that were sent.

The driver also takes the function's traces, by which a store tells an edit. See `harness.store.code_traces`.
"""

import hashlib
import re
import threading
import warnings
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from estimators.support.errors import InputError, suggest
from estimators.support.messages import warn
from harness.store.code_traces import ITSELF, Trace, TracedCode
from harness.usercode.base import Code, ForeignError, InterpreterDied, UserFunction
from harness.usercode.data_files import folder_here
from harness.usercode.r import session
from harness.usercode.r.comments import comment_on
from harness.usercode.r.functions import LoadedFunction, RFunction, Role
from harness.usercode.r.values import KeptValue

_SLOW_SECONDS = 15  # to load a file, which suggests that it runs a simulation of its own
#: The roles of the functions that these keys of a scenario name.
_ROLES: dict[str, Role] = {"process": "generator", "prepare": "generator", "function": "analysis", "score": "analysis"}


class RSource(NamedTuple):
    """The text of one of the user's R files."""

    written: str  # its path, as the scenario or the call of source() gives it
    text: str
    on_loading: bool  # whether it is sourced as the first file loads, rather than by a function
    path: str  # at which the driver found it


@dataclass(frozen=True)
class RFile:
    """An R file that a scenario names, followed among its `sources` by those that it sources."""

    written: str
    folder: str  # the scenario's, on the driver
    sources: tuple[RSource, ...] = ()  # empty until it has been read

    @property
    def key(self) -> str:
        """The name by which every R knows it."""
        return str(Path(self.folder, self.written).resolve())

    def load(self, owner: session.Session) -> tuple[RSource, ...]:
        """Run the file in a session, unless that has been done. Return its sources, as they were found."""
        if self.key not in owner.loaded:
            folder = folder_here(self.folder)
            found = owner.ask(
                "load_file",
                key=self.key,
                written=self.written,
                scenario_folder=folder,
                own_folder=str(Path(folder, self.written).parent),
                sources=tuple(self.sources),
                reads_disk=not self.sources,
            )
            owner.loaded[self.key] = tuple(RSource(**source) for source in found)
        sources: tuple[RSource, ...] = owner.loaded[self.key]
        return sources


@dataclass(frozen=True)
class RCode(Code):
    """An R function, in a form that can be sent to a worker."""

    file: RFile
    name: str
    role: Role
    digest: str = ""

    def load(self) -> RFunction:
        """Return the function as a Python callable, after loading it in this thread's R."""
        return RFunction(self, self.name, self.role, self.in_session)

    def in_session(self, *, compiles: bool = True) -> LoadedFunction:
        """Return the function as this thread's R has it, and first load it there if need be."""
        owner = session.current(folder_here(self.file.folder))
        key = (self.file.folder, self.file.written, self.name)
        if key not in owner.loaded:
            with warnings.catch_warnings(action="ignore"):  # the driver has given those of loading
                self.file.load(owner)
                kept = KeptValue(owner, self.name)
                found = owner.ask(
                    "load_function",
                    key=self.file.key,
                    name=self.name,
                    slot=kept.number,
                    compiles=compiles and not owner.debug,
                )
            if not isinstance(found, dict):
                raise InputError(f"{self.file.written} has no function {self.name!r}. {suggest(self.name, found)}")
            owner.loaded[key] = LoadedFunction(kept, found["arguments"], found["texts"])
        loaded: LoadedFunction = owner.loaded[key]
        return loaded

    def traced(self, given_texts: Collection[str]) -> TracedCode:
        """Return the traces of the function, and of each definition that the `given_texts` name."""
        self.in_session(compiles=False)
        found = session.current().ask("trace_definitions", key=self.file.key, name=self.name, texts=sorted(given_texts))
        traces = {
            name if place else ITSELF: Trace(_digest(each["code"]), _digest(found["setup"]), _digest(each["values"]))
            for place, (name, each) in enumerate(zip(found["names"], found["traces"], strict=True))
        }
        return TracedCode(self.digest, traces, name=f"{self.file.written}:{self.name}")


def _digest(parts: list[Any]) -> str:
    """Return a digest of texts and bytes, without the addresses that `deparse` gives for compiled code."""
    digest = hashlib.sha256()
    for part in parts:
        content = part if isinstance(part, bytes) else re.sub(r"<(pointer|environment): \w+>", "", str(part)).encode()
        digest.update(hashlib.sha256(content).digest())
    return digest.hexdigest()[:16]


def _read(file: RFile) -> RFile:
    """Load a file from the disk, tell the user what R said meanwhile, and return it with its sources."""
    owner = session.current(file.folder)
    slow = (
        f"{file.written} is still loading after {_SLOW_SECONDS} s, and every worker will load it. If it runs a "
        "simulation of its own, put that under if (sys.nframe() == 0)."
    )
    timer = threading.Timer(_SLOW_SECONDS, warn, [slow])
    timer.start()
    try:
        with warnings.catch_warnings(record=True, action="always") as said:
            sources = file.load(owner)
    finally:
        timer.cancel()
    for each in said or ():
        if each.category.__name__ == "R warning" and "was built under R version" not in str(each.message):
            warn(f"{file.written}, on loading: {each.message}")
    return replace(file, sources=sources)


def from_name(reference: str, folder: Path, key: str) -> UserFunction:
    """Load the function that is named as `file.R:function`, for this key of a scenario in `folder`."""
    written, _, name = reference.rpartition(":")
    if not (folder / written).is_file():
        others = (path.name for path in folder.glob("*.[Rr]"))
        raise InputError(f"there is no file {written} in {folder}. {suggest(written, others)}")
    try:
        code = RCode(_read(RFile(written, str(folder))), name, _ROLES.get(key, "other"))
        trace = code.traced(()).traces[ITSELF]
    except (ForeignError, InterpreterDied, MemoryError) as error:
        raise InputError(f"{written} cannot be loaded: {str(error).rstrip('.')}. Correct that first.") from None
    code = replace(code, digest=_digest([trace.reached, trace.values]))
    comment = comment_on(name, (source.text for source in code.file.sources))
    return UserFunction(name=reference, code=code, digest=code.digest, function=code.load(), docstring=comment)
