"""Choose settings and estimators from a store, as the options `where` and `estimators` ask.

A value may be given as itself, or as the text that was typed for it on the command line. A name or value that the store
lacks is an error that lists or suggests those that it has.
"""

import contextlib
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from estimators.support.errors import InputError, listing, suggest
from estimators.support.words import is_word, meaning
from harness.store.dataset import StoreLike, design_of, open_lazily
from harness.store.format import SAVED_MEASURES
from harness.store.reading import ReadOnlyFolder
from harness.store.selection import Selection, in_standard_order
from harness.values import is_number, value_key, value_label


def _is_same(wanted: Any, stored: Any) -> bool:
    """Return whether a value that was asked for, perhaps as typed text, is this stored one."""
    if isinstance(wanted, str) and is_number(stored):
        with contextlib.suppress(ValueError):
            return bool(float(wanted) == stored)
    if isinstance(wanted, str) and isinstance(stored, str) and re.fullmatch(r"-?\d+\.0+", wanted):
        return stored in (wanted, wanted.partition(".")[0])  # a number on an axis that also has text
    if isinstance(wanted, str) and isinstance(stored, bool):
        wanted = wanted.lower()
    return value_label(wanted) == value_label(stored) or value_key(wanted) == value_key(stored)


def _is_meant_for(wanted: Any, stored: Any) -> bool:
    """Return whether a value that the store lacks stands for this stored one.

    A word such as no stands for false. A number stands for one that differs only by rounding, as 0.3 does for the
    0.30000000000000004 of `np.arange`, and 0.1 for the 0.10000000149011612 of single precision.
    """
    if is_word(wanted):
        return value_label(meaning(wanted)) == value_label(stored)
    with contextlib.suppress(TypeError, ValueError, OverflowError), np.errstate(over="ignore"):
        number = float(wanted)
        is_single = float(np.float32(number)) == stored or float(np.float32(stored)) == number
        return isinstance(stored, float) and (is_single or math.isclose(number, stored, rel_tol=1e-14))
    return False


def find_values(name: str, wanted: Any, stored: Sequence[Any]) -> list[int]:
    """Return the places in `stored` of one value or of several, in the order asked for. `name` is for messages."""
    places: list[int] = []
    for value in np.asarray(wanted, object).ravel().tolist():
        value = value.item() if isinstance(value, np.generic) else value
        matches = [i for i, other in enumerate(stored) if _is_same(value, other)]
        if not matches:
            matches = [i for i, other in enumerate(stored) if _is_meant_for(value, other)]
        if not matches:
            choices = listing(dict.fromkeys(value_label(v) for v in stored if v == v), most=30)  # all but NaN
            raise InputError(f"the store has no {name} = {value}. Choose from: {choices}.")
        places += matches
    if not places:
        raise InputError(f"no value of {name} was chosen. Give at least one.")
    return list(dict.fromkeys(places))


def stored_name(data: xr.Dataset, name: str) -> str:
    """Return the name of the coordinate that holds a parameter or a swept option, given any of its names."""
    design = design_of(data)
    aliases = design.option_names | design.parameter_names
    known = [str(other) for other in data.coords if other != "replicate"]
    for candidate in (name, aliases.get(name), name.removeprefix("param_"), f"param_{name}"):
        if candidate in known:
            return candidate
    raise InputError(f"the store has no parameter {name!r}. {suggest(name, known)}")


def find_estimators(data: xr.Dataset, names: str | Sequence[str]) -> list[int]:
    """Return the estimators' places along `estimator`. A name may stand for all its variants or methods."""
    labels = data["estimator"].values.tolist()
    records = {entry.label: entry for entry in design_of(data).estimators}
    shared = [records[label].names if label in records else () for label in labels]
    places = []
    for name in [names] if isinstance(names, str) else names:
        matches = [labels.index(name)] if name in labels else [i for i, each in enumerate(shared) if name in each]
        if not matches:
            raise InputError(f"the store has no estimator {name!r}. {suggest(name, labels)}")
        places += matches
    return list(dict.fromkeys(places))


def select(
    store: StoreLike | ReadOnlyFolder,
    where: Mapping[str, Any] | None = None,
    estimators: str | Sequence[str] | None = None,
) -> Selection:
    """Return the chosen part of a store, with none of its results read yet.

    `where` maps parameters or swept options to the values to keep. By default everything is kept.
    """
    if where is not None and not isinstance(where, Mapping):
        raise InputError(f"where is {where!r}. Make it a mapping, such as {{'theta': [-1, 1]}}.")
    data = in_standard_order(open_lazily(store))
    if isinstance(store, xr.Dataset):  # whose values may no longer be those that were measured
        data = data.assign_attrs({SAVED_MEASURES: ""})
    if not data["status"].size:
        raise InputError("the selection is empty. Choose values that the store has.")
    if estimators:
        data = data.isel(estimator=find_estimators(data, estimators))
    for name, wanted in (where or {}).items():
        coordinate = data[stored_name(data, name)]
        stored = np.atleast_1d(coordinate.values).tolist()
        places = find_values(name, wanted, stored)
        if coordinate.dims == ("estimator",):  # estimators that lack the option stay, for comparison
            places = sorted(places + [i for i, value in enumerate(stored) if value == "" or value != value])
        if coordinate.dims:
            data = data.isel({coordinate.dims[0]: places})
    return Selection.of(data, as_stored=not isinstance(store, xr.Dataset))
