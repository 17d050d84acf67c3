"""Any scikit-learn regressor or classifier as the outcome model of g-computation.

The learner is trained afresh in each group of clusters, on the treatment, the covariates and any interactions. It is
not told which cluster a row is in. There is no analytic standard error, so an interval needs the bootstrap.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np

from estimators.models.fits import GroupedSample, GroupFits
from estimators.models.row_model import FittedModel, Group, RowModel
from estimators.spec import Spec
from estimators.support.arrays import Floats
from estimators.support.errors import EstimationError, OptionError, suggest


class Learner(RowModel):
    """A scikit-learn model, which the option `model` names as `module:Class` or gives as an object."""

    takes_model_options = True

    @classmethod
    def handles(cls, spec: Spec) -> bool:
        """Return whether `model` is text of the form `module:Class`, or an object with a method `fit`."""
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
        """Return a new, untrained copy of the learner, with `model_options` applied."""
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
            known = learner.get_params()
            if option not in known:
                raise OptionError("model_options", f"unknown model option {option!r}. {suggest(option, known)}")
        learner.set_params(**spec.model_options)
        return learner

    def fit_groups(self, data: GroupedSample) -> GroupFits:
        """Fit and standardise in each group. No column is reported as dropped, since the learner sees them all."""
        return super().fit_groups(data)._replace(kept=None)

    def fit(self, group: Group, seed: int) -> FittedModel:
        """Train the learner on the predictors as they are, unstandardised, with the treatment first.

        Any `random_state` that the user left unset is taken from `seed`. Survey weights are scaled to a mean of 1, and
        in a pipeline they go to the last step.
        """
        from sklearn.pipeline import Pipeline
        from sklearn.utils.validation import has_fit_parameter

        learner = self._unfitted()
        unseeded = [
            name for name, value in learner.get_params().items() if name.endswith("random_state") and value is None
        ]
        learner.set_params(**dict.fromkeys(unseeded, seed % 2**32))
        fit_arguments = {}
        if group.rows.weighted:
            step, last = learner.steps[-1] if isinstance(learner, Pipeline) else ("", learner)
            if not has_fit_parameter(last, "sample_weight"):
                raise OptionError("model", f"{type(last).__name__} takes no sample weights. Use a model that does.")
            fit_arguments[f"{step}__sample_weight".lstrip("_")] = group.total_weights / group.total_weights.mean()
        with _as_estimation_errors(learner):
            learner.fit(group.predictors.T, group.outcome, **fit_arguments)

        def predict(predictors: Floats) -> tuple[Floats, None]:
            with _as_estimation_errors(learner):
                if self.classifies:
                    return np.asarray(learner.predict_proba(predictors.T)[:, 1], float), None
                return np.asarray(learner.predict(predictors.T), float).ravel(), None

        return FittedModel(predict)


def _import_class(reference: str) -> Any:
    """Import and return what `module:Class` names, or raise an `OptionError`."""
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
    """Turn the learner's `ValueError`, by which scikit-learn refuses data, into an `EstimationError`."""
    try:
        yield
    except ValueError as error:
        raise EstimationError(f"{type(learner).__name__} says: {' '.join(str(error).split())}") from error
