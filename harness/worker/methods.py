"""Take one method's result out of what a function of several methods returned.

Such a function returns a mapping from the methods' names to their results, or a table with a column `method`. A method
fails alone if its result is missing, is None, or is an exception that the function caught.
"""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from estimators.support.arrays import Bools
from estimators.support.errors import listing
from scenarios.targets import BadOutput

if TYPE_CHECKING:
    import pandas as pd

_MOST_UNLISTED = 20  # names that are remembered


def result_of_method(returned: Any, method: str, listed: Collection[str], unlisted: set[str]) -> Any:
    """Return the result of one of the `listed` methods, or raise the reason why it has none.

    The names of any other methods that were returned are added to `unlisted`.
    """
    results = _by_method(returned, listed)
    if len(unlisted) < _MOST_UNLISTED:
        unlisted.update(results.keys() - listed)
    if method not in results:
        others = f"only {listing(map(repr, results))}" if results else "nor any other"
        remedy = "return it, or correct the list of methods"
        if hasattr(returned, "columns"):
            remedy += (
                ". If it selected no target, return a mapping from the methods to their tables, with its own empty"
            )
        raise BadOutput(f"the result has no method {method!r}, {others}: {remedy}")
    result = results[method]
    if isinstance(result, Exception):
        raise result
    if result is None:
        raise BadOutput(f"the result of the method {method!r} is None")
    return _of_rows(result.table[result.is_own]) if isinstance(result, _MethodRows) else result


class _MethodRows(NamedTuple):
    """One method's rows of a table, which are picked out only if that method is read."""

    table: "pd.DataFrame"
    is_own: Bools


def _by_method(returned: Any, listed: Collection[str]) -> dict[str, Any]:
    """Return any form of a result of several methods as a mapping by their names."""
    if hasattr(returned, "_asdict"):
        returned = returned._asdict()
    is_list_of_rows = isinstance(returned, list) and all(isinstance(row, Mapping) for row in returned)
    if is_list_of_rows and all("method" in row and "term" not in row and "target" not in row for row in returned):
        rows = {str(row["method"]): {key: row[key] for key in row if key != "method"} for row in returned}
        if len(rows) == len(returned):  # each then keeps just its own names
            return rows
    if is_list_of_rows or (hasattr(returned, "keys") and "method" in returned and "method" not in listed):
        import pandas as pd

        table = pd.DataFrame(returned)
        if len(table) and "method" not in table:
            raise BadOutput("the rows of the result have no 'method': give each the name of its method")
        return _split(table.drop(columns="method"), pd.Index(table["method"])) if len(table) else {}
    if hasattr(returned, "columns") and not set(map(str, returned.index)).isdisjoint(listed):
        return _split(returned.reset_index(drop=True), returned.index)
    if not hasattr(returned, "keys"):
        raise BadOutput(
            f"the result is a {type(returned).__name__}: return a mapping from the methods ({listing(listed)}) to "
            "their results, or a table with a column 'method'"
        )
    return {str(name): result for name, result in returned.items()}


def _split(table: "pd.DataFrame", methods: "pd.Index[Any]") -> dict[str, _MethodRows]:
    """Return the rows of each method of a table. `methods` has the method of each row."""
    names = methods.map(str)
    return {name: _MethodRows(table, names == name) for name in names.unique()}


def _of_rows(table: "pd.DataFrame") -> Any:
    """Return one method's rows as its result: a mapping for a lone row of numbers, and otherwise a table.

    A table has every method's columns. So a method with p-values and no estimates, SEs or limits is a test, and has not
    failed.
    """
    given = {
        name for name in ("estimate", "se", "lower", "upper", "p_value") if name in table and table[name].notna().any()
    }
    if given == {"p_value"} and "estimate" in table:
        table = table.drop(columns="estimate")
    names_targets = "target" in table or "term" in table or table.index.inferred_type == "string"
    return table.to_dict("records")[0] if len(table) == 1 and not names_targets else table
