"""The `estimators` of a scenario: presets, built-in estimators with options, and users' functions."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

from estimators.methods.base import make_method, preset_options, presets
from estimators.spec import ESTIMATOR_OPTIONS, split_options
from estimators.support.errors import OptionError, suggest
from estimators.support.options import changed_options, check
from harness.files.document import Document, Keys
from harness.scenario.grid import expand, refuse_repeats
from harness.store.layout import EstimatorRecord
from harness.usercode.arguments import Arguments
from harness.usercode.callables import pack
from harness.usercode.functions import callable_name, resolve
from harness.values import plain, value_label
from harness.worker.built_in import BuiltInEstimator
from harness.worker.estimators import Estimator, FunctionEstimator
from scenarios.base import BUILT_IN, Process

MOST_ESTIMATORS = 1_000

#: An estimator as the store records it, and as a worker runs it.
Entry = tuple[EstimatorRecord, Estimator]


def read_estimators(document: Document, written: Any, defaults: Mapping[str, Any], process: Process) -> list[Entry]:
    with document.at("estimator_defaults"):
        for option, value in defaults.items():
            _values(option, value)
    entries: list[Entry] = []
    for name, body, keys in _named(document, written):
        if any(name == estimator.name for estimator, _ in entries):
            raise document.error(keys, f"the estimator {name!r} is listed twice. Remove or rename one.")
        if not name.strip() or not name.isprintable():
            raise document.error(keys, f"{name!r} cannot name an estimator. Use one line of text.")
        with document.at(*keys, otherwise=("estimator_defaults",)):
            if "function" in body:
                entries += _users(name, body, document)
            else:
                entries += _built_in(name, body, defaults, process)
        if len(entries) > MOST_ESTIMATORS:
            raise document.error(keys, f"that is over the limit of {MOST_ESTIMATORS:,} estimators. Use fewer.")
    with document.at():
        refuse_repeats("estimators", [estimator.label for estimator, _ in entries])
    return entries


def _named(document: Document, written: Any) -> list[tuple[str, dict[str, Any], Keys]]:
    """Every way of writing the estimators, as (name, options, place)."""
    pairs: list[tuple[Any, Any, Keys]] = []
    if isinstance(written, Mapping):
        pairs = [(name, body, ("estimators", name)) for name, body in written.items()]
    else:
        for i, item in enumerate(written if isinstance(written, list | tuple) else [written]):
            if isinstance(item, Mapping):
                pairs += [(name, body, ("estimators", i, name)) for name, body in item.items()]
            else:
                name = callable_name(item) if callable(item) else str(item).rpartition(":")[2]
                pairs.append((name, item, ("estimators", i)))
    named = []
    for name, body, keys in pairs:
        if callable(body) or (isinstance(body, str) and ":" in body):
            body = {"function": body}
        elif not isinstance(body, Mapping) or not body:
            body = {"preset": body or name}
        named.append((str(name), dict(body), keys))
    return named


def _values(name: str, written: Any) -> tuple[list[Any], bool]:
    """The checked values of a built-in option, and whether it is swept. A list is swept by a list of lists."""
    if name not in ESTIMATOR_OPTIONS:
        known = [*ESTIMATOR_OPTIONS, "preset", "function"]
        raise OptionError(name, f"unknown option {name!r}. {suggest(name, known)}")
    if name == "model" and hasattr(written, "fit"):
        return [written], False
    option = ESTIMATOR_OPTIONS[name]
    written = plain(name, written)
    is_one_list = isinstance(written, list) and not any(isinstance(item, list) for item in written)
    if (option.takes(tuple) and is_one_list) or (option.takes(dict) and isinstance(written, dict)):
        written = {"value": written}
    values, swept = expand(name, written)
    return [plain(name, check(name, value, option.annotation)) for value in values], swept


def _variants(
    name: str, options: Mapping[str, Any], values_of: Callable[[str, Any], tuple[list[Any], bool]]
) -> list[tuple[str, dict[str, Any], dict[str, Any]]]:
    """Each combination of the swept options, as (label, all options, swept options)."""
    expanded = {option: values_of(option, written) for option, written in options.items()}
    swept = [option for option, (_, is_swept) in expanded.items() if is_swept]
    for option in swept:
        refuse_repeats(option, expanded[option][0])
    if (count := math.prod(len(values) for values, _ in expanded.values())) > MOST_ESTIMATORS:
        raise OptionError(swept[0], f"that makes {count:,} estimators; the limit is {MOST_ESTIMATORS:,}. Sweep less.")
    variants = []
    for combination in itertools.product(*(values for values, _ in expanded.values())):
        chosen = dict(zip(expanded, combination, strict=True))
        suffix = ",".join(f"{option}={value_label(chosen[option])}" for option in swept)
        variants.append((f"{name}[{suffix}]" if swept else name, chosen, {option: chosen[option] for option in swept}))
    return variants


def _built_in(name: str, body: dict[str, Any], defaults: Mapping[str, Any], process: Process) -> list[Entry]:
    """Own options win over the defaults, and those over the preset's, except for what makes it that preset."""
    preset = body.pop("preset", name if name in presets() else None)
    base = {} if preset is None else preset_options(preset)
    identity: dict[str, Any] = {key: base[key] for key in ("model", "context") if key in base}
    if base.get("groups") == 1:
        identity["groups"] = 1
    changeable = {option: value for option, value in base.items() if option in ESTIMATOR_OPTIONS}
    entries: list[Entry] = []
    for label, options, swept in _variants(name, changeable | dict(defaults) | identity | body, _values):
        if "model" not in options:
            raise OptionError("model", f"the estimator {name!r} needs a model, a preset or a function. Add one.")
        spec, roles = split_options(base, options)
        make_method(spec)
        if process.columns:
            roles.check_against(process.columns)
        recorded = changed_options(spec) | changed_options(roles)
        model = None
        digest = BUILT_IN
        if not isinstance(spec.model, str):
            model, digest = pack(spec.model)
            recorded["model"] = type(spec.model).__name__
        recorded = {option: plain(option, value) for option, value in recorded.items()}
        entries.append((EstimatorRecord(label, name, recorded, swept, digest), BuiltInEstimator(name, recorded, model)))
    return entries


def _users(name: str, body: dict[str, Any], document: Document) -> list[Entry]:
    function = resolve(body.pop("function"), document.folder, "function")
    arguments = Arguments(function.function, function.name, first="data")
    if isinstance(body.get("options"), Mapping) and "options" not in arguments.named:
        body |= body.pop("options")
    defaults = arguments.defaults(body, noun="option", supplied=["rng"])
    return [
        (
            EstimatorRecord(label, name, defaults | options, swept, function.digest, function.name),
            FunctionEstimator(name, options, function.code),
        )
        for label, options, swept in _variants(name, body, expand)
    ]
