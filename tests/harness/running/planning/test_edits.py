"""No harmless edit to a study's code is refused, and no harmful one mixes with the stored results.

The helpers act on about one replicate in a thousand. The plan alone is made, so recomputing cannot help. Each edit's
label is itself checked, by calling the edited estimator on such a replicate.
"""

import contextlib
import math
import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import harness
from harness.options import Changes
from harness.running.planning.growth import make_plan
from harness.scenario.study import load_studies
from harness.usercode.interface import resolve
from tests.tools import ROOT, write

pytestmark = pytest.mark.slow
STUDY = '''"""A study."""
import math
import os
import random
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
import patsy

import helper
import settings
from helper import two as renamed
from tools import inner

SCALE, TABLE = 2, {}
CUT = 4.5
KNOT = 1.0
WEIGHTS = [1.0, 2.0]
COVARIANCE = np.eye(2)
KINDS = {"abs": abs}
SOURCE = random.Random(1)
EARLIER = SOURCE.random()
DRAWN = SOURCE.random()
NOISE = np.random.normal()
LEVEL = 1
STEP = LEVEL + 1
LEVEL = 3

@dataclass
class Config:
    shift: float = 0.0

CONFIG = Config()

class Model:
    penalty = 1.0

    def fit(self, x):
        return x / (1 + self.penalty)

def register(function):
    KINDS[function.__name__] = function
    return function

@register
def square(x): return x * x

def hinge(x): return np.maximum(x - KNOT, 0)

def bend(x): return x**2

def twist(x): return x**3

def first(x): return x + first.offset
first.offset = 1

@lru_cache
def second(x): return 2 * x

def generate(rng, n):
    mean = 0.0
    data = pd.DataFrame({"y": rng.normal(mean, size=n)})
    return data, mean

def rare(data, formula):
    name = "twist"
    with np.errstate(divide="warn"):
        endless = np.float64(1) / 0
    return [
        data.query("y < @CUT").y.agg("mean"),
        *(patsy.dmatrix(text, data).sum() for text in ("~ hinge(y) + scale(y)", formula, f"~ {name}(y)")),
        SCALE * helper.one() * renamed() * inner.value() * first(1) * second(1) * Model().fit(1),
        sum(WEIGHTS) + COVARIANCE.sum() + KINDS["square"](3) + DRAWN + NOISE + STEP + LEVEL + CONFIG.shift,
        math.floor(2.5) + float(os.environ.get("STUDY_BONUS", 0)) + min(endless, 1),
        np.sum(np.ones((2, 3)), axis=0)[0],
    ]

def screened(data, formula="y"):
    """Return the mean, unless the first value is extreme."""
    return sum(rare(data, formula)) if data.y[0] > 3.09 else data.y.mean()  # comment

def unrelated(x): return -x

if __name__ == "__main__":
    print(rare)
'''
FILES = {
    "study.py": STUDY,
    "helper.py": "FACTOR = 1\ndef one(): return FACTOR\ndef two(): return 2\ndef three(): return 3\n",
    "settings.py": "import helper\nhelper.FACTOR = 5\n",
    "tools/__init__.py": "",
    "tools/inner.py": "from .base import *\ndef value(): return BASE\n",
    "tools/base.py": "BASE = 7\nSPARE = 8\n",
}
SCENARIO = {"name": "s", "process": "study.py:generate", "parameters": {"n": 3}, "replicates": 5}
SCENARIO |= {"estimators": {"screened": {"function": "study.py:screened", "formula": "~ bend(y)"}}}
END = "def unrelated(x): return -x"
HINGE = "def hinge(x): return np.maximum(x - KNOT, 0)\n\n"


def added(text):
    return END, f"{END}\n{text}"


