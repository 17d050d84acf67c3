"""Make a user's R function look like a Python one, with the signature that the harness expects.

R has one generator for the whole session. So an R function takes no `rng`, but its Python form does, and all 624 words
of R's state are drawn from that before each call. `set.seed` would not do: it has 32 bits, and near seeds share their
state.
"""

import inspect
import itertools
import struct
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from estimators.support.errors import InputError
from harness.usercode.base import Code, ForeignFunction, ForeignPair, Form
from harness.usercode.r import serialization as r
from harness.usercode.r import session
from harness.usercode.r.from_r import from_r
from harness.usercode.r.results import NamedVector, numbers_of, result_of
from harness.usercode.r.serialization import RVector, write_integers, write_list
from harness.usercode.r.to_r import InR, to_r
from harness.usercode.r.values import KeptValue, SerializedValue
from scenarios.targets import BadOutput

#: A generator, which is a process or `prepare`, has `rng` first. An analysis, which is an estimator or a score, takes
#: it by name. Any other function, such as one of a parameter's choices, is given only what its caller passes.
Role: TypeAlias = Literal["generator", "analysis", "other"]

_STATE_WORDS = 624
_FRESH = struct.pack("=ii", 10403, _STATE_WORDS)  # how .Random.seed begins for R's default generators, with none used
_CALL = to_r("call_function", "")
_COMPUTED = object()  # stands for a default that is no constant, and so is left to R
_TRUTH_KEYS = {"population", "analysed", "att"}
_SAME_SEED = (
    "it sets the same seed in every replicate, so what it draws after that is the same each time. Remove set.seed() or "
    "the seed argument, as every call is seeded for you. Draw what should stay fixed in prepare."
)


class LoadedFunction(NamedTuple):
    """An R function as one session has it."""

    kept: KeptValue
    arguments: list[dict[str, Any]]  # as `describe_arguments` gives them
    texts: list[str]  # those that its body names


class _CallPlan(NamedTuple):
    """What is the same in each call of a function with certain arguments. R knows it by a number."""

    owner: session.Session
    number: bytes  # written for R
    names: list[str]  # of the arguments
    to_keep: list[str]  # what messages call each value that R keeps from the call


class _RParameter(inspect.Parameter):
    """A parameter with any name that R allows, such as n.sim or lambda."""

    def __init__(self, name: str, kind: Any, default: Any = inspect.Parameter.empty) -> None:
        super().__init__("placeholder", kind, default=default)
        self.own_name = name

    @property
    def name(self) -> str:
        return self.own_name


def _default_of(argument: dict[str, Any]) -> Any:
    """Return an argument's default as a scenario would write it, in which 5 is whole."""
    if argument["has"] != "constant":
        return _COMPUTED if argument["has"] == "computed" else inspect.Parameter.empty
    values = [int(each) if type(each) is float and each.is_integer() else each for each in argument["value"]]
    return values[0] if argument["is_single"] else values or None


def _parameters(name: str, role: Role, arguments: list[dict[str, Any]]) -> dict[str, inspect.Parameter]:
    """Return the parameters of an R function's Python form, by name."""
    names = [argument["name"] for argument in arguments]
    if "rng" in names and role != "other":
        raise InputError(f"{name} has an argument rng. Remove it: in R, rnorm() and the like are seeded for each call.")
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    own = [_RParameter(each["name"], kind, _default_of(each)) for each in arguments if each["name"] != "..."]
    if role == "generator":
        own.insert(0, _RParameter("rng", kind))
    elif role == "analysis":
        own.append(_RParameter("rng", inspect.Parameter.KEYWORD_ONLY))
    if "..." in names:
        own.append(_RParameter("...", inspect.Parameter.VAR_KEYWORD))
    return {parameter.name: parameter for parameter in own}


