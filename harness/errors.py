"""The exceptions for trouble during a run. Bad input raises `InputError` instead."""


class RunError(RuntimeError):
    """A run could not go on. Everything finished so far is in the store."""


def is_exhaustion(error: BaseException) -> bool:
    """Return whether an error says that its process has run out of memory, or may start no more threads."""
    return isinstance(error, MemoryError) or (isinstance(error, RuntimeError) and "start new thread" in str(error))


def exhaustion_message(who: str, error: BaseException) -> str:
    """Return what to tell the user of such an error. `who` names the process that met it."""
    if isinstance(error, MemoryError):
        cause = "ran out of memory. Give it more (see ulimit -v), or return smaller results from prepare and estimators"
    else:
        cause = "could not start a thread. Give it more memory or processes (see ulimit -v and -u), or fewer workers"
    return f"{who} {cause}. Then run the same command to go on. What was saved before is sound."


class Interrupted(KeyboardInterrupt):
    """A signal stopped a run, after its finished results were saved."""

    def __init__(self, signal: int) -> None:
        super().__init__("Stopped. Finished results are saved: run the same command to go on.")
        self.signal = signal
