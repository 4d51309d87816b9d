"""Preparing a user's scikit-learn regressor, however it is nested: its seeds and its weights."""

import contextlib
import copy
import inspect
from collections.abc import Iterator
from typing import Self

from ..._types import Array, Learner

try:
    import sklearn
    from sklearn.base import BaseEstimator, clone, is_regressor
    from sklearn.exceptions import UnsetMetadataPassedError
    from sklearn.pipeline import Pipeline
    from sklearn.utils.metadata_routing import get_routing_for_object
except ImportError:
    raise ImportError("learner= needs scikit-learn: pip install scikit-learn") from None

WEIGHT = "sample_weight"


class Template:
    """Makes fitted copies of a learner, the same in any thread or process."""

    def __init__(self, learner: Learner, seed: int, weighted: bool) -> None:
        # A stack has no predict() until it is fitted.
        predicts = hasattr(learner, "predict") or (
            isinstance(learner, BaseEstimator) and is_regressor(learner)
        )
        if isinstance(learner, type) or not (predicts and hasattr(learner, "fit")):
            raise ValueError(
                "learner must be a scikit-learn regressor, such as RandomForestRegressor()."
            )
        self.learner, self.weighted = copy.deepcopy(clone(learner)), weighted
        self.config = sklearn.get_config()
        for part in _parts(self.learner):
            if hasattr(part, "get_params"):
                if part.get_params(deep=False).get("random_state", seed) is None:
                    part.set_params(random_state=seed)
            elif getattr(part, "random_state", seed) is None:
                part.random_state = seed
        self.is_routed = weighted and self.config["enable_metadata_routing"] and _asks(learner)
        if weighted and not self.is_routed:
            _require_weights(self.learner)

    def fitted(self, inputs: Array, outcome: Array, weights: Array) -> Learner:
        regressor = clone(self.learner)
        with sklearn.config_context(**self.config):
            if not self.weighted:
                regressor.fit(inputs, outcome)
                return regressor
            if self.is_routed:  # as the user asked, if they said it of every step
                with contextlib.suppress(UnsetMetadataPassedError):
                    regressor.fit(inputs, outcome, sample_weight=weights)
                    return regressor
                _require_weights(regressor := clone(self.learner))
            for part in _parts(regressor):
                if type(part) is Pipeline:
                    part.__class__ = WeightedPipeline
            with sklearn.config_context(enable_metadata_routing=False):
                regressor.fit(inputs, outcome, **{_weight_argument(regressor): weights})
        return regressor


class WeightedPipeline(Pipeline):
    """Passes plain `sample_weight` to its last step, as votes, stacks and searches expect."""

    def fit(self, X: Array, y: Array, **params: object) -> Self:
        if WEIGHT in params:
            params[_weight_argument(self)] = params.pop(WEIGHT)
        return super().fit(X, y, **params)


def _weight_argument(regressor: Learner) -> str:
    if not isinstance(regressor, Pipeline):
        return WEIGHT
    name, last = regressor.steps[-1]
    return f"{name}__{_weight_argument(last)}"


def _parts(value: Learner) -> Iterator[Learner]:
    """The estimators and splitters within a learner, those of a search's grid among them."""
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _parts(item)
    elif not isinstance(value, type):
        if hasattr(value, "get_params") or hasattr(value, "get_n_splits"):
            yield value
        if hasattr(value, "get_params"):
            yield from _parts(value.get_params(deep=False))


def _asks(learner: Learner) -> bool:
    """Whether some part of the learner has requested weights through metadata routing."""
    try:
        return bool(get_routing_for_object(learner).consumes("fit", [WEIGHT]))
    except NotImplementedError:
        return False


def _require_weights(regressor: Learner) -> None:
    """Refuse a learner unless the weights reach every regressor within it."""
    parameters = inspect.signature(regressor.fit).parameters
    inner = [
        getattr(regressor, name, None) for name in ("estimator", "regressor", "final_estimator")
    ]
    members = [member for _, member in getattr(regressor, "estimators", ())]
    if isinstance(regressor, Pipeline):
        members = [regressor.steps[-1][1]]
    elif WEIGHT in parameters and not members:
        return
    passes_on = any(p.kind is p.VAR_KEYWORD for p in parameters.values()) and (
        hasattr(regressor, "regressor") or any(part is not None for part in inner)
    )
    if not (members or passes_on):
        raise ValueError(f"{type(regressor).__name__} cannot use weights; leave out weights=.")
    for part in [*inner, *members]:
        if hasattr(part, "fit"):
            _require_weights(part)
