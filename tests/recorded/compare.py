"""Compare two files that record.py has saved."""

import gzip
import json
import math


def load(path):
    return json.loads(gzip.decompress(path.read_bytes()))


def agree(then, now, tolerance):
    if isinstance(then, list) and isinstance(now, list):
        return len(then) == len(now) and all(agree(*pair, tolerance) for pair in zip(then, now, strict=True))
    if tolerance and isinstance(then, float) and isinstance(now, float):
        return math.isclose(then, now, rel_tol=tolerance, abs_tol=tolerance / 100) or repr(then) == repr(now)
    return repr(then) == repr(now)


def differences(then, now):
    """The recorded results that are gone or have changed. A later release may add others.

    On the same kind of machine they must agree exactly. On another, a few logistic fits magnify the rounding (by up to
    0.5% under another BLAS kernel), so 99 in 100 must agree to four digits, and the rest to the 1% that a resumed study
    is allowed. Digests of code are of its parsed or compiled form, so they are compared only under the same Python.
    """
    passed_over = () if then["python"] == now["python"] else ("digests",)
    pairs = {
        f"{name}: {key}": (value, now["results"].get(name, {}).get(key))
        for name, record in then["results"].items()
        for key, value in record.items()
        if key not in passed_over
    }

    def beyond(tolerance):
        return [place for place, pair in pairs.items() if not agree(*pair, tolerance)]

    if then["machine"] == now["machine"]:
        return beyond(0)
    inexact = beyond(1e-4)
    return inexact if len(inexact) > len(pairs) / 100 else beyond(1e-2)