HARMLESS = {
    "a docstring": ("Return the mean, unless", "Give the mean, unless"),
    "a comment": ("# comment", ""),
    "layout": ("def bend(x): return x**2", "def bend(\n    x,\n):\n    return (x ** 2)"),
    "quotes": ('"twist"', "'twist'"),
    "an unrelated function": ("return -x", "return x"),
    "an unrelated function removed": (END, ""),
    "an unrelated function in another file": ("return 3", "return 4"),
    "an unrelated constant under a star import": ("SPARE = 8", "SPARE = 9"),
    "the main block": ("print(rare)", "SCALE = 9"),
    "printing a summary": (
        "def bend(x): return x**2",
        "def bend(x):\n    print(len(x), f'{x.mean():.2f}')\n    return x**2",
    ),
    "the number of threads": added("import os\nos.environ.setdefault('TEST_NUM_THREADS', '1')"),
    "a new constant": added("OTHER = 1"),
    "a function named like a local variable": added("def mean(data): return data.y.mean()"),
    "a function named like an argument": added("def formula(data): return 0"),
    "a function named like an attribute": added("def query(data): return 0"),
    "a variable named like a column in a formula": added("y = np.linspace(0, 1)"),
    "a trial run of the process": added("data, truth = generate(np.random.default_rng(1), 3)"),
    "a trial run of the estimator": added("print(screened(pd.DataFrame({'y': [0.0, 1.0]})))"),
    "a loop that prints": added("for n in (1, 2):\n    print(generate(np.random.default_rng(n), n))"),
    "a summary of a value that is used": added("TOTAL = COVARIANCE.trace()\nprint(WEIGHTS, TOTAL)"),
    "a copy that is altered": added("MORE = list(WEIGHTS)\nMORE.append(3)"),
    "a later draw": added("LATER = SOURCE.random() + np.random.normal()"),
    "an assertion": added("assert SCALE > 0"),
    "a new class": added("class Other(Model):\n    penalty = 2.0"),
    "a new cached function": added("@lru_cache\ndef third(x): return 3 * x"),
    "an attribute of an unrelated function": added("unrelated.label = 'minus'"),
    "hints on a function": ("def generate(rng, n):", "def generate(rng: np.random.Generator, n: int) -> tuple:"),
    "hints on a cached function": ("def second(x):", "def second(x: float) -> float:"),
    "a hint on a local variable": ("mean = 0.0", "mean: float = 0.0"),
    "a hint on a constant": ("CUT = 4.5", "CUT: float = 4.5"),
    "a hint on a class's attribute": ("penalty = 1.0", "penalty: float = 1.0"),
    "another hint on a field": ("shift: float", "shift: float | int"),
    "postponed hints": ('"""A study."""', "from __future__ import annotations"),
    "TYPE_CHECKING": added("from typing import TYPE_CHECKING\nif TYPE_CHECKING:\n    from numpy import ndarray as np"),
    "reordered helpers": (HINGE + "def bend(x): return x**2\n", "def bend(x): return x**2\n" + HINGE),
    "reordered constants": ("CUT = 4.5\nKNOT = 1.0", "KNOT = 1.0\nCUT = 4.5"),
    "reordered imports": ("import math\nimport os\n", "import os, math\n"),
    "more imports": ("import patsy", "import patsy, json\nimport os.path\nfrom scipy import stats"),
    "an optional import": added("try:\n    import no_such_module\nexcept ImportError:\n    no_such_module = None"),
    "a warnings filter": added("import warnings\nwarnings.filterwarnings('ignore', category=RuntimeWarning)"),
    "NumPy's warnings hidden": added("np.seterr(over='ignore')"),
    "a logger": added("import logging\nlogging.getLogger('study').setLevel('INFO')"),
    "how tables are shown": added("pd.set_option('display.width', 80)\nnp.set_printoptions(precision=8)"),
    "printing in a helper": ('    name = "twist"', '    print("rare", data.shape)\n    name = "twist"'),
    "pandas' warnings hidden": added("pd.options.mode.chained_assignment = 'warn'"),
    "a list of public names": added("__all__ = ['generate']"),
    "a helper moved to another file": (
        ("def bend(x): return x**2", "from helper import bend"),
        ("def three():", "def bend(x): return x**2\ndef three():"),
    ),
}
HARMFUL = {
    "the estimator's threshold": ("> 3.09", "> 3.6"),
    "a constant": ("= 2, {}", "= 3, {}"),
    "a constant bound again": added("SCALE = 3"),
    "a constant bound again in a loop": added("for SCALE in (4, 5):\n    pass"),
    "a constant bound again by a call": added("def set_up():\n    global SCALE\n    SCALE = 3\nset_up()"),
    "the order of two bindings": ("STEP = LEVEL + 1\nLEVEL = 3", "LEVEL = 3\nSTEP = LEVEL + 1"),
    "a constant in a query": ("CUT = 4.5", "CUT = 3.2"),
    "a function in a formula": ("np.maximum(x", "np.minimum(x"),
    "a constant of a function in a formula": ("KNOT = 1.0", "KNOT = 2.0"),
    "a function in the scenario's formula": ("x**2", "x**4"),
    "a function whose name is filled into a formula": ("x**3", "x**5"),
    "a function that takes the place of patsy's": added("def scale(x): return x"),
    "a function that takes the place of a built-in": added("def min(*values): return 7"),
    "an attribute of a function": ("offset = 1", "offset = 2"),
    "an attribute of a class": added("Model.penalty = 2.0"),
    "an attribute of an instance": added("setattr(CONFIG, 'shift', 1.0)"),
    "a method": ("(1 + self.penalty)", "(2 + self.penalty)"),
    "a field's default": ("= 0.0\n\nCONFIG", "= 0.5\n\nCONFIG"),
    "a cached function": ("2 * x", "4 * x"),
    "a registered function": ("x * x", "x + x"),
    "a list altered in place": added("WEIGHTS.append(3.0)"),
    "a list altered under another name": added("SAME = WEIGHTS\nSAME += [3.0]"),
    "a list altered by a call": added("def grow(values): values.append(3.0)\nunused = grow(WEIGHTS)"),
    "an array altered by a library": added("np.fill_diagonal(COVARIANCE, 2)"),
    "an earlier draw removed": ("EARLIER = SOURCE.random()\n", ""),
    "an earlier draw from the global generator": ("NOISE =", "spare = pd.Series([1, 2, 3]).sample(2)\nNOISE ="),
    "the global seed": ("NOISE =", "np.random.seed(5)\nNOISE ="),
    "a function in another file": ("return 2", "return 0"),
    "another imported function": ("import two as", "import three as"),
    "a value set from a third file": ("helper.FACTOR = 5", "helper.FACTOR = 6"),
    "that file no longer imported": ("import settings\n", ""),
    "a constant under a star import": ("BASE = 7", "BASE = 6"),
    "another library under the same name": ("import math\n", "import cmath as math\n"),
    "a keyword": ("axis=0", "axis=1"),
    "the environment": added("os.environ['STUDY_BONUS'] = '1'"),
    "the environment, by a call": added("def set_up(): os.environ.update(STUDY_BONUS='1')\nset_up()"),
    "a library's function replaced": added("math.floor = math.ceil"),
    "warnings as errors": added("import warnings\nwarnings.simplefilter('error', RuntimeWarning)"),
}


