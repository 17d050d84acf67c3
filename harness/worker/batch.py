"""Run replicates: generate each data set, apply the estimators, and record whatever happens."""

import math
import pickle
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estimators.support.errors import InputError
from harness.store.layout import FAILED, OK, Results
from harness.usercode.modules import describe_exception, format_traceback
from harness.values import value_key
from harness.worker.estimators import Replicate
from harness.worker.outputs import Output
from harness.worker.processes import load_process
from harness.worker.streams import Stream
from harness.worker.tasks import GENERATING, Call, Done, Recipe, Segment, Task
from scenarios.returned import BadOutput

_NOTHING = Output()


class Runner:
    """A study's process and estimators, loaded once."""

    def __init__(self, recipe: Recipe) -> None:
        sys.path += [entry for entry in recipe.search_path if entry not in sys.path]
        self.recipe = recipe
        self.process = load_process(recipe.process)
        self.estimators = [estimator.load(recipe.level) for estimator in recipe.estimators]
        # For each estimator, and last for the process (at GENERATING): what it may draw from besides `rng`.
        self.generators = [*(estimator.generators for estimator in self.estimators), self.process.generators()]
        self.reseeds = False

    def run(self, task: Task, announce: Callable[[Call], None] | None, condemned: Mapping[Call, str]) -> list[Done]:
        """Run until the task's time is up. Calls in `condemned` are not made, and fail with its message."""
        done: list[Done] = []
        deadline = time.perf_counter() + task.seconds
        before = None if self.reseeds else pickle.dumps(self.generators)
        for place, segment in enumerate(task.segments):
            done.append(_Batch(Setting(self, segment.values), segment, place, announce, condemned).run(deadline))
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
        parameters = recipe.given | values
        key = ""
        if recipe.independent:  # defaults are left out, so that a new parameter moves no stream
            defaults = {name: value_key(value) for name, value in recipe.defaults.items()}
            key = value_key({n: v for n, v in parameters.items() if defaults.get(n) != value_key(v)})
        self.runner = runner
        self.data = Stream(recipe.seed, "data", key)
        self.groups = Stream(recipe.seed, "groups", key)
        self.streams = [Stream(recipe.seed, f"estimator {estimator.name}", key) for estimator in recipe.estimators]
        self._generate = runner.process.at(parameters, self.data)

    def generate(self, index: int) -> Replicate:
        if self.runner.reseeds:
            self.data.reseed(index, self.runner.generators[GENERATING])
        return Replicate(index, self._generate(index), self.groups.integer(index), {})

    def estimate(self, estimator: int, replicate: Replicate) -> Output:
        if self.runner.reseeds:
            self.streams[estimator].reseed(replicate.index, self.runner.generators[estimator])
        output = self.runner.estimators[estimator].apply(replicate, self.streams[estimator])
        if not math.isfinite(output.estimate):
            raise BadOutput(f"the estimate is not finite ({output.estimate})")
        return output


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


@dataclass
class _Batch:
    setting: Setting
    segment: Segment
    place: int
    announce: Callable[[Call], None] | None
    condemned: Mapping[Call, str]
    outputs: list[Output] = field(default_factory=list)  # replicate by replicate, and within each, by estimator
    messages: dict[int, str] = field(default_factory=dict)
    warned: list[str] = field(default_factory=list)
    traceback: str = ""

    def run(self, deadline: float) -> Done:
        started = time.perf_counter()
        with _recording(self.warned):
            for replicate in range(self.segment.start, self.segment.stop):
                self._replicate(replicate)
                if time.perf_counter() > deadline:
                    break
        return Done(self._results(), time.perf_counter() - started, self.traceback)

    def _before(self, replicate: int, estimator: int) -> None:
        call = (self.place, replicate, estimator)
        if call in self.condemned:
            raise BadOutput(self.condemned[call])
        assert self.announce is not None
        self.announce(call)

    def _describe(self, error: BaseException) -> str:
        if isinstance(error, InputError):
            return str(error)
        self.traceback = self.traceback or format_traceback(error)
        return describe_exception(error)

    def _replicate(self, replicate: int) -> None:
        outputs = self.outputs
        warned = self.warned
        try:
            if self.announce:
                self._before(replicate, GENERATING)
            data = self.setting.generate(replicate)
        except (Exception, SystemExit) as error:
            for _ in self.segment.estimators:
                self.messages[len(outputs)] = f"in the process: {self._describe(error)}"
                outputs.append(_NOTHING)
            warned.clear()
            return
        inherited = [f"in the process: {text}" for text in warned]
        for estimator in self.segment.estimators:
            warned.clear()
            try:
                if self.announce:
                    self._before(replicate, estimator)
                output = self.setting.estimate(estimator, data)
                if warned or inherited:
                    self.messages[len(outputs)] = "; ".join(inherited + warned)
            except (Exception, SystemExit) as error:
                output = _NOTHING
                self.messages[len(outputs)] = self._describe(error)
            outputs.append(output)
        warned.clear()

    def _results(self) -> Results:
        def arranged(flat: Any) -> Any:
            return flat.reshape(-1, len(self.segment.estimators)).T

        *standard, further = zip(*self.outputs, strict=True)
        columns: dict[str, Any] = dict(zip(Output._fields, np.array(standard, float), strict=False))
        columns["notes"] = columns["notes"].astype(np.uint16)
        columns["status"] = np.where(np.isnan(columns["estimate"]), FAILED, OK).astype(np.uint8)
        if self.messages:
            columns["message"] = np.full(len(self.outputs), "", object)
            columns["message"][list(self.messages)] = list(self.messages.values())
        extras: dict[str, Any] = {}
        for position, numbers in enumerate(further):
            for name, number in numbers.items() if numbers else ():
                if name not in extras:
                    extras[name] = np.full(len(self.outputs), np.nan)
                extras[name][position] = number
        return Results(
            {name: arranged(values) for name, values in columns.items()},
            {name: arranged(values) for name, values in extras.items()},
        )
