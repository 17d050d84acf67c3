"""Data-generating processes and the bundled studies. Scenario files name them; nothing here is public."""

__all__: list[str] = []
