"""What a store records of the checks that recompute its replicates."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any


@dataclass
class Checks:
    """Estimators are known by their names."""

    arithmetic: list[str] = field(default_factory=list)  # a fingerprint of each kind of machine that gave results
    irreproducible: dict[str, list[str]] = field(default_factory=dict)  # the numbers that differ each time
    #: The `replicates` and parameters' `values` that the store had when a difference was accepted.
    vouched: dict[str, dict[str, Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, attributes: Mapping[str, Any]) -> "Checks":
        return cls(**asdict(cls(**attributes.get("checks", {}))))

    def only(self, kept: Collection[str]) -> "Checks":
        return Checks(
            self.arithmetic if kept else [],
            {name: numbers for name, numbers in self.irreproducible.items() if name in kept},
            {name: cells for name, cells in self.vouched.items() if name in kept},
        )

    def as_attributes(self) -> dict[str, Any]:
        return {"checks": asdict(self)}
