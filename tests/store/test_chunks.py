"""Arrays of one chunk go around Zarr's machinery, and must be just as it would have written and read them."""

import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

from tmsk_dist.store import chunks
from tmsk_dist.store.backend.location import Folder
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.variables import Variable

VALUES = {
    "float64": np.array([[0.1, np.nan], [-np.inf, 1e300], [2.0, 3.0]]),
    "float32": np.array([0.1, 2.0, np.nan]),
    "int8": np.array([-1, 0, 7]),
    "bool": np.array([True, False, True]),
    "str": np.array(["", "naïve ☃", "x" * 300], object),
}


@pytest.mark.parametrize("kind", VALUES)
def test_a_chunk_is_what_zarr_writes_and_reads(tmp_path, monkeypatch, kind):
    def written(name):
        store, values = Hierarchy.open_or_new(Folder(tmp_path / name)), VALUES[kind]
        for rows in (1, 3):
            store.extend("g/growing", values[:rows], 8, Variable(("a", "b")[: values.ndim], kind, ""))
        store.commit()
        return store

    ours = written("ours")
    found, last = ours.read("g/growing"), ours.read("g/growing", slice(1, None))
    ours.put("g/one", VALUES[kind].flat[1:2].reshape(()), variable=Variable((), kind, ""))
    ours.commit()
    assert_array_equal(zarr.open_array(tmp_path / "ours/g/one")[()], ours.read("g/one"))
    assert_array_equal(ours.read("g/one"), VALUES[kind].flat[1])
    monkeypatch.setattr(chunks, "is_plain", lambda _: False)
    theirs = written("theirs")
    assert [ours.root.read(key) for key in ours.chunks("g/growing")] == list(
        map(theirs.root.read, theirs.chunks("g/growing"))
    )
    assert_array_equal(found, theirs.read("g/growing"), strict=True)
    assert_array_equal(last, found[1:])
    assert found.flags.writeable
