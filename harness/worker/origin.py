"""Where a result was computed."""

import hashlib
import socket
from functools import cache


def process_name(pid: int) -> str:
    return f"{socket.gethostname()} {pid}"


@cache
def arithmetic() -> str:
    """A fingerprint of the last digits that this machine's BLAS and mathematical functions give."""
    import numpy as np

    square = np.sin(np.arange(1.0, 67**2 + 1) ** 1.5).reshape(67, 67)
    results = [
        square @ square,
        square @ square[0],
        np.linalg.solve(square, square[0]),
        np.exp(square),
        np.log(square**2),
    ]
    return hashlib.sha256(b"".join(each.tobytes() for each in results)).hexdigest()[:8]
