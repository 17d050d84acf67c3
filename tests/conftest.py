import logging
import os
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests already use every core


@pytest.fixture(scope="session")
def reference_data():
    if not (folder := os.environ.get("GCOMP_REFERENCE_DATA")):
        pytest.skip("needs third-party data: set GCOMP_REFERENCE_DATA (see docs/development.md)")
    return Path(folder)


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def caplog(caplog):
    """Only what the product logs. Clusters that other tests made may log when they are collected."""
    with caplog.filtering(logging.Filter("gcomp")):
        yield caplog
