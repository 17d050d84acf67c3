"""Start R, and send it requests. Each thread has at most one session, which starts when it is first needed.

R's standard output is where users print, and Windows cannot give it another pipe. So it connects to a port on the
loopback address, and proves itself by a secret that it finds in its environment. The port is closed as soon as it has.
R is in this process's group, and ends when the connection does.
"""

import atexit
import contextlib
import hmac
import os
import secrets
import shutil
import socket
import subprocess
import threading
import warnings
from pathlib import Path
from typing import Any

from estimators.support.errors import InputError
from harness.usercode.base import ForeignError, InterpreterDied
from harness.usercode.r import serialization
from harness.usercode.r.from_r import from_r
from harness.usercode.r.serialization import RVector
from harness.usercode.r.to_r import to_r

SETTING = "GCOMP_RSCRIPT"  # the environment variable that says where Rscript is
_START = Path(__file__).with_name("start.R")
_LOOKING_SECONDS = 0.25  # between looks at whether R still lives, as a fork of it may hold the connection open
_LENGTH_BYTES = 6  # that come before an answer
#: The categories of Python warning that carry R's warnings and messages. Their names begin the stored texts.
_CATEGORIES = {kind: type(f"R {kind}", (UserWarning,), {}) for kind in ("warning", "message")}


def find_rscript() -> str:
    """Return the path of Rscript: that which the setting gives, or else the one on the path."""
    stated = os.environ.get(SETTING)
    path = os.path.expanduser(stated or "Rscript")
    found = shutil.which(path) or shutil.which("Rscript", path=os.pathsep.join([path, os.path.join(path, "bin")]))
    if found:
        return os.path.abspath(found)
    fault = f"{SETTING} is {stated}, and there is no Rscript there" if stated else "Rscript is not on the path"
    raise InputError(
        f"this study has code in R, but on {socket.gethostname()} {fault}. Install R, or set {SETTING} to the path of "
        "Rscript. For batch jobs, give that as rscript in the cluster file, or load R under setup."
    )


def error_from(described: RVector) -> Exception:
    """Return the exception for an error that R has described."""
    error = from_r(described, "the error")
    if "cannot allocate" in error["message"]:
        return MemoryError(error["message"])
    calls = [f"{number}: {call}" for number, call in reversed(list(enumerate(error["calls"], 1)))]
    summary = error["message"] + (f" ({error['place']})" if error["place"] else "")
    return ForeignError(summary, "\n".join([summary, *["Calls, with the latest first:"] * bool(calls), *calls, ""]))


