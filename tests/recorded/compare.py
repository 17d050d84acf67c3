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


def with_widths_for_limits(pairs):
    """Put each interval's centre and width in place of its limits. A limit near 0 has no relative precision."""
    changed = dict(pairs)
    for lower in (place for place in pairs if place.endswith("/lower")):
        upper = lower.removesuffix("lower") + "upper"
        ends = list(zip(pairs[lower], pairs.get(upper, (None, None)), strict=True))
        if all(isinstance(end, float) for both in ends for end in both):
            changed[lower] = tuple((low + high) / 2 for low, high in ends)
            changed[upper] = tuple(high - low for low, high in ends)
    return changed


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
        compared = with_widths_for_limits(pairs) if tolerance else pairs
        return [place for place, pair in compared.items() if not agree(*pair, tolerance)]

    if then["machine"] == now["machine"]:
        return beyond(0)
    inexact = beyond(1e-4)
    return inexact if len(inexact) > len(pairs) / 100 else beyond(1e-2)
