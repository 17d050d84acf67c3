"""Read and check the `estimators` of a scenario: presets, built-in estimators with options, and users' functions.

A *preset* is a name, such as `wg_rem`, that stands for a set of options of the built-in estimator. An estimator whose
options are swept becomes several, its *variants*, and so does a function of several methods. For each, the
reader makes a record for the store and an object to send to the workers.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from estimators.methods.base import Method, make_method, preset_options, presets
from estimators.models import logistic
from estimators.spec import ESTIMATOR_OPTIONS, split_options
from estimators.support.errors import OptionError, listing
from estimators.support.options import changed_options
from harness.files.document import Document, Keys
from harness.scenario.descriptions import facts_of
from harness.scenario.pairing import Pairing
from harness.scenario.parameters import ScenarioParameters
from harness.scenario.schema import Scenario
from harness.scenario.scores import ScoreEntry, names_a_score, read_methods, read_score
from harness.scenario.variants import MOST_ESTIMATORS, built_in_option_values, make_variants, users_option_values
from harness.scenario.words import WordReader
from harness.store.compatibility import is_users_own_name, revision_of
from harness.store.design import EstimatorRecord
from harness.usercode.arguments import Arguments
from harness.usercode.base import ForeignFunction, UserFunction
from harness.usercode.interface import callable_name, is_in_users_files, pack, resolve
from harness.values import plain, value_key
from harness.worker.built_in import BuiltInEstimator, scales_given
from harness.worker.estimators import Estimator, FunctionEstimator
from scenarios.base import BUILT_IN_DIGEST


class EstimatorEntry(NamedTuple):
    """One estimator of a study, as the store records it and as a worker runs it."""

    record: EstimatorRecord
    estimator: Estimator
    runs_with: list[tuple[list[str], list[int]]]  # as in `Variant`


class _WrittenEstimator(NamedTuple):
    """One estimator as the scenario gives it, before its options are checked or swept."""

    name: str
    options: dict[str, Any]  # with `function` or `preset`, where it has one
    keys: Keys  # the path to it in the scenario, for messages


class EstimatorReader:
    """A reader of one scenario's estimators, which checks them against its processes, parameters and targets.

    Call `read` once. `warnings` then holds what the user should be told about them.
    """

    def __init__(
        self,
        document: Document,
        scenario: Scenario,
        parameters: ScenarioParameters,
        targets: list[Any] | None,
        pairing: Pairing,
    ) -> None:
        self.document = document
        self.defaults = scenario.estimator_defaults or {}  # which apply to the built-in estimators
        self.pairing = pairing
        self.parameters = parameters
        self.generation = parameters.generation
        self.targets = targets
        self.warnings: list[str] = []
        self.facts: dict[str, list[str]] = {}  # on each built-in estimator, by its label, for the study's description
        self._uses_prepared = self.generation.uses_prepared()
        with document.at():
            self.score = self._read_score(scenario.score)  # for the estimators that have none of their own

    def read(self, written: Any) -> list[EstimatorEntry]:
        """Return an entry for each variant of each estimator, in the order in which they are written.

        A scenario with `prepare` is refused here if neither a process nor an estimator takes its result.
        """
        document = self.document
        with document.at("estimator_defaults"):
            for option, value in self.defaults.items():
                built_in_option_values(option, value, document.folder)
        entries: list[EstimatorEntry] = []
        for listed in _list_estimators(written):
            name = listed.name
            keys = listed.keys
            if any(name == entry.record.name for entry in entries):
                raise document.error(keys, f"the estimator {name!r} is listed twice. Remove or rename one.")
            if not name.strip() or not name.isprintable():
                raise document.error(keys, f"{name!r} cannot name an estimator. Use one line of text.")
            with document.at(*keys, otherwise=("estimator_defaults",)):
                if "function" in listed.options:
                    entries += self._read_function(name, listed.options)
                else:
                    entries += self._read_built_in(name, listed.options)
            if len(entries) > MOST_ESTIMATORS:
                raise document.error(keys, f"that is over the limit of {MOST_ESTIMATORS:,} estimators. Use fewer.")
            _refuse_repeated_labels(document, keys, entries)
        if self.generation.prepare and not self._uses_prepared:
            raise document.error(
                ("prepare",), "nothing takes its result. Give the process or an estimator the argument prepared."
            )
        return entries

    def _read_score(self, written: Any) -> ScoreEntry:
        """Load a score. If it takes the result of `prepare`, that is recorded for the check in `read`."""
        score = read_score(written, self.document.folder, has_prepare=bool(self.generation.prepare))
        self._uses_prepared |= bool(score.sent and "prepared" in score.sent.supplied)
        return score

    def _read_built_in(self, name: str, own_options: dict[str, Any]) -> list[EstimatorEntry]:
        """Return an entry for each variant of a built-in estimator.

        Its own options win over `estimator_defaults`, and those over the preset's, except for the ones that make it
        that preset. Only options that differ from the built-in defaults are recorded and sent to the workers.
        """
        if "methods" in own_options:
            raise OptionError("methods", f"only a function of your own has methods. Give {name} one, or remove them.")
        score = self._read_score(own_options.pop("score")) if "score" in own_options else self.score
        is_preset = name in presets()
        if is_users_own_name(name, {*own_options, *self.defaults.keys() - {"preset"}}):
            is_preset = False
            self.warnings.append("slopes is given a model, so it is not the preset slopes. Rename it, or set preset.")
        preset = own_options.pop("preset", name if is_preset else None)
        base = {} if preset is None else preset_options(preset)
        # These make the preset what it is, so `estimator_defaults` may not change them.
        identity: dict[str, Any] = {key: base[key] for key in ("model", "context") if key in base}
        if base.get("groups") == 1:
            identity["groups"] = 1
        changeable = {option: value for option, value in base.items() if option in ESTIMATOR_OPTIONS}
        written = changeable | dict(self.defaults) | identity | own_options
        entries: list[EstimatorEntry] = []
        expanded = {key: built_in_option_values(key, entry, self.document.folder) for key, entry in written.items()}
        for variant in make_variants(name, expanded, self.pairing):
            if "model" not in variant.options:
                raise OptionError("model", f"the estimator {name!r} needs a model, a preset or a function. Add one.")
            options = {option: each.value for option, each in variant.options.items()}
            model_class = self._users_model_class(options["model"])
            spec, roles = split_options(base, options | ({"model": model_class.function} if model_class else {}))
            method = make_method(spec)
            method.check_roles(roles)
            self._check_targets(name, method, has_scale="scale" in written)
            for process in self.generation.processes.values():
                if process.columns:
                    roles.check_against(process.columns)
            recorded = changed_options(spec) | changed_options(roles)
            objects = {}  # the options that are sent as code, in place of what the store records of them
            digest = BUILT_IN_DIGEST
            if model_class:
                objects["model"] = model_class.code
                recorded["model"] = model_class.name
                digest = BUILT_IN_DIGEST if "model" in variant.swept else model_class.digest
            elif not isinstance(spec.model, str):
                objects["model"], digest = pack(spec.model)
                recorded["model"] = type(spec.model).__name__
                if "model" in variant.swept:  # the variants of a name share their digest
                    recorded["model"] = variant.options["model"].recorded
                    digest = BUILT_IN_DIGEST
            recorded = {option: plain(option, value) for option, value in recorded.items()}
            record = EstimatorRecord(
                label=variant.label_for(name),
                name=name,
                options=recorded,
                swept=variant.swept,
                digest=digest,
                revision=revision_of(method.revision, recorded, self.generation.digest),
                score=score.name,
                score_digest=score.digest,
            )
            self.facts[record.label] = facts_of(method, roles)
            is_logistic = logistic.KERNEL in method.modules
            estimator = BuiltInEstimator(name, recorded | objects, score=score.sent, magnifies_rounding=is_logistic)
            entries.append(EstimatorEntry(record, estimator, variant.runs_with))
        return entries

    def _users_model_class(self, model: Any) -> UserFunction | None:
        """Load a model that is named as a class in the user's files, and so is part of their code.

        Return None for any other model.
        """
        is_own = isinstance(model, str) and is_in_users_files(model, self.document.folder)
        return resolve(model, self.document.folder, "model") if is_own else None

    def _check_targets(self, name: str, method: Method, *, has_scale: bool) -> None:
        """Refuse a built-in estimator that does not suit the study's targets, which name the scales of its effect."""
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

    def _read_function(self, name: str, own_options: dict[str, Any]) -> list[EstimatorEntry]:
        """Return an entry for each variant and method of an estimator that is a user's function.

        Its options may be written beside `function`, or under `options` unless it has an argument of that name. The
        store records them together with the function's defaults.
        """
        function = resolve(own_options.pop("function"), self.document.folder, "function")
        arguments = Arguments(function.function, function.name, first="data")
        score = self.score
        if "score" in own_options and names_a_score(arguments, own_options["score"]):
            score = self._read_score(own_options.pop("score"))
        methods = self._take_methods(name, function.function, arguments, own_options)
        if isinstance(own_options.get("options"), Mapping) and "options" not in arguments.named:
            own_options |= own_options.pop("options")
        words = WordReader([function.function], self.warnings, owner=f"{name}: ")
        own_options = {option: words.entry(option, entry) for option, entry in own_options.items()}
        supplied = self._supplied_arguments(arguments, own_options)
        self._check_truth(name, arguments, own_options)
        self._check_namesakes(name, arguments, own_options)
        defaults = arguments.checked_defaults(own_options, noun="option", supplied=["rng", *supplied])
        entries: list[EstimatorEntry] = []
        expanded = {key: users_option_values(key, entry, self.document.folder) for key, entry in own_options.items()}
        for variant in make_variants(name, expanded, self.pairing):
            recorded = defaults | {option: each.recorded for option, each in variant.options.items()}
            if "setting" in supplied and "setting" in arguments.own_defaults():
                recorded["setting"] = None
            sent = {option: each.sent for option, each in variant.options.items()}
            for method in methods or [None]:
                record = EstimatorRecord(
                    label=variant.label_for(method or name),
                    name=name,
                    options=recorded,
                    swept=variant.swept,
                    digest=function.digest,
                    function=function.name,
                    method=method,
                    score=score.name,
                    score_digest=score.digest,
                )
                estimator = FunctionEstimator(
                    name, sent, function.code, tuple(supplied), score=score.sent, methods=methods, method=method
                )
                entries.append(EstimatorEntry(record, estimator, variant.runs_with))
        return entries

    def _take_methods(self, name: str, function: Any, arguments: Arguments, options: dict[str, Any]) -> tuple[str, ...]:
        """Take the key `methods` out of a function's options, and return them. It stays if the function takes it."""
        if "methods" not in options or "methods" in arguments.named:
            return ()
        if arguments.takes_any and not isinstance(function, ForeignFunction):  # which no earlier release could call
            self.warnings.append(
                f"{name}: its function takes any keyword, so methods is passed to it as an option. If that is meant, "
                "name the argument. For one call to give several estimators, remove the function's ** argument."
            )
            return ()
        return read_methods(options.pop("methods"))

    def _check_truth(self, name: str, arguments: Arguments, options: Mapping[str, Any]) -> None:
        """Point an estimator to `score` if it has an argument `truth` that is not given as an option."""
        truth = arguments.named.get("truth")
        if truth is None or "truth" in options:
            return
        remedy = (
            "To judge its result against the truth, write a function score(result, truth), and name that under the "
            "key score."
        )
        if truth.default is truth.empty:
            raise OptionError("function", f"{arguments.name} asks for truth, which no estimator is given. {remedy}")
        self.warnings.append(f"{name}: its argument truth stays at its default, as no estimator is given it. {remedy}")

    def _supplied_arguments(self, arguments: Arguments, options: Mapping[str, Any]) -> list[str]:
        """Return which of the arguments `rng`, `setting` and `prepared` the harness is to give a user's function.

        An argument `setting` that is given as an option, or that has a default other than None, is an ordinary option.
        If the function takes the result of `prepare`, that is recorded for the check in `read`.
        """
        supplied = ["rng"] if "rng" in arguments.named else []
        setting = arguments.named.get("setting")
        if setting and "setting" not in options and (setting.default is None or setting.default is setting.empty):
            supplied.append("setting")
        if self.generation.prepare and "prepared" in arguments.named:
            supplied.append("prepared")
            self._uses_prepared = True
        return supplied

    def _check_namesakes(self, name: str, arguments: Arguments, options: Mapping[str, Any]) -> None:
        """Check the arguments of a user's estimator that have a parameter's name and are not given as options.

        An estimator is not given the parameters, although its author may well think so. Such an argument is refused if
        it has no default. Otherwise it draws a warning, unless the parameter is fixed at that same default.
        """
        given = self.parameters.given
        defaults = arguments.own_defaults()
        for argument, parameter in arguments.named.items():
            if argument in (*options, "rng", "setting", "truth") or argument not in (*self.parameters.varied, *given):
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


