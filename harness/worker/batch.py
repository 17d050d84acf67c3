"""Run replicates: generate each data set, apply the estimators, and record whatever happens."""

import inspect
import math
import pickle
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from estimators.errors import InputError
from harness.store.layout import FAILED, OK, Results, value_key
from harness.worker.datasets import Dataset, fresh_copies, generator
from harness.worker.modules import describe_exception, format_traceback
from harness.worker.outputs import BadOutput, Output, read_estimate
from harness.worker.streams import Stream, lasting_generators
from harness.worker.tasks import GENERATING, Call, Done, Method, Recipe, Segment, Task

Apply = Callable[[Dataset, int, int, Stream], tuple[Output, dict[str, float]]]

_NOTHING = Output(*[math.nan] * 6, 0)  # type: ignore[call-arg, arg-type]


def _users_estimator(method: Method, function: Any) -> Apply:
    options = fresh_copies(method.options)
    try:
        takes_rng = "rng" in list(inspect.signature(function).parameters)[1:]
    except ValueError:
        takes_rng = False

    def apply(data: Dataset, replicate: int, seed: int, stream: Stream) -> tuple[Output, dict[str, float]]:
        rng = {"rng": stream.generator(replicate)} if takes_rng else {}
        return read_estimate(function(data.copy(), **rng, **options()), *data.truths())

    return apply


def _built_in_estimator(method: Method, recipe: Recipe) -> Apply:
    from harness.worker.built_in import BuiltIn

    return BuiltIn(method, recipe.level, recipe.process is None)


class Runner:
    """A study's functions, loaded once."""

    def __init__(self, recipe: Recipe) -> None:
        sys.path += [entry for entry in recipe.search_path if entry not in sys.path]
        self.recipe = recipe
        self.process = recipe.process.load() if recipe.process else None
        functions = [method.code.load() if method.code and not method.built_in else None for method in recipe.methods]
        self.estimators = [
            _users_estimator(method, function) if function else _built_in_estimator(method, recipe)
            for method, function in zip(recipe.methods, functions, strict=True)
        ]
        self.any_built_in = any(method.built_in for method in recipe.methods)
        # For each method, and last for the process (at GENERATING): what it may draw from besides `rng`.
        self.generators = [lasting_generators(function) for function in (*functions, self.process)]
        self.reseeds = False

    def run(self, task: Task, announce: Callable[[Call], None] | None, condemned: Mapping[Call, str]) -> list[Done]:
        """Run until the task's time is up. Calls in `condemned` are not made, and fail with its message."""
        done: list[Done] = []
        deadline = time.perf_counter() + task.seconds
        before = None if self.reseeds else pickle.dumps(self.generators)
        for place, segment in enumerate(task.segments):
            done.append(_Batch(self, segment, place, announce, condemned).run(deadline))
            if time.perf_counter() > deadline:
                break
        if before and pickle.dumps(self.generators) != before:
            # Seeding those generators for every call is slow, so it waits until code is seen to use them.
            self.reseeds = True
            return self.run(task, announce, condemned)
        return done


class Setting:
    """A study's process and streams at one setting."""

    def __init__(self, runner: Runner, values: dict[str, Any]) -> None:
        recipe = runner.recipe
        parameters, key = recipe.given | values, ""
        if recipe.independent:  # defaults are left out, so that a new parameter moves no stream
            defaults = {name: value_key(value) for name, value in recipe.defaults.items()}
            key = value_key({n: v for n, v in parameters.items() if defaults.get(n) != value_key(v)})
        self.runner = runner
        self.data, self.groups = Stream(recipe.seed, "data", key), Stream(recipe.seed, "groups", key)
        self.streams = [Stream(recipe.seed, f"estimator {method.name}", key) for method in recipe.methods]
        self._generate = generator(runner.process, parameters, self.data)

    def generate(self, replicate: int) -> tuple[Dataset, int]:
        """The data, and the seed that built-in estimators share for forming groups."""
        if self.runner.reseeds:
            self.data.reseed(replicate, self.runner.generators[GENERATING])
        return self._generate(replicate), self.groups.integer(replicate) if self.runner.any_built_in else 0

    def estimate(self, method: int, data: Dataset, replicate: int, seed: int) -> tuple[Output, dict[str, float]]:
        if self.runner.reseeds:
            self.streams[method].reseed(replicate, self.runner.generators[method])
        result = self.runner.estimators[method](data, replicate, seed, self.streams[method])
        if not math.isfinite(result[0].estimate):
            raise BadOutput(f"the estimate is not finite ({result[0].estimate})")
        return result


