"""A fitted surface for tools that expect a scikit-learn regressor."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin

from tmsk_dist.errors import InputError


class Regressor(RegressorMixin, BaseEstimator):
    """Frozen: a surface needs its own design, so `fit` changes nothing, and a clone is the same surface."""

    def __init__(self, model: Any, allow_outside: bool = False) -> None:
        self.model, self.allow_outside = model, allow_outside

    @property
    def n_features_in_(self) -> int:
        return len(self.model.space)

    @property
    def feature_names_in_(self) -> np.ndarray:
        return np.array(self.model.space.names, dtype=object)

    def fit(self, X: Any = None, y: Any = None) -> Self:
        return self

    def predict(self, X: Any, return_std: bool = False, return_cov: bool = False) -> Any:
        """As GaussianProcessRegressor does: with several outputs, they are the last axis."""
        if return_std and return_cov:
            raise InputError("Ask for return_std or return_cov, not both.")
        result = self.model.predict(X, mse=return_std, allow_outside=self.allow_outside)
        if return_std:
            return result["prediction"].values, np.sqrt(result["mse"].values)
        if return_cov:
            return result["prediction"].values, self.model.covariance(X, allow_outside=self.allow_outside).values
        return result["prediction"].values

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def __sklearn_clone__(self) -> Self:
        return type(self)(self.model, self.allow_outside)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = self.model.outputs is not None
        return tags