class Session:
    """One running R. It keeps values in numbered slots, which this end hands out.

    To `debug`, it is interactive, reads the terminal, and opens its browser at an error.
    """

    def __init__(self, folder: str, *, debug: bool) -> None:
        self.debug = debug
        self.loaded: dict[Any, Any] = {}  # what has been sent to it or asked of it once, by whatever names that
        self.free_slots: list[int] = []
        self._slots = 0
        rscript = find_rscript()
        token = secrets.token_hex(16)
        with socket.create_server(("127.0.0.1", 0)) as listener:
            environment = os.environ | {"GCOMP_R": f"{listener.getsockname()[1]} {token} {debug}"}
            environment["GCOMP_R_FOLDER"] = str(_START.parent)
            if "GCOMP_SCRATCH" in environment:  # a worker's folder, which is removed however the worker ends
                environment["TMPDIR"] = environment["GCOMP_SCRATCH"]
            command = [rscript, str(_START)]
            if debug:
                program = os.path.join(os.path.dirname(os.path.realpath(rscript)), "R")
                command = [program, "--interactive", "--quiet", "--no-save", "--no-restore"]
                environment["R_PROFILE_USER"] = str(_START)
            streams = {} if debug else {"stdin": subprocess.DEVNULL, "stdout": 2}
            # It starts in the scenario's folder, where an .Rprofile may choose the project's library, as renv's does.
            self.process = subprocess.Popen(
                command, env=environment, cwd=folder if os.path.isdir(folder) else None, **streams
            )  # type: ignore[call-overload]
            try:
                self.connection = self._accept(listener, token)
            except BaseException:
                self._end_process()
                raise

    def _accept(self, listener: socket.socket, token: str) -> socket.socket:
        """Wait for the connection that sends the secret, and turn away any other."""
        listener.settimeout(_LOOKING_SECONDS)
        while self.process.poll() is None:
            with contextlib.suppress(OSError):
                connection, _ = listener.accept()
                with contextlib.ExitStack() as unless_ours:
                    unless_ours.enter_context(connection)
                    connection.settimeout(20 * _LOOKING_SECONDS)
                    if hmac.compare_digest(connection.recv(len(token)), token.encode()):
                        unless_ours.pop_all()
                        connection.settimeout(_LOOKING_SECONDS)
                        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                        return connection
        raise InputError(
            f"{self.process.args[0]} ended as it started. Check that R works, and is of version 3.6 or later."
        )

    def new_slot(self) -> int:
        """Return the number of a slot that is not in use. Give it back by adding it to `free_slots`."""
        if self.free_slots:
            return self.free_slots.pop()
        self._slots += 1
        return self._slots

    def ask(self, action: str, **fields: Any) -> Any:
        """Send a request whose fields are Python's values, and return Python's form of the answer."""
        return from_r(self.send(to_r(action, ""), to_r(fields, "the request")), "the answer")

    def send(self, action: bytes, arguments: bytes) -> RVector | None:
        """Send a request whose parts are written already, and return the value of its answer.

        R's warnings are given as Python's, and its error is raised. If R dies, `InterpreterDied` is.
        """
        try:
            self._write(serialization.message(serialization.write_list([action, arguments])))
            answer = serialization.read(self._read())
        except OSError:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(2)
            self.close()
            raise InterpreterDied("R", self.process.returncode) from None
        except BaseException:  # such as Ctrl-C, after which the answers would be out of step
            self.close()
            raise
        assert answer is not None
        value, said, error = answer.values
        if said:
            for kind, text in zip(said.texts("names"), said.values, strict=True):
                warnings.warn(text, _CATEGORIES[kind], stacklevel=1)
        if error:
            raise error_from(error)
        return value  # type: ignore[no-any-return]

    def _write(self, data: bytes) -> None:
        unsent = memoryview(data)
        while unsent:
            try:
                unsent = unsent[self.connection.send(unsent) :]
            except TimeoutError:
                self._check_alive()

    def _read(self) -> bytearray:
        """Return the bytes of the next answer. It waits for as long as R lives."""
        data = bytearray()
        length = None
        while length is None or len(data) < length + _LENGTH_BYTES:
            try:
                part = self.connection.recv(2**16 if length is None else 2**22)
            except TimeoutError:
                self._check_alive()
                continue
            if not part:
                raise ConnectionError
            data += part
            if length is None and len(data) >= _LENGTH_BYTES:
                length = int.from_bytes(data[:_LENGTH_BYTES], "little")
        del data[:_LENGTH_BYTES]
        return data

    def _check_alive(self) -> None:
        if self.process.poll() is not None:
            raise ConnectionError

    def close(self) -> None:
        """End R. It is given a moment to remove its temporary folder, as it does when its connection closes."""
        self.connection.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(1)
        self._end_process()
        if _thread.session is self:
            _thread.session = None

    def _end_process(self) -> None:
        self.process.kill()
        self.process.wait()


class _OfThisThread(threading.local):
    """A thread's session, if it has one, and whether its next one is for debugging."""

    session: Session | None = None
    debugs = False


_thread = _OfThisThread()


def current(folder: str = "") -> Session:
    """Return this thread's session. If there is none, one is started in the scenario's `folder`."""
    if _thread.session is None:
        _thread.session = Session(folder, debug=_thread.debugs)
    return _thread.session


def running() -> Session | None:
    """Return this thread's session, or None if it has none."""
    return _thread.session


def set_debugging(debugs: bool) -> None:
    """Say whether this thread's later sessions are to open R's browser at an error."""
    _thread.debugs = debugs


@atexit.register
def end() -> None:
    """End this thread's session, if it has one."""
    if _thread.session:
        _thread.session.close()
