"""Read from a file just the columns that an analysis needs."""

from pathlib import Path

import pandas as pd

from estimators.frames.design import columns_needed
from estimators.results.request import Request
from harness.files.header import Wanted
from harness.files.read import read_columns
from harness.options import Reading


def read_for(path: Path, request: Request, reading: Reading) -> pd.DataFrame:
    """The columns that an analysis needs."""
    roles = request.roles
    identifiers = [name for name in (roles.cluster, roles.psu, roles.strata, roles.group_column) if name]
    needed = columns_needed(roles) + ([request.analysis.by] if request.analysis.by else [])
    return read_columns(path, Wanted(needed, identifiers, required=needed, verbatim=[*roles.keep]), reading)
