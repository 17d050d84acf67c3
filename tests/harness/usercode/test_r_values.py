"""Values pass between R and Python as their users expect, and R's usual forms of a result are read."""

import datetime

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from harness import InputError
from harness.usercode.base import Form
from harness.usercode.interface import resolve
from harness.worker.methods import result_of_method
from harness.worker.returned_values import ResultReader, nearly_named
from scenarios.base import Truth
from scenarios.targets import Targets
from tests.tools import write


@pytest.fixture
def r(here):
    """Two functions in one real R: one evaluates a text, and one says if its argument is identical to that."""
    write(
        "f.R",
        """
        value <- function(text) eval(str2lang(text))
        same <- function(x, text) if (identical(x, value(text))) TRUE else paste(deparse(x), collapse = "")
        """,
    )
    return [resolve(f"f.R:{name}", here, "choice").function for name in ("value", "same")]


def test_values_reach_r_as_data(r):
    _, same = r
    dates = pd.to_datetime(["2020-03-01", None])
    frame = pd.DataFrame({"n": [1, 2], "x": [0.5, np.nan], "s": ["é", None], "day": dates, "a b": [True, False]})
    frame["f"] = pd.Categorical(["low", None], ["low", "high"], ordered=True)
    frame["k"] = pd.array([7, None], "Int64")
    frame["ok"] = pd.array([None, True], "boolean")
    for value, text in [
        (None, "NULL"),
        (50_000, "50000"),
        (True, "TRUE"),
        ("stop('x'); `", "\"stop('x'); `\""),
        ([1, None, 2.5], "c(1, NA, 2.5)"),
        (["a", None], "c('a', NA)"),
        ([[1, 2, 3], [4, 5, 6]], "rbind(c(1, 2, 3), c(4, 5, 6))"),
        ([1, "a", [2, 3]], "list(1, 'a', c(2, 3))"),
        ({"a) + stop(": {"b": (1, 2)}}, "list(`a) + stop(` = list(b = list(1, 2)))"),
        (np.arange(8).reshape(2, 2, 2), "aperm(array(0:7 + 0, c(2, 2, 2)))"),
        (pd.Series([1, 2], ["a", "b"]), "c(a = 1, b = 2)"),
        (datetime.date(2020, 3, 1), "as.Date('2020-03-01')"),
        (pd.Series(pd.to_datetime(["2020-03-01 12:30"]).tz_localize("CET")), "as.POSIXct('2020-03-01 12:30', 'CET')"),
        (
            frame,
            "data.frame(n = c(1, 2), x = c(0.5, NA), s = c('\\u00e9', NA), day = as.Date(c('2020-03-01', NA)), "
            "`a b` = c(TRUE, FALSE), f = ordered(c('low', NA), c('low', 'high')), k = c(7, NA), ok = c(NA, TRUE), "
            "check.names = FALSE)",
        ),
    ]:
        assert same(value, text) is True, value
    with pytest.raises(InputError, match=r"x\['fit'\]\[1\] is a Python object, which cannot be converted to R"):
        same({"fit": (1, object())}, "1")


def test_values_reach_python(r):
    value, _ = r
    frame = value(
        "data.frame(i = c(1L, NA), j = 1:2, f = factor(c('b', NA), c('b', 'a')), s = c('\\u00e9', NA),"
        "ok = c(NA, TRUE), day = as.Date(c('2020-03-01', NA)), z = scale(1:2),"
        "at = as.POSIXct('2020-03-01 12:30', 'CET'),"
        "row.names = c('p', 'q'))"
    )
    assert frame.index.tolist() == ["p", "q"] and frame["j"].dtype == np.int64
    assert frame.isna().sum().to_dict() == {"i": 1, "j": 0, "f": 1, "s": 1, "ok": 1, "day": 1, "z": 0, "at": 0}
    assert frame["f"].cat.categories.tolist() == ["b", "a"]
    assert frame.loc["p", ["s", "day", "at"]].tolist() == [
        "é",
        pd.Timestamp("2020-03-01"),
        pd.Timestamp("2020-03-01 12:30", tz="CET"),
    ]
    nested = value("list(m = matrix(1:6, 2), inner = list(a = NULL, b = list(TRUE, 'x', NA_real_)), v = c(a = 1.5))")
    assert nested["m"].tolist() == [[1, 3, 5], [2, 4, 6]]
    assert nested["inner"] == {"a": None, "b": [True, "x", approx(np.nan, nan_ok=True)]}
    assert nested["v"].to_dict() == {"a": 1.5}
    assert list(value("data.frame(a = 1, a = 2, check.names = FALSE)")) == ["a", "a"]
    assert value("as.numeric(1:300000)").sum() == 300_000 * 300_001 / 2
    for text, message in [
        ("list(a = list(f = y ~ x))", r"\$a\$f is an R formula, which cannot be converted"),
        ("list(a = 1, a = 2)", "names are repeated"),
        ("data.frame(x = I(diag(2)))", r"\$x is a column that has columns"),
    ]:
        with pytest.raises(InputError, match=message):
            value(text)


