"""The distributions that an outcome may have. Each module or folder here is found by `families.base`."""
