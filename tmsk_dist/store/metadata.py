"""The checks of a store's metadata, which anyone may have written."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tmsk_dist.errors import InputError, NumericalError, StoreError, TooLargeError
from tmsk_dist.store import layout
from tmsk_dist.store.backend.location import Location

_UNSAFE = re.compile(r"[\\\x00-\x1f\ud800-\udfff]|(^|/)\.{0,2}(/|$)|(^|/)zarr\.json(/|$)|[^/]{256}")
_DATA_TYPES = re.compile(r"string|bool|u?int(8|16|32|64)|float(16|32|64)")
TRUSTED_VALUES, TRUSTED_CHUNKS = 1 << 26, 1 << 14  # a larger array must show that it is there

# A form is a type, a range, a tuple of forms to choose from, a list of its entries' form, or a table of forms. In a
# table, `str` stands for every key, and a key that ends in ? may be absent. Any other form is the value itself.
_NUMBER, _COUNT = (int, float), range(1 << 62)
_ROOT = {
    "identity": dict,
    "sources": dict,
    "settings": {"budget": {"runs": _COUNT}, "propagate?": dict},
    "outputs?": [str],
    "strategy_groups?": [str],
    "no_result?": str,
    "curves?": {str: [str]},
    "data?": {"sources": [int], "file?": str, "files?": {str: [int]}},
    **dict.fromkeys(("raised_budget?", "restarts?", "carried_runs?"), _COUNT),
}
_ARRAY = {
    "zarr_format": 3,
    "shape": [_COUNT],
    "data_type": str,
    "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [_COUNT]}},
    "chunk_key_encoding": {"name": ("default", "v2"), "configuration": {"separator": ("/", ".")}},
    "codecs": [{"name": ("bytes", "vlen-utf8", "zstd", "crc32c")}],
    "attributes": {"long_name": str, "row_checksums?": str, "true_name?": str},
    "dimension_names": [str],
}
_ANSWER = {"model": str, "warning?": str}
_GROUPS: dict[str, Any] = {  # their attributes; * stands for a name
    "inputs": {"choices?": {str: list}, "margin?": _NUMBER, "constraints?": [str], "inactive?": [[_NUMBER]]},
    "design": {"nodes": str, "rounds": _COUNT, "sharing?": _COUNT, "aimed?": [int], "tail?": [(int, bool)]},
    "model": {"fingerprint": str, "notes?": [str], "failures?": str, "labels?": (list, None)},
    "model/*": {"values": {str: (*_NUMBER, bool, str, None)}, "arrays": {str: list}},
    "predictions/*": _ANSWER,
    "sensitivity": _ANSWER,
    "propagation": _ANSWER,
    "reliability": {"model": str, "event": str, "runs_in_event": int, "warning": str},
    "best/*": (
        _ANSWER | {"goal": ("min", "max"), "of": str, "doubt?": str, "confirmed_runs?": int},
        _ANSWER | {"goal": [("min", "max")], "of": [str], "doubt": str},  # a front
    ),
}


def refusal(root: Location, fault: str) -> StoreError:
    return StoreError(f"{root} is refused, as its metadata {fault}. Restore its zarr.json from a copy.")


@contextmanager
def decoding(root: Location) -> Iterator[None]:
    """Around code that only turns a store's contents into objects, so that a failure there is the store's."""
    try:
        yield
    except (NumericalError, TooLargeError):
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        said = str(error).rstrip(".") if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise refusal(root, f"does not fit its arrays ({said})") from error


def check_metadata(root: Location, attrs: dict[str, Any], nodes: dict[str, Any]) -> None:
    for path, node in nodes.items():
        if _UNSAFE.search(path):  # a commit deletes the files of nodes that it drops
            raise refusal(root, f"names {path!r}, whose files would not be within the store")
        parent = path.rpartition("/")[0]
        if not _is_node(path, node) or (parent and not _has_form(nodes.get(parent), {"node_type": "group"})):
            raise refusal(root, f"has no valid description of {path}")
        if (is_array := node["node_type"] == "array") and node["shape"]:
            _check_size(root, path, node)
        root.refuse_links(f"{path}/c" if is_array else path)
    if "design" in nodes:  # until then nothing is read from it
        _check_study(root, attrs, nodes)


def _check_study(root: Location, attrs: dict[str, Any], nodes: dict[str, Any]) -> None:
    for key, form in _ROOT.items():
        if not _has_form(attrs, {key: form}):
            raise refusal(root, f"has no valid attribute {key.rstrip('?')}")
    for group in ("runs", "confirmations", "set_aside"):
        columns = [node for path, node in nodes.items() if path.startswith(f"{group}/") and "shape" in node]
        if len({node["shape"][0] for node in columns if node["dimension_names"][0] == "run"}) > 1:
            raise refusal(root, f"gives the arrays of {group} different lengths")
        if columns and not (f"{group}/point" in nodes and "outputs" in attrs):
            raise refusal(root, f"lacks a part of {group}")
    if "runs/output" in nodes and nodes["runs/output"].get("shape") != [len(attrs.get("outputs", ()))]:
        raise refusal(root, "names other outputs than its runs have")


def _is_node(path: str, node: Any) -> bool:
    if not _has_form(node, {"node_type": ("group", "array"), "zarr_format": 3}):
        return False
    if node["node_type"] == "group":
        return "shape" not in node and _has_form(node, {"attributes": _GROUPS.get(re.sub("/.*", "/*", path), dict)})
    if path in layout.GROUPS or not (_has_form(node, _ARRAY) and _DATA_TYPES.fullmatch(node["data_type"])):
        return False
    shape, chunk = node["shape"], node["chunk_grid"]["configuration"]["chunk_shape"]
    has_whole_rows = chunk[1:] == [max(size, 1) for size in shape[1:]]
    if not len(shape) == len(chunk) == len(node["dimension_names"]):
        return False
    if not shape:  # only an answer has single values
        return path.partition("/")[0] not in layout.GROUPS
    return has_whole_rows and chunk[0] > 0 and node["chunk_key_encoding"]["name"] == "default"


def _check_size(root: Location, path: str, node: dict[str, Any]) -> None:
    """A false shape would cost hours or all memory. A chunk or two may be missing, as damage that can be mended."""
    (rows, *others), chunk = node["shape"], node["chunk_grid"]["configuration"]["chunk_shape"]
    count, separator = -(-rows // chunk[0]), node["chunk_key_encoding"]["configuration"]["separator"]

    def has(k: int) -> bool:
        return root.exists(f"{path}/{separator.join(['c', str(k), *'0' * len(others)])}")

    is_large = rows * math.prod(others) > TRUSTED_VALUES or count > TRUSTED_CHUNKS
    if math.prod(chunk) > 1 << 32 or (is_large and has(0) and not (has(count // 2) or has(count - 1))):
        raise refusal(root, f"gives {path} a size that its files do not have")


def _has_form(value: Any, form: Any) -> bool:
    if isinstance(form, tuple):
        return any(_has_form(value, choice) for choice in form)
    if isinstance(form, range):
        return type(value) is int and value in form
    if isinstance(form, list):
        return isinstance(value, list) and all(_has_form(entry, form[0]) for entry in value)
    if not isinstance(form, dict):
        return type(value) is form if isinstance(form, type) else type(value) is type(form) and value == form
    if not isinstance(value, dict):
        return False
    if str in form:
        return all(_has_form(entry, form[str]) for entry in value.values())
    return all(
        _has_form(value[name], entry) if (name := key.rstrip("?")) in value else key.endswith("?")
        for key, entry in form.items()
    )
