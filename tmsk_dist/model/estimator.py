"""`fit` as a scikit-learn estimator."""

from typing import Any, Self

import numpy as np
import pandas as pd

from tmsk_dist.errors import TmskError
from tmsk_dist.grid.space import Space
from tmsk_dist.model.fit import fit
from tmsk_dist.public import public

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ModuleNotFoundError:  # the name must still load, as in `from tmsk_dist import *`

    class BaseEstimator:  # type: ignore[no-redef]
        def __new__(cls, *_: Any, **__: Any) -> Any:
            raise TmskError("Regressor needs scikit-learn; install tmsk-dist[sklearn].")

    class RegressorMixin:  # type: ignore[no-redef]
        pass


@public
class Regressor(RegressorMixin, BaseEstimator):
    """`fit` as a scikit-learn estimator, for pipelines, searches and cross-validation. It needs the extra `sklearn`.

    A point beyond the range of the data gets the values of the nearest point within it.

    Parameters
    ----------
    noise : float, optional
        The variance of one run. Left out, it is estimated.
    kernel : kernel or str, optional
        As in `fit`.
    output_transform : {"auto", "none", "log", "logit"}
        The `transform` of `fit`. Under that name, scikit-learn would take the estimator for a transformer.
    space : Space, optional
        The inputs' bounds and kinds. Left out, it is the data's own range.

    Attributes
    ----------
    model_ : Model
        What `fit` made.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> x = np.random.default_rng(0).random((60, 2))
    >>> bool(cross_val_score(tmsk.Regressor(), x, x[:, 0] - x[:, 1] ** 2, cv=2).min() > 0.9)
    True
    """

    def __init__(
        self, noise: float | None = None, kernel: Any = None, output_transform: str = "auto", space: Space | None = None
    ) -> None:
        self.noise, self.kernel, self.output_transform, self.space = noise, kernel, output_transform, space

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the surface.

        Parameters
        ----------
        X : array_like or DataFrame
            A row for each run, with no gaps. A DataFrame may have columns of text.
        y : array_like
            Of shape (n,) or (n, outputs).

        Returns
        -------
        Regressor
            Itself.

        Examples
        --------
        >>> tmsk.Regressor(kernel="warped").fit(design.points(), y).n_features_in_
        2
        """
        checked, y = validate_data(self, _numbers(X), y, multi_output=True, y_numeric=True)
        rows = X.reset_index(drop=True) if isinstance(X, pd.DataFrame) else checked
        self.model_ = fit(rows, y, self.noise, kernel=self.kernel, space=self.space, transform=self.output_transform)
        return self

    def predict(self, X: Any, return_std: bool = False, return_cov: bool = False) -> Any:
        """Predict the mean, as scikit-learn's GaussianProcessRegressor does.

        Parameters
        ----------
        X : array_like or DataFrame
            With the columns that `fit` had.
        return_std : bool
            Whether to return the root of the MSE too.
        return_cov : bool
            Whether to return the posterior covariance too.

        Returns
        -------
        ndarray or tuple
            With several outputs, they are the last axis.

        Examples
        --------
        >>> estimator = tmsk.Regressor(kernel="warped").fit(design.points(), y)
        >>> estimator.predict([[0.5, 1.0]]).round(1).tolist()
        [1.5]
        """
        check_is_fitted(self)
        rows = validate_data(self, _numbers(X), reset=False)
        if isinstance(X, pd.DataFrame) and set(self.model_.space.names) <= set(X.columns):
            rows = X[list(self.model_.space.names)]
        return self.model_.regressor(allow_outside=True).predict(rows, return_std, return_cov)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


def _numbers(x: Any) -> Any:
    """With zeros for any columns of text, so that scikit-learn can check the rest."""
    if not isinstance(x, pd.DataFrame):
        return x
    return x.apply(lambda column: column if column.dtype.kind in "fiub" else pd.Series(np.zeros(len(x)), x.index))
