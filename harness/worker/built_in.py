"""A built-in estimator, applied to one replicate's data."""

import dataclasses
import math
import warnings
from typing import TYPE_CHECKING, Any

from estimators.bootstrap import Units, bootstrap
from estimators.frames.roles import Roles
from estimators.gcomputation import g_compute, wald_interval
from estimators.sample import Rows, Sample
from estimators.spec import Spec
from harness.worker.datasets import Dataset
from harness.worker.outputs import BadOutput, Output
from harness.worker.streams import Stream
from harness.worker.tasks import Method

if TYPE_CHECKING:
    from estimators.frames.design import Design

_COVARIATES = ("x", "w")  # of the built-in process, in the order of its columns


class BuiltIn:
    def __init__(self, method: Method, level: float, built_in_data: bool) -> None:
        options: dict[str, Any] = {name: tuple(v) if isinstance(v, list) else v for name, v in method.options.items()}
        of_data = {name: options.pop(name) for name in vars(Roles()) if name in options}
        self.spec = Spec(**options | ({"model": method.code.load()} if method.code else {}))
        self.roles, self.level = Roles(**of_data), level
        self.key = repr((of_data, self.spec.family))
        named = {*(self.roles.adjust or ()), *self.roles.interactions}
        self.direct = built_in_data and set(of_data) <= {"adjust", "interactions"} and named <= set(_COVARIATES)
        self.as_generated = self.direct and not of_data
        # Slow imports happen now, so that they do not count against a time limit.
        if not self.spec.from_sums:
            from estimators.models.standardise import outcome_model

            outcome_model(self.spec)

    def _sample(self, data: Dataset) -> "tuple[Sample, Design | None]":
        if self.direct:
            assert data.clustered is not None
            rows = data.clustered.rows
            return Sample(rows if self.as_generated else self._chosen_columns(rows)), None
        import pandas as pd

        from estimators.frames.design import build_design

        frame, roles = data.copy(), self.roles
        if not isinstance(frame, pd.DataFrame):
            raise BadOutput(f"built-in estimators need a DataFrame, and the process gave a {type(frame).__name__}")
        if roles.adjust is None and roles.formula is None:
            if data.clustered:
                roles = dataclasses.replace(roles, adjust=_COVARIATES)
            elif others := [c for c in frame if c not in dict(roles.named_columns()).values()]:
                roles.check_against(list(frame.columns))
                raise BadOutput(f"say which of the columns {others} to adjust for: set adjust ([] for none) or formula")
        design = build_design(frame, roles, self.spec.family)
        if design.dropped:
            warnings.warn(f"rows were dropped: {', '.join(design.dropped)}", stacklevel=1)
        return design.sample, design

    def _chosen_columns(self, rows: Rows) -> Rows:
        a, x, w, y = rows.columns
        columns, roles = {"x": x, "w": w}, self.roles
        adjust = (*(_COVARIATES if roles.adjust is None else roles.adjust), *roles.interactions)
        pick = [{name: columns[name] for name in names} for names in (adjust, roles.interactions)]
        return Rows.assemble(y, ("a", a), pick[0], pick[1], rows.starts)

    def __call__(self, data: Dataset, replicate: int, seed: int, stream: Stream) -> tuple[Output, dict[str, Any]]:
        spec = self.spec
        if self.key not in data.samples:
            data.samples[self.key] = self._sample(data)
        sample, design = data.samples[self.key]
        effect = g_compute(sample, spec, seed)
        se, lower, upper = effect.se, math.nan, math.nan
        if spec.bootstrap:
            units = design.units if design else Units.clusters_of(sample.rows)
            draws = bootstrap(sample, units, spec, {spec.scale: effect.value}, stream.generator(replicate), self.level)[
                spec.scale
            ]
            se, lower, upper = draws.se, draws.lower, draws.upper
            if draws.failures:
                warnings.warn("some bootstrap draws failed", stacklevel=1)
        elif spec.scale != "difference":
            lower, upper = wald_interval(effect.value, se, spec.scale, self.level)
        if design:
            shares = design.shares_in_frame(effect.partition.members, spec.estimand)
            population, analysed = data.truths_among(shares, spec.estimand, spec.scale)
        else:
            assert data.clustered is not None
            population = data.clustered.truth(None, spec.estimand, spec.scale)
            analysed = data.clustered.truth_in(effect.partition.members, spec.estimand, spec.scale)
        return Output(effect.value, se, lower, upper, population, analysed, effect.notes), {}
