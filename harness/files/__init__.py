"""Read and write users' files: tables of data in many formats, YAML documents, and tables of results.

`read.read_table` is the way in for data, and `write.write_table` the way out.
"""
