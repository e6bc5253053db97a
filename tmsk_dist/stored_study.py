"""A study's store, opened for reading."""

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tmsk_dist.public import public
from tmsk_dist.store.answer_text import SHOWN_INPUTS, answer_lines, best_lines, own_answer
from tmsk_dist.store.backend.location import Folder, Location, locate
from tmsk_dist.store.backend.zarr_stores import CheckedStore
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.metadata import decoding
from tmsk_dist.store.naming import with_times_as_given
from tmsk_dist.store.netcdf import make_writable
from tmsk_dist.store.status import status
from tmsk_dist.terms import warning_lines

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from tmsk_dist.model.model import Model


@public
class Study:
    """A study's store, opened for reading.

    `run` and `open_study` make these. Opening a store runs none of the study's code and changes nothing.

    Attributes
    ----------
    path : pathlib.Path or str
        The store's folder, or its URL.

    Examples
    --------
    >>> study.path.name
    'bowl.zarr'
    """

    def __init__(self, root: Location) -> None:
        self._root = root
        self.path: Path | str = root.path if isinstance(root, Folder) else str(root)
        Hierarchy.open(root)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_root"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _root=locate(state["path"]))

    @cached_property
    def model(self) -> "Model":
        """The latest fit.

        Returns
        -------
        Model
            Loaded from the store on first use.

        Raises
        ------
        StoreError
            If there is no fit yet.

        Examples
        --------
        >>> study.model.space.names
        ('x1', 'x2')
        """
        from tmsk_dist.model.stored import load_with_runs

        return load_with_runs(Hierarchy.open(self._root))

    @property
    def data(self) -> "xr.DataTree":
        """The whole store, read lazily. Unlike in plain xarray, reading a missing chunk is an error.

        Returns
        -------
        xarray.DataTree
            A node for each group of the store. `to_netcdf` writes it as one file.

        Examples
        --------
        >>> study.data["design/x"].dims
        ('point', 'input')
        """
        import xarray as xr

        Hierarchy.open(self._root)  # it may have changed, and Zarr checks less
        with decoding(self._root):
            tree = xr.open_datatree(CheckedStore(self._root, read_only=True), engine="zarr")  # type: ignore[arg-type]
            for node in tree.leaves:
                node.dataset = with_times_as_given(node.to_dataset(inherit=False))
        return make_writable(tree)

    def status(self) -> dict[str, Any]:
        """How far the study is, and how good its emulator.

        Returns
        -------
        dict
            What `tmsk status --json` prints.

        Examples
        --------
        >>> now = study.status()
        >>> now["state"], now["failed"]
        ('finished', 0)
        """
        return status(self._root)

    def runs(self) -> "pd.DataFrame":
        """All runs, failed ones too, as one table.

        Returns
        -------
        pandas.DataFrame
            A row for each run: its inputs, its outputs, `outcome`, `seconds`, `role`, `point`, `replication` and
            `message`. A curve has a column for each value, named as in `level[time=0.5]`.

        Examples
        --------
        >>> study.runs().columns.tolist()[:5]
        ['x1', 'x2', 'y', 'outcome', 'seconds']
        """
        from tmsk_dist.specification.run_table import run_table

        return run_table(Hierarchy.open(self._root))

    def _repr_html_(self) -> str:
        from tmsk_dist.model.summary import study_html

        return study_html(Hierarchy.open(self._root), status(self._root, verify=False))

    def __repr__(self) -> str:
        now = status(self._root, verify=False)
        counts = f"{now['done']:,} runs done, {now['failed']:,} failed, {now['left']:,} left"
        if own_answer(now):
            warnings = []
        elif len(now["validation"]) == 1:
            warnings = [figures["warning"] for figures in now["validation"].values()]
        else:
            warnings = warning_lines(now["validation"])
        said = [now["failure_region"], *warnings]
        first = " ".join([f"Study({str(self.path)!r}, {now['state']}: {counts})", *filter(None, said)])
        return "\n".join([first, *best_lines(now, SHOWN_INPUTS), *answer_lines(now)])


def stored_sensitivity(study: Study) -> "xr.Dataset | None":
    """The answer to [sensitivity], shaped as the model would give it, if it comes from the stored model."""
    from tmsk_dist.questions.sensitivity import Sensitivity

    store = Hierarchy.open(study._root)
    made_by = store.group_attrs("sensitivity").get("model")
    if "model" not in store or made_by != store.group_attrs("model")["fingerprint"]:
        return None
    answer = study.data["sensitivity"].to_dataset().load()
    axes = {dim: answer[dim].attrs["long_name"] for dim in answer.indexes if dim not in Sensitivity.variables}
    results = {name: array.attrs["true_name"] for name, array in answer.items() if "true_name" in array.attrs}
    answer = answer.rename({name: given for name, given in (axes | results).items() if name != given})
    return answer.isel(output=0, drop=True, missing_dims="ignore") if store.attrs["outputs"] == ["y"] else answer


def open_study(path: str | os.PathLike[str]) -> Study:
    """Open the store that `tmsk run` wrote.

    Parameters
    ----------
    path : str or path-like
        The store's folder or URL, or the study's `.toml` file.

    Returns
    -------
    Study
        For reading.

    Raises
    ------
    StoreError
        If there is no store there, or its format is newer than this package.

    Examples
    --------
    >>> tmsk.open_study("study.toml").status()["left"]
    0
    """
    root = locate(path)
    if isinstance(root, Folder) and root.path.suffix == ".toml" and root.path.is_file():
        from tmsk_dist.specification.study_file import read_study_file

        root = read_study_file(root.path).store
    return Study(root)


def open_model(path: str | os.PathLike[str]) -> "Model":
    """Load the model that `Model.save`, `tmsk fit` or `tmsk run` wrote. It runs no code from the store.

    Parameters
    ----------
    path : str or path-like
        The store's path or URL, or its study file.

    Returns
    -------
    Model
        It predicts as it did when it was fitted.

    Raises
    ------
    StoreError
        If there is no store there, or it has no model yet.

    Examples
    --------
    >>> model.save("kept.zarr")
    >>> tmsk.open_model("kept.zarr").predict([[0.5, 1.0]])["prediction"].round(6).item()
    1.5
    """
    return open_study(path).model
