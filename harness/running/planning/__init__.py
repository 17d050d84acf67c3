"""Compare a study with its store, and decide what is kept, what is computed and what is refused."""