@contextmanager
def _recording(texts: list[str]) -> Iterator[None]:
    def record(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        text = f"{category.__name__}: {' '.join(str(message).split())[:300]}"
        if text not in texts and len(texts) < 3:
            texts.append(text)

    with warnings.catch_warnings():
        warnings.filterwarnings("always", append=True)  # behind Python's filters and the user's own
        warnings.showwarning = record
        yield


class _Batch:
    def __init__(
        self,
        runner: Runner,
        segment: Segment,
        place: int,
        announce: Callable[[Call], None] | None,
        condemned: Mapping[Call, str],
    ) -> None:
        self.setting, self.segment, self.place = Setting(runner, segment.values), segment, place
        self.announce, self.condemned = announce, condemned
        self.outputs: list[Output] = []  # replicate by replicate, and within each, method by method
        self.extras: dict[int, dict[str, float]] = {}
        self.messages: dict[int, str] = {}
        self.warned: list[str] = []
        self.traceback = ""

    def run(self, deadline: float) -> Done:
        started = time.perf_counter()
        with _recording(self.warned):
            for replicate in range(self.segment.start, self.segment.stop):
                self._replicate(replicate)
                if time.perf_counter() > deadline:
                    break
        return Done(self._results(), time.perf_counter() - started, self.traceback)

    def _before(self, replicate: int, method: int) -> None:
        call = (self.place, replicate, method)
        if call in self.condemned:
            raise BadOutput(self.condemned[call])
        assert self.announce is not None
        self.announce(call)

    def _describe(self, error: BaseException) -> str:
        if isinstance(error, BadOutput | InputError):
            return str(error)
        self.traceback = self.traceback or format_traceback(error)
        return describe_exception(error)

    def _replicate(self, replicate: int) -> None:
        outputs, warned = self.outputs, self.warned
        try:
            if self.announce:
                self._before(replicate, GENERATING)
            data, seed = self.setting.generate(replicate)
        except (Exception, SystemExit) as error:
            for _ in self.segment.methods:
                self.messages[len(outputs)] = f"in the process: {self._describe(error)}"
                outputs.append(_NOTHING)
            warned.clear()
            return
        inherited = [f"in the process: {text}" for text in warned]
        for method in self.segment.methods:
            warned.clear()
            try:
                if self.announce:
                    self._before(replicate, method)
                output, extras = self.setting.estimate(method, data, replicate, seed)
                if extras:
                    self.extras[len(outputs)] = extras
                if warned or inherited:
                    self.messages[len(outputs)] = "; ".join(inherited + warned)
            except (Exception, SystemExit) as error:
                output, self.messages[len(outputs)] = _NOTHING, self._describe(error)
            outputs.append(output)
        warned.clear()

    def _results(self) -> Results:
        def arranged(flat: Any) -> Any:
            return flat.reshape(-1, len(self.segment.methods)).T

        table = np.fromiter((number for output in self.outputs for number in output), float)
        columns = dict(zip(Output._fields, table.reshape(len(self.outputs), -1).T, strict=True))
        columns["notes"] = columns["notes"].astype(np.uint16)
        columns["status"] = np.where(np.isnan(columns["estimate"]), FAILED, OK).astype(np.uint8)
        if self.messages:
            columns["message"] = np.full(len(self.outputs), "", object)
            columns["message"][list(self.messages)] = list(self.messages.values())
        extras: dict[str, Any] = {}
        for position, numbers in self.extras.items():
            for name, number in numbers.items():
                if name not in extras:
                    extras[name] = np.full(len(self.outputs), np.nan)
                extras[name][position] = number
        return Results(
            {name: arranged(values) for name, values in columns.items()},
            {name: arranged(values) for name, values in extras.items()},
        )
