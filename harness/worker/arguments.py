"""What a scenario's parameters and options stand for, once they reach a worker."""

from collections.abc import Mapping
from typing import Any

from harness.usercode.base import Code
from harness.usercode.sharing import Shared


def load_value(sent: Any) -> Any:
    """A plain value travels as it is, and any other as code."""
    return Shared(sent.load()) if isinstance(sent, Code) else sent


class Chosen:
    """The values that labels stand for, each loaded when it is first needed."""

    def __init__(self, choices: Mapping[str, Mapping[str, Any]]) -> None:
        self.choices = choices
        self._loaded: dict[tuple[str, str], Any] = {}

    def values(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        values = dict(parameters)
        for name in self.choices.keys() & parameters.keys():
            key = (name, parameters[name])
            if key not in self._loaded:
                self._loaded[key] = load_value(self.choices[name][parameters[name]])
            values[name] = self._loaded[key]
        return values

    def for_streams(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """A plain value keys a stream itself, whatever its label. Any other has only its label to do so."""
        sent = {name: self.choices[name][label] for name, label in parameters.items() if name in self.choices}
        return dict(parameters) | {name: value for name, value in sent.items() if not isinstance(value, Code)}
