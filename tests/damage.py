"""Ways in which a store's chunks get damaged."""

import numpy as np
import pytest
import xarray as xr

import tmsk_dist as tmsk
from tmsk_dist.errors import StoreError
from tmsk_dist.store.backend.location import locate
from tmsk_dist.store.hierarchy import Hierarchy, _chunks

FAULTS = {
    "missing": lambda path: path.unlink(),
    "cut": lambda path: path.write_bytes(path.read_bytes()[:-5]),
    "altered": lambda path: path.write_bytes(bytes(b ^ (k == 9) for k, b in enumerate(path.read_bytes()))),
}


def last_chunks(folder):
    nodes = Hierarchy.open(locate(folder)).nodes
    keys = {path: [key for key, _ in _chunks(path, node)] for path, node in nodes.items() if "shape" in node}
    return {path: own[-1] for path, own in keys.items() if own}


def damage_in_turn(folder, chunks, x):
    """Each chunk must be named and never read. Returns the arrays without which the model refuses to open."""
    study = tmsk.open_study(folder)
    expected, data = study.model.predict(x), study.data
    refused_by_model = set()
    for k, (array, key) in enumerate(chunks.items()):
        path, store = folder / key, Hierarchy.open(locate(folder))
        whole = path.read_bytes()
        for fault in np.roll(list(FAULTS.values()), k):  # the last one stays for the slower checks
            path.write_bytes(whole)
            fault(path)
            assert list(store.damaged_chunks(array)) == [key]
        now = study.status()
        assert (now["state"], now["damaged"]) == ("damaged", [key])
        group, _, name = array.rpartition("/")
        # Labels are read on opening, and so is text in older xarray.
        is_read_early = name in data[group].indexes or data[array].dtype.kind in "OTU"
        with pytest.raises(StoreError, match=key):
            (study.data if is_read_early else data)[array].load()
        try:
            model = tmsk.open_study(folder).model
        except StoreError as error:
            refused_by_model.add(array if key in str(error) else str(error))
        else:
            xr.testing.assert_equal(model.predict(x), expected)
        path.write_bytes(whole)
    return refused_by_model
