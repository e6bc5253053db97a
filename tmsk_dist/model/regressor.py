"""A fitted emulator for tools that expect a scikit-learn regressor."""

import logging
from operator import methodcaller
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin

from tmsk_dist.errors import InputError

log = logging.getLogger(__name__)


class FrozenRegressor(RegressorMixin, BaseEstimator):
    """A fitted emulator for tools that expect a scikit-learn regressor. `Model.regressor` makes these.

    An emulator needs its own design, so this one is frozen: a clone is the same emulator, and it is not for
    cross-validation.

    Parameters
    ----------
    model : Model
        The emulator.
    allow_outside : bool
        Whether to answer beyond the bounds. Past a declared one, a point gets the values of the nearest point
        within it. Past the data's range or a distribution's cut, the model extrapolates with a growing MSE.

    Attributes
    ----------
    n_features_in_ : int
        The number of inputs.
    feature_names_in_ : numpy.ndarray
        Their names.

    Examples
    --------
    >>> model.regressor().n_features_in_
    2
    """

    def __init__(self, model: Any, allow_outside: bool = False) -> None:
        self.model, self.allow_outside = model, allow_outside

    @property
    def n_features_in_(self) -> int:
        return len(self.model.space)

    @property
    def feature_names_in_(self) -> np.ndarray:
        return np.array(self.model.space.names, dtype=object)

    def fit(self, X: Any = None, y: Any = None) -> Self:
        """Changes nothing.

        Parameters
        ----------
        X, y : array_like, optional
            Not used.

        Returns
        -------
        Regressor
            This regressor.

        Examples
        --------
        >>> regressor = model.regressor()
        >>> regressor.fit() is regressor
        True
        """
        if y is not None:
            log.warning(
                "This regressor is frozen, so fit() does not use the data that it was given; to fit those, use "
                "tmsk.Regressor."
            )
        return self

    def predict(self, X: Any, return_std: bool = False, return_cov: bool = False) -> Any:
        """Predicts as scikit-learn's `GaussianProcessRegressor` does.

        Parameters
        ----------
        X : array_like or DataFrame
            Points, as for `Model.predict`.
        return_std : bool
            Whether to add the square root of the MSE.
        return_cov : bool
            Whether to add the posterior covariance.

        Returns
        -------
        numpy.ndarray or tuple of two
            With several outputs, they are the last axis: the numbers first, and then each curve's values.

        Raises
        ------
        InputError
            If both `return_std` and `return_cov` are set.

        Examples
        --------
        >>> model.regressor().predict([[0.5, 1.0]]).round(6).tolist()
        [1.5]
        """
        if return_std and return_cov:
            raise InputError("Ask for return_std or return_cov, not both.")
        result = self.model.predict(X, mse=return_std, allow_outside=self.allow_outside)
        prediction = self._columns(result, "prediction")
        if return_std:
            return prediction, np.sqrt(self._columns(result, "mse"))
        if return_cov:
            return prediction, self._columns(self.model.covariance(X, allow_outside=self.allow_outside), "covariance")
        return prediction

    def _parts(self) -> Any:
        return self.model._readout.parts(self.model.outputs)

    def _columns(self, result: Any, name: str) -> Any:
        """The numbers, and then each curve's values."""
        if not hasattr(result, "data_vars"):
            return result.values
        arrays = [result[part.prefix + name].values for part in self._parts()]
        return arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis=-1)

    def __reduce__(self) -> tuple[Any, ...]:  # by public names alone
        return methodcaller("regressor", allow_outside=self.allow_outside), (self.model,)

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def __sklearn_clone__(self) -> Self:
        return type(self)(self.model, self.allow_outside)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = self.model.outputs is not None or self._parts()[0].axis is not None
        return tags
