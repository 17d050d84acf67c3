"""What a store records of the checks that recompute its replicates."""

import copy
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Checks:
    """Estimators are known by their names."""

    arithmetic: list[str] = field(default_factory=list)  # a fingerprint of each kind of machine that gave results
    irreproducible: dict[str, list[str]] = field(default_factory=dict)  # the numbers that differ each time
    #: The `replicates` and parameters' `values` that the store had when a difference was accepted.
    accepted: dict[str, dict[str, Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, attributes: Mapping[str, Any]) -> "Checks":
        """Read the record from a store's attributes, which are not changed by changing it."""
        stored = copy.deepcopy(attributes.get("checks", {}))
        return cls(stored.get("arithmetic", []), stored.get("irreproducible", {}), stored.get("vouched", {}))

    def only(self, kept: Collection[str]) -> "Checks":
        return Checks(
            self.arithmetic if kept else [],
            {name: numbers for name, numbers in self.irreproducible.items() if name in kept},
            {name: cells for name, cells in self.accepted.items() if name in kept},
        )

    def as_attributes(self) -> dict[str, Any]:
        """Return the record as the attribute `checks`, in which the accepted differences have the key `vouched`."""
        stored = {"arithmetic": self.arithmetic, "irreproducible": self.irreproducible, "vouched": self.accepted}
        return {"checks": copy.deepcopy(stored)}
