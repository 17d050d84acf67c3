import pytest

import harness
from tests.harness.slow_study import study  # noqa: F401


@pytest.fixture(scope="session")
def client():
    """Two real worker processes, which the tests share."""
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def run(here):
    """`harness.run`, in an empty folder and without a report."""
    return lambda scenario, out="results", **options: harness.run(
        scenario, out, **{"report": False, "workers": 2} | options
    )
