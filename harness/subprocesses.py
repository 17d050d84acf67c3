"""Start a module of this package as a Python process of its own.

Two processes begin here: the child that computes replicates, and the one that makes a short run's table and report. A
fresh interpreter works on every system, and is safe in a program that has threads.
"""

import subprocess
import sys
from typing import Any

from harness.shadowing import ROOT

# Ctrl-C is for the process that the user started, which then ends these. A handler that does nothing is used, because
# SIG_IGN would pass on to any programs that users' code starts.
_SCRIPT = (
    "import signal, sys; signal.signal(signal.SIGINT, lambda *_: None); sys.path.append(sys.argv.pop()); "
    "from {module} import main; main()"
)


def start_module(module: str, *arguments: str, **options: Any) -> "subprocess.Popen[bytes]":
    """Run a module's function `main` in a new process, whose standard input is a pipe from this one.

    The `arguments` become its `sys.argv[1:]`, and the `options` are those of `subprocess.Popen`. The working folder is
    kept off its search path, since the user may have a module there with the name of one of ours.
    """
    command = [sys.executable, "-P", "-c", _SCRIPT.format(module=module), *arguments, str(ROOT)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, **options)
