"""Processes and estimators for the benchmarks of the harness."""

import os
import time


def trivial(rng, k=0):
    return rng.random(), 0.5


def identity(data):
    return data


def costly(rng, seconds, k):
    return seconds, 0.0


def spin(seconds):
    """Keep a core busy, and say when and where."""
    start = time.time()
    while time.time() < start + seconds:
        pass
    return {"estimate": 0.0, "start": start, "stop": time.time(), "pid": os.getpid()}


def doze(seconds):
    """The same, with no use of a core."""
    start = time.time()
    time.sleep(seconds)
    return {"estimate": 0.0, "start": start, "stop": time.time(), "pid": os.getpid()}
