"""The `estimators` of a scenario: presets, built-in estimators with options, and users' functions."""

from collections.abc import Mapping
from typing import Any

from estimators.methods.base import Method, make_method, preset_options, presets
from estimators.spec import ESTIMATOR_OPTIONS, split_options
from estimators.support.errors import OptionError, listing
from estimators.support.options import changed_options
from harness.files.document import Document, Keys
from harness.scenario.grid import refuse_repeats
from harness.scenario.parameters import Parameters
from harness.scenario.variants import MOST_ESTIMATORS, built_in_values, users_values, variants
from harness.store.compatibility import is_users_own_name
from harness.store.design import EstimatorRecord
from harness.usercode.arguments import Arguments
from harness.usercode.base import UserFunction
from harness.usercode.interface import callable_name, is_in_users_files, pack, resolve
from harness.values import plain, value_key
from harness.worker.built_in import BuiltInEstimator, scales_given
from harness.worker.estimators import Estimator, FunctionEstimator
from scenarios.base import BUILT_IN

#: An estimator as the store records it, and as a worker runs it.
Entry = tuple[EstimatorRecord, Estimator]


class EstimatorReader:
    def __init__(
        self, document: Document, defaults: Mapping[str, Any], parameters: Parameters, targets: list[Any] | None
    ) -> None:
        self.document = document
        self.defaults = defaults
        self.parameters = parameters
        self.generation = parameters.generation
        self.targets = targets
        self.warnings: list[str] = []
        self._uses_prepared = self.generation.uses_prepared()

    def read(self, written: Any) -> list[Entry]:
        document = self.document
        with document.at("estimator_defaults"):
            for option, value in self.defaults.items():
                built_in_values(option, value, document.folder)
        entries: list[Entry] = []
        for name, body, keys in _named(document, written):
            if any(name == estimator.name for estimator, _ in entries):
                raise document.error(keys, f"the estimator {name!r} is listed twice. Remove or rename one.")
            if not name.strip() or not name.isprintable():
                raise document.error(keys, f"{name!r} cannot name an estimator. Use one line of text.")
            with document.at(*keys, otherwise=("estimator_defaults",)):
                entries += self._users(name, body) if "function" in body else self._built_in(name, body)
            if len(entries) > MOST_ESTIMATORS:
                raise document.error(keys, f"that is over the limit of {MOST_ESTIMATORS:,} estimators. Use fewer.")
        with document.at():
            refuse_repeats("estimators", [estimator.label for estimator, _ in entries])
        if self.generation.prepare and not self._uses_prepared:
            raise document.error(
                ("prepare",), "nothing takes its result. Give the process or an estimator the argument prepared."
            )
        return entries

    def _built_in(self, name: str, body: dict[str, Any]) -> list[Entry]:
        """Own options win over the defaults, and those over the preset's, except for what makes it that preset."""
        is_preset = name in presets()
        if is_users_own_name(name, {*body, *self.defaults.keys() - {"preset"}}):
            is_preset = False
            self.warnings.append("slopes is given a model, so it is not the preset slopes. Rename it, or set preset.")
        preset = body.pop("preset", name if is_preset else None)
        base = {} if preset is None else preset_options(preset)
        identity: dict[str, Any] = {key: base[key] for key in ("model", "context") if key in base}
        if base.get("groups") == 1:
            identity["groups"] = 1
        changeable = {option: value for option, value in base.items() if option in ESTIMATOR_OPTIONS}
        written = changeable | dict(self.defaults) | identity | body
        entries: list[Entry] = []
        for variant in variants(name, written, built_in_values, self.document.folder):
            if "model" not in variant.options:
                raise OptionError("model", f"the estimator {name!r} needs a model, a preset or a function. Add one.")
            options = {option: each.value for option, each in variant.options.items()}
            own_class = self._own_class(options["model"])
            spec, roles = split_options(base, options | ({"model": own_class.function} if own_class else {}))
            method = make_method(spec)
            method.check_roles(roles)
            self._check_targets(name, method, has_scale="scale" in written)
            for process in self.generation.processes.values():
                if process.columns:
                    roles.check_against(process.columns)
            recorded = changed_options(spec) | changed_options(roles)
            objects = {}
            digest = BUILT_IN
            if own_class:
                objects["model"] = own_class.code
                recorded["model"] = own_class.name
                digest = BUILT_IN if "model" in variant.swept else own_class.digest
            elif not isinstance(spec.model, str):
                objects["model"], digest = pack(spec.model)
                recorded["model"] = type(spec.model).__name__
                if "model" in variant.swept:  # the variants of a name share their digest
                    recorded["model"] = variant.options["model"].recorded
                    digest = BUILT_IN
            recorded = {option: plain(option, value) for option, value in recorded.items()}
            record = EstimatorRecord(variant.label, name, recorded, variant.swept, digest, revision=method.revision)
            entries.append((record, BuiltInEstimator(name, recorded | objects)))
        return entries

    def _own_class(self, model: Any) -> UserFunction | None:
        """A model that is named as a class in the user's files is part of their code."""
        is_own = isinstance(model, str) and is_in_users_files(model, self.document.folder)
        return resolve(model, self.document.folder, "model") if is_own else None

    def _check_targets(self, name: str, method: Method, *, has_scale: bool) -> None:
        if self.targets and has_scale:
            raise OptionError(
                "scale", "in a study with targets, those name the scales. Remove scale, and list it among them."
            )
        if not scales_given(method, self.targets):
            raise OptionError(
                "family",
                f"the built-in estimator {name!r} gives {listing(method.family.scales)}, and the targets have none of "
                "these. Add one to them.",
            )

    def _users(self, name: str, body: dict[str, Any]) -> list[Entry]:
        function = resolve(body.pop("function"), self.document.folder, "function")
        arguments = Arguments(function.function, function.name, first="data")
        if isinstance(body.get("options"), Mapping) and "options" not in arguments.named:
            body |= body.pop("options")
        supplied = self._supplied(arguments, body)
        self._note_namesakes(name, arguments, body)
        defaults = arguments.defaults(body, noun="option", supplied=["rng", *supplied])
        entries: list[Entry] = []
        for variant in variants(name, body, users_values, self.document.folder):
            recorded = defaults | {option: each.recorded for option, each in variant.options.items()}
            if "setting" in supplied and "setting" in arguments.own_defaults():
                recorded["setting"] = None
            sent = {option: each.sent for option, each in variant.options.items()}
            record = EstimatorRecord(variant.label, name, recorded, variant.swept, function.digest, function.name)
            entries.append((record, FunctionEstimator(name, sent, function.code, tuple(supplied))))
        return entries

    def _supplied(self, arguments: Arguments, options: Mapping[str, Any]) -> list[str]:
        """An argument `setting` that is given as an option, or that has a default other than None, is an option."""
        supplied = ["rng"] if "rng" in arguments.named else []
        if (setting := arguments.named.get("setting")) and "setting" not in options:
            supplied += ["setting"] if setting.default is None or setting.default is setting.empty else []
        if self.generation.prepare and "prepared" in arguments.named:
            supplied.append("prepared")
            self._uses_prepared = True
        return supplied

    def _note_namesakes(self, name: str, arguments: Arguments, options: Mapping[str, Any]) -> None:
        """An estimator is not given the parameters, although its author may well think so."""
        given = self.parameters.given
        defaults = arguments.own_defaults()
        for argument, parameter in arguments.named.items():
            if argument in (*options, "rng", "setting") or argument not in (*self.parameters.varied, *given):
                continue
            remedy = f"For the parameter's value, take the argument setting and use setting[{argument!r}]"
            if parameter.default is parameter.empty:
                raise OptionError(
                    argument, f"{arguments.name} needs the option {argument!r}. Give it a value here. {remedy}."
                )
            if (
                argument not in given
                or argument not in defaults
                or value_key(defaults[argument]) != value_key(given[argument])
            ):
                self.warnings.append(
                    f"{name}: its argument {argument} stays at its default, and is not given the parameter {argument}. "
                    f"{remedy}. If the default is meant, state it as an option of {name}."
                )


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
