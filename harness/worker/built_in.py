"""A built-in estimator behind the interface of estimators."""

import dataclasses
import math
import warnings
from importlib import import_module
from typing import Any

from estimators.methods.base import make_method
from estimators.methods.scales import Estimand
from estimators.models.families import Family
from estimators.spec import Roles, Spec
from estimators.support.arrays import Ints
from estimators.support.options import options_of
from harness.usercode.modules import Code
from harness.usercode.seeds import global_generators
from harness.worker.estimators import Estimator, Loaded, Replicate
from harness.worker.outputs import Output
from harness.worker.streams import Stream
from scenarios.base import Dataset, Prepared, Truth
from scenarios.returned import BadOutput


class _ThroughFrame(Prepared):
    def __init__(self, data: Dataset, roles: Roles, family: Family) -> None:
        import pandas as pd

        from estimators.frames.design import build_design

        frame = data.copy()
        if not isinstance(frame, pd.DataFrame):
            raise BadOutput(f"built-in estimators need a DataFrame, and the process gave a {type(frame).__name__}")
        if roles.adjust is None and roles.formula is None:
            if data.covariates is not None:
                roles = dataclasses.replace(roles, adjust=data.covariates)
            elif others := [c for c in frame if c not in dict(roles.named_columns()).values()]:
                roles.check_against(list(frame.columns))
                raise BadOutput(f"say which of the columns {others} to adjust for: set adjust ([] for none) or formula")
        self.data = data
        self.design = build_design(frame, roles, family)
        self.sample = self.design.sample
        self.units = self.design.units
        if self.design.dropped:
            warnings.warn(f"rows were dropped: {', '.join(self.design.dropped)}", stacklevel=1)

    def truth(self, estimand: Estimand, clusters: Ints) -> Truth:
        return self.data.truth(estimand, self.design.weights_in_frame(clusters, treated_only=estimand.treated_only))


@dataclasses.dataclass(frozen=True)
class BuiltInEstimator(Estimator):
    """Its options are those that are not at their defaults."""

    model: Code | None = None  # an outcome model that was given as an object

    def load(self, level: float) -> Loaded:
        from estimators.inference.bootstrap import bootstrap
        from estimators.inference.effect import estimate_effect

        options: dict[str, Any] = {name: tuple(v) if isinstance(v, list) else v for name, v in self.options.items()}
        of_data = {name: options.pop(name) for name in options_of(Roles) if name in options}
        roles = Roles(**of_data)
        method = make_method(Spec(**options | ({"model": self.model.load()} if self.model else {})))
        for module in method.modules:
            import_module(module)
        key = repr((of_data, method.spec.family))
        scale = method.estimand.scale

        def apply(replicate: Replicate, stream: Stream) -> Output:
            prepared = replicate.prepared.get(key)
            if prepared is None:
                prepared = replicate.data.prepare_directly(roles) or _ThroughFrame(replicate.data, roles, method.family)
                replicate.prepared[key] = prepared
            effect = estimate_effect(method, prepared.sample, replicate.group_seed)
            se = effect.se
            lower = upper = math.nan
            if method.spec.bootstrap:
                rng = stream.generator(replicate.index)
                drawn = bootstrap(method, prepared.sample, prepared.units, {scale: effect.value}, rng=rng, level=level)
                _, failures, se, lower, upper = drawn[scale]
                if failures:
                    warnings.warn("some bootstrap draws failed", stacklevel=1)
            elif scale.is_ratio:
                lower, upper = scale.wald_interval(effect.value, se, level)
            truth = prepared.truth(method.estimand, effect.partition.members)
            return Output(effect.value, se, lower, upper, *truth, effect.notes)

        return Loaded(apply, global_generators())
