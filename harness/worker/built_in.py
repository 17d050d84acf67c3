"""Apply a built-in estimator, such as `wg_rem`, to the replicates of a simulation study.

This adapts the package `estimators`, which also analyses real data, to the interface in `harness.worker.estimators`.
The driver imports this module too, so whatever needs Numba or pandas is imported only when an estimator is loaded.
"""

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
from estimators.support.arrays import Floats, Ints
from estimators.support.options import options_of
from harness.store.format import FAILED, OK, OMITTED
from harness.usercode.base import Code
from harness.usercode.seeds import global_generators
from harness.worker.estimators import (
    Estimator,
    Fit,
    FitReader,
    LoadedEstimator,
    Replicate,
    ReplicateBatch,
    Requirements,
)
from harness.worker.outputs import STANDARD_NUMBERS, Output
from harness.worker.streams import Stream
from scenarios.base import Dataset, SampleWithTruth, Truth
from scenarios.targets import BadOutput

if TYPE_CHECKING:
    from estimators.data.units import SamplingUnits
    from estimators.inference.analytic import Interval
    from estimators.inference.effect import Effect

_REPLICATES_WATCHED = 100  # of each setting, that are looked at for groups with too little contrast
_OF_CHECKS = ("estimators.checks.running", "scipy.linalg", "scipy.special")  # the modules that checks import
_FEW_ROWS_WARNING = (
    "in some replicates a few rows carry a group, which makes the estimate unstable. With sparse_groups: merge, such "
    "groups join a neighbour, as they do on real data."
)


class _FrameSample(SampleWithTruth):
    """The sample that built-in estimators see of a process's DataFrame, with the truths about its rows."""

    def __init__(self, data: Dataset, roles: Roles, family: Family, reader: Any) -> None:
        import pandas as pd

        from estimators.frames.design import build_design

        frame = data.view()
        if not isinstance(frame, pd.DataFrame):
            raise BadOutput(f"built-in estimators need a DataFrame, and the process gave a {type(frame).__name__}")
        if roles.adjust is None and roles.formula is None:
            if data.covariates is not None:
                roles = dataclasses.replace(roles, adjust=data.covariates)
            else:
                _refuse_columns_without_a_role(list(frame.columns), roles)
        self.data = data
        self.roles = roles
        self.design = build_design(frame, roles, family, cache=reader)
        self.sample = self.design.sample
        self._truths: dict[tuple[Estimand, bytes], Truth] = {}
        if self.design.dropped:
            warnings.warn(f"rows were dropped: {', '.join(self.design.dropped)}", stacklevel=1)

    def units(self) -> "SamplingUnits":
        return self.design.units

    def truth(self, estimand: Estimand, clusters: Ints) -> Truth:
        """Return the truth among these clusters. It is kept, since estimators often use the same ones."""
        key = (estimand, b"" if len(clusters) == len(self.design.clusters) else np.sort(clusters).tobytes())
        if key not in self._truths:
            self._truths[key] = self._truth(estimand, clusters)
        return self._truths[key]

    def _truth(self, estimand: Estimand, clusters: Ints) -> Truth:
        weights = self.design.weights_in_frame(clusters, treated_only=estimand.treated_only)
        return self.data.truth(estimand, weights, self.design.treated_in_frame if estimand.treated_only else None)


def _refuse_columns_without_a_role(columns: list[str], roles: Roles) -> None:
    """Fail rather than guess, where an estimator names no covariates and the data have columns that could be some."""
    others = [column for column in columns if column not in {name for _, name in roles.named_columns(columns)}]
    if others:
        roles.check_against(columns)
        raise BadOutput(f"say which of the columns {others} to adjust for: set adjust ([] for none) or formula")


def scales_given(method: Method, targets: list[Any] | None) -> list[Scale]:
    """Return the scales on which an estimator gives its effect.

    In a study with targets, those are the targets that name a scale of its family, and one fit gives them all.
    """
    if targets is None:
        return [method.estimand.scale]
    return [SCALES[name] for name in method.family.scales if name in targets]


@dataclasses.dataclass(frozen=True)
class BuiltInEstimator(Estimator):
    """A built-in estimator. Only options that differ from their defaults are sent to the workers."""

    def load(self, required: Requirements) -> LoadedEstimator:
        """Import the estimator's libraries, and compile its kernels or load them from the cache."""
        loaded = _LoadedBuiltIn(self.options, required, is_scored=self.score is not None)
        if self.score is None:
            batches = loaded if loaded.takes_batches else None
            return LoadedEstimator(loaded, global_generators(), None, lambda: loaded.warnings, batches)

        def call(replicate: Replicate, stream: Stream) -> Fit:
            return _for_a_score(loaded(replicate, stream), required.targets)

        reader = FitReader(self, required, knows_level=True)
        return LoadedEstimator(call, global_generators(), reader, lambda: loaded.warnings)


