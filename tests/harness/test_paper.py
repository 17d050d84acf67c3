"""The paper's whole study, through the real command."""

import io
import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import harness
from scenarios.bundled import PAPER_SCENARIOS, PUBLISHED_TABLES
from tests.tools import finish, gcomp, spawn

KEYS = ["n_clusters", "cluster_size", "gamma3", "beta3", "theta", "estimator"]


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    ran = finish(spawn("run", "paper", "--no-report", cwd=folder))
    assert "312 of 312" in ran.stdout
    assert max(map(len, ran.stdout.splitlines())) <= 120
    return folder / "results"


def test_the_paper_is_reproduced(paper):
    """One test, so that the study runs once however the tests are shared among processes."""
    published = pd.read_csv(PUBLISHED_TABLES)
    tables = [
        pd.read_csv(io.StringIO(gcomp("summarize", paper / f"{name}.zarr", "--format", "csv").stdout))
        for name in PAPER_SCENARIOS
    ]
    ours = pd.concat(table.assign(scenario=name) for name, table in zip(PAPER_SCENARIOS, tables, strict=True))
    both = published.merge(ours, on=["scenario", *KEYS], suffixes=("_published", ""))
    assert len(both) == 312
    assert (both["n"] == 500).all()
    assert ((both["bias"] - both["bias_published"]).abs() <= 4 * both["sd_published"] * (2 / 500) ** 0.5).all()
    assert ((both["sd"] - both["sd_published"]).abs() <= 4 * both["sd_published"] * (1 / 500) ** 0.5).all()
    assert gcomp("published", paper).stdout.count("yes") == 312

    largest = harness.summarize(paper / "confounding-size.zarr").sel(n_clusters=100, cluster_size=150)
    assert largest["coverage"].sel(estimator=["rem", "wg_rem"]).values == approx([0.95, 0.95], abs=0.02)

    with xr.open_zarr(paper / "heterogeneity-strength.zarr") as store:
        assert float(store["truth_analysed"].sel(theta=-1.5).mean()) == approx(1.41, abs=0.04)
        assert (store["truth_population"] == 1).all()

    figures = [harness.plot(paper / f"{name}.zarr") for name in PAPER_SCENARIOS]
    assert [(len(figure.axes), figure.axes[-1].get_xlabel()) for figure in figures] == [
        (4, "β₃"),
        (2, "cluster_size"),
        (1, "θ"),
        (2, "cluster_size"),
    ]
    page = harness.report(paper / "heterogeneity-strength.zarr").read_text()
    assert "24 of 24 published rows" in page
    assert "Change of estimand" in page


@pytest.mark.slow
def test_the_context_estimator_meets_its_targets(run):
    trimmed = {"overlap": [0.05, 0.95], "grouping": "hartigan"}
    scenario = {
        "process": "unmeasured-context",
        "parameters": {"theta": [-1.5, 0]},
        "estimators": {"context": {"bootstrap": 0}, "wg_rem": trimmed},
    }
    rmse = harness.summarize(run(scenario))["rmse"]
    ratio = rmse.sel(estimator="context") / rmse.sel(estimator="wg_rem")
    assert (ratio <= [0.5, 1.2]).all()


@pytest.mark.parametrize(
    "name", ["group-count", "grouping-method", "binary-outcome", "departures", "latent-context", "coverage"]
)
@pytest.mark.slow
def test_the_other_bundled_studies_run(run, name):
    summary = harness.summarize(run(name, replicates=2), "rmse")
    assert summary["n_pending"].sum() == 0
    assert summary["n"].sum() > 10 * summary["n_failed"].sum()


def test_checking_a_scenario_loads_no_compiler():
    code = "import sys; from harness.scenario import study; study.load_studies('departures'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numba", "pandas", "sklearn", "statsmodels"} & set(loaded)


@pytest.mark.slow
def test_a_report_loads_no_compiler():
    code = "import sys, harness.reports.study, harness.reports.terminal; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_help_loads_no_numerical_library():
    code = "import sys, harness.cli.main; print({'numpy', 'pandas', 'dask', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
