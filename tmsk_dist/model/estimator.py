"""`fit` as a scikit-learn estimator."""

from typing import Any, Self

import pandas as pd
import xarray as xr

from tmsk_dist.errors import TmskError
from tmsk_dist.inputs.space import Space
from tmsk_dist.model.fit import fit
from tmsk_dist.model.frames import as_frame
from tmsk_dist.model.tabular import column_names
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

    Beyond the range of the data it extrapolates, with a growing error. Beyond the bounds of a given `space`, a point
    gets the values of the nearest point within them.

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
        """Fit the emulator.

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
        rows = _rows(X, checked, self.space)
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
        rows = _rows(X, validate_data(self, _numbers(X), reset=False), self.model_.space)
        if isinstance(rows, pd.DataFrame):  # scikit-learn has checked that they are the columns that `fit` had
            has_names = set(self.model_.space.names) <= set(map(str, rows.columns))
            rows = rows if has_names else rows.set_axis(column_names(rows.columns), axis=1)
            names, inputs = list(map(str, rows.columns)), list(self.model_.space.names)
            rows = rows.set_axis(names, axis=1)[inputs] if set(inputs) <= set(names) else rows.to_numpy(object)
        elif len(self.model_.space) < self.n_features_in_:  # some were constant
            rows = rows[:, [int(name[1:]) - 1 for name in self.model_.space.names]]
        return self.model_.regressor(allow_outside=True).predict(rows, return_std, return_cov)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


def _rows(x: Any, checked: Any, space: Space | None) -> Any:
    """A table keeps its names and its labels, which scikit-learn's checks drop."""
    is_named = isinstance(x, xr.DataArray) and x.ndim == 2 and x.dims[1] in x.coords
    if isinstance(frame := x.to_pandas() if is_named else as_frame(x, "X"), pd.DataFrame):
        return frame.reset_index(drop=True)
    return x if space is not None and space.choices else checked


def _numbers(x: Any) -> Any:
    """With zeros for any columns of labels, so that scikit-learn can check the rest."""
    if not isinstance(frame := as_frame(x, "X"), pd.DataFrame):
        return x
    return frame.apply(lambda column: column if column.dtype.kind in "fiub" else pd.Series(0.0, frame.index))
