"""Turn what an R estimator or score returns into a result that the worker reads, as it would a Python one's.

R has its own habits here. `c(estimate = coef(fit)[2])` is named `estimate.speed`, broom writes `std.error`, and a table
of coefficients is a matrix with `Pr(>|t|)`. Each is given our name. NA is a failure, as NaN is in Python.
"""

import re
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harness.usercode.r import serialization as r
from harness.usercode.r.from_r import UNCONVERTED, as_array, data_frame, single_value
from harness.usercode.r.serialization import RVector
from harness.usercode.r.session import error_from
from scenarios.targets import BadOutput

#: Our names for those of broom and of `summary`.
_OUR_NAMES = {
    "std.error": "se",
    "p.value": "p_value",
    "conf.low": "lower",
    "conf.high": "upper",
    "Estimate": "estimate",
    "Std. Error": "se",
    "Pr(>|t|)": "p_value",
    "Pr(>|z|)": "p_value",
}
#: Names that are ours only in a table of coefficients, such as those of coxph, survreg and lme, which its SE shows.
_IN_A_TABLE = {"coef": "estimate", "Value": "estimate", "se(coef)": "se", "Std.Error": "se", "DF": "df"}
_IN_A_TABLE |= {"p": "p_value", "p-value": "p_value"}
_ROBUST = ("robust.se", "robust se")  # beside the naive SE, although it is the one that the table's tests use
_REMARKS = ("alternative", "effect", "group", "component")  # broom's columns of text
_WITH_A_MEANING = ("estimate", "se", "lower", "upper", "df", "p_value", "reject", "truth")
#: Matches a name that `c` has made from one with a meaning, and the name or the number of one of its values.
_JOINED = re.compile(rf"({'|'.join(map(re.escape, [*_OUR_NAMES, *_WITH_A_MEANING]))})(?:\.(.+)|(\d+))")


class NamedVector:
    """A vector with names, which can be read as an array or as a mapping, like a Series but without pandas."""

    ndim = 1

    def __init__(self, names: Sequence[str], values: Sequence[Any]) -> None:
        self.names = names
        self.values = values
        self.size = len(values)

    def __len__(self) -> int:
        return self.size

    def __iter__(self) -> Iterator[Any]:
        return iter(self.values)

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        return np.array(self.values, dtype)

    def keys(self) -> Sequence[str]:
        """Return the names."""
        return self.names

    def items(self) -> Iterator[tuple[str, Any]]:
        """Yield each name with its value. A name may be repeated."""
        return zip(self.names, self.values, strict=True)


def numbers_of(vector: RVector | None) -> Any:
    """Return one part of a result, or a truth: a single value, an array, a `NamedVector`, or a dict or list of them.

    What cannot be converted becomes an empty object whose type has the name of its class, for a message to show.
    """
    if vector is None:
        return None
    if not vector.attributes and vector.type != r.LIST and len(vector.values) == 1:
        return single_value(vector)
    if UNCONVERTED in vector.texts("class"):
        return type(f"{vector.values[0].values[0]} from R", (), {})()
    names = vector.texts("names")
    if vector.type == r.LIST:
        items = [numbers_of(item) for item in vector.values]
        return dict(zip(names, items, strict=True)) if names else items
    values = as_array(vector)
    shape = vector.attributes["dim"].values.tolist() if "dim" in vector.attributes else [len(values)]
    if max(shape) < len(values):
        return values.reshape(shape, order="F")
    if "dimnames" in vector.attributes:  # one row or column, as from %*%, whose names are those of its longer side
        sides = [
            side.values for side in vector.attributes["dimnames"].values if side and len(side.values) == len(values)
        ]
        names = sides[0] if sides else []
    if any(names) or not len(values):
        return NamedVector(names, values.tolist())
    return values.tolist()[0] if len(values) == 1 else values


def result_of(vector: RVector | None, *, has_targets: bool, methods: Sequence[str] = ()) -> Any:
    """Return the result of an estimator or a score, or a mapping or table of those if it has `methods`."""
    if vector is None:
        raise BadOutput("the result is NULL")
    if not vector.attributes:
        return numbers_of(vector)
    classes = vector.texts("class")
    if "gcomp_error" in classes:
        raise error_from(vector)
    if UNCONVERTED in classes:
        raise BadOutput(
            f"the result is an R {vector.values[0].values[0]}: return its numbers, as in list(estimate = , se = ), "
            "or a tidy data frame"
        )
    if "data.frame" in classes or _is_a_table(vector):
        return _table(vector, has_targets=has_targets, methods=methods)
    names = vector.texts("names")
    if methods and vector.type == r.LIST and names:
        return {name: _of_a_method(item, has_targets) for name, item in zip(names, vector.values, strict=True)}
    numbers = numbers_of(vector)
    if isinstance(numbers, NamedVector) and methods:
        return _split_by_method(numbers, methods, has_targets)
    if isinstance(numbers, NamedVector):
        return _of_a_vector(numbers, has_targets)
    if isinstance(numbers, dict):
        _refuse_repeats(names)
        if isinstance(numbers.get("df"), NamedVector) and numbers["df"].names == ["df"]:  # as a test's parameter is
            numbers["df"] = numbers["df"].values[0]
        return dict(zip(_our_names(names), numbers.values(), strict=True))
    return numbers


def _of_a_method(vector: RVector | None, has_targets: bool) -> Any:
    """Return one method's result, or the reason why it has none, which then fails that method alone."""
    try:
        return result_of(vector, has_targets=has_targets)
    except Exception as error:
        return error


