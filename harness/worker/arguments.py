"""Turn the parameters and options that reach a worker into the arguments that users' functions are called with.

A value that JSON can hold travels as it is, and any other object as `Code`. A parameter with `choices` travels as a
label.
"""

from collections.abc import Mapping
from typing import Any

from harness.usercode.base import Code
from harness.usercode.sharing import SharedValue


def load_value(sent: Any) -> Any:
    """Return a plain value as it is. Load any other, and wrap it so that each call gets its own copy."""
    return SharedValue(sent.load()) if isinstance(sent, Code) else sent


class ChoiceValues:
    """The values that the labels of a scenario's `choices` stand for, each loaded when it is first needed."""

    def __init__(self, choices: Mapping[str, Mapping[str, Any]]) -> None:
        self.choices = choices
        self._loaded: dict[tuple[str, str], Any] = {}

    def values(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """Return the parameters, with each label replaced by the value that it stands for."""
        values = dict(parameters)
        for name in self.choices.keys() & parameters.keys():
            key = (name, parameters[name])
            if key not in self._loaded:
                self._loaded[key] = load_value(self.choices[name][parameters[name]])
            values[name] = self._loaded[key]
        return values

    def for_streams(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """Return the parameters as they identify a setting's random stream.

        A plain value does so itself, whatever its label. Any other object has only its label to do so.
        """
        sent = {name: self.choices[name][label] for name, label in parameters.items() if name in self.choices}
        return dict(parameters) | {name: value for name, value in sent.items() if not isinstance(value, Code)}
