"""Read a scenario, the YAML file or mapping that describes a simulation study, and check it.

`study.py` is the way in, and `schema.py` lists a scenario's keys. Most of the other modules each read a few of those
keys. Bad input is reported with its place in the file.
"""
