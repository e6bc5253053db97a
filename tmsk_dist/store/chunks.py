"""One chunk's bytes, by the codecs that Zarr would use. Its own way to them costs milliseconds for each array."""

from typing import Any

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, Zstd
from numpy.typing import NDArray

FILL = {"f": "NaN", "i": 0, "b": False, "s": ""}  # by the type's first letter
_ZSTD = Zstd(level=1)


def codecs_for(data_type: str) -> list[dict[str, Any]]:
    return [
        {"name": "vlen-utf8", "configuration": {}}
        if data_type == "string"
        else {"name": "bytes", "configuration": {"endian": "little"}},
        {"name": "zstd", "configuration": {"level": 1, "checksum": False}},
        {"name": "crc32c"},
    ]


def chunk_shape(node: dict[str, Any]) -> list[int]:
    return list(node["chunk_grid"]["configuration"]["chunk_shape"])


def is_plain(node: dict[str, Any]) -> bool:
    """Whether the array is as this package writes them, in chunks of whole rows."""
    has_whole_rows = chunk_shape(node)[1:] == node["shape"][1:] and 0 not in node["shape"]
    kind = str(node["data_type"])
    return has_whole_rows and node["codecs"] == codecs_for(kind) and node["fill_value"] == FILL.get(kind[0], ...)


def encoded(node: dict[str, Any], rows: Any) -> bytes:
    """The chunk that starts with these rows."""
    is_text = node["data_type"] == "string"
    kind = np.dtypes.StringDType() if is_text else np.dtype(node["data_type"]).newbyteorder("<")
    whole = np.full(chunk_shape(node), np.asarray(node["fill_value"]).astype(kind))
    whole[slice(len(rows)) if whole.ndim else ()] = np.asarray(rows, dtype=kind)
    data = bytes(_ZSTD.encode(VLenUTF8().encode(whole.astype(object).ravel()) if is_text else whole.tobytes()))
    return data + google_crc32c.value(data).to_bytes(4, "little")


def decoded(node: dict[str, Any], chunk: bytes) -> NDArray[Any]:
    """Of a chunk that has passed its checksum."""
    data = _ZSTD.decode(chunk[:-4])
    if node["data_type"] == "string":
        return np.reshape(VLenUTF8().decode(data), chunk_shape(node))
    return np.frombuffer(data, np.dtype(node["data_type"]).newbyteorder("<")).reshape(chunk_shape(node))