def write_study(*edits):
    texts = dict(FILES)
    for old, new in edits:
        name = next(name for name, text in texts.items() if old in text)
        texts[name] = texts[name].replace(old, new, 1)
    for name, text in texts.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)


def rare_result():
    """Of the estimator as it is now written, or the kind of error that it raises."""
    estimator = resolve("study.py:screened", Path.cwd(), "function").function
    try:
        return estimator(pd.DataFrame({"y": [3.5, 0.5, -1.0]}), formula="~ bend(y)")
    except (AttributeError, RuntimeWarning) as error:
        return type(error)


def plan(store, scenario=SCENARIO):
    return make_plan(load_studies(scenario, replicates=9)[0], store, Changes())


@pytest.fixture(scope="module")
def stored(tmp_path_factory, client):
    with contextlib.chdir(tmp_path_factory.mktemp("stored")), warnings.catch_warnings(action="ignore"):
        write_study()
        return harness.run(SCENARIO, client=client, report=False, progress=False).resolve(), rare_result()


@pytest.fixture
def edit(here, monkeypatch):
    """The edits may change libraries' state, which is put back."""
    monkeypatch.setenv("STUDY_BONUS", "0")
    monkeypatch.setattr("math.floor", math.floor)
    with warnings.catch_warnings(action="ignore"), np.errstate(), pd.option_context("display.width", 80):
        yield lambda change: write_study(*(change if isinstance(change[0], tuple) else [change]))


