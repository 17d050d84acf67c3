"""Values that stay in R until Python asks for them: a replicate's data, a truth, a fit, or the result of `prepare`."""

from functools import cached_property
from typing import Any

from harness.usercode.base import ForeignError, ForeignValue
from harness.usercode.r import session
from harness.usercode.r.from_r import from_r
from harness.usercode.r.to_r import InR, to_r
from harness.usercode.sharing import SharedValue


class KeptValue(ForeignValue, InR):
    """A value in one of R's slots, which is given back when this object goes. `name` is what messages call it."""

    def __init__(self, owner: session.Session, name: str) -> None:
        self.owner = owner
        self.name = name
        self.number = owner.new_slot()

    def __del__(self) -> None:
        self.owner.free_slots.append(self.number)

    def slot(self) -> int:
        """Return the value's slot, or raise an error if the R that kept it has ended."""
        if self.owner is not session.running():
            raise ForeignError(f"{self.name} was lost when R ended", "")
        return self.number

    def to_python(self) -> Any:
        """Return a new copy of the value in Python's form."""
        return from_r(self.owner.send(to_r("read_kept", ""), to_r({"slot": self.slot()}, "")), self.name)

    def as_saved(self) -> bytes:
        """Return the contents of an .rds file of the value."""
        return bytes(self.owner.ask("write_kept", slot=self.slot()))

    def perturbed(self) -> "KeptValue":
        """Return a copy whose fractions are moved in their last digits."""
        moved = KeptValue(self.owner, self.name)
        self.owner.ask("keep_perturbed", slot=self.slot(), into=moved.number)
        return moved


class SerializedValue(ForeignValue, InR):
    """A value as R's own bytes, in which it can travel to other workers. Each R reads it once, when it is needed."""

    def __init__(self, content: bytes, name: str) -> None:
        self.content = content
        self.name = name
        self._kept: KeptValue | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.content, self.name)

    def _in_r(self) -> KeptValue:
        owner = session.current()
        if self._kept is None or self._kept.owner is not owner:
            kept = KeptValue(owner, self.name)
            owner.ask("keep_bytes", bytes=self.content, into=kept.number)
            self._kept = kept
        return self._kept

    def slot(self) -> int:
        """Return the slot in which this thread's R keeps the value."""
        return self._in_r().number

    @cached_property
    def _in_python(self) -> SharedValue:
        return SharedValue(self._in_r().to_python())

    def to_python(self) -> Any:
        """Return a new copy of the value in Python's form. It is converted only once."""
        return self._in_python.copy()

    def as_saved(self) -> bytes:
        """Return the contents of an .rds file of the value."""
        return self._in_r().as_saved()

    def perturbed(self) -> KeptValue:
        """Return a copy whose fractions are moved in their last digits."""
        return self._in_r().perturbed()
