"""Expressions give what R gives, missing values included, and a mistake gets its place and a remedy."""

import numpy as np
import pytest

from estimators import InputError
from estimators.expressions.evaluation import Expression

NA = np.nan
VARIABLES = {
    "x": np.array([-2, 0, 3, NA]),
    "ok": np.array([1, NA, 0, 0]),
    "arm": np.array(["low", "high", None, "low"], object),
    "two words": 2,
}


def evaluated(text):
    expression = Expression(text, "given")
    return expression.condition({name: VARIABLES[name] for name in expression.names(VARIABLES)})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("ok", [1, NA, 0, 0]),
        ("x >= 0 & ok", [0, NA, 0, 0]),
        ("x >= 0 | ok", [1, 1, 1, NA]),
        ("not ok and x > 0", [0, 0, 1, NA]),
        ("!x == 0", [1, 0, 1, NA]),
        ("ok | ok & FALSE", [1, NA, 0, 0]),
        ("ok == True || is.na(x)", [1, NA, 0, 1]),
        ("-x^2 == -4", [1, 0, 0, NA]),
        ("2^3^2 == 512 & 2**-1 == .5 & 7 - 2 - 1 == 4 & 8 / 2 / 2 == 2 & -7 %% 3 == 2", 1),
        ("x<-1", [1, 0, 0, NA]),
        ("(x > 0) + (x < 9) == `two words`", [0, 0, 1, NA]),
        ("x %in% c(-2, 3L)", [1, 0, 1, 0]),
        ("x + 1 in [1, NA]", [0, 1, 0, 1]),
        ("arm in ('high', \"other\")", [0, 1, 0, 0]),
        ("arm != 'low'", [0, 1, NA, 0]),
        ("missing(arm)", [0, 0, 1, 0]),
        ("ifelse(ok, x, 1) > 0", [0, NA, 1, 1]),
        ("missing(ifelse(x < 1, arm, NA))", [0, 0, 1, 1]),
        ("cut(x, c(-2, 0, Inf)) == '(-2,0]'", [NA, 1, 0, NA]),
        ("log(abs(x), 2) == 1 | sqrt(x) > 1e0", [1, 0, 1, NA]),
    ],
)
def test_values(text, expected):
    np.testing.assert_array_equal(evaluated(text), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ok = 1", "given 'ok = 1', at character 4: '=' cannot stand there. To compare, write ==."),
        ("okay & x > 0", "at character 1: 'okay' is not known. Did you mean 'ok'?"),
        ("arm == low", "Text goes in quotes"),
        ("arm == 'low", "Close the quotes"),
        ("arm == “low”", "straight quotes"),
        ("(x > 0", "at its end: a bracket is still open. Add )."),
        ("x > 0)", "closes no bracket"),
        ("x >", "at its end: a name or a value is missing"),
        ("", "a name or a value is missing"),
        ("x > 0 ok", "at character 7: an operator is missing"),
        ("x > 0,5", "an operator is missing"),
        ("0 < x < 1", "cannot be chained"),
        ("x", "a number, where true or false is needed"),
        ("ok & arm", "at character 6: that is text"),
        ("x == '3'", "mixes text with numbers"),
        ("arm < 'm'", "text has no order"),
        ("x == NA", "Use missing()"),
        ("x == c(1, 2)", "a list can only follow in"),
        ("arm in c(arm)", "only numbers or quoted text"),
        ("sqr(x) > 1", "'sqr' is not a known function. Did you mean 'sqrt'?"),
        ("ifelse(ok, 1)", "ifelse has 2 arguments. Give it 3."),
        ("cut(x, 3) == 'a'", "two or more rising breaks"),
        ("__import__('os')", "not a known function"),
        ("(" * 500 + "ok" + ")" * 500, "limit of 100 nested"),
        (" | ".join(["ok"] * 200), "limit of 100 nested"),
        ("x" * 20_000, "limit is 10,000 characters"),
    ],
    ids=lambda text: text[:30],
)
def test_mistakes(text, message):
    with pytest.raises(InputError) as error:
        evaluated(text)
    assert message in str(error.value)
    assert len(str(error.value)) < 300