@pytest.mark.parametrize("name", HARMLESS)
def test_a_harmless_edit_is_accepted(stored, edit, name):
    store, result = stored
    edit(HARMLESS[name])
    made = plan(store)
    assert made.existing.estimator_sources == [0]
    assert not made.warnings
    assert rare_result() == result


@pytest.mark.parametrize("name", HARMFUL)
def test_a_harmful_edit_is_refused(stored, edit, name):
    store, result = stored
    edit(HARMFUL[name])
    with pytest.raises(harness.InputError, match=r"the code of .* has changed"):
        plan(store)
    assert rare_result() != result


def test_an_edit_to_an_estimators_helper_leaves_the_process_standing(stored, edit):
    for name in ("a constant in a query", "a function in the scenario's formula", "a list altered in place"):
        edit(HARMFUL[name])
        with pytest.raises(harness.InputError, match="the code of the estimator screened"):
            plan(stored[0])


def test_a_helper_is_remembered_while_no_formula_names_it(stored, edit, run):
    store = Path(shutil.copytree(stored[0], "results/s.zarr"))
    edit(HARMLESS["hints on a function"])
    run(SCENARIO | {"estimators": {"screened": {"function": "study.py:screened", "formula": ["~ y", "~ bend(y)"]}}})
    run(SCENARIO | {"estimators": {"screened": {"function": "study.py:screened", "formula": ["~ y"]}}})
    edit(HARMFUL["a function in the scenario's formula"])
    with pytest.raises(harness.InputError, match="the code of the estimator screened"):
        plan(store)


def test_a_store_of_a_release_is_known_by_its_digests_and_then_by_its_traces(here, run):
    fixtures = ROOT / "tests/harness/fixtures"
    shutil.copytree(fixtures / "v2.zarr", "results/v2.zarr")
    for name in ("v2.py", "v2.yaml"):
        shutil.copy(fixtures / name, name)
    store = run("v2.yaml")
    before = harness.open_store(store)
    write(
        "v2.py", Path("v2.py").read_text() + "\nrng = data = None\nimport warnings\nwarnings.simplefilter('default')\n"
    )
    assert harness.open_store(run("v2.yaml"))["estimate"].equals(before["estimate"])


