"""Tables of replicates as Stata and R users save them, and what is said of those that would mislead."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import harness
from estimators import InputError
from tests.tools import gcomp


def long_table(methods=("ols", "iv"), replicates=40):
    rng = np.random.default_rng(0)
    keys = pd.MultiIndex.from_product([[10, 20], range(replicates), methods], names=["n", "rep", "method"])
    numbers = {
        "b": rng.normal(size=len(keys)),
        "se": rng.uniform(1, 2, len(keys)),
        "ok": rng.integers(2, size=len(keys)),
    }
    return pd.DataFrame(numbers, keys).reset_index()


LONG = long_table()
ROLES = {"by": ["n"], "replicate": "rep", "truth": 0}


def imported(table, **options):
    return harness.open_store(harness.import_table(table, "t.zarr", overwrite=True, **ROLES | options)).load()


def wide_table(form):
    wide = LONG.pivot(index=["n", "rep"], columns="method")
    return wide.set_axis([form.format(*column) for column in wide], axis="columns").reset_index()


@pytest.mark.parametrize("form", ["{0}_{1}", "{1}.{0}", "_{0}_{1}_x"])
def test_a_column_for_each_method_gives_the_store_of_the_long_table(here, caplog, form):
    expected = imported(LONG, estimate="b", se="se", estimator="method", extras=["ok"])
    b, se, ok = ([form.format(role, method) for method in ("ols", "iv")] for role in ("b", "se", "ok"))
    found = imported(wide_table(form), estimate=b, se=",".join(se[::-1]), extras=ok)
    xr.testing.assert_equal(found.rename({"ok_x": "ok"} if "x" in form else {}), expected)
    assert not caplog.text


def test_columns_go_to_methods_by_name_or_else_in_order(here):
    wide = wide_table("{0}_{1}").rename(columns={"se_ols": "first", "se_iv": "second"}).assign(b_iv=np.nan)
    wide.loc[1:, "b_iv"] = 1.0
    wide.to_stata("t.dta", write_index=False)
    gcomp("import", "t.dta", "--out", "s.zarr", "--estimate", "b_ols,b_iv", "--se", "first,second", "--by", "n")
    found = harness.open_store("s.zarr")
    assert found["se"].sel(estimator="iv").values.ravel() == approx(wide["second"])
    assert harness.summarize("s.zarr")["n_failed"].values.sum(axis=0).tolist() == [0, 1]
    only_one = (
        imported(wide_table("{0}_{1}"), estimate="b_ols,b_iv", se="se_iv")["se"].notnull().any(["n", "replicate"])
    )
    assert only_one.to_series().to_dict() == {"ols": False, "iv": True}
    assert imported(wide, estimate="b_ols", se="first,second")["estimator"].values.tolist() == ["first", "second"]
    with pytest.raises(InputError, match="not clear whose"):
        imported(wide, estimate="b_ols,b_iv", se="first")
    with pytest.raises(InputError, match="cannot name them too"):
        imported(wide.assign(m="a"), estimate="b_ols,b_iv", estimator="m")


TERMS = LONG.assign(
    method=LONG["method"].map({"ols": "(Intercept)", "iv": "I(x, 2)"}), b=LONG["b"] + 5 * (LONG["method"] == "iv")
)


@pytest.mark.parametrize("truth", [{"I(x, 2)": 5, "(Intercept)": -0.5}, "(intercept)=-.5, I(x, 2) = 5e0"])
def test_a_truth_for_each_target(here, caplog, truth):
    found = imported(TERMS, estimate="b", target="method", truth=truth)["truth_population"]
    assert found.mean(["n", "estimator", "replicate"]).to_series().to_dict() == {"(Intercept)": -0.5, "I(x, 2)": 5}
    assert not caplog.text


def test_a_truth_that_does_not_suit_the_targets(here, caplog):
    for truth, message in [
        ("(Intercept)=0", r"no value for I\(x, 2\)"),
        ("(Intercept)=0,x=1", "no target is called 'x'"),
    ]:
        with pytest.raises(InputError, match=message):
            imported(TERMS, estimate="b", target="method", truth=truth)
    with pytest.raises(InputError, match="the option target"):
        imported(LONG, estimate="b", estimator="method", truth="ols=0,iv=1")
    imported(LONG, estimate="b", target="method", truth=0)
    imported(TERMS, estimate="b", target="method", truth="(Intercept)=0,I(x, 2)=NA")
    assert not caplog.text
    imported(TERMS, estimate="b", target="method", truth=0)
    assert "the estimates of I(x, 2) are far from it" in caplog.text


@pytest.mark.parametrize("name", ["t.dta", "t.parquet", "t.csv"])
def test_single_precision_is_shown_as_it_was_typed(here, name):
    table = LONG.assign(n=LONG["n"].map({10: 0.1, 20: 0.7}).astype("float32"), true=np.float32(0.3))
    table.to_stata("t.dta", write_index=False)
    table.to_parquet("t.parquet")
    table.astype({"n": float, "true": float}).to_csv("t.csv", float_format="%.15g")
    found = imported(name, estimate="b", estimator="method", truth="true")
    assert (found["n"].values.tolist(), found["truth_population"].max().item()) == ([0.1, 0.7], 0.3)
    assert harness.summarize("t.zarr", where={"n": 0.10000000149011612})["bias"].size == 2


@pytest.mark.parametrize("values", [[2**-20, 0.5], [1 / 3, 0.1], [0.1 + 0.2, 0.3]])
def test_double_precision_is_left_alone(here, values):
    table = LONG.assign(n=LONG["n"].map(dict(zip([10, 20], values, strict=True))))
    assert imported(table, estimate="b", estimator="method")["n"].values.tolist() == sorted(values)


def copies(order):
    jobs = pd.concat([long_table(replicates=30)] * 3).sort_values(order, kind="stable")
    return jobs.assign(rep=jobs.groupby(["n", "method"]).cumcount())


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (copies("n"), "Replicates repeat one another for ols, iv"),
        (copies("b"), "Replicates repeat one another"),
        (LONG.drop([5, 9, 91]), "iv lacks 3 rows that other methods have"),
        (LONG.assign(method=LONG["method"].mask(LONG.index == 4, "ols.")), "method: 'ols' and 'ols.'"),
        (
            long_table(["naive", "exact"]).pipe(lambda t: t.assign(method=t["method"].mask(t.index == 1, "exatc"))),
            "'exatc'",
        ),
        (LONG.query("n == 10 or method == 'ols'"), None),
        (long_table(["ipw", "aipw", "tmle", "ctmle"]).round(1), None),
        (long_table(replicates=2000).assign(b=lambda t: t["ok"] / 3), None),
    ],
)
def test_one_warning_for_each_fault_and_the_store_keeps_it(here, caplog, table, words):
    imported(table, estimate="b", estimator="method")
    assert [words in record.message for record in caplog.records] == [True] * bool(words)
    assert harness.summarize("t.zarr").attrs["notices"] == [record.message for record in caplog.records[:1]]


@pytest.mark.parametrize("methods", [("ols", "iv"), ("Crude", "Cox"), ("", "_adj")])
def test_names_without_a_mark_between_their_words_are_paired_too(here, methods):
    wide = wide_table("{0}{1}").rename(columns=lambda name: name.replace("ols", methods[0]).replace("iv", methods[1]))
    found = imported(wide, estimate=[f"b{each}" for each in methods], se=[f"se{each}" for each in methods[::-1]])
    expected = imported(LONG, estimate="b", se="se", estimator="method")
    np.testing.assert_array_equal(found["se"], expected["se"])


def test_two_alike_methods_that_never_meet_may_be_one(here, caplog):
    imported(long_table(("lasso", "lassa")), estimate="b", estimator="method")
    assert not caplog.text
    table = long_table(("ols", "bootstrap"))
    imported(
        table.mask((table == "bootstrap").mul(table["n"] == 20, axis=0), "boostrap"), estimate="b", estimator="method"
    )
    assert "'bootstrap' and 'boostrap'" in caplog.text


def test_a_truth_that_is_no_number_is_named(here):
    with pytest.raises(InputError, match="write each value as a number"):
        imported(LONG, estimate="b", target="method", truth="ols=1,iv=log(2)")