def read(value, text, targets=None, method=None):
    methods = ("a", "b") if method else ()
    result = value.returning(Form("result", bool(targets), methods))(f"{{fit <- lm(dist ~ speed, cars); {text}}}")
    if method:
        result = result_of_method(result, method, methods, set())
    reader = ResultReader(targets and Targets(targets), timing=False, level=0.95, knows_level=True, is_of_a_score=False)
    output = reader.read(result, Truth(), 0)
    assert not reader.warnings
    return output


SLOPE, SE, INTERCEPT = 3.9324088, 0.4155128, -17.579095  # of the stopping distances, as R's manual prints them
TIDY = "data.frame(term = names(coef(fit)), estimate = unname(coef(fit)), std.error = sqrt(unname(diag(vcov(fit)))))"


def test_every_form_of_a_result_is_the_same(r):
    value, _ = r
    for text in [
        "c(estimate = coef(fit)[2], se = sqrt(diag(vcov(fit)))[2])",
        "list(estimate = coef(fit)['speed'], std.error = sqrt(vcov(fit)[2, 2, drop = FALSE]))",
        "coef(summary(fit))[2, ]",
        "coef(summary(fit))[2, , drop = FALSE]",
        f"{TIDY}[2, ]",
    ]:
        output = read(value, text)
        assert (output.estimate, output.se) == approx((SLOPE, SE)), text
    assert read(value, "coef(fit)[2]").estimate == approx(SLOPE)
    assert read(value, "list(estimate = NA, converged = FALSE)").extras == {"converged": 0}
    for text in [
        "c(estimate = coef(fit), se = sqrt(diag(vcov(fit))))",
        "list(estimate = coef(fit), se = sqrt(diag(vcov(fit))))",
        "c(estimate = rev(unname(coef(fit))), se = rev(unname(sqrt(diag(vcov(fit))))))",
        "coef(summary(fit))",
        TIDY,
    ]:
        output = read(value, text, ["speed", "(Intercept)"])
        assert [*output.estimate, output.se[0]] == approx([SLOPE, INTERCEPT, SE]), text
    for text in [
        "list(a = try(stop('no'), silent = TRUE), b = c(estimate = 2, p.value = 0.5))",
        "c(a = c(estimate = 1, p.value = 0.1), b = c(estimate = 2, p.value = 0.5))",
        "rbind(a = c(estimate = 1, p.value = 0.1), b = c(2, 0.5))",
        "cbind(a = c(estimate = 1, p.value = 0.1), b = c(2, 0.5))",
        "data.frame(method = factor(c('b', 'a')), term = 'x', estimate = 2:1, p.value = c(0.5, 0.1))",
    ]:
        output = read(value, text, method="b")
        assert (output.estimate, output.extras) == (2, {"p_value": 0.5}), text
    with pytest.raises(InputError, match="the result is an R lm: return its numbers"):
        read(value, "fit")
    with pytest.raises(Exception, match="no such"):
        read(value, "list(a = tryCatch(stop('no such'), error = identity), b = 1)", method="a")


def test_tables_of_other_models_and_their_pitfalls(r):
    value, _ = r
    cox = "cbind(coef = 2, `exp(coef)` = 7, `se(coef)` = 0.1, `robust se` = 0.3, `Pr(>|z|)` = 0.5)"
    for text in [
        cox,
        f"{cox}[1, ]",
        "c(Value = 2, Std.Error = 0.3, DF = 9, `t-value` = 6, `p-value` = 0.5)",
        "data.frame(estimate = 2, std.error = 0.1, robust.se = 0.3, p.value = 0.5, method = 'a', alternative = 'less')",
    ]:
        output = read(value, text)
        assert (output.estimate, output.se, output.extras["p_value"]) == (2, 0.3, 0.5), text
    with pytest.warns(UserWarning, match="that of the estimate's logarithm"):
        output = read(value, "data.frame(estimate = exp(1), std.error = 0.5, statistic = 2)")
    assert np.isnan(output.se) and output.extras["se_of_log"] == 0.5
    assert list(map(nearly_named, ["2.5 %", "X97.5..", "50%", "Value"])) == ["lower", "upper", None, None]
    with pytest.raises(InputError, match="has 2 rows: return one, or list its terms"):
        read(value, TIDY)