LESS_DIRECT = {
    "a file read on loading": ("CUT = float(open('cut.txt').read())", "CUT", "cut.txt", "2", "the file cut.txt"),
    "a module elsewhere on the path": (
        "import sys; sys.path.insert(0, 'shared'); import group_tools",
        "group_tools.cut()",
        "shared/group_tools.py",
        "def cut(): return 2",
        "the code",
    ),
    "a file more in a folder that is read on loading": (
        "import glob\nCUT = sum(float(open(name).read()) for name in glob.glob('*.txt'))",
        "CUT",
        "more.txt",
        "2",
        "the code",
    ),
    "a file of settings that is run": (
        "import runpy\nCUT = runpy.run_path('settings.py')['CUT']",
        "CUT",
        "settings.py",
        "CUT = 2",
        "the file settings.py",
    ),
    "a folder on the path with no __init__.py": (
        "import sys; sys.path.insert(0, 'common'); from lab import tools",
        "tools.cut()",
        "common/lab/tools.py",
        "def cut(): return 2",
        "the code",
    ),
    "the order of two filters": (
        "import warnings\nwarnings.simplefilter('error', BytesWarning); warnings.simplefilter('ignore', BytesWarning)",
        "1",
        "f.py",
        (
            "'error', BytesWarning); warnings.simplefilter('ignore'",
            "'ignore', BytesWarning); warnings.simplefilter('error'",
        ),
        "the code",
    ),
    "a value that is handed to a library": (
        "import os\nE = {}\nE['TEST_CUT'] = '1'\nos.environ.update(E)",
        "float(os.environ['TEST_CUT'])",
        "f.py",
        ("'1'", "'2'"),
        "the code",
    ),
    "a library's state under another name": (
        "import os\nenv = os.environ\nenv['TEST_CUT'] = '1'",
        "float(os.getenv('TEST_CUT'))",
        "f.py",
        ("'1'", "'2'"),
        "the code",
    ),
    "a library's state set while a file is open": (
        "import os\ndef load():\n    with open(os.devnull):\n        os.environ['TEST_CUT'] = '1'\nload()",
        "float(os.environ['TEST_CUT'])",
        "f.py",
        ("'1'", "'2'"),
        "the code",
    ),
    "an addition to NumPy": ("import numpy as np\nnp.test_cut = 1", "np.test_cut", "f.py", ("= 1", "= 2"), "the code"),
    "a DataFrame's attrs": (
        "import pandas as pd\nD = pd.DataFrame()\nD.attrs['cut'] = 1",
        "D.attrs['cut']",
        "f.py",
        ("= 1", "= 2"),
        "the code",
    ),
    "a term that is joined into a formula": (
        "W = 1\ndef formula(): return 'y ~ ' + ' + '.join(['x', 'W'])",
        "len(formula())",
        "f.py",
        ("W = 1", "W = 2"),
        "the code",
    ),
    "a subclass": (
        "class Rule: pass\nclass Strict(Rule): cut = 1\ndef rule(base=Rule): return base.__subclasses__()[0]",
        "rule().cut",
        "f.py",
        ("cut = 1", "cut = 2"),
        "the code",
    ),
    "an accessor": (
        "import pandas as pd\n@pd.api.extensions.register_series_accessor('rule')\nclass Rule:\n"
        "    cut = 1\n    def __init__(self, series): pass",
        "pd.Series([0]).rule.cut",
        "f.py",
        ("cut = 1", "cut = 2"),
        "the code",
    ),
    "a filter where warnings are counted": (
        "import warnings\ndef count():\n    with warnings.catch_warnings(record=True) as seen:\n"
        "        warnings.warn('odd')\n    return len(seen)",
        "count()",
        "f.py",
        ("import warnings", "import warnings; warnings.simplefilter('ignore')"),
        "the code",
    ),
}


@pytest.mark.parametrize("name", LESS_DIRECT)
def test_an_edit_that_no_name_leads_to_is_refused(edit, run, monkeypatch, name):
    start, cut, file, change, what = LESS_DIRECT[name]
    monkeypatch.setattr(sys, "path", list(sys.path))
    write("cut.txt", "1")
    write("settings.py", "CUT = 1")
    write("common/lab/tools.py", "def cut(): return 1")
    write("shared/group_tools.py", "def cut(): return 1")
    write("f.py", f"{start}\ndef generate(rng): return rng.normal(), 0\ndef capped(data): return min(data, {cut})")
    scenario = {"process": "f.py:generate", "estimators": ["f.py:capped"], "replicates": 3}
    store = run(scenario, workers=1)
    assert plan(store, scenario).existing
    write(file, change if isinstance(change, str) else Path(file).read_text().replace(*change))
    with pytest.raises(harness.InputError, match=f"{what} .*has changed"):
        plan(store, scenario)


def test_a_data_file_that_the_process_has_read_is_named_and_can_be_redone(here, run):
    write("mean.txt", "1")
    write(
        "f.py",
        "MEAN = float(open('mean.txt').read())\ndef generate(rng): return MEAN, MEAN\ndef same(data): return data",
    )
    scenario = {"process": "f.py:generate", "estimators": ["f.py:same"], "replicates": 3, "files": ["mean.txt"]}
    store = run(scenario, workers=1)
    write("mean.txt", "2")
    with pytest.raises(harness.InputError, match=r"the file mean\.txt has changed.*--redo same"):
        plan(store, scenario)
    redone = harness.open_store(run(scenario, workers=1, redo=["same"]))
    assert (redone["estimate"] == 2).all() and (redone["truth_population"] == 2).all()
    plan(store, scenario)


