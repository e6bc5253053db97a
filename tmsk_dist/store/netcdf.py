"""A store's tree as one file. NetCDF has no tables or booleans among its attributes, and no zones or periods."""

import json
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import xarray as xr


def make_writable(tree: "xr.DataTree") -> "xr.DataTree":
    """Only writing differs. Programs read the attributes as tables, and xarray's comparisons refuse a subclass."""
    for node in tree.subtree:
        vars(node)["to_netcdf"] = partial(_to_netcdf, node)
    return tree


def _to_netcdf(tree: "xr.DataTree", *arguments: Any, **keywords: Any) -> Any:
    plain = tree.copy()
    for node in plain.subtree:
        dataset = node.to_dataset(inherit=False)
        dataset.attrs = {name: _attribute(value) for name, value in dataset.attrs.items()}
        for name, array in list(dataset.variables.items()):  # older xarray cannot write NumPy's StringDType
            if np.dtype(array.encoding.get("dtype", object)).kind == "T":
                dataset[name] = array.dims, array.values.astype(object), array.attrs
        zoned = [dim for dim in dataset.indexes if not isinstance(dataset[dim].dtype, np.dtype)]
        node.dataset = dataset.assign_coords({dim: dataset.indexes[dim].astype(str).to_numpy(object) for dim in zoned})
    return plain.to_netcdf(*arguments, **keywords)


def _attribute(value: Any) -> Any:
    if isinstance(value, bool):
        return int(value)
    is_mixed = isinstance(value, list) and set(map(type, value)) not in ({str}, {int}, {float})
    return json.dumps(value) if is_mixed or value is None or isinstance(value, dict) else value