def _our_names(names: Sequence[str]) -> list[str]:
    """Return the names of a result's parts, with ours for those that have one, unless the result has that too."""
    is_table = not {"se(coef)", "Std.Error", "Std. Error"}.isdisjoint(names)
    ours = _OUR_NAMES | _IN_A_TABLE if is_table else _OUR_NAMES
    if not set(names).isdisjoint(_ROBUST) and "se" not in names:
        ours = {name: "naive_se" if each == "se" else each for name, each in ours.items()} | dict.fromkeys(
            _ROBUST, "se"
        )
    renamed = list(names)
    for place, name in enumerate(names):
        if name in ours and ours[name] not in renamed:
            renamed[place] = ours[name]
    return renamed


def _refuse_repeats(names: Sequence[str]) -> None:
    if len(set(names)) < len(names) or not all(names):
        raise BadOutput(f"each part of the result needs a name of its own, and its names are {list(names)[:12]}")


def _of_a_vector(vector: NamedVector, has_targets: bool) -> Any:
    """Return a named vector as a mapping, with the values that `c` spread over several names put together again."""
    _refuse_repeats(vector.names)
    given = dict(zip(_our_names(vector.names), vector.values, strict=True))
    joined: dict[str, list[re.Match[str]]] = {}
    for match in filter(None, map(_JOINED.fullmatch, given)):
        joined.setdefault(_OUR_NAMES.get(match[1], match[1]), []).append(match)
    for name, matches in joined.items():
        is_single = len(matches) == 1 and matches[0][2]
        if name not in given and (has_targets or is_single):
            values = [given.pop(match[0]) for match in matches]
            labels = [match[2] for match in matches]
            given[name] = NamedVector(labels, values) if all(labels) else np.array(values)
    return vector if set(given).isdisjoint(_WITH_A_MEANING) else given


def _split_by_method(vector: NamedVector, methods: Sequence[str], has_targets: bool) -> dict[str, Any]:
    """Return a named vector by method. Each has one number, or several with names such as `ols.estimate`."""
    parts: dict[str, dict[str, Any]] = {}
    results = {}
    for name, value in vector.items():
        method = max((each for each in methods if name.startswith(f"{each}.")), key=len, default=None)
        if method is None or name in methods:
            results[name] = value
        else:
            parts.setdefault(method, {})[name[len(method) + 1 :]] = value
    return results | {
        method: _of_a_vector(NamedVector(list(own), list(own.values())), has_targets) for method, own in parts.items()
    }


def _is_a_table(vector: RVector) -> bool:
    """Return whether a value is a matrix with names for its columns, unless it is one column of estimates."""
    sides = vector.attributes["dimnames"].values if "dimnames" in vector.attributes else []
    if vector.type == r.LIST or len(sides) != 2 or sides[1] is None:
        return False
    labels = [label for side in sides if side for label in _our_names(side.values)]
    return min(vector.attributes["dim"].values) > 1 or not set(labels).isdisjoint(_WITH_A_MEANING)


def _table(vector: RVector, *, has_targets: bool, methods: Sequence[str]) -> Any:
    """Return a data frame or a matrix as a DataFrame with our names as its columns, and any terms as its index."""
    import pandas as pd

    if vector.type == r.LIST:
        table = data_frame(vector, "the result")
    else:
        rows, columns = (side and side.values for side in vector.attributes["dimnames"].values)
        table = pd.DataFrame(as_array(vector).reshape(-1, len(columns), order="F"), rows, columns)
        if not set(_our_names(rows or [])).isdisjoint(_WITH_A_MEANING):  # as `sapply` leaves it
            table = table.T
    _refuse_repeats(list(table.columns))
    table.columns = _our_names(list(table.columns))
    remarks = [name for name in (*_REMARKS, *["method"] * (not methods)) if name in table]
    table = _without_se_of_logs(table.drop(columns=[name for name in remarks if table[name].dtype.kind not in "biuf"]))
    table = table.astype({name: float for name, dtype in table.dtypes.items() if dtype == "boolean"})
    is_by_row = bool(methods) and "method" not in table and not set(table.index).isdisjoint(methods)
    if is_by_row:
        table = table.assign(method=table.index).reset_index(drop=True)
    if has_targets and "term" in table:
        return table.set_index(table["term"].astype(str)).drop(columns="term")
    if has_targets:
        return table.reset_index(drop=True) if "target" in table else table
    table = table.drop(columns="term", errors="ignore").reset_index(drop=True)
    if methods:
        return table
    if len(table) != 1:
        raise BadOutput(f"the table has {len(table)} rows: return one, or list its terms under the scenario's targets")
    return table.to_dict("records")[0]


def _without_se_of_logs(table: Any) -> Any:
    """Set aside the SE of a table whose estimates broom has exponentiated, as it is still that of their logarithms."""
    if not {"estimate", "se", "statistic"} <= set(table.columns) or table["estimate"].dtype.kind != "f":
        return table
    estimate, se, statistic = (table[name].to_numpy(float) for name in ("estimate", "se", "statistic"))
    if not (len(table) and (estimate > 0).all() and np.allclose(np.log(estimate), statistic * se, rtol=1e-9, atol=0)):
        return table
    if "lower" not in table:
        warnings.warn(
            "the SE is that of the estimate's logarithm, and gives no interval: add conf.int = TRUE", stacklevel=1
        )
    return table.rename(columns={"se": "se_of_log"})
