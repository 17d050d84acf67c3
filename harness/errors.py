"""The exceptions for trouble during a run. Bad input raises `InputError` instead."""


class RunError(RuntimeError):
    """A run could not go on. Everything finished so far is in the store."""


class Interrupted(KeyboardInterrupt):
    """A signal stopped a run, after its finished results were saved."""

    def __init__(self, signal: int) -> None:
        super().__init__("Stopped. Finished results are saved: run the same command to go on.")
        self.signal = signal
