"""Read from a data file just the columns that an analysis needs, which saves time and memory on a wide survey.

Estimating from a file and calibrating to one both start here. It is apart from `read.py` because it imports the
estimators.
"""

from pathlib import Path

import pandas as pd

from estimators.preparation.needed import columns_needed
from estimators.preparation.stacking import may_index_imputations
from estimators.request import Request
from estimators.spec import IDENTIFIERS
from harness.files.header import WantedColumns
from harness.files.read import read_columns
from harness.options import Reading


def read_analysis_columns(path: Path, request: Request, reading: Reading) -> pd.DataFrame:
    """Read the columns that a request names, and raise an `InputError` if the file lacks one.

    Identifiers stay text. So do the columns named in the option `keep`, in which a word such as NA may be data.
    """
    roles = request.roles
    identifiers = [roles.name_of(role) for role in (*IDENTIFIERS, "group_column") if getattr(roles, role)]
    needed = columns_needed(request)
    wanted = WantedColumns(
        [*needed.by_options, *needed.by_expressions],
        identifiers,
        required=needed.by_options,  # an expression says for itself where it names an unknown column
        verbatim=[*roles.keep],
        is_also_wanted=may_index_imputations,
    )
    return read_columns(path, wanted, reading)
