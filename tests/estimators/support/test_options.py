"""Each option is defined once, and shows wherever it can be given."""

import inspect
import pydoc

import numpy as np
import pytest

import estimators
from estimators.spec import ESTIMATE_OPTIONS, ESTIMATOR_OPTIONS
from tests.estimators import stub
from tests.tools import ROOT, clustered, estimate, gcomp


def test_help_editors_flags_and_the_manual_show_every_option():
    shown = pydoc.render_doc(estimators.estimate, renderer=pydoc.plaintext)
    flags = gcomp("estimate", "--help").stdout
    manual = "".join(page.read_text() for page in ROOT.glob("docs/reference/*.md"))
    for name, option in ESTIMATE_OPTIONS.items():
        flag = f"--{name.replace('_', '-')}"
        assert name in inspect.signature(estimators.estimate).parameters
        assert option.help[:40] in shown
        assert (f"{flag} " in flags) == (name != "diagnostics")
        assert f"`{name}`" in manual or flag in manual or name not in ESTIMATOR_OPTIONS
    assert stub.PATH.read_text() == stub.stub(), "run python -m tests.estimators.stub"


def test_the_columns_must_be_named_and_the_method_is_not_an_option():
    with pytest.raises(TypeError, match="'cluster'"):
        estimators.estimate(clustered(), outcome="y", treatment="a")
    with pytest.raises(estimators.InputError, match="unknown option 'approach'"):
        estimate(clustered(), approach="g-computation")


@pytest.mark.parametrize("estimator", ["lm", "wg_rem"])
@pytest.mark.parametrize("groups", [3.0, np.float32(3), np.int8(3)])
def test_side_by_side_uses_the_checked_options(estimator, groups):
    expected = estimate(clustered(), estimator, groups=3, compare=True).comparison
    assert estimate(clustered(), estimator, groups=groups, compare=True).comparison == expected
    with pytest.raises(estimators.InputError, match="a whole number"):
        estimate(clustered(), estimator, groups=groups + 0.5, compare=True)
