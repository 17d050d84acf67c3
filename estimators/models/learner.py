"""Any scikit-learn regressor or classifier as the outcome model."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np

from estimators.models.fits import Grouped, GroupFits
from estimators.models.from_rows import Fitted, Group, RowModel
from estimators.spec import Spec
from estimators.support.arrays import Floats
from estimators.support.errors import EstimationError, OptionError, suggest


class Learner(RowModel):
    """Named as `module:Class`, or given as an object. There is no analytic standard error."""

    takes_model_options = True

    @classmethod
    def handles(cls, spec: Spec) -> bool:
        return ":" in spec.model if isinstance(spec.model, str) else hasattr(spec.model, "fit")

    def __init__(self, spec: Spec) -> None:
        from sklearn.base import is_classifier, is_regressor

        super().__init__(spec)
        learner = self._unfitted()
        self.classifies = is_classifier(learner)
        if not (self.classifies or is_regressor(learner)):
            raise OptionError("model", f"{type(learner).__name__} is not a regressor or a classifier. Name one.")
        if self.classifies and not self.family.is_binary:
            raise OptionError("model", "a classifier needs a binary outcome. Set family to 'binomial'.")
        if self.classifies and not hasattr(learner, "predict_proba"):
            raise OptionError("model", "this classifier gives no probabilities. Use one with predict_proba.")

    def _unfitted(self) -> Any:
        from sklearn.base import clone

        spec = self.spec
        model = _import_class(spec.model) if isinstance(spec.model, str) else spec.model
        if not all(hasattr(model, method) for method in ("fit", "predict", "get_params")):
            raise OptionError("model", f"{spec.model!r} is not a scikit-learn regressor or classifier. Name one.")
        try:
            learner = model() if isinstance(model, type) else clone(model)
        except TypeError as error:
            raise OptionError("model", f"{error}. Build this model in Python and pass the object.") from None
        for option in spec.model_options:
            if option not in (known := learner.get_params()):
                raise OptionError("model_options", f"unknown model option {option!r}. {suggest(option, known)}")
        learner.set_params(**spec.model_options)
        return learner

    def fit_groups(self, data: Grouped) -> GroupFits:
        return super().fit_groups(data)._replace(kept=None)  # it sees every column

    def fit(self, group: Group, seed: int) -> Fitted:
        """Fit on the treatment and then the covariates, as they are."""
        from sklearn.pipeline import Pipeline
        from sklearn.utils.validation import has_fit_parameter

        learner = self._unfitted()
        unseeded = [k for k, v in learner.get_params().items() if k.endswith("random_state") and v is None]
        learner.set_params(**dict.fromkeys(unseeded, seed % 2**32))
        weights = {}
        if group.rows.weighted:
            step, last = learner.steps[-1] if isinstance(learner, Pipeline) else ("", learner)
            if not has_fit_parameter(last, "sample_weight"):
                raise OptionError("model", f"{type(last).__name__} takes no sample weights. Use a model that does.")
            weights[f"{step}__sample_weight".lstrip("_")] = group.total_weights / group.total_weights.mean()
        with _as_estimation_errors(learner):
            learner.fit(group.predictors.T, group.outcome, **weights)

        def predict(predictors: Floats) -> tuple[Floats, None]:
            with _as_estimation_errors(learner):
                if self.classifies:
                    return np.asarray(learner.predict_proba(predictors.T)[:, 1], float), None
                return np.asarray(learner.predict(predictors.T), float).ravel(), None

        return Fitted(predict)


def _import_class(reference: str) -> Any:
    module, _, name = reference.partition(":")
    try:
        home = import_module(module)
    except (ImportError, ValueError) as error:
        raise OptionError("model", f"cannot import {module!r} ({error}). Check its name.") from None
    if not hasattr(home, name):
        classes = [other for other in dir(home) if other[0].isupper()]
        raise OptionError("model", f"{module} has no {name!r}. {suggest(name, classes)}")
    return getattr(home, name)


@contextmanager
def _as_estimation_errors(learner: Any) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise EstimationError(f"{type(learner).__name__} says: {' '.join(str(error).split())}") from error
