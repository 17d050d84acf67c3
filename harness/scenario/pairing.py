"""Read a scenario's `together`: the swept parameters and options whose values are paired, rather than crossed.

Each *set* under that key names things that vary together, first value with first. A *position* is a place in their
lists. A name is a parameter's if there is a swept one of that name, and otherwise that of an option, in every estimator
that sweeps it. `estimator.option` names the option of one estimator.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from estimators.support.errors import OptionError, listing, suggest
from harness.scenario.sweeps import refuse_repeats


class PairedOptions(NamedTuple):
    """The options of one estimator that are in one set, and the parameters that are in it with them."""

    options: list[str]
    parameters: list[str]


class Pairing:
    """The sets under `together`. Ask it of each estimator's options, and then call `check`."""

    def __init__(self, together: list[Any], listed: Mapping[str, list[Any]]) -> None:
        """Check the form of the key. `listed` has the values of each swept parameter. A flat list is one set."""
        self.listed = listed
        self.sets = [together] if together and not any(isinstance(names, list) for names in together) else together
        named = [name for names in self.sets for name in (names if isinstance(names, list) else [names])]
        for name in named:
            if not isinstance(name, str):
                raise OptionError("together", f"{name!r} is not a swept parameter. {suggest(name, listed)}")
        if len(set(named)) < len(named) or not all(isinstance(names, list) and len(names) > 1 for names in self.sets):
            raise OptionError("together", "write together as [[a, b], [c, d]], naming each parameter once.")
        self._swept_options: set[str] = set()  # by both of their names
        self._paired: set[str] = set()  # the names that have been paired with another

    @property
    def of_parameters(self) -> list[list[str]]:
        """The parameters of each set that has any."""
        in_sets = ([name for name in names if name in self.listed] for names in self.sets)
        return [names for names in in_sets if names]

    def of_estimator(self, estimator: str, swept: Mapping[str, list[Any]]) -> list[PairedOptions]:
        """Return the sets in which an estimator has options, given the values of each option that it sweeps."""
        by_name = {f"{estimator}.{option}": option for option in swept} | {option: option for option in swept}
        self._swept_options |= by_name.keys()
        found = []
        for names in self.sets:
            parameters = [name for name in names if name in self.listed]
            options = {name: by_name[name] for name in names if name in by_name and name not in self.listed}
            lists = {name: self.listed[name] for name in parameters} | {n: swept[each] for n, each in options.items()}
            if options and len(lists) > 1:
                _check_paired_values(lists)
                self._paired |= options.keys()
                found.append(PairedOptions(list(options.values()), parameters))
        return found

    def check(self) -> None:
        """Refuse a name that nothing sweeps, an option that is paired with nothing, and parameters that do not pair."""
        for names in self.sets:
            for name in names:
                if name not in self.listed and name not in self._swept_options:
                    known = [*self.listed, *sorted(self._swept_options)]
                    raise OptionError(
                        "together", f"{name!r} is not a swept parameter or option. {suggest(name, known)}"
                    )
            for name in names:
                if name not in self.listed and name not in self._paired:
                    raise OptionError(
                        "together",
                        f"the option {name} is paired only with other estimators' options. Pair it with a parameter, "
                        "or with an option of its own estimator.",
                    )
            if all(name in self.listed for name in names):
                _check_paired_values({name: self.listed[name] for name in names})


def _check_paired_values(lists: Mapping[str, list[Any]]) -> None:
    """Refuse things that vary together if their lists differ in length, or give one combination twice."""
    if len({len(values) for values in lists.values()}) > 1:
        lengths = listing(f"{name} has {len(values)}" for name, values in lists.items())
        raise OptionError("together", f"things that vary together need equally many values: {lengths}.")
    refuse_repeats(f"({', '.join(lists)})", [list(row) for row in zip(*lists.values(), strict=True)])
