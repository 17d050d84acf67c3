"""A built-in estimator behind the interface of estimators."""

import dataclasses
import math
import time
import warnings
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.methods.base import Method, make_method
from estimators.methods.scales import SCALES, Estimand, Scale
from estimators.models.families.base import Family
from estimators.spec import Roles, Spec
from estimators.support.arrays import Ints
from estimators.support.options import options_of
from harness.store.format import FAILED, OK, OMITTED
from harness.usercode.base import Code
from harness.usercode.seeds import global_generators
from harness.worker.estimators import Asked, Estimator, Loaded, Replicate
from harness.worker.outputs import Output
from harness.worker.streams import Stream
from scenarios.base import Dataset, Prepared, Truth
from scenarios.targets import BadOutput

if TYPE_CHECKING:
    from estimators.data.units import Units
    from estimators.inference.effect import Effect

_NO_LIMITS = (math.nan, math.nan)
_REPLICATES_WATCHED = 100  # of each setting
_CARRIED = (
    "in some replicates a few rows carry a group, which makes the estimate unstable. With sparse_groups: merge, such "
    "groups join a neighbour, as they do on real data."
)


class _ThroughFrame(Prepared):
    def __init__(self, data: Dataset, roles: Roles, family: Family, memory: Any) -> None:
        import pandas as pd

        from estimators.frames.design import build_design

        frame = data.view()
        if not isinstance(frame, pd.DataFrame):
            raise BadOutput(f"built-in estimators need a DataFrame, and the process gave a {type(frame).__name__}")
        if roles.adjust is None and roles.formula is None:
            if data.covariates is not None:
                roles = dataclasses.replace(roles, adjust=data.covariates)
            elif others := [c for c in frame if c not in dict(roles.named_columns()).values()]:
                roles.check_against(list(frame.columns))
                raise BadOutput(f"say which of the columns {others} to adjust for: set adjust ([] for none) or formula")
        self.data = data
        self.design = build_design(frame, roles, family, memory=memory)
        self.sample = self.design.sample
        self._truths: dict[tuple[Estimand, bytes], Truth] = {}
        if self.design.dropped:
            warnings.warn(f"rows were dropped: {', '.join(self.design.dropped)}", stacklevel=1)

    def units(self) -> "Units":
        return self.design.units

    def truth(self, estimand: Estimand, clusters: Ints) -> Truth:
        key = (estimand, b"" if len(clusters) == len(self.design.clusters) else np.sort(clusters).tobytes())
        if key not in self._truths:
            self._truths[key] = self._truth(estimand, clusters)
        return self._truths[key]

    def _truth(self, estimand: Estimand, clusters: Ints) -> Truth:
        weights = self.design.weights_in_frame(clusters, treated_only=estimand.treated_only)
        return self.data.truth(estimand, weights, self.design.treated_in_frame() if estimand.treated_only else None)


def scales_given(method: Method, targets: list[Any] | None) -> list[Scale]:
    """With targets, it gives those that name a scale of its family, all from one fit."""
    if targets is None:
        return [method.estimand.scale]
    return [SCALES[name] for name in method.family.scales if name in targets]


@dataclasses.dataclass(frozen=True)
class BuiltInEstimator(Estimator):
    """Its options are those that are not at their defaults."""

    def load(self, asked: Asked) -> Loaded:
        apply = _BuiltIn(self.options, asked)
        return Loaded(apply, global_generators(), lambda: apply.warnings)


