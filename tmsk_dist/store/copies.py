"""Whole copies of a store."""

import math
from collections import Counter
from contextlib import suppress

from tmsk_dist.errors import StoreError
from tmsk_dist.store.backend.location import Folder
from tmsk_dist.store.backend.snapshot import Snapshot
from tmsk_dist.store.hierarchy import CHUNK_VALUES, Hierarchy, decodes
from tmsk_dist.store.record import load_runs

HELD_VALUES = 1 << 23  # of a snapshot, before compression


def snapshot(store: Hierarchy) -> Hierarchy:
    """This commit. A folder's arrays are held in memory, the smallest first, so a copy can outlive the folder."""
    held, room = Snapshot(store.root), HELD_VALUES if isinstance(store.root, Folder) else 0
    for size, path in sorted((math.prod(store.shape(path)), path) for path in store.arrays()):
        if (room := room - size) < 0:
            break
        with suppress(OSError):  # damage is reported by whatever needs that array
            held.files |= {key: store.root.read(key) for key in store.chunks(path)}
    return Hierarchy(held, dict(store.attrs), dict(store.nodes))


def is_whole(copy: Hierarchy) -> bool:
    """Whether the arrays that a snapshot does not hold are still in its store, as they were."""
    held = copy.root
    assert isinstance(held, Snapshot)
    left = [path for path in copy.arrays() if not held.files.keys() >= set(copy.chunks(path))]
    if not left or held.origin is None:
        return not left
    with suppress(StoreError):
        now = Hierarchy.open(held.origin)
        return now.attrs == copy.attrs and now.nodes == copy.nodes
    return False


def copy_into(target: Hierarchy, source: Hierarchy) -> None:
    """In one commit, in place of all that the target has."""
    target.nodes.clear()
    for path in source.nodes:
        target.copy_node(source, path)
    target.attrs = dict(source.attrs)
    target.commit()


def runs_lacking(store: Hierarchy, other: Hierarchy) -> int:
    """How many of this store's runs the other does not have."""
    return (_run_digests(store) - _run_digests(other)).total()


@decodes
def _run_digests(store: Hierarchy) -> Counter[int]:
    digests: Counter[int] = Counter()
    for group in (path.removesuffix("/replication") for path in store.arrays() if path.endswith("/replication")):
        runs = load_runs(store, group=group)
        if group == "runs":
            places = _row_digests(store, "design/x") + _row_digests(store, "validation/x")[::-1]
        else:
            places = _row_digests(store, f"{group}/x")[::-1]
        rows = zip(runs["point"], runs["value"], *map(runs.curve, runs.axes), *runs.gradients.values(), strict=True)
        digests.update(hash((places[k], *(values.tobytes() for values in results))) for k, *results in rows)
    return digests


def _row_digests(store: Hierarchy, path: str) -> list[int]:
    """In blocks, since a design with thousands of inputs may not fit in memory."""
    count, width = store.shape(path)
    step = max(1, CHUNK_VALUES // width)
    return [hash(row.tobytes()) for k in range(0, count, step) for row in store.read(path, slice(k, k + step))]
