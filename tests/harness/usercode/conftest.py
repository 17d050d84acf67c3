import shutil

import pytest

from harness.usercode.interface import ending_interpreters


@pytest.fixture(autouse=True)
def needs_r():
    if not shutil.which("Rscript"):
        pytest.skip("needs R: apt-get install r-base-core r-cran-lme4 r-cran-data.table")
    with ending_interpreters():
        yield