class _BuiltIn:
    def __init__(self, sent: dict[str, Any], asked: Asked) -> None:
        from estimators.inference.effect import estimate_effect
        from estimators.inference.estimates import Inference
        from estimators.inference.joining import few_rows_carry_a_group
        from estimators.inference.precompile import precompile
        from estimators.results.balance import weighting_numbers, weighting_record

        self.weighting_record = weighting_record
        self.weighting_numbers = weighting_numbers
        self.estimate_effect = estimate_effect
        self.few_rows_carry_a_group = few_rows_carry_a_group
        options: dict[str, Any] = {name: _as_option(value) for name, value in sent.items()}
        of_data = {name: options.pop(name) for name in options_of(Roles) if name in options}
        self.roles = Roles(**of_data)
        self.method = make_method(Spec(**options))
        for module in (*self.method.modules, *["formulaic"] * bool(self.roles.formula)):
            import_module(module)
        self.key = repr((of_data, self.method.spec.family))
        self.level, self.targets, self.timing = asked
        self.scales = scales_given(self.method, self.targets)
        scales = list(dict.fromkeys([self.method.estimand.scale, *self.scales]))
        self.inference = Inference(self.method, scales, self.level)
        spec = self.method.spec
        self.needs_limits = bool(spec.bootstrap or spec.uses_t or self.method.estimand.scale.is_ratio)
        self.watches_groups = spec.sparse_groups == "keep" and bool(spec.groups != 1 or self.roles.group_column)
        self.warnings: set[str] = set()
        self.warm = not self.timing
        if self.method.model:
            precompile(spec)

    @cached_property
    def memory(self) -> Any:
        from estimators.frames.cached_reader import CachedReader

        return CachedReader()

    def __call__(self, replicate: Replicate, stream: Stream) -> Output:
        if not self.timing:
            return self._estimate(replicate, stream)
        if not self.warm:  # the first call also loads the kernels
            self.warm = True
            self._estimate(replicate, stream)
        replicate.samples.clear()  # so that no estimator is spared work by another
        started = time.perf_counter()
        return self._estimate(replicate, stream)._replace(seconds=time.perf_counter() - started)

    def _estimate(self, replicate: Replicate, stream: Stream) -> Output:
        method = self.method
        prepared = replicate.samples.get(self.key)
        if prepared is None:
            data = replicate.data
            prepared = data.prepare_directly(self.roles) or _ThroughFrame(data, self.roles, method.family, self.memory)
            replicate.samples[self.key] = prepared
        effect = self.estimate_effect(method, prepared.sample, replicate.group_seed)
        groups = effect.partition
        is_watched = self.watches_groups and replicate.index < _REPLICATES_WATCHED
        if is_watched and self.few_rows_carry_a_group(prepared.sample.sums.totals, *groups[:2]):
            self.warnings.add(_CARRIED)
        output = self._output(effect, prepared, replicate, stream)
        if effect.fits.influences is None or not (weighting := self.weighting_record(method, effect)):
            return output
        return output._replace(extras=self.weighting_numbers(weighting))

    def _output(self, effect: "Effect", prepared: Prepared, replicate: Replicate, stream: Stream) -> Output:
        method = self.method
        if self.targets is None and not self.needs_limits:
            truth = prepared.truth(method.estimand, effect.partition.members)
            return Output(effect.value, effect.se, math.nan, math.nan, *truth, effect.notes)
        intervals = self._intervals(effect, prepared, replicate.group_seed, stream.generator(replicate.index))
        rows: list[Any] = [
            (*intervals[scale], *prepared.truth(method.estimand._replace(scale=scale), effect.partition.members))
            for scale in self.scales
        ]
        if self.targets is None:
            return Output(*rows[0])._replace(notes=effect.notes)
        return self._by_target(self.targets, rows)._replace(notes=effect.notes)

    def _intervals(
        self, effect: "Effect", prepared: Prepared, seed: int, rng: np.random.Generator
    ) -> dict[Scale, tuple[float, ...]]:
        """The estimate, SE and limits on each scale. Summaries make the limits of a difference by z themselves."""
        from estimators.inference.estimates import Point
        from estimators.inference.resampling import Resampler

        spec = self.method.spec
        if not spec.bootstrap:
            return {
                scale: interval[:4] if scale.is_ratio or spec.uses_t else (*interval[:2], *_NO_LIMITS)
                for scale, interval in self.inference.analytic(effect).items()
            }
        (inferred,) = self.inference.infer([Point(effect, Resampler(prepared.sample, prepared.units()), seed)], rng)
        if inferred.drawn and inferred.drawn.failures:
            warnings.warn("some bootstrap draws failed", stacklevel=1)
        return {scale: interval[:4] for scale, interval in inferred.intervals.items()}

    def _by_target(self, targets: list[Any], rows: list[tuple[float, ...]]) -> Output:
        table = np.full((len(targets), len(rows[0])), np.nan)
        status = np.full(len(targets), OMITTED)
        for scale, row in zip(self.scales, rows, strict=True):
            table[targets.index(scale.name)] = row
            status[targets.index(scale.name)] = FAILED if scale.is_ratio and not 0 < row[0] < math.inf else OK
        failure = "a standardised risk is 0 or 1, so the ratio is 0 or infinite" if FAILED in status else ""
        return Output(*table.T)._replace(status=status, failure=failure)


def _as_option(sent: Any) -> Any:
    if isinstance(sent, Code):
        return sent.load()
    return tuple(sent) if isinstance(sent, list) else sent
