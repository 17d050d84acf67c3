"""Mangled CSV files, formulas, expressions and scenarios each give a result or an InputError.

A few hundred inputs of each by default; for longer, `GCOMP_FUZZ_MINUTES=5 pytest -s tests/test_fuzz.py`.
"""

import itertools
import logging
import os
import random
import re
import time
from collections import Counter

import pytest

import harness
from estimators import InputError
from estimators.expressions.evaluation import Expression
from harness.scenario.study import load_studies
from scenarios.bundled import FOLDER
from tests.tools import clustered, estimate

MINUTES = float(os.environ.get("GCOMP_FUZZ_MINUTES", 0))
FRAME = clustered(clusters=4).round(2)[["y", "a", "x", "w", "kind", "cluster"]]

CSV_PIECES = [
    *"\",;\t|\n\r\0 '.-+e\\=\ufeff\x1aé−",
    *("\r\n", '""', "NA", "inf", "1e999", "1,5", "1.234", "9" * 30, "sep=;\n", "2020-01-01", "y", "3+", "-0", "1e-320"),
]
FORMULA_PIECES = re.findall(
    r"\S+",
    "a x w kind y cluster 0 1 2 3 0.5 1e9 999999999 + - * / : ^ ** ( ) ( ) [ ] , ~ | < >= == ` . = % "
    "C( I( bs( cr( poly( log( exp( sqrt( scale( center( abs( c( factor( df= degree= knots= `x` é",
)
FORMULAS = [
    "a * x + bs(w, df=4)",
    "y ~ (x + w + kind)^2",
    "C(kind):a + poly(x, 2)",
    "cr(x, knots=c(0, 1)) + I(w^2 > 1)",
]
EXPRESSION_PIECES = [
    *FORMULA_PIECES,
    *re.findall(r"\S+", "& ! != %in% in NA TRUE 'low' \" ifelse( cut( missing( %% code right= labels="),
]
EXPRESSIONS = [
    "a & (x > 0 | !missing(w))",
    "kind in c('low', 'mid') | abs(y)^2 <= -x",
    "ifelse(a, kind, NA) != 'low'",
    "cut(x, c(-1, 0, Inf)) == '(0,Inf]'",
]
DEFINITIONS = [
    "cut(x, breaks = c(-9, 0, 9), labels = c('a', 'b'), right = FALSE)",
    "ifelse(code %in% 1:2, code, 'other')",
    "pmax(round(scale(y), digits = 1), x %/% 2) > 0 | code >= 'mid'",
    "factor(code == 'low')",
]
YAML_PIECES = [
    *":-[]{},#&*!|>'\"%@ \t\n?",
    *re.findall(r"\S+", "null ~ true .inf .nan -1 0 1e308 1e400 99999999999999999999 0x1f {} [[]] &a *a <<: !!set é"),
    *re.findall(r"\n\w+: ", "\ncases: \ntargets: \ntogether: \nexclude: \nmeasures: \nnull_value: \nfiles: \nlevel: "),
    *("\nscore: ", "\nalpha: ", "\nover: ", "\n  methods: ", "\ntogether: [groups, theta]", "\nexclude: [{groups: 2}]"),
    *("{from: 0, to: 1e9, step: 1e-9}", "{choices: {a: 1}}", "{min: 5, max: 2}", "\n  groups: ", "formula: ", "[1, a]"),
]
SCENARIOS = [text for path in sorted(FOLDER.glob("*.yaml")) if ".py:" not in (text := path.read_text())]


def mangle(rng, text, pieces):
    """A few insertions, deletions, repeats and swaps of words and marks."""
    tokens = re.findall(r"[\w.]+|.", text, re.DOTALL)
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        at = rng.randrange(len(tokens) + 1) if rng.random() < 0.7 else rng.randrange(12)
        length = rng.choice([1, 1, 1, 3, 20])
        stretch = tokens[at : at + length]
        changes = [
            [rng.choice(pieces)],
            [rng.choice(pieces), *stretch],
            [],
            stretch * rng.choice([2, 50]),
            stretch[::-1],
        ]
        tokens[at : at + length] = rng.choice(changes)
    return "".join(tokens)


