"""The checks of a store's metadata, which anyone may have written."""

import re
from typing import Any

from tmsk_dist.errors import StoreError
from tmsk_dist.store.backend.location import Location

_UNSAFE = re.compile(r"[\\\x00-\x1f]|(^|/)\.{0,2}(/|$)")


def check_paths(root: Location, nodes: dict[str, Any]) -> None:
    """A commit deletes the files of nodes that it drops, so none may lie outside the store."""
    for path, node in nodes.items():
        is_array = node.get("node_type") == "array"
        if _UNSAFE.search(path) or (
            is_array and node["chunk_key_encoding"]["configuration"]["separator"] not in ("/", ".")
        ):
            raise StoreError(
                f"{root} is refused, as its metadata names {path!r}, whose files would not be within the store. "
                "Restore its zarr.json from a copy; nothing was changed."
            )
        root.refuse_links(f"{path}/c" if is_array else path)