def _refuse_repeated_labels(document: Document, keys: Keys, entries: list[EstimatorEntry]) -> None:
    """Refuse two estimators that would be shown by one label, as a method and another estimator of its name would."""
    owners: dict[str, str] = {}
    for entry in entries:
        record = entry.record
        if record.label in owners:
            raise document.error(
                keys,
                f"{owners[record.label]} and {record.name} both give an estimator {record.label!r}. Rename one. For "
                "the same methods under other options, sweep those options.",
            )
        owners[record.label] = record.name


def _list_estimators(written: Any) -> list[_WrittenEstimator]:
    """Return the estimators in one form, whether they are written as a mapping, as a list, or as just one."""
    if isinstance(written, Mapping):
        return [_spell_out(name, body, ("estimators", name)) for name, body in written.items()]
    listed = []
    for i, item in enumerate(written if isinstance(written, list | tuple) else [written]):
        if isinstance(item, Mapping):
            listed += [_spell_out(name, body, ("estimators", i, name)) for name, body in item.items()]
        else:
            name = callable_name(item) if callable(item) else str(item).rpartition(":")[2]
            listed.append(_spell_out(name, item, ("estimators", i)))
    return listed


def _spell_out(name: Any, body: Any, keys: Keys) -> _WrittenEstimator:
    """Return an estimator with its options as a mapping.

    In place of one, `body` may be a function, a preset's name, or nothing, which means the preset called `name`.
    """
    if callable(body) or (isinstance(body, str) and ":" in body):
        body = {"function": body}
    elif not isinstance(body, Mapping) or not body:
        body = {"preset": body or name}
    return _WrittenEstimator(name=str(name), options=dict(body), keys=keys)
