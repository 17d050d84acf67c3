"""Bundled scenario files, the code that they name, and the paper's published figures."""
