"""Users' code: loading it, sending it to workers, and telling whether it has changed."""
