"""Let the driver hold the sockets and pipes of all its workers."""

import contextlib

from estimators.support.errors import InputError

_OWN = 100  # files that the driver may have open for itself
EACH_LOCAL_WORKER = 16
EACH_REMOTE_WORKER = 5
_USUAL_MOST = 10_240  # macOS allows no more, whatever its hard limit says


def room_for_workers(wanted: int, *, least: int, files_each: int, remedy: str) -> int:
    """Raise the limit on open files, and say how many of the workers it allows. Fewer than `least` is an error."""
    try:
        import resource
    except ImportError:  # Windows has no such limit on sockets
        return wanted
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return wanted
    needed = _OWN + wanted * files_each
    # Dask's own scheduler takes half of the hard limit.
    targets = [needed, _USUAL_MOST] if hard == resource.RLIM_INFINITY else [min(needed, hard), hard // 2]
    for target in sorted({*targets, min(_USUAL_MOST, max(targets))}, reverse=True):
        with contextlib.suppress(OSError, ValueError):
            if target > soft:
                resource.setrlimit(resource.RLIMIT_NOFILE, (target, hard))
                soft = target
    if (room := max((soft - _OWN) // files_each, 1)) < least:
        raise InputError(
            f"{least:,} workers need about {_OWN + least * files_each:,} open files, and this system allows "
            f"{soft:,}, which is enough for {room:,}. {remedy}, or have the hard limit (ulimit -Hn) raised."
        )
    return min(wanted, room)