def _for_a_score(output: Output, targets: list[Any] | None) -> Fit:
    """Return an output as a user's estimator would give it: a mapping of numbers, each by target if there are any."""
    numbers = {name: getattr(output, name) for name in ("estimate", "se", "lower", "upper")} | (output.extras or {})
    if targets:
        given = np.flatnonzero(output.status != OMITTED).tolist()
        numbers = {
            name: {targets[i]: float(values[i]) for i in given} if np.ndim(values) else values
            for name, values in numbers.items()
        }
    return Fit(numbers, output.seconds, Truth(output.truth_population, output.truth_analysed), output.notes)


class _LoadedBuiltIn:
    """A built-in estimator in a worker. It is called with each replicate, and returns the output."""

    def __init__(self, sent: dict[str, Any], required: Requirements, *, is_scored: bool) -> None:
        from estimators.inference.effect import estimate_effect
        from estimators.inference.estimates import Inference
        from estimators.inference.joining import few_rows_carry_a_group
        from estimators.inference.precompile import precompile

        self.estimate_effect = estimate_effect
        self.few_rows_carry_a_group = few_rows_carry_a_group
        options: dict[str, Any] = {name: _as_option(value) for name, value in sent.items()}
        role_options = {name: options.pop(name) for name in options_of(Roles) if name in options}
        self.roles = Roles(**role_options)
        self.method = make_method(Spec(**options))
        spec = self.method.spec
        for module in (*self.method.modules, *["formulaic"] * bool(self.roles.formula), *_OF_CHECKS * spec.checks):
            import_module(module)
        weights_rows = type(self.method).row_weights is not Method.row_weights
        self.weighting = import_module("estimators.results.weighting") if weights_rows else None  # it needs pandas
        self.key = repr((role_options, self.method.spec.family))
        self.targets = required.targets
        self.timing = required.timing
        self.scales = scales_given(self.method, self.targets)
        scales = list(dict.fromkeys([self.method.estimand.scale, *self.scales]))
        self.inference = Inference(self.method, scales, required.level)
        # Summaries make the limits of a difference by z themselves, at any level, so those are not stored.
        self.limits_differences = bool(spec.bootstrap or spec.uses_t or is_scored)
        self.needs_limits = self.limits_differences or self.method.estimand.scale.is_ratio
        self.watches_groups = spec.sparse_groups == "keep" and bool(spec.groups != 1 or self.roles.group_column)
        self.warnings: set[str] = set()
        self.warm = not self.timing
        wants_more = self.needs_limits or self.targets or self.timing or spec.checks
        self.takes_batches = self.method.takes_batches and not wants_more
        self.needs_rows = self.method.reads_rows or spec.treated_only
        if self.method.modules or self.method.model:
            precompile(self.method)

    @cached_property
    def reader(self) -> Any:
        """The reader that remembers how earlier DataFrames were read, and so reads later ones quickly."""
        from estimators.frames.cached_reader import ReadingCache

        return ReadingCache()

    def __call__(self, replicate: Replicate, stream: Stream) -> Output:
        """Estimate the effect on one replicate, and time that if the study asks."""
        if not self.timing:
            return self._estimate(replicate, stream)
        if not self.warm:  # the first call also loads the kernels
            self.warm = True
            self._estimate(replicate, stream)
        replicate.samples.clear()  # so that no estimator is spared work by another
        started = time.perf_counter()
        return self._estimate(replicate, stream)._replace(seconds=time.perf_counter() - started)

    def _estimate(self, replicate: Replicate, stream: Stream) -> Output:
        """Estimate the effect. Estimators with the same roles and family share the replicate's sample."""
        method = self.method
        sample_with_truth = replicate.samples.get(self.key)
        if sample_with_truth is None:
            data = replicate.data
            sample_with_truth = data.make_sample(self.roles) or _FrameSample(
                data, self.roles, method.family, self.reader
            )
            replicate.samples[self.key] = sample_with_truth
        effect = self.estimate_effect(method, sample_with_truth.sample, replicate.group_seed)
        groups = effect.partition
        self._watch(replicate.index, sample_with_truth.sample.sums.totals, groups.members, groups.bounds)
        output = self._output(effect, sample_with_truth, replicate, stream)
        extras = dict(output.extras or {})
        if self.weighting and effect.fits.influences is not None:
            record = self.weighting.weighting_record(method, effect)
            extras |= self.weighting.weighting_extras(record) if record else {}
        if method.spec.checks:
            extras["flagged"] = float(self._is_flagged(replicate, sample_with_truth, output))
        return output._replace(extras=extras) if extras else output

    def on_batch(self, batch: ReplicateBatch) -> list[Output | None]:
        """Estimate the effect on many replicates in one call. Give None for each that must go by itself."""
        from estimators.inference.batches import estimate_effects

        data = batch.data[self.key]
        if not self.method.can_batch(data.batch):
            return [None] * len(batch.indices)
        effects = estimate_effects(self.method, data.batch, batch.group_seeds)
        groups = effects.partitions
        for s in np.flatnonzero(~effects.is_left[: max(_REPLICATES_WATCHED - batch.indices.start, 0)]).tolist():
            bounds = groups.bounds[groups.firsts[s] : groups.firsts[s + 1] + 1]
            self._watch(batch.indices[s], data.batch.pool.sums.totals, groups.members, bounds)
        truths = data.truths(self.method.estimand, groups.members, groups.trimmed.bounds, ~effects.is_left)
        no_limits = np.full(len(batch.indices), math.nan)
        numbers = (effects.values, effects.ses, no_limits, no_limits, *truths, effects.notes)
        outputs: list[Output | None] = list(map(Output, *(each.tolist() for each in numbers)))
        for s in np.flatnonzero(effects.is_left).tolist():
            outputs[s] = None
        return outputs

    def _watch(self, index: int, totals: Floats, members: Ints, bounds: Ints) -> None:
        """Warn if a few rows carry one of the groups, in one of a setting's first replicates."""
        is_watched = self.watches_groups and index < _REPLICATES_WATCHED
        if is_watched and self.few_rows_carry_a_group(totals, members, bounds):
            self.warnings.add(_FEW_ROWS_WARNING)

    def _is_flagged(self, replicate: Replicate, sample: SampleWithTruth, output: Output) -> bool:
        """Return whether the data contradict an assumption of the estimate, as the checks of real data would say."""
        from estimators.checks.examined import ExaminedData, ExaminedFit
        from estimators.checks.running import is_flagged
        from estimators.request import request_of

        method = self.method
        if not isinstance(sample, _FrameSample):  # the checks need the covariates as they are read from a frame
            sample = _FrameSample(replicate.data, self.roles, method.family, self.reader)
        seed = replicate.group_seed
        effect = self.estimate_effect(method, sample.sample, seed)
        se = output.se if self.targets is None and not method.estimand.scale.is_ratio else math.nan
        request = request_of(method.spec, sample.roles)
        return is_flagged(ExaminedFit(ExaminedData(sample.design), request, sample.sample, effect, seed, se))

    def _output(
        self, effect: "Effect", sample_with_truth: SampleWithTruth, replicate: Replicate, stream: Stream
    ) -> Output:
        """Return the estimate with its SE, any limits and df, and its truths, for each target if the study has any."""
        method = self.method
        if self.targets is None and not self.needs_limits:
            truth = sample_with_truth.truth(method.estimand, effect.partition.members)
            return Output(effect.value, effect.se, math.nan, math.nan, truth.population, truth.analysed, effect.notes)
        intervals = self._intervals(effect, sample_with_truth, replicate, stream)
        outputs = []
        for scale in self.scales:
            interval = intervals[scale]
            truth = sample_with_truth.truth(method.estimand._replace(scale=scale), effect.partition.members)
            has_limits = scale.is_ratio or self.limits_differences
            lower, upper = (interval.lower, interval.upper) if has_limits else (math.nan, math.nan)
            outputs.append(Output(interval.estimate, interval.se, lower, upper, truth.population, truth.analysed))
        output = outputs[0] if self.targets is None else self._by_target(self.targets, outputs)
        df = intervals[self.scales[0]].df  # which is the same on every scale
        return output._replace(notes=effect.notes, extras={"df": df} if math.isfinite(df) else None)

    def _intervals(
        self, effect: "Effect", sample_with_truth: SampleWithTruth, replicate: Replicate, stream: Stream
    ) -> "dict[Scale, Interval]":
        """Return the interval on each scale, from the bootstrap if there is one."""
        if not self.method.spec.bootstrap:
            return self.inference.analytic(effect)
        from estimators.inference.estimates import PointEstimate
        from estimators.inference.resampling import Resampler

        resampler = Resampler(sample_with_truth.sample, sample_with_truth.units())
        point = PointEstimate(effect, resampler, replicate.group_seed)
        (inferred,) = self.inference.infer([point], stream.generator(replicate.index))
        if inferred.bootstrap and inferred.bootstrap.failures:
            warnings.warn("some bootstrap draws failed", stacklevel=1)
        return inferred.intervals

    def _by_target(self, targets: list[Any], outputs: list[Output]) -> Output:
        """Turn one output for each scale into one of arrays over the targets. Other targets are omitted."""
        arrays: dict[str, Any] = {name: np.full(len(targets), np.nan) for name in STANDARD_NUMBERS}
        status = np.full(len(targets), OMITTED)
        for scale, output in zip(self.scales, outputs, strict=True):
            place = targets.index(scale.name)
            for name, values in arrays.items():
                values[place] = getattr(output, name)
            status[place] = FAILED if scale.is_ratio and not 0 < output.estimate < math.inf else OK
        failure = "a standardised risk is 0 or 1, so the ratio is 0 or infinite" if FAILED in status else ""
        return Output(**arrays, status=status, failure=failure)


def _as_option(sent: Any) -> Any:
    """Return an option's value as `Spec` and `Roles` take it."""
    if isinstance(sent, Code):
        return sent.load()
    return tuple(sent) if isinstance(sent, list) else sent
