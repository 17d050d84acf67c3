"""The one way in which the library tells the user something while it works.

A message is a *warning* if the user may have to act on it, and otherwise it only informs. Both go to the logger
"gcomp". The command prints them on standard error, and a Python program can handle them as it does any log.

Code that returns a result collects its warnings in a list named `warnings`, so that the result keeps them, and the
public function then passes each to `warn`. A warning that a store keeps is a `harness.store.messages.Message`.

Two things are part of a replicate's results, and are no messages: a fit's notes (`notes.py`), and whatever a call
passes to Python's `warnings.warn`. Both are stored with the replicate, and counted in the store's report.
"""

import logging
import re

LOGGER = logging.getLogger("gcomp")


def warn(text: str) -> None:
    """Tell the user something that may need action."""
    LOGGER.warning(text, stacklevel=2)


def inform(text: str) -> None:
    """Tell the user what is being done."""
    LOGGER.info(text, stacklevel=2)


def in_flag_words(message: str) -> str:
    """Reword a message for a command's user, who needs "--treated" where the library says "the option treated"."""
    return re.sub(r"\b[Tt]he option ([a-z_]+)\b", lambda match: f"--{match[1].rstrip('_').replace('_', '-')}", message)


#: Messages about compiling have a logger of their own. A worker sends them on to the driver, and does not count the
#: wait that follows against a time limit.
COMPILER_LOGGER = LOGGER.getChild("compile")