def csv_file(rng, folder):
    delimiter, decimal = rng.choice([",.", ";,", "\t."])
    text = mangle(rng, FRAME.to_csv(index=False, sep=delimiter, decimal=decimal), CSV_PIECES)
    content = text.encode(rng.choice(["utf-8", "utf-8", "utf-16", "cp1252"]), "replace")
    (folder / "data.csv").write_bytes(content[: rng.randrange(len(content) + 1)] if rng.random() < 0.1 else content)
    wanted = rng.choice([{}, {"columns": list(FRAME), "text": ["cluster"]}])
    estimate(harness.read_table(folder / "data.csv", **wanted), "lm")


def formula(rng, folder):
    if rng.random() < 0.3:
        estimate(FRAME, "lm", formula=" ".join(rng.choices(FORMULA_PIECES, k=rng.randrange(1, 9))))
    else:
        estimate(FRAME, "lm", formula=mangle(rng, rng.choice(FORMULAS), FORMULA_PIECES))


def expression(rng, folder):
    parsed = Expression(mangle(rng, rng.choice(EXPRESSIONS), EXPRESSION_PIECES), "given")
    assert set(parsed.condition({name: FRAME[name] for name in parsed.names(list(FRAME))}).ravel() % 1 > 0) == {False}


def definition(rng, folder):
    """An expression on labelled columns, as a covariate or as a subset."""
    frame = FRAME.assign(code=FRAME["cluster"] % 3, x=FRAME["x"].mask(FRAME["x"] > 1.5))
    frame.attrs["value_labels"] = {"code": {0: "low", 1: "mid", 2: "high"}}
    option = rng.choice(["define", "subset"])
    texts = EXPRESSIONS if option == "subset" else [f"z = {text}" for text in (*EXPRESSIONS, *DEFINITIONS)]
    options = {
        option: mangle(rng, rng.choice(texts), EXPRESSION_PIECES),
        "adjust": ["z" if option == "define" else "x"],
    }
    repr(estimate(frame, "lm", checks=False, **options))


def scenario(rng, folder):
    (folder / "study.yaml").write_text(mangle(rng, rng.choice(SCENARIOS), YAML_PIECES), "utf-8")
    load_studies(folder / "study.yaml")


@pytest.mark.parametrize("attempt", [csv_file, formula, expression, definition, scenario])
@pytest.mark.slow
def test_a_result_or_an_input_error(attempt, here, caplog):
    caplog.set_level(logging.ERROR, "gcomp")
    counts = Counter()
    crashes = {}
    slowest = 0.0
    deadline = time.monotonic() + 60 * MINUTES
    for seed in itertools.takewhile(lambda seed: seed < 150 or time.monotonic() < deadline, itertools.count()):
        started = time.monotonic()
        try:
            attempt(random.Random(seed), here)
            counts["results"] += 1
        except InputError:
            counts["input errors"] += 1
        except Exception as error:
            crashes.setdefault(repr(error)[:80], seed)
        slowest = max(slowest, time.monotonic() - started)
    print(f"{attempt.__name__}: {dict(counts)}; the slowest took {slowest:.1f} s")
    assert not crashes
    assert min(counts["results"], counts["input errors"]) > 10


def test_what_longer_runs_have_found():
    with pytest.raises(InputError, match="is not one number for each row"):
        estimate(FRAME, "lm", formula="cr(x, knots=c(0, 1)) + c(w > 1)")
    for keys in ({"files": ["x" * 5000]}, {"process": f"{'x' * 5000}.py:f"}, {"process": f"{'x' * 300}:f"}):
        with pytest.raises(InputError, match="too long"):
            load_studies({"process": "unmeasured-context", "estimators": ["lm"]} | keys)