class RFunction(ForeignFunction, InR):
    """An R function that can be called from Python, or given to another R function."""

    def __init__(self, code: Code, name: str, role: Role, in_session: Callable[[], LoadedFunction]) -> None:
        self.code = code
        self.__name__ = name
        self.in_session = in_session
        loaded = in_session()
        self.formals = [argument["name"] for argument in loaded.arguments]
        self.declared_parameters = _parameters(name, role, loaded.arguments)
        self.named_texts = loaded.texts
        self.warnings: set[str] = set()
        self._form = Form("value")
        self._plans: dict[tuple[int, tuple[str, ...]], _CallPlan] = {}
        self._last_states: tuple[bytes, bytes] | None = None  # of R's generator, before and after the latest call

    def __reduce__(self) -> tuple[Any, ...]:
        return self.code.load, ()

    def slot(self) -> int:
        """Return the slot in which this thread's R keeps the function."""
        return self.in_session().kept.number

    def returning(self, form: Form) -> "RFunction":
        """Return the same function, with its value in another form."""
        other: RFunction = self.code.load()
        other._form = form
        return other

    def __call__(self, /, *positional: Any, **named: Any) -> Any:
        """Call the function in R. A generator among the arguments seeds it, or else NumPy's global one does."""
        rng = named.pop("rng", None)
        values = []
        for value in positional:
            if isinstance(value, np.random.Generator):
                rng = value
            else:
                values.append(value)
        seed = rng.bit_generator.random_raw(_STATE_WORDS // 2).tobytes() if rng else np.random.bytes(4 * _STATE_WORDS)
        plan = self._plan(len(values), tuple(named))
        slots = [KeptValue(plan.owner, name) for name in plan.to_keep]
        arguments = write_list(list(map(to_r, [*values, *named.values()], plan.names)))
        into = write_integers(struct.pack(f"={len(slots)}i", *[each.number for each in slots]))
        answer = plan.owner.send(_CALL, write_list([plan.number, write_integers(_FRESH + seed), arguments, into]))
        assert answer is not None
        value, state = answer.values
        self._watch_seed(seed, state)
        return self._in_form(value, slots)

    def _plan(self, positional: int, named: tuple[str, ...]) -> _CallPlan:
        """Return the plan for calls with so many arguments by position and these by name, and first tell R of it."""
        plan = self._plans.get((positional, named))
        if plan is None or plan.owner is not session.running():
            function = self.in_session().kept
            form = self._form
            names = [*map(self._name_at, range(positional)), *named]
            self._refuse_partial_matches(names)
            by_method = form.kind == "kept" and form.methods
            in_r = f"as_{form.kind.replace(' ', '_')}{'_by_method' if by_method else ''}"
            number = function.owner.ask(
                "plan_calls", slot=function.number, names=names, form=in_r, methods=list(form.methods)
            )
            to_keep = {"kept": ["the result"] * max(len(form.methods), 1), "data and truth": ["data", "truth"]}
            plan = _CallPlan(function.owner, to_r(number, ""), names, to_keep.get(form.kind, []))
            self._plans[positional, named] = plan
        return plan

    def _name_at(self, place: int) -> str:
        """Return the name of the argument at a place. One that goes to the dots has a name that R leaves out."""
        return (
            self.formals[place] if "..." not in self.formals[: place + 1] and place < len(self.formals) else f"#{place}"
        )

    def _refuse_partial_matches(self, names: list[str]) -> None:
        """Refuse a name that is meant for the dots, where R would take it as short for another argument."""
        before_dots = self.formals[: self.formals.index("...")] if "..." in self.formals else []
        for formal, name in itertools.product(before_dots, names):
            if formal not in names and name not in self.formals and formal.startswith(name):
                raise BadOutput(f"R would take {name} as short for the argument {formal}: give that one too")

    def _watch_seed(self, seed: bytes, state: RVector | None) -> None:
        """Warn if two calls that began with other random numbers drew some, and ended with the same."""
        if state is None or self._form.kind in ("value", "bytes") or state.values[0] == _STATE_WORDS:
            return
        before = seed[:16]
        after = state.values[1:].tobytes()
        if self._last_states and self._last_states[0] != before and self._last_states[1] == after:
            self.warnings.add(_SAME_SEED)
        self._last_states = (before, after)

    def _in_form(self, value: RVector | None, slots: list[KeptValue]) -> Any:
        """Return what the call gave, in the form that was asked for."""
        form = self._form
        if form.kind == "result":
            return result_of(value, has_targets=form.has_targets, methods=form.methods)
        if form.kind == "data and truth":
            truth = numbers_of(value)
            if isinstance(truth, NamedVector) and truth.names and set(truth.names) <= _TRUTH_KEYS:
                truth = dict(truth.items())
            return ForeignPair(data=slots[0], truth=slots[1], numbers=truth)
        if form.kind == "value":
            return from_r(value, f"the value of {self.__name__}")
        if form.kind == "kept" and not form.methods:
            return slots[0]
        assert value is not None
        if form.kind == "bytes":
            return SerializedValue(value.values.tobytes(), "prepared")
        kept = dict(zip(form.methods, slots, strict=True))
        return {
            name: each and (session.error_from(each) if each.type == r.LIST else kept.get(name))
            for name, each in zip(value.texts("names"), value.values, strict=True)
        }
