"""Compare two files that record.py has saved."""

import gzip
import json
import math


def load(path):
    return json.loads(gzip.decompress(path.read_bytes()))


def agree(then, now, *, exact):
    if isinstance(then, list) and isinstance(now, list):
        return len(then) == len(now) and all(agree(*pair, exact=exact) for pair in zip(then, now, strict=True))
    if isinstance(then, float) and isinstance(now, float) and not exact:
        return math.isclose(then, now, rel_tol=1e-4, abs_tol=1e-6) or repr(then) == repr(now)
    return repr(then) == repr(now)


def differences(then, now):
    """The recorded results that are gone or have changed. A later release may add others.

    The digests of code are of its parsed or compiled form, so they are compared only under the same Python.
    """
    exact = then["machine"] == now["machine"]
    passed_over = () if then["python"] == now["python"] else ("digests",)
    return [
        f"{name}: {key}"
        for name, record in then["results"].items()
        for key, value in record.items()
        if key not in passed_over and not agree(value, now["results"].get(name, {}).get(key), exact=exact)
    ]
