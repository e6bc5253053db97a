"""The arrays in a .npy file, a NetCDF file or a Zarr folder, decoded as they are read."""

import base64
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")  # of the CF conventions
LAZILY: dict[str, Any] = {"chunks": None, "cache": False, "create_default_indexes": False}


class StoredArray(NamedTuple):
    """With its rows first, and "input" last."""

    data: Any
    dims: tuple[Any, ...]
    chunk_rows: int = 1
    packing: Mapping[str, Any] = {}  # where `data` has yet to be decoded

    def read(self, rows: slice = slice(None)) -> np.ndarray:
        values = np.asarray(self.data[rows])
        if self.packing:
            import xarray as xr

            return xr.decode_cf(xr.Dataset({"packed": (self.dims, values, dict(self.packing))}))["packed"].values
        return np.char.decode(values, errors="replace") if values.dtype.kind == "S" else values


def open_arrays(path: Path) -> tuple[dict[Any, StoredArray], str | None]:
    """By name. Where the path is that of one array, its name too, and the others are those beside it."""
    import xarray as xr
    import zarr

    if path.suffix.lower() == ".npy":
        data = np.load(path, mmap_mode="r", allow_pickle=False)
        if data.dtype.names:
            return {name: _plain(name, data[name]) for name in data.dtype.names}, None
        return {"x": _plain("x", data)}, "x"
    if not path.is_dir():
        return _labelled(xr.open_dataset(path, **LAZILY)), None
    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Group):
        return _of_group(path), None
    path = path.resolve()
    with suppress(OSError, ValueError):  # its group cannot be read
        if _is_group(path.parent) and path.name in (arrays := _of_group(path.parent)):
            return arrays, path.name
    return {"x": _plain("x", node)}, "x"


def _is_group(path: Path) -> bool:
    """Zarr's own refusal is a reference cycle, which would keep every caller's arrays until it is collected."""
    return (path / "zarr.json").exists() or (path / ".zgroup").exists()


def _of_group(path: Path) -> dict[Any, StoredArray]:
    import xarray as xr
    import zarr

    arrays = dict(zarr.open_group(path, mode="r", use_consolidated=False).arrays())
    if all(_has_dimension_names(array) for array in arrays.values()):
        return _labelled(xr.open_dataset(path, engine="zarr", consolidated=False, **LAZILY))
    return {name: _plain(name, arrays[name]) for name in sorted(arrays)}


def _has_dimension_names(array: Any) -> bool:
    return bool(
        not array.ndim or getattr(array.metadata, "dimension_names", None) or "_ARRAY_DIMENSIONS" in array.attrs
    )


def _labelled(dataset: Any) -> dict[Any, StoredArray]:
    arrays = {}
    for name, variable in dataset.variables.items():
        chunks = variable.encoding.get("preferred_chunks", {})
        variable = variable.transpose(..., "input") if "input" in variable.dims else variable
        arrays[name] = StoredArray(variable, variable.dims, chunks.get(variable.dims[0], 1) if variable.dims else 1)
    return arrays


def _plain(name: str, array: Any) -> StoredArray:
    attrs = getattr(array, "attrs", {})
    packing = {key: attrs[key] for key in PACKING if key in attrs}
    if isinstance(fill := packing.get("_FillValue"), str) and array.dtype.kind == "f":  # as xarray writes it
        packing["_FillValue"] = np.frombuffer(base64.b64decode(fill), "<f8")[0] if "=" in fill else float(fill)
    dims = ("input",) if name == "input" else ("point", "input", *map(str, range(array.ndim)))[: array.ndim]
    return StoredArray(array, dims, (getattr(array, "chunks", None) or (1,))[0], packing)
