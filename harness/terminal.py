"""The size of the terminal, to which tables and paragraphs are fitted."""

import os
import shutil


def terminal_size() -> os.terminal_size:
    """Return the terminal's columns and lines. Output that is not going to a terminal may be wide."""
    return shutil.get_terminal_size((120, 50))
