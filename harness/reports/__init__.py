"""Reports of a simulation study: a self-contained HTML page, and the text for the terminal."""