def test_a_data_file_is_remembered_while_its_estimator_is_left_out(here, run):
    write("cut.txt", "1")
    write("f.py", "def generate(rng): return rng.normal(), 0\ndef same(data): return data")
    write("g.py", "CUT = float(open('cut.txt').read())\ndef capped(data): return min(data, CUT)")
    both = {"process": "f.py:generate", "estimators": ["f.py:same", "g.py:capped"], "replicates": 3}
    run(both, workers=1)
    store = run(both | {"estimators": ["f.py:same"]}, workers=1)
    write("cut.txt", "2")
    with pytest.raises(harness.InputError, match=r"the file cut\.txt has changed"):
        plan(store, both)


def test_a_file_that_is_edited_to_match_its_copy_has_changed(here, run):
    code = "CUT = {}\ndef generate(rng): return rng.normal(), 0\ndef capped(data): return len('y < @CUT')"
    write("f.py", code.format(1))
    write("g.py", code.format(2))
    scenario = {"process": "f.py:generate", "estimators": {"a": "f.py:capped", "b": "g.py:capped"}, "replicates": 3}
    store = run(scenario)
    assert plan(store, scenario).existing
    write("f.py", code.format(2))
    with pytest.raises(harness.InputError, match="the code of the estimator a"):
        plan(store, scenario)


def test_a_study_can_be_moved_and_then_edited(here, run):
    code = "import pathlib\nHERE = pathlib.Path(__file__).parent\ndef same(data): return data\n"
    code += "def generate(rng): return rng.normal(), HERE.exists()\n"
    for folder, more in (("first", ""), ("second", "GRID = list(range(3))")):
        Path(folder).mkdir()
        write(f"{folder}/f.py", code + more)
        write(f"{folder}/s.yaml", "process: f.py:generate\nestimators: [f.py:same]\nreplicates: 3")
    assert plan(run("first/s.yaml"), "second/s.yaml").existing


def test_a_value_that_differs_at_each_import_allows_new_functions_but_not_new_setup(here, run):
    code = "import time\nSTART = time.time_ns()\ndef generate(rng): return rng.normal() + 0 * START, 0\n"
    code += "def same(data): return data\n"
    scenario = {"process": "f.py:generate", "estimators": ["f.py:same"], "replicates": 3}
    write("f.py", code)
    store = run(scenario)
    write("f.py", code + "LIMIT = 3\ndef other(data: float): return min(data, LIMIT)")
    assert plan(store, scenario).existing
    write("f.py", code + "print(abs(START))")
    with pytest.raises(harness.InputError, match="the code of the process"):
        plan(store, scenario)


@pytest.mark.parametrize("lookup", ["globals()[name]", "eval(name)", "getattr(sys.modules[__name__], name)"])
def test_code_that_looks_names_up_depends_on_the_whole_file(here, run, lookup):
    code = f"import sys\nLOW = 1\ndef generate(rng, name='LOW'): return rng.normal(), {lookup}\ndef same(x): return x"
    scenario = {"process": "f.py:generate", "estimators": ["f.py:same"], "replicates": 3}
    write("f.py", code)
    store = run(scenario)
    write("f.py", code.replace("LOW = 1", "LOW = 2"))
    with pytest.raises(harness.InputError, match="the code of the process"):
        plan(store, scenario)


NOTEBOOK = """
import numpy as np
def shift(x): return x + shift.by
shift.by = 1
GROUPS = [[1], [2, 3]]
def generate(rng): return shift(rng.normal(scale=2, size=3)).mean() + len(GROUPS[0]), 0
"""


@pytest.mark.parametrize(
    ("old", "new", "is_harmful"),
    [
        ("GROUPS =", "def mean(data): return 0\nnormal = 2\nGROUPS =", False),
        ("(rng):", "(rng: np.random.Generator) -> tuple:", False),
        ("by = 1", "by = 2", True),
        ("scale=", "loc=", True),
        ("[[1], [2, 3]]", "[[1, 2], [3]]", True),
    ],
)
def test_edits_to_functions_in_a_notebook(here, run, old, new, is_harmful):
    def scenario(text):
        exec(text, cells := {"__name__": "__main__"})
        return {"process": cells["generate"], "estimators": {"same": lambda data: data}, "replicates": 3}

    store = run(scenario(NOTEBOOK))
    with pytest.raises(harness.InputError, match="the process") if is_harmful else contextlib.nullcontext():
        plan(store, scenario(NOTEBOOK.replace(old, new)))
