"""Take the traces of a user's Python function, by which a store tells whether an edit can alter its results.

`harness/store/code_traces.py` says what a trace is. `traces.py` takes one, from the text that `reach.py` finds among
the `statements.py` of the user's files, and from a digest of the values that are loaded.
"""
