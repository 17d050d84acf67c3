"""What a store remembers of the spot checks, in which a run computes some of its replicates again.

The checks themselves are made in `harness.running.verification`. This record is the store's attribute `checks`.
"""

import copy
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass
class VerificationRecord:
    """What the spot checks of a store have shown so far. Estimators are known here by their names."""

    #: A fingerprint of the floating-point arithmetic of each kind of machine that gave results.
    arithmetic: list[str] = field(default_factory=list)
    #: For each irreproducible estimator, the names of the numbers that differ each time that they are computed.
    irreproducible: dict[str, list[str]] = field(default_factory=dict)
    #: The estimators whose stored results differed from recomputed ones, and were kept with --accept-code-change. Each
    #: has the number of `replicates` and the parameters' `values` that the store had then, which are not checked again.
    accepted: dict[str, dict[str, Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, attributes: Mapping[str, Any]) -> "VerificationRecord":
        """Read the record from a store's attributes, which are not changed by changing it."""
        stored = copy.deepcopy(attributes.get("checks", {}))
        return cls(
            arithmetic=stored.get("arithmetic", []),
            irreproducible=stored.get("irreproducible", {}),
            accepted=stored.get("vouched", {}),
        )

    def only(self, kept: Collection[str]) -> "VerificationRecord":
        """Return the record of a store that keeps the results of only these estimators."""
        return VerificationRecord(
            arithmetic=self.arithmetic if kept else [],
            irreproducible={name: numbers for name, numbers in self.irreproducible.items() if name in kept},
            accepted={name: extent for name, extent in self.accepted.items() if name in kept},
        )

    def as_attributes(self) -> dict[str, Any]:
        """Return the record as the attribute `checks`, in which the accepted differences have the key `vouched`."""
        stored = {"arithmetic": self.arithmetic, "irreproducible": self.irreproducible, "vouched": self.accepted}
        return {"checks": copy.deepcopy(stored)}
